"""`calibrate`: the model's rates, from a utility's own faults and weather."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.read_back import line_table
from pp_wildfire.converter.state import own_tables
from pp_wildfire.errors import InputError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.options import Options
from pp_wildfire.model.wind_options import WindOptions
from pp_wildfire.planning.case import prepare
from pp_wildfire.planning.forecast import read_zone
from pp_wildfire.quiet import keeping_filters, silenced
from pp_wildfire.results.calibration import Calibration
from pp_wildfire.risk.fit import checks, findings
from pp_wildfire.risk.fit.estimate import Fit
from pp_wildfire.risk.fit.lines import FitLines, beta_weights, column_of, feeders, lengths_km
from pp_wildfire.risk.fit.lists import to_hours, to_time
from pp_wildfire.risk.fit.observed import observe
from pp_wildfire.risk.fit.rates import identity
from pp_wildfire.risk.fit.records import read_faults, read_shutoffs
from pp_wildfire.risk.wind.history import read_history
from pp_wildfire.risk.wind.times import is_date, parse_times, span

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def _present_flows(net: "pandapowerNet", notes: list[str]) -> pd.DataFrame:
    """As a plan computes them. A net that cannot be planned can still have its rates fitted."""
    bare = own_tables(net, "line")
    bare.line = bare.line.drop(columns=["gamma", "beta_per_mw", "gust_m_s"], errors="ignore")
    why = "the present state has a loop."
    try:
        with silenced():
            case = prepare(bare, Options(ac="off", limits="strict"), Deadline(None))
        if case.before:
            return line_table(case.conversion, case.before)
    except InputError as error:
        why = str(error)
    notes.append(f"The flows are not known, and every line in service counts as live: {why}")
    return pd.DataFrame({"energized": net.line["in_service"], "p_from_mw": 0.0})


def _read_lines(net: "pandapowerNet", notes: list[str]) -> FitLines:
    check_net(net)
    if not (len(net.line) and (column_of(net, "length_km") >= 0).all()) or (
        net.line["length_km"].isna().any()
    ):
        raise InputError("The net needs lines, each with a length_km of at least 0.")
    flows, weight = _present_flows(net, notes), beta_weights(net)
    return FitLines(
        km=lengths_km(net),
        overhead=~is_cable(net.line),
        live=flows["energized"].to_numpy(bool),
        flow_mw=flows["p_from_mw"].abs().fillna(0.0).to_numpy(),
        weight=1.0 * ~is_cable(net.line) if weight is None else weight,
        beta_per_mw=column_of(net, "beta_per_mw"),
        feeder=feeders(net),
    )


def _hours(value: Any, name: str, time_zone: Any) -> float | None:
    """An end that is only a date includes that day."""
    if value is None:
        return None
    (time,), (has_zone,) = parse_times([str(value)], name)
    if name == "end" and is_date(value):
        time += pd.Timedelta(days=1)
    zone = "UTC" if has_zone or time_zone is None else time_zone
    return float(to_hours(time.tz_localize(zone, True, "shift_forward")))


@keeping_filters()
def calibrate(
    net: "pandapowerNet",
    faults: Any,
    *,
    weather: Any = None,
    start: Any = None,
    end: Any = None,
    columns: Mapping[str, Any] | None = None,
    shutoffs: Any = None,
    time_zone: str | None = None,
    variable: str | tuple[str, str] | None = None,
    unit: str | None = None,
    first_time: Any = None,
    gust_factor: float = WindOptions.gust_factor,
    net_crs: Any = None,
) -> Calibration:
    """Fit the calm rate, the wind curve, beta and the share that ignites to a list of faults.

    The arguments from `variable` on are those of `assign_wind`.

    Args:
        net: The net in its usual state and at its mean load. It is not changed. If plans will use
            a map, assign it first, since beta is per unit of fire weight.
        faults: A DataFrame, or a CSV or Excel file, with `time` or `date`. Optional are `line`,
            `name`, `circuit`, or `lon` and `lat`; `ignited`; and `count`, where a row is a total.
        weather: What `assign_wind` reads, hourly or daily. A table with no place holds for all
            lines.
        start: When the records begin. By default, when the weather does.
        end: When they end. A date includes its day.
        columns: The titles of columns that have other names, as in {"time": "FNL"}. None passes
            over a column, and {"ignited": True} says that every row is an ignition.
        shutoffs: A table of the hours in which lines were dead: `start`, `end`, and optionally
            `line`, `name` or `circuit`.
        time_zone: That of `start`, `end`, and the faults and shutoffs that state none; else UTC.
    """
    given = {"variable": variable, "unit": unit, "first_time": first_time}
    wind, notes = WindOptions(**given, gust_factor=gust_factor), list[str]()
    if weather is None and wind != WindOptions():
        raise InputError("variable, unit, first_time and gust_factor describe weather. Give that.")
    zone = None if time_zone is None else read_zone(time_zone)
    asked = [_hours(start, "start", zone), _hours(end, "end", zone)]
    lines = _read_lines(net, notes)
    records = read_faults(net, faults, columns, zone, net_crs, notes)
    cuts = None if shutoffs is None else read_shutoffs(net, shutoffs, zone, notes)
    history = None if weather is None else read_history(net, weather, wind, net_crs, notes)
    observed = observe(lines, records, history, cuts, asked, notes)

    days = observed.days()
    fit = Fit(observed, days).refined()
    estimates, test, steps = fit.estimates(), checks.backtest(fit, days), observed.exposure.steps
    notes += findings.about_rows(observed.faults)
    notes += findings.about_repeats(observed.faults)
    notes += findings.about_rows(cuts) if cuts else ()
    notes += findings.about_fit(fit, estimates, test, history is not None)
    titles = observed.faults.table.titles
    about = {
        "net": str(net.name or ""),
        "records": records.table.where,
        "columns": ", ".join(f"{key}: {title}" for key, title in titles.items()),
        "weather": history.source if history else "",
        "step_h": float(np.median(steps.hours)),
        "span": span(to_time(np.array([steps.since[0], steps.until[-1]]))),
        "faults": float(fit.rows["count"].sum()),
        "ignitions": float(fit.rows["ignitions"].sum()),
        "km": float(observed.lines.live_km.sum()),
        "cable_km": float(observed.lines.live_km @ ~lines.overhead),
        "shutoffs": len(cuts.used) if cuts else 0,
        "flow_share": fit.flow.share,
        "has_map": "fire_weight" in net.line,
        "has_places": fit.spread.units is not None,
    }
    return Calibration(
        estimates=estimates,
        curve=fit.curve_table(),
        by_gust=checks.by_gust(fit),
        by_year=checks.by_year(fit),
        backtest=test,
        sections=checks.by_section(net, fit, estimates["estimate"]["ignition_probability"]),
        left_out=findings.left_out(observed.faults),
        warnings=list(dict.fromkeys(notes)),
        about=about,
        rates=fit.rates(identity(net)),
    )
