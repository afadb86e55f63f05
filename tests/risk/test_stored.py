"""What a map leaves on the net, and what each plan then says of it."""

import geopandas as gpd
import numpy as np
import pandapower as pp
import pytest
import shapely

import pp_wildfire as ppw
from pp_wildfire.cli import main
from pp_wildfire.geo import stored
from pp_wildfire.model.map_options import RISK_ARGUMENTS
from tests.maps import ORIGIN, UTM, box, raster, routed, zones

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZONE = zones(("High", box(-50, -50, 500.8, 50)))


@pytest.fixture
def net():
    """2 km of overhead line, a quarter of it in the zone, and then 1 km of cable."""
    net = routed([(1, 9), (2000.2, 9)], [(2000.2, 9), (2999.8, 9)], crs=4326)
    net.line["type"] = ["ol", "cs"]
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 0.1)
    return net


def test_a_plan_says_what_is_unmapped(net, tmp_path):
    def said():
        return " ".join(ppw.evaluate_switching(net, ac="off").warnings)

    ppw.assign_fire_risk(net, ZONE)
    assert "1.50 of 2.00 km of overhead line are unmapped, and count as safe" in said()
    net.line.loc[0, "beta_per_mw"] = 0.3
    assert "changed by hand: 1.50 of 2.00 km" in said()
    ppw.assign_fire_risk(net, ZONE, outside=0.2)
    assert "unmapped, and take the weight given as outside (0.2)" in said()
    ppw.assign_fire_risk(net, zones(("High", box(-50, -50, 2100, 50))))
    assert "unmapped" not in said()
    (tmp_path / "beta.csv").write_text("line,beta_per_mw\n1,0.1")
    ppw.assign_fire_risk(net, tmp_path / "beta.csv", outside=0)
    assert "2.00 of 2.00 km" in said()


def test_each_period_carries_its_maps_warnings(net, tmp_path):
    pp.to_json(net, tmp_path / "net.json")
    ZONE.to_file(tmp_path / "zone.fgb")
    raster(tmp_path / "days.tif", [[[1.0]], [[0.5]]], 4000.0)
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnets = ["net.json"]\nreports = false\nrisk = {layer = "zone.fgb"}\n'
        'periods = [{name = "a", beta_scale = 2}, {name = "b", layer = "days.tif", band = 2}]'
    )
    summary = ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=0)
    for message in summary["message"]:
        assert "hazard_class" in message
        assert "1.50 of 2.00 km" in message
        assert "by hand" not in message


def test_python_takes_each_argument_that_the_flags_do():
    defaults = {name: each.default for name, each in RISK_ARGUMENTS.items()}
    assert ppw.assign_fire_risk.__wrapped__.__kwdefaults__ == defaults | {"times": ()}


def test_the_flags_for_bands(net, tmp_path):
    pp.to_json(net, tmp_path / "net.json")
    days = raster(tmp_path / "days.tif", [[[0.8]], [[0.5]]], 4000.0)
    flags = [days, "--band", 2, "--times", days, "--times-band", 1, "--out", tmp_path / "a.gpkg"]
    assert main(["risk", *map(str, [tmp_path / "net.json", *flags])]) == 0
    assert gpd.read_file(tmp_path / "a.gpkg")["fire_weight"].tolist() == pytest.approx([0.4] * 2)


def test_long_shapes_survive_excel(net, tmp_path):
    angle, zigzag = np.linspace(0, 2 * np.pi, 3000, endpoint=False), np.arange(3000) % 2
    ragged = (400 + 50 * zigzag)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    route = shapely.LineString(ORIGIN + np.c_[np.linspace(0, 2000, 3000), zigzag / 10])
    routes = gpd.GeoDataFrame({"line": [0]}, geometry=[route], crs=UTM)
    ppw.assign_fire_risk(net, zones((1, shapely.Polygon(ORIGIN + ragged))), routes=routes)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    back = ppw.read_net(tmp_path / "net.xlsx")
    for name, columns, points in (
        ("fire_zones", stored.ZONES, [3001]),
        ("fire_routes", stored.ROUTES, [3000, 2]),
    ):
        shapes = shapely.from_wkt(stored.read_shapes(back, name, columns)["wkt"])
        assert shapely.get_num_coordinates(shapes).tolist() == points
