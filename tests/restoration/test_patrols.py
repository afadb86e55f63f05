"""The order of the patrols against brute force, and the order of work replayed in pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire.operations.restoration import patrol_order
from pp_wildfire.operations.restoration import plan as restoration
from pp_wildfire.operations.restoration.daylight import Daylight
from tests.restoration.nets import least_customer_hours, random_tree, tree

NO_TRAVEL = {"patrol_km_h": 10, "travel_km_h": None, "daylight": None}


def shut_off(net, **options):
    heads = net.line.index[net.line["from_bus"] == 0].tolist()
    return ppw.optimize_switching(net, must_deenergize=heads, shutoff="sections", **options)


def assert_each_line_is_seen_first(net, restoration):
    """`net` is in the state before the first of the steps."""
    net, seen = copy.deepcopy(net), restoration.sections.explode("lines").set_index("lines")
    back = {}
    for step in restoration.steps.itertuples():
        assert net.switch.at[step.element, "closed"] == (step.action == "open")
        dead = unsupplied_buses(net)
        net.switch.at[step.element, "closed"] = step.action == "close"
        for bus in dead - unsupplied_buses(net):
            assert seen.at[bus - 1, "end"] <= step.hours + 1e-9
            back[bus - 1] = step.hours
    assert net.switch["closed"].all()
    assert back == pytest.approx(seen["energized"].to_dict())
    for _, own in restoration.sections.groupby("crew"):
        assert (own["start"].to_numpy()[1:] >= own["end"].to_numpy()[:-1] - 1e-9).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_order_is_the_best_and_safe(seed):
    case, crews = random_tree(seed, 6 - seed % 2), 1 + seed % 3
    terms = {"patrol_km_h": 8, "travel_km_h": [None, 30][seed > 1], "daylight": (7, 17)}
    net = tree(*case)
    found = shut_off(copy.deepcopy(net), crews=crews, ac="off", **terms).restoration
    best = least_customer_hours(*case, crews, **terms)
    assert found.customer_hours == pytest.approx(best, rel=1e-6)
    assert found.lower_bound <= best * (1 + 1e-6)
    if crews < 3:
        with_one_more = least_customer_hours(*case, crews + 1, **terms)
        assert found.saved_by_one_more_crew == pytest.approx(best - with_one_more, abs=1e-3)
    assert_each_line_is_seen_first(net, found)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_for_large_cases_is_within_a_percent_and_its_bound_holds(seed, monkeypatch):
    monkeypatch.setattr(patrol_order, "_TRY_ALL", 0)
    monkeypatch.setattr(patrol_order, "_ALL_SWAPS", seed % 2 * 14)
    monkeypatch.setattr(patrol_order, "_BATCH", 2000)
    (parents, km, customers), crews = random_tree(100 + seed, 6), 1 + seed % 2 + (seed == 4)
    daylight = (8, 16) if seed % 3 else None
    patrols = patrol_order.Patrols(
        np.array(parents) - 1,
        km / 8,
        customers * 1.0,
        np.zeros((6 + crews, 6)),
        np.zeros(crews),
        Daylight(daylight, None, 50),
    )
    tour, bound = patrol_order.best_tour(patrols)
    best = least_customer_hours(parents, km, customers, crews, 8, None, daylight)
    assert 0.5 * best < bound <= best * (1 + 1e-9)
    assert best * (1 - 1e-9) <= patrols.cost(tour[None])[0] <= 1.01 * best


def test_further_switches_bring_a_chain_back_one_by_one(tmp_path):
    plan = shut_off(tree([0, 1, 2], [10, 20, 30], [100, 10, 1]), crews=1, **NO_TRAVEL)
    plan.to_json(tmp_path / "plan.json")
    for found in (plan.restoration, ppw.read_plan(tmp_path / "plan.json").restoration):
        assert found.sections["lines"].tolist() == [[0], [1], [2]]
        assert found.sections["energized"].tolist() == pytest.approx([1, 3, 6])
        assert found.customer_hours == pytest.approx(100 + 30 + 6)
        assert found.steps[["step", "action", "name"]].to_numpy().tolist() == [
            ["1", "open", "S0"],
            ["R1s1", "open", "S1"],
            ["R1", "close", "S0"],
            ["R1s2", "open", "S2"],
            ["R1s3", "close", "S1"],
            ["R1s4", "close", "S2"],
        ]
        assert found.steps["unsupplied_mw"].tolist() == pytest.approx(
            [0.15, 0.15, 0.1, 0.1, 0.05, 0]
        )


def test_a_locked_switch_is_not_opened_for_a_patrol():
    net = tree([0, 1], [10, 20], [100, 10])
    found = shut_off(net, crews=1, locked=["S1"], **NO_TRAVEL).restoration
    assert found.steps["name"].tolist() == ["S0", "S0"]
    assert found.customer_hours == pytest.approx(110 * 3)


def test_a_section_that_would_break_a_limit_alone_waits_for_the_next():
    """A capacitor raises the first bus above its limit while the load behind it is off."""
    net = tree([0, 1], [30, 10], [100, 10])
    net.load.loc[1, ["p_mw", "q_mvar"]] = 0.5, 2.0
    pp.create_shunt(net, 1, q_mvar=-2.0)
    net.bus["max_vm_pu"], net.bus["min_vm_pu"] = 1.02, 0.9
    found = shut_off(net, crews=1, **NO_TRAVEL).restoration
    assert found.sections["energized"].tolist() == pytest.approx([4, 4], abs=1e-4)
    assert found.steps["within_limits"].all()
    assert "breaks a limit: bus 1" in found.warnings[0]
    assert found.lower_bound == pytest.approx(100 * 3 + 10 * 4)


def test_a_large_net_keeps_the_further_switches_that_save_most(monkeypatch):
    monkeypatch.setattr(restoration, "_FEW_STAGES", 1)
    monkeypatch.setattr(restoration, "_STAGES_TIMES_BUSES", 0)
    net = tree([0, 1, 2], [10, 20, 30], [10, 100, 1])
    found = shut_off(copy.deepcopy(net), crews=1, **NO_TRAVEL).restoration
    assert found.sections["energized"].tolist() == pytest.approx([3, 3, 6])
    assert_each_line_is_seen_first(net, found)


def test_a_shutoff_does_not_wait_for_the_patrol_of_a_tie():
    net = tree([0, 1, 0], [10, 10, 10], [1, 100, 1], p_mw=0.5)
    tie = pp.create_line_from_parameters(net, 2, 3, 20, 0.2, 0.3, 0, 0.4)
    pp.create_switches(net, [2, 3], [tie, tie], "l", closed=False)
    net.line[["beta_per_mw", "gamma"]] = 0.0
    plan = ppw.optimize_switching(net, must_deenergize=[0], shutoff="sections", **NO_TRAVEL)
    steps = plan.sheets["steps"]
    assert steps["patrol"].str.startswith("line 3 (20.00 km)").sum() == 1
    assert len(steps) == 4 and (steps["hours"] == 0).all()
    assert plan.restoration.warnings == []


def test_a_remote_switch_is_cheap_and_takes_no_crew():
    net = tree([0, 0, 1, 2], [20, 40, 1, 1], [1, 1, 1, 1])
    net.switch["remote"] = [False, False, False, True]
    lines = {"must_deenergize": [2, 3], "shutoff": "sections", "ac": "off", "travel_km_h": 40}
    plan = ppw.optimize_switching(copy.deepcopy(net), **lines)
    assert plan.costs.switching == 200 + 2
    steps = plan.restoration.steps.query("period == 0").set_index("name")
    assert steps["crew"].to_dict() == {"S2": 1, "S3": 0}
    assert steps.at["S2", "leave_h"] == pytest.approx(-20 / 40)
    net.switch["switching_cost"] = [None, None, None, 70]
    assert ppw.optimize_switching(net, **lines).costs.switching == 200 + 70


def test_the_night_is_an_hour_longer_when_summer_time_ends():
    evening = pd.Timestamp("2030-11-02 18:00", tz="America/Los_Angeles")
    daylight = Daylight((8, 20), evening, 30)
    assert daylight.ends(np.array([0, 2, 3, 15])).tolist() == [
        0,
        2,
        2 + 13 + 1,
        2 + 13 + 12 + 12 + 1,
    ]
    assert daylight.work_until(np.array([1.0, 10, 16])).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "bad", [{"crews": 0}, {"patrol_km_h": 0}, {"daylight": (20, 8)}, {"daylight": 8}]
)
def test_bad_options_are_named(bad):
    with pytest.raises(ppw.InputError, match=f"{next(iter(bad))} must be"):
        ppw.Options(**bad)
