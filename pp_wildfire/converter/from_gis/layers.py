"""The layers of one role as one table, with shapes in a local system in meters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pp_wildfire.converter.from_gis.attributes import Attributes, Findings, key_of
from pp_wildfire.converter.from_gis.vocabulary import SPELLINGS
from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import project
from pp_wildfire.io.datasets import match_column
from pp_wildfire.io.features import Features, read_features
from pp_wildfire.model.phases import ALL_PHASES, BITS

_LONGEST_M = 1000.0  # a longer segment would bend by centimeters in another system


def check_columns(columns: Any, errors: list[str]) -> dict[str, Mapping[str, Any]]:
    """The user's mapping, for every role."""
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping) or not all(
        isinstance(x, Mapping) for x in columns.values()
    ):
        raise InputError("columns must be a dict like {'lines': {'name': 'FACILITYID'}}.")
    for role, mapping in columns.items():
        if role not in SPELLINGS:
            errors.append(f"columns: {role!r} is not one of {', '.join(SPELLINGS)}.")
            continue
        spellings = [name for names in SPELLINGS[role].values() for name in names]
        errors += [
            f"columns: {role} have no attribute {name!r}.{suggest(name, spellings)} They have"
            f" {name_some(SPELLINGS[role], 30)}."
            for name in mapping
            if not key_of(role, name)
        ]
    return {role: columns.get(role, {}) for role in SPELLINGS}


def open_layers(source: Any, role: str, crs: Any, notes: list[str]) -> list[Features]:
    several = source if isinstance(source, list | tuple) else [] if source is None else [source]
    return [read_features(each, role, crs, "crs", notes) for each in several]


def local_system(lines: Features) -> CRS:
    """True to scale around the lines, whatever their own system and its unit."""
    points = shapely.get_coordinates(lines.shapes)
    lon, lat = project(np.median(points, axis=0)[None], lines.frame.crs, LON_LAT)[0]
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"{lines.where} is not on Earth in {lines.frame.crs.name}. Check that.")
    return CRS(f"+proj=sterea +lon_0={lon:.2f} +lat_0={lat:.2f} +datum=WGS84")


def _in_meters(layer: Features, local: CRS, role: str) -> np.ndarray:
    shapes, crs = layer.shapes.copy(), layer.frame.crs
    if shapely.is_missing(shapes).all():
        return shapes
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    moved = project(points, crs, local)
    if (far := ~(np.hypot(*moved.T) < 3e6)).any():
        raise InputError(
            f"{layer.where}: feature {name_some(layer.frame.index[np.unique(owner[far])])} lies"
            f" thousands of kilometers from most lines. Check its coordinates, and the system,"
            f" {crs.name}."
        )
    placed = shapely.set_coordinates(shapes.copy(), moved)
    steps = np.hypot(*np.diff(moved, axis=0).T) * (np.diff(owner) == 0)
    long = np.unique(owner[1:][steps > _LONGEST_M]) if role == "lines" else np.array([], dtype=int)
    scale = shapely.length(shapes[long]) / np.maximum(shapely.length(placed[long]), 1e-9)
    long, scale = (each[(scale > 0) & shapely.is_valid(shapes[long])] for each in (long, scale))
    finer = shapely.segmentize(shapes[long], _LONGEST_M * scale)
    placed[long] = shapely.transform(finer, lambda xy: project(xy, crs, local))
    return np.asarray(placed)


def read_role(
    layers: list[Features],
    role: str,
    read: Callable[[Attributes], pd.DataFrame],
    mapping: Mapping[str, Any],
    local: CRS,
    found: Findings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The elements, with `name`, `shape` and their phases as `bits`. And the other attributes."""
    for name, own in mapping.items():
        if own is not None and not any(match_column(each.frame, own) for each in layers):
            has = {str(c): None for each in layers for c in each.frame if c != "geometry"}
            found.errors.append(
                f"columns: {name} is mapped to {own!r}, which the {role} lack.{suggest(own, has)}"
                f" They have {name_some(has, 30) or 'none'}."
            )
    tables, others = [], []
    for layer in layers:
        plain = pd.DataFrame(layer.frame.drop(columns=layer.frame.active_geometry_name))
        given = Attributes(plain, role, layer.where, mapping, found)
        tables.append(read(given).assign(name=given.names, shape=_in_meters(layer, local, role)))
        others.append(given.others())
    if not any(map(len, tables)):
        none = read(Attributes(pd.DataFrame(), role, role, {}, found))
        tables, others = [none.assign(name="", shape=None)], [pd.DataFrame()]
    table = pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)
    table["bits"] = ALL_PHASES
    if "phases" in table:
        table["phases"] = table["phases"].fillna("ABC")
        bits = {text: sum(BITS[letter] for letter in text) for text in table["phases"].unique()}
        table["bits"] = table["phases"].map(bits)
    return table, pd.concat(others, ignore_index=True)
