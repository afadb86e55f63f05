import copy

import networkx as nx
import pandapower.topology as topology
import pytest

import pp_wildfire as ppw
from tests.nets import PUBLIC, add_fire_area, is_no_worse, public_net

MESHED = ("example_multivoltage", "lv_schutterwald")


def is_radial(net):
    """With parallel transformers as one, and all sources as one."""
    graph = nx.Graph(topology.create_nxgraph(net))
    graph.remove_edges_from(zip(net.trafo3w["mv_bus"], net.trafo3w["lv_bus"], strict=True))
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
    fused = nx.Graph(list(zip(couplers["bus"], couplers["element"], strict=True)))
    nx.add_path(fused, net.ext_grid["bus"])
    first = {bus: min(group) for group in nx.connected_components(fused) for bus in group}
    graph = nx.relabel_nodes(graph, first)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return nx.is_forest(graph)


@pytest.mark.parametrize(
    "name",
    [*(name for name in PUBLIC if name not in MESHED), "1-MV-rural--0-sw", "1-MV-urban--0-sw"],
)
@pytest.mark.sampled(3)
def test_with_no_risk_a_radial_net_stays_and_the_linear_model_is_close(name):
    calm = {"failure_rate_per_km_year": 0.1, "reference_gust_m_s": 0, "protection": "ideal"}
    plan = ppw.optimize_switching(public_net(name), time_limit_s=20, **calm)
    assert plan.actions.empty
    assert plan.ac.ok
    # Two levels of transformers add up more of the losses that the linear model leaves out.
    assert plan.ac.max_vm_error_pu < (0.025 if "substations" in name else 0.02)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "name", ["case33bw", "mv_oberrhein", "mv_oberrhein generation", "1-MV-rural--0-sw"]
)
def test_with_a_fire_the_plan_is_radial_and_passes_a_plain_power_flow(name):
    net = add_fire_area(public_net(name), seed=1)
    before = copy.deepcopy(net)
    plan = ppw.optimize_switching(net, time_limit_s=10)
    assert len(plan.actions)
    assert plan.ac.ok
    assert is_radial(net)
    assert is_no_worse(before, net)


@pytest.mark.parametrize("name", MESHED)
@pytest.mark.sampled(2)
def test_a_closed_loop_is_opened_and_the_plan_says_why(name):
    net = public_net(name)
    plan = ppw.optimize_switching(net, time_limit_s=5)
    assert plan.baseline_objective is None
    assert any("closed loop" in warning for warning in plan.warnings)
    assert is_radial(net)
    assert plan.ac.ok == is_no_worse(public_net(name), net)
