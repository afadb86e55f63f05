"""A net's loads, generation and other elements at buses as OpenDSS commands."""

import math
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.opendss.circuit import Circuit
from pp_wildfire.converter.opendss.edits import CURE, named
from pp_wildfire.converter.opendss.equivalents import holds_voltage, multiplier
from pp_wildfire.converter.opendss.layout import CircuitRows, is_on
from pp_wildfire.converter.opendss.survey import Element
from pp_wildfire.converter.opendss.switching import enable
from pp_wildfire.converter.opendss.syntax import quote
from pp_wildfire.errors import InputError
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.powerflow.engine import Scales

_PV_SIZES = ("pmpp", "kva", "kvarmax", "kvarmaxabs")
_FLAT_CURVE = "new xycurve.pp_wildfire_flat npts=2 xarray=[0 100] yarray=[1 1]"


def as_read_order(net: pandapowerNet, table: str, values: Any) -> Any:
    """Values by position in the table, as values by index."""
    return values[np.argsort(net[table].index)]


def in_service(net: pandapowerNet, table: str) -> Bools:
    return as_read_order(net, table, Columns(net, table, []).in_service)


def service_commands(layout: CircuitRows, net: pandapowerNet) -> list[str]:
    commands = []
    for table, elements in layout.at_buses.items():
        for element, on in zip(elements, in_service(net, table), strict=True):
            if on != is_on(element):
                commands.append(enable(element, on))
                if element.is_open(0):
                    commands.append(f"close {quote(element.label)} 1")
    return commands


def trip_commands(layout: CircuitRows, cut_off: Bools) -> list[str]:
    """Generation on these buses trips. OpenDSS alone would let it feed an island."""
    return [
        enable(element, False)
        for element in layout.at_buses["sgen"] + layout.at_buses["storage"]
        if cut_off[layout.bus_index[element.buses[0]]]
    ]


def _mva(net: pandapowerNet, table: str) -> Floats:
    column = Columns(net, table, []).numbers
    mva = (column("p_mw") + 1j * column("q_mvar")) * column("scaling", 1.0)
    return as_read_order(net, table, mva)


def power_commands(
    circuit: Circuit, net: pandapowerNet, scales: Scales, relief: pd.DataFrame | None
) -> list[str]:
    commands, layout = [], circuit.layout
    wanted = {
        table: _mva(net, table) * scale
        for table, scale in zip(("load", "sgen", "storage"), (*scales, 1.0), strict=True)
    }
    for k, row in enumerate(() if relief is None else relief.itertuples()):
        if row.table == "load":
            wanted["load"][row.element] -= complex(row.p_mw, row.q_mvar)
        else:
            commands += _extra_load(layout, k, row.bus, -complex(row.p_mw, row.q_mvar))
    for table, mva in wanted.items():
        was = _mva(circuit.net, table)
        changed = ~np.isclose(mva, was, rtol=1e-6, atol=1e-9) & in_service(net, table)
        found = {
            index: _set_power(layout, layout.at_buses[table][index], was[index], mva[index])
            for index in np.flatnonzero(changed)
        }
        if refused := [index for index, command in found.items() if not command]:
            raise InputError(
                f"The power of {named(net, table, net[table].index.isin(refused))} was changed. A "
                "PV system draws no power, and a generator that holds its voltage finds its own "
                f"Q. {CURE}"
            )
        if table == "storage" and found:
            commands.append("batchedit storagecontroller..* enabled=no")
        commands += found.values()
    return [_FLAT_CURVE, *commands] if commands else []


def _set_power(layout: CircuitRows, element: Element, was: complex, mva: complex) -> str:
    """Empty if no command gives that power."""
    edit = f"edit {quote(element.label)}"
    if not mva:
        return enable(element, False)
    factor = mva / was if was else 1j
    scaled = factor.real > 0 and abs(factor.imag) < 1e-6 * factor.real
    if element.kind == "pvsystem" and scaled:  # the inverter too, so it neither clips nor cuts out
        sizes = (f"{key}={float(element.values[key]) * factor.real}" for key in _PV_SIZES)
        return f"{edit} {' '.join(sizes)}" + (f" kvar={1e3 * mva.imag}" if mva.imag else "")
    kw, kvar = 1e3 * mva.real, 1e3 * mva.imag
    if element.kind == "storage":
        size = max(float(element.values["kwrated"]), abs(kw))
        state = f"dispmode=external %reserve=0 %stored=50 kwrated={size} kw={-kw} kvar={-kvar}"
        return f"{edit} {_open_inverter(element, mva)} {state}"
    if element.kind == "pvsystem":
        curves = "effcurve=pp_wildfire_flat p-tcurve=pp_wildfire_flat"
        sun = f"{curves} irradiance=1 %pmpp=100 pmpp={max(kw, 1e-6)} kvar={kvar}"
        return f"{edit} {_open_inverter(element, mva)} {sun}" if kw >= 0 else ""
    if element.kind == "load":
        own = multiplier(element, layout.survey)
        return f"{edit} kw={kw / own} kvar={kvar / own}" if own else ""
    edit += f" status=fixed forceon=yes kw={kw}"
    if not holds_voltage(element):
        return f"{edit} kvar={kvar}"
    limits = " ".join(f"{key}={element.values[key]}" for key in ("minkvar", "maxkvar"))
    return f"{edit} {limits}" if scaled or math.isclose(mva.imag, was.imag, abs_tol=1e-6) else ""


def _open_inverter(element: Element, mva: complex) -> str:
    """It keeps its size where that is enough, and never cuts out."""
    kva = max(float(element.values["kva"]), 1e3 * abs(mva))
    limits = (
        f"{key}={max(float(element.values[key]), 1e3 * abs(mva.imag))}"
        for key in ("kvarmax", "kvarmaxabs")
    )
    return f"kva={kva} {' '.join(limits)} %cutin=0 %cutout=0 %pminnovars=0 %pminkvarmax=0"


def _extra_load(layout: CircuitRows, number: int, index: int, mva: complex) -> list[str]:
    name, bus = list(layout.buses.items())[index]
    nodes = [each for each in (f"{name}.{node}" for node in (1, 2, 3)) if each in layout.volts]
    return [
        f"new load.pp_wildfire_{number}_{k} bus1={quote(node)} phases=1 status=fixed vminpu=0.7 "
        f"vmaxpu=1.3 kv={bus.vn_kv / math.sqrt(3)} kw={1e3 * mva.real / len(nodes)} "
        f"kvar={1e3 * mva.imag / len(nodes)}"
        for k, node in enumerate(nodes)
    ]
