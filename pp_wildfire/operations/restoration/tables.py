"""The order of work as a `Restoration`, in the net's own indices."""

from itertools import count, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import PATROL_FIRST
from pp_wildfire.model.restoration import SECTION_COLUMNS, WORK_COLUMNS, Restoration
from pp_wildfire.operations.islands import within_islanding
from pp_wildfire.operations.restoration.crews import Crews, Roster
from pp_wildfire.operations.restoration.parts import Parts, Roads
from pp_wildfire.operations.restoration.sections import Replay
from pp_wildfire.operations.restoration.work_order import Task
from pp_wildfire.operations.states import Finding

_FIGURES = ("min_vm_pu", "max_loading_percent", "unsupplied_mw", "within_limits")
_KEEPS_DEAD = "It is dead. This keeps what lies beyond it dead until that has been patrolled."
_IN_PART = "Brings back what has been patrolled, up to the next open switch."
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

    def _crews(self, crews: Crews, roads: Roads) -> dict[Task, dict[str, float]]:
        """A step that waits for a patrol is taken by the crew that has just ended one."""
        remote = self._net.switch.index[Columns(self._net, "switch", []).flags("remote", False)]
        manual = [t for t in self._taken if t.key[0] != "switch" or t.key[1] not in remote]
        ends = [
            (replay.leg.due_h + end_h, int(crew))
            for replay, roster in zip(self._replays, self._rosters, strict=True)
            for end_h, crew in zip(roster.end_h, roster.crew, strict=True)
            if crew
        ]
        found: dict[Task, dict[str, float]] = {}
        for task in (task for task in manual if self._hours[task] > 0):
            found[task] = {
                "crew": max((e for e in ends if e[0] <= task.taken_h), default=(0, 1))[1]
            }
        for leg, replay in enumerate(self._replays):
            own = [task for task in manual if task.sheet == leg and task not in found]
            sent = crews.dispatch([roads.bus_of(task.key) for task in own])
            # The way back begins at the all-clear. Other sheets must be done when they are due.
            early_h = sent[-1][2] if sent and not replay.leg.is_way_back else 0.0
            for task, (crew, leave_h, taken_h) in zip(own, sent, strict=True):
                found[task] = {"crew": crew, "leave_h": leave_h - early_h}
                self._hours[task] = max(taken_h - early_h, 0.0)
            latest_h = 0.0
            for task in (task for task in self._taken if task.sheet == leg):
                self._hours[task] = latest_h = max(latest_h, self._hours[task])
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
            period = self._replays[task.sheet].leg.period
            row |= {"step": self._label[task], "period": period, "crew": 0}
            rows.append(row | {"hours": self._hours.get(task)} | crews.get(task, {}))
        return pd.DataFrame(rows, columns=list(WORK_COLUMNS)).astype(WORK_COLUMNS)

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
        table = pd.DataFrame(rows, columns=list(SECTION_COLUMNS)).astype(SECTION_COLUMNS)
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
            and not self._replays[task.leg].leg.is_way_back
            and (before & ~after & ~self._replays[task.leg].live[-1]).any()
        ]
        found = {
            f"Leave out step {name_some(dropped)}: the patrol does not end before the next"
            " shutoff, so those lines stay dead.": dropped,
            f"Step {name_some(late)} shuts lines off later than is due, since it waits for a"
            " patrol. Call more crews, or shut them off on time and let more customers wait.": late,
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
