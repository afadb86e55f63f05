"""Meshed nets with the brute-force cost of each setting, for testing a bound on its own."""

from functools import cache

import numpy as np

import pp_wildfire as ppw
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests import brute_force
from tests.cases import case_net, case_options, meshed, with_devices, with_taps_and_charging


def varied(seed):
    """With ignition costs, fixed lines, taps, a second source, and limits and rules that bind."""
    case, random = meshed(seed), np.random.default_rng([seed, 1])
    for line in case["lines"]:
        line["ignition"], line["cost"] = random.uniform(0, 2e4) * (seed % 2), random.uniform(1, 80)
        line["switchable"] &= not line["closed"] or random.random() < 0.8
    if seed % 3 == 0:
        tie = {"a": 13, "b": 14, "r": 0.3, "x": 0.3, "s": 20.0, "gamma": 0.0, "beta": 0.02}
        case["buses"].append({"p": 0.0, "q": 0.0})
        case["lines"].append(tie | {"closed": False, "switchable": True})
        case["trafos"] = [{"a": 1, "b": 14, "r": 0.09, "x": 0.7, "s": 8, "ratio": 0.985}]
        case["max_p_mw"] = {"1": 1.5}
    elif seed % 3 == 1:
        case = with_taps_and_charging(case, seed)
    return case | ({"max_actions": 4} if seed % 4 == 0 else {})


def protected(seed):
    return with_devices(varied(3 * (seed // 2) + 2 * (seed % 2)), seed)


def sagging(seed):
    """Loads alone, on lines so long that voltage rules out many settings."""
    case, random = varied(seed), np.random.default_rng([seed, 2])
    for bus in case["buses"]:
        bus["g"], bus["q"] = 0.0, bus["p"] * random.uniform(0.2, 0.6)
    for line in case["lines"]:
        line["r"], line["c"] = 3 * line["r"], line.get("c", 0.0) * (seed % 2)
    return with_devices(case, seed) if seed % 5 == 4 else case


def one_outage(seed):
    case = sagging(5 * seed + seed % 4) if seed % 4 else varied(seed)
    for line in case["lines"]:
        line["beta"] = min(3 * line["beta"], 0.3)
    return case | {"k": 1}


@cache
def priced(make, seed):
    """The problem, and the limit-free cost of each admissible setting of its branches, as bytes."""
    case = make(seed)
    options = ppw.Options(**case_options(case) | {"limits": "no_worse"})
    problem = prepare(case_net(case), options, Deadline()).problem
    costs = brute_force.all_costs(brute_force.no_worse(case), "none", limit_free=True)
    lines = problem.grid.branches.lines
    return problem, {
        np.array([set(own) <= set(closed) for own in lines]).tobytes(): cost
        for closed, cost in costs.items()
    }
