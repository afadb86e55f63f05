"""The search over routes on its own, against the cost of every setting."""

import copy
import itertools
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.bounds.routes.branching import Brancher
from pp_wildfire.algorithm.bounds.routes.families import Families
from pp_wildfire.algorithm.bounds.routes.search import RouteSearch
from pp_wildfire.algorithm.bounds.routes.unfold import unfold
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.judge.implied import judged
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests import brute_force
from tests.cases import case_net, case_options, random_case, with_devices, with_taps_and_charging
from tests.oracle import one_outage, priced, protected, sagging, varied


def with_shutoff(seed):
    case = random_case(seed, shutoff=True) | {"k": None}
    if seed % 3 == 1:
        case = with_taps_and_charging(case, seed)
    case = with_devices(case, seed) if seed % 2 else case
    options = ppw.Options(**case_options(case), shutoff="sections")
    problem = prepare(case_net(case), options, Deadline()).problem
    lines = problem.grid.branches.lines
    return problem, {
        np.array([set(own) <= set(closed) for own in lines]).tobytes(): cost
        for closed, cost in brute_force.all_costs(case, "sections", limit_free=True).items()
    }


def cheapest_in(problem, costs, cutoff):
    """The settings that splitting reaches with no bound on the way above their cost."""
    families = Families(problem, unfold(problem, 10**6, 10**6), Deadline())
    brancher, waiting, reached = Brancher(families), [families.whole(cutoff)], {}
    for found in waiting:
        if found.bound < cutoff and not found.is_single:
            waiting += brancher.halves(found, cutoff)
        elif found.bound < cutoff:
            assert found.bound >= families.single(found.family.choices, cutoff).bound - 1e-4
            key = families.setting(found.family.choices)[0].tobytes()
            holds = found.bound <= costs.get(key, math.inf) + 1e-4
            # A range of levels need not hold the setting's own. Another family then has it.
            assert holds or families.costs.whole.by_levels
            if holds and key in costs:
                reached[key] = costs[key]
    return reached


@pytest.mark.parametrize("make", [varied, protected, with_shutoff, sagging, one_outage])
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(4)
def test_no_setting_below_the_cutoff_is_lost_or_bounded_too_high(make, seed, monkeypatch):
    monkeypatch.setattr(f"{unfold.__module__}._FEW_LOOPS", 0)
    problem, costs = with_shutoff(seed) if make is with_shutoff else priced(make, seed)
    ranked = sorted(costs.values())
    cutoff = ranked[min(len(ranked) - 1, 12)] + 1e-3 if ranked else math.inf
    found = cheapest_in(problem, costs, cutoff)
    if make is with_shutoff:  # switches that move where it is dead change only the cost
        assert min(found.values(), default=None) == (pytest.approx(ranked[0]) if ranked else None)
    else:
        assert {key for key, cost in costs.items() if cost < cutoff} <= set(found)


def test_with_many_loops_the_routes_that_cannot_carry_themselves_are_left_out(monkeypatch):
    def choices(r_ohm):
        """A ring of five loads. At 8 ohms a line, the fourth from either end sags too far."""
        net = pp.create_empty_network()
        buses = pp.create_buses(net, 6, 10.0, min_vm_pu=0.9)
        pp.create_ext_grid(net, 0)
        pp.create_loads(net, buses[1:], 0.15)
        lines = pp.create_lines_from_parameters(net, buses, np.roll(buses, 1), 1, r_ohm, 0.1, 0, 1)
        pp.create_switches(net, buses, lines, "l", closed=lines != 3)
        net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.01
        problem = prepare(net, ppw.Options(limits="strict", ac="off"), Deadline()).problem
        return int((unfold(problem, 10**6, 10**6).choices.section >= 0).sum())

    monkeypatch.setattr(f"{unfold.__module__}._FEW_LOOPS", 0)
    # With n loads in a row, the squared voltage falls by 2 · 0.08 · 0.15 · n (n + 1) / 2 of 0.19.
    assert (choices(0.1), choices(8.0)) == (1 + 2 * 5, 1 + 2 * 3)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.sampled(4)
def test_a_setting_is_kept_whose_load_fits_only_with_the_exports_beyond_it(seed):
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    buses = pp.create_buses(net, 9, 20.0)
    pp.create_ext_grid(net, 0)
    drawn_mw = random.uniform(0.5, 2, 8) * random.choice([1, 1, -0.8], 8)
    pp.create_loads(net, buses[1:], drawn_mw.clip(min=0))
    pp.create_sgens(net, buses[1:], -drawn_mw.clip(max=0))
    lines = pp.create_lines_from_parameters(net, buses, np.roll(buses, -1), 1, 0.01, 0.01, 0, 1)
    pp.create_switches(net, buses, lines, "l", closed=lines != 0)
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.01 * random.random(9)
    opened, before_mw = random.integers(2, 7), np.append(0.0, drawn_mw.cumsum())
    net.line["max_i_ka"] = (np.abs(before_mw[opened] - before_mw) + 0.01) / 20 / math.sqrt(3)
    options = ppw.Options(limits="strict", energy_cost_per_mwh=100)
    problem = judged(prepare(net, options, Deadline())).problem
    closed = np.array([opened not in own for own in problem.grid.branches.lines])
    cost = describe(problem, closed).objective
    assert cheapest_in(problem, {closed.tobytes(): cost}, cost + 1)


def two_substations(seed):
    """A chain of cables with laterals between two transformers, and its switches."""
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    chain = pp.create_buses(net, 7, 20.0)
    for end in chain[[0, -1]]:
        pp.create_ext_grid(net, high := pp.create_bus(net, 110.0), random.uniform(1.0, 1.03))
        row = pp.create_transformer_from_parameters(
            *(net, high, end, 10, 110, random.choice([20, 21]), 0.4, 11, 30, 0.5),
            **{"tap_side": random.choice(["hv", "lv"]), "tap_changer_type": "Ratio"},
            **{"tap_neutral": 0, "tap_step_percent": 1.5, "tap_pos": random.integers(-2, 3)},
        )
        if seed % 3 == 1:
            net.trafo = pd.concat([net.trafo, net.trafo.loc[[row]]], ignore_index=True)

    def cable(tail, head):
        length_km, c_nf_per_km = random.uniform(1, 6), random.choice([10, 300])
        return pp.create_line_from_parameters(net, tail, head, length_km, 0.2, 0.15, c_nf_per_km, 1)

    for k, (tail, head) in enumerate(itertools.pairwise(chain)):
        pp.create_switch(net, tail, cable(tail, head), "l", closed=k != 2)
    for bus in chain[1:-1]:
        cable(bus, lateral := pp.create_bus(net, 20.0))
        for at in (bus, lateral):
            p_mw = random.uniform(0.2, 1.2)
            pp.create_load(net, at, p_mw, p_mw * random.uniform(-0.1, 0.4))
    if seed % 4 == 3:
        pp.create_sgen(net, lateral, 1.5)
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.01 * random.random(len(net.line))
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.15
    return net, random


@pytest.mark.parametrize("limit", ["rating", "voltage"])
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sampled(6)
def test_a_setting_that_meets_its_limits_in_runpp_is_kept_and_one_beyond_is_not(
    seed, limit, monkeypatch
):
    monkeypatch.setattr(f"{unfold.__module__}._FEW_LOOPS", 0)
    net, random = two_substations(seed)
    opened = int(random.integers(1, 5))
    moved = copy.deepcopy(net)
    moved.switch["closed"] = moved.switch.index != opened
    pp.runpp(moved, numba=False)

    def is_kept(share):
        if limit == "rating":
            net.trafo["max_loading_percent"] = share * moved.res_trafo["loading_percent"]
            net.line["max_i_ka"] = np.maximum(1.00001 * moved.res_line["i_ka"], 0.01)
        else:
            net.trafo["max_loading_percent"] = 200.0
            net.bus["min_vm_pu"] = moved.res_bus["vm_pu"] / share
        options = ppw.Options(limits="strict", energy_cost_per_mwh=100)
        problem = judged(prepare(net, options, Deadline())).problem
        closed = np.array([opened not in own for own in problem.grid.branches.lines])
        cost = describe(problem, closed).objective
        return cheapest_in(problem, {closed.tobytes(): cost}, cost + 1)

    assert is_kept(1.00001)
    assert seed % 4 == 3 or not is_kept(0.99)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(5)
def test_it_proves_the_optimum_with_few_outages_and_limits_after_them(seed):
    case = random_case(seed, shutoff=True)
    case = with_devices(case, seed) if seed % 2 else case
    options = ppw.Options(**case_options(case), shutoff="sections", max_gap=1e-7)
    state = SearchState(prepare(case_net(case), options, Deadline()).problem, Deadline())
    RouteSearch(state).run(state, Deadline())
    best = min(brute_force.all_costs(case, "sections").values(), default=math.inf)
    assert (state.lower, state.upper) == pytest.approx((best, best), rel=1e-5)
