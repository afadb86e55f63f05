"""How each edge is switched: which devices a plan moves, and what stays live."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.edges import Device, Edge, switching_costs
from pp_wildfire.converter.state import Opened, read_state
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.options import Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class Link:
    """An edge as one branch of the grid."""

    edge: Edge
    closed: bool
    moves: tuple[Device, ...]  # to leave the present state; empty if it cannot
    stub: int  # the bus from which it stays live when open, or -1
    dangles: bool = False  # its far end stays open, so the line is open either way

    @property
    def actions(self) -> tuple[Device, ...]:
        """Every switch that its moves work, on all phases."""
        return tuple(pole for device in self.moves for pole in (device, *device.gang))

    def moved(self) -> "Link":
        """The same branch, once its moves are made."""
        return replace(self, closed=not self.closed, moves=tuple(map(_moved, self.moves)))


def _moved(device: Device) -> Device:
    return replace(device, closed=not device.closed, gang=tuple(map(_moved, device.gang)))


def lines_apart(
    net: "pandapowerNet", options: Options, normal: Opened, fire_cost: Floats
) -> frozenset[int]:
    """The lines where it matters which end is open, if being live can cost so much."""
    on_lines = (net.switch["et"] == "l").to_numpy()
    lines, ever_open = net.switch["element"][on_lines], read_state(net) | normal
    opens = pd.Series([("switch", k) in ever_open for k in lines.index], lines.index, bool)
    twice = opens.groupby(lines).sum() > 1
    cost = switching_costs(Columns(net, "switch", []), options)[on_lines]
    cheapest = pd.Series(cost, lines.index).groupby(lines).min().reindex(net.line.index)
    burns = fire_cost > (cheapest.to_numpy() if options.shutoff == "none" else 0.0)
    return frozenset([*twice.index[twice], *net.line.index[burns]])


def links_of(
    edge: Edge,
    hops: Floats,
    spare_bus: int,
    may_cut: bool,
    normal: Opened,
    *,
    fails: bool,
    fire_cost: float,
    apart: frozenset[int] | None,
) -> list[Link]:
    """The edge's branches. `hops` is infinite at buses that are not in the model. `fails` and
    `fire_cost` are those of the edge when it is live with no flow.

    Where it can matter which of a line's ends are open, `spare_bus` is put behind the first
    switch, so that each end is a branch of its own. `apart` names such lines, whatever their
    ignition costs, so that nets that differ in risk get the same branches.
    """
    near, far = sorted(edge.ends, key=lambda bus: hops[bus])
    if np.isinf(hops[near]):
        return []
    openers = [device for device in edge.devices if device.closed and device.movable]
    cheapest = min((device.cost for device in openers), default=np.inf)
    named = edge.table == "line" and apart is not None and not apart.isdisjoint(edge.shares)
    burns = apart is None and fire_cost > (0.0 if may_cut else cheapest)
    matters = edge.must_be_dead or named or burns
    matters |= fails and not all(edge.guards)  # an open line that is live trips a zone
    opened = [device for device in edge.devices if not device.closed]
    can_close = np.isfinite(hops[far]) and all(device.movable for device in opened)
    live = [
        bus
        for bus in (near, far)
        if np.isfinite(hops[bus]) and not any(d.bus in (bus, -1) for d in opened)
    ]
    stub = live[0] if live and edge.table == "line" else -1
    if not can_close:
        if stub < 0:
            return []
        edge = replace(edge, guards=(edge.guards[edge.ends.index(stub)],) * 2)
        at_stub = [device for device in openers if device.bus in (stub, -1)]
        if matters and at_stub:
            dangling = replace(edge, ends=(stub, spare_bus), devices=at_stub)
            return [Link(dangling, True, (min(at_stub, key=lambda device: device.cost),), -1, True)]
        return [Link(replace(edge, ends=(stub, stub)), False, (), stub)]
    sides = {device.bus for device in edge.devices if device.movable}
    if matters and (openers or named) and sides == set(edge.ends) and near != far:
        first, second = ([d for d in edge.devices if d.bus == bus] for bus in edge.ends)
        switch = Edge("line end", dict(edge.shares), (edge.ends[0], spare_bus), devices=first)
        rest = replace(edge, ends=(spare_bus, edge.ends[1]), devices=second)
        if not all(edge.guards):
            switch.guards, rest.guards = (edge.guards[0], False), (False, edge.guards[1])
        return [_one_end(switch, -1), _one_end(rest, spare_bus)]
    if opened:
        return [Link(edge, False, tuple(opened), stub)]
    if not openers:
        return [Link(edge, True, (), -1)]
    # A tie reopens where it normally is open. Any other line opens at the end nearer its source,
    # so that it goes dead with whatever it fed.
    opener = min(
        openers,
        key=lambda d: (d.key not in normal, d.cost, d.bus != -1, d.bus != near),
    )
    other = -1 if opener.bus < 0 or edge.table != "line" else sum(edge.ends) - opener.bus
    return [Link(edge, True, (opener,), other)]


def _one_end(edge: Edge, stub: int) -> Link:
    if edge.closed:
        opener = min((d for d in edge.devices if d.movable), key=lambda device: device.cost)
        return Link(edge, True, (opener,), stub)
    return Link(edge, False, tuple(device for device in edge.devices if not device.closed), stub)
