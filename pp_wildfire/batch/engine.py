"""Running jobs: on a Dask cluster, on the local cores, or in this process."""

import contextlib
import logging
import multiprocessing
import os
import sys
import time
from collections.abc import Generator, Iterator
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

from pp_wildfire.batch.job import Job
from pp_wildfire.batch.parcel import pack, paths_of
from pp_wildfire.batch.worker import Finished, failed, run_job
from pp_wildfire.errors import InputError

_log = logging.getLogger(__name__)
WAIT_FOR_WORKER_S = 120
_RESUME = " and run again: the nets that are finished are kept."


def run_jobs(
    jobs: list[Job], scheduler: str | None, workers: int | None
) -> Generator[tuple[Job, Finished], None, None]:
    """Each job with its result, as they finish."""
    has_dask = find_spec("distributed") is not None
    if scheduler and not has_dask:
        raise InputError("A scheduler needs Dask, the extra [batch]: pip install distributed")
    count = min(os.cpu_count() or 1 if workers is None else workers, len(jobs))
    if multiprocessing.current_process().daemon:  # such a process may start no others
        count = 0
    if jobs and (scheduler or (has_dask and count and (workers or count > 1))):
        with _client(scheduler, count) as client:
            yield from _on_cluster(client, jobs, carry=scheduler is not None)
    else:
        _log.info("planning in one process")
        yield from ((job, run_job(job)) for job in jobs)


@contextlib.contextmanager
def _hidden_script() -> Iterator[None]:
    """A new worker would run the user's script again, and so start the study once more."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextlib.contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(_hidden_script())
        cluster = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(cluster, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Start it, or check the address."
            ) from error
        yield client


def _on_cluster(client: Any, jobs: list[Job], *, carry: bool) -> Iterator[tuple[Job, Finished]]:
    """Only a few jobs are out at a time, so the client's memory does not grow with the study."""
    from distributed import KilledWorker, as_completed

    # Layers are sent once, as tasks, so that the scheduler can replace lost copies.
    layers: dict[Path, Any] = {}
    running: dict[Any, Job] = {}
    waiting, done = iter(jobs), as_completed(loop=client.loop)

    def parcel(job: Job, path: Path) -> Any:
        if path == job.net:
            return pack(path)
        if path not in layers:
            layers[path] = client.submit(dict, pack(path), pure=False)
        return layers[path]

    while True:
        room = 2 * max(_threads(client), 1) - len(running)
        for job in islice(waiting, max(room, 0)):
            parcels = [parcel(job, path) for path in paths_of(job)] if carry else None
            future = client.submit(_run, _Opaque(job), parcels, pure=False)
            running[future] = job
            done.add(future)
        if not running:
            return
        _wait(client, done)
        future = next(done)
        job = running.pop(future)
        try:
            finished = future.result()
        except KilledWorker:
            finished = failed(
                job, "Its worker died each time it was tried. It may need more memory."
            )
        except Exception as error:
            finished = failed(job, f"The cluster lost it: {type(error).__name__}: {error}")
        future.release()
        yield job, finished


def _threads(client: Any) -> int:
    """How many jobs the cluster can run now."""
    try:
        return int(sum(client.nthreads().values()))
    except (OSError, RuntimeError) as error:
        raise InputError(f"The Dask scheduler is gone. Start it{_RESUME}") from error


def _wait(client: Any, done: Any) -> None:
    """Return once a job is done. Dask itself would wait for a worker forever."""
    seen = time.monotonic()
    while not done.has_ready():
        time.sleep(0.02)
        if (waited_s := time.monotonic() - seen) > 1 and _threads(client):
            seen = time.monotonic()
        elif waited_s > WAIT_FOR_WORKER_S:
            raise InputError(f"The cluster had no worker for {waited_s:.0f} s. Start one{_RESUME}")


class _Opaque:
    """Keeps Dask from searching a job's fields for tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _run(wrapped: _Opaque, parcels: Any) -> Finished:
    return run_job(wrapped.job, parcels)
