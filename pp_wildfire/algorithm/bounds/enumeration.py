"""Trying every setting, where there are few."""

import heapq
import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pp_wildfire.algorithm.bounds.compact import CompactBound
from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, cut_off, quick_floor
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology

_FEW_FOR_A_USER_MODEL = 200  # each setting then takes a MILP of its own


def sections(problem: Problem) -> Ints:
    """By node: a number shared by those that no switch can part. All sources share one."""
    grid = problem.grid
    fixed = grid.branches.closed & ~grid.branches.switchable
    roots = grid.sources.node
    tails = np.append(grid.branches.from_node[fixed], roots)
    heads = np.append(grid.branches.to_node[fixed], np.full(len(roots), roots[0]))
    return components(len(grid.nodes), tails, heads)


def loops_through(problem: Problem) -> tuple[dict[int, list[int]], int]:
    """Switchable branches, grouped by the basic loops that they lie on (as bits), and how many."""
    branches, section = problem.grid.branches, sections(problem)
    free = np.flatnonzero(branches.switchable).tolist()
    tail, head = section[branches.from_node].tolist(), section[branches.to_node].tolist()
    at: dict[int, list[int]] = {}
    for branch in free:
        at.setdefault(tail[branch], []).append(branch)
        at.setdefault(head[branch], []).append(branch)
    order = [int(section[problem.grid.sources.node[0]])]
    fed_by = {order[0]: -1}
    for node in order:
        for branch in at.get(node, ()):
            if (other := tail[branch] + head[branch] - node) not in fed_by:
                fed_by[other] = branch
                order.append(other)
    ties = sorted(set(free) - set(fed_by.values()))
    groups = {1 << k: [tie] for k, tie in enumerate(ties)}
    crossing = [0] * (section.max() + 1)
    for k, tie in enumerate(ties):
        crossing[tail[tie]] ^= 1 << k
        crossing[head[tie]] ^= 1 << k
    for node in order[:0:-1]:
        branch = fed_by[node]
        crossing[tail[branch] + head[branch] - node] ^= crossing[node]
        if crossing[node]:
            groups.setdefault(crossing[node], []).append(branch)
    return groups, len(ties)


def open_groups(loops: list[int], needed: int, start: int = 0) -> Iterator[tuple[int, ...]]:
    """Opening one branch from each of these groups leaves a tree iff their bits are independent."""
    if not needed:
        yield ()
        return
    for k in range(start, len(loops) - needed + 1):
        if bits := loops[k]:
            lowest = bits & -bits
            reduced = [other ^ bits if other & lowest else other for other in loops]
            for rest in open_groups(reduced, needed - 1, k + 1):
                yield (k, *rest)


def few_settings(problem: Problem, most: int) -> list[Bools] | None:
    """Every setting that may be admissible, or None if there are more than `most`."""
    branches = problem.grid.branches
    free = np.flatnonzero(branches.switchable)
    if problem.grid.nodes.must_supply.all():
        by_loops, ties = loops_through(problem)
        if 2**ties > 8 * most:
            return None
        groups = list(by_loops.values())
        openings: list[tuple[int, ...]] = []
        for chosen in open_groups(list(by_loops), ties):
            if len(openings) + math.prod(len(groups[k]) for k in chosen) > most:
                return None
            openings.extend(product(*(groups[k] for k in chosen)))
        settings = np.tile(branches.closed | branches.switchable, (len(openings), 1))
        for setting, opened in zip(settings, openings, strict=True):
            setting[list(opened)] = False
        return list(settings)
    if 2 ** len(free) > 4 * most:  # most of these fail a test that costs next to nothing
        return None
    settings = np.tile(branches.closed, (2 ** len(free), 1))
    settings[:, free] ^= (np.arange(len(settings))[:, None] >> np.arange(len(free)) & 1) > 0
    return list(settings)


def bound_by_enumeration(state: SearchState, deadline: Deadline, few: int) -> bool:
    """If there are few settings, for a net of up to 1,000 nodes, and fewer for a larger one."""
    problem, options = state.problem, state.problem.options
    settings = few_settings(problem, int(few / max(len(problem.grid.nodes) / 1000, 1)))
    if settings is None or (state.user_model is not None and len(settings) > _FEW_FOR_A_USER_MODEL):
        if len(state.reduced.branches):
            return False
        settings = [state.reduced.grid_closed]
    _try_all(state, settings, deadline)
    # Pricing may leave the best shedding open. With no limit on outages, the MILP settles it.
    sheds = options.shutoff == "partial" and options.max_outages is None
    if sheds and state.best and state.lower < state.cutoff:
        state.prove_all(CompactBound(state).program.solve(deadline, cutoff=state.cutoff).bound)
    return True


def _try_all(state: SearchState, settings: list[Bools], deadline: Deadline) -> None:
    """Price the settings in the order of their bounds, each of which is refined only if need be."""
    problem = state.exact
    # Beyond the energy that `least_cost` has for it, a node costs at least this when cut off.
    dead_cost = problem.shutoff_h * problem.shutoff_value_per_h
    queue: list[tuple[float, int, RadialTopology | None]] = []
    for k, closed in enumerate(settings):
        if deadline.passed:
            return
        if topology := admissible_topology(problem, closed):
            cost = problem.switching_cost(closed) + dead_cost[cut_off(problem, topology)].sum()
            queue.append((problem.least_cost + cost, k, topology))
    heapq.heapify(queue)
    best_floor = math.inf, -1
    # Pricing a setting that must shed is slow, unless a good plan is there to cut it short.
    shedding: list[tuple[float, int]] = []
    fits: dict[int, bool] = {}
    while queue and queue[0][0] < math.inf and queue[0][0] <= state.upper:
        bound, k, topology = heapq.heappop(queue)
        state.prove(shedding[0][0] if shedding else bound)
        if deadline.passed:
            state.offer(settings[best_floor[1]])
            return
        if topology is not None:
            floor, fits[k] = quick_floor(problem, settings[k], topology)
            best_floor = min(best_floor, (floor, k))
            heapq.heappush(queue, (max(floor, bound), k, None))
        elif fits[k]:
            state.offer(settings[k])
        else:
            shedding.append((bound, k))
    for bound, k in shedding:
        state.prove(bound)
        if bound > state.upper or (deadline.passed and state.best):
            return
        topology = admissible_topology(problem, settings[k])
        if topology and quick_floor(problem, settings[k], topology, limits=True)[0] <= state.upper:
            state.offer(settings[k])
    state.prove(queue[0][0] if queue else math.inf)
