"""Which lines to bury, cover or clear, and where to add a switch, a fuse or a recloser."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.upgrades.bench import Bench, solve
from pp_wildfire.algorithm.upgrades.budget import Choice
from pp_wildfire.algorithm.upgrades.catalog import Upgrade, offer, sections
from pp_wildfire.algorithm.upgrades.ranking import Singles
from pp_wildfire.algorithm.upgrades.terms import read_terms
from pp_wildfire.analysis.exposure import line_risk
from pp_wildfire.converter.columns import names_of
from pp_wildfire.errors import name_some, raise_problems
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.options import read_options
from pp_wildfire.model.result import relative_gap
from pp_wildfire.planning.case import Case, prepare
from pp_wildfire.planning.verdict import check


@dataclass(frozen=True)
class Upgrades:
    """The result of `rank_upgrades`. A saving is the fall in the objective of one event.

    Attributes:
        ranking: Each upgrade on its own, by `saving_per_cost`. The true saving is within
            `uncertainty` of `saving`. `net_present_value` is NaN without `events_per_year`.
        chosen: The rows picked for the budget; none without one.
        saving: Of the chosen set as a whole, with its switching.
        selection: "proven" if `gap` is within `max_gap`, else "unproven". None without a budget.
        gap: How far the choice may be from the best one, as a share of the cost that remains.
        uncertainty: Money for one event. No affordable set beats the choice by more, and the true
            saving of the choice is this close to `saving`.
        net_present_value: Of the chosen set. None without `events_per_year`.
        actions: The switching that goes with the chosen set. For a "new switch" or recloser,
            `element` is its line.
        warnings: What to know before relying on the figures.
    """

    ranking: pd.DataFrame
    chosen: pd.DataFrame
    saving: float
    selection: str | None
    gap: float | None = None
    uncertainty: float | None = None
    net_present_value: float | None = None
    actions: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)


def rank_upgrades(
    net: Any,
    *,
    budget: float | None = None,
    prices: Mapping[str, float | None] | None = None,
    effects: Mapping[str, float] | None = None,
    lines: Iterable[int] | None = None,
    by: str = "line",
    events_per_year: float | None = None,
    years: float | None = None,
    discount_rate: float | None = None,
    **options: Any,
) -> Upgrades:
    """Rank upgrades by the cost saved per unit of money, each with the best switching for it.

    Args:
        net: It stays as it is.
        budget: If given, upgrades that fit it are chosen together with the switching. The choice
            maximizes the net present value or, without `events_per_year`, the saving.
        prices: Of "bury", "cover" and "clear" per km, and of a "switch", a "fuse" and a
            "recloser". None takes a kind off the list. The manual gives the defaults.
        effects: The share of a line's failure probability that remains after "bury", "cover"
            and "clear".
        lines: The candidates. The default is every line in the fire area.
        by: "line", or "section" for the candidates between switches taken together.
        events_per_year: How often the event that the options describe occurs.
        years: For which the savings count. The default is 30.
        discount_rate: A year, as a share. The default is 0.05.
        **options: Any of `Options`. Here `ac` defaults to "off".
    """
    terms = read_terms(budget, prices, effects, by, events_per_year, years, discount_rate)
    settings = read_options({"ac": "off"} | options)
    deadline = Deadline(settings.time_limit_s).share(0.95)
    exposure = line_risk(net, settings)["exposure"]
    lines = list(exposure.index[exposure > 0] if lines is None else dict.fromkeys(lines))
    if unknown := [line for line in lines if line not in net.line.index]:
        raise_problems([f"lines names {name_some(unknown)}, which net.line lacks."])
    case = prepare(net, settings, deadline)
    plan, lower = solve(case, first := deadline.share(0.4))
    search_s = first.elapsed_s
    units = sections(case, lines) if terms.by_section else [(line,) for line in lines]
    feeding = (case.before or plan).closed
    upgrades, packages = offer(case, feeding, units, terms.prices, terms.effects)
    bench = Bench(case, packages, plan, lower, search_s)
    singles = Singles(bench, packages, deadline.share(1.0 if budget is None else 0.4))
    table = _table(net, upgrades, packages.cost, singles, terms.events)
    if terms.by_section:  # each kind of device once, where it saves the most
        table = table.drop_duplicates(["lines", "upgrade"])
    else:
        table = table.drop(columns="lines")
    notes = _doubts(case, prices or {})
    before = singles.upper[-1]
    if (table["uncertainty"] > settings.max_gap * max(before - case.problem.bill, 1) + 1e-6).any():
        notes.append(
            "Some savings are not proven within max_gap: see the column uncertainty. A longer "
            "time_limit_s or fewer lines may narrow it."
        )
    choice = Choice(bench, [packages[k] for k in sorted(table.index)], budget or 0.0, terms.weight)
    choice.run(deadline)
    table["chosen"] = table.index.isin([each.members[0] for each in choice.bought])
    if settings.ac != "off" and not check(bench.wide, choice.plan).ac.ok:
        notes.append("The switching plan that goes with the choice fails the AC check.")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    table = table.reset_index(drop=True)
    chosen, saving = table[table["chosen"]], before - choice.plan.objective if choice.bought else 0
    actions = _actions(net, bench.wide, choice.plan.closed)
    result = Upgrades(table, chosen, float(saving), None, actions=actions)
    if budget is not None:
        gap = relative_gap(choice.value, choice.bound, case.problem.bill)
        result = replace(
            result,
            selection="proven" if gap <= max(settings.max_gap, 1e-6) else "unproven",
            gap=gap,
            uncertainty=float(max(choice.value - choice.bound, before - singles.lower[-1], 0.0)),
            net_present_value=terms.events and float(terms.events * saving - chosen["cost"].sum()),
        )
    return replace(result, warnings=notes + case.warnings)


def _table(
    net: Any, upgrades: list[Upgrade], cost: Any, singles: Singles, events: float | None
) -> pd.DataFrame:
    """Sorted, and indexed like the upgrades. One that was not priced in time has no saving."""
    table, doubt = pd.DataFrame(upgrades, columns=Upgrade._fields), singles.upper - singles.lower
    saving = (singles.upper[-1] - singles.upper)[:-1]
    table.insert(1, "name", table["line"].map(names_of(net, "line")))
    table["cost"] = cost
    table["saving"] = np.where(np.isfinite(saving), saving, np.nan)
    table["saving_per_cost"] = table["saving"] / table["cost"]
    table["uncertainty"] = np.maximum(doubt[:-1], max(doubt[-1], 0.0))
    table["chosen"] = False
    table["net_present_value"] = (events or np.nan) * table["saving"] - table["cost"]
    table["lines"] = table.pop("lines")
    return table.sort_values("saving_per_cost", ascending=False, kind="stable")


def _doubts(case: Case, prices: Mapping[str, float | None]) -> list[str]:
    branches, notes = case.problem.grid.branches, []
    if not (branches.ignition_fixed.any() or branches.ignition_per_mw.any()):
        notes.append(
            "Ignition has no price, so the savings count lost load and no fire damage. Set the "
            "option ignition_cost, or net.line['ignition_cost']."
        )
    if case.conversion.protection == "ideal" and (prices.get("fuse") or prices.get("recloser")):
        notes.append(
            "No fuse or recloser is offered: under protection='ideal' every line already has its "
            "own breaker. Mark net.switch['protective'], or use protection='devices'."
        )
    return notes


def _actions(net: Any, wide: Case, closed: Bools) -> pd.DataFrame:
    conversion, rows = wide.conversion, []
    for table, element in sorted(conversion.state(closed) ^ conversion.present):
        action = "close" if (table, element) in conversion.present else "open"
        if element in net[table].index:
            rows.append((table, element, names_of(net, table)[element], action))
        else:
            line = conversion.net.switch.at[element, "element"]
            rows.append(("new switch", line, names_of(net, "line")[line], action))
    return pd.DataFrame(rows, columns=["table", "element", "name", "action"])
