"""The plan that would be best if it passed the AC check, what stops it, and what that costs."""

from dataclasses import replace

from pp_wildfire.converter.read_back import actions_of
from pp_wildfire.errors import name_some
from pp_wildfire.judge.implied import without_limits
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.record import name_violations
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import check

_SEARCH_S, _ROUGH_GAP = 1.5, 0.01


def blocked_plan(case: Case, plan: PricedSetting, result: SearchResult) -> str:
    """A sentence for the report. Empty if no limit stands in the way of a cheaper plan."""
    if case.problem.implied is None:
        return ""
    problem, options = without_limits(case).problem, case.options
    problem = replace(problem, options=replace(options, max_gap=max(options.max_gap, _ROUGH_GAP)))
    deadline = Deadline(min(_SEARCH_S, options.time_limit_s or _SEARCH_S))
    found = case.search_variant(problem, result.refused or plan, deadline)
    best = found.best if found else result.refused
    least_saving = options.max_gap * max(plan.objective - result.bill, 1.0)
    if best is None or (saving := plan.objective - best.objective) <= least_saving:
        return ""
    if (ac := check(case, best).ac).ok:
        return ""
    actions = actions_of(case.conversion, best.closed)
    names = actions["name"].where(
        actions["name"] != "", actions["table"] + " " + actions["element"].astype(str)
    )
    what = " and ".join(
        f"{verb} {name_some(own, 4)}" for verb, own in names.groupby(actions["action"])
    )
    bad = ac.violations[~ac.violations["tolerated"]]
    worst_first = bad.loc[
        (1 - bad["limit"] / bad["value"]).abs().sort_values(ascending=False).index
    ]
    why = (
        f"it would break {name_violations(worst_first)}"
        if len(bad)
        else "its power flow does not converge"
    )
    return (
        f"The best plan with no regard to limits, to {what or 'leave the switches as they are'},"
        f" fails the AC check: {why}. Relieving that would be worth {saving:,.0f} in each such"
        f" {options.duration_h:g} hours."
    )
