"""Where a net is drawn: on a map where it has one, else as a schematic."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from pp_wildfire.geo import stored
from pp_wildfire.geo.routes import LON_LAT, drawn_routes, geodata
from pp_wildfire.geo.segments import ground_m, project
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.record import MapData

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def links_of(net: "pandapowerNet") -> pd.DataFrame:
    couplers = net.switch[net.switch["et"] == "b"]
    ends = [
        ("switch", couplers, "bus", "element"),
        ("trafo", net.trafo, "hv_bus", "lv_bus"),
        ("trafo3w", net.trafo3w, "hv_bus", "mv_bus"),
        ("trafo3w", net.trafo3w, "hv_bus", "lv_bus"),
        ("impedance", net.impedance, "from_bus", "to_bus"),
    ]
    rows = [
        (table, int(k), int(a), int(b))
        for table, frame, one, two in ends
        for k, a, b in zip(frame.index, frame[one], frame[two], strict=True)
    ]
    return pd.DataFrame(rows, columns=["table", "element", "from_bus", "to_bus"])


def source_buses(net: "pandapowerNet") -> list[int]:
    sources = (net.ext_grid, net.gen[net.gen["slack"].eq(True)])
    return [bus for rows in sources for bus in rows["bus"][~rows["in_service"].eq(False)]]


def _tree_layout(net: "pandapowerNet", pairs: np.ndarray, opened: np.ndarray) -> Floats:
    """Depth to the right, and one row for each end of a feeder."""
    count, at = len(net.bus), net.bus.index.get_indexer
    roots = at(net.ext_grid["bus"]) if len(net.ext_grid) else np.zeros(1, dtype=int)
    tails, heads = np.vstack(
        [pairs[~opened], np.column_stack([np.full(len(roots), count), roots])]
    ).T
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(count + 1,) * 2)
    order, parent = depth_first_order(graph, count, directed=False)
    points = np.zeros((count + 1, 2))
    for before, bus in pairwise(order):
        points[bus] = points[parent[bus], 0] + 1, points[before, 1] - (parent[bus] != before)
    rest = np.setdiff1d(np.arange(count), order)
    points[rest] = np.column_stack(
        [1 + np.arange(len(rest)) % 20, points[:, 1].min() - 1 - np.arange(len(rest)) // 20]
    )
    return (points / np.maximum(np.ptp(points, axis=0), 1) * [1.6, 1.0])[:count]


def _line_ends(routes: np.ndarray, pairs: np.ndarray) -> Floats:
    """By line, its points at from_bus and to_bus.

    A route may be drawn either way. The right one puts its ends where other lines of its buses end.
    """
    merged = shapely.line_merge(routes)
    routes = np.where(shapely.get_num_geometries(merged) == 1, merged, routes)
    points, line = shapely.get_coordinates(routes, return_index=True)
    first, last = (
        np.searchsorted(line, np.arange(len(routes)), side) for side in ("left", "right")
    )
    ends = np.stack([points[first], points[last - 1]], axis=1)
    ways = np.stack([ends, ends[:, ::-1]])
    claims = pd.DataFrame(ways.reshape(-1, 2).round(5)).assign(bus=np.tile(pairs.ravel(), 2))
    votes = claims.groupby([0, 1, "bus"]).transform("size").to_numpy().reshape(2, -1, 2).sum(axis=2)
    return ways[votes.argmax(axis=0), np.arange(len(routes))]


def _bus_points(net: "pandapowerNet", routes: np.ndarray, pairs: np.ndarray, own: bool) -> Floats:
    """From the geodata, else the end of a line, else a neighbor. NaN if none is known."""
    points = shapely.bounds(shapely.centroid(geodata(net.bus)))[:, :2] * (1 if own else np.nan)
    drawn = np.flatnonzero(shapely.get_num_coordinates(routes))
    guess = np.full_like(points, np.nan)
    guess[pairs[drawn]] = _line_ends(routes[drawn], pairs[drawn])
    points = np.where(np.isnan(points), guess, points)
    for near, far in (pairs.T, pairs.T[::-1]) * 3:
        wanting = np.isnan(points[far, 0]) & ~np.isnan(points[near, 0])
        points[far[wanting]] = points[near[wanting]]
    return points


def _is_lon_lat(points: Floats, pairs: np.ndarray, length_km: Floats) -> bool:
    if not (np.abs(points) <= [180, 90]).all():
        return False
    return bool(
        0.05 * length_km.sum()
        < ground_m(points[pairs[: len(length_km)]]).sum() / 1000
        < 5 * length_km.sum()
    )


def lay_out(
    net: "pandapowerNet", line_facts: pd.DataFrame, switch_facts: pd.DataFrame, bus_names: pd.Series
) -> MapData:
    """Place the net's buses, lines and switches. The facts are carried along as columns."""
    settings, links = stored.read_settings(net), links_of(net)
    pairs = np.column_stack(
        [net.bus.index.get_indexer([*net.line[end], *links[end]]) for end in ("from_bus", "to_bus")]
    )
    own = (
        stored.read_shapes(net, "fire_routes", stored.ROUTES)
        .set_index("line")["wkt"]
        .reindex(net.line.index)
    )
    routes = (
        shapely.from_wkt(own.astype(object).where(own.notna(), None), on_invalid="ignore")
        if own.notna().any()
        else drawn_routes(net)
    )
    routes, length_km = np.asarray(routes), line_facts["length_km"].to_numpy()
    points, crs = _bus_points(net, routes, pairs, not own.notna().any()), settings.get("net_crs")
    if np.isnan(points[pairs]).any() or not np.nanmax(np.abs(np.nan_to_num(points))):
        open_lines = switch_facts["element"][
            (switch_facts["on"] == "l") & ~switch_facts["closed_before"]
        ]
        opened = ~line_facts["in_service"] | net.line.index.isin(open_lines)
        opened = np.append(opened, np.zeros(len(links), dtype=bool))
        points, routes, crs = _tree_layout(net, pairs, opened), np.full(len(net.line), None), None
    points = np.where(np.isnan(points), np.nanmean(points, axis=0), points)
    crs = crs or (
        LON_LAT
        if np.any(~shapely.is_missing(routes)) and _is_lon_lat(points, pairs, length_km)
        else None
    )
    routes = np.where(
        shapely.is_missing(routes), shapely.linestrings(points[pairs[: len(routes)]]), routes
    )
    if crs:
        points = project(points, crs, LON_LAT)
        routes = shapely.transform(routes, lambda xy: project(xy, crs, LON_LAT))
    buses = pd.DataFrame(
        {"name": bus_names, "x": points[:, 0], "y": points[:, 1]}, index=net.bus.index
    )
    buses["is_source"] = net.bus.index.isin(source_buses(net))
    lines = line_facts.drop(columns="in_service").assign(wkt=shapely.to_wkt(routes, 7))
    zones = (
        stored.read_shapes(net, "fire_zones", stored.ZONES)
        .reset_index(drop=True)
        .iloc[: None if crs else 0]
    )
    exposure = stored.table_of(net, "fire_exposure", stored.EXPOSURE)
    exposure = exposure[exposure["line"].isin(net.line.index)].reset_index(drop=True)
    switches = at_their_buses(switch_facts, buses)
    crs = LON_LAT if crs else None
    return MapData(crs, buses, lines, links, switches, zones, exposure, settings)


def at_their_buses(switches: pd.DataFrame, buses: pd.DataFrame) -> pd.DataFrame:
    x, y = buses[["x", "y"]].reindex(switches["bus"]).to_numpy().T
    return switches.assign(x=x, y=y)
