"""The pandapower net of a circuit."""

import copy
import json
from collections.abc import Iterator
from functools import cache

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.opendss import equivalents
from pp_wildfire.converter.opendss.branches import Branch
from pp_wildfire.converter.opendss.equivalents import Row
from pp_wildfire.converter.opendss.layout import CircuitRows, is_on
from pp_wildfire.converter.opendss.survey import PROTECTIVE, Element
from pp_wildfire.model.wiring import SWITCHED_TABLE

ENDS = {
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
}
SWITCH_KINDS = {table: kind for kind, table in SWITCHED_TABLE.items() if table in ENDS}
_DEFAULTS: dict[str, Row] = {
    "bus": {"type": "b", "in_service": True},
    "line": {"g_us_per_km": 0.0, "df": 1.0},
    "trafo": {"parallel": 1, "tap_dependency_table": False},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    "switch": {"z_ohm": 0.0},
    "load": {"scaling": 1.0, "type": "wye"}
    | {f"const_{kind}_{part}_percent": 0.0 for kind in "zi" for part in "pq"},
    "sgen": {"scaling": 1.0, "current_source": True},
    "storage": {"scaling": 1.0, "min_e_mwh": 0.0},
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
    members = (m for some in layout.branches.values() for each in some for m in each.members[1:])
    if merged := [each.name for each in members if each.kind == "line"]:
        net["merged_lines"] = "\n".join(
            merged
        )  # they have no row, and a user's table may list them
    if "protective" in net.switch and not net.switch["protective"].any():
        del net.switch["protective"]  # the model says nothing about protection
    return net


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
                devices = [each for each in switch.controls if each.kind in PROTECTIVE]
                fused = any(each.kind == "fuse" for each in devices)
                yield _named(layout, branch) | {
                    "bus": layout.bus_index[bus],
                    "element": index,
                    "et": kind,
                    "type": "fuse" if fused else "CB" if devices else "LBS",
                    "closed": switch.closed,
                    "controllable": table == "line" and not fused,
                    "protective": bool(devices),
                    "device": " ".join(each.label for each in switch.controls),
                }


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
    return row | ({"type": "PV" if element.kind == "pvsystem" else None} if table == "sgen" else {})
