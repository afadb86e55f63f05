"""`compare`: what differs between two plans, or between two schedules."""

import os
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.report.event import Timetable
from pp_wildfire.report.exports import write_csv
from pp_wildfire.report.page import templates
from pp_wildfire.report.places import called
from pp_wildfire.report.text import count, wrapped
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.schedule import Schedule

_STEP, _LOAD = ["table", "element", "action"], ["table", "load"]
_FIGURES = {"expected_ignitions": ".3g", "customers_off": ",.0f", "cost": ",.0f"}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`. In each table, `a` and `b` say how the two results have it.

    Attributes:
        steps: Those whose `change` is "added", "dropped" or "moved" to another time or place.
        customers: The loads whose `change` is "newly off", "spared" or "other times".
        figures: `expected_ignitions`, `customers_off` and `cost`, each with its `change`.
        since: Where two schedules have clock times: the later start. What is before it is left out.
        ok: The verdict of `b`.
    """

    steps: pd.DataFrame
    customers: pd.DataFrame
    figures: pd.DataFrame
    since: pd.Timestamp | None
    ok: bool | None

    @property
    def summary(self) -> list[str]:
        """A sentence each on steps, customers and figures."""
        lines = ["The newer result FAILS: do not carry it out."] if self.ok is False else []
        if self.since is not None:
            lines.append(f"Compared from {self.since:%Y-%m-%d %H:%M %Z} on.")
        for change, rows in self.steps.groupby("change"):
            steps = (f"{r.action} {called(r.table, r.element, r.name)}" for r in rows.itertuples())
            lines.append(f"{count(len(rows), 'step')} {change}: {name_some(steps, 6)}.")
        lines += [] if len(self.steps) else ["No step changes."]
        for change, rows in self.customers.groupby("change"):
            names = name_some(map(called, rows["table"], rows["load"], rows["name"]), 6)
            words = "off at other times" if change == "other times" else change
            lines.append(f"{count(round(rows['customers'].sum()), 'customer')} {words}: {names}.")
        lines += [] if len(self.customers) else ["No customer's outage changes."]
        figures = (
            f"{name.replace('_', ' ')} {row.a:{_FIGURES[name]}} to {row.b:{_FIGURES[name]}}"
            for name, row in self.figures.iterrows()
        )
        return [*lines, f"{'; '.join(figures).capitalize()}."]

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write all that `pp-wildfire compare` does, in place of an earlier run's files."""
        with results_in(folder) as scratch:
            write_csv(scratch / "changed_steps.csv", self.steps)
            write_csv(scratch / "changed_customers.csv", self.customers)
            write_csv(scratch / "figures.csv", self.figures.reset_index())
            page = templates().get_template("comparison.html").render(comparison=self)
            write_text(scratch / "report.html", page)

    def __repr__(self) -> str:
        return wrapped(self.summary)


class _Side(NamedTuple):
    steps: pd.DataFrame  # each with `when`, in words
    customers: pd.DataFrame  # likewise
    expected_ignitions: float
    cost: float


def _of_plan(plan: SwitchingPlan) -> _Side:
    steps = plan.steps.assign(when=[f"step {step}" for step in plan.steps.index])
    customers = plan.sheets["customers"].rename(columns={"element": "load", "supply": "when"})
    return _Side(steps, customers, plan.expected_ignitions, plan.objective)


def _of_schedule(schedule: Schedule, since: pd.Timestamp | None) -> _Side:
    """Times are told in the zone of `since`, so that both sides say them alike."""
    timetable, periods = Timetable(schedule), schedule.periods
    past_h = 0.0 if since is None else (since - timetable.edges[0]) / pd.Timedelta(hours=1)
    hours = dict(zip(timetable.names, timetable.hours, strict=True))
    own = copy(timetable)
    if since is not None:
        own.due = own.due.tz_convert(since.tz)
        timetable.due = own.due.map(lambda time: max(time, since))
    when = {name: timetable.moment(k) for k, name in enumerate(timetable.names)}
    steps = schedule._all_steps
    steps = steps[steps["period"].map(hours) >= past_h - 1e-6]
    customers = schedule.customers
    wait_h, is_brief = customers["wait_h"].fillna(0.0), customers["supply"] == "interrupted"
    ends_h = customers["on_period"].map(hours) + wait_h
    customers = customers[(ends_h > past_h + 1e-6) | (is_brief & (ends_h >= past_h - 1e-6))]
    back = map(own.moment, own.names.get_indexer(customers["on_period"]), customers["wait_h"])

    def start(period: str, late_h: float) -> str:
        is_past = hours[period] < past_h - 1e-6
        return timetable.moment(timetable.names.get_loc(period), 0.0 if is_past else late_h)

    spells = [
        f"{row.supply} {start(row.off_period, row.late_h)} until {until}"
        for row, until in zip(customers.itertuples(), back, strict=True)
    ]
    left = np.clip((timetable.hours[1:] - past_h) / periods["hours"], 0, 1)
    switching = periods["switching_cost"] @ (timetable.hours[:-1] >= past_h - 1e-6)
    return _Side(
        steps.assign(when=steps["period"].map(when)),
        customers.assign(when=spells),
        periods["expected_ignitions"] @ left,
        periods["cost"] @ left + switching + schedule.way_back_cost + schedule.patrol_cost,
    )


def _changes(
    a: pd.DataFrame, b: pd.DataFrame, key: list[str], about: list[str], words: tuple[str, str, str]
) -> pd.DataFrame:
    """The rows whose `when` differs. `words` are for those only in b, only in a, and in both."""
    sides = [(side, row) for side, rows in (("b", b), ("a", a)) for row in rows.to_dict("records")]
    found: dict[tuple[object, ...], dict[str, str]] = {}
    for side, row in sides:
        start = {name: row[name] for name in key + about} | {"a": "", "b": ""}
        own = found.setdefault(tuple(row[name] for name in key), start)
        own[side] = f"{own[side]}; {row['when']}".removeprefix("; ")
    rows = [
        {"change": words[2 if row["a"] and row["b"] else bool(row["a"])]} | row
        for row in found.values()
        if row["a"] != row["b"]
    ]
    return pd.DataFrame(rows, columns=["change", *key, *about, "a", "b"])


def compare(a: SwitchingPlan | Schedule, b: SwitchingPlan | Schedule) -> Comparison:
    """The steps, customers, ignitions and cost in which a newer result, `b`, differs from `a`.

    Each result's figures are under its own forecast.

    Raises:
        InputError: They are not two plans or two schedules of one net.
    """
    since = None
    if isinstance(a, SwitchingPlan) and isinstance(b, SwitchingPlan):
        nets, old, new = (a, b), _of_plan(a), _of_plan(b)
    elif isinstance(a, Schedule) and isinstance(b, Schedule):
        first, second = (each.periods["start"].iloc[0] for each in (a, b))
        if pd.notna(first) and pd.notna(second):
            since = max(first, second).tz_convert(second.tz)
        nets, old, new = (a.plans[0], b.plans[0]), _of_schedule(a, since), _of_schedule(b, since)
    else:
        kinds = f"{type(a).__name__} and {type(b).__name__}"
        raise InputError(f"compare takes two plans or two schedules, not {kinds}.")
    if nets[0]._outcome.fingerprint != nets[1]._outcome.fingerprint:
        raise InputError("These results are of two nets: the equipment differs. Compare one net's.")
    steps = _changes(old.steps, new.steps, _STEP, ["name"], ("added", "dropped", "moved"))
    about, words = ["name", "customers", "critical"], ("newly off", "spared", "other times")
    customers = _changes(old.customers, new.customers, _LOAD, about, words)
    figures = pd.DataFrame(
        {
            name: (
                side.expected_ignitions,
                side.customers.drop_duplicates(_LOAD)["customers"].sum(),
                side.cost,
            )
            for name, side in (("a", old), ("b", new))
        },
        pd.Index(list(_FIGURES), name="figure"),
    )
    return Comparison(
        steps, customers, figures.assign(change=figures["b"] - figures["a"]), since, b.ok
    )
