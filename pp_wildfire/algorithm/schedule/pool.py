"""The settings found so far, their cost in each period, and shortest paths through them.

A setting is held as its moves: by switchable branch, 1 where it differs from the present state.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.planning.stages import ScheduleStage

Path = tuple[int, ...]  # by stage, a setting of the pool
_TIE = 1e-7  # of equal paths, the one that switches least and is closest to normal wins


def _shortest(nodes: Floats, first: Floats, edges: Iterable[Floats]) -> tuple[float, Path]:
    """`nodes` is by stage and setting, and each of `edges` by setting before and after."""
    total, came_from = first + nodes[0], []
    for costs, edge in zip(nodes[1:], edges, strict=True):
        through = total[:, None] + edge
        came_from.append(through.argmin(axis=0))
        total = through.min(axis=0) + costs
    path = [int(total.argmin())]
    for step in reversed(came_from):
        path.append(int(step[path[-1]]))
    return float(total.min()), tuple(path[::-1])


class Pool:
    """Setting 0 is the present state. Costs leave out switching, and are infinite where a
    setting is not admissible."""

    def __init__(self, stages: list[ScheduleStage], deadline: Deadline) -> None:
        case = stages[0].case
        conversion, branches = case.conversion, case.problem.grid.branches
        self.stages, self.most_actions = stages, case.options.max_actions
        self.kinds = [stage.kind for stage in stages]
        self.weights = np.array([stage.weight for stage in stages])
        self.problems = {
            stage.kind: replace(stage.case.problem, options=replace(case.options, max_actions=None))
            for stage in stages
        }
        self.bill = float(self.weights @ [self.problems[kind].bill for kind in self.kinds])
        self.present, self.free = branches.closed, np.flatnonzero(branches.switchable)
        self.toggle_cost = branches.toggle_cost[self.free]
        self.toggle_actions = branches.toggle_actions[self.free]
        # The way back is counted switch by switch: a move adds to it, or has done part of it.
        away = conversion.present ^ case.normal
        self.back_fixed = sum(conversion.device(key).cost for key in away)
        self.back_cost = np.array(
            [
                sum(-d.cost if d.key in away else d.cost for d in conversion.links[b].actions)
                for b in self.free
            ]
        )
        self.settings: list[Bools] = []
        self.moves = np.zeros((0, len(self.free)))
        self._costs = np.zeros((0, len(self.problems), 2))  # by setting and kind: upper, floor
        self._seen: set[bytes] = set()
        self.longest_pricing_s = 0.0  # with room to spare
        self.add([self.present], deadline, always=True)
        self.add([conversion.setting(case.normal)], deadline, always=True)

    def __contains__(self, closed: Bools) -> bool:
        return closed.tobytes() in self._seen

    def index(self, closed: Bools) -> int:
        return int((np.array(self.settings) == closed).all(axis=1).argmax())

    def add(self, settings: Iterable[Bools], deadline: Deadline, *, always: bool = False) -> bool:
        """Price the new ones in every period, while time lasts. Returns whether it did last."""
        rows, done = [], True
        for closed in settings:
            if closed in self:
                continue
            if deadline.passed and not always:
                done = False
                break
            self._seen.add(closed.tobytes())
            row = np.full((len(self.problems), 2), math.inf)
            for kind, problem in self.problems.items():
                own = deadline.share(0.2 / len(self.problems))
                found = price(problem, closed, own)
                self.longest_pricing_s = max(self.longest_pricing_s, 2 * own.elapsed_s)
                if found:
                    row[kind] = np.subtract((found.objective, found.floor), found.costs.switching)
            if np.isfinite(row).any() or not self.settings:
                self.settings.append(closed)
                rows.append(row)
        if rows:
            self._costs = np.concatenate([self._costs, rows])
            self.moves = 1.0 * (np.array(self.settings) != self.present)[:, self.free]
        return done

    @property
    def costs(self) -> Floats:
        """By stage and setting, weighted. Never below the true cost."""
        return self._costs[:, self.kinds, 0].T * self.weights[:, None]

    @property
    def floors(self) -> Floats:
        """The same, never above it."""
        return self._costs[:, self.kinds, 1].T * self.weights[:, None]

    def _between(self, of_branches: Floats) -> Floats:
        one_way = (self.moves * of_branches) @ (1 - self.moves).T
        return one_way + one_way.T

    def _switching(self, tie: float) -> Floats:
        """By setting before and after."""
        actions = self._between(self.toggle_actions)
        most = math.inf if self.most_actions is None else self.most_actions
        return np.where(actions > most, math.inf, self._between(self.toggle_cost) + tie * actions)

    def way_back(self, setting: int) -> float:
        return float(self.back_fixed + self.moves[setting] @ self.back_cost)

    def cost_of(self, path: Path) -> float:
        moved = sum(np.abs(self.moves[i] - self.moves[j]) for i, j in pairwise((0, *path)))
        running = self.costs[np.arange(len(path)), path].sum()
        return float(running + moved @ self.toggle_cost) + self.way_back(path[-1])

    def best(
        self,
        failing: Iterable[tuple[int, int]] = (),
        unsafe: Mapping[int, Iterable[tuple[int, int]]] | None = None,
    ) -> Path | None:
        """The cheapest path. It avoids, as far as it can, the (stage, setting) pairs that are
        `failing`, and then the `unsafe` changes of setting before each stage and after the last.
        """
        nodes, switching, unsafe = self.costs, self._switching(_TIE), unsafe or {}
        if not np.isfinite(least := nodes.min(axis=1, keepdims=True)).all():
            return None
        nodes = (
            nodes - least + _TIE * self.weights[:, None] * (self.moves @ np.sign(self.back_cost))
        )
        dear = len(nodes) * (nodes[np.isfinite(nodes)].max() + 2 * self.toggle_cost.sum() + 1)
        nodes[-1] += self.moves @ (
            self.back_cost + _TIE * np.sign(self.back_cost) * self.toggle_actions
        )
        for pair in failing:
            nodes[pair] += dear * (len(nodes) + 2)
        for before, _ in unsafe.get(len(nodes), ()):
            nodes[-1, before] += dear

        def edge(stage: int) -> Floats:
            costs = switching.copy() if stage in unsafe else switching
            for pair in unsafe.get(stage, ()):
                costs[pair] += dear
            return costs

        total, path = _shortest(nodes, edge(0)[0], map(edge, range(1, len(nodes))))
        return path if total < math.inf else None

    def bound(self, tolls: Floats, unseen: Floats) -> tuple[float, Path]:
        """A bound on all schedules, and the path that sets it.

        Row t of `tolls` is a price for each move at the start of stage t, within its real cost.
        What the tolls take of the switching goes to the stages: each pays its own less the next.
        `unseen` bounds, by stage, that cost of the settings outside the pool. In the path they
        are one more setting, which is reached with no further switching.
        """
        paid, switching = tolls @ self.moves.T, self._switching(0.0)
        nodes = np.column_stack([self.floors + paid[:-1] - paid[1:], unseen])
        edges = (np.pad(switching - each + each[:, None], (0, 1)) for each in paid[:-1])
        total, path = _shortest(nodes, next(edges)[0], edges)
        return total + self.back_fixed, path
