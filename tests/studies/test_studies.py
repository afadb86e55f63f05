import pandapower.toolbox as toolbox
import pytest

import pp_wildfire as ppw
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
    points = result.curve[["shut_off_mw", "expected_ignitions"]].round(9).to_numpy().tolist()
    assert points == [[0, 0.03], [2, 0.01], [3, 0]]
    assert result.threshold_rule["shut_off_mw"].tolist() == [0, 3]
    assert [plan.shut_off_mw for plan in result.plans] == [0, 2, 3]


def test_rerouting_beats_the_threshold_rule():
    last = ppw.trade_off(ring()).curve.iloc[-1]
    assert (last["expected_ignitions"], last["shut_off_mw"], last["threshold_mw"]) == (0, 0, 3)


def test_upgrades_by_hand():
    ranking = ppw.rank_upgrades(radial()).ranking.set_index("upgrade")
    assert ranking.index.tolist() == ["clear", "cover", "bury"]
    assert ranking["saving"].tolist() == pytest.approx([0.3 * 3888, 0.65 * 3888, 0.98 * 3888])


def test_the_plan_is_solved_again_for_each_upgrade():
    # Rerouting removes the risk for 400, so no upgrade can save more than that.
    savings = ppw.rank_upgrades(ring()).ranking.set_index("upgrade")["saving"]
    assert savings.to_dict() == pytest.approx({"bury": 400 - 0.02 * 3888, "cover": 0, "clear": 0})


def test_a_new_switch_is_worth_the_transfer_that_it_allows():
    net = ring()
    net.switch = net.switch.drop(index=[0, 1])
    best = ppw.rank_upgrades(net).ranking.iloc[0]
    assert (best["upgrade"], best["saving"]) == ("switch", pytest.approx(3888 - 400))


@pytest.mark.parametrize(("most_sets", "selection"), [(150, "proven"), (1, "greedy")])
def test_a_budget_counts_overlap_once(most_sets, selection, monkeypatch):
    monkeypatch.setattr("pp_wildfire.studies.upgrades.MOST_SETS", most_sets)
    result = ppw.rank_upgrades(radial(), budget=600_000)
    assert (result.chosen["upgrade"].tolist(), result.selection) == (["clear", "cover"], selection)
    assert result.saving == pytest.approx(3888 * (1 - 0.7 * 0.35))
