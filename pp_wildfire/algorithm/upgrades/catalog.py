"""Which branches lie on loops, and which mixes of upgrades are worth a look."""

from collections.abc import Sequence
from itertools import combinations
from math import prod

import networkx as nx
import numpy as np

from pp_wildfire.model.grid import Bools, Grid
from pp_wildfire.model.upgrades import Package, Packages


def on_loops(grid: Grid) -> Bools:
    """By branch: whether it lies on a loop or between two sources, if all were closed."""
    roots, branches = grid.sources.node, grid.branches
    ends = (
        np.where(np.isin(e, roots), -1, e).tolist() for e in (branches.from_node, branches.to_node)
    )
    pairs = list(zip(*ends, strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
    return np.array([frozenset(pair) not in bridges for pair in pairs], dtype=bool)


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
