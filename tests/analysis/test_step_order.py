"""The order of the steps, replayed in pandapower and compared with all other orders."""

import copy
import functools
import itertools
import re

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.cli import main
from pp_wildfire.powerflow import waves
from tests.analysis.test_steps import replay
from tests.nets import opened, ring


def line(net, a, b, km=1.0, max_i_ka=0.4, beta=0.0, closed=None):
    index = pp.create_line_from_parameters(net, a, b, km, 0.2, 0.3, 0, max_i_ka, beta_per_mw=beta)
    if closed is not None:
        pp.create_switch(net, a, index, "l", closed=closed)


def empty(buses):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20.0)
    pp.create_ext_grid(net, 0)
    return net


def peak_percent(net, switches):
    """The highest loading with these switches moved."""
    net = copy.deepcopy(net)
    net.switch.loc[list(switches), "closed"] ^= True
    pp.runpp(net, numba=False)
    return net.res_line["loading_percent"].max()


def peak_on_the_way(net, order, peak=peak_percent):
    return max(peak(net, frozenset(order[:k])) for k in range(1, len(order) + 1))


def swap(max_i_ka=0.14, degree=0.0):
    """Two towns swap feeders, each of which carries only one of them."""
    net = empty(6)
    pp.create_ext_grid(net, 5, va_degree=degree)
    for source, head, town, other in ((0, 1, 3, 2), (5, 2, 4, 1)):
        pp.create_load(net, town, 4.0, name=f"town {town}")
        line(net, source, head, max_i_ka=max_i_ka)
        line(net, head, town, beta=0.05, closed=True)
        line(net, other, town, closed=False)
    return net


def no_safe_order():
    """A generator just offsets a load, and neither feeder can carry one without the other."""
    net = empty(6)
    line(net, 0, 1, max_i_ka=0.06)
    line(net, 0, 2, max_i_ka=0.06)
    pp.create_ext_grid(net, 5, va_degree=30)
    net.line.at[1, "from_bus"] = 5
    for bus in (3, 4):
        line(net, 1, bus, beta=0.05, closed=True)
        line(net, 2, bus, closed=False)
    pp.create_load(net, 3, 4.0)
    pp.create_sgen(net, 4, 4.0)
    return net


@pytest.mark.parametrize("degree", [0, 30])
def test_a_swap_finds_an_order_that_keeps_the_limits(degree):
    plan = ppw.optimize_switching(net := swap(degree=degree), apply=False)
    assert (len(plan.steps), plan.ac.steps_ok) == (4, True)
    assert peak_on_the_way(net, plan.steps["element"].tolist()) <= 100
    interrupted = plan.steps["unsupplied_mw"].max() > 0
    assert interrupted == any("interrupts load" in warning for warning in plan.warnings)
    assert interrupted == plan.way_back["note"].str.contains("Interrupts 4 MW").any()
    assert interrupted or not degree


def test_with_no_safe_order_the_plan_fails_and_says_where(tmp_path):
    pp.to_json(net := no_safe_order(), tmp_path / "net.json")
    assert ppw.optimize_switching(net, apply=False).ok  # by default, another plan is taken
    run = ["run", str(tmp_path / "net.json"), "--ac", "check"]
    assert main([*run, "--out", str(tmp_path / "out")]) == 1
    plan = ppw.read_plan(tmp_path / "out" / "plan.json")
    assert (plan.ac.ok, plan.ac.steps_ok, len(plan.actions)) == (True, False, 4)
    first = plan.steps["element"].iloc[0]
    said = re.match(
        rf"Switching plan: 4 actions, FAILS the AC check, since step 1 \(open switch {first}\) "
        r"breaks a limit: line 0 loading_percent (\S+)",
        " ".join(str(plan).split()),
    )
    assert float(said[1]) == pytest.approx(peak_percent(net, [first]), abs=0.1)
    assert "Do not carry out" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sampled(2)
def test_out_of_a_mesh_the_order_is_safe_if_any_is(seed):
    random, net = np.random.default_rng(seed), empty(6)
    for a, b in ((0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (2, 5), (3, 5), (4, 5)):
        line(net, a, b, random.uniform(0.7, 2.5), 1.0, random.choice([0, 0.05]), closed=True)
    pp.create_loads(net, range(1, 6), random.uniform(0.5, 2, 5))
    # Ratings just above what the start and the end need leave little room in between.
    goal, flows = ppw.optimize_switching(copy.deepcopy(net), ac="off").actions["element"], []
    for switches in ([], goal):
        work = copy.deepcopy(net)
        work.switch.loc[switches, "closed"] = False
        pp.runpp(work, numba=False)
        flows.append(work.res_line["i_ka"])
    net.line["max_i_ka"] = np.fmax(*flows) * 1.05 + 0.015
    plan = ppw.optimize_switching(net, apply=False)
    peak = functools.cache(functools.partial(peak_percent, net))
    order = plan.steps["element"].tolist()
    peaks = [
        peak_on_the_way(net, each, lambda _, s: peak(s)) for each in itertools.permutations(order)
    ]
    assert plan.ac.steps_ok == (peaks[0] <= 100) == (min(peaks) <= 100)


def test_a_batch_leads_back_to_normal_and_marks_a_plan_that_fails(tmp_path):
    net = ring()
    pp.create_load(net, pp.create_bus(net, 20.0), 1.0)
    line(net, 0, 4, beta=0.002, closed=True)
    line(net, 3, 4, closed=False)
    net.line["gamma"] = 0.0
    pp.to_json(net, tmp_path / "north.json")
    pp.to_json(no_safe_order(), tmp_path / "south.json")
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnets = ["*.json"]\n[[periods]]\nname = "a"\n'
        '[[periods]]\nname = "b"\nbeta_scale = 20\n[[periods]]\nname = "c"\nbeta_scale = 20\n'
        '[options]\nac = "check"\n'
    )
    summary = ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=0)
    assert summary["actions"].tolist() == [2, 2, 0, 4, 0, 0]
    assert summary["steps_ok"].tolist() == [True] * 3 + [False] * 3
    for period in "abc":
        plan = ppw.read_plan(tmp_path / "out" / "plans" / "north" / period / "plan.json")
        plan.apply(net)
        assert set(opened(net)) ^ set(plan.way_back["element"]) == {3, 5}
    page = (tmp_path / "out" / "index.html").read_text()
    assert "FAIL" in page.split("<body")[1].split("<table")[0]
    rows = re.findall(r"<tr.*?</tr>", page, re.DOTALL)
    assert [("FAILS" in row) for row in rows] == [("south" in row) for row in rows]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("most_buses", "calls"), [(0, 3), (4000, 1)], ids=["waves", "copies"])
@pytest.mark.sampled(3)
def test_independent_feeders_share_power_flows_and_each_figure_is_pandapowers(
    seed, most_buses, calls, monkeypatch
):
    monkeypatch.setattr(waves, "MOST_BUSES", most_buses)
    random, net = np.random.default_rng(seed), empty(1)
    for _ in range(7):
        a, b, c = pp.create_buses(net, 3, 20.0)
        pp.create_loads(net, [a, b, c], random.uniform(0.3, 1.5, 3))
        for tail, head, beta in ((0, a, 0.05), (a, b, 0.0), (0, c, 0.0), (c, b, None)):
            line(net, tail, head, random.uniform(1, 6), 0.4, beta or 0.0, closed=beta is not None)
    net.line["c_nf_per_km"] = 300.0
    plan, flows, runpp = ppw.optimize_switching(net, apply=False, ac="check"), [], pp.runpp
    with monkeypatch.context() as patch:
        patch.setattr(pp, "runpp", lambda *a, **k: flows.append(runpp(*a, **k)))
        assert (len(plan.steps), len(flows)) == (14, calls)
    replay(net, plan.steps)


def test_a_line_that_must_end_up_dead_may_wait_for_its_turn():
    net = empty(1)
    for _ in range(2):
        town, farm = pp.create_buses(net, 2, 20.0)
        pp.create_loads(net, [town, farm], 1.0)
        for tail, head, closed in ((0, town, True), (0, farm, True), (farm, town, False)):
            line(net, tail, head, closed=closed)
    for k in (0, 3):
        pp.create_switch(net, net.line.at[k, "to_bus"], k, "l")
    steps = ppw.optimize_switching(net, must_deenergize=[0, 3]).steps
    assert steps["action"].tolist() == ["close", "open", "open"] * 2
    assert not steps["unsupplied_mw"].any()
