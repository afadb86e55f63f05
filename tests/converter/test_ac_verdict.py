"""The verdict against pandapower's own power flow, on nets that once passed and should not."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.timeseries import DFData

import pp_wildfire as ppw
from tests.nets import opened, ring


def solved(net, **options):
    net = copy.deepcopy(net)
    net.user_pf_options = {}
    pp.runpp(net, numba=False, **options)
    return net


def broken(plan):
    rows = plan.ac.violations.query("not tolerated")
    return {(row.table, row.element, row.quantity): row.value for row in rows.itertuples()}


def said(net, **options):
    return " ".join(ppw.optimize_switching(net, **options).warnings)


def long_detour():
    """The plan leaves bus 1 just above 0.9 pu without losses, and below it in AC."""
    net = ring()
    net.line.at[2, "length_km"] = 25.7
    return net


def behind_transformer(net):
    net.ext_grid["bus"] = pp.create_bus(net, 110.0)
    pp.create_transformer(net, net.ext_grid.at[0, "bus"], 0, "25 MVA 110/20 kV")
    return net


@pytest.mark.parametrize(
    "stored",
    [
        {"ac": False},
        {"tolerance_mva": 0.05},
        {"only_v_results": True},
        {"check_connectivity": False, "neglect_open_switch_branches": True},
    ],
)
def test_no_stored_option_weakens_the_check(stored):
    net = long_detour()
    pp.set_user_pf_options(net, **stored)
    plan = ppw.optimize_switching(net, ac="check")
    assert broken(plan)["bus", 1, "vm_pu"] == pytest.approx(solved(net).res_bus.at[1, "vm_pu"])
    assert all(f"{name}=" in " ".join(plan.warnings) for name in stored)
    assert net.user_pf_options == stored


@pytest.mark.parametrize(("km", "celsius"), [(25.7, -40.0), (22.0, 80.0)])
def test_a_state_must_pass_with_stored_physics_and_without(km, celsius):
    net = ring()
    net.line.at[2, "length_km"] = km
    net.line["temperature_degree_celsius"], net.line["alpha"] = celsius, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)
    plan = ppw.optimize_switching(net, ac="check")
    lowest = [solved(net, consider_line_temperature=on).res_bus["vm_pu"].min() for on in (0, 1)]
    assert min(lowest) < 0.9 < max(lowest)
    assert broken(plan)["bus", 1, "vm_pu"] == pytest.approx(min(lowest))
    assert net.res_bus["vm_pu"].min() == pytest.approx(lowest[1])


def test_a_stored_option_that_cannot_run_is_named():
    net = ring()
    pp.set_user_pf_options(net, consider_line_temperature=True)
    with pytest.raises(ppw.InputError, match=r"consider_line_temperature from net.user_pf_options"):
        ppw.optimize_switching(net)


def test_controllers_run_and_their_taps_reach_the_model_but_not_the_net():
    net = behind_transformer(long_detour())
    net.line.at[2, "length_km"], net.trafo["tap_pos"] = 28.0, -4
    DiscreteTapControl(net, 0, 0.99, 1.01)
    plan = ppw.optimize_switching(net)
    controlled = solved(net, run_control=True).res_bus["vm_pu"]
    assert (opened(net), plan.ac.ok, plan.status) == ([1], True, "optimal")
    assert net.res_bus["vm_pu"].to_numpy() == pytest.approx(controlled.to_numpy())
    assert net.trafo.at[0, "tap_pos"] == -4
    assert "controllers" in " ".join(plan.warnings)


def test_a_gen_is_held_to_its_reactive_limit():
    net = long_detour()
    pp.create_gen(net, 1, 0.0, 0.997, min_q_mvar=-0.01, max_q_mvar=0.01)
    plan = ppw.optimize_switching(net, ac="check")
    assert solved(net).res_bus["vm_pu"].min() > 0.9
    expected = solved(net, enforce_q_lims=True).res_bus.at[1, "vm_pu"]
    assert broken(plan)["bus", 1, "vm_pu"] == pytest.approx(expected)


def test_an_sgen_is_held_to_its_reactive_limit_in_the_model_too():
    net = ring()
    pp.create_sgen(net, 1, 0.0, 3.0, max_q_mvar=0.5)
    assert ppw.evaluate_switching(net).res_line.at[0, "q_from_mvar"] == pytest.approx(-0.5)


def test_a_slack_gen_keeps_its_limits_and_rating():
    net = ring()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0.0, slack=True, max_p_mw=3.52, sn_mva=3.52)
    found = broken(ppw.optimize_switching(net, ac="check"))
    assert set(found) == {("gen", 0, "p_mw"), ("gen", 0, "s_mva")}
    assert found["gen", 0, "p_mw"] == pytest.approx(solved(net).res_gen.at[0, "p_mw"])


def test_an_empty_derating_hides_no_overload():
    net = ring()
    net.line.loc[2, ["max_i_ka", "df"]] = 3.51 / 20 / 3**0.5, np.nan
    plan = ppw.optimize_switching(net, ac="check")
    expected = 100 * solved(net).res_line.at[2, "i_ka"] / net.line.at[2, "max_i_ka"]
    assert broken(plan) == {("line", 2, "loading_percent"): pytest.approx(expected)}


@pytest.mark.parametrize("kind", ["b", "l"])
@pytest.mark.parametrize(("mva", "expected"), [(2.0, [3]), (3.0, [1]), (3.51, [1]), (0, [0])])
def test_a_fixed_switch_keeps_its_rating(kind, mva, expected):
    """Opening switch 1 puts 2.5 MW through it, and opening switch 0 puts 3.5 MW and the losses."""
    net, switch = ring(), 2
    if kind == "b":
        net.line.at[2, "from_bus"] = net.switch.at[2, "bus"] = pp.create_bus(net, 20.0)
        switch = pp.create_switch(net, 0, 4, "b")
    net.switch.at[switch, "in_ka"] = mva / 20 / 3**0.5
    assert ppw.optimize_switching(net, locked=[switch]).ac.ok
    assert opened(net) == expected


def test_rated_couplers_on_a_loop_share_the_current():
    net = ring()
    net.line.at[2, "from_bus"] = net.switch.at[2, "bus"] = pp.create_bus(net, 20.0)
    pp.create_bus(net, 20.0)
    pp.create_switches(net, [0, 0, 5], [4, 5, 4], "b", in_ka=0.04)
    plan = ppw.optimize_switching(net, locked=[4, 5, 6], ac="check")
    direct = 100 * solved(net).res_line.at[2, "i_from_ka"] * 2 / 3 / 0.04
    assert broken(plan) == {("switch", 4, "loading_percent"): pytest.approx(direct, rel=1e-4)}


def test_a_switch_on_a_three_winding_transformer_is_checked():
    net = ring()
    net.ext_grid["bus"], low = pp.create_buses(net, 2, [110.0, 10.0])
    pp.create_transformer3w(net, 4, 0, low, "63/25/38 MVA 110/20/10 kV")
    switch = pp.create_switch(net, 0, 0, "t3", in_ka=3.515 / 20 / 3**0.5)
    plan = ppw.optimize_switching(net, ac="check")
    expected = 100 * solved(net).res_trafo3w.at[0, "i_mv_ka"] / net.switch.at[switch, "in_ka"]
    assert broken(plan) == {("switch", switch, "loading_percent"): pytest.approx(expected)}


def test_an_impedance_that_follows_the_tap_by_a_curve():
    net = behind_transformer(ring())
    curve = SplineCharacteristic(net, [-9, 0, 9], [20.0, 40.0, 60.0], table="characteristic")
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"])
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    net.load["q_mvar"] = 0.5
    plan = ppw.optimize_switching(net)
    assert plan.res_bus.at[0, "vm_pu"] == pytest.approx(
        solved(net).res_bus.at[0, "vm_pu"], abs=5e-3
    )
    assert plan.res_bus.at[0, "vm_pu"] < 0.98


@pytest.mark.parametrize("tie", ["line", "coupler", "in_service"])
def test_no_tie_between_voltage_levels_is_closed(tie):
    net = ring()
    net.line.at[2, "from_bus"] = net.switch.at[2, "bus"] = pp.create_bus(net, 10.0)
    pp.create_ext_grid(net, 4)
    net.bus.at[3, "vn_kv"] = 10.0
    if tie != "line":
        net.line.at[3, "in_service"], net.switch.at[3, "closed"] = False, True
        net.line["switchable"] = tie == "in_service"
    if tie == "coupler":
        pp.create_switch(net, 3, 2, "b", closed=False)
    plan = ppw.optimize_switching(net)
    assert plan.actions.empty
    assert "two voltage levels, 10 and 20 kV, so no plan closes it" in " ".join(plan.warnings)


def with_series(net):
    ConstControl(net, "load", "p_mw", 0, "mill", DFData(pd.DataFrame({"mill": [1.0, 9.0]})))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: net.update(profiles={"load": pd.DataFrame({"a": [1.0]})}), "net.profiles"),
        (with_series, "data sources"),
        (lambda net: pp.create_asymmetric_load(net, 1, p_a_mw=0.1), "asymmetric_load 0 is unbal"),
        (lambda net: pp.create_asymmetric_sgen(net, 1, q_c_mvar=0.1), "asymmetric_sgen 0 is unbal"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 50), "net.poly_cost"),
        (lambda net: net.update(heat_pump=net.load.copy()), "net.heat_pump"),
        (lambda net: net.line.replace({"max_i_ka": {0.3: np.nan}}, inplace=True), "no rating"),
    ],
)
def test_what_is_left_out_is_named(change, words):
    change(net := ring())
    assert words in said(net)


def test_a_plain_net_has_nothing_left_out():
    net = ring()
    pp.create_asymmetric_load(net, 1, 0.1, 0.1, 0.1)
    pp.set_user_pf_options(net, numba=False, tolerance_mva=1e-8, trafo_model="t")
    assert said(net) == ""


def test_a_lock_holds_on_a_switchable_line():
    net = ring()
    net.line["switchable"] = True
    plan = ppw.optimize_switching(net, locked=["S0"])
    assert plan.res_line["closed"].tolist() == [True, False, True, True]


def test_a_line_of_the_upstream_mesh_cannot_be_made_dead():
    net = behind_transformer(ring())
    net.ext_grid["bus"], other = pp.create_buses(net, 2, 110.0)
    for a, b in ((4, 5), (5, other), (other, 4)):
        pp.create_line_from_parameters(net, a, b, 5, 0.1, 0.4, 0, 0.6, beta_per_mw=0.01)
    with pytest.raises(ppw.InputError, match="must_deenergize names line 5 of the meshed"):
        ppw.optimize_switching(net, must_deenergize=[5], shutoff="sections")
