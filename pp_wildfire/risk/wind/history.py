"""Years of past weather. Lines that share a station or grid cells share one column of gusts."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.wind_options import WindOptions
from pp_wildfire.risk.wind.gridded import GriddedWind
from pp_wildfire.risk.wind.read import MOST_GUSTS, line_segments
from pp_wildfire.risk.wind.sources import is_table, name_sources, opened_sources
from pp_wildfire.risk.wind.tabular import TableWind

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SAMPLED_TIMES = 200
_VALUES_AT_ONCE = 10_000_000


@dataclass(frozen=True)
class WindHistory:
    since: pd.DatetimeIndex  # by step
    until: pd.DatetimeIndex
    gust_m_s: Floats  # [step, column]; NaN where there is no reading
    column: Ints  # by line
    source: str


def _check_size(times: int, columns: int) -> None:
    if times * columns > 2 * MOST_GUSTS:
        raise InputError(
            f"{times:,} times at {columns:,} places are more than {2 * MOST_GUSTS:,} gusts. Give"
            " daily highs, or fewer years."
        )


def _from_grids(
    net: "pandapowerNet", whole: GriddedWind, open_for: Any, times: pd.DatetimeIndex
) -> tuple[Floats, Ints]:
    """Lines whose gusts agree at times all through the record lie in the same cells."""
    sample = whole.read(times[np.unique(np.linspace(0, len(times) - 1, _SAMPLED_TIMES, dtype=int))])
    _, first, column = np.unique(
        np.nan_to_num(sample, nan=-1), axis=1, return_index=True, return_inverse=True
    )
    _check_size(len(times), len(first))
    few = copy.copy(net)
    few["line"] = net.line.iloc[first]
    wind, gusts = open_for(few, []), np.empty((len(times), len(first)), np.float32)
    for part in np.array_split(np.arange(len(times)), 1 + gusts.size // _VALUES_AT_ONCE):
        gusts[part] = wind.read(times[part])
    return gusts, column.ravel()


def read_history(
    net: "pandapowerNet", weather: Any, options: WindOptions, net_crs: Any, notes: list[str]
) -> WindHistory:
    """A table with no place holds for all lines. Holes are left as they are."""
    with opened_sources(weather) as sources:

        def open_for(lines: "pandapowerNet", own_notes: list[str]) -> Any:
            routes = partial(line_segments, lines, net_crs, own_notes)
            if is_table(sources[0]):
                return TableWind(lines, sources, options, routes, own_notes, needs_place=False)
            return GriddedWind(sources, options, routes, own_notes)

        wind, where = open_for(net, notes), name_sources(sources)
        if (times := wind.timeline.times).hasnans:
            raise InputError(f"{where} does not state its times. Add a column time or date.")
        if isinstance(wind, TableWind):
            gusts, column = wind.read_places(times)
        else:
            gusts, column = _from_grids(net, wind, open_for, times)
    if (unknown := np.isnan(gusts).all(axis=0)[column]).any():
        raise InputError(
            f"line {name_some(net.line.index[unknown])}: {where} has no wind there at any time."
            " Add it, or give a table with no place, which holds for all lines."
        )
    used = name_some(dict.fromkeys(f"{each.name} in {each.unit}" for each in wind.used))
    since, until = wind.timeline.stretches()
    kept = np.flatnonzero(until > since)
    gusts = gusts.astype(np.float32, copy=False)
    gusts = gusts if len(kept) == len(gusts) else gusts[kept]
    return WindHistory(since[kept], until[kept], gusts, column, f"{where} ({used})")
