"""The cheapest plan that passes the AC check with its steps, and a bound on all that do."""

import logging
from dataclasses import replace

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge import stepwise
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.judge.proposals import propose
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import Checked, check

# Shares of the time left: for a search that hopes its plan will pass, for a first one that asks
# the engine, and for proposals where that one does not end.
_HOPEFUL, _FIRST_ASKING, _PROPOSALS = 0.7, 0.5, 0.3
_STEP_FLOWS, _STEPS_SHARE = 15, 0.3  # power flows that are kept back, and the most of the time
_FEW_FLOWS, _MOST_STRUCK_FOR_STEPS = 30, 12
_STEPWISE = 0.6  # of the time, where plans are first built up tie by tie
_log = logging.getLogger(__name__)


def solve_and_check(case: Case, deadline: Deadline) -> tuple[SearchResult, Checked]:
    """The plan to hand out with its verdict. If none passes, the one that fails least."""
    case = judged(case)
    judge = SettingJudge(case)
    if case.options.ac != "off":
        case.checker.flow(case.conversion.present)
    flows = _STEP_FLOWS + 2 * len(case.options.check_cases)
    searching = deadline.sparing(flows * case.checker.flow_s, _STEPS_SHARE)
    passing = []
    if stepwise.pays(judge):
        passing = stepwise.propose_stepwise(judge, case.problem, searching.share(_STEPWISE))
    try:
        hopeful = searching.share(_HOPEFUL if case.options.ac == "repair" else 1.0)
        first = case.search(hopeful, starts=passing)
    except NoPlanError as error:
        if error.timed_out or not case.problem.implied:
            raise
        return _least_bad(judge, None, searching)
    if not case.is_judged:
        return first, check(case, first.best)
    found = _best_passing(judge, first, passing, searching, deadline)
    if found is None:
        return _least_bad(judge, first, searching)
    return found, Checked(found.best, judge.ac(found.best.closed))


def _best_passing(
    judge: SettingJudge,
    first: SearchResult,
    passing: list[PricedSetting],
    searching: Deadline,
    deadline: Deadline,
) -> SearchResult | None:
    result: SearchResult | None = first
    if judge(first.best.closed) is not Verdict.PASSES:
        _log.info("the best plan of the relaxation fails the AC check; asking it of the others")
        result = _search_asking(judge, first, passing, searching)
    elif first.stop_reason and first.timed_out:
        result = _search_on(judge, first, [first.best], searching)
    for _ in range(_MOST_STRUCK_FOR_STEPS):
        if result is None or judge.steps_pass(result.best.closed, deadline):
            return result and _with_cost_of_ac(result, first)
        _log.info("no order of the plan's steps passes; looking for another plan")
        result = _search_on(judge, result, passing, searching.share(0.5))
    present = first.present
    if result and present and judge(present.closed) is Verdict.PASSES:
        return _with_cost_of_ac(replace(result, best=present, stop_reason=_NO_ORDER), first)
    return None


_NO_ORDER = "Cheaper plans pass in the end, but no safe order of their steps was found."


def _with_cost_of_ac(result: SearchResult, first: SearchResult) -> SearchResult:
    is_dearer = result.best.objective > first.best.objective
    return replace(result, refused=first.best if is_dearer else None)


def _search_asking(
    judge: SettingJudge, first: SearchResult, passing: list[PricedSetting], deadline: Deadline
) -> SearchResult | None:
    """Lowest cost first proves best, but where very many fail it finds no plan. Proposals do."""
    brief_s = 2 * deadline.elapsed_s + _FEW_FLOWS * judge.case.checker.flow_s
    result = _search_on(
        judge, first, passing, Deadline(min(brief_s, _FIRST_ASKING * deadline.remaining_s))
    )
    if result and not result.timed_out:
        return result
    known = result.best if result else None
    proposed = propose(judge, first.best, known, deadline.share(_PROPOSALS))
    passing += filter(None, (known, proposed))
    return _search_on(judge, result or first, passing, deadline)


def _search_on(
    judge: SettingJudge, known: SearchResult, starts: list[PricedSetting], deadline: Deadline
) -> SearchResult | None:
    """Search again with the judge, and keep the better of the two bounds."""
    case = judge.case
    try:
        found = search(
            case.problem,
            deadline,
            case.conversion.views,
            starts,
            judge=judge,
            bound=known.lower_bound,
        )
    except NoPlanError:
        return None
    return replace(found, present=known.present, iterations=known.iterations)


def _least_bad(
    judge: SettingJudge, first: SearchResult | None, deadline: Deadline
) -> tuple[SearchResult, Checked]:
    """Raises NoPlanError if not even the linear limits admit a plan."""
    case = judge.case
    linear = replace(case.problem, implied=None)
    result = first or case.search(deadline, linear)
    tried = [Checked(result.best, judge.ac(result.best.closed))]
    closest = min(judge.checked, key=lambda each: Checked(result.best, judge.ac(each)).harm)
    if priced := price(case.problem.with_fast_trip(result.best.fast_trip), closest, deadline):
        tried.append(Checked(priced, judge.ac(closest)))
    chosen = min(tried, key=lambda each: (each.harm, each.setting.objective))
    return result, chosen
