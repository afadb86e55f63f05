"""From sheets of steps to the restoration: patrols, the order of work, and its AC check."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_wildfire.converter.state import Opened
from pp_wildfire.geo.time_zone import time_zone_of
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.record import Sequence
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.model.wiring import Key
from pp_wildfire.operations.restoration.crews import Crews, Roster
from pp_wildfire.operations.restoration.parts import Parts, Roads
from pp_wildfire.operations.restoration.sections import Leg, Replay
from pp_wildfire.operations.restoration.tables import Tables
from pp_wildfire.operations.restoration.work_order import Task, WorkOrder
from pp_wildfire.operations.states import Finding, StateCheck
from pp_wildfire.operations.steps import own_deadline
from pp_wildfire.planning.case import Case
from pp_wildfire.risk.maps.stored import read_settings

_LATER_H = 1e6  # a way back whose all-clear has no time comes after all else
_TRIES = 3
_FEWER = "Some sections come back together. One by one, they would pass through a state that {}."


@dataclass
class _Attempt:
    rosters: list[Roster]
    order: WorkOrder
    findings: dict[Task, Finding]  # of the states that the plain order does not pass through

    @cached_property
    def failing(self) -> Task | None:
        return next((task for task, found in self.findings.items() if found.problem), None)


class _Planner:
    def __init__(self, start: Case, legs: list[Leg]) -> None:
        conversion, self.options = start.conversion, start.options
        self.parts = Parts(conversion, {key for leg in legs for key in leg.keys})
        self.roads = Roads(conversion.net, self.parts.line_km)
        self.replays: list[Replay] = []
        for leg in legs:
            state = self.replays[-1].states[-1] if self.replays else conversion.present
            self.replays.append(Replay(self.parts, leg, state))
        self.spare = {each.switch for r in self.replays for each in r.sections if each.switch}

    def rosters(self, count: int, stay_closed: set[Key], in_order: bool) -> list[Roster]:
        crews = Crews(self.parts, self.roads, self.options, count)
        total = max(sum(len(replay.sections) for replay in self.replays), 1)
        return [
            crews.patrol(replay, stay_closed, in_order, len(replay.sections) / total)
            for replay in self.replays
        ]

    def attempt(self, stay_closed: set[Key], in_order: bool, deadline: Deadline) -> _Attempt:
        rosters = self.rosters(self.options.crews, stay_closed, in_order)
        order = WorkOrder(self.parts, self.replays, rosters, in_order)
        new: dict[int, dict[Task, Opened]] = {}
        for task in (task for task in order.tasks if not np.isnan(task.taken_h)):
            plain = task.row is not None and self.replays[task.leg].states[task.row + 1]
            if task.after != plain and not self._is_dead(task):
                new.setdefault(task.leg, {})[task] = task.after
        findings: dict[Task, Finding] = {}
        for leg, states in new.items() if in_order or not order.is_stuck else ():
            check = StateCheck(self.replays[leg].leg.case, deadline)
            if check.is_on:
                check.solve_together(list(states.values()))
            for task, state in states.items():
                findings[task] = check[state]
                if findings[task].problem and not in_order:
                    return _Attempt(rosters, order, findings)
        return _Attempt(rosters, order, findings)

    def _is_dead(self, task: Task) -> bool:
        """Then it changes no flow."""
        if task.is_setting:
            return True
        live = self.parts.live(task.after) | self.parts.live(task.after ^ {task.key})
        return not live[self.parts.beside(task.key)].any()


def _restoration(start: Case, legs: list[Leg], is_safe: bool) -> Restoration:
    """It keeps the sheets' own order, which has been checked, if no quicker one passes."""
    planner, deadline = _Planner(start, legs), own_deadline(start)
    stay_closed, warnings, bound, in_order = set[Key](), list[str](), None, False
    for tries_left in reversed(range(_TRIES if is_safe else 0)):
        found = planner.attempt(stay_closed, False, deadline)
        bound = sum(each.lower_bound for each in found.rosters) if bound is None else bound
        if not found.order.is_stuck and not found.failing:
            break
        failing = found.failing
        why = found.findings[failing].problem if failing else "has a loop or cuts off load"
        warnings = warnings or [_FEWER.format(why)]
        opened = planner.spare & failing.after if failing and tries_left > 1 else planner.spare
        if deadline.passed or not tries_left or opened <= stay_closed:
            in_order = True
            break
        stay_closed |= opened
    if in_order or not is_safe:
        stay_closed, in_order = planner.spare, True
        found = planner.attempt(stay_closed, True, Deadline())
    now, more = found.rosters, planner.rosters(start.options.crews + 1, stay_closed, in_order)
    saved = sum(each.customer_hours for each in now) - sum(each.customer_hours for each in more)
    crews = Crews(planner.parts, planner.roads, start.options, start.options.crews)
    tables = Tables(start.conversion, planner.parts, planner.replays, now, found.order.tasks)
    restoration = tables.restoration(found.findings, crews, planner.roads)
    return replace(
        restoration,
        lower_bound=min(bound or 0.0, restoration.customer_hours),
        saved_by_one_more_crew=max(saved, 0.0),
        warnings=restoration.warnings + warnings,
    )


def _way_back(case: Case, steps: pd.DataFrame, period: int) -> Leg:
    labeled = steps.set_axis([f"R{step}" for step in steps.index])
    return Leg(case, labeled, period, _LATER_H, None, True)


def restoration_of_plan(case: Case, sequence: Sequence, failure: str) -> Restoration:
    """`failure` is that of the plan's final state, or empty."""
    sequence = sequence.ending_in(failure)
    there = Leg(case, sequence.steps.rename(index=str), 0, 0.0)
    legs = [there, _way_back(case, sequence.way_back, 1)]
    return _restoration(case, legs, not (failure or sequence.unsafe_step))


def restoration_of_schedule(
    cases: list[Case], event: Sequence, periods: pd.DataFrame, is_safe: bool
) -> Restoration:
    """`cases` are by period."""
    net, starts = cases[0].conversion.net, pd.DatetimeIndex(periods["start"])
    if str(starts.tz) == "UTC" and not starts.hasnans:  # what a time with no zone is read as
        starts = starts.tz_convert(time_zone_of(net, read_settings(net).get("net_crs")) or "UTC")
    due_h, legs = np.append(0.0, periods["hours"].cumsum()), []
    for k, name in enumerate(periods["period"]):
        if len(own := event.steps[event.steps["period"] == name]):
            steps = own.drop(columns=["period", "time"]).rename(index=str)
            legs.append(Leg(cases[k], steps, k, due_h[k], None if starts.hasnans else starts[k]))
    back = _way_back(cases[-1], event.way_back.drop(columns=["period", "time"]), len(periods))
    return _restoration(cases[0], [*legs, back], is_safe)
