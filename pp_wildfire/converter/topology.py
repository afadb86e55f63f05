"""Which buses the model holds and fuses, and which edges count as one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.converter.edges import Device, Edge, ganged, on_other_phases
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.phases import ALL_PHASES

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SAME_LEVEL = 0.01  # rated voltages may differ by this share, as 12.47 and 12.5 kV do


def ends_of(edges: Iterable[Edge]) -> tuple[Ints, Ints]:
    ends = np.array([edge.ends for edge in edges], dtype=np.int64).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def hops_from(sources: Ints, edges: list[Edge], in_service: Bools) -> Floats:
    """By bus: the number of these edges between it and a source. Infinite if there is no path."""
    tails, heads = ends_of(edges)
    usable = in_service[tails] & in_service[heads]
    shape = (len(in_service),) * 2
    graph = sparse.csr_matrix((np.ones(usable.sum()), (tails[usable], heads[usable])), shape=shape)
    return dijkstra(
        graph, directed=False, indices=np.unique(sources), unweighted=True, min_only=True
    )


def faulted_lines(net: "pandapowerNet", opened_since: Opened, edges: list[Edge]) -> list[Edge]:
    """Lines that are in service normally, and that no plan can put back, as they were then."""
    known = {line for edge in edges if edge.table == "line" for line in edge.shares}
    lines = net.line.loc[[k for table, k in opened_since if table == "line" and k not in known]]
    tails, heads = (net.bus.index.get_indexer(lines[end]) for end in ("from_bus", "to_bus"))
    switches = net.switch[(net.switch["et"] == "l") & net.switch["closed"].eq(False)]
    ties = {line for k, line in switches["element"].items() if ("switch", k) not in opened_since}
    rows = zip(lines.index, tails, heads, strict=True)
    return [Edge("line", {k: 1.0}, (tail, head)) for k, tail, head in rows if k not in ties]


def within_reach(sources: Ints, edges: list[Edge], buses: Bools) -> Bools:
    """Those of these buses that some setting can supply, past faults and locked switches."""
    usable = [edge for edge in edges if all(d.closed or d.movable for d in edge.devices)]
    return np.isfinite(hops_from(sources, usable, buses))


def fused_couplers(edges: list[Edge], sources: Ints, buses: int, zones: bool) -> list[Edge]:
    """The closed bus-bus switches that no plan opens, and whose two buses are one node.

    One that has a rating, protects a zone or lacks a phase stays a branch, unless it lies on a
    loop. Then only the AC check holds it, and it protects nothing.
    """
    couplers = [edge for edge in edges if edge.table == "switch" and edge.fixed and edge.x_pu == 0]
    special = {
        frozenset(edge.ends)
        for edge in couplers
        if np.isfinite(edge.rating_mva) or edge.phases != ALL_PHASES or (zones and any(edge.guards))
    }
    if special:
        once = {frozenset(edge.ends): edge for edge in couplers}  # side by side, they merge later
        others = [edge for edge in edges if frozenset(edge.ends) not in once]
        looped = fixed_loop([*others, *once.values()], np.arange(buses), sources)
        special -= {frozenset(edge.ends) for edge in looped}
    return [edge for edge in couplers if frozenset(edge.ends) not in special]


def keep_levels_apart(edges: list[Edge], vn_kv: Floats, normal: Opened) -> Iterator[str]:
    """Lock each open tie between two voltage levels. A flow in per unit sees no harm in one."""
    plain = [edge for edge in edges if edge.table in ("line", "switch")]
    near, far = (vn_kv[end] for end in ends_of(plain))
    for k in np.flatnonzero(~np.isclose(near, far, rtol=_SAME_LEVEL)):
        edge = plain[k]
        if is_tie := any(device.key in normal for device in edge.devices):
            edge.devices = [replace(d, movable=d.movable and d.closed) for d in edge.devices]
        yield (
            f"{edge.label.capitalize()} joins two voltage levels, {near[k]:g} and {far[k]:g} kV"
            f"{', so no plan closes it' if is_tie else ', and is closed'}. Check the buses' vn_kv."
        )


def merge_parallel(edges: list[Edge], node: Ints) -> list[Edge]:
    """Make one edge of parallel transformers, of circuits that cannot be switched apart, and of
    the phases of one circuit."""
    pairs = [(edge.table, frozenset(node[list(edge.ends)].tolist())) for edge in edges]
    between: dict[object, list[Edge]] = {}
    for pair, edge in zip(pairs, edges, strict=True):
        between.setdefault(pair, []).append(edge)
    gangs: dict[object, list[Device] | None] = {
        pair: _gangs(group, node) for pair, group in between.items() if len(group) > 1
    }
    groups: dict[object, list[Edge]] = {}
    for k, (pair, edge) in enumerate(zip(pairs, edges, strict=True)):
        fixed = edge.fixed or (edge.table == "trafo" and edge.closed)
        together = (fixed or gangs.get(pair) is not None) and len(pair[1]) == 2
        groups.setdefault(pair if together else k, []).append(edge)
    return [
        group[0] if len(group) == 1 else _merged(group, node, gangs.get(key) or [])
        for key, group in groups.items()
    ]


def _gangs(group: list[Edge], node: Ints) -> list[Device] | None:
    """The devices of edges that are the phases of one circuit. None if they are not."""
    if not on_other_phases(group):
        return None
    at_ends = [{node[d.bus] if d.bus >= 0 else -1: d for d in edge.devices} for edge in group]
    poles = [[own[end] for own in at_ends] for end in at_ends[0] if all(end in o for o in at_ends)]
    gangs = [ganged(each) for each in poles if len({pole.closed for pole in each}) == 1]
    # Closing the gangs must close it all.
    opened = sum(not device.closed for edge in group for device in edge.devices)
    return gangs if opened == len(group) * sum(not gang.closed for gang in gangs) else None


def _merged(group: list[Edge], node: Ints, devices: list[Device]) -> Edge:
    """The flow divides by admittance."""
    admittance = np.array([1 / (complex(edge.r_pu, edge.x_pu) or 1e-12) for edge in group])
    share, impedance = np.abs(admittance) / np.abs(admittance).sum(), 1 / admittance.sum()
    sign = np.array([1 if node[edge.ends[0]] == node[group[0].ends[0]] else -1 for edge in group])

    guards = np.all([edge.guards[::way] for edge, way in zip(group, sign, strict=True)], axis=0)

    def each(name: str) -> Floats:
        return np.array([getattr(edge, name) for edge in group])

    return replace(
        group[0],
        shares={next(iter(e.shares)): float(s) for e, s in zip(group, sign * share, strict=True)},
        r_pu=impedance.real,
        x_pu=impedance.imag,
        ratio=(
            float(np.average(each("ratio") ** sign, weights=share))
            if (each("ratio") != 1).any()
            else 1.0
        ),
        rating_mva=(each("rating_mva") / share).min(),
        charging_mvar=each("charging_mvar").sum(),
        must_be_dead=any(edge.must_be_dead for edge in group),
        is_loop=any(edge.is_loop for edge in group),
        devices=devices,
        guards=(bool(guards[0]), bool(guards[1])),
        phases=int(np.bitwise_or.reduce(each("phases"))),
    )


def fixed_loop(edges: list[Edge], node: Ints, roots: Ints) -> list[Edge]:
    """The edges of the loops that no switch can open, with all roots taken as one node."""
    fixed = [edge for edge in edges if edge.fixed]
    tails, heads = (
        np.where(np.isin(node[end], roots), roots[0], node[end]) for end in ends_of(fixed)
    )
    if len(fixed) == len(node) - len(np.unique(components(len(node), tails, heads))):
        return []  # a forest
    pairs = list(zip(tails.tolist(), heads.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
    return [edge for edge, pair in zip(fixed, pairs, strict=True) if frozenset(pair) not in bridges]
