"""The net before and after a plan, as tables to draw."""

from collections.abc import Set
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.analysis.fast_trip import device_table, uncovered
from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.injections import voltage_limits
from pp_wildfire.converter.read_back import line_table
from pp_wildfire.geo.layout import lay_out
from pp_wildfire.model.radial import RadialTopology, build_tree, walk
from pp_wildfire.model.record import GENERATING, MapData, Outcome
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.wiring import Key
from pp_wildfire.operations.patrols import wiring_of
from pp_wildfire.operations.zones import zone_table
from pp_wildfire.planning.case import Case
from pp_wildfire.risk.wind.stored import read_wind

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def _generators(net: "pandapowerNet", standby: Set[Key] = frozenset()) -> pd.DataFrame:
    """All that can feed the net."""
    rows = []
    for table in GENERATING:
        own = net[table][["bus"]].assign(name=names_of(net, table))
        waits = own.index.isin([k for name, k in standby if name == table])
        own = own[Columns(net, table, []).in_service | waits]
        rows += [(table, *row) for row in own.itertuples()]
    return pd.DataFrame(rows, columns=["table", "element", "bus", "name"])


def draw_net(net: "pandapowerNet") -> MapData:
    """What the net alone shows."""
    line = Columns(net, "line", [])
    lines = (
        net.line[["from_bus", "to_bus"]]
        .astype(int)
        .assign(
            name=names_of(net, "line"),
            length_km=line.numbers("length_km"),
            beta_per_mw=line.numbers("beta_per_mw", 0.0),
            fire_weight=line.numbers("fire_weight", np.nan),
            in_service=line.in_service,
        )
    )
    switches = (
        names_of(net, "switch")
        .to_frame("name")
        .assign(
            bus=net.switch["bus"].astype(int),
            on=net.switch["et"].astype(str),
            element=net.switch["element"].astype(int),
            closed_before=Columns(net, "switch", []).flags("closed", True),
        )
    )
    map_data = lay_out(net, lines, switches, names_of(net, "bus"))
    links = map_data.links.assign(name="")
    for table, own in links.groupby("table")["element"]:
        links.loc[own.index, "name"] = names_of(net, str(table))[own].to_numpy()
    map_data = replace(map_data, links=links, generators=_generators(net))
    if "gust_m_s" in net.line:
        map_data.lines["gust_m_s"] = line.numbers("gust_m_s", np.nan)
        map_data.risk_settings["wind"] = read_wind(net)[0]
    return map_data


def draw_plan(case: Case, plan: PricedSetting, outcome: Outcome) -> MapData:
    """The net with its state before and after the plan, linear and AC."""
    conversion, map_data = case.conversion, draw_net(case.conversion.net)
    buses, lines = map_data.buses, map_data.lines
    if len(units := conversion.units):
        keys = set(zip(units["table"], units["element"], strict=True))
        map_data = replace(map_data, generators=_generators(conversion.net, keys))
        lines["island"] = outcome.res_line["island"]
    buses["min_vm_pu"], buses["max_vm_pu"] = voltage_limits(conversion.net, case.options, [])
    risk = conversion.grid.line_risk
    lines["beta_per_mw"] = risk.beta_per_mw
    if risk.gust_m_s is not None:
        lines["gust_m_s"] = risk.gust_m_s
    map_data.risk_settings.update(case.risk_settings)
    km = lines["length_km"].to_dict()
    length_km = np.array([km[own[0]] if own else 0.0 for own in case.problem.grid.branches.lines])
    for when, setting, closed in (
        ("before", case.before, case.problem.grid.branches.closed),
        ("after", plan, plan.closed),
    ):
        flow = None if case.options.ac == "off" else case.checker.flow(conversion.state(closed))
        results = flow.results if flow else {}
        buses[f"vm_pu_{when}"] = results["res_bus"]["vm_pu"] if results else np.nan
        lines[f"loading_percent_{when}"] = (
            results["res_line"]["loading_percent"] if results and len(lines) else np.nan
        )
        distance_km = np.full(len(case.problem.grid.nodes) + 1, np.nan)
        if setting and isinstance(topology := walk(case.problem, closed), RadialTopology):
            distance_km[topology.node[topology.node >= 0]] = topology.along(
                topology.of_branches(length_km)
            )[topology.node >= 0]
            table = line_table(conversion, setting)
        else:  # a meshed state has no linear flows
            was_closed = [view.closed for view in conversion.lines.values()]
            wiring, sources, opened = wiring_of(conversion.net)
            live = next(wiring.live_lines(sources, opened))
            table = outcome.res_line.assign(
                closed=was_closed, energized=live, p_from_mw=np.nan, failure_probability=np.nan
            )
        buses[f"distance_km_{when}"] = distance_km[conversion.node_of_bus]
        for column in ("closed", "energized", "p_from_mw", "failure_probability"):
            lines[f"{column}_{when}"] = table[column]
        if "cover" in table:
            lines[f"cover_{when}"] = table["cover"] * (setting is not None)
    case = replace(case, problem=case.problem.with_fast_trip(plan.fast_trip))
    topology = walk(case.problem, plan.closed)
    assert isinstance(topology, RadialTopology)
    tree, behind_mw = build_tree(case.problem, topology), np.zeros(len(plan.closed) + 1)
    behind_mw[tree.branch] = tree.behind(tree.of_nodes(case.problem.demand_mw))[tree.trip]
    lines["load_behind_mw"] = [
        behind_mw[view.branch] if view.branch >= 0 else 0.0 for view in conversion.lines.values()
    ]
    moved = outcome.actions["element"][outcome.actions["table"] == "switch"]
    switches = map_data.switches.assign(
        closed_after=lambda rows: rows["closed_before"] ^ rows.index.isin(moved)
    )
    exposed_km = lines["length_km"] * (risk.exposure > 0)
    if len(mapped := map_data.exposure) and not map_data.risk_settings.get("edited"):
        exposed_km = mapped.query("weight > 0").groupby("line")["km"].sum()
    zones, of_line = zone_table(case, plan, exposed_km)
    if len(zones):
        lines["zone"] = of_line
    if len(devices := device_table(case, plan, exposed_km)):
        lines["uncovered"] = uncovered(case, plan)
    map_data = replace(map_data, protection_zones=zones, fast_trips=devices)
    return replace(map_data, buses=buses, lines=lines, switches=switches)
