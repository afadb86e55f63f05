"""Maps and tables of betas whose risk could vanish without a word."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from shapely import box

import pp_wildfire as ppw
from pp_wildfire.io.names import as_written
from tests.wind.forecasts import geotiff, net_along

WORLD = gpd.GeoDataFrame(geometry=[box(-90, -80, 90, 80)], crs=4326)


def chain(points, order=1, slack=1.0):
    ends = np.stack([points[:-1], points[1:]], axis=1)
    net = net_along(*ends[..., ::order])
    net.bus = pd.DataFrame({"vn_kv": [20.0, 20.0]})
    net.line["length_km"] = Geod(ellps="WGS84").inv(*ends.reshape(-1, 4).T)[2] / 1000 * slack
    return net


@pytest.mark.parametrize("seed", range(4))
def test_swapped_axes_under_a_map_of_the_world(seed):
    random = np.random.default_rng(seed)
    points = random.normal(0, 0.01, (21, 2)).cumsum(axis=0) + np.array([7.5, 48.5])
    slack = random.uniform(1, 1 + 0.04 * seed, 20)  # sag and bends
    assert (ppw.assign_fire_risk(chain(points, 1, slack), WORLD)["fire_weight"] == 1).all()
    with pytest.raises(ppw.InputError, match="swapped"):
        ppw.assign_fire_risk(chain(points, -1, slack), WORLD)
    with pytest.raises(ppw.InputError, match="swapped"):
        ppw.assign_wind(
            chain(points, -1, slack), pd.DataFrame([{"lon": 48, "lat": 7, "gust_kt": 1}])
        )


@pytest.mark.parametrize(
    "arguments", [{"weights": "corine"}, {"column": "code_18", "weights": {312: 1}}]
)
def test_land_beyond_a_clipped_map_of_all_land_is_unknown(arguments):
    net = chain(np.array([[10, 50], [10.01, 50], [10.02, 50]]))
    forest = gpd.GeoDataFrame({"CODE_18": [312]}, geometry=[box(9, 49, 10.01, 51)], crs=4326)
    with pytest.raises(ppw.InputError, match=r"line 1: .* has no data"):
        ppw.assign_fire_risk(net, forest, **arguments)
    found = ppw.assign_fire_risk(net, forest, outside=0.5, **arguments)["fire_weight"]
    assert found.tolist() == pytest.approx([1, 0.5], abs=1e-3)


def test_decimal_classes_in_single_precision(tmp_path):
    net = chain(np.array([[10.1, 50.5], [10.11, 50.5]]))
    raster = geotiff(tmp_path / "map.tif", [[[1.1, 2.3]]], transform=Affine(1, 0, 10, 0, -1, 51))
    for layer, column in ((raster, None), (WORLD.assign(kind=np.float32(1.1)), "kind")):
        found = ppw.assign_fire_risk(net, layer, column=column, weights={1.1: 0.2, 2.3: 1})
        assert found.at[0, "fire_weight"] == pytest.approx(0.2)


@settings(max_examples=200, derandomize=True)
@given(st.integers(-999_999, 999_999), st.integers(0, 8))
def test_six_digits_come_back_from_single_precision(digits, places):
    number = float(f"{digits}e-{places}")
    assert as_written(np.array([number], np.float32))[0] == number


def test_a_table_of_betas_keeps_its_rates(tmp_path):
    net, path = chain(np.array([[10, 50], [10.01, 50], [10.02, 50]])), tmp_path / "betas.csv"
    net.line[["failure_rate_per_year", "gamma"]] = 0.1
    path.write_text(
        "Line;Beta per MW;Failure rate per year;ignition_cost\n-;1/MW;1/a\n1;0,5;2,5\n0;0;;$90"
    )
    ppw.assign_fire_risk(net, path)
    assert net.line["failure_rate_per_year"].tolist() == [0.1, 2.5]
    assert net.line["ignition_cost"].tolist() == pytest.approx([90, np.nan], nan_ok=True)
    assert net.line["gamma"].isna().tolist() == [False, True]
    path.write_text("line,beta_per_mw,failure_rate\n0,0,2\n1,0,2")
    with pytest.raises(ppw.InputError, match="failure_rate would not be read"):
        ppw.assign_fire_risk(net, path)
