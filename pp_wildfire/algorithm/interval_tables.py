"""The chains of a core, packed for `interval_kernel`, and all the trees of their junctions."""

from dataclasses import dataclass

import numpy as np

from pp_wildfire.algorithm.interval_kernel import FIXED, Tables
from pp_wildfire.model.chains import Side
from pp_wildfire.model.core import Core
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints, take
from pp_wildfire.model.limits import TOLERANCE

_MOST_JUNCTIONS = 200


@dataclass(frozen=True)
class JunctionTrees:
    """One row for each way to feed every junction."""

    fed: Ints  # the sides that are fed through, from the sources outward
    opened: Ints  # the other chains


def _junctions(core: Core, sides: list[Side]) -> tuple[Ints, Ints]:
    """The junctions' core nodes, sources first, and the junction at each side's tail."""
    nodes = np.unique([side.tail for side in sides])
    nodes = nodes[np.argsort(core.source[nodes] < 0, kind="stable")]
    number = np.zeros(len(core.source), dtype=np.int64)
    number[nodes] = np.arange(len(nodes))
    return nodes, number[[side.tail for side in sides]]


def _log_tree_count(tail: Ints, wired: Bools, sources: int) -> float:
    """By Kirchhoff's theorem, with the sources and the ends of each wired chain as one node."""
    tails = np.append(tail[::2][wired[::2]], np.arange(sources))
    heads = np.append(tail[1::2][wired[::2]], np.zeros(sources, dtype=np.int64))
    ends = np.eye(tail.max() + 1)[components(tail.max() + 1, tails, heads)[tail]]
    incidence = (ends[::2] - ends[1::2])[:, ends.any(axis=0)][:, 1:]
    return float(np.linalg.slogdet(incidence.T @ incidence)[1])


def junction_trees(core: Core, sides: list[Side], most: int) -> JunctionTrees | None:
    """Every tree in which each chain that is left out can be opened, or None if over `most`."""
    nodes, tail = _junctions(core, sides)
    head, sources = tail[np.arange(len(sides)) ^ 1], np.count_nonzero(core.source[nodes] >= 0)
    wired = np.array([not len(side.switches) for side in sides])
    if len(nodes) > _MOST_JUNCTIONS or _log_tree_count(tail, wired, int(sources)) > np.log(
        most + 0.5
    ):
        return None
    usable = np.array(
        [side.possible[-1] and not core.overloaded[side.node].any() for side in sides]
    )
    fed = np.zeros((1, 0), dtype=np.int16)
    top = np.arange(len(nodes), dtype=np.int16)[None]  # where each junction's path ends so far
    for n in range(sources, len(nodes)):
        arriving = np.flatnonzero((head == n) & usable)
        row, k = np.nonzero(top[:, tail[arriving]] != n)
        fed, top = np.column_stack([fed[row], arriving[k].astype(np.int16)]), top[row]
        top = np.where(top == n, top[np.arange(len(top)), tail[arriving[k]], None], top)
        for s in np.flatnonzero(wired & (head == n) & (tail <= n)):
            used = (fed // 2 == s // 2).any(axis=1)
            fed, top = fed[used], top[used]
        if len(fed) > 3 * most:  # many of these are dead ends
            return None
    rows = np.arange(len(fed))[:, None]
    depth = np.zeros((len(fed), len(nodes)), dtype=np.int16)
    while not np.array_equal(deeper := depth[rows, tail[fed]] + 1, depth[:, sources:]):
        depth[:, sources:] = deeper
    left_out = np.ones((len(fed), len(sides) // 2), dtype=bool)
    left_out[rows, fed // 2] = False
    opened = np.nonzero(left_out)[1].reshape(len(fed), len(sides) // 2 - fed.shape[1])
    fed = np.take_along_axis(fed, np.argsort(deeper, axis=1, kind="stable"), axis=1)
    return JunctionTrees(fed, opened.astype(np.int16))


def _steps(side: Side) -> Floats:
    core, (scale, per_mw, per_mvar) = side.core, side.drops
    return np.column_stack(
        [
            *(side.flow_mw[-1], side.flow_mvar[-1], side.inner_value),
            *(side.gamma, side.beta, side.fire_per_mw, side.rating_mva),
            *(scale, side.drop[-1], np.cumsum(per_mw), np.cumsum(per_mvar)),
            *(core.min_w[side.node] - TOLERANCE, core.max_w[side.node] + TOLERANCE),
        ]
    )


def _modes(side: Side) -> Floats:
    """By mode: what the side draws and costs, and the range of w that it needs at its tail."""
    cost = np.where(side.possible & side.within_ratings, side.fixed_cost, np.inf)
    needs = side.needed_w(1).max(axis=1), -side.needed_w(-1).max(axis=1)
    drawn = side.tail_mw, side.tail_mvar, side.stake_values.sum(axis=1)
    return np.column_stack([*drawn, cost, *needs])


def _stake_list(offsets: Floats, values: Floats) -> Floats:
    order = np.argsort(offsets, kind="stable")
    order = order[values[order] > 0]
    sums = np.cumsum(values[order]), np.cumsum((values * offsets)[order])
    return np.column_stack([offsets[order], *sums])


def _sources(core: Core, nodes: Ints) -> Floats:
    sources = take(core.problem.grid.sources, core.source[nodes])
    own = np.column_stack([core.p_mw[nodes], core.q_mvar[nodes]])
    least = np.column_stack([sources.min_p_mw, sources.min_q_mvar]) - own - 2 * TOLERANCE
    most = np.column_stack([sources.max_p_mw, sources.max_q_mvar]) - own + 2 * TOLERANCE
    return np.column_stack([least, most, sources.vm_pu**2, core.price_per_mw[nodes]])


def pack(core: Core, sides: list[Side]) -> tuple[Tables, Ints]:
    """The tables, and the core branch that is open at each place."""
    branches = core.branches
    nodes, tail = _junctions(core, sides)
    modes = [_modes(side) for side in sides]
    lists = [
        _stake_list(core.stake_offset[first:last], core.stake_value[first:last])
        for side in sides
        for first, last in zip(
            core.stake_start[side.node], core.stake_start[side.node + 1], strict=True
        )
    ]
    faces = []
    for s in range(0, len(sides), 2):
        for j in range(count := len(sides[s].switches)):
            for k, mode in ((s, j), (s + 1, count - 1 - j)):
                faces.append(modes[k][mode])
                lists.append(_stake_list(sides[k].stake_offsets[mode], sides[k].stake_values[mode]))
    places = np.concatenate([side.branch[side.switches] for side in sides[::2]])
    face = np.array(faces)
    face[::2, FIXED] += (np.where(branches.closed, 1, -1) * branches.toggle_cost)[places]
    weights, most = core.rule_table()
    tables = Tables(
        tail,
        np.array([by_mode[-1] for by_mode in modes]),
        np.cumsum([0, *(len(side.node) for side in sides)]),
        np.vstack([_steps(side) for side in sides]),
        np.cumsum([0, *(len(side.switches) for side in sides[::2])]),
        face,
        np.cumsum([0, *map(len, lists)]),
        np.vstack(lists),
        _sources(core, nodes[core.source[nodes] >= 0]),
        np.ascontiguousarray(-weights[places].T),
        most - weights.sum(axis=0),
        core.cost_at_sources
        + core.risk_at_sources
        + float(branches.toggle_cost[~branches.closed].sum()),
    )
    return tables, places
