"""Opening a raster file: its variables, bands and attribute table."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import rasterio
import rasterio.shutil
from rasterio.errors import RasterioError
from scipy.io import netcdf_file

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.formats import (
    FORMATS,
    OTHER_DRIVERS,
    beside,
    head_of,
    refers_elsewhere,
    unreadable,
)
from pp_wildfire.io.text import decode
from pp_wildfire.io.vector import read_dbase
from pp_wildfire.quiet import silenced

MOST_BLOCK_CELLS = 250_000_000


@dataclass(frozen=True)
class RasterFile:
    path: Path
    name: str
    driver: str
    address: str = ""  # GDAL's name for one of several rasters in the file

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        try:
            with (
                rasterio.Env(GDAL_CACHEMAX=128 << 20),
                silenced(),
                rasterio.open(self.address or self.path, driver=self.driver) as raster,
            ):
                if "OVERVIEW_FILE" in map(str.upper, raster.tags(ns="OVERVIEWS")):
                    raise refers_elsewhere(self.path)
                if min(raster.shape) < 1:
                    raise InputError(
                        f"{self.path.name} has no rows and columns, like a reduced Gaussian"
                        " grid. Regrid it first."
                    )
                if any(rows * width > MOST_BLOCK_CELLS for rows, width in raster.block_shapes):
                    raise InputError(
                        f"{self.path.name} stores more than {MOST_BLOCK_CELLS:,} cells in one"
                        " block. Save it as a tiled GeoTIFF."
                    )
                yield raster
        except (RasterioError, UnicodeError) as error:
            raise unreadable(self.path, error.__cause__ or error) from error

    def attributes(self, band: int) -> pd.DataFrame:
        """The attribute table by cell value. It is empty if there is none."""
        esri = beside(self.path, f"{self.path.suffix}.vat.dbf") or beside(self.path, ".vat.dbf")
        if esri:
            head = head_of(esri)
            if (
                head[:1] not in b"\x03\x04\x30\x83"
                or OTHER_DRIVERS.search(head)
                or "!" in str(esri)
            ):
                raise unreadable(esri, "it is no dBase table, or its path holds a '!'")
            table = read_dbase(esri)
        else:
            with self.open() as raster:
                table = _own_table(raster, band)
        key = next((name for name in table if name.lower() in ("value", "pixelvalue")), None)
        values = table.index if key is None else pd.to_numeric(table[key], errors="coerce")
        table = table.set_axis(pd.Index(values, dtype=float))
        return table[~table.index.duplicated()]


def _own_table(raster: Any, band: int) -> pd.DataFrame:
    """rasterio has no call for GDAL's table, but a virtual copy of the raster spells it out."""
    with rasterio.MemoryFile(ext=".vrt") as memory:
        rasterio.shutil.copy(raster, memory.name, driver="VRT")
        root = ElementTree.fromstring(decode(memory.read(), "The attribute table"))
    place = f"VRTRasterBand[@band='{band}']"
    if (found := root.find(f"{place}/GDALRasterAttributeTable")) is None:
        names = [each.text for each in root.iterfind(f"{place}/CategoryNames/Category")]
        return pd.DataFrame({"category": names} if names else {})
    fields = found.findall("FieldDefn")
    rows = [[cell.text for cell in row] for row in found.iterfind("Row")]
    table = pd.DataFrame(rows, columns=[each.findtext("Name") for each in fields])
    table = table.loc[:, ~table.columns.duplicated()]
    for each in fields:
        if each.findtext("Usage") == "5":  # GFU_MinMax: the cell's value
            return table.assign(value=table[each.findtext("Name")])
        if each.findtext("Usage") == "3":  # GFU_Min: rows are ranges, not classes
            return pd.DataFrame()
    first, step = float(found.get("Row0Min", 0)), float(found.get("BinSize", 1))
    return table.set_axis(first + step * np.arange(len(table)))


def check_raster(path: Path) -> None:
    _check_sidecars(path)
    if head_of(path)[:4] in (b"CDF\x01", b"CDF\x02"):  # GDAL reads what is missing as zeros
        try:
            with silenced(), netcdf_file(path, mmap=True):
                pass
        except Exception as error:  # wherever the damage leads the parser
            raise unreadable(path, "it is cut short or damaged") from error


def raster_layers(path: Path) -> list[RasterFile]:
    whole = RasterFile(path, path.stem, FORMATS[path.suffix.lower()].raster_driver or "GPKG")
    check_raster(path)
    with whole.open() as raster:
        if whole.driver == "AAIGrid":
            # Asked for a row past a damaged one, GDAL retries all rows before it, recursively.
            for row in range(raster.height):
                raster.read(1, window=((row, row + 1), (0, 1)))
        inner = [] if raster.count else raster.tags(ns="SUBDATASETS").items()
    addresses = [address for key, address in inner if key.endswith("_NAME")]
    found = [RasterFile(path, each.rpartition(":")[2], whole.driver, each) for each in addresses]
    return [each for each in found if not re.search("_(bnds|bounds)$", each.name)] or [whole]


def _check_sidecars(path: Path) -> None:
    """GDAL opens a raster's mask and overviews with any driver, and theirs in turn."""
    names = [f"{path.name.lower()}.{ending}" for ending in ("msk", "ovr")]
    for each in path.parent.iterdir():
        if each.name.lower() in names:
            if not each.is_file() or not re.match(FORMATS[".tif"].signature, head_of(each)):
                raise refers_elsewhere(path)
            _check_sidecars(each)
            with RasterFile(each, each.name, "GTiff").open():
                pass


def band_names(raster: Any) -> dict[int, str]:
    """The bands of values, each with what the file says of it."""
    found = {}
    for band, kind, text in zip(
        raster.indexes, raster.colorinterp, raster.descriptions, strict=True
    ):
        if kind.name != "alpha":
            tags = raster.tags(band)
            steps = [f"{key[11:]} {tags[key]}" for key in tags if key.startswith("NETCDF_DIM_")]
            text = tags.get("GRIB_COMMENT") or text or ", ".join(steps)
            found[band] = f"{band} ({text})" if text else str(band)
    return found


def choose_band(raster: Any, band: int | None, where: str) -> int:
    names = band_names(raster)
    if band is None and len(names) == 1:
        return next(iter(names))
    if band is None:
        raise InputError(
            f"{where} has {len(names)} bands: {name_some(names.values())}. Choose one with band."
            " If it is a picture of a map, get the values themselves."
        )
    if band not in names:
        raise InputError(f"{where} has no band {band} of values, only {name_some(names.values())}.")
    return band


def raster_crs(raster: Any) -> str | None:
    """By the CF conventions, axes in degrees east and north need no further system."""
    if raster.crs:
        return str(raster.crs.to_wkt())
    in_degrees = {"degrees_east", "degrees_north"} <= set(raster.tags().values())
    west, _, east, _ = raster.bounds
    return "EPSG:4326" if in_degrees and abs(east - west) < 370 else None
