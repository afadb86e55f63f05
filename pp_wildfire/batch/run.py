"""`run_study`: plan every net of a study file through every period."""

import contextlib
import logging
import os
from functools import cache
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from pp_wildfire.batch import outputs
from pp_wildfire.batch.engine import run_jobs
from pp_wildfire.batch.parcel import file_digest, job_digest, paths_of
from pp_wildfire.batch.study import read_study
from pp_wildfire.errors import InputError, raise_problems
from pp_wildfire.io.writing import refuse_overwriting, writing_into
from pp_wildfire.model.options import checked, whole_number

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

    Args:
        study: The TOML file.
        out: The folder for the results.
        scheduler: The address of a Dask cluster. Its workers need not share this disk.
        workers: Local worker processes; the default is one for each core. With 0, or without
            Dask, everything runs in this process.
    """
    problems = []
    if scheduler is not None and workers is not None:
        problems.append("Give scheduler or workers, not both.")
    checked("workers", 0 if workers is None else workers, whole_number(most=1024), problems)
    raise_problems(problems)
    jobs, out = read_study(Path(study)), Path(out)
    inputs = {Path(study), *(path for job in jobs for path in paths_of(job))}
    refuse_overwriting([out / "plans", *(out / name for name in outputs.SUMMARY_FILES)], inputs)
    digest_of = cache(file_digest)
    try:
        digests = {job.name: job_digest(job, digest_of) for job in jobs}
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from error
    rows = {job.name: outputs.kept_rows(out, job, digests[job.name]) for job in jobs}
    missing = [job for job in jobs if rows[job.name] is None]
    kept = {name for name, own in rows.items() if own is not None}
    _log.info("%d nets to plan, %d kept from an earlier run", len(missing), len(kept))
    with contextlib.closing(run_jobs(missing, scheduler, workers)) as results:
        first = list(islice(results, 1))  # a cluster that does not answer costs no earlier result
        with writing_into(out):
            outputs.clear_stale(out, kept)
        for k, (job, finished) in enumerate(chain(first, results), 1):
            outputs.save_net(out, job, digests[job.name], finished)
            rows[job.name], state = finished.rows, "planned" if finished.files else "FAILED"
            _log.info("%d of %d: %s %s", k, len(missing), job.name, state)
    return outputs.save_summary(out, jobs, [row for job in jobs for row in rows[job.name] or ()])
