"""A utility's own codes, the file that keeps a mapping, and a real utility's layers."""

import tomllib
from pathlib import Path

import geopandas as gpd
import networkx as nx
import pandapower.topology as topology
import pytest

import pp_wildfire as ppw
from pp_wildfire.cli import main
from pp_wildfire.converter.from_gis.proposal import propose_mapping
from tests.cases import shared
from tests.gis.layers import MAIN, build, cut_off_by, lines, points, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TWO = ((100, 0), (800, 0))


@pytest.mark.parametrize(
    ("column", "cells", "codes"),
    [
        ("state", ["F", "a"], {"closed": {"F": True, "A": False}}),
        ("state", [0.0, 1.0], {"state": {"0": "Closed", 1: "N.O."}}),
        ("normally_open", ["x", None], {"closed": {"x": True, "": False}}),
        ("state", ["x", "y"], {"normally_open": {"x": False, "y": True}}),
    ],
)
@pytest.mark.sampled(2)
def test_codes_of_states(column, cells, codes):
    net = build(switches=points(*TWO, **{column: cells}), values={"switches": codes})
    assert net.switch["closed"].tolist() == [True, False]


def test_codes_of_numbers_and_words():
    net = build(
        lines(MAIN, kv=[49], KIND=["RD_SUB"], phases=["RST"]),
        vn_kv=None,
        loads=points(*TWO, kva=["K1", "K2"]),
        values={
            "lines": {"vn_v": {49: 13_800}, "type": {"RD_SUB": "UG"}, "phases": {"RST": "ABC"}},
            "loads": {"kva": {"K1": 112.5, "K2": 45}},
        },
    )
    assert net.bus["vn_kv"].tolist() == pytest.approx([13.8] * 4)
    assert net.load["sn_mva"].tolist() == pytest.approx([0.1125, 0.045])
    assert net.line.loc[0, ["type", "KIND"]].tolist() == ["cs", "RD_SUB"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[values.switches.closed]\nA = false", "the code 'F', which values lacks"),
        ("[values.switches.type]\n22 = 'fuse'", "no column of the switches is read as type"),
        ("[values.lines.kv]\n13.8 = 13.8", "put a code with a point in quotes"),
        ("[colums.lines]", "Did you mean 'columns'"),
        ("[layers]\nloads = 'x'", "pass the one file or folder"),
        ("[columns", "not valid TOML"),
    ],
)
def test_a_wrong_mapping_is_refused(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ppw.InputError, match=message):
        build(switches=points(*TWO, state=["F", "A"]), mapping=tmp_path / "m.toml")


def test_inspect_proposes_a_mapping_that_builds_the_net(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gis").mkdir()
    poles = [(50 * k, 0) for k in range(9)]
    lines(
        *spans(*poles),
        KENNUNG=[f"L{k}" for k in range(8)],
        ANFANG=[f"K{k}" for k in range(8)],
        ENDE=[f"K{k}" for k in range(1, 9)],
        LAENGE=[52.0] * 8,
    ).to_file("gis/leitung.shp")
    points(*poles[1:5], NR=[*"abcd"], ZUSTAND=[*"EEEX"]).to_file("gis/switches.geojson")
    points(*poles[2:4], ST=["x", "y"], KNOTEN=["K2", "K3"], S=[400, 630]).to_file("gis/ons.shp")
    points(poles[0], UW=["Nord"]).to_file("gis/substation.shp")
    assert main(["inspect", "gis", "--save-mapping", "m.toml"]) == 0
    assert main(["inspect", "gis", "--save-mapping", "m.toml"]) == 2
    command = ["build-net", "gis", "--mapping", "m.toml", "--vn-kv", "20", "--out", "out"]
    assert main([*command, "--values", "switches.closed=E:closed,X:closed"]) == 0
    net = ppw.read_net("out/net.json")
    assert (net.line["length_km"].sum(), net.load["sn_mva"].sum()) == pytest.approx((0.416, 1.03))
    assert cut_off_by(net, "b") == ["y"]
    assert net.bus["name"][net.load["bus"]].tolist() == ["K2", "K3"]
    assert main(command) == 1  # as the file has it, the last switch is open


@pytest.fixture(scope="module")
def utility(tmp_path_factory):
    """Mux Energia, under the proposed mapping. The figures are from the data's description."""
    path = shared("gis", "bdgd_mux_energia", "mux.gpkg")
    mapping = tmp_path_factory.mktemp("mapping") / "mux.toml"
    mapping.write_text(propose_mapping(path))
    kinds = {22: "fuse", 19: "switch", 29: "breaker", 32: "recloser", 57: "recloser"}
    return path, {"mapping": mapping, "values": {"switches": {"type": kinds}}, "vn_kv": 13.8}


def test_a_real_utility_by_its_node_names(utility):
    path, arguments = utility
    assert set(tomllib.loads(arguments["mapping"].read_text())["layers"]) >= {"regulators"}
    net = ppw.build_net(path, **arguments, utilization=0.25)
    graph = topology.create_nxgraph(net)
    feeders = [nx.node_connected_component(graph, bus) for bus in net.ext_grid["bus"]]
    kva = [1000 * net.load["sn_mva"][net.load["bus"].isin(each)].sum() for each in feeders]
    assert nx.is_forest(graph)
    assert sorted(kva) == pytest.approx([18_665, 20_942.5])
    assert (len(net.switch), len(net.controller)) == (211, 3)
    spans_ = gpd.read_file(path, layer="SSDMT").to_crs(31982)
    ppw.assign_fire_risk(net, spans_.query("TIP_INST == 'RD_AER_RUR'").buffer(100).to_frame())
    plan = ppw.optimize_switching(net)
    assert (plan.ac.ok, plan.gap <= 0.01) == (True, True)


def test_a_real_utility_by_its_drawing(utility):
    path, arguments = utility
    unnamed = dict.fromkeys(
        ("lines", "switches", "regulators"), dict.fromkeys(("from_node", "to_node"))
    )
    unnamed |= {"loads": {"node": None}, "sources": {"node": None, "vm_pu": None}}
    net = ppw.build_net(path, path / "SUB", **arguments, columns=unnamed)
    at_tees = net.gis_problems.query("problem == 'switch on a junction'")["name"]
    switches = net.switch[net.switch["name"].isin(at_tees)]
    opened = net.line.loc[switches["element"], "PAC_2"].to_numpy()
    assert len(switches) == 43
    assert (opened == switches["PAC_1"]).sum() >= 40  # the node behind the switch
    dark = net.load["bus"].isin(topology.unsupplied_buses(net))
    assert net.load["p_mw"][dark].sum() <= 0.05 * net.load["p_mw"].sum()


def test_the_example_layers_have_no_problem(tmp_path):
    """One source feeds several circuits there, and each tie is open part of the way along."""
    data = Path(__file__).parents[2] / "gis" / "data"
    (tmp_path / "m.toml").write_text(propose_mapping(data))
    conductors = data / "utility_conductors.csv"
    net = ppw.build_net(data, mapping=tmp_path / "m.toml", conductors=conductors, snap_m=4)
    assert (len(net.gis_problems), len(net.switch), len(net.load)) == (0, 30, 26)


TWO = (300, 0), (600, 0)


@pytest.mark.parametrize(
    ("role", "key", "cells"),
    [
        ("switches", "closed", {"NO_NC": ["NO", "NC"]}),
        ("switches", "closed", {"NORMALPOSITIONA": [0, 1]}),
        ("switches", "closed", {"NORM_POS": ["Open", "Closed"], "STATUS": ["Closed"] * 2}),
        ("switches", "type", {"SUBTYPE": ["Fuse", "Recloser"]}),
        ("loads", "critical", {"CRITICAL_CUST": ["Y", "N"], "kva": [25, 25]}),
    ],
)
def test_a_column_that_would_change_a_plan_is_not_passed_over(role, key, cells):
    layer, title = {role: points(*TWO, **cells)}, next(iter(cells))
    with pytest.raises(ppw.InputError, match=f"{title}' seems to give {key}"):
        build(**layer)


def test_a_column_may_be_passed_over_on_purpose():
    switches = points(*TWO, NO_NC=["NO", "NC"], SCADA=["No", "No"])
    assert build(switches=switches, columns={"switches": {"closed": None}}).switch["closed"].all()


def test_no_plan_moves_a_switch_that_is_locked_or_cannot_break_load():
    kinds = ["Non-load break switch", "Dead break elbow", "Hookstick switch", *["Switch"] * 3]
    cells = {"TYPE": kinds, "LOCKED": [*"NNNYNN"], "IN_SERVICE": [*"YYYYNY"]}
    net = build(switches=points(*((100 * k, 0) for k in range(1, 7)), **cells))
    assert net.switch["controllable"].tolist() == [False] * 5 + [True]
    with pytest.raises(ppw.InputError, match="unknown value 'Ground switch'"):
        build(switches=points(*TWO, TYPE=["Ground switch", "Underground switch"]))


def test_an_empty_table_is_named(tmp_path):
    (tmp_path / "devices.csv").touch()
    with pytest.warns(UserWarning, match="devices.csv is empty"):
        build(switches=tmp_path / "devices.csv")
