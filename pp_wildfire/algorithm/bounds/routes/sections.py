"""A grid as sections, and the ways that lead from one to the next, whatever the route."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, walk_from


class _Entry(NamedTuple):
    """A section as it is seen from one of its nodes."""

    spans: list[tuple[int, int, int]]  # a node, the branch that feeds it, and its parent here
    exits: list[tuple[int, int]]  # the position of a node, and a parting branch there


@dataclass(frozen=True)
class Ways:
    """All that can be chosen at a switch or a device. The sources come first."""

    near: Ints  # the end of its branch from which it is chosen
    branch: Ints
    node: Ints  # that it feeds, or -1 if it stays open
    near_on: Ints  # the device in fast trip at the near end, or -1
    far_on: Ints
    forks: Ints  # the switches and devices that its section leads on to
    span_start: Ints  # way k makes span_start[k]:span_start[k + 1] live
    span: Ints  # rows of a node, its branch, and its parent among the way's own spans or -1
    onward_start: Ints
    onward: Ints  # rows of a way that follows, the number of its switch, and the span at that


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


def rules_on_switches(problem: Problem, is_lateral: Bools) -> tuple[Floats, Floats]:
    """By rule: its weights on the switches that offer a choice, and the room that it leaves with
    each of those as it likes best."""
    branches, (weights, most) = problem.grid.branches, problem.rule_table
    free = branches.switchable & ~is_lateral
    settled = weights @ (~free & (branches.closed | is_lateral))
    return weights * free, most - settled - weights.clip(max=0) @ free + 1e-9


class Sections:
    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        self._grid, branches = grid, grid.branches
        self._usable = branches.switchable | branches.closed
        has_device = np.isin(np.arange(len(branches)), grid.fast_trips.branch)
        kept, left = _kept_nodes(problem, self._usable, has_device)
        self.parting = (left & branches.switchable) | has_device
        self._inner, self.is_lateral = left & ~self.parting, self._usable & ~left
        stubs = np.where(self._usable | has_device, -1, branches.stub_node)
        laterals = walk_from(problem, np.flatnonzero(kept), self.is_lateral, stubs)
        assert isinstance(laterals, RadialTopology)
        self.laterals, joined = laterals, self._inner | self.is_lateral
        ends = branches.from_node[joined], branches.to_node[joined]
        self.of_node = components(len(grid.nodes), *ends)
        self._start, self._at = (each.tolist() for each in problem.incidence)
        self._other_end = (branches.from_node + branches.to_node).tolist()
        self._entries: dict[int, _Entry] = {}
        places = zip(grid.fast_trips.branch, grid.fast_trips.node, strict=True)
        self._states = {place: [-1, k] for k, place in enumerate(places)}

    def _entry(self, first: int) -> _Entry:
        if first not in self._entries:
            found, stack = _Entry([], []), [(first, -1, -1)]
            while stack:
                node, branch, _ = span = stack.pop()
                position = len(found.spans)
                found.spans.append(span)
                for b in dict.fromkeys(self._at[self._start[node] : self._start[node + 1]]):
                    if self.parting[b]:
                        found.exits.append((position, b))
                    elif self._inner[b] and b != branch:
                        stack.append((self._other_end[b] - node, b, position))
            self._entries[first] = found
        return self._entries[first]

    def _ways_at(self, near: int, branch: int) -> list[tuple[int, ...]]:
        branches, far = self._grid.branches, self._other_end[branch] - near
        near_states, far_states = (self._states.get((branch, n), [-1]) for n in (near, far))
        found: list[tuple[int, int, int]] = []
        if branches.switchable[branch] or not branches.closed[branch]:
            if branches.stub_node[branch] != near:
                found.append((-1, -1, -1))
            elif not branches.must_be_dead[branch]:
                found += [(-1, state, -1) for state in near_states]
        if self._usable[branch] and not branches.must_be_dead[branch]:
            found += [(far, *states) for states in product(near_states, far_states)]
        return [(near, branch, *each) for each in reversed(found)]

    def ways(self) -> Ways:
        ways: list[tuple[int, ...]] = [(-1, -1, int(n), -1, -1) for n in self._grid.sources.node]
        numbers: dict[tuple[int, int], range] = {}  # of the ways at a node and a branch
        spans: list[tuple[int, int, int]] = []
        onward: list[tuple[int, int, int]] = []
        starts = [(0, 0, 0)]
        for near, branch, node, *_ in ways:
            if node >= 0:
                entry = self._entry(node)
                spans += [(node, branch, -1), *entry.spans[1:]]
                exits = [each for each in reversed(entry.exits) if each[1] != branch]
                for fork, (position, leaving) in enumerate(exits):
                    if (place := (entry.spans[position][0], leaving)) not in numbers:
                        new = self._ways_at(*place)
                        numbers[place] = range(len(ways), len(ways) + len(new))
                        ways += new
                    onward += [(way, fork, position) for way in numbers[place]]
            elif self._grid.branches.stub_node[branch] == near:
                spans.append((-1, branch, -1))
            starts.append((len(spans), len(onward), len(exits) if node >= 0 else 0))
        span_start, onward_start, forks = np.transpose(starts)
        span, after = (np.array(each, dtype=np.int64).reshape(-1, 3) for each in (spans, onward))
        columns = *np.transpose(ways), forks[1:], span_start, span, onward_start, after
        return Ways(*columns)
