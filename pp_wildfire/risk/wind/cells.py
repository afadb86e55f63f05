"""The cells of a forecast's grid that each line passes through."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import ProjError
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import RouteSegments, middles, points_at, project, runs
from pp_wildfire.model.grid import Floats, Ints

_TILE = 256
_MOST_CROSSINGS = 20_000_000


@dataclass(frozen=True)
class ForecastGrid:
    """`locate` turns pairs of (lon, lat) into (column, row), where cell k spans k to k + 1."""

    key: Hashable  # equal for equal grids
    size: tuple[int, int]
    system: str
    locate: Callable[[Floats], Floats] = field(compare=False)
    wraps: bool = False


def _system(crs: CRS) -> str:
    return crs.coordinate_operation.method_name if crs.coordinate_operation else "in degrees"


def _projected(lon_lat: Floats, crs: CRS, west: float) -> Floats:
    try:
        points = np.nan_to_num(project(lon_lat, LON_LAT, crs), nan=1e12, posinf=1e12, neginf=1e12)
    except ProjError as error:
        raise InputError(
            f"The forecast's coordinate system, {crs.name!r}, is not tied to the Earth. Export it"
            " again, in one such as EPSG:4326."
        ) from error
    if crs.is_geographic:  # both ends of a pair turn together
        points = points - (points[:, :1, :1] - west) // 360 * np.array([360, 0])
    return points


def affine_grid(transform: Any, size: tuple[int, int], crs: CRS) -> ForecastGrid:
    inverse = np.reshape(tuple(~transform)[:6], (2, 3))
    west, width = transform.c + min(transform.a * size[0], 0), abs(transform.a) * size[0]
    return ForecastGrid(
        (tuple(transform), crs.srs),
        size,
        _system(crs),
        lambda lon_lat: _projected(lon_lat, crs, west) @ inverse[:, :2].T + inverse[:, 2],
        crs.is_geographic and width > 360 - abs(transform.a) / 2,
    )


def axes_grid(x: Floats, y: Floats, crs: CRS) -> ForecastGrid:
    """From the cells' centers along each axis, in either order and at any spacing."""
    x = np.unwrap(x, period=360) if crs.is_geographic else x
    borders, scales = [], []
    for centers in (x, y):
        steps = np.diff(centers)
        if not (len(steps) and ((steps > 0).all() or (steps < 0).all())):
            raise ValueError("an axis has one cell only, or is not in order")
        own = np.append(centers[0] - steps[0] / 2, centers + np.append(steps, steps[-1]) / 2)
        borders.append(np.sort(own))
        scales.append(make_interp_spline(borders[-1], np.argsort(own), k=1))
    west, east = borders[0][[0, -1]]

    def locate(lon_lat: Floats) -> Floats:
        points = _projected(lon_lat, crs, west)
        return np.stack([scale(points[..., k]) for k, scale in enumerate(scales)], axis=-1)

    wraps = crs.is_geographic and east - west > 360 - (east - west) / len(x) / 2
    return ForecastGrid(
        (x.tobytes(), y.tobytes(), crs.srs), (len(x), len(y)), _system(crs), locate, wraps
    )


def _on_sphere(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def nearest(lon: Floats, lat: Floats, lon_lat: Floats) -> tuple[Floats, Ints]:
    """For each point: the distance in km to the nearest of these places, and which it is."""
    tree = KDTree(_on_sphere(lon, lat))
    chord, which = tree.query(_on_sphere(lon_lat[..., 0], lon_lat[..., 1]))
    return 2 * 6371.0 * np.arcsin(np.minimum(chord / 2, 1)), which


def locate_among(lon: Floats, lat: Floats, lon_lat: Floats) -> Floats:
    """On a grid that gives each center: the nearest one, and the way from it in the grid's axes."""
    margin = 2 * max(np.nanmax(np.abs(np.diff(lat, axis=axis))) for axis in (0, 1))
    band = (lat > lon_lat[..., 1].min() - margin) & (lat < lon_lat[..., 1].max() + margin)
    if not (rows_columns := np.argwhere(band & np.isfinite(lon))).size:
        return np.full(lon_lat.shape, -1.0)

    def center(cell: Ints) -> Floats:
        return _on_sphere(lon[cell[:, 1], cell[:, 0]], lat[cell[:, 1], cell[:, 0]])

    cells = rows_columns[:, ::-1]
    which = nearest(lon[cells[:, 1], cells[:, 0]], lat[cells[:, 1], cells[:, 0]], lon_lat[:, 0])[1]
    cell, last, axes = cells[which], np.array(lat.shape[::-1]) - 1, []
    for step in np.eye(2, dtype=int):
        low, high = np.maximum(cell - step, 0), np.minimum(cell + step, last)
        axes.append((center(high) - center(low)) / (high - low).sum(axis=1, keepdims=True))
    away = _on_sphere(lon_lat[..., 0], lon_lat[..., 1]) - center(cell)[:, None]
    basis = np.stack(axes, axis=1)
    found = cell[:, None] + 0.5 + away @ np.linalg.pinv(np.nan_to_num(basis))
    # The far side of the Earth would project onto the grid too.
    near = np.linalg.norm(away[:, 0], axis=1) < np.linalg.norm(basis, axis=2).sum(axis=1)
    return np.where(near[:, None, None], found, -1.0)


class Cells:
    """The distinct cells under the lines, as `at`: (column, row)."""

    def __init__(self, grid: ForecastGrid, segments: RouteSegments, where: str) -> None:
        ends = np.clip(grid.locate(segments.lon_lat), -2, np.add(grid.size, 2))
        low, high = np.floor(ends.min(axis=1)), np.ceil(ends.max(axis=1))
        crossings = np.maximum(high - low - 1, 0).astype(np.int64)
        if crossings.sum() > _MOST_CROSSINGS:
            raise InputError(
                f"The lines cross more than {_MOST_CROSSINGS:,} cells of {where}. Use a coarser"
                " grid, or split the net."
            )
        cuts = []
        for axis in (0, 1):
            segment, k = runs(crossings[:, axis])
            start, end = ends[segment, :, axis].T
            cuts.append(segment + (low[segment, axis] + 1 + k - start) / (end - start))
        segment, fraction = middles(segments.cut_at(*(cut.round(7) for cut in cuts)))
        cell = np.floor(points_at(ends, segment, fraction)).astype(np.int64)
        if grid.wraps:
            cell[:, 0] %= grid.size[0]
        line = segments.line[segment]
        if (outside := ((cell < 0) | (cell >= grid.size)).any(axis=1)).any():
            lon, lat = segments.lon_lat[segment[outside][0], 0]
            raise InputError(
                f"line {name_some(segments.index[np.unique(line[outside])])}: outside the grid of"
                f" {where}, as at longitude {lon:.4f} and latitude {lat:.4f}, so the wind is"
                " unknown. Get a forecast that covers the net, or check net_crs."
            )
        number, which = np.unique(cell @ [1, grid.size[0]], return_inverse=True)
        self.at = np.column_stack(np.divmod(number, grid.size[0])[::-1])
        line, self._which = np.divmod(np.unique(line * len(number) + which), len(number))
        self._firsts = np.searchsorted(line, np.arange(len(segments.index)))

    def tiles(self) -> Iterator[tuple[Ints, slice, slice, tuple[Ints, Ints]]]:
        """Small windows to read: which cells each holds, its rows and columns, and where in it."""
        tile = pd.Series(self.at // _TILE @ [1, 1 << 32])
        for some in tile.groupby(tile).indices.values():
            low, high = self.at[some].min(axis=0), self.at[some].max(axis=0) + 1
            column, row = (self.at[some] - low).T
            yield some, slice(low[1], high[1]), slice(low[0], high[0]), (row, column)

    def highest(self, values: Floats) -> Floats:
        """From [step, cell] to [step, line]. One missing cell makes the line's value missing."""
        return np.maximum.reduceat(values[:, self._which], self._firsts, axis=1)
