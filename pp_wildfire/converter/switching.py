"""How each edge is switched: which handles a plan moves, and what stays live."""

from dataclasses import dataclass, replace

import numpy as np

from pp_wildfire.converter.edges import Edge, Handle
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.grid import Floats


@dataclass(frozen=True)
class Link:
    """An edge as one branch of the grid."""

    edge: Edge
    closed: bool
    moves: tuple[Handle, ...]  # to leave the present state; empty if it cannot
    stub: int  # the bus from which it stays live when open, or -1
    dangles: bool = False  # its far end stays open, so the line is open either way


def links_of(edge: Edge, hops: Floats, spare_bus: int, may_cut: bool, normal: Opened) -> list[Link]:
    """The edge's branches. `hops` is infinite at buses that are not in the model.

    Where it can matter which of a line's ends are open, `spare_bus` is put behind the first
    switch, so that each end is a branch of its own.
    """
    near, far = sorted(edge.ends, key=lambda bus: hops[bus])
    if np.isinf(hops[near]):
        return []
    openers = [handle for handle in edge.handles if handle.closed and handle.movable]
    cheapest = min((handle.cost for handle in openers), default=np.inf)
    matters = edge.must_be_dead or edge.ignition_fixed > (0.0 if may_cut else cheapest)
    opened = [handle for handle in edge.handles if not handle.closed]
    can_close = np.isfinite(hops[far]) and all(handle.movable for handle in opened)
    live = [
        bus
        for bus in (near, far)
        if np.isfinite(hops[bus]) and not any(h.bus in (bus, -1) for h in opened)
    ]
    stub = live[0] if live and edge.table == "line" else -1
    if not can_close:
        if stub < 0:
            return []
        at_stub = [handle for handle in openers if handle.bus in (stub, -1)]
        if matters and at_stub:
            dangling = replace(edge, ends=(stub, spare_bus), handles=at_stub)
            return [Link(dangling, True, (min(at_stub, key=lambda handle: handle.cost),), -1, True)]
        return [Link(replace(edge, ends=(stub, stub)), False, (), stub)]
    sides = {handle.bus for handle in edge.handles if handle.movable}
    if matters and openers and sides == set(edge.ends) and near != far:
        first, second = ([h for h in edge.handles if h.bus == bus] for bus in edge.ends)
        switch = Edge("line end", dict(edge.shares), (edge.ends[0], spare_bus), handles=first)
        rest = replace(edge, ends=(spare_bus, edge.ends[1]), handles=second)
        return [_one_end(switch, -1), _one_end(rest, spare_bus)]
    if opened:
        return [Link(edge, False, tuple(opened), stub)]
    if not openers:
        return [Link(edge, True, (), -1)]
    # A tie reopens where it normally is open. Any other line opens at the end nearer its source,
    # so that it goes dead with whatever it fed.
    opener = min(
        openers,
        key=lambda h: ((h.table, h.element) not in normal, h.cost, h.bus != -1, h.bus != near),
    )
    other = -1 if opener.bus < 0 or edge.table != "line" else sum(edge.ends) - opener.bus
    return [Link(edge, True, (opener,), other)]


def _one_end(edge: Edge, stub: int) -> Link:
    if edge.closed:
        opener = min((h for h in edge.handles if h.movable), key=lambda handle: handle.cost)
        return Link(edge, True, (opener,), stub)
    return Link(edge, False, tuple(handle for handle in edge.handles if not handle.closed), stub)
