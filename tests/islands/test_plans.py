"""An island from the net to the sheet, and back into the net."""

import copy

import pandapower as pp
import pytest

import pp_wildfire as ppw
from tests.islands.nets import TOWN, town


def steps_of(table):
    return list(zip(table["action"], table["name"], strict=True))


@pytest.mark.parametrize(
    ("table", "columns"),
    [("storage", {"p_mw": 0.1}), ("gen", {"p_mw": 0.3}), ("sgen", {"in_service": False})],
)
def test_a_plan_is_applied_planned_again_and_reverted(table, columns, tmp_path):
    net = town(table, **columns)
    before, plan = copy.deepcopy(net), ppw.optimize_switching(net, **TOWN)
    assert (plan.status, plan.ok, plan.shut_off_mw) == ("optimal", True, 0)
    assert steps_of(plan.steps) == [("open", "head"), ("start", "unit"), ("open", "foot")]
    assert steps_of(plan.way_back) == [("close", "foot"), ("stop", "unit"), ("close", "head")]
    assert plan.sheets["patrols"][["step", "name"]].to_numpy().tolist() == [["R1", "canyon"]]
    assert set(plan.actions["name"]) == {"foot", "head"}
    assert plan.islands["p_mw"].item() == pytest.approx(0.7, abs=1e-3)
    assert plan.islands["lasts_h"].item() == pytest.approx(
        4 / 0.7 if table == "storage" else float("inf"), rel=2e-3
    )
    assert plan.sheets["customers"]["supply"].eq("interrupted").all()
    assert plan.customers_interrupted >= 304
    points = plan.sheets["isolation_points"]
    assert points["name"][points["state"].str.contains("LIVE island")].tolist() == ["head"]
    assert plan.res_line["island"].tolist() == ["", "", f"{table} 0"]

    written = net.res_bus.copy()
    net = pp.from_json_string(pp.to_json(net))
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].to_numpy() == pytest.approx(written["vm_pu"].to_numpy())
    assert net.res_load["p_mw"].sum() == pytest.approx(0.7)

    again = ppw.optimize_switching(net, **TOWN)
    assert again.steps.empty
    assert again.objective == pytest.approx(plan.objective - 3 * 200)
    assert len(net.ext_grid) == 2

    plan.write(tmp_path)
    stored = ppw.read_plan(tmp_path / "plan.json")
    assert stored.islands.equals(plan.islands)
    stored.revert(net)
    for name in ("ext_grid", "gen", "sgen", "storage", "switch"):
        assert net[name].to_json() == before[name].to_json()


@pytest.mark.parametrize(
    ("columns", "customers"),
    [
        ({}, 304),
        ({"max_p_mw": 0.7}, 300),  # the losses decide
        ({"min_p_mw": -0.6}, 300),
        ({"sn_mva": 0.71}, 300),
        ({"min_q_mvar": -0.12}, 300),  # a battery that gives Q draws a negative one
        ({"soc_percent": 30.0}, 300),
        ({"min_e_mwh": 1.5}, 300),
    ],
)
def test_each_limit_of_a_battery_holds(columns, customers):
    plan = ppw.optimize_switching(town(**columns), **TOWN, apply=False)
    assert (plan.status, plan.ok) == ("optimal", True)
    assert plan.islands["customers"].item() == customers


@pytest.mark.parametrize(("table", "runs"), [("storage", True), ("sgen", False)])
def test_only_a_battery_takes_a_surplus(table, runs):
    net = town(table)
    net.load["critical"] = False
    pp.create_sgen(net, 2, 0.9)
    assert len(ppw.optimize_switching(net, **TOWN).islands) == runs


def test_a_running_island_goes_back_to_the_grid_through_an_interruption():
    net = town("sgen", energy_cost_per_mwh=1500.0)
    ppw.optimize_switching(net, **TOWN)
    net.line["beta_per_mw"] = 0.0
    plan = ppw.optimize_switching(net)
    assert plan.ok
    assert steps_of(plan.steps) == [("stop", "unit"), ("close", "foot"), ("close", "head")]
    assert len(net.ext_grid) == 1


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"sn_mva": float("nan")}, {}, "storage 0: a grid-forming unit needs a rating"),
        ({"soc_percent": float("nan")}, {}, "storage 0: .* Set soc_percent"),
        ({"max_e_mwh": float("nan")}, {}, "storage 0: .* Set max_e_mwh"),
        ({}, {"grid_forming": ["diesel"]}, "no gen, sgen or storage has the name 'diesel'"),
        ({}, {"shutoff": "partial"}, "shutoff='partial' knows no islands"),
        ({}, {"method": "decomposition"}, "decomposition' knows no islands"),
    ],
)
def test_what_cannot_work_is_refused(columns, options, message):
    with pytest.raises(ppw.InputError, match=message):
        ppw.optimize_switching(town(**columns), **options)


@pytest.mark.parametrize("name", ["Unit", "storage 0"])
def test_the_option_names_a_unit(name):
    plan = ppw.optimize_switching(town(grid_forming=False), **TOWN, grid_forming=[name], ac="off")
    assert plan.islands["name"].tolist() == ["unit"]


@pytest.mark.filterwarnings("ignore:Ignition has no price")
def test_a_mobile_generator_goes_where_it_saves_most(tmp_path):
    net = town(grid_forming=False)
    net.load["critical"] = False
    found = ppw.rank_upgrades(net, generator_mw=0.6, **TOWN)
    # The town or the farm is spared 4 h at 2,000 less 200, for a start and its boundary switches.
    # With either, the lane is live and fails at 0.1 a km and year, which costs less than 1.
    assert found.generator_sites["name"].tolist() == ["town", "farm"]
    savings = [0.5 * 4 * 1800 - 600, 0.2 * 4 * 1800 - 400]
    assert found.generator_sites["saving"].tolist() == pytest.approx(savings, abs=1)
    found.write(tmp_path)
    assert (tmp_path / "generator_sites.csv").exists()
