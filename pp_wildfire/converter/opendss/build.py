"""The pandapower net of a circuit."""

import copy
import json
import math
from collections import Counter
from collections.abc import Iterator
from functools import cache

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.opendss import equivalents
from pp_wildfire.converter.opendss.branches import Branch, Switch
from pp_wildfire.converter.opendss.equivalents import Row
from pp_wildfire.converter.opendss.layout import CircuitRows, is_on
from pp_wildfire.converter.opendss.survey import Element
from pp_wildfire.model.wiring import SWITCHED_TABLE

ENDS = {
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
}
SWITCH_KINDS = {table: kind for kind, table in SWITCHED_TABLE.items() if table in ENDS}
# By a control's class or a linetype. A sectionalizer needs reclosing, so it protects nothing.
_SWITCH_TYPES = {
    **dict.fromkeys(("fuse", "swt_fuse"), "fuse"),
    **dict.fromkeys(("recloser", "relay", "swt_rec", "swt_brk"), "CB"),
    **dict.fromkeys(("swt_disc", "swt_elbow"), "DS"),
}
_DEFAULTS: dict[str, Row] = {
    "bus": {"type": "b", "in_service": True},
    "line": {"g_us_per_km": 0.0, "df": 1.0},
    "trafo": {"parallel": 1, "tap_dependency_table": False},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    "switch": {"z_ohm": 0.0},
    "load": {"scaling": 1.0, "type": "wye"}
    | {f"const_{kind}_{part}_percent": 0.0 for kind in "zi" for part in "pq"},
    "sgen": {"scaling": 1.0, "current_source": True},
    "storage": {"scaling": 1.0},
    "shunt": {"step": 1, "max_step": 1, "step_dependency_table": False},
    "ward": {"pz_mw": 0.0, "qz_mvar": 0.0},
    "ext_grid": {"slack_weight": 1.0},
}


@cache
def empty_net() -> pandapowerNet:
    """Making one takes ten times as long as copying it."""
    return pp.create_empty_network()


def build_net(layout: CircuitRows) -> pandapowerNet:
    net = copy.deepcopy(empty_net())
    net.name, net.f_hz = layout.survey.name, layout.survey.f_hz
    rows = {"bus": list(_buses(layout)), "switch": list(_switches(layout))}
    for table, branches in layout.branches.items():
        rows[table] = [_branch(layout, branch) for branch in branches]
    for table, elements in layout.at_buses.items():
        rows[table] = [_at_bus(layout, table, element) for element in elements]
    for table, found in rows.items():
        if found:
            net[table] = _filled(net[table], pd.DataFrame(found).assign(**_DEFAULTS[table]))
    for table in ("line", "trafo", "switch", "load", "sgen", "storage"):
        net[table]["phases"] = net[table].get("phases", "ABC")  # an empty table has it too
    _add_voltage_limits(net, layout)
    _count_services_once(net, layout)
    members = (m for some in layout.branches.values() for each in some for m in each.members[1:])
    if merged := [each.name for each in members if each.kind == "line"]:
        net["merged_lines"] = "\n".join(
            merged
        )  # they have no row, and a user's table may list them
    if "protective" in net.switch and not net.switch["protective"].any():
        del net.switch["protective"]  # the model says nothing about protection
    return net


def _add_voltage_limits(net: pandapowerNet, layout: CircuitRows) -> None:
    """A load's own `vminnorm` overrides the circuit's limit, as in OpenDSS."""
    survey = layout.survey
    own = pd.Series([float(each.values["vminnorm"]) for each in layout.at_buses["load"]])
    by_bus = own[own > 0].groupby(net.load["bus"]).max().reindex(net.bus.index)
    if survey.min_vm_pu or by_bus.notna().any():
        net.bus["min_vm_pu"] = by_bus.astype(float).fillna(survey.min_vm_pu or math.nan)
    if survey.max_vm_pu:
        net.bus["max_vm_pu"] = survey.max_vm_pu


def _count_services_once(net: pandapowerNet, layout: CircuitRows) -> None:
    """A house may be a load on each leg, and one across both. `numcust` is 1 for each by default.

    So a service has as many customers as it has loads on the same legs.
    """
    on_legs, houses, further = Counter[tuple[object, ...]](), Counter[str](), []
    for index, load in enumerate(layout.at_buses["load"]):
        bus, legs = load.buses[0], frozenset(load.phase_nodes(0))
        if layout.buses[bus].fed_by and is_on(load) and int(load.values["numcust"]) == 1:
            on_legs[bus, legs] += 1
            if on_legs[bus, legs] > houses[bus]:
                houses[bus] += 1
            else:
                further.append(index)
    if further:
        net.load.loc[further, "customers"] = 0


def _filled(empty: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """With all of pandapower's columns, in its types."""
    for name, dtype in empty.dtypes.items():
        if name not in frame:
            frame[name] = False if dtype == "bool" else None
    columns = [*empty.columns, *frame.columns.difference(empty.columns, sort=False)]
    return frame[columns].astype(empty.dtypes.to_dict())


def _buses(layout: CircuitRows) -> Iterator[Row]:
    for name, bus in layout.buses.items():
        geo = bus.place and json.dumps({"coordinates": bus.place, "type": "Point"})
        yield {"name": name, "vn_kv": bus.vn_kv, "geo": geo}


def _named(layout: CircuitRows, branch: Branch) -> Row:
    bus = branch.ends[0]
    return {"name": branch.members[0].name, "phases": layout.buses[bus].phases(branch.nodes(bus))}


def _branch(layout: CircuitRows, branch: Branch) -> Row:
    bus = layout.buses[branch.ends[0]]
    row = _named(layout, branch) | {"in_service": branch.in_service}
    row |= dict(zip(ENDS[branch.table], map(layout.bus_index.get, branch.ends), strict=True))
    if branch.table == "line":
        return row | equivalents.line(branch, bus, layout.survey.f_hz)
    if branch.table == "trafo":
        return row | equivalents.trafo(branch)
    row |= equivalents.impedance(branch, bus)
    return row | {"rtf_pu": row["rft_pu"], "xtf_pu": row["xft_pu"]}


def _switches(layout: CircuitRows) -> Iterator[Row]:
    """Each has the name of its line, which is what OpenDSS's commands open and close."""
    for table, kind in SWITCH_KINDS.items():
        for index, branch in enumerate(layout.branches[table]):
            for bus, switch in branch.switches.items():
                device = _switch_type(branch, switch)
                free = table == "line" and not switch.locked
                yield _named(layout, branch) | {
                    "bus": layout.bus_index[bus],
                    "element": index,
                    "et": kind,
                    "type": device,
                    "closed": switch.closed,
                    "controllable": free and device in ("CB", "LBS"),
                    "protective": device in ("CB", "fuse"),
                    "device": " ".join(each.label for each in switch.controls),
                }


def _switch_type(branch: Branch, switch: Switch) -> str:
    marks = [each.kind for each in switch.controls]
    if branch.table == "line":
        marks += [each.values["linetype"] for each in branch.members]
    return next((device for mark, device in _SWITCH_TYPES.items() if mark in marks), "LBS")


def _at_bus(layout: CircuitRows, table: str, element: Element) -> Row:
    name, survey = element.buses[0], layout.survey
    bus = layout.buses[name]
    row = {"name": element.name, "bus": layout.bus_index[name], "in_service": is_on(element)}
    if table == "ext_grid":
        return row | equivalents.ext_grid(element, bus, layout.volts)
    if table == "shunt":
        return row | equivalents.shunt(element, bus)
    if table == "ward":
        mva = survey.solution.element_kva[element.position] / 1e3 if survey.solution else 0j
        return row | {"ps_mw": mva.real, "qs_mvar": mva.imag}
    row |= {"phases": bus.phases(element.phase_nodes(0))} | equivalents.power(element, survey)
    if table != "load":
        row["vm_pu"] = equivalents.island_vm_pu(element, bus, layout.volts)
    return row | ({"type": "PV" if element.kind == "pvsystem" else None} if table == "sgen" else {})
