"""Weights along the routes from a polygon layer."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import (
    LONGEST_M,
    TOUCH_M,
    Profile,
    RouteSegments,
    middles,
    points_at,
    project,
)
from pp_wildfire.io.datasets import find_column, layer_crs
from pp_wildfire.io.names import as_written, plain_name
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.map_options import Layer
from pp_wildfire.risk.maps.presets import NO_DATA, PRESETS
from pp_wildfire.risk.maps.weights import UNKNOWN, ClassWeights, usual_column
from pp_wildfire.risk.maps.zones import View

_EDGES_AT_ONCE = 200_000


def _polygon_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The single polygons in some shapes, and the shape that each came from."""
    owner = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > 3).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        owner = owner[within]
    kept = (shapely.get_type_id(shapes) == 3) & ~shapely.is_empty(shapes)
    return shapes[kept], owner[kept]


def class_columns(frame: gpd.GeoDataFrame) -> list[str]:
    """The columns that look like classes."""
    found = []
    for name in frame.columns.drop(frame.active_geometry_name):
        distinct = frame[name].astype(str)[frame[name].notna()].nunique()
        named = any(
            word in str(name).lower()
            for word in ("class", "haz", "risk", "tier", "code", "weight", "zone", "level", "fhsz")
        )
        if (named and distinct) or 1 < distinct <= min(45, len(frame) / 2):
            found.append(str(name))
    return found


def _classes(
    frame: gpd.GeoDataFrame, name: str, column: str | None, weights: ClassWeights, notes: list[str]
) -> tuple[np.ndarray, Floats]:
    """Each feature's class and weight."""
    if column is None:
        column = usual_column(frame, weights)
    if column is None and weights.given:
        raise InputError(
            f"{name}: weights needs column, to say where the classes are. Likely ones:"
            f" {name_some(class_columns(frame)) or 'none'}."
        )
    if column is None:
        if likely := class_columns(frame):
            notes.append(
                f"{name}: no column was given, so every polygon weighs 1. These look like classes:"
                f" {name_some(likely)}."
            )
        return np.full(len(frame), "zone", dtype=object), np.ones(len(frame))
    values = as_written(frame[find_column(frame, column, name)].to_numpy())
    if values.dtype == object:
        values = np.array(
            [cell if pd.api.types.is_scalar(cell) else str(cell) for cell in values], dtype=object
        )
    return values, weights(values)


def _spans_the_antimeridian(parts: np.ndarray) -> bool:
    """An edge from 179° E to 179° W is drawn the long way, around the Earth."""
    west, _, east, _ = shapely.bounds(parts).T
    rings = shapely.get_exterior_ring(parts[east - west > 300])
    points, ring = shapely.get_coordinates(rings, return_index=True)
    steps = np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0]
    return bool(((steps > 300) & (steps < 360)).any())


class PolygonLayer:
    """A vector layer with its weights."""

    is_raster = False

    def __init__(
        self,
        frame: gpd.GeoDataFrame,
        name: str,
        layer: Layer,
        weights: ClassWeights,
        notes: list[str],
    ) -> None:
        self.name, self._weights = name, weights
        # With the user's own weights, the publisher's column still tells the map.
        column = str(layer.column).casefold()
        named = (each for each in PRESETS.values() if column in map(str.casefold, each.columns))
        preset = weights.preset or next(named, None)
        self.covers_all_land = bool(preset and preset.covers_all_land)
        if frame.active_geometry_name not in frame.columns:
            raise InputError(f"{name} has no geometry column. Call set_geometry on it.")
        shapes = shapely.force_2d(frame.geometry.to_numpy())
        self._parts, row = _polygon_parts(shapes)
        self.is_empty = not len(row)
        if self.is_empty and shapely.get_num_coordinates(shapes).any():
            raise InputError(
                f"{name} holds no polygons. A risk layer must be polygons or a raster; buffer lines"
                " and points first."
            )
        values, weight = np.empty(0), np.empty(0)
        if len(frame):
            values, weight = _classes(frame, name, layer.column, weights, notes)
        if len(lost := np.setdiff1d(np.flatnonzero(weight), row)):
            classes = name_some(dict.fromkeys(map(plain_name, values[lost])), 6)
            problem = (
                f"{name}: feature {name_some(frame.index[lost])} has no polygon, so its risk"
                f" ({classes}) is missing. Give it the shape of its zone."
            )
            if self.is_empty:
                raise InputError(problem)
            notes.append(problem)
        self._label, distinct = pd.factorize(values[row], use_na_sentinel=False)
        self._labels, self._weight = [plain_name(value) for value in distinct], weight[row]
        if self.is_empty:
            notes.append(f"{name} holds no zones. Check that the map is meant to be empty.")
            self.bounds, self.crs = np.full(4, np.nan), CRS(LON_LAT)
            return
        if len(broken := np.unique(row[~np.isfinite(shapely.length(self._parts))])):
            raise InputError(
                f"{name}: feature {name_some(frame.index[broken])} has coordinates that are not"
                " numbers. Mend its shape."
            )
        self.bounds = shapely.total_bounds(self._parts)
        self.crs = layer_crs(frame.crs, layer.layer_crs, self.bounds, name)
        if self.crs.is_geographic and _spans_the_antimeridian(self._parts):
            notes.append(
                f"{name}: a polygon runs around the Earth. If it is meant to cross the"
                " antimeridian, its risk is misplaced: cut it at 180°."
            )

    def _within(self, view: View, margin_m: float) -> tuple[np.ndarray, np.ndarray]:
        """Valid polygons, cut to the surroundings of the net, and the part that each came from."""
        box = view.bounds_in(self.crs, margin_m)
        low, high = np.hsplit(shapely.bounds(self._parts), 2)
        part = np.flatnonzero((low <= box[2:]).all(axis=1) & (high >= box[:2]).all(axis=1))
        shapes = self._parts[part]
        # Parts are mended one by one: as a whole, their overlap would become a hole.
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
        crossing = (low[part] < box[:2]).any(axis=1) | (high[part] > box[2:]).any(axis=1)
        shapes[crossing] = shapely.intersection(shapes[crossing], shapely.box(*box))
        shapes, within = _polygon_parts(shapes)
        return shapes, part[within]

    def _in_meters(self, shapes: np.ndarray, target: CRS) -> np.ndarray:
        unit_m = (
            111_000.0 if self.crs.is_geographic else self.crs.axis_info[0].unit_conversion_factor
        )
        return shapely.transform(
            shapely.segmentize(shapes, LONGEST_M / unit_m), lambda xy: project(xy, self.crs, target)
        )

    def profile(self, segments: RouteSegments, view: View, buffer_m: float) -> Profile:
        ends = project(segments.lon_lat, LON_LAT, view.local_crs)
        routes = shapely.STRtree(shapely.linestrings(ends))
        shapes, part = self._within(view, 2 * buffer_m + 1000)
        shapes = self._in_meters(shapes, view.local_crs)
        reach = shapely.bounds(shapes) + (buffer_m + TOUCH_M) * np.array([-1, -1, 1, 1])
        near = np.unique(routes.query(shapely.box(*reach.T))[0])
        shapes, part = shapes[near], part[near]
        if buffer_m:
            shapes, within = _polygon_parts(shapely.buffer(shapes, buffer_m, quad_segs=16))
            part = part[within]
        edges, owner, crossings = _edges_near(shapes, ends, routes)
        places = segments.cut_at(crossings)
        points = shapely.STRtree(shapely.points(points_at(ends, *middles(places))))
        inside = points.query(shapes, predicate="intersects")
        beside = points.query(shapely.linestrings(edges), predicate="dwithin", distance=TOUCH_M)
        hit = part[np.append(owner[beside[0]], inside[0])]
        order = np.argsort(self._weight[hit], kind="stable")  # the last wins
        stretch, hit = np.append(beside[1], inside[1])[order], hit[order]
        weight, label = np.full(len(places) - 1, NO_DATA), np.full(len(places) - 1, -1)
        weight[stretch], label[stretch] = self._weight[hit], self._label[hit]
        if (unknown := weight == UNKNOWN).any():
            names = sorted({self._labels[k] for k in np.unique(label[unknown])})
            raise InputError(self._weights.complaint(self.name, names, sorted(set(self._labels))))
        return Profile(places, weight, label, self._labels)

    def zones(self, view: View) -> pd.DataFrame:
        shapes, part = self._within(view, 0.0)
        shown = self._weight[part] > 0
        labels = np.array(self._labels, dtype=object)[self._label[part][shown]]
        return view.zones_of_polygons(shapes[shown], self.crs, self._weight[part][shown], labels)


def _edges_near(shapes: np.ndarray, ends: Floats, routes: Any) -> tuple[Floats, np.ndarray, Floats]:
    """The polygons' edges that touch a route, their polygons, and the places where they do."""
    rings, polygon = shapely.get_rings(shapes, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    pairs = [np.empty((2, 0), dtype=np.int64)]
    for start in range(0, len(first), _EDGES_AT_ONCE):
        some = first[start : start + _EDGES_AT_ONCE]
        edges = shapely.linestrings(np.stack([points[some], points[some + 1]], axis=1))
        edge, segment = routes.query(edges, predicate="dwithin", distance=TOUCH_M)
        pairs.append(np.array([some[edge], segment]))
    at, segment = np.hstack(pairs)
    origin, heading = ends[segment, 0], ends[segment, 1] - ends[segment, 0]
    length_m = np.maximum(np.hypot(*heading.T), 1e-9)
    offsets = np.stack([points[at], points[at + 1]]) - origin
    along = (offsets * heading).sum(axis=2) / length_m**2
    across_m = (offsets[..., 0] * heading[:, 1] - offsets[..., 1] * heading[:, 0]) / length_m
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = along[0] + (along[1] - along[0]) * across_m[0] / (across_m[0] - across_m[1])
    # An edge cuts the route where it crosses it, and where it joins or leaves it.
    fractions = np.vstack([crossing, along])
    real = (
        np.vstack([across_m[0] * across_m[1] < 0, np.abs(across_m) <= TOUCH_M])
        & (fractions > 0)
        & (fractions < 1)
    )
    places = np.sort((segment + fractions)[real])
    # Cuts that nearly coincide, as at a corner that is only touched, leave no sliver between them.
    scale_m = np.hypot(*(ends[:, 1] - ends[:, 0]).T)[places.astype(int).clip(max=len(ends) - 1)]
    apart = (np.diff(places, prepend=-1.0) * scale_m > TOUCH_M) & (
        np.abs(places - places.round()) * scale_m > TOUCH_M
    )
    at = np.unique(at)
    return np.stack([points[at], points[at + 1]], axis=1), polygon[ring[at]], places[apart]
