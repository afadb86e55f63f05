"""How often the linear optimum fails in AC, and how often a plan that passes is proven.

    python -m benchmarks.repair [--runs N]
    python -m benchmarks.repair --schutterwald SECONDS

Each run draws a fire area. Its limits are then tightened until they bind: to just inside what
the unrestricted plan needs in the linear model, where losses make the AC flow break them.
"""

import argparse
import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row
from tests import feeders, nets

NETS = [
    "case33bw",
    "mv_oberrhein",
    "mv_oberrhein generation",
    "open_ring",
    "1-MV-rural--0-sw",
    "1-MV-urban--0-sw",
]
FEEDERS = ["case69", "case70da", "tpc84", "case136ma"]


def binding_limits(net: Any, random: np.random.Generator) -> dict[str, float]:
    """Limits between the free plan's linear and AC figures, or a little tighter than both."""
    free = copy.deepcopy(net)
    plan = ppw.optimize_switching(free, ac="check", time_limit_s=3)
    if random.random() < 0.5 or free.res_line["loading_percent"].max() < 10:
        return {
            "min_vm_pu": free.res_bus["vm_pu"].min()
            + random.uniform(0.1, 1.5) * (plan.ac.max_vm_error_pu or 0)
        }
    return {"max_loading_percent": free.res_line["loading_percent"].max() * random.uniform(0.95, 1)}


def one_run(name: str, seed: int) -> dict[str, Any]:
    net = feeders.benchmark_net(SHARED, name, 1) if name in FEEDERS else nets.public_net(name)
    random = np.random.default_rng(seed)
    nets.add_fire_area(net, seed, random.uniform(0.1, 0.3), random.uniform(0.2, 1.5))
    limits, found = binding_limits(net, random), {"net": name, "runs": 1, "false passes": 0}
    for mode in ("check", "repair"):
        after = copy.deepcopy(net)
        plan = ppw.optimize_switching(
            after, ac=mode, time_limit_s=3 if mode == "check" else 8, **limits
        )
        found[f'fail with "{mode}"'] = not plan.ac.ok
        found["false passes"] += plan.ac.ok and not nets.is_no_worse(net, after, **limits)
    return found | {"proven": plan.status == "optimal", "within 1 %": plan.gap <= 0.01}


def schutterwald(limit_s: float) -> None:
    """Its closed loop holds the voltage up, so each way to open it fails in AC."""
    net = nets.add_fire_area(nets.public_net("lv_schutterwald"), seed=1)
    plan = ppw.optimize_switching(net, time_limit_s=limit_s)
    head("passes", "actions", "gap (%)", "time (s)")
    row(plan.ok, len(plan.actions), f"{100 * plan.gap:.1f}", f"{plan.time_s:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--schutterwald", type=float, help="run that net alone, for this long")
    if limit_s := parser.parse_args().schutterwald:
        schutterwald(limit_s)
        raise SystemExit
    names = NETS + FEEDERS * SHARED.exists()
    runs = [one_run(names[seed % len(names)], seed) for seed in range(parser.parse_args().runs)]
    table = pd.DataFrame(runs).groupby("net", sort=False).sum()
    table.loc["all"] = table.sum()
    head("net", *table.columns)
    for name, counts in table.iterrows():
        row(name, *counts)
