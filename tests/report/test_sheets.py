"""The lists that crews work from, against a hand calculation and pandapower's own topology."""

import copy

import geopandas as gpd
import networkx as nx
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pandapower.topology import create_nxgraph, unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire.cli import main
from pp_wildfire.operations.patrols import wiring_of
from tests.nets import public_net, ring, switch


def live_lines(net):
    """Those that have a closed end at a supplied bus."""
    dark, cut = unsupplied_buses(net), net.switch.query("et == 'l' and not closed")
    cut = set(zip(cut["element"], cut["bus"], strict=True))
    return {
        line.Index
        for line in net.line[net.line["in_service"]].itertuples()
        for bus in (line.from_bus, line.to_bus)
        if bus not in dark and (line.Index, bus) not in cut
    }


def test_the_lists_of_a_shutoff(shutoff_plan):
    sheets = shutoff_plan.sheets
    dead, points, customers = (sheets[k] for k in ("dead_lines", "isolation_points", "customers"))
    assert dead[["section", "name", "to_name"]].to_numpy().tolist() == [
        [1, "L0", "Mill"],
        [1, "L1", "Town"],
    ]
    assert points[["name", "location", "latitude", "longitude"]].to_numpy().tolist() == [
        ["S0", "at Station, on L0 toward Mill", 50, 8],
        ["S1", "at Town, on L1 toward Mill", 50.009, 8.014],
    ]
    assert customers[["name", "customers_assumed", "section"]].to_numpy().tolist() == [
        ["mill", True, 1]
    ]
    assert sheets["restoring"]["step"].tolist() == ["R1", "R2", "R3"]
    assert sheets["restoring"]["patrol"].tolist() == ["L0, L1 (2.00 km)", "", ""]
    assert shutoff_plan.way_back["note"].str.startswith("Patrol").tolist() == [True, False, False]


@pytest.mark.sampled(2)
@pytest.mark.parametrize("by_lines", [False, True])
def test_isolation_points_and_patrols_hold_on_the_net(demo, by_lines):
    if by_lines:
        demo.line.loc[demo.switch["element"][~demo.switch["closed"]], "in_service"] = False
        demo.switch.drop(demo.switch.index, inplace=True)
    plan = ppw.optimize_switching(demo, shutoff="sections", must_deenergize=[2, 13], ac="off")
    dead, points = plan.sheets["dead_lines"], plan.sheets["isolation_points"]
    assert {2, 13} <= set(dead["line"]) <= set(demo.line.index) - live_lines(demo)
    # With all else closed, those points alone keep every source from the listed customers.
    rest = pp.from_json_string(pp.to_json(demo))
    rest.switch["closed"] = rest.line["in_service"] = True
    switch(rest, points.assign(action="open").drop_duplicates(["table", "element"]).itertuples())
    graph = create_nxgraph(rest)
    for bus in plan.sheets["customers"]["bus"]:
        assert not nx.node_connected_component(graph, bus) & set(rest.ext_grid["bus"])
    assert not set(dead["line"]) & live_lines(rest)
    for step in plan.sheets["restoring"].itertuples():
        before = live_lines(demo)
        switch(demo, [step])
        energized = live_lines(demo) - before
        assert bool(energized) == bool(step.patrol) == step.note.startswith("Patrol first")
        assert energized >= set(dead["line"][dead["restored_in"] == step.step])


@given(st.lists(st.integers(0, 8), max_size=4))
def test_the_wiring_agrees_with_pandapower(moves):
    net = public_net("example_simple")
    pp.create_switch(net, net.trafo.at[0, "lv_bus"], 0, "t")
    wiring, sources, opened = wiring_of(net)
    states = wiring.live_lines(sources, opened, [("switch", k) for k in moves])
    for move, live in zip([None, *moves], states, strict=True):
        if move is not None:
            net.switch.at[move, "closed"] ^= True
        assert set(net.line.index[live]) == live_lines(net)


def test_a_dead_transformer_is_isolated_from_behind_too(tmp_path):
    net = ring()
    low = pp.create_bus(net, 0.4, name="half a letter: \ud800", geodata=(8.0141, 50.0))
    for high, in_service in ((1, True), (3, False)):
        pp.create_transformer(net, high, low, "0.4 MVA 20/0.4 kV", in_service=in_service)
    pp.create_load(net, low, 0.1)
    net.switch.at[1, "bus"] = 2
    plan = ppw.optimize_switching(net, shutoff="sections", must_deenergize=[0], ac="off")
    points = plan.sheets["isolation_points"]
    assert points[["table", "element"]].to_numpy().tolist() == [
        ["switch", 0],
        ["switch", 1],
        ["trafo", 1],
    ]
    assert points["state"][2] == "already out of service"
    plan.to_excel(tmp_path / "plan.xlsx")
    assert (
        "at half a letter: ?"
        in pd.read_excel(tmp_path / "plan.xlsx", "customers")["location"].tolist()
    )


def test_run_writes_the_lists_and_clears_them(tmp_path):
    net, out = ring(), tmp_path / "out"
    net.load["customers"] = [7, None, 3]
    pp.to_json(net, tmp_path / "north.json")
    run = ["run", str(tmp_path / "north.json"), "--out", str(out), "--ac", "off"]
    assert main([*run, "--shutoff", "sections", "--must-deenergize", "L0", "--lock", "S3"]) == 0
    book = openpyxl.load_workbook(out / "actions.xlsx")
    for name, names in {
        "customers": ["mill", "town"],
        "dead_lines": ["L0", "L1", "L3"],
        "isolation_points": ["S0", "S3"],
        "restoring": ["S1", "S0", "S1"],  # the mill is back before the town
    }.items():
        head, *rows = book[name.replace("_", " ")].values
        listed = pd.read_csv(out / f"{name}.csv")["name"].tolist()
        assert listed == [row[head.index("name")] for row in rows]
        assert listed == names
    assert pd.read_csv(out / "customers.csv")["customers_assumed"].tolist() == [False, True]
    assert "Switching plan for north.json" in (out / "report.html").read_text()
    assert main([*run, "--max-actions", "0"]) == 0
    assert [file.name for file in out.glob("*.csv")] == ["actions.csv"]


def test_switches_stand_at_their_buses_however_the_routes_are_drawn():
    net = ring()
    points = shapely.from_geojson(net.bus["geo"].to_numpy())
    ends = net.line[["from_bus", "to_bus"]].to_numpy()
    routes = [shapely.LineString(points[pair[:: (-1) ** k]]) for k, pair in enumerate(ends, 1)]
    routes = gpd.GeoDataFrame({"line": net.line.index}, geometry=routes, crs=4326)
    area = gpd.GeoDataFrame(geometry=[shapely.box(7, 49, 9, 51)], crs=4326)
    ppw.assign_fire_risk(net, area, routes=routes)
    found = ppw.evaluate_switching(net, ac="off").map_data.switches[["x", "y"]].to_numpy()
    assert found == pytest.approx(shapely.get_coordinates(points[net.switch["bus"]]), abs=1e-7)


def test_sections_end_at_open_switches_and_name_their_generators_and_parts():
    net = ring()
    net.line["name"] = ["Ridge", "L1", "Ridge", "L3"]
    pp.create_sgen(net, 2, 0.1, name="Roof")
    normal = copy.deepcopy(net)
    net.switch["closed"] = [False, False, True, False]
    period = [ppw.Period("day")]
    dead = {"shutoff": "sections", "must_deenergize": [0, 1], "max_actions": 0, "ac": "off"}
    sheets = ppw.optimize_schedule(net, period, normal=normal, **dead).sheets
    points = sheets["isolation_points"]
    assert points.groupby("section")["name"].agg(list).tolist() == [
        ["S0", "S1"],
        ["S1", "S3", "Roof"],
    ]
    assert points["beyond"].tolist() == ["live", "dead", "dead", "live", ""]
    assert sheets["dead_lines"]["live_km_of_name"].tolist() == [1, 0, 0]
    assert "part of Ridge (line 0) (1.00 km)" in sheets["restoring"]["patrol"].tolist()


def test_the_files_say_in_which_case_a_plan_fails(tmp_path):
    plan = ppw.optimize_switching(ring(), ac="check", check_cases=[(4, 0)])
    plan.write(tmp_path)
    steps, back = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("actions", "restoring"))
    assert steps["within_limits"].tolist() == [True, False]
    for said in (steps["note"][1], *steps["verdict"], *back["verdict"]):
        assert "in the case load × 4, generation × 0: L2 (line 2) loading_percent" in said
