"""The study's folder: each net's files, and the tables and page that sum them up."""

import contextlib
import json
import logging
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.batch.study import Job
from pp_wildfire.batch.worker import LINES_FILE, Finished
from pp_wildfire.errors import name_some
from pp_wildfire.io.text import read_text
from pp_wildfire.io.writing import staged, whole, write_text
from pp_wildfire.report.exports import join_layers, write_csv
from pp_wildfire.report.page import templates

SUMMARY_FILES = ("summary.csv", "summary.parquet", "lines.gpkg", "index.html")
_log = logging.getLogger(__name__)
_RECEIPT, _PENDING = "receipt.json", "unfinished.json"
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("net", "period", "status"), object),
    **{"objective": float, "gap": float, "actions": "Int64", "ac_ok": "boolean"},
    **dict.fromkeys(("baseline_objective", "expected_loss_mwh", "baseline_loss_mwh"), float),
    **{"expected_ignitions": float, "shut_off_mw": float, "has_fire_risk": "boolean"},
    **{"return_actions": "Int64", "return_cost": float, "message": object},
    **{"steps_ok": "boolean", "customers_shut_off": float},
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


def clear_stale(out: Path, kept: Collection[str]) -> None:
    """Remove an earlier run's summary, and its files for all nets but these. Others' files stay."""
    for name in SUMMARY_FILES:
        (out / name).unlink(missing_ok=True)
    for scratch in list(out.glob("plans/**/.writing-*")):
        shutil.rmtree(scratch, ignore_errors=True)
    for folder in [each for each in out.glob("plans/*/") if each.name not in kept]:
        lists = [folder / _RECEIPT, folder / _PENDING]
        files = [folder / name for each in lists for name in _receipt(each)["sizes"]] + lists
        files = [file for file in files if folder.resolve() in file.resolve().parents]
        for file in files:
            file.unlink(missing_ok=True)
        for parent in sorted({file.parent for file in files}, reverse=True):
            with contextlib.suppress(OSError):  # it is not empty
                parent.rmdir()
        if left := [each.name for each in folder.glob("*")]:
            _log.warning("warning: %s in %s: not from this study", name_some(left), folder)


def save_net(out: Path, job: Job, digest: str, finished: Finished) -> None:
    """The list of files goes first, so that a later run can clear what a killed one left."""
    if not (sizes := {name: len(data) for name, data in finished.files.items()}):
        return
    folder, receipt = net_folder(out, job), {"digest": digest, "rows": finished.rows}
    write_text(folder / _PENDING, json.dumps(receipt | {"sizes": sizes}))
    for name, data in finished.files.items():
        with whole(folder / name) as target:
            target.write_bytes(data)
    (folder / _PENDING).replace(folder / _RECEIPT)


def save_summary(out: Path, jobs: list[Job], rows: list[dict[str, Any]]) -> pd.DataFrame:
    summary = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    ranked = summary.assign(
        saving=(summary["baseline_objective"] - summary["objective"]).clip(lower=0)
    )
    ranked["ac"] = (
        ranked["ac_ok"].astype(object).map({True: "passes", False: "FAILS"}).fillna("off")
    )
    at_a_step = (ranked["ac_ok"] & ~ranked["steps_ok"]).fillna(False)
    ranked.loc[at_a_step, "ac"] = "FAILS at a step"
    planned = ranked[ranked["status"] != "failed"]
    page = (
        templates()
        .get_template("index.html")
        .render(
            failed=ranked[ranked["status"] == "failed"].drop_duplicates("net"),
            unsafe=planned[planned["ac"].str.contains("FAILS")],
            periods=[
                (name, planned[planned["period"] == name])
                for name in summary["period"].unique()
                if name
            ],
            nets=len(jobs),
            hold=jobs[0].hold,
            joint=jobs[0].schedule is not None,
            reports=jobs[0].reports,
        )
    )
    with staged(out, SUMMARY_FILES) as scratch:
        write_csv(scratch / "summary.csv", summary)
        summary.to_parquet(scratch / "summary.parquet")
        write_text(scratch / "index.html", page)
        join_layers(scratch / "lines.gpkg", (net_folder(out, job) / LINES_FILE for job in jobs))
    return summary
