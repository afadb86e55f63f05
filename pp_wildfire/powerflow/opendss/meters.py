"""An OpenDSS solution as readings by phase, and as pandapower's result tables."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.opendss.build import ENDS
from pp_wildfire.converter.opendss.circuit import Circuit
from pp_wildfire.converter.opendss.survey import Phasors
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.wiring import Key
from pp_wildfire.powerflow.engine import Flow, Meter, island_readings
from pp_wildfire.powerflow.opendss.conductors import find_conductors
from pp_wildfire.powerflow.opendss.islands import given_mva
from pp_wildfire.powerflow.opendss.slack import has_steps, slack_of

Readings = dict[Meter, Floats]
_MOST_ORDERS_KEPT = 16


class ResultTables(Mapping[str, pd.DataFrame]):
    """Each is made when it is first read. Most flows are only judged."""

    def __init__(self, names: list[str], make: Callable[[str], pd.DataFrame]) -> None:
        self._tables: dict[str, pd.DataFrame | None] = dict.fromkeys(names)
        self._make = make

    def __getitem__(self, name: str) -> pd.DataFrame:
        if self._tables[name] is None:
            self._tables[name] = self._make(name.removeprefix("res_"))
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)


class Meters:
    """Arrays here are in the order of the net's rows."""

    def __init__(self, circuit: Circuit, net: pandapowerNet) -> None:
        self._net, layout = net, circuit.layout
        self._layout = layout
        self._conductors, self._steps = find_conductors(circuit, net), has_steps(layout.survey)
        all_buses = list(layout.buses.items())
        buses = [all_buses[index] for index in net.bus.index]
        self._nodes = [f"{name}.{node}" for name, _ in buses for node in (1, 2, 3)]
        self._orders: dict[str, Ints] = {}
        self._base_v = np.array([[1e3 * bus.vn_kv / np.sqrt(3)] for _, bus in buses])
        phases = np.array([[bus.conductor(k) for k in (1, 2, 3)] for _, bus in buses])
        self._is_phase = {str(phase): phases == phase for phase in np.unique(phases)}
        elements = {
            table: [some[index] for index in net[table].index]
            for table, some in layout.at_buses.items()
        }
        self._positions = {table: [e.position for e in some] for table, some in elements.items()}
        self._load_bus = self._buses_of("load")
        self._needs = np.zeros((len(net.load), 3), dtype=bool)
        for row, load in enumerate(elements.get("load", ())):
            self._needs[row, [node - 1 for node in load.phase_nodes(0)]] = True

    def read(self, solution: Phasors, reached: Bools, running: list[Key]) -> Flow:
        """`reached` is that of `Supply`. `running` are the units of the islands, as started."""
        reached = reached[self._net.bus.index]
        pu = self._volts(solution) / self._base_v
        # A phase may also come from a source that the walk does not follow, as a grounding bank.
        pu[~reached[:, 1:] & ~(reached[:, :1] & (np.abs(pu) > 0.8))] = np.nan
        at_load = reached[self._load_bus]
        lost = np.where(self._needs & at_load[:, :1] & ~at_load[:, 1:], 1.0, np.nan)
        readings = self._by_phase("bus", "vm_pu", np.abs(pu), slice(None))
        readings |= self._by_phase("load", "lost_phase", lost, self._load_bus)
        amps = np.abs(solution.amps)
        for table, wires in self._conductors.items():
            percent = 100 * amps[wires.at] / wires.rated_a
            for phase, own in wires.of_phase.items():
                readings[Meter(table, "loading_percent", phase)] = wires.most(percent, own)
        supplied_mva = -self._drawn_mva("ext_grid", solution)
        readings[Meter("ext_grid", "p_mw")] = supplied_mva.real
        readings[Meter("ext_grid", "q_mvar")] = supplied_mva.imag
        given = given_mva(self._layout, running, solution.element_kva)
        readings |= island_readings(self._net, given)
        tables = ("bus", *self._positions, *self._conductors)
        names = [f"res_{table}" for table in tables if len(self._net[table])]
        results = ResultTables(names, partial(self._table, solution, pu))
        return Flow(readings, results, slack_of(readings, self._steps))

    def _volts(self, solution: Phasors) -> Floats:
        """A column for each of the nodes 1 to 3. NaN where the bus has none."""
        if solution.nodes not in self._orders:
            if len(self._orders) == _MOST_ORDERS_KEPT:
                self._orders.clear()
            names = pd.Index(solution.nodes.split("\n"))
            self._orders[solution.nodes] = names.get_indexer(self._nodes).reshape(-1, 3)
        return np.append(solution.node_volts, np.nan)[self._orders[solution.nodes]]

    def _by_phase(self, table: str, quantity: str, values: Floats, buses: Any) -> Readings:
        found = {}
        for phase, is_phase in self._is_phase.items():
            first, second, third = np.where(is_phase[buses], values, np.nan).T
            own = np.fmax(np.fmax(first, second), third)
            if not np.isnan(own).all():
                found[Meter(table, quantity, phase)] = own
        return found

    def _buses_of(self, table: str, column: str = "bus") -> Ints:
        return self._net.bus.index.get_indexer(self._net[table][column])

    def _drawn_mva(self, table: str, solution: Phasors) -> Floats:
        return solution.element_kva[self._positions[table]] / 1e3

    def _table(self, solution: Phasors, pu: Floats, table: str) -> pd.DataFrame:
        first = np.isnan(pu).argmin(axis=1)  # its angle is turned to that of phase A
        turned = pu[np.arange(len(pu)), first] * np.exp(2j * np.pi / 3 * first)
        vm_pu = np.ma.masked_invalid(np.abs(pu)).mean(axis=1).filled(np.nan)
        va_degree = np.angle(turned, deg=True)
        if table == "bus":
            mva = np.zeros(len(pu), dtype=complex)
            for each in self._positions:
                np.add.at(mva, self._buses_of(each), self._drawn_mva(each, solution))
            columns = {"vm_pu": vm_pu, "va_degree": va_degree, "p_mw": mva.real, "q_mvar": mva.imag}
        elif table in self._conductors:
            columns = self._branch_columns(table, solution, vm_pu, va_degree)
        else:
            mva = self._drawn_mva(table, solution) * (-1 if table in ("sgen", "ext_grid") else 1)
            columns = {"p_mw": mva.real, "q_mvar": mva.imag}
            if table in ("shunt", "ward"):
                columns["vm_pu"] = vm_pu[self._buses_of(table)]
        return pd.DataFrame(columns, self._net[table].index)

    def _branch_columns(
        self, table: str, solution: Phasors, vm_pu: Floats, va_degree: Floats
    ) -> dict[str, Floats]:
        """Its currents and its loading are those of the conductor that carries most."""
        wires, columns = self._conductors[table], {}
        i_ka, mva = np.abs(solution.amps[wires.at]) / 1e3, solution.kva[wires.at] / 1e3
        for k, end in enumerate(ENDS.get(table, ())):
            side, own = end.removesuffix("_bus"), wires.side == k
            columns[f"p_{side}_mw"] = np.bincount(wires.row[own], mva.real[own], wires.count)
            columns[f"q_{side}_mvar"] = np.bincount(wires.row[own], mva.imag[own], wires.count)
            columns[f"i_{side}_ka"] = wires.most(i_ka, own)
            if table != "impedance":
                columns[f"vm_{side}_pu"] = vm_pu[self._buses_of(table, end)]
                columns[f"va_{side}_degree"] = va_degree[self._buses_of(table, end)]
        if table != "switch":
            columns["pl_mw"] = np.bincount(wires.row, mva.real, wires.count)
            columns["ql_mvar"] = np.bincount(wires.row, mva.imag, wires.count)
        if table in ("line", "switch"):
            columns["i_ka"] = wires.most(i_ka)
        columns["loading_percent"] = wires.most(1e5 * i_ka / wires.rated_a)
        return columns
