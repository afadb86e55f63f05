"""Faults, ignitions, customer-hours and money, before and after."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.analysis.shutoff_advice import advise
from pp_wildfire.analysis.threshold import by_threshold
from pp_wildfire.converter.read_back import (
    expected_ignitions,
    igniting_faults,
    line_faults,
    unserved_share,
)
from pp_wildfire.model.fire_danger import class_of
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.headline import Figures, Headline, Waiting, over_periods
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.planning.case import Case


def figures_of(case: Case, setting: PricedSetting) -> Figures:
    problem, options, costs = case.problem, case.options, setting.costs
    loads, off = problem.grid.loads, unserved_share(case.conversion, setting)
    off_h = problem.shutoff_h if options.shutoff == "sections" else options.duration_h
    faulted_h = options.duration_h * np.minimum(setting.path_probability, 1.0)[loads.node]
    no_flow = problem.with_fast_trip(setting.fast_trip).with_beta(0.0)
    without_flow = describe(no_flow, setting.closed)
    assert without_flow is not None
    shed_cost = options.duration_h * loads.shed_cost_per_mwh @ setting.dispatch.shed_mw
    faults = line_faults(case.conversion, setting)
    return Figures(
        faults=float(faults.sum()),
        weighted_faults=float(
            igniting_faults(case.conversion, setting) @ problem.line_risk.exposure
        ),
        ignitions=expected_ignitions(case.conversion, setting),
        customer_hours=float(loads.customers @ (off * off_h + (1 - off) * faulted_h)),
        outage_cost=costs.total - problem.bill - costs.ignition - costs.switching,
        fire_cost=costs.ignition,
        switching_cost=costs.switching,
        cost_without_flow=float(without_flow.objective + shed_cost - problem.bill),
    )


def plan_headline(case: Case, plan: PricedSetting, before: PricedSetting | None) -> Headline:
    after, advice = figures_of(case, plan), advise(case.problem, plan)
    if case.after_fault is not None:  # whoever has supply keeps it, critical or not
        advice = advice._replace(critical=advice.critical[:0])
    headline = Headline(
        hours=case.options.horizon_h,
        weather=_weather([case]),
        fire_is_priced=bool(case.problem.line_risk.damage.any()),
        before=after if before is plan else figures_of(case, before) if before else None,
        after=after,
        critical=[str(name) for name in case.conversion.load_names[advice.critical]]
        if len(advice.critical)
        else [],
        has_fault=case.after_fault is not None,
    )
    gust_m_s = case.options.reference_gust_m_s
    has_rule = len(case.problem.grid.fast_trips) and case.after_fault is None
    if has_rule and (usual := by_threshold(case, gust_m_s)):
        windy = case.problem.line_risk.gust_m_s is not None
        headline = replace(
            headline, usual=figures_of(*usual), usual_gust_m_s=gust_m_s if windy else None
        )
    if advice.shutoff is None or case.options.shutoff != "none":
        return headline
    loads = case.problem.grid.loads
    off = ~advice.shutoff.supplied[loads.node]
    return replace(
        headline,
        with_shutoff=figures_of(replace(case, problem=advice.problem), advice.shutoff),
        shutoff_mw=float(loads.p_mw @ off),
        shutoff_customers=float(loads.customers @ off),
    )


def at_other_damage(
    case: Case, damage: Floats, plan: PricedSetting, before: PricedSetting | None
) -> Headline:
    """The same settings, with this expected damage of one fault on each line."""

    def repriced(setting: PricedSetting) -> PricedSetting:
        ignition = float(igniting_faults(case.conversion, setting) @ damage)
        return replace(setting, costs=replace(setting.costs, ignition=ignition))

    own = case.with_risk(replace(case.conversion.grid.line_risk, damage=damage))
    return plan_headline(own, repriced(plan), repriced(before) if before else None)


def upgrade_headline(
    as_built: Case, before: PricedSetting, upgraded: Case, after: PricedSetting
) -> Headline:
    """Each net has its best switching."""
    conversion = replace(upgraded.conversion, grid=upgraded.problem.grid)
    return Headline(
        hours=as_built.options.horizon_h,
        weather=_weather([as_built]),
        fire_is_priced=bool(as_built.problem.line_risk.damage.any()),
        before=figures_of(as_built, before),
        after=figures_of(replace(upgraded, conversion=conversion), after),
        critical=[],
    )


def schedule_headline(
    cases: Sequence[Case],
    plans: Sequence[Headline],
    weights: Sequence[float],
    switching: tuple[float, float],
    waiting: tuple[Waiting, Waiting],
) -> Headline:
    """The first three are by period. The cases start from the present state.

    The cost of switching, and the waits for patrols, are without the schedule and with it.
    """
    held: dict[int, Figures | None] = {}
    for case in cases:
        if id(case) not in held:
            held[id(case)] = figures_of(case, case.before) if case.before else None
    before = [found for case in cases if (found := held[id(case)])]
    return Headline(
        hours=float(np.sum(weights)) * cases[0].options.horizon_h,
        weather=_weather(cases),
        fire_is_priced=any(each.fire_is_priced for each in plans),
        before=over_periods(before, weights, switching[0], waiting[0]) if before else None,
        after=over_periods([each.after for each in plans], weights, switching[1], waiting[1]),
        critical=list(dict.fromkeys(name for each in plans for name in each.critical)),
        waiting_customer_hours=waiting[1].customer_hours,
    )


def _weather(cases: Sequence[Case]) -> str:
    risks, reference = (
        [case.problem.line_risk for case in cases],
        cases[0].options.reference_gust_m_s,
    )
    gusts = [np.fmax.reduce(r.gust_m_s, initial=0.0) for r in risks if r.gust_m_s is not None]
    wind = [f"gusts of up to {max(gusts):.3g} m/s"] if gusts else []
    if len(gusts) < len(risks):
        wind.append(
            f"an assumed gust of {reference:g} m/s {'where' if gusts else 'as'} none was given"
        )
    wfpi = np.fmax.reduce([np.fmax.reduce(r.wfpi, initial=np.nan) for r in risks])
    if np.isnan(wfpi):
        return f"{', '.join(wind)}, taken as dry wind"
    return f"{', '.join(wind)}, and fire danger up to {class_of(wfpi)}"
