"""The drives to manual switches, and what they do to the times."""

import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from tests.restoration.nets import tree

QUICK = {"ac": "off", "travel_km_h": 40, "daylight": None}


def with_a_tie():
    """L1 is at risk, and a tie 20 km from its switch can feed its load."""
    net = tree([0, 1, 0], [10, 4, 10], [1, 1, 1])
    pp.create_line_from_parameters(net, 3, 2, 1, 0.2, 0.3, 0, 0.4, name="Tie", type="ol")
    pp.create_switch(net, 3, 3, "l", closed=False, name="T")
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.0
    net.switch["controllable"] = [False, True, False, True]
    net.line.loc[0, "gamma"] = 0.5
    return net


def test_two_crews_take_a_transfer_together():
    net = with_a_tie()
    net.line.loc[2, "length_km"] = 30
    work = ppw.optimize_switching(net, **QUICK).restoration.steps
    assert work["name"].tolist() == ["T", "S1", "S1", "T"]
    assert work["early_h"].tolist() == [0] * 4
    assert work["hours"].tolist() == pytest.approx([0, 0, 0.375, 0.375])
    assert not work["note"].str.contains("lasts").any()


def test_one_crew_is_told_how_long_its_parallel_lasts():
    steps = ppw.optimize_switching(with_a_tie(), crews=1, **QUICK).sheets["steps"]
    assert "it lasts about 8 min" in steps["note"][0]
    assert steps["by"][0].endswith("to switch 0:08 h ahead of time")


def test_customers_are_told_if_a_crew_shuts_them_off_ahead_of_time():
    net = tree([0, 0, 1, 2], [20, 20, 1, 1], [1, 1, 5, 5])
    net.line["gamma"], net.line["ignition_cost"] = [0, 0, 0.1, 0.1], 1e7
    start = pd.Timestamp("2030-10-21 12:00", tz="America/Los_Angeles")
    schedule = ppw.optimize_schedule(net, [ppw.Period("gale", 6, start=start)], crews=1, **QUICK)
    assert (schedule.customers["off"] == start).all()
    assert sorted(schedule.customers["earliest_off"]) == [start - pd.Timedelta(hours=1), start]


def test_work_on_a_fault_begins_at_once():
    net = with_a_tie()
    net.switch["controllable"] = True
    plan = ppw.restore_supply(net, "L0", crews=1, **QUICK)
    steps = plan.sheets["steps"]
    assert plan.restoration.warnings == [] and '"Before" is before the fault' in str(plan)
    assert "It saves" not in str(plan)
    assert "A later step picks up 0.05 MW of it." in steps["note"][0]
    assert (steps["leave_h"] >= 0).all() and steps["hours"].iloc[-1] > 0
    assert steps["due"].iloc[-1].endswith("h after work begins")


def test_fast_trip_goes_off_once_all_is_back_and_a_crew_has_driven_there():
    net = tree([0, 1, 0], [5, 5, 20], [1, 5, 5])
    net.switch["protective"] = net.switch["can_fast_trip"] = [False, False, True]
    net.line["gamma"], net.line["ignition_cost"] = [0, 0, 0.01], 1e5
    plan = ppw.optimize_switching(net, must_deenergize=[0], shutoff="sections", crews=1, **QUICK)
    *_, closed, off = plan.sheets["restoring"].itertuples()
    assert (closed.name, off.action) == ("S1", "fast trip off")
    assert (off.leave_h, off.hours) == pytest.approx((closed.hours, closed.hours + 10 / 40))
    assert plan.restoration.warnings == []


def test_a_fault_blames_no_critical_load_for_lines_that_stay_live():
    net = tree([0, 0], [1, 1], [1, 1])
    net.load["critical"], net.line["gamma"], net.line["ignition_cost"] = True, 0.1, 1e7
    assert ppw.restore_supply(net, "L0", ac="off").headline.critical == []


def test_the_way_back_waits_for_a_patrol_that_outlasts_the_forecast():
    net = with_a_tie()
    net.switch["controllable"] = True
    net.line["gamma"] = [0.01, 0, 0, 0]
    start = pd.Timestamp("2030-10-21 12:00", tz="America/Los_Angeles")
    periods = [
        ppw.Period("gale", 12, start=start, ignition_probability=1, damage_per_ignition=1e8),
        ppw.Period("lull", 6, ignition_probability=1, damage_per_ignition=0),
    ]
    net.line.loc[0, "beta_per_mw"] = 5.0
    schedule = ppw.optimize_schedule(net, periods, ac="off", daylight=(8, 20))
    steps = pd.concat([schedule.sheets["steps"], schedule.sheets["restoring"]]).set_index("step")
    assert len(schedule.way_back) and schedule.way_back["time"].notna().all()
    assert steps["time"].is_monotonic_increasing
    assert steps.at["R1", "time"] >= schedule.customers["on"].max() > start + pd.Timedelta(hours=20)
    # The leading figures have the night's wait, which the search did not know.
    waits = schedule.customers["customers"] @ (schedule.customers["hours"] - 12)
    assert schedule.headline.waiting_customer_hours == pytest.approx(waits)
    bare, whole = schedule.bare_headline, schedule.headline
    assert whole.after.customer_hours - bare.after.customer_hours == pytest.approx(
        waits - bare.waiting_customer_hours
    )


def test_a_lull_that_no_patrol_can_use_counts_among_the_customer_hours():
    net = tree([0], [1], [100], p_mw=1.0)
    net.line["gamma"], net.line["fire_weight"] = 1e-5, 1.0
    periods = [
        ppw.Period(name, 6, start=start, ignition_probability=1, damage_per_ignition=damage)
        for name, start, damage in (
            ("gale", "2030-10-21 16:00-07:00", 1e11),
            ("night", None, 0),
            ("second gale", None, 1e11),
        )
    ]
    schedule = ppw.optimize_schedule(net, periods, ac="off")
    assert any("Leave out" in each for each in schedule.restoration.warnings)
    listed = schedule.customers["customers"] @ schedule.customers["hours"]
    assert schedule.headline.after.customer_hours == pytest.approx(listed, rel=1e-4)
