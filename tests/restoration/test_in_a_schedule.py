"""The patrol in the price of a shutoff, and patrols that run into the next sheet."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire import Period
from tests.restoration.nets import random_tree, tree

MORNING = pd.Timestamp("2030-10-21 04:00", tz="America/Los_Angeles")


def canyon():
    """1 MW at the end of 30 km."""
    net = tree([0], [30], [500], p_mw=1.0)
    net.line["beta_per_mw"], net.line["ignition_cost"] = 0.05, 1e7
    return net


def two_gales(lull_h, start=MORNING):
    lull = Period("lull", lull_h, beta_scale=0)
    return [Period("first", 6, start=start), lull, Period("second", 6)]


@pytest.mark.parametrize(
    ("lull_h", "options", "steps", "returns"),
    [
        (1, {}, ["open"], 1),
        (4, {}, ["open", "close", "open"], 2),
        (1, {"patrol_km_h": None}, ["open", "close", "open"], 0),
        (1, {"shutoff_h": 24}, ["open", "close", "open"], 0),
        (1, {"shutoff_h": 24, "crews": 1}, ["open"], 1),
    ],
)
def test_a_lull_shorter_than_the_patrol_ends_no_shutoff(lull_h, options, steps, returns):
    schedule = ppw.optimize_schedule(canyon(), two_gales(lull_h), **options)
    assert (schedule.steps["action"].tolist(), schedule.status) == (steps, "optimal")
    assert schedule.patrol_cost == pytest.approx(returns * 3 * (2000 - 200))  # 3 h of 1 MW
    parts = schedule.periods[["cost", "switching_cost"]].to_numpy().sum()
    parts += schedule.way_back_cost + schedule.patrol_cost
    assert schedule.objective == pytest.approx(parts)


def test_a_line_that_is_not_seen_before_the_next_gale_stays_dead():
    """The lull would pay by day, but it falls in the night."""
    schedule = ppw.optimize_schedule(canyon(), two_gales(6, MORNING + pd.Timedelta("10h")))
    assert schedule.steps["action"].tolist() == ["open", "close", "open"]
    assert schedule.sheets["steps"]["time"].isna().tolist() == [False, True, True]
    assert schedule.restoration.warnings[0].startswith("Leave out step 2, 3")
    assert schedule.customers[["off_step", "on_step"]].to_numpy().tolist() == [["1", "R1"]]
    assert "Leave out step 2, 3" in str(schedule)


@pytest.mark.parametrize("seed", range(5))
def test_no_line_is_energized_unseen_whatever_the_weather(seed):
    random = np.random.default_rng(seed)
    parents, km, customers = random_tree(seed, 6)
    net = tree(parents, km, customers, p_mw=0.3)
    tie = pp.create_line_from_parameters(net, 5, 6, 3, 0.2, 0.3, 0, 0.4)
    pp.create_switch(net, 5, tie, "l", closed=False)
    net.line[["beta_per_mw", "gamma", "ignition_cost"]] = 0.05, 0.0, 1e6
    gusts = random.choice([0.0, 30.0], (6, 7), p=[0.75, 0.25])
    hours = random.choice([2, 5, 14], 6)
    periods = [Period(f"p{k}", hours[k], gust_m_s=pd.Series(each)) for k, each in enumerate(gusts)]
    curve = {"wind_curve": [(0, 1e-4), (25, 1)], "shutoff": "sections", "shutoff_h": 24}
    schedule = ppw.optimize_schedule(net, periods, ac="off", max_gap=0.2, **curve)
    work, due_h, trial = schedule.restoration, np.append(0, hours.cumsum()), copy.deepcopy(net)
    due_h[-1] += 1000  # the last all-clear
    seen = work.sections.explode("lines").assign(at=lambda r: due_h[r["period"]] + r["end"])
    dead_since, now_h = {}, 0.0
    for step in work.steps.dropna(subset="hours").itertuples():
        assert due_h[step.period] + step.hours >= now_h
        now_h, dead = due_h[step.period] + step.hours, unsupplied_buses(trial)
        assert trial.switch.at[step.element, "closed"] == (step.action == "open")
        trial.switch.at[step.element, "closed"] = step.action == "close"
        dead_since |= dict.fromkeys(unsupplied_buses(trial) - dead, now_h)
        for bus in (bus for bus in dead - unsupplied_buses(trial) if dead_since[bus] < now_h):
            assert (
                schedule.plans[min(step.period, 5)].res_bus.at[bus, "supplied"] or step.period == 6
            )
            ends = seen["at"][seen["lines"] == bus - 1]
            assert ends.between(dead_since[bus], now_h + 1e-9).any()
    assert dead_since and trial.switch["closed"].equals(net.switch["closed"])


def test_the_way_back_is_not_charged_for_a_switch_that_it_cannot_move():
    normal, net = tree([0, 0], [1, 1], [1, 1]), tree([0, 0], [1, 1], [1, 1])
    net.switch.at[1, "closed"] = False
    schedule = ppw.optimize_schedule(net, [Period("day")], normal=normal, locked=["S1"])
    assert schedule.way_back.empty and schedule.way_back_cost == 0
