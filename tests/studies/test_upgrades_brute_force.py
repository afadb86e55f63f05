"""Rankings and choices against every affordable set, each with every setting."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.upgrades.budget import Choice
from tests import brute_force
from tests.cases import case_net, case_options, random_case, with_devices

pytestmark = pytest.mark.filterwarnings("ignore:Ignition has no", "ignore:Some savings are not")
PRICES = {"bury": 70.0, "cover": 30.0, "clear": None, "switch": 21.0}
DEVICES = {"fuse": 26.0, "recloser": 33.0}
EFFECTS = {"bury": 0.05, "cover": 0.4}
# Each switches off some of the ways to a proof, so that the others are tested on their own.
METHODS = {
    "all": {},
    "milp": {"budget.MOST_TO_BRANCH": 0},
    "branching": {
        "budget.MOST_TO_BRANCH": 0,
        "budget.FEW_DEVICES": -1,
        "budget._WIDE_GAP": 9,
    },
    "relaxation": {"budget.MOST_TO_BRANCH": 0, "model.FEW_SETTINGS": 0},
    "no list": {"model.FEW_SETTINGS": 0},
}


def make(seed):
    """A case with no switch on most closed lines, whose end a is the one that feeds them."""
    shutoff, random = "sections" if seed % 3 == 0 else "none", np.random.default_rng([seed, 9])
    case = random_case(seed, shutoff=shutoff != "none")
    case.pop("forbidden", None), case.pop("dead", None)
    del case["lines"][-1]
    if seed >= 30 and shutoff == "sections":
        case["lines"] = [line for line in case["lines"] if line["closed"]]
    closed = [k for k, line in enumerate(case["lines"]) if line["closed"]]
    for bus, (_, path) in brute_force.paths_of(case, closed).items():
        if path:
            line = case["lines"][path[-1]]
            line |= {"a": line["a"] + line["b"] - bus, "b": bus, "cost": case["switch"]}
            line["switchable"] = random.random() < 0.4
            line["beta"] = line["beta"] * random.choice([1, 3]) + 0.01
    lines = sorted(random.choice(closed, 3, replace=False).tolist())
    return with_devices(case, seed) if seed % 2 else case, shutoff, lines


@cache
def cost(seed, upgrades, limit_free=False):
    case, shutoff, _ = make(seed)
    case = copy.deepcopy(brute_force.no_worse(case))
    for k, kind in upgrades:
        line = case["lines"][k]
        line["gamma"], line["beta"] = (line[n] * EFFECTS.get(kind, 1) for n in ("gamma", "beta"))
        line["switchable"] |= kind in ("switch", "recloser")
        if kind in DEVICES:
            line["protective"] = True
    return min(brute_force.all_costs(case, shutoff, limit_free).values())


def affordable(offered, budget):
    sets = {(): 0.0}
    for key in sorted(offered):
        more = {(*old, key): spent + offered[key].cost for old, spent in sets.items()}
        sets |= {new: spent for new, spent in more.items() if spent <= budget}
    return sets


@pytest.mark.sampled(15)
@pytest.mark.parametrize("seed", range(30))
def test_against_brute_force(seed, monkeypatch):
    case, shutoff, lines = make(seed)
    budget, events = (75.0, 100.0)[seed % 4 // 2], 0.2 if seed % 5 == 0 else None
    prices = PRICES | (DEVICES if seed % 2 else {})
    options = case_options(case) | {"shutoff": shutoff, "limits": "no_worse", "max_gap": 1e-6}
    options |= {"events_per_year": events, "years": 1, "discount_rate": 0} if events else {}
    net, before = case_net(case), cost(seed, ())
    for method, patches in METHODS.items():
        with monkeypatch.context() as patch:
            for name, value in patches.items():
                patch.setattr(f"pp_wildfire.algorithm.upgrades.{name}", value)
            result = ppw.rank_upgrades(
                net, budget=budget, prices=prices, effects=EFFECTS, lines=lines, **options
            )
        near = 1e-5 * abs(before)
        offered = {(row.line, row.upgrade): row for row in result.ranking.itertuples()}
        for key, row in offered.items():
            assert row.saving == pytest.approx(before - cost(seed, (key,)), abs=near), method
            assert row.uncertainty <= near, method
        sets = affordable(offered, budget)
        values = {
            each: before - cost(seed, each) - (spent / events if events else 0)
            for each, spent in sets.items()
        }
        chosen = tuple(sorted(key for key, row in offered.items() if row.chosen))
        best, own = max(values.values()), result.saving - (sets[chosen] / events if events else 0)
        assert own <= values[chosen] + near, method
        assert best <= own + result.uncertainty + near, method
        limits_bind = any(
            abs(cost(seed, each, limit_free=True) - cost(seed, each)) > near for each in sets
        )
        if method in ("all", "no list") or (method == "milp" and not limits_bind):
            assert (result.selection, own) == ("proven", pytest.approx(best, abs=near)), method


@pytest.fixture
def bounds(monkeypatch):
    """Those at a rate on money. No set is ever bought, so a good answer cannot hide a false one."""
    found = []

    def run(choice, deadline):
        choice._bound_by_rates(deadline)
        found.append(choice.bound)

    monkeypatch.setattr(Choice, "run", run)
    monkeypatch.setattr(Choice, "settle", lambda *_: -np.inf)
    return found


@pytest.mark.sampled(6)
@pytest.mark.parametrize("seed", range(30, 90))
def test_the_bounds_at_a_rate_on_money_hold_alone(seed, bounds):
    (case, shutoff, lines), budget = make(seed), (75.0, 100.0)[seed % 4 // 2]
    options = case_options(case) | {"shutoff": shutoff, "limits": "no_worse"}
    prices = PRICES | (DEVICES if seed % 2 else {})
    result = ppw.rank_upgrades(
        case_net(case), budget=budget, prices=prices, effects=EFFECTS, lines=lines, **options
    )
    offered = {(row.line, row.upgrade): row for row in result.ranking.itertuples()}
    best = min(cost(seed, each) for each in affordable(offered, budget))
    assert bounds[0] <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_knows_lines_that_are_open_at_both_ends(seed, bounds):
    case = random_case(seed, plain=True)
    net, options = case_net(case), case_options(case) | {"ac": "off"}
    net.line["ignition_cost"] = 1e4
    net.line["beta_per_mw"] /= 20  # so that no chance saturates
    for row in net.switch.copy().itertuples():
        pp.create_switch(net, net.line.at[row.element, "to_bus"], row.element, "l", row.closed)
    prices = dict.fromkeys(PRICES) | {"bury": 70.0}
    ppw.rank_upgrades(net, budget=70, prices=prices, effects=EFFECTS, lines=[0], **options)
    net.line.loc[0, ["gamma", "beta_per_mw"]] *= EFFECTS["bury"]
    assert bounds[0] == pytest.approx(ppw.optimize_switching(net, max_gap=0, **options).objective)
