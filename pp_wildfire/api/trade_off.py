"""Expected ignitions against the load and customers that are shut off."""

import copy
import heapq
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.analysis.exposure import line_risk
from pp_wildfire.analysis.threshold import threshold_rule
from pp_wildfire.api.switching import optimize_switching
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import read_options
from pp_wildfire.model.validation import checked, whole_number
from pp_wildfire.planning.case import prepare
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.trade_off import TradeOff

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MOST_POINTS = 1000


def _other_costs(plan: SwitchingPlan) -> float:
    return plan.objective - plan.costs.ignition


def trade_off(net: "pandapowerNet", points: int = 10, **options: Any) -> TradeOff:
    """Plans for a range of prices on ignition. The net stays as it is.

    Each plan is the best at its `ignition_cost`, which stands in for the net's own column.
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

    def plan_at(price: float) -> tuple[float, SwitchingPlan]:
        work.line["ignition_cost"] = price * exposure
        return price, optimize_switching(work, **options)

    found = [plan_at(0.0)]
    # At the top price, 1 % of the ignitions outweighs shutting off everything.
    everything = (
        np.abs(case.problem.cut_off_cost).sum() + case.problem.grid.branches.toggle_cost.sum()
    )
    last = plan_at(min(100 * everything / max(found[0][1].expected_ignitions, 1e-9), 1e11))
    gaps: list[tuple[float, int, SwitchingPlan, SwitchingPlan]] = []

    def note_gap(more: SwitchingPlan, fewer: SwitchingPlan) -> None:
        area = (more.expected_ignitions - fewer.expected_ignitions) * (
            _other_costs(fewer) - _other_costs(more)
        )
        if area > 0 and more.expected_ignitions > fewer.expected_ignitions:
            heapq.heappush(gaps, (-area, 2 * len(found) + (more is found[-1][1]), more, fewer))

    if last[1].expected_ignitions < found[0][1].expected_ignitions * (1 - 1e-9):
        found.append(last)
        note_gap(found[0][1], last[1])
    while gaps and len(found) < points:
        # At the price where two neighbors tie, a plan that beats both lies between them.
        *_, more, fewer = heapq.heappop(gaps)
        price, plan = plan_at(
            (_other_costs(fewer) - _other_costs(more))
            / (more.expected_ignitions - fewer.expected_ignitions)
        )
        if (
            fewer.expected_ignitions * (1 + 1e-9)
            < plan.expected_ignitions
            < more.expected_ignitions * (1 - 1e-9)
        ):
            found.append((price, plan))
            note_gap(more, plan)
            note_gap(plan, fewer)
    found.sort(key=lambda pair: -pair[1].expected_ignitions)
    rule = threshold_rule(case)
    return TradeOff(
        pd.DataFrame([_row(*pair, rule) for pair in found]), [plan for _, plan in found], rule
    )


def _row(price: float, plan: SwitchingPlan, rule: pd.DataFrame) -> dict[str, Any]:
    as_safe = rule["shut_off_mw"][
        rule["expected_ignitions"] <= plan.expected_ignitions * (1 + 1e-9) + 1e-15
    ]
    return {
        "ignition_cost": price,
        **{
            name: getattr(plan, name)
            for name in ("expected_ignitions", "shut_off_mw", "customers_shut_off")
        },
        "threshold_mw": as_safe.min() if len(as_safe) else np.nan,
        "actions": len(plan.actions),
        "status": plan.status,
        "gap": plan.gap,
        "ac_ok": plan.ac.ok,
        "steps_ok": plan.ac.steps_ok,
    }
