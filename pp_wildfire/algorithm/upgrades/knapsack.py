"""Spending a budget on gains that add up. A rate is a price on money, in place of the budget."""

from collections.abc import Callable

import numpy as np

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.upgrades import Package, Packages

_STEPS = 16


def best_rate(bound: Callable[[Floats], Floats], top: float, rounds: int) -> tuple[Floats, float]:
    """The highest value of a concave bound, and the rates at it and just below and above it."""
    rates = np.append(0.0, np.geomspace(1e-7, 1.0, _STEPS) * top)
    for _ in range(rounds):
        values = bound(rates)
        k = int(values.argmax())
        around = rates[np.clip([k - 1, k, k + 1], 0, _STEPS)]
        rates = np.interp(np.linspace(0, 2, _STEPS + 1), [0, 1, 2], around)
    return around, float(values[k])


def knapsack_bound(
    savings: Floats, packages: Packages, budget: float, weight: float
) -> tuple[float, Floats]:
    """The most that savings less `weight` times their cost can add up to, and its rates."""
    heads = np.flatnonzero(np.diff(packages.unit, prepend=-1))

    def bound(rates: Floats) -> Floats:
        gains = np.maximum(savings - np.outer(rates + weight, packages.cost), 0.0)
        return -np.maximum.reduceat(gains, heads, axis=1).sum(axis=1) - rates * budget

    rates, value = best_rate(bound, (savings / packages.cost).max(), 3)
    return -value, rates


def greedy(gains: Floats, packages: Packages, budget: float) -> Bools:
    """Take the step that gains the most for its money, while one fits."""
    picked, unit = np.zeros(len(packages), dtype=bool), packages.unit
    more, dearer = gains.copy(), packages.cost.copy()
    while (fits := np.flatnonzero((more > 0) & (dearer > 0) & (dearer <= budget))).size:
        k = fits[(more[fits] / dearer[fits]).argmax()]
        budget, same = budget - dearer[k], unit == unit[k]
        picked[same], picked[k] = False, True
        more[same] -= more[k]
        dearer[same] -= dearer[k]
    return picked


def split_unit(gains: Floats, packages: Packages, rates: Floats) -> list[Package]:
    """The packages that are their unit's best at the lowest of these rates, but not the highest."""
    wins = []
    for rate in (rates[0], rates[-1]):
        net, best = gains - rate * packages.cost, np.zeros(packages.unit.max() + 1)
        np.maximum.at(best, packages.unit, net)
        wins.append((net > 0) & (net == best[packages.unit]))
    return [packages[k] for k in np.flatnonzero(wins[0] & ~wins[1])]
