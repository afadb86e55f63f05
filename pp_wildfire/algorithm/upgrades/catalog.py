"""The upgrades on offer: where each can go, and what it costs."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import prod
from typing import NamedTuple

import networkx as nx
import numpy as np

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Grid
from pp_wildfire.model.radial import RadialTopology, build_tree, walk
from pp_wildfire.model.stakes import Package, Packages
from pp_wildfire.planning.case import Case


class Upgrade(NamedTuple):
    """One row of the ranking."""

    line: int
    upgrade: str
    lines: tuple[int, ...]  # its line, or those of its section


def on_loops(grid: Grid) -> Bools:
    """By branch: whether it lies on a loop or between two sources, if all were closed."""
    roots, branches = grid.sources.node, grid.branches
    ends = (
        np.where(np.isin(e, roots), -1, e).tolist() for e in (branches.from_node, branches.to_node)
    )
    pairs = list(zip(*ends, strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
    return np.array([frozenset(pair) not in bridges for pair in pairs], dtype=bool)


def sections(case: Case, lines: Sequence[int]) -> list[tuple[int, ...]]:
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


def offer(
    case: Case,
    closed: Bools,
    units: Sequence[tuple[int, ...]],
    prices: Mapping[str, float],
    effects: Mapping[str, float],
) -> tuple[list[Upgrade], Packages]:
    """Each upgrade, and what it does. Devices go at the end that feeds the line in this setting."""
    table, views = case.conversion.net.line, case.conversion.lines
    row_of = dict(zip(table.index, range(len(table)), strict=True))
    length_km = np.maximum(table["length_km"].to_numpy(float), 1e-3)
    upgrades: list[Upgrade] = []
    packages: list[Package] = []
    for unit in units:
        rows = tuple(row_of[line] for line in unit)
        for kind in (kind for kind in effects if kind in prices):
            cost = prices[kind] * float(length_km[list(rows)].sum())
            packages.append(Package((len(upgrades),), cost, rows, effects[kind]))
            upgrades.append(Upgrade(unit[0], kind, unit))
    branches, shape = case.problem.grid.branches, walk(case.problem, closed)
    assert isinstance(shape, RadialTopology)
    tree = build_tree(case.problem, shape)
    position = dict(zip(tree.branch.tolist(), range(len(tree)), strict=True))
    looped, may_cut = on_loops(case.problem.grid), case.options.shutoff != "none"
    for line, unit in ((line, each) for each in units for line in each):
        view = views[line]
        if not view.closed or (b := view.branch) not in position or len(branches.lines[b]) > 1:
            continue
        at = position[b]
        node = int(tree.node[tree.parent[at]])
        # A line with a switch at each end is two branches.
        bare = branches.lines[tree.branch[tree.trip[at]]] != branches.lines[b]
        opens = b if not view.gates and (looped[b] or may_cut) else -1
        for kind, fits, sites in (
            ("switch", not view.gates, (-1, node, opens)),
            ("fuse", bare and not looped[b], (b, node, -1)),  # fuses serve one direction of supply
            ("recloser", bare, (b, node, opens)),
        ):
            if fits and kind in prices:
                packages.append(Package((len(upgrades),), prices[kind], (), 1.0, *sites))
                upgrades.append(Upgrade(line, kind, unit))
    return upgrades, Packages(packages)


def combined(singles: Sequence[Package], budget: float) -> Packages:
    """The affordable devices, and each mix of work on a line that no cheaper one matches."""
    units: dict[tuple[int, ...], list[Package]] = {}
    for each in singles:
        units.setdefault(each.rows, []).append(each)
    found = [each for each in units.pop((), []) if max(each.guards, each.opens) >= 0]
    for rows, kinds in units.items():
        mixes = [
            Package(
                tuple(k for each in mix for k in each.members),
                sum(each.cost for each in mix),
                rows,
                prod(each.remains for each in mix),
            )
            for size in range(1, len(kinds) + 1)
            for mix in combinations(kinds, size)
        ]
        least = 1.0
        for mix in sorted(mixes, key=lambda each: (each.cost, each.remains)):
            if mix.remains < least:
                found.append(mix)
                least = mix.remains
    return Packages([each for each in found if each.cost <= budget])
