"""Gusts on the lines from the fields of gridded files."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import count, groupby
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.segments import RouteSegments
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.wind_options import M_S_PER_UNIT, WindOptions
from pp_wildfire.risk.wind.cells import Cells, ForecastGrid
from pp_wildfire.risk.wind.fields import (
    UNNAMED,
    Choice,
    Field,
    Step,
    WindUsed,
    choose,
    is_gust,
    times_of,
    unit_of,
)
from pp_wildfire.risk.wind.sources import fields_of, name_sources
from pp_wildfire.risk.wind.timeline import Timeline
from pp_wildfire.risk.wind.times import HOUR, read_time, show

_BATCH = 64  # steps that are read at a time


def _timed(fields: list[Field], first_time: Any, notes: list[str]) -> list[Field]:
    """Steps without a time are hourly from `first_time`, on through the files."""
    if (first := read_time(first_time, "first_time")) is None:
        return fields
    if not any(step.time is pd.NaT for each in fields for step in each.steps if each.kind):
        notes.append("first_time is not used, since the forecast states its own times.")
    hours: dict[str, Any] = defaultdict(count)
    return [
        replace(
            each,
            steps=[
                s._replace(time=first + next(hours[each.name]) * HOUR) if s.time is pd.NaT else s
                for s in each.steps
            ],
        )
        for each in fields
    ]


class GriddedWind:
    """The wind in some files. Nothing but their headers is read before `read`."""

    def __init__(
        self,
        paths: list[Any],
        options: WindOptions,
        routes: Callable[[], RouteSegments],
        notes: list[str],
    ) -> None:
        where, fields = name_sources(paths), [each for path in paths for each in fields_of(path)]
        self._options, self._where, self._routes, self._notes = options, where, routes, notes
        fields = _timed(fields, options.first_time, notes)
        self._choices = choose(fields, options.variable, where, notes)
        steps: list[Step] = []
        self._own_times: list[set[pd.Timestamp]] = []  # of each choice: those that no better has
        self.used: list[WindUsed] = []
        needed = set()
        for choice in self._choices:
            parts = [each for part in choice for each in part]
            own = times_of(parts).difference(*self._own_times)
            self._own_times.append(own)
            steps += [step for each in parts for step in each.steps if step.time in own]
            needed |= {each.path for each in parts if own}
        self.timeline = Timeline(
            *([getattr(s, k) for s in steps] for k in ("time", "before", "after"))
        )
        if self.timeline.times.hasnans and len(self.timeline.times) > 1:
            raise InputError(f"Only a part of {where} states its times. Give first_time.")
        if idle := dict.fromkeys(path.name for path in paths if path not in needed):
            notes.append(f"{name_some(idle, 6)} is not used: it lacks the wind that was chosen.")

    def _unit(self, field: Field) -> str:
        what = f"{field.path.name}: {field.name}".removesuffix(f": {UNNAMED}")
        return unit_of(field.unit, self._options.unit, what)

    def _about(self, choice: Choice) -> WindUsed:
        units = dict.fromkeys(self._unit(each) for part in choice for each in part)
        names = dict.fromkeys(each.name for part in choice for each in part)
        return WindUsed(" and ".join(names), ", ".join(units), is_gust(choice[0][0]))

    def _pairs(self, choice: Choice, wanted: set[pd.Timestamp]) -> list[tuple[Any, ...]]:
        """For each step that is wanted: (field, step) of each component."""
        parts: list[dict[Any, Any]] = []
        for part in choice:
            seen: Counter[Any] = Counter()
            parts.append({})
            for field in part:
                for step in (step for step in field.steps if step.time in wanted):
                    key = step.time, step.member, step.before
                    seen[key] += 1
                    parts[-1][*key, seen[key]] = field, step
        if odd := parts[0].keys() ^ parts[-1].keys():
            when = name_some(sorted({show(k[0]) for k in odd if k[0] is not pd.NaT}), 3)
            raise InputError(f"{self._where} has only one component of the wind at {when}. Add it.")
        return [tuple(part[key] for part in parts) for key in parts[0]]

    def read(self, times: pd.DatetimeIndex) -> Floats:
        """[time, line]: the highest gust in m/s. NaN under a missing cell."""
        segments = self._routes()
        gusts = np.full((len(times), len(segments.index)), -np.inf)
        known: dict[ForecastGrid, Cells] = {}
        grid_of = cache(lambda make: make())
        several = False
        for choice, own in zip(self._choices, self._own_times, strict=True):
            # At its first step, a run gives a maximum as 0.
            wanted = (own & set(times)) | set(times[(gusts == 0).all(axis=1)])
            pairs = self._pairs(choice, wanted)
            distinct = {(step.time, step.before) for (_, step), *_ in pairs}
            several |= len(pairs) > len(distinct) and not times.hasnans
            self.used += [self._about(choice)] if pairs else []
            for _, group in groupby(pairs, lambda pair: [id(each[0]) for each in pair]):
                steps = list(group)
                first, last = steps[0][0][0], steps[0][-1][0]
                if (grid := grid_of(first.grid)) != grid_of(last.grid):
                    raise InputError(f"{first.name} and {last.name} lie on different grids.")
                if grid not in known:
                    known[grid] = Cells(grid, segments, first.path.name)
                for k in range(0, len(steps), _BATCH):
                    some = steps[k : k + _BATCH]
                    at = times.get_indexer(pd.DatetimeIndex([p[0][1].time for p in some], tz="UTC"))
                    with np.errstate(invalid="ignore"):
                        np.maximum.at(gusts, at, self._gusts(some, known[grid]))
        if several:
            self._notes.append(
                f"{self._where} has several members or runs for one time. The highest is used."
            )
        return gusts

    def _gusts(self, pairs: list[tuple[Any, ...]], cells: Cells) -> Floats:
        parts = [
            part[0][0].read([step.place for _, step in part], cells)
            * M_S_PER_UNIT[self._unit(part[0][0])]
            for part in zip(*pairs, strict=True)
        ]
        speed = np.hypot(*parts) if len(parts) == 2 else parts[0]
        speed = speed * (1.0 if is_gust(pairs[0][0][0]) else self._options.gust_factor)
        # Beyond these lie the codes for missing data that a file does not declare.
        return cells.highest(np.where((speed >= 0) & (speed <= MOST_GUST_M_S), speed, np.nan))
