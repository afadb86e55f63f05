import numpy as np
import pytest

import pp_wildfire as ppw
from pp_wildfire.analysis import reasons
from tests.nets import opened, ring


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
    assert "flow rises on L2 (line 2) (0.5 to 3.5 MW)" in text
    assert "leaves them energized" in text


def test_the_range_of_beta_brackets_the_break_even():
    down, up = ppw.optimize_switching(ring()).beta_range.itertuples()
    assert down.changes_at < 400 / 3888 < down.holds_to < 1.2 * down.changes_at
    assert up.holds_to == 16


def test_fewer_actions(demo, demo_plan):
    rows = demo_plan.by_actions  # one action alone can leave an open line dead
    assert rows["max_actions"].tolist() == list(range(len(demo_plan.actions)))
    assert rows["objective"].iloc[0] == pytest.approx(demo_plan.baseline_objective)
    assert rows["objective"].is_monotonic_decreasing
    assert rows["objective"].iloc[-1] > demo_plan.objective


def test_what_the_page_leaves_out_is_said_and_can_be_had(tmp_path, monkeypatch):
    monkeypatch.setattr(reasons, "_FEW_NODES", 0)
    plan = ppw.optimize_switching(ring())
    assert "read plan.by_actions and plan.beta_range" in plan._repr_html_()
    plan.to_json(tmp_path / "plan.json")
    with pytest.warns(UserWarning, match="by_actions was not worked out"):
        assert ppw.read_plan(tmp_path / "plan.json").by_actions.empty
    assert (len(plan.by_actions), len(plan.beta_range)) == (1, 2)
    assert "Left out" not in plan._repr_html_()


def test_each_loads_chance_of_losing_supply():
    loads = ppw.optimize_switching(ring(), locked=["S0"]).res_load
    assert loads["loss_probability_before"].tolist() == pytest.approx([0.03, 0.03, 0])
    assert loads["loss_probability"].tolist() == pytest.approx([0.01, 0, 0])


def test_no_action_claims_nothing_that_time_cut_short():
    assert "time ran out before all transfers" in said(ring(), time_limit_s=1e-6)
    assert "max_actions rules it out" in said(ring(), max_actions=0)


@pytest.mark.parametrize(
    "betas", [(0.02, 0.1, 0.03, 0.0), (0.1, 0.0, 0.06, 0.01), (0.03, 0.05, 0, 0.06)]
)
def test_no_better_plan_lies_within_the_range_of_beta(betas):
    """Once paths saturate, a plan can win in the middle of the range and lose at its end."""
    net = ring()
    net.line["beta_per_mw"] = betas
    plan = ppw.optimize_switching(net, apply=False)

    def cost(opens, scale):
        """By hand: each load's chance of an outage is the sum along its path, and at most 1."""
        b0, b1, b2, b3 = scale * np.array(betas)
        mill, town, farm = {
            3: (3 * b0, 3 * b0 + 2 * b1, 0.5 * b2),
            1: (b0, 2.5 * b2 + 2 * b3, 2.5 * b2),
            0: (3.5 * b2 + 3 * b3 + b1, 3.5 * b2 + 3 * b3, 3.5 * b2),
            2: (3.5 * b0, 3.5 * b0 + 2.5 * b1, 3.5 * b0 + 2.5 * b1 + 0.5 * b3),
        }[opens]
        return 24 * 1800 * np.minimum([mill, town, farm], 1) @ [1, 2, 0.5] + 400 * (opens != 3)

    plan.apply(net)
    (own,) = opened(net)
    assert len(plan.beta_range) == 2
    for row in plan.beta_range.itertuples():
        for scale in np.geomspace(1, row.holds_to, 60):
            assert cost(own, scale) <= 1.002 * min(cost(k, scale) for k in range(4))
        if row.changes_at > 0:
            assert cost(own, row.changes_at) > min(cost(k, row.changes_at) for k in range(4))


def test_a_beta_entered_by_hand_ignites_and_a_slight_one_is_not_in_the_fire_area():
    net = ring()
    net.line["fire_weight"], net.line["beta_per_mw"] = [1.0, 0, 0, 0], [0.01, 0, 1e-5, 0.002]
    plan = ppw.optimize_switching(net, ignition_cost=1000)
    assert plan.headline.after.weighted_faults == pytest.approx(3 * 0.002)
    assert plan.costs.ignition == pytest.approx(1000 * 3 * 0.002)
    text = " ".join(plan.warnings)
    assert "flow rises on line 3 (0 to 3 MW)." in text
    assert "Line 3 has a beta but a fire_weight of 0" in text
    assert "Line 2 has a slight beta" in text
