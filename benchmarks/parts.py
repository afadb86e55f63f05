"""Many feeders, outages that break limits, and how well the time limit holds.

    python -m benchmarks.parts [feeders] [allowance] [limits]

The 100 feeders and all fire areas but the German map's are synthetic.
"""

import copy
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandapower as pp

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row
from tests.nets import add_fire_area, public_net

GERMAN_MAP = sorted((SHARED / "gis" / "germany_burn_probability").glob("*.tif"))


def many_feeders(count: int, size: int = 100) -> Any:
    """On one source, each with three ties of its own and a fifth of its lines at risk."""
    random, net, ends = np.random.default_rng(0), pp.create_empty_network(), []
    buses = pp.create_buses(net, count * size + 1, 20.0)
    pp.create_ext_grid(net, 0)
    for first in buses[1::size]:
        for k in range(size):
            ends.append((first + random.integers(max(k - 6, 0), k) if k > 1 else 0, first + k))
        ends += [first + random.choice(size, 2, replace=False) for _ in range(3)]
    tails, heads = np.transpose(ends)
    lines = pp.create_lines_from_parameters(net, tails, heads, 0.2, 0.2, 0.3, 0.0, 0.5)
    pp.create_switches(net, tails, lines, "l", closed=lines % (size + 3) < size)
    pp.create_loads(net, buses[1:], random.uniform(0.01, 0.05, count * size), 0.005)
    net.line["beta_per_mw"] = 0.02 * (random.random(len(lines)) < 0.2)
    return net


def simbench_mvlv() -> Any:
    net = add_fire_area(public_net("1-MVLV-rural-all-0-sw"), seed=1)
    low_voltage = net.switch["bus"].map(net.bus["vn_kv"]) < 1
    net.switch["controllable"] = low_voltage.map({True: False, False: None})
    return net


def run(title: str, net: Any, **options: Any) -> None:
    net, start_s, cpu_s = copy.deepcopy(net), time.perf_counter(), time.process_time()
    try:
        plan = ppw.optimize_switching(net, **options)
    except ppw.NoPlanError:
        row(
            title,
            options["time_limit_s"],
            "no plan",
            "",
            f"{time.perf_counter() - start_s:.2f}",
            "",
        )
        return
    times = time.perf_counter() - start_s, time.process_time() - cpu_s
    figures = (f"{each:.2f}" for each in (100 * plan.gap, *times))
    row(title, options["time_limit_s"], len(plan.actions), *figures)


def feeders() -> None:
    net = many_feeders(100)
    run("100 feeders", net, time_limit_s=10)
    run("with a forbidden pair", net, time_limit_s=10, forbidden=[(100, 203)])
    for most in (10, 100):
        run(f"with max_actions={most}", net, time_limit_s=10, max_actions=most, ac="off")


def allowance() -> None:
    net = simbench_mvlv()
    run("1-MVLV-rural-all-0-sw", net, time_limit_s=30)
    net.line["beta_per_mw"] *= 5
    run("at 5 times beta", net, time_limit_s=30)
    if GERMAN_MAP:
        net = public_net("mv_oberrhein")
        net.line["type"] = "ol"
        weights = {1: 0.2, 2: 0.4, 3: 0.6, 4: 0.8, 5: 1.0, 7: 0.0, 8: 0.0}
        ppw.assign_fire_risk(net, GERMAN_MAP[0], weights=weights)
        run("mv_oberrhein, German map", net, time_limit_s=10)


def limits() -> None:
    names = ("case33bw", "mv_oberrhein generation", "lv_schutterwald")
    nets = {name: add_fire_area(public_net(name), seed=1) for name in names}
    for title, net in (nets | {"100 feeders": many_feeders(100)}).items():
        for limit_s in (1, 3):
            run(title, net, time_limit_s=limit_s, max_gap=1e-6)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ppw.optimize_switching(add_fire_area(public_net("mv_oberrhein"), seed=1))  # loads the kernels
    head("net", "limit (s)", "actions", "gap (%)", "time (s)", "CPU (s)")
    groups = {"feeders": feeders, "allowance": allowance, "limits": limits}
    for name in sys.argv[1:] or groups:
        groups[name]()
