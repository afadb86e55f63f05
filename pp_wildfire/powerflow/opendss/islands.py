"""An island in OpenDSS, where no generator can hold a voltage alone.

Its unit is disabled, and a stiff voltage source on each of its phases takes its place.
"""

import cmath
import math

from pandapower import pandapowerNet

from pp_wildfire.converter.island_state import island_vm_pu
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.survey import Element
from pp_wildfire.converter.opendss.switching import enable
from pp_wildfire.converter.opendss.syntax import quote
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.wiring import Key

_REACTANCE_PU = 1e-4  # on 1 MVA


def unit_of(layout: CircuitRows, key: Key) -> Element:
    return layout.at_buses[key[0]][key[1]]


def _source_names(layout: CircuitRows, key: Key) -> dict[int, str]:
    """By node."""
    nodes = unit_of(layout, key).phase_nodes(0)
    return {node: f"vsource.island_{key[0]}_{key[1]}_{node}" for node in nodes}


def _angles_degree(layout: CircuitRows, bus: str, nodes: list[int]) -> list[float]:
    """As the master has them, but evenly apart: by 120°, or by 180° on a center-tapped service."""
    volts = [layout.volts.get(f"{bus}.{node}", 0j) for node in nodes]
    if not all(abs(each) > 1 for each in volts):
        legs = len(nodes) == 2 and layout.buses[bus].fed_by
        return [(180.0 if legs else -120.0) * (node - 1) for node in nodes]
    first = round(math.degrees(cmath.phase(volts[0])))
    return [first + 60.0 * round(math.degrees(cmath.phase(v / volts[0])) / 60) for v in volts]


def start_commands(layout: CircuitRows, net: pandapowerNet, key: Key) -> list[str]:
    unit, names = unit_of(layout, key), _source_names(layout, key)
    bus = unit.buses[0]
    vn_kv, vm_pu = layout.buses[bus].vn_kv, island_vm_pu(net, key[0])
    ohm = _REACTANCE_PU * vn_kv**2
    same = (
        f"phases=1 basekv={vn_kv / math.sqrt(3):.9g} pu={vm_pu[net[key[0]].index.get_loc(key[1])]}"
        f" r1=0 x1={ohm:.6g} r0=0 x0={ohm:.6g}"
    )
    angles = _angles_degree(layout, bus, list(names))
    return [
        enable(unit, False),
        *(
            f"new {name} bus1={quote(f'{bus}.{node}')} {same} angle={angle:g}"
            for (node, name), angle in zip(names.items(), angles, strict=True)
        ),
    ]


def stop_commands(layout: CircuitRows, key: Key, in_service: bool) -> list[str]:
    sources = (f"edit {name} enabled=no" for name in _source_names(layout, key).values())
    return [*sources, enable(unit_of(layout, key), in_service)]


def given_mva(layout: CircuitRows, running: list[Key], element_kva: Floats) -> dict[Key, Floats]:
    """By unit and phase. Their sources are the circuit's last elements, in this order."""
    found, end = {}, len(element_kva)
    for key in reversed(running):
        start = end - len(_source_names(layout, key))
        found[key], end = -element_kva[start:end] / 1e3, start
    return found
