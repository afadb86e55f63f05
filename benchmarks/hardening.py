"""Ranking every exposed line, and a budget's choice: python -m benchmarks.hardening"""

import time
import warnings
from typing import Any

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row
from benchmarks.protection import TIERS, sonoma
from benchmarks.report import synthetic_net
from tests import nets, real_data


def sonoma_from_tables() -> Any:
    net = real_data.sonoma(SHARED / "gis" / "smartds_sonoma")
    ppw.assign_fire_risk(net, TIERS, weights="hftd")
    return net


def measure(title: str, net: Any, **arguments: Any) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    result = ppw.rank_upgrades(net, **arguments)
    row(
        title,
        ", ".join(f"{name}={value}" for name, value in arguments.items()),
        len(result.ranking),
        f"{result.ranking['uncertainty'].max():,.0f}",
        len(result.chosen),
        f"{result.saving:,.0f} ± {result.uncertainty or 0:,.0f}",
        "" if result.gap is None else f"{100 * result.gap:.3f}",
        f"{time.perf_counter() - wall:.1f}",
        f"{time.process_time() - cpu:.1f}",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    meshed = nets.add_fire_area(nets.public_net("mv_oberrhein"), 1)
    ppw.rank_upgrades(meshed, budget=1e6, time_limit_s=30)  # compiles the kernels
    titles = "Net", "Arguments", "Upgrades", "Largest uncertainty", "Chosen", "Saving", "Gap (%)"
    head(*titles, "Time (s)", "CPU (s)")
    for name, feeder in (("Sonoma, devices", sonoma()), ("Sonoma, ideal", sonoma_from_tables())):
        measure(name, feeder, ignition_cost=1e6)
        measure(name, feeder, budget=1e6)
        measure(name, feeder, budget=5e6, ignition_cost=1e6)
        measure(name, feeder, budget=5e6, ignition_cost=1e6, by="section", events_per_year=10)
    measure("case138", ppw.networks.case138(), budget=1e6, time_limit_s=20)
    measure("mv_oberrhein", meshed, budget=2e6, time_limit_s=10)
    measure("2,000 buses, synthetic", synthetic_net(2000), budget=2e6, time_limit_s=10)
    shutoff = {"ignition_cost": 1e6, "shutoff": "sections"}
    measure("Sonoma, devices", sonoma(), budget=5e6, **shutoff, time_limit_s=10)
