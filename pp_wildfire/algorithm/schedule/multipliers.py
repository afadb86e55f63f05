"""Lagrange multipliers that share out the cost of switching among the stages.

A move at the start of a stage costs at least multiplier × (move after - move before), for any
multiplier within ± its cost. With that in place of the switching, each stage is a single plan of
its own. Multipliers are by stage and move. The first row is the full cost, since nothing has moved
before it, and a last row holds the way back.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.algorithm.schedule.paths import Path
from pp_wildfire.algorithm.schedule.pool import Pool
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.solver.program import Program

_FOLLOWING = 0.9  # of a change in a multiplier, what reaches the next switch
_RIVALS = 40  # settings in each stage that a step looks at
_SLOPES = (0.005, 0.08, 0.4)  # tangents of the parabola that keeps new multipliers near the old


def shares_of_gain(pool: Pool) -> Floats:
    """By stage, its share of what switching can gain. The shares add up to 1."""
    costs = pool.costs
    least = pool.weights * [pool.horizon.problems[kind].least_cost for kind in pool.kinds]
    above = costs[:, 0] + costs.min(axis=1) - 2 * least
    above = np.where(np.isfinite(above), above, 2 * (costs.min(axis=1) - least))
    known = np.isfinite(above) & (above > 0)
    mean = above[known].sum() / pool.weights[known].sum() if known.any() else 1.0
    above = np.where(np.isfinite(above), above.clip(0), mean * pool.weights)
    above += 1e-3 * mean * pool.weights
    return above / above.sum()


def along(pool: Pool, path: Path | None) -> Floats:
    """Those that take all the switching of this path, and change with the gain in between."""
    place = np.append(0.0, np.cumsum(shares_of_gain(pool)))
    multipliers = np.outer(1 - place, pool.levers.cost) - np.outer(place, pool.levers.back_cost)
    even = multipliers.copy()
    steps = np.diff(pool.moves[list(path or [0])], axis=0)
    for b in np.flatnonzero(steps.any(axis=0)):
        at, cost = np.flatnonzero(steps[:, b]), pool.levers.cost[b]
        known = [cost, *(cost * steps[at, b]), -pool.levers.back_cost[b]]
        multipliers[:, b] = np.interp(place, place[[0, *(at + 1), -1]], known)
    return _spread(
        pool, even, multipliers, np.flatnonzero(pool.moves[list(path or [0])].any(axis=0))
    )


def _spread(pool: Pool, old: Floats, new: Floats, known: Ints) -> Floats:
    """Let the other branches follow the change of the nearest known one in the same state.

    A switch next to a good one is nearly as good, and would be chosen if its price lagged behind.
    """
    free = pool.levers.free
    known = known[known < len(free)]
    grid, closed = pool.horizon.problems[0].grid, pool.levers.present.closed[free]
    ends = grid.branches.from_node, grid.branches.to_node
    tails, heads = (each[free] for each in ends)
    length = np.where(grid.branches.switchable, 1.0, 1e-6)
    graph = sparse.csr_array((length, ends), (len(grid.nodes),) * 2)
    if len(leaders := known[closed[known] & (pool.levers.cost[known] > 0)]):
        leader_at = np.zeros(len(grid.nodes), dtype=int)
        leader_at[tails[leaders]] = leader_at[heads[leaders]] = leaders
        starts = np.union1d(tails[leaders], heads[leaders])
        hops, _, start = dijkstra(graph, False, starts, True, min_only=True)
        others = np.setdiff1d(np.flatnonzero(closed & np.isfinite(hops[tails])), known)
        near = np.where(hops[tails] < hops[heads], tails, heads)[others]
        leader = leader_at[start[near]]
        scale = _FOLLOWING ** hops[near] * pool.levers.cost[others] / pool.levers.cost[leader]
        new[:, others] += scale * (new - old)[:, leader]
    return _within(pool, new)


def _within(pool: Pool, multipliers: Floats) -> Floats:
    """Rounding must not break what the bound rests on."""
    multipliers[0], multipliers[-1] = pool.levers.cost, -pool.levers.back_cost
    return multipliers.clip(-_most(pool), _most(pool))


def _most(pool: Pool) -> Floats:
    """By move. Where one setting is held, no move comes between stages, so any price will do."""
    return np.full(len(pool.levers), np.inf) if pool.horizon.hold else pool.levers.cost


def _floors(pool: Pool) -> Floats:
    return pool.floors + pool.drawn_mwh @ pool.price_per_mwh


def value_in_pool(pool: Pool, multipliers: Floats, deadline: Deadline) -> float:
    """The bound that these multipliers would give if there were no other settings.

    Each stage's cheapest is priced, since one from a lighter load may break a limit there.
    """
    paid = -np.diff(multipliers, axis=0) @ pool.moves.T
    while True:
        each = _floors(pool) + paid
        if not pool.price_new(each.argmin(axis=1).tolist(), deadline):
            return float(each.min(axis=1).sum()) + pool.levers.back_fixed


def improved(pool: Pool, old: Floats, step: float, deadline: Deadline) -> Floats:
    """A step of a proximal bundle method: it raises the bound over the pool, near the old ones."""
    floors = _floors(pool)
    rank = (floors - np.diff(old, axis=0) @ pool.moves.T).argsort(axis=1).argsort(axis=1)
    floors = np.where(rank < _RIVALS, floors, np.inf)
    used = np.flatnonzero(pool.moves[np.isfinite(floors).any(axis=0)].any(axis=0))
    (stages, settings), count = floors.shape, len(used)
    if not count or not np.isfinite(floors.min(axis=1)).all():
        return old
    cost, near = pool.levers.cost[used], -np.diff(old[:, used], axis=0).ravel()
    reach = 8 * step * np.outer(shares_of_gain(pool), cost).ravel()
    # Columns: the multipliers, each stage's least cost, and each price's change by its slope.
    own_less_next = sparse.eye(stages, stages + 1) - sparse.eye(stages, stages + 1, k=1)
    prices = sparse.kron(own_less_next, sparse.eye(count), "csr")
    paid = sparse.kron(own_less_next, sparse.csr_array(pool.moves[:, used]), "csr")
    least = sparse.kron(sparse.eye(stages), np.ones((settings, 1)), "csr")
    above = (floors - floors.min(axis=1, keepdims=True)).ravel()
    admissible, slopes = np.isfinite(above), np.array([0.0, *_SLOPES])
    limited = np.outer(np.diff([0.0, *(slopes[:-1] + slopes[1:]) / 2]), reach)
    widths = np.append(limited, np.full(len(near), np.inf))
    changes = sparse.hstack([sparse.eye(len(near))] * len(slopes))
    rows = sparse.bmat(
        [[-paid[admissible], least[admissible], None, None], [prices, None, -changes, changes]],
        "csr",
    )
    low, high = (np.tile(sign * _most(pool)[used], (stages + 1, 1)) for sign in (-1, 1))
    low[[0, -1]] = high[[0, -1]] = old[[0, -1]][:, used]
    free, penalty = np.full(stages, np.inf), np.repeat(slopes, len(near))
    program = Program(
        np.concatenate([np.zeros(low.size), -np.ones(stages), penalty, penalty]),
        np.concatenate([low.ravel(), -free, np.zeros(2 * len(widths))]),
        np.concatenate([high.ravel(), free, widths, widths]),
    )
    most = above[admissible]
    program.add_rows(rows, np.append(np.full(len(most), -np.inf), near), np.append(most, near))
    found = program.solve_linear(deadline)
    new = old.copy()
    if found.values is not None:
        new[:, used] = found.values[: low.size].reshape(low.shape)
    return _spread(pool, old, new, used)
