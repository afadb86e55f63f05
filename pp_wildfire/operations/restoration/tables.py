"""The order of work as a `Restoration`, in the net's own indices."""

from itertools import count, groupby, takewhile
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import FAST_TRIP_OFF, PATROL_FIRST, typed_table
from pp_wildfire.model.restoration import SECTION_COLUMNS, WORK_COLUMNS, Restoration
from pp_wildfire.operations.islands import within_islanding
from pp_wildfire.operations.restoration.crews import Crews, Roster
from pp_wildfire.operations.restoration.dispatch import Visit, dispatch, put_remote_steps_off
from pp_wildfire.operations.restoration.parts import Parts, Roads
from pp_wildfire.operations.restoration.sections import Replay
from pp_wildfire.operations.restoration.work_order import Task
from pp_wildfire.operations.states import Finding

_FIGURES = ("min_vm_pu", "max_loading_percent", "unsupplied_mw", "within_limits")
_KEEPS_DEAD = "It is dead. This keeps what lies beyond it dead until that has been patrolled."
_IN_PART = "Brings back what has been patrolled, up to the next open switch."
_NEAR_H = 0.05
_DROPPED = "Do not take this step. The patrol does not end before it is due to be undone."


class Tables:
    def __init__(
        self,
        conversion: Conversion,
        parts: Parts,
        replays: list[Replay],
        rosters: list[Roster],
        tasks: list[Task],
    ) -> None:
        self._net, self._parts = conversion.net, parts
        self._replays, self._rosters = replays, rosters
        self._tasks = [t for t in tasks if t.row is not None or not np.isnan(t.taken_h)]
        self._taken = [task for task in tasks if not np.isnan(task.taken_h)]
        self._label = self._labels()
        self._live = [replays[0].live[0], *(parts.live(task.after) for task in self._taken)]
        self._hours = {t: t.taken_h - replays[t.sheet].leg.due_h for t in self._taken}
        self._energized = self._to_patrol()
        self._far: list[Task] = []  # steps whose crew would have to leave its patrols
        self._lasts_h: dict[Task, float] = {}  # by first step: transfers with a drive in them

    def _to_patrol(self) -> dict[Task, Bools]:
        """By part: what each step energizes, less what was live until an island began or ended."""
        brief = [within_islanding(replay.leg.steps) for replay in self._replays]
        found, seen = {}, self._live[0]
        for task, before, after in zip(self._taken, self._live, self._live[1:], strict=False):
            seen = seen if task.row is not None and brief[task.leg][task.row] else before
            found[task] = after & ~before & ~seen
        return found

    def _labels(self) -> dict[Task, str]:
        """A further step is numbered after the step that would have energized its switch."""
        labels, numbers = {}, dict[str, Any]()
        for task in self._tasks:
            replay = self._replays[task.leg]
            if task.row is None:
                row = next(each.row for each in replay.sections if each.switch == task.key)
                stem = replay.leg.steps.index[row]
                labels[task] = f"{stem}s{next(numbers.setdefault(stem, count(1)))}"
            else:
                labels[task] = replay.leg.steps.index[task.row]
        return labels

    def _transfers(self, tasks: list[Task], visits: dict[Task, Visit]) -> list[list[Visit]]:
        def transfer(task: Task) -> object:
            if task.row is None or task.is_setting:
                return task
            return task.leg, self._replays[task.leg].leg.steps["transfer"].iloc[task.row]

        return [[visits[task] for task in own] for _, own in groupby(tasks, transfer)]

    def _patrols_ended(self, task: Task) -> list[tuple[float, int, int]]:
        """By the time of this step, first to last: when, by which crew, and at which bus."""
        return sorted(
            (end_h, int(crew), int(bus))
            for replay, own in zip(self._replays, self._rosters, strict=True)
            for end_h, crew, bus in zip(
                replay.leg.due_h + own.end_h, own.crew, own.end_bus, strict=True
            )
            if crew and end_h <= task.taken_h
        )

    def _ends_a_precaution(self, task: Task) -> bool:
        """Such a step is never taken ahead of time."""
        replay = self._replays[task.leg]
        if task.is_setting:
            return bool(replay.leg.steps["action"].iloc[task.row] == FAST_TRIP_OFF)
        dead = self._parts.live(replay.leg.case.normal) & ~replay.live[0]
        return bool((self._energized[task] & dead).any())

    def _send(self, sheet: int, visits: dict[Task, Visit], crews: Crews) -> dict[Task, Any]:
        """The crew and the time of each step of one sheet.

        Crews drive to the steps before and after the patrols. One in between is taken by the crew
        that has just ended a patrol.
        """
        leg, tasks = self._replays[sheet].leg, list(visits)
        before = [task for task in tasks if self._hours[task] <= 0]
        rest = tasks[len(before) :]
        after = list(takewhile(lambda task: not self._is_at_a_patrol(task), rest[::-1]))[::-1]
        free: list[tuple[float, int | None]] = [(0.0, None)] * leg.case.options.crews
        dispatch(first := self._transfers(before, visits), free, crews.drive_h)
        if before and leg.is_due:
            put_remote_steps_off(first)
            on_time = next(filter(self._ends_a_precaution, before), before[-1])
            ahead_h = visits[on_time].taken_h
            for task in before:
                visits[task].taken_h -= ahead_h
        latest_h = visits[before[-1]].taken_h if before else 0.0
        on_patrol = rest[: len(rest) - len(after)]
        for task in on_patrol:
            visit = visits[task]
            visit.taken_h = latest_h = max(latest_h, visit.taken_h)
            if visit.bus is not None:
                _, visit.crew, at = (self._patrols_ended(task) or [(0.0, 1, visit.bus)])[-1]
                is_far = crews.drive_h(at, np.array([visit.bus]))[0] > _NEAR_H
                self._far += [task] * bool(is_far and not self._is_at_a_patrol(task))
        if after:
            for visit in (visits[task] for task in before if visits[task].crew):
                free[visit.crew - 1] = visit.taken_h, visit.bus
            for end_h, crew, bus in self._patrols_ended(after[0]):
                if end_h > leg.due_h:
                    free[crew - 1] = end_h - leg.due_h, bus
            visits[after[0]].taken_h = max(latest_h, visits[after[0]].taken_h)
            dispatch(self._transfers(after, visits), free, crews.drive_h)
        found = {}
        for task, visit in visits.items():
            self._hours[task] = max(visit.taken_h, 0.0)
            found[task] = {"crew": visit.crew, "early_h": max(0.0, -visit.taken_h)}
            if visit.crew and task not in on_patrol:
                found[task]["leave_h"] = visit.taken_h - visit.drive_h
        task_of = {id(visit): task for task, visit in visits.items()}
        for one, *others in self._transfers(tasks, visits):
            if others and others[-1].taken_h - one.taken_h > _NEAR_H / 3:
                self._lasts_h[task_of[id(one)]] = others[-1].taken_h - one.taken_h
        return found

    def _is_at_a_patrol(self, task: Task) -> bool:
        return task.row is None or bool(self._energized[task].any())

    def _crews(self, crews: Crews, roads: Roads) -> dict[Task, Any]:
        remote = self._net.switch.index[Columns(self._net, "switch", []).flags("remote", False)]
        found: dict[Task, Any] = {}
        for sheet, tasks in groupby(self._taken, attrgetter("sheet")):
            visits = {}
            for task in tasks:
                is_remote = task.key[0] == "switch" and task.key[1] in remote
                visits[task] = Visit(
                    None if is_remote else roads.bus_of(task.key), self._hours[task]
                )
            found |= self._send(sheet, visits, crews)
        return found

    def _steps(self, findings: dict[Task, Finding], crews: dict[Task, Any]) -> pd.DataFrame:
        names = {table: names_of(self._net, table) for table in ("switch", "line")}
        change = dict(zip(self._taken, np.diff(np.array(self._live, int), axis=0), strict=True))
        rows: list[dict[str, Any]] = []
        figures: dict[str, Any] = {"within_limits": None}  # of the state so far
        for task in self._tasks:
            replay, (table, element) = self._replays[task.leg], task.key
            if task.row is None:
                opens = task.key in task.after
                row = {"table": table, "element": element, "name": names[table][element]}
                row |= {"action": "open" if opens else "close", "transfer": 0}
                row |= figures | {"note": _KEEPS_DEAD if opens else _IN_PART}
            else:
                row = replay.leg.steps.iloc[task.row].to_dict()
                row["note"] = row["note"].removeprefix(PATROL_FIRST)
                meant = replay.live[task.row + 1].astype(int) - replay.live[task.row]
                if task not in change:
                    row |= dict.fromkeys(_FIGURES) | {"note": _DROPPED}
                elif task.after != replay.states[task.row + 1]:
                    row |= figures
                    if (change[task] > 0).any() and (change[task] != meant).any():
                        row["note"] = _IN_PART
            if found := findings.get(task):
                row |= dict.fromkeys(_FIGURES) | found.figures
                row["note"] += f" This state {found.problem}." if found.problem else ""
            if task in change:
                figures = {name: row.get(name) for name in _FIGURES}
                if self._energized[task][self._parts.of_line].any():
                    row["note"] = PATROL_FIRST + row["note"]
            if task in self._lasts_h:
                lasts = f"{60 * self._lasts_h[task]:.0f} min"
                row["note"] += f" With the crew's drive, it lasts about {lasts}."
            period = self._replays[task.sheet].leg.period
            row |= {"step": self._label[task], "period": period, "crew": 0, "early_h": 0.0}
            rows.append(row | {"hours": self._hours.get(task)} | crews.get(task, {}))
        return typed_table(rows, WORK_COLUMNS)

    def _since(self, task: Task, replay: Replay) -> float:
        """The hours from when that sheet is due until the step is taken."""
        return self._replays[task.sheet].leg.due_h - replay.leg.due_h + self._hours[task]

    def _sections(self) -> pd.DataFrame:
        rows, live = [], np.array(self._live)
        sheets = np.array([task.sheet for task in self._taken], dtype=int)
        for leg, (replay, roster) in enumerate(zip(self._replays, self._rosters, strict=True)):
            for k, section in enumerate(replay.sections):
                column, later = live[:, section.parts[0]], self._replays[leg + 1 :]
                stays = takewhile(itemgetter(section.parts[0]), (each.live[-1] for each in later))
                own = (leg <= sheets) & (sheets <= leg + len(list(stays)))  # until it is dead again
                backs = np.flatnonzero(column[1:] & ~column[:-1] & own)
                task = self._taken[backs[0]] if len(backs) else None
                rows.append(
                    {
                        "crew": roster.crew[k],
                        "start": roster.start_h[k],
                        "end": roster.end_h[k],
                        "energized": self._since(task, replay) if task else np.nan,
                        "lines": self._net.line.index[roster.lines[k]].tolist(),
                        "customers": self._parts.customers[section.parts].sum(),
                        "length_km": self._parts.line_km[roster.lines[k]].sum(),
                        "step": self._label[task] if task else "",
                        "period": replay.leg.period,
                        "bus": self._net.bus.index[section.head],
                    }
                )
        table = typed_table(rows, SECTION_COLUMNS)
        table = table[(table["lines"].map(len) > 0) | (table["customers"] > 0)]
        table = table.sort_values(["period", "start", "crew"], kind="stable")
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="section"))

    def _changes(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lines that each step energizes, and the buses that it cuts off or picks up."""
        buses, lines, parts = self._net.bus.index, self._net.line.index, self._parts
        energized = []
        supply = [("", bus, False) for bus in buses[~self._live[0][parts.of_bus]]]
        for task, before, after in zip(self._taken, self._live, self._live[1:], strict=False):
            label, changed = self._label[task], (after != before)[parts.of_bus]
            energized += [(label, line) for line in lines[self._energized[task][parts.of_line]]]
            now = after[parts.of_bus[changed]]
            supply += [(label, *each) for each in zip(buses[changed], now, strict=True)]
        return (
            pd.DataFrame(energized, columns=["step", "line"]).astype({"line": int}),
            pd.DataFrame(supply, columns=["step", "bus", "supplied"]).astype(
                {"bus": int, "supplied": bool}
            ),
        )

    def _warnings(self) -> list[str]:
        dropped = [self._label[task] for task in self._tasks if task not in self._hours]
        late = [
            self._label[task]
            for task, before, after in zip(self._taken, self._live, self._live[1:], strict=False)
            if self._since(task, self._replays[task.leg]) > 0
            and self._replays[task.leg].leg.is_due
            and (before & ~after & ~self._replays[task.leg].live[-1]).any()
        ]
        far = [self._label[task] for task in self._far]
        found = {
            f"The times leave out the drive from the patrols to step {name_some(far)}. Send a"
            " further crew there, or what follows will be later.": far,
            f"Leave out step {name_some(dropped)}: the patrol does not end before the next"
            " shutoff, so those lines stay dead.": dropped,
            f"Step {name_some(late)} shuts lines off later than is due, since it waits for a"
            " patrol or a crew. Call more crews, or shut them off on time and let more customers"
            " wait.": late,
        }
        return [text for text, steps in found.items() if steps]

    def restoration(self, findings: dict[Task, Finding], crews: Crews, roads: Roads) -> Restoration:
        steps = self._steps(findings, self._crews(crews, roads))
        unsafe = (
            f"step {self._label[task]}, taken while an earlier one waits, {found.problem}"
            for task, found in findings.items()
            if found.problem
        )
        return Restoration(
            self._sections(), steps, *self._changes(), next(unsafe, ""), self._warnings()
        )
