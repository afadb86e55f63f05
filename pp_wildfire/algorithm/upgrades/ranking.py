"""Bounds on the cost of one event with each upgrade on its own, and the best switching for it."""

import numpy as np

from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.algorithm.upgrades.relaxation import free_bound, reach
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.upgrades import Package, Packages

_ROUNDING = 1e-11


class Singles:
    """`upper` and `lower` hold for each upgrade, and at their end for none."""

    def __init__(self, model: UpgradeModel, packages: Packages, deadline: Deadline) -> None:
        self._model, self._deadline, plan = model, deadline, model.plan
        self._packages = packages = Packages([*packages, Package((), 0.0)])
        self._fast = np.array([each.fast_trip for each in packages])
        self._rounding = _ROUNDING * abs(plan.objective)
        self._idle = (packages.remains == 1) & (packages.guards < 0) & (packages.opens < 0)
        # Where limits bind, a smaller outage may cost more. So a device must be priced.
        self.upper = np.where(packages.guards < 0, plan.objective, np.inf)
        self.lower = np.where(self._idle, model.lower, model.as_built.problem.least_cost)
        floors = self._try(plan.closed)
        if model.listed:
            self._try_all(floors, *model.listed)
        if self._open().any():
            self._bound_all()
            self._search()
        self.upper[self._idle], self.lower[self._idle] = self.upper[-1], self.lower[-1]

    def _open(self) -> Bools:
        model = self._model
        base = max(model.plan.objective - model.as_built.problem.bill, 1.0)
        return (
            self.upper - self.lower > model.options.max_gap * base + self._rounding
        ) & ~self._idle

    def _try(self, closed: Bools) -> Floats:
        """Let each upgrade use this setting. Returns bounds on what each then costs."""
        model, packages = self._model, self._packages
        if (costs := model.line_costs(closed)) is None or len(costs.new_switches) > 1:
            return np.full(len(packages), np.inf)
        floors = costs.floor - costs.savings(packages)
        floors -= self._fast * costs.fire_behind(packages)
        for branch in costs.new_switches:
            floors[packages.opens != branch] = np.inf
        hopeful, tree = floors < self.upper - self._rounding, costs.tree
        if not (hopeful.any() and model.admits(closed)):
            return floors
        if costs.linear and model.options.shutoff != "partial":
            # Unless an outage can break a limit, the bounds are exact. Devices add outages.
            plain = packages.guards < 0
            devices = ~plain & (not model.fast_trip)  # which overreaches some of them
            for group, can_fail in ((plain, tree.mu > 0), (devices, tree.parent >= 0)):
                if (exact := hopeful & group).any() and not Limits(
                    tree, can_fail=can_fail
                ).broken.any():
                    self.upper[exact], hopeful[exact] = floors[exact], False
        hopeful[:-1] &= ~self._idle[:-1]
        known: dict[object, PricedSetting | None] = {}  # a fuse and a recloser act alike here
        for k in np.flatnonzero(hopeful)[np.argsort(floors[hopeful], kind="stable")]:
            if self._deadline.passed:
                break
            own = packages[k]
            if (key := (own.rows, own.remains, own.guards, own.node, own.fast_trip)) not in known:
                known[key] = model.price([packages[k]], closed, self._deadline.share(0.1))
            if priced := known[key]:
                self.upper[k] = min(self.upper[k], priced.objective)
                floors[k] = max(floors[k], priced.floor)
        return floors

    def _try_all(self, floors: Floats, settings: list[Bools], with_switches: bool) -> None:
        for closed in settings:
            if (closed != self._model.plan.closed).any():
                if self._deadline.passed:
                    return
                floors = np.minimum(floors, self._try(closed))
        covered = with_switches | (self._packages.opens < 0)
        self.lower[covered] = np.maximum(self.lower, floors)[covered]

    def _bound_all(self) -> None:
        """No upgrade saves more than its lines can cost. Nor does one switch more than all."""
        model, packages = self._model, self._packages
        of_line, of_device = reach(model)
        most = (1 - packages.remains) * packages.total(of_line)
        most += np.append(of_device, 0.0)[packages.guards]
        most += self._fast * (of_line.sum() + model.wide.problem.grid.fast_trips.change_cost.sum())
        switches = [
            Package((), 0.0, opens=b) for b in np.unique(packages.opens[packages.opens >= 0])
        ]
        for group, devices in ((packages.opens < 0, []), (packages.opens >= 0, switches)):
            if self._open()[group].any():
                lower, _ = free_bound(
                    model, devices, 1.0, self._deadline.share(0.7 if devices else 0.4)
                )
                self.lower[group] = np.maximum(self.lower, lower - most)[group]
        if model.options.shutoff != "none":  # the likely use of a new switch, at little cost
            for k in np.flatnonzero(self._open() & (packages.opens >= 0)):
                if not self._deadline.passed:
                    self._try(model.plan.closed & (np.arange(len(of_device)) != packages.opens[k]))

    def _search(self) -> None:
        """Plan afresh for the upgrades in most doubt, while there is time."""
        model, packages = self._model, self._packages
        left = np.ones(len(packages), dtype=bool)
        while (left := left & self._open()).any() and not self._deadline.passed:
            k = int(np.where(left, self.upper - self.lower, -np.inf).argmax())
            left[k], known = False, len(model.pool)
            plan, lower = model.solve(
                [packages[k]], model.time_to_search(self._deadline, 1 / (left.sum() + 1))
            )
            self.lower[k] = max(self.lower[k], lower)
            if plan is not None:
                self.upper[k] = min(self.upper[k], plan.objective)
                if len(model.pool) > known:
                    self._try(plan.closed)
            # The cost is concave in the failure probability, which bounds milder work on the lines.
            milder = (packages.unit == packages.unit[k]) & (packages.remains > packages.remains[k])
            share = (1 - packages.remains[milder]) / (1 - packages.remains[k] or 1.0)
            between = share * lower + (1 - share) * self.lower[-1]
            self.lower[milder] = np.maximum(self.lower[milder], between)
