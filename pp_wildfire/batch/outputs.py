"""The study's folder: each net's files, and the tables and page that sum them up."""

import contextlib
import json
import logging
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.batch.job import Job
from pp_wildfire.batch.worker import LINES_FILE, WAY_BACK_FILE, Finished
from pp_wildfire.errors import name_some
from pp_wildfire.io.text import read_text
from pp_wildfire.io.writing import results_in, whole, write_text
from pp_wildfire.model.record import typed_table
from pp_wildfire.report.exports import join_layers, write_csv
from pp_wildfire.report.page import templates

SUMMARY_FILES = ("summary.csv", "summary.parquet", "lines.gpkg", "index.html")
EARLIER_WAY_BACK_FILE = f"earlier_{WAY_BACK_FILE}"
_log = logging.getLogger(__name__)
_RECEIPT, _PENDING = "receipt.json", "unfinished.json"
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("net", "period", "status"), object),
    **{"objective": float, "gap": float, "actions": "Int64", "ac_ok": "boolean"},
    **dict.fromkeys(("baseline_objective", "expected_loss_mwh", "baseline_loss_mwh"), float),
    **{"expected_ignitions": float, "shut_off_mw": float, "has_fire_risk": "boolean"},
    **{"return_actions": "Int64", "return_cost": float, "message": object},
    **{"steps_ok": "boolean", "customers_shut_off": float, "hours": float},
}


def net_folder(out: Path, job: Job) -> Path:
    return out / "plans" / job.name


def _receipt(file: Path) -> dict[str, Any]:
    try:
        receipt = json.loads(read_text(file))
        rows, sizes = list(receipt["rows"]), dict(receipt["sizes"])
        return {"digest": receipt["digest"], "rows": rows, "sizes": sizes}
    except (ValueError, LookupError, TypeError):
        return {"digest": None, "rows": [], "sizes": {}}


def kept_rows(out: Path, job: Job, digest: str) -> list[dict[str, Any]] | None:
    """The rows of an earlier run from these inputs, if all of its files are there."""
    folder = net_folder(out, job)
    receipt = _receipt(folder / _RECEIPT)
    there = all(
        (folder / name).is_file() and (folder / name).stat().st_size == size
        for name, size in receipt["sizes"].items()
    )
    return receipt["rows"] if receipt["digest"] == digest and receipt["sizes"] and there else None


def _listed(out: Path, names: Iterable[str]) -> list[str]:
    """The files of these nets, relative to `out`."""
    return [
        f"plans/{name}/{file}"
        for name in names
        for file in (*_receipt(out / "plans" / name / _RECEIPT)["sizes"], _RECEIPT)
        if (out / "plans" / name / file).is_file()
    ]


def _ways_back(out: Path, jobs: Iterable[Job]) -> list[str]:
    """Those that were set aside, relative to `out`."""
    files = (f"plans/{job.name}/{EARLIER_WAY_BACK_FILE}" for job in jobs)
    return [file for file in files if (out / file).is_file()]


def _set_way_back_aside(folder: Path) -> None:
    """The net's switches may have been moved. The way back of a half-written plan is not theirs."""
    if (folder / WAY_BACK_FILE).is_file() and not (folder / _PENDING).exists():
        with whole(folder / EARLIER_WAY_BACK_FILE) as target:
            shutil.copyfile(folder / WAY_BACK_FILE, target)


def clear_stale(out: Path, kept: Collection[str], missing: Collection[Job]) -> None:
    """Remove the files of earlier runs, but those of the `kept` nets. Users' own files stay.

    A net that is `missing` keeps its way back until it has a new plan.
    """
    for job in missing:
        _set_way_back_aside(net_folder(out, job))
    ways_back = _ways_back(out, missing)
    with results_in(out, also=_listed(out, kept) + ways_back) as scratch:
        write_text(scratch / "index.html", templates().get_template("unfinished.html").render())
    spared = {out / file for file in ways_back}
    for file in set(out.glob(f"plans/*/{EARLIER_WAY_BACK_FILE}")) - spared:
        file.unlink()
    # A run that was killed has listed its files only in its receipts.
    for scratch in list(out.glob("plans/**/.writing-*")):
        shutil.rmtree(scratch, ignore_errors=True)
    for folder in [each for each in out.glob("plans/*/") if each.name not in kept]:
        lists = [folder / _RECEIPT, folder / _PENDING]
        files = [folder / name for each in lists for name in _receipt(each)["sizes"]] + lists
        files = [file for file in files if folder.resolve() in file.resolve().parents]
        for file in (file for file in files if file not in spared):
            file.unlink(missing_ok=True)
        for each in sorted(folder.glob("**/"), reverse=True):
            with contextlib.suppress(OSError):  # it is not empty
                each.rmdir()
        if left := [each.name for each in folder.glob("*") if each not in spared]:
            _log.warning("warning: %s in %s: not from this study", name_some(left), folder)


def save_net(out: Path, job: Job, digest: str, finished: Finished) -> None:
    """The list of files goes first, so that a later run can clear what a killed one left."""
    sizes = {name: len(data) for name, data in finished.files.items()}
    folder, receipt = net_folder(out, job), {"digest": digest, "rows": finished.rows}
    write_text(folder / _PENDING, json.dumps(receipt | {"sizes": sizes}))
    for name, data in finished.files.items():
        with whole(folder / name) as target:
            target.write_bytes(data)
    (folder / _PENDING).replace(folder / _RECEIPT)
    (folder / EARLIER_WAY_BACK_FILE).unlink(missing_ok=True)


def summary_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return typed_table(rows, _COLUMNS)


def _index(out: Path, jobs: list[Job], rows: list[dict[str, Any]]) -> str:
    """In a joint study a period shows its own share, where a plan's figures are for `horizon_h`."""
    table, weight = summary_of(rows), [row.get("weight", 1.0) for row in rows]
    for name in ("expected_loss_mwh", "baseline_loss_mwh", "expected_ignitions"):
        table[name] *= weight
    table["saving"] = (table["baseline_objective"] - table["objective"]).clip(lower=0)
    table["ac"] = table["ac_ok"].astype(object).map({True: "passes", False: "FAILS"}).fillna("off")
    at_a_step = table["ac_ok"].fillna(True) & ~table["steps_ok"].fillna(True)
    table.loc[at_a_step, "ac"] = "FAILS at a step"
    table["fails"] = table["ac"].str.contains("FAILS")
    planned, failed = (table[(table["status"] == "failed") == each] for each in (False, True))
    return (
        templates()
        .get_template("index.html")
        .render(
            failed=failed.drop_duplicates("net"),
            with_way_back=[
                job.name for job in jobs if (net_folder(out, job) / EARLIER_WAY_BACK_FILE).exists()
            ],
            unsafe=planned[planned["fails"]],
            last=planned.drop_duplicates("net", keep="last"),
            periods=list(planned.groupby("period", sort=False)),
            schedules=list(planned.groupby("net", sort=False)) if jobs[0].joint else [],
            leading=[row for row in rows if "figures" in row],
            nets=len(jobs),
            hold=jobs[0].hold,
            joint=jobs[0].joint,
            reports=jobs[0].reports,
        )
    )


def save_summary(out: Path, jobs: list[Job], rows: list[dict[str, Any]]) -> None:
    summary = summary_of(rows)
    files = _listed(out, (job.name for job in jobs)) + _ways_back(out, jobs)
    with results_in(out, also=files) as scratch:
        write_csv(scratch / "summary.csv", summary)
        summary.to_parquet(scratch / "summary.parquet")
        write_text(scratch / "index.html", _index(out, jobs, rows))
        join_layers(scratch / "lines.gpkg", (net_folder(out, job) / LINES_FILE for job in jobs))
