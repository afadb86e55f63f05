"""Crews after a shutoff, and `restore_supply` after a fault, on the IEEE 9500-node feeder.

    python -m benchmarks.restoration [crews] [faults]

The feeder is not in the repository. Its fire area and its faults are synthetic.
"""

import copy
import sys
import time
from itertools import product
from typing import Any

import numpy as np

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row

MASTER = SHARED / "opendss/ieee9500_reclosers/ieee9500/HCABase.dss"


def _trunk(net: Any, least_mw: float, most_mw: float, count: int) -> list[int]:
    flows = ppw.evaluate_switching(net, ac="off").res_line["p_from_mw"].abs()
    lines = flows.index[flows.between(least_mw, most_mw) & (net.line["length_km"] > 0.02)]
    return np.random.default_rng(0).choice(lines, count, replace=False).tolist()


def crews(net: Any) -> None:
    """Trunk lines are shut off, with all behind them that no tie takes over."""
    head("AC", "Dead km", "Sections", "Steps", "Customer-hours", "Above bound (%)", "Time (s)")
    for count, ac in product((2, 12), ("off", "check")):
        lines = _trunk(net, 1.0, 5.0, count)
        options = {"shutoff": "sections", "switching_cost": 1e5, "crews": 4, "ac": ac}
        plan = ppw.optimize_switching(net, must_deenergize=lines, apply=False, **options)
        plan.ok  # noqa: B018  # the plain steps are not what is timed
        start = time.perf_counter()
        found = plan.restoration
        row(
            ac,
            f"{found.sections['length_km'].sum():.0f}",
            len(found.sections),
            len(found.steps),
            f"{found.customer_hours:,.0f}",
            f"{100 * (found.customer_hours / found.lower_bound - 1):.1f}",
            f"{time.perf_counter() - start:.1f}",
        )
        print(*found.warnings, file=sys.stderr)


def faults(net: Any) -> None:
    head("Line", "Steps", "Off (MW)", "Passes", "Gap (%)", "Time with the steps (s)")
    for line in _trunk(net, 0.5, 3.0, 4):
        own, start = copy.deepcopy(net), time.perf_counter()
        plan = ppw.restore_supply(own, [line], max_gap=0.01)
        figures = len(plan.steps), f"{plan.shut_off_mw:.2f}", plan.ok, f"{100 * plan.gap:.2f}"
        row(line, *figures, f"{time.perf_counter() - start:.1f}")


if __name__ == "__main__":
    feeder = ppw.read_net(MASTER)
    feeder.line["beta_per_mw"] = 0.0
    for name in sys.argv[1:] or ("crews", "faults"):
        {"crews": crews, "faults": faults}[name](feeder)
