"""Solving the parts of a grid apart, and sharing the time and `max_actions` among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.split import Part
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.algorithm.strategy import cheap_stages, solve_auto, stages
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import relative_gap

# For a short annealing run and a first bound. It doubles, up to the second, while it gives none.
_LEAST_SLICE_S, _AMPLE_SLICE_S = 0.3, 1.2
_CHEAP_SHARE = 0.2  # of the time left: the least that a part's cheap stages may take


class _PartSearch(SearchState):
    """One part, under one limit on its actions."""

    is_fresh = True
    had_s = 0.0  # for its costly stages, or infinite if they ended by themselves
    closest: Bools

    @property
    def actions(self) -> int:
        """Of its best plan. They count only if there is a limit."""
        if self.best is None or self.problem.options.max_actions is None:
            return 0
        return self.problem.actions(self.best.closed)

    @property
    def needs_s(self) -> float:
        """The least time that is worth giving to a part, as far as this one shows."""
        in_vain = self.had_s < math.inf and self.lower <= self.problem.least_cost
        return min(max(2 * self.had_s if in_vain else 0.0, _LEAST_SLICE_S), _AMPLE_SLICE_S)

    @property
    def is_open(self) -> bool:
        return not self.exhausted and self.had_s < math.inf

    def run(self, deadline: Deadline) -> None:
        """The cheap stages at first, and then all."""
        self.deadline, seconds = deadline, deadline.remaining_s
        self.closest = solve_auto(self, cheap_stages if self.is_fresh else stages)
        if not self.is_fresh:
            self.had_s = seconds if deadline.passed else math.inf
        self.is_fresh = False


class _Curve:
    """What one part costs with at most so many actions, as far as that is known.

    A search under one limit bounds all lower limits too. So only those points are searched that
    the sharing asks for.
    """

    def __init__(
        self,
        problem: Problem,
        starts: list[Bools],
        prepare: Callable[[SearchState], None],
        deadline: Deadline,
        share: float,
    ) -> None:
        self._problem, self._starts, self._prepare, self._share = problem, starts, prepare, share
        self._most = problem.options.max_actions or 0
        self.searches = {self._most: (top := self._new(problem, deadline))}
        top.closest, branches = starts[0], problem.grid.branches
        if problem.options.max_actions is not None:
            idle = self._limited(0, deadline) if self._most else top
            if branches.toggle_actions[branches.switchable].all() and not problem.has_levers:
                idle.prove(math.inf)  # the present state is the only one

    @property
    def closest(self) -> Bools:
        return self.searches[self._most].closest

    def _new(self, problem: Problem, deadline: Deadline) -> _PartSearch:
        search = _PartSearch(problem, deadline.share(self._share), self._share)
        self._prepare(search)
        for closed in (problem.grid.branches.closed, *self._starts):
            search.offer(closed)
        return search

    def _limited(self, most: int, deadline: Deadline) -> _PartSearch:
        options = replace(self._problem.options, max_actions=most)
        search = self._new(replace(self._problem, options=options), deadline)
        search.prove_all(max(each.lower for k, each in self.searches.items() if k > most))
        return self.searches.setdefault(most, search)

    def bounds(self) -> list[tuple[int, float]]:
        """Pairs of the fewest actions that a search is the first to cover, and its bound."""
        limits = sorted(self.searches)
        lower = np.maximum.accumulate([self.searches[k].lower for k in limits[::-1]])[::-1]
        return list(zip([0, *(k + 1 for k in limits[:-1])], lower.tolist(), strict=True))

    def plans(self) -> list[tuple[int, float]]:
        return [(each.actions, each.upper) for each in self.searches.values()]

    def search_for(self, most: int, deadline: Deadline) -> _PartSearch:
        """The search that covers this many actions, or a new one if its plan takes more."""
        search = self.searches[min(k for k in self.searches if k >= most)]
        return search if search.actions <= most else self._limited(search.actions - 1, deadline)


def knapsack(choices: list[list[tuple[int, float]]], most: int) -> tuple[float, list[int]]:
    """The least cost of one (actions, cost) from each list, within `most` actions, and which."""
    most = min(most, sum(max(actions for actions, _ in each) for each in choices))
    least, taken = np.zeros(most + 1), []
    for each in choices:
        costs = np.full((len(each), most + 1), np.inf)
        for row, (actions, cost) in zip(costs, each, strict=True):
            row[actions:] = least[: max(most + 1 - actions, 0)] + cost
        least = costs.min(axis=0)
        taken.append(costs.argmin(axis=0))
    total, chosen = float(least[most]), []
    for each, best in zip(choices[::-1], taken[::-1], strict=True):
        chosen.append(int(best[most]))
        most = max(most - each[chosen[-1]][0], 0)
    return total, chosen[::-1]


class Solved(NamedTuple):
    closed: Bools  # the best plan, or else the setting closest to one
    fast_trip: Bools
    lower: float
    upper: float
    timed_out: bool


def solve_parts(
    whole: Problem,
    parts: list[Part],
    starts: Sequence[Bools],
    deadline: Deadline,
    prepare: Callable[[Part, SearchState], None],
) -> Solved:
    """The first of the `starts` is the present state."""
    options, timed_out, bill = whole.options, False, whole.bill
    fast_trip = whole.grid.fast_trips.on.copy()
    most, closed = options.max_actions or 0, starts[0].copy()
    curves = [
        _Curve(
            part.problem,
            [each[part.rows] for each in starts],
            partial(prepare, part),
            deadline,
            1 / len(parts),
        )
        for part in parts
    ]
    wanted = [curve.searches[most] for curve in curves]
    while True:
        ran = _run_cheap(wanted, deadline) or _run_costly(wanted, deadline)
        bounds = [curve.bounds() for curve in curves]
        lower, limits = knapsack(bounds, most)
        upper, plans = knapsack([curve.plans() for curve in curves], most)
        proven = upper < math.inf and relative_gap(upper, lower, bill) <= 0.98 * options.max_gap
        if proven or lower == math.inf:
            break
        known, points = wanted, zip(curves, bounds, limits, strict=True)
        if not deadline.passed:
            wanted = [curve.search_for(own[k][0], deadline) for curve, own, k in points]
        if deadline.passed or (not ran and wanted == known):
            timed_out = deadline.passed or any(each.is_open or each.timed_out for each in wanted)
            break
    for part, curve, k in zip(parts, curves, plans, strict=True):
        best = list(curve.searches.values())[k].best
        closed[part.rows] = best.closed if best and upper < math.inf else curve.closest
        if best:
            fast_trip[part.devices] = best.fast_trip
    return Solved(closed, fast_trip, lower, upper, timed_out)


def _run_cheap(searches: list[_PartSearch], deadline: Deadline) -> bool:
    """Whether there was any that had not had its cheap stages."""
    fresh = [each for each in searches if each.is_fresh and each.is_open]
    sizes = np.array([len(each.problem.grid.nodes) for each in fresh])
    for k, search in enumerate(fresh):
        if not (deadline.passed and search.best):
            search.run(deadline.share(max(sizes[k] / sizes[k:].sum(), _CHEAP_SHARE)))
    return bool(fresh)


def _run_costly(searches: list[_PartSearch], deadline: Deadline) -> bool:
    """Share the time by gap. The widest comes last, and gets all that the others leave."""

    def gap(search: _PartSearch) -> float:
        dark = search.problem.cut_off_cost.sum()  # stands in for a plan that is not yet found
        return max(search.upper - search.lower if search.best else dark, 1e-9)

    # A search starts its stages afresh, so another try needs much more time than the last.
    left = [each for each in searches if each.is_open and 2 * each.had_s < deadline.remaining_s]
    left.sort(key=gap, reverse=True)
    least_s = max(each.needs_s for each in searches)
    slices = np.array([max(2 * each.had_s, least_s) for each in left])
    count = max(int((slices.cumsum() <= deadline.remaining_s).sum()), 1)
    gaps = np.array([gap(each) for each in left])
    for k in reversed(range(min(count, len(left)))):
        spare_s = max(deadline.remaining_s - slices[: k + 1].sum(), 0.0)
        seconds = slices[k] + spare_s * (gaps[k] / gaps[: k + 1].sum())
        if not deadline.passed:
            left[k].run(Deadline(min(seconds, deadline.remaining_s)))
        if left[k].needs_s > 1.5 * least_s:
            break
    return bool(left)
