"""Time and memory of `build_net` on large synthetic layers, read from a GeoPackage.

python -m benchmarks.build_net
"""

import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import pp_wildfire as ppw
from benchmarks.measure import apart, head, memory_mb, row

FEEDER, SPAN_M, ORIGIN = 1000, 50.0, np.array([600_000.0, 4_300_000.0])


def write_layers(path: Path, count: int, by_names: bool) -> None:
    """Combs: a trunk of 25 lines, from the middle of each of which runs a lateral of 39."""
    random = np.random.default_rng(0)
    feeder, rest = np.divmod(np.arange(count), FEEDER)
    tooth, step = np.divmod(rest, 40)
    corner = ORIGIN + 3000.0 * np.column_stack(np.divmod(feeder, 10))
    trunk = (step == 0)[:, None]
    start = corner + SPAN_M * np.column_stack([2 * tooth + (step > 0), np.maximum(step - 1, 0)])
    way = SPAN_M * np.where(trunk, [2, 0], [0, 1])
    routes = start[:, None] + np.linspace(0, 1, 5)[:, None] * way[:, None]
    routes += random.uniform(-0.2, 0.2, routes.shape)
    lines = {"name": [f"{k:07}" for k in range(count)]}
    if by_names:  # of the laterals, whose first ends still tee off the trunk
        ends = np.array([f"N{k}" for k in range(count)], dtype=object)
        lines["from_node"] = np.where(step > 1, np.roll(ends, 1), None)
        lines["to_node"], lines["circuit"] = np.where(step > 0, ends, None), feeder
    layers = {
        "lines": (lines, shapely.linestrings(routes)),
        "sources": ({"vn_kv": 12.47}, shapely.points(routes[rest == 0, 0])),
        "loads": ({"kva": "25"}, shapely.points(routes[1::2, 3])),
        "switches": ({"state": "Closed", "kind": "Fuse"}, shapely.points(routes[1::10, 1])),
    }
    for name, (columns, shapes) in layers.items():
        frame = gpd.GeoDataFrame(geometry=shapes, crs=32610).assign(**columns).to_crs(2226)
        frame.sample(frac=1, random_state=0).to_file(path, layer=name, index=False)


def measure(path: Path) -> tuple[object, ...]:
    build = ppw.build_net  # the import is not timed
    wall, cpu = time.perf_counter(), time.process_time()
    net = build(path, path, loads=path, switches=path)
    times = (f"{time.perf_counter() - wall:.1f}", f"{time.process_time() - cpu:.1f}")
    assert len(net.bus) == len(net.line) + len(net.ext_grid)  # radial
    return f"{len(net.bus):,}", len(net.gis_problems), *times, f"{memory_mb():.0f}"


if __name__ == "__main__":
    head("lines", "wired by", "buses", "problems", "time (s)", "CPU (s)", "peak (MB)")
    with tempfile.TemporaryDirectory() as scratch:
        for count, by_names in ((10_000, False), (100_000, False), (100_000, True)):
            path = Path(scratch, f"{count}_{by_names}.gpkg")
            write_layers(path, count, by_names)
            row(f"{count:,}", "names" if by_names else "places", *apart(measure, path))
