"""Loops that no plan can open, against pandapower's flows and OpenDSS."""

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests import plain_opendss as plain
from tests.nets import ring
from tests.opendss.test_check import TRANSFER, actions, replayed, risky


def with_mesh(seed):
    """Behind a switch at the farm, a random mesh with no switch. All its lines are alike in R/X."""
    net, rng = ring(), np.random.default_rng(seed)
    buses = pp.create_buses(net, 6, 20.0)
    pairs = [(3, buses[0]), *zip(buses, np.roll(buses, 1), strict=True)]
    pairs += [rng.choice(buses, 2, replace=False) for _ in range(seed % 3)]
    for a, b in pairs:
        pp.create_line_from_parameters(
            net, a, b, rng.uniform(0.05, 0.5), 0.4, 0.3, 0, 0.3, type="ol"
        )
    pp.create_switch(net, 3, 4, "l")
    pp.create_loads(net, buses[1:], rng.uniform(0.01, 0.2, 5))
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.0
    net.line.loc[5:, "beta_per_mw"] = rng.uniform(0, 0.05, len(pairs) - 1)
    return net


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_has_the_risk_of_its_true_flows(seed):
    net = with_mesh(seed)
    plan = ppw.evaluate_switching(net)
    pp.runpp(net, numba=False)
    flow_mw = net.res_line["p_from_mw"][5:]
    assert plan.res_line["p_from_mw"][5:].tolist() == pytest.approx(flow_mw.tolist(), abs=1e-3)
    fails = (net.line["beta_per_mw"] * flow_mw.abs()).sum()
    assert plan.res_load["loss_probability"].iloc[3:].tolist() == pytest.approx(
        [fails] * 5, rel=1e-3
    )


def test_plans_go_around_a_mesh_and_can_shut_it_off():
    net = with_mesh(1)
    net.line.loc[0, "beta_per_mw"] = 0.05
    plan = ppw.optimize_switching(net, apply=False)
    assert plan.ac.ok and set(plan.actions["name"]) == {"S0", "S3"}
    plan = ppw.optimize_switching(net, shutoff="sections", must_deenergize=[7])
    assert plan.ac.ok and not net.switch["closed"][4]


def test_a_line_that_a_fixed_switch_bypasses_is_live():
    net = ring()
    bus = pp.create_bus(net, 20.0)
    pp.create_switch(net, 3, bus, "b", type="DS")
    pp.create_line_from_parameters(net, 3, bus, 0.1, 0.4, 0.3, 0, 0.3, type="ol")
    net.line["gamma"], net.line["beta_per_mw"] = [0, 0, 0, 0, 0.1], 0.0
    net.switch["protective"] = False
    plan = ppw.evaluate_switching(net)
    assert plan.res_load["loss_probability"].tolist() == pytest.approx([0, 0, 0.1])


@pytest.mark.parametrize("switch", ["no", "yes"])
def test_phases_may_reach_a_bus_by_two_routes(tmp_path, switch):
    more = f"""
        new line.a_first phases=1 bus1=b1.1 bus2=m.1 length=0.3 units=km switch={switch}
        new line.a_second phases=1 bus1=m.1 bus2=c.1 length=0.3 units=km
        new line.b_only phases=1 bus1=b1.2 bus2=c.2 length=0.3 units=km switch={switch}
        new load.on_a bus1=c.1 phases=1 kv=7.2 kw=30
        new load.on_b bus1=c.2 phases=1 kv=7.2 kw=10
    """
    net = risky(path := plain.master(tmp_path, plain.OPEN_TIE + more))
    plan = ppw.optimize_switching(net)
    assert actions(plan) == TRANSFER and plan.ac.ok
    assert not plain.harm(plain.solved(path), replayed(plan, path, tmp_path))
    assert plan.res_line["p_from_mw"].iloc[-3:].tolist() == pytest.approx(
        [0.03, 0.03, 0.01], rel=1e-3
    )
