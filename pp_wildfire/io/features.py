"""Opening a layer of a utility's equipment."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.datasets import layer_crs, open_datasets, pick_dataset
from pp_wildfire.io.vector import VectorFile, without_geometry

MOST_FEATURES = 2_000_000
_CONTAINERS = (".gpkg", ".gdb", ".sqlite", ".zip", ".kml", ".kmz", ".gml")


@dataclass(frozen=True)
class Features:
    frame: gpd.GeoDataFrame  # as the user has it, with its system set
    shapes: np.ndarray  # flat; None where a feature has no usable geometry
    where: str  # for messages

    @classmethod
    def of_table(cls, table: pd.DataFrame, where: str) -> "Features":
        return cls(without_geometry(table), np.full(len(table), None), where)

    @property
    def table(self) -> pd.DataFrame:
        """The attributes alone."""
        return pd.DataFrame(self.frame.drop(columns=self.frame.active_geometry_name))


def read_features(source: Any, role: str, crs: Any, option: str, notes: list[str]) -> Features:
    """`role` is "lines", or names a layer of points, which may be a plain table.

    `crs` serves a layer that has no system.
    """
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, str | os.PathLike):
        frame, where = _read(source, role, notes)
    elif isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name in source:
        frame, where = source, role
    elif isinstance(source, pd.DataFrame) and role != "lines":
        frame, where = without_geometry(source), role
    else:
        raise InputError(
            f"{role} must be a path or a GeoDataFrame with geometry, not a {type(source).__name__}."
        )
    if len(frame) > MOST_FEATURES:
        raise InputError(f"{where} has more than {MOST_FEATURES:,} features. Split it by area.")
    if frame.columns.has_duplicates:
        twice = name_some(frame.columns[frame.columns.duplicated()])
        raise InputError(f"{where} has several columns named {twice}. Rename or drop one.")
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    # ArcGIS writes a point that has no place as -1.8e308.
    shapes[owner[~(np.abs(points) < 1e30).all(axis=1)]] = None
    if role == "lines":
        shapes = _only_lines(shapes)
    shapes[shapely.is_empty(shapes)] = None
    if not shapely.is_missing(shapes).all():
        given = None if frame.crs else crs
        system = layer_crs(frame.crs, given, shapely.total_bounds(shapes), where, option)
        if crs is not None and frame.crs and not system.equals(crs):
            notes.append(
                f"{where} has a system of its own, {system.name}, so {option} is not used."
            )
        frame = frame.set_crs(system, allow_override=True)
    elif role == "lines":
        raise InputError(f"{where} holds no lines. Pass a layer of line geometries.")
    return Features(frame, shapes, where)


def _only_lines(shapes: np.ndarray) -> np.ndarray:
    """Clipping leaves collections, of which the lines count."""
    for k in np.flatnonzero(shapely.get_type_id(shapes) == 7):
        parts = shapely.get_parts(shapely.get_parts(shapes[k]))
        shapes[k] = shapely.MultiLineString(list(parts[shapely.get_type_id(parts) == 1]))
    return np.where(np.isin(shapely.get_type_id(shapes), (1, 2, 5)), shapes, None)  # type: ignore[call-overload]


def _read(source: str | os.PathLike[str], role: str, notes: list[str]) -> tuple[Any, str]:
    """A layer within a file is written FILE/LAYER, as in ArcGIS."""
    path, name = Path(source), None
    if path.parent.suffix.lower() in _CONTAINERS and not os.path.lexists(path):
        source, path, name = path.parent, path.parent, path.name
    with open_datasets(source, tables=role != "lines") as everything:
        found = [each for each in everything if isinstance(each, VectorFile)]
        if name is None:  # a plain table counts only if it is meant, unlike a file's styles
            meant = [
                each for each in found if each.shape or re.fullmatch(f"(?i){role}?", each.name)
            ]
            found = meant or found
        if name is None and len(found) > 1:
            fitting = [each for each in found if ("Line" in each.shape) == (role == "lines")]
            named = [each for each in fitting if re.fullmatch(f"(?i){role}?", each.name)]
            if len(best := named or (fitting if role == "lines" else [])) == 1:
                found = best
            elif role != "lines" or {each.path.suffix.lower() for each in found} != {".kml"}:
                raise InputError(
                    f"{path.name} holds the layers {name_some((e.name for e in found), 30)}. Name"
                    f" the one with the {role}, as in {path / (fitting or found)[0].name}."
                )
        if not found:
            raise InputError(f"{path.name} is a raster. {role} must be a vector layer.")
        dataset = pick_dataset([*found], name, path.name)
        assert isinstance(dataset, VectorFile)
        where = path.name if len(everything) == 1 else f"{path.name}/{dataset.name}"
        if dataset.contents.is_page:
            notes.append(f"{where} is only one page of a download that the server cut off.")
        return dataset.read(), where
