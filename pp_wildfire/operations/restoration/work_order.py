"""The steps in the order in which they can be taken, as the patrols end.

A step may go ahead of one that waits, if it then does no more than it was meant to do. Whatever the
order, none energizes a part before that has been seen.
"""

from dataclasses import dataclass, field

import numpy as np

from pp_wildfire.converter.state import Opened
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import FAST_TRIP_OFF
from pp_wildfire.model.wiring import Key, is_open
from pp_wildfire.operations.restoration.crews import Roster
from pp_wildfire.operations.restoration.parts import Parts
from pp_wildfire.operations.restoration.sections import Replay


@dataclass(eq=False)
class Task:
    """One step."""

    leg: int
    row: int | None  # of the leg's steps; None for a further switch
    key: Key
    is_setting: bool = False
    needs_live: list[int] = field(default_factory=list)  # parts, once it is taken
    energizes: bool = False  # if it did not, it would close a loop
    not_before_h: float = -np.inf
    taken_h: float = np.nan  # stays so if a later step undoes it before it can be taken
    after: Opened = frozenset()
    section: int | None = None  # the one that it closes onto
    sheet: int = 0  # the latest leg that is due when it is taken


Job = list[Task]  # steps that are taken together


def _jobs(parts: Parts, leg: int, replay: Replay, roster: Roster) -> list[Job]:
    """Those that open further switches, the sheet's own, and those that close them again.

    Fast trip goes off last.
    """
    opens, closes, held, ready_h = [], [], set(), replay.leg.due_h + roster.ready_h
    for k, section in enumerate(replay.sections):
        if (key := section.switch) and roster.ready_h[k] > roster.ready_h[section.parent]:
            rows = replay.rows_of(key)
            held.update(rows)
            if not rows:
                opens.append([Task(leg, None, key, not_before_h=ready_h[section.parent])])
            row, beside = rows[-1] if rows else None, parts.beside(key).tolist()
            closes.append([Task(leg, row, key, False, beside, True, ready_h[k], section=k)])
    first = {each.row: k for k, each in enumerate(replay.sections) if each.is_first}
    jobs, transfers, was_live = list[Job](), replay.leg.steps["transfer"].tolist(), replay.live[0]
    for row, key in enumerate(replay.keys):
        before, after = replay.live[row : row + 2]
        was_live = was_live | before
        interrupted = (was_live & ~before & replay.live[-1]).any()
        if not row or not (interrupted or transfers[row] == transfers[row - 1]):
            jobs.append([])
        task = Task(leg, row, key, replay.is_setting[row], section=first.get(row))
        task.not_before_h = -np.inf if task.section is None else ready_h[task.section]
        if not task.is_setting and not is_open(key, replay.states[row + 1]):
            task.needs_live = [part for part in parts.beside(key).tolist() if after[part]]
            task.energizes = bool((after & ~before).any())
        if row not in held:
            jobs[-1].append(task)
    jobs = [job for job in jobs if job]
    ends_fast_trip = replay.leg.steps["action"].iloc[-1:].eq(FAST_TRIP_OFF).any()
    offs = [jobs.pop()] if closes and ends_fast_trip else []
    return [*opens, *jobs, *closes, *offs]


class WorkOrder:
    """With `in_order`, no step goes ahead of an earlier one of its own sheet.

    Attributes:
        tasks: In the order in which they are taken or dropped.
        is_stuck: Some found no turn, and were put at the end.
    """

    def __init__(
        self, parts: Parts, replays: list[Replay], rosters: list[Roster], in_order: bool
    ) -> None:
        self._parts, self._replays, self._in_order = parts, replays, in_order
        self._state, self._seen_h = replays[0].states[0], np.full(parts.count, -np.inf)
        self._pending: list[Job] = []
        self._latest = 0
        self.tasks: list[Task] = []
        moments = {
            replay.leg.due_h + hours
            for replay, roster in zip(replays, rosters, strict=True)
            for hours in (0.0, *roster.ready_h)
        }
        for now_h in sorted(moments):
            self._work(now_h)
            for leg, replay in enumerate(replays):
                if replay.leg.due_h == now_h:
                    self._release(leg, rosters[leg])
                    self._work(now_h)
        self.is_stuck = bool(self._pending)
        for job in list(self._pending):
            self._take(job, max(moments))

    def _release(self, leg: int, roster: Roster) -> None:
        replay, self._latest = self._replays[leg], leg
        self._seen_h[~replay.live[-1]] = np.inf  # it needs a new patrol, even if it just had one
        for section, ready_h in zip(replay.sections, roster.ready_h, strict=True):
            self._seen_h[section.parts] = replay.leg.due_h + ready_h
        waiting = {
            (task.key, task.is_setting): (job, task) for job in self._pending for task in job
        }
        jobs = _jobs(self._parts, leg, replay, roster)
        for job in jobs:
            for task in list(job):
                if undone := waiting.pop((task.key, task.is_setting), None):
                    undone[0].remove(undone[1])
                    job.remove(task)
                    undone[1].sheet = task.sheet = leg
                    self.tasks += [undone[1], task]
        self._pending = [job for job in (*self._pending, *jobs) if job]

    def _work(self, now_h: float) -> None:
        while job := next((job for job in self._pending if self._can_take(job, now_h)), None):
            self._take(job, now_h)

    def _can_take(self, job: Job, now_h: float) -> bool:
        if any(task.not_before_h > now_h for task in job):
            return False
        first = next(each for each in self._pending if each[0].leg == job[0].leg)
        if job is not first and (self._in_order or job[0].is_setting):
            return False
        state = self._state
        live = before = self._parts.live(state)
        for task in job:
            if not task.is_setting:
                state ^= {task.key}
                after = self._parts.live(state)
                if not self._is_as_meant(task, after & ~live, after, before, now_h):
                    return False
                live = after
        return not (before & ~live & self._replays[job[0].leg].live[-1]).any()

    def _is_as_meant(
        self, task: Task, gained: Bools, live: Bools, at_start: Bools, now_h: float
    ) -> bool:
        return bool(
            (self._seen_h[gained & ~at_start] <= now_h).all()
            and live[task.needs_live].all()
            and gained.any() >= task.energizes
        )

    def _take(self, job: Job, now_h: float) -> None:
        self._pending.remove(job)
        for task in job:
            self._state = self._state if task.is_setting else self._state ^ {task.key}
            task.taken_h, task.after, task.sheet = now_h, self._state, self._latest
        self.tasks += job
