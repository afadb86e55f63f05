"""Plans per minute of a study, and the client's memory.

    python -m benchmarks.batch [NETS,WORKERS ...]

The nets are the synthetic case54 with seeded loads. Seven periods scale beta, and every plan
gets its AC check, its steps and its files, but no HTML report.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower as pp

import pp_wildfire as ppw
from benchmarks.measure import apart, head, memory_mb, row

SCALES = (0.001, 0.01, 0.1, 1.0, 0.3, 0.01, 0.001)


def write_study(folder: Path, count: int) -> None:
    net, random = ppw.networks.case54(), np.random.default_rng(0)
    for k in range(count):
        net.load["scaling"] = random.uniform(0.6, 1.1, len(net.load))
        pp.to_json(net, str(folder / f"net{k:03}.json"))
    periods = "".join(
        f'[[periods]]\nname = "day {k}"\nbeta_scale = {each}\n' for k, each in enumerate(SCALES)
    )
    (folder / "study.toml").write_text(
        f'format_version = 1\nnets = ["*.json"]\nreports = false\n{periods}'
    )


def measure(folder: Path, workers: int) -> tuple[str, ...]:
    run, start = ppw.run_study, time.perf_counter()
    summary = run(folder / "study.toml", folder / "out", workers=workers)
    time_s, sound = time.perf_counter() - start, summary["ac_ok"].sum()
    return (
        f"{sound} of {len(summary)}",
        f"{time_s:.0f}",
        f"{60 * len(summary) / time_s:.0f}",
        f"{memory_mb():.0f}",
    )


if __name__ == "__main__":
    head(
        "nets", "workers", "plans that pass AC", "time (s)", "plans a minute", "client's peak (MB)"
    )
    for pair in sys.argv[1:] or ("40,1", "40,2", "200,2"):
        nets, processes = map(int, pair.split(","))
        with tempfile.TemporaryDirectory() as scratch:
            write_study(Path(scratch), nets)
            row(nets, processes, *apart(measure, Path(scratch), processes))
