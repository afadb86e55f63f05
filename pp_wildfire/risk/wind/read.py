"""Each line's gust at each valid time of a forecast. Nothing here changes the net."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT, read_routes
from pp_wildfire.geo.segments import Segments
from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.wind_options import WindOptions
from pp_wildfire.risk.maps import stored
from pp_wildfire.risk.wind.gridded import GriddedWind
from pp_wildfire.risk.wind.sources import is_table, name_sources, opened_forecast
from pp_wildfire.risk.wind.tables import TableWind
from pp_wildfire.risk.wind.times import Window, around, read_window, show, span, within

MOST_GUSTS = 100_000_000  # times × lines


def _segments(net: Any, net_crs: Any, notes: list[str]) -> Segments:
    """The lines run where `assign_fire_risk` had them."""
    own = stored.read_shapes(net, "fire_routes", stored.ROUTES)
    own = own[own["line"].isin(net.line.index)]
    shapes = gpd.GeoSeries.from_wkt(own["wkt"], crs=LON_LAT)
    routes = gpd.GeoDataFrame(own[["line"]], geometry=shapes) if len(own) else None
    crs = stored.read_settings(net).get("net_crs") if net_crs is None else net_crs
    segments = Segments(read_routes(net, crs, routes, None, notes))
    drawn_km = segments.length_m.sum() / 1000
    length_km = pd.to_numeric(net.line["length_km"], errors="coerce").sum()
    if crs is None and drawn_km > 10 * length_km + 15:
        notes.append(
            f"The lines are drawn {drawn_km:,.0f} km long, but their length_km adds up to"
            f" {length_km:,.1f}. If the drawing is a schematic, this is the wind of another place."
        )
    return segments


def _check(gusts: pd.DataFrame, where: str) -> list[str]:
    if (unknown := gusts.isna()).any(axis=None):
        first = unknown.any(axis=1).idxmax()
        raise InputError(
            f"line {name_some(gusts.columns[unknown.any()])}: {where} has no wind there"
            f"{'' if first is pd.NaT else f' at {show(first)} UTC'}. A value is missing, or gives"
            f" no gust from 0 to {MOST_GUST_M_S:g} m/s. Fill it in, check the unit, or choose"
            " another window or forecast."
        )
    if len(still := gusts.index[(gusts == 0).all(axis=1)]):  # as in a run's first step
        return [f"{where} gives exactly 0 on every line at {len(still)} of its times. Check that."]
    return []


def read_windows(
    net: Any,
    forecast: Any,
    windows: Sequence[Window],
    options: WindOptions,
    net_crs: Any = None,
    *,
    outward: bool = False,
) -> list[pd.DataFrame]:
    """What `read_gusts` gives, for each of several windows, from one pass over the forecast.

    With `outward`, a window grows to the valid times around it.
    """
    if not isinstance(getattr(net, "line", None), pd.DataFrame) or not len(net.line):
        raise InputError("The first argument must be a pandapower net that has lines.")
    notes: list[str] = []
    with opened_forecast(forecast) as sources:
        where, routes = name_sources(sources), partial(_segments, net, net_crs, notes)
        wind = (
            TableWind(net, sources, options, routes, notes)
            if is_table(sources[0])
            else GriddedWind(sources, options, routes, notes)
        )
        times = wind.times
        windows = [around(times, each) for each in windows] if outward else windows
        own_notes: list[list[str]] = [[] for _ in windows]
        inside = [within(times, *each) for each in zip(windows, own_notes, strict=True)]
        wanted = np.any(inside, axis=0)
        if wanted.sum() * len(net.line) > MOST_GUSTS:
            raise InputError(
                f"{wanted.sum():,} times on {len(net.line):,} lines are more than {MOST_GUSTS:,}"
                " gusts. Narrow the window with start and end."
            )
        values = wind.read(times[wanted])
    names, units, are_gusts = zip(*wind.used, strict=True)
    factor = f"{options.gust_factor:g}" + (" on sustained wind" if any(are_gusts) else "")
    if all(are_gusts) and options.gust_factor != WindOptions.gust_factor:
        notes.append("gust_factor is not used, since the forecast gives gusts.")
    found = []
    for mask, own in zip(inside, own_notes, strict=True):
        gusts = pd.DataFrame(values[mask[wanted]], times[mask].rename("time"), net.line.index)
        gusts.attrs["warnings"] = [*notes, *own, *_check(gusts, where)]
        gusts.attrs["used"] = {
            "file": where,
            "variable": ", else ".join(dict.fromkeys(names)),
            "unit": ", ".join(dict.fromkeys(units)),
            "window": span(times[mask]),
            "gust factor": "none, since these are gusts" if all(are_gusts) else factor,
        }
        found.append(gusts)
    return found


def read_gusts(net: Any, forecast: Any, *, net_crs: Any = None, **arguments: Any) -> pd.DataFrame:
    """The highest gust along each line in m/s: a row for each valid time, a column for each line.

    It takes the arguments of `assign_wind`. The times are in UTC. A forecast that states none has
    one row, at NaT. `attrs["used"]` says what was read, and `attrs["warnings"]` what to beware of.
    """
    options = WindOptions(**arguments)
    window = read_window(options.start, options.end)
    return read_windows(net, forecast, [window], options, net_crs)[0]
