"""Loops that no plan can open. Each becomes one edge, from where its supply enters to all the rest.

That edge has the risk of all the loop's lines, each at its share of the flow, and fails when any
of them does. The AC check sees the loop as it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_wildfire.converter.edges import TRANSMISSION_KV, Edge
from pp_wildfire.converter.topology import ends_of
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.phases import ALL_PHASES, BITS, phases_reaching

_STEPS_DOWN = 1.25  # a transformer with a lower ratio is a regulator
_LEAST_PU = 1e-7
_LEAST_MW = 1e-6  # at each node, so that a loop with no load still has shares


class Radial(NamedTuple):
    edges: list[Edge]
    node: Ints  # by bus
    bypassed: list[Edge]  # lines between two buses of one node: live, and with no flow


def _blocks(edges: list[Edge], node: Ints) -> Iterator[list[Edge]]:
    """The sets of edges that lie on loops together. Two sets share one node at most."""
    tails, heads = (node[end] for end in ends_of(edges))
    if len(edges) == len(node) - len(np.unique(components(len(node), tails, heads))):
        return  # a forest
    between: dict[frozenset[int], list[Edge]] = {}
    for edge, *ends in zip(edges, tails.tolist(), heads.tolist(), strict=True):
        between.setdefault(frozenset(ends), []).append(edge)
    graph = nx.Graph(tuple(ends) for ends in between if len(ends) == 2)
    for pairs in nx.biconnected_component_edges(graph):
        if len(block := [edge for ends in pairs for edge in between[frozenset(ends)]]) > 1:
            yield block


def lock_phase_routes(edges: list[Edge], node: Ints, sources: Ints, needed: Ints) -> Iterator[str]:
    """Where phases reach a bus by separate routes, what looks like a loop must stay closed."""
    closed = [edge for edge in edges if edge.closed]
    carried = np.array([edge.phases for edge in closed], dtype=np.int64)
    if (carried == ALL_PHASES).all():
        return
    tails, heads = (node[end] for end in ends_of(closed))
    place = {id(edge): k for k, edge in enumerate(closed)}

    def supplied(opened: Edge | None) -> Ints:
        left = carried * (np.arange(len(closed)) != place.get(id(opened)))
        return needed & phases_reaching(len(node), tails, heads, left, node[sources])[node]

    for block in _blocks(closed, node):
        movable, now = [edge for edge in block if not edge.fixed], supplied(None)
        if movable and all((supplied(edge) != now).any() for edge in movable):
            for edge in movable:
                edge.devices = [replace(device, movable=False) for device in edge.devices]
            yield (
                f"No plan opens {name_some(edge.label for edge in movable)}: the phases of a bus "
                "come by separate routes there, and it needs each."
            )


def without_fixed_loops(
    edges: list[Edge],
    node: Ints,
    sources: Ints,
    hops: Floats,
    vn_kv: Floats,
    injections: pd.DataFrame,
    warnings: list[str],
) -> Radial:
    """Loops of the upstream grid remain, and so do those that join two sources."""
    node_hops = np.full(len(node), np.inf)
    np.minimum.at(node_hops, node, hops)
    upstream = _may_be_upstream(edges, node, sources, vn_kv)
    fixed = [edge for edge in edges if edge.fixed and not upstream[list(edge.ends)].all()]
    bypassed = [edge for edge in fixed if len(set(node[list(edge.ends)])) == 1]
    gone, gathered, fused = set(map(id, bypassed)), [], [np.stack([node, node])]
    flow_mw = None
    for block in _blocks(fixed, node):
        own = np.unique(node[np.array(ends_of(block))])
        entry, *rest = own[np.argsort(node_hops[own])]
        if np.isin(rest, [*node[sources], *node[upstream]]).any():
            continue
        flow_mw = flow_mw or _flows_mw(edges, node, node[sources], injections)
        gathered.append(_as_one(block, node, entry, np.array([flow_mw[id(e)] for e in block])))
        gone.update(map(id, block))
        fused.append(np.array([rest[:-1], rest[1:]], dtype=np.int64))
    if gathered:
        warnings.append(
            f"No switch can open the loop of {name_some(edge.label for edge in gathered)}. It "
            "counts as one branch with the risk of all its lines, and fails when any of them does."
        )
    return Radial(
        [edge for edge in edges if id(edge) not in gone] + gathered,
        components(len(node), *np.hstack(fused))[node] if gathered else node,
        [edge for edge in bypassed if edge.table == "line"],
    )


def _may_be_upstream(edges: list[Edge], node: Ints, sources: Ints, vn_kv: Floats) -> Bools:
    """By bus: whether it is at a transmission voltage, or feeds a supply transformer."""
    plain = (edge for edge in edges if edge.closed and not edge.table.startswith("trafo"))
    level = components(len(node), *(node[end] for end in ends_of(plain)))[node]
    high, low = ends_of(edge for edge in edges if edge.table == "trafo")
    supplies = np.isin(level[high], level[sources]) & (vn_kv[low] > 1)
    upstream = vn_kv >= TRANSMISSION_KV
    upstream[high[supplies & (vn_kv[high] > _STEPS_DOWN * vn_kv[low])]] = True
    upstream[ends_of(edge for edge in edges if edge.table == "trafo3w")[0]] = True
    return upstream


def _flows_mw(
    edges: list[Edge], node: Ints, roots: Ints, injections: pd.DataFrame
) -> dict[int, float]:
    """By id of a closed edge. On each phase, the load divides by admittance."""
    closed, count = [edge for edge in edges if edge.closed], len(node)
    tails, heads = (node[end] for end in ends_of(closed))
    carried = np.array([edge.phases for edge in closed])
    z_pu = np.array([abs(complex(e.r_pu, e.x_pu)) * max(e.phases.bit_count(), 1) for e in closed])
    ones = sparse.eye_array(count, format="csr")
    incidence = ones[tails] - ones[heads]
    drawn_on = injections["phases"].to_numpy()
    drawn_mw = injections["p_mw"].abs().to_numpy() / np.bitwise_count(drawn_on)
    flow_mw = np.zeros(len(closed))
    for bit in BITS.values():
        has: Bools = carried & bit > 0
        part = components(count, tails[has], heads[has])
        free = np.isin(part, part[roots]) & ~np.isin(np.arange(count), roots)
        if free.any():
            demand = np.bincount(node[injections["bus"]], drawn_mw * (drawn_on & bit > 0), count)
            admits = sparse.diags_array(has / np.maximum(z_pu, _LEAST_PU)) @ incidence[:, free]
            flow_mw -= admits @ spsolve(
                (incidence[:, free].T @ admits).tocsc(), demand[free] + _LEAST_MW
            )
    return dict(zip(map(id, closed), flow_mw.tolist(), strict=True))


def _as_one(block: list[Edge], node: Ints, entry: int, flow_mw: Floats) -> Edge:
    """It has the loop's losses, and is full when the first of its edges is."""
    tails, heads = (node[end] for end in ends_of(block))
    leaving = (tails == entry).astype(int) - (heads == entry)
    through_mw = leaving @ flow_mw
    share = np.clip(flow_mw / through_mw, -1, 1) if through_mw > 0 else np.ones(len(block))
    first = [(edge, int(way)) for edge, way in zip(block, leaving, strict=True) if way]
    table = "line" if any(edge.table == "line" for edge in block) else block[0].table

    def each(name: str) -> Floats:
        return np.array([getattr(edge, name) for edge in block])

    return Edge(
        table,
        {
            element: float(part * own)
            for edge, part in zip(block, share, strict=True)
            for element, own in edge.shares.items()
            if edge.table == table
        },
        first[0][0].ends if first[0][1] > 0 else first[0][0].ends[::-1],
        r_pu=float(share**2 @ each("r_pu")),
        x_pu=float(share**2 @ each("x_pu")),
        rating_mva=(each("rating_mva") / np.maximum(np.abs(share), 1e-9)).min(),
        ratio=float(np.prod(each("ratio") ** share)),
        shift_degree=float(share @ each("shift_degree")),
        charging_mvar=each("charging_mvar").sum(),
        must_be_dead=any(edge.must_be_dead for edge in block),
        guards=(all(edge.guards[::way][0] for edge, way in first), bool(each("guards").all())),
        phases=int(np.bitwise_or.reduce([edge.phases for edge, _ in first])),
        is_loop=True,
    )
