"""The surroundings of the net, and a light copy of the layer there for the report's map."""

import copy
from typing import Any

import numpy as np
import pandas as pd
import rasterio.features
import shapely
from pyproj import CRS

from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import RouteSegments, project, turned_toward
from pp_wildfire.model.grid import Floats

GRID_CELLS = 220  # a side of the picture of a raster, or of too many polygons
_MOST_POLYGONS = 1500


class View:
    """A box in longitude and latitude around the routes, and a local projection in meters."""

    def __init__(self, segments: RouteSegments) -> None:
        points = segments.lon_lat.reshape(-1, 2)
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        lon, lat = (self.low + self.high) / 2
        self._lon = lon
        self.local_crs = CRS(f"+proj=aeqd +lon_0={lon:.6f} +lat_0={lat:.6f} +datum=WGS84")
        self._m_per_degree = 111_000 * np.array(
            [max(np.cos(np.radians(np.abs(points[:, 1]).max())), 0.01), 1.0]
        )
        self._margin_m = 0.15 * ((self.high - self.low) * self._m_per_degree).max() + 200

    def turned(self, degrees: float) -> "View":
        """The same view, for a map that counts its longitudes from elsewhere."""
        other, shift = copy.copy(self), np.array([degrees, 0])
        other.low, other.high = self.low + shift, self.high + shift
        return other

    def outline(self, margin_m: float, *, tight: bool = False) -> Floats:
        margin = (margin_m + self._margin_m * (not tight)) / self._m_per_degree + 1e-9
        box = shapely.box(
            *np.maximum(self.low - margin, [-720, -90]), *np.minimum(self.high + margin, [720, 90])
        )
        return shapely.get_coordinates(shapely.segmentize(box, box.length / 200))

    def bounds_in(self, crs: Any, margin_m: float, *, tight: bool = False) -> Floats:
        points = project(self.outline(margin_m, tight=tight), LON_LAT, crs)
        points = points[np.isfinite(points).all(axis=1)]
        return np.append(points.min(axis=0, initial=1e30), points.max(axis=0, initial=-1e30))

    def zones_of_polygons(
        self, shapes: np.ndarray, crs: Any, weights: Floats, labels: Any
    ) -> pd.DataFrame:
        box = self.bounds_in(crs, 0.0)
        if len(shapes) > _MOST_POLYGONS:
            cell = (box[2:] - box[:2]) / GRID_CELLS
            x, y = np.meshgrid(*(box[k] + (np.arange(GRID_CELLS) + 0.5) * cell[k] for k in (0, 1)))
            point, shape = shapely.STRtree(shapes).query(
                shapely.points(x.ravel(), y.ravel()), predicate="intersects"
            )
            grid = np.zeros(x.size)
            np.maximum.at(grid, point, weights[shape])
            return self.zones_of_grid(
                grid.reshape(x.shape), rasterio.Affine(cell[0], 0, box[0], 0, cell[1], box[1]), crs
            )
        return self._table(shapely.simplify(shapes, (box[2] - box[0]) / 3000), crs, weights, labels)

    def zones_of_grid(self, weights: Floats, transform: Any, crs: Any) -> pd.DataFrame:
        level = np.ceil(np.where(np.isfinite(weights), weights, 0).clip(0, 1) * 5 - 1e-9).astype(
            np.uint8
        )
        found = list(rasterio.features.shapes(level, mask=level > 0, transform=transform))
        levels = np.unique(level[level > 0])
        shapes = [
            shapely.MultiPolygon([shapely.geometry.shape(each) for each, at in found if at == k])
            for k in levels
        ]
        labels = [f"weight up to {k / 5:g}" for k in levels]
        return self._table(np.array(shapes, dtype=object), crs, levels / 5, labels)

    def _table(self, shapes: np.ndarray, crs: Any, weights: Floats, labels: Any) -> pd.DataFrame:
        shapes = shapely.transform(
            shapes, lambda xy: turned_toward(project(xy, crs, LON_LAT), self._lon)
        )
        table = pd.DataFrame(
            {"fire_class": labels, "weight": weights, "wkt": shapely.to_wkt(shapes, 6)}
        )
        return table[np.isfinite(table["weight"])].astype(
            {"fire_class": object, "weight": float, "wkt": object}
        )
