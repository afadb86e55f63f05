"""A GRIB file's fields.

GDAL unpacks a whole message to tell what it holds, and skips one that is cut short. So we list
the messages from their headers (WMO Manual on Codes, FM 92), and GDAL gets only those needed.
"""

import contextlib
import mmap
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio

from pp_wildfire.errors import InputError
from pp_wildfire.io.formats import unreadable
from pp_wildfire.io.raster import RasterFile
from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.wind.cells import Cells, ForecastGrid
from pp_wildfire.risk.wind.fields import ALOFT, Field, Step
from pp_wildfire.risk.wind.rasters import describe_band, grid_of, read_bands
from pp_wildfire.risk.wind.times import HOUR, INSTANT

# Table 4.2, discipline 0, category 2: our kind, ecCodes' name after the height, wgrib2's name.
_WINDS = {
    1: ("speed", "si", "WIND"),
    2: ("u", "u", "UGRD"),
    3: ("v", "v", "VGRD"),
    21: ("speed", "maxsi", "MAXGUST"),
    22: ("gust", "fg", "GUST"),
    23: ("gust u", "efg", "UGUST"),
    24: ("gust v", "nfg", "VGUST"),
}
# Gusts in centers' own tables of edition 1, which GDAL does not know. By table and parameter:
# the name, and how long before its time the value holds.
_LOCAL_GUSTS = {
    (128, 49): ("10fg", pd.NaT),  # ECMWF's
    (128, 123): ("10fg6", 6 * HOUR),
    (228, 28): ("10fg3", 3 * HOUR),
    (228, 29): ("i10fg", INSTANT),
    (201, 187): ("vmax_10m", pd.NaT),  # COSMO's
}
_ECMWF, _COSMO_TABLE, _ECMWF_DISCIPLINE = 98, 201, 192
_CATEGORIES = {0: "temperature", 1: "moisture", 2: "momentum", 3: "pressure", 6: "cloud"}
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}  # table 4.4
_INTERVAL_AT = {
    8: 34,
    10: 35,
    11: 37,
    12: 36,
    61: 44,
}  # by template: where the interval's end is written
_MEMBERS, _DERIVED, _PERCENTILES = (1, 11, 60, 61), (2, 12), (6, 10)
_SURFACE, _PRESSURE, _ABOVE_GROUND = 1, 100, 103
_Place = tuple[int, int, int]  # a message's start and end, and the band in it


def _time(octets: bytes) -> pd.Timestamp:
    year, month, day, hour, minute, second = struct.unpack(">H5B", octets[:7])
    return pd.Timestamp(year, month, day, hour, minute, second, tz="UTC")


def _signed(octets: bytes) -> int:
    size, sign = int.from_bytes(octets), 1 << (8 * len(octets) - 1)
    return sign - size if size & sign else size


def _length(count: int, unit: int) -> Any:
    """Of an interval. NaT if that is not told in a unit of fixed length."""
    is_known = unit in _SECONDS and count >= 0
    return pd.Timedelta(seconds=count * _SECONDS[unit]) if is_known else pd.NaT


def _product(discipline: int, section: bytes, run: pd.Timestamp) -> tuple[Any, Step]:
    """From section 4: (name, kind, height, unit, aliases), and the step without its place."""
    template, category, number, process = struct.unpack(">H3B", section[7:12])
    before = INSTANT
    if discipline == _ECMWF_DISCIPLINE and (category, number) in _LOCAL_GUSTS:
        before = _LOCAL_GUSTS[category, number][1]
        discipline, category, number = 0, 2, 22
    if (
        (discipline, category) != (0, 2)
        or number not in _WINDS
        or template not in (0, 8, 15, *_MEMBERS, *_DERIVED, *_PERCENTILES)
        or process in (6, 7)  # an error's size
        or (template in _DERIVED and section[34] not in (0, 1, 6, 9))  # no mean or maximum
    ):
        topic = _CATEGORIES.get(category, "parameter") if discipline == 0 else "parameter"
        return (f"{topic} {discipline}.{category}.{number}", None, None, "", ()), Step(
            pd.NaT, 0, None
        )
    kind, short, element = _WINDS[number]
    level, value = section[22], _signed(section[24:28]) / 10.0 ** _signed(section[23:24])
    aliases: tuple[str, ...] = (element,)
    if level == _SURFACE:
        name, height = "gust" if kind == "gust" else element, None
    elif level == _ABOVE_GROUND and section[28] in (255, level) and value > 0:
        name, height, aliases = f"{value:g}{short}", value, (element, f"{short}{value:g}")
    else:
        where = f"{value / 100:g}hPa" if level == _PRESSURE else f"level{level}-{value:g}"
        name, height = f"{element}:{where}", ALOFT
    if at := _INTERVAL_AT.get(template):
        time = _time(section[at:])
        before = _length(_signed(section[at + 15 : at + 19]), section[at + 14])
        if kind != "gust" or section[at + 12] != 2:  # a gust is a maximum anyway
            name = {0: "mean_", 2: "max_", 3: "min_"}.get(section[at + 12], "other_") + name
    else:
        time = run + pd.Timedelta(seconds=_signed(section[18:22]) * _SECONDS[section[17]])
    if template in _PERCENTILES:
        name, aliases = f"{name}:{section[34]}%", ()
    if name.startswith(("min_", "other_")) or template in _PERCENTILES:
        kind, aliases = f"{kind} statistic", ()  # never chosen unless it is named
    member = section[34:36] if template in _MEMBERS else b""
    return (name, kind, height, "m/s", aliases), Step(time, (run, member), None, before)


def _messages(data: mmap.mmap) -> Iterator[tuple[int, int]]:
    end = 0
    while (start := data.find(b"GRIB", end)) >= 0:  # NDFD puts bulletin headers between them
        size = data[start + 8 : start + 16] if data[start + 7] == 2 else data[start + 4 : start + 7]
        end = start + int.from_bytes(size)
        if end < start + 20 or data[end - 4 : end] != b"7777":
            raise ValueError("it is cut short or damaged")
        yield start, end


def _products(data: mmap.mmap, start: int, end: int) -> Iterator[tuple[Any, bytes]]:
    """Each field of a message of edition 2, with its grid's definition."""
    at, run, grid = start + 16, pd.NaT, b""
    while at < end - 4:
        size, number = struct.unpack(">IB", data[at : at + 5])
        if not 5 <= size <= end - at:
            raise ValueError("it is damaged")
        if number == 1:
            run = _time(data[at + 12 : at + 19])
        elif number == 3:
            grid = data[at : at + size]
        elif number == 4:
            yield _product(data[start + 6], data[at : at + size], run), grid
        at += size


@contextlib.contextmanager
def _message(path: Path, place: _Place) -> Iterator[RasterFile]:
    """In memory, where GDAL finds no other file beside it."""
    with path.open("rb") as file:
        file.seek(place[0])
        with rasterio.MemoryFile(file.read(place[1] - place[0])) as memory:
            yield RasterFile(path, path.name, "GRIB", memory.name)


def _grid(path: Path, place: _Place) -> ForecastGrid:
    with _message(path, place) as file:
        return grid_of(file)


def _read(path: Path, places: list[_Place], cells: Cells) -> Floats:
    rows = []
    for place in places:
        with _message(path, place) as file:
            rows.append(read_bands(file, [place[2]], cells))
    return np.vstack(rows)


def _edition_1(path: Path, place: _Place, product: bytes) -> tuple[Any, Step]:
    """Each center has its own tables, most of which GDAL knows. `product` is section 1."""
    with _message(path, place) as message, message.open() as raster:
        about, time = describe_band(raster, 1)
        transform = raster.transform
    table, parameter, before = product[3], product[8], INSTANT
    fits = _ECMWF in (product[4], product[25]) or table == _COSMO_TABLE
    if fits and (table, parameter) in _LOCAL_GUSTS:
        name, before = _LOCAL_GUSTS[table, parameter]
        about = name, "gust", 10.0, "m/s"
    unit, first, last, time_range = product[17:21]
    if time_range in (2, 3) and last > first:  # from the first to the last
        before = _length(last - first, unit) if unit != 13 else pd.NaT
    return ((*about, (about[0].partition(":")[0],)), transform), Step(time, 0, place, before)


def grib_fields(path: Path) -> list[Field]:
    steps = defaultdict(list)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            for start, end in _messages(data):
                if data[start + 7] == 2:
                    for band, ((about, step), grid) in enumerate(_products(data, start, end), 1):
                        steps[about, grid].append(step._replace(place=(start, end, band)))
                else:
                    key, step = _edition_1(path, (start, end, 1), data[start + 8 : start + 36])
                    steps[key].append(step)
        except InputError:
            raise
        except (ValueError, LookupError, struct.error, OverflowError) as error:
            raise unreadable(path, "it is cut short or damaged") from error
    read = partial(_read, path)
    return [
        Field(
            path, name, aliases, kind, height, unit, own, partial(_grid, path, own[0].place), read
        )
        for ((name, kind, height, unit, aliases), _), own in steps.items()
    ]
