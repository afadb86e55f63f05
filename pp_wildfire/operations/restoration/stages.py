"""Putting sections off, so that fewer states are passed through, or other ones."""

from dataclasses import replace

import numpy as np

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.operations.restoration.crews import Roster
from pp_wildfire.operations.restoration.sections import Section

_MOMENT_H = 1e-6


def _behind(sections: list[Section]) -> Bools:
    """[a, b]: whether b is a, or is fed through it."""
    behind = np.eye(len(sections), dtype=bool)
    for k, section in enumerate(sections):
        if section.parent >= 0:
            behind[:, k] |= behind[:, section.parent]
    return behind


def _with_parent(sections: list[Section], ready_h: Floats) -> list[int]:
    """By section: the first of those that are energized at once with it."""
    first: list[int] = []
    for k, section in enumerate(sections):
        is_own = section.is_first or ready_h[k] > ready_h[section.parent]
        first.append(k if is_own else first[section.parent])
    return first


def keep_best_switches(roster: Roster, sections: list[Section], most: int) -> bool:
    """Leave only the `most` further switches that save most. Returns whether any had to go."""
    ready_h, behind = roster.ready_h, _behind(sections)
    while True:
        first = _with_parent(sections, ready_h)
        apart = [k for k, each in enumerate(sections) if first[k] == k and not each.is_first]
        if len(apart) <= most:
            break
        waits = behind[[first[sections[k].parent] for k in apart]]
        choices = np.maximum(ready_h, waits * ready_h[apart, None])
        ready_h = choices[(choices @ roster.customers).argmin()]
    if ready_h is roster.ready_h:
        return False
    for k, section in enumerate(sections):
        section.switch = section.switch if k in apart else None
    return True


def put_off(roster: Roster, sections: list[Section], section: int) -> Roster | None:
    """With that section waiting for the next one that is ready. None if it is the last."""
    later_h = roster.ready_h[roster.ready_h > roster.ready_h[section] + 100 * _MOMENT_H]
    if not len(later_h):
        return None
    until_h = _behind(sections)[section] * (later_h.min() + _MOMENT_H)
    return replace(roster, ready_h=np.maximum(roster.ready_h, until_h))
