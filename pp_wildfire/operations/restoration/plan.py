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
from pp_wildfire.operations.restoration.crews import Crews, Roster
from pp_wildfire.operations.restoration.parts import Parts, Roads
from pp_wildfire.operations.restoration.sections import Leg, Replay
from pp_wildfire.operations.restoration.stages import keep_best_switches, put_off
from pp_wildfire.operations.restoration.tables import Tables
from pp_wildfire.operations.restoration.work_order import Task, WorkOrder
from pp_wildfire.operations.states import Finding, StateCheck
from pp_wildfire.operations.steps import own_deadline
from pp_wildfire.planning.case import Case
from pp_wildfire.risk.maps.stored import read_settings

_LATER_H = 1e6  # a way back whose all-clear has no time comes after all else
_FEW_STAGES, _STAGES_TIMES_BUSES = 6, 80_000  # further switches for one sheet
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

    def rosters(self, count: int, in_order: bool) -> list[Roster]:
        crews = Crews(self.parts, self.roads, self.options, count)
        total = max(sum(len(replay.sections) for replay in self.replays), 1)
        return [crews.patrol(each, in_order, len(each.sections) / total) for each in self.replays]

    def passing(self, rosters: list[Roster], deadline: Deadline) -> tuple[_Attempt | None, str]:
        """A section whose state fails waits for the next. With what was wrong at first, if any."""
        if self.options.ac != "off":  # each stage takes a power flow
            most = max(_FEW_STAGES, _STAGES_TIMES_BUSES // len(self.parts.of_bus))
            pairs = zip(rosters, self.replays, strict=True)
            changed = [keep_best_switches(one, replay.sections, most) for one, replay in pairs]
            rosters = self.rosters(self.options.crews, False) if any(changed) else rosters
        why = ""
        while True:
            found = self.attempt(rosters, False, deadline)
            if found.order.is_stuck:
                return None, why or "has a loop or cuts off load"
            if (task := found.failing) is None:
                return found, why
            why, sections = why or found.findings[task].problem, self.replays[task.leg].sections
            if task.section is None or deadline.passed:
                return None, why
            if (later := put_off(rosters[task.leg], sections, task.section)) is None:
                return None, why
            rosters = [later if leg == task.leg else each for leg, each in enumerate(rosters)]

    def attempt(self, rosters: list[Roster], in_order: bool, deadline: Deadline) -> _Attempt:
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
    planner, count = _Planner(start, legs), start.options.crews
    best = planner.rosters(count, False)
    found, why = planner.passing(best, own_deadline(start)) if is_safe else (None, "")
    in_order = found is None
    found = found or planner.attempt(planner.rosters(count, True), True, Deadline())
    now, more = found.rosters, planner.rosters(count + 1, in_order)
    saved = sum(each.customer_hours for each in now) - sum(each.customer_hours for each in more)
    crews = Crews(planner.parts, planner.roads, start.options, count)
    tables = Tables(start.conversion, planner.parts, planner.replays, now, found.order.tasks)
    restoration = tables.restoration(found.findings, crews, planner.roads)
    return replace(
        restoration,
        lower_bound=min(sum(each.lower_bound for each in best), restoration.customer_hours),
        saved_by_one_more_crew=max(saved, 0.0),
        warnings=restoration.warnings + [_FEWER.format(why)] * bool(why),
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
    if event.way_back["time"].notna().any():  # it may be due before the patrols end
        back = replace(back, due_h=due_h[-1])
    return _restoration(cases[0], [*legs, back], is_safe)
