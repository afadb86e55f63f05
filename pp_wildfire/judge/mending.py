"""Mending cheap settings that fail in AC, by moves that relieve the limits which they break.

The linear flow says how much a move relieves. It knows no controls, so this proves nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, describe, price
from pp_wildfire.algorithm.neighbors import AT_ONCE, neighbors
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats, Ints, pick
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import without_dark_moves
from pp_wildfire.model.result import PricedSetting, Setting

_HOPELESS = 0.08  # an excess that is taken to cost all that the cheapest failure would save
_LEAST_EXCESS, _LEAST_RELIEF = 1e-3, 0.15  # the second is a share of the excess
_RETREAT = 0.25  # of the deepest fall in voltage, where the controls found no rest
_WORTHWHILE = 0.1  # of max_gap: a smaller saving is not looked for


class _Excesses(NamedTuple):
    """By limit that a setting breaks."""

    node: Ints
    branch: Ints  # that is overloaded, or -1
    sign: Floats  # 1 if a higher voltage would help, else -1
    share: Floats  # by which the limit is passed

    def after(self, failed: PricedSetting, moved: PricedSetting) -> float:
        """The largest that a move leaves. A higher voltage lowers a current too."""

        def mva(setting: PricedSetting) -> Floats:
            return pick(np.hypot(setting.p_mw, setting.q_mvar), self.branch, 1.0) + 1e-9

        rise = self.sign * (moved.vm_pu - failed.vm_pu)[self.node]
        relief = np.nan_to_num(rise, nan=np.inf) + 1 - mva(moved) / mva(failed)
        return float((self.share - relief).max(initial=0.0))


class _Candidate(NamedTuple):
    cost: float
    excess: float  # as judged, or else as foreseen
    setting: Setting
    judged: _Excesses | None = None


def _excesses(judge: SettingJudge, failed: PricedSetting, best: PricedSetting) -> _Excesses:
    conversion, ac = judge.case.conversion, judge.ac(failed.closed)
    rows = []
    if not ac.converged:
        fall = np.nan_to_num(best.vm_pu - failed.vm_pu)
        rows.append((fall.argmax(), -1, 1.0, _RETREAT * fall.max()))
    # What was overloaded before may be a little more so. The tolerated ones show by how much.
    spared = ac.violations.query("tolerated and quantity == 'loading_percent'")
    slack = np.max((spared["value"] / spared["before"] - 1).to_numpy(), initial=0.0)
    for row in judge.breaches(ac).query("allowed != 0").itertuples():
        share = row.value / row.allowed - 1
        if row.existed_before and row.quantity == "loading_percent":
            share = max(share - slack, _LEAST_EXCESS)
        if row.table == "bus":
            node = conversion.node_of_bus[conversion.net.bus.index.get_loc(row.element)]
            rows += [(node, -1, -np.sign(share), abs(share))] if node >= 0 else []
        for b in judge.branches_of.get((row.table, row.element), ()):
            rows.append((conversion.grid.branches.to_node[b], b, 1.0, share))
    node, branch, sign, shares = np.reshape(rows, (-1, 4)).T
    return _Excesses(node.astype(int), branch.astype(int), sign, shares)


def _described(problem: Problem, closed: Bools) -> PricedSetting | None:
    return describe(problem, closed) if admissible_topology(problem, closed) else None


class _Mender:
    def __init__(self, judge: SettingJudge, problem: Problem, best: PricedSetting) -> None:
        self.judge, self.problem, self.best = judge, problem, best
        self.waiting: list[_Candidate] = []
        self._seen: set[bytes] = set()
        self._alike: set[tuple[int, float]] = set()

    def note(self, failures: list[Setting]) -> None:
        found = (_described(self.problem.with_fast_trip(f.fast_trip), f.closed) for f in failures)
        for failed in sorted(filter(None, found), key=lambda each: each.objective):
            self._seen.add(failed.closed.tobytes())
            if failed.objective >= self.best.objective:
                return
            excesses = _excesses(self.judge, failed, self.best)
            if not len(excesses.share):
                continue
            worst = excesses.share.argmax()
            node, excess = excesses.node[worst], round(excesses.share[worst], 3)
            # Most failures differ from a cheaper one only far from where they fail.
            if (node, excess) not in self._alike:
                self._alike.add((node, excess))
                self.waiting.append(_Candidate(failed.objective, excess, failed, excesses))

    def rank(self) -> None:
        """Cheapest first, at a price on the excess."""
        upper, problem = self.best.objective, self.problem
        cutoff = upper - _WORTHWHILE * problem.options.max_gap * (upper - problem.bill)
        self.waiting = [each for each in self.waiting if each.cost < cutoff]
        rate = (upper - min((each.cost for each in self.waiting), default=0.0)) / _HOPELESS
        self.waiting.sort(key=lambda each: each.cost + rate * each.excess)

    def relieving(self, failure: _Candidate, deadline: Deadline) -> Iterator[_Candidate]:
        failed, problem = failure.setting, self.problem.with_fast_trip(failure.setting.fast_trip)
        assert isinstance(failed, PricedSetting) and failure.judged
        for closed in neighbors(problem, failed):
            if deadline.passed or not (moved := _described(problem, closed)):
                continue
            if (left := failure.judged.after(failed, moved)) < (1 - _LEAST_RELIEF) * failure.excess:
                if ((tidy := without_dark_moves(problem, closed, moved.supplied)) != closed).any():
                    moved = _described(problem, tidy) or moved
                if (key := moved.closed.tobytes()) not in self._seen:
                    self._seen.add(key)
                    yield _Candidate(moved.objective, left, Setting(moved.closed, moved.fast_trip))

    def try_next(self, deadline: Deadline) -> None:
        due = [k for k, each in enumerate(self.waiting) if not each.judged][:AT_ONCE]
        settings = [self.waiting.pop(k).setting for k in reversed(due)]
        self.judge.foresee([each.closed for each in settings])
        for each in settings:
            if self.judge(each.closed) is not Verdict.PASSES:
                self.note([each])
            elif priced := price(
                self.problem.with_fast_trip(each.fast_trip), each.closed, deadline
            ):
                self.best = min(self.best, priced, key=lambda each: each.objective)


def mend(
    judge: SettingJudge, problem: Problem, best: PricedSetting, deadline: Deadline, patience: int
) -> list[PricedSetting]:
    """Ever cheaper settings that pass, from the judge's failures that cost less than `best`.

    It ends once so many steps have found none. The problem may differ from the judge's in risk.
    """
    mender, found, idle = _Mender(judge, problem, best), [best], 0
    mender.note([Setting(each, best.fast_trip) for each in judge.checked if not judge.ac(each).ok])
    mender.rank()
    while mender.waiting and idle < patience and not deadline.passed:
        if mender.waiting[0].judged:
            mender.waiting += list(mender.relieving(mender.waiting.pop(0), deadline))
        else:
            mender.try_next(deadline)
        idle += 1
        if mender.best is not found[-1]:
            found, idle = [*found, mender.best], 0
        mender.rank()
    return found[1:]
