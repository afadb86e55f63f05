"""`restore_supply`, replayed in pandapower and held to a brute force."""

import copy
from itertools import product

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import create_nxgraph, unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.restoration.nets import tree


def two_feeders(tie_ka=0.4):
    """0 - 1 - 2 - 3 - 4 and 0 - 5, with the tie L5 from 5 to 4. Each load has 1 MW."""
    net = tree([0, 1, 2, 3, 0], [2] * 5, [10, 20, 30, 40, 50], p_mw=1.0)
    pp.create_line_from_parameters(net, 5, 4, 2, 0.2, 0.3, 0, tie_ka, name="L5", type="ol")
    pp.create_switch(net, 5, 5, "l", closed=False, name="S5")
    net.line[["beta_per_mw", "gamma"]] = 0.0
    return net


def moves(plan):
    return [f"{step.action} {step.name}" for step in plan.steps.itertuples()]


def off(plan):
    return set(plan.res_load["bus"][~plan.res_load["supplied"]])


def assert_dead_throughout(net, plan, bus):
    net = copy.deepcopy(net)
    for step in pd.concat([plan.steps, plan.way_back]).itertuples():
        net.switch.at[step.element, "closed"] = step.action == "close"
        assert bus in unsupplied_buses(net)


def test_it_isolates_and_then_picks_up():
    net = two_feeders()
    plan = ppw.restore_supply(switched := copy.deepcopy(net), ["L1"])
    assert moves(plan) == ["open S1", "open S2", "close S5"]
    assert (plan.ok, plan.status, plan.costs.switching) == (True, "optimal", 600)
    assert off(plan) == unsupplied_buses(switched) == {2}
    assert plan.sheets["customers"].query("supply == 'off'")["name"].tolist() == ["Load 1"]
    assert_dead_throughout(net, plan, 2)
    plan.revert(switched)
    assert switched.switch["closed"].equals(net.switch["closed"])


@pytest.mark.parametrize("stuck", [False, True])
def test_a_line_with_no_switch_that_moves_takes_its_section_critical_or_not(stuck):
    net = two_feeders()
    net.load["critical"] = [False, True, True, True, False]
    if not stuck:
        net.switch = net.switch.drop(2)
    plan = ppw.restore_supply(copy.deepcopy(net), 2, locked=["S2"] * stuck)
    assert moves(plan) == ["open S1", "open S3", "close S5"]
    assert plan.ok and off(plan) == {2, 3}
    assert "50, at Load 1 (CRITICAL), Load 2 (CRITICAL)" in " ".join(plan.warnings)


@pytest.mark.parametrize("critical", [False, True])
def test_it_picks_up_no_more_than_the_tie_carries(critical):
    net = two_feeders(tie_ka=0.04)  # 1.4 MVA
    net.load["critical"] = [False, False, critical, False, False]
    plan = ppw.restore_supply(net, [1])
    assert moves(plan) == ["open S1", "open S2", "open S3", "close S5"]
    assert plan.ok and off(plan) == {2, 3}
    assert net.res_line["loading_percent"].max() < 100


def test_it_picks_up_only_what_repays_the_fire_risk():
    net = two_feeders()
    net.line.loc[[4, 5], "beta_per_mw"], net.line["ignition_cost"] = 0.05, 1e8
    plan = ppw.restore_supply(net, [1])
    assert moves(plan) == ["open S1", "open S2"]
    assert off(plan) == {2, 3, 4}  # bus 5 keeps its supply, though a shutoff would pay


def test_after_the_breaker_has_tripped():
    normal, net = two_feeders(), two_feeders()
    net.switch.at[0, "closed"] = False
    plan = ppw.restore_supply(copy.deepcopy(net), [2], normal=normal)
    assert moves(plan)[:2] == ["open S2", "open S3"]
    assert sorted(moves(plan)[2:]) == ["close S0", "close S5"]
    assert plan.ok and off(plan) == {3}
    assert_dead_throughout(net, plan, 3)


@pytest.mark.parametrize("seed", range(4))
def test_the_cost_is_the_least_of_all_settings(seed):
    """With no risk, a setting costs its switching and the load that it leaves off."""
    random = np.random.default_rng(seed)
    net = tree([0, 1, 2, 2, 0, 5], [1] * 6, [1] * 6)
    net.load["p_mw"] = random.choice([0.002, 0.01, 0.5], 6)
    for ends in ((3, 6), (4, 5)):
        line = pp.create_line_from_parameters(net, *ends, 1, 0.2, 0.3, 0, 0.4)
        pp.create_switch(net, ends[0], line, "l", closed=False)
    net.line[["beta_per_mw", "gamma"]], fault = 0.0, seed % 2
    before, trial, costs = net.switch["closed"].to_numpy(), copy.deepcopy(net), []
    around = ((net.switch["bus"] == fault + 1) | (net.switch["element"] == fault)).to_numpy()
    for free in product([False, True], repeat=int((~around).sum())):
        closed = np.zeros(len(around), dtype=bool)
        closed[~around] = free
        trial.switch["closed"] = closed
        graph = create_nxgraph(trial)
        if nx.is_forest(graph):
            dark = ~net.load["bus"].isin(nx.node_connected_component(graph, 0))
            costs.append(200 * (closed != before).sum() + 24 * 1800 * net.load["p_mw"][dark].sum())
    bill = ppw.evaluate_switching(net, ac="off").objective
    plan = ppw.restore_supply(copy.deepcopy(net), [fault], max_gap=0)
    assert plan.objective - bill == pytest.approx(min(costs))
    assert plan.lower_bound == pytest.approx(plan.objective)
    assert_dead_throughout(net, plan, fault + 1)


def test_what_isolating_alone_breaks_does_not_fail_the_plan():
    """With the load behind it gone, a capacitor raises bus 1 above its limit."""
    net = tree([0, 1], [30, 10], [100, 10])
    net.load.loc[1, ["p_mw", "q_mvar"]] = 0.5, 2.0
    pp.create_shunt(net, 1, q_mvar=-2.0)
    net.bus["max_vm_pu"] = 1.02
    plan = ppw.restore_supply(net, [1])
    assert (moves(plan), plan.ok) == (["open S1"], True)
    assert net.res_bus.at[1, "vm_pu"] > 1.02
    assert "Isolating the fault itself breaks a limit" in " ".join(plan.warnings)


def with_a_third_feeder():
    """0 - 6, with the tie L7 from 6 to 5. Moving load 5 there takes the flow off L4."""
    net = two_feeders()
    pp.create_load(net, bus := pp.create_bus(net, 20.0), 1.0)
    for k, end, closed in ((6, 0, True), (7, 5, False)):
        pp.create_line_from_parameters(net, end, bus, 2, 0.2, 0.3, 0, 0.4, name=f"L{k}", type="ol")
        pp.create_switch(net, end, k, "l", closed=closed, name=f"S{k}")
    net.line[["beta_per_mw", "gamma"]], net.load["customers"] = 0.0, 10
    return net


@pytest.mark.parametrize("tie_ka", [0.4, 0.04])
def test_it_reroutes_nothing_elsewhere_though_that_would_pay(tie_ka):
    net = with_a_third_feeder()
    net.line.at[4, "beta_per_mw"], net.line.at[5, "max_i_ka"] = 0.02, tie_ka
    assert "S7" in set(ppw.optimize_switching(net, apply=False).actions["name"])
    plan = ppw.restore_supply(net, [1])
    assert moves(plan) == ["open S1", "open S2", *["open S3"] * (tie_ka < 0.1), "close S5"]
    assert (plan.ok, plan.status) == (True, "optimal")


def test_it_reroutes_elsewhere_to_pick_up_more():
    net = with_a_third_feeder()
    net.line.at[4, "max_i_ka"] = 0.04  # it carries load 5, and no more
    plan = ppw.restore_supply(net, [1])
    assert plan.ok and off(plan) == {2} and "close S7" in moves(plan)


@pytest.mark.parametrize("on", [False, True])
def test_it_leaves_fast_trip_as_it_is(on):
    """The setting is the wrong one for the price of fire, so a plan would change it."""
    net = two_feeders()
    net.switch["protective"] = net.switch["can_fast_trip"] = net.switch.index == 4
    net.switch["fast_trip"] = before = net.switch["protective"] & on
    net.line["gamma"], net.line["ignition_cost"] = 0.01, 0.0 if on else 1e5
    assert len(ppw.optimize_switching(net, apply=False, setting_cost=0).settings) == 1
    plan = ppw.restore_supply(net, [1], setting_cost=0)
    assert moves(plan) == ["open S1", "open S2", "close S5"]
    assert net.switch["fast_trip"].tolist() == before.tolist()
    assert (plan.status, plan.costs.switching) == ("optimal", 600)
    assert "usual practice" not in str(plan) and "setting_cost had no effect" in plan.warnings[1]


def test_what_cannot_be_done_is_said():
    for faulted, words in (([], "names no line"), (["L9"], "no name or index 'L9'"), (1.5, "list")):
        with pytest.raises(ppw.InputError, match=words):
            ppw.restore_supply(two_feeders(), faulted)
    with pytest.raises(ppw.NoPlanError, match="between line 0 and its source"):
        ppw.restore_supply(two_feeders(), [0], locked=["S0"])


def test_the_command(tmp_path, capsys):
    pp.to_json(two_feeders(), str(net := tmp_path / "net.json"))
    out = tmp_path / "out"
    assert main(["restore", str(net), "--faulted", "L1", "--lock", "S2", "--out", str(out)]) == 0
    assert pd.read_csv(out / "actions.csv")["name"].tolist() == ["S1", "S3", "S5"]
    assert "The fault is on L1 (line 1)." in capsys.readouterr().out
