"""Nets from the public GIS data, which the repository does not hold."""

import json

import geopandas as gpd
import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import shapely


def drawn(routes):
    """A net that has nothing but these routes."""
    net, ends = pp.create_empty_network(), np.arange(len(routes))
    pp.create_buses(net, len(routes) + 1, 110.0)
    length_km = routes.to_crs(3310).length.to_numpy() / 1000
    pp.create_lines_from_parameters(net, ends, ends + 1, length_km, 0.1, 0.3, 0, 1)
    net.line["geo"] = shapely.to_geojson(routes.to_numpy())
    return net


def straight(buses, tails, heads, crs):
    points = gpd.points_from_xy(*buses.to_numpy().T, crs=4326).to_crs(crs)
    xy = pd.DataFrame(shapely.get_coordinates(points), index=buses.index)
    return gpd.GeoSeries(
        shapely.linestrings(np.stack([xy.loc[tails], xy.loc[heads]], axis=1)), crs=crs
    )


def sonoma(folder):
    """The SMART-DS feeder as a balanced net.

    The data lacks these, so we assume them: a source of 1.0 pu at the feeder's head,
    transformers with 2 % impedance of which 1 % is resistive, a regulator at its neutral tap, no
    charging, self impedances as positive-sequence ones, and one customer at each load bus. Every
    device, fuses too, can be opened.
    """
    buses, lines, trafos, loads = (
        pd.read_csv(folder / f"{name}.csv") for name in ("buses", "lines", "transformers", "loads")
    )
    at = pd.Series(buses.index, index=buses["name"])
    lines = lines[lines["enabled"]].reset_index(drop=True)
    net = pp.create_empty_network(name="Sonoma", f_hz=60)
    pp.create_buses(net, len(buses), buses["vn_kv"], name=buses["name"])
    net.bus["geo"] = [
        None if np.isnan(x) else json.dumps({"type": "Point", "coordinates": [x, y]})
        for x, y in zip(buses["lon"], buses["lat"], strict=True)
    ]
    head = at["p1rdt12732-p1rhs25_1247x"]
    pp.create_ext_grid(net, head)
    tails, heads = (at[lines[end]].to_numpy() for end in ("from_bus", "to_bus"))
    pp.create_lines_from_parameters(
        net,
        tails,
        heads,
        lines["length_km"],
        lines["r_self_ohm_per_km"],
        lines["x_self_ohm_per_km"],
        0.0,
        lines["normamps"] / 1000,
        type=np.where(lines["kind"] == "underground", "cs", "ol"),
    )
    net.line["geo"] = shapely.to_geojson(shapely.from_wkt(lines["wkt"].to_numpy()))
    high, low = (at[trafos[end]].to_numpy() for end in ("hv_bus", "lv_bus"))
    kv = buses["vn_kv"].to_numpy()
    pp.create_transformers_from_parameters(
        net, high, low, trafos["kva"] / 1000, kv[high], kv[low], 1.0, 2.0, 0.0, 0.0
    )
    hops = nx.shortest_path_length(
        nx.Graph(zip([*tails, *high], [*heads, *low], strict=True)), head
    )
    devices = lines.index[lines["kind"] == "device"]
    pp.create_switches(net, [min(tails[k], heads[k], key=hops.get) for k in devices], devices, "l")
    demand = loads.groupby("bus")[["kw", "kvar"]].sum() / 1000
    pp.create_loads(
        net, at[demand.index].to_numpy(), demand["kw"].to_numpy(), demand["kvar"].to_numpy()
    )
    return net
