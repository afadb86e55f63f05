"""Fault, ignition and damage. Expected values are worked by hand from the manual's table."""

import copy
import math
import runpy
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import box

import pp_wildfire as ppw
from pp_wildfire.converter.line_risk import read_assigned_risk
from tests.cases import shared

AREA = box(-123, 38, -122, 39)
CALM = 1 - math.exp(-0.2 * 10 / 365)  # of the 10 km in a day


@pytest.fixture(scope="module")
def _spur():
    """A town of 1 MW and 400 customers, behind a switch and 10 km of line of fire weight 0.5."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 12.47, geodata=[(-122.5, 38.3), (-122.5, 38.39)])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10.0, 0.3, 0.4, 0.0, 0.4, type="ol")
    pp.create_switch(net, 0, 0, "l")
    pp.create_load(net, 1, 1.0, name="Town", customers=400)
    tier_2 = gpd.GeoDataFrame({"HazZone": [2]}, geometry=[AREA], crs=4326)
    ppw.assign_fire_risk(net, tier_2, weights="hftd")
    return net


@pytest.fixture
def spur(_spur):
    return copy.deepcopy(_spur)


def after(net, **options):
    return ppw.evaluate_switching(net, ac="off", **options).headline.after


def faults_at(factor):
    at_reference = 12 + (29 - 12) * 2.5 / 7.5
    return 1 - (1 - CALM) ** factor + 0.005 * 10 * 0.5 * factor / at_reference


@pytest.mark.parametrize(
    ("gust", "options", "factor", "probability", "damage"),
    [
        (5, {}, 1, 0.015, 5e6),
        (33, {}, 29, 0.036, 90e6),
        (33, {"fire_danger": "R2"}, 29, 0.015, 5e6),
        (5, {"fire_danger": " Red-Flag"}, 1, 0.036, 90e6),
        (5, {"fire_danger": "200"}, 1, 0.15, 90e6),
        (33, {"ignition_probability": 0.1, "damage_per_ignition": 1e3}, 29, 0.1, 1e3),
        (33, {"ignition_cost": 720}, 29, 0.036, 2e4),
    ],
)
def test_each_factor_follows_the_weather_unless_stated(
    spur, gust, options, factor, probability, damage
):
    spur.line["gust_m_s"] = gust
    found, faults = after(spur, **options), faults_at(factor)
    assert (found.faults, found.ignitions) == pytest.approx((faults, faults * probability))
    assert found.fire_cost == pytest.approx(faults * probability * damage * 0.5)
    assert found.customer_hours == pytest.approx(400 * 24 * faults)
    assert found.outage_cost == pytest.approx((2000 - 200) * 24 * faults)


def test_with_no_gusts_our_rate_is_for_the_reference_gust_and_a_stated_one_stays(spur):
    assumed = after(spur)
    assert after(spur, failure_rate_per_km_year=0.2).faults == pytest.approx(CALM + 0.025)
    spur.line["gust_m_s"] = 25.0
    assert after(spur) == assumed


def test_betas_alone_leave_fire_unpriced(spur):
    del spur.line["fire_weight"]
    assert after(spur).fire_cost == 0 < after(spur).ignitions
    found = after(spur, damage_per_ignition=1e6)
    assert found.fire_cost == pytest.approx(1e6 * found.ignitions)


@given(st.floats(0, 60), st.floats(0, 60), st.floats(0, 247), st.floats(0, 247))
def test_worse_weather_never_looks_safer(_spur, gust, more_gust, wfpi, more_wfpi):
    def risk(gust, danger):
        options = ppw.Options(fire_danger=danger)
        found = read_assigned_risk(_spur, options, [], []).in_weather(np.array([gust]), options)
        return np.array([found.gamma, found.beta_per_mw, found.ignition_probability, found.damage])

    assert (risk(gust + more_gust, None) >= risk(gust, None) * (1 - 1e-12)).all()
    worse = risk(gust, max(wfpi, more_wfpi))
    assert (worse >= risk(gust, min(wfpi, more_wfpi)) * (1 - 1e-12)).all()


def test_a_period_comes_before_a_column_and_a_column_before_the_option(spur, tmp_path):
    gpd.GeoDataFrame({"wfpi": [150]}, geometry=[AREA], crs=4326).to_file(tmp_path / "day.geojson")
    spur.line["gust_m_s"] = 5.0
    assert after(spur, fire_danger=tmp_path / "day.geojson").ignitions == pytest.approx(
        0.15 * faults_at(1)
    )
    spur.line["fire_danger"] = "elevated"
    stated = [{}, {"fire_danger": str(tmp_path / "day.geojson")}]
    stated += [{"fire_danger": pd.Series(["low"])}, {"ignition_probability": pd.Series([0.5])}]
    periods = [ppw.Period(str(k), **each) for k, each in enumerate(stated)]
    schedule = ppw.optimize_schedule(spur, periods, fire_danger=0, shutoff="none", ac="off")
    shares = schedule.periods["expected_ignitions"] / faults_at(1)
    assert shares.tolist() == pytest.approx([0.036, 0.15, 0.015, 0.5])


def test_a_danger_that_cannot_be_meant_is_refused_or_named(spur):
    for danger in ("hot", 250, True, "missing.tif"):
        with pytest.raises(ppw.InputError, match="fire_danger must be a class"):
            ppw.Options(fire_danger=danger)
    assert "another scale" in " ".join(ppw.evaluate_switching(spur, fire_danger=5).warnings)
    spur.line["fire_danger"] = "hot"
    with pytest.raises(ppw.InputError, match="line 0: fire_danger must be"):
        after(spur)


@pytest.mark.parametrize("horizon_h", [6, 72])
def test_a_schedule_shuts_off_in_the_gale_alone_whatever_the_horizon(spur, horizon_h):
    periods = [ppw.Period(str(k), 12, gust_m_s=gust) for k, gust in enumerate((5, 33, 5))]
    schedule = ppw.optimize_schedule(spur, periods, horizon_h=horizon_h, patrol_km_h=None, ac="off")
    assert schedule.periods["shut_off_mw"].tolist() == [0, 1, 0]
    assert schedule.expected_ignitions == pytest.approx(0.015 * faults_at(1), rel=0.01)
    assert schedule.baseline_ignitions == pytest.approx(schedule.headline.before.ignitions)
    found, faulted_h = schedule.headline.after, 24 * faults_at(1)
    assert found.customer_hours == pytest.approx(400 * (12 + faulted_h), rel=0.001)
    assert found.outage_cost == pytest.approx(1800 * (12 + faulted_h), rel=0.001)
    assert found.switching_cost == 400
    # The wait for the patrol counts for customers as it does for money: 400 of them draw 1 MW.
    patrolled = ppw.optimize_schedule(spur, periods, horizon_h=horizon_h, ac="off").headline.after
    assert patrolled.customer_hours > found.customer_hours + 100
    assert patrolled.customer_hours / 400 == pytest.approx(patrolled.outage_cost / 1800, rel=0.001)


def test_a_plan_says_what_a_shutoff_would_do_and_names_the_load_in_its_way(spur, tmp_path):
    spur.line["gust_m_s"] = 33.0
    plan = ppw.optimize_switching(spur)
    assert (plan.shut_off_mw, plan.headline.shutoff_customers) == (0, 400)
    assert plan.headline.with_shutoff.cost == pytest.approx(1800 * 24 + 200)
    assert str(plan).splitlines()[1].startswith("A shutoff would pay")
    plan.to_json(tmp_path / "plan.json")
    assert ppw.read_plan(tmp_path / "plan.json").headline == plan.headline
    spur.load["critical"] = True
    for shutoff in ("none", "sections"):
        plan = ppw.optimize_switching(spur, shutoff=shutoff, ac="off")
        assert plan.headline.with_shutoff is None
        assert "Critical load (Town)" in str(plan)
    spur.line["gust_m_s"] = 5.0
    assert "would pay" not in str(ppw.optimize_switching(spur, ac="off"))


def test_the_demos_plan_is_worth_having_if_flow_has_no_effect(demo, demo_plan):
    demo.line["beta_per_mw"] = 0.0
    blind, headline = ppw.optimize_switching(demo, ac="off"), demo_plan.headline
    assert blind.actions.equals(demo_plan.actions)
    left = headline.before.cost_without_flow - headline.after.cost_without_flow
    assert left == pytest.approx(blind.baseline_objective - blind.objective)
    assert left > (headline.before.cost - headline.after.cost) / 3
    assert f"{left:,.0f} of that remains" in str(demo_plan)


def test_betas_at_an_earlier_default_are_kept_and_named(spur):
    layer = gpd.GeoDataFrame(geometry=[AREA], crs=4326)
    ppw.assign_fire_risk(spur, layer, beta_per_mw_km=0.01)
    chosen = ppw.evaluate_switching(spur, ac="off")
    spur["fire_settings"] = spur.fire_settings.query("setting != 'default_beta_per_mw_km'")
    stored = ppw.evaluate_switching(spur, ac="off")
    assert stored.objective == chosen.objective
    (warning,) = set(stored.warnings) - set(chosen.warnings)
    assert "earlier release" in warning


def test_sonoma_has_the_rates_that_utilities_record():
    net = ppw.read_net(shared("opendss", "smartds_sonoma", "Master.dss"))
    ppw.assign_fire_risk(net, sorted(shared("gis", "cpuc_hftd").glob("*.shp")), weights="hftd")
    km_years = net.line["length_km"].sum() / 365
    net.line["gust_m_s"] = 5.0
    calm = after(net)
    net.line["gust_m_s"] = 28.0
    gale = after(net)
    net.line["beta_per_mw"] = 0.0
    assert 0.1 < calm.faults / km_years < 0.4
    assert 1 < 1000 * calm.ignitions / km_years < 6
    assert 6 < gale.ignitions / calm.ignitions < 61
    assert 0.05 < 1 - after(net).faults / gale.faults < 0.4


def test_the_defaults_are_what_the_records_give():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "risk_defaults.py"))
    for name, (derived, default) in script["derive"](shared("records")).items():
        rounding = 0.25 if name.endswith(("_km_year", "_mw_km")) else 0.07  # to one digit, or two
        assert default == pytest.approx(derived, rel=rounding), name
