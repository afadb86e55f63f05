import copy
import json

import numpy as np
import pandapower as pp
import pandapower.toolbox as toolbox
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire import Period
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.converter.state import read_state
from pp_wildfire.judge.schedule import StageJudges
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import Options
from pp_wildfire.planning.stages import make_stages
from pp_wildfire.powerflow.runpp import PandapowerEngine
from tests.cases import case_net, case_options, random_case
from tests.nets import is_no_worse, opened, ring, switch

BILL = 2 * 24 * 200 * 3.5  # of the ring, for a day
RISK = 24 * 1800 * 3 * 0.03  # of its normal state, at the reference gust


def test_the_ring_by_hand():
    net = ring()
    periods = [
        Period("calm", 12, beta_scale=0, start="2030-10-21 06:00-07:00"),
        Period("storm", 6, gust_m_s=30),
        Period("after", 6, beta_scale=0, load_scale=0.5),
    ]
    schedule = ppw.optimize_schedule(net, periods, wind_curve=[(25, 6), (30, 16)])
    assert schedule.objective == pytest.approx(BILL * (18 + 3) / 24 + 800)
    assert schedule.baseline_objective == pytest.approx(BILL * 21 / 24 + RISK * 16 / 6 / 4)
    assert (schedule.status, schedule.ac_ok) == ("optimal", True)
    assert [len(plan.actions) for plan in schedule.plans] == [0, 2, 2]
    assert schedule.steps["time"].dt.strftime("%H:%M").tolist() == [*["18:00"] * 2, *["00:00"] * 2]
    assert schedule.periods["baseline_loss_mwh"].tolist() == pytest.approx([0, 6 * 3 * 0.08, 0])
    rule = schedule.threshold_rule  # opens line 0, and with it the mill and the town
    assert rule["shut_off_mw"].tolist() == [0, 3, 0]
    assert rule["cost"][1] == pytest.approx(BILL / 4 + 6 * 1800 * 3)
    assert toolbox.nets_equal(net, ring())
    for plan in schedule.plans:  # each refuses a state other than its start
        plan.apply(net)
    assert opened(net) == [3]


def test_the_way_back_is_paid_for():
    period = [Period("day", beta_scale=600 / RISK)]  # more than two actions, and less than four
    assert ppw.optimize_schedule(ring(), period).steps.empty


def test_a_rerun_starts_where_the_switches_stand_and_ends_at_normal():
    net = ring()
    pp.create_switch(net, 1, 0, "l", switching_cost=7.0)
    first = ppw.optimize_schedule(net, [Period("storm")], ac="off")
    normal = copy.deepcopy(net)
    net.switch["closed"] = [False, True, True, True, True]  # line 0 is open at its dearer end
    for reference in (first, normal):
        again = ppw.optimize_schedule(net, [Period("on")], normal=reference, ac="off")
        assert again.steps.empty
        assert again.objective == pytest.approx(BILL + 400)
    switch(net, again.way_back.itertuples())
    assert opened(net) == [3]


def test_crews_limits_spread_the_actions_over_periods():
    net = toolbox.merge_nets(ring(), ring(), validate=False, net2_reindex_log_level=None)
    schedule = ppw.optimize_schedule(net, [Period(n) for n in "abc"], max_actions=2, ac="off")
    assert schedule.periods["actions"].tolist() == [2, 2, 0]
    assert schedule.objective == pytest.approx(6 * BILL + RISK + 1600)


@settings(max_examples=3)
@given(st.integers(0, 99), st.lists(st.floats(0, 32), min_size=2, max_size=2), st.floats(0.1, 0.9))
def test_cuts_change_nothing_and_holding_is_no_better(seed, gusts, cut):
    case = random_case(seed, plain=True)
    net = case_net(case)
    options = case_options(case) | {"limits": "no_worse", "max_gap": 0}
    periods = [Period(str(k), gust_m_s=each, load_scale=1 - k / 5) for k, each in enumerate(gusts)]
    whole = ppw.optimize_schedule(net, periods, **options)
    parts = [Period(str(h), 24 * h, gust_m_s=gusts[0]) for h in (cut + 1e-3, 1 - cut - 1e-3)]
    assert ppw.optimize_schedule(net, [*parts, periods[1]], **options).objective == pytest.approx(
        whole.objective
    )

    def cost_in(period, closed):
        own = copy.deepcopy(net)
        own.line["gust_m_s"], own.load["scaling"] = period.gust_m_s, period.load_scale
        own.switch["closed"] = closed
        try:
            return ppw.evaluate_switching(own, **options | {"limits": "strict"}).objective
        except ppw.NoPlanError:
            return np.inf

    normal = net.switch["closed"].to_numpy()
    for plan in whole.plans:
        held = plan.res_line["closed"][net.switch["element"]].to_numpy()
        total = sum(cost_in(each, held) for each in periods) + 2 * net.switch["switching_cost"] @ (
            held != normal
        )
        assert whole.objective <= total + 1e-6 * abs(total)


def weak_ring():
    """Moving all the load gives 0.99649 pu in the linear model, and less in AC."""
    net = ring()
    net.bus["min_vm_pu"] = 0.0
    net.bus.at[1, "min_vm_pu"] = (1 - 2 * 0.4 * (3.5 + 3 + 1) / 400) ** 0.5 - 1e-6
    return net


def test_a_period_that_fails_in_ac_is_repaired_or_said_first():
    periods = [Period("night", load_scale=0.5, beta_scale=9), Period("day")]
    checked = ppw.optimize_schedule(weak_ring(), periods, ac="check")
    assert str(checked).startswith("Schedule: FAILS the AC check, since in period 'day' it breaks")
    assert checked.periods["ac_ok"].tolist() == [True, False]
    repaired = ppw.optimize_schedule(weak_ring(), periods)
    assert repaired.ac_ok
    assert (repaired.status, repaired.lower_bound) == ("optimal", pytest.approx(repaired.objective))
    assert repaired.objective > checked.objective
    net = weak_ring()
    for period, plan in zip(periods, repaired.plans, strict=True):
        before = weak_ring()
        net.load["scaling"] = before.load["scaling"] = period.load_scale
        for step in plan.steps.itertuples():
            switch(net, [step])
        assert is_no_worse(before, net)


@pytest.mark.parametrize(
    ("scales", "passes"), [((0.5, 1.0), False), ((0.5, 0.6), True), ((0.5, 0.6, 0.5, 1.0), True)]
)
def test_a_setting_must_bear_the_load_that_is_sure_to_follow(scales, passes):
    net, periods = weak_ring(), [Period(str(k), load_scale=s) for k, s in enumerate(scales)]
    stages = make_stages(net, periods, Options(), read_state(net), Deadline())
    judges = StageJudges(stages, Deadline())
    moved = stages[0].case.conversion.setting(frozenset({("switch", 0)}))
    assert judges.ac(0, moved).ok
    assert (judges.state(0, moved) is Verdict.PASSES) == passes


def test_periods_of_equal_load_share_their_power_flows(monkeypatch):
    read, states = PandapowerEngine._flow, []
    monkeypatch.setattr(PandapowerEngine, "_flow", lambda e, *a: states.append(a) or read(e, *a))
    periods = [Period(str(k), 4, gust_m_s=20 + k) for k in range(8)]
    assert len(ppw.optimize_schedule(ring(), periods).steps) == 2
    assert len(states) == 3  # normal, parallel and switched


def test_files(tmp_path):
    net = ring()
    net.name = net.switch.at[0, "name"] = "<script>x"
    periods = [
        Period("=<b>storm", gust_m_s=30, start=pd.Timestamp("2030-11-02 12:00", tz="US/Pacific")),
        Period("still", gust_m_s=30),
    ]
    schedule = ppw.optimize_schedule(net, periods, time_limit_s=5)
    schedule.to_json(tmp_path / "s.json")
    again = ppw.read_schedule(tmp_path / "s.json")
    assert str(again) == str(schedule)
    for table in ("periods", "steps", "way_back", "threshold_rule"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(schedule, table))
    again.to_html(tmp_path / "a b.html")
    page = (tmp_path / "a b.html").read_text()
    assert "<script>x" not in page
    assert "<b>storm" not in page
    assert "2030-11-04 11:00 PST" in page  # the way back, after the clocks have changed
    again.to_csv(tmp_path / "s.csv")
    assert pd.read_csv(tmp_path / "s.csv")["period"].tolist()[1:3] == ["'=<b>storm", "way back"]
    data = json.loads((tmp_path / "s.json").read_text())
    data["schedule"]["objective"] = 0
    for content, message in (
        (data, "edited"),
        (data | {"format_version": 99}, "Upgrade"),
        ([], "not"),
    ):
        (tmp_path / "s.json").write_text(json.dumps(content))
        with pytest.raises(ppw.InputError, match=message):
            ppw.read_schedule(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (list, {}, "at least one"),
        (lambda: ["monday"], {}, "list of ppw.Period"),
        (lambda: [Period("a"), Period("a")], {}, "named 'a'"),
        (lambda: [Period("a", 0, load_scale=np.nan)], {}, "(?s)load_scale.*hours"),
        (
            lambda: [Period("a", gust_m_s=pd.Series([5.0, 5.0]))],
            {},
            "'a'.*line 2, 3: gust_m_s is NaN",
        ),
        (lambda: [Period("a", gust_m_s=pd.Series({9: 5.0}))], {}, "line 9"),
        (lambda: [Period(n, start="2030-01-01") for n in "ab"], {}, "'b' starts at"),
        (lambda: [Period("a")], {"apply": True}, "leaves the net"),
        (lambda: [Period("a")], {"extra_constraints": id}, "extra_constraints"),
        (lambda: [Period("a")], {"horizon_h": 0}, "horizon_h"),
        (lambda: [Period("a")], {"threshold_m_s": 20}, "needs gusts"),
        (lambda: [Period("a")], {"normal": "net.json"}, "normal must be"),
    ],
)
def test_bad_input_is_named(periods, options, message):
    with pytest.raises(ppw.InputError, match=message):
        ppw.optimize_schedule(ring(), periods(), **options)


def test_a_period_with_no_plan_is_named():
    with pytest.raises(ppw.NoPlanError, match="In period 'peak'"):
        ppw.optimize_schedule(ring(), [Period("a"), Period("peak", load_scale=9)], limits="strict")
