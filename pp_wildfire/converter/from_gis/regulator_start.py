"""What lets a power flow through the regulators converge: their first taps, and their reactance."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pp_wildfire.model.grid import Bools
from pp_wildfire.model.net_tables import NetTables

# pandapower starts each flow from a flat voltage. At a high tap it then diverges, if the regulator
# has much less than this share of the impedance between it and its source.
_OF_UPSTREAM = 0.06


def with_started_regulators(net: NetTables, conducts: Bools) -> NetTables:
    """The taps offset the drop of a lossless flow, since a long feeder collapses without them."""
    trafo = net.trafo.copy()
    if "vm_lower_pu" not in trafo or trafo.empty:
        return net
    line, banks = net.line[conducts], trafo[trafo["in_service"]]
    links = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
    sources, top = net.ext_grid[net.ext_grid["in_service"]], len(net.bus)
    feeds = np.column_stack([np.full(len(sources), top), sources["bus"]])
    ends = [banks[["hv_bus", "lv_bus"]], line[["from_bus", "to_bus"]], links[["bus", "element"]]]
    tails, heads = np.vstack([*ends, feeds]).astype(int).T
    z_pu = np.zeros(len(tails), dtype=complex)  # on 1 MVA
    z_pu[: len(banks)] = (banks["vkr_percent"] + 1j * banks["vk_percent"]) / 100 / banks["sn_mva"]
    ohm = (line["r_ohm_per_km"] + 1j * line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
    base_ohm = net.bus["vn_kv"].to_numpy()[line["from_bus"]] ** 2
    z_pu[len(banks) : len(banks) + len(line)] = ohm / base_ohm

    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(top + 1,) * 2)
    order, parent = breadth_first_order(graph, top, directed=False)
    edge = np.zeros(top + 1, dtype=int)
    for child, above in ((tails, heads), (heads, tails)):
        edge[child[parent[child] == above]] = np.flatnonzero(parent[child] == above)
    beyond = np.zeros(top + 1, dtype=complex)
    for table in (net.load, net.shunt):
        power = (table["p_mw"] + 1j * table["q_mvar"]) * table.get("scaling", 1)
        np.add.at(
            beyond, table["bus"].to_numpy(int), (power * table["in_service"]).to_numpy(complex)
        )
    for bus in order[:0:-1].tolist():
        beyond[parent[bus]] += beyond[bus]

    vm_pu, upstream = np.zeros(top + 1), np.zeros(top + 1, dtype=complex)
    vm_pu[sources["bus"]] = sources["vm_pu"]
    for bus in order[parent[order] != top][1:].tolist():
        upstream[bus] = upstream[parent[bus]] + z_pu[edge[bus]]
        vm_pu[bus] = vm_pu[parent[bus]] - (z_pu[edge[bus]] * beyond[bus].conjugate()).real
        if edge[bus] < len(banks) and (bank := banks.iloc[edge[bus]])["vm_lower_pu"] > 0:
            step = bank["tap_step_percent"] / 100
            wanted = (bank["vm_lower_pu"] + bank["vm_upper_pu"]) / 2 / max(vm_pu[bus], 0.5)
            tap = np.clip(round((wanted - 1) / step), bank["tap_min"], bank["tap_max"])
            vm_pu[bus] *= 1 + tap * step
            least = 100 * _OF_UPSTREAM * abs(upstream[bus]) * bank["sn_mva"]
            trafo.loc[bank.name, ["tap_pos", "vk_percent"]] = tap, max(bank["vk_percent"], least)
    return replace(net, trafo=trafo)
