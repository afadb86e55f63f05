"""How wrong the scale of beta may be before another plan wins.

Every setting's cost is concave in that scale, and so is the optimum. Between two scales the optimum
therefore lies above the chord of their bounds, and the plan's cost lies above its own chord by at
most twice what it does midway. A plan that is best at both ends and does not bulge holds between.
"""

import math
from dataclasses import dataclass

import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.record import typed_table
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case

WIDEST_SCALE = 16.0
_FINEST_STEP, _FINEST_BRACKET = 1.5, 1.1  # ratios of two scales
_COLUMNS = {"direction": object, "holds_to": float, "changes_at": float, "proven": bool}


@dataclass(frozen=True)
class _Probe:
    scale: float
    kept: PricedSetting  # the plan at this scale
    found: SearchResult
    max_gap: float

    @property
    def slack(self) -> float:
        return self.max_gap * max(self.kept.objective - self.found.bill, 1.0)

    @property
    def beaten(self) -> bool:
        return self.found.best.objective < self.kept.objective - self.slack

    @property
    def proven(self) -> bool:
        return self.found.lower_bound >= self.kept.objective - self.slack


def beta_range(
    case: Case, plan: PricedSetting, result: SearchResult, deadline: Deadline
) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it is finished.

    A direction is left out if time runs out, and both if the plan is not the model's best.
    """
    found, first = {}, _Probe(1.0, plan, result, case.options.max_gap)
    if not first.beaten and case.problem.grid.branches.beta_per_mw.any():
        found["down"] = _follow(case, first, 1 / WIDEST_SCALE, deadline.share(0.5))
        found["up"] = _follow(case, first, WIDEST_SCALE, deadline)
    rows = [(direction, *row) for direction, (*row, _) in found.items()]
    table = typed_table(rows, _COLUMNS)
    table = table[(table["holds_to"] != 1) | table["changes_at"].notna()].reset_index(drop=True)
    return table, all(finished for *_, finished in found.values())


def _probe(case: Case, plan: PricedSetting, scale: float, deadline: Deadline) -> _Probe | None:
    if deadline.passed:
        return None
    problem = case.problem.with_beta(scale)
    kept = price(problem.with_fast_trip(plan.fast_trip), plan.closed, deadline.share(0.1))
    found = case.search_variant(problem, plan, deadline.share(1.0 if case.cheap else 0.35))
    return _Probe(scale, kept, found, case.options.max_gap) if kept and found else None


def _ratio(one: float, other: float) -> float:
    return max(one / other, other / one)


def _follow(
    case: Case, held: _Probe, widest: float, deadline: Deadline
) -> tuple[float, float, bool, bool]:
    """The scale to which the plan holds, and the nearest at which it lost.

    Then whether that is proven, and whether each solve came to its end.
    """
    plan, proven, changes = held.kept, held.proven, math.nan
    ahead: list[_Probe] = []  # not beaten, but the way to them is still open; nearest last
    scale, solved = widest, True
    while probe := _probe(case, plan, scale, deadline):
        if not (solved := solved and (probe.beaten or probe.proven)) and case.cheap:
            break
        if probe.beaten:
            changes, ahead = scale, []
        else:
            ahead.append(probe)
        while ahead:
            far, midway = ahead[-1], (held.scale + ahead[-1].scale) / 2
            problem = case.problem.with_beta(midway).with_fast_trip(plan.fast_trip)
            middle = price(problem, plan.closed, deadline.share(0.1))
            bulge = 2 * middle.objective - held.kept.floor - far.kept.floor if middle else math.inf
            straight = bulge <= min(held.slack, far.slack)
            if not straight and _ratio(held.scale, far.scale) > _FINEST_STEP:
                break
            held, proven = ahead.pop(), proven and far.proven and straight
        if not ahead and not _ratio(held.scale, changes) > _FINEST_BRACKET:
            break
        scale = math.sqrt(held.scale * (ahead[-1].scale if ahead else changes))
    return held.scale, changes, proven, solved and probe is not None
