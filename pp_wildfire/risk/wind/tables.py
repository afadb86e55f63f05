"""Gusts from a table of lines or of stations."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT, check_names, line_positions
from pp_wildfire.geo.segments import Segments
from pp_wildfire.io.tables import read_table as read_file
from pp_wildfire.io.tables import to_numbers
from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.wind_options import M_S_PER_UNIT, WindOptions, speed_unit
from pp_wildfire.risk.wind.cells import nearest
from pp_wildfire.risk.wind.fields import unit_of
from pp_wildfire.risk.wind.sources import name_sources
from pp_wildfire.risk.wind.times import HOUR, read_times

MOST_STATION_KM = 50.0
FAR_STATION_KM = 15.0
_SAME = {"longitude": "lon", "long": "lon", "latitude": "lat", "index": "line"}
_SAME |= dict.fromkeys(("time_utc", "valid_time", "valid_time_utc", "datetime"), "time")
_SAME |= dict.fromkeys(("date_time", "timestamp"), "time")
_WINDS = {"gust": r"(?:wind_)?gusts?(?:_(\w+))?", "speed": r"(?:wind_)?speed(?:_(\w+))?"}


def _plain(name: object) -> str:
    text = re.sub(r"\W+", "_", str(name).lower()).strip("_")
    return _SAME.get(text, text)


def _frame(source: Path | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, Path):
        source = read_file(source, lambda name: re.match("time|gust|line|lon|lat", name)).cells
    if isinstance(source, gpd.GeoDataFrame) and source.crs and set(source.geom_type) == {"Point"}:
        points = source.geometry.to_crs(LON_LAT)
        source = pd.DataFrame(source).assign(lon=points.x, lat=points.y)
    named = [name for name in source.index.names if name and name not in source.columns]
    frame = source.reset_index(named) if named else source
    frame = frame.rename(columns=_plain).dropna(how="all").reset_index(drop=True)
    return frame if "time" in frame else frame.rename(columns={"date": "time"})


def _numbers(column: pd.Series) -> pd.Series:
    return pd.Series(to_numbers(column, column.to_frame()), column.index)


def _wind_column(frame: pd.DataFrame, names: Any, where: str) -> tuple[str, bool, str]:
    """Its name, whether it holds gusts, and the unit that the name states."""
    columns = [name for name in frame if not names or (name,) == tuple(map(_plain, names))]
    if names and columns:
        tails = (columns[0].split("_", k)[-1] for k in range(columns[0].count("_") + 1))
        return columns[0], "gust" in columns[0], next(filter(speed_unit, tails), "")
    for kind, form in _WINDS.items():
        found = [match for name in frame if (match := re.fullmatch(form, name))]
        found = [each for each in found if not each[1] or speed_unit(each[1])]
        if len(found) == 1 and names in (None, (kind,)):
            return found[0][0], kind == "gust", found[0][1] or ""
        if found and not names:
            choices = name_some(each[0] for each in found)
            raise InputError(f"{where} has several winds: {choices}. Keep one, or give variable.")
    raise InputError(
        f"{where} has no column {' and '.join(names or ['gust_m_s'])}. It has"
        f" {name_some(frame, 30) or 'none'}. Rename one, or name it as variable."
    )


def read_table(
    source: Path | pd.DataFrame, options: WindOptions, where: str
) -> tuple[pd.DataFrame, tuple[str, str, bool]]:
    """Rows of `time`, `gust` in m/s, and the columns that place them. Also what was read."""
    frame = _frame(source)
    column, is_gust, stated = _wind_column(frame, options.variable, where)
    has_stations = {"lon", "lat"} <= set(frame) and "line" not in frame
    keys = ["lon", "lat"] if has_stations else [name for name in ("line", "name") if name in frame]
    if not keys or frame.empty:
        raise InputError(
            f"{where} needs rows with a column line, or with a station's lon and lat. It has"
            f" {len(frame)} rows of {name_some(frame, 30)}."
        )
    if twice := {column, "time", "date", *keys} & set(frame.columns[frame.columns.duplicated()]):
        raise InputError(f"{where} has the column {name_some(twice)} twice. Keep one.")
    if len(frame) > 1 and not re.search(r"\d", "".join(map(str, frame.iloc[0]))):  # a row of units
        below, frame = speed_unit(str(frame.at[0, column])), frame.iloc[1:]
        if below and speed_unit(stated) not in (None, below):
            raise InputError(f"{where}: {column} has the unit {below} below it. Correct one.")
        stated = below or stated
    unit = unit_of(stated, options.unit, f"{where}: {column}")
    rows = frame[keys].apply(_numbers) if has_stations else frame[keys].copy()
    if has_stations and (off := ~((rows.abs() <= [360, 90]).all(axis=1))).any():
        lon, lat = frame.loc[off.idxmax(), keys]
        raise InputError(
            f"{where}: lon {lon} and lat {lat} are no place on Earth. Give degrees, in this order."
        )
    factor = M_S_PER_UNIT[unit] * (1.0 if is_gust else options.gust_factor)
    rows["gust"] = (_numbers(frame[column]) * factor).where(lambda x: x.between(0, MOST_GUST_M_S))
    if "time" not in frame:
        rows["time"] = pd.DatetimeIndex([pd.NaT] * len(rows), tz="UTC")
    elif "date" in frame and frame["time"].astype(str).str.match(r"\d\d?:").all():
        days = frame["date"].astype(str).str.removesuffix(" 00:00:00")
        rows["time"] = read_times(days + " " + frame["time"].astype(str), where)
    else:
        rows["time"] = read_times(frame["time"], where)
    return rows, (column, unit, is_gust)


def _match_lines(net: Any, rows: pd.DataFrame, where: str) -> tuple[np.ndarray, np.ndarray]:
    """The place of each row, and of each line. Here a place is a line."""
    key = "line" if "line" in rows else "name"
    codes, keys = pd.factorize(rows[key], use_na_sentinel=False)
    position = line_positions(net, keys, key == "name", where)
    if key == "line" and (position < 0).all():
        position = line_positions(net, keys, True, where)
    elif key == "line" and "name" in rows:
        check_names(net, position[codes], rows["name"], where)
    if (position < 0).any():
        strays = name_some(keys[position < 0])
        raise InputError(f"{where}: line {strays} is not a line of the net. Correct or drop it.")
    return position[codes], np.arange(len(net.line))


def _match_stations(
    segments: Segments, rows: pd.DataFrame, where: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The station of each row, and the one nearest to each line."""
    stations, codes = np.unique(rows[["lon", "lat"]].to_numpy(), axis=0, return_inverse=True)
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
    return codes.ravel(), which[best]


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
        net: Any,
        sources: list[Any],
        options: WindOptions,
        routes: Callable[[], Segments],
        notes: list[str],
    ) -> None:
        where, self._notes = name_sources(sources), notes
        read = [read_table(each, options, name_sources([each])) for each in sources]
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
        self.times = pd.DatetimeIndex(self._rows["time"].unique()).sort_values()
        self.used = [about for _, about in read]

    def read(self, times: pd.DatetimeIndex) -> np.ndarray:
        return _gusts_at(self._rows, self._places, times, self._notes)
