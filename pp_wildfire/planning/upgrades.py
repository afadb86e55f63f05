"""The upgrades on offer: where each can go, and what it costs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.upgrades.catalog import on_loops
from pp_wildfire.converter.convert import convert
from pp_wildfire.converter.fast_trip import fast_trip_devices
from pp_wildfire.converter.protection import fuse_switches
from pp_wildfire.converter.state import add_line_switches, copy_net
from pp_wildfire.errors import InputError
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Branches, Floats
from pp_wildfire.model.options import ALL_RECLOSERS
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.model.radial import Tree, tree_of
from pp_wildfire.model.upgrade_options import UpgradeOptions
from pp_wildfire.model.upgrades import MOST_FUSES, FuseSite, Package, Packages
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import engine_for

_TRUNK_SHARE = 0.2  # of its feeder's load


class Upgrade(NamedTuple):
    """One row of the ranking."""

    line: int
    upgrade: str
    lines: tuple[int, ...]  # its line, or those of its section
    length_km: float = np.nan  # of work on lines
    bus: int | None = None  # of a device


def offer(
    case: Case, closed: Bools, lines: Sequence[int], terms: UpgradeOptions
) -> tuple[list[Upgrade], Packages]:
    """Each upgrade, and what it does. Devices go at the end that feeds the line in this setting."""
    units = _sections(case, lines) if terms.by == "section" else [(line,) for line in lines]
    found = [*_work(case, units, terms), *_devices(case, closed, units, terms.on_offer)]
    if counts_fast_trip(case, terms):
        found = [(row, own._replace(fast_trip=row.upgrade == "recloser")) for row, own in found]
        found += _fast_trips(case, closed, lines, terms.on_offer)
    packages = [package._replace(members=(k,)) for k, (_, package) in enumerate(found)]
    return [upgrade for upgrade, _ in found], Packages(packages)


def counts_fast_trip(case: Case, terms: UpgradeOptions) -> bool:
    """A utility that has no such device, and names no price, may not use fast trip at all."""
    return bool(len(case.problem.grid.fast_trips) or (terms.prices or {}).get("fast_trip"))


def _fast_trips(
    case: Case, closed: Bools, lines: Sequence[int], prices: dict[str, float]
) -> Iterator[tuple[Upgrade, Package]]:
    """The setting for each recloser or breaker that lacks it, and may come to cover a candidate."""
    conversion, grid = case.conversion, case.problem.grid
    options = replace(
        case.options, can_fast_trip=(ALL_RECLOSERS,), protection=conversion.protection
    )
    every, _ = fast_trip_devices(
        conversion.net, options, conversion.links, grid.branches, conversion.node_of_bus, []
    )
    tree, looped = tree_of(case.problem, closed), on_loops(grid)
    wanted = np.isin(tree.branch, [b for k in lines if (b := conversion.lines[k].branch) >= 0])
    may_cover = looped | np.isin(np.arange(len(looped)), tree.branch[tree.behind(1.0 * wanted) > 0])
    has_it = set(zip(grid.fast_trips.branch.tolist(), grid.fast_trips.node.tolist(), strict=True))
    for b, node in zip(every.branch.tolist(), every.node.tolist(), strict=True):
        if "fast_trip" in prices and may_cover[b] and (b, node) not in has_it:
            line = _nearest_line(grid.branches, b)
            bus = conversion.links[b].edge.ends[int(node != grid.branches.from_node[b])]
            upgrade = Upgrade(line, "fast_trip", (line,), bus=int(conversion.net.bus.index[bus]))
            yield upgrade, Package((), prices["fast_trip"], guards=b, node=node, fast_trip=True)


def _nearest_line(branches: Branches, branch: int) -> int:
    """A breaker between two buses is listed under a line beside it."""
    near = np.arange(len(branches)) == branch
    for _ in range(len(branches)):
        if found := [own[0] for own in compress(branches.lines, near) if own]:
            return found[0]
        nodes = [branches.from_node[near], branches.to_node[near]]
        near = np.isin(branches.from_node, nodes) | np.isin(branches.to_node, nodes)
    raise InputError(f"No line is connected to {branches.label[branch]}.")


def _sections(case: Case, lines: Sequence[int]) -> list[tuple[int, ...]]:
    """These lines, grouped so that no switch, protective device or source lies within a group."""
    conversion, grid = case.conversion, case.problem.grid
    branches, count, joints = grid.branches, len(grid.nodes), []
    zones, roots = conversion.protection == "devices", set(grid.sources.node.tolist())
    for b, link in enumerate(conversion.links):
        parted = {device.bus for device in link.edge.devices}
        nodes = branches.from_node[b], branches.to_node[b]
        for bus, node, guard in zip(link.edge.ends, nodes, link.edge.guards, strict=True):
            if not (parted & {bus, -1} or node in roots or (zones and guard)):
                joints.append((count + b, node))
    part = components(count + len(branches), *np.array(joints, dtype=int).reshape(-1, 2).T)
    groups: dict[object, list[int]] = {}
    for line in lines:
        branch = conversion.lines[line].branch
        groups.setdefault(part[count + branch] if branch >= 0 else (line,), []).append(line)
    return [tuple(sorted(group)) for group in groups.values()]


def _work(
    case: Case, units: Sequence[tuple[int, ...]], terms: UpgradeOptions
) -> Iterator[tuple[Upgrade, Package]]:
    table, prices = case.conversion.net.line, terms.on_offer
    effects = {kind: remains for kind, remains in terms.remains.items() if kind in prices}
    row_of = dict(zip(table.index, range(len(table)), strict=True))
    length_km = np.maximum(table["length_km"].to_numpy(float), 1e-3)
    for unit in units:
        rows = tuple(row_of[line] for line in unit)
        km = float(length_km[list(rows)].sum())
        for kind, remains in effects.items():
            yield Upgrade(unit[0], kind, unit, km), Package((), prices[kind] * km, rows, remains)


def _devices(
    case: Case, closed: Bools, units: Sequence[tuple[int, ...]], prices: dict[str, float]
) -> Iterator[tuple[Upgrade, Package]]:
    conversion, branches = case.conversion, case.problem.grid.branches
    none_on = np.zeros(len(case.problem.grid.fast_trips), dtype=bool)
    tree, buses = tree_of(case.problem.with_fast_trip(none_on), closed), conversion.net.bus.index
    position = dict(zip(tree.branch.tolist(), range(len(tree)), strict=True))
    looped, may_cut = on_loops(case.problem.grid), case.options.shutoff != "none"
    fuse_room = _fuse_room(case, tree) * ~_trunk(case, tree)
    for line, unit in ((line, each) for each in units for line in each):
        view, b = conversion.lines[line], conversion.lines[line].branch
        if not view.closed or b not in position or len(branches.lines[b]) > 1:
            continue
        at = position[b]
        node = int(tree.node[tree.parent[at]])
        bus = conversion.links[b].edge.ends[int(node != branches.from_node[b])]
        if bus >= len(buses):  # a line with a switch at each end is two branches
            bus = buses.get_loc(conversion.net.line.at[line, "from_bus"])
        bare = branches.lines[tree.branch[tree.trip[at]]] != branches.lines[b]
        opens = b if not view.gates and (looped[b] or may_cut) else -1
        fitting = {} if view.gates else {"switch": Package((), 0.0, node=node, opens=opens)}
        if bare and fuse_room[at] > 0 and not looped[b]:  # fuses serve one direction of supply
            site = FuseSite(at, int(tree.end[at]), float(fuse_room[at]))
            fitting["fuse"] = Package((), 0.0, guards=b, node=node, fuse=site)
        if bare:
            fitting["recloser"] = Package((), 0.0, guards=b, node=node, opens=opens)
        for kind in (kind for kind in fitting if kind in prices):
            upgrade = Upgrade(line, kind, unit, bus=int(buses[bus]))
            yield upgrade, fitting[kind]._replace(cost=prices[kind])


def _trunk(case: Case, tree: Tree) -> Bools:
    """By position: a three-phase line on its feeder's main path, or with much of its load.

    A fuse there would leave all behind it on two phases. A last span is a tap, and no trunk.
    """
    load_mw = tree.behind(tree.of_nodes(case.problem.demand_mw))
    # A feeder starts where a line leaves a source, or a transformer that has no line above it.
    is_line = tree.of_branches(np.array([bool(own) for own in case.problem.grid.branches.lines]))
    lines_above = tree.along(is_line)
    head = (is_line > 0) & (lines_above == 1)
    feeder_mw = tree.along(load_mw * head)
    heaviest_mw = np.zeros(len(tree) + 1)
    np.maximum.at(heaviest_mw, tree.parent, load_mw)
    turns_off = (lines_above > 0) & ~head & (load_mw < (1 - 1e-9) * heaviest_mw[tree.parent])
    main = tree.along(1.0 * turns_off) == 0
    three_phase = tree.of_branches(case.conversion.phases.carried) == ALL_PHASES
    last_span = tree.behind(is_line * (tree.node >= 0)) <= 1
    return three_phase & ~last_span & (main | (load_mw > _TRUNK_SHARE * feeder_mw))


def _fuse_room(case: Case, tree: Tree) -> Floats:
    """By position: how many fuses may be added to the path through it that has the most."""
    fuses = {("switch", k) for k in fuse_switches(case.conversion.net)}
    on_branch = [
        len({device.bus for device in link.edge.devices if device.key in fuses})
        for link in case.conversion.links
    ]
    in_series = tree.along(tree.of_branches(np.array(on_branch, float)))
    for at in np.flatnonzero(tree.parent >= 0)[::-1]:
        in_series[tree.parent[at]] = max(in_series[tree.parent[at]], in_series[at])
    return np.maximum(MOST_FUSES - in_series, 0)


def with_switches(case: Case, packages: Packages) -> Case:
    """The same branches, with every switch on offer in place."""
    sites = {each.opens: each.node for each in packages if each.opens >= 0}
    if not sites:
        return case
    old, net = case.problem.grid.branches, copy_net(case.conversion.net)
    ends = {old.lines[b][0]: node == old.from_node[b] for b, node in sites.items()}
    add_line_switches(net, list(ends), list(ends.values()))
    conversion = convert(net, engine_for(net), case.options)
    # The limits stay as "no_worse" has widened them.
    branches = replace(conversion.grid.branches, rating_mva=old.rating_mva)
    grid = replace(case.problem.grid, branches=branches, forbidden=conversion.grid.forbidden)
    checker = AcChecker(net, conversion.engine, case.options)
    return replace(
        case, conversion=conversion, problem=replace(case.problem, grid=grid), checker=checker
    )
