import csv

import geopandas as gpd
import openpyxl
import pytest

import pp_wildfire as ppw
from pp_wildfire.io.writing import whole
from tests.nets import public_net, ring

NAMES = ["=1+1", "<script>alert(1)</script>"]


@pytest.fixture(scope="module")
def plan():
    net = ring()
    net.switch.loc[[3, 0], "name"] = NAMES
    return ppw.optimize_switching(net)


def test_names_stay_text(plan, tmp_path):
    plan.to_csv(tmp_path / "steps.csv")
    plan.to_excel(tmp_path / "steps.xlsx")
    with (tmp_path / "steps.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", NAMES[1]]
    cells = openpyxl.load_workbook(tmp_path / "steps.xlsx")["steps"]["D"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_layers(suffix, plan, tmp_path):
    path = tmp_path / f"plan.{suffix}"
    plan.to_gis(path)
    lines = gpd.read_file(path, layer="lines" if suffix == "gpkg" else None)
    switches = (
        gpd.read_file(path, layer="switches")
        if suffix == "gpkg"
        else gpd.read_file(path.with_stem("plan_switches"))
    )
    assert lines.to_crs(32632).length.tolist() == pytest.approx([1000] * 4, rel=0.01)
    assert lines["closed_pst" if suffix == "shp" else "closed_after"].tolist() == [0, 1, 1, 1]
    assert switches["step"].fillna(0).tolist() == [2, 0, 0, 1]
    assert switches.geometry[3].coords[0] == pytest.approx((8.0, 50.009))


@pytest.mark.parametrize("suffix", ["shp", "geojson"])
def test_no_switches_are_left_from_an_earlier_export(suffix, plan, tmp_path):
    plan.to_gis(tmp_path / f"plan.{suffix}")
    net = ring()
    net.line.at[3, "in_service"], net.switch = False, net.switch[:0]
    ppw.evaluate_switching(net, ac="off").to_gis(tmp_path / f"plan.{suffix}")
    assert {file.stem for file in tmp_path.iterdir()} == {"plan"}


def test_a_schematic_is_not_passed_off_as_a_map(tmp_path):
    with pytest.raises(ppw.InputError, match="not on a map"):
        ppw.evaluate_switching(public_net("cigre_mv")).to_gis(tmp_path / "plan.gpkg")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole(tmp_path / "a.txt") as target:
        target.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
