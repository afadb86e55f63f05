"""The net as the parts that no switch divides, and the kilometers between its buses."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.state import Opened
from pp_wildfire.geo.layout import links_of, source_buses
from pp_wildfire.model.graph import components, incidence
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.wiring import UNIT_TABLES, Key
from pp_wildfire.operations.patrols import wiring_of

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Parts:
    """A joint lies between two parts, and is cut while any of its keys is open.

    Attributes:
        spare: The switches that may be opened to bring a section back by itself.
    """

    def __init__(self, conversion: Conversion, stepped: Collection[Key]) -> None:
        net, loads = conversion.net, conversion.loads["bus"].to_numpy()
        wiring, sources, opened = wiring_of(net)
        movable = [d for link in conversion.links for d in link.edge.devices if d.movable]
        self.spare = {device.key for device in movable if not device.gang}
        keys = sorted({*stepped, *(device.key for device in movable)})
        gates = [key for key in keys if key[0] not in UNIT_TABLES]
        stays_cut, may_move = wiring.cut(opened - set(gates)), wiring.cut(gates)
        fixed, terminals = ~stays_cut & ~may_move, np.flatnonzero(may_move & ~stays_cut)
        part = components(wiring.size, wiring.element[fixed], wiring.bus[fixed])
        self.count, self.of_bus, self.of_line = (
            part.max() + 1,
            part[wiring.buses],
            part[wiring.lines],
        )
        self.bus = wiring.bus[terminals]  # by joint, as a position in net.bus
        self.ends = np.array([part[wiring.element[terminals]], part[self.bus]])
        self._first, self._joints_at = incidence(self.count, *self.ends)
        joint_of = dict(zip(terminals.tolist(), range(len(terminals)), strict=True))
        key_of = dict(zip(wiring.nodes(gates).tolist(), gates, strict=True))
        self.joints: dict[Key, list[int]] = {key: [] for key in gates}
        self.keys: list[list[Key]] = [[] for _ in terminals]
        for gate in np.flatnonzero(wiring.open_gates(gates)):
            if (joint := joint_of.get(wiring.gated[gate])) is not None:
                self.joints[key_of[wiring.gate[gate]]].append(joint)
                self.keys[joint].append(key_of[wiring.gate[gate]])
        self.unit_bus = {
            key: net.bus.index.get_loc(net[key[0]].at[key[1], "bus"])
            for key in {*keys, *opened}
            if key[0] in UNIT_TABLES
        }
        self._sources = net.bus.index.get_indexer(sources).tolist()
        self.line_km = Columns(net, "line", []).numbers("length_km")
        self.km = np.bincount(self.of_line, self.line_km, self.count)
        customers = conversion.grid.loads.customers
        self.customers = np.bincount(self.of_bus[loads], customers, self.count)
        self._live: dict[Opened, Bools] = {}

    def closed(self, state: Opened) -> Bools:
        """By joint."""
        closed = np.ones(len(self.bus), dtype=bool)
        closed[[joint for key in state for joint in self.joints.get(key, ())]] = False
        return closed

    def live(self, state: Opened) -> Bools:
        if state not in self._live:
            whole = components(self.count, *self.ends[:, self.closed(state)])
            running = [bus for key, bus in self.unit_bus.items() if key in state]
            self._live[state] = np.isin(whole, whole[self.of_bus[self._sources + running]])
        return self._live[state]

    def joints_at(self, part: int) -> list[int]:
        return self._joints_at[self._first[part] : self._first[part + 1]].tolist()

    def beside(self, key: Key) -> Ints:
        """The parts at a switch or a unit."""
        if key in self.unit_bus:
            return self.of_bus[[self.unit_bus[key]]]
        return np.unique(self.ends[:, self.joints[key]])


class Roads:
    """Roads are taken to follow the lines, open ones too. Crews set out from any source."""

    def __init__(self, net: "pandapowerNet", line_km: Floats) -> None:
        links, self._net, at = links_of(net), net, net.bus.index.get_indexer
        tails, heads = (at(np.r_[net.line[end], links[end]]) for end in ("from_bus", "to_bus"))
        self.line_ends = np.array([tails, heads])[:, : len(line_km)]
        km = pd.Series(np.r_[line_km, np.zeros(len(links))] + 1e-12).groupby([tails, heads]).min()
        pairs = tuple(km.index.get_level_values(level) for level in (0, 1))
        self._graph = sparse.csr_matrix((km.to_numpy(), pairs), shape=(len(net.bus),) * 2)
        from_base = dijkstra(self._graph, False, at(source_buses(net)), min_only=True)
        self._from_base = np.nan_to_num(from_base, posinf=0.0)

    def km(self, start: int | None, buses: Ints) -> Floats:
        """By position in net.bus. Where no line joins two, each is reached from its own source."""
        if start is None:
            return self._from_base[buses]
        km = dijkstra(self._graph, False, start)[buses]
        return np.where(np.isinf(km), self._from_base[start] + self._from_base[buses], km)

    def bus_of(self, key: Key) -> int:
        table, element = key
        column = "from_bus" if table == "line" else "bus"
        return int(self._net.bus.index.get_loc(self._net[table].at[element, column]))
