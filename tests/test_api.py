import copy
import inspect
import subprocess
import sys
from dataclasses import asdict, fields

import numpy as np
import pandapower as pp
import pandapower.toolbox as toolbox
import pytest

import pp_wildfire as ppw
from tests.nets import opened, ring

BILL = 2 * 24 * 200 * 3.5


def test_the_ring_by_hand():
    net = ring()
    plan = ppw.optimize_switching(net)
    # Before, 3 MW cross the fire and are lost with 0.03. After, all load comes the other way.
    assert plan.baseline_objective == pytest.approx(BILL + 24 * 1800 * 3 * 0.03)
    assert plan.objective == pytest.approx(BILL + 400)
    assert sum(asdict(plan.costs).values()) == pytest.approx(plan.objective)
    assert plan.baseline_loss_mwh == pytest.approx(24 * 3 * 0.03)
    assert plan.actions.to_numpy().tolist() == [
        ["switch", 0, "S0", "open"],
        ["switch", 3, "S3", "close"],
    ]
    assert plan.res_line["p_from_mw"].tolist() == pytest.approx([0, -1, 3.5, 3])
    assert plan.res_bus.at[3, "vm_pu"] == pytest.approx((1 - 2 * 0.4 * 3.5 / 400) ** 0.5)
    assert (plan.status, plan.ac.ok, opened(net)) == ("optimal", True, [0])
    assert net.res_line["p_from_mw"].tolist() == pytest.approx([0, -1, 3.5, 3], abs=0.03)


def test_evaluating_changes_nothing():
    net = ring()
    plan = ppw.evaluate_switching(net)
    assert plan.actions.empty
    assert plan.objective == pytest.approx(BILL + 24 * 1800 * 3 * 0.03)
    assert plan.lower_bound <= BILL + 400
    assert plan.res_line["failure_probability"].tolist() == pytest.approx([0.03, 0, 0, 0])
    ppw.optimize_switching(net, apply=False)
    assert toolbox.nets_equal(net, ring())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"locked": ["S0"]}, [1]),
        ({"locked": [3]}, [3]),
        ({"max_actions": 1}, [3]),
        ({"forbidden": [{1, 3}]}, [1]),
        ({"switching_cost": 5000}, [3]),
        ({"max_loading_percent": 32}, [1]),  # the rating is 10.39 MVA
        ({"max_outages": 0}, [3]),
    ],
)
def test_options_narrow_the_choice(options, expected):
    net = ring()
    ppw.optimize_switching(net, **options)
    assert opened(net) == expected


def test_a_failure_rate_becomes_a_probability():
    net = ring()
    net.line = net.line.drop(columns="gamma").assign(
        beta_per_mw=0.0, failure_rate_per_year=[3.0, np.nan, 0, 0]
    )
    plan = ppw.evaluate_switching(net, horizon_h=48, failure_rate_per_km_year=0.1)
    mu = plan.res_line["failure_probability"]
    assert mu[:2].tolist() == pytest.approx(1 - np.exp(-np.array([3.0, 0.1]) * 48 / 8760))


def test_no_risk_data_is_said_aloud():
    net = ring()
    del net.line["beta_per_mw"]
    assert "No fire risk was given" in str(ppw.optimize_switching(net))


def cell(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


def fixed_loop(net):
    net.switch["closed"], net.switch["controllable"] = True, False
    pp.create_ext_grid(net, 2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (cell("line", [1, 2], "beta_per_mw", np.nan), {}, "line 1, 2: beta_per_mw is NaN"),
        (cell("line", 2, "beta_per_mw", -0.1), {}, "line 2: beta_per_mw must be"),
        (cell("line", 2, "gamma", 1.5), {}, "line 2: gamma must be"),
        (cell("line", 1, "ignition_cost", 5.0), {}, "line 0, 2, 3: ignition_cost is NaN"),
        (cell("load", 1, "p_mw", np.nan), {}, "load 1: p_mw is missing"),
        (cell("load", 1, "bus", 99), {}, "load 1: bus is not in net.bus"),
        (cell("load", 1, "shed_cost_per_mwh", 100.0), {}, "load 1: the shed price"),
        (cell("ext_grid", 0, "in_service", False), {}, "no source"),
        (lambda net: net.update(f_hz=None), {}, "net.f_hz must be"),
        (cell("line", 2, "g_us_per_km", np.nan), {}, "line 2: g_us_per_km is missing"),
        (fixed_loop, {}, "line 0, line 1, line 2, line 3 form a closed loop"),
        (lambda net: pp.create_dcline(net, 1, 3, 1, 0, 0, 1, 1), {}, "dcline 0: DC and FACTS"),
        (id, {"shed_cost_per_mwh": 200}, "must be above energy_cost_per_mwh"),
        (id, {"swiching_cost": 1}, "Did you mean 'switching_cost'"),
        (id, {"shutoff": "all", "max_gap": -1}, "(?s)2 problems.*shutoff.*max_gap"),
        (id, {"locked": ["S9"]}, "no name or index 'S9'"),
        (id, {"forbidden": [{9}]}, "line 9"),
        (id, {"ignition_cost": 1e6}, "fire_weight"),
    ],
)
def test_bad_input_is_named_and_harms_nothing(change, options, message):
    net = ring()
    change(net)
    before = copy.deepcopy(net)
    with pytest.raises(ppw.InputError, match=message):
        ppw.optimize_switching(net, **options)
    assert toolbox.nets_equal(net, before)


def two_switch_ring():
    net = ring()
    for line in net.line.index:
        pp.create_switch(net, net.line.at[line, "to_bus"], line, "l")
    return net


def test_a_line_is_dead_only_when_open_at_both_ends():
    net = two_switch_ring()
    net.line["gamma"], net.line["ignition_cost"] = [0.01, 0, 0, 0], [1e6, 0, 0, 0]
    plan = ppw.optimize_switching(net, shutoff="sections")
    assert opened(net) == [0, 4]
    assert plan.res_line["energized"].tolist() == [False, True, True, True]
    assert plan.objective == pytest.approx(BILL + 600)


def test_must_deenergize_shuts_off_what_it_has_to():
    net = ring()
    net.load["customers"] = [10, 200, 5]
    plan = ppw.optimize_switching(net, must_deenergize=["L0"], shutoff="sections")
    assert plan.res_bus["supplied"].tolist() == [True, False, True, True]
    assert (plan.shut_off_mw, plan.customers_shut_off, plan.ac.ok) == (1.0, 10, True)
    assert plan.costs.shedding == pytest.approx(24 * 2000)


def test_conflicting_demands_are_named():
    net = ring()
    net.load["critical"] = [True, False, False]
    with pytest.raises(
        (ppw.InputError, ppw.NoPlanError), match=r"(?s)line 0.*load 0|load 0.*line 0"
    ):
        ppw.optimize_switching(net, must_deenergize=[0], shutoff="sections")


def test_partial_shedding_is_checked_apart_from_the_net_as_written():
    plan = ppw.optimize_switching(
        ring(), shutoff="partial", limits="strict", min_vm_pu=0.9995, ac="check"
    )
    assert plan.shut_off_mw > 0
    assert plan.ac.ok is False
    assert plan.ac_with_shedding.max_vm_error_pu < 1e-5


def test_the_sampler_agrees_with_the_closed_form():
    net = ring()
    net.line["gamma"] = [0.1, 0.2, 0.05, 0.5]
    draws = ppw.simulate_outages(net, 20_000, seed=1)
    lost_mw = 1 * 0.13 + 2 * (1 - 0.87 * 0.8) + 0.5 * 0.05
    assert abs(draws.mean_loss_percent - 100 * lost_mw / 3.5) < 3 * draws.sem_loss_percent
    assert abs(draws.mean_cost - 24 * (700 + 1800 * lost_mw)) < 3 * draws.sem_cost
    assert draws.cvar95_loss_percent == pytest.approx(
        draws.samples["loss_percent"].nlargest(1000).mean()
    )
    assert draws.samples.equals(ppw.simulate_outages(net, 20_000, seed=1).samples)


def test_the_sampler_pays_for_limits_that_an_outage_breaks():
    net = ring()
    pp.create_sgen(net, 2, 2.0)
    pp.create_load(net, 1, 1.0)
    net.load.at[1, "p_mw"], net.line["beta_per_mw"], net.line["gamma"] = 1.0, 0.0, [0, 1, 0, 0]
    net.line.at[0, "max_i_ka"] = 1.5 / 20 / 3**0.5
    # With the generator gone, bus 2 loses 1 MW and bus 1 sheds 0.5 MW to fit line 0.
    assert ppw.simulate_outages(net, 5).mean_loss_percent == pytest.approx(100 * 1.5 / 3.5)


def test_the_library_is_quiet_and_its_import_light():
    code = """
import logging, sys, warnings
import pp_wildfire as ppw, pp_wildfire.cli
assert not {"numpy", "pandapower"} & set(sys.modules)
import matplotlib, pandapower, pandas, pyomo.environ
def settings():
    return dict(matplotlib.rcParams), list(logging.root.handlers), logging.root.level
before = settings()
ppw.optimize_switching(ppw.networks.demo()).steps
assert settings() == before
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


SIGNATURES = {
    "calibrate": "net faults * weather start end columns shutoffs time_zone variable unit"
    " first_time gust_factor net_crs",
    "read_calibration": "path",
    "assign_fire_risk": (
        "net layer * column weights outside beta_per_mw_km cable_factor buffer_m net_crs layer_crs"
        " layer_name times routes routes_key band"
    ),
    "measure_exposure": (
        "lines layer * column weights outside buffer_m net_crs layer_crs layer_name times band"
    ),
    "build_net": "lines sources * loads switches regulators step_downs capacitors vn_kv snap_m"
    " columns values mapping conductors crs utilization power_factor f_hz problems",
    "Layer": "layer column weights layer_name layer_crs outside band",
    "Decomposition": "step_mw warm_start decision_dependent",
    "assign_wind": "net forecast * variable start end unit first_time gust_factor net_crs",
    "build_model": "net options",
    "plan_from_model": "net model options",
    "evaluate_switching": "net options",
    "optimize_switching": "net options",
    "optimize_schedule": "net periods * normal threshold_m_s profiles options",
    "compare": "a b",
    "restore_supply": "net faulted * normal options",
    "forecast_periods": "net forecast * block_h time_zone net_crs wind",
    "read_schedule": "path",
    "Period": "name hours * load_scale generation_scale beta_scale gust_m_s start"
    " ignition_probability damage_per_ignition fire_danger",
    "simulate_outages": "net scenarios seed options",
    "sweep": "net probabilities * scenarios seed options",
    "trade_off": "net points options",
    "rank_upgrades": "net * budget prices effects lines by events_per_year years"
    " discount_rate generator_mw options",
    "read_net": "path * allow_pickle",
    "read_plan": "path",
    "run_study": "study out * scheduler workers",
}
OPTIONS = """energy_cost_per_mwh shed_cost_per_mwh switching_cost ignition_cost duration_h horizon_h
failure_rate_per_km_year max_outages shedding shutoff limits max_loading_percent min_vm_pu max_vm_pu
forbidden locked must_deenergize max_actions extra_constraints method ac check_cases apply
time_limit_s max_gap wind_curve reference_gust_m_s shutoff_h protection can_fast_trip
fast_trip_ignition_factor fast_trip_outage_factor setting_cost
ignition_probability damage_per_ignition fire_danger grid_forming
crews patrol_km_h travel_km_h daylight"""
PLAN = """ac ac_with_shedding actions apply baseline_ignitions baseline_loss_mwh baseline_objective
beta_range by_actions costs customers_interrupted customers_shut_off expected_ignitions
expected_loss_mwh fast_trips gap
headline islands iterations lower_bound made_at map_data objective ok repair_cost res_bus res_line
res_load restoration revert settings sheets shut_off_mw status steps time_s to_csv to_dss to_excel
to_gis to_html to_json transfers warnings way_back write zones"""


def test_the_released_names_and_signatures_stay():
    others = {"InputError", "NoPlanError", "Options", "SwitchingPlan", "networks", "plots"}
    others |= {"Calibration", "Schedule"}
    assert set(ppw.__all__) == set(SIGNATURES) | others
    for name, expected in SIGNATURES.items():
        given = inspect.signature(getattr(ppw, name)).parameters.values()
        assert [each.name for each in given] == expected.replace("* ", "").split()
        assert sum(each.kind == each.POSITIONAL_OR_KEYWORD for each in given) == len(
            expected.partition("*")[0].removesuffix("options").split()
        )
    assert sorted(option.name for option in fields(ppw.Options)) == sorted(OPTIONS.split())
    assert [name for name in dir(ppw.SwitchingPlan) if name[0] != "_"] == PLAN.split()
    assert ppw.networks.__all__ == ["case54", "case138", "demo", "example_file", "paper_options"]
    assert ppw.plots.__all__ == [
        "convergence",
        "flows",
        "loss_distribution",
        "network",
        "sweep",
        "trade_off",
    ]
