"""The periods as cases on one grid. The net is converted once, and a period varies plain data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_wildfire.converter.convert import Conversion, convert
from pp_wildfire.converter.injections import is_priced
from pp_wildfire.converter.scaling import PowerTable, Scaling, scales_in_proportion
from pp_wildfire.converter.state import Opened
from pp_wildfire.converter.switching import lines_apart
from pp_wildfire.errors import InputError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.options import Options
from pp_wildfire.planning.case import Case, cases_of, net_warnings
from pp_wildfire.planning.local_power import local_power
from pp_wildfire.planning.period import Period
from pp_wildfire.planning.period_risk import NetRisk, PeriodRisk
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import EngineOnDemand, engine_for

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass
class ScheduleStage:
    """Periods that get one setting: a period, or equal ones in a row.

    All stages of a schedule have the same nodes, loads and branches.
    """

    periods: list[Period]
    cases: list[Case]  # by period, from the present state; they differ only in what they report
    weight: float  # of the case's cost in the schedule's
    kind: int  # the same for stages of the same problem
    load: int  # the same for stages of the same power, which share their power flows
    has_profiles: bool  # its power is a mean, and is checked at its extremes too

    @property
    def case(self) -> Case:
        return self.cases[0]


def make_stages(
    net: "pandapowerNet",
    periods: list[Period],
    options: Options,
    normal: Opened,
    deadline: Deadline,
    *,
    profiles: bool = True,
    mapped: Sequence["pandapowerNet"] | None = None,
    joint: bool = True,
    normal_fast_trip: Opened | None = None,
) -> list[ScheduleStage]:
    """The net is private. `mapped` has, by period, a copy of it with another map or wind.

    Periods that are not `joint` keep the defaults of a single plan.
    """
    weights = np.array([period.hours for period in periods]) / options.horizon_h
    risks = _risks(periods, mapped or [net] * len(periods), options)
    fire_cost = np.array([each.lines.gamma * each.lines.damage for each in risks])
    if joint:
        options = _with_shutoff(options, any(each.lines.damage.any() for each in risks))
    apart = lines_apart(net, options, normal, np.maximum(fire_cost.max(0), weights @ fire_cost))

    scalings = _scalings(net, periods, profiles)
    has_profiles = profiles and bool(len(net.get("profiles", ())))
    numbers: dict[object, int] = {}
    loads = [numbers.setdefault(each.key, len(numbers)) for each in scalings]
    distinct = [(periods[k], scalings[k]) for k in np.unique(loads, return_index=True)[1]]
    conversions = _conversions(net, distinct, options, normal, risks[0].lines, apart)
    checker = AcChecker(net, conversions[0].engine, options)
    warnings = net_warnings(conversions[0], options)
    of_load = cases_of(conversions, checker, options, normal, warnings, deadline)
    of_load = [replace(case, normal_fast_trip=normal_fast_trip) for case in of_load]

    kinds: dict[object, int] = {}
    cases: dict[tuple[int, int], Case] = {}
    stages: list[ScheduleStage] = []
    for period, weight, load, risk in zip(periods, weights, loads, risks, strict=True):
        kind = kinds.setdefault((load, risk.key), len(kinds))
        if (load, id(risk)) not in cases:
            cases[load, id(risk)] = _at_risk(of_load[load], risk)
        case = cases[load, id(risk)]
        # Between equal periods no switching pays, unless it is more than crews can do at once,
        # or a battery runs empty.
        lasts = np.isinf(case.problem.grid.islands.stored_mwh).all()
        if stages and stages[-1].kind == kind and options.max_actions is None and lasts:
            stages[-1].periods.append(period)
            stages[-1].cases.append(case)
            stages[-1].weight += weight
        else:
            stages.append(ScheduleStage([period], [case], weight, kind, load, has_profiles))
    return stages


def _with_shutoff(options: Options, fire_is_priced: bool) -> Options:
    """A schedule's own defaults: it weighs shutoffs against fire, each for its period's hours."""
    if fire_is_priced and "shutoff" not in options.stated:
        options = replace(options, shutoff="sections")
    if (
        options.shutoff != "partial"
        and options.shutoff_h is None
        and "duration_h" not in options.stated
    ):
        return replace(options, shutoff_h=options.horizon_h)
    return options


@contextmanager
def _naming(period: Period) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In period {period.name!r}: {error}") from error


def _risks(periods: list[Period], nets: Sequence[Any], options: Options) -> list[PeriodRisk]:
    read: dict[int, NetRisk] = {}
    found = []
    for period, net in zip(periods, nets, strict=True):
        with _naming(period):
            if id(net) not in read:
                read[id(net)] = NetRisk(net, options)
            found.append(read[id(net)].during(period))
    return found


def _scalings(net: "pandapowerNet", periods: list[Period], profiles: bool) -> list[Scaling]:
    series = local_power(net, periods) if profiles else []
    return [
        Scaling.of(
            net,
            period.load_scale,
            period.generation_scale,
            [(table, column, factors[k]) for table, column, factors in series],
        )
        for k, period in enumerate(periods)
    ]


def _conversions(
    net: "pandapowerNet",
    scalings: list[tuple[Period, Scaling]],
    options: Options,
    normal: Opened,
    risk: LineRisk,
    apart: frozenset[int],
) -> list[Conversion]:
    """One for each scaling. What draws power under any of them is a load in all."""

    def converted(period: Period, scaling: Scaling) -> Conversion:
        own = scaling.applied_to(net)
        with _naming(period):
            return convert(own, engine_for(own), options, normal, risk=risk, apart=apart)

    first = converted(*scalings[0])
    if len(scalings) == 1:
        return [first]
    if first.upstream.any() or not scales_in_proportion(net, (each for _, each in scalings)):
        # Taps, reactive power or the upstream voltages come from each load's own power flow.
        found = [first, *(converted(*each) for each in scalings[1:])]
        priced = np.any([each.injections["priced"] for each in found], axis=0)
        return [each.with_loads(priced) for each in found]
    table = PowerTable(net, options, first.injections.index)
    p_mw, q_mvar = np.stack([table.under(each) for _, each in scalings], axis=1)
    first = first.with_loads(is_priced(first.injections["table"], p_mw, q_mvar).max(axis=0))
    return [
        first.with_power(p, q, EngineOnDemand(first.engine, partial(scaling.applied_to, net)))
        for p, q, (_, scaling) in zip(p_mw, q_mvar, scalings, strict=True)
    ]


def _at_risk(case: Case, risk: PeriodRisk) -> Case:
    case = case.with_risk(risk.lines)
    return replace(
        case,
        conversion=replace(case.conversion, net=risk.net),
        warnings=[*case.warnings, *risk.warnings],
        risk_settings=risk.settings,
    )
