"""Objective, bound, gap, time and memory of each instance, with the decomposition beside it.

    python -m benchmarks.speed [paper] [feeders] [areas] [outage] [nets] [copies] [--only TEXT]

Each call runs in a fresh process, after a call on a small net has loaded the compiled code.
"""

import argparse
import functools
import time
from itertools import product
from typing import Any

import pandapower.toolbox as toolbox
import pandas as pd

import pp_wildfire as ppw
from benchmarks.measure import SHARED, apart, head, memory_mb, reset_peak, row
from tests import feeders, nets

FEEDER_LIMITS_S = {
    **dict.fromkeys(("case69", "case70da", "tpc84", "case136ma"), 10),
    **dict.fromkeys(("case118zh", "bernal417", "case533mt_hi", "reds880", "reds10476"), 60),
}
AREA_TARGETS = {"case118zh": (5, 0.01), "case533mt_hi": (10, 0.005), "bernal417": (60, 0.01)}
NET_LIMITS_S = {
    **dict.fromkeys(("mv_oberrhein", "mv_oberrhein generation"), 5),
    **{f"1-MV-{name}--0-sw": 5 for name in ("rural", "semiurb", "urban", "comm")},
    "1-MVLV-rural-all-0-sw": 30,
}
COLUMNS = ("objective", "bound", "gap (%)", "time (s)", "peak (MB)")


def instance(group: str, name: str, size: int, area: int) -> tuple[Any, dict[str, Any]]:
    """`size` is the factor on beta, the fire area's seed, or the number of copies."""
    if group == "paper":
        return getattr(ppw.networks, name)(), ppw.networks.paper_options(name) | {"ac": "off"}
    if group == "feeders":
        return feeders.benchmark_net(SHARED, name, size, area), feeders.OPTIONS
    if group == "copies":
        merge = functools.partial(toolbox.merge_nets, validate=False, net2_reindex_log_level=None)
        return functools.reduce(
            merge, [feeders.benchmark_net(SHARED, name, 1)] * size
        ), feeders.OPTIONS
    net = nets.add_fire_area(nets.public_net(name), seed=size)
    low_voltage = net.switch["bus"].map(net.bus["vn_kv"]) < 1
    net.switch["controllable"] = low_voltage.map({True: False, False: None})
    return net, {}


def solve(
    group: str, name: str, size: int, options: dict[str, Any], area: int = 0
) -> dict[str, Any]:
    ppw.optimize_switching(nets.add_fire_area(nets.public_net("case33bw"), 0), ac="off")
    net, own = instance(group, name, size, area)
    before_mb, start = reset_peak(), time.perf_counter()
    try:
        plan = ppw.optimize_switching(net, **own | options)
    except ppw.NoPlanError:
        return {
            "cells": ["no plan", "", "", f"{time.perf_counter() - start:.1f}", ""],
            "rounds": "",
        }
    time_s = time.perf_counter() - start
    cells = [
        f"{plan.objective:,.1f}",
        f"{plan.lower_bound:,.1f}",
        f"{100 * plan.gap:.2f}",
        f"{time_s:.2f}",
        f"{memory_mb():.0f}",
    ]
    bill = 2 * own.get("duration_h", 24) * 200 * net.load["p_mw"].sum()
    return {
        **{
            "cells": cells,
            "objective": plan.objective,
            "bill": bill,
            "rounds": len(plan.iterations),
        },
        "added_mb": f"{memory_mb() - before_mb:.0f}",
        "breaks": any("limit bind" in warning for warning in plan.warnings),
    }


def paper(only: str, limit_s: float) -> None:
    head("net", "method", *COLUMNS, "rounds")
    methods = {
        "auto": "auto",
        "warm decomposition": ppw.Decomposition(),
        "cold decomposition": ppw.Decomposition(warm_start=False),
    }
    for name in ("case54", "case138"):
        for label, method in methods.items():
            if only in f"{name} {label}":
                found = apart(solve, "paper", name, 1, {"method": method, "time_limit_s": limit_s})
                row(name, label, *found["cells"], found["rounds"] or "")


def public_feeders(only: str, _: float) -> None:
    known = pd.read_csv(SHARED / "benchmark" / "best_known.csv", index_col=[0, 1])["best_known"]
    head("feeder", "factor", *COLUMNS, "excess (%)", "decomposition: objective", "gap (%)")
    for name, limit_s in FEEDER_LIMITS_S.items():
        for factor in (1, 5) if only in name else ():
            options = {"time_limit_s": limit_s}
            found = apart(solve, "feeders", name, factor, options)
            excess = (found["objective"] - known[name, factor]) / (
                found["objective"] - found["bill"]
            )
            other = ["", ""]
            if limit_s <= 10:  # it gets nowhere on these, so the larger ones are spared
                other = apart(
                    solve, "feeders", name, factor, options | {"method": "decomposition"}
                )["cells"][:3:2]
            row(name, factor, *found["cells"], f"{round(100 * excess, 2) + 0.0:.2f}", *other)


def drawn_areas(only: str, _: float) -> None:
    head("feeder", "factor", "area", *COLUMNS)
    for name, (limit_s, gap) in AREA_TARGETS.items():
        for factor, area in product((1, 5), (1, 2, 3)) if only in name else ():
            options = {"time_limit_s": limit_s, "max_gap": gap}
            row(name, factor, area, *apart(solve, "feeders", name, factor, options, area)["cells"])


def one_outage(only: str, _: float) -> None:
    head("feeder", "factor", "area", *COLUMNS)
    options = {"time_limit_s": 60, "max_gap": 0.05, "max_outages": 1}
    for name, factor, area in product(FEEDER_LIMITS_S, (1, 5), (1, 2, 3)):
        if only in name:
            row(name, factor, area, *apart(solve, "feeders", name, factor, options, area)["cells"])


def pandapower_nets(only: str, _: float) -> None:
    head("net", "fire area", "ac", *COLUMNS, "outages break limits")
    for name, limit_s in NET_LIMITS_S.items():
        for ac, seed in product(("off", "repair"), (1, 2)) if only in name else ():
            found = apart(solve, "nets", name, seed, {"time_limit_s": limit_s, "ac": ac})
            row(name, seed, ac, *found["cells"], "yes" * found["breaks"])


def copies(*_: object) -> None:
    head("copies of tpc84", *COLUMNS, "added by the call (MB)")
    for count in (1, 10):
        found = apart(solve, "copies", "tpc84", count, {"time_limit_s": None})
        row(count, *found["cells"], found["added_mb"])


GROUPS = {
    "paper": paper,
    "feeders": public_feeders,
    "areas": drawn_areas,
    "outage": one_outage,
    "nets": pandapower_nets,
    "copies": copies,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--only", default="", help="run the instances whose name holds this text")
    parser.add_argument("--limit-s", type=float, help="for the paper's cases (default: 900)")
    arguments = parser.parse_args()
    for group in arguments.groups:
        if group in ("feeders", "areas", "outage", "copies") and not SHARED.exists():
            print(f"\nSkipping {group}: the public feeders in ../shared are absent.")
        else:
            GROUPS[group](arguments.only, arguments.limit_s or 900)
