"""`Schedule`: when to switch what, what it costs, and how far that is proven."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.model.headline import Headline
from pp_wildfire.model.record import Sequence, key_table
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.report import crews, event_page, text
from pp_wildfire.report.event import make_event_sheets
from pp_wildfire.report.exports import write_csv, write_lists
from pp_wildfire.report.headline import in_lines
from pp_wildfire.report.islands import empty_stores
from pp_wildfire.report.places import with_names
from pp_wildfire.report.text import count
from pp_wildfire.report.timeline import draw_timeline
from pp_wildfire.results import schedule_file
from pp_wildfire.results.plan import SwitchingPlan

PathLike = str | os.PathLike[str]
_MOST_SHOWN = 40
_LISTS = ("customers", "shutoffs", "dead_lines", "isolation_points", "islands", "patrols", "crews")


def _in_a_row(there: pd.DataFrame, back: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([each for each in (there, back) if len(each)] or [there])


@dataclass(frozen=True, repr=False, eq=False)
class Schedule:
    """The result of `optimize_schedule` or `read_schedule`.

    Attributes:
        objective: The periods' costs, each weighted by its hours over `horizon_h`, and all
            switching, the way back included. Never below the true cost.
        lower_bound: Never above the cost of any admissible schedule.
        gap: Objective less bound, over the objective less the energy bill.
        status: "optimal" if the gap is proven within `max_gap`, else "feasible".
        baseline_objective: That of leaving the switches as they stand, if it is admissible.
        repair_cost: What it costs more than a cheaper schedule that failed the AC check.
        bare_plans: What `plans` is made from. Equal periods share one.
        periods: A row for each period, with its share of the costs, losses and ignitions.
        steps: All steps in order, each with its `period` and `time`, up to the way back.
        way_back: The steps from the last period's state to the normal one. If they energize a
            dead line they have no time, since they must wait for the all-clear.
        patrols: Each dead line that a step makes live.
        supply: Each bus that a step cuts off or picks up.
        if_live: By period and dead line: its gust, and its ignitions in the normal state.
        way_back_cost: What they cost.
        ac_ok: Whether each period and each step passes its AC check. None with `ac="off"`.
        ac_failure: The first that does not, or empty.
        threshold_m_s: The gust at which the rule for comparison shuts off, or None.
        threshold_rule: What that rule would do, by period. Empty without gusts.
        opened_normally: `table` and `element` of what is open in the normal state.
        bare_warnings: What `warnings` is made from.
        time_s: How long the call took.
        changes: After planning again: what differs from the schedule that was given as `normal`.
        bare_headline: What `headline` is made from.
        patrol_cost: The objective's part for the load that waits for patrols after each shutoff,
            at waits that were fixed before the search. `restoration` has the true ones.
        crew_work: What `restoration` is made from.
        fast_trip_normally: As `opened_normally`, for what is in fast trip.
    """

    objective: float
    lower_bound: float
    gap: float
    status: str
    baseline_objective: float | None
    repair_cost: float
    bare_plans: list[SwitchingPlan]
    periods: pd.DataFrame
    steps: pd.DataFrame
    way_back: pd.DataFrame
    patrols: pd.DataFrame
    supply: pd.DataFrame
    if_live: pd.DataFrame
    way_back_cost: float
    ac_ok: bool | None
    ac_failure: str
    threshold_m_s: float | None
    threshold_rule: pd.DataFrame
    opened_normally: pd.DataFrame
    bare_warnings: list[str]
    time_s: float
    changes: list[str] = field(default_factory=list)
    bare_headline: Headline | None = None
    patrol_cost: float = 0.0
    crew_work: Callable[[], Restoration] | Restoration | None = None
    fast_trip_normally: pd.DataFrame = field(default_factory=partial(key_table, frozenset()))

    @property
    def restoration(self) -> Restoration | None:
        """The crews' patrols and the order of work. None for a file of format 1.

        It takes further power flows, so it is worked out when it is first needed.
        """
        return self.crew_work() if callable(self.crew_work) else self.crew_work

    @property
    def headline(self) -> Headline | None:
        """Faults, ignitions, customer-hours and money, with no switching and with it.

        Its customer-hours have the crews' true waits. Its money has `patrol_cost` for them.
        """
        if self.bare_headline and len(self.patrols) and (work := self.restoration):
            return self.bare_headline.with_waits(work.customer_hours + self._left_off_h(work))
        return self.bare_headline

    def _left_off_h(self, work: Restoration) -> float:
        """The customer-hours of sections whose patrol does not end before the next shutoff."""
        total, hours = 0.0, self.periods["hours"].tolist()
        for section in work.sections[work.sections["energized"].isna()].itertuples():
            fed = [plan.res_line["energized"][section.lines].any() for plan in self.bare_plans]
            end = [*fed, False].index(False, section.period)
            total += section.customers * sum(hours[section.period : end])
        return total

    @property
    def warnings(self) -> list[str]:
        """All that a reader of the schedule should know."""
        return [*self._empty_stores, *self.bare_warnings]

    @property
    def _empty_stores(self) -> list[str]:
        has_islands = any(len(plan.islands) for plan in self.bare_plans)
        return empty_stores(self.sheets["islands"]) if has_islands else []

    @property
    def _waits_in_money(self) -> str:
        assumed = self.bare_headline and self.bare_headline.waiting_customer_hours
        if not self.patrol_cost:
            return ""
        fixed = f", fixed before the search at {assumed:,.0f} customer-hours" if assumed else ""
        return f"The costs have {self.patrol_cost:,.0f} for the waits for patrols{fixed}."

    @property
    def expected_ignitions(self) -> float:
        """The fires that faults start, in all periods."""
        return float(self.periods["expected_ignitions"].sum())

    @property
    def baseline_ignitions(self) -> float | None:
        """The same with no switching. None if the present state has a loop."""
        by_period = self.periods["baseline_ignitions"]
        return None if by_period.isna().any() else float(by_period.sum())

    @property
    def ok(self) -> bool | None:
        """Whether it is safe to carry out, steps and way back included. None if not checked."""
        return False if self._failure else self.ac_ok

    @property
    def _failure(self) -> str:
        """Only a patrol between two sheets can lead to a state that the search has not checked."""
        work = self.restoration if not self.patrols["way_back"].all() else None
        return self.ac_failure or (work.unsafe_step if work else "")

    @cached_property
    def plans(self) -> list[SwitchingPlan]:
        """One for each period, each starting where the last ended.

        Each has the schedule's numbering, verdict, status and gap. Its other figures are for
        `horizon_h` under that period's conditions.
        """
        return [
            plan._with(partial(self._part_of, k), status=self.status, gap=self.gap)
            for k, plan in enumerate(self.bare_plans)
        ]

    @cached_property
    def sheets(self) -> dict[str, pd.DataFrame]:
        """A plan's lists for the whole event, with times, and "shutoffs": each section's record."""
        return make_event_sheets(self)

    @cached_property
    def fast_trips(self) -> pd.DataFrame:
        """Each device with the setting: its `hours` in fast trip, and what it does in them."""
        first = self.bare_plans[0]
        if first.fast_trips.empty:
            return first.fast_trips
        plans = zip(self.bare_plans, self.periods["hours"], strict=True)
        rows = pd.concat(plan.fast_trips.assign(hours=hours) for plan, hours in plans)
        rows = rows[rows["on"]]
        weight = rows["hours"] / first._outcome.options["horizon_h"]
        effects = rows[["ignitions_avoided", "customer_hours_added"]].mul(weight, axis=0)
        totals = rows.groupby("device").agg({"hours": "sum", "covered_km": "max"})
        totals = totals.join(effects.groupby("device").sum()).reindex(first.fast_trips.index)
        return first.fast_trips[["table", "element", "name"]].join(totals.fillna(0.0))

    @property
    def customers(self) -> pd.DataFrame:
        """A row for each load and outage: `load`, `name`, `customers`, `critical`, `off` and `on`.

        Critical loads come first. `off` is when the step is due. Notify them of `earliest_off`,
        since crews take the first steps of a sheet ahead of time. `on` includes the patrols. It
        is NaT for one that is still off when the forecast ends, and `wait_h` then has the hours
        from the all-clear.
        """
        return self.sheets["customers"]

    @property
    def islands(self) -> pd.DataFrame:
        """A row for each time that a unit runs one: its load, customers, energy and hours."""
        return self.sheets["islands"].drop(columns="verdict")

    @property
    def _sequence(self) -> Sequence:
        event = Sequence(self.steps, self.way_back, pd.DataFrame(), self._failure)
        return replace(event, patrols=self.patrols, supply=self.supply)

    def _part_of(self, k: int) -> Sequence:
        position = pd.Index(self.periods["period"]).get_indexer(self.steps["period"])
        before, end = position.searchsorted([k, k + 1]).tolist()
        is_last, timing = k + 1 == len(self.periods), ["period", "time"]
        return replace(
            self._sequence,
            steps=self.steps.iloc[before:end].drop(columns=timing),
            way_back=self.way_back.iloc[: None if is_last else 0].drop(columns=timing),
            transfers=self.bare_plans[k].transfers,
            warnings=[f"The schedule {self._safety}."] if self.ok is False else [],
            steps_before=before,
        )

    @property
    def _safety(self) -> str:
        if self._failure:
            return f"FAILS{'' if self.ac_ok is None else ' the AC check'}, since {self._failure}"
        return "passes the AC check" if self.ac_ok else "not checked in AC"

    @property
    def _verdict(self) -> str:
        size = f"{count(len(self.periods), 'period')}, {count(len(self.steps), 'action')}"
        proof = "proven" if self.status == "optimal" else "not proven"
        rest = f"{size} and {len(self.way_back)} back, {proof} optimal (gap {100 * self.gap:.2f} %)"
        return f"{self._safety}. {rest}" if self.ok is False else f"{rest}, {self._safety}"

    def write(self, folder: PathLike, *, links: Mapping[str, str] | None = None) -> None:
        """Write all that `pp-wildfire schedule` does, in place of an earlier run's files."""
        with results_in(folder) as scratch:
            self.to_json(scratch / "schedule.json")
            self.to_html(scratch / "report.html", links=links)
            self.to_csv(scratch / "actions.csv")
            rule = self.threshold_rule.drop(columns="period", errors="ignore").add_prefix("rule_")
            periods = pd.concat([self.periods, rule], axis=1)
            write_csv(scratch / "periods.csv", periods.assign(verdict=self._safety))
            write_lists(scratch, self.sheets, _LISTS)
            for number, plan in enumerate(self.plans, 1):
                if plan._outcome.moved and plan._outcome.dss_commands is not None:
                    plan.to_dss(scratch / f"switching-{number:04}.dss")

    def to_json(self, path: PathLike) -> None:
        """Save the whole schedule with its plans, for `read_schedule`."""
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        write_text(path, schedule_file.dumps(parts | {"crew_work": self.restoration}))

    def to_csv(self, path: PathLike) -> None:
        """Write all steps with their times and places, the way back included."""
        write_csv(path, _in_a_row(self.sheets["steps"], self.sheets["restoring"]))

    def to_html(self, path: PathLike, *, links: Mapping[str, str] | None = None) -> None:
        """Write the event as one page that works offline. `links` are as for a plan."""
        write_text(path, event_page.render(self, links or {}))

    def plot(self, figure: Any = None) -> Any:
        """Draw gusts, risk and customers off over time, into a matplotlib figure or a new one."""
        return draw_timeline(self.periods, self.threshold_rule, self.threshold_m_s, figure)

    @property
    def _all_steps(self) -> pd.DataFrame:
        return _in_a_row(self.steps, self.way_back)

    def __repr__(self) -> str:
        return f"<Schedule: {self._verdict}>"

    def __str__(self) -> str:
        lines, periods = [f"Schedule: {self._verdict}"], self.periods
        lines += [text.unfinished(self.status, self.warnings, len(self.steps) > 0), *self.changes]
        lines += [*self._empty_stores, *in_lines(self.headline)]
        steps = _in_a_row(self.sheets["steps"], self.sheets["restoring"]).dropna(subset="hours")
        for period, own in steps.head(_MOST_SHOWN).groupby("period", sort=False):
            lines.append(f"  {period}")
            lines += [
                f"    {row.action:5} {row.table} {row.element}"
                + (f" ({' '.join(row.name.split())})" if row.name else "")
                + ("" if row.due == period else f", {row.due}")
                for row in own.itertuples()
            ]
        if len(steps) > _MOST_SHOWN:
            lines.append(f"  and {len(steps) - _MOST_SHOWN} more, in schedule.sheets")
        without = periods["baseline_loss_mwh"].sum(skipna=False)
        lines.append(
            f"Expected MWh lost to failures, at worst: {periods['expected_loss_mwh'].sum():,.3f}"
            + ("" if pd.isna(without) else f", against {without:,.3f} with no switching")
        )
        for name, table in (
            ("Shut off beforehand", periods),
            (f"A rule that shuts off above {self.threshold_m_s or 0:g} m/s", self.threshold_rule),
        ):
            if len(table) and table["shut_off_mw"].any():
                hours = periods["hours"]
                lines.append(
                    f"{name}: {table['shut_off_mw'] @ hours:,.3f} MWh,"
                    f" {table['customers_shut_off'] @ hours:,.0f} customer-hours"
                )
        baseline = self.baseline_objective
        lines.append(
            f"Objective: {self.objective:,.1f}"
            + ("" if baseline is None else f", against {baseline:,.1f} with no switching")
            + f"; lower bound {self.lower_bound:,.1f}"
        )
        first, work = self.bare_plans[0], self.restoration
        lines.append(crews.summary(work, first._outcome.options))
        lines.append(self._waits_in_money)
        said = [*(work.warnings if work else ()), *self.bare_warnings]
        lines += [f"Warning: {with_names(first.map_data, each)}" for each in said]
        return text.wrapped(lines)


def read_schedule(path: PathLike) -> Schedule:
    """Read a schedule that `to_json` saved, with its plans."""
    return Schedule(**schedule_file.load(Path(path)))
