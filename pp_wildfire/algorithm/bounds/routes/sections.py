"""A grid as sections, and the ways that lead on from each."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes.laterals import Laterals
from pp_wildfire.algorithm.bounds.routes.sag import Sag, Sagging
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem, Rule
from pp_wildfire.model.radial import RadialTopology, walk_from

_FEW_LOOPS = 12  # all their routes fit, and one tree then serves every period of a schedule


class _Entry(NamedTuple):
    """A section as it is seen from one of its nodes."""

    nodes: list[int]
    branches: list[int]
    parents: list[int]
    exits: list[tuple[int, int]]  # the position of a node, and a parting branch there


class Way(NamedTuple):
    """One choice at a switch, with what it must know of its route."""

    near: int
    branch: int
    node: int  # that it feeds, or -1 if it stays open
    near_on: int  # the device in fast trip at the near end, or -1
    far_on: int
    passed: int  # the route's sections, as bits
    closed: frozenset[int]  # those of its branches that a rule counts
    sag: Sag | None  # at the near end, where that is followed


def _kept_nodes(problem: Problem, usable: Bools, has_device: Bools) -> tuple[Bools, Bools]:
    """The nodes and the branches that are left once the laterals with no choice are taken off."""
    grid, branches = problem.grid, problem.grid.branches
    start, at = (each.tolist() for each in problem.incidence)
    ends = np.concatenate([branches.from_node[usable], branches.to_node[usable]])
    degree = np.bincount(ends, minlength=len(grid.nodes))
    degree[grid.sources.node] += len(branches) + 2
    degree[grid.fast_trips.node] += len(branches) + 2
    must_supply, left, kept = (
        grid.nodes.must_supply.copy(),
        usable.copy(),
        np.ones_like(degree, bool),
    )
    other_end = (branches.from_node + branches.to_node).tolist()
    leaves = np.flatnonzero(degree == 1).tolist()
    for node in leaves:
        branch = next((b for b in at[start[node] : start[node + 1]] if left[b]), None)
        if branch is None or has_device[branch]:
            continue
        if branches.switchable[branch] and not must_supply[node]:
            continue
        parent = other_end[branch] - node
        left[branch] = kept[node] = False
        must_supply[parent] |= must_supply[node]
        degree[parent] -= 1
        if degree[parent] == 1:
            leaves.append(parent)
    return kept, left


def has_many_loops(problem: Problem) -> bool:
    grid = problem.grid
    usable = grid.branches.switchable | grid.branches.closed
    return bool(usable.sum() - len(grid.nodes) + len(grid.sources) > _FEW_LOOPS)


class Sections:
    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        self.grid, branches = grid, grid.branches
        self.usable = branches.switchable | branches.closed
        has_device = np.isin(np.arange(len(branches)), grid.fast_trips.branch)
        kept, left = _kept_nodes(problem, self.usable, has_device)
        self.parting = (left & branches.switchable) | has_device
        self.inner, lateral = left & ~self.parting, self.usable & ~left
        self.is_lateral, self.closed = lateral, branches.closed | lateral
        stubs = np.where(self.usable | has_device, -1, branches.stub_node)
        laterals = walk_from(problem, np.flatnonzero(kept), lateral, stubs)
        assert isinstance(laterals, RadialTopology)
        self.laterals, self.sagging = laterals, None
        if has_many_loops(problem):
            self.sagging = Sagging(problem, Laterals(problem, laterals).needs())
        joined = self.inner | lateral
        ends = branches.from_node[joined], branches.to_node[joined]
        self.section = components(len(grid.nodes), *ends)
        self.start, self.at = (each.tolist() for each in problem.incidence)
        self.other_end = (branches.from_node + branches.to_node).tolist()
        self.entries: dict[int, _Entry] = {}
        self.devices: dict[tuple[int, int], list[int]] = {}
        for k, place in enumerate(zip(grid.fast_trips.branch, grid.fast_trips.node, strict=True)):
            self.devices[place] = [-1, k]
        self.rules_at: dict[int, list[tuple[dict[int, float], float]]] = {}
        for rule in problem.rules:
            self._note(rule)

    def _note(self, rule: Rule) -> None:
        """Keep what the rule leaves for closing branches, with all others as it likes best."""
        free = self.parting[rule.branches]
        settled = rule.weights[~free] @ self.closed[rule.branches[~free]]
        room = rule.most - settled - rule.weights[free].clip(max=0).sum() + 1e-9
        harmful = free & (rule.weights > 0)
        weights = dict(zip(rule.branches[harmful].tolist(), rule.weights[harmful], strict=True))
        for branch in weights:
            self.rules_at.setdefault(branch, []).append((weights, room))

    def _may_close(self, branch: int, closed: frozenset[int]) -> bool:
        return all(
            weights[branch] + sum(weights.get(each, 0.0) for each in closed) <= room
            for weights, room in self.rules_at.get(branch, ())
        )

    def entry(self, first: int) -> _Entry:
        if first not in self.entries:
            found, stack = _Entry([], [], [], []), [(first, -1, -1)]
            while stack:
                node, branch, parent = stack.pop()
                position = len(found.nodes)
                found.nodes.append(node)
                found.branches.append(branch)
                found.parents.append(parent)
                for b in dict.fromkeys(self.at[self.start[node] : self.start[node + 1]]):
                    if self.parting[b]:
                        found.exits.append((position, b))
                    elif self.inner[b] and b != branch:
                        stack.append((self.other_end[b] - node, b, position))
            self.entries[first] = found
        return self.entries[first]

    def _sags(self, way: Way, entry: _Entry) -> list[Sag | None]:
        """By node of the section. Empty if the route cannot carry it."""
        if self.sagging is None:
            return [None] * len(entry.nodes)
        found: list[Sag | None] = []
        for node, branch, parent in zip(entry.nodes, entry.branches, entry.parents, strict=True):
            before, across = (found[parent], branch) if found else (way.sag, way.branch)
            own = self.sagging.step(before, across, node) if before else self.sagging.highest(node)
            if own is None and way.branch >= 0:  # a source's section is there in any case
                return []
            found.append(own)
        return found

    def from_sources(self) -> list[Way]:
        nodes = self.grid.sources.node.tolist()
        passed = sum(1 << int(self.section[node]) for node in nodes)
        return [Way(-1, -1, node, -1, -1, passed, frozenset(), None) for node in nodes]

    def forks_after(self, way: Way) -> list[tuple[int, list[Way]]] | None:
        """By switch of the section that it feeds: the position there, and the ways on.

        None if its route cannot carry that section.
        """
        if way.node < 0:
            return []
        entry, passed = self.entry(way.node), way.passed | 1 << int(self.section[way.node])
        if not (sags := self._sags(way, entry)):
            return None
        closed = way.closed | {way.branch} if way.branch in self.rules_at else way.closed
        return [
            (at, self._ways(entry.nodes[at], branch, passed, closed, sags[at]))
            for at, branch in entry.exits
            if branch != way.branch
        ]

    def _ways(
        self, near: int, branch: int, passed: int, closed: frozenset[int], sag: Sag | None
    ) -> list[Way]:
        branches, far = self.grid.branches, self.other_end[branch] - near
        near_states = self._states(branch, near)
        found: list[tuple[int, int, int]] = []
        if branches.switchable[branch] or not branches.closed[branch]:
            if branches.stub_node[branch] != near:
                found.append((-1, -1, -1))
            elif not branches.must_be_dead[branch]:
                found += [(-1, state, -1) for state in near_states]
        is_new = not passed >> int(self.section[far]) & 1
        may_close = self.usable[branch] and not branches.must_be_dead[branch]
        if is_new and may_close and self._may_close(branch, closed):
            found += [(far, *states) for states in product(near_states, self._states(branch, far))]
        return [Way(near, branch, *each, passed, closed, sag) for each in found]

    def _states(self, branch: int, node: int) -> list[int]:
        return self.devices.get((branch, node), [-1])
