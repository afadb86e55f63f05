"""The dead sections that a sheet brings back, and the switches between them."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from pp_wildfire.converter.state import Opened
from pp_wildfire.model.record import is_setting
from pp_wildfire.model.wiring import Key
from pp_wildfire.operations.restoration.parts import Parts
from pp_wildfire.planning.case import Case

_LEAST_KM = 0.02  # a shorter section is seen from the one before it
_MOST_SECTIONS = 300  # beyond that, the shortest go with the one before them


@dataclass(frozen=True)
class Leg:
    """One sheet of steps, which are due from `due_h` on."""

    case: Case  # with the load under which its states are checked
    steps: pd.DataFrame  # indexed by their labels
    period: int
    due_h: float
    all_clear: pd.Timestamp | None = None  # the same as a local time
    is_way_back: bool = False

    @property
    def is_due(self) -> bool:
        """Whether it must be done by `due_h`. A way back and the work on a fault begin then."""
        return not self.is_way_back and self.case.after_fault is None

    @property
    def keys(self) -> list[Key]:
        return list(zip(self.steps["table"], self.steps["element"], strict=True))


@dataclass
class Section:
    parent: int  # the section that feeds it, or -1
    row: int  # of the step that energizes it in the plain order
    head: int  # the bus at which it is fed
    is_first: bool  # that step closes onto it
    switch: Key | None = None  # that may keep it dead when its parent is energized
    parts: list[int] = field(default_factory=list)


class Replay:
    """A leg's steps in their plain order. `states` and `live` begin before the first."""

    def __init__(self, parts: Parts, leg: Leg, start: Opened) -> None:
        self.leg, self._parts, self.states, self.keys = leg, parts, [start], leg.keys
        self.is_setting = is_setting(leg.steps).tolist()
        for key, setting in zip(self.keys, self.is_setting, strict=True):
            self.states.append(self.states[-1] if setting else self.states[-1] ^ {key})
        self.live = [parts.live(state) for state in self.states]
        self.sections: list[Section] = []
        self._section_of: dict[int, int] = {}
        for row, (before, after) in enumerate(pairwise(self.live)):
            new = set(np.flatnonzero(after & ~before & ~self.live[0]).tolist())
            if new := new - self._section_of.keys():
                self._divide(row, new)
        self._merge_short()

    def rows_of(self, key: Key) -> list[int]:
        """The steps that move it."""
        return [k for k, each in enumerate(self.keys) if each == key and not self.is_setting[k]]

    def _divide(self, row: int, new: set[int]) -> None:
        """Walk outward from what was live. Each switch on the way begins a section."""
        parts, closed = self._parts, self._parts.closed(self.states[row + 1])
        used, queue = {self.keys[row]}, deque[int]()

        def enter(part: int, section: int) -> None:
            self.sections[section].parts.append(part)
            self._section_of[part] = section
            queue.append(part)

        def begin(part: int, section: Section) -> None:
            self.sections.append(section)
            enter(part, len(self.sections) - 1)

        for part in sorted(new):
            for joint in parts.joints_at(part):
                other = int(parts.ends[:, joint].sum()) - part
                if closed[joint] and other not in new and part not in self._section_of:
                    parent = self._section_of.get(other, -1)
                    begin(part, Section(parent, row, parts.bus[joint], True))
        if not queue:  # a unit starts an island
            bus = parts.unit_bus[self.keys[row]]
            begin(int(parts.of_bus[bus]), Section(-1, row, bus, True))
        while queue:
            part = queue.popleft()
            for joint in parts.joints_at(part):
                other, own = int(parts.ends[:, joint].sum()) - part, self._section_of[part]
                if not closed[joint] or other not in new or other in self._section_of:
                    continue
                if keys := [key for key in parts.keys[joint] if key not in used]:
                    used.update(keys)
                    spare = (key for key in keys if self._may_wait(key, row))
                    begin(other, Section(own, row, parts.bus[joint], False, next(spare, None)))
                else:
                    enter(other, own)

    def _may_wait(self, key: Key, row: int) -> bool:
        """No step needs it, unless to close it while it is dead."""
        return key in self._parts.spare and all(each < row for each in self.rows_of(key))

    def _merge_short(self) -> None:
        km = [self._parts.km[section.parts].sum() for section in self.sections]
        longest = set(np.argsort(km, kind="stable")[-_MOST_SECTIONS:].tolist())
        kept: list[Section] = []
        number = {-1: -1}
        for k, section in enumerate(self.sections):
            section.parent = number[section.parent]
            if section.is_first or (km[k] >= _LEAST_KM and k in longest):
                number[k] = len(kept)
                kept.append(section)
            else:
                number[k] = section.parent
                kept[section.parent].parts += section.parts
        self.sections = kept
