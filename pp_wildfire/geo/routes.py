"""Where the lines run: from the net's geodata, or from the analyst's own line layer."""

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.datasets import (
    Dataset,
    find_column,
    layer_crs,
    match_column,
    open_datasets,
    pick_dataset,
)
from pp_wildfire.io.names import EMPTY, loose_key, plain_name
from pp_wildfire.io.vector import VectorFile

if TYPE_CHECKING:
    from pandapower import pandapowerNet

LON_LAT = "EPSG:4326"
_NO_GEODATA = (EMPTY, "null", "none", "nan")


def geodata(frame: pd.DataFrame) -> np.ndarray:
    """A table's `geo` column as shapes, with None where it is missing or unreadable."""

    def text(cell: Any) -> str | None:
        if isinstance(cell, dict) or hasattr(cell, "__geo_interface__"):
            return json.dumps(getattr(cell, "__geo_interface__", cell), default=list)
        return cell if isinstance(cell, str) else None

    cells = np.array([text(cell) for cell in frame.get("geo", [None] * len(frame))], dtype=object)
    shapes = shapely.force_2d(shapely.from_geojson(cells, on_invalid="ignore"))
    shapes[shapely.is_empty(shapes)] = None
    return shapes


def _line_geodata(net: "pandapowerNet") -> np.ndarray:
    routes = geodata(net.line)
    routes[~np.isin(shapely.get_type_id(routes), (1, 2, 5))] = None
    return routes


def drawn_routes(net: "pandapowerNet") -> np.ndarray:
    """Each line's geometry, else a straight line between its buses, else None."""
    return _or_straight(net, _line_geodata(net))


def _or_straight(net: "pandapowerNet", shapes: np.ndarray) -> np.ndarray:
    routes = shapes.copy()
    points = np.array([*shapely.centroid(geodata(net.bus)), None])
    ends = [points[net.bus.index.get_indexer(net.line[end])] for end in ("from_bus", "to_bus")]
    straight = shapely.is_missing(routes) & ~shapely.is_missing(ends).any(axis=0)
    routes[straight] = shapely.linestrings(
        np.stack([shapely.get_coordinates(end[straight]) for end in ends], axis=1)
    )
    return routes


def line_positions(net: "pandapowerNet", keys: Any, by_name: bool, where: str) -> np.ndarray:
    """The row of net.line that each key names, or -1.

    A key that matches no line as it is may match a line that is left over in another spelling.
    """
    own = pd.Series([plain_name(key) for key in (net.line["name"] if by_name else net.line.index)])
    wanted = pd.Series([plain_name(key) for key in keys], dtype=object)
    position = np.full(len(wanted), -1)
    for same in (str, str.casefold, loose_key):
        free = own[(own != EMPTY) & ~own.index.isin(position)].map(same)
        left = wanted[position < 0].map(same)
        if (twice := free.duplicated() & free.isin(left)).any():
            raise InputError(
                f"{where}: several lines of the net are named"
                f" {name_some(own[twice.index[twice]].unique())}. Join by index instead."
            )
        free = free.drop_duplicates()
        position[left.index] = np.append(free.index, -1)[pd.Index(free).get_indexer(left)]
        if (position >= 0).all():
            break
    return position


def check_names(net: "pandapowerNet", position: np.ndarray, names: Any, where: str) -> None:
    """Rows that were joined by index must not bear the name of another line."""
    own = np.array([plain_name(name).casefold() for name in net.line["name"]], dtype=object)
    given = pd.Series([plain_name(name) for name in names], dtype=object)
    keys = given.map(str.casefold)
    differs = keys.map(loose_key) != [loose_key(name) for name in own[position]]
    if (wrong := (position >= 0) & differs & keys.isin(set(own) - {EMPTY})).any():
        raise InputError(
            f"{where}: index and name point to different lines, in the rows named"
            f" {name_some(given[wrong])}. Drop the column that is wrong."
        )


def _read_lines(source: Any, where: str, notes: list[str]) -> gpd.GeoDataFrame:
    with open_datasets(source) as found:
        lines: list[Dataset] = [
            each
            for each in found
            if isinstance(each, VectorFile) and not re.search("Point|Polygon", each.shape)
        ]
        if (
            len({(each.path, each.path.suffix.lower() == ".kml" or each.name) for each in lines})
            > 1
        ):
            names = name_some(each.name for each in lines)
            raise InputError(f"{where} holds several line layers: {names}. Export one as routes.")
        if not lines or not isinstance(dataset := pick_dataset(lines, None, where), VectorFile):
            return gpd.GeoDataFrame(geometry=[])
        if dataset.contents.is_page:
            notes.append(f"{where} is only one page of a download that the server cut off.")
        return dataset.read()


def _join(
    net: "pandapowerNet", source: Any, key: str | None, where: str, notes: list[str]
) -> np.ndarray:
    """The row of net.line that each feature belongs to, or -1."""
    usual = (name for name in ("line", "index", "name") if match_column(source, name))
    column = find_column(source, key or next(usual, "line"), where)
    position = by_index = line_positions(net, source[column], False, where)
    title = str(column).lower()
    if title not in ("line", "index") or (by_index < 0).all():
        by_name = line_positions(net, source[column], True, where)
        named, indexed = (by_name >= 0).sum(), (by_index >= 0).sum()
        position = by_name if named >= indexed else by_index
        if (
            named
            and indexed >= named
            and (by_name != by_index).any()
            and (title != "name" or indexed > named)
        ):
            notes.append(
                f"{where}: column {column!r} fits both the lines' names and their indices. It is"
                f" taken as {'names' if position is by_name else 'indices'}."
            )
    if (position < 0).all():
        raise InputError(
            f"{where}: no value of column {column!r} is a line's name or index. Set routes_key."
        )
    if (
        key is None
        and position is by_index
        and title != "name"
        and (names := match_column(source, "name"))
    ):
        check_names(net, position, source[names], where)
    if (position < 0).any():
        strays = name_some(dict.fromkeys(map(plain_name, source[column][position < 0])), 6)
        notes.append(f"{where}: {column} {strays} matches no line of the net, and is not used.")
    return position


def _own_routes(
    net: "pandapowerNet", source: Any, key: str | None, notes: list[str]
) -> gpd.GeoSeries:
    if not isinstance(source, gpd.GeoDataFrame | str | os.PathLike):
        raise InputError(f"routes must be a path or a GeoDataFrame, not a {type(source).__name__}.")
    where = "routes" if isinstance(source, gpd.GeoDataFrame) else Path(source).name
    if not isinstance(source, gpd.GeoDataFrame):
        source = _read_lines(source, where, notes)
    sound = source.geom_type.isin(["LineString", "MultiLineString"]) & ~source.is_empty
    if not sound.any():
        raise InputError(f"{where} holds no lines. routes must be a layer of line geometries.")
    if (lost := ~sound & ~source.geom_type.isin(["Point", "MultiPoint"])).any():
        notes.append(f"{where}: feature {name_some(source.index[lost])} has no line geometry.")
    source = source[sound]
    crs = layer_crs(source.crs, None, source.total_bounds, where, "the layer's own system")
    position = _join(net, source, key, where, notes)
    parts, owner = shapely.get_parts(
        shapely.force_2d(source.geometry.to_numpy()[position >= 0]), return_index=True
    )
    owner = position[position >= 0][owner]
    order, routes = np.argsort(owner, kind="stable"), np.full(len(net.line), None)
    shapely.multilinestrings(parts[order], indices=owner[order], out=routes)
    return gpd.GeoSeries(routes, index=net.line.index, crs=crs)


def read_routes(
    net: "pandapowerNet", net_crs: Any, source: Any, key: str | None, notes: list[str]
) -> gpd.GeoSeries:
    """Every line's route. A line that has none is an error, since it would look safe."""
    if source is None and key is not None:
        notes.append("routes_key is not used, since no routes were given.")
    routes = None if source is None else _own_routes(net, source, key, notes)
    shapes = _line_geodata(net)
    drawn = gpd.GeoSeries(_or_straight(net, shapes), index=net.line.index)
    if routes is not None:
        drawn = drawn[routes.isna()]
    if drawn.isna().any():
        raise InputError(
            f"line {name_some(drawn.index[drawn.isna()])}: no route is known, so the risk is not."
            " Give the line or both of its buses a `geo` entry, or pass a line layer that has it"
            " as routes."
        )
    cells = net.line[shapely.is_missing(shapes)].get("geo", pd.Series(dtype=object))
    given = [k for k, cell in cells.items() if plain_name(cell).lower() not in _NO_GEODATA]
    if len(broken := drawn.index.intersection(given)):
        notes.append(
            f"line {name_some(broken, 6)}: geo is not a readable GeoJSON line, so it is drawn"
            " straight between its buses and may miss its risk."
        )
    if routes is not None and len(drawn):
        notes.append(
            f"line {name_some(drawn.index, 6)} has no route in routes, so it is drawn from the"
            " net's geodata, or straight between its buses."
        )
    if len(drawn):
        drawn = drawn.set_crs(layer_crs(LON_LAT, net_crs, drawn.total_bounds, "The net", "net_crs"))
    if routes is None:
        return drawn
    return routes.fillna(drawn.to_crs(routes.crs)) if len(drawn) else routes
