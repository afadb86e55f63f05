"""Thousands of upgrades in one setting: branch and bound, with a price on money for the bounds.

Such a bound buys a part of one upgrade. So only the few that take much of the budget need a branch.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.upgrades.knapsack import best_rate, greedy, knapsack_bound, split_unit
from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.algorithm.upgrades.zones import ZoneBound
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.upgrades import Package, Packages

_WORK, _WORK_OF_ZONES = 400, 8  # in all and for one node with devices; a plain node counts 1


class Subtree(NamedTuple):
    bound: float
    order: int
    placed: list[Package]
    free: Packages
    choices: list[Package | None]  # each is one branch
    guess: list[Package]  # a good set
    estimate: float  # what that costs, by the same measure as the bound


class Branching:
    def __init__(self, model: UpgradeModel, closed: Bools, budget: float, weight: float) -> None:
        self._model, self._closed, self._budget, self._weight = model, closed, budget, weight
        self._order, self._work = count(), 0

    def search(self, packages: Packages, deadline: Deadline) -> Iterator[tuple[float, Subtree]]:
        """Each new node, after a bound that holds for all sets."""
        queue = [root := self._node([], packages, -math.inf)]
        yield root.bound, root
        while queue and queue[0].choices and self._work < _WORK:
            parent = heapq.heappop(queue)
            rest = [each for each in parent.free if each not in parent.choices]
            for choice in parent.choices:
                if deadline.passed:
                    return
                free = rest
                if choice is not None and not choice.rows:  # it rules out no other device
                    free = [each for each in parent.free if each != choice]
                placed = parent.placed + ([] if choice is None else [choice])
                heapq.heappush(queue, node := self._node(placed, free, parent.bound))
                yield (queue[0] if choice is parent.choices[-1] else parent).bound, node

    def _node(self, placed: list[Package], free: list[Package], floor: float) -> Subtree:
        spent, weight = math.fsum(each.cost for each in placed), self._weight
        left, order = self._budget - spent, next(self._order)
        free = Packages([each for each in free if each.cost <= left])
        free = free.where(free.fuse_room(placed) >= 1)
        costs = self._model.line_costs(self._closed, placed)
        assert costs is not None
        self._work += 1
        if costs.new_switches:
            ways: list[Package | None] = [*free.where(free.opens == costs.new_switches[0])]
            return Subtree(floor if ways else math.inf, order, placed, free, ways, [], math.inf)
        bound, work, doubtful, devices = -math.inf, free, [], []
        if (free.guards >= 0).any() or (free and not costs.linear):
            self._work += _WORK_OF_ZONES
            zones = ZoneBound(costs, free, free.fuse_room(placed), weight)
            top = (costs.savings(free) / free.cost).max()
            rates, bound = best_rate(lambda each: zones.least(each) - each * left, top, 3)
            devices, work = zones.devices(rates[2]), free.where(free.guards < 0)
            doubtful = [each for each in zones.devices(rates[0]) if each not in devices]
            while sum(each.cost for each in devices) > left:
                doubtful.append(devices.pop())
            costs = self._model.line_costs(self._closed, placed + devices)
            assert costs is not None
        paid = math.fsum(each.cost for each in devices)
        gains = np.maximum(costs.savings(work) - weight * work.cost, 0.0)
        most = 0.0
        if work:
            most, rates = knapsack_bound(gains, work, left - paid, 0.0)
            doubtful += split_unit(gains, work, rates)
        if work is free:
            bound = costs.floor - most
        picked = greedy(gains, work, left - paid)
        guess = [*placed, *devices, *work.where(picked)]
        estimate = costs.floor - gains[picked].sum() + weight * (spent + paid)
        choices: list[Package | None] = []
        if dearest := max(doubtful, key=lambda each: each.cost, default=None):
            choices = [None, *free.where(free.unit == free.unit[free.index(dearest)])]
        return Subtree(
            max(bound + weight * spent, floor), order, placed, free, choices, guess, estimate
        )
