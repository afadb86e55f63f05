"""Ignitions and customer-hours in a storm, for each added lever and for the usual practice.

    python -m benchmarks.levers [SECONDS [FOLDER]]

The feeders are public. The storm, and the fire area on IEEE 9500, are synthetic. Each row is one
`pp-wildfire schedule`, and its scripts are replayed in plain OpenDSS. Sonoma has no unit that
could form an island.
"""

import contextlib
import io
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

import pp_wildfire as ppw
from benchmarks.measure import SHARED, head, row
from benchmarks.protection import TIERS
from pp_wildfire.cli import main
from pp_wildfire.model.headline import Waiting, over_periods
from tests import plain_opendss

FEEDERS = SHARED / "opendss"
IEEE_9500 = FEEDERS / "ieee9500_reclosers" / "ieee9500" / "HCABase.dss"
UNITS = (
    *("diesel590", "diesel620", "lngengine100", "lngengine1800", "battery1", "battery2"),
    *(f"microturb-{k}" for k in range(1, 5)),
)
# Weights and areas: on the way to a gas engine, on the western trunk, and in the north.
AREAS = (
    (1.0, shapely.box(-119.156, 46.6965, -119.144, 46.7025)),
    (0.05, shapely.box(-119.229, 46.69, -119.205, 46.711)),
    (0.02, shapely.box(-119.245, 46.73, -119.19, 46.775)),
)
GUSTS_M_S, HOURS = (12.0, 14.0, 31.0, 18.0, 9.0), 6
# Faults are mended within a period, and switches are cheap to move.
TERMS = ["--duration-h", str(HOURS), "--horizon-h", str(HOURS), "--switching-cost", "50"]
SHUTOFF, FAST_TRIP = ["--shutoff", "sections"], ["--can-fast-trip", "reclosers"]
LEVERS = {
    "rerouting": ["--shutoff", "none"],
    "and shutoff": SHUTOFF,
    "and fast trip": [*SHUTOFF, *FAST_TRIP],
    "and islands": [*SHUTOFF, *FAST_TRIP, "--grid-forming", *UNITS],
}


def storm(folder: Path, lon: float, lat: float) -> list[str]:
    times = pd.date_range("2025-10-01", periods=len(GUSTS_M_S), freq=f"{HOURS}h", tz="UTC")
    station = pd.DataFrame({"time": times, "gust_m_s": GUSTS_M_S, "lon": lon, "lat": lat})
    station.to_csv(folder / "wind.csv", index=False)
    return ["--wind", str(folder / "wind.csv"), "--block-h", str(HOURS)]


def ieee_9500(folder: Path) -> list[str]:
    areas = gpd.GeoDataFrame(list(AREAS), columns=["weight", "geometry"], crs=4326)
    areas.to_file(folder / "areas.geojson")
    risk = ["--risk", str(folder / "areas.geojson"), "--column", "weight"]
    return [str(IEEE_9500), *risk, *storm(folder, -119.17, 46.68)]


def sonoma(folder: Path) -> list[str]:
    master = FEEDERS / "smartds_sonoma" / "Master.dss"
    place = gpd.GeoSeries(shapely.from_geojson(ppw.read_net(master).bus["geo"].dropna()))
    wind = storm(folder, place.x.median(), place.y.median())
    return [str(master), "--risk", *map(str, TIERS), "--weights", "hftd", *wind]


def replay(master: Path, folder: Path, schedule: Any) -> str:
    """Each script's state against the master's own: what breaks, and who is off unannounced."""
    before, scripts = plain_opendss.solved(master), sorted(folder.glob("switching-*.dss"))
    for script in scripts:
        plan = schedule.plans[int(script.stem[-4:]) - 1]
        dark = set(plan.map_data.buses["name"][~plan.res_bus["supplied"]])
        after = plain_opendss.solved(master, f'redirect "{script}"')
        lost = before.load_nodes - after.load_nodes
        announced = {node for node in before.load_nodes if node.partition(".")[0] in dark}
        found = [each for each in plain_opendss.harm(before, after, 2e-3, 1.0) if each not in lost]
        if found := found + sorted(lost ^ announced):
            return f"{script.name}: {', '.join(found[:3])}"
    return f"{len(scripts)} pass"


def figures(label: str, found: Any, *more: object, waiting_h: float = 0.0) -> None:
    """Waits for patrols are left out, since the usual practice has no order of patrols."""
    hours = found.customer_hours - waiting_h
    row(label, f"{found.ignitions:.4f}", f"{hours:,.0f}", f"{found.cost:,.0f}", *more)


def measure(name: str, given: list[str], levers: list[str], folder: Path) -> None:
    head(name, "ignitions", "customer-hours", "cost", "steps", "gap (%)", "ok", "replay")
    for lever in levers:
        out = folder / f"{name} {lever}"
        with contextlib.redirect_stdout(io.StringIO()):
            main(["schedule", *given, *TERMS, *LEVERS[lever], "--quiet", "--out", str(out)])
        schedule = ppw.read_schedule(out / "schedule.json")
        steps = schedule.steps["action"].value_counts(sort=False)
        figures(
            lever,
            schedule.headline.after,
            ", ".join(f"{count} {action}" for action, count in steps.items()),
            f"{100 * schedule.gap:.2f}",
            schedule.ok,
            replay(Path(given[0]), out, schedule),
            waiting_h=schedule.headline.waiting_customer_hours or 0.0,
        )
    figures("no switching", schedule.headline.before, *[""] * 4)
    usual = [plan.headline.usual for plan in schedule.plans]
    switching = schedule.threshold_rule["switching_cost"].sum()
    usual = over_periods(usual, schedule.periods["hours"] / HOURS, switching, Waiting(0.0, 0.0))
    figures("usual practice", usual, *[""] * 4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(sys.argv[2] if len(sys.argv) > 2 else scratch)
        place.mkdir(exist_ok=True)
        common = ["--time-limit-s", sys.argv[1] if len(sys.argv) > 1 else "120"]
        measure("IEEE 9500", [*ieee_9500(place), *common], list(LEVERS), place)
        measure("Sonoma", [*sonoma(place), *common], list(LEVERS)[:-1], place)
