"""What can be bought for each line and branch on its own, for the bounds that put a rate on money.

Each line of a section may then choose for itself, at its share of the price, and fuses need no
grading. That only lowers a bound.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.upgrades import Packages


class Offers(NamedTuple):
    first_row: Ints  # a branch's lines that can fail are rows[first_row[b]:first_row[b + 1]]
    rows: Ints
    gamma: Floats  # by row of net.line, like the next three
    beta_per_mw: Floats
    damage: Floats
    first_choice: Ints  # into the next two. A line's first choice is no work at all.
    remains: Floats
    work_price: Floats
    guard_from_price: Floats  # by branch: 0 if it has a device there, and infinite if none fits
    guard_to_price: Floats
    switch_price: Floats  # 0 if it has one


def offers_of(model: UpgradeModel, packages: Packages) -> Offers:
    branches, lines = model.wide.problem.grid.branches, len(model.branch)
    failing = np.flatnonzero(model.gamma + model.beta_per_mw > 0)
    failing = failing[np.argsort(model.branch[failing], kind="stable")]

    costs = model.line_costs(model.plan.closed)
    weight = (costs.of_line if costs else 0.0) + model.gamma + model.beta_per_mw + 1e-12
    share = weight[packages.rows] / packages.total(weight)[packages.owner]
    row = np.append(np.arange(lines), packages.rows)
    order = np.argsort(row, kind="stable")

    guard_price = np.where([branches.guard_from, branches.guard_to], 0.0, np.inf)
    guards = packages.where(packages.guards >= 0)
    at_to = (branches.from_node[guards.guards] != guards.node).astype(int)
    np.minimum.at(guard_price, (at_to, guards.guards), guards.cost)

    switch_price = np.where(model.as_built.problem.grid.branches.switchable, 0.0, np.inf)
    switches = packages.where(packages.opens >= 0)
    # A recloser that guards its own open line is paid for as a device.
    paid = (switches.guards >= 0) & (branches.stub_node[switches.opens] == switches.node)
    np.minimum.at(switch_price, switches.opens, switches.cost * ~paid)
    return Offers(
        np.searchsorted(model.branch[failing], np.arange(len(branches) + 1)),
        failing,
        model.gamma,
        model.beta_per_mw,
        model.damage,
        np.searchsorted(row[order], np.arange(lines + 1)),
        np.append(np.ones(lines), packages.remains[packages.owner])[order],
        np.append(np.zeros(lines), share * packages.cost[packages.owner])[order],
        guard_price[0],
        guard_price[1],
        switch_price,
    )
