"""A schedule's periods planned with no look ahead: each from the state that the last one left."""

from collections.abc import Iterator
from dataclasses import replace

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.api.switching import wrap
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.horizon import find_schedule
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.result import SearchResult, Setting
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.period import Period
from pp_wildfire.planning.stages import ScheduleStage
from pp_wildfire.planning.verdict import Checked, check
from pp_wildfire.results.plan import SwitchingPlan


def best_held(stages: list[ScheduleStage], deadline: Deadline) -> tuple[Setting, float]:
    """The one state that is best for the sum of all periods, and the proven gap of that sum."""
    found = find_schedule(stages, deadline, hold=True)
    setting = found.search.pool.settings[found.path[0]]
    gap = found.search.gap_of(found.path) if found.search.path else 1.0
    return setting, gap


def plan_in_turn(
    periods: list[Period], cases: list[Case], held: Setting | None = None
) -> Iterator[tuple[SwitchingPlan, float]]:
    """Each period's plan, which may be `held`, and the cost of the way back from it."""
    state, inherited = cases[0].conversion.present, list[str]()
    on = cases[0].problem.grid.fast_trips.present
    for period, own in zip(periods, cases, strict=True):
        deadline = Deadline(own.options.time_limit_s)
        start = own.switched_to(state).with_fast_trip_now(on)
        case = judged(replace(start, warnings=[*own.warnings, *inherited]))
        try:
            result, chosen = (
                solve_and_check(case, deadline) if held is None else _held(case, held, deadline)
            )
        except NoPlanError as error:
            raise NoPlanError(f"In period {period.name}: {error}") from error
        # The further solves of a single plan's report would cost many times the study.
        plan = wrap(case, result, chosen, deadline, searched=False)
        state, on = case.conversion.state(chosen.setting.closed), chosen.setting.fast_trip
        yield plan, own.switched_to(state).with_fast_trip_now(on).way_back_cost
        if plan.ok is False and len(plan.actions) and not inherited:
            inherited.append(
                f"This plan counts on that of period {period.name} having been carried out, which"
                " fails the AC check."
            )


def _held(case: Case, held: Setting, deadline: Deadline) -> tuple[SearchResult, Checked]:
    """The held state as this period's plan, with the period's own bound."""
    setting = price(case.problem.with_fast_trip(held.fast_trip), held.closed, deadline.share(0.3))
    if setting is None:
        raise NoPlanError("The held setting is not admissible here. Drop hold.")
    result = case.search(deadline, starts=[setting])
    return replace(result, best=setting, stop_reason=""), check(case, setting)
