"""A schedule's islands: from when until when each runs, what it draws, and what bounds it."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.model.record import Outcome, typed_table
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.report.places import called

if TYPE_CHECKING:
    from pp_wildfire.report.event import Timetable
    from pp_wildfire.results.schedule import Schedule

_COLUMNS = {
    **{"table": object, "element": int, "name": object, "first": int, "last": int},
    **{"load_mw": float, "customers": float, "drawn_mwh": float, "left_mwh": float},
    **{"wait_h": float, "short_h": float},
    "boundary": object,
}
_LEAST_SHORT_H = 0.05
_TIMES = {"off": "start", "on": "end", "off_period": "start_period", "on_period": "end_period"}


def _wait_h(timetable: "Timetable", unit: str, end: int, again: int | None) -> float:
    """How long after a position the unit still runs, until the crews stop it or it runs `again`."""
    steps = timetable.steps.dropna(subset="hours")
    is_own = steps["table"] + " " + steps["element"].astype(str) == unit
    stops = steps[is_own & (steps["action"] == "stop") & (steps["period"] >= end)]
    ends_h = [*(timetable.hours[stops["period"]] + stops["hours"])]
    ends_h += [] if again is None else [timetable.hours[again]]
    due_h, patrols = timetable.hours[end], timetable.work.sections.query("crew > 0")
    stop_h, seen_h = min(ends_h, default=due_h), timetable.hours[patrols["period"]] + patrols["end"]
    waits = ((due_h < seen_h) & (seen_h <= stop_h + 1e-6)).any()  # else a crew can be there on time
    return float(stop_h - due_h) if waits else 0.0


def _runs(schedule: "Schedule", timetable: "Timetable") -> pd.DataFrame:
    """A row for each unit and run of periods in which it feeds the same buses.

    While it waits for the patrols it gives its highest power. Its store is `short_h` too small.
    """
    hours, rows, drawn_mwh = schedule.periods["hours"].to_numpy(), [], dict[str, float]()
    fed = [plan.res_bus.get("island", pd.Series(dtype=object)) for plan in schedule.bare_plans]
    for unit in sorted({*np.concatenate(fed)} - {""}):
        buses = [tuple(each.index[each == unit]) for each in fed]
        for own, periods in groupby(range(len(fed)), buses.__getitem__):
            if own:
                run = list(periods)
                found = pd.concat([schedule.bare_plans[k].islands for k in run])
                found = found[found["table"] + " " + found["element"].astype(str) == unit]
                p_mw, end = found["p_mw"].clip(lower=0), run[-1] + 1
                again = next((k for k in range(end, len(fed)) if buses[k]), None)
                wait_h = _wait_h(timetable, unit, end, again)
                mwh = float(p_mw @ hours[run] + p_mw.max() * wait_h)
                drawn_mwh[unit] = drawn_mwh.get(unit, 0.0) + mwh
                row = found.iloc[0].to_dict() | {"first": run[0], "last": run[-1]}
                row |= {"load_mw": found["load_mw"].max(), "drawn_mwh": mwh}
                left_mwh = row["stored_mwh"] - drawn_mwh[unit]
                short_h = min(-left_mwh, mwh) / p_mw.max() if left_mwh < 0 < mwh else 0.0
                rows.append(row | {"left_mwh": left_mwh, "wait_h": wait_h, "short_h": short_h})
    runs = typed_table(rows, _COLUMNS)
    return runs.sort_values("first", kind="stable", ignore_index=True)


def island_lists(
    schedule: "Schedule", timetable: "Timetable", points: pd.DataFrame, sections: int
) -> dict[str, pd.DataFrame]:
    """The islands, and the isolation `points` of so many dead sections with theirs added."""
    runs, tables = _runs(schedule, timetable), [points]
    spells = timetable.spells(runs["first"], runs["last"] + 1, 0.0, runs["wait_h"].to_numpy())
    for k, run in enumerate(runs.itertuples()):
        own = schedule.plans[run.first].sheets["isolation_points"].drop(columns="verdict")
        own = own[own["state"].str.endswith(bounding(f"{run.table} {run.element}"))]
        names = map(called, own["table"], own["element"], own["name"])
        runs.at[k, "boundary"] = ", ".join(names)
        times = {name: spells[name].iloc[k] for name in ("off", "on")}
        tables.append(own.assign(section=sections + k + 1, **times))
    runs = runs.drop(columns=["first", "last"]).join(spells.rename(columns=_TIMES))
    points = pd.concat([each for each in tables if len(each)] or [points], ignore_index=True)
    return {"islands": runs, "isolation_points": points}


def empty_stores(runs: pd.DataFrame) -> list[str]:
    """The search counts neither the losses nor the wait for the patrols."""
    return [
        f"The store of {called(run.table, run.element, run.name)} runs out {run.short_h:,.1f} h"
        " before the crews can end its island, whose customers are then off. It lacks"
        f" {-run.left_mwh:,.2f} MWh: keep a reserve in min_e_mwh and plan again, or patrol sooner."
        for run in runs[runs["short_h"] > _LEAST_SHORT_H].itertuples()
    ]


def empty_stores_of_plan(outcome: Outcome, work: Restoration | None) -> list[str]:
    if work is None:
        return []
    stops = work.steps.query("period == 1 and action == 'stop'")[["table", "element", "hours"]]
    first_patrol_h = work.sections.query("crew > 0")["end"].min()
    runs = outcome.islands.merge(stops[stops["hours"] + 1e-6 >= first_patrol_h])
    short_h = outcome.options["duration_h"] + runs["hours"] - runs["lasts_h"]
    return empty_stores(runs.assign(short_h=short_h, left_mwh=-short_h * runs["p_mw"]))


def bounding(unit: str) -> str:
    """What the state of an isolation point ends in."""
    return f"; bounds the LIVE island of {unit}"
