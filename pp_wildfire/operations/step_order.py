"""The search for an order of switching in which no state on the way breaks a limit.

It goes depth first, and takes the gentlest move that passes. Only if that leads nowhere does it
allow parallels that are held over several steps, and last, load that waits for a later step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import cut_off
from pp_wildfire.algorithm.obstacles import breaches
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components, spanning_forest
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, build_tree, loop_of, toggled, walk
from pp_wildfire.operations.islands import NEVER_PARALLEL, parallels_an_island
from pp_wildfire.planning.case import Case

_MOST_SHIFT_DEGREE = 10.0  # vector groups differ by multiples of 30
_GENTLE, _HOLD_PARALLELS, _INTERRUPT = range(3)
# Says what would go wrong in switching a branch from a setting. Empty if nothing would. The flag
# says that the step is part of moving load into or out of an island.
Objection = Callable[[Bools, int, bool], str]


@dataclass(frozen=True)
class Move:
    """One branch to switch, or the two of a transfer in their order."""

    branches: tuple[int, ...]
    why_open_first: str = ""

    @property
    def is_islanding(self) -> bool:
        return self.why_open_first == NEVER_PARALLEL

    def after(self, closed: Bools) -> Bools:
        return toggled(closed, *self.branches)


@dataclass(frozen=True)
class Order:
    moves: list[Move]
    none_passes: bool = False  # every order was tried


def supplied(problem: Problem, closed: Bools) -> Bools:
    """By node, in a setting that need not be radial."""
    grid, branches = problem.grid, problem.grid.branches
    if isinstance(topology := walk(problem, closed), RadialTopology):  # several times as fast
        return ~cut_off(problem, topology)
    part = components(len(grid.nodes), branches.from_node[closed], branches.to_node[closed])
    return np.isin(part, part[grid.sources.node])


def find_order(case: Case, goal: Bools, objection: Objection, deadline: Deadline) -> Order:
    """The moves from the present setting to the goal. If no order passes, the gentlest one."""
    search, closed = (
        _OrderSearch(case, goal, objection, deadline),
        case.problem.grid.branches.closed,
    )
    for freedom in (_GENTLE, _HOLD_PARALLELS, _INTERRUPT):
        if (moves := search.run(freedom)) is not None:
            return Order(moves)
        if deadline.passed:
            search.exhausted &= freedom == _INTERRUPT
            break
    # The switches of one branch are tried in one order only.
    single = all(len(case.conversion.links[b].actions) == 1 for b in np.flatnonzero(closed != goal))
    moves = []
    while (closed != goal).any():
        moves.append(next(search.moves(closed, _INTERRUPT)))
        closed = moves[-1].after(closed)
    return Order(moves, search.exhausted and single)


class _OrderSearch:
    def __init__(self, case: Case, goal: Bools, objection: Objection, deadline: Deadline) -> None:
        self.case, self.problem, self.goal, self.objection = case, case.problem, goal, objection
        self.deadline, self.exhausted = deadline, False
        self.keep = supplied(self.problem, goal)
        self.refused: set[int] = set()  # ties whose parallel failed in some setting
        # Each dead end costs power flows, so a large net gets fewer.
        self.most_dead_ends = int(np.clip(20_000 / len(self.keep), 8, 64))

    def run(self, freedom: int) -> list[Move] | None:
        start = self.problem.grid.branches.closed
        stack, path, dead = [(start, self.moves(start, freedom))], list[Move](), set[bytes]()
        while stack and len(dead) <= self.most_dead_ends:
            closed, moves = stack[-1]
            if (closed == self.goal).all():
                return path
            for move in moves:
                after = move.after(closed)
                if after.tobytes() not in dead and self._passes(closed, move):
                    stack.append((after, self.moves(after, freedom)))
                    path.append(move)
                    break
            else:
                dead.add(stack.pop()[0].tobytes())
                del path[-1:]
                if self.deadline.passed:
                    break
        self.exhausted = not stack
        return None

    def _passes(self, closed: Bools, move: Move) -> bool:
        return not any(
            self.objection(toggled(closed, *move.branches[:k]), branch, move.is_islanding)
            for k, branch in enumerate(move.branches)
        )

    def moves(self, closed: Bools, freedom: int) -> Iterator[Move]:
        """The moves toward the goal, gentlest first."""
        problem, branches = self.problem, self.problem.grid.branches
        live, topology = supplied(problem, closed), walk(problem, closed)
        opens, closes = np.flatnonzero(closed & ~self.goal), np.flatnonzero(~closed & self.goal)

        def cut_by(branch: int) -> Bools:
            return self.keep & live & ~supplied(problem, toggled(closed, branch))

        feeding: Any = []
        if isinstance(topology, RadialTopology):
            feeding = topology.branch[topology.behind(topology.of_nodes(self.keep * 1.0)) > 0.5]
            yield from (Move((int(branch),)) for branch in np.setdiff1d(opens, feeding))
        else:  # a branch outside a spanning forest feeds nothing, so only the others need a test
            order = np.r_[np.flatnonzero(closed & self.goal), opens]
            ends, roots = (branches.from_node, branches.to_node), problem.grid.sources.node
            in_forest = spanning_forest(len(live), *ends, roots, order)
            for branch in sorted(opens.tolist(), key=in_forest.__getitem__):
                if in_forest[branch] and cut_by(branch).any():
                    feeding.append(branch)
                else:
                    yield Move((branch,))
        parallels = (live[branches.from_node] & live[branches.to_node])[closes]
        yield from (Move((branch,)) for branch in closes[~parallels].tolist())
        if isinstance(topology, RadialTopology):
            yield from self._transfers(closed, topology, closes[parallels].tolist(), opens)
        if freedom >= _HOLD_PARALLELS:
            for tie in closes[parallels].tolist():
                in_phase = self._shift_degree(closed, tie) <= _MOST_SHIFT_DEGREE
                if in_phase and not parallels_an_island(problem.grid, closed, tie):
                    yield Move((tie,))
        if freedom >= _INTERRUPT:
            loads = problem.grid.loads
            cuts = {b: cut_by(b)[loads.node] for b in opens[np.isin(opens, feeding)].tolist()}
            for b in sorted(cuts, key=lambda b: (loads.critical @ cuts[b], loads.p_mw @ cuts[b])):
                yield Move((b,))

    def _transfers(
        self, closed: Bools, topology: RadialTopology, ties: list[int], opens: np.ndarray
    ) -> Iterator[Move]:
        """First those that keep the linear limits and interrupt nobody."""
        refused, later = set(self.refused), []
        behind = np.zeros(len(closed) + 1)  # by branch: the size of what it feeds
        behind[topology.branch] = topology.end - np.arange(len(topology))
        for tie in sorted(ties, key=refused.__contains__):
            # An island starts as small as it will be, so that it feeds and interrupts nothing else.
            weight = parallels_an_island(self.problem.grid, closed, tie)
            for branch in np.intersect1d(loop_of(self.problem, topology, tie), opens).tolist():
                after = toggled(closed, tie, branch)
                broken = [] if self.deadline.passed else breaches(self.problem, after)
                excess = sum(each.excess for each in broken)
                if excess == 0 and (tie in refused or not self._why_no_parallel(closed, tie)):
                    yield self._transfer(closed, tie, branch)
                else:
                    later.append((excess, weight * behind[branch], tie, branch))
        for *_, tie, branch in sorted(later):
            yield self._transfer(closed, tie, branch)

    def _transfer(self, closed: Bools, tie: int, branch: int) -> Move:
        why = self._why_no_parallel(closed, tie)
        return Move((branch, tie), why) if why else Move((tie, branch))

    def _why_no_parallel(self, closed: Bools, tie: int) -> str:
        if parallels_an_island(self.problem.grid, closed, tie):
            return NEVER_PARALLEL
        if (shift := self._shift_degree(closed, tie)) > _MOST_SHIFT_DEGREE:
            why = f"the two sides differ in phase by {shift:.0f}°"
        elif found := self.objection(closed, tie, False):
            why = f"the parallel would {found}"
        else:
            return ""
        self.refused.add(tie)
        return why

    def _shift_degree(self, closed: Bools, tie: int) -> float:
        """The phase shift between the two live ends of an open branch."""
        grid, conversion = self.problem.grid, self.case.conversion
        ends, shifts = (grid.branches.from_node, grid.branches.to_node), conversion.shift_degree
        if not shifts.any() and np.ptp(conversion.source_degree) == 0:
            return 0.0
        if isinstance(topology := walk(self.problem, closed), int):
            forest = spanning_forest(len(grid.nodes), *ends, grid.sources.node, closed.nonzero()[0])
            topology = walk(self.problem, forest)
        assert isinstance(topology, RadialTopology)
        turned = build_tree(self.problem, topology).sign * topology.of_branches(shifts)
        angle = conversion.source_degree[topology.source] - topology.along(turned)
        near, far = (angle[topology.node == end[tie]][0] for end in ends)
        return float(abs((near - shifts[tie] - far + 180) % 360 - 180))
