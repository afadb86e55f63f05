"""Putting a result into the net's terms, with every warning that it deserves."""

from dataclasses import asdict, fields
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.loss import LOSS_SHARE, worst_loss_mwh
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.analysis.fast_trip import fast_trip_warnings
from pp_wildfire.analysis.headline import plan_headline
from pp_wildfire.analysis.islands import island_table, island_warnings, mark_islands
from pp_wildfire.analysis.reasons import NO_TIES, has_choice
from pp_wildfire.converter.read_back import (
    actions_of,
    bus_table,
    expected_ignitions,
    line_table,
    load_table,
)
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.options import Decomposition, Options
from pp_wildfire.model.radial import walk
from pp_wildfire.model.record import Outcome, key_table
from pp_wildfire.model.result import Iteration, PricedSetting, SearchResult, relative_gap
from pp_wildfire.operations.settings import changes_between, setting_table
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import Checked, check


def _plain(options: Options) -> dict[str, object]:
    values = {option.name: getattr(options, option.name) for option in fields(options)}
    for name in ("forbidden", "check_cases", "wind_curve"):
        values[name] = [list(entry) for entry in values[name]]
    for name in ("locked", "must_deenergize", "can_fast_trip", "grid_forming"):
        values[name] = list(values[name])
    values["daylight"] = options.daylight and list(options.daylight)
    if isinstance(options.fire_danger, Layer):
        source = options.fire_danger.layer
        values["fire_danger"] = Path(source).name if isinstance(source, str | Path) else "a map"
    values["extra_constraints"] = options.extra_constraints and "a function"
    return values | {
        "method": (
            repr(options.method) if isinstance(options.method, Decomposition) else options.method
        )
    }


def make_outcome(case: Case, result: SearchResult, checked: Checked, deadline: Deadline) -> Outcome:
    conversion, options, plan = case.conversion, case.options, checked.setting
    net, dispatch = conversion.net, plan.dispatch
    gap = relative_gap(plan.objective, result.lower_bound, result.bill)
    sheds = any(part.max(initial=0.0) > 1e-9 for part in vars(dispatch).values())
    iterations = pd.DataFrame(
        [asdict(each) for each in result.iterations],
        columns=[each.name for each in fields(Iteration)],
    )
    # With no time at all, these two figures would be needlessly high.
    loss_s = max(deadline.remaining_s / 3, LOSS_SHARE / 3 * (options.time_limit_s or 0.0))
    loss_mwh = worst_loss_mwh(case.problem, plan, loss_s)
    now = case.problem.grid.fast_trips.present
    settings = setting_table(conversion, changes_between(conversion, now, plan.fast_trip))
    unchanged = not sheds and (plan.closed == case.problem.grid.branches.closed).all()
    unchanged &= settings.empty
    before, baseline_mwh = (plan, loss_mwh) if unchanged else (case.before, None)
    if before and not unchanged:
        baseline_mwh = worst_loss_mwh(case.problem, before, loss_s)
    res_line, res_load = line_table(conversion, plan), load_table(conversion, plan, before)
    islands, res_bus = island_table(case, plan.closed), bus_table(conversion, plan)
    mark_islands(case, plan.closed, res_bus, res_line)
    return Outcome(
        net_name=net.name if isinstance(net.name, str) else "",
        fingerprint=conversion.fingerprint(),
        opened_before=pd.DataFrame(sorted(conversion.present), columns=["table", "element"]),
        options=_plain(options) | {"protection": conversion.protection},
        status="optimal" if gap <= options.max_gap else "feasible",
        lower_bound=min(result.lower_bound, plan.objective),
        gap=gap,
        baseline_objective=result.present.objective if result.present else None,
        costs=plan.costs,
        expected_loss_mwh=loss_mwh,
        baseline_loss_mwh=baseline_mwh,
        expected_ignitions=expected_ignitions(conversion, plan),
        shut_off_mw=float(res_load["shed_mw"].sum()),
        customers_shut_off=float(
            res_load["customers"][~res_load["supplied"] | (res_load["shed_mw"] > 1e-9)].sum()
        ),
        repair_cost=result.repair_cost,
        actions=actions_of(conversion, plan.closed),
        settings=settings,
        fast_trip_before=key_table(conversion.in_fast_trip(now)),
        islands=islands,
        faulted=sorted(case.faulted),
        faulted_before=sorted(case.faulted_before),
        res_line=res_line,
        res_bus=res_bus,
        res_load=res_load,
        ac=checked.ac,
        ac_with_shedding=(
            check(case, plan, with_shedding=True).ac if sheds and options.ac != "off" else None
        ),
        iterations=iterations.assign(worst_outage=iterations["worst_outage"].map(list)),
        dss_commands=conversion.engine.dss_commands(
            conversion.present, conversion.state(plan.closed)
        ),
        headline=plan_headline(case, plan, result.present or before),
        made_at=datetime.now(UTC).isoformat(timespec="seconds"),
        warnings=[
            *case.warnings,
            *_search_warnings(case, result, checked, sheds),
            *island_warnings(case, islands),
            *_risk_warnings(case, plan, before),
            *fast_trip_warnings(case, plan),
        ],
    )


def _search_warnings(case: Case, result: SearchResult, checked: Checked, sheds: bool) -> list[str]:
    plan, branches, found = checked.setting, case.problem.grid.branches, []
    if isinstance(loop := walk(case.problem, branches.closed), int):
        found.append(
            "The present state has a closed loop, or joins two sources, through"
            f" {branches.label[loop]}. The model needs a radial net, so the plan opens every such"
            " loop."
        )
    if not has_choice(case.problem):
        found.append(NO_TIES)
    if result.stop_reason:
        found.append(f"The plan is not proven optimal. {result.stop_reason}")
    if checked.ac.ok is False:
        found.append("This plan FAILS the AC check. Do not carry it out as it stands.")
    if sheds:
        found.append(
            f"The plan counts on shedding {plan.dispatch.shed_mw.sum():.3g} MW and"
            f" {plan.dispatch.shed_mvar.sum():.3g} Mvar, and on absorbing"
            f" {plan.dispatch.surplus_mw.sum():.3g} MW, at supplied buses. Applying it moves only"
            " the switches."
        )
    return found


def _carries_more(case: Case, plan: PricedSetting, before: PricedSetting) -> Bools:
    """By branch. Away from the normal state, a return to its flow is no rise."""
    usual_mw = np.abs(before.p_mw)
    if case.normal != case.conversion.present and case.after_fault is None:
        normal = describe(case.problem, case.conversion.setting(case.normal))
        if normal:
            usual_mw = np.maximum(usual_mw, np.abs(normal.p_mw))
    return np.abs(plan.p_mw) > usual_mw + 1e-6


def _risk_warnings(case: Case, plan: PricedSetting, before: PricedSetting | None) -> list[str]:
    grid, found = case.problem.grid, []
    exposed = grid.line_matrix.branch[grid.line_risk.exposure > 0]
    burns = (grid.branches.beta_per_mw > 0) & np.isin(np.arange(len(grid.branches)), exposed)
    before = None if before is plan else before
    if before and len(rises := np.flatnonzero(burns & _carries_more(case, plan, before))):
        order = sorted(
            rises, key=lambda b: before.failure_probability[b] - plan.failure_probability[b]
        )
        changes = (
            f"{grid.branches.label[b]} ({abs(before.p_mw[b]):.3g} to {abs(plan.p_mw[b]):.3g} MW)"
            for b in order
        )
        found.append(f"In the fire area the flow rises on {name_some(changes, 8)}.")
    if len(saturated := np.flatnonzero((plan.path_probability > 1) & (case.problem.demand_mw > 0))):
        found.append(
            "The failure probabilities add up to more than 1 on the way to"
            f" {name_some((grid.nodes.label[n] for n in saturated), 6)}. The model counts that load"
            " as lost already, and sees no harm in loading those paths further."
        )
    return found
