"""Write the example layers to gis/data. All are synthetic, and show no real hazard or utility."""

import json
from io import StringIO
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

DATA = Path(__file__).parent / "data"
ORIGIN = np.array([-120.90, 38.80])  # as in networks/make_nets.py
STATE_PLANE = "EPSG:2226"  # California zone 2, in US feet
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


def write_utility():
    """The demo net as a utility might export it: in feet, with its own names and words.

    Its loose ends, and one transformer that is drawn beside its line, are on purpose.
    """
    tables = json.loads((DATA.parents[1] / "networks/data/demo.json").read_text())["_object"]
    bus, line, switch, load, trafo = (
        pd.read_json(StringIO(tables[name]["_object"]), orient="split")
        for name in ("bus", "line", "switch", "load", "trafo")
    )
    switch = switch.drop_duplicates("element")  # the export has one device to a line
    places, routes = (
        gpd.GeoSeries(shapely.from_geojson(each["geo"]), crs=4326).to_crs(STATE_PLANE).to_numpy()
        for each in (bus, line)
    )
    random, circuit = np.random.default_rng(0), {}
    for k, each in enumerate(line.itertuples()):
        points = shapely.get_coordinates(routes[k])
        points[[0, -1]] += random.uniform(-0.7, 0.7, (2, 2))
        routes[k] = shapely.LineString(points.round(2))
        if each.from_bus in trafo["lv_bus"].to_numpy():
            circuit[each.to_bus] = f"{1101 + len(set(circuit.values())):05}"
        circuit.setdefault(each.to_bus, circuit.get(each.from_bus))
    heads = line["from_bus"].isin(trafo["lv_bus"])
    kinds = np.where(heads, "Breaker", "Switch").astype(object)
    kinds[switch["name"].isin(["Lookout/Pines", "Quarry/Meadow"])] = "Recloser"
    kinds[switch["name"].isin(["Ridge/Camp", "Clinic/Springs"])] = "Fuse"
    spots = places[load["bus"]]
    spots[load["name"] == "Camp"] = shapely.transform(
        spots[load["name"] == "Camp"], lambda xy: xy + 8
    )
    layers = {
        "lines": {
            "FACILITYID": [f"{k + 1:06}" for k in line.index],
            "CIRCUIT": line["to_bus"].map(circuit),
            "CONDUCTOR": np.where(kinds == "Fuse", "1/0 ACSR", "336 ACSR"),
            "OH_UG": "OH",
            "PHASES": "ABC",
            "geometry": routes,
        },
        "switches": {
            "DEVICE_NO": switch["name"],
            "KIND": kinds,
            "STATE": np.where(switch["closed"], "N.C.", "N.O."),
            "geometry": shapely.line_interpolate_point(routes[switch["element"]], 150),
        },
        "transformers": {
            "NAME": load["name"],
            "KVA": (2000 * load["p_mw"]).round().astype(int),
            "CUSTOMERS": load["customers"],
            "geometry": spots,
        },
        "substations": {
            "NAME": trafo["name"],
            "KV": 20.0,
            "VM_PU": 1.02,
            "geometry": places[trafo["lv_bus"]],
        },
    }
    for name, columns in layers.items():
        frame = gpd.GeoDataFrame(columns, crs=STATE_PLANE)
        frame.to_file(DATA / f"utility_{name}.shp", DBF_DATE_LAST_UPDATE="2026-01-01")
    (DATA / "utility_conductors.csv").write_text(
        "conductor,r_ohm_per_mile,x_ohm_per_mile,ampacity\n"
        "336 ACSR,0.31,0.62,530\n1/0 ACSR,1.12,0.78,230\n"
    )


if __name__ == "__main__":
    write("case54_fire_area", [shapely.box(4.0, 0.0, 7.0, 2.5)], name=["southeast"])
    write("case138_fire_area", [shapely.box(0.0, 2.5, 1.5, 4.0)], name=["northwest"])
    outer, middle, inner = map(ridge, (1.0, 0.8, 0.55))
    classes = {"HAZ_CLASS": [1, 2, 3], "label": ["Moderate", "High", "Very High"]}
    write("demo_fire_zones", [outer - middle, middle - inner, inner], "EPSG:3310", **classes)
    write_utility()
