"""The public feeders as pandapower nets. They are not in the repository."""

import math

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

OPTIONS = {"switching_cost": 50, "duration_h": 1, "limits": "strict", "ac": "off"}


def drawn_area(buses, lines, seed):
    """One beta on the fifth of the lines nearest to a bus. The worst path has a chance of 0.6."""
    graph = nx.from_pandas_edgelist(lines, "from_bus", "to_bus")
    hops = nx.single_source_shortest_path_length(graph, np.random.default_rng(seed).choice(graph))
    distance = lines["from_bus"].map(hops) + lines["to_bus"].map(hops)
    inside = lines.index.isin(distance.nsmallest(len(lines) // 5).index)
    tree = nx.from_pandas_edgelist(
        lines.assign(inside=inside).query("closed == 1"), "from_bus", "to_bus", "inside"
    )
    flow_mw, exposed_mw = buses["p_mw"].clip(lower=0).to_dict(), dict.fromkeys(buses.index, 0.0)
    for source in buses.index[buses["is_source"] == 1].intersection(tree):
        for up, down in reversed(list(nx.dfs_edges(tree, source))):
            own_mw = exposed_mw[down] + tree[up][down]["inside"] * flow_mw[down]
            flow_mw[up], exposed_mw[up] = flow_mw[up] + flow_mw[down], max(exposed_mw[up], own_mw)
    return pd.Series(0.6 * inside / max(exposed_mw.values()), lines.index)


def benchmark_net(folder, feeder, factor, area=0):
    """Every line has one switch. Beta is the factor times the shared fire area, or a drawn one."""
    buses = pd.read_csv(folder / "feeders" / feeder / "buses.csv", index_col="bus")
    lines = pd.read_csv(folder / "feeders" / feeder / "lines.csv", index_col="line")
    beta = pd.read_csv(folder / "benchmark" / f"{feeder}.csv", index_col="line")["beta_per_mw"]
    beta = drawn_area(buses, lines, area) if area else beta
    net = pp.create_empty_network()
    pp.create_buses(net, len(buses), buses["vn_kv"].to_numpy(), index=buses.index)
    for bus, row in buses[buses["is_source"] == 1].iterrows():
        pp.create_ext_grid(net, bus, vm_pu=row["vm_pu"])
    drawing = buses[buses["p_mw"] > 0]
    pp.create_loads(net, drawing.index, drawing["p_mw"].to_numpy(), drawing["q_mvar"].to_numpy())
    kv = buses["vn_kv"][lines["from_bus"]].to_numpy()
    pp.create_lines_from_parameters(
        net,
        lines["from_bus"].to_numpy(),
        lines["to_bus"].to_numpy(),
        np.ones(len(lines)),
        lines["r_ohm"].to_numpy(),
        lines["x_ohm"].to_numpy(),
        0.0,
        lines["max_mva"].fillna(999).to_numpy() / (math.sqrt(3) * kv),
        index=lines.index,
    )
    closed = lines["closed"].to_numpy() == 1
    pp.create_switches(net, lines["from_bus"].to_numpy(), lines.index, "l", closed=closed)
    net.line["gamma"] = 0.0004
    net.line["beta_per_mw"] = factor * beta.reindex(lines.index, fill_value=0.0)
    return net
