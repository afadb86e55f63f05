"""A schedule's lists: its steps, who is off when, and the record of each section that is dead."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import name_some
from pp_wildfire.model.fire_danger import class_of
from pp_wildfire.model.record import WAY_BACK, MapData, typed_table
from pp_wildfire.operations.outages import outages
from pp_wildfire.report.crews import ALL_CLEAR, after, as_planned, crew_list, minutes, who_goes
from pp_wildfire.report.islands import island_lists
from pp_wildfire.report.places import called, locate, with_names
from pp_wildfire.report.sheets import patrol_list, step_sheet

if TYPE_CHECKING:
    from pp_wildfire.results.schedule import Schedule

_RECORD = {
    **{"lines": int, "length_km": float, "customers": float, "customer_hours": float},
    **{"gust_m_s": float, "fire_weight": float, "fire_class": object, "ignitions_if_live": float},
    **{"fire_danger": object, "why_not_rerouted": object},
    **{"why_not_fast_trip": object, "why_not_island": object},
}


class Timetable:
    """Each period's start, by position. The way back comes after the last period."""

    def __init__(self, schedule: "Schedule") -> None:
        periods, steps = schedule.periods, schedule.steps
        self.names = pd.Index([*periods["period"], WAY_BACK])
        self.hours = np.append(0.0, periods["hours"].cumsum())
        self.back = len(periods)
        end = periods["start"].iloc[-1:] + pd.Timedelta(hours=periods["hours"].iloc[-1]).round("s")
        self.edges = pd.DatetimeIndex(pd.concat([periods["start"], end]))
        # A way back that energizes dead lines waits for the all-clear.
        waits = schedule.way_back["time"].isna().any() or schedule.way_back.empty
        self.due = self.edges.where((np.arange(self.back + 1) < self.back) | (not waits))
        own = pd.Index(periods["period"]).get_indexer(steps["period"])
        self.switching = sorted({*own.tolist()})  # the periods in which it is planned to
        self.work = schedule.restoration or as_planned(schedule._sequence, own.tolist(), self.back)
        self.steps = self.work.steps.set_index("step")

    def times(self, at: Any, hours: Any) -> pd.DatetimeIndex:
        """So long after the steps at these positions are due, to the minute."""
        later = [
            None if pd.isna(each) else minutes(each) for each in np.broadcast_to(hours, len(at))
        ]
        return self.due[np.asarray(at, dtype=int)] + pd.to_timedelta(later, "min")

    def spells(self, first: Any, end: Any, late_h: Any = 0.0, wait_h: Any = 0.0) -> pd.DataFrame:
        """For stretches from one position to another: their times, periods and length.

        They begin `late_h` after the first is due, and end `wait_h` after the other.
        """
        first, end = np.asarray(first, dtype=int), np.asarray(end, dtype=int)
        columns = {"off": self.times(first, late_h), "on": self.times(end, wait_h)}
        columns |= {"off_period": self.names[first], "on_period": self.names[end]}
        hours = self.hours[end] - self.hours[first] + np.nan_to_num(wait_h) - np.asarray(late_h)
        return pd.DataFrame(columns | {"hours": hours})

    def moment(self, k: int, hours: float = 0.0) -> str:
        """In words: so long after the steps at this position are due."""
        later = 0 if pd.isna(hours) else minutes(hours)
        if k == self.back and pd.isna(self.due[k]):
            return after(hours, ALL_CLEAR) if later else f"after {ALL_CLEAR}"
        if pd.isna(self.due[k]):
            return f"hour {round(self.hours[k] + later / 60, 2):g}"
        return f"{self.due[k] + pd.Timedelta(minutes=later):%Y-%m-%d %H:%M %Z}"

    def span(self, k: int) -> str:
        """A period with its start and end."""
        start, end, name = self.edges[k], self.edges[k + 1], self.names[k]
        if pd.isna(start):
            return f"{name}: hours {self.hours[k]:g} to {self.hours[k + 1]:g}"
        words = f"{self.moment(k)} to {end:%Y-%m-%d %H:%M %Z}"
        return words if name in words else f"{name}: {words}"


def _reductions(schedule: "Schedule") -> pd.DataFrame:
    """Each run of periods in which a supplied load must draw less."""
    reduced = np.array(
        [p.res_load["supplied"] & (p.res_load["shed_mw"] > 1e-9) for p in schedule.plans], dtype=int
    )
    edges = np.diff(reduced.T, prepend=0, append=0)
    (row, first), end = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    loads = schedule.plans[0].res_load.iloc[row]
    loads = loads.assign(first=first, end=end, late_h=0.0, wait_h=0.0)
    return loads.assign(early_h=0.0, off_step="", on_step="", supply="reduced")


def customer_list(schedule: "Schedule", timetable: Timetable) -> pd.DataFrame:
    """A row for each load and outage: critical ones first, and then by time and size."""
    first_plan, steps = schedule.plans[0], timetable.steps
    cut = outages(first_plan.res_load, timetable.work.supply)
    off, on = (steps.reindex(cut[name]) for name in ("off_step", "on_step"))
    cut = cut.assign(
        first=off["period"].fillna(0).to_numpy(int),
        end=on["period"].fillna(timetable.back).to_numpy(int),
        late_h=off["hours"].fillna(0.0).to_numpy(),
        early_h=off["early_h"].fillna(0.0).to_numpy(),
        wait_h=on["hours"].to_numpy(),
    )
    brief = (cut["first"] == cut["end"]) & (cut["off_step"] != "") & (cut["on_step"] != "")
    parts = (cut.assign(supply=np.where(brief, "interrupted", "off")), _reductions(schedule))
    rows = pd.concat([each for each in parts if len(each)] or parts[:1])
    rows = rows.sort_values(["critical", "first", "customers"], ascending=[False, True, False])
    rows = rows.reset_index(drop=True).rename(columns={"element": "load"})
    places = locate(first_plan.map_data, pd.DataFrame({"table": "bus", "element": rows["bus"]}))
    soonest_h = rows["late_h"] - rows["early_h"]
    columns = (
        rows[["load", "name", "customers", "critical"]],
        timetable.spells(rows["first"], rows["end"], rows["late_h"], rows["wait_h"]),
        pd.DataFrame({"earliest_off": timetable.times(rows["first"], soonest_h)}),
        rows[["late_h", "early_h", "wait_h"]],
        rows[["supply", "off_step", "on_step", "table", "customers_assumed", "bus"]],
        places.drop(columns="name"),
    )
    return pd.concat(columns, axis=1)


@dataclass
class DeadSection:
    """The same equipment, dead from one period's start until another's."""

    first: int
    end: int
    lines: pd.DataFrame
    points: pd.DataFrame
    customers: float


def dead_sections(schedule: "Schedule", timetable: Timetable) -> list[DeadSection]:
    """In the order in which they go dead."""
    changes = sorted({0, *timetable.switching})
    found, still_dead, opened_in = [], dict[object, DeadSection](), dict[object, str]()
    for k, end in zip(changes, [*changes[1:], timetable.back], strict=True):
        sheets, before, still_dead = schedule.plans[k].sheets, still_dead, {}
        for step in sheets["steps"].query("action == 'open'").itertuples():
            opened_in[step.table, step.element] = f"opened in step {step.step}"
        lists = sheets["dead_lines"], sheets["isolation_points"], sheets["customers"]
        for number in sorted({*lists[0]["section"], *lists[2]["section"].dropna()}):
            lines, points, loads = (rows[rows["section"].isin([number])] for rows in lists)
            key = tuple(lines["line"]), tuple(zip(points["table"], points["element"], strict=True))
            if key not in before:
                points = points.assign(state=list(map(opened_in.get, key[1], points["state"])))
                found.append(DeadSection(k, end, lines, points, loads["customers"].sum()))
            section = still_dead[key] = before.get(key) or found[-1]
            # What is live beyond a point at any time counts as live.
            beyond = section.points["beyond"].mask(points["beyond"].to_numpy() == "live", "live")
            section.end, section.points = end, section.points.assign(beyond=beyond)
    return found


def _why_not_rerouted(section: DeadSection, normally_open: set[Any], at_risk: bool) -> str:
    if section.lines["must_deenergize"].any():
        return "must_deenergize asks for it."
    if not section.customers:
        return "No customer is off in it."
    if at_risk:
        return "Its own lines are in the fire area, and rerouting would leave them live."
    ties = [row for row in section.points.itertuples() if (row.table, row.element) in normally_open]
    live = [row for row in ties if row.beyond == "live"]
    names = name_some((called(row.table, row.element, row.name) for row in live or ties), 4)
    cause = "It has no fire risk itself, but has lost its supply."
    if not live:
        return f"{cause} {f'It is dead beyond {names} too' if ties else 'No tie ends at it'}."
    return f"{cause} The search found no way through {names} that keeps the limits and pays."


def _other_levers(risk: pd.DataFrame, options: dict[str, Any], is_chosen: bool) -> dict[str, str]:
    """Why fast trip and an island did not do. `is_chosen`: its fire risk has it shut off."""
    fast_trip = island = ""
    if is_chosen and len(risk):
        fast_trip = "No device above it can be set to fast trip."
    if is_chosen and risk["can_fast_trip"].any():
        left = 100 * options["fast_trip_ignition_factor"]
        fast_trip = f"Fast trip would leave {left:.0f} % of its ignitions, and add outages."
    if len(risk):
        island = "It has no grid-forming unit for an island."
    if risk["has_unit"].any():
        island = "The search found no island from its unit that keeps the limits and pays."
    return {"why_not_fast_trip": fast_trip, "why_not_island": island}


def _record(
    schedule: "Schedule", section: DeadSection, hours: float, patrols: pd.DataFrame
) -> dict[str, Any]:
    plan, own = schedule.plans[section.first], section.lines["line"]
    map_data, lines, risk = plan.map_data, plan.map_data.lines.loc[own], schedule.if_live
    risk = risk[risk["line"].isin(own) & risk["period"].between(section.first, section.end - 1)]
    classes = map_data.exposure[map_data.exposure["line"].isin(own)].sort_values("weight")
    normally_open = set(schedule.opened_normally.itertuples(False, None))
    at_risk = bool((lines[["beta_per_mw", "fire_weight"]] > 0).any(axis=None))
    at_risk |= bool(risk["expected_ignitions"].sum() > 0 and lines["fire_weight"].isna().all())
    is_asked = section.lines["must_deenergize"].any()
    return {
        "lines": len(lines),
        "length_km": lines["length_km"].sum(),
        "customers": section.customers,
        "customer_hours": section.customers * hours
        + (patrols["customers"] * patrols["energized"]).sum(),
        "gust_m_s": risk["gust_m_s"].max(),
        "fire_danger": class_of(wfpi) if pd.notna(wfpi := risk["wfpi"].max()) else "",
        "fire_weight": lines["fire_weight"].max(),
        "fire_class": str(classes["fire_class"].iloc[-1]) if len(classes) else "",
        "ignitions_if_live": risk["expected_ignitions"].sum(min_count=min(len(lines), 1)),
        "why_not_rerouted": _why_not_rerouted(section, normally_open, at_risk),
    } | _other_levers(
        risk if section.customers and not is_asked else risk.iloc[:0],
        plan._outcome.options,
        at_risk,
    )


def _patrols_of(section: DeadSection, timetable: Timetable) -> pd.DataFrame:
    """Those that end it."""
    patrols, own = timetable.work.sections, set(section.lines["line"])
    patrols = patrols[patrols["period"] == section.end]
    return patrols[np.array([not own.isdisjoint(each) for each in patrols["lines"]], dtype=bool)]


def _shutoff_lists(schedule: "Schedule", timetable: Timetable) -> dict[str, pd.DataFrame]:
    sections = dead_sections(schedule, timetable)
    patrols = [_patrols_of(each, timetable) for each in sections]
    first, end = [each.first for each in sections], [each.end for each in sections]
    wait_h = np.nan_to_num([each["energized"].max() for each in patrols])
    spells = timetable.spells(first, end, 0.0, wait_h).assign(wait_h=wait_h)
    spells.insert(0, "section", spells.index + 1)
    planned_h = spells["hours"] - wait_h
    rows = [_record(schedule, *each) for each in zip(sections, planned_h, patrols, strict=True)]
    lists = {"shutoffs": spells.join(typed_table(rows, _RECORD))}
    energized = timetable.work.patrols.join(timetable.steps["period"], on="step")
    for section in sections:
        later = energized[energized["period"] >= section.end].drop_duplicates("line")
        steps = section.lines["line"].map(later.set_index("line")["step"])
        section.lines = section.lines.assign(
            restored_in=steps.astype(object).where(steps.notna(), "")
        )
    for name, part in (("dead_lines", "lines"), ("isolation_points", "points")):
        tables = [getattr(each, part).assign(section=k) for k, each in enumerate(sections, 1)]
        table = pd.concat(
            [each for each in tables if len(each)] or [schedule.plans[0].sheets[name]]
        )
        lists[name] = spells[["section", "off", "on"]].merge(table.drop(columns="verdict"))
    return lists


def _steps(timetable: Timetable, map_data: MapData, back: bool) -> pd.DataFrame:
    steps = timetable.work.steps
    steps = steps[(steps["period"] == timetable.back) == back]
    at, moment = steps["period"], timetable.moment
    leaves = [moment(k, hours) for k, hours in zip(at, steps["leave_h"], strict=True)]
    steps = steps.assign(
        period=timetable.names[at],
        leave=timetable.times(at, steps["leave_h"]),
        due=[moment(k, hours) for k, hours in zip(at, steps["hours"], strict=True)],
        by=who_goes(steps, leaves),
    )
    steps.insert(2, "time", timetable.times(at, steps["hours"]))
    return step_sheet(timetable.work, map_data, steps).assign(done_at="", operator="", check="")


def make_event_sheets(schedule: "Schedule") -> dict[str, pd.DataFrame]:
    """A file may be read with no page beside it, so each row carries the verdict."""
    timetable, map_data = Timetable(schedule), schedule.plans[0].map_data
    sheets = {
        "steps": _steps(timetable, map_data, False),
        "restoring": _steps(timetable, map_data, True),
        "customers": customer_list(schedule, timetable),
        **_shutoff_lists(schedule, timetable),
        "patrols": patrol_list(timetable.work, map_data),
        "crews": crew_list(timetable.work, map_data, timetable.moment),
    }
    sheets["crews"]["period"] = timetable.names[sheets["crews"]["period"]]
    points, sections = sheets["isolation_points"], len(sheets["shutoffs"])
    sheets |= island_lists(schedule, timetable, points, sections)
    verdict = with_names(map_data, schedule._safety)
    return {name: sheet.assign(verdict=verdict) for name, sheet in sheets.items()}
