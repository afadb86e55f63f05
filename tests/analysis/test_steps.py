import copy

import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests.nets import add_fire_area, public_net, ring, switch


def replay(net, steps):
    for step in steps.itertuples():
        switch(net, [step])
        pp.runpp(net, numba=False)
        loadings = [*net.res_line["loading_percent"].dropna(), *net.res_trafo["loading_percent"]]
        lost_mw = net.load["p_mw"] @ net.load["scaling"] - net.res_load["p_mw"].sum()
        assert (step.min_vm_pu, step.max_loading_percent, step.unsupplied_mw) == pytest.approx(
            (net.res_bus["vm_pu"].min(), max(loadings), lost_mw), abs=1e-6
        )


def states(net):
    return net.switch["closed"].tolist(), net.line["in_service"].tolist()


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein", "shutoff"])
@pytest.mark.sampled(2)
def test_replaying_gives_each_figure_and_the_way_back_ends_at_the_start(name, demo):
    net = demo if name == "shutoff" else add_fire_area(public_net(name), 1, worst_path=1.0)
    options = {"shutoff": "sections", "ignition_cost": 3e6} if name == "shutoff" else {}
    start, walked = states(net), copy.deepcopy(net)
    plan = ppw.optimize_switching(net, **options)
    assert len(plan.steps) == len(plan.actions) > 1
    replay(walked, plan.steps)
    assert states(walked) == states(net)
    replay(walked, plan.way_back)
    assert states(walked) == start


def test_close_before_opening():
    plan = ppw.optimize_switching(ring())
    assert plan.steps["action"].tolist() == ["close", "open"]
    assert plan.steps["unsupplied_mw"].tolist() == [0, 0]
    (row,) = plan.transfers.itertuples()
    assert (row.moved_mw, row.relieved_lines, row.changes_source) == (3.0, "line 0", False)
    assert (row.loss_saved_mwh, row.risk_saved, row.switching_cost) == pytest.approx(
        (2.16, 3888, 400)
    )


@pytest.mark.parametrize(
    ("source", "reason"),
    [({"va_degree": 30}, "phase by 30°"), ({"vm_pu": 1.09}, "would break the limits")],
)
def test_open_first_where_a_parallel_is_unsafe(source, reason):
    net = ring()
    net.line.at[2, "from_bus"] = net.switch.at[2, "bus"] = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, 4, **source)
    steps = ppw.optimize_switching(net).steps
    assert steps["action"].tolist() == ["open", "close"]
    assert steps["unsupplied_mw"].tolist() == [3, 0]
    assert reason in steps.at[1, "note"]
    assert "mill, town" in steps.at[1, "note"]
    assert "protection" in steps.at[2, "note"]
