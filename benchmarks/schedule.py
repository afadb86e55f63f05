"""How a schedule's time grows with its periods: python -m benchmarks.schedule

These are events of `benchmarks.jobs`, with the same storm cut ten times as fine.
"""

import time

import pp_wildfire as ppw
from benchmarks.jobs import shared_jobs
from benchmarks.measure import head, row

if __name__ == "__main__":
    jobs = shared_jobs()
    head("job", "periods", "gap (%)", "passes", "time (s)")
    for job in ("demo_event", "sonoma_event"):
        feeder, cost, usual, _ = jobs.JOBS[job]
        for count in (usual, 10 * usual):
            net = jobs.set_fire(jobs.feeder(feeder), 1, 0.001, cost)
            periods, start = jobs.storm(net, count), time.perf_counter()
            options = jobs.OPTIONS | jobs.WIND | {"shutoff": "sections", "time_limit_s": 200}
            found = ppw.optimize_schedule(net, periods, **options)
            row(
                job, count, f"{100 * found.gap:.2f}", found.ok, f"{time.perf_counter() - start:.1f}"
            )
