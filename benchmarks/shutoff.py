"""Shutoff plans, and the trade-off against the threshold rule.

python -m benchmarks.shutoff
"""

import time
import warnings
from typing import Any

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row
from tests import feeders, nets, real_data


def timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, str]:
    start = time.perf_counter()
    return function(*arguments, **options), f"{time.perf_counter() - start:.1f}"


def instances() -> dict[str, Any]:
    found = {
        "case138": ppw.networks.case138(),
        "mv_oberrhein": nets.add_fire_area(nets.public_net("mv_oberrhein"), 1),
    }
    if SHARED.exists():
        found["case136ma"] = feeders.benchmark_net(SHARED, "case136ma", 1)
    for net in list(found.values())[1:]:
        net.line["fire_weight"] = 1.0 * (net.line["beta_per_mw"] > 0)
    return found


def curve(name: str, net: Any) -> None:
    result, time_s = timed(ppw.trade_off, net, ac="off", time_limit_s=10)
    print(f"\n{name}: {len(result.curve)} points in {time_s} s")
    head("weighted faults", "shut off (MW)", "customers", "threshold rule (MW)", "gap (%)")
    for each in result.curve.itertuples():
        row(
            f"{each.weighted_faults:.4f}",
            f"{each.shut_off_mw:.2f}",
            f"{each.customers_shut_off:.0f}",
            f"{each.threshold_mw:.2f}",
            f"{100 * each.gap:.2f}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ppw.optimize_switching(ppw.networks.demo())
    head("net", "ignition cost", "shut off (MW)", "gap (%)", "time (s)")
    for label, grid in instances().items():
        for price in (1e5, 1e6, 1e7):
            options = {"shutoff": "sections", "ignition_cost": price, "ac": "off", "apply": False}
            plan, seconds = timed(ppw.optimize_switching, grid, **options, time_limit_s=30)
            row(label, f"{price:,.0f}", f"{plan.shut_off_mw:.2f}", f"{100 * plan.gap:.2f}", seconds)
    for label, grid in instances().items():
        curve(label, grid)
    if SHARED.exists():
        grid = real_data.sonoma(SHARED / "gis" / "smartds_sonoma")
        ppw.assign_fire_risk(
            grid, sorted((SHARED / "gis" / "cpuc_hftd").glob("*.shp")), weights="hftd"
        )
        curve("Sonoma", grid)
