"""Files that releases wrote. Every later release must open them, so never rewrite them."""

from pathlib import Path

import pytest

import pp_wildfire as ppw
from tests.nets import opened

FOLDER = Path(__file__).parents[1] / "data" / "format_1"
SECOND = FOLDER.with_name("format_2")


def test_the_net_and_its_plan(tmp_path):
    net, plan = ppw.read_net(FOLDER / "net.json"), ppw.read_plan(FOLDER / "plan.json")
    fresh = ppw.optimize_switching(net, apply=False)
    assert fresh.objective == pytest.approx(plan.objective)
    assert plan.steps["name"].tolist() == ["S3", "S0"]
    assert (plan.ac.steps_ok, plan.ac.engine) == (True, "pandapower")
    assert plan.made_at is None
    assert plan.map_data.switches[["x", "y"]].equals(fresh.map_data.switches[["x", "y"]])
    assert plan.sheets["restoring"]["patrol"].equals(fresh.sheets["restoring"]["patrol"])
    for each in (plan, fresh):
        each.to_html(tmp_path / "report.html")
        assert "Fire class High" in (tmp_path / "report.html").read_text()
    plan.apply(net)
    assert opened(net) == [0]


def test_the_study(tmp_path):
    summary = ppw.run_study(FOLDER / "study.toml", tmp_path, workers=0)
    assert summary["actions"].tolist() == [0, 2]


def test_format_2_a_shutoff_with_wind_and_devices(tmp_path):
    net, plan = ppw.read_net(SECOND / "net.json"), ppw.read_plan(SECOND / "plan.json")
    fresh = ppw.optimize_switching(net, apply=False, shutoff="sections", must_deenergize=[0])
    assert fresh.objective == pytest.approx(plan.objective) == 2 * 24 * 200 * 3.5 + 24 * 1800 + 600
    assert plan.sheets["customers"]["name"].tolist() == ["mill"]
    assert plan.sheets["customers"]["off_in_steps"].tolist() == ["3 to R1"]
    assert plan.zones["device"].tolist() == fresh.zones["device"].tolist()
    for each in (plan, fresh):
        each.to_html(tmp_path / "report.html")
        assert "wind.csv" in (tmp_path / "report.html").read_text()
    plan.apply(net)
    assert opened(net) == [0, 1]


def test_format_2_a_schedule_and_its_study(tmp_path):
    schedule = ppw.read_schedule(SECOND / "schedule.json")
    assert schedule.objective == pytest.approx(24 * 200 * 3.5 + 4 * 10)
    assert schedule.way_back["time"].iloc[0].isoformat() == "2030-10-21T14:00:00+02:00"
    assert [len(plan.way_back) for plan in schedule.plans][-2:] == [0, 2]
    assert schedule.customers.empty  # it only reroutes, through a parallel
    schedule.to_json(tmp_path / "again.json")
    ppw.read_schedule(tmp_path / "again.json").write(tmp_path / "again")
    ppw.run_study(SECOND / "study.toml", tmp_path / "out", workers=0)
    fresh = ppw.read_schedule(tmp_path / "out/plans/net/schedule.json")
    assert fresh.steps["name"].tolist() == schedule.steps["name"].tolist() == ["S3", "S0"]


def test_format_2_a_net_that_carries_its_circuit():
    net = ppw.read_net(SECOND / "opendss_net.json")
    net.line["beta_per_mw"] = 0.01
    plan = ppw.evaluate_switching(net)
    assert (plan.ac.ok, plan.ac.engine) == (True, "opendss")


def test_format_3_fast_trip_and_patrols(tmp_path):
    third = FOLDER.with_name("format_3")
    net, plan = ppw.read_net(third / "net.json"), ppw.read_plan(third / "plan.json")
    # Both lines trip the one device, 1.55 times as often, and 35 % of the fire cost stays.
    expected = 2 * 24 * 200 * 3.5 + 24 * 1800 * 3 * 1.55 * 0.011 + 0.35 * 1e4 + 50
    assert plan.objective == pytest.approx(expected)
    plan.write(tmp_path / "plan")
    plan.apply(net)
    assert net.switch["fast_trip"].tolist() == [True, False, False, False]
    schedule = ppw.read_schedule(third / "schedule.json")
    assert schedule.customers["name"].tolist() == ["town", "mill"]
    assert schedule.restoration.sections["crew"].notna().all() and schedule.ok
    schedule.write(tmp_path / "schedule")
