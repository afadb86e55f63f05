import copy

import geopandas as gpd
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology as topology
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.gis.layers import MAIN, build, dark_loads, found, lines, points
from tests.maps import KM, ORIGIN, UTM
from tests.nets import public_net

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FEET = "+proj=tmerc +lon_0=8 +datum=WGS84 +units=us-ft"


@pytest.mark.parametrize("crs", [UTM, 4326, 3857, FEET])
@pytest.mark.sampled(2)
def test_ends_and_tees_join_but_crossings_do_not(crs):
    parts = [ORIGIN + part for part in ([(900.9, 0), (950, 0)], [(1000, 0), (950, 0)])]
    far = shapely.force_3d(shapely.MultiLineString(parts), 300)
    tee, crossing = [(300, 0.9), (300, 200)], [(600, -100), (600, 100)]
    routes = lines(MAIN, far, tee, crossing, name=["main", "far", "tee", "crossing"])
    loads = points((1000, 0), (300, 200), (600, 100), (100, 0.5), name=[*"abcd"], kw=[1, 2, 3, 4])
    net = build(routes.to_crs(crs), loads=loads.to_crs(25832))
    assert (dark_loads(net), found(net)) == (["c"], [("island", "crossing")])
    main_km = net.line["length_km"][net.line["name"] == "main"]
    assert main_km.tolist() == pytest.approx([100 * KM, 200 * KM, 600 * KM], abs=1e-5)
    assert net.line["part"].tolist() == [1, 2, 3, 1, 1, 1]


def test_a_switch_splits_its_line_and_opens_the_side_away_from_the_source():
    switches = points((400, 0.2), name=["0042"], closed=["N.O."])
    loads = points((399, 0), (402, 0), name=["before", "after"], kw=[5, 5])
    routes = lines(MAIN[::-1], beta_per_mw=[0.9], gamma=[0.5], length_ft=[3000])
    net = build(routes, switches=switches, loads=loads, snap_m=0.5)
    assert (dark_loads(net), net.switch["name"].tolist()) == (["after"], ["0042"])
    assert net.line.at[net.switch.at[0, "element"], "length_km"] == pytest.approx(
        0.9144 * 2 / 900, abs=1e-6
    )
    assert net.line["beta_per_mw"].sum() == pytest.approx(0.9)
    assert (1 - net.line["gamma"]).prod() == pytest.approx(0.5)


def test_an_open_switch_in_a_gap_is_a_tie():
    routes = lines(MAIN, [(901.6, 0), (1500, 0)])
    net = build(routes, points((0, 0), (1500, 0)), switches=points((900.8, 0), closed=[0]))
    assert (found(net), len(net.bus)) == ([], 3)


@pytest.mark.parametrize(
    ("place", "named", "line", "guessed"),
    [
        ((300, 0), "", "tee", True),
        ((300, 0), "main", "main", False),
        ((300, 0.6), "", "tee", False),
    ],
)
def test_a_switch_on_a_junction(place, named, line, guessed):
    routes = lines(MAIN, [(300, 0), (300, 200)], name=["main", "tee"])
    net = build(routes, switches=points(place, name=["F"], line=[named]))
    assert net.line.at[net.switch.at[0, "element"], "name"] == line
    assert found(net) == ([("switch on a junction", "F")] if guessed else [])


def test_a_short_jumper_and_a_substation_footprint_are_ordinary():
    routes = lines(
        [(10, 5), (99, 5)], [(99, 5), (99.3, 5)], [(99.3, 5), (200, 5)], [(9, -9), (9, -99)]
    )
    yard = gpd.GeoDataFrame(geometry=[shapely.Point(ORIGIN).buffer(20)], crs=UTM)
    net = build(routes, yard, loads=points((200, 5), (9, -99), kw=[100, 200]))
    pp.runpp(net, numba=False)
    assert (found(net), len(net.line)) == ([], 4)
    assert net.res_ext_grid["p_mw"].sum() == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("closed", ["N.O.", "n/c"]),
        ("STATUS", ["Open ", "CLOSED"]),
        ("NORMALPOSI", [0, 1]),
        ("Normal_Sta", [0.0, np.nan]),
        ("closed", [False, True]),
        ("normally_o", ["Y", "No"]),
        ("NormallyOpen", ["NO", "NC"]),
    ],
)
@pytest.mark.sampled(3)
def test_states_as_utilities_write_them(column, values):
    net = build(switches=points((800, 0), (400, 0), **{column: values}))
    assert net.switch["closed"].tolist() == [False, True]


def test_kinds_and_phases():
    kinds = ["Fused Cutout", "RECLOSER", "Circuit breaker", "Gang switch", "Disconnect"]
    places = [(100 * k, 0) for k in range(1, 6)]
    switches = points(*places, KIND=kinds, PHASE=["b", "CBA", "A-C-N", None, "L1 L2"])
    net = build(lines(MAIN, PHASEDESIG=[6]), switches=switches)
    assert net.switch["protective"].tolist() == [True, True, True, False, False]
    assert net.switch["controllable"].tolist() == [False, True, True, True, False]
    assert net.switch["phases"].tolist() == ["B", "ABC", "AC", "ABC", "AB"]
    assert set(net.line["phases"]) == {"AB"}


def test_all_bad_values_come_in_one_error():
    switches = points((1, 0), (9, 0), state=["Open", "Ajar"], type=["Fuse", "Capacitor"])
    with pytest.raises(ppw.InputError) as error:
        build(
            lines(MAIN, std_type=["Raven"], vn_kv=[12470]),
            switches=switches,
            loads=points((5, 0), (6, 0), kva=["1,500", "25 MW"]),
            columns={"sources": {"name": "SUB"}},
        )
    for part in ("6 problems", "'Ajar', 'Open'", "Capacitor", "Raven", "12470", "'1,500', '25 MW'"):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("column", "value", "mapping", "p_mw"),
    [
        ("P_MW", 0.2, {}, 0.2),
        ("kW", "200,0 kW", {}, 0.2),
        ("RATEDKVA", "500", {}, 0.5 * 0.5 * 0.95),
        ("PEAK", 200, {"kw": "peak"}, 0.2),
        ("KW", 200, {"p_mw": "KW"}, 0.2),
    ],
)
@pytest.mark.sampled(3)
def test_loads_in_any_unit(column, value, mapping, p_mw):
    loads = points((900, 0), **{column: [value]}, CUSTOMERS=[7])
    load = build(loads=loads, columns={"loads": mapping}).load.iloc[0]
    assert [load.p_mw, load.q_mvar, load.customers] == pytest.approx([p_mw, p_mw * 0.328684, 7])


def test_impedances_come_from_attributes_a_table_a_standard_type_or_an_assumption(tmp_path):
    table = tmp_path / "wire.csv"
    table.write_text(
        "Our wire\n\nConductor;R (ohm/mile);X (ohm/mile);Amps\n1/0 ACSR;1,12;0,8;230\n"
    )
    routes = lines(
        *([(100 * k, 0), (100 * k + 100, 0)] for k in range(4)),
        FACILITYID=["007", "008", "009", "010"],
        conductor=["1/0 acsr", "1/0ACSR", "NA2XS2Y 1x185 RM/25 12/20 kV", None],
        r_ohm_per_=[0.5, None, 0, None],
        CIRCUIT=["0101"] * 4,
    )
    net = build(routes, conductors=table, loads=points((400, 0), kva=[50]))
    assert net.line["r_ohm_per_km"].tolist() == pytest.approx([0.5, 1.12 / 1.609344, 0.161, 0.306])
    assert net.line["max_i_ka"].tolist() == pytest.approx([0.23, 0.23, 0.362, 0.35])
    assert net.line["type"].tolist() == ["ol", "ol", "cs", "ol"]
    pp.to_json(net, str(tmp_path / "net.json"))
    again = ppw.read_net(tmp_path / "net.json")
    assert again.line.loc[0, ["name", "CIRCUIT"]].tolist() == ["007", "0101"]
    said = "\n".join(ppw.evaluate_switching(again, ac="off").warnings)
    for part in ("max_i_ka = 0.35 is assumed for 010", "50 % of the transformer", "factor of 0.95"):
        assert part in said


def test_each_source_gives_its_feeders_their_voltage():
    routes = lines(MAIN, [(0, 50), (900, 50)], [(9, 0), (9, -50)], kv=[None, None, 7.2])
    routes["phases"] = ["ABC", "ABC", "B"]
    sources = points((0, 0), (0, 50), vn_kv=[12.47, 4.16])
    net = build(routes, sources, vn_kv=None)
    assert net.bus["vn_kv"][net.line["to_bus"]].tolist() == [12.47, 12.47, 4.16, 12.47]
    with pytest.raises(ppw.InputError, match=r"Different voltages are joined: 7.2 kV \(lines 2\)"):
        build(routes.assign(phases="ABC"), sources, vn_kv=None)
    with pytest.raises(ppw.InputError, match="voltage at source sources 0 is not known"):
        build(vn_kv=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sources": points((0, 30))}, r"sources 0 is 30\.0 m away"),
        ({"sources": points()}, "needs sources"),
        ({"sources": points((0, 0)).set_crs(None, allow_override=True)}, "no coordinate system"),
        ({"routes": points((0, 0))}, "holds no lines"),
        ({"loads": points((0, 0), size=[3])}, "gives no load"),
        ({"snap_m": -1}, "snap_m must be"),
        ({"columns": {"lines": {"nmae": "x"}}}, "Did you mean 'name'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ppw.InputError, match=message):
        build(**arguments)


def test_dirty_layers_are_reported_at_once_and_as_a_layer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    routes = {
        "main": MAIN,
        "copy": [(900, 0.2), (0, 0)],
        "overlap": [(700, 0), (800, 0)],
        "ring": [(100, 0), (100, 90), (200, 90), (200, 0)],
        "short": [(500, 3), (500, 200)],
        "lost": None,
    }
    lines(*routes.values(), name=list(routes)).to_file("grid.gpkg", layer="lines")
    points((0, 0), (0, 500), name=["S", "far"]).to_file("grid.gpkg", layer="sources")
    points((50, 8), name=["W"]).to_file("grid.gpkg", layer="Devices")
    loads = points((500, 200), (50, -7), None, (900, 0), name=[*"abcd"], kw=[10, 20, 30, None])
    loads.to_file("loads.shp")
    command = ["build-net", "grid.gpkg", "grid.gpkg", "--loads", "loads.shp", "--vn-kv", "20"]
    assert main([*command, "--switches", "grid.gpkg/devices", "--out", "out"]) == 1
    net = ppw.read_net("out/net.json")
    assert found(net) == [
        ("closed loop", net.gis_problems["name"][1]),
        *(("duplicate", "copy"), ("duplicate", "overlap"), ("island", "short")),
        *(("load on no line", "b"), ("load on no line", "c"), ("near miss", "short")),
        *(("no geometry", "lost"), ("no size", "d")),
        *(("source on no line", "far"), ("switch on no line", "W")),
    ]
    assert net.load["p_mw"].sum() == pytest.approx(0.06)
    assert sorted(net.line["name"][~net.line["in_service"]]) == ["copy", "overlap"]
    assert net.line["length_km"][net.line["problem"] == "closed loop"].sum() == pytest.approx(
        380 * KM
    )
    layer = gpd.read_file("out/problems.gpkg", layer="problems").to_crs(UTM).set_index("problem")
    assert layer.geometry["near miss"].distance(shapely.Point(ORIGIN + [500, 3])) < 0.01  # noqa: RUF005
    assert "within 3.0 m of line main" in layer.at["island", "message"]
    assert len(layer) == 11
    assert "switch on no line: 1" in capsys.readouterr().out


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_any_tree_comes_back_whatever_its_order_direction_and_noise(seed):
    random = np.random.default_rng(seed)
    graph = nx.grid_2d_graph(4, 4)
    nx.set_edge_attributes(graph, {edge: random.random() for edge in graph.edges}, "weight")
    tree = nx.minimum_spanning_tree(graph)
    edges = [edge[:: random.choice([1, -1])] for edge in random.permutation(list(graph.edges))]
    routes = [list(100.0 * edge + random.uniform(-0.3, 0.3, (2, 2))) for edge in edges]
    closed = [tree.has_edge(*map(tuple, edge)) for edge in edges]
    switches = points(*(tuple(np.mean(route, axis=0)) for route in routes), closed=closed)
    nodes = list(graph)
    loads = points(*((100 * x, 100 * y) for x, y in nodes), kw=[1] * 16)
    net = build(lines(*routes), switches=switches, loads=loads)
    km = topology.calc_distance_to_bus(net, net.ext_grid.at[0, "bus"])[net.load["bus"]]
    hops = nx.shortest_path_length(tree, (0, 0))
    assert km.tolist() == pytest.approx([hops[node] / 10 for node in nodes], abs=0.01)
    assert found(net) == []


def oberrhein_without_transformers():
    """One route of the original starts at a transformer's other side, 72 m from its bus."""
    net = copy.deepcopy(public_net("mv_oberrhein"))
    net.ext_grid["bus"] = net.trafo.set_index("hv_bus")["lv_bus"][net.ext_grid["bus"]].to_numpy()
    net.ext_grid["vm_pu"], net.line["type"] = 1.02, "ol"
    pp.toolbox.drop_buses(net, net.trafo["hv_bus"])
    net.sgen = net.sgen[:0]
    buses = gpd.GeoSeries(shapely.from_geojson(net.bus["geo"]), net.bus.index, 4326)
    routes = []
    for line in net.line.itertuples():
        inner = shapely.from_geojson(line.geo).coords[1:-1]
        routes.append(shapely.LineString([buses[line.from_bus], *inner, buses[line.to_bus]]))
    net.line["geo"] = shapely.to_geojson(routes)
    return net, buses.to_crs(UTM), gpd.GeoSeries(routes, net.line.index, 4326).to_crs(UTM)


def test_oberrhein_through_shapefiles(tmp_path):
    (net, buses, routes), random = oberrhein_without_transformers(), np.random.default_rng(0)

    def shaken(route):
        xy = shapely.get_coordinates(route)
        xy[[0, -1]] += random.uniform(-0.21, 0.21, (2, 2))
        return shapely.LineString(xy)

    def export(table, shapes, drop):
        frame = gpd.GeoDataFrame(net[table].drop(columns=drop), geometry=list(shapes), crs=UTM)
        frame.sample(frac=1, random_state=1).to_file(tmp_path / f"{table}.shp", index=False)
        return tmp_path / f"{table}.shp"

    net.switch["line"] = net.line["name"][net.switch["element"]].to_numpy()
    built = ppw.build_net(
        export("line", map(shaken, routes), ["geo", "from_bus", "to_bus"]),
        export("ext_grid", buses[net.ext_grid["bus"]], "bus"),
        loads=export("load", buses[net.load["bus"]], "bus"),
        switches=export("switch", buses[net.switch["bus"]], ["bus", "element"]),
        vn_kv=20,
    )
    assert found(built) == []

    def wiring(each):
        ends = (
            each.line.melt("name", ["from_bus", "to_bus"]).groupby("value")["name"].agg(frozenset)
        )
        opens = each.line["name"][each.switch["element"]]
        switches = zip(each.switch["name"], opens, ends[each.switch["bus"]], strict=True)
        loads = zip(each.load["name"], each.load["p_mw"], ends[each.load["bus"]], strict=True)
        return set(ends), set(switches), set(loads)

    assert [a ^ b for a, b in zip(wiring(built), wiring(net), strict=True)] == [set()] * 3
    net.switch["protective"] = net.switch["type"] == "CB"
    fire = gpd.GeoDataFrame(geometry=[buses[net.load["bus"].iat[0]].buffer(2500)], crs=UTM)
    plans = []
    for each in (net, built):
        ppw.assign_fire_risk(each, fire)
        plans.append(ppw.optimize_switching(each, ac="off", max_gap=1e-5))
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[1].objective == pytest.approx(plans[0].objective, rel=1e-5)
    moved = [pd.Index(plan.actions["name"]).sort_values().tolist() for plan in plans]
    assert moved[0] == moved[1] != []
