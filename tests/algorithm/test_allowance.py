import itertools

import numpy as np
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.evaluate import allowance, pricing, worst_case
from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.evaluate.redispatch import redispatch_of
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.radial import build_tree, walk
from pp_wildfire.planning.case import prepare
from tests import brute_force
from tests.cases import case_net, case_options, random_case


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_is_cut_short_still_finds_a_dispatch_for_every_outage(seed, monkeypatch):
    monkeypatch.setattr(allowance, "_MANY_VARIABLES", 0)
    monkeypatch.setattr(allowance, "_FEW_ROUNDS", 2)
    case = random_case(seed, plain=True)
    for bus in case["buses"][2::2]:
        bus["g"] = 2.0
    net = case_net(case)
    net.line["max_i_ka"], net.line["c_nf_per_km"] = 0.05, 2000.0
    problem = prepare(net, ppw.Options(limits="strict"), Deadline()).problem
    tree = build_tree(problem, walk(problem, problem.grid.branches.closed))
    redispatch, lines = redispatch_of(problem, tree), np.flatnonzero(tree.parent >= 0)
    ladder = allowance.Allowance(redispatch, tree.parent >= 0, Deadline())
    added = redispatch.added(ladder.surviving(tree.parent >= 0))
    assert Limits(tree).broken.any()
    for failed in (each for size in range(4) for each in itertools.combinations(lines, size)):
        assert not Limits(tree, *added, alive=tree.surviving(failed)).broken.any()


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.sampled(5)
def test_both_bounds_hold_however_the_chances_are_spread(seed, monkeypatch):
    monkeypatch.setattr(worst_case, "MOST_SCENARIOS", 0)
    monkeypatch.setattr(pricing, "_WIDE", 0.0)
    monkeypatch.setattr(allowance, "_MANY_VARIABLES", seed % 2 * 1000)
    monkeypatch.setattr(allowance, "_FEW_ROUNDS", 2)
    case, random = random_case(6000 + seed, plain=True), np.random.default_rng(seed)
    for bus in case["buses"][2:]:
        bus["g"] = random.choice([0.0, 1.3])
    for line in case["lines"]:
        line["s"], line["r"] = random.uniform(0.5, 1.5), 4 * line["r"]
        line["gamma"], line["beta"] = 10 ** random.uniform(-4, -0.3), 0.0
    present = tuple(k for k, line in enumerate(case["lines"]) if line["closed"])
    cost = brute_force.cost_of(brute_force.no_worse(case), present, "none")
    options = ppw.Options(**case_options(case) | {"limits": "no_worse"})
    problem = prepare(case_net(case), options, Deadline()).problem
    priced = price(problem, problem.grid.branches.closed, Deadline())
    assert priced.floor - 1e-3 <= cost <= priced.objective + 1e-3


def test_a_likely_outage_is_not_charged_the_remedy_for_a_rare_one(monkeypatch):
    """5 MW of generation feed two loads behind a 2 MVA line. Losing 1 MW is likely, 2 MW rare."""
    monkeypatch.setattr(worst_case, "MOST_SCENARIOS", 0)
    line = {"r": 0.01, "x": 0.01, "s": 9.0, "beta": 0.0, "switchable": False, "closed": True}
    case = random_case(0, plain=True) | {
        "sources": {"0": 1.0},
        "buses": [{"p": 0, "q": 0}, {"p": 0, "q": 0, "g": 4.5}, {"p": 1, "q": 0}, {"p": 2, "q": 0}],
        "lines": [
            line | {"a": 0, "b": 1, "s": 2.0, "gamma": 0.0},
            line | {"a": 1, "b": 2, "gamma": 0.5},
            line | {"a": 1, "b": 3, "gamma": 0.001},
        ],
    }
    plan = ppw.evaluate_switching(case_net(case), **case_options(case))
    cost, free = (brute_force.cost_of(case, (0, 1, 2), "none", each) for each in (False, True))
    assert cost - 1e-3 <= plan.objective < cost + 10
    problem = prepare(case_net(case), ppw.Options(**case_options(case)), Deadline()).problem
    assert free + 500 < price(problem, problem.grid.branches.closed, Deadline()).floor <= cost
    assert plan.expected_loss_mwh == pytest.approx(0.5 * 1 + 0.001 * 2)  # curtailing is no loss
