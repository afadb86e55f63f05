"""A utility's jobs on public feeders, with synthetic fire areas and storms, from ../shared/jobs.py.

    python -m benchmarks.jobs [--seeds 1 2 3] [--fast-trip] [--islands] [JOB ...]

The time holds the AC checks and the steps. With --fast-trip, all reclosers and breakers can be set
to it. With --islands, the units of the 9500-node feeder can form them. With either, a job has twice
its time. A second run has a tenth of the time. Each job has a process of its own.
"""

import argparse
import importlib
import sys
import warnings
from typing import Any

import numpy as np

from benchmarks.levers import UNITS
from benchmarks.measure import SHARED, apart, head, memory_mb, row


def shared_jobs() -> Any:
    """The module, with the kernels loaded."""
    warnings.simplefilter("ignore")
    sys.path.append(str(SHARED))
    jobs = importlib.import_module("jobs")
    jobs.run("oberrhein_shutoff", 0, 60)
    return jobs


def measure(job: str, seeds: list[int], levers: dict[str, Any]) -> list[object]:
    jobs = shared_jobs()
    jobs.OPTIONS |= levers
    limit_s = jobs.JOBS[job][3] * (2 if levers else 1)

    def figures(seed: int) -> tuple[float, bool, float, float]:
        _, result, passes, seconds = jobs.run(job, seed, limit_s)
        _, early, passes_early, _ = jobs.run(job, seed, limit_s / 10)
        excess = (early.objective - result.objective) / result.headline.after.cost
        return 100 * result.gap, passes and passes_early, seconds, 100 * max(excess, 0.0)

    gaps, passes, seconds, excess = np.transpose([figures(seed) for seed in seeds])
    return [
        limit_s,
        *(f"{each:.2f}" for each in (np.median(gaps), gaps.max())),
        *(f"{each:.1f}" for each in (np.median(seconds), seconds.max())),
        *(f"{each:.1f}" for each in (np.median(excess), excess.max())),
        "yes" if passes.all() else "no",
        f"{memory_mb():.0f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--fast-trip", action="store_true")
    parser.add_argument("--islands", action="store_true")
    arguments = parser.parse_args()
    levers = {"can_fast_trip": "reclosers"} if arguments.fast_trip else {}
    levers |= {"grid_forming": UNITS} if arguments.islands else {}
    pairs = "gap (%)", "worst", "time (s)", "worst", "dearer at a tenth (%)", "worst"
    head("job", "limit (s)", *pairs, "all pass", "peak (MB)")
    for name in arguments.jobs or shared_jobs().JOBS:
        row(name, *apart(measure, name, arguments.seeds, levers))
