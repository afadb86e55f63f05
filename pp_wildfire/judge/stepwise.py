"""A good plan that passes, for large unbalanced nets. It proves nothing.

AC implies few limits there, so most of the cheapest plans fail, for a tie or an island that cannot
carry its load. With neither the search is quick. So begin there, and allow one at a time.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import describe, price
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import SearchState, Verdict
from pp_wildfire.algorithm.strategy import solve_auto
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.judge.mending import mend
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem, Rule
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.operations.islands import island_of

_FEW_NODES = 1_000  # the whole search then ends soon enough
_ROUGH_GAP, _SEARCH_SHARE = 0.005, 0.3
_HEADROOM, _PATIENCE = 1.05, 10
_SHRINK, _LEAST_SHRUNK_MW = 0.7, 0.1


def _closable(problem: Problem) -> Bools:
    return problem.grid.branches.switchable & ~problem.grid.branches.closed


def pays(judge: SettingJudge) -> bool:
    problem = judge.case.problem
    options = problem.options
    if problem.implied is None or options.shutoff != "sections" or options.extra_constraints:
        return False
    is_large = len(problem.grid.nodes) > _FEW_NODES
    return is_large and not judge.physics.is_balanced and bool(_closable(problem).any())


def _failing_units(judge: SettingJudge, closed: Bools) -> Bools:
    """By unit: whether it stands in an island that breaks a limit. One is as bad as the next."""
    grid = judge.case.problem.grid
    nodes, rows = judge.places(judge.ac(closed))
    island = island_of(grid, closed)
    failing = island[np.r_[nodes[nodes >= 0], grid.branches.to_node[rows]]]
    around = island[grid.branches.to_node[grid.islands.branch]]
    return (around >= 0) & np.isin(around, failing)


def _with_likely_limits(problem: Problem) -> Problem:
    """With the demand as given, where a bound must take the least that it can be.

    No rating then refuses what flows now.
    """
    implied, now = problem.limits_for_bounds, describe(problem, problem.grid.branches.closed)
    now_mva = _HEADROOM * np.hypot(now.p_mw, now.q_mvar) if now else 0.0
    nodes = replace(implied.nodes, least_mw=problem.net_mw, least_mvar=problem.net_mvar)
    branches = replace(implied.branches, rating_mva=np.fmax(implied.branches.rating_mva, now_mva))
    options = replace(problem.options, max_gap=max(problem.options.max_gap, _ROUGH_GAP))
    return replace(
        problem, options=options, implied=replace(implied, nodes=nodes, branches=branches)
    )


class _Proposer:
    def __init__(self, judge: SettingJudge, problem: Problem, deadline: Deadline) -> None:
        self.judge, self.problem, self.deadline = judge, _with_likely_limits(problem), deadline
        self.most_mw = problem.limits_for_bounds.nodes.most_mw.copy()
        self.shrunk = np.zeros(len(problem.grid.islands), dtype=bool)
        self.may_close = ~_closable(problem)
        self.found: list[PricedSetting] = []  # each passes, and is cheaper than the one before

    def _in_the_dark(self, problem: Problem, deadline: Deadline) -> PricedSetting | None:
        """Only what is dead in the best plan may move, so even a small island is found."""
        best, grid = self.found[-1], problem.grid
        dead = ~best.supplied[grid.branches.to_node]
        free = dead & ~best.supplied[grid.branches.from_node]
        free[grid.islands.branch] = dead[grid.islands.branch]
        if not (free & self.may_close)[grid.islands.branch].any():
            return None
        small = problem.with_branches(
            closed=best.closed, switchable=grid.branches.switchable & free
        )
        # As a whole, since a part that stays dead has no source.
        state = SearchState(replace(small, options=replace(small.options, max_gap=1e-6)), deadline)
        state.offer(best.closed, best.fast_trip)
        solve_auto(state)
        found = state.best or best
        return price(self.problem.with_fast_trip(found.fast_trip), found.closed, deadline)

    def _cheaper(self, islands_only: bool) -> PricedSetting | None:
        barred = np.flatnonzero(~self.may_close)
        rule = Rule(barred, np.ones(len(barred)), 0.0, "the AC check")
        problem, implied = self.problem, self.problem.limits_for_bounds
        implied = replace(implied, nodes=replace(implied.nodes, most_mw=self.most_mw.copy()))
        problem = replace(problem, implied=implied, extra_rules=(*problem.extra_rules, rule))
        with suppress(NoPlanError):
            deadline = self.deadline.share(_SEARCH_SHARE)
            if islands_only:
                best = self._in_the_dark(problem, deadline)
            else:
                best = search(problem, deadline, starts=self.found[-1:]).best
            if best and (not self.found or best.objective < self.found[-1].objective):
                return best
        return None

    def improves(self, *, islands_only: bool = False) -> bool:
        """Search, and again with less for each island that fails."""
        while not self.deadline.passed and (setting := self._cheaper(islands_only)):
            if self.judge(setting.closed) is Verdict.PASSES:
                self.found.append(setting)
                return True
            if not (failing := _failing_units(self.judge, setting.closed)).any():
                break
            self._restrain(failing, setting)
        return False

    def _present_if_it_passes(self) -> PricedSetting | None:
        now = price(self.problem, self.problem.grid.branches.closed, self.deadline)
        return now if now and self.judge(now.closed) is Verdict.PASSES else None

    def mended(self) -> list[PricedSetting]:
        best = self.found[-1] if self.found else self._present_if_it_passes()
        return mend(self.judge, self.problem, best, self.deadline, _PATIENCE) if best else []

    def _restrain(self, failing: Bools, setting: PricedSetting) -> None:
        """A unit may try a smaller island once, unless this one was small."""
        grid = self.problem.grid
        flow_mw = setting.p_mw[grid.islands.branch]
        shrinks = failing & ~self.shrunk & (flow_mw > _LEAST_SHRUNK_MW)
        self.most_mw[grid.sources.node[grid.islands.source[shrinks]]] = _SHRINK * flow_mw[shrinks]
        self.shrunk |= shrinks
        self.may_close[grid.islands.branch[failing & ~shrinks]] = False


def propose_stepwise(
    judge: SettingJudge, problem: Problem, deadline: Deadline
) -> list[PricedSetting]:
    """Settings that pass, the cheapest last. The problem may differ from the judge's in risk."""
    proposer = _Proposer(judge, problem, deadline)
    units = problem.grid.islands.branch[~proposer.may_close[problem.grid.islands.branch]]
    ties = np.setdiff1d(np.flatnonzero(~proposer.may_close), units)
    if not proposer.improves():
        proposer.found += proposer.mended()
    if proposer.found:
        proposer.may_close[units] = True
        proposer.improves(islands_only=True)
        proposer.may_close[units] = proposer.found[-1].closed[units]
    for branch in (*ties, *units[~proposer.may_close[units]]):
        proposer.may_close[branch] = True
        proposer.may_close[branch] = proposer.improves() and proposer.found[-1].closed[branch]
    proposer.may_close[ties] = True
    proposer.improves()
    return proposer.found + proposer.mended()
