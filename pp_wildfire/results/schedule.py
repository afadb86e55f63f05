"""`Schedule`: when to switch what, what it costs, and how far that is proven."""

import glob
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.io.writing import results_in, staged, write_text
from pp_wildfire.report.exports import write_csv
from pp_wildfire.report.page import templates
from pp_wildfire.report.text import count
from pp_wildfire.report.timeline import as_data_url, draw_timeline
from pp_wildfire.results import schedule_file as storage
from pp_wildfire.results.plan import SwitchingPlan

PathLike = str | os.PathLike[str]
_MOST_SHOWN = 40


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
        repair_cost: What going around failed AC checks added. It is part of the gap.
        plans: A `SwitchingPlan` for each period, each starting where the last ended. Its figures
            are for `horizon_h` under that period's conditions, and its gap for that period alone.
        periods: A row for each period, with its share of the costs, losses and ignitions.
        steps: All steps in order, each with its `period` and `time`, up to the way back.
        way_back: The steps from the last period's state to the normal one.
        way_back_cost: What they cost.
        ac_ok: Whether each period and each step passes its AC check. None with `ac="off"`.
        ac_failure: The first that does not, or empty.
        threshold_m_s: The gust at which the rule for comparison shuts off, or None.
        threshold_rule: What that rule would do, by period. Empty without gusts.
        opened_normally: `table` and `element` of what is open in the normal state.
        warnings: All that a reader of the schedule should know.
        time_s: How long the call took.
    """

    objective: float
    lower_bound: float
    gap: float
    status: str
    baseline_objective: float | None
    repair_cost: float
    plans: list[SwitchingPlan]
    periods: pd.DataFrame
    steps: pd.DataFrame
    way_back: pd.DataFrame
    way_back_cost: float
    ac_ok: bool | None
    ac_failure: str
    threshold_m_s: float | None
    threshold_rule: pd.DataFrame
    opened_normally: pd.DataFrame
    warnings: list[str]
    time_s: float

    @property
    def ok(self) -> bool | None:
        """Whether it is safe to carry out, steps and way back included. None if not checked."""
        return False if self.ac_failure else self.ac_ok

    @property
    def _verdict(self) -> str:
        size = f"{count(len(self.periods), 'period')}, {count(len(self.steps), 'action')}"
        proof = "proven" if self.status == "optimal" else "not proven"
        rest = f"{size} and {len(self.way_back)} back, {proof} optimal (gap {100 * self.gap:.2f} %)"
        if self.ac_ok is False:
            return f"FAILS the AC check, since {self.ac_failure}. {rest}"
        return f"{rest}, {'passes the AC check' if self.ac_ok else 'not checked in AC'}"

    def write(self, folder: PathLike, *, links: Mapping[str, str] | None = None) -> None:
        """Write all that `pp-wildfire schedule` does, in place of an earlier run's files."""
        with results_in(folder) as scratch:
            self.to_json(scratch / "schedule.json")
            self.to_html(scratch / "report.html")
            self.to_csv(scratch / "actions.csv")
            rule = self.threshold_rule.drop(columns="period", errors="ignore").add_prefix("rule_")
            write_csv(scratch / "periods.csv", pd.concat([self.periods, rule], axis=1))
            for number, plan in enumerate(self.plans, 1):
                if len(plan.actions) and plan._outcome.dss_commands is not None:
                    plan.to_dss(scratch / f"switching-{number:04}.dss")

    def to_json(self, path: PathLike) -> None:
        """Save the whole schedule with its plans, for `read_schedule`."""
        write_text(path, storage.dumps(dict(vars(self))))

    def to_csv(self, path: PathLike) -> None:
        """Write all steps with their times, the way back included."""
        write_csv(path, self._all_steps.reset_index())

    def to_html(self, path: PathLike) -> None:
        """Write the page, and beside it each period's sheet: NAME-period-0001.html and so on."""
        path, names = Path(path), self.periods["period"].tolist()
        sheets = {name: f"{path.stem}-period-{k:04}.html" for k, name in enumerate(names, 1)}
        earlier = path.parent.glob(f"{glob.escape(path.stem)}-period-{'[0-9]' * 4}.html")
        with staged(path.parent, [file.name for file in earlier]) as scratch:
            for k, (name, plan) in enumerate(zip(names, self.plans, strict=True)):
                around = {"Previous": names[k - 1 : k] if k else [], "Next": names[k + 1 : k + 2]}
                links = {f"{label}: {n}": sheets[n] for label, some in around.items() for n in some}
                links = {"The whole schedule": path.name} | links
                plan.to_html(scratch / sheets[name], period=name, links=links)
            write_text(scratch / path.name, self._page(sheets))

    def plot(self, figure: Any = None) -> Any:
        """Draw gusts, risk and customers off over time, into a matplotlib figure or a new one."""
        return draw_timeline(self.periods, self.threshold_rule, self.threshold_m_s, figure)

    def _page(self, sheets: dict[str, str]) -> str:
        """`sheets` has the link for each period's name."""
        return (
            templates()
            .get_template("schedule.html")
            .render(
                schedule=self,
                verdict=self._verdict,
                net_name=self.plans[0]._outcome.net_name,
                made_at=self.plans[0]._outcome.made_at,
                chart=as_data_url(self.plot()),
                sheets=sheets,
            )
        )

    @property
    def _all_steps(self) -> pd.DataFrame:
        parts = [each for each in (self.steps, self.way_back) if len(each)]
        return pd.concat(parts) if parts else self.steps

    def __repr__(self) -> str:
        return f"<Schedule: {self._verdict}>"

    def __str__(self) -> str:
        lines, periods = [f"Schedule: {self._verdict}"], self.periods
        steps = self._all_steps
        for (period, time), own in steps.head(_MOST_SHOWN).groupby(
            ["period", "time"], sort=False, dropna=False
        ):
            when = "" if pd.isna(time) else f"{time:%Y-%m-%d %H:%M %Z}"
            lines.append(f"  {when if str(period) in when else f'{when} {period}'.strip()}")
            lines += [
                f"    {row.action:5} {row.table} {row.element}"
                + (f" ({' '.join(row.name.split())})" if row.name else "")
                for row in own.itertuples()
            ]
        if len(steps) > _MOST_SHOWN:
            lines.append(f"  and {len(steps) - _MOST_SHOWN} more, in schedule.steps and way_back")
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
        lines += [f"Warning: {each}" for each in self.warnings]
        return "\n".join(
            textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
            for line in lines
        )


def read_schedule(path: PathLike) -> Schedule:
    """Read a schedule that `to_json` saved, with its plans."""
    return Schedule(**storage.load(Path(path)))
