"""Protection zones in the net's terms: their devices, and what each puts at risk.

A device is known by a number: twice its branch, plus 1 if it is at that branch's to_node.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.worst_case import limit_free_risk
from pp_wildfire.converter.columns import names_of
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.radial import RadialTopology, build_tree, fast_cover, guarded_above, walk
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.wiring import UNIT_TABLES
from pp_wildfire.planning.case import Case


class Zones(NamedTuple):
    """By position: the nearest device above its branch, and above its node. -1 at a source."""

    topology: RadialTopology
    of_branch: Ints
    of_node: Ints


def zones_of(case: Case, closed: Bools) -> Zones | None:
    """None without devices, or in a meshed setting."""
    topology, branches = walk(case.problem, closed), case.problem.grid.branches
    if case.conversion.protection == "ideal" or isinstance(topology, int) or not len(branches):
        return None
    branch, up = topology.branch, topology.parent
    near = 2 * branch + (branches.from_node[branch] != topology.node[up])
    guards = np.column_stack([branches.guard_from, branches.guard_to]).ravel()
    last = np.where(up < 0, -1, np.where(guards[near ^ 1], near ^ 1, near))
    of_node = last[guarded_above(branches, topology)]
    of_branch = np.where(up < 0, -1, np.where(guards[near], near, of_node[up]))
    return _under_fast_trip(case, Zones(topology, of_branch, of_node))


def _under_fast_trip(case: Case, zones: Zones) -> Zones:
    """A device in fast trip takes over the zones below it."""
    topology, grid = zones.topology, case.problem.grid
    devices = grid.fast_trips
    number = 2 * devices.branch + (grid.branches.from_node[devices.branch] != devices.node)
    cover = fast_cover(devices, topology)[0]
    of_node = cover.copy()
    for k in np.flatnonzero(devices.on):
        of_node[(topology.branch == devices.branch[k]) & (topology.node == devices.node[k])] = k
    number = np.append(number, -1)
    return Zones(
        topology,
        np.where(cover >= 0, number[cover], zones.of_branch),
        np.where(of_node >= 0, number[of_node], zones.of_node),
    )


def name_devices(conversion: Conversion, devices: Ints) -> list[str]:
    names, found = names_of(conversion.net, "switch"), []
    for device in devices.tolist():
        edge = conversion.links[device // 2].edge
        bus = edge.ends[device % 2]
        own = next((d.element for d in edge.devices if d.protective and d.bus in (bus, -1)), None)
        if edge.table in UNIT_TABLES:
            found.append(f"the protection of {edge.label}")
        elif own is None:
            found.append(f"the breaker at the head of {edge.label.replace('line end', 'line')}")
        else:
            found.append(f"switch {own} ({names[own]})" if names[own] else f"switch {own}")
    return found


def protection_change(case: Case, before: Bools, after: Bools) -> str:
    """A sentence on the load that passes to another device. Empty if none does."""
    old, new, loads = zones_of(case, before), zones_of(case, after), case.problem.grid.loads
    if old is None or new is None:
        return ""
    devices = np.full((2, len(case.problem.grid.nodes) + 1), -1)
    for row, zones in zip(devices, (old, new), strict=True):
        row[zones.topology.node] = zones.of_node
    devices = devices[:, loads.node]
    if not (changed := (devices >= 0).all(axis=0) & (devices[0] != devices[1])).any():
        return ""
    was, now = (
        name_some(name_devices(case.conversion, np.unique(row[changed])), 3) for row in devices
    )
    return f"The protection of {loads.p_mw[changed].sum():.3g} MW passes from {was} to {now}."


def zone_table(
    case: Case, setting: PricedSetting, exposed_km: pd.Series
) -> tuple[pd.DataFrame, pd.Series]:
    """The zones by falling expected loss, and by line the number of its zone, or 0."""
    problem, conversion = case.problem, case.conversion
    if (zones := zones_of(case, setting.closed)) is None:
        return pd.DataFrame(), pd.Series(0, conversion.net.line.index)
    tree = build_tree(problem, zones.topology)
    mu = tree.of_branches(setting.failure_probability)
    of_zone = tree.by_zone(mu)
    first = limit_free_risk(tree, of_zone, problem.options.max_outages).first_failure
    share = np.divide(first, of_zone, out=np.zeros(len(tree)), where=of_zone > 0)[tree.trip]
    behind_mw = tree.behind(tree.of_nodes(problem.demand_mw))[tree.trip]
    customers = tree.of_nodes(problem.by_node(problem.grid.loads.customers))
    by_branch = np.full(len(problem.grid.branches) + 1, -1)
    by_branch[tree.branch] = zones.of_branch
    of_line = pd.Series({line: by_branch[view.branch] for line, view in conversion.lines.items()})
    columns = {
        "customers_cut_off": tree.behind(customers)[tree.trip],
        "load_cut_off_mw": behind_mw,
        "trip_probability": mu,
        "expected_loss_mwh": problem.options.duration_h * share * mu * behind_mw,
    }
    how = dict(zip(columns, ("first", "first", "sum", "sum"), strict=True))
    table = pd.DataFrame(columns).groupby(zones.of_branch).agg(how)
    table = table[table.index.isin(of_line[of_line >= 0])]
    table = table.sort_values("expected_loss_mwh", ascending=False, kind="stable")
    own = {
        "device": name_devices(conversion, table.index.to_numpy()),
        "lines": of_line.value_counts(),
        "exposed_km": exposed_km.groupby(of_line).sum(),
        "customers": pd.Series(customers).groupby(zones.of_node).sum(),
    }
    table = pd.DataFrame(own, table.index).fillna(0.0).join(table)
    number = pd.Series(np.arange(len(table)) + 1, table.index)
    table["trip_probability"] = table["trip_probability"].clip(upper=1.0)
    return table.set_axis(pd.Index(number, name="zone")), of_line.map(number).fillna(0).astype(int)
