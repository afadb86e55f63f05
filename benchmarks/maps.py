"""Time and memory of `assign_fire_risk` on large synthetic maps.

python -m benchmarks.maps
"""

import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely

import pp_wildfire as ppw
from benchmarks.measure import apart, head, memory_mb, row
from tests.maps import ORIGIN, UTM, routed

SIDE_M, CELLS = 200_000, 20_000


def write_layers(folder: Path) -> None:
    random = np.random.default_rng(0)
    centers = shapely.points(ORIGIN + random.uniform(0, SIDE_M, (100_000, 2)))
    shapes = shapely.buffer(centers, random.uniform(100, 400, len(centers)), quad_segs=4)
    gpd.GeoDataFrame({"whp": random.integers(1, 8, len(shapes))}, geometry=shapes, crs=UTM).to_file(
        folder / "100,000 polygons.gpkg"
    )
    transform = rasterio.Affine(10, 0, ORIGIN[0], 0, -10, ORIGIN[1] + SIDE_M)
    profile = {
        "crs": UTM,
        "transform": transform,
        "dtype": "uint8",
        "tiled": True,
        "compress": "lzw",
    }
    with rasterio.open(
        folder / "20,000 × 20,000 cells.tif", "w", "GTiff", CELLS, CELLS, 1, **profile
    ) as file:
        file.write(
            random.integers(1, 8, (CELLS // 10,) * 2, np.uint8).repeat(10, 0).repeat(10, 1), 1
        )


def measure(layer: Path, lines: int) -> tuple[str, str]:
    random = np.random.default_rng(1)
    starts = random.uniform(1000, SIDE_M - 1000, (lines, 1, 2))
    net = routed(*starts + random.uniform(-150, 150, (lines, 3, 2)).cumsum(axis=1), crs=4326)
    assign, start = ppw.assign_fire_risk, time.perf_counter()
    assign(net, layer, weights="whp", outside=0.0)  # the polygons leave gaps
    return f"{time.perf_counter() - start:.1f}", f"{memory_mb():.0f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_layers(Path(scratch))
        head("layer", "lines", "time (s)", "peak (MB)")
        for path in sorted(Path(scratch).iterdir()):
            for count in (10_000, 100_000):
                row(path.stem, f"{count:,}", *apart(measure, path, count))
