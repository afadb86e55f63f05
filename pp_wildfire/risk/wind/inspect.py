"""Describing a forecast to someone who is about to use it."""

from collections import defaultdict
from typing import Any

import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.formats import FORMATS
from pp_wildfire.io.sources import local_path
from pp_wildfire.model.wind_options import WindOptions, speed_unit
from pp_wildfire.risk.maps.inspect import describe_layer
from pp_wildfire.risk.wind.fields import UNNAMED, Field, choose, is_gust, near_ground, times_of
from pp_wildfire.risk.wind.sources import (
    fields_of,
    is_grid,
    is_table,
    name_sources,
    opened_sources,
)
from pp_wildfire.risk.wind.tabular import read_rows
from pp_wildfire.risk.wind.times import span

_KINDS = {"speed": "sustained speed", "u": "component u", "v": "component v"}


def _times(times: Any) -> str:
    index = pd.DatetimeIndex(list(times), tz="UTC").unique()
    return "times not stated" if index.hasnans else f"{len(index):,} valid time(s), {span(index)}"


def _table(source: Any) -> list[str]:
    rows, used = read_rows(source, WindOptions(), name_sources([source]))
    places = len(rows.filter(["lon", "lat", "line", "name"]).drop_duplicates())
    return [
        f"{places:,} {'stations' if 'lon' in rows else 'lines'}, {_times(rows['time'])}",
        *(
            f"{name}: {'gust' if gust else 'sustained speed'} in {unit}"
            for name, unit, gust in used
        ),
        f"gusts from {rows['gust'].min():.1f} to {rows['gust'].max():.1f} m/s,"
        f" {rows['gust'].isna().sum():,} missing",
    ]


def _grids(fields: list[Field], where: str) -> list[str]:
    by_name, lines = defaultdict(list), []
    for each in fields:
        by_name[each.name].append(each)
    winds = {name: own for name, own in by_name.items() if own[0].kind}
    for name, own in winds.items():
        if near_ground(first := own[0]) and first.kind != UNNAMED:
            height = f" at {first.height_m:.3g} m" if first.height_m else ""
            unit = speed_unit(first.unit) or first.unit or "a unit that is not stated"
            kind = _KINDS.get(str(first.kind), first.kind)
            lines.append(f"{name}: {kind}{height} in {unit}, {_times(times_of(own))}")
    if higher := [name for name, own in winds.items() if not near_ground(own[0])]:
        lines.append(f"wind at other levels: {name_some(higher, 6)}")
    if others := [name for name in by_name if name not in winds]:
        lines.append(f"not wind: {name_some(others, 6)}")
    try:
        choice = choose(fields, None, where, [])[0]
    except InputError as error:
        return [*lines, str(error)]
    first, grid = choice[0][0], choice[0][0].grid()
    lines.append(f"grid: {grid.size[0]:,} × {grid.size[1]:,} cells, {grid.system}")
    flags = [] if speed_unit(first.unit) else ["--unit"]
    flags += ["--first-time, to choose hours"] if pd.NaT in times_of(choice[0]) else []
    if first.kind == UNNAMED:
        used = (
            f"its {len(first.steps):,} unnamed band(s) as sustained wind, or with --variable gust"
        )
        used += " as gusts"
    else:
        used = " and ".join(part[0].name for part in choice)
        used += "" if is_gust(first) else ", times --gust-factor"
    return [*lines, f"--wind uses {used}" + (f"; give {' and '.join(flags)}" if flags else "")]


def describe_file(path: str) -> str:
    """A file as a forecast if it can only be one, else as a map. Unnamed bands may be either."""
    file = local_path(path, "layer")
    if is_table(file):
        return "\n  ".join([f"forecast {file.name}", *_table(file)])
    may_be_map = file.is_dir() or file.suffix.lower() in (*FORMATS, ".zip")
    try:
        with opened_sources(file) as sources:
            where, fields = name_sources(sources), [f for one in sources for f in fields_of(one)]
            text = "\n  ".join([f"forecast {where}", *_grids(fields, where)])
    except InputError:
        if may_be_map or not is_grid(file):
            return describe_layer(path)
        raise
    if not may_be_map or any(each.kind not in (None, UNNAMED) for each in fields):
        return text
    has_hours = any(each.kind and len(each.steps) > 1 for each in fields)
    return describe_layer(path) + (f"\n\n{text}" if has_hours else "")
