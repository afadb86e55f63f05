"""A battery's store must last over all periods."""

import itertools

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests.islands.nets import TOWN, town

SHED, ENERGY, ACTION, HOURS = 2000.0, 200.0, 20.0, 3.0
# Whether the switches foot, head and farm are open, and whether the unit runs.
STATES = {
    "grid": (0, 0, 0, 0),
    "dark": (1, 0, 0, 0),
    "dark, head open": (1, 1, 0, 0),
    "dark, all open": (1, 1, 1, 0),
    "dark, farm open": (1, 0, 1, 0),
    "grid, farm open": (0, 0, 1, 0),
    "both": (1, 1, 0, 1),
    "town": (1, 1, 1, 1),
}


def cheapest(scales, danger, stored_mwh):
    """Of all sequences of states, beyond the energy bill. Only the canyon fails, when dangerous."""
    best = np.inf
    for path in itertools.product(STATES.values(), repeat=len(scales)):
        moves = np.abs(np.diff([STATES["grid"], *path, STATES["grid"]], axis=0)).sum()
        cost, drawn_mwh = ACTION * moves, 0.0
        for (foot, _, farm, runs), scale, is_dangerous in zip(path, scales, danger, strict=True):
            fed_mw = scale * (0.5 + 0.2 * (not farm)) * (runs or not foot)
            drawn_mwh += HOURS * fed_mw * runs
            cost += HOURS * (SHED - ENERGY) * (0.7 * scale - fed_mw)
            cost += np.inf if is_dangerous and not foot else 0.0
        best = min(best, cost if drawn_mwh <= stored_mwh else np.inf)
    return best


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(8)
def test_no_sequence_of_states_is_cheaper(seed, tmp_path):
    random = np.random.default_rng(seed)
    scales, stored_mwh = random.uniform(0.5, 1.2, 4), random.uniform(1.0, 5.0)
    danger = [seed % 2 == 0, True, seed % 4 < 2, True]
    net = town(max_e_mwh=2 * stored_mwh)
    net.load["critical"] = False
    net.line["beta_per_mw"], net.line["fire_weight"] = 0.0, [0.0, 1.0, 0.0]
    net.line["gamma"] = [0.0, 1e-4, 0.0]
    periods = [
        ppw.Period(
            f"p{k}",
            hours=HOURS,
            load_scale=scale,
            ignition_probability=1.0,
            damage_per_ignition=1e10 * is_dangerous,
        )
        for k, (scale, is_dangerous) in enumerate(zip(scales, danger, strict=True))
    ]
    options = {"shutoff": "sections", "switching_cost": ACTION, "max_gap": 1e-6}
    schedule = ppw.optimize_schedule(net, periods, patrol_km_h=None, **options)
    bill = 2 * HOURS * ENERGY * 0.7 * scales.sum()
    assert (schedule.status, schedule.ok) == ("optimal", True)
    # On the grid, the canyon's failures cost less than 1.
    assert schedule.objective - bill == pytest.approx(cheapest(scales, danger, stored_mwh), abs=1.5)
    assert schedule.islands["drawn_mwh"].sum() <= 1.001 * stored_mwh

    schedule.write(tmp_path)
    stored = ppw.read_schedule(tmp_path / "schedule.json")
    assert stored.islands.equals(schedule.islands)
    for plan in stored.plans:
        plan.apply(net)
        pp.runpp(net, numba=False)
        assert net.res_bus["vm_pu"].notna().equals(plan.res_bus["supplied"])


def test_planning_again_starts_from_what_is_left_in_a_battery():
    net, work = town(), {"shutoff": "sections", "must_deenergize": [1], "duration_h": 1}
    periods = [ppw.Period(name, 1, load_scale=scale) for name, scale in (("a", 1), ("b", 0.9))]
    first = ppw.optimize_schedule(net, periods, ac="off", **work)
    assert len(first.islands) and "soc_percent" not in " ".join(first.warnings)
    first.plans[0].apply(net)
    again = ppw.optimize_schedule(net, periods[1:], normal=first, ac="off", **work)
    assert "set soc_percent" in " ".join(again.warnings)
    full_mwh = first.plans[0].islands["stored_mwh"].item()
    assert again.plans[0].islands["stored_mwh"].item() == pytest.approx(full_mwh - 0.7)
    assert net.storage["soc_percent"].equals(town().storage["soc_percent"])

    net.storage["soc_percent"] *= 0.99  # a reading is taken as it is
    read = ppw.optimize_schedule(net, periods[1:], normal=first, ac="off", **work)
    assert read.plans[0].islands["stored_mwh"].item() == pytest.approx(0.99 * full_mwh)


def test_an_island_draws_on_its_store_until_the_patrol_has_ended(tmp_path):
    net = town(max_e_mwh=12.0)
    net.line["beta_per_mw"], net.line["fire_weight"] = 0.0, [0.0, 1.0, 0.0]
    net.line["gamma"] = [0.0, 1e-4, 0.0]
    gale = {"start": "2030-10-21 16:00-07:00", "damage_per_ignition": 1e10}
    periods = [
        ppw.Period("gale", 6, ignition_probability=1, **gale),
        ppw.Period("night and day", 24, ignition_probability=1, damage_per_ignition=0),
    ]
    schedule = ppw.optimize_schedule(net, periods, ac="off", travel_km_h=None)
    (run,) = schedule.islands.itertuples()
    assert (run.hours, run.left_mwh) == pytest.approx((16.2, 6 - 0.7 * 16.2))
    assert run.end == schedule.sheets["steps"].query("action == 'stop'")["time"].item()
    assert schedule.warnings[0].startswith("The store of unit runs out 7.6 h before")
    schedule.to_json(tmp_path / "schedule.json")
    assert ppw.read_schedule(tmp_path / "schedule.json").warnings == schedule.warnings


@pytest.mark.parametrize(("patrol_km_h", "runs_out"), [(10, False), (1, True)])
def test_a_single_plan_says_so_too(patrol_km_h, runs_out):
    plan = ppw.optimize_switching(town(), ac="off", patrol_km_h=patrol_km_h, **TOWN)
    assert any("runs out" in each for each in plan.warnings) == runs_out
