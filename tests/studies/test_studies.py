from dataclasses import astuple

import pandapower.toolbox as toolbox
import pytest

import pp_wildfire as ppw
from pp_wildfire.model.clock import Deadline
from tests.nets import ring


def radial():
    net = ring()
    net.switch["controllable"] = [True, True, True, False]
    return net


def test_the_sweep_acts_once_beta_pays_for_it():
    net = ring()
    table = ppw.sweep(net, [0.005, 0.5], scenarios=4000)
    assert table["actions"].tolist() == [0, 2]
    assert table["mean_loss_percent"].iloc[1] == 0
    assert table["baseline_mean_loss_percent"].iloc[1] == pytest.approx(
        100 * 0.5 * 3 / 10.392 * 3 / 3.5, rel=0.1
    )
    assert toolbox.nets_equal(net, ring())


def test_the_trade_off_by_hand():
    result = ppw.trade_off(radial())
    # Cutting the town takes 2 of the 3 MW off the fire, and cutting the mill too takes the rest.
    points = result.curve[["shut_off_mw", "weighted_faults"]].round(9).to_numpy().tolist()
    assert points == [[0, 0.03], [2, 0.01], [3, 0]]
    assert result.threshold_rule["shut_off_mw"].tolist() == [0, 3]
    assert [plan.shut_off_mw for plan in result.plans] == [0, 2, 3]


def test_rerouting_beats_the_threshold_rule():
    last = ppw.trade_off(ring()).curve.iloc[-1]
    assert (last["weighted_faults"], last["shut_off_mw"], last["threshold_mw"]) == (0, 0, 3)


def spur():
    """A mill of 1 MW, and behind it an unfused spur in the fire area to a town of 2 MW."""
    net = radial()
    net.line["beta_per_mw"], net.switch["protective"] = [0.0, 0.01, 0.0, 0.0], False
    return net


@pytest.mark.parametrize(("protection", "lost_mw"), [("devices", 3), ("ideal", 2)])
def test_the_sweep_counts_the_whole_zone(protection, lost_mw):
    row = ppw.sweep(spur(), [0.5], scenarios=20_000, protection=protection, ac="off").iloc[0]
    chance = 0.5 * 2 / (3**0.5 * 20 * 0.3)
    assert row["worst_case"] - row["energy"] == pytest.approx(24 * 1800 * lost_mw * chance)
    assert row["mean_loss_percent"] == pytest.approx(100 * chance * lost_mw / 3.5, rel=0.06)


@pytest.mark.parametrize(("shutoff_h", "cuts"), [(None, False), (1, True)])
def test_the_sweep_shuts_off_where_that_is_cheaper_than_the_risk(shutoff_h, cuts):
    # The zone's risk is 12,471. Cutting the town off costs 3,600 an hour, and 200 to switch.
    options = {"shutoff": "sections", "shutoff_h": shutoff_h, "ac": "off"}
    row = ppw.sweep(spur(), [0.5], scenarios=100, **options).iloc[0]
    assert row["switched"] == ([1] if cuts else [])
    extra = 3600 + 200 if cuts else 24 * 1800 * 3 / (3**0.5 * 6)
    assert row["objective"] == pytest.approx(2 * 24 * 200 * 3.5 + extra)


@pytest.mark.parametrize(("shutoff_h", "hours"), [(None, 24), (6, 6)])
def test_the_trade_off_with_zones_prices_a_shutoff_once(shutoff_h, hours):
    result = ppw.trade_off(spur(), shutoff_h=shutoff_h, ac="off")
    points = result.curve[["shut_off_mw", "weighted_faults", "threshold_mw"]]
    assert points.round(9).to_numpy().tolist() == [[0, 0.02, 0], [2, 0, 2]]
    bill = 2 * 24 * 200 * 3.5
    assert [plan.objective - bill for plan in result.plans] == pytest.approx(
        [24 * 1800 * 3 * 0.02, hours * 1800 * 2 + 200]
    )


def test_the_threshold_rule_opens_no_fuse_that_cannot_be_controlled():
    net = spur()
    net.switch["protective"], net.switch["controllable"] = True, [True, False, True, False]
    rule = ppw.trade_off(net, ac="off").threshold_rule
    assert rule.round(9)[["shut_off_mw", "weighted_faults"]].to_numpy().tolist() == [
        [0, 0.02],
        [3, 0],
    ]


def test_the_trade_offs_page_leads_to_each_plan_and_back(tmp_path):
    result = ppw.trade_off(spur(), ac="off")
    assert (result.status, result.gap, result.ok) == ("optimal", pytest.approx(0, abs=1e-3), None)
    result.write(tmp_path)
    overview = (tmp_path / "report.html").read_text()
    assert "Customer-hours out" in overview and "<b>Before</b>" in overview
    for k in range(2):
        assert overview.count(f'href="plan_{k}.html"') == 2  # its point and its row
        page = (tmp_path / f"plan_{k}.html").read_text()
        assert f"trade-off, plan {k}" in page and 'href="report.html"' in page


def test_a_trade_off_leads_with_money_at_the_nets_own_price():
    net = spur()
    net.line["ignition_cost"] = [0.0, 1e7, 0.0, 0.0]
    result = ppw.trade_off(net, ac="off")
    before, after = ([getattr(p.headline, k) for p in result.plans] for k in ("before", "after"))
    assert [each.fire_cost for each in before + after] == pytest.approx([2e5, 2e5, 2e5, 0])
    best = ppw.optimize_switching(net, shutoff="sections", ac="off").headline
    assert astuple(after[1]) == pytest.approx(astuple(best.after))
    assert astuple(before[1]) == pytest.approx(astuple(best.before))
    assert "plan 1 costs least" in result._cheapest and result._cheapest[:50] in str(result)


def test_a_curve_is_not_called_optimal_if_a_price_ran_out_of_time(monkeypatch):
    def hurried(case, deadline):
        return Deadline(1e-9) if case.problem.line_risk.damage.any() else deadline

    monkeypatch.setattr("pp_wildfire.api.trade_off.before_the_rest", hurried)
    result = ppw.trade_off(radial(), ac="off")
    assert ([plan.status for plan in result.plans], result.status) == (["optimal"], "feasible")
    assert "points may be missing" in result.warnings[0]
