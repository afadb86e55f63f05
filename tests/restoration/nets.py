"""Trees of sections, and the patrol problem on them worked out by trying everything."""

from itertools import combinations_with_replacement, pairwise, permutations

import networkx as nx
import numpy as np
import pandapower as pp


def tree(parents, km, customers, p_mw=0.05):
    """Line k leads from bus `parents[k]` to bus k + 1, with load k. Switch k is at its head."""
    net = pp.create_empty_network(name="Canyon")
    pp.create_ext_grid(net, pp.create_bus(net, 20.0, name="Station"))
    for k, parent in enumerate(parents):
        bus = pp.create_bus(net, 20.0, name=f"B{k + 1}")
        pp.create_line_from_parameters(
            net, parent, bus, km[k], 0.2, 0.3, 0, 0.4, name=f"L{k}", type="ol"
        )
        pp.create_switch(net, parent, k, "l", name=f"S{k}")
        pp.create_load(net, bus, p_mw, name=f"Load {k}", customers=customers[k])
    net.line["beta_per_mw"], net.line["gamma"] = 0.0, 0.0
    return net


def random_tree(seed, size):
    random = np.random.default_rng(seed)
    parents = [int(random.integers(k + 1)) for k in range(size)]
    return parents, random.uniform(1, 45, size).round(1), random.integers(0, 400, size)


def least_customer_hours(parents, km, customers, crews, patrol_km_h, travel_km_h, daylight):
    """Crews leave the station at daybreak, and walk each line from its head to its end."""
    size, roads = len(parents), nx.Graph()
    roads.add_weighted_edges_from((parent, k + 1, km[k]) for k, parent in enumerate(parents))
    away = dict(nx.all_pairs_dijkstra_path_length(roads))
    day_h = daylight[1] - daylight[0] if daylight else 24
    best = np.inf
    for order in permutations(range(size)):
        for cuts in combinations_with_replacement(range(size + 1), crews - 1):
            back = [0.0] * (size + 1)
            for first, end in pairwise((0, *cuts, size)):
                at, work = 0, 0.0
                for k in order[first:end]:
                    work += away[at][parents[k]] / (travel_km_h or np.inf) + km[k] / patrol_km_h
                    at, back[k + 1] = k + 1, work + (work - 1e-9) // day_h * (24 - day_h)
            for k, parent in enumerate(parents):
                back[k + 1] = max(back[k + 1], back[parent])
            best = min(best, sum(c * h for c, h in zip(customers, back[1:], strict=True)))
    return best
