"""The layers of each role as one table, with shapes in a local system in meters."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pp_wildfire.converter.from_gis import codes, elements, equipment
from pp_wildfire.converter.from_gis.attributes import Attributes, Findings, key_of
from pp_wildfire.converter.from_gis.settings import BuildSettings
from pp_wildfire.converter.from_gis.vocabulary import EMPTY_WORDS, SPELLINGS, WIRING
from pp_wildfire.errors import InputError, name_some, raise_problems, suggest
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import project
from pp_wildfire.io.datasets import match_column
from pp_wildfire.io.features import Features, read_features
from pp_wildfire.io.tables import TABLE_SUFFIXES, header_name, read_table
from pp_wildfire.model.phases import ALL_PHASES, BITS

_LONGEST_M = 1000.0  # a longer segment would bend by centimeters in another system
_NO_NAME = [word for word in (*EMPTY_WORDS, "<null>", "n/a", "-") if word != "na"]

ByRole = dict[str, pd.DataFrame]


def read_layers(
    layers: dict[str, Any], settings: BuildSettings, standard: pd.DataFrame, notes: list[str]
) -> tuple[ByRole, ByRole, CRS]:
    """The elements, their further attributes, and the system of their shapes."""
    found = Findings(notes=notes)
    opened = {role: _open(source, role, settings, notes) for role, source in layers.items()}
    for role in ("lines", "sources"):
        if not any(len(each.frame) for each in opened[role]):
            raise InputError(f"A net needs {role}, and none is given.")
    local = local_system(opened["lines"][0])
    own = [each[0] for each in _attributes(opened["conductors"], "conductors", settings, found)]
    readers: dict[str, Callable[[Attributes], pd.DataFrame]] = {
        "lines": partial(
            elements.read_lines,
            conductors=elements.read_conductors(own, standard),
            has_table=bool(own),
        ),
        "switches": elements.read_switches,
        "regulators": equipment.read_regulators,
        "step_downs": equipment.read_step_downs,
        "loads": partial(
            elements.read_loads,
            utilization=settings.utilization,
            power_factor=settings.power_factor,
        ),
        "capacitors": equipment.read_capacitors,
        "sources": elements.read_sources,
    }
    tables, others = {}, {}
    for role, read in readers.items():
        tables[role], others[role] = _read_role(opened[role], role, read, settings, local, found)
    raise_problems(found.errors)
    return tables, others, local


def _open(source: Any, role: str, settings: BuildSettings, notes: list[str]) -> list[Features]:
    """Any role but the lines may be a plain table."""
    if role == "conductors" and isinstance(source, Mapping):
        if not all(isinstance(each, Mapping) for each in source.values()):
            raise InputError("conductors must be a file, a DataFrame or a dict of dicts.")
        source = pd.DataFrame.from_dict(dict(source), orient="index")
    several = source if isinstance(source, list | tuple) else [] if source is None else [source]
    opened = []
    for each in several:
        is_path = isinstance(each, str | os.PathLike)
        if role != "lines" and is_path and Path(each).suffix.lower() in TABLE_SUFFIXES:
            opened.append(_open_table(Path(each), role, settings.columns[role]))
        else:
            opened.append(read_features(each, role, settings.crs, "crs", notes))
        if not len(opened[-1].frame):
            notes.append(f"{opened[-1].where} is empty, so it gives no {role}. Check its export.")
    return opened


def _open_table(path: Path, role: str, mapping: Mapping[str, Any]) -> Features:
    own = set(map(header_name, mapping.values()))
    table = read_table(path, lambda name: name in own or key_of(role, name))
    frame = table.cells.set_axis([str(title) for title in table.titles], axis=1)
    frame = frame.loc[:, table.cells.columns != ""]
    if table.cells.columns[table.cells.columns != ""].has_duplicates:
        raise InputError(f"{path.name} has two columns of one name. Keep one.")
    return Features.of_table(frame, path.name)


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


def _attributes(
    layers: list[Features], role: str, settings: BuildSettings, found: Findings
) -> list[tuple[Attributes, list[str]]]:
    """Each layer under the user's mapping and codes, and the columns that the codes add to it."""
    if not layers:
        return []
    mapping, has = settings.columns[role], {str(c): None for each in layers for c in each.table}
    for name, own in mapping.items():
        if own is not None and not any(match_column(each.table, own) for each in layers):
            found.errors.append(
                f"columns: {name} is mapped to {own!r}, which the {role} lack.{suggest(own, has)}"
                f" They have {name_some(has, 30) or 'none'}."
            )
    given = [Attributes(each.table, role, each.where, mapping, found) for each in layers]
    for name in settings.values[role]:
        key, _ = key_of(role, name) or (name, name)
        if not any(key in each for each in given):
            found.errors.append(
                f"values: no column of the {role} is read as {name}. Map one with columns. They"
                f" have {name_some(has, 30) or 'none'}."
            )
    return [(each, codes.translate(each, settings.values[role])) for each in given]


def _wiring(layer: Attributes) -> dict[str, Any]:
    """The names of circuits and nodes, empty where there is none."""
    texts = {key: layer.texts(key) for key in WIRING if key in layer}
    empty = {key: "" for key in WIRING if key in SPELLINGS[layer.role]}
    return empty | {key: own.mask(own.str.lower().isin(_NO_NAME), "") for key, own in texts.items()}


def _read_role(
    layers: list[Features],
    role: str,
    read: Callable[[Attributes], pd.DataFrame],
    settings: BuildSettings,
    local: CRS,
    found: Findings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The elements, with `name`, `shape` and their phases as `bits`. And the other attributes."""
    tables, others = [], []
    attributes = _attributes(layers, role, settings, found)
    for layer, (given, added) in zip(layers, attributes, strict=True):
        shapes = _in_meters(layer, local, role)
        tables.append(read(given).assign(name=given.names, shape=shapes, **_wiring(given)))
        others.append(given.others().drop(columns=added, errors="ignore"))
    if not any(map(len, tables)):
        none = Attributes(pd.DataFrame(), role, role, {}, found)
        tables, others = [read(none).assign(name="", shape=None, **_wiring(none))], [pd.DataFrame()]
    table = pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)
    table["bits"] = ALL_PHASES
    if "phases" in table:
        table["phases"] = table["phases"].fillna("ABC")
        bits = {text: sum(BITS[letter] for letter in text) for text in table["phases"].unique()}
        table["bits"] = table["phases"].map(bits).astype(int)
    return table, pd.concat(others, ignore_index=True)
