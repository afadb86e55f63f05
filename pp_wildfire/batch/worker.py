"""Planning one net through all periods. Each starts from the state that the last one left."""

import copy
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.analysis.repair import solve_and_check
from pp_wildfire.api.switching import wrap
from pp_wildfire.batch.hold import best_held
from pp_wildfire.batch.joint import schedule_of
from pp_wildfire.batch.parcel import Parcel, unpack
from pp_wildfire.batch.study import Job, Period
from pp_wildfire.batch.wind import apply_wind
from pp_wildfire.converter.files import read_net
from pp_wildfire.converter.state import Opened, read_state, scale_power, write_state
from pp_wildfire.errors import InputError, NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.options import read_options
from pp_wildfire.model.result import SearchResult
from pp_wildfire.planning.case import Case, prepare
from pp_wildfire.planning.verdict import Checked, check
from pp_wildfire.report.exports import line_layer, write_csv, write_lists
from pp_wildfire.report.sheets import SHUTOFF_LISTS
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.risk.maps.assign import assign_fire_risk
from pp_wildfire.risk.maps.stored import scale_beta

LINES_FILE = "lines.parquet"


@dataclass(frozen=True)
class Finished:
    rows: list[dict[str, Any]]  # of the summary
    files: Parcel


def failed(job: Job, cause: str) -> Finished:
    return Finished(
        [
            {"net": job.name, "period": period.name, "status": "failed", "message": cause}
            for period in job.periods
        ],
        {},
    )


def run_job(job: Job, parcels: list[Parcel] | None = None) -> Finished:
    """Whatever goes wrong costs this net only, and is returned as its cause."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the plans carry them
        out = Path(scratch) / "out"
        job = job if parcels is None else unpack(job, parcels, Path(scratch) / "in")
        try:
            rows = (_plan_periods if job.schedule is None else _plan_jointly)(job, out)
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


def _period_nets(job: Job) -> Iterator[Any]:
    """The net in its normal state, with each period's risk."""
    base = read_net(job.net)
    named = isinstance(base.name, str) and base.name not in ("", job.name)
    base.name = f"{job.name} ({base.name})" if named else job.name
    if "layer" in job.risk and not all(period.weather for period in job.periods):
        assign_fire_risk(base, **job.risk)
    for period in job.periods:
        net = copy.deepcopy(base)
        if period.weather:
            _apply_weather(net, job, period)
        scale_beta(net, period.beta_scale)
        yield net


def _apply_weather(net: Any, job: Job, period: Period) -> None:
    if "layer" in job.risk:
        assign_fire_risk(net, **job.risk, times=Layer(**period.weather))
    else:
        assign_fire_risk(net, **job.risk | period.weather)


def _held(
    case: Case, state: Opened, gap: float, deadline: Deadline
) -> tuple[SearchResult, Checked]:
    """The held state as this period's plan, with the period's own bound."""
    setting = price(case.problem, case.conversion.setting(state), deadline.share(0.3))
    if setting is None:
        raise NoPlanError("The held setting is not admissible here. Drop hold.")
    result = case.search(deadline, starts=[setting.closed])
    case.warnings.append(
        "This setting is held through all periods. For their sum it is proven within"
        f" {100 * gap:.2f} %; this page's gap is for this period alone."
    )
    return replace(result, best=setting, stop_reason=""), check(case, setting)


def _plan_periods(job: Job, out: Path) -> list[dict[str, Any]]:
    options, nets = read_options(job.options), list(_period_nets(job))
    for period, net in zip(job.periods, nets, strict=True):
        scale_power(net, period.load_scale, 1.0)
    apply_wind(job, nets)
    state = normal = read_state(nets[0])
    held = None
    if job.hold:
        deadline = Deadline(options.time_limit_s and options.time_limit_s * len(nets))
        held = best_held([prepare(net, options, deadline) for net in nets], deadline)
    rows, layers, inherited = [], [], list[str]()
    for k, (period, net) in enumerate(zip(job.periods, nets, strict=True)):
        write_state(net, state)
        deadline = Deadline(options.time_limit_s)
        try:
            case = prepare(net, options, deadline, normal)
            result, chosen = (
                _held(case, *held, deadline) if held else solve_and_check(case, deadline)
            )
        except NoPlanError as error:
            raise NoPlanError(f"In period {period.name}: {error}") from error
        case.warnings.extend(inherited)
        # The further solves of a single plan's report would cost many times the study.
        plan = wrap(case, result, chosen, deadline, searched=False)
        state = case.conversion.state(chosen.setting.closed)
        layers += _save(job, k, plan, out)
        if plan.ac.fails and len(plan.actions) and not inherited:
            inherited.append(
                f"This plan counts on that of period {period.name} having been carried out, which"
                " fails the AC check."
            )
        rows.append(
            _row(job, period, plan)
            | (
                {"status": "optimal" if held[1] <= options.max_gap else "feasible", "gap": held[1]}
                if held
                else {}
            )
        )
    write_csv(out / "return_to_normal.csv", plan.way_back.reset_index())
    cost = sum(case.conversion.device(key).cost for key in state ^ normal)
    rows[-1] |= {"return_actions": len(plan.way_back), "return_cost": cost}
    if layers:
        pd.concat(layers, ignore_index=True).to_parquet(out / LINES_FILE)
    return rows


def _plan_jointly(job: Job, out: Path) -> list[dict[str, Any]]:
    job, schedule = schedule_of(job, list(_period_nets(job)))
    rows, layers, steps_ok = [], [], schedule.periods["steps_ok"].tolist()
    for k, (period, plan) in enumerate(zip(job.periods, schedule.plans, strict=True)):
        layers += _save(job, k, plan, out)
        own: dict[str, Any] = {"status": schedule.status, "gap": schedule.gap}
        if k + 1 < len(job.periods):  # its own way back is no part of the schedule
            own["steps_ok"] = steps_ok[k]
        rows.append(_row(job, period, plan) | own)
    schedule.to_json(out / "schedule.json")
    schedule.to_csv(out / "schedule.csv")
    if job.reports:
        schedule.to_html(out / "schedule.html", links={"All nets": "../../index.html"})
    write_csv(out / "return_to_normal.csv", plan.way_back.reset_index())
    rows[-1] |= {"return_actions": len(schedule.way_back), "return_cost": schedule.way_back_cost}
    if layers:
        pd.concat(layers, ignore_index=True).to_parquet(out / LINES_FILE)
    return rows


def _save(job: Job, k: int, plan: SwitchingPlan, out: Path) -> list[pd.DataFrame]:
    """Write the files of period k. Returns its lines, if the net is on a map."""
    name = job.periods[k].name
    plan.to_json(out / name / "plan.json")
    plan.to_csv(out / name / "actions.csv")
    write_lists(out / name, plan.sheets, SHUTOFF_LISTS)
    if plan.ac.engine == "opendss":
        plan.to_dss(out / name / "switching.dss")
    if job.reports:
        plan.to_html(out / name / "report.html", period=name, links=_links(job, k))
    on_map = plan.map_data.crs
    return [line_layer(plan.map_data).assign(net=job.name, period=name)] if on_map else []


def _links(job: Job, k: int) -> dict[str, str]:
    """From the report of period k."""
    links = {"All nets and periods": "../../../index.html"}
    for label, other in (("Previous", k - 1), ("Next", k + 1)):
        if 0 <= other < len(job.periods):
            name = job.periods[other].name
            links[f"{label}: {name}"] = f"../{name}/report.html"
    return links


def _row(job: Job, period: Period, plan: SwitchingPlan) -> dict[str, Any]:
    copied = (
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
    return (
        {"net": job.name, "period": period.name, "actions": len(plan.actions), "ac_ok": plan.ac.ok}
        | {"steps_ok": plan.ac.steps_ok}
        | {name: getattr(plan, name) for name in copied}
        | {
            "has_fire_risk": bool(plan.map_data.lines["beta_per_mw"].any()),
            "message": " ".join(plan.warnings),
        }
    )
