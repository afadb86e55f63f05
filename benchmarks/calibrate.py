"""How often the intervals of `calibrate` cover known rates, and how long a large fit takes.

    python -m benchmarks.calibrate coverage [DRAWS]
    python -m benchmarks.calibrate size

All records are synthetic.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pp_wildfire as ppw
from benchmarks.measure import apart, head, memory_mb, row
from tests.fit.draws import Truth, chains, faults, gusts

STEEP = ((11, 1), (15, 3), (21, 14), (30, 45))
# The net's feeders and their lines, the weather's years and step, and the true rates.
CASES = {
    "daily gusts": ((6, 20), (4, 24), Truth()),
    "hourly gusts, unlike lines": ((6, 20), (2, 1), Truth(lines=0.5, curve=STEEP)),
    "few faults": ((3, 10), (3, 24), Truth(rate=0.12, beta=0.002, ignition=0.015)),
    "many faults, flow has no effect": ((12, 25), (6, 24), Truth(rate=0.8, beta=0, lines=0.2)),
}


def _one_draw(seed, net, flow_mw, steps, truth):
    rng = np.random.default_rng(seed)
    weather = gusts(rng, *steps)
    found = ppw.calibrate(net, faults(rng, net, flow_mw, weather, truth), weather=weather)
    true = [truth.rate, truth.beta, truth.ignition]
    table, curve = found.estimates, found.curve.query("gust_m_s in (15, 21, 25)")
    covers = (table["low"] <= true) & (true <= table["high"])
    factors = truth.factor(curve["gust_m_s"])
    return {
        "faults": found.about["faults"],
        **covers.where(table["fitted"]).astype(float),
        "curve": ((curve["low"] <= factors) & (factors <= curve["high"])).mean(),
        "back-test": found.backtest.holds,
        "shifted": any(" off: " in each for each in found.warnings),
        "rate": table["estimate"].iloc[0] / truth.rate,
    }


def coverage(draws=100):
    titles = "rate", "beta", "share that ignites", "curve", "back-test", "weather wrongly shifted"
    head(f"{draws} draws of", "faults", *(f"{each} (%)" for each in titles), "rate, over the true")
    for k, (name, (size, steps, truth)) in enumerate(CASES.items()):
        net, flow_mw = chains(*size)
        found = [_one_draw((k, seed), net, flow_mw, steps, truth) for seed in range(int(draws))]
        count, *shares, rate = pd.DataFrame(found).mean()
        row(name, f"{count:,.0f}", *(f"{100 * each:.0f}" for each in shares), f"{rate:.2f}")


def _write_large(folder):
    rng = np.random.default_rng(0)
    net, flow_mw = chains(100, 100, 0.4)
    weather = gusts(rng, 10, 1)
    records = faults(rng, net, flow_mw, weather, Truth(rate=1.9, beta=0.008))
    records.to_csv(folder / "faults.csv", index=False)
    weather.to_csv(folder / "one.csv", index=False)
    places = [(lon, lat) for lon in (-121.9, -121.65) for lat in np.linspace(38.05, 38.95, 5)]
    stations = [
        weather.assign(lon=lon, lat=lat, gust_m_s=(weather["gust_m_s"] * (0.95 + k / 100)).round(1))
        for k, (lon, lat) in enumerate(places)
    ]
    pd.concat(stations).to_csv(folder / "stations.csv", index=False)
    scale = rng.uniform(0.95, 1.05, (14, 9))
    values = (weather["gust_m_s"].to_numpy()[:, None, None] * scale).astype("float32")
    axes = {"time": weather["time"].to_numpy(), "lat": 37.9 + np.arange(14) / 10}
    grid = xr.DataArray(values, axes | {"lon": -122.2 + np.arange(9) / 10}, attrs={"units": "m/s"})
    grid.to_dataset(name="gust").to_netcdf(folder / "grid.nc")


def _fit_large(folder, weather):
    net, _ = chains(100, 100, 0.4)
    started = time.process_time()
    found = ppw.calibrate(net, folder / "faults.csv", weather=folder / weather)
    found.write(folder / "out")
    return (
        f"{found.about['faults']:,.0f}",
        f"{time.process_time() - started:.0f}",
        round(memory_mb()),
    )


def size():
    head("10,000 lines, ten years of hours from", "faults", "CPU (s)", "peak (MB)")
    with tempfile.TemporaryDirectory() as scratch:
        apart(_write_large, Path(scratch))
        kinds = {"one table": "one.csv", "ten stations": "stations.csv", "a grid": "grid.nc"}
        for name, file in kinds.items():
            row(name, *apart(_fit_large, Path(scratch), file))


if __name__ == "__main__":
    {"coverage": coverage, "size": size}[sys.argv[1]](*sys.argv[2:])
