"""The usual rule, for comparison: shut off each line above a threshold, of gust or of risk.

Every device that can is set to fast trip on each circuit that touches the fire area. The rule
reroutes nothing, and heeds neither limits nor critical loads.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.converter.read_back import expected_ignitions
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, walk
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.planning.case import Case

_COLUMNS = ["shut_off_mw", "customers_shut_off", "weighted_faults", "expected_ignitions"]
_MOST_THRESHOLDS = 300


def _on_exposed_circuits(problem: Problem, tree: RadialTopology) -> Bools:
    """By device. A circuit is all behind a line that has no line above it."""
    grid, risk = problem.grid, problem.line_risk
    exposed = grid.line_matrix.branch[(risk.exposure > 0) & risk.overhead]
    leads_there = tree.behind(1.0 * np.isin(tree.branch, exposed[exposed >= 0])) > 0
    is_line = tree.of_branches(np.array([bool(own) for own in grid.branches.lines]))
    heads = is_line * (tree.along(is_line) == 1) * leads_there
    return np.isin(grid.fast_trips.branch, tree.branch[leads_there | (tree.along(heads) > 0)])


class _ThresholdRule:
    """From one setting, opens the nearest switch above each line that is to be dead."""

    def __init__(self, problem: Problem, closed: Bools, fast_trip: Bools) -> None:
        self._problem, self._closed, self._tree = problem, closed, walk(problem, closed)
        branches = problem.grid.branches
        self.opener = np.full(len(branches), -1)  # by branch, the position to open
        if isinstance(tree := self._tree, int):
            return
        if len(fast_trip):
            self._problem = problem.with_fast_trip(fast_trip | _on_exposed_circuits(problem, tree))
        can_open = tree.of_branches(branches.switchable & closed) > 0
        nearest, fed = np.full(len(tree), -1), np.flatnonzero(tree.parent >= 0)
        for at in fed:
            nearest[at] = at if can_open[at] else nearest[tree.parent[at]]
        stays_live = tree.of_branches(branches.stub_node) == tree.node[tree.parent]
        self.opener[tree.branch[fed]] = np.where(stays_live, nearest[tree.parent], nearest)[fed]

    def shut_off(self, branches: Bools) -> PricedSetting | None:
        """None if the setting has a loop."""
        if isinstance(tree := self._tree, int):
            return None
        opened, closed = np.isin(np.arange(len(tree)), self.opener[branches]), self._closed.copy()
        closed[tree.branch[opened & (tree.along(1.0 * opened) == 1)]] = False
        return describe(self._problem, closed)


def by_threshold(case: Case, threshold_m_s: float) -> tuple[Case, PricedSetting] | None:
    """The normal state less each windy overhead line that has fire risk, priced as a shutoff."""
    risk, grid = case.problem.line_risk, case.problem.grid
    problem = replace(case.problem, options=replace(case.options, shutoff="sections"))
    gust = 0.0 if risk.gust_m_s is None else risk.gust_m_s
    windy = (gust > threshold_m_s) & (risk.exposure > 0) & risk.overhead
    rule = _ThresholdRule(problem, case.conversion.setting(case.normal), case.usual_fast_trip)
    found = rule.shut_off(np.isin(np.arange(len(grid.branches)), grid.line_matrix.branch[windy]))
    return (replace(case, problem=problem), found) if found else None


def threshold_rule(case: Case) -> pd.DataFrame:
    """What a threshold of risk reaches, on a case whose ignition cost is the fire weight.

    Utilities rank lines in different ways. To be fair to the rule it is tried with two, beta
    and present weighted faults, and only its best points are kept.
    """
    branches, loads = case.problem.grid.branches, case.problem.grid.loads
    if case.before is None:
        return pd.DataFrame(columns=_COLUMNS, dtype=float)
    rule, rows = _ThresholdRule(case.problem, branches.closed, case.usual_fast_trip), []
    ignitions = branches.ignition_fixed + branches.ignition_per_mw * np.abs(case.before.p_mw)
    for ranking in (branches.beta_per_mw * (ignitions > 0), ignitions):
        levels = np.unique(ranking[(ranking > 0) & (rule.opener >= 0)])
        for threshold in (np.inf, *levels[:: len(levels) // _MOST_THRESHOLDS + 1]):
            if found := rule.shut_off(ranking >= threshold):
                cut = ~found.supplied[loads.node]
                off = loads.p_mw[cut].sum(), loads.customers[cut].sum()
                fires = expected_ignitions(case.conversion, found)
                rows.append((*off, found.costs.ignition, fires))
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values(["shut_off_mw", "weighted_faults"])
    fewest_so_far = table["weighted_faults"].cummin().shift(fill_value=np.inf)
    return table[table["weighted_faults"] < fewest_so_far].reset_index(drop=True)
