"""Each kind of element, added to a light net on which the linear model must match runpp."""

import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from tests.nets import opened, ring


def behind_trafo(net, **settings):
    bus = pp.create_bus(net, 10.0)
    pp.create_load(net, bus, 0.8, 0.3)
    return pp.create_transformer_from_parameters(
        net, 2, bus, 10, 20, 10.2, 0.5, 6, 0, 0, **settings
    )


def tapped(side, kind="Ratio"):
    taps = {"tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 1.5, "tap_min": -9, "tap_max": 9}
    return lambda net: behind_trafo(net, tap_side=side, tap_changer_type=kind, **taps)


def tap_table(net):
    tapped("hv", "Tabular")(net)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = (
        True,
        pd.array([0], "Int64"),
    )
    row = {
        "step": -2,
        "voltage_ratio": 0.96,
        "angle_deg": 0.0,
        "vk_percent": 9.0,
        "vkr_percent": 0.6,
    }
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"id_characteristic": 0}])


def parallel_trafos(net):
    behind_trafo(net)
    pp.create_transformer_from_parameters(net, 2, 4, 5, 20, 10.2, 0.5, 6, 0, 0)


def trafo3w(net):
    middle, low = pp.create_bus(net, 10.0), pp.create_bus(net, 0.4)
    pp.create_loads(net, [middle, low], [0.6, 0.1], [0.2, 0.03])
    pp.create_transformer3w_from_parameters(
        net, 2, middle, low, 20, 10.1, 0.41, 10, 8, 2, 6, 5, 7, 0.4, 0.4, 0.4, 0, 0
    )


def joined(connect):
    def change(net):
        pp.create_load(net, bus := pp.create_bus(net, 20.0), 0.7, 0.2)
        connect(net, bus)

    return change


def line_of(length_km, ohm_per_km):
    return joined(
        lambda net, bus: pp.create_line_from_parameters(
            net, 2, bus, length_km, ohm_per_km, ohm_per_km, 0, 1
        )
    )


def column(table, name, value):
    def change(net):
        net[table][name] = value

    return change


def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0.0, 1.03, slack=True)


ELEMENTS = {
    "sgen": lambda net: pp.create_sgen(net, 2, 2.0, 0.6, scaling=0.5),
    "storage": lambda net: pp.create_storage(net, 2, -1.0, 5, 0.4),
    "gaps in in_service": lambda net: (
        behind_trafo(net),
        column("line", "in_service", [True, None, True, True])(net),
    ),
    "scaling": column("load", "scaling", 0.4),
    "shunt": lambda net: pp.create_shunt(net, 2, -0.5, 0.05, vn_kv=22, step=2, max_step=2),
    "ward": lambda net: pp.create_ward(net, 2, 0.3, 0.2, 0.2, 0.1),
    "xward": lambda net: pp.create_xward(net, 2, 0.3, 0.5, 0.1, 0.1, 0.5, 8, 1.01),
    "motor": lambda net: pp.create_motor(net, 2, 0.6, 0.8, 90, loading_percent=80),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 2, 0.5, 0.2, 0.1, 0.3),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 2, 0.5, 0.2, 0.1, 0.3),
    "gen": lambda net: pp.create_gen(net, 2, 1.0, 0.999),
    "slack gen": slack_gen,
    "charging": column("line", "c_nf_per_km", 3000.0),
    "parallel": column("line", "parallel", 2),
    "parallel circuits": lambda net: (
        line_of(1, 1)(net),
        pp.create_line_from_parameters(net, 4, 2, 2, 1, 1, 0, 1),
    ),
    "trafo": behind_trafo,
    "hv tap": tapped("hv"),
    "lv tap": tapped("lv"),
    "tap of no type": tapped("hv", None),
    "tap table": tap_table,
    "parallel trafos": parallel_trafos,
    "trafo3w": trafo3w,
    "impedance": joined(lambda net, bus: pp.create_impedance(net, 2, bus, 0.02, 0.04, 10)),
    "coupler": joined(lambda net, bus: pp.create_switch(net, 2, bus, "b")),
    "coupler with impedance": joined(lambda net, bus: pp.create_switch(net, 2, bus, "b", z_ohm=1)),
    "zero length": line_of(0.0, 0.3),
    "micro-ohm": line_of(1.0, 1e-9),
    "bus out of service": column("bus", "in_service", [True, True, False, True]),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_linear_model_follows_runpp(name):
    net = ring()
    ELEMENTS[name](net)
    net.line["beta_per_mw"] = 0.0
    plan = ppw.optimize_switching(net)
    assert plan.actions.empty
    assert plan.ac.ok
    assert plan.res_bus["vm_pu"].tolist() == pytest.approx(
        net.res_bus["vm_pu"].tolist(), abs=2e-4, nan_ok=True
    )
    for flow in ("p_from_mw", "q_from_mvar"):
        assert plan.res_line[flow].tolist() == pytest.approx(
            net.res_line[flow].fillna(0).tolist(), abs=0.04
        )


def test_a_dead_part_stays_dead_and_is_reported():
    net = ring()
    net.switch.at[1, "closed"] = False
    plan = ppw.optimize_switching(net)
    assert opened(net) == [1, 3]
    assert "Bus 2 (2 MW of load) has no supply now" in plan.warnings[0]


def test_a_meshed_upstream_grid_is_taken_as_given():
    net = ring()
    high = pp.create_buses(net, 3, 110.0)
    pp.create_lines(net, high, high[[1, 2, 0]], 5.0, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, high[1], 0, "25 MVA 110/20 kV")
    net.ext_grid["bus"], net.line["beta_per_mw"] = high[0], net.line["beta_per_mw"].fillna(0.0)
    plan = ppw.optimize_switching(net)
    assert (opened(net), plan.ac.ok) == ([0], True)
    assert "line 4, line 5, line 6 is not assessed" in plan.warnings[0]
    assert plan.res_line["failure_probability"][4:].isna().all()


@pytest.mark.parametrize(
    "flags",
    [[False, None, True, True], [0.0, float("nan"), 1.0, 1.0], ["FALSE", None, "true", "True"]],
)
def test_controllable_as_files_store_it(flags):
    net = ring()
    net.switch["controllable"] = flags
    ppw.optimize_switching(net)
    assert opened(net) == [1]


def test_disconnectors_stay():
    net = ring()
    net.switch["type"] = ["DS", "LBS", "CB", "LBS"]
    ppw.optimize_switching(net)
    assert opened(net) == [1]
