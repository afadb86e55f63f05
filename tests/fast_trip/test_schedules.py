"""When a device goes to fast trip, and when it goes back."""

import copy

import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.schedule import search
from tests.fast_trip import brute_force
from tests.fast_trip.nets import feeder, setting_of, trip_net, trip_options
from tests.fast_trip.test_plans import BILL, OPTIONS, TOWN, rows
from tests.schedule.test_optimum import CURVE, case_in, closed_now, random_periods

# In the storm, its flow adds 0.01 · 2 MW to the chance that line 1 fails.
DAYS = [
    ppw.Period(name, beta_scale=x, damage_per_ignition=1e6 * x)
    for name, x in (("calm", 0), ("storm", 1), ("after", 0))
]
STORM = 0.04 * TOWN + 0.005 * 1e5
TERMS = OPTIONS | {"can_fast_trip": ["S1"], "shutoff": "none"}


def stormy():
    net = feeder()
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, [0, 0.01, 0, 0]
    return net


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sampled(24)
def test_the_best_path_through_all_settings(seed, monkeypatch):
    shutoff = "sections" if seed % 3 == 0 else "none"
    case = brute_force.random_trip_case(seed, shutoff=shutoff == "sections", plain=True)
    periods, net, normal = random_periods(case, seed), trip_net(case), None
    start = end = closed_now(case), brute_force.present(case)
    if seed % 2:  # planned again, on the way back to a state with no fast trip
        normal, end = copy.deepcopy(net), (start[0], frozenset())
        normal.switch["fast_trip"] = False

    def moving(one, other):
        switches = sum(case["lines"][k]["cost"] for k in set(one[0]) ^ set(other[0]))
        return switches + case["setting"] * len(one[1] ^ other[1])

    totals, running = {start: 0.0}, []
    for period in periods:
        costs = brute_force.all_costs(case_in(case, period) | {"setting": 0}, shutoff, True)
        running.append({each: cost * period.hours / 24 for each, cost in costs.items()})
        totals = {
            new: cost + min(total + moving(old, new) for old, total in totals.items())
            for new, cost in running[-1].items()
        }
    best = min(total + moving(last, end) for last, total in totals.items())

    if seed % 4 > 1:  # as on a large net
        monkeypatch.setattr(search, "FEW_SETTINGS", 0)
        monkeypatch.setattr(search, "MANY_SETTINGS", 0)
    options = trip_options(case) | {"shutoff": shutoff, "wind_curve": CURVE, "max_gap": 1e-7}
    schedule = ppw.optimize_schedule(net, periods, normal=normal, **options)
    assert schedule.objective == pytest.approx(best, rel=1e-6)
    assert schedule.lower_bound <= best * (1 + 1e-7)
    true_cost, last = 0.0, start
    for plan, costs in zip(schedule.plans, running, strict=True):
        plan.apply(net)
        before, last = last, setting_of(net, plan)
        true_cost += moving(before, last) + costs[last]
    assert true_cost + moving(last, end) == pytest.approx(best, rel=1e-6)


def test_it_is_on_for_the_storm_and_a_new_forecast_knows_the_way_back(tmp_path):
    net = stormy()
    net.line["gamma"] = [0, 0.01, 0, 0]  # so that it costs to stay on
    del net.line["ignition_cost"]
    schedule = ppw.optimize_schedule(net, DAYS, **TERMS | {"ac": "repair"})
    assert schedule.steps["period"].tolist() == ["storm", "after"]
    assert rows(schedule.steps) == [["switch", 1, "fast trip on"], ["switch", 1, "fast trip off"]]
    in_storm = 2 * 0.03 * TOWN + 0.25 * 0.03 * 1e5
    assert schedule.objective == pytest.approx(3 * BILL + 2 * 0.01 * TOWN + in_storm + 20)
    assert (schedule.status, schedule.ok, len(schedule.way_back)) == ("optimal", True, 0)
    assert [len(plan.steps) for plan in schedule.plans] == [0, 1, 1]
    schedule.write(tmp_path)
    assert "FAST TRIP OFF" in (tmp_path / "report.html").read_text(encoding="utf-8")

    saved = ppw.read_schedule(tmp_path / "schedule.json")
    own = saved.fast_trips.loc[1, ["hours", "ignitions_avoided", "customer_hours_added"]]
    assert own.tolist() == pytest.approx([24, 0.75 * 0.1 * 0.03, 0.03 * 200])
    saved.plans[1].apply(net)
    again = ppw.optimize_schedule(net, DAYS[1:2], normal=saved, **TERMS)
    assert (len(again.steps), rows(again.way_back)) == (0, [["switch", 1, "fast trip off"]])
    assert again.objective == pytest.approx(BILL + in_storm + 10)


def test_the_usual_rule_pays_for_its_settings():
    days = [ppw.Period("storm", gust_m_s=25.0)]
    schedule = ppw.optimize_schedule(stormy(), days, **TERMS)
    rule = schedule.threshold_rule
    assert rule[["cost", "switching_cost"]].sum().tolist() == pytest.approx([BILL + STORM, 20])


@pytest.mark.parametrize("mode", ["", "hold = true", "joint = true"])
def test_a_study_carries_the_setting_from_period_to_period(mode, tmp_path):
    pp.to_json(stormy(), str(tmp_path / "net.json"))
    options = "\n".join(f"{name} = {value!r}" for name, value in TERMS.items())
    periods = "".join(f"[[periods]]\nname = '{name}'\n" for name in ("one", "two"))
    study = tmp_path / "study.toml"
    head = f"format_version = 1\nnets = ['net.json']\nreports = false\n{mode}"
    study.write_text(f"{head}\n[options]\n{options}\n{periods}")
    summary = ppw.run_study(study, tmp_path / "out", workers=0)
    assert summary["actions"].tolist() == [1, 0]
    assert summary[["return_actions", "return_cost"]].iloc[-1].tolist() == [1, 10]
    assert summary["objective"].tolist() == pytest.approx([BILL + STORM + 10, BILL + STORM])
