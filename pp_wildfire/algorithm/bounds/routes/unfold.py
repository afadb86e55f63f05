"""The grid unfolded into one tree that holds every route from a source.

A section is what no switch and no fast-trip device parts. The tree has a choice for each way to
reach a section, in each state of the devices on the way. A live section takes exactly one choice
at each of its other switches: it feeds the section beyond, or stays open. So a setting is a subtree
that holds no section twice. Nothing here depends on risk, and on load only where there are many
loops: the routes that cannot carry their own load are then left out.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from random import Random

import numpy as np

from pp_wildfire.algorithm.bounds.routes.sections import Sections, has_many_loops
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, nearest_marked

OPEN = -1  # in place of a section
_SAMPLE, _SURELY_MORE = 100, 2.0  # ways at each depth, and a factor on their estimate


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
    if has_many_loops(problem):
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


def _seems_to_fit(sections: Sections, most_choices: int) -> bool:
    """Estimate the tree's size from a sample of each depth, which takes far less than making it."""
    random, ways, weight, count = Random(0), sections.from_sources(), 1.0, 0.0
    while ways and count < _SURELY_MORE * most_choices:
        forks = [fork for way in ways for fork in sections.forks_after(way) or ()]
        ways = [way for _, own in forks for way in own]
        count += weight * len(ways)
        ways = [way for way in ways if way.node >= 0]
        if len(ways) > _SAMPLE:
            ways, weight = random.sample(ways, _SAMPLE), weight * len(ways) / _SAMPLE
    return not ways


def unfold(problem: Problem, most_choices: int, most_spans: int) -> Unfolded | None:
    """None if the tree would be larger than this."""
    sections = Sections(problem)
    if has_many_loops(problem) and not _seems_to_fit(sections, most_choices):
        return None
    section, stub_node = sections.section.tolist(), problem.grid.branches.stub_node.tolist()
    rows: list[tuple[int, ...]] = []
    pieces: list[tuple[list[int], list[int], list[int]]] = []
    hooks: list[int] = []  # by choice: the span that it hangs from
    routes: dict[tuple[int, int], int] = {}
    stack = [(way, -1, -1, -1 - k, k, k) for k, way in enumerate(sections.from_sources())][::-1]
    spans, forks = 0, len(stack)
    while stack:
        way, parent, hook, before, fork, source = stack.pop()
        if (onward := sections.forks_after(way)) is None:
            continue
        if way.node < 0:
            live = stub_node[way.branch] == way.near
            piece, place, route = ([-1], [way.branch], [-1]) if live else ([], [], []), OPEN, -1
        else:
            entry, place = sections.entry(way.node), section[way.node]
            piece = entry.nodes, [way.branch, *entry.branches[1:]], entry.parents
            route = routes.setdefault((before, way.branch), len(routes))
        for at, ways in onward:
            stack += [(each, len(rows), spans + at, route, forks, source) for each in ways]
            forks += 1
        where = (parent, fork, len(onward), place, route, way.branch, way.near, source)
        rows.append((*where, way.near_on, way.far_on, spans, len(piece[0])))
        pieces.append(piece)
        hooks.append(hook)
        spans += len(piece[0])
        if len(rows) > most_choices or spans > most_spans:
            return None
    choices = RouteChoices(*np.ascontiguousarray(np.transpose(rows)))
    every = _spans(problem, choices, pieces, np.array(hooks))
    return Unfolded(choices, every, sections.laterals, sections.section, sections.is_lateral)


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
