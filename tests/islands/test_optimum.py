"""Plans with islands against the reference cases, and against trying every setting."""

import itertools
import math

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests import brute_force
from tests.cases import case_net, case_options, random_case, with_devices
from tests.islands.nets import CASES, reference


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.json")))
@pytest.mark.sampled(4)
def test_the_reference_optimum_is_proven(name, shutoff):
    case, net, options = reference(name)
    plan, expected = ppw.optimize_switching(net, shutoff=shutoff, **options), case["expected"]
    assert (plan.status, plan.ok) == ("optimal", True)
    assert plan.objective == pytest.approx(expected[shutoff]["objective"], abs=2e-3)
    assert sorted(plan.islands["bus"]) == expected[shutoff]["islands"]


def with_units(seed):
    """Two units whose power, store, price and schedule all may matter."""
    random, case = np.random.default_rng([seed, 7]), random_case(seed, shutoff=True, plain=True)
    case = with_devices(case, seed) if seed % 3 == 0 else case
    case["units"] = []
    for bus in random.choice(np.arange(2, len(case["buses"])), 2, replace=False).tolist():
        most = random.uniform(0.3, 2.0)
        unit = {"bus": bus, "max_p_mw": most, "stored_mwh": random.uniform(0.3, 3.0)}
        unit["price"] = random.choice([100.0, 20.0, 400.0])
        unit["p_mw"] = random.choice([0.0, most * random.random()])
        case["units"].append(unit)
    for bus in case["buses"]:
        bus["critical"] = False
        bus["g"] = random.uniform(0.2, 1.0) * (seed % 2 and bus["p"] and random.random() < 0.4)
    return case


def net_of(case):
    net = case_net(case)
    for unit in case["units"]:
        store = {"max_e_mwh": 2 * unit["stored_mwh"], "soc_percent": 50.0}
        ratings = {"max_p_mw": unit["max_p_mw"], "energy_cost_per_mwh": unit["price"]}
        pp.create_sgen(net, unit["bus"], unit["p_mw"], grid_forming=True, **store, **ratings)
    return net


def running(case, units):
    """The case with each of these units as a source behind a line that cannot fail."""
    buses, lines = [dict(bus) for bus in case["buses"]], list(case["lines"])
    for unit in case["units"]:
        buses[unit["bus"]]["g"] += unit["p_mw"]
    new = case | {"buses": buses, "lines": lines, "max_p_mw": {}, "min_p_mw": {}}
    for unit in units:
        source = str(len(buses))
        new["sources"] = new["sources"] | {source: 1.0}
        new["max_p_mw"][source] = unit["max_p_mw"] - unit["p_mw"]
        new["min_p_mw"][source] = -unit["p_mw"]
        ideal = {"r": 0.0, "x": 0.0, "s": 1e3, "gamma": 0.0, "beta": 0.0}
        lines.append({"a": len(buses), "b": unit["bus"], "closed": True, "switchable": False})
        lines[-1] |= ideal
        buses.append({"p": 0.0, "q": 0.0})
    return new


def all_costs(case, shutoff):
    """Each admissible setting's cost, with its closed lines and running units."""
    for flags in itertools.product([False, True], repeat=len(case["units"])):
        units = list(itertools.compress(case["units"], flags))
        own = running(case, units)
        for closed, cost in brute_force.all_costs(own, shutoff).items():
            paths, (p, _, g) = brute_force.paths_of(own, closed), brute_force.demands(own)
            for source, unit in zip(own["max_p_mw"], units, strict=True):
                given = unit["p_mw"] + sum(p[k] - g[k] for k in paths if paths[k][0] == source)
                cost += case["switch"] + (unit["price"] - case["energy"]) * given
                cost += math.inf if given > unit["stored_mwh"] else 0.0
            if cost < math.inf:
                yield cost, closed, units


def passes_in_ac(case, closed, units):
    net = case_net(running(case, []))
    net.switch["closed"] = net.switch["element"].isin(closed) | ~net.switch["bus"].eq(
        net.line["from_bus"][net.switch["element"]].to_numpy()
    )
    slacks = [pp.create_ext_grid(net, unit["bus"]) for unit in units]
    pp.runpp(net, numba=False)
    given = net.res_ext_grid["p_mw"][slacks] + [unit["p_mw"] for unit in units]
    fits = given.between(0, [unit["max_p_mw"] for unit in units]).all()
    return fits and net.res_bus["vm_pu"].dropna().between(case["v_min"], case["v_max"]).all()


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(4)
def test_no_setting_is_cheaper(seed):
    case, shutoff = with_units(seed), "none" if seed % 4 == 3 else "sections"
    settings = sorted(all_costs(case, shutoff), key=lambda each: each[0])
    options = case_options(case) | {"shutoff": shutoff, "max_gap": 1e-6}
    plan = ppw.optimize_switching(net_of(case), **options)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(settings[0][0], rel=1e-5)
    plan = ppw.optimize_switching(net_of(case), **options | {"ac": "repair"})
    cheapest = next(cost for cost, *setting in settings if passes_in_ac(case, *setting))
    assert plan.ok
    assert plan.lower_bound <= cheapest + 1e-5 * abs(cheapest)
    assert plan.objective == pytest.approx(cheapest, rel=1e-5)
