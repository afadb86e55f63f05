"""The search for the best schedule that passes, and its bound, as a list of stages."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby, product

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import few_settings
from pp_wildfire.algorithm.schedule.horizon import Horizon, ScheduleJudge
from pp_wildfire.algorithm.schedule.multipliers import (
    along,
    improved,
    shares_of_gain,
    value_in_pool,
)
from pp_wildfire.algorithm.schedule.paths import Path
from pp_wildfire.algorithm.schedule.pool import Pool
from pp_wildfire.algorithm.schedule.single import (
    GAP_SHARE,
    Answer,
    Proofs,
    for_run,
    leaving,
    solve,
    with_stores_for,
    within,
)
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.result import Setting, relative_gap

# Settings that are listed outright: at the start, and if nothing else closes the gap.
FEW_SETTINGS, MANY_SETTINGS = 150, 1_500
_MOST_RUNS = 16  # stretches for which one round proposes a setting
_PATIENCE = 4  # rounds in which a method must take a tenth off the gap
# Shares of the time that is left.
_FIRST_PLAN, _FIRST_ROUND, _ROUND, _PROPOSING, _JUDGING, _STEP = 0.1, 0.5, 0.6, 0.15, 0.9, 0.1
_ROUND_WITH_JUDGE = 0.25  # its searches seldom end, and good plans come from many rounds
_MOST_FOR_JUDGING, _SPARE = 0.6, 0.1  # of all the time
_WITHOUT_JUDGE, _WIDE_GAP = 0.4, 0.02  # a share of the time, and the gap that is worth it
_ROUGH_GAP, _FEW_MOVES = 0.02, 60
# Of the room that the multipliers leave in max_gap, and of max_gap. New settings take some room.
_SAFE, _CLOSEST = 0.4, 0.15
_log = logging.getLogger(__name__)
Run = tuple[int, int, int, int | None]  # its first stage, its end, and the settings around it


def runs(path: Path) -> list[Run]:
    """Each stretch of one setting."""
    ends = np.cumsum([len(list(same)) for _, same in groupby(path)]).tolist()
    return [
        (first, end, path[first - 1] if first else 0, path[end] if end < len(path) else None)
        for first, end in zip([0, *ends], ends, strict=False)
    ]


class ScheduleSearch:
    """Fills the pool until its best path is proven, or time runs out."""

    def __init__(self, horizon: Horizon, judge: ScheduleJudge | None, deadline: Deadline) -> None:
        self.pool, self._end = Pool(horizon, judge), deadline
        self.proofs, self.max_gap = Proofs(self.pool), horizon.problems[0].options.max_gap
        least = [horizon.problems[kind].least_cost for kind in horizon.kinds]
        self.lower, self.timed_out = float(horizon.weights @ least), False
        self.path: Path | None = None  # the best that has passed the judge
        self.hoped: Path | None = None  # the best that has not failed it
        self.first_hoped: Path | None = None  # the best before any failed
        self.least_hoped = self._reported_gap = math.inf
        self._most_judging_s = _MOST_FOR_JUDGING * deadline.remaining_s
        self._runs_tried: set[Run] = set()
        self._solved: set[tuple[int, bytes, bool]] = set()
        self._multipliers = along(self.pool, None)
        self._unseen, self._round_s = np.full(len(horizon), -math.inf), 0.0

    @property
    def deadline(self) -> Deadline:
        """When the search must end, for the judge to see its best path."""
        waits = self.hoped is not None and self.hoped != self.path
        judging_s = self.pool.judging_s(self.hoped) if self.hoped and waits else 0.0
        kept_s = np.clip(judging_s - self._end.free_s, 0.0, self._most_judging_s)
        return Deadline(self._end.remaining_s - kept_s)

    def run(self, normal: Setting, proposals: list[Setting]) -> None:
        """Raises NoPlanError if the pool then holds no schedule, not even one that fails."""
        self.pool.add([normal, *proposals])
        if proposals:  # where they are needed, steps take long, and might not be checked at the end
            self._judge(self._end)
        stages: list[Callable[[], bool]] = [
            lambda: self._try_all(FEW_SETTINGS),
            self._hold_one_setting,
            self._first_round,
            self._improve_multipliers,
            lambda: self._try_all(MANY_SETTINGS),
            self._look_outside_the_pool,
        ]
        self._run_and_judge(stages)
        if self.timed_out and self._end.remaining_s > _SPARE * self._end.elapsed_s:
            self._run_and_judge(stages[3:])  # the judge did not need all that was kept for it
        if self.path is None and self.first_hoped is None:
            raise self._no_schedule()

    def _run_and_judge(self, stages: list[Callable[[], bool]]) -> None:
        for stage in stages:
            if stage() or self._is_done():
                break
        ran_out = self.deadline.nearly_passed
        self._judge(self._end.with_grace(self.pool.horizon.problems[0].options.time_limit_s))
        self.timed_out = ran_out and self.gap_of(self.path) > self.max_gap

    def gap_of(self, path: Path | None) -> float:
        if path is None or self.pool.cost_of(path) == math.inf:
            return 0.0 if self.lower == math.inf else math.inf
        return relative_gap(self.pool.cost_of(path), self.lower, self.pool.bill)

    def bound_alone(self, stage: int, before: int) -> float:
        """A bound on the stage as a single plan from a setting."""
        prices = leaving(self.pool, before) * ~self.pool.levers.is_return
        return float(self.proofs.bound(stage, prices) - prices @ self.pool.moves[before])

    def _hope(self) -> Path | None:
        pool = self.pool
        if (path := pool.best(self._end)) is not None and not pool.horizon.hold:
            pool.add_carried(path)
            path = pool.best(self._end) or path
        self.hoped = path
        if path:
            self.first_hoped = (pool.failing_kinds and self.first_hoped) or path
            self.least_hoped = min(self.least_hoped, pool.cost_of(path))
        return path

    def _judge(self, deadline: Deadline) -> None:
        """Have the pool's best path checked, and the next best for as long as they fail."""
        pool = self.pool
        if self._hope() == self.path or (self.path and deadline.passed):
            return
        found = pool.best(deadline, states=True, steps=True)
        present = (0,) * len(pool.kinds)
        if found is None and self.path is None and pool.is_usable(present, self._end):
            found = present
        self.path = min(filter(None, (found, self.path)), key=pool.cost_of, default=None)
        self._hope()

    def _is_done(self) -> bool:
        if self.gap_of(self._hope()) <= self.max_gap:
            self._judge(self._end.share(_JUDGING))
        if (gap := self.gap_of(self.path)) < self._reported_gap - 1e-4:
            self._reported_gap = gap
            _log.info("schedule proven within %.2f %%", 100 * gap)
        return gap <= self.max_gap or self.deadline.passed

    def _try_all(self, most: int) -> bool:
        pool, problem = self.pool, self.pool.horizon.problems[0]
        count = len(problem.grid.fast_trips)
        settings = few_settings(problem, most // 2**count) if 2**count <= most else None
        if settings is None:
            return False
        states = [np.array(each, dtype=bool) for each in product((False, True), repeat=count)]
        listing = self.deadline.share(_ROUND)
        for closed, on in product(settings, states):
            if listing.passed:
                return False
            pool.add([Setting(closed, on)])
        self._judge(self._end)
        self.lower = max(self.lower, pool.bound(along(pool, None), None, self.deadline)[0])
        return True

    def _hold_one_setting(self) -> bool:
        self._propose([(0, len(self.pool.kinds), 0, None)], self.deadline.share(_FIRST_PLAN))
        return False

    def _first_round(self) -> bool:
        self._multipliers = along(self.pool, self._hope())
        self._unseen = self._solve_stages(self._multipliers, self.deadline.share(_FIRST_ROUND))
        return False

    def _propose(self, stretches: list[Run], deadline: Deadline) -> None:
        """Add the best setting to hold through each stretch."""
        pool, horizon = self.pool, self.pool.horizon
        new = [each for each in stretches if each not in self._runs_tried][:_MOST_RUNS]
        for k, run in enumerate(new):
            if deadline.passed and k:
                return
            self._runs_tried.add(run)
            first, end, before, _ = run
            problem, prices = for_run(pool, *run)
            peak = max(
                range(first, end), key=lambda t: horizon.problems[pool.kinds[t]].demand_mw.sum()
            )
            asks = not pool.failing_kinds.isdisjoint(pool.kinds[first:end])
            found, _ = solve(
                pool,
                problem,
                prices,
                deadline.share(1 / (len(new) - k)),
                rules=within(problem, pool.settings[before].closed, horizon.max_actions),
                starts=[pool.settings[pool.costs[first:end].sum(axis=0).argmin()]],
                judged_as=peak if asks else None,
            )
            pool.add([] if isinstance(found, NoPlanError) else [found])

    def _solve(
        self,
        stage: int,
        prices: Floats,
        deadline: Deadline,
        *,
        unseen: bool = False,
        max_gap: float | None = None,
    ) -> Answer:
        pool, kind = self.pool, self.pool.kinds[stage]
        shortest_h = min(
            h for h, k in zip(pool.horizon.hours, pool.kinds, strict=True) if k == kind
        )
        problem = with_stores_for(pool.horizon.problems[kind], shortest_h)
        return solve(
            pool,
            problem,
            prices,
            deadline,
            rules=within(problem, pool.levers.present.closed, self.proofs.reach(stage)),
            starts=[] if unseen else [pool.settings[self._values(stage, prices).argmin()]],
            judged_as=stage if kind in pool.failing_kinds else None,
            unseen=unseen,
            max_gap=max_gap,
        )

    def _values(self, stage: int, prices: Floats) -> Floats:
        """By setting: its cost at these prices, not weighted."""
        pool = self.pool
        own = pool.costs[stage] + pool.drawn_mwh[stage] @ pool.price_per_mwh
        return own / pool.weights[stage] + pool.moves @ prices

    def _value_of(self, multipliers: Floats) -> float:
        return value_in_pool(self.pool, multipliers, self.deadline.share(_STEP))

    def _stage_gap(self, multipliers: Floats) -> float:
        """How closely to prove each stage: roughly, until the multipliers could prove the whole."""
        pool, least = self.pool, GAP_SHARE * self.max_gap
        if self.hoped is None or not self._solved:
            return least
        left = relative_gap(pool.cost_of(self.hoped), self._value_of(multipliers), pool.bill)
        if left < self.max_gap:
            return max(_SAFE * (self.max_gap - left), _CLOSEST * self.max_gap)
        return max(min(left / 2, _ROUGH_GAP), least)

    def _solve_stages(self, multipliers: Floats, deadline: Deadline) -> Floats:
        """Search each stage at its prices, unless its bound is known. Returns the bounds."""
        pool, proofs, most_gap = self.pool, self.proofs, self._stage_gap(multipliers)
        prices = -np.diff(multipliers, axis=0) / pool.weights[:, None]
        shares = np.sqrt(shares_of_gain(pool))
        waiting = np.argsort(-shares, kind="stable").tolist()
        # The kernels free the interpreter, so two stages run at once. The judge takes one caller.
        is_large = len(pool.levers) > _FEW_MOVES
        at_once = 2 if is_large and not pool.failing_kinds else 1

        def key(t: int) -> tuple[int, bytes, bool]:
            own = np.append(prices[t].round(6), [*pool.price_per_mwh, most_gap])
            return pool.kinds[t], own.tobytes(), pool.kinds[t] in pool.failing_kinds

        def is_known(t: int) -> bool:
            cost, bill = self._values(t, prices[t]).min(), pool.horizon.problems[pool.kinds[t]].bill
            close = (
                cost < math.inf and relative_gap(cost, proofs.bound(t, prices[t]), bill) <= most_gap
            )
            return close or key(t) in self._solved

        clock = Deadline()
        with ThreadPoolExecutor(at_once) as threads:
            while waiting and not deadline.passed:
                # Most stages need far less than their share, so each may take some of the others'.
                share = 3 * shares[waiting[:at_once]].sum() / shares[waiting].sum()
                own = deadline.share(min(share, 0.6) if len(waiting) > at_once else 1.0)
                batch = [t for t in waiting[:at_once] if not is_known(t)]
                del waiting[:at_once]
                solve_one = partial(self._solve, deadline=own, max_gap=most_gap)
                answers = list(
                    (threads.map if len(batch) > 1 else map)(solve_one, batch, prices[batch])
                )
                for t, (found, bound) in zip(batch, answers, strict=True):
                    self._solved |= set() if own.passed else {key(t)}
                    proofs.add(t, prices[t], bound)
                    pool.add([] if isinstance(found, NoPlanError) else [found])
        self._round_s = clock.elapsed_s
        unseen = pool.weights * [proofs.bound(t, each) for t, each in enumerate(prices)]
        # These bounds hold for the pool's settings too.
        stores = pool.price_per_mwh @ pool.stored_mwh
        self.lower = max(self.lower, float(unseen.sum() + pool.levers.back_fixed - stores))
        self._value_of(multipliers)  # prices the cheapest, for the next step of the multipliers
        return unseen

    def _improve_multipliers(self) -> bool:
        pool, step, gaps, followed = self.pool, 1.0, list[float](), None
        has_asked, unasked = False, self.deadline.share(_WITHOUT_JUDGE)
        while not self._is_done():
            # Rounds with the judge are far slower, so a wide gap is first narrowed without it. A
            # close bound on what fails is of no use, but where rounds are quick, none is lost.
            is_slow = self.hoped and self._end.elapsed_s > pool.judging_s(self.hoped)
            may_ask, stalls = is_slow and not has_asked, _stalls(gaps)
            if stalls and not may_ask:
                break
            if may_ask and (stalls or self.gap_of(self.hoped) < _WIDE_GAP or unasked.passed):
                has_asked, gaps = True, []
                pool.best(self.deadline.share(_ROUND), states=True)
                self._hope()
            if pool.failing_kinds:  # steps may fail too, and proposals should start from what holds
                self._judge(self._end.share(_ROUND))
            if path := self.hoped:
                self._propose(runs(path), self.deadline.share(_PROPOSING))
                if self._is_done():
                    break
            gaps.append(self.gap_of(self.hoped))
            near = self._multipliers
            if self.hoped != followed:
                followed = self.hoped
                near = max(near, along(pool, followed), key=self._value_of)
            new = improved(pool, near, step, self.deadline.share(_STEP))
            # A round that is cut short proves little, so the last one gets all the time.
            share = _ROUND if self._round_s < _ROUND / 1.2 * self.deadline.remaining_s else 1.0
            share = _ROUND_WITH_JUDGE if pool.failing_kinds else share
            bounds = self._solve_stages(new, self.deadline.share(share))
            if bounds.sum() > self._unseen.sum():
                self._multipliers, self._unseen, step = new, bounds, step * 1.5
            else:
                step *= 0.7
        return False

    def _look_outside_the_pool(self) -> bool:
        """The multipliers can leave a gap. Then bound only the settings that the pool lacks."""
        pool, gaps = self.pool, list[float]()
        prices = -np.diff(self._multipliers, axis=0) / pool.weights[:, None]
        stores = pool.price_per_mwh.copy()
        unseen = pool.weights * [self.proofs.bound(t, each) for t, each in enumerate(prices)]
        while not self._is_done() and not _stalls(gaps[::-4][::-1]):
            gaps.append(self.gap_of(self.hoped))
            pool.price_per_mwh, outside = stores.copy(), len(pool.settings)
            bound, path = pool.bound(self._multipliers, unseen, self.deadline.share(_ROUND))
            self.lower = max(self.lower, bound)
            stages = [t for t, setting in enumerate(path or ()) if setting == outside]
            if not stages:
                break
            deadline = self.deadline.share(_ROUND)
            for k, t in enumerate(stages):
                if not deadline.passed:
                    own = deadline.share(min(3 / (len(stages) - k), 1.0))
                    found, least = self._solve(t, prices[t], own, unseen=True)
                    unseen[t] = max(unseen[t], pool.weights[t] * least)
                    pool.add([] if isinstance(found, NoPlanError) else [found])
        return False

    def _no_schedule(self) -> NoPlanError:
        pool, horizon = self.pool, self.pool.horizon
        for t in np.flatnonzero(np.isinf(pool.costs.min(axis=1)))[:1]:
            why, _ = self._solve(t, pool.levers.cost, self.deadline)
            if isinstance(why, NoPlanError):
                why.args = (f"In period {horizon.names[t]!r}: {why}",)
                return why
        if self.lower == math.inf and horizon.hold:
            return NoPlanError(
                "No one setting is admissible in every period. Drop hold, or relax the limits."
            )
        if self.lower == math.inf:
            return NoPlanError(
                f"No schedule is admissible: max_actions={horizon.max_actions} is too few to get"
                " from each period's settings to the next's. Raise it, or cut the periods shorter."
                if horizon.max_actions is not None
                else "No schedule is admissible: the stored energy does not last. Allow a shutoff."
            )
        error = NoPlanError(
            "No schedule was found in time, but one may still exist. Raise time_limit_s."
        )
        error.timed_out = True
        return error


def _stalls(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and not gaps[-1] < 0.9 * gaps[-1 - _PATIENCE]
