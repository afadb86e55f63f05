"""Joining routes and tables of betas to the net's lines."""

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.geo.routes import line_positions
from pp_wildfire.io import tables
from tests.maps import ORIGIN, UTM, box, routed, weigh, zones

ZONE = zones((1, box(-50, 50, 1050, 500))).geometry
STRAIGHT, DETOUR = [(0, 0), (1000, 0)], [(0, 0), (500, 200), (1000, 0)]  # 0 and 3/4 in the zone


def named(*names):
    net = routed(*[STRAIGHT] * len(names), crs=4326)
    net.line["name"] = names
    return net


def routes(**columns):
    shapes = [shapely.LineString(ORIGIN + route) for route in (STRAIGHT, DETOUR)]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=UTM)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "key", [{"name": ["7", "007"]}, {"line": [1, 0]}, {"line": [1, 0], "name": ["7", "007"]}]
)
def test_routes_from_the_analysts_own_layer(key, tmp_path):
    net, layer = named("007", "7"), routes(**key)
    net.line["geo"] = None
    layer.to_file(path := tmp_path / "gis.gpkg", layer="lines")
    layer.set_geometry(layer.centroid).to_file(path, layer="poles")
    assert weigh(net, ZONE, routes=path) == [0.75, 0]


def test_a_route_that_is_not_used_is_named():
    misspelled, lost = routes(name=["Ridge", "Canyn"]), routes(name=["Ridge", "Canyon"])
    lost.loc[1, "geometry"] = None
    for layer, message in ((misspelled, "Canyn matches no line"), (lost, "1 has no line geometry")):
        with pytest.warns(UserWarning, match="line 1 has no route") as caught:
            weigh(named("Ridge", "Canyon"), ZONE, routes=layer, outside=0)
        assert message in str(caught[0].message)


@pytest.mark.parametrize(
    "geo",
    [
        '{"type": "LineString", "coordinates": [[9, 49.6], [9.0',
        '{"type": "Point", "coordinates": [9, 49.6]}',
        "LINESTRING (9 49.6, 9.01 49.6)",
    ],
)
def test_geodata_that_cannot_be_read_is_named(geo):
    net = named("a")
    ends = shapely.points(shapely.from_geojson(net.line.at[0, "geo"]).coords)
    net.bus["geo"], net.line["geo"] = shapely.to_geojson(ends), geo
    with pytest.warns(UserWarning, match="line 0: geo is not .* straight"):
        weigh(net, ZONE, outside=0)


@given(st.lists(st.text("07.eE aA", min_size=1, max_size=4).map(str.strip), unique=True), st.data())
def test_each_name_finds_its_own_line(names, data):
    names = list(dict.fromkeys(" ".join(name.split()) for name in names if name))
    net = type("Net", (), {"line": pd.DataFrame({"name": names})})
    order = data.draw(st.permutations(range(len(names))))
    assert line_positions(net, [names[k] for k in order], True, "").tolist() == list(order)


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (("007", "7"), "name,beta_per_mw\n7,0.25\n007,0.5"),
        (("0101", "0102"), "name;beta_per_mw\n102;0,25\n101;0,5"),  # a spreadsheet ate the zeros
        (
            ("1234567890123", "1234567890124"),
            "name,beta_per_mw\n1234567890124,.25\n1234567890123,.5",
        ),
        (("Mill", "Tie"), "line,beta_per_mw\ntie,0.25\nMILL,0.5"),
        (("Mill", "Tie"), 'index, name, beta_per_mw\n1, "Tie", "0,25"\n0, "Mill, old", 0.5'),
    ],
)
def test_betas_from_text(names, text, tmp_path):
    (path := tmp_path / "beta.csv").write_text(text)
    assert ppw.assign_fire_risk(named(*names), path)["beta_per_mw"].tolist() == [0.5, 0.25]


def test_betas_from_a_spreadsheet(tmp_path, monkeypatch):
    net, table = named("a", "b"), pd.DataFrame({"line": [1, 0], "beta_per_mw": [0.25, 0.5]})
    table.to_excel(tmp_path / "beta.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "beta.xlsx")
    book.active["XFD20000"].number_format = "0.0"
    book.save(tmp_path / "beta.xlsx")
    table.to_csv(tmp_path / "beta.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    for name in ("beta.xlsx", "beta.csv"):
        assert ppw.assign_fire_risk(net, tmp_path / name)["beta_per_mw"].tolist() == [0.5, 0.25]
    with pytest.warns(UserWarning, match="buffer_m is not used"):
        ppw.assign_fire_risk(net, tmp_path / "beta.csv", buffer_m=50, cable_factor=0)
    monkeypatch.setattr(tables, "MOST_CELLS", 5)
    for name in ("beta.xlsx", "beta.csv"):
        with pytest.raises(ppw.InputError, match="larger than"):
            ppw.assign_fire_risk(net, tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("line,beta_per_mw\n1,0.25", "line 0 is not listed"),
        ("line,beta_per_mw\n0,0,05\n1,0", "decimal comma"),
        ("index,name,beta_per_mw\n0,Tie,0.5\n1,Mill,0", "index and name .* Tie, Mill"),
    ],
)
def test_bad_tables_of_betas(text, message, tmp_path):
    (path := tmp_path / "beta.csv").write_text(text)
    with pytest.raises(ppw.InputError, match=message):
        ppw.assign_fire_risk(named("Mill", "Tie"), path)


def test_routes_whose_index_and_name_disagree():
    with pytest.raises(ppw.InputError, match="index and name"):
        weigh(named("Mill", "Tie"), ZONE, routes=routes(line=[0, 1], name=["Tie", "Mill"]))
