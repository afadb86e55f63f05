"""An OpenDSS solution as readings by phase, and as pandapower's result tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.edges import switch_rating_ka
from pp_wildfire.converter.opendss.branches import Branch, terminals_at
from pp_wildfire.converter.opendss.build import ENDS, SWITCH_KINDS
from pp_wildfire.converter.opendss.buses import winding_kv
from pp_wildfire.converter.opendss.circuit import Circuit
from pp_wildfire.converter.opendss.survey import TRANSFORMERS, Element, Solution
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.powerflow.engine import Flow, Meter

_CONDUCTOR_COLUMNS = {"index": int, "side": int, "at": int, "phase": object, "rated_a": float}
Readings = dict[Meter, Floats]


class Meters:
    """Arrays here are by index, until `read` puts them in the order of the net's rows."""

    def __init__(self, circuit: Circuit, net: Any) -> None:
        self._net, self._as_read, layout = net, circuit.net, circuit.layout
        self._nodes = [f"{name}.{node}" for name in layout.buses for node in (1, 2, 3)]
        self._phases = np.array(
            [[bus.conductor(k) for k in (1, 2, 3)] for bus in layout.buses.values()]
        )
        self._layout, self._conductors = layout, {}
        for table, branches in layout.branches.items():
            rows = [(k, *row) for k, each in enumerate(branches) for row in self._of(each)]
            frame = pd.DataFrame(rows, columns=list(_CONDUCTOR_COLUMNS))
            self._conductors[table] = frame.astype(_CONDUCTOR_COLUMNS)
        self._needs = np.zeros((len(circuit.net.load), 3), dtype=bool)
        for index, load in enumerate(layout.at_buses["load"]):
            self._needs[index, [node - 1 for node in load.phase_nodes(0)]] = True

    def _of(self, branch: Branch) -> Iterator[tuple[int, int, str, float]]:
        for side, name in enumerate(branch.ends):
            bus = self._layout.buses[name]
            for member in branch.members:
                for terminal in terminals_at(member, name):
                    for k, node in enumerate(nodes := member.nodes[terminal]):
                        at = member.offset + terminal * len(nodes) + k
                        yield side, at, bus.conductor(node), _rated_a(member, terminal, k)

    def read(self, solution: Solution, reached: Bools) -> Flow:
        volts = np.array([solution.volts.get(node, np.nan) for node in self._nodes]).reshape(-1, 3)
        pu = volts * np.sqrt(3) / 1e3 / self._as_read.bus["vn_kv"].to_numpy()[:, None]
        # A phase may also come from a source that the walk does not follow, as a grounding bank.
        pu[~reached[:, 1:] & ~(reached[:, :1] & (np.abs(pu) > 0.8))] = np.nan
        at_load = reached[self._as_read.load["bus"]]
        lost = self._needs & at_load[:, :1] & ~at_load[:, 1:]
        readings = _by_phase("bus", "vm_pu", self._phases, np.abs(pu))
        readings |= _by_phase(
            "load", "lost_phase", self._phases[self._as_read.load["bus"]], np.where(lost, 1, np.nan)
        )
        results = self._at_buses(solution, pu)
        for table in self._conductors:
            results[table] = self._branches(table, solution, results["bus"], readings)
        for name in ("p_mw", "q_mvar"):
            readings[Meter("ext_grid", name)] = results["ext_grid"][name].to_numpy()
        readings = {m: values[self._net[m.table].index] for m, values in readings.items()}
        tables = {name: frame.loc[self._net[name].index] for name, frame in results.items()}
        tables["switch"] = self._switches(solution, readings)
        return Flow(readings, {f"res_{name}": each for name, each in tables.items() if len(each)})

    def _at_buses(self, solution: Solution, pu: Floats) -> dict[str, pd.DataFrame]:
        first = np.isnan(pu).argmin(axis=1)  # its angle is turned to that of phase A
        turned = pu[np.arange(len(pu)), first] * np.exp(2j * np.pi / 3 * first)
        vm_pu = pd.DataFrame(np.abs(pu)).mean(axis=1).to_numpy()
        drawn, results = np.zeros(len(pu), dtype=complex), {}
        for table, elements in self._layout.at_buses.items():
            mva = solution.element_kva[[each.position for each in elements]] / 1e3
            buses = self._as_read[table]["bus"].to_numpy()
            np.add.at(drawn, buses, mva)
            mva *= -1 if table in ("sgen", "ext_grid") else 1
            columns = {"p_mw": mva.real, "q_mvar": mva.imag}
            with_voltage = table in ("shunt", "ward")
            results[table] = pd.DataFrame(
                columns | ({"vm_pu": vm_pu[buses]} if with_voltage else {})
            )
        results["bus"] = pd.DataFrame(
            {
                "vm_pu": vm_pu,
                "va_degree": np.angle(turned, deg=True),
                "p_mw": drawn.real,
                "q_mvar": drawn.imag,
            }
        )
        return results

    def _branches(
        self, table: str, solution: Solution, res_bus: pd.DataFrame, readings: Readings
    ) -> pd.DataFrame:
        """Its currents and its loading are those of the conductor that carries most."""
        rows, as_read = self._conductors[table], self._as_read[table]
        amps, count, columns = np.abs(solution.amps[rows["at"]]), len(as_read), {}
        sides = [end.removesuffix("_bus") for end in ENDS[table]]
        for k, side in enumerate(sides):
            own = (rows["side"] == k).to_numpy()
            mva, ends = solution.kva[rows["at"][own]] / 1e3, res_bus.loc[as_read[f"{side}_bus"]]
            columns[f"p_{side}_mw"] = np.bincount(rows["index"][own], mva.real, count)
            columns[f"q_{side}_mvar"] = np.bincount(rows["index"][own], mva.imag, count)
            columns[f"i_{side}_ka"] = _most(rows["index"][own], amps[own] / 1e3, count)
            if table != "impedance":
                columns[f"vm_{side}_pu"] = ends["vm_pu"].to_numpy()
                columns[f"va_{side}_degree"] = ends["va_degree"].to_numpy()
        frame = pd.DataFrame(columns)
        frame["pl_mw"] = sum(columns[f"p_{side}_mw"] for side in sides)
        frame["ql_mvar"] = sum(columns[f"q_{side}_mvar"] for side in sides)
        if table == "line":
            frame["i_ka"] = np.fmax(frame["i_from_ka"], frame["i_to_ka"])
        if table != "impedance":
            percent = 100 * amps / self._ratings_a(table)
            frame["loading_percent"] = _most(rows["index"], percent, count)
            for phase, own in rows.groupby("phase").indices.items():
                found = _most(rows["index"].to_numpy()[own], percent[own], count)
                readings[Meter(table, "loading_percent", phase)] = found
        return frame

    def _ratings_a(self, table: str) -> Floats:
        """By conductor, as the net has them now."""
        rows, column = self._conductors[table], Columns(self._net, table, []).numbers
        order, df = np.argsort(self._net[table].index), column("df", 1.0, above=0)
        if table == "line":
            rated_ka = column("max_i_ka", np.inf, above=0, infinite=True) * df
            return 1e3 * rated_ka[order][rows["index"]]
        factor = df[order] / self._as_read[table]["df"].to_numpy()
        return rows["rated_a"].to_numpy() * factor[rows["index"]]

    def _switches(self, solution: Solution, readings: Readings) -> pd.DataFrame:
        switch, frames = self._net.switch, []
        for table, kind in SWITCH_KINDS.items():
            rows = self._conductors[table].reset_index(drop=True)
            ends = self._as_read[table][list(ENDS[table])].to_numpy(int)
            own = switch[["element", "bus"]].astype(int).assign(row=np.arange(len(switch)))
            rows = rows.assign(bus=ends[rows["index"], rows["side"]], element=rows["index"])
            frames.append(own[(switch["et"] == kind).to_numpy()].merge(rows))
        rows = pd.concat(frames, ignore_index=True)
        i_ka = np.abs(solution.amps[rows["at"]]) / 1e3
        rating_ka = switch_rating_ka(Columns(self._net, "switch", []))
        percent = 100 * i_ka / np.where(np.isfinite(rating_ka), rating_ka, np.nan)[rows["row"]]
        for phase, own in rows.groupby("phase").indices.items():
            found = _most(rows["row"].to_numpy()[own], percent[own], len(switch))
            readings[Meter("switch", "loading_percent", phase)] = found
        columns = {"i_ka": i_ka, "loading_percent": percent}
        return pd.DataFrame(
            {name: _most(rows["row"], each, len(switch)) for name, each in columns.items()},
            switch.index,
        )


def _rated_a(member: Element, terminal: int, conductor: int) -> float:
    """OpenDSS rates a transformer at its first winding. One with a third bus needs more."""
    if member.kind not in TRANSFORMERS:
        return member.amps or np.nan
    if conductor >= member.values["phases"] or (terminal and len(set(member.buses)) < 3):
        return np.nan
    if not terminal:
        return member.amps or np.nan
    kva = member.numbers("kvas")
    return (
        member.amps * kva[terminal] / kva[0] * winding_kv(member, 0) / winding_kv(member, terminal)
        or np.nan
    )


def _most(index: Any, values: Floats, count: int) -> Floats:
    found = np.full(count, np.nan)
    np.fmax.at(found, np.asarray(index), values)
    return found


def _by_phase(table: str, quantity: str, phases: Any, values: Floats) -> Readings:
    """Both have a column for each of the nodes 1 to 3."""
    return {
        Meter(table, quantity, str(phase)): np.fmax.reduce(
            np.where(phases == phase, values, np.nan), axis=1
        )
        for phase in np.unique(phases[~np.isnan(values)])
    }
