"""The search for the best plan, by either method, and what its result may claim."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

from pp_wildfire.algorithm.annealing.annealer import radial_start
from pp_wildfire.algorithm.bounds.compact import CompactBound
from pp_wildfire.algorithm.decomposition.loop import decompose
from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.extra_constraints import extender, read_extra_constraints
from pp_wildfire.algorithm.obstacles import obstacles
from pp_wildfire.algorithm.parts import solve_parts
from pp_wildfire.algorithm.split import Part, split
from pp_wildfire.algorithm.state import Judge, SearchState, Verdict
from pp_wildfire.algorithm.strategy import Stages, solve_auto, stages
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Views
from pp_wildfire.model.options import Decomposition
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import Iteration, PricedSetting, SearchResult, Setting, relative_gap

_TIME_RAN_OUT = "Time ran out. A longer time_limit_s may narrow the gap."


class AcJudge(Protocol):
    """What the search needs of the AC check."""

    def __call__(self, closed: Bools, /) -> Verdict: ...

    def foresee(self, settings: list[Bools]) -> None:
        """These will be asked about next, so their flows may be solved together."""

    def of_part(self, part: Part) -> Judge | None:
        """The judge of a part's own settings. None if other parts can change the verdict."""


def search(
    problem: Problem,
    deadline: Deadline,
    views: Views | None = None,
    starts: Sequence[Setting | Bools] = (),
    *,
    listed: Stages = stages,
    hopeful: bool = False,
    judge: AcJudge | None = None,
    bound: float = -math.inf,
    priced: Sequence[PricedSetting] = (),
    leave_out: Callable[[PricedSetting], bool] | None = None,
    reports: bool = False,
) -> SearchResult:
    """The best plan and a bound. `views` is needed only for `extra_constraints`.

    `listed` names other stages, to run on the whole grid. A `judge`
    strikes out the settings that fail. An earlier search of the same problem has proven `bound`,
    and gave the settings that are `priced`. One that `reports` logs its plan and gap as it goes.
    """
    clock = Deadline()
    state, pricing_s = (
        _start(problem, deadline, views or {}, judge, leave_out, priced),
        clock.elapsed_s,
    )
    problem, method, present = state.exact, problem.options.method, state.best
    state.foresee = judge.foresee if judge else state.foresee
    state.is_hopeful, state.reports = hopeful, reports
    state.prove_all(bound)
    usual = problem.grid.fast_trips.on
    known = [each if isinstance(each, Setting) else Setting(each, usual) for each in starts]
    known += sorted(priced, key=lambda each: each.objective)
    for start in known:
        state.offer(start.closed, start.fast_trip)
    iterations: tuple[Iteration, ...] = ()
    if isinstance(method, Decomposition):
        extend = None if state.user_model is None else extender(problem, views or {})
        iterations = decompose(state, method, extend)
        closest = radial_start(problem)
    elif state.best and (deadline.passed or state.exhausted):
        closest = state.best.closed
    elif priced and deadline.passed:  # the earlier search had more time than this
        closest = priced[0].closed
    elif (
        listed is not stages
        or leave_out
        or state.user_model is not None
        or len(parts := _parts(problem, judge)) == 1
    ):
        closest = solve_auto(state, listed)
    else:
        # Pricing the whole plan will take about as long as the present state did.
        closed = [problem.grid.branches.closed, *(each.closed for each in known)]
        own = deadline.sparing(2 * pricing_s, 0.3)
        solved = solve_parts(problem, parts, closed, own, partial(_prepare_part, judge, hopeful))
        closest, state.timed_out = solved.closed, solved.timed_out
        state.offer(closest, solved.fast_trip)
        state.prove_all(solved.lower)
    if state.best is None:
        raise _no_plan(state, closest)
    lower = min(state.lower, state.upper)
    reason = _stop_reason(state)
    refused = state.refused if judge and state.user_model is None else None
    return SearchResult(
        *(state.best, present, lower, problem.bill, reason, iterations),
        timed_out=reason == _TIME_RAN_OUT,
        refused=refused if refused and refused.objective < state.upper else None,
        earlier=tuple(state.earlier),
    )


def _parts(problem: Problem, judge: AcJudge | None) -> list[Part]:
    parts = split(problem)
    return parts if judge is None or judge.of_part(parts[0]) else parts[:1]


def _prepare_part(judge: AcJudge | None, hopeful: bool, part: Part, state: SearchState) -> None:
    own = judge.of_part(part) if judge else None
    state.judges, state.is_hopeful = [own] if own else [], hopeful


def price_present(problem: Problem, deadline: Deadline, views: Views) -> SearchResult | None:
    """The present state as a result, if it is admissible. Its bound needs no search."""
    state = _start(problem, deadline, views)
    return SearchResult(state.best, state.best, state.lower, problem.bill) if state.best else None


def price_setting(
    problem: Problem, closed: Bools, deadline: Deadline, views: Views
) -> SearchResult | None:
    """Any setting as a result, if it is admissible. Its bound needs no search."""
    state = _start(problem, deadline, views)
    priced = price(state.exact, closed, deadline)
    if priced is None or any(judge(closed) is not Verdict.PASSES for judge in state.judges):
        return None
    reason = "The setting comes from your own model, so no better one was searched for."
    return SearchResult(priced, state.best, state.lower, problem.bill, reason)


def _start(
    problem: Problem,
    deadline: Deadline,
    views: Views,
    judge: Judge | None = None,
    leave_out: Callable[[PricedSetting], bool] | None = None,
    priced: Sequence[PricedSetting] = (),
) -> SearchState:
    """A state that knows any constraints of the user's, and has priced the present setting."""
    model = None
    if problem.options.extra_constraints:
        ruled, model = read_extra_constraints(problem.with_linear_limits, views)
        problem = replace(problem, extra_rules=ruled.extra_rules)
    state = SearchState(problem, deadline)
    if model is not None:
        state.user_model, state.judges = model, [CompactBound(state, model).judge]
    state.judges += [judge] if judge else []
    state.leaves_out, state.known = leave_out, {each.key: each for each in priced}
    state.start_with(problem.grid.branches.closed)
    return state


def _no_plan(state: SearchState, closest: Bools) -> NoPlanError:
    options = state.problem.options
    why = "; ".join(obstacles(state.problem, closest))
    why = why or ("it breaks extra_constraints" if state.judges else "it was not priced in time")
    if state.lower < math.inf:
        error = NoPlanError(
            "Time ran out before a first plan was found, so one may still exist. Raise "
            f"time_limit_s. The closest setting so far fails because {why}."
        )
        error.timed_out = True
        return error
    cures = ["limits='no_worse'"] if options.limits == "strict" else []
    cures += ["shutoff='sections'"] if options.shutoff == "none" else []
    return NoPlanError(
        f"No plan is admissible. The closest setting fails because {why}."
        + (f" Relax that, or use {' or '.join(cures)}." if cures else " Relax that.")
    )


def _stop_reason(state: SearchState) -> str:
    options = state.problem.options
    assert state.best is not None
    if relative_gap(state.upper, state.lower, state.problem.bill) <= options.max_gap:
        return ""
    if state.timed_out or (state.deadline.nearly_passed and not state.exhausted):
        return _TIME_RAN_OUT
    if isinstance(options.method, Decomposition):
        return (
            "The decomposition converged, and its rounding of the flows leaves the gap. Lower"
            " step_mw."
        )
    if state.best.outage_can_break_limit:
        return (
            "Outages can make a limit bind, and there are too many sets of them to price each. "
            "The objective includes a safe allowance for them, and the bound does not."
        )
    return (
        "The worst case or the best shedding of this net could be bounded, but not priced exactly."
    )
