"""The bound by paths alone, against brute force, with a made-up incumbent that hides nothing."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pp_wildfire as ppw
from pp_wildfire.algorithm.bounds.paths import prices
from pp_wildfire.algorithm.bounds.paths.bound import suits
from pp_wildfire.algorithm.bounds.paths.relaxation import Relaxation
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.result import Costs
from pp_wildfire.planning.case import prepare
from tests.cases import case_net, case_options, meshed
from tests.oracle import priced, protected, varied


@cache
def without_export(make):
    def made(seed):
        case = make(seed)
        buses = [bus | {"g": min(bus.get("g", 0.0), 0.8 * bus["p"])} for bus in case["buses"]]
        return case | {"buses": buses}

    return made


@cache
def of_one_value(make):
    def made(seed):
        case = make(seed)
        return case | {"buses": [bus | {"g": 0.0, "shed": 2000.0} for bus in case["buses"]]}

    return made


def relaxed(make, seed, outages=None, rounds=15):
    """The relaxation, its state and each setting's cost. All settings stay admissible."""
    problem, costs = priced(make, seed)
    if outages is not None:
        problem = replace(problem, options=replace(problem.options, max_outages=outages))
        costs = {key: describe(problem, np.frombuffer(key, bool)).objective for key in costs}
    best, state = min(costs.values()), SearchState(problem, Deadline())
    state.best = replace(
        describe(problem, problem.grid.branches.closed),
        costs=Costs(best + 0.1 * (best - problem.bill), 0, 0, 0, 0),
    )
    assert suits(state)
    relaxation = Relaxation(state)
    for _ in range(rounds):
        relaxation.tighten(Deadline())
    return relaxation, state, costs


def bound_and_optimum(make, seed, outages):
    relaxation, state, costs = relaxed(make, seed, outages)
    return relaxation.bound - state.problem.bill, min(costs.values()) - state.problem.bill


@pytest.mark.parametrize("outages", [None, 1, 2])
@pytest.mark.parametrize("make", [meshed, varied, protected])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sampled(13)
def test_it_is_never_above_the_optimum(make, seed, outages):
    bound, best = bound_and_optimum(without_export(make), seed, outages)
    assert bound <= best + 1e-6


@pytest.mark.parametrize("outages", [None, 1])
@pytest.mark.parametrize("make", [meshed, varied])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sampled(11)
def test_it_is_close_for_loads_of_one_value(make, seed, outages):
    bound, best = bound_and_optimum(of_one_value(make), seed, outages)
    assert bound <= best + 1e-6
    if make is meshed:  # the others have rules and limits, of which it knows little
        assert bound >= 0.75 * best


@pytest.mark.parametrize("make", [meshed, varied, protected])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sampled(11)
def test_the_shortlist_keeps_every_setting_below_its_cutoff(make, seed):
    relaxation, state, costs = relaxed(of_one_value(make), seed, rounds=6)
    allowed, cutoff = relaxation.shortlist(state.upper)
    cheap = [key for key, cost in costs.items() if cost < cutoff]
    assert cheap
    for key in cheap:
        closed = np.frombuffer(key, bool)
        flow_mw = describe(state.problem, closed).p_mw[state.reduced.branch_of_grid]
        for chain, modes in zip(state.chains, allowed, strict=True):
            opened = np.flatnonzero(
                ~closed[state.reduced.branch_of_grid][chain.branch[chain.switches]]
            )
            ahead = flow_mw[chain.branch[0]] * (1 if chain.forward[0] else -1) > 1e-9
            assert modes[opened[0]] if len(opened) else modes[-1] or not ahead
    if make is meshed and seed in (1, 5):
        assert not np.concatenate(allowed).all()


def test_it_declines_a_node_that_exports():
    problem = priced(meshed, 0)[0]
    nodes = replace(problem.grid.nodes, generation_mw=problem.demand_mw + 0.1)
    assert not suits(
        SearchState(replace(problem, grid=replace(problem.grid, nodes=nodes)), Deadline())
    )


def lattice(side=6):
    """Rows of buses, fed along the first column from two corners, with a tie at every rung."""
    random, case = np.random.default_rng(0), meshed(0)
    number = np.arange(side * side).reshape(side, side) + 2
    closed = [(0, 2), *pairwise(number[:, 0]), *(pair for row in number for pair in pairwise(row))]
    ties = [(1, number.max()), *(pair for column in number.T[1::2] for pair in pairwise(column))]
    line = {"r": 0.01, "x": 0.01, "s": 99.0, "gamma": 0.001, "switchable": True}
    lines = [
        line | {"a": int(a), "b": int(b), "beta": 0.5 * random.random() ** 3, "closed": k < side**2}
        for k, (a, b) in enumerate(closed + ties)
    ]
    buses = [{"p": random.uniform(0.02, 0.2), "q": 0.01} for _ in range(side * side + 2)]
    return case | {"buses": buses, "lines": lines}


def test_one_outage_is_proven_where_the_probabilities_add_up_to_more_than_one():
    case = lattice()
    options = case_options(case) | {"max_outages": 1, "max_gap": 0.15}
    problem = prepare(case_net(case), ppw.Options(**options), Deadline()).problem
    first, second = (search(problem, Deadline()) for _ in range(2))
    assert first.best.failure_probability.sum() > 1.2
    assert first.gap <= 0.15
    assert (first.best.objective, first.lower_bound) == (second.best.objective, second.lower_bound)


def test_the_ascent_keeps_blas_to_one_thread_and_restores_the_users(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def watched(*arguments, minimize=prices.minimize, **options):
        during.append(threads())
        return minimize(*arguments, **options)

    during = []
    monkeypatch.setattr(prices, "minimize", watched)
    prices._libraries.cache_clear()  # other tests may have loaded another BLAS since
    with threadpool_limits(2, "blas"):
        before = threads()
        relaxed(of_one_value(meshed), 0, rounds=1)
        assert (during, threads()) == ([{1}], before)
