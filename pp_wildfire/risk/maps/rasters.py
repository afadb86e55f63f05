"""Weights along the routes from a raster, read tile by tile."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import rasterio
from rasterio.windows import Window

from pp_wildfire.errors import InputError
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import (
    TOUCH_M,
    Profile,
    RouteSegments,
    ground_m,
    middles,
    points_at,
    project,
    runs,
)
from pp_wildfire.io.datasets import find_column, layer_crs
from pp_wildfire.io.names import as_written, plain_name
from pp_wildfire.io.raster import RasterFile, choose_band, raster_crs
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.map_options import Layer
from pp_wildfire.risk.maps.presets import NO_DATA
from pp_wildfire.risk.maps.weights import UNKNOWN, ClassWeights, usual_column
from pp_wildfire.risk.maps.zones import GRID_CELLS, View

_TILE = 512
_MOST_BUFFER_CELLS = 60
_MOST_CROSSINGS = 50_000_000
_FILL_VALUES = (-999, -9999, -32767, -32768, -99999, -(2**31))  # no map means these as values


def _apply(transform: Any, points: Floats) -> Floats:
    matrix = np.array(tuple(transform)[:6]).reshape(2, 3)
    return points @ matrix[:, :2].T + matrix[:, 2]


class RasterLayer:
    """One band of a raster, with its weights."""

    is_raster, covers_all_land, is_empty = True, True, False

    def __init__(
        self, file: RasterFile, name: str, layer: Layer, weights: ClassWeights, notes: list[str]
    ) -> None:
        self.name, self._file, self._weights = name, file, weights
        with file.open() as raster:
            self._band = choose_band(raster, layer.band, name)
            if raster.transform.is_identity or raster.transform.is_degenerate:
                raise InputError(
                    f"{name} does not say where on Earth it lies, or its grid is not regular."
                    " Export it as a georeferenced GeoTIFF."
                )
            self._transform, self._size = raster.transform, np.array([raster.width, raster.height])
            self.bounds = self._extent(0.0)
            # The outer cells of a world grid reach past the poles, but their centers do not.
            self.crs = layer_crs(raster_crs(raster), layer.layer_crs, self._extent(0.5), name)
            packing = np.array([raster.scales, raster.offsets])[:, self._band - 1]
            narrow = packing.astype(np.float32)  # as NetCDF files often keep them
            self._scale, self._offset = np.where(narrow == packing, as_written(narrow), packing)
            kinds = zip(raster.indexes, raster.colorinterp, strict=True)
            self._alpha = [band for band, kind in kinds if kind.name == "alpha"]
        self._fill = [value for value in _FILL_VALUES if not weights.names(value)]
        self._legend = self._read_legend(layer.column, notes)

    def _extent(self, inset: float) -> Floats:
        cells = np.array(list(product(*((inset, size - inset) for size in self._size))))
        corners = _apply(self._transform, cells)
        return np.append(corners.min(axis=0), corners.max(axis=0))

    def _read_legend(self, column: str | None, notes: list[str]) -> dict[float, Any] | None:
        """Each value's class, if the classes are in a column of the attribute table."""
        if column is None and not self._weights.preset:
            return None
        table = self._file.attributes(self._band)
        if column is None:
            column = usual_column(table, self._weights)
        elif str(column).lower() == "value":
            return None
        elif table.empty:
            notes.append(
                f"{self.name} has no attribute table, so column {column!r} is not used: the cells'"
                " own values are the classes."
            )
        if column is None or table.empty:
            return None
        return table[find_column(table, column, f"The attribute table of {self.name}")].to_dict()

    def _classes(self, values: Floats) -> np.ndarray:
        if self._legend is None:
            return values
        found = (self._legend.get(each, f"{each:g} not in the attribute table") for each in values)
        return np.fromiter(found, dtype=object)

    def _weigh(self, values: Floats) -> Floats:
        if self._legend is None:
            return self._weights(values)
        distinct, codes = np.unique(values, return_inverse=True)
        return self._weights(self._classes(distinct))[codes].reshape(values.shape)

    def _cells(self, lon_lat: Floats) -> Floats:
        """As (column, row). What the projection cannot show lands off the raster."""
        points = project(lon_lat, LON_LAT, self.crs)
        return _apply(~self._transform, np.nan_to_num(points, posinf=1e12, neginf=1e12))

    def _cell_size_m(self, cell: Floats) -> Floats:
        corners = _apply(
            self._transform, cell + np.array([[[0, 0], [0.01, 0]], [[0, 0], [0, 0.01]]])
        )
        return 100 * ground_m(project(corners, self.crs, LON_LAT))

    def _read(self, raster: Any, low: np.ndarray, high: np.ndarray, **options: Any) -> Floats:
        """The values of a window, with NaN where there are none."""
        options["window"] = Window(*low, *(high - low))
        cells = raster.read(self._band, masked=True, **options)
        values = np.where(np.ma.getmaskarray(cells), np.nan, as_written(cells.data)).astype(float)
        values[np.isin(values, self._fill) | (np.abs(values) > 1e30)] = np.nan
        for band in self._alpha:  # GDAL applies one only if it holds 8 or 16 bits
            values[raster.read(band, **options) == 0] = np.nan
        return values * self._scale + self._offset

    def _places(self, segments: RouteSegments, ends: Floats, buffer_m: float) -> Floats:
        """Where a segment crosses a cell's border. A buffer's reach is sampled between those."""
        cuts = []
        for axis, size in enumerate(self._size):
            low, high = (
                np.clip(pick(ends[:, :, axis], axis=1), -1, size + 1) for pick in (np.min, np.max)
            )
            borders = np.maximum(np.ceil(high) - np.floor(low) - 1, 0)
            segment, k = runs(self._few_enough(borders))
            start, end = ends[segment, :, axis].T
            cuts.append(segment + (np.floor(low[segment]) + 1 + k - start) / (end - start))
        if buffer_m:
            cell_m = self._cell_size_m(np.clip(ends[0, 0], 0, self._size)).min()
            step_m = np.clip(min(cell_m, buffer_m) / 8, 1.0, 10.0)
            pieces = self._few_enough(np.ceil(segments.length_m / step_m))
            segment, k = runs(pieces)
            cuts.append(segment + k / pieces[segment])
        return segments.cut_at(*cuts)

    def _few_enough(self, counts: Floats) -> Ints:
        if counts.sum() > _MOST_CROSSINGS:
            raise InputError(
                f"{self.name} would be read at more than {_MOST_CROSSINGS:,} places. Use a coarser"
                " raster, or split the net."
            )
        return counts.astype(np.int64)

    def profile(self, segments: RouteSegments, view: View, buffer_m: float) -> Profile:
        ends = self._cells(segments.lon_lat)
        places = self._places(segments, ends, buffer_m)
        segment, fraction = middles(places)
        cells = points_at(ends, segment, fraction)
        weight, value = np.full(len(cells), NO_DATA), np.full(len(cells), np.nan)
        near = np.flatnonzero(
            ((cells > -_MOST_BUFFER_CELLS) & (cells < self._size + _MOST_BUFFER_CELLS)).all(axis=1)
        )
        tile = (np.clip(cells[near], 0, self._size - 1) // _TILE).astype(np.int64) @ [1, 1 << 32]
        order = np.argsort(tile, kind="stable")
        with self._file.open() as raster:
            for some in (
                np.split(near[order], np.flatnonzero(np.diff(tile[order])) + 1) if len(near) else ()
            ):
                weight[some], value[some] = self._highest_near(
                    raster, cells[some], max(buffer_m, TOUCH_M)
                )
        sliver = (np.diff(places) * segments.length_m[segment] < TOUCH_M) & (np.diff(places) < 1)
        before = np.maximum.accumulate(
            np.where(sliver & (places[:-1] % 1 > 0), 0, np.arange(len(cells)))
        )
        before = np.where(sliver & (places[:-1] % 1 == 0), np.arange(len(cells)) + 1, before)
        weight, value = weight[before], value[before]  # a corner only touched does not count
        label, distinct = pd.factorize(value)
        if (unknown := weight == UNKNOWN).any():
            names, found = (
                [plain_name(each) for each in self._classes(np.unique(some))]
                for some in (value[unknown], distinct)
            )
            raise InputError(self._weights.complaint(self.name, names, found))
        if len(distinct) > 256 and self._legend is None:  # a continuous map: name ranges of weight
            label = np.where(weight >= 0, np.minimum(weight * 10, 9), -1).astype(np.int64)
            return Profile(
                places, weight, label, [f"weight {k / 10:g} to {(k + 1) / 10:g}" for k in range(10)]
            )
        return Profile(
            places, weight, label, [plain_name(each) for each in self._classes(distinct)]
        )

    def _highest_near(self, raster: Any, cells: Floats, reach_m: float) -> tuple[Floats, Floats]:
        """For points in one tile: the highest weight within reach, and its value."""
        size_m = self._cell_size_m(np.clip(cells.mean(axis=0), 0, self._size))
        reach = np.ceil(reach_m / size_m).astype(np.int64)
        if reach.max() > _MOST_BUFFER_CELLS:
            raise InputError(
                f"{self.name}: buffer_m spans more than {_MOST_BUFFER_CELLS} cells. Lower it, or"
                " use a coarser raster."
            )
        home = np.floor(cells).astype(np.int64)
        low, high = (
            np.clip(home.min(axis=0) - reach, 0, self._size - 1),
            np.clip(home.max(axis=0) + reach + 1, 1, self._size),
        )
        values = self._read(raster, low, high)
        weight, value = np.full(len(cells), NO_DATA - 1), np.full(len(cells), np.nan)
        steps = product(*(sorted(range(-each, each + 1), key=abs) for each in reach))
        from_center = np.abs(
            home + 0.5 - cells + np.arange(-reach.max(), reach.max() + 1)[:, None, None]
        )
        gaps_m2 = (np.maximum(from_center - 0.5, 0) * size_m) ** 2  # by step, point and axis
        for step in steps:
            x, y = step + reach.max()
            at = np.flatnonzero(gaps_m2[x, :, 0] + gaps_m2[y, :, 1] <= reach_m**2)
            cell = home[at] + step - low
            on = ((cell >= 0) & (cell < high - low)).all(axis=1)
            found = values[cell[on, 1], cell[on, 0]]
            at, found = at[on][~np.isnan(found)], found[~np.isnan(found)]
            if len(at):
                heavier = (weights := self._weigh(found)) > weight[at]
                weight[at[heavier]], value[at[heavier]] = weights[heavier], found[heavier]
        return np.maximum(weight, NO_DATA), value

    def zones(self, view: View) -> pd.DataFrame:
        cells = self._cells(view.outline(0.0))
        low, high = (
            np.clip(each, 0, self._size).astype(np.int64)
            for each in (np.floor(cells.min(axis=0)), np.ceil(cells.max(axis=0)))
        )
        if (high <= low).any():
            return view.zones_of_grid(np.zeros((1, 1)), self._transform, self.crs)
        shape = np.minimum(high - low, GRID_CELLS)
        with self._file.open() as raster:
            values = self._read(raster, low, high, out_shape=tuple(shape[::-1]))
        weights = np.where(np.isnan(values), NO_DATA, self._weigh(values))
        transform = (
            self._transform
            @ rasterio.Affine.translation(*low)
            @ rasterio.Affine.scale(*(high - low) / shape)
        )
        return view.zones_of_grid(weights, transform, self.crs)
