"""One recloser, reckoned by hand. Line 1 fails with 0.01, and then cuts off 200 customers."""

import copy

import geopandas as gpd
import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from pp_wildfire.algorithm.state import SearchState, Verdict
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests.fast_trip.nets import TERMS, feeder

OPTIONS = TERMS | {"ignition_probability": 0.1, "duration_h": 1, "ac": "off"}
# Energy for 3.5 MW in both stages, and the town's 2 MW at 2,000 less 200.
BILL, TOWN = 2 * 200 * 3.5, 1800 * 2
OFF, ON = BILL + 0.01 * TOWN + 0.01 * 1e5, BILL + 0.02 * TOWN + 0.0025 * 1e5


def rows(table):
    return table[["table", "element", "action"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def plan():
    options = OPTIONS | {"ac": "repair", "apply": False}
    return ppw.optimize_switching(feeder(), can_fast_trip=["S1"], **options)


def test_the_figures_count_both_factors(plan):
    assert (plan.baseline_objective, plan.objective) == pytest.approx((OFF, ON + 10))
    assert plan.expected_ignitions == pytest.approx(0.1 * 0.01 * 0.25)
    assert (plan.baseline_loss_mwh, plan.expected_loss_mwh) == pytest.approx((0.02, 0.04))
    assert plan.res_line["failure_probability"].tolist() == pytest.approx([0, 0.02, 0, 0])
    assert plan.res_line["cover"].tolist() == [0, 1, 0, 1]  # the tie is live from the town
    assert plan.zones["trip_probability"].iloc[0] == pytest.approx(0.02)
    own = plan.fast_trips.loc[1, ["ignitions_avoided", "customer_hours_added", "customers_cut_off"]]
    assert own.tolist() == pytest.approx([0.1 * 0.01 * 0.75, 0.01 * 200, 200])


def test_a_setting_is_a_step_and_no_action(plan):
    assert plan.actions.empty
    assert rows(plan.settings) == rows(plan.steps) == [["switch", 1, "fast trip on"]]
    assert rows(plan.sheets["restoring"]) == [["switch", 1, "fast trip off"]]
    assert (plan.ok, plan.customers_interrupted, len(plan.sheets["patrols"])) == (True, 0, 0)
    assert "fast trip on switch 1 (S1)" in str(plan)


def test_a_saved_plan_applies_and_reverts(plan, tmp_path):
    plan.write(tmp_path)
    saved, net = ppw.read_plan(tmp_path / "plan.json"), feeder()
    assert ppw.read_net(tmp_path / "net.json").switch["fast_trip"].tolist() == [0, 1, 0, 0, 0]
    saved.apply(net)
    assert net.switch["fast_trip"].tolist() == [0, 1, 0, 0, 0]
    assert net.switch["closed"].equals(feeder().switch["closed"])
    # It now starts there, with no option to say so.
    assert ppw.evaluate_switching(net, **OPTIONS).objective == pytest.approx(ON)
    draws = ppw.simulate_outages(net, 100_000, **OPTIONS)
    assert draws.samples["failed_lines"].mean() == pytest.approx(0.02, rel=0.1)
    saved.revert(net)
    assert not net.switch["fast_trip"].any()
    net.line["fast_trip"] = [True, False, False, False]
    with pytest.raises(ppw.InputError, match="the fast_trip of line 0 has moved"):
        saved.apply(net)
    layer = gpd.read_file(tmp_path / "lines.gpkg", layer="switches")
    assert layer["setting"].notna().tolist() == [0, 1, 0, 0, 0]
    assert layer["action"].isna().all()


def test_the_cover_comes_first_and_goes_last():
    """The town is moved from behind S1 to the tie, whose line is in the fire area too."""
    net = feeder()
    net.switch["controllable"] = [True, True, True, True, False]
    net.switch["fast_trip"] = [False, True, False, False, False]
    net.line["ignition_cost"], net.line["gamma"] = [0, 1e5, 0, 1e5], [0, 0, 0, 0.01]
    net.line["beta_per_mw"], net.line["can_fast_trip"] = [0, 0.1, 0, 0], [False, False, True, False]
    plan = ppw.optimize_switching(net, **OPTIONS | {"ac": "repair"})
    there = [["line", 2, "fast trip on"], ["switch", 3, "close"], ["switch", 1, "open"]]
    assert rows(plan.steps) == there
    assert plan.steps["name"][1] == "breaker of feeder L2"
    assert plan.transfers["switching_cost"].tolist() == [400]
    back = [["switch", 1, "close"], ["switch", 3, "open"], ["line", 2, "fast trip off"]]
    assert rows(plan.way_back) == back
    assert plan.ok


def test_a_device_goes_back_where_it_does_not_pay():
    net = feeder()
    net.switch["fast_trip"], net.line["ignition_cost"] = [False, True, False, False, False], 0.0
    plan = ppw.optimize_switching(net, **OPTIONS)
    assert rows(plan.settings) == [["switch", 1, "fast trip off"]]
    assert plan.baseline_objective - plan.objective == pytest.approx(0.01 * TOWN - 10)
    assert any("Fire has no price" in each for each in plan.warnings)
    assert any("No fast trip covers 1.00 km" in each for each in plan.warnings)


def test_an_assumed_breaker_overreaches_the_fuse_and_survives_saving(tmp_path):
    net = feeder()
    net.switch.loc[1, "type"] = "fuse"
    net.line["feeder"] = ["Hill", "Hill", "Vale", "Vale"]
    plan = ppw.optimize_switching(net, can_fast_trip="reclosers", **OPTIONS)
    assert plan.fast_trips["name"].tolist() == ["breaker of feeder Hill", "breaker of feeder Vale"]
    with_the_mill = ON + 0.02 * 1800 * 1
    assert plan.objective == pytest.approx(with_the_mill + 10)
    assert plan.zones[["device", "customers_cut_off"]].iloc[0].tolist() == [
        "the breaker at the head of line 0",
        210,
    ]
    for save, name in ((pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")):
        save(copy.deepcopy(net), str(tmp_path / name))
        again = ppw.evaluate_switching(ppw.read_net(tmp_path / name), **OPTIONS)
        assert again.objective == pytest.approx(with_the_mill)


def test_poles_change_together_at_one_cost():
    net = feeder()
    net.switch["phases"] = ["ABC", "A", "ABC", "ABC", "ABC"]
    for phase in "BC":
        pp.create_switch(net, 1, 1, "l", type="recloser", phases=phase)
    one_pole = ppw.optimize_switching(net, can_fast_trip=["S1"], **OPTIONS)
    assert one_pole.objective == pytest.approx(OFF)
    assert any("Fast trip is not counted at switch 1" in each for each in one_pole.warnings)
    plan = ppw.optimize_switching(net, can_fast_trip=["S1", 5, 6], **OPTIONS)
    assert (plan.objective, plan.settings["element"].tolist()) == (
        pytest.approx(ON + 10),
        [1, 5, 6],
    )
    net.switch.loc[5, "fast_trip"] = False
    with pytest.raises(ppw.InputError, match="act as one device"):
        ppw.evaluate_switching(net, can_fast_trip="reclosers", **OPTIONS)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"can_fast_trip": ["F1"]}, "switch 4: a fuse has no fast trip"),
        ({"can_fast_trip": ["S3"]}, "switch 3: only a protective device"),
        ({"can_fast_trip": ["R9"]}, "no name or index 'R9'"),
        ({"can_fast_trip": "all"}, "can_fast_trip must be 'reclosers'"),
        ({"protection": "ideal"}, "needs protection='devices'"),
        ({"shutoff": "partial"}, "shutoff='partial' knows no fast trip"),
        ({"method": "decomposition"}, "method='decomposition' knows no fast trip"),
        ({"fast_trip_outage_factor": 0.5}, "at least 1"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, words):
    with pytest.raises(ppw.InputError, match=words):
        ppw.optimize_switching(feeder(), **{"can_fast_trip": ["S1"]} | options)


def test_the_pyomo_model_refuses_it_and_idle_terms_are_named():
    with pytest.raises(ppw.InputError, match="build_model knows no fast trip"):
        ppw.build_model(feeder(), can_fast_trip=["S1"])
    plan = ppw.optimize_switching(feeder(), **OPTIONS)
    assert plan.objective == pytest.approx(OFF)
    assert any("setting_cost had no effect" in each for each in plan.warnings)


def test_the_devices_are_chosen_even_if_the_ac_check_of_switching_takes_all_the_time(monkeypatch):
    class SlowRoutes(strategy.RouteSearch):
        def run(self, state, deadline, **limits):
            state.deadline = Deadline(0.0)
            return False

    monkeypatch.setattr(strategy, "RouteSearch", SlowRoutes)
    problem = prepare(feeder(), ppw.Options(can_fast_trip=["S1"], **OPTIONS), Deadline()).problem
    state = SearchState(problem, Deadline())
    state.judges = [lambda closed: Verdict.PASSES]
    state.start_with(problem.grid.branches.closed)
    strategy.solve_auto(state)
    assert state.upper == pytest.approx(ON + 10)
