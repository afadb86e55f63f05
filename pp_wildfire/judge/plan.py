"""The cheapest plan that passes the AC check with its steps, and a bound on all that do."""

import logging
import math
from dataclasses import replace

from pp_wildfire.algorithm.evaluate.pricing import describe, price
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.split import split
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge import stepwise
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import JudgeNearLimits, SettingJudge
from pp_wildfire.judge.mending import mend
from pp_wildfire.judge.proposals import propose
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.result import PricedSetting, SearchResult, relative_gap
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import Checked, check, harm

# Shares of the time left: for a search that hopes its plan will pass, for a first one that asks
# the engine, and for proposals where that one does not end.
_HOPEFUL, _FIRST_ASKING, _PROPOSALS, _PROPOSALS_FOR_A_FIRST = 0.7, 0.5, 0.3, 0.9
_STEP_FLOWS, _STEPS_SHARE = 15, 0.3  # power flows that are kept back, and the most of the time
_FEW_FLOWS, _FLOWS_PER_ACTION, _MOST_STRUCK_FOR_STEPS = 30, 2, 12
_LAST_FLOWS = 8  # that may be under way when time runs out
_SPARE = 0.25  # of the time spent: with less left, a new search would get nowhere
_MENDING, _PATIENCE = 0.6, 60  # of the time left, and steps in which it must find a cheaper plan
_STEPWISE = 0.6  # of the time, where plans are first built up tie by tie
_NO_ORDER = "Cheaper plans pass in the end, but no safe order of their steps was found."
_log = logging.getLogger(__name__)


def solve_and_check(case: Case, deadline: Deadline) -> tuple[SearchResult, Checked]:
    """The plan to hand out with its verdict. If none passes, the one that fails least."""
    case = judged(case)
    judge = SettingJudge(case)
    if case.options.ac != "off":
        case.checker.flow(case.conversion.present)
    flows = _STEP_FLOWS // judge.speed_up + 2 * len(case.options.check_cases)
    free_s = deadline.free_s if case.is_judged else 0.0
    searching = deadline.sparing(max(flows * case.checker.flow_s - free_s, 0.0), _STEPS_SHARE)
    if not case.is_judged:
        result = case.search(searching, reports=True)
        return result, check(case, result.best)
    first, problem, views = None, case.problem, case.conversion.views
    built: list[PricedSetting] = []
    if stepwise.pays(judge):
        built = stepwise.propose_stepwise(judge, problem, searching.share(_STEPWISE))
    building_s = deadline.elapsed_s if built else 0.0
    # Where the screen is close, few flows keep the first search to plans that pass.
    is_close = problem.implied and problem.implied.is_close and len(split(problem)) == 1
    near = JudgeNearLimits(judge) if is_close else None
    try:
        own = searching.share(_HOPEFUL if case.options.ac == "repair" and not near else 1.0)
        first = search(
            problem, own, views, priced=built, hopeful=True, judge=near, reports=bool(near)
        )
    except NoPlanError as error:
        if problem.implied is None:
            raise
        if not error.timed_out:
            return _least_bad(judge, None, searching)

    def before_steps(result: SearchResult | None) -> Deadline:
        """A long sheet needs more time."""
        actions = problem.actions(result.best.closed) if result else 0
        steps_s = max((flows + _FLOWS_PER_ACTION * actions) * case.checker.flow_s - free_s, 0.0)
        return deadline.sparing(steps_s, 1 - _STEPS_SHARE / 3)

    searching = before_steps(first) if first else searching
    found = _best_passing(judge, first, deadline.elapsed_s - building_s, built, searching)
    stepping = deadline.with_grace(case.options.time_limit_s)
    if (found := _with_safe_steps(judge, found, built, searching, stepping)) is None:
        return _least_bad(judge, first, searching)
    # After mending, the rest goes to the bound, even if a better plan's steps would then not fit.
    last_s = _LAST_FLOWS * case.checker.flow_s
    spare = deadline.sparing(last_s, 0.5) if built else before_steps(found)
    if found.timed_out and spare.remaining_s > (0.0 if built else _SPARE * deadline.elapsed_s):
        found = _better_or_same(judge, found, spare, deadline)
    if found.stop_reason and judge.has_passed_over:
        also = f" {found.stop_reason}" if found.timed_out and found.stop_reason != _NO_ORDER else ""
        found = replace(found, stop_reason=_NO_ORDER + also)
    failed = [each for each in (first and first.refused, first and first.best) if each]
    if cheaper := [each for each in failed if each.objective < found.best.objective]:
        found = replace(found, refused=min(cheaper, key=lambda each: each.objective))
    return found, Checked(found.best, judge.ac(found.best.closed))


def _best_passing(
    judge: SettingJudge,
    first: SearchResult | None,
    first_s: float,
    built: list[PricedSetting],
    deadline: Deadline,
) -> SearchResult | None:
    """Lowest cost first proves best, but where very many fail it finds no plan. Proposals do."""
    result, failed, starts = first, None, built[:]
    if first and judge(first.best.closed) is Verdict.PASSES:
        if not first.timed_out or deadline.remaining_s < _SPARE * first_s:
            return first
        starts = [first.best]
    elif first:
        _log.info("the best plan of the relaxation fails the AC check; asking it of the others")
        brief_s = 2 * first_s + _FEW_FLOWS * judge.case.checker.flow_s
        brief = Deadline(min(brief_s, _FIRST_ASKING * deadline.remaining_s))
        if (result := _search_on(judge, first, built, brief)) and not result.timed_out:
            return result
        failed, starts = first.best, [result.best] if result else starts
    if judge.case.problem.implied:
        known = min(starts, key=lambda each: each.objective, default=None)
        if known and built:  # on such nets, tightened limits mislead
            starts += mend(judge, judge.case.problem, known, deadline.share(_MENDING), _PATIENCE)
            deadline = Deadline(0)  # its steps take long, so they come before any further search
        else:
            own = deadline.share(_PROPOSALS if known else _PROPOSALS_FOR_A_FIRST)
            starts += filter(None, [propose(judge, failed, known, own)])
    return _search_on(judge, result or first, starts, deadline)


def _with_safe_steps(
    judge: SettingJudge,
    result: SearchResult | None,
    built: list[PricedSetting],
    searching: Deadline,
    deadline: Deadline,
) -> SearchResult | None:
    for _ in range(_MOST_STRUCK_FOR_STEPS):
        if result is None or judge.steps_pass(result.best.closed, deadline):
            return result
        _log.info("no order of the plan's steps passes; looking for another plan")
        result = _search_on(judge, result, built, searching.share(0.5))
    if result and result.present and judge(result.present.closed) is Verdict.PASSES:
        return replace(result, best=result.present, stop_reason=_NO_ORDER)
    return None


def _better_or_same(
    judge: SettingJudge, safe: SearchResult, searching: Deadline, deadline: Deadline
) -> SearchResult:
    """Spend the time that the steps did not need."""
    found = _search_on(judge, safe, [], searching) or safe
    if found.best is safe.best or judge.steps_pass(found.best.closed, deadline):
        return found
    gap = relative_gap(safe.best.objective, found.lower_bound, safe.bill)
    if gap <= judge.case.options.max_gap:
        safe = replace(safe, stop_reason="", timed_out=False)
    return replace(safe, lower_bound=found.lower_bound)


def _search_on(
    judge: SettingJudge, known: SearchResult | None, starts: list[PricedSetting], deadline: Deadline
) -> SearchResult | None:
    """Search again with the judge, from the bound and the plans that are known."""
    problem, views = judge.case.problem, judge.case.conversion.views
    bound, priced = -math.inf, starts
    if known:
        bound = known.lower_bound
        priced = [*starts, *filter(None, (known.best, known.present)), *known.earlier]
    try:
        found = search(
            problem, deadline, views, judge=judge, bound=bound, priced=priced, reports=True
        )
    except NoPlanError:
        return None
    return replace(found, present=known.present, iterations=known.iterations) if known else found


def _least_bad(
    judge: SettingJudge, first: SearchResult | None, deadline: Deadline
) -> tuple[SearchResult, Checked]:
    """Raises NoPlanError if nothing was checked, and not even the linear limits admit a plan."""
    problem = judge.case.problem
    if first is None and not judge.checked:
        first = judge.case.search(deadline, replace(problem, implied=None))
    tried = [Checked(first.best, judge.ac(first.best.closed))] if first else []
    closest = min(judge.checked, key=lambda each: harm(judge.ac(each)))
    if setting := price(problem, closest, deadline) or describe(problem, closest):
        tried.append(Checked(setting, judge.ac(closest)))
    chosen = min(tried, key=lambda each: (harm(each.ac), each.setting.objective))
    reason = "No plan that passes was found. A longer time_limit_s may find one."
    return first or SearchResult(
        chosen.setting, None, problem.least_cost, problem.bill, reason
    ), chosen
