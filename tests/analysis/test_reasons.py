import pytest

import pp_wildfire as ppw
from tests.nets import ring


def said(net, **options):
    return " ".join(str(ppw.optimize_switching(net, **options)).split())


def test_an_empty_plan_says_at_what_cost_it_would_act():
    assert "switching cost below 1,944.0" in said(ring(), switching_cost=5000)
    assert "no open tie" in said(ring(), locked=["S3"])


def test_rising_flow_saturation_and_live_lines_are_said():
    net = ring()
    net.line["beta_per_mw"] = [1.0, 0, 0.001, 0]
    assert "add up to more than 1 on the way to bus 1, bus 2" in said(net, max_actions=0)
    text = said(net)
    assert "flow rises on line 2 (0.5 to 3.5 MW)" in text
    assert "leaves them energized" in text


def test_the_range_of_beta_brackets_the_break_even():
    down, up = ppw.optimize_switching(ring()).beta_range.itertuples()
    assert down.changes_at < 400 / 3888 < down.holds_to < 1.2 * down.changes_at
    assert up.holds_to == 16


def test_fewer_actions(demo, demo_plan):
    rows = demo_plan.by_actions
    assert rows["max_actions"].tolist() == list(range(0, len(demo_plan.actions), 2))
    assert rows["objective"].iloc[0] == pytest.approx(demo_plan.baseline_objective)
    assert rows["objective"].is_monotonic_decreasing
    assert rows["objective"].iloc[-1] > demo_plan.objective


def test_each_loads_chance_of_losing_supply():
    loads = ppw.optimize_switching(ring(), locked=["S0"]).res_load
    assert loads["loss_probability_before"].tolist() == pytest.approx([0.03, 0.03, 0])
    assert loads["loss_probability"].tolist() == pytest.approx([0.01, 0, 0])
