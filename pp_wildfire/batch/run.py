"""`run_study`: plan every net of a study file through every period."""

import contextlib
import logging
import os
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.batch import outputs
from pp_wildfire.batch.engine import run_jobs
from pp_wildfire.batch.job import Job
from pp_wildfire.batch.parcel import file_digest, job_digest, paths_of
from pp_wildfire.batch.study import read_study
from pp_wildfire.errors import InputError, raise_problems
from pp_wildfire.io.writing import alone_in, earlier_files, refuse_overwriting, writing_into
from pp_wildfire.model.validation import checked, whole_number

_log = logging.getLogger(__name__)


def run_study(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Plan a study, write its files into `out`, and return its summary.

    A net that cannot be planned gets the status "failed" and its cause; the others go on. A
    second run into the same folder redoes only what is missing or whose inputs have changed.
    A run that plans no net leaves the plans of an earlier one as they are.

    Args:
        study: The TOML file.
        out: The folder for the results.
        scheduler: The address of a Dask cluster. Its workers need not share this disk.
        workers: Local worker processes; the default is one for each core. With 0, or without
            Dask, everything runs in this process.
    """
    problems: list[str] = []
    if scheduler is not None and workers is not None:
        problems.append("Give scheduler or workers, not both.")
    checked("workers", 0 if workers is None else workers, whole_number(most=1024), problems)
    raise_problems(problems)
    jobs, out = read_study(Path(study)), Path(out)
    inputs = {Path(study), *(path for job in jobs for path in paths_of(job))}
    outs = [out / "plans", *(out / name for name in outputs.SUMMARY_FILES), *earlier_files(out)]
    refuse_overwriting(outs, inputs)
    digest_of = cache(file_digest)
    try:
        digests = {job.name: job_digest(job, digest_of) for job in jobs}
    except OSError as error:
        raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from error
    with alone_in(out), writing_into(out):
        return outputs.summary_of(_run(jobs, digests, out, scheduler, workers))


def _run(
    jobs: list[Job], digests: dict[str, str], out: Path, scheduler: str | None, workers: int | None
) -> list[dict[str, Any]]:
    """The rows of the summary. Nothing of an earlier run goes until some net has a plan."""
    rows = {job.name: outputs.kept_rows(out, job, digests[job.name]) or [] for job in jobs}
    missing, kept = [job for job in jobs if not rows[job.name]], {n for n in rows if rows[n]}
    _log.info("%d nets to plan, %d kept from an earlier run", len(missing), len(kept))
    failed: list[Job] = []
    with contextlib.closing(run_jobs(missing, scheduler, workers)) as results:
        for done, (job, finished) in enumerate(results):
            rows[job.name], state = finished.rows, "planned" if finished.files else "FAILED"
            if not finished.files:
                failed.append(job)
            else:
                if done == len(failed):
                    outputs.clear_stale(out, kept, missing)
                outputs.save_net(out, job, digests[job.name], finished)
            _log.info("%d of %d: %s %s", done + 1, len(missing), job.name, state)
    in_order = [row for job in jobs for row in rows[job.name]]
    if len(failed) == len(jobs) and _has_plans(out):
        _log.warning("warning: No net was planned, so %s stays as an earlier run left it.", out)
        return in_order
    if len(failed) == len(missing):
        outputs.clear_stale(out, kept, missing)
    outputs.save_summary(out, jobs, in_order)
    return in_order


def _has_plans(out: Path) -> bool:
    """Of any command. The summary of a study that planned nothing is not worth keeping."""
    others = (file for file in earlier_files(out) if file.name not in outputs.SUMMARY_FILES)
    return any(others) or any(out.glob("plans/*/*.json"))
