"""Whether shutting off sections of a setting would pay, and which critical loads prevent it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import Tree, tree_of
from pp_wildfire.model.result import PricedSetting


class Advice(NamedTuple):
    problem: Problem  # that prices shutoffs
    shutoff: PricedSetting | None  # the setting with more sections off, if that costs less
    critical: Ints  # the loads without which a further shutoff would pay


def advise(problem: Problem, plan: PricedSetting) -> Advice:
    """It takes one pass through the tree, and reroutes nothing, so it may miss a shutoff."""
    problem = replace(problem, options=replace(problem.options, shutoff="sections"))
    problem = problem.with_fast_trip(plan.fast_trip)
    loads, nobody = problem.grid.loads, np.zeros(0, dtype=int)
    if not problem.line_risk.damage.any():
        return Advice(problem, None, nobody)
    tree = tree_of(problem, plan.closed)

    def cheaper(spared: Bools, than: PricedSetting) -> PricedSetting | None:
        closed = _with_cuts(problem, tree, plan, spared)
        found = None if (closed == plan.closed).all() else describe(problem, closed)
        # The plan's cost may hold an allowance for limits, which a shutoff must not be given.
        as_it_is = describe(problem, than.closed) if found else None
        pays = found and as_it_is and found.objective < as_it_is.objective - 1e-6
        return found if pays else None

    is_critical = problem.by_node(1.0 * loads.critical) > 0
    shutoff = cheaper(is_critical, plan)
    regardless = cheaper(np.zeros_like(is_critical), shutoff or plan) if is_critical.any() else None
    if regardless is None:
        return Advice(problem, shutoff, nobody)
    in_the_way = loads.critical & ~regardless.supplied[loads.node]
    return Advice(problem, shutoff, np.flatnonzero(in_the_way))


def _with_cuts(problem: Problem, tree: Tree, plan: PricedSetting, spared: Bools) -> Bools:
    """The plan's setting, with those switches open that save most and keep these nodes."""
    branches = problem.grid.branches
    fire = tree.of_branches(branches.ignition_fixed + branches.ignition_per_mw * np.abs(plan.p_mw))
    fire *= tree.ignition_factor
    # A load that is off cannot be lost to a fault as well.
    at_risk_h = problem.options.duration_h * np.minimum(plan.path_probability, 1.0)
    lost = tree.of_nodes(problem.shutoff_value_per_h * (problem.shutoff_h - at_risk_h))
    stays_live = tree.of_branches(branches.stub_node) == tree.node[tree.parent]
    opening = tree.of_branches(np.where(branches.closed, 1, -1) * branches.toggle_cost)
    saving = tree.behind(fire - lost) - fire * stays_live - opening
    can_open = tree.of_branches(branches.switchable & plan.closed) > 0
    can_open &= (tree.behind(tree.of_nodes(spared)) == 0) & (tree.behind(fire) > 0)

    best, opens = np.zeros(len(tree)), np.zeros(len(tree), dtype=bool)
    for at in np.flatnonzero((tree.parent >= 0) & (tree.behind(fire) > 0))[::-1].tolist():
        if can_open[at] and saving[at] > best[at]:  # than by the best cuts further down
            best[at], opens[at] = saving[at], True
        best[tree.parent[at]] += best[at]
    closed = plan.closed.copy()
    closed[tree.branch[opens & (tree.along(1.0 * opens) == 1)]] = False
    return closed
