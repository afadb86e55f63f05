"""One-line equivalents: the electrical columns of each kind of element.

A line's impedance and rating are those of one phase. A transformer's are those of the whole bank.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from pp_wildfire.converter.opendss.branches import Branch, terminals_at
from pp_wildfire.converter.opendss.buses import Bus, length_km, source_kv, winding_kv
from pp_wildfire.converter.opendss.survey import TRANSFORMERS, Element, Survey

Row = dict[str, Any]
_LEAST_PU = 1e-6  # on 1 MVA; a switch with less reactance makes runpp fail
_LEAST_PU_PER_TAP = 0.02  # and so does a regulator with less, per unit of its boost
_LEAST_KM = 1e-6
_TURN = np.exp(-2j * np.pi / 3)


@cache
def _weights(phases: int, split: bool) -> Any:
    """The legs of a split-phase service are half a turn apart."""
    current = (-1.0 if split and phases == 2 else _TURN) ** np.arange(phases)
    return np.outer(current.conj(), current).real / phases


NEARLY_ALL = 0.998  # of its kW: what a load draws when OpenDSS stops iterating


def _per_phase(element: Element, split: bool) -> tuple[complex, complex]:
    """Series ohms and shunt siemens under balanced load, with the neutrals grounded."""
    own, y = element.carrying(), element.values["y"]
    far = len(y) // 2
    rows = slice(far) if len(own) == far else own
    series = -y[:far, far:][rows][:, rows]
    shunt, weights = y[:far, :far][rows][:, rows] - series, _weights(len(own), split)
    ohm = np.linalg.inv(series) if len(own) > 1 else 1 / series
    return complex(np.vdot(weights, ohm)), 2 * complex(np.vdot(weights, shunt))


def _series(branch: Branch, bus: Bus) -> tuple[complex, complex]:
    parts = [_per_phase(member, bool(bus.fed_by)) for member in branch.members]
    ohm, siemens = (sum(each) / len(parts) for each in zip(*parts, strict=True))
    least = _LEAST_PU * bus.vn_kv**2
    return complex(max(ohm.real, 0.0), ohm.imag if abs(ohm.imag) > least else least), siemens


def line(branch: Branch, bus: Bus, f_hz: float) -> Row:
    (ohm, siemens), km = _series(branch, bus), max(length_km(branch), _LEAST_KM)
    nodes = branch.nodes(branch.ends[0])
    return {
        "length_km": km,
        "r_ohm_per_km": ohm.real / km,
        "x_ohm_per_km": ohm.imag / km,
        "c_nf_per_km": round(1e9 * siemens.imag / (2 * math.pi * f_hz) / km, 3),
        "max_i_ka": min(each.amps if each.amps > 0 else math.inf for each in branch.members) / 1e3,
        "parallel": max(len(nodes) // len(bus.phases(nodes)), 1),  # two legs on one phase
        "type": "cs" if all(each.values["cable"] for each in branch.members) else "ol",
    }


def impedance(branch: Branch, bus: Bus) -> Row:
    pu = _series(branch, bus)[0] / bus.vn_kv**2 * 3 / len(branch.nodes(branch.ends[0]))
    max_i_ka = min(each.amps or math.inf for each in branch.members) / 1e3
    return {"rft_pu": pu.real, "xft_pu": pu.imag, "sn_mva": 1.0, "max_i_ka": max_i_ka}


def _short_circuit_percent(unit: Element, windings: list[int]) -> complex:
    """From the first winding to those on one bus, on the first one's kVA."""
    r, count = unit.numbers("%rs"), len(unit.buses)
    pairs = [(i, j) for i in range(count) for j in range(i + 1, count)]
    x = dict(zip(pairs, unit.numbers("xscarray"), strict=True))

    def between(i: int, j: int) -> complex:
        return complex(r[i] + r[j], x[i, j])

    if len(windings) != 2:
        return between(0, windings[0])
    return (between(0, windings[0]) + between(0, windings[1])) / 2 - between(*windings) / 4


def trafo(branch: Branch) -> Row:
    """Its first winding is "hv". Taps are folded into the rated voltages, as OpenDSS set them."""
    units = [each for each in branch.members if each.kind in TRANSFORMERS]
    first, windings = units[0], [terminals_at(unit, branch.ends[1]) for unit in units]
    far = windings[0][0]
    kva = sum(unit.numbers("kvas")[0] for unit in units)
    # Jumpers carry the phases that have no regulator.
    share = len(units) / len(branch.nodes(branch.ends[0]))
    share = share if len(units) < len(branch.members) and len(first.phase_nodes(0)) == 1 else 1.0
    taps = [unit.numbers("taps") for unit in units]
    tap = sum(each[at[0]] / each[0] for each, at in zip(taps, windings, strict=True)) / len(units)
    percent = sum(map(_short_circuit_percent, units, windings)) / len(units)
    least = 100 * _LEAST_PU_PER_TAP * abs(tap - 1) * kva / 1e3
    percent = complex(percent.real, max(percent.imag, least))
    delta = ["delta" in each for each in first.values["conns"].split(",")]
    turned = first.values["phases"] == 3 and delta[0] != delta[far]
    lags = (winding_kv(first, 0) >= winding_kv(first, far)) == (first.values["leadlag"] == "lag")
    iron = float(first.values["%noloadloss"])
    return {
        "sn_mva": kva / share / 1e3,
        "df": sum(float(unit.values["normhkva"]) for unit in units) / kva or 1.0,
        "vn_hv_kv": winding_kv(first, 0),
        "vn_lv_kv": max(map(winding_kv, units, [at[0] for at in windings]))
        * (1 + (tap - 1) * share),
        "vk_percent": abs(percent),
        "vkr_percent": percent.real,
        "pfe_kw": kva * iron / 100,
        "i0_percent": math.hypot(iron, float(first.values["%imag"])),
        "shift_degree": (30.0 if lags else -30.0) if turned else 0.0,
    }


def shunt(element: Element, bus: Bus) -> Row:
    """What it draws at nominal voltage, with the steps that are switched on."""
    nodes = np.concatenate(element.nodes)
    opened = any(map(element.is_open, range(len(element.nodes))))
    volts = np.where((nodes >= 1) & (nodes <= 3), _TURN ** (nodes - 1), 0) * (not opened)
    mva = volts @ (element.values["y"] @ volts).conj() * bus.vn_kv**2 / 3
    return {"p_mw": round(mva.real, 9), "q_mvar": round(mva.imag, 9), "vn_kv": bus.vn_kv}


def multiplier(element: Element, survey: Survey) -> float:
    """What OpenDSS multiplies the element's own kW and kvar by."""
    if element.values.get("status") != "variable":
        return 1.0
    return survey.load_mult if element.kind == "load" else survey.generation_mult


def holds_voltage(element: Element) -> bool:
    return element.kind == "generator" and element.values["model"] == "3"


def power(element: Element, survey: Survey) -> Row:
    """The set point of a load, generator, PV system or battery, with pandapower's sign."""
    kva = complex(float(element.values["kw"]), float(element.values["kvar"]))
    mva = kva * multiplier(element, survey) * (-1e-3 if element.kind == "storage" else 1e-3)
    if holds_voltage(element) and survey.solution:
        mva = complex(mva.real, -survey.solution.element_kva[element.position].imag / 1e3)
    row: Row = {"p_mw": mva.real + 0.0, "q_mvar": mva.imag + 0.0}
    if element.kind == "load":
        row["customers"] = int(element.values["numcust"])
    elif element.kind == "storage":
        row["max_e_mwh"] = float(element.values["kwhrated"]) / 1e3
        row["soc_percent"] = float(element.values["%stored"])
    return row if element.kind == "load" else row | _ratings(element)


def full_power_from_pu(load: Element, bus: Bus, survey: Survey) -> float:
    """The voltage to ground from which a load draws no less than its kW. Infinite if unknown."""
    values, (*phases, neutral) = load.values, load.nodes[0]
    to_ground = values["conn"] == "wye" and not neutral and set(phases) <= {1, 2, 3}
    if not (values["model"] == "1" and to_ground and survey.solution):
        return math.inf
    drawn_mw = survey.solution.element_kva[load.position].real / 1e3
    if drawn_mw < NEARLY_ALL * power(load, survey)["p_mw"]:  # as with a growth below 1
        return math.inf
    rated_kv = float(values["kv"]) * (math.sqrt(3) if len(phases) == 1 else 1.0)
    return float(values["vminpu"]) * rated_kv / bus.vn_kv


def _ratings(unit: Element) -> Row:
    """What a unit could give to an island. A PV system is counted at its present sun."""
    values, kva = unit.values, float(unit.values["kva"])
    most_kw, row = float(values["kw"]), Row()
    if unit.kind == "generator":  # the most that the master ever has it give
        stated = {name: float(value) for name, value in values["stated"].items()}
        most_kw = max(most_kw, stated.get("kw", 0.0))
        if not stated.keys() & {"kva", "mva"}:
            kva = 1.2 * most_kw  # as OpenDSS has it
    elif unit.kind == "storage":
        most_kw = float(values["kwrated"])
        row["min_e_mwh"] = float(values["%reserve"]) * float(values["kwhrated"]) / 1e5
        row["min_q_mvar"] = -float(values["kvarmax"]) / 1e3
        row["max_q_mvar"] = float(values["kvarmaxabs"]) / 1e3
    has_no_kw = unit.kind == "generator" and most_kw <= 0
    return row | {
        "sn_mva": kva / 1e3 if kva > 0 else math.nan,
        "max_p_mw": math.nan if has_no_kw else most_kw / 1e3,
    }


def island_vm_pu(unit: Element, bus: Bus, solved: dict[str, complex]) -> float:
    """In an island a unit holds the voltage that its bus has now, from 1 to 1.05 pu."""
    volts = [abs(solved.get(f"{unit.buses[0]}.{node}", 0j)) for node in unit.phase_nodes(0)]
    return round(float(np.clip(np.mean(volts) * math.sqrt(3) / 1e3 / bus.vn_kv, 1.0, 1.05)), 3)


def ext_grid(source: Element, bus: Bus, solved: dict[str, complex]) -> Row:
    """It holds the voltage that OpenDSS finds at its terminal, after its own impedance."""
    vm_pu = float(source.values["pu"]) * source_kv(source) / bus.vn_kv
    if solved and source.enabled:
        nodes = (f"{source.buses[0]}.{node}" for node in source.phase_nodes(0))
        volts = np.mean([abs(solved[node]) for node in nodes])
        vm_pu = volts * math.sqrt(3) / 1e3 / bus.vn_kv or vm_pu
    return {
        "vm_pu": vm_pu,
        "va_degree": float(source.values["angle"]),
        "s_sc_max_mva": float(source.values["mvasc3"]),
    }
