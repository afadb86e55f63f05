"""The order of the patrols in which customers wait least, and a bound on all orders.

A tour holds every section once. Crew c is written as the number of sections plus c, and patrols
those that follow it, up to the next crew. Crew 0 always comes first.
"""

import heapq
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, permutations

import numpy as np

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.operations.restoration.daylight import Daylight

_TRY_ALL = 8  # places in a tour, after the first
_ALL_SWAPS = 14
_BATCH, _EFFORT = 40_000, 8e6  # places that are priced at once, and in all
_MOST_RESTARTS = 60
_TIE = 1e-7  # customers: a section without any should not wait for nothing


@dataclass(frozen=True)
class Patrols:
    """A section's customers are back once it and all above it are patrolled."""

    parent: Ints  # an earlier section, or -1
    hours: Floats
    customers: Floats
    travel_h: Floats  # by place in a tour, and the section that comes next
    busy_h: Floats  # by crew: the work that it has left
    daylight: Daylight

    @cached_property
    def least_h(self) -> Floats:
        """By section, with the shortest way there."""
        return self.hours + (self.travel_h + np.eye(*self.travel_h.shape) * 1e9).min(axis=0)

    @cached_property
    def _leaps(self) -> list[Ints]:
        """Each section's ancestor 1, 2, 4, ... levels up, or else its topmost one."""
        leaps = [np.where(self.parent < 0, np.arange(len(self.parent)), self.parent)]
        while (leaps[-1][leaps[-1]] != leaps[-1]).any():
            leaps.append(leaps[-1][leaps[-1]])
        return leaps

    @cached_property
    def _next_h(self) -> Floats:
        return np.pad(self.travel_h + self.hours, ((0, 0), (0, len(self.busy_h))))

    def ends(self, tours: Ints) -> tuple[Floats, Ints]:
        """By tour and section: the hours of work after which it is patrolled, and its crew."""
        count, rows = len(self.hours), np.arange(len(tours))[:, None]
        done_h = self._next_h[np.roll(tours, 1, axis=1), tours].cumsum(axis=1)
        leader = np.maximum.accumulate((tours >= count) * np.arange(tours.shape[1]), axis=1)
        crew = tours[rows, leader] - count
        end_h, crews = np.empty(tours.shape), np.empty_like(tours)
        end_h[rows, tours] = done_h - done_h[rows, leader] + self.busy_h[crew]
        crews[rows, tours] = crew
        return end_h[:, :count], crews[:, :count]

    def latest_above(self, end_h: Floats) -> Floats:
        for leap in self._leaps:
            end_h = np.maximum(end_h, end_h[..., leap])
        return end_h

    def cost(self, tours: Ints, tie: float = 0.0) -> Floats:
        """Customer-hours, by tour."""
        return self.daylight.ends(self.latest_above(self.ends(tours)[0])) @ (self.customers + tie)


def by_ratio(parent: Ints, hours: Floats, customers: Floats) -> list[list[int]]:
    """The best order for one crew with no travel, as runs of falling customers per hour.

    The section of the highest ratio goes right after its parent, so the two become one
    (Horn, SIAM Journal on Applied Mathematics 23, 1972).
    """
    runs = {k: [k] for k in range(len(parent))}
    work_h, waiting = (hours + 1e-12).tolist(), (customers + _TIE).tolist()
    joined, order = list(range(len(parent))), []
    heap = sorted((-waiting[k] / work_h[k], k, 1) for k in runs)
    while heap:
        _, k, size = heapq.heappop(heap)
        if len(runs.get(k, ())) != size:
            continue
        above = int(parent[k])
        while above >= 0 and joined[above] != above:
            above = joined[above]
        joined[k] = above
        if above < 0:
            order.append(runs.pop(k))
        else:
            runs[above] += runs.pop(k)
            work_h[above] += work_h[k]
            waiting[above] += waiting[k]
            heapq.heappush(heap, (-waiting[above] / work_h[above], above, len(runs[above])))
    return order


def first_tour(patrols: Patrols) -> Ints:
    """In the order of the ratios, each section goes to the crew that can be there first."""
    count, free_h = len(patrols.hours), patrols.busy_h.copy()
    routes = [[count + crew] for crew in range(len(free_h))]
    for section in np.concatenate(by_ratio(patrols.parent, patrols.least_h, patrols.customers)):
        there_h = free_h + patrols.travel_h[[route[-1] for route in routes], section]
        crew = int(there_h.argmin())
        free_h[crew] = there_h[crew] + patrols.hours[section]
        routes[crew].append(section)
    return np.concatenate(routes)


def lower_bound(patrols: Patrols) -> float:
    """Customer-hours that no order avoids.

    All crews together are no better than one that is as fast as their sum, and no section is back
    before the longest patrol above it. Whoever is still off at dusk by either count waits a night.
    """
    crews, customers, daylight = len(patrols.busy_h), patrols.customers, patrols.daylight
    runs = by_ratio(patrols.parent, patrols.least_h, customers)
    order, first_h = np.concatenate(runs), patrols.busy_h.min()
    pooled_h = first_h + np.cumsum(patrols.least_h[order]) / crews
    alone_h = first_h + patrols.latest_above(patrols.least_h)
    last = np.cumsum([len(run) for run in runs]) - 1
    most_back = np.interp(
        daylight.dusk_h + 1e-9,
        np.append(first_h, pooled_h[last]),
        np.append(0.0, np.cumsum(customers[order])[last]),
    )
    off = np.maximum(
        customers.sum() - most_back, (alone_h > daylight.dusk_h[:, None] + 1e-9) @ customers
    )
    return float(max(pooled_h @ customers[order], alone_h @ customers) + off @ daylight.night_h)


def _swaps(size: int, cuts: Ints) -> Ints:
    """For each row a <= b <= c <= d: the places of a tour with [a, b) and [c, d) exchanged."""
    (a, b, c, d), at = cuts.T[:, :, None], np.arange(size)
    middle, last = a + d - c, a + d - b
    moved = np.where(at < middle, c - a, np.where(at < last, b - middle, a - last))
    return at + moved * ((a <= at) & (at < d))


def _some_swaps(size: int, random: np.random.Generator) -> Ints:
    """Short runs from anywhere. One of no length makes it a move."""
    count = max(_BATCH // size, 50)
    a, c = np.sort(random.integers(1, size + 1, (2, count)), axis=0)
    lengths = random.geometric(0.45, (2, count)) - 1
    return _swaps(size, np.c_[a, np.minimum(a + lengths[0], c), c, (c + lengths[1]).clip(max=size)])


def best_tour(patrols: Patrols, share: float = 1.0) -> tuple[Ints, float]:
    """With a bound on all tours. The same input gives the same tour, on any machine's clock."""
    best = first_tour(patrols)
    size, cost = len(best), patrols.cost(best[None], _TIE)[0]
    if size - 1 <= _TRY_ALL and math.factorial(size - 1) * size <= share * _EFFORT:
        tours = best[np.array([(0, *rest) for rest in permutations(range(1, size))])]
        best = tours[patrols.cost(tours, _TIE).argmin()]
        return best, float(patrols.cost(best[None])[0])
    bound, random, every = lower_bound(patrols), np.random.default_rng(0), None
    if size <= _ALL_SWAPS:
        cuts = np.array(list(combinations_with_replacement(range(1, size + 1), 4)))
        every = np.unique(_swaps(size, cuts), axis=0)
    tour, own_cost, left, restarts, misses = best, cost, share * _EFFORT, 0, 0
    while left > 0 and restarts < _MOST_RESTARTS and cost > bound * (1 + 1e-6):
        tours = tour[_some_swaps(size, random) if every is None else every]
        costs, left = patrols.cost(tours, _TIE), left - tours.size
        if costs.min() < own_cost * (1 - 1e-12):
            tour, own_cost, misses = tours[costs.argmin()], costs.min(), 0
        else:
            misses += 1
        if own_cost < cost:
            best, cost = tour, own_cost
        if misses > (every is None) * size // 8:  # no swap helps: go on from a shaken tour
            tour, restarts, misses = best, restarts + 1, 0
            for swap in _some_swaps(size, random)[: 3 + restarts % 6]:
                tour = tour[swap]
            own_cost = patrols.cost(tour[None], _TIE)[0]
    return best, bound
