"""Shortest paths through the stages, with and without a limit on the energy that they draw."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from pp_wildfire.model.grid import Floats

Path = tuple[int, ...]  # by stage, a setting
Edges = Callable[
    [int], Floats
]  # by stage: the cost by setting before and after. Stage 0 has one row.
_MOST_LABELS = 20_000


def _to_go(nodes: Floats, edges: Edges) -> Floats:
    """By stage and setting: the least cost from there on, its own included."""
    found = nodes.copy()
    for stage in range(len(nodes) - 1, 0, -1):
        found[stage - 1] += (edges(stage) + found[stage]).min(axis=1)
    return found


def shortest(nodes: Floats, edges: Edges) -> tuple[float, Path]:
    """`nodes` is by stage and setting. The cost is infinite if there is no path."""
    to_go, path = _to_go(nodes, edges), [0]
    for stage, costs in enumerate(to_go):
        path.append(int((edges(stage)[path[-1]] + costs).argmin()))
    return float((edges(0)[0] + to_go[0]).min()), tuple(path[1:])


def shortest_within(
    nodes: Floats, edges: Edges, drawn_mwh: Floats, stored_mwh: Floats, price_per_mwh: Floats
) -> tuple[float, Path | None]:
    """A bound on the paths that draw no more than is stored, and the best that was found.

    `drawn_mwh` is by stage, setting and store. Any prices are right, and good ones make it quick.
    """
    to_go = _to_go(nodes + drawn_mwh @ price_per_mwh, edges)
    plain, worth = _to_go(nodes, edges), float(price_per_mwh @ stored_mwh)
    queue: list[tuple[float, int, Path, float, tuple[float, ...]]] = [
        (-math.inf, 0, (), 0.0, (0.0,) * len(stored_mwh))
    ]
    seen: dict[tuple[int, int], list[tuple[float, Floats]]] = {}
    for _ in range(_MOST_LABELS):
        if not queue:
            return math.inf, None
        bound, _, path, cost, drawn = heapq.heappop(queue)
        if (stage := len(path)) == len(nodes):
            return bound, path
        last, used = path[-1] if path else 0, np.array(drawn)
        rivals = seen.setdefault((stage, last), [])
        if any(other <= cost + 1e-9 and (mwh <= used + 1e-9).all() for other, mwh in rivals):
            continue
        rivals.append((cost, used))
        reached, after = cost + edges(stage)[last], used + drawn_mwh[stage]
        least = reached + np.maximum(plain[stage], to_go[stage] + used @ price_per_mwh - worth)
        for k in np.flatnonzero(
            (least < np.inf) & (after <= stored_mwh + 1e-9).all(axis=1)
        ).tolist():
            label = (*path, k), reached[k] + nodes[stage, k], tuple(after[k])
            heapq.heappush(queue, (max(least[k], bound), -stage, *label))
    return queue[0][0], None
