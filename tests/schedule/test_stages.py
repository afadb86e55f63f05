"""A period's plain data against the same period written into a net of its own."""

import copy
from dataclasses import asdict

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.converter.state import read_state
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import Options
from pp_wildfire.planning import stages as module
from pp_wildfire.planning.case import prepare
from pp_wildfire.powerflow import engines

OPTIONS = Options(ignition_cost=1e4, shutoff="none")


@pytest.fixture(scope="module")
def net():
    """Two parallel lines, a cable, a switched line, a limited source and three kinds of power."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 12.47)
    pp.create_ext_grid(net, 0, max_p_mw=4.0)
    for a, b, km, kind in ((0, 1, 2, "ol"), (1, 0, 3, "ol"), (1, 2, 1, "cs"), (2, 3, 4, "ol")):
        pp.create_line_from_parameters(net, a, b, km, 0.3, 0.4, 5.0, 0.1, type=kind)
    pp.create_switch(net, 2, 3, "l")
    net.line["beta_per_mw"], net.line["fire_weight"] = [0.01, 0.02, 0, 0.03], [1, 0.5, 0, 1]
    pp.create_loads(net, [1, 3], [1.0, 0.5], [0.3, 0.1], index=[7, 2])
    pp.create_sgen(net, 2, 0.4, 0.05)
    pp.create_storage(net, 3, 0.2, 1.0)
    return net


def stages_of(net, periods):
    return module.make_stages(copy.deepcopy(net), periods, OPTIONS, read_state(net), Deadline())


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.1, 5), st.floats(0, 3), st.floats(0.1, 3), st.floats(0, 40), st.booleans())
def test_a_period_is_the_net_converted_afresh(net, load, generation, beta, gust, with_gen):
    net = copy.deepcopy(net)
    if with_gen:  # its reactive power comes from a power flow
        pp.create_gen(net, 1, 0.1, 1.0, min_q_mvar=-0.2, max_q_mvar=0.2)
    scales = {"load_scale": load, "generation_scale": generation, "beta_scale": beta}
    periods = [ppw.Period("a", load_scale=0), ppw.Period("b", gust_m_s=gust, **scales)]
    case = stages_of(net, periods)[1].case
    net.load["scaling"], net.sgen["scaling"], net.gen["scaling"] = load, generation, generation
    net.line["beta_per_mw"] *= beta
    net.line["gust_m_s"] = gust
    afresh = prepare(net, OPTIONS, Deadline())
    for table in ("nodes", "loads", "sources", "branches"):
        got, wanted = (asdict(getattr(each.problem.grid, table)) for each in (case, afresh))
        for name, column in wanted.items():
            same = column if isinstance(column, tuple) else pytest.approx(column)
            assert got[name] == same, (table, name)
    flows = (each.checker.flow(each.normal).results["res_bus"] for each in (case, afresh))
    pd.testing.assert_frame_equal(*flows)


def test_many_periods_take_one_conversion_and_no_engine_of_their_own(net, monkeypatch):
    calls, convert = [], module.convert
    monkeypatch.setattr(module, "convert", lambda *a, **k: calls.append(1) or convert(*a, **k))
    monkeypatch.setattr(engines, "engine_for", lambda net: pytest.fail("no flow was asked for"))
    periods = [ppw.Period(str(k), 1, load_scale=k / 50, gust_m_s=k / 3) for k in range(100)]
    demand = [stage.case.problem.demand_mw.sum() for stage in stages_of(net, periods)]
    assert demand == pytest.approx(1.5 * np.arange(100) / 50 + 0.2)
    assert len(calls) == 1


def test_a_battery_is_a_load_in_every_stage_and_generation_while_it_feeds_in(net):
    net = copy.deepcopy(net)
    net.storage["profile"] = "battery"
    hours = pd.date_range("2030-10-20", periods=3, freq="h")
    net["profiles"] = {"storage": pd.DataFrame({"time": hours, "battery": [-1.0, 2.0, 0.0]})}
    periods = [ppw.Period(str(k), 1, start=hour) for k, hour in enumerate(hours)]
    grids = [stage.case.problem.grid for stage in stages_of(net, periods)]
    assert {grid.loads.label for grid in grids} == {("load 7", "load 2", "storage 0")}
    assert [grid.loads.p_mw[2] for grid in grids] == pytest.approx([0, 0.4, 0])
    assert [grid.nodes.generation_mw.sum() for grid in grids] == pytest.approx([0.6, 0.4, 0.4])


def test_the_limits_as_stated_stay_at_hand(net):
    case = stages_of(net, [ppw.Period("peak", load_scale=5)])[0].case
    assert case.problem.grid.sources.max_p_mw > 7
    assert case.unwidened.grid.sources.max_p_mw == [4.0]
    assert case.unwidened.grid.branches.rating_mva[-1] == pytest.approx(3**0.5 * 12.47 * 0.1)


def test_periods_on_a_flat_part_of_the_curve_show_their_own_gust(net):
    periods = [ppw.Period(str(gust), gust_m_s=gust) for gust in (31, 45)]
    schedule = ppw.optimize_schedule(
        net, periods, wind_curve=[(10, 1), (30, 16)], threshold_m_s=40, shutoff="none", ac="off"
    )
    assert schedule.periods["gust_m_s"].tolist() == [31, 45]
    assert [plan.map_data.lines["gust_m_s"].max() for plan in schedule.plans] == [31, 45]
    assert schedule.threshold_rule["shut_off_mw"].tolist() == pytest.approx([0, 0.7])
