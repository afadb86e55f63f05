"""The public feeders as pandapower nets. They are not in the repository."""

import math

import numpy as np
import pandapower as pp
import pandas as pd

OPTIONS = {"switching_cost": 50, "duration_h": 1, "limits": "strict", "ac": "off"}


def benchmark_net(folder, feeder, factor):
    """Every line has one switch, and beta is the benchmark's fire area times the factor."""
    buses = pd.read_csv(folder / "feeders" / feeder / "buses.csv", index_col="bus")
    lines = pd.read_csv(folder / "feeders" / feeder / "lines.csv", index_col="line")
    beta = pd.read_csv(folder / "benchmark" / f"{feeder}.csv", index_col="line")["beta_per_mw"]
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
