"""The model by brute force, for nets in the format of the reference cases.

It shares no code with the package: every setting is tried, every outage set gets its own linear
program, and a last one finds the worst distribution.
"""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

ANGLES = (np.arange(8) + 0.5) * math.pi / 4


def paths_of(case, closed):
    """By supplied bus: its source, and the lines that lead to it. None if there is a loop."""
    group = [-1 if str(bus) in case["sources"] else bus for bus in range(len(case["buses"]))]
    for k in closed:
        one, two = (group[case["lines"][k][end]] for end in "ab")
        if one == two:
            return None
        group = [min(one, two) if each in (one, two) else each for each in group]
    paths = {int(bus): (bus, ()) for bus in case["sources"]}
    for _ in closed:
        for k in closed:
            a, b = case["lines"][k]["a"], case["lines"][k]["b"]
            for near, far in ((a, b), (b, a)):
                if near in paths and far not in paths:
                    paths[far] = paths[near][0], (*paths[near][1], k)
    return paths


def limit_rows(case, paths):
    """Rows (by P, by Q, most) on the demands of the buses."""
    count, rows = len(case["buses"]), []
    behind = {
        k: np.array([bus in paths and k in paths[bus][1] for bus in range(count)], dtype=float)
        for _, path in paths.values()
        for k in path
    }
    for k, fed in behind.items():
        most = case["lines"][k]["s"] * math.cos(math.pi / 8)
        rows += [(math.cos(angle) * fed, math.sin(angle) * fed, most) for angle in ANGLES]
    for source, path in paths.values():
        if path:
            r, x = (
                sum(2 * case["lines"][k][part] / case["vn_kv"] ** 2 * behind[k] for k in path)
                for part in "rx"
            )
            top = case["sources"][source] ** 2
            rows += [(r, x, top - case["v_min"] ** 2), (-r, -x, case["v_max"] ** 2 - top)]
    for source, most in case.get("max_p_mw", {}).items():
        fed = np.array([bus in paths and paths[bus][0] == source for bus in range(count)], float)
        rows.append((fed, 0 * fed, most))
    return behind, *(
        np.array([row[k] for row in rows]).reshape(len(rows), *shape)
        for k, shape in enumerate(([count], [count], []))
    )


def operate(case, paths, may_shed):
    """The least cost per hour of these supplied buses. None if the limits cannot be kept."""
    buses, count = case["buses"], len(case["buses"])
    p, q, g = (np.array([bus.get(name, 0.0) for bus in buses]) for name in "pqg")
    shed = np.array([bus.get("shed", case["shed"]) for bus in buses])
    on = np.array([bus in paths for bus in range(count)])
    price = np.array(
        [
            case.get("prices", {}).get(paths[bus][0], case["energy"]) if on[bus] else 0.0
            for bus in range(count)
        ]
    )
    apart = (case["shedding"] == "independent") | (p == 0)
    cost = price @ (p - g) + (shed * (p + apart * q))[~on].sum()
    _, by_p, by_q, most = limit_rows(case, paths)
    room = most - by_p @ (p - g) - by_q @ q
    if (room >= -1e-7).all():
        return cost
    if not may_shed:
        return None
    # Shares of P shed, shares of Q shed on its own, and surplus of P and of Q.
    rows = np.hstack([-by_p * p - by_q * q * ~apart, -by_q * q * apart, by_p, by_q])
    costs = np.concatenate(
        [(shed - price) * p, shed * q * apart, case["shed"] + price, np.full(count, case["shed"])]
    )
    bounds = [(0, top if alive else 0) for top in (1, 1, None, None) for alive in on]
    return cost + linprog(costs, rows, room, bounds=bounds).fun


def cost_of(case, closed, shutoff):
    """The objective of one setting over one hour, or None if it is not admissible."""
    lines, buses, paths = case["lines"], case["buses"], paths_of(case, closed)
    if paths is None or any(set(group) <= set(closed) for group in case.get("forbidden", ())):
        return None
    if any(
        k not in paths and (shutoff == "none" or bus.get("critical")) for k, bus in enumerate(buses)
    ):
        return None
    first = operate(case, paths, may_shed=False)
    moved = [line for k, line in enumerate(lines) if line["closed"] != (k in closed)]
    live = {k for k, line in enumerate(lines) if line["b"] in paths}  # its switch is at end a
    if (
        first is None
        or len(moved) > case.get("max_actions", 99)
        or live & set(case.get("dead", ()))
    ):
        return None
    demand = np.array([bus["p"] - bus.get("g", 0.0) for bus in buses])
    flow = {k: abs(fed @ demand) for k, fed in limit_rows(case, paths)[0].items()}
    mu = {k: lines[k]["gamma"] + lines[k]["beta"] * flow.get(k, 0.0) for k in live}
    outages, costs = [], []
    for size in range((len(flow) if case["k"] is None else case["k"]) + 1):
        for failed in itertools.combinations(flow, size):
            # A failure behind another one would spend probability and change nothing.
            if all(len(set(path) & set(failed)) < 2 for _, path in paths.values()):
                left = {bus: each for bus, each in paths.items() if not set(each[1]) & set(failed)}
                outages.append(failed)
                costs.append(operate(case, left, may_shed=True))
    rows = np.array([[k in failed for failed in outages] for k in flow], dtype=float).reshape(
        -1, len(outages)
    )
    worst = linprog(-np.array(costs), rows, [mu[k] for k in flow], np.ones((1, len(costs))), [1])
    fire = sum(lines[k].get("ignition", 0.0) * mu[k] for k in live)
    return first - worst.fun + fire + sum(line.get("cost", case["switch"]) for line in moved)


def all_costs(case, shutoff):
    """The objective of every admissible setting, by its closed lines."""
    choices = [(False, True) if line["switchable"] else (line["closed"],) for line in case["lines"]]
    settings = (tuple(k for k, on in enumerate(each) if on) for each in itertools.product(*choices))
    costs = {closed: cost_of(case, closed, shutoff) for closed in settings}
    return {closed: cost for closed, cost in costs.items() if cost is not None}
