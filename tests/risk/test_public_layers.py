"""Agencies' layers, against the lengths that were measured for them by other means."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.features
import shapely

import pp_wildfire as ppw
from pp_wildfire.cli import main
from pp_wildfire.converter.files import write_net
from pp_wildfire.risk.maps.inspect import describe_layer
from tests import real_data
from tests.cases import shared
from tests.nets import public_net

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GERMAN_WEIGHTS = "1=0.2,2=0.4,3=0.6,4=0.8,5=1,7=0,8=0"


def files(folder, pattern):
    return sorted(shared("gis", folder).glob(pattern))


def kilometers(net, layer, groups, **arguments):
    ppw.assign_fire_risk(net, layer, **arguments)
    code = pd.to_numeric(net.fire_exposure["fire_class"], errors="coerce")
    return [
        net.fire_exposure["km"][code.between(*np.broadcast_to(group, 2))].sum() for group in groups
    ]


def test_oberrhein_under_the_german_map(tmp_path):
    (tif,), net = files("germany_burn_probability", "*.tif"), public_net("mv_oberrhein")
    net.line["type"] = "ol"
    write_net(net, tmp_path / "net.json")
    with rasterio.open(tif) as raster:
        window = (
            raster.window(850_000, 6_150_000, 900_000, 6_200_000).round_offsets().round_lengths()
        )
        cells = rasterio.features.shapes(
            raster.read(1, window=window), transform=raster.window_transform(window)
        )
        shapes, codes = zip(
            *((shapely.geometry.shape(shape), code) for shape, code in cells), strict=True
        )
        gpd.GeoDataFrame({"code": codes}, geometry=list(shapes), crs=raster.crs).to_file(
            tmp_path / "burn.shp"
        )
    expected = pytest.approx([5.930, 1.164, 0.068, 0.828, 101.733], rel=0.01, abs=1e-3)
    for layer, column in ((tif, None), (tmp_path / "burn.shp", "code")):
        assert (
            kilometers(net, layer, [1, 2, 3, 7, 8], column=column, weights=GERMAN_WEIGHTS)
            == expected
        )
    flags = ["--risk", tmp_path / "burn.shp", "--column", "code", "--weights", GERMAN_WEIGHTS]
    # The paper's model, in which flow causes most faults.
    flags += ["--protection", "ideal", "--ignition-cost", 0, "--beta-per-mw-km", 0.01]
    flags += ["--failure-rate-per-km-year", 0.1, "--reference-gust-m-s", 0]
    assert (
        main(list(map(str, ["run", tmp_path / "net.json", *flags, "--out", tmp_path / "out"]))) == 0
    )
    plan = ppw.read_plan(tmp_path / "out" / "plan.json")
    assert plan.ac.ok
    assert plan.expected_loss_mwh < 0.8 * plan.baseline_loss_mwh


def test_california_lines():
    """The fuel lengths are from samples 0.5 m apart. At 25 m, two classes are 2 to 4 % off."""
    buses, lines = (
        pd.read_csv(shared("gis", "cats_california_lines", f"{name}.csv"), index_col=0)
        for name in ("buses", "lines")
    )
    net = real_data.drawn(
        real_data.straight(buses[["lon", "lat"]], lines["from_bus"], lines["to_bus"], 3310)
    )
    common = {"net_crs": 3310, "outside": 0}
    for layer, arguments, expected, digit in (
        (files("cpuc_hftd", "*.shp"), {"weights": "hftd"}, {2: 9524.2, 3: 4765.4}, 0.1),
        (files("calfire_fhsz", "*.geojson"), {"weights": "fhsz"}, {1: 0.273, 2: 0.129, 3: 0}, 1e-3),
        (
            files("usgs_wfpi", "*.tif*"),
            {"weights": "wfpi"},
            {(0, 247): 31425, 251: 10383, 252: 5663, 254: 1089},
            1,
        ),
        (
            files("fuel_model_fbfm40", "*.tif"),
            {"weights": "fbfm40"},
            {
                (91, 99): 25.8,
                (100, 109): 9.5,
                (120, 129): 3.8,
                (140, 149): 5.2,
                (160, 169): 27.8,
                (180, 189): 14.0,
                202: 0.1,
            },
            0.1,
        ),
    ):
        found = kilometers(net, layer, expected, **arguments, **common)
        assert found == pytest.approx(list(expected.values()), rel=0.01, abs=digit)
    table = ppw.assign_fire_risk(net, shared("gis", "calfire_frap_gdb"), **common)
    assert table["exposed_km"].sum() == pytest.approx(17.086, rel=0.01)


def test_the_rts_grid():
    buses = pd.read_csv(shared("gis", "rts_gmlc_wfpi", "buses.csv"), index_col="Bus_ID")
    lines = pd.read_csv(files("rts_gmlc_wfpi", "RTSGMLC*.csv")[0])
    net = real_data.drawn(
        real_data.straight(buses[["lng", "lat"]], lines["From_Bus"], lines["To_Bus"], 32611)
    )
    found = kilometers(net, files("cpuc_hftd", "*.shp"), [2, 3], weights="hftd", net_crs=32611)
    found += kilometers(
        net, files("usgs_wfpi", "*.tif*"), [(0, 247), 251, 252, 254], weights="wfpi", net_crs=32611
    )
    assert found == pytest.approx([209.1, 362.7, 1924, 797, 2614, 80], rel=0.01)


def test_sonoma_has_no_tie_and_starts_with_violations():
    net = real_data.sonoma(shared("gis", "smartds_sonoma"))
    threat, weather = files("cpuc_hftd", "*.shp"), files("usgs_wfpi", "*.tif*")
    found = kilometers(net, threat, [2, 3], weights="hftd") + kilometers(
        net, weather, [(1, 49), (50, 99)], weights="wfpi"
    )
    assert found == pytest.approx([12.615, 77.247, 65.441, 38.229], rel=0.01)
    with pytest.raises(ppw.InputError, match="wholly outside"):
        ppw.assign_fire_risk(net, files("fuel_model_fbfm40", "*.tif"), weights="fbfm40")
    ppw.assign_fire_risk(net, threat, weights="hftd", times=ppw.Layer(weather, weights="wfpi"))
    plan = ppw.optimize_switching(net)
    assert (len(plan.actions), plan.ac.ok, plan.status) == (0, True, "optimal")
    assert plan.ac.violations["existed_before"].any()
    assert "no open tie" in " ".join(plan.warnings)
    assert "already breaks" in " ".join(plan.warnings)


def test_corine_as_polygons_and_as_cells_agree():
    folder = shared("gis", "corine_granada")
    area = gpd.read_file(folder / "clc.gpkg", layer="lanjaron").geometry
    net = real_data.drawn(
        area.buffer(-500).explode().exterior.map(shapely.LineString).set_crs(area.crs).iloc[:1]
    )
    weights = [
        ppw.assign_fire_risk(
            net, folder / name, weights="corine", layer_name=inner, net_crs=25830
        ).at[0, "fire_weight"]
        for name, inner in (("clc.gpkg", "clc"), ("clc.tif", None))
    ]
    assert weights[0] == pytest.approx(weights[1], rel=0.01)


@pytest.mark.parametrize(
    ("folder", "pattern", "said"),
    [
        ("cpuc_hftd", "*.shp", "--column HazZone --weights hftd"),
        ("calfire_fhsz", "*.geojson", "--weights fhsz"),
        ("calfire_frap_gdb", "*.gdb", "864 features"),
        ("calwood_zip", "*.zip", "1 features"),
        ("corine_granada", "*.gpkg", "--column CODE_18 --weights corine"),
        ("corine_aachen", "*.tif", "--weights corine"),
        ("fuel_model_fbfm40", "*.tif", "--weights fbfm40"),
        ("usgs_wfpi", "*.tif*", "--weights wfpi"),
        ("germany_burn_probability", "*.tif", "1, 2, 3, 4, 5, 7, 8"),
    ],
)
def test_inspect(folder, pattern, said):
    assert said in describe_layer(files(folder, pattern)[0])
