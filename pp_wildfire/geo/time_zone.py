"""The time zone in which a net lies."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
import tzfpy

from pp_wildfire.geo.routes import LON_LAT, drawn_routes
from pp_wildfire.geo.segments import ground_m, project

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def time_zone_of(net: "pandapowerNet", crs: Any = None) -> str | None:
    """None if the net has no place on land, or its coordinates are those of a drawing."""
    routes = drawn_routes(net)
    points, line = shapely.get_coordinates(routes, return_index=True)
    if crs is not None and len(points):
        points = project(points, crs, LON_LAT)
    if not len(points) or not (np.abs(points) <= [180, 90]).all():
        return None
    pieces = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    stated_km = net.line["length_km"][~shapely.is_missing(routes)].sum()
    if not 0.05 * stated_km < ground_m(pieces).sum() / 1e3 < 5 * stated_km:
        return None
    zone = tzfpy.get_tz(*np.median(points, axis=0))
    return zone if zone and not zone.startswith("Etc/") else None
