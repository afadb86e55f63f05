"""Gusts from a table of lines or of stations."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT, check_names, line_positions
from pp_wildfire.geo.segments import RouteSegments
from pp_wildfire.io.names import plain_name
from pp_wildfire.io.tables import PLACE_TITLES, Row, header_name, read_table, to_lon_lat
from pp_wildfire.model.wind_options import WindOptions, speed_unit
from pp_wildfire.risk.wind.cells import nearest
from pp_wildfire.risk.wind.fields import WindUsed
from pp_wildfire.risk.wind.sources import name_sources
from pp_wildfire.risk.wind.table_times import row_times, time_role
from pp_wildfire.risk.wind.table_winds import TableGusts, wind_column
from pp_wildfire.risk.wind.timeline import Timeline
from pp_wildfire.risk.wind.times import HOUR, INSTANT

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MOST_STATION_KM = 50.0
FAR_STATION_KM = 15.0
_PLACES = PLACE_TITLES | {"line": PLACE_TITLES["line"] + "|index"}


def _title(cell: object) -> str:
    """As it is written, since it may hold a unit or a zone. A place gets our name."""
    keys = (key for key, form in _PLACES.items() if re.fullmatch(form, header_name(cell)))
    return next(keys, plain_name(cell))


def _marks_header(name: str) -> bool:
    return bool(name == "line" or wind_column(name).kind or time_role(name) not in (None, "zone"))


def _with_places(frame: pd.DataFrame, above: list[Row], where: str) -> pd.DataFrame:
    """Open-Meteo lists the places and their UTC offsets in a table above the hours."""
    heads = [k for k, row in enumerate(above[:-1]) if {"lon", "lat"} <= set(map(_title, row))]
    if not heads or "lon" in frame:
        return frame
    listed = pd.DataFrame(above[heads[0] :], dtype=object).dropna(axis=1, how="all")
    places = listed[1:].set_axis(listed.iloc[0].map(_title), axis=1)
    places = places[np.isfinite(to_lon_lat(places)[:, 1])]
    own = places.drop(columns=frame.columns, errors="ignore")
    if "location_id" in frame and "location_id" in places:
        own = own.set_axis(places["location_id"])
        return frame.join(own[~own.index.duplicated()], on="location_id")
    if len(places) != 1:
        raise InputError(f"{where} lists {len(places)} places. Give each row a location_id.")
    return frame.assign(**own.iloc[0])


def _frame(source: Path | pd.DataFrame, where: str) -> tuple[pd.DataFrame, list[str]]:
    """The rows under their `_title`s, and the remarks above them."""
    above: list[Row] = []
    if isinstance(source, Path):
        table = read_table(source, _marks_header)
        source, above = table.cells.set_axis(table.titles, axis=1), table.above
    if isinstance(source, gpd.GeoDataFrame) and source.crs and set(source.geom_type) == {"Point"}:
        points = source.geometry.to_crs(LON_LAT)
        source = pd.DataFrame(source).assign(lon=points.x, lat=points.y)
    if isinstance(source.index, pd.DatetimeIndex) and not any(map(time_role, map(str, source))):
        source = source.rename_axis(source.index.name or "time")
    named = [name for name in source.index.names if name and name not in source.columns]
    frame = (source.reset_index(named) if named else source).rename(columns=_title)
    twice = frame.columns[frame.columns.duplicated()]
    if needed := {name for name in twice if name in _PLACES or _marks_header(name)}:
        raise InputError(f"{where} has the column {name_some(needed)} twice. Keep one.")
    frame = frame.loc[:, ~frame.columns.duplicated()].dropna(how="all")
    if len(frame) > 1 and not re.search(
        r"(?<![\w^/*+:.-])[+-]?\d", " ".join(map(str, frame.iloc[0]))
    ):
        frame = _with_units(frame, where)
    remarks = [" ".join(str(cell) for cell in row if cell is not None) for row in above]
    return _with_places(frame, above, where).reset_index(drop=True), remarks


def _with_units(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """The first row holds no number, so it gives units and zones. They join the titles."""
    titles = {}
    for title, below in frame.iloc[0].dropna().items():
        stated, unit = wind_column(str(title)).unit, speed_unit(str(below))
        if stated and unit not in (None, stated):
            raise InputError(f"{where}: {title} has the unit {unit} below it. Correct one.")
        if (unit and not stated) or time_role(str(title)):
            titles[title] = f"{title} ({below})"
    return frame.iloc[1:].rename(columns=titles)


def read_rows(
    source: Path | pd.DataFrame, options: WindOptions, where: str, needs_place: bool = True
) -> tuple[pd.DataFrame, list[WindUsed]]:
    """Rows of `gust` in m/s, with the columns of their place and of `row_times`."""
    frame, remarks = _frame(source, where)
    has_stations = {"lon", "lat"} <= set(frame) and "line" not in frame
    keys = ["lon", "lat"] if has_stations else [name for name in ("line", "name") if name in frame]
    if not keys and not needs_place:
        frame, keys = frame.assign(everywhere=0), ["everywhere"]
    if not keys or frame.empty:
        raise InputError(
            f"{where} needs rows with a column line, or with a station's lon and lat. It has"
            f" {len(frame)} rows of {name_some(frame, 30)}."
        )
    gusts, rows = TableGusts(frame, options, where), frame[keys]
    if has_stations:
        rows = pd.DataFrame(to_lon_lat(frame), columns=keys)
        if (off := ~((rows.abs() <= [360, 90]).all(axis=1))).any():
            lon, lat = frame.loc[off.idxmax(), keys]
            raise InputError(
                f"{where}: lon {lon} and lat {lat} are no place on Earth. Give degrees, in this"
                " order."
            )
    place = rows.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    times = row_times(frame, place, remarks, where)
    if (times[["before", "after"]] == INSTANT).all(axis=None):
        unknown = pd.to_timedelta([pd.NaT] * len(times))
        if gusts.hours:
            times["before"] = gusts.hours * HOUR
        elif gusts.is_maximum:
            times["before"] = times["after"] = unknown
        elif "utc_offset_seconds" in frame:  # Open-Meteo's gust is the highest since the last row
            times["before"] = unknown
    return pd.concat([rows, times], axis=1).assign(gust=gusts.m_s), gusts.used


def _match_lines(
    net: "pandapowerNet", rows: pd.DataFrame, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """The place of each row, and of each line. Here a place is a line."""
    if "everywhere" in rows:
        return np.zeros(len(rows), int), np.zeros(len(net.line), int)
    key = "line" if "line" in rows else "name"
    codes, keys = pd.factorize(rows[key], use_na_sentinel=False)
    position = line_positions(net, keys, key == "name", where)
    if key == "line" and (position < 0).all():
        position = line_positions(net, keys, True, where)
    elif key == "line" and "name" in rows:
        pairs = pd.DataFrame({"at": position[codes], "name": rows["name"]}).drop_duplicates()
        check_names(net, pairs["at"].to_numpy(), pairs["name"], where)
    if (position < 0).any():
        strays = name_some(keys[position < 0])
        raise InputError(f"{where}: line {strays} is not a line of the net. Correct or drop it.")
    return position[codes], np.arange(len(net.line))


def _match_stations(
    segments: RouteSegments, rows: pd.DataFrame, where: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The station of each row, and the one nearest to each line."""
    groups = rows.groupby(["lon", "lat"])
    stations, codes = groups.size().index.to_frame().to_numpy(), groups.ngroup().to_numpy()
    points = np.concatenate([segments.lon_lat, segments.lon_lat.mean(1, keepdims=True)], axis=1)
    km, which = (each.ravel() for each in nearest(stations[:, 0], stations[:, 1], points))
    best = pd.Series(km).groupby(np.repeat(segments.line, 3)).idxmin().to_numpy()
    km = km[best]
    if (far := km > MOST_STATION_KM).any():
        raise InputError(
            f"line {name_some(segments.index[far])}: no station of {where} lies within"
            f" {MOST_STATION_KM:g} km (the nearest is {km[far].min():,.0f} km away), so the wind is"
            " unknown. Add one, or check lon, lat and net_crs."
        )
    if (far := km > FAR_STATION_KM).any():
        notes.append(
            f"line {name_some(segments.index[far], 6)}: the nearest station is up to"
            f" {km.max():.0f} km away, where the wind may differ."
        )
    return codes, which[best]


def _gusts_at(
    rows: pd.DataFrame, places: np.ndarray, times: pd.DatetimeIndex, notes: list[str]
) -> np.ndarray:
    """[time, line], from rows with a `place`. NaN where there is no reading."""
    if rows.duplicated(["place", "time"]).any():
        notes.append("The table has several rows for one place and time. The highest is used.")
    # An empty cell must outlast the maximum.
    gusts = rows["gust"].fillna(np.inf).groupby([rows["place"], rows["time"]], dropna=False).max()
    columns, borrowed = {}, False
    for place, own in gusts.groupby(level=0):
        own = own.droplevel(0)
        if not times.isin(own.index).all():  # stations report at different minutes
            own = own.reindex(times, method="nearest", tolerance=HOUR - pd.Timedelta(seconds=1))
            borrowed = True
        columns[place] = own.reindex(times).to_numpy()
    if borrowed:
        notes.append("Not every place has a row at every time. Its nearest reading stands in.")
    values = pd.DataFrame(columns, index=range(len(times))).reindex(columns=places).to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


class TableWind:
    """The wind in some tables. A table of lines needs no routes."""

    def __init__(
        self,
        net: "pandapowerNet",
        sources: list[Any],
        options: WindOptions,
        routes: Callable[[], RouteSegments],
        notes: list[str],
        *,
        needs_place: bool = True,
    ) -> None:
        where, self._notes = name_sources(sources), notes
        read = [read_rows(each, options, name_sources([each]), needs_place) for each in sources]
        if len({(*rows, rows["time"].hasnans) for rows, _ in read}) > 1:
            raise InputError(f"{where}: the tables have different columns. Make them alike.")
        rows = pd.concat([rows for rows, _ in read], ignore_index=True)
        if options.first_time is not None:
            notes.append("first_time is not used for a table.")
        rows["place"], self._places = (
            _match_stations(routes(), rows, where, notes)
            if "lon" in rows
            else _match_lines(net, rows, where)
        )
        self._rows = rows[rows["place"].isin(self._places)]
        self.timeline = Timeline(*(self._rows[name] for name in ("time", "before", "after")))
        self.used = [about for _, used in read for about in used]
        if len(names := dict.fromkeys(name for name, _, is_gust in read[0][1] if is_gust)) > 1:
            notes.append(f"{where} has several gusts: {name_some(names)}. The highest is used.")

    def read(self, times: pd.DatetimeIndex) -> np.ndarray:
        return _gusts_at(self._rows, self._places, times, self._notes)

    def read_places(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """[time, place], and the place of each line."""
        places, of_line = np.unique(self._places, return_inverse=True)
        return _gusts_at(self._rows, places, times, self._notes), of_line
