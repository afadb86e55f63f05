"""Write the example fire areas to gis/data. All three are synthetic, and show no real hazard."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

DATA = Path(__file__).parent / "data"
ORIGIN = np.array([-120.90, 38.80])  # as in networks/make_nets.py
DEGREES_PER_KM = np.array([0.0115, 0.009])


def write(stem, shapes_km, crs="EPSG:4326", **columns):
    shapes = shapely.transform(shapes_km, lambda km: np.round(ORIGIN + km * DEGREES_PER_KM, 7))
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs="EPSG:4326").to_crs(crs)
    frame.to_file(DATA / f"{stem}.shp", DBF_DATE_LAST_UPDATE="2026-01-01")


def ridge(size):
    """A wobbly oval."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    radius = size * (1 + 0.09 * np.sin(3 * angle + 4 * size) + 0.05 * np.sin(7 * angle))
    return shapely.Polygon(
        np.column_stack([4.9 + 3.2 * radius * np.cos(angle), 6.4 + 3.1 * radius * np.sin(angle)])
    )


if __name__ == "__main__":
    write("case54_fire_area", [shapely.box(4.0, 0.0, 7.0, 2.5)], name=["southeast"])
    write("case138_fire_area", [shapely.box(0.0, 2.5, 1.5, 4.0)], name=["northwest"])
    outer, middle, inner = map(ridge, (1.0, 0.8, 0.55))
    classes = {"HAZ_CLASS": [1, 2, 3], "label": ["Moderate", "High", "Very High"]}
    write("demo_fire_zones", [outer - middle, middle - inner, inner], "EPSG:3310", **classes)
