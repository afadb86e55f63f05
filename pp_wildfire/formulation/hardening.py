"""The best upgrades for one fixed setting, as a MILP. It is exact if no outage can break a limit.

By duality, the worst expected cost of failures is

    min  θ + Σ mu_l · ψ_trip(l)    such that  Σ_{i in S} (Δ_i - ψ_i) ≤ θ  for each outage set S,

with Δ_i the cost of losing all behind position i. That is a minimum, so it joins the choice of
upgrades in one problem. Where no probability saturates, ψ = Δ and θ = 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pp_wildfire.model.upgrades import LineCosts, Package

_MOST_OUTAGES = 10  # to allow fewer than the user does only lowers the bound


def build_hardening(
    costs: LineCosts, packages: Sequence[Package], budget: float, weight: float
) -> Any:
    """Minimize the cost of one event plus `weight` times the money spent. `buy` is by package."""
    model = pyo.ConcreteModel()
    model.buy = pyo.Var(range(len(packages)), domain=pyo.Binary)
    model.price = pyo.VarList(domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    spent = pyo.quicksum(each.cost * model.buy[k] for k, each in enumerate(packages))
    model.rows.add(spent <= budget)
    for branch in costs.new_switches:
        model.rows.add(sum(model.buy[k] for k, p in enumerate(packages) if p.opens == branch) >= 1)
    _grade_fuses(model, packages)
    worst, trip_price = _worst_case(model, costs)
    price = _zone_prices(model, costs, packages, trip_price)
    of_line = [
        fire + mu * price[at] if mu else 0.0
        for at, mu, fire in zip(
            *(each.tolist() for each in (costs.position, costs.mu, costs.fire)), strict=True
        )
    ]
    saved = _savings(model, costs, packages, of_line)
    cost = costs.fixed + worst + pyo.quicksum(of_line) - saved
    model.objective = pyo.Objective(expr=cost + weight * spent)
    return model


def _grade_fuses(model: Any, packages: Sequence[Package]) -> None:
    path: list[int] = []
    for site, k in sorted((each.fuse, k) for k, each in enumerate(packages) if each.fuse.end):
        path = [*(above for above in path if packages[above].fuse.end > site.position), k]
        if len(path) > site.most:
            model.rows.add(sum(model.buy[each] for each in path) <= site.most)


def _worst_case(model: Any, costs: LineCosts) -> tuple[Any, list[Any]]:
    """θ and ψ. `gain[k, i]` bounds the sum over any k outages from position i on."""
    at_risk, end = costs.at_risk.tolist(), costs.tree.end.tolist()
    if costs.linear:
        return 0.0, at_risk
    unlimited = costs.max_outages is None
    levels = range(1, min(costs.max_outages or 1, _MOST_OUTAGES) + 1)
    model.trip = pyo.Var(range(len(end)), bounds=lambda _, i: (0.0, at_risk[i]))
    model.gain = pyo.Var(levels, range(len(end) + 1), domain=pyo.NonNegativeReals)
    for k in levels:
        for i, after in enumerate(end):
            model.rows.add(model.gain[k, i] >= model.gain[k, i + 1])
            if costs.tree.parent[i] >= 0:
                rest = model.gain[k if unlimited else k - 1, after] if unlimited or k > 1 else 0.0
                model.rows.add(model.gain[k, i] >= at_risk[i] - model.trip[i] + rest)
    return model.gain[levels[-1], 0], list(model.trip.values())


def _zone_prices(
    model: Any, costs: LineCosts, packages: Sequence[Package], trip_price: list[Any]
) -> list[Any]:
    """By position: ψ of the device that its line trips, which a new device may change."""
    tree, at_risk, devices = costs.tree, costs.at_risk, defaultdict(list)
    for k, each in enumerate(packages):
        devices[costs.site(each)].append(model.buy[k])

    def past(i: int, near: bool, guarded: bool, before: Any) -> Any:
        if guarded or (i, near) not in devices:
            return trip_price[i] if guarded else before
        price, most = model.price.add(), at_risk[tree.trip[i]] - at_risk[i] * costs.linear
        model.rows.add(price >= trip_price[i])
        model.rows.add(price >= before - most * sum(devices[i, near]))
        return price

    own: list[Any] = []
    below: list[Any] = []
    for i, up in enumerate(tree.parent.tolist()):
        own.append(past(i, True, tree.trip[i] == i, below[up] if up >= 0 else None))
        below.append(past(i, False, costs.guarded_far[i], own[i]))
    return own


def _savings(model: Any, costs: LineCosts, packages: Sequence[Package], of_line: list[Any]) -> Any:
    """Each line or section takes one package, which removes its share of the lines' cost."""
    units, saved = defaultdict(list), []
    for k, each in enumerate(packages):
        if each.rows:
            units[each.rows].append(k)
    for rows, members in units.items():
        model.rows.add(sum(model.buy[k] for k in members) <= 1)
        cost, most = sum(of_line[row] for row in rows), np.sum(costs.of_line[list(rows)])
        parts = [most * model.buy[k] for k in members]
        if not isinstance(cost, float):  # the product of a binary and a price
            caps, parts = parts, [model.price.add() for _ in members]
            for part, cap in zip(parts, caps, strict=True):
                model.rows.add(part <= cap)
            model.rows.add(sum(parts) <= cost)
        saved += [(1 - packages[k].remains) * part for k, part in zip(members, parts, strict=True)]
    return pyo.quicksum(saved)
