"""The usual rule, for comparison: shut off each section whose gust passes a threshold."""

from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.model.radial import walk
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.planning.case import Case


def by_threshold(case: Case, threshold_m_s: float) -> tuple[Case, PricedSetting] | None:
    """The normal state with the nearest switch open above each windy overhead line that has fire
    risk, priced as a shutoff. None if the normal state has a loop.

    The rule reroutes nothing, and heeds neither limits nor critical loads.
    """
    risk, branches = case.problem.line_risk, case.problem.grid.branches
    problem = replace(case.problem, options=replace(case.options, shutoff="sections"))
    closed = case.conversion.setting(case.normal)
    if isinstance(tree := walk(problem, closed), int):
        return None
    gust = 0.0 if risk.gust_m_s is None else risk.gust_m_s
    windy = (gust > threshold_m_s) & (risk.exposure > 0) & risk.overhead
    on_branch = np.isin(np.arange(len(branches)), problem.grid.line_matrix.branch[windy])
    wanted = tree.of_branches(on_branch) > 0
    can_open = (tree.of_branches(branches.switchable & closed) > 0) & (tree.parent >= 0)
    stays_live = tree.of_branches(branches.stub_node) == tree.node[tree.parent]
    opened, cut_behind = np.zeros((2, len(tree)), dtype=bool)
    for at in np.flatnonzero(tree.parent >= 0)[::-1]:
        if (wanted[at] and stays_live[at]) or not can_open[at]:
            cut_behind[tree.parent[at]] |= wanted[at] or cut_behind[at]
        else:
            opened[at] = wanted[at] or cut_behind[at]
    closed[tree.branch[opened & (tree.along(1.0 * opened) == 1)]] = False
    found = describe(problem, closed)
    return (replace(case, problem=problem), found) if found else None
