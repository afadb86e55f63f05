"""The search for the best schedule in the linear model, and its bound."""

import logging
import math
from itertools import groupby

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import few_settings
from pp_wildfire.algorithm.schedule.multipliers import (
    better_tolls,
    stakes,
    tolls_along,
    value_in_pool,
)
from pp_wildfire.algorithm.schedule.pool import Path, Pool
from pp_wildfire.algorithm.schedule.single import Proofs, for_run, leaving, solve, within
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import exclusion
from pp_wildfire.model.result import relative_gap

# Settings times periods that are priced outright: at the start, and if nothing else closes the gap.
FEW_PRICES, MANY_PRICES = 1_500, 40_000
_MOST_SETTINGS = 2_000
_MOST_NEW = 16  # settings from one round: each is priced in every period
_PATIENCE = 4  # rounds in which a method must take a tenth off the gap
_log = logging.getLogger(__name__)


def runs(path: Path) -> list[tuple[int, int, int, int | None]]:
    """Each stretch of one setting: its first stage, its end, and the settings before and after."""
    ends = np.cumsum([len(list(same)) for _, same in groupby(path)]).tolist()
    return [
        (first, end, path[first - 1] if first else 0, path[end] if end < len(path) else None)
        for first, end in zip([0, *ends], ends, strict=False)
    ]


class JointSearch:
    """Fills the pool until its best path is proven, or time runs out."""

    def __init__(self, pool: Pool, deadline: Deadline) -> None:
        self.pool, self.deadline, self.proofs = pool, deadline, Proofs(pool)
        self.max_gap = pool.stages[0].case.options.max_gap
        self.lower, self.timed_out, self._has_all = -math.inf, False, False
        self._runs_tried: set[tuple[int, int, int, int | None]] = set()

    def run(self) -> None:
        """Raises NoPlanError if the pool then holds no schedule."""
        pool = self.pool
        if not self._try_all(FEW_PRICES):
            self._propose([(0, len(pool.stages), 0, None)], 1 / (len(pool.problems) + 2))
            tolls = tolls_along(pool, pool.best())
            unseen = self._solve_stages(tolls, self.deadline.share(0.7))
            if self._gap() > 1e-9:
                self._period_by_period(self.deadline.share(0.4))
            tolls, unseen = self._improve_tolls(tolls, unseen)
            if not self._done() and not self._try_all(MANY_PRICES):
                self._exclude(tolls, unseen)
        self.timed_out = self.deadline.nearly_passed
        if pool.best() is None:
            raise self._no_schedule()

    def bound_alone(self, stage: int, before: int) -> float:
        """A bound on the stage as a single plan from a setting."""
        pool, prices = self.pool, leaving(self.pool, before)
        bound = self.proofs.bound(stage, prices)
        if self._has_all:
            near = np.abs(pool.moves - pool.moves[before]) @ pool.toggle_actions
            each = pool.floors[stage] / pool.weights[stage] + pool.moves @ prices
            bound = (each if pool.most_actions is None else each[near <= pool.most_actions]).min()
        return float(bound - prices @ pool.moves[before])

    def _gap(self) -> float:
        if (path := self.pool.best()) is None:
            return 0.0 if self.lower == math.inf else math.inf
        return relative_gap(self.pool.cost_of(path), self.lower, self.pool.bill)

    def _done(self) -> bool:
        if (gap := self._gap()) < math.inf:
            _log.info("schedule proven within %.2f %%", 100 * gap)
        return gap <= self.max_gap or self.deadline.passed

    def _try_all(self, most_prices: int) -> bool:
        pool = self.pool
        most = min(most_prices // len(pool.problems), _MOST_SETTINGS)
        settings = few_settings(pool.problems[0], most) if most else None
        if settings is None or len(settings) > most:
            return False
        if not pool.add(settings, self.deadline.share(0.6)):
            return False
        self._has_all = True
        self._prove(tolls_along(pool, None), np.full(len(pool.stages), math.inf))
        return True

    def _prove(self, tolls: Floats, unseen: Floats) -> Path:
        bound, path = self.pool.bound(tolls, unseen)
        self.lower = max(self.lower, bound)
        return path

    def _propose(self, stretches: list[tuple[int, int, int, int | None]], share: float) -> None:
        """Add the best setting to hold through each stretch."""
        pool, deadline = self.pool, self.deadline.share(share)
        new = [each for each in stretches if each not in self._runs_tried][:_MOST_NEW]
        for k, run in enumerate(new):
            if deadline.passed and k:
                return
            self._runs_tried.add(run)
            problem, prices = for_run(pool, *run)
            rules = within(problem, pool.settings[run[2]], pool.most_actions)
            start = pool.settings[pool.costs[run[0] : run[1]].sum(axis=0).argmin()]
            found, _ = solve(
                pool, problem, prices, deadline.share(1 / (len(new) - k)), rules, [start]
            )
            if not isinstance(found, NoPlanError):
                pool.add([found], self.deadline, always=True)

    def _solve_stages(self, tolls: Floats, deadline: Deadline) -> Floats:
        """Search each stage at its prices, unless its bound is known. Returns the bounds."""
        pool, proofs = self.pool, self.proofs
        prices = -np.diff(tolls, axis=0) / pool.weights[:, None]
        values = pool.costs / pool.weights[:, None] + prices @ pool.moves.T
        found: list[Bools] = []
        gains, shares, waiting = [], np.sqrt(stakes(pool)), set(pool.kinds)
        for t in (order := np.argsort(-shares, kind="stable")):
            problem, known = pool.problems[pool.kinds[t]], values[t].min()
            gap = relative_gap(known, proofs.bound(t, prices[t]), problem.bill)
            close = known < math.inf and gap <= self.max_gap / 4
            if not (close or proofs.has(t, prices[t]) or deadline.passed):
                left = {pool.kinds[k]: shares[k] for k in order if pool.kinds[k] in waiting}
                own = deadline.share(min(shares[t] / (sum(left.values()) or 2 * shares[t]), 1.0))
                rules = within(problem, pool.present, proofs.reach(t))
                starts = [pool.settings[values[t].argmin()], *found[-1:]]
                closed, bound = solve(pool, problem, prices[t], own, rules, starts)
                proofs.add(t, prices[t], bound)
                if not isinstance(closed, NoPlanError):
                    found.append(closed)
                    gains.append(pool.weights[t] * (known - bound))
            waiting.discard(pool.kinds[t])
        self._add_best(found, gains)
        unseen = pool.weights * [proofs.bound(t, each) for t, each in enumerate(prices)]
        self._prove(tolls, unseen)
        return unseen

    def _add_best(self, found: list[Bools], gains: list[float]) -> None:
        ranked = (found[k] for k in np.argsort(gains, kind="stable")[::-1])
        new = list({each.tobytes(): each for each in ranked if each not in self.pool}.values())
        self.pool.add(new[:1], self.deadline, always=True)
        self.pool.add(new[: _MOST_NEW if self.pool.best() else None], self.deadline)

    def _period_by_period(self, deadline: Deadline) -> None:
        """Add what planning with no look ahead would choose."""
        pool, now = self.pool, 0
        for t, kind in enumerate(pool.kinds):
            prices, moves = leaving(pool, now) / pool.weights[t], pool.moves[now]
            staying = pool.costs[t, now] / pool.weights[t] + prices @ moves
            if deadline.passed or staying <= self.proofs.bound_of_others(t, prices, moves):
                continue
            problem, own = pool.problems[kind], deadline.share(min(2 / (len(pool.kinds) - t), 1))
            rules = within(problem, pool.settings[now], pool.most_actions)
            found, _ = solve(pool, problem, prices, own, rules, [pool.settings[now]])
            if not isinstance(found, NoPlanError):
                pool.add([found], self.deadline, always=True)
                now = pool.index(found)

    def _improve_tolls(self, tolls: Floats, unseen: Floats) -> tuple[Floats, Floats]:
        pool, step, gaps, followed = self.pool, 1.0, list[float](), None
        while not self._done() and not _stalls(gaps):
            if path := pool.best():
                self._propose(runs(path), 0.15)
                if self._done():
                    break
            gaps.append(self._gap())
            near = tolls
            if (path := pool.best()) != followed:
                followed, along = path, tolls_along(pool, path)
                near = max(tolls, along, key=lambda each: value_in_pool(pool, each))
            new = better_tolls(pool, near, step, self.deadline.share(0.2))
            if value_in_pool(pool, new) <= value_in_pool(pool, tolls) + 1e-9 * abs(pool.bill):
                break
            bounds = self._solve_stages(new, self.deadline.share(0.8))
            if bounds.sum() > unseen.sum():
                tolls, unseen, step = new, bounds, step * 1.5
            else:
                step *= 0.7
        return tolls, unseen

    def _exclude(self, tolls: Floats, unseen: Floats) -> None:
        """Raise the bound of the unseen settings in the stages where it holds the whole down."""
        pool, gaps = self.pool, list[float]()
        prices = -np.diff(tolls, axis=0) / pool.weights[:, None]
        while not self._done() and not _stalls(gaps[::-2][::-1]):
            gaps.append(self._gap())
            path, known = self._prove(tolls, unseen), list(pool.settings)
            open_stages = [t for t, setting in enumerate(path) if setting == len(known)]
            found, gains, deadline = [], [], self.deadline.share(0.5)
            for k, t in enumerate(open_stages):
                if deadline.passed:
                    break
                problem = pool.problems[pool.kinds[t]]
                rules = [exclusion(problem.grid, each) for each in known]
                rules += within(problem, pool.present, self.proofs.reach(t))
                own = deadline.share(1 / (len(open_stages) - k))
                closed, bound = solve(pool, problem, prices[t], own, rules)
                unseen[t] = max(unseen[t], pool.weights[t] * bound)
                if not isinstance(closed, NoPlanError):
                    found.append(closed)
                    gains.append(-1.0 * k)
            self._add_best(found, gains)
            if self._prove(tolls, unseen) == path and not found:
                return

    def _no_schedule(self) -> NoPlanError:
        pool = self.pool
        for t in np.flatnonzero(np.isinf(pool.costs.min(axis=1)))[:1]:
            problem = pool.problems[pool.kinds[t]]
            rules = within(problem, pool.present, self.proofs.reach(t))
            why, _ = solve(pool, problem, pool.toggle_cost, self.deadline, rules)
            if isinstance(why, NoPlanError):
                why.args = (f"In period {pool.stages[t].periods[0].name!r}: {why}",)
                return why
        if self.lower == math.inf:
            return NoPlanError(
                f"No schedule is admissible: max_actions={pool.most_actions} is too few to get from"
                " each period's settings to the next's. Raise it, or cut the periods shorter."
            )
        error = NoPlanError(
            "No schedule was found in time, but one may still exist. Raise time_limit_s."
        )
        error.timed_out = True
        return error


def _stalls(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and not gaps[-1] < 0.9 * gaps[-1 - _PATIENCE]
