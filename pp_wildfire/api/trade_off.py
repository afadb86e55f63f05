"""Expected ignitions against the load and customers that are shut off."""

import copy
import heapq
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wildfire.analysis.exposure import line_risk
from pp_wildfire.analysis.fast_trip import FIRE_HAS_NO_PRICE
from pp_wildfire.analysis.headline import at_other_damage
from pp_wildfire.analysis.threshold import threshold_rule
from pp_wildfire.api.switching import before_the_rest, wrap
from pp_wildfire.errors import raise_problems
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import read_options
from pp_wildfire.model.validation import checked, whole_number
from pp_wildfire.planning.case import prepare
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.trade_off import TradeOff

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MOST_POINTS = 1000
_TWO_PRICES = (
    "In a trade-off, a plan's objective, gap and reasons are at its point's price on ignition. The"
    " table of faults, ignitions and money is at the net's own price."
)


class _Point(NamedTuple):
    price: float
    plan: SwitchingPlan
    faults: float  # times fire weight

    @property
    def other_costs(self) -> float:
        return self.plan.objective - self.plan.costs.ignition


def trade_off(net: "pandapowerNet", points: int = 10, **options: Any) -> TradeOff:
    """Plans for a range of prices on ignition. The net stays as it is.

    Each plan is the best at its `ignition_cost`, which stands in for the net's own column.
    That price falls on `weighted_faults`, the expected faults times each line's fire weight.
    Each plan's `headline` is at the net's own price, so that the plans can be compared.
    There are fewer than `points` where the curve has fewer corners. `shutoff` defaults to
    "sections", and `time_limit_s` holds for each plan.
    """
    problems: list[str] = []
    checked("points", points, whole_number(2, most=MOST_POINTS), problems)
    raise_problems(problems)
    options = {"shutoff": "sections", "apply": False} | options
    settings, work = read_options(options, "trade_off"), copy.deepcopy(net)
    work.line["ignition_cost"] = exposure = line_risk(net, settings)["exposure"]
    case = prepare(work, settings, Deadline(settings.time_limit_s))
    damage = prepare(net, settings, Deadline(settings.time_limit_s)).problem.line_risk.damage

    unproven: dict[float, float] = {}  # the gap, by price

    def plan_at(price: float) -> _Point:
        work.line["ignition_cost"] = price * exposure
        deadline = Deadline(settings.time_limit_s)
        own = judged(prepare(work, settings, deadline))
        result, chosen = solve_and_check(own, before_the_rest(own, deadline))
        plan = wrap(own, result, chosen, deadline)
        if plan.status != "optimal":
            unproven[price] = plan.gap
        headline = at_other_damage(own, damage, chosen.setting, result.present or own.before)
        said = [_TWO_PRICES, *(w for w in plan._outcome.warnings if w != FIRE_HAS_NO_PRICE)]
        plan._outcome = replace(plan._outcome, headline=headline, warnings=said)
        return _Point(price, plan, headline.after.weighted_faults)

    found = [plan_at(0.0)]
    # At the top price, 1 % of the faults outweighs shutting off everything.
    everything = (
        np.abs(case.problem.cut_off_cost).sum() + case.problem.grid.branches.toggle_cost.sum()
    )
    last = plan_at(min(100 * everything / max(found[0].faults, 1e-9), 1e11))
    gaps: list[tuple[float, int, _Point, _Point]] = []

    def note_gap(more: _Point, fewer: _Point) -> None:
        area = (more.faults - fewer.faults) * (fewer.other_costs - more.other_costs)
        if area > 0 and more.faults > fewer.faults:
            heapq.heappush(gaps, (-area, 2 * len(found) + (more is found[-1]), more, fewer))

    if last.faults < found[0].faults * (1 - 1e-9):
        found.append(last)
        note_gap(found[0], last)
    while gaps and len(found) < points:
        # At the price where two neighbors tie, a plan that beats both lies between them.
        *_, more, fewer = heapq.heappop(gaps)
        point = plan_at((fewer.other_costs - more.other_costs) / (more.faults - fewer.faults))
        if fewer.faults * (1 + 1e-9) < point.faults < more.faults * (1 - 1e-9):
            found.append(point)
            note_gap(more, point)
            note_gap(point, fewer)
    found.sort(key=lambda point: -point.faults)
    rule = threshold_rule(case)
    curve = pd.DataFrame([_row(point, rule) for point in found])
    other_gaps = [gap for price, gap in unproven.items() if all(p.price != price for p in found)]
    return TradeOff(curve, [point.plan for point in found], rule, other_gaps)


def _row(point: _Point, rule: pd.DataFrame) -> dict[str, Any]:
    plan = point.plan
    as_safe = rule["shut_off_mw"][rule["weighted_faults"] <= point.faults * (1 + 1e-9) + 1e-15]
    return {
        "ignition_cost": point.price,
        "weighted_faults": point.faults,
        **{
            name: getattr(plan, name)
            for name in ("expected_ignitions", "shut_off_mw", "customers_shut_off")
        },
        "threshold_mw": as_safe.min() if len(as_safe) else np.nan,
        "actions": len(plan.actions),
        **({"settings": len(plan.settings)} if "cover" in plan.res_line else {}),
        "status": plan.status,
        "gap": plan.gap,
        "ac_ok": plan.ac.ok,
        "steps_ok": plan.ac.steps_ok,
    }
