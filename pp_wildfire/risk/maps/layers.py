"""One map, which may come in several files, as weights along the routes."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import TOUCH_M, Profile, RouteSegments, project
from pp_wildfire.io.datasets import open_datasets, pick_dataset
from pp_wildfire.io.raster import RasterFile
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.map_options import Layer
from pp_wildfire.risk.maps.polygons import PolygonLayer
from pp_wildfire.risk.maps.rasters import RasterLayer
from pp_wildfire.risk.maps.weights import ClassWeights
from pp_wildfire.risk.maps.zones import View

OUTSIDE = "outside"
_MASKED = (
    "masks, such as farmland. No index is computed there, and they weigh 0. If such land can burn,"
    " give weights of your own."
)
_ON_ROADS = (
    "non-burnable, such as roads. They weigh 0 even with fuel beside them. Set buffer_m to count"
    " that fuel."
)

MapFile = PolygonLayer | RasterLayer


@dataclass(frozen=True)
class Reading:
    """A map along the routes. Uncovered stretches have their weight already."""

    profile: Profile
    uncovered: Bools
    zones: pd.DataFrame
    description: str
    doubtful: Bools
    doubt: str  # what the doubtful stretches lie on


def _open(
    source: Any, layer: Layer, weights: ClassWeights, stack: contextlib.ExitStack, notes: list[str]
) -> MapFile:
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame):
        return PolygonLayer(source, "the layer", layer, weights, notes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A layer must be a path or a GeoDataFrame, not a {type(source).__name__}."
        )
    name = Path(source).name
    dataset = pick_dataset(stack.enter_context(open_datasets(source)), layer.layer_name, name)
    if isinstance(dataset, RasterFile):
        return RasterLayer(dataset, name, layer, weights, notes)
    if dataset.contents.is_page:
        problem = f"{name} is only one page of a download that the server cut off at its limit"
        if layer.outside is None and len(_sources(layer)) == 1:
            raise InputError(
                f"{problem}, so zones are missing. Download all pages and pass them as a list, or"
                " give uncovered length a weight with outside."
            )
        notes.append(f"{problem}. Zones are missing unless the other pages are given too.")
    return PolygonLayer(dataset.read(), name, layer, weights, notes)


def _sources(layer: Layer) -> list[Any]:
    return list(layer.layer) if isinstance(layer.layer, list | tuple) else [layer.layer]


def _turns(file: MapFile, view: View, buffer_m: float) -> list[float]:
    """The degrees to add to the net's longitudes, for it to meet the file's extent.

    Maps count from -180 or from 0, and a net that lies on a map's seam meets it twice.
    """
    turns = (0.0, 360.0, -360.0) if file.crs.is_geographic else (0.0,)
    boxes = (view.turned(turn).bounds_in(file.crs, buffer_m + 0.1, tight=True) for turn in turns)
    return [
        turn
        for turn, net in zip(turns, boxes, strict=True)
        if (net[:2] <= file.bounds[2:]).all() and (net[2:] >= file.bounds[:2]).all()
    ]


def _extent(bounds: Floats) -> str:
    return "longitude {0:.3f} to {2:.3f} and latitude {1:.3f} to {3:.3f}".format(*bounds)


def _explain_miss(files: list[MapFile], view: View, layer: Layer, notes: list[str]) -> None:
    """The net meets none of the files. That is an error, unless the user gave `outside`."""
    extents = []
    for file in files:
        corners = project(file.bounds[[[0, 1], [0, 3], [2, 1], [2, 3]]], file.crs, LON_LAT)
        extents.append(np.append(corners.min(axis=0), corners.max(axis=0)))
    swapped = any(
        (view.low[::-1] <= each[2:]).all() and (view.high[::-1] >= each[:2]).all()
        for each in extents
    )
    hint = (
        "Longitude and latitude seem to be swapped in one of them: x must be the longitude."
        if swapped
        else "Check net_crs and layer_crs. If the net truly lies outside the map, pass outside=0."
    )
    spans = "; ".join(
        f"{file.name} spans {_extent(each)}" for file, each in zip(files, extents, strict=True)
    )
    problem = (
        "The net lies wholly outside the layer's extent. The net spans"
        f" {_extent(np.append(view.low, view.high))}; {spans}. {hint}"
    )
    if layer.outside is None:
        raise InputError(problem)
    if swapped:
        notes.append(problem)


def _highest(profiles: list[Profile], places: Floats) -> Profile:
    weight, label = profiles[0].on(places)
    labels = list(profiles[0].labels)
    for profile in profiles[1:]:
        other, named = profile.on(places)
        better = (other > weight) | ((label < 0) & (named >= 0))  # "cloud" says more than no class
        label = np.where(better, named + len(labels), label)
        weight, labels = np.maximum(weight, other), labels + profile.labels
    return Profile(places, weight, label, labels)


def read_map(
    layer: Layer, segments: RouteSegments, view: View, buffer_m: float, notes: list[str]
) -> Reading:
    """The highest weight of the map's files at each place."""
    weights = ClassWeights(layer.weights)
    if not _sources(layer):
        raise InputError("The list of layers is empty. Name at least one.")
    with contextlib.ExitStack() as stack:
        files = [_open(source, layer, weights, stack, notes) for source in _sources(layer)]
        if layer.band is not None and not any(file.is_raster for file in files):
            raise InputError(f"band is for a raster, but {files[0].name} holds polygons. Drop it.")
        turns = [_turns(file, view, buffer_m) for file in files]
        if not any(turns) and (filled := [file for file in files if not file.is_empty]):
            _explain_miss(filled, view, layer, notes)
        placed = [
            (file, segments.turned(turn), view.turned(turn))
            for file, own in zip(files, turns, strict=True)
            for turn in own or [0.0]
        ]
        plain = [file.profile(routes, box, 0.0) for file, routes, box in placed]
        buffered = [file.profile(routes, box, buffer_m) for file, routes, box in placed if buffer_m]
        zones = pd.concat([file.zones(box) for file, _, box in placed], ignore_index=True)
    places = segments.cut_at(*(profile.places for profile in plain + buffered))
    uncovered, best = _highest(plain, places).weight < 0, _highest(plain + buffered, places)
    share, segment = np.diff(places), places[:-1].astype(int)
    length_m = share * segments.length_m[segment]
    names = name_some(file.name for file in files)
    # Land in no zone has no risk, but a gap in a map of all land, or "cloud", is unknown.
    unknown = uncovered & (
        any(file.covers_all_land for file in files) | (best.label >= 0) & (best.weight < 0)
    )
    unknown &= (length_m > TOUCH_M) | (share == 1)  # rounding leaves a sliver where two files meet
    if layer.outside is None and unknown.any():
        km = length_m[unknown].sum() / 1000
        lines = segments.index[np.unique(segments.line[segment[unknown]])]
        raise InputError(
            f"line {name_some(lines)}: {km:.3f} km lie where"
            f" {names} has no data, so the risk is unknown. Use a map that covers them, or give"
            " that length a weight with outside."
        )
    raised = uncovered & (best.weight < (layer.outside or 0.0))
    label = np.where(
        raised & bool(layer.outside) & ((best.label < 0) | (best.weight >= 0)),
        len(best.labels),
        best.label,
    )
    profile = Profile(
        places, np.where(raised, layer.outside or 0.0, best.weight), label, [*best.labels, OUTSIDE]
    )
    column = f", column {layer.column}" if layer.column else ""
    weighed = layer.column or weights.given or files[0].is_raster
    how = weights.description if weighed else "1 for every polygon"
    band = f", band {layer.band}" if layer.band else ""
    description = f"{names}{band}{column}; weights: {how}"
    return Reading(
        profile, uncovered, zones, description, *_doubt(names, weights, profile, buffer_m)
    )


def _doubt(
    names: str, weights: ClassWeights, profile: Profile, buffer_m: float
) -> tuple[Bools, str]:
    """The stretches whose weight of 0 does not show that they are safe, and why."""
    masks, roads = (weights.preset.masks, weights.preset.roads) if weights.preset else ((), ())
    classes = masks or (() if buffer_m else roads)
    why = _MASKED if masks else _ON_ROADS
    found = [k for k, name in enumerate(profile.labels) if weights.is_among(name, classes)]
    return np.isin(profile.label, found), f"cells that {names} marks as {why}"
