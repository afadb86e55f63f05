"""Nets for tests and benchmarks: a ring to reckon by hand, and those that come with pandapower."""

import copy
import functools

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandapower.topology as topology
import pandas as pd
import simbench

PUBLIC = {
    "case33bw": pn.case33bw,
    "mv_oberrhein": pn.mv_oberrhein,
    "mv_oberrhein generation": functools.partial(pn.mv_oberrhein, "generation"),
    "mv_oberrhein substations": functools.partial(pn.mv_oberrhein, include_substations=True),
    "cigre_mv": pn.create_cigre_network_mv,
    "cigre_mv pv_wind": functools.partial(pn.create_cigre_network_mv, "pv_wind"),
    "cigre_mv all": functools.partial(pn.create_cigre_network_mv, "all"),
    "cigre_lv": pn.create_cigre_network_lv,
    "open_ring": pn.simple_mv_open_ring_net,
    "example_simple": pn.example_simple,
    "example_multivoltage": pn.example_multivoltage,
    "lv_schutterwald": pn.lv_schutterwald,
    "ieee_european_lv": pn.ieee_european_lv_asymmetric,
    "kerber_dorfnetz": pn.create_kerber_dorfnetz,
}


@functools.cache
def _loaded(name):
    if name in PUBLIC:
        return PUBLIC[name]()
    net = simbench.get_simbench_net(name)
    del net["profiles"]
    return net


def public_net(name):
    """One of PUBLIC, or a SimBench code."""
    return copy.deepcopy(_loaded(name))


def add_fire_area(net, seed, share=0.2, worst_path=0.3):
    """A synthetic fire area: the lines nearest to a random one, at the highest voltage level."""
    kv = net.line["from_bus"].map(net.bus["vn_kv"])
    lines = net.line[kv == (kv[kv > 1] if (kv > 1).any() else kv).mode()[0]]
    graph = topology.create_nxgraph(
        net, respect_switches=False, include_trafos=False, include_out_of_service=True
    )
    center = np.random.default_rng(seed).choice(lines["from_bus"])
    hops = lines["to_bus"].map(nx.single_source_shortest_path_length(graph, center))
    area = hops.nsmallest(max(round(share * len(lines)), 2)).index
    flowing = copy.deepcopy(net)
    pp.runpp(flowing, numba=False)
    length_km = net.line["length_km"].where(net.line.index.isin(area), 0.0)
    total = (length_km * flowing.res_line["p_from_mw"].abs()).sum()
    net.line["beta_per_mw"] = worst_path * length_km / max(total, 1e-6)
    return net


def ring():
    """Source 0 feeds 0-1-2 through a fire on line 0, and 0-3. Line 3, from 3 to 2, is the tie.

    Lines are 1 km of 0.4 + 0.3j ohm at 20 kV, and loads are 1, 2 and 0.5 MW.
    """
    return copy.deepcopy(_ring())


@functools.cache
def _ring():
    net = pp.create_empty_network()
    points = [(8.0, 50.0), (8.014, 50.0), (8.014, 50.009), (8.0, 50.009)]
    pp.create_buses(net, 4, 20.0, geodata=points)
    pp.create_ext_grid(net, 0)
    for line, (a, b) in enumerate([(0, 1), (1, 2), (0, 3), (3, 2)]):
        pp.create_line_from_parameters(net, a, b, 1.0, 0.4, 0.3, 0.0, 0.3, f"L{line}", type="ol")
        pp.create_switch(net, a, line, "l", closed=line != 3, name=f"S{line}")
    pp.create_loads(net, [1, 2, 3], [1.0, 2.0, 0.5], name=["mill", "town", "farm"])
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, [0.01, 0.0, 0.0, 0.0]
    return net


def opened(net):
    return net.switch.index[~net.switch["closed"]].tolist()


def switch(net, steps):
    """Carry out rows of actions by hand."""
    for step in steps:
        column = "closed" if step.table == "switch" else "in_service"
        assert net[step.table].at[step.element, column] == (step.action == "open")
        net[step.table].at[step.element, column] = step.action == "close"


def excesses(net, max_loading_percent=None, min_vm_pu=None, max_vm_pu=None):
    """How far a plain runpp puts each element beyond its limits, and the load that it supplies."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)

    def limit(table, name, default):
        return net[table].reindex(columns=[name])[name].astype(float).fillna(default)

    found = {
        "low": limit("bus", "min_vm_pu", 0.9).clip(lower=min_vm_pu) - net.res_bus["vm_pu"],
        "high": net.res_bus["vm_pu"] - limit("bus", "max_vm_pu", 1.1).clip(upper=max_vm_pu),
    }
    for table in ("line", "trafo"):
        most = limit(table, "max_loading_percent", 100.0).clip(upper=max_loading_percent)
        found[table] = (net[f"res_{table}"]["loading_percent"] - most) / 100
    excess = pd.concat({name: each for name, each in found.items() if len(each)})
    return excess.fillna(0.0).clip(lower=0.0), net.res_bus["vm_pu"].notna()


def is_no_worse(before, after, **limits):
    """The AC check again, with nothing of the package in it."""
    (old, was_live), (new, is_live) = (excesses(net, **limits) for net in (before, after))
    return bool((new <= old + 1e-6).all() and is_live[was_live].all())
