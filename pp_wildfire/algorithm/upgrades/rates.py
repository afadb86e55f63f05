"""Choosing the setting together with its upgrades, at a rate on money in place of the budget.

The least cost at any rate, less the budget's worth at that rate, is a bound on all affordable sets.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np

from pp_wildfire.algorithm.upgrades.knapsack import best_rate
from pp_wildfire.algorithm.upgrades.loops import LoopSearch, loop_searches
from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.algorithm.upgrades.offers import offers_of
from pp_wildfire.algorithm.upgrades.shutoffs import OpenedSections, ShutoffBound
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.radial import walk
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.upgrades import Packages

_MOST_RATES, _MOST_SHUTOFFS = 24, 6  # that are tried, from the budget's own rate outward
_SPREAD = 1.25  # each setting has its own best rate, so a few around the known ones are tried
_ROUNDS = 4  # of one rate for all groups of feeders


class BestChoice(Protocol):
    """The best that is known."""

    plan: PricedSetting
    value: float

    @property
    def tolerance(self) -> float: ...

    def settle(self, settings: Sequence[Bools], deadline: Deadline) -> float:
        """Tries the best upgrades for each of these settings. Returns a bound for them all."""


class RatedSearch:
    def __init__(
        self,
        model: UpgradeModel,
        packages: Packages,
        budget: float,
        weight: float,
        best: BestChoice,
    ) -> None:
        self._model, self._budget, self._weight, self._best = model, budget, weight, best
        self._problem = problem = model.wide.problem
        self._offers = offers_of(model, packages)
        self._all_closed = problem.grid.branches.closed | problem.grid.branches.switchable
        self._fixed = problem.least_cost + problem.switching_cost(self._all_closed)
        # At a higher rate, the budget is worth more than all that it could save.
        self._top_rate = max(best.value - problem.least_cost, 1.0) / budget

    def bounds(self, deadline: Deadline) -> Iterator[float]:
        """Each holds for all settings. Meanwhile `best` is given the promising ones."""
        model, problem = self._model, self._problem
        if model.fast_trip or problem.least_value_per_h.min() < 0 or deadline.passed:
            return
        if model.options.shutoff == "sections":
            for share in (0.5, 0.8):  # the second is drawn around the first one's best plan
                yield from self._of_shutoffs(deadline.share(share))
        elif model.options.shutoff == "none" and model.options.max_outages is None:
            searches = loop_searches(problem, self._offers, model.plan.closed)
            with suppress(TimeoutError):  # the kernel is still being compiled
                if len(searches) == 1:
                    yield from self._of_one_group(searches[0], deadline)
                elif searches:
                    yield from self._of_groups(searches, deadline)

    def _of_shutoffs(self, deadline: Deadline) -> Iterator[float]:
        """With loops, it keeps to the present routes, and proves nothing."""
        problem, by_rate = self._problem, dict[float, OpenedSections]()
        radial = not isinstance(walk(problem, self._all_closed), int)
        closed = self._all_closed if radial else problem.grid.branches.closed
        if isinstance(walk(problem, closed), int) or deadline.passed:
            return
        shutoffs = ShutoffBound(problem, self._offers, closed, self._best.plan.closed)

        def bound(rates: Floats) -> Floats:
            costs, found = shutoffs.solve(rates + self._weight)
            by_rate.update(zip(rates, found, strict=True))
            return costs - rates * self._budget

        rates, lower = best_rate(bound, self._top_rate, 3)
        lower = lower if radial and not len(problem.grid.islands) else -math.inf
        nearest = (
            shutoffs.setting(by_rate[rate], most)
            for rate in sorted(by_rate, key=lambda rate: abs(rate - rates[1]))[:_MOST_RATES]
            for most in (math.inf, self._budget)
        )
        for each in list({each.tobytes(): each for each in nearest}.values())[:_MOST_SHUTOFFS]:
            yield lower
            self._best.settle([each], deadline.share(0.6))
            if deadline.passed:
                return

    def _rate_for(
        self, searches: list[LoopSearch], settings: list[Bools], deadline: Deadline
    ) -> tuple[float, float]:
        """The rate that gives the highest bound on these settings, and that bound."""

        def bound(rates: Floats) -> Floats:
            priced = rates + self._weight
            costs = [[each.cost(own, priced, deadline) for each in searches] for own in settings]
            return self._fixed + np.min(costs, axis=0).sum(axis=0) - rates * self._budget

        rates, lower = best_rate(bound, self._top_rate, 3)
        return rates[1], lower

    def _rates_around(self, search: LoopSearch, deadline: Deadline) -> tuple[Floats, Floats]:
        """Those of the known plans, with `weight` in them, and what to add to a cost at each."""
        plans = self._model.plan, self._best.plan
        known = [self._rate_for([search], [each.closed], deadline)[0] for each in plans]
        rates = np.unique(np.linspace(min(known) / _SPREAD, max(known) * _SPREAD, 3))
        return rates + self._weight, self._fixed - rates * self._budget

    def _of_one_group(self, search: LoopSearch, deadline: Deadline) -> Iterator[float]:
        """Each setting that may win is settled on its own, so the gap can close."""
        best, lowest = self._best, math.inf
        rates, offset = self._rates_around(search, deadline)
        guess = search.guess(best.plan.closed, rates, offset, deadline.share(0.3))
        best.settle([guess], deadline.share(0.15))
        rates, offset = self._rates_around(search, deadline)
        cutoff = best.value - best.tolerance / 2
        for lower, closed in search.in_order(best.plan.closed, rates, offset, cutoff, deadline):
            yield min(lower, lowest)
            if closed is not None:
                own = max(lower, self._rate_for([search], [closed], deadline)[1])
                if own < best.value - best.tolerance:
                    own = max(own, best.settle([closed], deadline.share(0.5)))
                lowest = min(lowest, own)

    def _of_groups(self, searches: list[LoopSearch], deadline: Deadline) -> Iterator[float]:
        known = [self._best.plan.closed]
        for _ in range(_ROUNDS):
            rate, closed = self._rate_for(searches, known, deadline)[0], known[-1]
            lower, priced = self._fixed - rate * self._budget, np.array([rate + self._weight])
            for k, each in enumerate(searches):
                time = deadline.share(2 / (len(searches) - k + 2))
                own = each.cost(closed, priced, deadline)[0]
                least, better = next(each.in_order(closed, priced, np.zeros(1), own, time))
                lower, closed = lower + least, closed if better is None else better
            yield lower
            if deadline.passed or any((closed == each).all() for each in known):
                return
            known.append(closed)
            self._best.settle([closed], deadline.share(0.5))
