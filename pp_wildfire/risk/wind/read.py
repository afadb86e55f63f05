"""Each line's gust at each valid time of a forecast. Nothing here changes the net."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo import stored
from pp_wildfire.geo.routes import LON_LAT, read_routes
from pp_wildfire.geo.segments import RouteSegments, check_axes
from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.wind_options import WindOptions
from pp_wildfire.risk.wind.gridded import GriddedWind
from pp_wildfire.risk.wind.sources import is_table, name_sources, opened_sources
from pp_wildfire.risk.wind.tabular import TableWind
from pp_wildfire.risk.wind.times import Window, read_window, show, span

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MOST_GUSTS = 100_000_000  # times × lines


def line_segments(net: "pandapowerNet", net_crs: Any, notes: list[str]) -> RouteSegments:
    """The lines run where `assign_fire_risk` had them."""
    own = stored.read_shapes(net, "fire_routes", stored.ROUTES)
    own = own[own["line"].isin(net.line.index)]
    shapes = gpd.GeoSeries.from_wkt(own["wkt"], crs=LON_LAT)
    routes = gpd.GeoDataFrame(own[["line"]], geometry=shapes) if len(own) else None
    crs = stored.read_settings(net).get("net_crs") if net_crs is None else net_crs
    segments = RouteSegments(read_routes(net, crs, routes, None, notes))
    drawn_km = segments.length_m.sum() / 1000
    lengths_km = pd.to_numeric(net.line["length_km"], errors="coerce")
    check_axes(segments, lengths_km.to_numpy(float), crs is None, notes)
    length_km = lengths_km.sum()
    if crs is None and drawn_km > 10 * length_km + 15:
        notes.append(
            f"The lines are drawn {drawn_km:,.0f} km long, but their length_km adds up to"
            f" {length_km:,.1f}. If the drawing is a schematic, this is the wind of another place."
        )
    return segments


def _check(gusts: pd.DataFrame, where: str) -> list[str]:
    if np.isnan(gusts.to_numpy()).any():
        unknown = gusts.isna()
        first = unknown.any(axis=1).idxmax()
        raise InputError(
            f"line {name_some(gusts.columns[unknown.any()])}: {where} has no wind there"
            f"{'' if first is pd.NaT else f' at {show(first)} UTC'}. A value is missing, or gives"
            f" no gust from 0 to {MOST_GUST_M_S:g} m/s. Fill it in, check the unit, or choose"
            " another window or forecast."
        )
    still = (gusts.to_numpy() == 0).all(axis=1).sum()
    if still:  # as in a run's first step
        return [f"{where} gives exactly 0 on every line at {still} of its times. Check that."]
    return []


class Forecast:
    """An open forecast over a net. Its times are known before its values are read."""

    def __init__(
        self, net: "pandapowerNet", sources: list[Any], options: WindOptions, net_crs: Any
    ) -> None:
        self._lines, self._options, self._where = net.line.index, options, name_sources(sources)
        self._notes: list[str] = []
        routes = partial(line_segments, net, net_crs, self._notes)
        self._wind = (
            TableWind(net, sources, options, routes, self._notes)
            if is_table(sources[0])
            else GriddedWind(sources, options, routes, self._notes)
        )
        self.timeline = self._wind.timeline

    def gusts(self, windows: Sequence[Window], *, outward: bool = False) -> Iterator[pd.DataFrame]:
        """What `read_gusts` gives, for each window, from one pass over the forecast."""
        own_notes: list[list[str]] = [[] for _ in windows]
        steps = [
            np.flatnonzero(self.timeline.counted(window, notes, outward))
            for window, notes in zip(windows, own_notes, strict=True)
        ]
        wanted, times = np.unique(np.concatenate(steps)), self.timeline.times.rename("time")
        if len(wanted) * len(self._lines) > MOST_GUSTS:
            raise InputError(
                f"{len(wanted):,} times on {len(self._lines):,} lines are more than"
                f" {MOST_GUSTS:,} gusts. Narrow the window with start and end."
            )
        values = self._wind.read(times[wanted])
        names, units, are_gusts = zip(*self._wind.used, strict=True)
        factor = f"{self._options.gust_factor:g}" + (" on sustained wind" if any(are_gusts) else "")
        if all(are_gusts) and self._options.gust_factor != WindOptions().gust_factor:
            self._notes.append("gust_factor is not used, since the forecast gives gusts.")
        for own, notes in zip(steps, own_notes, strict=True):
            gusts = pd.DataFrame(values[wanted.searchsorted(own)], times[own], self._lines)
            gusts.attrs["warnings"] = [*self._notes, *notes, *_check(gusts, self._where)]
            gusts.attrs["used"] = {
                "file": self._where,
                "variable": ", else ".join(dict.fromkeys(names)),
                "unit": ", ".join(dict.fromkeys(units)),
                "window": span(gusts.index),
                "gust factor": "none, since these are gusts" if all(are_gusts) else factor,
            }
            yield gusts


@contextlib.contextmanager
def open_forecast(
    net: "pandapowerNet", forecast: Any, options: WindOptions, net_crs: Any = None
) -> Iterator[Forecast]:
    if not isinstance(getattr(net, "line", None), pd.DataFrame) or not len(net.line):
        raise InputError("The first argument must be a pandapower net that has lines.")
    with opened_sources(forecast) as sources:
        yield Forecast(net, sources, options, net_crs)


def read_windows(
    net: "pandapowerNet",
    forecast: Any,
    windows: Sequence[Window],
    options: WindOptions,
    net_crs: Any = None,
    *,
    outward: bool = False,
) -> list[pd.DataFrame]:
    """`Forecast.gusts`. With `outward`, a window grows to the valid times around it."""
    with open_forecast(net, forecast, options, net_crs) as opened:
        return list(opened.gusts(windows, outward=outward))


def read_gusts(
    net: "pandapowerNet", forecast: Any, *, net_crs: Any = None, **arguments: Any
) -> pd.DataFrame:
    """The highest gust along each line in m/s: a row for each valid time, a column for each line.

    It takes the arguments of `assign_wind`. The times are in UTC. A forecast that states none has
    one row, at NaT. `attrs["used"]` says what was read, and `attrs["warnings"]` what to beware of.
    """
    options = WindOptions(**arguments)
    window = read_window(options.start, options.end)
    return read_windows(net, forecast, [window], options, net_crs)[0]
