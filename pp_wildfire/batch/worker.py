"""Planning one net through all periods, into its files and its rows of the summary."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.api.in_turn import best_held, plan_in_turn
from pp_wildfire.api.schedule import plan_jointly, schedule_options
from pp_wildfire.batch.job import Job
from pp_wildfire.batch.parcel import Parcel, unpack
from pp_wildfire.batch.periods import in_their_wind, read_nets
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.state import read_state
from pp_wildfire.errors import InputError, NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.headline import Headline
from pp_wildfire.model.options import read_options
from pp_wildfire.planning.period import Period
from pp_wildfire.planning.stages import make_stages
from pp_wildfire.quiet import silenced
from pp_wildfire.report import headline
from pp_wildfire.report.exports import line_layer, write_csv
from pp_wildfire.results.plan import SwitchingPlan

LINES_FILE, WAY_BACK_FILE = "lines.parquet", "return_to_normal.csv"
_COPIED = (
    "status",
    "objective",
    "gap",
    "baseline_objective",
    "expected_loss_mwh",
    "baseline_loss_mwh",
    "expected_ignitions",
    "shut_off_mw",
    "customers_shut_off",
)


@dataclass(frozen=True)
class Finished:
    rows: list[dict[str, Any]]  # of the summary
    files: Parcel


def failed(job: Job, cause: str) -> Finished:
    names = [period.name for period in job.periods] or [""]
    row = {"net": job.name, "status": "failed", "message": cause}
    return Finished([row | {"period": name} for name in names], {})


def run_job(job: Job, parcels: list[Parcel] | None = None) -> Finished:
    """Whatever goes wrong costs this net only, and is returned as its cause."""
    with tempfile.TemporaryDirectory() as scratch, silenced(UserWarning):  # the plans carry them
        out = Path(scratch) / "out"
        job = job if parcels is None else unpack(job, parcels, Path(scratch) / "in")
        try:
            rows = _plan(job, out)
        except (InputError, NoPlanError) as error:
            return failed(job, str(error).replace(str(job.net), job.net.name))
        except Exception as error:
            return failed(job, f"{type(error).__name__}: {error}")
        return Finished(
            rows,
            {
                file.relative_to(out).as_posix(): file.read_bytes()
                for file in out.rglob("*")
                if file.is_file()
            },
        )


def _plan(job: Job, out: Path) -> list[dict[str, Any]]:
    nets = read_nets(job)
    check_net(nets[0])
    periods = in_their_wind(job, nets[0])
    nets, files = nets if job.periods else nets * len(periods), _NetFiles(job, periods, out)
    (_jointly if job.joint else _in_turn)(job, periods, nets, files)
    if files.layers:
        pd.concat(files.layers, ignore_index=True).to_parquet(out / LINES_FILE)
    return files.rows


def _jointly(job: Job, periods: list[Period], nets: list[Any], files: "_NetFiles") -> None:
    options, normal = schedule_options(job.options), read_state(nets[0])
    own = {key: job.schedule[key] for key in job.schedule.keys() & {"threshold_m_s", "profiles"}}
    deadline = Deadline(options.time_limit_s)
    schedule = plan_jointly(nets[0], periods, options, normal, deadline, mapped=nets, **own)
    for period, plan in zip(periods, schedule.plans, strict=True):
        files.add(plan, hours=period.hours, weight=period.hours / options.horizon_h)
    files.end(schedule.way_back, schedule.way_back_cost)
    files.rows[-1] |= _leading(schedule.headline, schedule.ok)
    schedule.to_json(files.folder / "schedule.json")
    schedule.to_csv(files.folder / "schedule.csv")
    if job.reports:
        schedule.to_html(files.folder / "schedule.html", links={"All nets": "../../index.html"})


def _in_turn(job: Job, periods: list[Period], nets: list[Any], files: "_NetFiles") -> None:
    options, normal = read_options(job.options), read_state(nets[0])
    deadline = Deadline(options.time_limit_s and options.time_limit_s * len(periods))
    stages = make_stages(
        nets[0], periods, options, normal, deadline, profiles=False, mapped=nets, joint=False
    )
    cases, held, of_sum = [case for stage in stages for case in stage.cases], None, {}
    if job.hold:
        held, gap = best_held(stages, deadline)
        of_sum = {"status": "optimal" if gap <= options.max_gap else "feasible", "gap": gap}
        note = (
            "This setting is held through all periods. For their sum it is proven within"
            f" {100 * gap:.2f} %; this page's gap is for this period alone."
        )
        cases = [replace(case, warnings=[*case.warnings, note]) for case in cases]
    for plan, cost in plan_in_turn(periods, cases, held):
        files.add(plan, **of_sum, **_leading(plan.headline, plan.ok))
        last = plan.way_back, cost
    files.end(*last)


def _leading(figures: Headline | None, ok: bool | None) -> dict[str, Any]:
    """What the study's page shows of a plan, or of a whole schedule."""
    assert figures is not None
    remarks = [headline.saving(figures), *headline.advice(figures)]
    return {"figures": headline.changes(figures), "remarks": " ".join(remarks).strip(), "ok": ok}


class _NetFiles:
    """Writes one period after another, so that their plans need not all be held."""

    def __init__(self, job: Job, periods: list[Period], folder: Path) -> None:
        self._job, self.folder = job, folder
        self._names = [period.name.replace(":", ".") for period in periods]  # of folders
        self.rows: list[dict[str, Any]] = []
        self.layers: list[pd.DataFrame] = []

    def add(self, plan: SwitchingPlan, **more: Any) -> None:
        """`more` goes into its row."""
        job, name = self._job, self._names[len(self.rows)]
        plan._write_records(self.folder / name)
        if job.reports:
            plan.to_html(self.folder / name / "report.html", period=name, links=self._links())
        if plan.map_data.crs:
            self.layers.append(line_layer(plan.map_data).assign(net=job.name, period=name))
        row = {"net": job.name, "period": name, "actions": len(plan.actions) + len(plan.settings)}
        row |= {"ac_ok": plan.ac.ok, "steps_ok": plan.ac.steps_ok}
        row |= {"has_fire_risk": bool(plan.map_data.lines["beta_per_mw"].any())}
        row |= {"message": " ".join(plan.warnings)}
        self.rows.append(row | {name: getattr(plan, name) for name in _COPIED} | more)

    def end(self, way_back: pd.DataFrame, cost: float) -> None:
        write_csv(self.folder / WAY_BACK_FILE, way_back.reset_index())
        self.rows[-1] |= {"return_actions": len(way_back), "return_cost": cost}

    def _links(self) -> dict[str, str]:
        links, k = {"All nets and periods": "../../../index.html"}, len(self.rows)
        links |= {"The whole schedule": "../schedule.html"} if self._job.joint else {}
        for label, other in (("Previous", k - 1), ("Next", k + 1)):
            if 0 <= other < len(self._names):
                links[f"{label}: {self._names[other]}"] = f"../{self._names[other]}/report.html"
        return links
