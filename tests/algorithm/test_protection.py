"""Protection zones and the price of a shutoff, against brute force and by hand."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from tests import brute_force
from tests.algorithm.test_against_brute_force import check, check_all_paths
from tests.cases import case_net, case_options, random_case, with_devices
from tests.nets import opened, ring


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("seed", range(5000, 5040))
@pytest.mark.sampled(8)
def test_each_bound_proves_the_optimum(seed, shutoff, monkeypatch):
    case = with_devices(random_case(seed, shutoff=shutoff != "none"), seed)
    check_all_paths(case, shutoff, monkeypatch)


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("seed", range(5100, 5116))
@pytest.mark.sampled(8)
@pytest.mark.usefixtures("never_enumerate")
def test_the_chain_relaxation_alone_is_a_bound(seed, shutoff, monkeypatch):
    case = with_devices(random_case(seed, shutoff=shutoff != "none"), seed)
    monkeypatch.setattr(strategy, "TREE_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    monkeypatch.setattr(strategy, "_FEW_NODES", 0)
    check(case, case_net(case), brute_force.all_costs(case, shutoff), shutoff)


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(4)
def test_the_public_model_is_exact(seed, shutoff):
    case = with_devices(random_case(seed, shutoff=shutoff != "none", plain=True), seed)
    model = ppw.build_model(case_net(case), shutoff=shutoff, **case_options(case))
    pyo.SolverFactory("highs").solve(model, solver_options={"mip_rel_gap": 1e-7})
    best = min(brute_force.all_costs(case, shutoff).values())
    assert pyo.value(model.objective) == pytest.approx(best, rel=1e-5)


def by_hand(net, closed):
    """The cost beyond energy of these switch states, where each line has a switch at either end."""
    state = dict(
        zip(zip(net.switch["element"], net.switch["bus"], strict=True), closed, strict=True)
    )
    guard = dict(zip(state, net.switch["protective"], strict=True))
    ends = (net.line["from_bus"] + net.line["to_bus"]).tolist()
    lost, paths, flow = {}, {0: ()}, {}
    for bus in (order := [0]):
        for (k, end), on in state.items():
            far = ends[k] - bus
            if end == bus and on and k not in flow:
                devices = (*paths[bus], (k, bus)) if guard[k, bus] or bus == 0 else paths[bus]
                lost[k], flow[k] = devices[-1], far if state[k, far] else None
                if state[k, far] and far in paths:
                    return np.inf
                if state[k, far]:
                    paths[far] = (*devices, (k, far)) if guard[k, far] else devices
                    order.append(far)
    if len(paths) < len(net.bus):
        return np.inf
    behind = dict(zip(net.load["bus"], net.load["p_mw"], strict=True))
    demand, mu = dict(behind), {}
    for k, far in reversed(flow.items()):
        mu[k] = net.line.at[k, "gamma"] + net.line.at[k, "beta_per_mw"] * behind.get(far, 0)
        if far and (near := ends[k] - far):
            behind[near] += behind[far]
    risk = sum(p * sum(mu[k] for k in mu if lost[k] in paths[bus]) for bus, p in demand.items())
    return 24 * 1800 * risk + net.switch["switching_cost"] @ (net.switch["closed"] != closed)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.sampled(2)
@pytest.mark.usefixtures("never_enumerate")
def test_the_plan_chooses_which_ends_of_a_line_to_open(seed):
    net, random = ring(), np.random.default_rng(seed)
    pp.create_switches(net, net.line["to_bus"], net.line.index, "l")
    net.switch["protective"] = random.random(8) < 0.2
    net.switch["switching_cost"] = random.uniform(20, 400, 8)
    net.line["gamma"], net.line["beta_per_mw"] = random.random((2, 4)) ** 2 * [[0.01], [0.02]]
    best = min(by_hand(net, each) for each in itertools.product([False, True], repeat=8))
    plan = ppw.optimize_switching(switched := copy.deepcopy(net), ac="off")
    assert plan.status == "optimal"
    assert plan.objective - 2 * 24 * 200 * 3.5 == pytest.approx(best, rel=1e-3)
    assert by_hand(net, switched.switch["closed"].tolist()) == pytest.approx(best, rel=1e-3)


def spur(**switch):
    """The town hangs on line 1, which fails with 10 %. The mill lies upstream of it."""
    net = ring()
    net.line["gamma"], net.line["beta_per_mw"] = [0.001, 0.1, 0, 0], 0.0
    for name, value in switch.items():
        net.switch[name] = value
    return net


@pytest.mark.parametrize(
    ("net", "options", "mill"),
    [
        (spur(), {}, 0.001),
        (spur(protective=False), {}, 0.101),
        (spur(protective=False), {"protection": "ideal"}, 0.001),
        (spur(protective=[False, True, False, False]), {}, 0.001),
        (spur(protective=[False, True, False, False], bus=[0, 2, 0, 3]), {}, 0.101),
        (spur(type=["LS", "cb", "LS", None]), {"protection": "devices"}, 0.001),
        (spur(type="LS"), {"protection": "devices"}, 0.101),
    ],
)
def test_an_unfused_spur_takes_the_load_upstream_with_it(net, options, mill):
    plan = ppw.evaluate_switching(net, **options)
    assert plan.res_load["loss_probability"].tolist() == pytest.approx([mill, 0.101, 0])
    assert plan.expected_loss_mwh == pytest.approx(24 * (mill + 2 * 0.101))
    draws = ppw.simulate_outages(net, 20_000, **options)
    expected = 100 * (min(mill, 0.1009) + 2 * 0.1009) / 3.5
    assert draws.mean_loss_percent == pytest.approx(expected, abs=4 * draws.sem_loss_percent)


@pytest.mark.parametrize(("protection", "shed_mw"), [("devices", 0.2), ("ideal", 0.0)])
def test_shedding_a_small_load_beforehand_spares_its_zone(protection, shed_mw):
    net = spur()
    net.load["p_mw"], net.line["gamma"] = [3.0, 0.2, 0.5], 0.0
    net.line.at[1, "beta_per_mw"] = 1.0  # 20 % for the zone's 3.2 MW, against 0.2 MW for sure
    plan = ppw.optimize_switching(net, shutoff="partial", protection=protection, max_actions=0)
    assert (plan.status, plan.shut_off_mw) == ("optimal", pytest.approx(shed_mw))
    assert plan.objective - 2 * 24 * 200 * 3.7 == pytest.approx(24 * 1800 * (shed_mw or 0.04))


def test_a_fuse_between_buses_and_a_relay_protect_too():
    net = spur()
    net.line.at[1, "from_bus"] = net.switch.at[1, "bus"] = pp.create_bus(net, 20.0)
    fuse = pp.create_switch(net, 1, 4, "b", controllable=False)
    net["protection"] = net.controller.reindex([0]).assign(in_service=True)
    net.protection["object"] = [type("Fuse", (), {"switch_index": fuse})()]
    plan = ppw.evaluate_switching(net, protection="devices")
    assert plan.res_load["loss_probability"].tolist() == pytest.approx([0.001, 0.101, 0])


def test_the_zones_and_a_change_of_device_are_reported(tmp_path):
    net = ring()
    net.switch["protective"], net.load["customers"] = [False, False, False, True], [10, 200, 3]
    net.line["gamma"], net.line["beta_per_mw"] = [0, 0.002, 0.001, 0.004], [0.05, 0, 0, 0]
    ppw.optimize_switching(net).to_json(tmp_path / "plan.json")
    plan = ppw.read_plan(tmp_path / "plan.json")
    assert opened(net) == [0]
    assert plan.zones.to_numpy().tolist() == [
        ["switch 3 (S3)", 3, 1.0, 210, 210, 3.0, pytest.approx(0.006), pytest.approx(0.432)],
        ["the breaker at the head of line 2", 1, 0, 3, 213, 3.5, 0.001, pytest.approx(0.084)],
    ]
    said = "The protection of 3 MW passes from the breaker at the head of line 0 to switch 3 (S3)."
    assert plan.transfers["protection_change"].tolist() == [said]
    plan.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    named = said.replace("line 0", "L0 (line 0)")
    assert all(text in page for text in (named, "Protection: devices", "Protection zones"))
    with pytest.raises(ppw.InputError, match="decomposition has no model for protection"):
        ppw.optimize_switching(net, method="decomposition")


@pytest.mark.parametrize(("hours", "charged"), [(None, 24), (6, 6), (48, 48)])
def test_a_shutoff_pays_from_the_damage_that_equals_its_price(hours, charged):
    net = ring()
    net.line["gamma"], net.line["beta_per_mw"] = [0, 0, 0.1, 0], 0.0
    options = {"shutoff": "sections", "shutoff_h": hours, "locked": ["S3"], "apply": False}
    net.switch.at[3, "bus"] = 3
    price = 0.5 * 1800 * (charged - 0.1 * 24) + 200  # the farm's load, less the risk that it had
    for share, actions in ((0.99, 0), (1.01, 1)):
        net.line["ignition_cost"] = [0, 0, share * price / 0.1, 0]
        plan = ppw.optimize_switching(net, **options)
        assert len(plan.actions) == actions
    assert plan.objective == pytest.approx(2 * 24 * 200 * 3.5 + 0.5 * 1800 * charged + 200)
