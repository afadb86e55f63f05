"""The AC check of a schedule's states and steps, and the way around those that fail."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.schedule.joint import runs
from pp_wildfire.algorithm.schedule.pool import Path, Pool
from pp_wildfire.algorithm.schedule.single import for_run, priced, within
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.operations.steps import sheet_to
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import check

_MOST_ROUNDS, _MOST_SEARCHES = 200, 8
NORMAL = -1  # in place of a setting: where the way back ends


class Steps(NamedTuple):
    table: pd.DataFrame
    unsafe: str  # the first step that breaks a limit
    interrupts: bool  # whether load is off between two of the steps


class Checks:
    """What is known of the pool's settings in AC. Stages of equal load share it."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._demand_mw = np.array([pool.problems[kind].demand_mw.sum() for kind in pool.kinds])
        self._passes: dict[tuple[int, int], bool] = {}  # by load and setting
        self._steps: dict[
            tuple[int, int, int], Steps
        ] = {}  # by load, and settings before and after

    def case(self, stage: int, start: int) -> Case:
        case = self.pool.stages[stage].case
        return case.switched_to(case.conversion.state(self.pool.settings[start]))

    def passes(self, stage: int, setting: int) -> bool:
        own = self.pool.stages[stage]
        if (key := (own.load, setting)) not in self._passes:
            flows = describe(own.case.problem, self.pool.settings[setting])
            assert flows is not None
            self._passes[key] = check(own.case, flows).ac.ok is not False
        return self._passes[key]

    def steps(self, stage: int, before: int, after: int) -> Steps:
        own = self.pool.stages[stage]
        if (key := (own.load, before, after)) not in self._steps:
            goal = own.case.conversion.state(self.pool.settings[after])
            sheet = sheet_to(self.case(stage, before), own.case.normal if after == NORMAL else goal)
            unsafe = next(iter(sheet.unsafe), "")
            self._steps[key] = Steps(sheet.table(), unsafe, bool(sheet.interrupting))
        return self._steps[key]

    def _failures(self, path: Path) -> tuple[int, int]:
        """How many stages fail and, if none does, how many changes of setting."""
        if failing := sum(not self.passes(*pair) for pair in enumerate(path)):
            return failing, 0
        changes = [(first, before, path[first]) for first, _, before, _ in runs(path)]
        changes.append((len(path) - 1, path[-1], NORMAL))
        return 0, sum(bool(self.steps(*each).unsafe) for each in changes if each[1] != each[2])

    def _best_without(self, failing: Iterable[tuple[int, int]]) -> Path | None:
        loads, last = [stage.load for stage in self.pool.stages], len(self.pool.stages) - 1
        unsafe: dict[int, list[tuple[int, int]]] = {}
        for (load, before, after), steps in self._steps.items():
            for t in ([last] if after == NORMAL else range(last + 1)) if steps.unsafe else ():
                if loads[t] == load:
                    unsafe.setdefault(t + (after == NORMAL), []).append((before, after))
        return self.pool.best(failing, unsafe)

    def _known(self, passes: bool) -> list[tuple[int, int]]:
        """The (stage, setting) pairs with this verdict."""
        of_load: dict[int, list[int]] = {}
        for (load, setting), verdict in self._passes.items():
            if verdict == passes:
                of_load.setdefault(load, []).append(setting)
        return [(t, i) for t, own in enumerate(self.pool.stages) for i in of_load.get(own.load, ())]

    def _suspects(self, first: int, end: int, setting: int) -> list[int]:
        """The stages in which a setting seems to fail, by bisection from the highest demand."""
        order = sorted(range(first, end), key=lambda t: -self._demand_mw[t])
        if self.passes(order[0], setting):
            return []
        return order[: bisect_left(order, True, 1, key=lambda t: self.passes(t, setting))]

    def _cautious(self) -> Path | None:
        """The best path of settings that have passed under as much demand, or more."""
        passed_mw = np.full(len(self.pool.settings), -np.inf)
        for t, setting in self._known(True):
            passed_mw[setting] = max(passed_mw[setting], self._demand_mw[t])
        passed_mw[0] = np.inf
        untried = zip(*np.nonzero(self._demand_mw[:, None] > passed_mw), strict=True)
        return self._best_without({*untried, *self._known(False)})

    def repaired(self, path: Path, deadline: Deadline) -> Path:
        """The cheapest path found that passes or, if none does, the one that fails least.

        A path is checked in full only once each of its settings passes under its highest demand.
        """
        pool, first, whole = self.pool, path, (0, len(path), 0, None)
        tried, suspects, searched = dict[Path, tuple[int, int]](), set[Any](), set[Any]()
        for _ in range(_MOST_ROUNDS):
            found = {run: self._suspects(*run[:2], path[run[0]]) for run in runs(path)}
            if not any(found.values()):
                tried[path] = self._failures(path)
                if not any(tried[path]):
                    return path
                found = {
                    r: [t for t in range(*r[:2]) if not self.passes(t, path[t])] for r in found
                }
            suspects |= {(t, path[t]) for some in found.values() for t in some}
            if any(found.values()):  # one setting to hold throughout is the fallback
                found = {whole: list(range(len(path)))} | found
            for run, some in found.items():
                if some and run not in searched and len(searched) < _MOST_SEARCHES:
                    searched.add(run)
                    self._search_around(run, some, deadline.share(0.3))
            last, path = path, self._best_without({*suspects, *self._known(False)}) or path
            if deadline.passed or path == last or path in tried:
                break
        for each in (self._cautious(), (0,) * len(path), path, first):
            if each and pool.cost_of(each) < np.inf:
                tried[each] = self._failures(each)
                if not any(tried[each]):
                    break
        return min(tried, key=lambda each: (tried[each], pool.cost_of(each)))

    def _search_around(
        self, run: tuple[int, int, int, int | None], failing: list[int], deadline: Deadline
    ) -> None:
        """Add a setting for the run that passes where the demand is highest."""
        pool, worst = self.pool, max(failing, key=self._demand_mw.__getitem__)
        case, (mean, prices) = self.case(worst, run[2]), for_run(pool, *run)
        own = pool.problems[pool.kinds[worst]].grid
        risk = replace(mean.grid.branches, rating_mva=own.branches.rating_mva)
        problem = priced(pool, replace(mean, grid=replace(own, branches=risk)), prices)
        rules = within(problem, pool.settings[run[2]], pool.most_actions)
        with suppress(NoPlanError):
            found = solve_and_check(
                replace(case, problem=replace(problem, extra_rules=rules)), deadline
            )
            closed, ac = found[1].setting.closed, found[1].ac
            pool.add([closed], deadline, always=True)
            if (pool.settings[setting := pool.index(closed)] == closed).all():
                self._passes[pool.stages[worst].load, setting] = bool(ac.ok)
