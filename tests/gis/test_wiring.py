"""Node names, circuits, tees and bypass switches."""

import html

import networkx as nx
import numpy as np
import pandapower.topology as topology
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from tests.gis.layers import build, cut_off_by, dark_loads, found, lines, points, spans
from tests.maps import KM, ORIGIN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRUNK = spans((0, 0), (100, 0), (200, 0))


def fed_by(net):
    """By source: the names of its loads."""
    graph = topology.create_nxgraph(net)
    assert nx.is_forest(graph)
    return [
        sorted(net.load["name"][net.load["bus"].isin(nx.node_connected_component(graph, bus))])
        for bus in net.ext_grid["bus"]
    ]


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_named_nodes_decide_whatever_is_drawn(seed):
    """Nodes share places and lines are drawn either way, so the drawing alone would make loops."""
    random = np.random.default_rng(seed)
    tree = nx.random_labeled_tree(14, seed=seed)
    place = 100.0 * random.permutation([(x, y) for x in range(3) for y in range(3)] * 2)[:14]
    edges = [edge for edge in tree.edges if (place[edge[0]] != place[edge[1]]).any()]
    links = pd.DataFrame([e for e in tree.edges if e not in edges], columns=["NODE1", "NODE2"])
    routes = [list(place[list(edge)][:: random.choice([1, -1])]) for edge in edges]
    tails, heads = zip(*edges, strict=True)
    net = build(
        lines(*routes, from_node=[f"{k:03}" for k in tails], to_node=np.array(heads, float)),
        pd.DataFrame({"node": [0]}),
        switches=links,
        loads=points(*map(tuple, place), node=range(14), kw=1.0),
    )
    bus = net.load["bus"].to_numpy()
    built = {frozenset(edge) for edge in topology.create_nxgraph(net).edges()}
    assert built == {frozenset(bus[list(edge)]) for edge in tree.edges}
    assert found(net) == []
    at = shapely.from_geojson(net.bus["geo"][net.line["from_bus"]].to_numpy())
    assert (
        shapely.distance(shapely.get_point(shapely.from_geojson(net.line["geo"]), 0), at).max()
        < 1e-7
    )


def test_named_and_drawn_elements_mix():
    routes = lines(
        [(100, 0), (0, 0)],
        shapely.MultiLineString(
            [ORIGIN + part for part in ([(200, 0), (160, 0)], [(100, 0), (150, 0)])]
        ),
        None,
        [(60, 0), (60, 90)],
        name=["a", "b", "undrawn", "unnamed"],
        from_node=["S", "n2", "n3", None],
        to_node=["n1", "n3", "n4", "<Null>"],
    )
    net = build(
        routes,
        switches=points((100, 0), name=["W"], from_node=["N1"], to_node=["n2"]),
        loads=points(
            (30, 0),
            (120, 0),
            (260, 0),
            (60, 90),
            (30, 0),
            name=[*"vwxyz"],
            kw=1,
            node=["", "", "n4", "", "n9"],
        ),
    )
    assert found(net) == [("load on no line", "z"), ("no geometry", "undrawn")]
    assert "names the node 'n9'" in net.wildfire_note
    assert (dark_loads(net), cut_off_by(net, "W")) == (["z"], ["w", "x", "z"])
    km = topology.calc_distance_to_bus(net, net.ext_grid.at[0, "bus"])[net.load["bus"][:4]]
    assert km.tolist() == pytest.approx(KM * np.array([30, 120, 260, 150]), abs=1e-5)


def test_a_switch_that_names_one_node_twice_is_placed_by_the_drawing():
    routes, loads = (
        lines(*TRUNK, from_node=[0, 1], to_node=[1, 2]),
        points((200, 0), name=["x"], kw=1),
    )
    switches = points((100, 0), name=["W"], from_node=[1], to_node=[1])
    assert cut_off_by(build(routes, switches=switches, loads=loads), "W") == ["x"]


def test_a_line_with_no_route_still_joins_its_named_nodes():
    routes = lines(None, TRUNK[1], name=["a", "b"], from_node=[0, 2], to_node=[1, 3])
    switches, loads = pd.DataFrame({"node1": [1], "node2": [2]}), points((200, 0), kw=[1])
    net = build(routes, pd.DataFrame({"node": [0]}), switches=switches, loads=loads)
    assert (dark_loads(net), found(net)) == ([], [("no geometry", "a")])


def test_a_report_does_not_take_a_numbered_name_for_an_index(tmp_path):
    net = build(lines(TRUNK[0], [(103, 0), (200, 0)], name=["1", "0"]))
    ppw.evaluate_switching(net, ac="off").to_html(tmp_path / "page.html")
    assert "within 3.0 m of line '1'." in html.unescape((tmp_path / "page.html").read_text())


def test_a_footprint_feeds_through_the_named_breakers_in_it():
    routes = lines([(5, 0), (99, 0)], [(0, 5), (0, 99)], from_node=["a", "b"], to_node=["x", "y"])
    switches = points(
        (5, 0),
        (0, 5),
        (0, 3),
        name=[*"ABD"],
        from_node=["bar", "m", "bar"],
        to_node=["a", "b", "m"],
    )
    yard = lines(shapely.Point(ORIGIN).buffer(20))
    net = build(routes, yard, switches=switches, loads=points((99, 0), (0, 99), name=[*"xy"], kw=1))
    assert [cut_off_by(net, name) for name in "ABD"] == [["x"], ["y"], ["y"]]


def test_what_is_wrong_with_names_is_reported():
    routes = lines(
        *TRUNK,
        [(200, 0), (0, 0)],
        [(900, 0), (990, 0)],
        name=[*"abcd"],
        from_node=[0, 1, 3, 1],
        to_node=[1, 2, 0, 4],
    )
    tie = points((200, 0), name=["T"], from_node=[2], to_node=[99], state=["open"])
    net = build(routes, switches=tie)
    assert found(net) == [("near miss", "T"), ("node in two places", "1")]
    net = build(routes[:3], switches=tie.assign(to_node=3, state="closed"))
    assert found(net) == [("closed loop", net.gis_problems["name"][0])]
    with pytest.raises(ppw.InputError, match="names the node 'Q', which no line reaches"):
        build(routes, pd.DataFrame({"node": ["Q"]}))


@pytest.mark.parametrize(
    ("trunk", "lateral", "columns"),
    [
        ((200, 0), (100, 50), {}),
        ((200, 30), (110, -500), {}),
        ((200, 0), (30, 20), {}),
        ((100, 100), (200, 0), {"phases": ["ABC", "ABC", "B"]}),
        ((100, 100), (100, -100), {"amps": [400, 400, 100]}),
    ],
)
@pytest.mark.sampled(2)
def test_a_fuse_at_a_tee_opens_the_lateral(trunk, lateral, columns):
    routes = lines(TRUNK[0], [trunk, (100, 0)], [(100, 0), lateral], **columns)
    loads = points(trunk, lateral, name=["town", "farm"], kw=1)
    net = build(routes, switches=points((100, 0), name=["F"], type=["Fuse"]), loads=loads)
    assert cut_off_by(net, "F") == ["farm"]


@pytest.mark.parametrize("circuits", [{}, {"feeder": [*"AAB"]}])
def test_an_open_switch_at_a_tee_opens_the_tie(circuits):
    net = build(
        lines(*TRUNK, [(100, 300), (100, 0)], **circuits),
        points((0, 0), (100, 300)),
        switches=points((100, 0), state=["open"]),
        loads=points((200, 0), (100, 200), name=["a", "b"], kw=1),
    )
    assert fed_by(net) == [["a"], ["b"]]
    net.switch["closed"] = True
    assert nx.is_connected(topology.create_nxgraph(net))


@pytest.mark.parametrize(
    ("kinds", "place"),
    [
        (["Recloser", "Bypass switch"], (100, 0)),
        (["Recloser", "Switch"], (100, 0)),
        (["Fuse", "Disconnect"], (150, 0)),
    ],
)
@pytest.mark.sampled(1)
def test_an_open_bypass_lies_across_its_device(kinds, place):
    switches = points(place, place, name=["R", "B"], type=kinds, state=["closed", "open"])
    net = build(lines(*TRUNK), switches=switches[::-1], loads=points((200, 0), name=["x"], kw=1))
    assert (found(net), dark_loads(net), cut_off_by(net, "R")) == ([], [], ["x"])
    assert not net.switch.set_index("name").at["B", "controllable"]
    net.switch["closed"] = True
    assert cut_off_by(net, "R") == []


def test_an_open_tie_next_to_a_closed_recloser_is_no_bypass():
    switches = points((100, 0), (100, 0), type=["Recloser", "Switch"], state=["closed", "open"])
    loads = points((50, 0), (150, 0), name=["a", "b"], kw=1)
    net = build(lines(*TRUNK), points((0, 0), (200, 0)), switches=switches, loads=loads)
    assert fed_by(net) == [["a"], ["b"]]


@pytest.mark.parametrize(
    ("circuits", "named", "count", "dark"),
    [("AA", "", 5, 0), ("AA", "", 2, 2), ("AB", "", 5, 5), ("AA", "b", 5, 5)],
)
@pytest.mark.sampled(2)
def test_an_open_switch_is_beside_a_line_whose_circuit_goes_on(circuits, named, count, dark):
    net = build(
        lines(*TRUNK, name=["a", "b"], CIRCUIT=[*circuits]),
        switches=points((100, 0), name=["C"], state=["open"], line=[named]),
        loads=points(*((110 + 10 * k, 0) for k in range(count)), kw=[1] * count),
    )
    assert len(dark_loads(net)) == dark
    assert found(net) == [("island", "b") if dark else ("switch beside the line", "C")]


@pytest.mark.parametrize("sources", [points((0, 0)), points((0, 0), (0, 0), circuit=["n", "s"])])
def test_circuits_on_shared_poles_stay_apart(sources):
    routes = lines(
        *TRUNK,
        [(0, 0.3), (200, 0.3)],
        [(200, 0), (200, 90)],
        [(200, 0), (200, -90)],
        [(50, 0), (50, -40)],
        CIRCUIT=[*"NNSNSS"],
    )
    loads = points(
        (200, 90), (200, -90), (50, -40), (150, 0), name=[*"abcd"], kw=1, CIRCUIT=[*"NSSS"]
    )
    switches = points((20, 0), (20, 0), name=["N", "S"], CIRCUIT=["N", "S"])
    net = build(routes, sources, loads=loads, switches=switches)
    assert (found(net), dark_loads(net)) == ([], [])
    assert [cut_off_by(net, name) for name in "NS"] == [["a"], ["b", "c", "d"]]
    assert nx.is_forest(topology.create_nxgraph(net))


@pytest.mark.parametrize("place", [(100, 0), (150, 0), (200, 0), None])
def test_a_tie_joins_two_circuits_wherever_it_is_open(place):
    routes = lines(
        *TRUNK, [(200, 300), (200, -300)], circuit=[*"AAB"], in_service=[True, bool(place), True]
    )
    switches = points(place, state=["open"]) if place else None
    net = build(routes, points((0, 0), (200, 300)), switches=switches)
    assert fed_by(net) == [[], []]
    assert set(net.gis_problems["problem"]) <= {"switch on a junction"}
    net.switch["closed"], net.line["in_service"] = True, True
    assert nx.is_connected(topology.create_nxgraph(net))


def test_a_circuit_with_no_source_joins_its_neighbor_and_says_so():
    routes, loads = lines(*TRUNK, name=["a", "b"], circuit=["1", "l"]), points((200, 0), kw=[1])
    net = build(routes, loads=loads)
    assert (dark_loads(net), found(net)) == ([], [("circuits joined", "a")])
    assert found(build(routes, loads=loads, switches=points((100, 0)))) == []
