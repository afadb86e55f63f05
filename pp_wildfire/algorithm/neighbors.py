"""Improving a plan that passes by one move at a time, for where most cheaper ones fail in AC."""

from collections.abc import Iterator

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, quick_floor
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import loop_of, toggled, walk
from pp_wildfire.model.result import PricedSetting

_LISTING = 0.3  # of the time left
AT_ONCE = 2  # settings that the engine solves together


def neighbors(problem: Problem, start: PricedSetting) -> Iterator[Bools]:
    """Each single switch moved, and each open one closed in exchange for another: one on its loop,
    or one in the part that it brings back."""
    branches, topology = problem.grid.branches, admissible_topology(problem, start.closed)
    live = start.supplied[branches.from_node] & start.supplied[branches.to_node]
    for branch in np.flatnonzero(branches.switchable).tolist() if topology else ():
        assert topology is not None
        if live[branch] and not start.closed[branch]:
            loop = loop_of(problem, topology, branch)
            for other in loop[(loop >= 0) & branches.switchable[loop]]:
                yield toggled(start.closed, branch, other)
        elif not problem.grid.nodes.must_supply.all():
            yield (moved := toggled(start.closed, branch))
            if moved[branch] and not isinstance(wider := walk(problem, moved), int):
                back = wider.branch[(wider.branch >= 0) & ~start.energized[wider.branch]]
                for other in back[branches.switchable[back] & start.closed[back]]:
                    yield toggled(moved, other)


def improve_by_neighbors(state: SearchState, deadline: Deadline) -> bool:
    """Take the cheapest neighbor that passes, while there is one. A move that has failed waits."""
    failed: set[bytes] = set()
    while state.struck and state.best and not deadline.passed:
        start, listing, found = state.best, deadline.share(_LISTING), []
        problem = state.exact.with_fast_trip(start.fast_trip)
        for closed in neighbors(problem, start):
            if not listing.passed and (topology := admissible_topology(problem, closed)):
                floor, move = (
                    quick_floor(problem, closed, topology)[0],
                    (closed ^ start.closed).tobytes(),
                )
                found += [(move in failed, floor, move, closed)] if floor < state.cutoff else []
        found.sort(key=lambda each: each[:2])
        for k, (_, _, move, closed) in enumerate(found):
            if deadline.passed or state.best is not start:
                break
            if not k % AT_ONCE:
                state.foresee([each[-1] for each in found[k : k + AT_ONCE]])
            state.offer(closed)
            failed.add(move)
        if state.best is start:
            break
    return False
