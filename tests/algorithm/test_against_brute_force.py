"""Seeded random nets, with generation, binding limits, saturation, mixed values and rules."""

import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from pp_wildfire.algorithm.evaluate import allowance, worst_case
from tests import brute_force
from tests.cases import (
    case_net,
    case_options,
    closed_lines,
    random_case,
    with_devices,
    with_taps_and_charging,
)


def check(case, net, costs, shutoff, *, proven=True):
    options = case_options(case) | {"shutoff": shutoff, "apply": False}
    if not costs:
        with pytest.raises((ppw.NoPlanError, ppw.InputError)):
            ppw.optimize_switching(net, **options)
        return
    plan, best = ppw.optimize_switching(net, **options), min(costs.values())
    noise = 1e-5 * abs(best) + 1e-2
    assert plan.lower_bound <= best + noise
    assert plan.objective >= costs[closed_lines(plan)] - noise
    present = tuple(k for k, line in enumerate(case["lines"]) if line["closed"])
    assert (plan.baseline_objective is None) == (present not in costs)
    if proven:
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(best, rel=1.1e-3, abs=0.5)


def check_all_paths(case, shutoff, monkeypatch):
    """By enumeration, by intervals and by routes where they apply, and by the chain relaxation."""
    net, costs = case_net(case), brute_force.all_costs(case, shutoff)
    check(case, net, costs, shutoff)
    monkeypatch.setattr(strategy, "FEW_SETTINGS", 0)
    monkeypatch.setattr(strategy, "FEW_SETTINGS_WEAK", 0)
    if shutoff == "none":
        check(case, net, costs, shutoff)
    monkeypatch.setattr(strategy, "TREE_WORK", 0)
    if shutoff == "none":
        check(case, net, costs, shutoff)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    check(case, net, costs, shutoff)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.sampled(7)
def test_rerouting(seed, monkeypatch):
    check_all_paths(random_case(seed), "none", monkeypatch)


@pytest.mark.parametrize("seed", range(100))
@pytest.mark.sampled(7)
def test_shutoff_with_ignition_costs_and_mixed_values(seed, monkeypatch):
    check_all_paths(random_case(1000 + seed, shutoff=True), "sections", monkeypatch)


@pytest.mark.parametrize("seed", range(48))
@pytest.mark.sampled(8)
def test_taps_and_line_charging(seed, monkeypatch):
    case = with_taps_and_charging(random_case(4000 + seed, shutoff=seed % 3 == 0), seed)
    check_all_paths(case, "none" if seed % 3 else "sections", monkeypatch)


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_free_oracle_agrees_with_trying_every_outage(seed):
    case = random_case(seed) | {"k": None, "v_min": 0.1, "v_max": 2.0, "max_p_mw": {}}
    case["lines"] = [line | {"s": 99.0} for line in case["lines"]]
    costs = brute_force.all_costs(case, "none")
    assert costs
    assert brute_force.all_costs(case, "none", limit_free=True) == pytest.approx(costs)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sampled(3)
def test_bounds_hold_where_outages_that_break_limits_are_too_many_to_price(seed, monkeypatch):
    monkeypatch.setattr(worst_case, "MOST_SCENARIOS", 0)
    monkeypatch.setattr(allowance, "_MANY_VARIABLES", seed % 4 // 2 * 1000)
    monkeypatch.setattr(allowance, "_FEW_ROUNDS", 2)
    case = random_case(2000 + seed, plain=True) | {"k": (None, 2)[seed % 2]}
    for bus in case["buses"][2::2]:
        bus["g"] = 1.3
    for line in case["lines"]:
        line["s"], line["r"] = 1.4, 4 * line["r"]
    check(case, case_net(case), brute_force.all_costs(case, "none"), "none", proven=False)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.sampled(3)
def test_shedding_beforehand_is_never_dearer_than_cutting_sections(seed):
    case = random_case(3000 + seed, shutoff=True) | {"dead": (), "forbidden": ()}
    case = with_devices(case, seed) if seed % 2 else case
    if costs := brute_force.all_costs(case | {"shutoff_h": 2}, "sections"):
        plan = ppw.optimize_switching(case_net(case), **case_options(case), shutoff="partial")
        assert plan.lower_bound <= min(costs.values()) + 1e-2
        assert plan.objective <= min(costs.values()) + 2e-3 * abs(plan.objective)
