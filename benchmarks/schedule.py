"""How a schedule's time grows with its periods: python -m benchmarks.schedule

These are events of `benchmarks.jobs`, with the same storm cut ten times as fine.
"""

from benchmarks.jobs import shared_jobs
from benchmarks.measure import head, row

if __name__ == "__main__":
    jobs = shared_jobs()
    head("job", "periods", "gap (%)", "passes", "time (s)")
    for job in ("demo_event", "sonoma_event"):
        feeder, cost, usual, _ = jobs.JOBS[job]
        for count in (usual, 10 * usual):
            jobs.JOBS[job] = feeder, cost, count, 200
            _, found, _, seconds = jobs.run(job, seed=1)
            row(job, count, f"{100 * found.gap:.2f}", found.ok, f"{seconds:.1f}")
