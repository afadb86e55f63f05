"""Reading a vector file, whole or not at all."""

import contextlib
import os
import re
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from pp_wildfire.errors import InputError
from pp_wildfire.io.formats import FORMATS, PARQUET, beside, head_of, unreadable
from pp_wildfire.io.text import decode, read_text
from pp_wildfire.io.text_layers import Contents, checked_copy
from pp_wildfire.quiet import silenced

_BYTES = "ISO-8859-1"  # one character for each byte, so that nothing is lost before `decode`
_SETTINGS = {
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",  # its name in older releases
    "GML_REGISTRY": os.devnull,  # GDAL's own lists schemas on the web
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "GML_FIELDTYPES": "ALWAYS_STRING",  # or "0101" becomes 101
    "OGR_GEOJSON_DATE_AS_STRING": "YES",
}
_ONE_AT_A_TIME = threading.Lock()  # the settings are the whole process's


@contextlib.contextmanager
def _gdal(path: Path) -> Iterator[None]:
    with _ONE_AT_A_TIME, silenced():  # GDAL's remarks on rings and measures
        before = {name: pyogrio.get_gdal_config_option(name) for name in _SETTINGS}
        pyogrio.set_gdal_config_options(_SETTINGS)
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # GDAL, Arrow and GEOS each raise their own
            cause = re.sub(
                r"(?<=')/[^']*/|; It might help.*", "", str(error)
            )  # scratch paths, and advice
            raise unreadable(path, cause) from error
        finally:
            pyogrio.set_gdal_config_options(before)


@dataclass(frozen=True)
class VectorFile:
    """A layer of a file, or several that make one map."""

    path: Path
    name: str
    layers: tuple[int, ...] = ()
    shape: str = "Unknown"
    contents: Contents = field(default_factory=Contents)

    def read(self) -> gpd.GeoDataFrame:
        with _gdal(self.path):
            if self.path.suffix.lower() in PARQUET:
                return gpd.read_parquet(self.path)
            frames = [self._read(layer) for layer in self.layers]
            return pd.concat(frames, ignore_index=True) if frames else gpd.GeoDataFrame(geometry=[])

    def _read(self, layer: int) -> gpd.GeoDataFrame:
        frame = _read_layer(self.path, layer)
        if not self.shape:  # a plain table
            return without_geometry(frame)
        if len(frame) < (stated := self._stated_features(layer)):
            cause = f"only {len(frame):,} of its {stated:,} features are sound"
            if self.contents.features:
                cause += '; in GeoJSON, each needs "type": "Feature"'
            raise unreadable(self.path, cause)
        if (lost := frame.geometry.isna().to_numpy()).any():
            raw = pyogrio.raw.read(self.path, layer, encoding=_BYTES, columns=[], force_2d=True)[2]
            shapes = frame.geometry.to_numpy().copy()
            shapes[lost] = [each and _sound_parts(each) for each in raw[lost]]
            frame = frame.set_geometry(shapes, crs=frame.crs)
        return frame

    def _stated_features(self, layer: int) -> int:
        if self.path.suffix.lower() == ".fgb":
            return int(pyogrio.read_info(self.path, layer)["features"])
        if self.path.suffix.lower() == ".mif" and (rows := beside(self.path, ".mid")):
            return sum(bool(row.strip()) for row in rows.read_bytes().splitlines())
        return self.contents.features or int(self.path.suffix.lower() == ".gml")


def without_geometry(table: pd.DataFrame) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(
        table.rename(columns={"geometry": "geometry_"}), geometry=[None] * len(table)
    )


def vector_layers(path: Path, scratch: Path) -> list[VectorFile]:
    """A plain table has an empty `shape`. `scratch` is an empty folder that outlives the layers."""
    suffix, contents = path.suffix.lower(), Contents()
    if suffix in PARQUET:
        return [VectorFile(path, path.stem)]
    with _gdal(path):
        if suffix in FORMATS and FORMATS[suffix].is_text:
            path, contents = checked_copy(path, scratch)
        if contents.features == 0:  # GDAL would find no layer
            return [VectorFile(path, path.stem, contents=contents)]
        layers = enumerate(pyogrio.list_layers(path))
        return [VectorFile(path, name, (k,), shape or "", contents) for k, (name, shape) in layers]


def read_dbase(path: Path) -> pd.DataFrame:
    with _gdal(path):
        return pd.DataFrame(_read_layer(path, 0))


def _read_layer(path: Path, layer: int) -> Any:
    if not _needs_decoding(path):
        return pyogrio.read_dataframe(path, layer, force_2d=True, on_invalid="fix")
    frame = pyogrio.read_dataframe(path, layer, _BYTES, force_2d=True, on_invalid="fix")

    def texts(cells: Any) -> Any:
        raw = [cell for cell in cells.unique() if isinstance(cell, str) and not cell.isascii()]
        joined = decode("\x1f".join(raw).encode(_BYTES), f"The table of {path.name}")
        known = dict(zip(raw, joined.split("\x1f"), strict=False))
        return cells.map(lambda cell: known.get(cell, cell))

    frame = frame.assign(**{name: texts(frame[name]) for name in frame.select_dtypes(object)})
    return frame.set_axis(texts(frame.columns), axis=1)


def _needs_decoding(path: Path) -> bool:
    """Programs label a table as UTF-8 or Western whatever it holds. Other labels are true."""
    if path.suffix.lower() in (".tab", ".mif"):
        return bool(re.search(rb'(?i)charset\s+"?neutral', head_of(path)))
    if path.suffix.lower() not in (".shp", ".dbf"):
        return False
    if label := beside(path, ".cpg"):
        return bool(re.search(r"(?i)utf|65001|1252|8859.?1\b|\A\s*\Z", read_text(label)))
    return head_of(beside(path, ".dbf") or path)[29] in (0, 0x03, 0x57)  # none, 1252 and ANSI


def _sound_parts(wkb: bytes) -> Any:
    """A polygon or multipolygon without its rings of under three points, which GEOS rejects."""
    order, kind, count = struct.unpack_from("<BII", wkb)
    if order != 1 or kind not in (3, 6):
        return None
    parts, at = [], 9 if kind == 6 else 0
    for _ in range(count if kind == 6 else 1):
        rings, (ring_count,) = [], struct.unpack_from("<I", wkb, at + 5)
        at += 9
        for _ in range(ring_count):
            (points,) = struct.unpack_from("<I", wkb, at)
            rings.append(np.frombuffer(wkb, "<f8", 2 * points, at + 4).reshape(-1, 2))
            at += 4 + 16 * points
        if rings and len(rings[0]) > 2:
            parts.append(shapely.Polygon(rings[0], [ring for ring in rings[1:] if len(ring) > 2]))
    return shapely.MultiPolygon(parts)
