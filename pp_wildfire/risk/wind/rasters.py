"""A GeoTIFF's bands as fields, and reading cells through GDAL."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from rasterio.windows import Window

from pp_wildfire.errors import InputError
from pp_wildfire.io.raster import RasterFile, band_names
from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.wind.cells import Cells, ForecastGrid, affine_grid
from pp_wildfire.risk.wind.fields import ALOFT, UNNAMED, Field, Step, classify
from pp_wildfire.risk.wind.times import INSTANT, read_times

_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?( ?(Z|UTC)|[+-]\d\d:?\d\d)?")
_COUNTER = re.compile(r"(?i)(^|[\W_]+)(band|layer|lyr|hour|step|time|[bfht])?[\W_]*\d+ ?h?$")


def grid_of(file: RasterFile) -> ForecastGrid:
    with file.open() as raster:
        transform = raster.transform
        if (
            not raster.crs
            or min(raster.shape) < 1
            or transform.is_identity
            or transform.is_degenerate
        ):
            raise InputError(
                f"{file.path.name} does not say where on Earth it lies, or its grid is not"
                " regular. Export it with a regular grid and a coordinate system."
            )
        crs = CRS(raster.crs.to_wkt(version="WKT2_2019"))
        return affine_grid(transform, (raster.width, raster.height), crs)


def read_bands(file: RasterFile, bands: Sequence[int], cells: Cells) -> Floats:
    values, k = np.empty((len(bands), len(cells.at))), np.subtract(bands, 1)
    with file.open() as raster:
        for some, rows, columns, inner in cells.tiles():
            tile = raster.read(list(bands), window=Window.from_slices(rows, columns), masked=True)
            values[:, some] = np.ma.filled(tile[:, *inner].astype(float), np.nan)
        return values * np.take(raster.scales, k)[:, None] + np.take(raster.offsets, k)[:, None]


def describe_band(raster: Any, band: int) -> tuple[tuple[Any, ...], Any]:
    """(name, kind, height, unit) and the valid time. GDAL keeps GRIB's and NetCDF's tags."""
    tags = {key.lower(): value for key, value in (raster.tags() | raster.tags(band)).items()}
    unit = raster.units[band - 1] or tags.get("units") or tags.get("unit") or ""
    if "grib_element" in tags:
        name, level = tags["grib_element"], tags.get("grib_short_name", "0-SFC")
        kind, height = classify(name, tags.get("grib_comment", "").partition("[")[0])
        if not level.endswith("-SFC"):
            above = re.fullmatch(r"([\d.]+)-HTGL", level)
            name, height = f"{name}:{level}", float(above[1]) if above else ALOFT
        seconds = re.search(r"-?\d+", tags.get("grib_valid_time", ""))
        time = pd.Timestamp(int(seconds[0]), unit="s", tz="UTC") if seconds else pd.NaT
        return (name, kind, height, tags.get("grib_unit", "").strip("[]")), time
    text = tags.get("netcdf_varname") or raster.descriptions[band - 1] or ""
    stamp = _STAMP.search(f"{text} {tags.get('valid_time', '')} {tags.get('time', '')}")
    name = _STAMP.sub("", text).strip(" _-,@")
    about = f"{tags.get('standard_name', '')} {tags.get('long_name', '')}"
    if not re.fullmatch(r"(?i)[uv]_?10", name):
        name = _COUNTER.sub("", name)
    kind, height = classify(name, about) if name or about.strip() else (UNNAMED, None)
    time = read_times([stamp[0]], f"Band {band}")[0] if stamp else pd.NaT
    return (name or kind or UNNAMED, kind, height, unit), time


def geotiff_fields(path: Path) -> list[Field]:
    file, steps = RasterFile(path, path.stem, "GTiff"), defaultdict(list)
    with file.open() as raster:
        for band in band_names(raster):
            about, time = describe_band(raster, band)
            is_interval = raster.tags(band).get("GRIB_PDS_PDTN") in ("8", "11", "12")
            steps[about].append(Step(time, 0, band, pd.NaT if is_interval else INSTANT))
    grid, read = partial(grid_of, file), partial(read_bands, file)
    return [
        Field(path, name, (name.partition(":")[0],), kind, height, unit, own, grid, read)
        for (name, kind, height, unit), own in steps.items()
    ]
