"""Where to open the loops, with upgrades at a rate on money: branch and bound, if none is shut off.

Switches that lie on the same loops form a series. A way to open it is one switch, or those at both
ends of a line. A family takes one way from a span of each of some series, and is split by halving
a span. At one rate, the groups of feeders are independent.
"""

import heapq
from collections.abc import Iterator
from functools import reduce
from itertools import count, islice, pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import loops_through, open_groups, sections
from pp_wildfire.algorithm.upgrades.loop_kernel import FeederGroup, bound_open_spans
from pp_wildfire.algorithm.upgrades.offers import Offers
from pp_wildfire.algorithm.upgrades.relaxation import feeder_groups
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import incidence
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, walk

_MOST_LOOPS, _MOST_FAMILIES = 10, 5000  # of one group, before any is split
_MOST_KEPT = 500_000  # open families, for the sake of memory
_FOLLOWED = 300  # families, for a guess
_AT_ONCE = 64  # families that are split in one call of the kernel


class Way(NamedTuple):
    first: int
    second: int  # the same branch, where only one is opened
    step: float  # the share of all load and risk between it and the way before


class LoopSearch:
    """One group of feeders. Its costs are those beyond `least_cost` and closing every switch."""

    def __init__(
        self, group: FeederGroup, offers: Offers, series: list[list[Way]], opened: Ints
    ) -> None:
        """Each row of `opened` names the series that one family opens."""
        self._group, self._offers = group, offers
        ways = [way for each in series for way in each]
        self._ways = np.array([way[:2] for way in ways], int).reshape(-1, 2)
        self._place = np.cumsum([way.step + 1e-6 for way in ways])
        self._series = np.repeat(np.arange(len(series)), [len(each) for each in series])
        self._rise, self._width = np.ones(len(series)), np.full(len(series), 1e-6)  # so far
        ends = np.cumsum([0, *map(len, series)])
        self._families = np.stack([ends[opened], ends[opened + 1]], axis=-1)

    def cost(self, closed: Bools, rates: Floats, deadline: Deadline) -> Floats:
        """By rate, of one setting."""
        ways, opened = self._ways, ~closed[self._ways].any(axis=1)
        both = opened & (ways[:, 0] != ways[:, 1])
        low = np.flatnonzero(both | (opened & ~np.isin(ways[:, 0], ways[both])))
        return self._bounds(np.c_[low, low + 1][None], rates, deadline)[0]

    def in_order(
        self, closed: Bools, rates: Floats, offset: Floats, cutoff: float, deadline: Deadline
    ) -> Iterator[tuple[float, Bools | None]]:
        """A bound on all settings that are still to come, and the next. The last is None.

        It is the highest of the costs at these rates, each with its `offset`. Other groups are
        as in `closed`.
        """
        order, queue = count(), list[tuple[float, int, bool, Ints]]()

        def push(families: Ints) -> Floats:
            bounds = (self._bounds(families, rates, deadline) + offset).max(axis=1)
            single = _is_single(families)
            for k in np.flatnonzero(bounds < cutoff).tolist():
                heapq.heappush(queue, (float(bounds[k]), -next(order), single[k], families[k]))
            return bounds.clip(max=cutoff)

        push(self._families)
        while 0 < len(queue) < _MOST_KEPT and not deadline.passed:
            wide: list[tuple[float, int, bool, Ints]] = []
            while queue and not queue[0][2] and len(wide) < _AT_ONCE:
                wide.append(heapq.heappop(queue))
            if wide:
                halves, series, width = self._halves(np.array([each[3] for each in wide]))
                rise = push(halves).reshape(2, -1) - [each[0] for each in wide]
                np.add.at(self._rise, series, rise.mean(axis=0))
                np.add.at(self._width, series, width)
            else:
                bound, _, _, spans = heapq.heappop(queue)
                yield bound, self._setting(closed, spans)
        yield queue[0][0] if queue else cutoff, None

    def guess(self, closed: Bools, rates: Floats, offset: Floats, deadline: Deadline) -> Bools:
        """A good setting, long before `in_order` has one: only the best families are followed."""
        families, bounds, new = self._families[:0], np.zeros(0), self._families
        while len(new):
            families = np.concatenate([families, new])
            bounds = np.append(bounds, (self._bounds(new, rates, deadline) + offset).max(axis=1))
            if deadline.passed:
                return closed
            best = np.argsort(bounds)[:_FOLLOWED]
            single = _is_single(families[best])
            new = self._halves(families[best[~single]])[0] if not single.all() else new[:0]
            families, bounds = families[best[single]], bounds[best[single]]
        return self._setting(closed, families[0])

    def _setting(self, closed: Bools, spans: Ints) -> Bools:
        closed = closed.copy()
        closed[self._ways], closed[self._ways[spans[:, 0]]] = True, False
        return closed

    def _halves(self, families: Ints) -> tuple[Ints, Ints, Floats]:
        """Each is parted where that should raise its bound most. With that series and width."""
        each, low, high = np.arange(len(families)), families[..., 0], families[..., 1]
        width, series = self._place[high - 1] - self._place[low], self._series[low]
        per_width = self._rise / self._width
        span = (width * (per_width + 0.01 * per_width.mean())[series]).argmax(axis=1)
        middle = (self._place[low[each, span]] + self._place[high[each, span] - 1]) / 2
        halves = np.array([families, families])
        halves[0, each, span, 1] = halves[1, each, span, 0] = np.searchsorted(self._place, middle)
        return np.concatenate(halves), series[each, span], width[each, span]

    def _bounds(self, spans: Ints, rates: Floats, deadline: Deadline) -> Floats:
        arguments = self._group, self._offers, self._ways, np.ascontiguousarray(spans), rates
        return bound_open_spans.within(deadline, *arguments)


def _is_single(families: Ints) -> Bools:
    return np.asarray((np.diff(families) == 1).all(axis=(1, 2)))


def loop_searches(problem: Problem, offers: Offers, closed: Bools) -> list[LoopSearch]:
    """One for each group with loops, and one for the rest. None at all if there are too many.

    `closed` is any admissible setting.
    """
    if (line_ends := _line_ends(problem)) is None:
        return []
    by_loops, (of_node, of_branch) = loops_through(problem)[0], feeder_groups(problem)
    looped = np.unique([of_branch[each[0]] for each in by_loops.values()]).astype(int)
    masks = [(of_node == k, of_branch == k) for k in looped]
    if not np.isin(of_branch, looped).all():
        masks.append((~np.isin(of_node, looped), ~np.isin(of_branch, looped)))
    searches = []
    for nodes, branches in masks:
        loops = [bits for bits, each in by_loops.items() if branches[each[0]]]
        series = [by_loops[bits] for bits in loops]
        ties = reduce(or_, loops, 0).bit_count()
        if ties > _MOST_LOOPS:
            return []
        opened = list(islice(open_groups(loops, ties), _MOST_FAMILIES + 1))
        if len(opened) > _MOST_FAMILIES:
            return []
        ordered = [_around_loop(problem, closed, series, opened, k) for k in range(len(series))]
        ways = [_ways_to_open(each, line_ends) for each in ordered]
        group = _feeder_group(problem, nodes, np.flatnonzero(branches))
        searches.append(LoopSearch(group, offers, ways, np.array(opened, int)))
    return searches


def _line_ends(problem: Problem) -> set[frozenset[int]] | None:
    """The pairs of switches between which a line may be dead. None if more can be cut off."""
    branches, section, pairs = problem.grid.branches, sections(problem), set()
    needed = np.bincount(section, problem.grid.nodes.must_supply) > 0
    free = np.flatnonzero(branches.switchable)
    ends = section[[branches.from_node[free], branches.to_node[free]]]
    for each in np.flatnonzero(~needed):
        own = (ends == each).any(axis=0)
        if own.sum() != 2 or needed[ends[:, own]].sum() != 2:
            return None
        pairs.add(frozenset(free[own].tolist()))
    return pairs


def _ways_to_open(places: dict[int, float], line_ends: set[frozenset[int]]) -> list[Way]:
    ways = [Way(first := next(iter(places)), first, 0.0)]
    for a, b in pairwise(places):
        ways += [Way(a, b, 0.0)] if frozenset((a, b)) in line_ends else []
        ways.append(Way(b, b, max(places[b] - places[a], 0.0)))
    return ways


def _around_loop(
    problem: Problem, closed: Bools, series: list[list[int]], opened: list[tuple[int, ...]], k: int
) -> dict[int, float]:
    """The switches of series k on a walk from a source around their loop, and how far each is."""
    closed, tie = closed.copy(), series[k][0]
    closed[np.concatenate(series)] = True
    closed[[series[each][0] for each in next(each for each in opened if k in each)]] = False
    tree = walk(problem, closed)
    assert isinstance(tree, RadialTopology)
    tail = np.flatnonzero(tree.node == problem.grid.branches.from_node[tie])[0]
    at = np.flatnonzero(np.isin(tree.branch, series[k][1:]))
    to_tail = (at <= tail) & (tail < tree.end[at])
    parts = tree.of_nodes(np.abs(problem.net_mw)), tree.of_branches(problem.grid.branches.gamma)
    behind = tree.behind(np.sum([each / (each.sum() or 1.0) for each in parts], axis=0))
    there, back = at[to_tail], at[~to_tail][::-1]
    switches = [*tree.branch[there].tolist(), tie, *tree.branch[back].tolist()]
    return dict(zip(switches, [*-behind[there], 0.0, *behind[back]], strict=True))


def _feeder_group(problem: Problem, nodes: Bools, rows: Ints) -> FeederGroup:
    grid, branches = problem.grid, problem.grid.branches
    start, at = incidence(len(grid.nodes), branches.from_node[rows], branches.to_node[rows])
    p_mw = problem.net_mw * nodes
    p_mw[grid.sources.node] = 0.0
    return FeederGroup(
        roots=grid.sources.node[np.diff(start)[grid.sources.node] > 0],
        start=start,
        at=rows[at],
        from_node=branches.from_node.copy(),
        to_node=branches.to_node.copy(),
        stub_node=branches.stub_node.copy(),
        closed=branches.closed | branches.switchable,
        opening=np.where(branches.closed, 1.0, -1.0) * branches.toggle_cost,
        rating_mw=problem.with_linear_limits.grid.branches.rating_mva.copy(),
        p_mw=p_mw,
        value=problem.options.duration_h * problem.least_value_per_h,
        drawn_mw=float(p_mw.clip(min=0).sum()),
        fed_mw=float(-p_mw.clip(max=0).sum()),
    )
