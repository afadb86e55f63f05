import math
from itertools import combinations, product

import geopandas as gpd
import numpy as np
import pandapower as pp
import pandapower.toolbox as toolbox
import pandas as pd
import pytest

import pp_wildfire as ppw
from tests.nets import ring
from tests.studies.test_studies import radial, spur

pytestmark = pytest.mark.filterwarnings("ignore:Ignition has no price")
RISK = 24 * 1800 * 3 * 0.03  # of the ring as it stands


def test_upgrades_by_hand():
    net = radial()
    result = ppw.rank_upgrades(net)
    ranking = result.ranking.set_index("upgrade")
    assert ranking.index.tolist() == ["cover", "clear", "bury"]
    assert ranking["saving"].tolist() == pytest.approx([0.75 * RISK, 0.13 * RISK, 0.98 * RISK])
    assert ranking["net_present_value"].isna().all()
    assert (result.selection, result.saving, len(result.chosen)) == (None, 0, 0)
    assert toolbox.nets_equal(net, radial())


def test_the_plan_is_solved_again_for_each_upgrade():
    # Rerouting removes the risk for 400, so no upgrade can save more than that.
    savings = ppw.rank_upgrades(ring()).ranking.set_index("upgrade")["saving"]
    assert savings.to_dict() == pytest.approx({"bury": 400 - 0.02 * RISK, "cover": 0, "clear": 0})


@pytest.mark.parametrize("ac", ["off", "repair"])
def test_a_new_switch_is_worth_the_transfer_that_it_allows(ac):
    net = ring()
    net.switch = net.switch.drop(index=[0, 1])
    result = ppw.rank_upgrades(net, budget=1e7, ac=ac, prices={"bury": None})
    best = result.ranking.iloc[0]
    assert (best["upgrade"], best["saving"]) == ("switch", pytest.approx(RISK - 400))
    assert result.chosen["upgrade"].tolist() == ["switch"]  # more would save nothing
    assert result.actions[["table", "element", "action"]].to_numpy().tolist() == [
        ["switch", 3, "close"],
        ["new switch", 0, "open"],
    ]


def test_a_budget_counts_overlap_once():
    result = ppw.rank_upgrades(radial(), budget=750_000)
    assert (result.chosen["upgrade"].tolist(), result.selection) == (["cover", "clear"], "proven")
    assert result.saving == pytest.approx(RISK * (1 - 0.87 * 0.25))


def test_two_upgrades_that_pay_only_together():
    net = ring()
    net.line["beta_per_mw"], net.load = [0.01, 0.01, 0.0, 0.0], net.load.drop(index=0)
    options = {"prices": {"bury": 1.0}, "effects": {"bury": 0.0}, "switching_cost": 100}
    result = ppw.rank_upgrades(net, budget=2, **options)
    assert result.ranking["saving"].max() == 0
    assert (len(result.chosen), result.saving, len(result.actions)) == (2, pytest.approx(200), 0)


def test_of_two_sets_that_save_the_same_the_cheaper_wins():
    prices, effects = {"bury": 900, "cover": 800, "clear": 700}, {"bury": 0.0, "cover": 0.0}
    result = ppw.rank_upgrades(radial(), budget=5000, prices=prices, effects=effects)
    assert result.chosen["upgrade"].tolist() == ["cover"]


@pytest.mark.parametrize(("rate", "bought"), [(0.0, ["cover"]), (0.07, ["cover"]), (0.3, [])])
def test_a_budget_buys_only_what_pays_back(rate, bought):
    terms = {"events_per_year": 20, "years": 25, "discount_rate": rate}
    result = ppw.rank_upgrades(radial(), budget=1e7, **terms)
    value = sum(20 * 0.75 * RISK / (1 + rate) ** year for year in range(1, 26)) - 600_000
    assert result.ranking["net_present_value"].iloc[0] == pytest.approx(value)
    assert result.chosen["upgrade"].tolist() == bought
    assert result.net_present_value == pytest.approx(max(value, 0))


def test_a_device_spares_the_customers_upstream_of_a_spur():
    net = spur()
    net.line, net.switch = net.line.drop(index=3), net.switch.drop(index=3)
    savings = ppw.rank_upgrades(net).ranking.set_index("upgrade")["saving"]
    assert savings[["fuse", "recloser"]].tolist() == pytest.approx([24 * 1800 * 1 * 0.02] * 2)
    with pytest.warns(UserWarning, match="No fuse or recloser is offered"):
        ideal = ppw.rank_upgrades(net, protection="ideal", prices={"fuse": 100})
    assert set(ideal.ranking["upgrade"]) == {"bury", "cover", "clear"}


def test_a_section_is_the_lines_between_switches():
    net = radial()
    net.line["beta_per_mw"], net.switch = [0.01, 0.01, 0.01, 0.0], net.switch.drop(index=1)
    result = ppw.rank_upgrades(net, by="section", budget=1.3e6, ignition_cost=None)
    cover = result.ranking.query("upgrade == 'cover'")
    assert (cover["lines"].tolist(), cover["cost"].tolist()) == ([(0, 1), (2,)], [1.2e6, 0.6e6])
    both = 0.75 * (RISK + 24 * 1800 * 2 * 0.02)
    assert cover["saving"].tolist() == pytest.approx([both, 0.75 * 24 * 1800 * 0.5 * 0.005])
    assert result.saving == pytest.approx(both)


def test_one_of_two_parallel_circuits_is_hardened_alone():
    net = radial()
    net.switch = net.switch.drop(index=0)
    twin = pp.create_line_from_parameters(net, 0, 1, 1.0, 0.4, 0.3, 0.0, 0.3)
    net.line.loc[twin, ["gamma", "beta_per_mw"]] = 0.0, 0.03
    ranking = ppw.rank_upgrades(net).ranking.query("upgrade == 'cover'")
    assert ranking["saving"].tolist() == pytest.approx([0.75 * 1.5 * RISK, 0.75 * 0.5 * RISK])


def test_it_warns_unless_ignition_has_a_price():
    with pytest.warns(UserWarning, match="Ignition has no price"):
        assert "Ignition has no price" in ppw.rank_upgrades(radial()).warnings[0]
    net = radial()
    net.line["ignition_cost"] = 1e5
    result = ppw.rank_upgrades(net)
    assert not result.warnings
    assert result.ranking["saving"].iloc[0] == pytest.approx(0.75 * (RISK + 1e5 * 0.03))


def test_with_no_time_the_gap_stays_open():
    with pytest.warns(UserWarning, match="not proven"):
        result = ppw.rank_upgrades(ring(), budget=3e6, time_limit_s=1e-6)
    assert result.selection == "unproven"
    bury = result.ranking.set_index("upgrade").loc["bury"]
    assert abs(bury["saving"] - (400 - 0.02 * RISK)) <= bury["uncertainty"]


@pytest.mark.filterwarnings("ignore:Some savings")
def test_with_no_time_a_budget_still_buys_what_pays():
    result = ppw.rank_upgrades(radial(), budget=600_000, prices={"clear": None}, time_limit_s=1e-6)
    assert result.saving == pytest.approx(0.75 * RISK)


def test_the_users_constraints_hold_with_upgrades():
    def keep_the_tie_open(model):
        model.closed[3].fix(0)

    result = ppw.rank_upgrades(ring(), budget=600_000, extra_constraints=keep_the_tie_open)
    assert (result.saving, result.selection) == (pytest.approx(0.75 * RISK), "proven")


def test_partial_shedding_is_planned_for_each_set():
    net = radial()
    net.line["ignition_cost"] = 1e7  # shedding pays until the line is buried
    result = ppw.rank_upgrades(net, budget=2e6, shutoff="partial")
    before = ppw.optimize_switching(net, shutoff="partial", ac="off", apply=False).objective
    after = 2 * 24 * 200 * 3.5 + 0.02 * (RISK + 1e7 * 0.03)
    assert (result.saving, result.selection) == (pytest.approx(before - after), "proven")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "feeder"}, "by must be"),
        ({"years": 20}, "need events_per_year"),
        ({"events_per_year": 3, "discount_rate": 7}, "0.05 for 5 %"),
        ({"events_per_year": math.nan}, "events_per_year must"),
        ({"prices": {"fuze": 1}}, "fuse"),
        ({"effects": [0.5]}, "must be a mapping"),
        ({"apply": True}, "rank_upgrades cannot use apply"),
        ({"lines": [9]}, "net.line lacks"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ppw.InputError, match=message):
        ppw.rank_upgrades(ring(), **arguments)


def test_no_candidates():
    result = ppw.rank_upgrades(ring(), lines=[], budget=1e6, by="section")
    assert (len(result.ranking), result.saving, result.selection) == (0, 0, "proven")


def chain(count, phases=None, fused=()):
    """A breaker, then lines in a row, each to a load of 0.2 MW. Each fails with 0.002."""
    net = pp.create_empty_network()
    pp.create_buses(net, count + 1, 20.0, geodata=[(0.01 * k, 40) for k in range(count + 1)])
    pp.create_ext_grid(net, 0)
    for k in range(count):
        pp.create_line_from_parameters(net, k, k + 1, 0.5, 0.1, 0.1, 0.0, 1.0)
        pp.create_load(net, k + 1, 0.2)
        if k == 0 or k in fused:
            pp.create_switch(net, k, k, "l", type="fuse" if k else "CB")
    net.line["gamma"], net.line["beta_per_mw"] = 0.002, 1e-12
    net.switch["protective"], net.switch["controllable"] = True, False
    if phases:
        net.line["phases"] = net.load["phases"] = phases
    return net


@pytest.mark.filterwarnings("ignore:Some savings")
def test_cover_and_a_new_switch_keep_part_of_a_shut_off_feeder_live():
    # A bare line risks 20,000 and a covered one 5,000, to feed a load that is worth 8,640.
    net, prices = chain(150), dict.fromkeys(("clear", "fuse", "recloser"))
    net.load["p_mw"], net.switch["controllable"] = 0.2 * (net.load.index < 12), True
    net.line["ignition_cost"] = 1e7
    options = {"shutoff": "sections", "lines": range(150), "prices": prices}
    result = ppw.rank_upgrades(net, budget=930_000, time_limit_s=5, **options)
    chosen = sorted(zip(result.chosen["line"], result.chosen["upgrade"], strict=True))
    assert chosen == [(0, "cover"), (1, "cover"), (2, "cover"), (3, "switch")]
    assert result.saving == pytest.approx(3 * (8640 - 5000) - 0.0015 * 3 * 8640)
    before, after = result.headline.before, result.headline.after
    assert (before.faults, after.faults, after.fire_cost) == pytest.approx((0, 0.0015, 15_000))
    assert before.cost - after.cost == pytest.approx(result.saving)


ONLY_FUSES = dict.fromkeys(("bury", "cover", "clear", "switch", "recloser"))


def test_no_fuse_is_offered_on_a_three_phase_trunk():
    net = chain(8)
    ends = pp.create_buses(net, 2, 20.0)
    lateral = pp.create_lines_from_parameters(net, [2, ends[0]], ends, 0.5, 0.1, 0.1, 0.0, 1.0)
    net.line.loc[lateral, ["gamma", "beta_per_mw"]] = 0.002, 1e-12
    pp.create_load(net, ends[1], 0.1)
    offered = ppw.rank_upgrades(net, prices=ONLY_FUSES).ranking
    assert sorted(offered["line"]) == [7, *lateral]  # the last span is a tap


@pytest.mark.parametrize("fused", [(), (3,), (2, 4, 8), (1, 2, 3, 4, 5)])
@pytest.mark.parametrize("few_devices", [60, -1])  # the MILP, or dynamic programming
def test_a_budget_buys_the_best_fuses_that_can_be_graded(fused, few_devices, monkeypatch):
    monkeypatch.setattr("pp_wildfire.algorithm.upgrades.budget.FEW_DEVICES", few_devices)

    def risk(devices):  # a failure cuts off all behind the nearest device above it
        above = (max(d for d in (0, *devices) if d <= k) for k in range(10))
        return sum(24 * 1800 * 0.002 * 0.2 * (10 - device) for device in above)

    room, free = max(4 - len(fused), 0), set(range(1, 10)) - set(fused)
    best = min(risk((*fused, *new)) for new in combinations(free, room))
    result = ppw.rank_upgrades(chain(10, "A", fused), budget=1e5, prices=ONLY_FUSES)
    assert (len(result.chosen), result.status) == (room, "optimal")
    assert result.saving == pytest.approx(risk(fused) - best, abs=1e-4)


def test_the_files_say_where_each_upgrade_lies_and_what_the_set_saves(tmp_path):
    net = chain(4, "A")
    net.line["name"], net.name = "<b>=1", "Ridge"
    result = ppw.rank_upgrades(net, budget=320_000, prices={"clear": None}, ac="check")
    assert (result.status, result.ok) == ("optimal", True)
    result.write(tmp_path)
    totals = pd.read_csv(tmp_path / "totals.csv").iloc[0]
    assert (totals["cost"], totals["saving"]) == pytest.approx((315_000, result.saving))
    lines, devices = (
        gpd.read_file(tmp_path / "upgrades.gpkg", layer=n) for n in ("lines", "devices")
    )
    covered, fuses = lines[lines["chosen"]], devices[devices["chosen"]].sort_values("line")
    assert covered[["line", "upgrade", "length_km"]].to_numpy().tolist() == [[0, "cover", 0.5]]
    assert covered.total_bounds == pytest.approx([0, 40, 0.01, 40])
    assert fuses.geometry.x.tolist() == pytest.approx([0.01, 0.02, 0.03])
    # With all three fuses, line k cuts off 4 - k loads in place of 4.
    by_budget = result.by_budget.set_index("cost")["saving"]
    assert by_budget[15_000] == pytest.approx(24 * 1800 * 0.002 * 0.2 * (1 + 2 + 3))
    assert by_budget[315_000] == pytest.approx(result.saving)
    page = (tmp_path / "report.html").read_text()
    assert "Upgrades: Ridge" in page and "costs 315,000" in page and "<b>=1" not in page


def test_the_verdict_is_that_of_the_switching():
    assert ppw.rank_upgrades(ring()).ok is None
    with pytest.warns(UserWarning, match="fails the AC check"):
        assert ppw.rank_upgrades(ring(), budget=1, ac="check", check_cases=[(4, 0)]).ok is False


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(4)
def test_fuses_and_reclosers_on_branching_laterals(seed, monkeypatch):
    monkeypatch.setattr("pp_wildfire.algorithm.upgrades.budget.FEW_DEVICES", 60 if seed % 2 else -1)
    random, net = np.random.default_rng(seed), chain(9, "A", fused=(2, 3))
    above = [-1, *(k - 1 - (k > 4 and random.random() < 0.3) for k in range(1, 9))]
    net.line["from_bus"] = np.add(above, 1)
    net.line["gamma"], net.load["p_mw"] = random.uniform(0.001, 0.01, (2, 9)) * [[1], [30]]
    paths = []
    for k, up in enumerate(above):
        paths.append([k, *(paths[up] if k else [])])
    behind = [sum(net.load["p_mw"][j] for j in range(9) if k in paths[j]) for k in range(9)]

    def risk(new):
        trips = (next(j for j in path if j in (0, 2, 3, *new)) for path in paths)
        return 24 * 1800 * net.line["gamma"] @ np.array([behind[j] for j in trips])

    affordable, sites = [], (1, 4, 5, 6, 7, 8)
    for prices in product((0, 5, 12), repeat=len(sites)):
        new = {site: price for site, price in zip(sites, prices, strict=True) if price}
        graded = all(sum(j in (2, 3) or new.get(j) == 5 for j in path) <= 4 for path in paths)
        affordable += [new] if graded and sum(prices) <= 30 else []
    prices = ONLY_FUSES | {"fuse": 5, "recloser": 12}
    result = ppw.rank_upgrades(net, budget=30, prices=prices, max_gap=1e-6)
    assert dict(result.chosen[["line", "cost"]].to_numpy().tolist()) in affordable
    assert result.saving == pytest.approx(risk({}) - min(map(risk, affordable)), abs=1e-3)


def test_with_repair_a_transfer_counts_if_it_passes_in_ac():
    # The tie would carry too much for the linear model's octagon, but not in AC.
    net = ring()
    net.load["q_mvar"] = 0.41 * net.load["p_mw"]
    net.line.loc[3, "max_i_ka"] = 1.04 * abs(3 + 0.41j * 3) / 20 / 3**0.5
    terms = {"budget": 2e6, "prices": ONLY_FUSES | {"bury": 2e6}}
    result = ppw.rank_upgrades(net, ac="repair", **terms)
    assert (result.saving, result.status) == (pytest.approx(400 - 0.02 * RISK), "optimal")
    assert result.ok is True
    # Without it, only the town can be moved, and the mill's 1 MW stays on the fire line.
    linear = ppw.rank_upgrades(net, **terms)
    assert linear.saving == pytest.approx(400 + 24 * 1800 * 0.01 - 0.02 * RISK)
