"""Seeded nets with devices at either end, live open lines, fuses, saturation and binding limits."""

import json

import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.bounds.routes.search import RouteSearch
from tests.fast_trip import brute_force
from tests.fast_trip.nets import setting_of, trip_net, trip_options
from tests.fast_trip.test_reference_cases import CASES


def solved(case, shutoff):
    """The plan, the true cost of its setting and the optimum. None if there is no plan."""
    costs, net = brute_force.all_costs(case, shutoff), trip_net(case)
    options = trip_options(case) | {"shutoff": shutoff, "max_gap": 1e-7}
    if not costs:
        with pytest.raises(ppw.NoPlanError):
            ppw.optimize_switching(net, **options)
        return None
    plan = ppw.optimize_switching(net, **options)
    return plan, costs[setting_of(net, plan)], min(costs.values())


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.sampled(20)
def test_the_optimum_is_proven(seed):
    shutoff = seed % 2 == 1
    case = brute_force.random_trip_case(seed, shutoff=shutoff)
    if found := solved(case, "sections" if shutoff else "none"):
        plan, true_cost, best = found
        assert plan.objective == pytest.approx(true_cost, rel=1e-6)
        assert plan.objective == pytest.approx(best, rel=1e-6)
        assert plan.lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(100, 120))
@pytest.mark.sampled(20)
def test_with_too_many_routes_the_bound_holds_and_the_devices_suit_the_switches(seed, monkeypatch):
    monkeypatch.setattr(RouteSearch, "applies", False)
    shutoff = "sections" if seed % 2 else "none"
    case = brute_force.random_trip_case(seed, shutoff=seed % 2 == 1)
    if found := solved(case, shutoff):
        plan, true_cost, best = found
        assert plan.objective == pytest.approx(true_cost, rel=1e-6)
        assert plan.lower_bound <= best * (1 + 1e-7)
        closed = tuple(plan.res_line.index[plan.res_line["closed"]])
        costs = brute_force.all_costs(case, shutoff)
        same_switches = min(cost for (own, _), cost in costs.items() if own == closed)
        assert plan.objective == pytest.approx(same_switches, rel=1e-6)


def test_our_brute_force_agrees_with_the_reference():
    case = json.loads(CASES[0].read_text())
    best = min(brute_force.all_costs(case, "none", limit_free=True).values())
    assert best == pytest.approx(case["expected"]["none"]["objective"], abs=2e-3)
