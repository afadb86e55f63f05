"""Finding good plans fast. Runs are seeded and of fixed length, so they repeat."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pp_wildfire.algorithm.annealing import kernel
from pp_wildfire.algorithm.evaluate.pricing import cut_off
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.compiled import records
from pp_wildfire.model.graph import spanning_forest
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import tree_of, walk, without_dark_moves
from pp_wildfire.model.reduction.laterals import ReducedGrid, reduce_grid

_MOVES_PER_CALL = 20_000  # between looks at the clock


@dataclass(frozen=True, order=True)
class Found:
    """The best setting of a run, for the whole grid. Costs compare only within one annealer."""

    violation: float
    cost: float
    closed: Bools = field(compare=False)


def radial_start(problem: Problem) -> Bools:
    """The present state, with loops opened and every node that a switch can reach supplied."""
    grid, branches = problem.grid, problem.grid.branches
    rank = np.where(branches.switchable, 2 - branches.closed, 3 * ~branches.closed)  # fixed first
    order = np.lexsort((-branches.toggle_cost, rank))[: np.count_nonzero(rank < 3)]
    ends = branches.from_node, branches.to_node
    return spanning_forest(len(grid.nodes), *ends, grid.sources.node, order)


def outage_level(problem: Problem, closed: Bools) -> float:
    """The λ at which K λ + Σ mu (load at risk - λ)⁺ is least, in money.

    For any λ that sum bounds the risk under at most K outages, exactly so for K = 1 at this one.
    Unlike that risk it adds up over feeders, as the annealer needs.
    """
    tree = tree_of(problem, closed)
    order = np.argsort(-tree.at_risk_per_h)
    spent = np.cumsum(tree.mu[order])
    beyond = tree.at_risk_per_h[order][spent > (problem.options.max_outages or np.inf)]
    return float(beyond.max(initial=0.0)) * problem.options.duration_h


def annealers_for(
    problem: Problem, reduced: ReducedGrid, of_rating: float = 1.0
) -> Callable[..., "Annealer"]:
    """Where a flow with losses comes close to the AC check, they keep to that check's limits.

    `reduced` has the linear limits that admit as much.
    """
    if not (problem.implied and problem.implied.is_close):
        return partial(Annealer, reduced)
    own, grid = problem.implied, reduced.problem.grid
    nodes = replace(grid.nodes, min_vm_pu=own.nodes.min_vm_pu, max_vm_pu=own.nodes.max_vm_pu)
    grid = replace(grid, nodes=nodes).with_branches(rating_mva=of_rating * own.branches.rating_mva)
    return partial(Annealer, reduce_grid(replace(reduced.problem, grid=grid)), with_losses=True)


def _pack(reduced: ReducedGrid, limits: bool, level: float, with_losses: bool) -> kernel.Net:
    branches, count, off = reduced.branches, len(reduced.source), 0.0 if limits else np.inf
    owner, top_offset = np.repeat(np.arange(count), np.diff(reduced.load_start)), np.zeros(count)
    top_offset[owner] = reduced.load_offset
    unwanted = (
        reduced.must_cut | (reduced.overloaded & (limits and not with_losses))
    ) & ~reduced.must_supply
    node = records(
        p=reduced.p_mw,
        q=reduced.q_mvar,
        min_w=reduced.min_w - off,
        max_w=reduced.max_w + off,
        source=reduced.source,
        supply_cost=reduced.supply_cost,
        supply_violation=1.0 * unwanted - reduced.must_supply,
        value=reduced.value,
        offset_loss=np.bincount(owner, reduced.load_offset * reduced.load_value, count) * 1.0,
        top_offset=top_offset,
        spur_mu=reduced.spur_mu,
        first_load=reduced.load_start[:-1],
        end_load=reduced.load_start[1:],
    )
    close_cost = np.where(branches.closed, -1.0, 1.0) * branches.toggle_cost
    columns = vars(branches) | {"rating_mva": branches.rating_mva + off, "close_cost": close_cost}
    return kernel.Net(
        node,
        records(**columns),
        reduced.source_table(np.argsort(reduced.source)[(reduced.source < 0).sum() :], off),
        *reduced.incidence,
        records(offset=reduced.load_offset, value=reduced.load_value),
        *reduced.rule_table(),
        switchable=np.flatnonzero(branches.switchable),
        may_cut=not reduced.must_supply.all(),
        level=level,
        has_zones=reduced.problem.grid.branches.has_zones,
        with_losses=with_losses,
    )


class Annealer:
    """Anneals on the closed form for any number of outages, with or without the limits.

    With a `level`, it anneals on the bound for few outages that `outage_level` describes.
    """

    def __init__(
        self,
        reduced: ReducedGrid,
        *,
        limits: bool = True,
        level: float = 0.0,
        with_losses: bool = False,
    ) -> None:
        self._reduced, self._net = reduced, _pack(reduced, limits, level, with_losses)

    def run(
        self,
        start: Bools,
        moves: int,
        heat: tuple[float, float],
        seed: int,
        deadline: Deadline,
        stop: threading.Event | None = None,
    ) -> Found:
        """Cool from the first temperature to the second. `start` is a radial setting."""
        net, closed = self._net, start[self._reduced.branch_of_grid]
        marks, feeders = np.zeros(len(net.node), kernel.MARK), np.zeros(len(closed), kernel.FEEDER)
        visits = np.zeros(len(marks) + 2 * len(closed) + 1, kernel.VISIT)
        state, best = kernel.State(closed, marks, feeders, visits), closed.copy()
        score = np.full(1, np.inf, kernel.SCORE)
        score["violation_price"], score["thaw"] = 100.0 * heat[0], 0.0
        random = np.random.default_rng(seed).integers(2**63, size=1, dtype=np.uint64)
        calls = -(-moves // _MOVES_PER_CALL) if len(net.switchable) else 0
        heats = np.geomspace(*heat, calls + 1)
        for call in range(calls):
            arguments = net, state, best, score, random, moves // calls, heats[call : call + 2]
            try:
                kernel.run.within(deadline, *arguments)
            except TimeoutError:  # it is still being compiled
                break
            if deadline.passed or (stop and stop.is_set()):
                break
        tidy = self._tidy(self._reduced.expand(best))
        return Found(score["violation"][0], score["cost"][0], tidy)

    def _tidy(self, closed: Bools) -> Bools:
        problem = self._reduced.problem
        if problem.rules or isinstance(topology := walk(problem, closed), int):
            return closed
        return without_dark_moves(problem, closed, ~cut_off(problem, topology))
