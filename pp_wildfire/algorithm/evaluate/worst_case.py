"""The worst expected cost of failures on one tree, per hour, beyond its energy at full supply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_wildfire.algorithm.evaluate.allowance import Allowance
from pp_wildfire.algorithm.evaluate.redispatch import Redispatch
from pp_wildfire.algorithm.evaluate.remedies import Remedies
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.radial import Tree
from pp_wildfire.solver.program import Program

MOST_SCENARIOS = 400  # beyond this, outage sets are bounded and not priced one by one
_MOST_COLUMNS, _COLUMN_SHARE = 3000, 0.3  # the most columns, and share of the time, to generate


@dataclass(frozen=True)
class Risk:
    """Bounds on the worst expected cost."""

    lower: float
    upper: float
    first_failure: Floats  # by position: the chance that it fails while its parent has supply


def limit_free_risk(
    tree: Tree, mu: Floats, max_outages: int | None, deadline: Deadline | None = None
) -> Risk:
    """The risk if no limit binds. Unsolved cases of 2 or more outages get bounds."""
    at_risk = tree.at_risk_per_h
    path = tree.along(mu)
    unlimited = np.minimum(path, 1.0) - np.minimum(path - mu, 1.0)
    upper = float(unlimited @ at_risk)
    if max_outages is None or (max_outages and unlimited.sum() <= 1):
        return Risk(upper, upper, unlimited)
    # With one outage at a time, the whole probability goes to the largest loads at risk first.
    order = np.argsort(-at_risk, kind="stable")
    single = np.empty(len(mu))
    single[order] = np.diff(np.minimum(np.cumsum(mu[order]), min(max_outages, 1)), prepend=0.0)
    lower = float(single @ at_risk)
    risk = Risk(lower, lower if max_outages <= 1 else upper, single)
    if deadline is None or risk.upper - risk.lower <= 1e-9 * risk.upper:
        return risk
    return _generate_outages(tree, mu, max_outages, risk, deadline)


def _best_outage(tree: Tree, gain: Floats, most: int) -> tuple[float, list[int]]:
    """The set of at most `most` positions, none behind another, of the largest gain."""
    best = [np.zeros(len(tree) + 1)]  # best[k][i] uses k positions from i on
    while len(best) <= most and (len(best) < 2 or (best[-1] > best[-2]).any()):
        taken = np.append(gain + best[-1][tree.end], 0.0)
        best.append(np.maximum.accumulate(taken[::-1])[::-1])
    chosen, start = [], 0
    for rest in best[-2::-1]:
        taken = (gain + rest[tree.end])[start:]
        if not len(taken) or taken.max() <= 0:
            break
        chosen.append(start + int(taken.argmax()))
        start = tree.end[chosen[-1]]
    return float(best[-1][0]), chosen


def _generate_outages(tree: Tree, mu: Floats, most: int, known: Risk, deadline: Deadline) -> Risk:
    """Column generation over outage sets. Any prices give an upper bound, so it may stop early."""
    at_risk, size = tree.at_risk_per_h, len(tree)
    program = Program(np.zeros(1), 0.0, 1.0)
    program.add_rows(np.zeros((size + 1, 1)), -np.inf, np.append(mu, 1.0))
    sets = [[int(i)] for i in np.flatnonzero(known.first_failure > 0)]
    for failed in sets:
        program.add_column(-at_risk[failed].sum(), [*failed, size])
    lower, upper, first = known.lower, known.upper, known.first_failure
    while len(sets) < _MOST_COLUMNS and not deadline.passed:
        solution = program.solve_linear()
        if solution.values is None or solution.duals is None:
            break
        lower, prices = -solution.objective, np.maximum(-solution.duals[:size], 0.0)
        shares = np.repeat(solution.values[1:], [len(failed) for failed in sets])
        first = np.bincount(np.concatenate(sets), shares, size).astype(float)
        prices[mu <= 0] = at_risk[mu <= 0] + 1  # free, and keeps what cannot fail out of the set
        gain, failed = _best_outage(tree, at_risk - prices, most)
        upper = min(upper, float(prices @ mu) + gain)
        if upper - lower <= 1e-9 * upper:
            break
        sets.append(failed)
        program.add_column(-at_risk[failed].sum(), [*failed, size])
    return Risk(min(lower, upper), upper, first)


def _outage_sets(
    tree: Tree, can_fail: Bools, most: int, start: int = 0
) -> Iterator[tuple[int, ...]]:
    """All outage sets that differ: a failure behind another changes nothing."""
    yield ()
    if most:
        for first in start + np.flatnonzero(can_fail[start:]):
            for rest in _outage_sets(tree, can_fail, most - 1, tree.end[first]):
                yield (int(first), *rest)


@dataclass
class Outages:
    """What failures cost on a tree, limits included."""

    redispatch: Redispatch
    can_fail: Bools
    max_outages: int | None
    deadline: Deadline
    counted: Floats | None = None  # in place of each variable's cost, and no more than that
    is_calm: bool = False  # it is known that no outage breaks a limit

    @property
    def tree(self) -> Tree:
        return self.redispatch.tree

    @cached_property
    def can_break_limit(self) -> bool:
        return not self.is_calm and bool(Limits(self.tree, can_fail=self.can_fail).broken.any())

    @cached_property
    def table(self) -> dict[tuple[int, ...], float] | None:
        """The cost of every outage set, if they are few."""
        most = len(self.tree) if self.max_outages is None else self.max_outages
        sets = []
        for failed in _outage_sets(self.tree, self.can_fail, most):
            sets.append(failed)
            if len(sets) > MOST_SCENARIOS * (5 if most == 1 else 1):
                return None
        table = {}
        for failed in sets:
            if self.deadline.passed and len(self.tree) > 20:
                return None
            table[failed] = self._cost(failed)
        return table

    @cached_property
    def _intact(self) -> tuple[Floats | None, Bools]:
        involved = np.zeros(len(self.tree), dtype=bool)
        return self.redispatch.cheapest(involved=involved), involved

    @cached_property
    def _remedies(self) -> Remedies:
        return Remedies(self.redispatch, self.can_fail)

    def _cost(self, failed: tuple[int, ...]) -> float:
        lost = float(self.tree.at_risk_per_h[list(failed)].sum())
        if not self.can_break_limit:
            return lost
        alive, (dispatch, involved) = self.tree.surviving(failed), self._intact
        # An outage far from the limits that bind leaves their linear program as it was.
        near = (involved | involved[np.maximum(self.tree.parent, 0)])[~alive].any()
        if (
            dispatch is None
            or near
            or not involved.any()
            or self.redispatch.limits(dispatch, alive=alive).broken.any()
        ):
            dispatch = self._remedies.after(alive)
        if dispatch is None:
            return float(self.tree.value_per_h.sum())  # nothing keeps the limits: it trips
        cost = self.redispatch.cost if self.counted is None else self.counted
        return lost + float(cost @ dispatch)

    def limit_free(self, mu: Floats) -> Risk:
        deadline = self.deadline.share(_COLUMN_SHARE)
        return limit_free_risk(self.tree, mu, self.max_outages, deadline)

    def risk(self, mu: Floats) -> Risk:
        free = self.limit_free(mu)
        if not self.can_break_limit:
            return free
        if self.table is None:
            upper = self._allowance.upper_bound(mu, np.minimum(self.tree.along(mu), 1.0))
            return Risk(free.lower, upper, free.first_failure)
        program = Program(-np.array(list(self.table.values())), 0.0, 1.0)
        rows = np.vstack([self.members.T, np.ones(len(self.table))])
        program.add_rows(rows, np.append(np.zeros(len(mu)), 1.0), np.append(mu, 1.0))
        worst = -program.solve_linear().objective
        return Risk(worst, worst, free.first_failure)

    @cached_property
    def members(self) -> Floats:
        """For each set in the table, a 1 at its positions."""
        members = np.zeros((len(self.table or ()), len(self.tree)))
        for row, failed in zip(members, self.table or (), strict=True):
            row[list(failed)] = 1.0
        return members

    @cached_property
    def _allowance(self) -> Allowance:
        # Shedding counts at its cost, so that a dispatch cannot gain by shedding dearer load.
        counted = None if self.counted is None else self.redispatch.cost * (self.counted > 0)
        return Allowance(self.redispatch, self.can_fail, self.deadline, counted)
