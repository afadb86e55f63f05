"""The net with any upgrades, as changes to the arrays of its grid."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import few_settings
from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, price, quick_floor
from pp_wildfire.algorithm.evaluate.worst_case import limit_free_risk
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats, Views, pick
from pp_wildfire.model.levers import FastTrips
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import build_tree
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.upgrades import LineCosts, Package

FEW_SETTINGS = 3000  # on up to 500 nodes, and fewer on more


@dataclass(frozen=True)
class Planner:
    """A problem, and what plans any variant of it: from some starts to a plan and a bound."""

    problem: Problem
    views: Views
    solve: Callable[[Problem, Deadline, Sequence[Bools]], tuple[PricedSetting, float]]
    # Whether a setting passes the demands that pricing does not see, where there are such.
    judge: Callable[[Bools], bool] | None


class UpgradeModel:
    """Prices and plans the net under any upgrades, and keeps the settings that it has found.

    `wide` has all new switches. A setting that opens one counts only where that is bought.
    Only `solve` chooses the devices in fast trip afresh. Elsewhere they are as in `plan`.
    """

    def __init__(
        self,
        as_built: Planner,
        wide: Planner,
        plan: PricedSetting,
        lower: float,
        search_s: float,
        *,
        fast_trip: bool = False,
    ) -> None:
        self.fast_trip = fast_trip  # whether a device has the setting, or may get it
        self.as_built, self.wide, self.options = as_built, wide, as_built.problem.options
        self.plan, self.lower = plan, lower  # with no upgrade
        self._search_s = search_s  # what that took
        self.pool = {plan.closed.tobytes(): plan.closed}
        grid = as_built.problem.grid
        self._new = wide.problem.grid.branches.switchable & ~grid.branches.switchable
        self.branch, inside = grid.line_matrix.branch, grid.line_matrix.branch >= 0
        self.gamma, self.damage = grid.line_risk.gamma * inside, grid.line_risk.damage * inside
        self.beta_per_mw = grid.line_risk.beta_per_mw * np.abs(grid.line_matrix.share)

    def planner(self, packages: Iterable[Package]) -> Planner:
        return self.wide if any(each.opens >= 0 for each in packages) else self.as_built

    def problem(self, packages: Sequence[Package], remains: Floats | float = 1.0) -> Problem:
        """With these upgrades, and with each line's failures scaled by `remains` besides."""
        whole, left = self.planner(packages).problem, remains * np.ones(len(self.branch))
        old, locked = whole.grid.branches, self._new.copy()
        guard_from, guard_to = old.guard_from.copy(), old.guard_to.copy()
        for each in packages:
            left[list(each.rows)] *= each.remains
            if each.guards >= 0:
                at_from = old.from_node[each.guards] == each.node
                (guard_from if at_from else guard_to)[each.guards] = True
            if each.opens >= 0:
                locked[each.opens] = False
        grid = whole.grid.with_risk(whole.line_risk.scaled(left)).with_branches(
            switchable=old.switchable & ~locked,
            stub_node=np.where(locked, -1, old.stub_node),
            guard_from=guard_from,
            guard_to=guard_to,
        )
        forbidden = (tuple(b for b in group if not locked[b]) for group in grid.forbidden)
        grid = replace(grid, forbidden=tuple(dict.fromkeys(forbidden)))
        return replace(whole, grid=replace(grid, fast_trips=self._devices(packages)))

    def _devices(self, packages: Sequence[Package]) -> FastTrips:
        """Those that are bought come last, and are off."""
        devices, options = self.as_built.problem.grid.fast_trips, self.options
        new = [each for each in packages if each.fast_trip]
        columns: dict[str, list[float]] = {
            "branch": [each.guards for each in new],
            "node": [each.node for each in new],
            "present": [False] * len(new),
            "change_cost": [options.setting_cost] * len(new),
            "ignition_factor": [options.fast_trip_ignition_factor] * len(new),
            "outage_factor": [options.fast_trip_outage_factor] * len(new),
        }
        longer = {
            name: np.append(old := getattr(devices, name), values).astype(old.dtype)
            for name, values in columns.items()
        }
        label = (*devices.label, *["a new device"] * len(new))
        return FastTrips(label, on=np.pad(self.plan.fast_trip, (0, len(new))), **longer)

    def time_to_search(self, deadline: Deadline, share: float) -> Deadline:
        """At least this share of what is left. A search that is cut short may prove nothing."""
        left_s = deadline.remaining_s
        return Deadline(min(max(share * left_s, 3 * self._search_s), left_s))

    def admits(self, closed: Bools) -> bool:
        """A search's plan has been judged already."""
        judge = (self.wide if (self._new & ~closed).any() else self.as_built).judge
        return judge is None or closed.tobytes() in self.pool or judge(closed)

    def price(
        self, packages: Sequence[Package], closed: Bools, deadline: Deadline
    ) -> PricedSetting | None:
        """None if the setting is not admissible with these upgrades, or not known to be."""
        bought = np.isin(np.flatnonzero(self._new & ~closed), [each.opens for each in packages])
        problem = self.problem(packages)
        priced = price(problem, closed, deadline) if bought.all() else None
        if priced and any(each.fast_trip for each in packages):
            on = priced.fast_trip | (np.arange(len(priced.fast_trip)) >= len(self.plan.fast_trip))
            other = price(problem.with_fast_trip(on), closed, deadline)
            priced = other if other and other.objective < priced.objective else priced
        return priced if priced and self.admits(closed) else None

    def solve(
        self, packages: Sequence[Package], deadline: Deadline, remains: Floats | float = 1.0
    ) -> tuple[PricedSetting | None, float]:
        """The best plan with these upgrades, and a bound. Time may run out before a plan."""
        planner, problem = self.planner(packages), self.problem(packages, remains)
        try:
            plan, lower = planner.solve(problem, deadline, [self.plan.closed])
        except NoPlanError:
            return None, problem.least_cost
        self.pool.setdefault(plan.closed.tobytes(), plan.closed)
        return plan, lower

    @cached_property
    def listed(self) -> tuple[list[Bools], bool] | None:
        """All settings, if they are few, and whether those with new switches are among them."""
        # There, the switches do not fix the flows, or the devices' states.
        if self.options.shutoff != "partial" and not self.fast_trip:
            most = int(FEW_SETTINGS / max(len(self.as_built.problem.grid.nodes) / 500, 1))
            for each in (self.wide, self.as_built):
                if (settings := few_settings(each.problem, most)) is not None:
                    return settings, each is self.wide
        return None

    def line_costs(self, closed: Bools, bought: Sequence[Package] = ()) -> LineCosts | None:
        """With these upgrades in place. None if the setting is not admissible."""
        problem = self.wide.problem.with_fast_trip(self.plan.fast_trip)
        opened = np.flatnonzero(self._new & ~closed).tolist()
        if bought:
            problem = self.problem([*bought, *(Package((), 0.0, opens=b) for b in opened)])
        if (shape := admissible_topology(problem, closed)) is None:
            return None
        if (floor := quick_floor(problem, closed, shape)[0]) == np.inf:
            return None
        tree, hours, most = (
            build_tree(problem, shape),
            self.options.duration_h,
            self.options.max_outages,
        )
        position = np.full(len(closed) + 1, -1)
        position[tree.branch] = np.arange(len(tree))
        position[-1] = -1
        at = position[self.branch]
        mu = (self.gamma + self.beta_per_mw * np.abs(tree.flow_mw[at])) * (at >= 0)
        for each in bought:
            mu[list(each.rows)] *= each.remains
        fire = self.damage * mu * tree.ignition_factor[at]
        mu *= pick(problem.grid.fast_trips.outage_factor, tree.cover[at], 1.0)
        risk = hours * limit_free_risk(tree, tree.mu, most).lower
        return LineCosts(
            tree,
            at_risk=hours * np.maximum(tree.at_risk_per_h, 0.0) * (most != 0),
            guarded_far=problem.grid.branches.guard_at(tree.branch, tree.node),
            position_of_branch=position[:-1],
            position=at,
            mu=mu,
            fire=fire,
            fixed=floor - risk - float(fire.sum()),
            floor=floor,
            max_outages=most,
            new_switches=tuple(b for b in opened if all(each.opens != b for each in bought)),
        )
