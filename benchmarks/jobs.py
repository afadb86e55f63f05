"""A utility's jobs on public feeders, with synthetic fire areas and storms, from ../shared/jobs.py.

    python -m benchmarks.jobs [--seeds 1 2 3] [--fast-trip] [JOB ...]

The time holds the AC checks and the steps. With --fast-trip, all reclosers and breakers can be set
to it, and each job has twice its time.
"""

import argparse
import importlib
import sys
import warnings

import numpy as np

from benchmarks.measure import SHARED, head, memory_mb, row

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.path.append(str(SHARED))
    jobs = importlib.import_module("jobs")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(jobs.JOBS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--fast-trip", action="store_true")
    arguments = parser.parse_args()
    jobs.run("oberrhein_shutoff", 0, 60)  # compiles the kernels
    jobs.OPTIONS |= {"can_fast_trip": "reclosers"} if arguments.fast_trip else {}
    head("job", "limit (s)", "gap (%)", "worst", "time (s)", "worst", "all pass", "peak (MB)")
    for job in arguments.jobs:
        limit_s = jobs.JOBS[job][3] * (1 + arguments.fast_trip)
        runs = (jobs.run(job, seed, limit_s)[1:] for seed in arguments.seeds)
        gaps, passes, seconds = np.transpose([(100 * r.gap, ok, s) for r, ok, s in runs])
        figures = f"{np.median(gaps):.2f}", f"{gaps.max():.2f}"
        figures += f"{np.median(seconds):.1f}", f"{seconds.max():.1f}"
        row(job, limit_s, *figures, "yes" if passes.all() else "no", f"{memory_mb('VmHWM'):.0f}")
