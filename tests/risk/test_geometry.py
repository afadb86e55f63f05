"""Weights along routes, against hand calculations and against shapely."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import pp_wildfire as ppw
from tests.maps import KM, ORIGIN, UTM, box, raster, routed, zones

# Four cells of 100 m, as a raster or as polygons.
VALUES = [[0.0, 1.0], [0.2, 0.6]]
SQUARES = [
    (0.0, box(0, 100, 100, 200)),
    (1.0, box(100, 100, 200, 200)),
    (0.2, box(0, 0, 100, 100)),
    (0.6, box(100, 0, 200, 100)),
]
ROUTES = {
    "horizontal": ([(10, 50), (130, 50)], (90 * 0.2 + 30 * 0.6) / 120),
    "vertical": ([(150, 20), (150, 120)], 0.8 * 0.6 + 0.2),
    "doubling back": ([(0.5, 50), (150, 50), (50, 50)], (149.5 * 0.2 + 100 * 0.6) / 249.5),
    "along a border": ([(100, 10), (100, 90)], 0.6),
    "touching a corner": ([(50, 150), (150, 50)], 0.3),
    "of zero length": ([(150, 150), (150, 150)], 1.0),
    "leaving the map": ([(150, 50), (350, 50)], 0.25 * 0.6 + 0.75 * 0.1),
}


@pytest.fixture(params=["polygons", "raster", "south-up raster"])
def squares(request, tmp_path):
    if request.param == "polygons":
        return {"layer": zones(*SQUARES), "column": "hazard_class"}
    return {"layer": raster(tmp_path / "map.tif", VALUES, south_up="south" in request.param)}


def test_awkward_routes(squares):
    net = routed(*(route for route, _ in ROUTES.values()))
    table = ppw.assign_fire_risk(net, **squares, net_crs=UTM, outside=0.1, beta_per_mw_km=0.01)
    expected = {name: weight for name, (_, weight) in ROUTES.items()}
    assert dict(zip(ROUTES, table["fire_weight"], strict=True)) == pytest.approx(expected, abs=1e-4)
    assert table["uncovered_km"].tolist() == pytest.approx([0] * 6 + [150 * KM], abs=1e-5)
    assert net.line["beta_per_mw"].tolist() == pytest.approx(
        (0.01 * net.line["length_km"] * table["fire_weight"]).tolist()
    )


def test_a_buffer_takes_the_highest_weight_nearby(squares):
    table = ppw.assign_fire_risk(routed([(10, 50), (90, 50)]), **squares, net_crs=UTM, buffer_m=30)
    assert table.at[0, "fire_weight"] == pytest.approx((60 * 0.2 + 20 * 0.6) / 80, abs=0.01)


@pytest.mark.parametrize("profile", [{}, {"nodata": 0.6}])
def test_a_rasters_gap_never_looks_safe(profile, tmp_path):
    net = routed([(50, 150), (90, 150)], [(50, 50), (150 if profile else 300, 50)])
    with pytest.raises(
        ppw.InputError, match=rf"line 1: {'0.050' if profile else '0.100'} km.*no data"
    ):
        ppw.assign_fire_risk(net, raster(tmp_path / "map.tif", VALUES, **profile), net_crs=UTM)
    assert "beta_per_mw" not in net.line


def test_overlaps_count_once_and_files_by_their_maximum():
    rows = [(0.5, box(0, 0, 600, 99)), (0.5, box(0, 0, 600, 99)), (1.0, box(400, 0, 800, 99))]
    for layer in (zones(*rows), [zones(row) for row in rows]):
        net = routed([(0, 50), (1000, 50)])
        table = ppw.assign_fire_risk(net, layer, column="hazard_class", net_crs=UTM)
        assert table.iloc[0, 1:].tolist() == pytest.approx(
            [0.6, 1000 * KM, 800 * KM, 200 * KM], abs=1e-4
        )
        assert net.fire_exposure["km"].tolist() == pytest.approx([400 * KM] * 2, abs=1e-4)


def test_weather_multiplies_place_by_place(tmp_path):
    weather = ppw.Layer(raster(tmp_path / "wind.tif", [[1.0, 0.5]]))
    fuel = zones((0.2, box(0, 0, 50, 99)), (1.0, box(50, 0, 200, 99)))
    table = ppw.assign_fire_risk(
        routed([(0, 50), (200, 50)]), fuel, column="hazard_class", times=weather, net_crs=UTM
    )
    assert table.at[0, "fire_weight"] == pytest.approx((50 * 0.2 + 50 + 100 * 0.5) / 200, abs=1e-4)


def test_web_mercator_stretches_neither_lengths_nor_buffers():
    net, layer = routed([(0, 0), (1000, 0)], crs=3857), zones((1, box(400, -500, 600, 500)))
    table = ppw.assign_fire_risk(
        net, layer.to_crs(3857), column="hazard_class", net_crs=3857, buffer_m=100
    )
    assert table.at[0, "exposed_km"] == pytest.approx(0.4, rel=1e-3)


def test_cables_and_the_scale():
    net = routed(*[[(0, 50), (1000, 50)]] * 3)
    net.line["type"] = ["ol", "cs", None]
    ppw.assign_fire_risk(
        net,
        zones((1, box(0, 0, 500, 99))),
        column="hazard_class",
        net_crs=UTM,
        beta_per_mw_km=0.04,
        cable_factor=0.1,
    )
    assert net.line["beta_per_mw"].tolist() == pytest.approx([0.02, 0.002, 0.02], rel=1e-3)


def test_broken_geometry_is_mended_or_named():
    bow_tie = shapely.Polygon(ORIGIN + np.array([(0, 0), (200, 100), (200, 0), (0, 100)]))
    overlapping = shapely.MultiPolygon([box(300, 0, 500, 99), box(400, 0, 600, 99)])
    layer = zones(
        (1, bow_tie),
        (1, overlapping),
        (1, None),
        (1, shapely.Polygon()),
        (1, shapely.force_3d(box(900, 0, 1000, 99), 7)),
    )
    with pytest.warns(UserWarning, match="feature 2, 3 has no polygon"):
        table = ppw.assign_fire_risk(
            routed([(0, 25), (1000, 25)]), layer, column="hazard_class", net_crs=UTM
        )
    assert table.at[0, "fire_weight"] == pytest.approx(0.5, abs=1e-4)


@given(st.integers(0, 10_000))
def test_random_zones_agree_with_shapely(seed):
    random = np.random.default_rng(seed)
    circles = shapely.buffer(
        shapely.points(ORIGIN + random.uniform(0, 2000, (12, 2))), random.uniform(100, 500, 12)
    )
    weights, route = random.random(12), random.uniform(0, 2000, (2, 2))
    left, total = shapely.LineString(ORIGIN + route), 0.0
    for k in np.argsort(-weights):
        total, left = (
            total + weights[k] * left.intersection(circles[k]).length,
            left.difference(circles[k]),
        )
    table = ppw.assign_fire_risk(
        routed(route),
        zones(*zip(weights, circles, strict=True)),
        column="hazard_class",
        net_crs=UTM,
        outside=0,
    )
    assert table.at[0, "fire_weight"] == pytest.approx(
        total / np.hypot(*(route[1] - route[0])), abs=1e-3
    )
