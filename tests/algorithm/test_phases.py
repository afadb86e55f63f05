"""Laterals of one and two phases, against brute force and by hand."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from pp_wildfire.model import phases
from tests import brute_force
from tests.algorithm.test_against_brute_force import check
from tests.cases import case_net, case_options, random_case
from tests.nets import opened, ring


def phased(seed, shutoff, plain=False):
    """A random case with phases: its net, and the cost of each setting with and without them."""
    random, case = np.random.default_rng(seed), random_case(seed, shutoff=shutoff, plain=plain)
    kinds = {True: ["ABC"] * 8 + ["A", "AB"], False: ["ABC", "A", "A", "AB", "B"]}
    carried = [random.choice(kinds[line["closed"]]) for line in case["lines"]]
    wanted = [random.choice(["ABC", "A", "A", "B"]) for _ in case["buses"]]
    net = case_net(case)
    net.line["phases"] = carried
    for table in (net.load, net.sgen):
        table["phases"] = [wanted[bus] for bus in table["bus"]]
    scaled = copy.deepcopy(case)
    for line, own in zip(scaled["lines"], carried, strict=True):
        share = len(own) / 3
        line |= {"r": line["r"] / share, "x": line["x"] / share, "s": line["s"] * share}

    def gets(closed):
        paths = brute_force.paths_of(case, closed)
        return {
            bus: set(wanted[bus]).intersection(*(carried[k] for k in paths[bus][1]))
            for bus in {*net.load["bus"], *net.sgen["bus"]} & set(paths)
        }

    now = gets([k for k, line in enumerate(case["lines"]) if line["closed"]])
    blind = brute_force.all_costs(scaled, "sections" if shutoff else "none")
    costs = {
        closed: cost
        for closed, cost in blind.items()
        if all(now[bus] <= own for bus, own in gets(closed).items())
    }
    return case, net, costs, blind


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("seed", range(4000, 4030))
@pytest.mark.sampled(6)
def test_the_search_and_each_bound_respect_phases(seed, shutoff, monkeypatch):
    case, net, costs, _ = phased(seed, shutoff != "none")
    check(case, net, costs, shutoff)
    monkeypatch.setattr(strategy, "FEW_SETTINGS", 0)
    monkeypatch.setattr(strategy, "FEW_SETTINGS_WEAK", 0)
    check(case, net, costs, shutoff)
    monkeypatch.setattr(strategy, "TREE_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    check(case, net, costs, shutoff)


@pytest.mark.parametrize("seed", range(40))
def test_a_radial_setting_closes_a_forbidden_path_exactly_if_a_phase_is_missing(seed):
    random = np.random.default_rng(seed)
    pairs = [(random.integers(node), node) for node in range(2, 8)]
    pairs += [random.choice(8, 2, replace=False) for _ in range(4)]
    tails, heads = np.array(pairs).T
    carried, needed = random.choice([7, 7, 7, 1, 2, 3], 10), random.choice([0, 0, 1, 2, 7], 8)
    switchable = (np.arange(10) >= 6) | (random.random(10) < 0.7)
    paths = phases.Phases(needed, carried, tails, heads, np.array([0, 1])).forbidden_paths(
        np.arange(10) < 6, switchable
    )
    case = {"sources": "01", "buses": range(8), "lines": [{"a": a, "b": b} for a, b in pairs]}
    for closed in map(set, itertools.combinations(range(10), 6)):
        if switchable[list({*range(10)} - closed)].all() and (
            ways := brute_force.paths_of(case, closed)
        ):
            missing = any(needed[bus] & ~carried[k] for bus in ways for k in ways[bus][1])
            assert missing == any(closed.issuperset(path) for path in paths)


@pytest.mark.parametrize("seed", [4007, 4024, 4026])
def test_so_do_the_public_model_and_the_decomposition(seed):
    case, net, costs, blind = phased(seed, shutoff=False, plain=True)
    best, options = min(costs.values()), case_options(case)
    assert min(blind.values()) < best - 1
    model = ppw.build_model(net, **options)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(best, rel=1e-3)
    plan = ppw.optimize_switching(net, method="decomposition", **options)
    assert plan.objective == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize(
    ("table", "tie", "mill", "town", "expected"),
    [
        ("line", "A", "ABC", "ABC", [3]),
        ("line", "A", "ABC", "A", [1]),
        ("line", "a, n", "A", "a", [0]),
        ("switch", "A", "A", "B", [3]),
        ("switch", "BA", "C", "B", [1]),
        ("line", 3, "ABC", None, [0]),
    ],
)
def test_a_tie_carries_only_load_of_its_phases(table, tie, mill, town, expected):
    net = ring()
    net[table]["phases"], net.load["phases"] = [None, "", "ABC", tie], [mill, town, "ABC"]
    plan = ppw.optimize_switching(net)
    assert (opened(net), plan.status, plan.ac.steps_ok) == (expected, "optimal", True)
    assert ("would lose a phase" in " ".join(plan.warnings)) == (expected == [3])


def test_a_transformer_keeps_all_its_phases():
    net = ring()
    net.line["phases"], net.load["phases"] = ["ABC"] * 3 + ["A"], "A"
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    ppw.optimize_switching(net)
    assert opened(net) == [1]


def test_a_lateral_has_a_third_of_the_rating_and_three_times_the_drop():
    net = ring()
    net.line["phases"] = ["ABC", "ABC", "B", "ABC"]
    plan = ppw.evaluate_switching(net)
    assert plan.res_bus.at[3, "vm_pu"] ** 2 == pytest.approx(1 - 2 * 3 * 0.4 * 0.5 / 400)
    assert "AC check is balanced" in " ".join(plan.warnings)
    net.line.at[2, "max_i_ka"] = 0.04  # 0.46 MVA on one phase
    with pytest.raises(ppw.NoPlanError, match="line 2"):
        ppw.evaluate_switching(net, limits="strict")


@pytest.mark.parametrize("kind", ["couplers", "lines", "switches on one line"])
def test_switches_of_different_phases_are_one_device(kind):
    net = ring()
    net.switch = net.switch.drop(3)
    net.line.at[3, "in_service"] = kind == "switches on one line"
    for phase in "ABC":
        element = {"couplers": 2, "switches on one line": 3}.get(kind)
        if element is None:
            element = pp.create_line_from_parameters(
                net, 3, 2, 1.0, 0.4, 0.3, 0, 0.3, phases=phase, beta_per_mw=0.0, gamma=0.0
            )
        pp.create_switch(net, 3, element, "b" if kind == "couplers" else "l", False, phases=phase)
    plan = ppw.optimize_switching(net)
    assert (opened(net), plan.costs.switching, plan.ac.steps_ok) == ([0], 800, True)
    assert plan.steps["action"].tolist() == ["close"] * 3 + ["open"]


def test_a_count_of_phases_is_refused_and_so_are_too_many_paths(monkeypatch):
    net = ring()
    net.line["phases"] = [3, 1, "L2", "A"]
    with pytest.raises(ppw.InputError, match="line 1, 2: phases must name them by letter"):
        ppw.optimize_switching(net)
    net.line["phases"] = ["ABC"] * 3 + ["A"]
    monkeypatch.setattr(phases, "MOST_PATHS", 0)
    with pytest.raises(ppw.InputError, match="Lock the ties"):
        ppw.optimize_switching(net)
