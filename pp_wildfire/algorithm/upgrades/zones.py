"""Placing many protective devices in one setting, with a price on money in place of the budget."""

import numpy as np

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.stakes import Package, Packages, Stakes


class ZoneBound:
    """One setting's best devices at each rate, by dynamic programming over its tree.

    The state is the device above a position. A section's price is spread over its lines.
    """

    def __init__(self, stakes: Stakes, packages: Packages, weight: float) -> None:
        self._stakes, self._weight, tree = stakes, weight, stakes.tree
        # Where probabilities saturate, the chord of the cost lies below it.
        over = stakes.path_probability if stakes.max_outages is None else stakes.mu.sum()
        value = np.maximum(tree.value_per_h, 0.0)
        hours = stakes.at_risk.max() / max(tree.at_risk_per_h.max(), 1e-300)
        at_risk = hours * tree.behind(value / np.maximum(over, 1.0))
        self._devices: dict[int, tuple[Package, bool]] = {}
        work = {int(row): [(1.0, 0.0)] for row in np.flatnonzero(stakes.mu)}
        for each, total in zip(packages, packages.total(stakes.of_line), strict=True):
            at, near = stakes.site(each)
            if at >= 0 and each.cost < self._devices.get(at, (Package((), np.inf),))[0].cost:
                self._devices[at] = each, near
            for row in (row for row in each.rows if stakes.of_line[row] > 0):
                work[row].append((each.remains, each.cost * stakes.of_line[row] / total))
        self._work: list[list[tuple[int, Floats]]] = [[] for _ in range(len(tree))]
        for row, choices in work.items():
            self._work[stakes.position[row]].append((row, np.array(choices).T[:, :, None, None]))
        # By position: what a trip costs for each device that may be above it, and below it.
        self._above: list[Floats] = []
        self._below: list[Floats] = []
        for i, up in enumerate(tree.parent):
            own = at_risk[i : i + 1]
            self._above.append(own if tree.trip[i] == i else self._below[up])
            passed = own[:0] if stakes.guarded_far[i] or tree.trip[i] == i else self._above[i]
            self._below.append(
                np.append(passed, own if i in self._devices or not len(passed) else [])
            )

    def costs(self, rates: Floats, bought: dict[int, Bools] | None = None) -> Floats:
        """By rate: the least cost of the event and of the money. `bought` gets the choices."""
        stakes, tree, rates = self._stakes, self._stakes.tree, rates + self._weight
        total = np.full(len(rates), stakes.fixed)
        behind: dict[int, Floats] = {}
        for i in range(len(tree) - 1, -1, -1):
            above, below = self._above[i], self._below[i]
            rest = behind.pop(i, np.zeros((len(below), len(rates))))
            own = np.zeros((len(above) + 1, len(rates)))
            for row, (remains, cost) in self._work[i]:
                stake = stakes.fire[row] + stakes.mu[row] * np.append(above, below[-1])[:, None]
                own += (remains * stake + cost * rates).min(axis=0)
            best = own[:-1] + rest[: len(above)]
            if i in self._devices:
                device, near = self._devices[i]
                guarded = (own[-1] if near else own[:-1]) + rest[-1] + device.cost * rates
                if bought is not None:
                    bought[i] = (guarded < best)[:, 0]
                best = np.minimum(best, guarded)
            if (up := tree.parent[i]) < 0:
                total += best[0]
            else:
                behind[up] = behind.get(up, np.zeros((len(self._below[up]), 1))) + best
        return total

    def devices(self, rate: float) -> list[Package]:
        bought: dict[int, Bools] = {}
        self.costs(np.array([rate]), bought)
        tree, found = self._stakes.tree, []
        state = np.zeros(len(tree), dtype=int)
        for i, up in enumerate(tree.parent):
            above = 0 if tree.trip[i] == i else state[up]
            state[i] = min(above, len(self._below[i]) - 1)
            if i in bought and bought[i][above]:
                found.append(self._devices[i][0])
                state[i] = len(self._below[i]) - 1
        return found
