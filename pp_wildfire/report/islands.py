"""A schedule's islands: from when until when each runs, what it draws, and what bounds it."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.report.places import called

if TYPE_CHECKING:
    from pp_wildfire.report.event import Timetable
    from pp_wildfire.results.schedule import Schedule

_COLUMNS = {
    **{"table": object, "element": int, "name": object, "first": int, "last": int},
    **{"load_mw": float, "customers": float, "drawn_mwh": float, "left_mwh": float},
    "boundary": object,
}
_TIMES = {"off": "start", "on": "end", "off_period": "start_period", "on_period": "end_period"}


def _runs(schedule: "Schedule") -> pd.DataFrame:
    """A row for each unit and run of periods in which it feeds the same buses."""
    hours, rows, drawn_mwh = schedule.periods["hours"].to_numpy(), [], dict[str, float]()
    fed = [plan.res_bus.get("island", pd.Series(dtype=object)) for plan in schedule.bare_plans]
    for unit in sorted({*np.concatenate(fed)} - {""}):
        buses = [tuple(each.index[each == unit]) for each in fed]
        for own, periods in groupby(range(len(fed)), buses.__getitem__):
            if own:
                run = list(periods)
                found = pd.concat([schedule.bare_plans[k].islands for k in run])
                found = found[found["table"] + " " + found["element"].astype(str) == unit]
                mwh = float(found["p_mw"].clip(lower=0) @ hours[run])
                drawn_mwh[unit] = drawn_mwh.get(unit, 0.0) + mwh
                row = found.iloc[0].to_dict() | {"first": run[0], "last": run[-1]}
                row |= {"load_mw": found["load_mw"].max(), "drawn_mwh": mwh}
                rows.append(row | {"left_mwh": row["stored_mwh"] - drawn_mwh[unit]})
    runs = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return runs.sort_values("first", kind="stable", ignore_index=True)


def island_lists(
    schedule: "Schedule", timetable: "Timetable", points: pd.DataFrame, sections: int
) -> dict[str, pd.DataFrame]:
    """The islands, and the isolation `points` of so many dead sections with theirs added."""
    runs = _runs(schedule)
    spells, tables = timetable.spells(runs["first"], runs["last"] + 1), [points]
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


def bounding(unit: str) -> str:
    """What the state of an isolation point ends in."""
    return f"; bounds the LIVE island of {unit}"
