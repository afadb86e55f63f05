"""The grid unfolded into one tree that holds every route from a source.

A section is what no switch and no fast-trip device parts. The tree has a choice for each way to
reach a section, in each state of the devices on the way. A live section takes exactly one choice
at each of its other switches: it feeds the section beyond, or stays open. So a setting is a subtree
that holds no section twice. Nothing here depends on load or risk.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.problem import Problem, Rule
from pp_wildfire.model.radial import RadialTopology, nearest_marked, walk_from

OPEN = -1  # in place of a section


@dataclass(frozen=True)
class RouteChoices:
    """In depth-first order."""

    parent: Ints
    fork: Ints  # shared by the choices at one switch of one parent
    forks: Ints  # how many it has itself
    section: Ints
    route: Ints  # shared by those that differ in fast trip alone
    branch: Ints  # -1 at a source
    near: Ints  # the end of that branch from which it is made
    source: Ints
    near_on: Ints  # the device in fast trip at the near end of its branch, or -1
    far_on: Ints
    first: Ints  # its spans are first:first + size
    size: Ints


@dataclass(frozen=True)
class Spans:
    """A node with the branch that feeds it, or an open line that is live, as in a `Tree`."""

    choice: Ints
    node: Ints
    branch: Ints
    parent: Ints
    trip: Ints  # the span that is cut off when its branch fails
    zone: Ints  # the same for a line that leaves its node with no device
    line_cover: Ints  # the device in fast trip above its branch, or -1
    node_cover: Ints


@dataclass(frozen=True)
class Unfolded:
    choices: RouteChoices
    spans: Spans
    laterals: RadialTopology  # what hangs from each node that is kept, and has no choice
    section_of_node: Ints  # of a lateral's nodes too
    is_lateral: Bools  # by branch; these are closed in every setting


class _Entry(NamedTuple):
    """A section as it is seen from one of its nodes."""

    nodes: list[int]
    branches: list[int]
    parents: list[int]
    exits: list[tuple[int, int]]  # the position of a node, and a parting branch there


class _Visit(NamedTuple):
    """A switch at which the choices are still to be listed."""

    parent: int
    position: int
    node: int
    branch: int
    sections: int  # on the route so far, as bits
    closed: frozenset[int]
    route: tuple[int, ...]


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


class _Unfolder:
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
        self.laterals = laterals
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

    def options(self, visit: _Visit) -> list[tuple[int, int, int]]:
        """Each choice at a switch: the node that it feeds or -1, and the devices in fast trip."""
        branches, branch = self.grid.branches, visit.branch
        far, near_states = self.other_end[branch] - visit.node, self._states(branch, visit.node)
        found: list[tuple[int, int, int]] = []
        if branches.switchable[branch] or not branches.closed[branch]:
            if branches.stub_node[branch] != visit.node:
                found.append((-1, -1, -1))
            elif not branches.must_be_dead[branch]:
                found += [(-1, state, -1) for state in near_states]
        is_new = not visit.sections >> int(self.section[far]) & 1
        may_close = self.usable[branch] and not branches.must_be_dead[branch]
        if is_new and may_close and self._may_close(branch, visit.closed):
            found += [(far, *states) for states in product(near_states, self._states(branch, far))]
        return found

    def _states(self, branch: int, node: int) -> list[int]:
        return self.devices.get((branch, node), [-1])


def unfolded_once(problem: Problem, most_choices: int, most_spans: int) -> Unfolded | None:
    """As `unfold`. The last few are kept, since the periods of a schedule all have the same."""
    grid, branches = problem.grid, problem.grid.branches
    shape = [
        *(branches.from_node, branches.to_node, branches.stub_node, branches.must_be_dead),
        *(branches.switchable, branches.closed & ~branches.switchable),
        *(branches.guard_from, branches.guard_to, grid.nodes.must_supply, grid.sources.node),
        *(grid.fast_trips.branch, grid.fast_trips.node),
        *(part for rule in problem.rules for part in (rule.branches, rule.weights, [rule.most])),
    ]
    return _unfold_shape(
        _Shape(tuple(np.asarray(each).tobytes() for each in shape), problem),
        most_choices,
        most_spans,
    )


@dataclass(frozen=True)
class _Shape:
    arrays: tuple[bytes, ...]
    problem: Problem = field(compare=False)


@lru_cache(maxsize=8)
def _unfold_shape(shape: _Shape, most_choices: int, most_spans: int) -> Unfolded | None:
    return unfold(shape.problem, most_choices, most_spans)


def unfold(problem: Problem, most_choices: int, most_spans: int) -> Unfolded | None:
    """None if the tree would be larger than this."""
    maker, grid = _Unfolder(problem), problem.grid
    section, stub_node = maker.section.tolist(), grid.branches.stub_node.tolist()
    at_sources = sum(1 << section[node] for node in grid.sources.node)
    rows: list[tuple[int, ...]] = []
    pieces: list[tuple[list[int], list[int], list[int]]] = []
    hooks: list[int] = []  # by choice: the span that it hangs from
    routes: dict[tuple[int, ...], int] = {}
    spans, forks = 0, len(grid.sources)
    stack = [
        (_Visit(-1, -1, -1, -1, at_sources, frozenset(), (-1 - k,)), k, k, (int(node), -1, -1))
        for k, node in reversed(list(enumerate(grid.sources.node)))
    ]
    while stack:
        visit, fork, source, (node, near_on, far_on) = stack.pop()
        branch, own, count = visit.branch, len(rows), 0
        if node < 0:
            live = stub_node[branch] == visit.node
            piece, place, route = ([-1], [branch], [-1]) if live else ([], [], []), OPEN, -1
        else:
            entry, place = maker.entry(node), section[node]
            piece = entry.nodes, [branch, *entry.branches[1:]], entry.parents
            route = routes.setdefault((*visit.route, branch), len(routes))
            closed = visit.closed | {branch} if branch in maker.rules_at else visit.closed
            for position, leaving in entry.exits:
                if leaving != branch:
                    seen, at = visit.sections | 1 << place, entry.nodes[position]
                    ahead = _Visit(own, spans + position, at, leaving, seen, closed, (route,))
                    stack += [(ahead, forks, source, each) for each in maker.options(ahead)]
                    forks, count = forks + 1, count + 1
        size = len(piece[0])
        where = (visit.parent, fork, count, place, route, branch, visit.node, source)
        rows.append((*where, near_on, far_on, spans, size))
        pieces.append(piece)
        hooks.append(visit.position)
        spans += size
        if len(rows) > most_choices or spans > most_spans:
            return None
    choices = RouteChoices(*np.ascontiguousarray(np.transpose(rows)))
    every = _spans(problem, choices, pieces, np.array(hooks))
    return Unfolded(choices, every, maker.laterals, maker.section, maker.is_lateral)


def _spans(
    problem: Problem,
    choices: RouteChoices,
    pieces: list[tuple[list[int], list[int], list[int]]],
    hooks: Ints,
) -> Spans:
    branches = problem.grid.branches
    node, branch, within = (
        np.array([value for piece in pieces for value in piece[k]], dtype=np.int64)
        for k in range(3)
    )
    choice = np.repeat(np.arange(len(pieces)), choices.size)
    heads = within < 0
    parent = np.where(heads, hooks[choice], choices.first[choice] + within)
    near_on, far_on = (np.where(heads, on[choice], -1) for on in (choices.near_on, choices.far_on))
    own, is_root = np.arange(len(node)), parent < 0
    device = np.where(far_on >= 0, far_on, near_on)
    fast = nearest_marked(parent, device >= 0)
    guarded = np.append(branches.guard_from | branches.guard_to, False)[branch]
    zone = np.where(device[fast] >= 0, fast, nearest_marked(parent, guarded))
    above = np.where(is_root, own, parent)
    line_cover = np.where(near_on >= 0, near_on, device[fast][above])
    guards_itself = np.zeros(len(node), dtype=bool)
    guards_itself[~is_root] = branches.guard_at(branch[~is_root], node[parent[~is_root]])
    trips_itself = (near_on >= 0) | (guards_itself & (line_cover < 0))
    trip = np.where(trips_itself, own, zone[above])
    return Spans(choice, node, branch, parent, trip, zone, line_cover, device[fast])
