"""The model by brute force, for nets in the format of the reference cases.

It shares no code with the package: every setting is tried, every outage set gets its own linear
program, and a last one finds the worst distribution. A line may have a capacitance "c" in nF, and
"trafos" are fixed branches with a "ratio" at end a. A line may be "protective" at end a, or have a
"fuse_at_b".
"""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

ANGLES = (np.arange(8) + 0.5) * math.pi / 4


def branches_of(case):
    return case["lines"] + case.get("trafos", [])


def paths_of(case, closed):
    """By supplied bus: its source, and the branches that lead to it. None if there is a loop."""
    branches = branches_of(case)
    closed = [*closed, *range(len(case["lines"]), len(branches))]
    group = [-1 if str(bus) in case["sources"] else bus for bus in range(len(case["buses"]))]
    for k in closed:
        one, two = (group[branches[k][end]] for end in "ab")
        if one == two:
            return None
        group = [min(one, two) if each in (one, two) else each for each in group]
    paths = {int(bus): (bus, ()) for bus in case["sources"]}
    for near in (order := list(paths)):
        for k in closed:
            a, b = branches[k]["a"], branches[k]["b"]
            if near in (a, b) and (far := a + b - near) not in paths:
                paths[far] = paths[near][0], (*paths[near][1], k)
                order.append(far)
    return paths


def live_lines(case, paths):
    """A line's switch is at end a, so an open one stays live from end b."""
    return {k for k, line in enumerate(case["lines"]) if line["b"] in paths}


def charging_mvar(case, paths, live):
    """By bus. A line that feeds has half at each end, and an open one all at end b."""
    mvar, feeding = np.zeros(len(case["buses"])), {path[-1] for _, path in paths.values() if path}
    for k in live:
        line = case["lines"][k]
        for end in "ab" if k in feeding else "bb":
            mvar[line[end]] += math.pi * 50 * line.get("c", 0.0) * 1e-9 * case["vn_kv"] ** 2
    return mvar


def linear_flow(case, paths):
    """By branch, the buses behind it. By bus, (w, by P, by Q) for w - by P · P - by Q · Q."""
    branches, count = branches_of(case), len(case["buses"])
    behind, voltage = {}, {}
    for bus, (_, path) in paths.items():
        for k in path:
            behind.setdefault(k, np.zeros(count))[bus] = 1.0
    for bus, (source, path) in paths.items():  # parents come first
        if not path:
            voltage[bus] = case["sources"][source] ** 2, np.zeros(count), np.zeros(count)
            continue
        branch = branches[path[-1]]
        w, by_p, by_q = voltage[branch["a"] + branch["b"] - bus]
        r, x = (2 * branch[part] / case["vn_kv"] ** 2 * behind[path[-1]] for part in "rx")
        turns = branch.get("ratio", 1.0) ** 2
        if bus == branch["b"]:
            voltage[bus] = w / turns, by_p / turns + r, by_q / turns + x
        else:
            voltage[bus] = w * turns, (by_p + r) * turns, (by_q + x) * turns
    return behind, voltage


def limit_rows(case, paths):
    """Rows (by P, by Q, most) on the demands of the buses, and the limit that each belongs to."""
    count, rows = len(case["buses"]), []
    behind, voltage = linear_flow(case, paths)
    for k, fed in behind.items():
        most = branches_of(case)[k]["s"] * math.cos(math.pi / 8)
        rows += [(math.cos(a) * fed, math.sin(a) * fed, most, ("s", k)) for a in ANGLES]
    for bus, (w, by_p, by_q) in voltage.items():
        if paths[bus][1]:
            rows.append((by_p, by_q, w - case["v_min"] ** 2, ("v_min", bus)))
            rows.append((-by_p, -by_q, case["v_max"] ** 2 - w, ("v_max", bus)))
    for name, sign in (("max_p_mw", 1), ("min_p_mw", -1)):
        for source, most in case.get(name, {}).items():
            fed = np.array([k in paths and paths[k][0] == source for k in range(count)], float)
            rows.append((sign * fed, 0 * fed, sign * most, (name, source)))
    by_p, by_q = (np.reshape([row[k] for row in rows], (len(rows), count)) for k in (0, 1))
    most = np.array([row[2] + case.get("wider", {}).get(row[3], 0.0) for row in rows])
    return by_p, by_q, most, [row[3] for row in rows]


def demands(case):
    return (np.array([bus.get(name, 0.0) for bus in case["buses"]]) for name in "pqg")


def no_worse(case):
    """The case with each limit that its present state breaks widened by just that much."""
    closed = [k for k, line in enumerate(case["lines"]) if line["closed"]]
    paths, (p, q, g), wider = paths_of(case, closed), demands(case), {}
    by_p, by_q, most, names = limit_rows(case, paths)
    q = q - charging_mvar(case, paths, live_lines(case, paths))
    for name, excess in zip(names, by_p @ (p - g) + by_q @ q - most, strict=True):
        wider[name] = max(wider.get(name, 0.0), excess)
    return case | {"wider": wider}


def bus_costs(case, paths):
    """By bus: its prices of energy and of shedding, and whether it sheds Q on its own."""
    prices, buses = case.get("prices", {}), case["buses"]
    price = [
        prices.get(paths[k][0], case["energy"]) if k in paths else 0 for k in range(len(buses))
    ]
    shed = [bus.get("shed", case["shed"]) for bus in buses]
    apart = [case["shedding"] == "independent" or bus["p"] == 0 for bus in buses]
    return np.array(price), np.array(shed), np.array(apart)


def operate(case, paths, live, may_shed):
    """The least cost per hour of these supplied buses, and the MW that it sheds at them.

    None if the limits cannot be kept.
    """
    (p, q, g), (price, shed, apart) = demands(case), bus_costs(case, paths)
    on, count = np.isin(np.arange(len(p)), list(paths)), len(p)
    cost = price @ (p - g) + (shed * (p + apart * q))[~on].sum()
    by_p, by_q, most, _ = limit_rows(case, paths)
    room = most - by_p @ (p - g) - by_q @ (q - charging_mvar(case, paths, live))
    if (room >= -1e-7).all():
        return cost, 0.0
    if not may_shed:
        return None
    # Shares of P shed, shares of Q shed on its own, and surplus of P and of Q.
    rows = np.hstack([-by_p * p - by_q * q * ~apart, -by_q * q * apart, by_p, by_q])
    costs = np.concatenate(
        [(shed - price) * p, shed * q * apart, case["shed"] + price, np.full(count, case["shed"])]
    )
    bounds = [(0, top if alive else 0) for top in (1, 1, None, None) for alive in on]
    best = linprog(costs, rows, room, bounds=bounds)
    return cost + best.fun, best.x[:count] @ p


def probabilities(case, paths):
    """By live line."""
    p, _, g = demands(case)
    flow = {k: abs(fed @ (p - g)) for k, fed in linear_flow(case, paths)[0].items()}
    lines = {k: case["lines"][k] for k in live_lines(case, paths)}
    return {k: line["gamma"] + line["beta"] * flow.get(k, 0.0) for k, line in lines.items()}


def has_devices(case):
    return any("protective" in line for line in case["lines"])


def tripped(case, paths, k):
    """The branch behind which all is lost when live line k fails."""
    if not has_devices(case):
        return k
    branches = branches_of(case)
    busbars = {*map(int, case["sources"])}
    busbars |= {row["b"] for row in case.get("trafos", ()) if row["a"] in busbars}

    def guarded(j, bus):
        own = branches[j].get("protective" if bus == branches[j]["a"] else "fuse_at_b")
        return own or str(bus) in case["sources"] or (bus in busbars and j < len(case["lines"]))

    a, b = branches[k]["a"], branches[k]["b"]
    near = a if paths[b][1][-1:] == (k,) else b
    if guarded(k, near):
        return k
    return next(j for j in paths[near][1][::-1] if any(guarded(j, branches[j][e]) for e in "ab"))


def worst_case(case, paths, mu, in_mw=False):
    """The worst expected cost per hour after failures, or else the MW lost."""
    lines, (p, _, _) = case["lines"], demands(case)
    route = {k: (*paths[lines[k]["b"]][1], k) for k in mu if lines[k].get("c")}  # if it is open
    route |= {path[-1]: path for _, path in paths.values() if path and path[-1] in mu}
    route |= {k: (k,) for k in mu if k not in route and tripped(case, paths, k) != k}
    outages, values, trips = [], [], {k: tripped(case, paths, k) for k in route}
    above = {path[-1]: path for _, path in paths.values() if path} | route
    known = {}
    for size in range((len(route) if case["k"] is None else case["k"]) + 1):
        for failed in map(set, itertools.combinations(route, size)):
            # A failure behind another one would spend probability and change nothing.
            out = frozenset(trips[k] for k in failed)
            if len(out) == size and all(len(out.intersection(above[j])) == 1 for j in out):
                left = {bus: each for bus, each in paths.items() if out.isdisjoint(each[1])}
                live = [k for k in route if out.isdisjoint(route[k])]
                if out not in known:
                    known[out] = operate(case, left, live, may_shed=True)
                cost, shed_mw = known[out]
                outages.append(failed)
                values.append(shed_mw + p[list(paths.keys() - left)].sum() if in_mw else cost)
    rows = np.reshape([[k in failed for failed in outages] for k in route], (-1, len(outages)))
    most = [mu[k] for k in route]
    return -linprog(-np.array(values), 1.0 * rows, most, np.ones((1, len(values))), [1]).fun


def limit_free_risk(case, paths, mu):
    """What one or any number of failures add to the cost if no limit holds after them."""
    (p, q, g), (price, shed, apart) = demands(case), bus_costs(case, paths)
    value = shed * (p + apart * q) - price * (p - g)
    trips = {k: tripped(case, paths, k) for k in mu}
    if case["k"] == 1 and mu:
        behind = [sum(value[b] for b, (_, path) in paths.items() if trips[k] in path) for k in mu]
        bounds = [(0, most) for most in mu.values()]
        return -linprog(-np.array(behind), np.ones((1, len(mu))), [1], bounds=bounds).fun
    lost = {b: sum(mu[k] for k in mu if trips[k] in path) for b, (_, path) in paths.items()}
    return sum(value[b] * min(lost[b], 1) for b in paths)


def cost_of(case, closed, shutoff, limit_free=False):
    """The objective of one setting over one hour, or None if it is not admissible.

    The bounds on families of settings drop the limits after a failure, as `limit_free` does.
    """
    lines, buses, paths = case["lines"], case["buses"], paths_of(case, closed)
    if paths is None or any(set(group) <= set(closed) for group in case.get("forbidden", ())):
        return None
    if any(
        k not in paths and (shutoff == "none" or bus.get("critical")) for k, bus in enumerate(buses)
    ):
        return None
    moved = [line for k, line in enumerate(lines) if line["closed"] != (k in closed)]
    live = live_lines(case, paths)
    if len(moved) > case.get("max_actions", 99) or live & set(case.get("dead", ())):
        return None
    if (first := operate(case, paths, live, may_shed=False)) is None:
        return None
    mu = probabilities(case, paths)
    after = (
        first[0] + limit_free_risk(case, paths, mu) if limit_free else worst_case(case, paths, mu)
    )
    fire = sum(lines[k].get("ignition", 0.0) * mu[k] for k in live)
    # Both stages charge a bus that is cut off. A shutoff of one hour is to be charged once.
    (p, q, g), (_, shed, apart) = demands(case), bus_costs(case, paths)
    cheapest = min(case.get("prices", {}).values(), default=case["energy"])
    value = np.delete(shed * (p + apart * q) - cheapest * (p - g), list(paths))
    after += (case.get("shutoff_h", 1) - 2) * value.sum()
    return first[0] + after + fire + sum(line.get("cost", case["switch"]) for line in moved)


def all_costs(case, shutoff, limit_free=False):
    """The objective of every admissible setting, by its closed lines."""
    choices = [(False, True) if line["switchable"] else (line["closed"],) for line in case["lines"]]
    settings = (
        tuple(itertools.compress(itertools.count(), on)) for on in itertools.product(*choices)
    )
    if shutoff == "none":  # a tree has one branch for each bus that is no source
        size = len(case["buses"]) - len(case["sources"]) - len(case.get("trafos", ()))
        settings = (closed for closed in settings if len(closed) == size)
    costs = {closed: cost_of(case, closed, shutoff, limit_free) for closed in settings}
    return {closed: cost for closed, cost in costs.items() if cost is not None}
