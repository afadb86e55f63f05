"""The chains, packed for `interval_kernel`, and all the trees of their junctions."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pp_wildfire.algorithm.bounds.interval_kernel import IntervalTables
from pp_wildfire.model.compiled import Records, records
from pp_wildfire.model.equations import LOOSE_TOLERANCE, TOLERANCE
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.reduction.chains import DirectedChain
from pp_wildfire.model.reduction.laterals import ReducedGrid

_MOST_JUNCTIONS = 200


@dataclass(frozen=True)
class JunctionTrees:
    """One row for each way to feed every junction."""

    fed: Ints  # the directed chains that are fed through, from the sources outward
    opened: Ints  # the other chains


def _junctions(reduced: ReducedGrid, chains: list[DirectedChain]) -> tuple[Ints, Ints]:
    """The junctions' nodes, sources first, and the junction at each chain's tail."""
    nodes = np.unique([chain.tail for chain in chains])
    nodes = nodes[np.argsort(reduced.source[nodes] < 0, kind="stable")]
    number = np.zeros(len(reduced.source), dtype=np.int64)
    number[nodes] = np.arange(len(nodes))
    return nodes, number[[chain.tail for chain in chains]]


def _log_tree_count(tail: Ints, wired: Bools, sources: int) -> float:
    """By Kirchhoff's theorem, with the sources and the ends of each wired chain as one node."""
    tails = np.append(tail[::2][wired[::2]], np.arange(sources))
    heads = np.append(tail[1::2][wired[::2]], np.zeros(sources, dtype=np.int64))
    ends = np.eye(tail.max() + 1)[components(tail.max() + 1, tails, heads)[tail]]
    incidence = (ends[::2] - ends[1::2])[:, ends.any(axis=0)][:, 1:]
    return float(np.linalg.slogdet(incidence.T @ incidence)[1])


def junction_trees(
    reduced: ReducedGrid, chains: list[DirectedChain], most: int
) -> JunctionTrees | None:
    """Every tree in which each chain that is left out can be opened, or None if over `most`."""
    nodes, tail = _junctions(reduced, chains)
    head, sources = tail[np.arange(len(chains)) ^ 1], int((reduced.source[nodes] >= 0).sum())
    wired = np.array([not len(chain.switches) for chain in chains])
    if len(nodes) > _MOST_JUNCTIONS or _log_tree_count(tail, wired, sources) > np.log(most + 0.5):
        return None
    usable = np.array([chain.possible[-1] and chain.within_ratings[-1] for chain in chains])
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
    left_out = np.ones((len(fed), len(chains) // 2), dtype=bool)
    left_out[rows, fed // 2] = False
    opened = np.nonzero(left_out)[1].reshape(len(fed), len(chains) // 2 - fed.shape[1])
    fed = np.take_along_axis(fed, np.argsort(deeper, axis=1, kind="stable"), axis=1)
    return JunctionTrees(fed, opened.astype(np.int16))


def _gaps(chain: DirectedChain) -> list[tuple[int, int]]:
    """The pairs of neighboring switches between which nothing must stay supplied."""
    needed = np.cumsum(np.append(0, chain.reduced.must_supply[chain.node]))[chain.switches]
    return [(j, j + 1) for j in np.flatnonzero(np.diff(needed) == 0).tolist()]


def opens_once(reduced: ReducedGrid, chains: list[DirectedChain]) -> bool:
    """Whether every junction is supplied, and each chain is open at no more than one place.

    A place is one switch, or two with a gap between them, as at both ends of a line.
    """
    needed = reduced.must_supply | (reduced.source >= 0)
    touching = (one[1] == other[0] for chain in chains for one, other in pairwise(_gaps(chain)))
    return bool(needed.all() or (all(needed[c.tail] for c in chains) and not any(touching)))


def _steps(chain: DirectedChain) -> dict[str, Floats]:
    scale, per_mw, per_mvar = chain.drops
    return {
        **{"p": chain.flow_mw[-1], "q": chain.flow_mvar[-1], "rating": chain.rating_mva},
        **{"gamma": chain.line_gamma, "beta": chain.beta, "fire": chain.fire_per_mw},
        **{"near": chain.near, "guarded": chain.guarded, "spur_mu": chain.spur_mu},
        **{"value": chain.inner_value, "scale": scale, "drop": chain.drop[-1]},
        **{"per_mw": np.cumsum(per_mw), "per_mvar": np.cumsum(per_mvar)},
        "min_w": chain.reduced.min_w[chain.node] - TOLERANCE,
        "max_w": chain.reduced.max_w[chain.node] + TOLERANCE,
    }


def _modes(chain: DirectedChain) -> dict[str, Floats]:
    """By mode: what the chain draws and costs, and the range of w that it needs at its tail."""
    return {
        **{"p": chain.tail_mw, "q": chain.tail_mvar, "value": chain.load_values.sum(axis=1)},
        "mu": chain.open_mu,
        "cost": np.where(chain.possible & chain.within_ratings, chain.fixed_cost, np.inf),
        **{"least_w": chain.needed_w(1).max(axis=1), "most_w": -chain.needed_w(-1).max(axis=1)},
    }


def _load_list(offsets: Floats, values: Floats) -> dict[str, Floats]:
    order = np.argsort(offsets, kind="stable")
    order = order[values[order] > 0]
    offsets, values = offsets[order], values[order]
    return {"offset": offsets, "value": np.cumsum(values), "loss": np.cumsum(values * offsets)}


def _stack(parts: list[dict[str, Floats]]) -> Records:
    return records(**{k: np.hstack([each[k] for each in parts], dtype=float) for k in parts[0]})


def pack(reduced: ReducedGrid, chains: list[DirectedChain]) -> tuple[IntervalTables, Ints]:
    """The tables, and the two branches that are open at each place. Mostly they are the same."""
    branches, (nodes, tail) = reduced.branches, _junctions(reduced, chains)
    modes, halves = _stack([_modes(chain) for chain in chains]), []
    mode_start = np.cumsum([0, *(len(chain.fed) for chain in chains)])
    of_nodes = [slice(*reduced.load_start[n : n + 2]) for chain in chains for n in chain.node]
    lists = [_load_list(reduced.load_offset[own], reduced.load_value[own]) for own in of_nodes]
    pairs = [sorted([(j, j) for j in range(len(c.switches))] + _gaps(c)) for c in chains[::2]]
    opened = []
    for s, own in zip(range(0, len(chains), 2), pairs, strict=True):
        for left, right in own:
            opened.append(chains[s].branch[chains[s].switches[[left, right]]])
            for k, mode in ((s, left), (s + 1, len(chains[s].switches) - 1 - right)):
                halves.append(mode_start[k] + mode)
                offsets = chains[k].load_offsets[mode] - chains[k].open_mu[mode]
                lists.append(_load_list(offsets, chains[k].load_values[mode]))
    places = np.array(opened, dtype=np.int64).reshape(-1, 2)

    def at_places(by_branch: Floats) -> Floats:
        total, two = by_branch[places[:, 0]], places[:, 0] != places[:, 1]
        total[two] += by_branch[places[two, 1]]
        return total

    half, (weights, most) = modes[halves], reduced.rule_table()
    half["cost"][::2] += at_places(np.where(branches.closed, 1, -1) * branches.toggle_cost)
    closing_all = float(branches.toggle_cost[~branches.closed].sum())
    return IntervalTables(
        tail=tail,
        through=modes[mode_start[1:] - 1],
        step_start=np.cumsum([0, *(len(chain.node) for chain in chains)]),
        step=_stack([_steps(chain) for chain in chains]),
        place_start=np.cumsum([0, *map(len, pairs)]),
        half=half,
        load_start=np.cumsum([0, *(len(each["offset"]) for each in lists)]),
        load=_stack(lists),
        source=reduced.source_table(nodes[reduced.source[nodes] >= 0], LOOSE_TOLERANCE),
        rule_use=np.ascontiguousarray(-at_places(weights).T),
        rule_room=most - weights.sum(axis=0),
        constant=reduced.cost_at_sources + reduced.risk_at_sources + closing_all,
        has_zones=reduced.problem.grid.branches.has_zones,
    ), places
