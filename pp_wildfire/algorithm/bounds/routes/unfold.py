"""The grid unfolded into one tree that holds every route from a source.

A section is what no switch and no fast-trip device parts. The tree has a choice for each way to
reach a section, in each state of the devices on the way. A live section takes exactly one choice
at each of its other switches: it feeds the section beyond, or stays open. So a setting is a subtree
that holds no section twice. Nothing here depends on risk, and on load only where there are many
loops: the routes that cannot carry their own load are then left out.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes.laterals import Laterals
from pp_wildfire.algorithm.bounds.routes.sag import Sagging
from pp_wildfire.algorithm.bounds.routes.sections import Sections, Ways, rules_on_switches
from pp_wildfire.model.graph import ranges
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, nearest_marked

OPEN = -1  # in place of a section
_FEW_LOOPS = 12  # all their routes fit, and one tree then serves every period of a schedule
_WORD = 63  # bits


@dataclass(frozen=True)
class RouteChoices:
    """In depth-first order."""

    parent: Ints
    fork: Ints  # the number of its switch, among those of its parent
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


def _has_many_loops(problem: Problem) -> bool:
    grid = problem.grid
    usable = grid.branches.switchable | grid.branches.closed
    return bool(usable.sum() - len(grid.nodes) + len(grid.sources) > _FEW_LOOPS)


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
    if _has_many_loops(problem):
        implied = problem.limits_for_bounds
        shape += [*vars(implied.nodes).values(), *vars(implied.branches).values()]
        shape += [branches.ratio, [implied.in_ac]]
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


class _Tips(NamedTuple):
    """The choices of one depth, with what they must know of their routes."""

    way: Ints
    parent: Ints  # among those of the depth before
    onward: Ints  # the row of the parent's way that leads to it
    passed: Ints  # [choice, word]: the junctions on its route, as bits
    room: Floats  # [choice, rule]
    sag: Floats


class _Grower:
    def __init__(self, problem: Problem, sections: Sections, ways: Ways) -> None:
        grid, section, parting = problem.grid, sections.of_node, sections.parting
        self._ways, self._feeds, self._sagging = ways, ways.node >= 0, None
        if _has_many_loops(problem):
            self._sagging = Sagging(problem, ways, Laterals(problem, sections.laterals).needs())
        # A route can meet itself only at a source, or in a section with three ways out.
        ends = np.append(grid.branches.from_node[parting], grid.branches.to_node[parting])
        is_junction = np.bincount(section[ends], minlength=section.max() + 1) > 2
        is_junction[section[grid.sources.node]] = True
        word, bit = np.divmod(is_junction.cumsum()[section[ways.node]], _WORD)
        self._word, self._bit = word, (self._feeds & is_junction[section[ways.node]]) << bit
        weights, room = rules_on_switches(problem, sections.is_lateral)
        closes, self._uses = self._feeds & (ways.branch >= 0), np.zeros((len(bit), len(room)))
        self._uses[closes] = weights.clip(min=0).T[ways.branch[closes]]
        sources, passed = np.arange(len(grid.sources)), np.zeros(word.max() + 1, np.int64)
        np.bitwise_or.at(passed, word[sources], self._bit[sources])
        same = (np.tile(each, (len(sources), 1)) for each in (passed, room, Sagging.AT_SOURCE))
        self.at_sources = _Tips(sources, np.full(len(sources), -1), sources, *same)

    def deeper(self, tips: _Tips) -> _Tips:
        ways = self._ways
        parent, onward = ranges(ways.onward_start[tips.way], ways.onward_start[tips.way + 1])
        way, _, position = ways.onward[onward].T
        room, sag = tips.room[parent] - self._uses[way], tips.sag[parent]
        fits = tips.passed[parent, self._word[way]] & self._bit[way] == 0
        fits &= ((room >= 0) | (self._uses[way] == 0)).all(axis=1)
        if self._sagging:
            sag = self._sagging.at(ways.span_start[tips.way[parent]] + position, sag)
            fits &= ~self._feeds[way] | self._sagging.carries(way, sag)
        way, parent = way[fits], parent[fits]
        passed = tips.passed[parent]
        passed[np.arange(len(way)), self._word[way]] |= self._bit[way]
        return _Tips(way, parent, onward[fits], passed, room[fits], sag[fits])


def _depth_first(parents: list[Ints]) -> list[Ints]:
    """By depth: each choice's place in depth-first order. Siblings must be next to each other."""
    sizes = [np.ones(len(each), np.int64) for each in parents]
    for depth in range(len(parents) - 1, 0, -1):
        np.add.at(sizes[depth - 1], parents[depth], sizes[depth])
    places = [sizes[0].cumsum() - sizes[0]]
    for parent, size in zip(parents[1:], sizes[1:], strict=True):
        before = size.cumsum() - size
        places.append(places[-1][parent] + 1 + before - before[parent.searchsorted(parent)])
    return places


def _routes(ways: Ways, depths: list[tuple[Ints, Ints, Ints]]) -> Ints:
    """A number for each sequence of branches."""
    found, count = [depths[0][0]], len(depths[0][0])
    for way, parent, _ in depths[1:]:
        key = found[-1][parent] * (ways.branch.max() + 1) + ways.branch[way]
        found.append(count + np.unique(key, return_inverse=True)[1])
        count += len(way)
    return np.concatenate(found)


def unfold(problem: Problem, most_choices: int, most_spans: int) -> Unfolded | None:
    """None if the tree would be larger than this."""
    sections = Sections(problem)
    ways, depths, choices, spans = sections.ways(), [], 0, 0
    grower, sizes = _Grower(problem, sections, ways), np.diff(ways.span_start)
    tips = grower.at_sources
    while len(tips.way):
        depths.append((tips.way, tips.parent, tips.onward))
        choices, spans = choices + len(tips.way), spans + sizes[tips.way].sum()
        if choices > most_choices or spans > most_spans:
            return None
        tips = grower.deeper(tips)
    places = _depth_first([parent for _, parent, _ in depths])
    parents = [depths[0][1], *(at[each[1]] for at, each in zip(places, depths[1:], strict=False))]
    order = np.concatenate(places).argsort()
    way, _, onward = (np.concatenate(each)[order] for each in zip(*depths, strict=True))
    parent, size = np.concatenate(parents)[order], sizes[way]
    is_root, first, feeds = parent < 0, size.cumsum() - size, ways.node[way] >= 0
    _, fork, position = np.vstack([ways.onward, [0, 0, 0]])[np.where(is_root, -1, onward)].T
    table = RouteChoices(
        parent=parent,
        fork=fork.copy(),
        forks=ways.forks[way],
        section=np.where(feeds, sections.of_node[ways.node[way]], OPEN),
        route=np.where(feeds, _routes(ways, depths)[order], -1),
        source=is_root.cumsum() - 1,
        first=first,
        size=size,
        **{name: getattr(ways, name)[way] for name in ("branch", "near", "near_on", "far_on")},
    )
    every = _spans(problem, table, ways, way, np.where(is_root, -1, first[parent] + position))
    return Unfolded(table, every, sections.laterals, sections.of_node, sections.is_lateral)


def _spans(problem: Problem, choices: RouteChoices, ways: Ways, way: Ints, hooks: Ints) -> Spans:
    """By choice: its way, and the span that it hangs from."""
    branches = problem.grid.branches
    choice, rows = ranges(ways.span_start[way], ways.span_start[way + 1])
    node, branch, within = (ways.span[rows, column] for column in range(3))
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
