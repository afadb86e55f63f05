"""Fast trip in the trade-off, beside the usual practice, and among the upgrades."""

import copy

import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests.fast_trip import brute_force
from tests.fast_trip.nets import feeder, trip_net, trip_options
from tests.fast_trip.test_plans import BILL, OFF, ON, OPTIONS, TOWN

NO_WORK = dict.fromkeys(("bury", "cover", "clear", "switch", "fuse", "recloser"))


def test_the_usual_practice_takes_the_whole_circuit_and_shuts_off_in_a_gale():
    net = feeder()
    options = OPTIONS | {"can_fast_trip": "reclosers", "apply": False}
    usual = ppw.optimize_switching(net, **options).headline.usual
    # S1 and the breaker above it. The other feeder is clear of the fire area.
    assert (usual.switching_cost, usual.cost) == pytest.approx((20, ON - BILL + 20))
    assert usual.customer_hours == pytest.approx(0.02 * 200)
    net.line["gust_m_s"] = 26.0
    plan = ppw.optimize_switching(net, **options)
    # Opening S1 leaves line 1 dead.
    assert plan.headline.usual.cost == pytest.approx(TOWN + 200 + 20)
    assert (plan.headline.usual.ignitions, plan.headline.usual.customer_hours) == (0, 200)
    assert "above 25 m/s" in " ".join(str(plan).split())


def test_the_trade_off_takes_fast_trip_before_a_shutoff():
    curve = ppw.trade_off(feeder(), can_fast_trip=["S1"], **OPTIONS).curve
    assert curve["weighted_faults"].tolist() == pytest.approx([0.01, 0.0025, 0])
    assert curve[["settings", "shut_off_mw"]].to_numpy().tolist() == [[0, 0], [1, 0], [0, 2]]
    assert curve["threshold_mw"].tolist() == [0, 0, 2]


def test_the_setting_is_offered_on_each_device_that_lacks_it(tmp_path):
    result = ppw.rank_upgrades(feeder(), prices=NO_WORK | {"fast_trip": 1e4}, **OPTIONS)
    own = result.ranking.set_index("line")
    assert own["upgrade"].tolist() == ["fast_trip"] * len(own)
    assert own.loc[[1, 0], "saving"].tolist() == pytest.approx([OFF - ON - 10, OFF - ON - 10 - 36])
    assert (result.status, own.loc[1, "bus"]) == ("optimal", 1)
    result.write(tmp_path)
    with pytest.raises(ppw.InputError, match="budget cannot be spent together with fast trip"):
        ppw.rank_upgrades(feeder(), budget=1e6, can_fast_trip=["S1"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sampled(12)
def test_each_saving_is_that_of_building_it(seed):
    case = brute_force.random_trip_case(seed, plain=True)
    net, options = trip_net(case), trip_options(case) | {"max_gap": 1e-7, "apply": False}
    prices = {"clear": None, "cover": None, "switch": None}
    result = ppw.rank_upgrades(net, lines=net.line.index[:4], prices=prices, **options)
    before = ppw.optimize_switching(net, **options).objective
    assert result.status == "optimal"
    for row in result.ranking.itertuples():
        built = copy.deepcopy(net)
        here = built.switch["element"] == row.line
        if row.upgrade == "bury":
            built.line.loc[row.line, ["gamma", "beta_per_mw"]] *= 0.02
        elif row.upgrade == "fast_trip" and (here & (built.switch["bus"] == row.bus)).any():
            built.switch.loc[here & (built.switch["bus"] == row.bus), "can_fast_trip"] = True
        elif row.upgrade == "fast_trip":
            built.line["can_fast_trip"] = built.line.index == row.line
        else:
            is_recloser = row.upgrade == "recloser"
            opens = is_recloser and not case["lines"][row.line]["switchable"]
            new = pp.create_switch(built, row.bus, row.line, "l")
            marks = ["protective", "controllable", "can_fast_trip"]
            built.switch[marks] = built.switch[marks].astype(object)
            built.switch.loc[new, marks] = True, opens, is_recloser
        after = ppw.optimize_switching(built, **options).objective
        assert row.saving == pytest.approx(before - after, abs=1e-3), row
