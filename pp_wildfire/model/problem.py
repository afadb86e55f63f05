"""A grid with its options and rules, and the sums that every algorithm needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_wildfire.model.graph import incidence
from pp_wildfire.model.grid import Bools, Floats, Grid, Ints
from pp_wildfire.model.implied import ImpliedLimits, linear_limits, loosened
from pp_wildfire.model.levers import FastTrips
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.options import Options


@dataclass(frozen=True)
class Rule:
    """A linear demand on the setting: Σ weights · closed[branches] ≤ most."""

    branches: Ints
    weights: Floats
    most: float
    name: str  # for messages

    def holds(self, closed: Bools) -> bool:
        return bool(self.weights @ closed[self.branches] <= self.most + 1e-9)


def exclusion(grid: Grid, closed: Bools, rows: Ints | None = None) -> Rule:
    """The rule that this setting breaks, and no other admissible one.

    Given the `rows` of some independent feeders, so does each setting that agrees with it there.
    """
    switchable = grid.branches.switchable
    free = np.flatnonzero(switchable) if rows is None else rows[switchable[rows]]
    if grid.nodes.must_supply.all() and closed.sum() == len(grid.nodes) - len(grid.sources):
        free = free[~closed[free]]  # every tree opens as many, so another closes one of these
    return Rule(free, np.where(closed[free], 1.0, -1.0), closed[free].sum() - 1.0, "the AC check")


@dataclass(frozen=True)
class Problem:
    """What is to be solved."""

    grid: Grid
    options: Options
    extra_rules: tuple[Rule, ...] = ()
    # Given where the AC check says what is admissible. The grid's limits then hold only after
    # an outage, and only those that the setting keeps before it.
    implied: ImpliedLimits | None = None
    extra_cut_off_cost: Floats | None = None  # by node; it may be negative

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        branches, rules = self.grid.branches, []
        for group in self.grid.forbidden:
            name = "the forbidden set of " + ", ".join(branches.label[each] for each in group)
            rules.append(Rule(np.array(group, int), np.ones(len(group)), len(group) - 1.0, name))
        if (most := self.options.max_actions) is not None:
            free = np.flatnonzero(branches.switchable)
            closed, actions = branches.closed[free], branches.toggle_actions[free]
            weights = np.where(closed, -1.0, 1.0) * actions
            rules.append(Rule(free, weights, most - actions[closed].sum(), f"max_actions={most}"))
        return (*rules, *self.extra_rules)

    @cached_property
    def rule_table(self) -> tuple[Floats, Floats]:
        """The rules' weights by rule and branch, and the most that each allows."""
        weights = np.zeros((len(self.rules), len(self.grid.branches)))
        for row, rule in zip(weights, self.rules, strict=True):
            np.add.at(row, rule.branches, rule.weights)
        return weights, np.array([rule.most for rule in self.rules], dtype=float)

    @property
    def line_risk(self) -> LineRisk:
        return self.grid.line_risk

    def with_risk(self, risk: LineRisk) -> "Problem":
        return replace(self, grid=self.grid.with_risk(risk))

    def with_power(
        self, load_mw: Floats, load_mvar: Floats, generation_mw: Floats, fixed_mvar: Floats
    ) -> "Problem":
        """As `Grid.with_power`. Limits that were widened for another power must be widened anew."""
        grid = self.grid.with_power(load_mw, load_mvar, generation_mw, fixed_mvar)
        return replace(self, grid=grid)

    def with_branches(self, **columns: Any) -> "Problem":
        return replace(self, grid=self.grid.with_branches(**columns))

    def starting_at(self, closed: Bools) -> "Problem":
        return self.with_branches(closed=closed)

    def with_fast_trip(self, on: Bools) -> "Problem":
        """The problem whose settings have these devices in fast trip."""
        devices = self.grid.fast_trips
        if np.array_equal(on, devices.on):
            return self
        return replace(self, grid=replace(self.grid, fast_trips=replace(devices, on=on)))

    @cached_property
    def limits_for_bounds(self) -> ImpliedLimits:
        return self.implied or linear_limits(self.grid, self.net_mw, self.net_mvar)

    @cached_property
    def with_linear_limits(self) -> "Problem":
        """A relaxation, with limits in the grid in place of those that AC implies."""
        if self.implied is None:
            return self
        grid = loosened(self.grid, self.implied, self.net_mw, self.net_mvar)
        return replace(self, grid=grid, implied=None)

    @property
    def has_levers(self) -> bool:
        """Whether there is more to it than switches, and sources at the grid's prices."""
        return bool(len(self.grid.fast_trips) or (self.grid.islands.extra_cost_per_mwh < 0).any())

    def without_levers(self) -> "Problem":
        """No setting costs more here, but for what islands save on energy.

        Every line has the better of its factors, and trips no more than its own device.
        """
        grid, devices, old = self.grid, self.grid.fast_trips, self.grid.branches
        outages = devices.outage_factor.min(initial=1.0)
        ignitions = devices.ignition_factor.min(initial=1.0)
        islands = replace(grid.islands, extra_cost_per_mwh=grid.islands.extra_cost_per_mwh.clip(0))
        grid = replace(grid, fast_trips=FastTrips(), islands=islands).with_branches(
            gamma=outages * old.gamma,
            beta_per_mw=outages * old.beta_per_mw,
            ignition_fixed=ignitions * old.ignition_fixed,
            ignition_per_mw=ignitions * old.ignition_per_mw,
        )
        return replace(self, grid=grid)

    @cached_property
    def most_island_mw(self) -> Floats:
        """By island: the flow on its branch that would empty its store."""
        islands = self.grid.islands
        return islands.stored_mwh / self.options.duration_h - islands.scheduled_mw

    def with_stores(self, stored_mwh: Floats) -> "Problem":
        if not len(stored_mwh):
            return self
        islands = replace(self.grid.islands, stored_mwh=stored_mwh)
        return replace(self, grid=replace(self.grid, islands=islands))

    def with_beta(self, scale: float) -> "Problem":
        """The problem with every beta multiplied."""
        old = self.grid.branches
        beta, ignition = scale * old.beta_per_mw, scale * old.ignition_per_mw
        new = replace(old, beta_per_mw=beta, ignition_per_mw=ignition)
        risk = self.line_risk.with_beta(scale)
        return replace(self, grid=replace(self.grid, branches=new, line_risk=risk))

    def with_ideal_protection(self) -> "Problem":
        """A relaxation: no failure cuts off more than in this problem."""
        old = self.grid.branches
        new = replace(old, guard_from=old.guard_from | True, guard_to=old.guard_to | True)
        return replace(self, grid=replace(self.grid, branches=new))

    def by_node(self, of_loads: Floats) -> Floats:
        """Add up a quantity of the loads at each node."""
        return np.bincount(self.grid.loads.node, of_loads, len(self.grid.nodes)).astype(float)

    @cached_property
    def demand_mw(self) -> Floats:
        return self.by_node(self.grid.loads.p_mw)

    @cached_property
    def net_mw(self) -> Floats:
        return self.demand_mw - self.grid.nodes.generation_mw

    @cached_property
    def net_mvar(self) -> Floats:
        return self.by_node(self.grid.loads.q_mvar) + self.grid.nodes.fixed_mvar

    @cached_property
    def priced_mvar(self) -> Floats:
        """By load: the reactive demand that is shed, and priced, on its own."""
        loads = self.grid.loads
        apart = (self.options.shedding == "independent") | (loads.p_mw == 0)
        return np.where(apart, np.maximum(loads.q_mvar, 0.0), 0.0)

    @cached_property
    def dead_cost_per_h(self) -> Floats:
        """By node: the price of its load when it is cut off."""
        loads = self.grid.loads
        return self.by_node(loads.shed_cost_per_mwh * (loads.p_mw + self.priced_mvar))

    @cached_property
    def shutoff_value_per_h(self) -> Floats:
        """By node: what being cut off costs beyond the cheapest energy for it."""
        return self.dead_cost_per_h - self.grid.sources.energy_cost_per_mwh.min() * self.net_mw

    @property
    def shutoff_h(self) -> float:
        """The hours that a cut-off node is charged. The paper charges it in both stages."""
        options = self.options
        if options.shutoff != "sections":
            return 2 * options.duration_h
        return options.duration_h if options.shutoff_h is None else options.shutoff_h

    @cached_property
    def cut_off_cost(self) -> Floats:
        """By node, over both stages."""
        both_h = 2 * self.options.duration_h
        cost = both_h * self.dead_cost_per_h + (self.shutoff_h - both_h) * self.shutoff_value_per_h
        return cost if self.extra_cut_off_cost is None else cost + self.extra_cut_off_cost

    @cached_property
    def least_value_per_h(self) -> Floats:
        """By node: the least that losing it costs, whichever source feeds it."""
        price = self.grid.sources.energy_cost_per_mwh
        saved = np.where(self.net_mw > 0, price.max(), price.min()) * self.net_mw
        return self.dead_cost_per_h - saved

    @cached_property
    def bill(self) -> float:
        """The energy that no plan can avoid buying, in both stages."""
        price = self.grid.sources.energy_cost_per_mwh.min()
        return float(2 * self.options.duration_h * price * self.net_mw.sum())

    @cached_property
    def least_cost(self) -> float:
        """A bound that needs no search: buy at the lowest price and sell at the highest."""
        price = self.grid.sources.energy_cost_per_mwh
        best = np.where(self.net_mw > 0, price.min(), price.max())
        cheaper = self.grid.islands.extra_cost_per_mwh.min(initial=0.0)
        most_mw = self.demand_mw.sum()
        least = self.options.duration_h * (2 * best @ self.net_mw + cheaper * most_mw)
        refunds = (
            0.0 if self.extra_cut_off_cost is None else self.extra_cut_off_cost.clip(max=0).sum()
        )
        return float(least + refunds)

    @property
    def least_cost_per_h(self) -> float:
        return self.least_cost / (2 * self.options.duration_h)

    @property
    def couples_feeders(self) -> bool:
        """Whether one feeder's worst case depends on the others."""
        sources = self.grid.sources
        limits = (sources.min_p_mw, sources.max_p_mw, sources.min_q_mvar, sources.max_q_mvar)
        shared = np.delete(np.isfinite(limits), self.grid.islands.source, axis=1)
        return self.options.max_outages is not None or bool(shared.any())

    def switching_cost(self, closed: Bools) -> float:
        """Of the switches, and of the devices that change to or from fast trip."""
        branches, devices = self.grid.branches, self.grid.fast_trips
        settings = devices.change_cost[devices.on != devices.present].sum()
        return float(branches.toggle_cost[closed != branches.closed].sum() + settings)

    def actions(self, closed: Bools) -> int:
        branches = self.grid.branches
        return int(branches.toggle_actions[closed != branches.closed].sum())

    @cached_property
    def incidence(self) -> tuple[Ints, Ints]:
        branches = self.grid.branches
        return incidence(len(self.grid.nodes), branches.from_node, branches.to_node)
