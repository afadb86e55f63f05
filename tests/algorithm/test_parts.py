"""Feeders that are solved apart, under rules and a shared number of actions."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.algorithm import parts, strategy
from pp_wildfire.algorithm.split import split
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests import brute_force
from tests.cases import case_net, case_options, closed_lines, random_case


def rings(seed):
    """Three rings of lines 3k to 3k + 2 on source 0, a spur (9) and a tie between the sources."""
    random, pairs = np.random.default_rng(seed), []
    for a in (2, 4, 6):
        pairs += [(0, a), (a, a + 1), (a + 1, int(random.integers(2)))]
    closed = [k % 3 != 2 for k in range(9)] + [True, seed % 5 == 4]
    lines = [
        {"a": a, "b": b, "r": 0.2, "x": 0.2, "s": 50.0, "gamma": 0.001, "switchable": True}
        | {"beta": random.uniform(0, 0.3) * (k % 3 != 2), "closed": closed[k], "cost": 5.0}
        | {"ignition": random.uniform(0, 3e4) * (seed % 2)}
        for k, (a, b) in enumerate([*pairs, (1, 8), (0, 1)])
    ]
    buses = [{"p": random.uniform(0.1, 1) * (k > 1), "q": 0.0} for k in range(9)]
    return random_case(seed, plain=True) | {"buses": buses, "lines": lines}


def problem_of(case):
    return prepare(case_net(case), ppw.Options(**case_options(case)), Deadline()).problem


@pytest.mark.parametrize(
    ("forbidden", "sizes"),
    [
        ([], [2, 3, 3, 3]),
        ([(1, 2)], [2, 3, 3, 3]),
        ([(2, 9), (5, 9)], [2, 3, 3, 3]),
        ([(2, 5)], [2, 3, 6]),
        ([(2, 5), (4, 8)], [2, 9]),
    ],
)
def test_a_rule_joins_only_the_feeders_that_it_leaves_a_choice_in(forbidden, sizes):
    found = split(problem_of(rings(0) | {"forbidden": forbidden, "max_actions": 2}))
    assert [len(part.rows) for part in found] == sizes


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(5)
def test_rules_and_shared_actions_agree_with_brute_force(seed, monkeypatch):
    forbidden = [[], [(2, 5)], [(2, 9), (7, 8)], [(9, 10)]][seed % 4]
    case = (
        rings(seed) | {"forbidden": forbidden} | ({"max_actions": seed % 7} if seed % 7 < 6 else {})
    )
    shutoff = "sections" if seed % 2 else "none"
    costs = brute_force.all_costs(case, shutoff, limit_free=True)
    options = case_options(case) | {"shutoff": shutoff, "max_gap": 1e-6}
    if seed % 3 == 0:  # the cheap stages then settle nothing
        monkeypatch.setattr(strategy, "FEW_SETTINGS", 0)
        monkeypatch.setattr(strategy, "TREE_WORK", 0)
        monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    if not costs:
        with pytest.raises(ppw.NoPlanError, match="No plan is admissible"):
            ppw.optimize_switching(case_net(case), **options)
        return
    plan, best = ppw.optimize_switching(case_net(case), **options), min(costs.values())
    assert plan.status == "optimal"
    assert [plan.objective, plan.lower_bound, costs[closed_lines(plan)]] == pytest.approx(
        [best] * 3, rel=1e-5
    )


def test_every_part_has_its_cheap_stages_before_any_has_the_rest(monkeypatch):
    calls, solve = [], parts.solve_auto
    monkeypatch.setattr(strategy, "FEW_SETTINGS", 0)
    monkeypatch.setattr(strategy, "TREE_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    monkeypatch.setattr(
        parts,
        "solve_auto",
        lambda s, listed: calls.append(listed is strategy.cheap_stages) or solve(s, listed),
    )
    ppw.optimize_switching(case_net(rings(0)), **case_options(rings(0)))
    assert calls == sorted(calls, reverse=True)
    assert calls.count(False) == 4


_CHOICE = st.tuples(st.integers(0, 5), st.sampled_from([-3.0, 0.0, 1.0, 7.0, math.inf]))


@given(
    st.lists(st.lists(_CHOICE, min_size=1, max_size=3), min_size=1, max_size=4), st.integers(0, 9)
)
def test_the_knapsack_finds_the_cheapest_that_fits(choices, most):
    sums = [np.sum(each, axis=0) for each in itertools.product(*choices)]
    best = min((cost for actions, cost in sums if actions <= most), default=math.inf)
    total, chosen = parts.knapsack(choices, most)
    actions, cost = np.sum([each[k] for each, k in zip(choices, chosen, strict=True)], axis=0)
    assert total == best
    assert best == math.inf or (cost == best and actions <= most)
