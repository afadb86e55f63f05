"""Write the example nets to networks/data. All three are synthetic.

case54 and case138 are our own reconstructions of the paper's two studies, whose line data is
not to be had. They honor what the paper prints. Their topology, impedances, ratings, power
factors, voltage limits and the spread of their demand are our assumptions.
"""

import json
import math
from itertools import count, pairwise
from pathlib import Path

import numpy as np
import pandapower as pp
from pyproj import Geod

DATA = Path(__file__).parent / "data"
ORIGIN = np.array([-120.90, 38.80])
DEGREES_PER_KM = np.array([0.0115, 0.009])


def lon_lat(points, km_per_step):
    return np.round(ORIGIN + np.asarray(points) * km_per_step * DEGREES_PER_KM, 7).tolist()


def add_line(net, index, buses, route, ohm_per_km, rating_mva, c_nf_per_km=0.0):
    length_km = round(Geod(ellps="WGS84").line_length(*zip(*route, strict=True)) / 1000, 3)
    max_i_ka = rating_mva / (math.sqrt(3) * net.bus.at[buses[0], "vn_kv"])
    pp.create_line_from_parameters(
        net, *buses, length_km, *ohm_per_km, c_nf_per_km, max_i_ka, f"L{index}", index, "ol"
    )
    net.line.at[index, "geo"] = json.dumps({"coordinates": route, "type": "LineString"})


def steps(*corners):
    """The unit steps along a path through these corners."""
    points = [corners[0]]
    for corner in corners[1:]:
        while points[-1] != corner:
            points.append(
                tuple(a + (b > a) - (b < a) for a, b in zip(points[-1], corner, strict=True))
            )
    return list(pairwise(points))


def paper_net(name, sources, lines, switches, demand_mw, km_per_step, ohm_per_km, rating_mva):
    """`lines` maps each number to its two grid points, and `switches` to whether it is closed."""
    net = pp.create_empty_network(
        name=f"{name}, a synthetic reconstruction", f_hz=60, add_stdtypes=False
    )
    numbers = (k for k in count(1) if k not in sources.values())
    bus = dict(sources)
    for number in sorted(lines):
        bus |= {point: next(numbers) for point in lines[number] if point not in bus}
    for point, index in sorted(bus.items(), key=lambda pair: pair[1]):
        place = tuple(lon_lat(point, km_per_step))
        pp.create_bus(net, 13.8, f"B{index}", index, place, min_vm_pu=0.95, max_vm_pu=1.05)
    for index in sources.values():
        most = round(0.7 * demand_mw, 1)
        pp.create_ext_grid(
            net, index, min_p_mw=0, max_p_mw=most, min_q_mvar=-most / 2, max_q_mvar=most / 2
        )
    loaded = net.bus.index.difference(sources.values())
    kw = np.round(1000 * demand_mw / len(loaded) * (0.6 + 0.2 * (loaded.to_numpy() * 3 % 5)))
    kw[-1] += 1000 * demand_mw - kw.sum()
    pp.create_loads(net, loaded, kw / 1000, kw / 1000 * math.tan(math.acos(0.95)))
    for number, ends in sorted(lines.items()):
        add_line(
            net,
            number,
            [bus[end] for end in ends],
            lon_lat(ends, km_per_step),
            ohm_per_km,
            rating_mva,
        )
        if number in switches:
            pp.create_switch(
                net, bus[ends[0]], number, "l", switches[number], name=f"L{number}", index=number
            )
    return net


def case54():
    """Substation 53 stands in the fire area, in the southeast."""
    named = {
        **dict(zip((6, 7, 8, 10, 5), steps((12, 1), (12, 6)), strict=True)),
        **dict(zip((43, 45, 46, 47), steps((12, 1), (8, 1)), strict=True)),
        **dict(zip((36, 37, 12, 9), steps((10, 1), (10, 3), (12, 3)), strict=True)),
        52: ((12, 4), (10, 5)),
        13: ((10, 2), (8, 2)),
        3: ((3, 5), (4, 6)),
        17: ((9, 8), (9, 7)),
        19: ((5, 1), (6, 1)),
        27: ((6, 9), (6, 8)),
        34: ((12, 9), (12, 8)),
    }
    paths = [
        *([(2, 3), (2, 5), (3, 5)], [(4, 6), (5, 6), (5, 7), (6, 8)]),
        *([(2, 3), (3, 3), (3, 2), (4, 2), (4, 1), (5, 1)], [(3, 2), (3, 1)]),
        *([(9, 10), (13, 10)], [(12, 10), (12, 9)], [(9, 10), (9, 8)], [(9, 9), (8, 9)]),
        *([(9, 10), (6, 10), (6, 9)], [(10, 5), (10, 7), (9, 7), (9, 6)]),
        *([(12, 6), (12, 8)], [(12, 7), (13, 7), (13, 6)]),
        *([(8, 1), (6, 1)], [(7, 1), (7, 2), (8, 2)], [(7, 1), (7, 0)]),
    ]
    free = [number for number in range(1, 58) if number not in named]
    lines = named | dict(zip(free, (step for path in paths for step in steps(*path)), strict=True))
    switches = dict.fromkeys((3, 5, 37, 47, 52), True) | dict.fromkeys(
        (9, 13, 17, 19, 27, 34), False
    )
    net = paper_net(
        "case54",
        {(2, 3): 51, (12, 1): 53, (9, 10): 54},
        lines,
        switches,
        5.4,
        0.5,
        (0.4, 0.35),
        6.0,
    )
    net.line["failure_rate_per_year"] = 0.4
    return net


def case138():
    """Substation 136 stands in the fire area, in the northwest. Lines are numbered in order."""
    paths = [
        *(
            [(2, 14), (2, 12), (1, 12), (1, 5)],
            [(1, 9), (3, 9)],
            [(1, 7), (0, 7), (0, 8)],
            [(1, 7), (3, 7)],
        ),
        *([(2, 14), (4, 14), (4, 13), (6, 13)], [(4, 14), (4, 15), (5, 15)], [(4, 13), (4, 12)]),
        *([(6, 13), (9, 13)], [(8, 13), (8, 11)], [(9, 13), (13, 13)]),
        *([(11, 13), (11, 15), (12, 15)], [(12, 13), (12, 12), (11, 12)]),
        *([(6, 3), (1, 3), (1, 4)], [(3, 3), (3, 0), (1, 0)]),
        *([(6, 3), (6, 8), (8, 8), (8, 10)], [(6, 7), (4, 7)], [(6, 5), (3, 5)]),
        *([(6, 3), (13, 3)], [(11, 3), (11, 6), (9, 6)], [(12, 3), (12, 1)]),
        *([(6, 3), (6, 0), (12, 0)], [(8, 0), (8, 2)]),
        *([(18, 8), (18, 13), (14, 13)], [(16, 13), (16, 15), (14, 15)]),
        *([(18, 8), (18, 3), (14, 3)], [(16, 3), (16, 0), (18, 0)]),
        *(
            [(18, 8), (21, 8), (21, 3), (19, 3)],
            [(18, 8), (12, 8)],
            [(15, 8), (15, 10)],
            [(14, 8), (14, 6)],
        ),
        # The seven ties, lines 136 to 142.
        *([(1, 4), (1, 5)], [(8, 10), (8, 11)], [(14, 13), (13, 13)], [(12, 0), (12, 1)]),
        *([(19, 3), (18, 3)], [(13, 3), (14, 3)], [(4, 7), (3, 7)]),
    ]
    lines = dict(enumerate((step for path in paths for step in steps(*path)), 1))
    switches = dict.fromkeys((2, 18, 30, 67, 105), True) | dict.fromkeys(range(136, 143), False)
    net = paper_net(
        "case138",
        {(2, 14): 136, (6, 3): 137, (18, 8): 138},
        lines,
        switches,
        56.9,
        0.25,
        (0.17, 0.3),
        15.0,
    )
    net.line["failure_rate_per_year"] = 0.15
    return net


# Each feeder starts at a place that exists already, and then names (place, km east, km north, MW).
DEMO_FEEDERS = [
    (
        "Valley",
        [
            ("Mill", 1.4, 5.4, 0.2),
            ("Canyon", 3.0, 6.6, 0.1),
            ("Ridge", 4.8, 7.4, 0.1),
            ("Lookout", 6.6, 7.6, 0.1),
        ],
    ),
    (
        "Lookout",
        [("Pines", 8.4, 7.2, 0.3), ("Upper Town", 10.0, 6.6, 0.8), ("School", 11.2, 5.6, 0.5)],
    ),
    ("Ridge", [("Camp", 4.6, 8.8, 0.05)]),
    ("Upper Town", [("Clinic", 11.0, 7.8, 0.3), ("Springs", 12.4, 8.2, 0.2)]),
    (
        "Valley",
        [
            ("Orchard", 1.6, 3.6, 0.4),
            ("Creek", 3.2, 4.0, 0.2),
            ("Oaks", 4.8, 4.6, 0.1),
            ("Quarry", 6.4, 4.4, 0.2),
        ],
    ),
    ("Quarry", [("Meadow", 7.6, 3.4, 0.5), ("Crossing", 7.4, 2.2, 0.4)]),
    ("Meadow", [("Farms", 9.0, 3.8, 0.3)]),
    (
        "Valley",
        [
            ("Depot", 0.8, 2.2, 0.5),
            ("Lower Town", 2.2, 1.0, 0.9),
            ("Fields", 4.0, 0.6, 0.3),
            ("Dairy", 5.8, 1.0, 0.2),
        ],
    ),
    ("Lake", [("Marina", 12.6, 3.2, 0.4), ("Shore", 12.2, 4.6, 0.3)]),
    ("Lake", [("Pumps", 11.4, 1.2, 0.4), ("Vineyard", 9.8, 1.4, 0.3), ("Bridge", 8.6, 1.4, 0.2)]),
]
DEMO_TIES = [
    ("Shore", "School"),
    ("Bridge", "Crossing"),
    ("Dairy", "Crossing"),
    ("Farms", "Upper Town"),
]
# The spans on the ridge that have a switch at both ends, so that rerouting can leave them dead.
DEMO_SPANS = [("Canyon", "Ridge"), ("Oaks", "Quarry")]


def demo():
    """Two 20 kV substations. Two of the Valley's overhead feeders cross a wooded ridge."""
    net = pp.create_empty_network(name="the synthetic demo net", f_hz=60, add_stdtypes=False)
    random, place, bus = np.random.default_rng(0), {}, {}

    def add_bus(name, *point):
        place[name] = np.array(point)
        bus[name] = pp.create_bus(
            net, 20.0, name, geodata=tuple(lon_lat(point, 1)), min_vm_pu=0.95, max_vm_pu=1.05
        )

    def connect(start, end, closed=True):
        route = np.linspace(place[start], place[end], 5)
        route[1:-1] += random.uniform(-0.1, 0.1, (3, 2))
        index = len(net.line)
        add_line(net, index, (bus[start], bus[end]), lon_lat(route, 1), (0.31, 0.36), 10.0, 10.0)
        net.line.at[index, "name"] = f"{start} to {end}"
        pp.create_switch(net, bus[start], index, "l", closed, "LBS", f"{start}/{end}")

    for name, *point in (("Valley", 0.0, 4.0), ("Lake", 13.0, 1.8)):
        add_bus(name, *point)
        high = pp.create_bus(net, 110.0, f"{name} 110 kV", geodata=tuple(lon_lat(point, 1)))
        pp.create_ext_grid(net, high, 1.02, name=name)
        pp.create_transformer_from_parameters(
            net, high, bus[name], 16, 110, 20, 0.4, 11, 12, 0.07, name=name
        )
    for start, stops in DEMO_FEEDERS:
        for name, east, north, p_mw in stops:
            add_bus(name, east, north)
            pp.create_load(net, bus[name], p_mw, round(0.3 * p_mw, 3), name=name)
            connect(start, name)
            start = name
    for start, end in DEMO_TIES:
        connect(start, end, closed=False)
    for start, end in DEMO_SPANS:
        line = net.line.index[net.line["name"] == f"{start} to {end}"][0]
        pp.create_switch(net, bus[end], line, "l", True, "LBS", f"{end}/{start}")
    net.switch.loc[net.switch["name"] == "Mill/Canyon", "type"] = "recloser"  # below the ridge
    net.load["customers"] = (net.load["p_mw"] * 400).round().astype(int)
    net.load["critical"] = net.load["name"] == "Clinic"
    battery = {"sn_mva": 0.75, "max_p_mw": 0.6, "soc_percent": 95.0, "name": "Clinic battery"}
    pp.create_storage(net, bus["Clinic"], 0.0, 14.0, in_service=False, **battery)  # on standby
    return net


if __name__ == "__main__":
    for make in (case54, case138, demo):
        pp.to_json(make(), str(DATA / f"{make.__name__}.json"))
