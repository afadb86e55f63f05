"""One document for the event: its verdict, its map through time, and each period's sheet."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from pp_wildfire.report import map as net_map
from pp_wildfire.report import style
from pp_wildfire.report.event import Timetable
from pp_wildfire.report.page import templates
from pp_wildfire.report.places import with_names
from pp_wildfire.report.timeline import as_data_url

if TYPE_CHECKING:
    from pp_wildfire.results.schedule import Schedule

_PHONE_INCHES = (4.2, 7.0)


def _states(schedule: "Schedule", timetable: Timetable) -> Iterator[net_map.Moment]:
    """Before the first step, in each period, and the way back's steps on the last period."""
    sheets, first = schedule.sheets, schedule.plans[0]
    lines, switches, loads = first.map_data.lines, first.map_data.switches, first.res_load
    dark = schedule.supply.query("step == 0")["bus"]
    customers, position = sheets["customers"], timetable.names.get_indexer
    columns = {
        "level": style.line_level(lines["energized_before"], lines["failure_probability_before"]),
        "closed": lines["closed_before"],
        "cover": lines.get("cover_before", []),
        "switch": switches["closed_before"],
        "supplied": ~first.res_bus.index.isin(dark),
        "off": loads["bus"].isin(dark),
    }
    yield net_map.Moment("Before the first step", columns, sheets["steps"].iloc[:0], ())
    shutoffs = sheets["shutoffs"]
    dead_from, dead_until = position(shutoffs["off_period"]), position(shutoffs["on_period"])
    for k, plan in enumerate(schedule.plans):
        moved = plan.actions["element"][plan.actions["table"] == "switch"]
        own = customers[customers["off_period"] == timetable.names[k]]
        columns = {
            "level": style.line_level(
                plan.res_line["energized"], plan.res_line["failure_probability"]
            ),
            "closed": plan.res_line["closed"],
            "cover": plan.res_line.get("cover", []),
            "island": net_map.in_island(plan.res_line),
            "switch": columns["switch"] ^ switches.index.isin(moved),
            "supplied": plan.res_bus["supplied"],
            "off": ~plan.res_load["supplied"],
            "shed": plan.res_load["shed_mw"].round(4),
            "waits": net_map.waiting(loads, own.rename(columns={"load": "element"})),
        }
        steps = sheets["steps"][sheets["steps"]["period"] == timetable.names[k]]
        dead = tuple(shutoffs["section"][(dead_from <= k) & (k < dead_until)])
        yield net_map.Moment(timetable.span(k), columns, steps, dead)
    if len(schedule.way_back):
        own = customers[position(customers["off_period"]) == timetable.back]
        waits = {"waits": net_map.waiting(loads, own.rename(columns={"load": "element"}))}
        label = "The way back: its steps, on the last period's state"
        yield net_map.Moment(label, columns | waits, sheets["restoring"], dead)


def _who_is_off(customers: pd.DataFrame, timetable: Timetable) -> dict[str, Any]:
    """Each load counts once, however often it goes off."""
    position, long = timetable.names.get_indexer, customers[customers["supply"] != "interrupted"]
    everyone, for_long = (each.drop_duplicates(["table", "load"]) for each in (customers, long))
    lasting = long if len(long) else customers
    backs = list(zip(position(lasting["on_period"]), lasting["wait_h"].fillna(0.0), strict=True))
    first_h = customers["late_h"] - customers["early_h"]
    offs = zip(position(customers["off_period"]), first_h, strict=True)

    def in_time(moment: tuple[int, float]) -> float:
        return float(timetable.hours[moment[0]] + moment[1])

    # The all-clear of a way back comes after all that has a time.
    backs = [each for each in backs if each[0] == timetable.back] or backs
    return {
        "customers": round(everyone["customers"].sum()),
        "briefly": round(everyone["customers"].sum() - for_long["customers"].sum()),
        "critical": everyone[everyone["critical"]],
        "first": min(offs, key=in_time, default=None),
        "last": max(backs, key=in_time, default=None),
        "is_for_good": (customers["supply"].eq("off") & customers["on_step"].eq("")).any(),
    }


def _has_risk(schedule: Any) -> bool:
    if leading := schedule.headline:
        return any(each and each.weighted_faults > 0 for each in (leading.before, leading.after))
    return schedule.baseline_ignitions != 0 or schedule.expected_ignitions > 0


def render(schedule: "Schedule", links: Mapping[str, str]) -> str:
    timetable, first = Timetable(schedule), schedule.plans[0]
    outcome, map_data, sheets = first._outcome, first.map_data, schedule.sheets
    charts = (schedule.plot(), schedule.plot(Figure(_PHONE_INCHES, layout="constrained")))
    return (
        templates()
        .get_template("schedule.html")
        .render(
            schedule=schedule,
            verdict=schedule._verdict,
            plan=outcome,
            horizon_h=outcome.options["horizon_h"],
            map_data=map_data,
            settings=map_data.risk_settings,
            sheets=sheets,
            restoration=schedule.restoration,
            timetable=timetable,
            position={name: k for k, name in enumerate(timetable.names)},
            off=_who_is_off(sheets["customers"], timetable),
            named=partial(with_names, map_data),
            map=net_map.draw(outcome, map_data, first.sheets, _states(schedule, timetable), sheets),
            charts=list(map(as_data_url, charts)),
            has_risk=_has_risk(schedule),
            links=links,
        )
    )
