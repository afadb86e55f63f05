"""Routes as short straight segments, and weights as step functions along them.

A place on the routes is a number: its segment's index plus the fraction of the way along it.
A route that doubles back has two places for one spot, and so counts twice.
"""

import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.model.grid import Floats, Ints

LONGEST_M = 250.0  # short enough to be straight, to a millimeter, in any projection
TOUCH_M = 0.05  # a route this close to a border lies on it
GEOD = Geod(ellps="WGS84")
_MOST_SEGMENTS = 5_000_000


@lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> tuple[Transformer | None, bool]:
    """None between equal systems, and whether both are in degrees."""
    source, target = CRS(source), CRS(target)
    found = None if source == target else Transformer.from_crs(source, target, always_xy=True)
    return found, source.is_geographic and target.is_geographic


def project(points: Floats, source: Any, target: Any) -> Floats:
    """Points, with x and y on the last axis, in another system. 238° E does not become 122° W."""
    transformer, in_degrees = _transformer(source, target)
    if transformer is None or not points.size:
        return points
    x, y = points.reshape(-1, 2).T.copy()
    moved = np.stack(transformer.transform(x, y), axis=-1).reshape(points.shape)
    return turned_toward(moved, points[..., 0]) if in_degrees else moved


def turned_toward(lon_lat: Floats, lon: Floats | float) -> Floats:
    """The same points, written with longitudes within 180° of `lon`."""
    turns = np.round((np.nan_to_num(lon) - np.nan_to_num(lon_lat[..., 0], posinf=0)) / 360)
    return lon_lat + turns[..., None] * [360, 0]


def ground_m(lon_lat: Floats) -> Floats:
    """The true length of each [start, end] pair."""
    lon, lat = lon_lat.T.copy()
    return np.asarray(GEOD.inv(lon[0], lat[0], lon[1], lat[1])[2])


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For items repeated this often: the item of each repeat, and its number within the item."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


class RouteSegments:
    """All routes, cut up. `ends` is indexed [segment, start or end, x or y]."""

    def __init__(self, routes: gpd.GeoSeries) -> None:
        self.crs, self.index = routes.crs, routes.index
        parts, line = shapely.get_parts(routes.to_numpy(), return_index=True)
        points, part = shapely.get_coordinates(parts, return_index=True)
        first = np.flatnonzero(part[1:] == part[:-1])
        ends, line = np.stack([points[first], points[first + 1]], axis=1), line[part[first]]
        if self.crs.is_geographic:  # the short way across the antimeridian
            ends = turned_toward(ends, ends[:, :1, 0])
        length_m = ground_m(project(ends, self.crs, LON_LAT))
        if not np.isfinite(length_m).all():
            lost = routes.index[np.unique(line[~np.isfinite(length_m)])]
            raise InputError(
                f"line {name_some(lost)}: the coordinates are not on Earth in {self.crs.name}."
                " Check them and net_crs."
            )
        pieces = np.maximum(np.ceil(length_m / LONGEST_M), 1).astype(np.int64)
        if pieces.sum() > _MOST_SEGMENTS:
            raise InputError(
                f"The lines are drawn {length_m.sum() / 1e3:,.0f} km long, in more than"
                f" {_MOST_SEGMENTS:,} pieces. Check the geodata and net_crs, or split the net."
            )
        whole, k = runs(pieces)
        fractions = np.stack([k, k + 1], axis=1) / pieces[whole, None]
        self.ends = ends[whole, :1] + fractions[:, :, None] * (ends[whole, 1:] - ends[whole, :1])
        self.line = line[whole]
        lon_lat = project(self.ends, self.crs, LON_LAT)
        starts = turned_toward(lon_lat[:, :1], lon_lat[0, 0, 0])
        self.lon_lat = turned_toward(lon_lat, starts[..., 0])
        self.length_m = ground_m(self.lon_lat)

    def __len__(self) -> int:
        return len(self.line)

    def turned(self, degrees: float) -> "RouteSegments":
        other = copy.copy(self)
        other.lon_lat = self.lon_lat + np.array([degrees, 0])
        return other

    def cut_at(self, *places: Floats) -> Floats:
        """Sorted places: these, and the ends of all segments."""
        return np.unique(np.concatenate([np.arange(len(self) + 1.0), *places]))


def check_axes(
    segments: RouteSegments, length_km: Floats, is_assumed: bool, notes: list[str]
) -> None:
    """A map of the world has data at the swapped place too, so only the lengths can tell."""
    if not segments.crs.is_geographic or np.abs(segments.lon_lat).max() > 90:
        return
    drawn_m = [segments.length_m, ground_m(segments.lon_lat[..., ::-1])]
    drawn_km = (
        np.array([np.bincount(segments.line, each, len(length_km)) for each in drawn_m]) / 1e3
    )
    known = (length_km > 0.02) & (drawn_km > 0.02).all(axis=0)
    if known.sum() < 2:
        return
    as_is, swapped = np.log(length_km[known] / drawn_km[:, known])
    fits_exactly = np.abs(swapped).mean() < 0.005 and np.abs(as_is).mean() > 0.03
    # Sag and bends lengthen all lines alike. Swapped axes stretch them by their direction.
    fits_better = known.sum() >= 8 and as_is.std() > max(2 * swapped.std(), 0.05)
    if fits_exactly or (fits_better and abs(swapped.mean()) < 0.4):
        problem = (
            "The lines' length_km fits their drawing only with longitude and latitude swapped, so"
            " the net would be read in another place. Put the longitude first, as x."
        )
        if is_assumed:
            raise InputError(f"{problem} If the drawing is right, pass net_crs='EPSG:4326'.")
        notes.append(problem)


def middles(places: Floats) -> tuple[Ints, Floats]:
    """The segment of each stretch between places, and the fraction along it of its middle."""
    segment = places[:-1].astype(np.int64)
    return segment, (places[:-1] + places[1:]) / 2 - segment


def points_at(ends: Floats, segment: Ints, fraction: Floats) -> Floats:
    return ends[segment, 0] + fraction[:, None] * (ends[segment, 1] - ends[segment, 0])


@dataclass(frozen=True)
class Profile:
    """For each stretch between places: a weight, below 0 where there is no data, and a class."""

    places: Floats
    weight: Floats
    label: Ints  # into `labels`, or -1
    labels: list[str]

    def on(self, places: Floats) -> tuple[Floats, Ints]:
        """The weights and labels on a finer set of places."""
        stretch = np.searchsorted(self.places, places[:-1], side="right") - 1
        return self.weight[stretch], self.label[stretch]
