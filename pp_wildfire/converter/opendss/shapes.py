"""What a circuit's elements draw or make at given hours. This runs in the engine's process.

OpenDSS itself reads the shapes, so that its rules for hour arrays, actual values, inverters and
dispatch all hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pp_wildfire.model.grid import Floats

Steps = tuple[Floats, Floats]  # of one period: the hours of the year, and how long each holds
_SHAPES = {
    **dict.fromkeys(("load", "generator", "storage"), ("yearly", "daily")),
    "pvsystem": ("yearly", "daily", "tyearly", "tdaily"),
}


class ShapeUse(NamedTuple):
    mode: str  # "yearly", or "daily" if no element has a yearly shape of its own
    step_h: float | None  # the shortest interval, if a shape has one of an hour or less
    units_vary: bool  # generators, PV systems or batteries


class PowerSpan(NamedTuple):
    """In kVA, by period and element. Loads count what they draw, and all others what they make."""

    labels: list[str]
    mean: Floats
    most: Floats
    least: Floats


def shape_use(dss: Any) -> ShapeUse | None:
    """None if no power changes with time."""
    circuit, names, kinds, mode = dss.ActiveCircuit, set(), set(), "daily"
    for position, label in enumerate(circuit.AllElementNames):
        if (kind := label.partition(".")[0].lower()) not in _SHAPES:
            continue
        of = circuit.CktElements(position).Properties
        own = [of(key).Val.lower() for key in _SHAPES[kind]]
        if any(
            yearly and yearly != daily for yearly, daily in zip(own[::2], own[1::2], strict=True)
        ):
            mode = "yearly"
        if kind in ("generator", "storage") and of("dispmode").Val.lower()[:1] in ("l", "p"):
            own[0] = own[0] or "default"  # the circuit's load level or price dispatches it
        if any(own):
            names.update(own[:2])
            kinds.add(kind)
    if not kinds:
        return None
    intervals = (each.HrInterval for each in circuit.LoadShapes if each.Name.lower() in names)
    step_h = min((each for each in intervals if 0 < each <= 1), default=None)
    dss.SetActiveClass("storagecontroller")
    return ShapeUse(mode, step_h, kinds != {"load"} or dss.ActiveClass.Count > 0)


def load_power(dss: Any, mode: str, periods: list[Steps]) -> PowerSpan:
    """Nominal power is what a load of constant power draws at any voltage, so nothing is solved.

    This spoils the circuit.
    """
    circuit, matrix = dss.ActiveCircuit, dss.YMatrix
    dss.Text.Command = "set loadmodel=powerflow year=0 controlmode=off"
    circuit.Solution.SolvePflow()
    dss.Text.Command = "batchedit load..* enabled=yes model=1 vminpu=0 vlowpu=0 vmaxpu=1e9"
    dss.Text.Command = f"set mode={mode}"
    matrix.BuildYMatrixD(2, True)
    volts = 1e3 * np.exp(1j * np.arange(circuit.NumNodes))  # also where there is no supply
    matrix.GetVPointer()[2 : 2 + 2 * len(volts)] = volts.view(float).tolist()
    labels = [label.lower() for label in circuit.AllElementNames]
    loads = np.flatnonzero([label.startswith("load.") for label in labels])

    def at(hour: float, _: float) -> Floats:
        circuit.Solution.dblHour, matrix.LoadsNeedUpdating = hour, True
        matrix.GetPCInjCurr()
        return circuit.AllElementLosses.view(complex)[loads].view(float)  # P and Q peak apart

    spans = (each.view(complex) for each in _spans(at, periods))
    return PowerSpan([labels[k] for k in loads], *spans)


def unit_power(dss: Any, mode: str, periods: list[Steps], solve: Callable[[], bool]) -> PowerSpan:
    """The set points of generators, PV systems and batteries, in one run through all periods."""
    circuit = dss.ActiveCircuit
    dss.Text.Command = f"set mode={mode} number=1"
    kinds = {"generator": circuit.Generators, "pvsystem": circuit.PVSystems}
    labels = [f"{kind}.{each.Name}" for kind, units in kinds.items() for each in units]
    batteries = [f"storage.{each.Name}" for each in circuit.Storages]

    def at(hour: float, lasts_h: float) -> Floats:
        circuit.Solution.StepSize = 3600 * lasts_h
        circuit.Solution.dblHour = hour - lasts_h  # a solve first moves the clock on
        solve()
        kva = [complex(each.kW, each.kvar) for units in kinds.values() for each in units]
        for label in batteries:
            circuit.SetActiveElement(label)
            of = circuit.ActiveCktElement.Properties
            kva.append(complex(float(of("kw").Val), float(of("kvar").Val)))
        return np.array(kva, dtype=complex)  # these are ordered by P, so each keeps its own Q

    return PowerSpan([label.lower() for label in labels + batteries], *_spans(at, periods))


def _spans(at: Callable[[float, float], Floats], periods: list[Steps]) -> list[Floats]:
    rows = []
    for hours, lasts_h in periods:
        values = map(at, hours.tolist(), lasts_h.tolist())
        most = least = next(values)
        total = most * lasts_h[0]
        for value, weight in zip(values, lasts_h[1:], strict=True):
            total, most, least = (
                total + weight * value,
                np.maximum(most, value),
                np.minimum(least, value),
            )
        rows.append((total / lasts_h.sum(), most, least))
    return [np.array(each) for each in zip(*rows, strict=True)]
