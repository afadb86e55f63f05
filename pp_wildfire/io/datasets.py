"""The layers in a file, and their columns and coordinate systems."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.io.formats import holds_only_rasters, is_raster
from pp_wildfire.io.raster import RasterFile, raster_layers
from pp_wildfire.io.sources import choose, opened
from pp_wildfire.io.vector import VectorFile, vector_layers

MOST_KML_FOLDERS = 200  # GDAL parses the whole file again for each

Dataset = VectorFile | RasterFile


def _layers(path: Path, scratch: Path, tables: bool) -> list[Dataset]:
    if is_raster(path) or holds_only_rasters(path):
        return [*raster_layers(path)]
    layers = vector_layers(path, Path(tempfile.mkdtemp(dir=scratch)))
    return [each for each in layers if each.shape or tables]


@contextlib.contextmanager
def open_datasets(
    source: str | os.PathLike[str], *, tables: bool = False
) -> Iterator[list[Dataset]]:
    """All layers at a path, and if asked its plain tables. Read them while this is open."""
    with opened(source) as paths, tempfile.TemporaryDirectory() as scratch:
        found = [each for path in paths for each in _layers(path, Path(scratch), tables)]
        if not found:
            raise InputError(f"{paths[0].name} holds no layer with geometry.")
        yield found


def pick_dataset(found: list[Dataset], layer_name: str | None, where: str) -> Dataset:
    """GDAL calls each folder of a KML file a layer, but together they are one map."""
    first = found[0]
    if (
        layer_name is None
        and isinstance(first, VectorFile)
        and first.path.suffix.lower() == ".kml"
        and all(each.path == first.path for each in found)
    ):
        if len(found) > MOST_KML_FOLDERS:
            raise InputError(
                f"{where} has more than {MOST_KML_FOLDERS} folders. Merge them into one layer."
            )
        folders = (k for each in found if isinstance(each, VectorFile) for k in each.layers)
        return replace(first, layers=tuple(folders))
    return found[choose([each.name for each in found], layer_name, where)]


def _attributes(frame: Any) -> list[Any]:
    return [name for name in frame.columns if name != getattr(frame, "active_geometry_name", None)]


def match_column(frame: Any, wanted: str) -> str | None:
    """The column, whatever its case, or as a shapefile cuts it to ten letters."""
    names = _attributes(frame)
    for same in (str, str.casefold):
        for target in (str(wanted), str(wanted)[:10]):
            if len(hits := [name for name in names if same(str(name)) == same(target)]) == 1:
                return hits[0]
    return None


def find_column(frame: Any, wanted: str, where: str) -> str:
    if (found := match_column(frame, wanted)) is None:
        names = [str(name) for name in _attributes(frame)]
        raise InputError(
            f"{where} has no column {wanted!r}.{suggest(wanted, names)} It has"
            f" {name_some(names, 30) or 'none'}."
        )
    return found


def read_crs(value: Any, name: str) -> CRS:
    try:
        crs = CRS.from_user_input(value).to_2d()
    except CRSError as error:
        raise InputError(
            f"{name}={value!r} is no coordinate system. Give one like 'EPSG:25832'."
        ) from error
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{name}: the system {crs.name!r} is not tied to the Earth. Give one like 'EPSG:25832'."
        )
    return crs


def layer_crs(own: Any, given: Any, bounds: Any, where: str, option: str = "layer_crs") -> CRS:
    """The system that was given, else the layer's own, if the coordinates can be in it."""
    if given is None and not own:
        raise InputError(
            f"{where} has no coordinate system (a shapefile keeps it in a .prj file). Pass"
            f" {option}, as in 'EPSG:25832'."
        )
    crs = read_crs(own if given is None else given, option)
    west, south, east, north = np.abs(bounds)
    if crs.is_geographic and (max(west, east) > 360.5 or max(south, north) > 90.5):
        cause = (
            "have latitude and longitude swapped. Swap them"
            if max(west, east, south, north) <= 180
            else f"look like meters. Pass the true system as {option}"
        )
        raise InputError(
            f"{where} is taken to be in degrees, but its coordinates reach ({max(west, east):g},"
            f" {max(south, north):g}). They {cause}."
        )
    return crs
