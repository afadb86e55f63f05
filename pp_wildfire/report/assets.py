"""What an analyst gets back from their own layers."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd
import shapely

from pp_wildfire.geo.routes import LON_LAT, geodata
from pp_wildfire.model.record import MapData
from pp_wildfire.report import drawing, exports
from pp_wildfire.risk.maps.exposure import Exposure

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def write_exposure(path: Path, exposure: Exposure, totals: pd.DataFrame) -> None:
    """The layer, and beside it a workbook and a map."""
    lines = exposure.lines
    named = [name for name in lines.index.names if name is not None and name not in lines]
    lines = lines.reset_index(named).reset_index(drop=True) if named else lines
    exports.write_layers(path, {"lines": lines})
    notes = [*(f"Map: {each}" for each in exposure.found.descriptions), *exposure.notes]
    table = pd.DataFrame(lines.drop(columns=lines.active_geometry_name))
    sheets = {"totals": totals, "lines": table, "notes": pd.DataFrame({"notes": notes})}
    exports.write_sheets(path.with_suffix(".xlsx"), sheets)
    drawing.save(drawing.risk_map(_picture(exposure)), path.with_suffix(".png"))


def _picture(exposure: Exposure) -> MapData:
    lines = exposure.lines.dropna(subset="drawn_km").to_crs(LON_LAT)
    corners = pd.DataFrame(lines.total_bounds.reshape(2, 2), columns=["x", "y"])
    routes = lines.geometry.force_2d().to_wkt(rounding_precision=7)
    none = pd.DataFrame(columns=["from_bus", "to_bus"])
    drawn = pd.DataFrame({"wkt": routes, "fire_weight": lines["fire_weight"]})
    buses = corners.assign(is_source=False)
    return MapData(LON_LAT, buses, drawn, none, none, exposure.found.zones, none, {})


def write_problems(path: Any, net: "pandapowerNet") -> None:
    """A point for each problem that `build_net` found, and the lines concerned."""
    table = pd.DataFrame(net["gis_problems"])
    x, y = (table.pop(name).to_numpy(float) for name in ("lon", "lat"))
    points = shapely.points(x, y)
    points[pd.isna(x)] = None
    lines = net.line[net.line["problem"] != ""]
    layers = {
        "problems": gpd.GeoDataFrame(table, geometry=points, crs=LON_LAT),
        "lines": gpd.GeoDataFrame(lines[["name", "problem"]], geometry=geodata(lines), crs=LON_LAT),
    }
    exports.write_layers(path, layers)
