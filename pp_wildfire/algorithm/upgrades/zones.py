"""Placing many protective devices in one setting, with a price on money in place of the budget."""

from typing import NamedTuple

import numpy as np

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.upgrades import MOST_FUSES, LineCosts, Package, Packages


class _DeviceOffer(NamedTuple):
    package: Package
    near: bool  # at the end that feeds its line
    fuse_room: float  # infinite if it is no fuse


class ZoneBound:
    """One setting's best devices at each rate, by dynamic programming over its tree.

    The state is the device above a position, and the number of new fuses above it. A section's
    price is spread over its lines. `fuse_room` is by package.
    """

    def __init__(
        self, costs: LineCosts, packages: Packages, fuse_room: Floats, weight: float
    ) -> None:
        self._costs, self._weight, tree = costs, weight, costs.tree
        # Where probabilities saturate, the chord of the cost lies below it.
        over = costs.path_probability if costs.max_outages is None else costs.mu.sum()
        value = np.maximum(tree.value_per_h, 0.0)
        hours = costs.at_risk.max() / max(tree.at_risk_per_h.max(), 1e-300)
        at_risk = hours * tree.behind(value / np.maximum(over, 1.0))
        self._devices: dict[int, list[_DeviceOffer]] = {}
        work = {int(row): [(1.0, 0.0)] for row in np.flatnonzero(costs.mu)}
        totals = packages.total(costs.of_line)
        for each, total, room in zip(packages, totals, fuse_room, strict=True):
            at, near = costs.site(each)
            if at >= 0:
                self._devices.setdefault(at, []).append(_DeviceOffer(each, near, room))
            for row in (row for row in each.rows if costs.of_line[row] > 0):
                work[row].append((each.remains, each.cost * costs.of_line[row] / total))
        self._work: list[list[tuple[int, Floats]]] = [[] for _ in range(len(tree))]
        for row, choices in work.items():
            self._work[costs.position[row]].append((row, np.array(choices).T[:, :, None, None]))
        # By position: what a trip costs for each device that may be above it, and below it.
        self._above: list[Floats] = []
        self._below: list[Floats] = []
        fusible = np.zeros(len(tree))
        fusible[
            [at for at, own in self._devices.items() if any(c.package.fuse.end for c in own)]
        ] = 1
        # By position: how many numbers of new fuses there may be above it, and down to it.
        self._counts_above, self._counts_below = (
            np.minimum(tree.along(fusible) - own, MOST_FUSES).astype(int) + 1
            for own in (fusible, 0)
        )
        for i, up in enumerate(tree.parent):
            own = at_risk[i : i + 1]
            self._above.append(own if tree.trip[i] == i else self._below[up])
            passed = own[:0] if costs.guarded_far[i] or tree.trip[i] == i else self._above[i]
            self._below.append(
                np.append(passed, own if i in self._devices or not len(passed) else [])
            )

    def least(self, rates: Floats, bought: dict[int, Ints] | None = None) -> Floats:
        """By rate: the least cost of the event and of the money. `bought` gets the choices."""
        costs, tree, rates = self._costs, self._costs.tree, rates + self._weight
        total = np.full(len(rates), costs.fixed)
        behind: dict[int, Floats] = {}  # by device above, number of fuses above, and rate
        for i in range(len(tree) - 1, -1, -1):
            above, below, counts = self._above[i], self._below[i], self._counts_above[i]
            rest = behind.pop(i, None)
            if rest is None:
                rest = np.zeros((len(below), self._counts_below[i], len(rates)))
            own = np.zeros((len(above) + 1, 1, len(rates)))
            for row, (remains, cost) in self._work[i]:
                failing = costs.fire[row] + costs.mu[row] * np.append(above, below[-1])[:, None]
                own[:, 0] += (remains * failing + cost * rates).min(axis=0)
            best = own[:-1] + rest[: len(above), :counts]
            choice = np.full(best.shape[:2], -1)
            for k, (device, near, room) in enumerate(self._devices.get(i, ())):
                after = rest[-1, :counts]
                if device.fuse.end:
                    fits, after = min(int(room), counts), np.full_like(after, np.inf)
                    after[:fits] = rest[-1, 1 : fits + 1]
                guarded = (own[-1] if near else own[:-1]) + after + device.cost * rates
                if bought is not None:
                    bought[i] = choice = np.where((guarded < best)[:, :, 0], k, choice)
                best = np.minimum(best, guarded)
            up = tree.parent[i]
            if up < 0:
                total += best[0, 0]
            else:
                behind[up] = behind.get(up, np.zeros((len(self._below[up]), 1, 1))) + best
        return total

    def devices(self, rate: float) -> list[Package]:
        bought: dict[int, Ints] = {}
        self.least(np.array([rate]), bought)
        tree, found = self._costs.tree, []
        state, fuses = np.zeros((2, len(tree) + 1), dtype=int)
        for i, up in enumerate(tree.parent):
            above = 0 if tree.trip[i] == i else state[up]
            state[i], fuses[i] = min(above, len(self._below[i]) - 1), fuses[up]
            if i in bought and bought[i][above, fuses[i]] >= 0:
                found.append(self._devices[i][bought[i][above, fuses[i]]].package)
                state[i] = len(self._below[i]) - 1
                fuses[i] += bool(found[-1].fuse.end)
        return found
