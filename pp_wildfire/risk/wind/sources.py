"""The files behind a forecast. Models name them freely, so their content tells the format."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.formats import FORMATS, head_of
from pp_wildfire.io.raster import check_raster
from pp_wildfire.io.sources import local_path, unpack
from pp_wildfire.io.tables import MOST_CELLS, MOST_TABLE_BYTES, TABLE_SUFFIXES, too_large
from pp_wildfire.risk.wind.fields import Field
from pp_wildfire.risk.wind.grib import grib_fields
from pp_wildfire.risk.wind.rasters import geotiff_fields

MOST_FILES = 10_000
Source: TypeAlias = Path | pd.DataFrame


def _netcdf_fields(path: Path) -> list[Field]:
    from pp_wildfire.risk.wind.netcdf import netcdf_fields  # xarray is slow to import

    return netcdf_fields(path)


_READERS = {
    FORMATS[".tif"].signature: geotiff_fields,
    FORMATS[".nc"].signature: _netcdf_fields,
    rb"(?s).{0,1000}GRIB...[\x01\x02]": grib_fields,
}


def _reader(path: Path) -> Any:
    head = head_of(path) if path.is_file() else b""
    return next((read for start, read in _READERS.items() if re.match(start, head)), None)


def is_grid(path: Path) -> bool:
    return _reader(path) is not None


def is_table(source: Source) -> bool:
    return not isinstance(source, Path) or source.suffix.lower() in (*TABLE_SUFFIXES, ".txt")


def fields_of(path: Any) -> list[Field]:
    check_raster(path)
    return list(_reader(path)(path))


def name_sources(sources: list[Source]) -> str:
    return name_some((each.name if isinstance(each, Path) else "the table" for each in sources), 3)


def _files(given: Any, scratch: str) -> list[Source]:
    if isinstance(given, pd.DataFrame):
        return [given]
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A forecast is a path, a list of paths or a DataFrame, not a {type(given).__name__}."
        )
    path = folder = local_path(given, "forecast")
    if path.suffix.lower() == ".zip" and path.is_file():
        unpack(path, str(folder := Path(tempfile.mkdtemp(dir=scratch))))
    if folder.is_dir():
        inside = sorted(folder.iterdir() if folder is path else folder.rglob("*"))
        found = [each for each in inside if each.suffix not in (".ovr", ".msk") and is_grid(each)]
    else:
        found = [path] if is_table(path) or is_grid(path) else []
    if not found:
        raise InputError(
            f"{path.name} is no forecast that can be read. Give GRIB, NetCDF, a GeoTIFF, or a table"
            " as .csv or .xlsx. Unpack a .gz or .bz2 file first."
        )
    return [*found]


@contextlib.contextmanager
def opened_sources(forecast: Any) -> Iterator[list[Source]]:
    """Grids or tables, from files, folders and zip archives."""
    given = forecast if isinstance(forecast, list | tuple) else [forecast]
    with tempfile.TemporaryDirectory() as scratch:
        try:
            found = [each for one in given for each in _files(one, scratch)]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
        if not 0 < len(found) <= MOST_FILES:
            raise InputError(f"A forecast needs from 1 to {MOST_FILES:,} files, not {len(found)}.")
        if len(set(map(is_table, found))) > 1:
            raise InputError("The forecast mixes tables and grids. Give one kind.")
        sizes = (
            each.stat().st_size / MOST_TABLE_BYTES
            if isinstance(each, Path)
            else each.size / MOST_CELLS
            for each in found
        )
        if is_table(found[0]) and sum(sizes) > 1:
            raise too_large(name_sources(found))
        yield found
