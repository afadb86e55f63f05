"""The columns and times of a utility's lists. Times are hours since 1970, in UTC."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.io.names import plain_name
from pp_wildfire.io.tables import PLACE_TITLES, header_name, read_table
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.risk.fit.lines import CIRCUIT
from pp_wildfire.risk.wind.table_times import row_times, time_role, zone_in
from pp_wildfire.risk.wind.times import HOUR

_EPOCH = pd.Timestamp(0, tz="UTC")
_EVENT = "(fault|outage|event|incident|ignition|fire|interruption)"
_BEGINS = "(start|begin|off|out)"
_SHUTOFF_STARTS = r"(((outage|shutoff|psps)_)?start|de_?energi[sz](ed|ation))"
_SHUTOFF_ENDS = r"(((outage|shutoff|psps)_)?end|(full_)?restor(ation|ed)|re_?energi[sz](ed|ation))"
# In place of a time, as in "unknown" and "see 10/26".
_REMARK = (
    r"(?i)\D*$|(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]"
)
_PLACES = PLACE_TITLES | {"circuit": CIRCUIT}
# A key's forms are in the order of preference. In them, @ is followed by a `time_role`.
FAULT_COLUMNS = {key: (form,) for key, form in _PLACES.items()} | {
    "date": ("@date", rf"{_EVENT}_(start_)?date", rf"{_BEGINS}_date|date_{_BEGINS}", "day"),
    "time": (
        "@time",
        rf"{_EVENT}_(start|(start_)?(date_?)?time)",
        "@start",
        rf"{_BEGINS}_time|time_{_BEGINS}",
        "@hour",
    ),
    "time_zone": ("@zone",),
    "count": (
        "count",
        r"((total|number_of|no_of|num|n)_)?(faults|outages)|(fault|outage)_count",
        r"(total|number_of|no_of|num|n)_(events|incidents)|(event|incident)_count",
    ),
    "ignited": (
        "ignited(_y(es)?_no?)?",
        r"((caused|started|resulted_in|reportable)_(an?_)?)?(ignitions?|fires?)"
        r"(_(flag|started|occurred))?(_y(es)?_no?)?",
    ),
}
SHUTOFF_COLUMNS = {key: (_PLACES[key],) for key in ("line", "name", "circuit")} | {
    "start_date": (rf"{_SHUTOFF_STARTS}_date",),
    "end_date": (rf"{_SHUTOFF_ENDS}_date",),
    "start": ("@start", rf"{_SHUTOFF_STARTS}(_(date_?)?time)?"),
    "end": ("@end", rf"{_SHUTOFF_ENDS}(_(date_?)?time)?"),
    "time_zone": ("@zone",),
}


@dataclass(frozen=True)
class RecordTable:
    given: pd.DataFrame  # under its own titles
    cells: pd.DataFrame  # the columns that are read, under our keys; empty cells are None
    titles: dict[str, str]  # by key
    remarks: list[str]  # the lines above the header
    where: str


def to_hours(times: Any) -> Any:
    return (times - _EPOCH) / HOUR


def to_time(hours: Any) -> Any:
    return (_EPOCH + pd.to_timedelta(hours, "h")).round("s")


def _fits(title: str, form: str) -> bool:
    if form.startswith("@"):
        return time_role(title) == form[1:]
    return bool(re.fullmatch(form, header_name(title)))


def _choose(
    titles: list[str], forms: Mapping[str, tuple[str, ...]], named: Mapping[str, Any], where: str
) -> dict[str, str]:
    """The title of each key. Those that the user names come first."""
    chosen: dict[str, str] = {}
    for key, name in named.items():
        own = [title for title in titles if header_name(title) == header_name(name)]
        if name is not None and not own:
            raise InputError(
                f"{where} has no column {name!r}.{suggest(name, titles)} It has"
                f" {name_some(titles, 30)}."
            )
        chosen |= {key: own[0]} if own else {}
    # A place that the user names is the one to go by.
    unwanted = {*named, *(_PLACES if chosen.keys() & _PLACES.keys() else ())}
    unwanted -= {"lon", "lat"} - named.keys() if chosen.keys() & {"lon", "lat"} else set()
    for key in (key for key in forms if key not in unwanted):
        free = [title for title in titles if title not in chosen.values()]
        fitting = ([title for title in free if _fits(title, form)] for form in forms[key])
        own = next(filter(None, fitting), [])
        own = [title for title in own if header_name(title) == key] or own
        if len(own) > 1 and key != "circuit":
            raise InputError(
                f"{where}: each of {name_some(own)} may be the column {key}. Name one, as in"
                f" columns={{{key!r}: {own[0]!r}}}."
            )
        chosen |= {key: own[0]} if own else {}
    return chosen


def read_records(
    source: Any, forms: Mapping[str, tuple[str, ...]], named: Mapping[str, Any], what: str
) -> RecordTable:
    """`what` is the argument's name."""
    remarks, where = [], f"the table of {what}"
    if isinstance(source, str | os.PathLike):
        wanted = {header_name(name) for name in named.values()}
        known = [form for own in forms.values() for form in own if form != "@zone"]
        table = read_table(
            Path(source), lambda name: name in wanted or any(_fits(name, f) for f in known)
        )
        remarks = [" ".join(str(cell) for cell in row if cell is not None) for row in table.above]
        source, where = table.cells.set_axis(table.titles, axis=1), Path(source).name
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{what} must be a DataFrame or a path, not a {type(source).__name__}.")
    if isinstance(source, gpd.GeoDataFrame) and source.crs and set(source.geom_type) == {"Point"}:
        points = source.geometry.to_crs(LON_LAT)
        source = pd.DataFrame(source).assign(lon=points.x, lat=points.y)
    if isinstance(source.index, pd.DatetimeIndex) and not any(map(time_role, map(str, source))):
        source = source.rename_axis(source.index.name or "time")
    in_index = [name for name in source.index.names if name and name not in source.columns]
    given = (source.reset_index(in_index) if in_index else source).rename(columns=plain_name)
    given = given.reset_index(drop=True).dropna(how="all")
    titles = _choose(list(given), forms, named, where)
    given = given.loc[:, ~given.columns.duplicated()]
    cells = pd.DataFrame({key: given[title] for key, title in titles.items()}, given.index)
    parts = {time_role(title): title for title in given}
    if (
        "date" in titles
        and titles["date"] == parts.get("day")
        and {"year", "month"} <= parts.keys()
    ):
        year, month, day = (given[parts[k]].map(plain_name) for k in ("year", "month", "day"))
        if day.str.isdigit().any():
            cells["date"] = (year + "-" + month + "-" + day).where(cells["date"].notna())
    return RecordTable(given, cells.mask(cells.eq("")), titles, remarks, where)


def _has_clock(cells: pd.Series) -> Bools:
    if cells.dtype.kind == "M":
        return np.full(len(cells), (cells != cells.dt.normalize()).any())
    text = cells.astype(str)
    is_midnight = text.str.contains(r"[ T]0?0:00(?::00)?(?:\.0+)?(?:$|[Z+-])")
    has_clock = text.str.contains(r":|\d ?[AaPp]\.?[Mm]|\dT\d")
    # Spreadsheets store a date as its midnight.
    return np.asarray(has_clock & (has_clock & ~is_midnight).any())


def _clock_only(dates: pd.Series, times: pd.Series) -> pd.Series:
    """Spreadsheets and databases put a time of day on a day of their own, such as 1899-12-30."""
    parts = times.dropna().astype(str).str.extract(r"(?:(\S*\d[-/.]\d+[-/.]\d+)[ T])?(.*)")
    is_filler = parts[0].str.contains(r"\b(?:1899|190[04]|1970)\b", na=False)
    if parts[0].nunique() == 1 < dates[parts[0].dropna().index].nunique():
        is_filler = parts[0].notna()
    return (
        times.astype(object).mask(is_filler.reindex(times.index, fill_value=False), parts[1])
        if is_filler.any()
        else times
    )


def read_times(table: RecordTable, keys: list[str], time_zone: Any) -> tuple[Floats, Bools]:
    """Each row's time, NaN where it has none, and whether that is the start of a whole day.

    `keys` is one column, or those of the date and of the time.
    """
    if halves := [title for title in table.given if header_name(title) in ("am_pm", "ampm")]:
        raise InputError(f"{table.where}: join {halves[0]} to the time, as in 4:30 PM.")
    cells = table.cells.copy()
    for key in keys:
        cells[key] = cells[key].mask(cells[key].astype(str).str.match(_REMARK))
    zones = [zone for key in keys if (zone := zone_in(table.titles[key]))]
    title = f"time ({zones[-1]})" if zones else "time"
    stamps = _clock_only(*(cells[key] for key in keys)) if len(keys) == 2 else cells[keys[0]]
    is_clock = stamps.dropna().astype(str).str.fullmatch(r"(?i)[\d:.]{1,8} ?([ap]\.?m\.?|h)?")
    if len(keys) == 2 and is_clock.all():
        has_clock = stamps.notna().to_numpy()
        midnight = "0" if stamps.dropna().map(plain_name).str.isdigit().all() else "00:00"
        frame = pd.DataFrame({"date": cells[keys[0]], title: stamps.astype(object)})
        frame.loc[~has_clock, title] = midnight
    else:
        if len(keys) == 2 and stamps.hasnans:
            stamps = stamps.astype(object).where(stamps.notna(), cells[keys[0]])
        has_clock, frame = _has_clock(stamps), pd.DataFrame({title: stamps})
    dated = frame.notna().all(axis=1).to_numpy()
    if "time_zone" in cells and cells["time_zone"].notna().any():
        frame[table.titles["time_zone"] if time_role(table.titles["time_zone"]) else "tz"] = (
            cells["time_zone"].ffill().bfill()
        )
    elif time_zone is not None:
        frame["time_zone"] = str(time_zone)
    hours, frame = np.full(len(cells), np.nan), frame[dated].reset_index(drop=True)
    if dated.any():
        rows = row_times(frame, frame.index.to_numpy(), table.remarks, table.where)
        hours[dated] = to_hours(rows["time"])
    return hours, ~has_clock
