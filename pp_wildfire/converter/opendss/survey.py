"""A compiled circuit and its solutions as plain data. This runs in the engine's process."""

import json
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pp_wildfire.converter.opendss.guards import COORDINATE_FILES
from pp_wildfire.converter.opendss.lines import complete_lines
from pp_wildfire.converter.opendss.script import Script
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import Floats

PROTECTIVE = ("fuse", "recloser", "relay")
CONTROLS = (*PROTECTIVE, "swtcontrol")
TRANSFORMERS = ("transformer", "autotrans")
_WINDINGS = ("kvs", "kvas", "taps", "%rs", "xscarray", "conns", "leadlag", "normhkva")
_INVERTER = ("kva", "kvarmax", "kvarmaxabs")
_PROPERTIES = {
    "line": ("length", "units", "switch", "linetype", "linecode", "geometry", "spacing"),
    **dict.fromkeys(TRANSFORMERS, (*_WINDINGS, "%noloadloss", "%imag")),
    "load": ("kw", "kvar", "status", "numcust", "vminnorm", "model", "conn", "kv", "vminpu"),
    "generator": ("kw", "kvar", "status", "model", "minkvar", "maxkvar", "kva"),
    "pvsystem": ("pmpp", *_INVERTER),
    "storage": ("kw", "kvar", "kwhrated", "%stored", "%reserve", "kwrated", *_INVERTER),
    "vsource": ("basekv", "pu", "angle", "mvasc3"),
    **dict.fromkeys(CONTROLS, ("switchedobj", "switchedterm", "normal", "lock")),
}
_BY_ADMITTANCE = ("line", "reactor", "capacitor", "fault")


class Element(NamedTuple):
    kind: str
    name: str
    enabled: bool
    buses: list[str]  # by terminal
    nodes: list[list[int]]  # by terminal and conductor; 0 is the ground
    opened: list[list[int]]  # by terminal: its open conductors, from 0
    amps: float  # its normal rating
    values: dict[str, Any]  # properties as text; "y" is its admittance matrix, when closed
    position: int  # in Phasors.element_kva
    offset: int  # of its first conductor in Phasors.amps and .kva; -1 if it has none there

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    def phase_nodes(self, terminal: int) -> list[int]:
        """Nodes 1 to 3 are phases. Any other is the ground or a neutral."""
        return [node for node in self.nodes[terminal] if 1 <= node <= 3]

    def carrying(self) -> list[int]:
        """The phase conductors of a line that are closed, or all of them if none is."""
        phases = [k for k, node in enumerate(self.nodes[0]) if 1 <= node <= 3]
        return [k for k in phases if not any(k in each for each in self.opened)] or phases

    def is_open(self, terminal: int) -> bool:
        nodes, opened = self.nodes[terminal], self.opened[terminal]
        phases = [k for k, node in enumerate(nodes[: self.values.get("phases")]) if 1 <= node <= 3]
        return bool(opened) and set(phases) <= set(opened)

    def numbers(self, key: str) -> list[float]:
        return [float(each) for each in re.findall(r"[^\s,\[\]]+", self.values[key])]


class Phasors(NamedTuple):
    """Complex values. Power counts into the element."""

    nodes: str  # their names, one a line; switching can change their order
    node_volts: Floats
    amps: Floats  # by conductor of each branch or shunt
    kva: Floats
    element_kva: Floats

    def volts(self) -> dict[str, complex]:
        """By node, as in "bus.1"."""
        return dict(zip(self.nodes.split("\n"), self.node_volts.tolist(), strict=True))


class Survey(NamedTuple):
    name: str
    f_hz: float
    load_mult: float
    generation_mult: float
    year: int
    controls_act: bool
    min_vm_pu: float | None  # if the master sets one
    max_vm_pu: float | None
    most_iterations: int
    most_control_rounds: int
    base_kv: dict[str, float]  # by bus, line to neutral; 0 if the master sets none
    places: dict[str, tuple[float, float]]
    elements: list[Element]
    solution: Phasors | None


def read_solution(dss: Any) -> Phasors | None:
    circuit = dss.ActiveCircuit
    volts = circuit.AllBusVolts.view(complex)
    if not circuit.Solution.Converged or not np.isfinite(volts).all():
        return None
    branches = circuit.PDElements
    amps, kva = (
        each.view(complex) if branches.Count else np.zeros(0)
        for each in (branches.AllCurrents, branches.AllPowers)
    )
    nodes = "\n".join(circuit.AllNodeNames)
    return Phasors(nodes, volts, amps, kva, circuit.AllElementLosses.view(complex))


def take_survey(dss: Any, script: Script) -> Survey:
    """This spoils the circuit: only a closed, enabled element has nodes and an admittance."""
    circuit = dss.ActiveCircuit
    solution, places = read_solution(dss), _places(circuit)
    idle = {each.Name: each.kW for each in circuit.Generators if each.kW < 0}
    labels = [label.lower() for label in circuit.AllElementNames]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"{name_some(twice)} is defined twice, so no command can name it. Rename it"
        )
    if circuit.Settings.CktModel:
        raise InputError("It is a positive-sequence model. Give the one that has all phases")
    states = [_close(circuit, position) for position in range(len(labels))]
    dss.YMatrix.BuildYMatrixD(2, True)
    for command in script.commands:  # again, for the buses that only a disabled line has
        if command.text.startswith(COORDINATE_FILES):
            dss.Text.Command = command.text
    branches = circuit.PDElements
    sizes = branches.AllNumConductors * branches.AllNumTerminals
    starts = (np.cumsum(sizes) - sizes).tolist()
    offsets = dict(zip(map(str.lower, branches.AllNames), starts, strict=False))
    indices: dict[str, dict[str, int]] = {}
    elements = [
        _element(circuit, label, position, *states[position], offsets.get(label, -1), indices)
        for position, label in enumerate(labels)
    ]
    for each in (each for each in elements if each.kind == "generator"):
        each.values["stated"] = script.stated.get(each.label, {})
    for each in elements:  # a generator that is not dispatched draws a little
        if each.kind == "generator" and each.name in idle and float(each.values["kw"]) > 0:
            each.values.update(kw=idle[each.name], kvar=0.0, status="fixed")
    lines = {each.name: each.values for each in elements if each.kind == "line"}
    complete_lines(dss, lines, script.stated)
    return Survey(
        circuit.Name,
        circuit.Solution.Frequency,
        circuit.Solution.LoadMult,
        circuit.Solution.GenMult,
        circuit.Solution.Year,
        circuit.Solution.ControlMode >= 0,
        *_voltage_limits(circuit.Settings, script.options),
        circuit.Solution.MaxIterations,
        circuit.Solution.MaxControlIterations,
        {bus.Name: bus.kVBase for bus in circuit.ActiveBus},
        _places(circuit) | places,
        elements,
        solution,
    )


def _voltage_limits(settings: Any, stated: set[str]) -> tuple[float | None, float | None]:
    """OpenDSS has limits of its own for a master that sets none. Those are not the user's."""
    low = settings.NormVminpu if "normvminpu" in stated else None
    high = settings.NormVmaxpu if "normvmaxpu" in stated else None
    # An emergency limit holds in normal operation too, but does not widen the usual band.
    if low is None and "emergvminpu" in stated and settings.EmergVminpu > 0.9:
        low = settings.EmergVminpu
    if high is None and "emergvmaxpu" in stated and settings.EmergVmaxpu < 1.1:
        high = settings.EmergVmaxpu
    return low, high


def _places(circuit: Any) -> dict[str, tuple[float, float]]:
    return {bus.Name: (bus.x, bus.y) for bus in circuit.ActiveBus if bus.Coorddefined}


def _close(circuit: Any, position: int) -> tuple[bool, list[list[int]]]:
    """Close and enable an element, and return how it was."""
    element = circuit.CktElements(position)
    enabled, opened = element.Enabled, []
    for terminal in range(1, element.NumTerminals + 1):
        conductors = range(element.NumConductors if element.IsOpen(terminal, 0) else 0)
        opened.append([k for k in conductors if element.IsOpen(terminal, k + 1)])
        for k in opened[-1]:
            element.Close(terminal, k + 1)
    if not enabled:
        element.Enabled = True
    return enabled, opened


def _element(
    circuit: Any,
    label: str,
    position: int,
    enabled: bool,
    opened: list[list[int]],
    offset: int,
    indices: dict[str, dict[str, int]],
) -> Element:
    kind, name = label.split(".", 1)
    if kind == "pvsystem":
        circuit.PVSystems.Name = name
    element = circuit.CktElements(position)
    if kind not in indices:  # a property is found far faster by its index
        names = [name.lower() for name in element.AllPropertyNames]
        indices[kind] = {key: names.index(key) for key in _PROPERTIES.get(kind, ()) if key in names}
    values = {key: element.Properties(index).Val.lower() for key, index in indices[kind].items()}
    if kind == "pvsystem":
        values |= {"kw": circuit.PVSystems.kW, "kvar": circuit.PVSystems.kvar}
    if values.get("spacing"):
        values["wires"] = element.Properties("wires").Val.lower()
    buses, nodes = [], []
    if not kind.endswith(("control", "controller", "dispatcher", "meter", "monitor", "sensor")):
        buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
    if buses and kind not in PROTECTIVE:
        nodes = element.NodeOrder.reshape(len(buses), -1).tolist()
    if kind in _BY_ADMITTANCE:
        values["y"] = element.Yprim.view(complex).reshape(len(buses) * len(nodes[0]), -1)
    if kind in (*TRANSFORMERS, "vsource"):
        values["phases"] = element.NumPhases
    amps = element.NormalAmps if offset >= 0 else 0.0
    if kind in ("reactor", "capacitor") and not _is_rated(circuit.ActiveDSSElement):
        amps = 0.0
    return Element(kind, name, enabled, buses, nodes, opened, amps, values, position, offset)


def _is_rated(element: Any) -> bool:
    """One that is given by its impedance keeps the amperes of OpenDSS's default size."""
    stated = {name.lower() for name in json.loads(element.ToJSON())}
    by_impedance = stated & {"x", "z", "z1", "lmh", "xmatrix", "cuf", "cmatrix"}
    return "normamps" in stated or ("kvar" in stated and not by_impedance)
