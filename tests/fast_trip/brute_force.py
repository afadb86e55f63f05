"""Fast trip by brute force. It shares no code with the package.

Each state of the switches and the devices becomes a net with no fast trip: the covered lines get
their factors, and the protective devices that are overreached are taken off. The plain brute force
then prices that net, with a linear program for each set of outages.
"""

import itertools

import numpy as np

from tests import brute_force
from tests.cases import random_case


def devices_of(case):
    keys = {"a": "can_fast_trip", "b": "trip_at_b"}
    return [(k, end) for k, row in enumerate(case["lines"]) for end in "ab" if row.get(keys[end])]


def present(case):
    return frozenset(
        (k, end) for k, end in devices_of(case) if end in case["lines"][k].get("on", "")
    )


def places_above(case, paths, k):
    """The ends of lines from the source to live line k, with its own near end last."""
    lines, line = case["lines"], case["lines"][k]
    near = line["a"] if paths[line["b"]][1][-1:] == (k,) else line["b"]
    bus, places = int(paths[near][0]), []
    for j in (*paths[near][1], k):
        ends = "ab" if lines[j]["a"] == bus else "ba"
        places += [(j, end) for end in ends]
        bus = lines[j][ends[1]]
    return places[:-1], places[-1]


def without_fast_trip(case, paths, on):
    lines = [dict(line) for line in case["lines"]]
    for k in brute_force.live_lines(case, paths):
        above, far = places_above(case, paths, k)
        if on.isdisjoint(above):
            continue
        for name in ("gamma", "beta"):
            lines[k][name] *= case["outage_factor"]
        lines[k]["ignition"] *= case["ignition_factor"] / case["outage_factor"]
        for place in (above[-1], far):
            lines[k]["protective" if place[1] == "a" else "fuse_at_b"] = place in on
    return case | {"lines": lines}


def all_costs(case, shutoff, limit_free=False):
    """By closed lines and devices in fast trip: the objective of each admissible setting."""
    devices, costs = devices_of(case), {}
    for closed in brute_force.all_costs(case, shutoff, limit_free=True):
        paths, known = brute_force.paths_of(case, closed), {}
        for states in itertools.product((False, True), repeat=len(devices)):
            on = frozenset(itertools.compress(devices, states))
            plain = without_fast_trip(case, paths, on)
            if (key := repr(plain["lines"])) not in known:
                known[key] = brute_force.cost_of(plain, closed, shutoff, limit_free)
            costs[closed, on] = known[key] + case["setting"] * len(on ^ present(case))
    return costs


def random_trip_case(seed, **kinds):
    """Three devices at either end of any line, some of them on, with fuses between."""
    case, random = random_case(seed, **kinds), np.random.default_rng([seed, 7])
    for line in case["lines"]:
        line["protective"], line["fuse_at_b"] = (random.random(2) < 0.25).tolist()
        line["gamma"], line["on"] = 4 * line["gamma"], ""
        line["ignition"] = random.choice([0, 3e3, 2e4, 6e4])
    for place in random.choice(2 * len(case["lines"]), 3, replace=False):
        line, end = case["lines"][place // 2], "ab"[place % 2]
        marks = ("protective", "can_fast_trip") if end == "a" else ("fuse_at_b", "trip_at_b")
        line |= dict.fromkeys(marks, True)
        line["on"] += end * (random.random() < 0.3)
    factors = {"ignition_factor": random.uniform(0.1, 0.6), "outage_factor": random.uniform(1, 2.5)}
    return case | factors | {"setting": random.uniform(0, 40)}
