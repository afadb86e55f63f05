"""Schedules against shortest paths over all settings, priced by the tests' own brute force."""

import copy
import itertools
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import state
from pp_wildfire.algorithm.schedule import search
from tests import brute_force
from tests.cases import case_net, case_options, closed_lines, random_case, with_devices
from tests.nets import ring

CURVE = [(0, 1), (30, 7)]


def random_periods(case, seed):
    random = np.random.default_rng([seed, 9])
    return [
        ppw.Period(
            f"p{k}",
            random.choice([2, 12, 24, 48]),
            load_scale=random.choice([0.6, 1.0]),
            generation_scale=random.choice([0.0, 1.0]),
            beta_scale=random.choice([0.05, 1.0]),
            gust_m_s=pd.Series(30 * random.random(len(case["lines"])) ** 2),
        )
        for k in range(3)
    ]


def case_in(case, period):
    """The period as a case of its own, with free switching."""
    case = copy.deepcopy(case) | {"max_actions": 99}
    for bus in case["buses"]:
        bus.update(p=bus["p"] * period.load_scale, q=bus["q"] * period.load_scale)
        bus["g"] = bus.get("g", 0.0) * period.generation_scale
    for line, gust in zip(case["lines"], period.gust_m_s, strict=True):
        factor = 1 + gust / 5
        line.update(gamma=1 - (1 - line["gamma"]) ** factor, cost=0.0)
        line["beta"] *= period.beta_scale * factor / 6
    return case


def closed_now(case):
    return tuple(k for k, line in enumerate(case["lines"]) if line["closed"])


class Truth:
    def __init__(self, case, periods, shutoff):
        self.case, self.normal = case, closed_now(case)
        self.costs = [
            {key: cost * each.hours / 24 for key, cost in costs.items()}
            for each in periods
            for costs in [brute_force.all_costs(case_in(case, each), shutoff)]
        ]

    def switching(self, one, other, limited=True):
        moved = set(one) ^ set(other)
        if limited and len(moved) > self.case.get("max_actions", 99):
            return math.inf
        return sum(self.case["lines"][k]["cost"] for k in moved)

    def of(self, start, path):
        steps = sum(itertools.starmap(self.switching, itertools.pairwise([start, *path])))
        running = sum(costs[each] for costs, each in zip(self.costs, path, strict=True))
        return steps + running + self.switching(path[-1], self.normal, False)

    def best(self, start):
        totals = {start: 0.0}
        for costs in self.costs:
            totals = {
                new: cost
                + min((t + self.switching(old, new) for old, t in totals.items()), default=math.inf)
                for new, cost in costs.items()
            }
        ends = (total + self.switching(last, self.normal, False) for last, total in totals.items())
        return min(ends, default=math.inf)


@pytest.mark.sampled(7)
@pytest.mark.parametrize("seed", range(60))
def test_the_shortest_path_over_all_settings(seed, monkeypatch):
    shutoff = "sections" if seed % 3 == 0 else "none"
    case = random_case(seed, shutoff=shutoff == "sections")
    case = with_devices(case, seed) if seed % 5 == 0 else case
    if seed % 4 == 1:
        case["max_actions"] = 2
    for line in case["lines"]:
        line["cost"] *= 0.3
    periods, net, normal = random_periods(case, seed), case_net(case), None
    truth, start = Truth(case, periods, shutoff), closed_now(case)
    if seed % 2 and truth.costs[-1]:  # a re-run, with switches moved already
        start, normal = min(truth.costs[-1], key=truth.costs[-1].get), copy.deepcopy(net)
        net.switch["closed"] = net.switch["element"].isin(start) | ~net.switch.get(
            "controllable", net.switch["closed"] | True
        )
    options = case_options(case) | {"shutoff": shutoff, "wind_curve": CURVE, "max_gap": 1e-7}
    best = truth.best(start)
    for most_prices in (search.MANY_SETTINGS, 0):  # by trying all, and as on a large net
        monkeypatch.setattr(search, "FEW_SETTINGS", most_prices)
        monkeypatch.setattr(search, "MANY_SETTINGS", most_prices)
        if best == math.inf:
            with pytest.raises(ppw.NoPlanError):
                ppw.optimize_schedule(net, periods, normal=normal, **options)
            continue
        schedule = ppw.optimize_schedule(net, periods, normal=normal, **options)
        path = [closed_lines(plan) for plan in schedule.plans]
        assert schedule.objective == pytest.approx(truth.of(start, path), rel=1e-6)
        assert schedule.lower_bound <= best + 1e-6 * abs(best)
        assert schedule.objective == pytest.approx(best, rel=1e-6)
        assert schedule.status == "optimal" or not most_prices
        for plan, costs, period, before in zip(
            schedule.plans, truth.costs, periods, [start, *path], strict=False
        ):
            alone = (c * 24 / period.hours + truth.switching(before, s) for s, c in costs.items())
            assert plan.lower_bound <= min(alone) + 1e-4


def test_a_tie_that_is_open_at_both_ends_reopens_at_one():
    net = ring()
    pp.create_switch(net, 2, 3, "l", closed=False)
    net.line["beta_per_mw"] = [1e-5, 0, 0, 1e-5]
    gusts = [pd.Series([30.0 * west, 0, 0, 30.0 * (not west)]) for west in (True, False, True)]
    periods = [ppw.Period(f"p{k}", gust_m_s=each) for k, each in enumerate(gusts)]
    curve = {"wind_curve": [(0, 1), (30, 1e4)], "reference_gust_m_s": 0}
    schedule = ppw.optimize_schedule(net, periods, **curve)
    assert [len(plan.actions) for plan in schedule.plans] == [3, 2, 2]
    assert len(schedule.way_back) == 3
    # In each period 3 MW cross the calm one of the two lines.
    assert schedule.objective == pytest.approx(3 * (33_600 + 24 * 1800 * 3 * 3e-5) + 10 * 200)


def _light_then_heavy(monkeypatch):
    """The tie can take the load of the line at risk, but only while that is light."""
    monkeypatch.setattr(search, "FEW_SETTINGS", 0)
    monkeypatch.setattr(search, "MANY_SETTINGS", 0)
    net = ring()
    net.line["beta_per_mw"] = [0.05, 0, 0, 0]
    net.line.loc[3, "max_i_ka"] = 0.04  # 1.4 MVA
    return net, [ppw.Period("light", load_scale=0.3), ppw.Period("heavy")]


def test_a_setting_that_breaks_a_limit_in_a_period_does_not_hold_its_bound_down(monkeypatch):
    net, periods = _light_then_heavy(monkeypatch)
    options = {"switching_cost": 0, "ac": "off", "max_gap": 1e-7, "apply": False}
    alone = []
    for period in periods:
        own = copy.deepcopy(net)
        own.load["scaling"] = period.load_scale
        alone.append(ppw.optimize_switching(own, **options))
    assert closed_lines(alone[0]) != closed_lines(alone[1])
    for stage in ("_hold_one_setting", "_improve_multipliers", "_look_outside_the_pool"):
        monkeypatch.setattr(search.ScheduleSearch, stage, lambda _: False)  # one round must do
    schedule = ppw.optimize_schedule(net, periods, **options)
    assert schedule.lower_bound == pytest.approx(sum(plan.objective for plan in alone))


def test_a_schedule_logs_no_proof_of_a_single_period(monkeypatch, caplog):
    net, periods = _light_then_heavy(monkeypatch)
    monkeypatch.setattr(state, "REPORT_EVERY_S", 0.0)
    caplog.set_level("INFO", "pp_wildfire")
    ppw.optimize_schedule(net, periods)
    assert "schedule proven within" in caplog.text and "best plan" not in caplog.text
    ppw.optimize_switching(net, ac="off")
    assert "best plan" in caplog.text
