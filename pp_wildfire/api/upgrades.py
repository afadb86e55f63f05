"""Which lines to bury, cover or clear, and where to add a switch, a fuse or a recloser."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.algorithm.upgrades.budget import Choice
from pp_wildfire.algorithm.upgrades.curve import costs_in_order
from pp_wildfire.algorithm.upgrades.model import Planner, UpgradeModel
from pp_wildfire.algorithm.upgrades.ranking import Singles
from pp_wildfire.analysis.exposure import line_risk
from pp_wildfire.analysis.headline import upgrade_headline
from pp_wildfire.analysis.map_data import draw_net
from pp_wildfire.api.generator_sites import generator_sites
from pp_wildfire.api.switching import wrap
from pp_wildfire.converter.columns import names_of
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.options import Options, read_options
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import PricedSetting, SearchResult, relative_gap
from pp_wildfire.model.upgrade_options import UpgradeOptions
from pp_wildfire.model.wiring import action_on, is_open
from pp_wildfire.planning.case import Case, prepare
from pp_wildfire.planning.upgrades import Upgrade, counts_fast_trip, offer, with_switches
from pp_wildfire.planning.verdict import check
from pp_wildfire.results.upgrades import Upgrades

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def rank_upgrades(
    net: "pandapowerNet",
    *,
    budget: float | None = None,
    prices: Mapping[str, float | None] | None = None,
    effects: Mapping[str, float] | None = None,
    lines: Iterable[int] | None = None,
    by: str = "line",
    events_per_year: float | None = None,
    years: float | None = None,
    discount_rate: float | None = None,
    generator_mw: float | None = None,
    **options: Any,
) -> Upgrades:
    """Rank upgrades by the cost saved per unit of money, each with the best switching for it.

    Args:
        net: It stays as it is.
        budget: If given, upgrades that fit it are chosen together with the switching. The choice
            maximizes the net present value or, without `events_per_year`, the saving.
        prices: Of "bury", "cover" and "clear" per km, and of a "switch", a "fuse", a
            "recloser" and "fast_trip". None takes a kind off the list. The manual gives the
            defaults.
        effects: The share of a line's failure probability that remains after "bury", "cover"
            and "clear".
        lines: The candidates. The default is every line in the fire area.
        by: "line", or "section" for the candidates between switches taken together.
        events_per_year: How often the event that the options describe occurs.
        years: For which the savings count. The default is 30.
        discount_rate: A year, as a share. The default is 0.05.
        generator_mw: If given, the result's `generator_sites` says where a mobile generator of
            this size would save most. That takes half of the time.
        **options: Any of `Options`. Here `ac` defaults to "off".
    """
    terms = UpgradeOptions(
        budget=budget,
        prices=prices,
        effects=effects,
        by=by,
        events_per_year=events_per_year,
        years=years,
        discount_rate=discount_rate,
        generator_mw=generator_mw,
    )
    settings = read_options({"ac": "off"} | options, "rank_upgrades")
    whole, sites = Deadline(settings.time_limit_s), pd.DataFrame()
    if terms.generator_mw:
        sites = generator_sites(net, terms.generator_mw, settings, whole.share(0.5))
    deadline, candidates = whole.share(0.9), _candidates(net, lines, settings)
    converted = prepare(net, settings, deadline)
    fast_trip = counts_fast_trip(converted, terms)
    if fast_trip and budget is not None:
        raise InputError(
            "A budget cannot be spent together with fast trip: the best set would not be proven."
            " Drop budget, to rank each upgrade with fast trip, or do without fast trip."
        )
    case, first = judged(converted), deadline.share(0.4)
    plan, lower = _solve(case, case.problem, first, ())
    search_s = first.elapsed_s
    upgrades, packages = offer(case, (case.before or plan).closed, candidates, terms)
    wide = judged(with_switches(converted, packages))
    planners = _planner(case, deadline), _planner(wide, deadline)
    model = UpgradeModel(*planners, plan, lower, search_s, fast_trip=fast_trip)
    singles = Singles(model, packages, deadline.share(1.0 if budget is None else 0.3))
    table = _table(net, upgrades, packages.cost, singles, terms)
    choice = Choice(model, [packages[k] for k in sorted(table.index)], budget or 0.0, terms.weight)
    choice.run(deadline)
    table["chosen"] = table.index.isin([each.members[0] for each in choice.bought])

    before, bill = singles.upper[-1], case.problem.bill
    saving = float(before - choice.plan.objective) if choice.bought else 0.0
    doubt = np.max(table["uncertainty"].to_numpy(float), initial=0.0)
    gap = min(relative_gap(before, before - doubt, bill), 1.0)
    notes, tolerance = _doubts(case, prices or {}), max(settings.max_gap, 1e-6)
    if gap > tolerance:
        notes.append(
            "Some savings are not proven within max_gap: see the column uncertainty. A longer "
            "time_limit_s or fewer lines may narrow it."
        )
    if len(sites) and (late := sites["saving"].isna().sum()):
        notes.append(f"{late} of {len(sites)} generator sites were not priced. Raise time_limit_s.")
    uncertainty = value = None
    if budget is not None:
        gap = relative_gap(choice.value, choice.bound, bill)
        uncertainty = float(max(choice.value - choice.bound, before - singles.lower[-1], 0.0))
        value = terms.events and float(terms.events * saving - choice.spent)
    in_order = table.index[table["saving"] > 0 if budget is None else table["chosen"]]
    costs = costs_in_order(model, [packages[k] for k in in_order], choice.plan.closed, whole)
    costs |= {choice.spent: choice.plan.objective} if choice.bought else {}
    reached = (before - pd.Series(costs, dtype=float).sort_index().cummin()).clip(lower=0)
    upgraded = wide if model.planner(choice.bought) is model.wide else case
    upgraded = replace(upgraded, problem=model.problem(choice.bought))
    ok = _verdict(upgraded, choice.plan, whole)
    if ok is False:
        notes.append("The switching plan that goes with the choice fails the AC check.")
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return Upgrades(
        ranking=table.reset_index(drop=True),
        budget=terms.budget,
        saving=saving,
        headline=upgrade_headline(case, plan, upgraded, choice.plan) if choice.bought else None,
        status="optimal" if gap <= tolerance else "feasible",
        gap=float(gap),
        uncertainty=uncertainty,
        net_present_value=value,
        by_budget=reached.rename_axis("cost").reset_index(name="saving"),
        actions=_actions(net, wide, choice.plan.closed),
        generator_sites=sites,
        ok=ok,
        warnings=notes + case.warnings,
        _net_name=net.name if isinstance(net.name, str) else "",
        _draw_net=partial(draw_net, case.conversion.net),
    )


def _candidates(net: "pandapowerNet", lines: Iterable[int] | None, options: Options) -> list[int]:
    exposure = line_risk(net, options)["exposure"]
    found = list(exposure.index[exposure > 0] if lines is None else dict.fromkeys(lines))
    if unknown := [line for line in found if line not in net.line.index]:
        raise InputError(f"lines names {name_some(unknown)}, which net.line lacks.")
    return found


def _solve(
    case: Case, problem: Problem, deadline: Deadline, starts: Sequence[Bools]
) -> tuple[PricedSetting, float]:
    """The plan, and a bound on all plans."""
    if case.options.ac == "repair":
        result, chosen = solve_and_check(replace(case, problem=problem), deadline)
        return chosen.setting, result.lower_bound
    result = case.search(deadline, problem, starts)
    return result.best, result.lower_bound


def _planner(case: Case, deadline: Deadline) -> Planner:
    in_ac = SettingJudge(case)

    def judge(closed: Bools) -> bool:
        """Only a search can tell what the user's own constraints allow."""
        if case.options.extra_constraints or deadline.passed:
            return False
        return in_ac(closed) is Verdict.PASSES and in_ac.steps_pass(closed, deadline)

    demands = case.options.ac == "repair" or case.options.extra_constraints
    views, solve = case.conversion.views, partial(_solve, case)
    return Planner(case.problem, views, solve, judge if demands else None)


def _verdict(case: Case, plan: PricedSetting, deadline: Deadline) -> bool | None:
    """That of the chosen switching as a plan, with its steps and its way back."""
    if case.options.ac == "off":
        return None
    result = SearchResult(plan, None, case.problem.least_cost, case.problem.bill)
    return wrap(case, result, check(case, plan), deadline, searched=False).ok


def _table(
    net: "pandapowerNet",
    upgrades: list[Upgrade],
    cost: Floats,
    singles: Singles,
    terms: UpgradeOptions,
) -> pd.DataFrame:
    """Sorted, and indexed like the upgrades. One that was not priced in time has no saving."""
    offered, doubt = pd.DataFrame(upgrades, columns=Upgrade._fields), singles.upper - singles.lower
    saving = (singles.upper[-1] - singles.upper)[:-1]
    table = offered[["line", "upgrade"]].copy()
    table.insert(1, "name", table["line"].map(names_of(net, "line")))
    table["cost"] = cost
    table["saving"] = np.where(np.isfinite(saving), saving, np.nan)
    table["saving_per_cost"] = table["saving"] / table["cost"]
    table["uncertainty"] = np.maximum(doubt[:-1], max(doubt[-1], 0.0))
    table["chosen"] = False
    table["net_present_value"] = (terms.events or np.nan) * table["saving"] - table["cost"]
    table["lines"], table["length_km"] = offered["lines"], offered["length_km"].astype(float)
    table["bus"] = pd.array([each.bus for each in upgrades], dtype="Int64")
    table = table.sort_values("saving_per_cost", ascending=False, kind="stable")
    if terms.by == "section":  # each kind of device once, where it saves the most
        return table.drop_duplicates(["lines", "upgrade"])
    return table.drop(columns="lines")


def _doubts(case: Case, prices: Mapping[str, float | None]) -> list[str]:
    branches, notes = case.problem.grid.branches, []
    if not (branches.ignition_fixed.any() or branches.ignition_per_mw.any()):
        notes.append(
            "Ignition has no price, so the savings count lost load and no fire damage. Call "
            "assign_fire_risk, or set damage_per_ignition."
        )
    if case.conversion.protection == "ideal" and (prices.get("fuse") or prices.get("recloser")):
        notes.append(
            "No fuse or recloser is offered: under protection='ideal' every line already has its "
            "own breaker. Mark net.switch['protective'], or use protection='devices'."
        )
    return notes


def _actions(net: "pandapowerNet", wide: Case, closed: Bools) -> pd.DataFrame:
    conversion, rows = wide.conversion, []
    for table, element in sorted(conversion.state(closed) ^ conversion.present):
        action = action_on((table, element), not is_open((table, element), conversion.present))
        if element in net[table].index:
            rows.append((table, element, names_of(net, table)[element], action))
        else:
            line = conversion.net.switch.at[element, "element"]
            rows.append(("new switch", line, names_of(net, "line")[line], action))
    return pd.DataFrame(rows, columns=["table", "element", "name", "action"])
