"""What a shutoff's warnings and page say of the fire area."""

import pp_wildfire as ppw
from tests.restoration.nets import tree


def test_the_end_of_a_shutoff_is_no_rise_in_flow():
    net = tree([0, 1], [2, 2], [10, 10], p_mw=1.0)
    net.line["beta_per_mw"], net.line["ignition_cost"] = [0.0, 0.01], [0.0, 1e7]
    periods = [ppw.Period("gale", hours=12, gust_m_s=30), ppw.Period("calm", hours=48, gust_m_s=1)]
    schedule = ppw.optimize_schedule(net, periods)
    assert schedule.periods["shut_off_mw"].tolist() == [1.0, 0.0]
    assert "flow rises" not in " ".join(schedule.warnings)


def test_a_stated_ignition_cost_is_fire_risk_without_a_beta(tmp_path):
    net = tree([0, 1], [2, 2], [10, 10])
    net.line["gamma"], net.line["ignition_cost"] = [0.02, 0.01], [0.0, 1e3]
    plan = ppw.evaluate_switching(net)
    plan.to_html(page := tmp_path / "report.html")
    assert plan.headline.after.weighted_faults == 0.01
    for text in (" ".join(plan.warnings), page.read_text()):
        assert "any fire risk" not in text and "nothing about fire" not in text
