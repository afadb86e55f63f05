"""Islands of a net from OpenDSS, replayed in OpenDSS by itself."""

import pytest

import pp_wildfire as ppw
from pp_wildfire.judge import stepwise
from tests.plain_opendss import OPEN_TIE, harm, master, solved

RISKY = "new line.head bus1=src bus2=a0 switch=yes\nedit line.risky bus1=a0\n"
DIESEL = "new generator.diesel bus1=a3 kv=12.47 kw=1500 kva=1900\n"
BATTERY = "new storage.diesel bus1=a3 kv=12.47 kva=1900 kwrated=1500 kwhrated=9000 %reserve=10\n"
OPTIONS = {"shutoff": "sections", "must_deenergize": ["risky"], "duration_h": 4}


def plan_for(path):
    net = ppw.read_net(path)
    net.line["beta_per_mw"] = 0.0
    return net, ppw.optimize_switching(net, grid_forming=["diesel"], **OPTIONS)


@pytest.mark.parametrize(
    "unit", [DIESEL + "generator.diesel.kw=0", DIESEL + "disable generator.diesel", BATTERY]
)
def test_an_idle_unit_feeds_its_island_in_plain_opendss(unit, tmp_path):
    path = master(tmp_path, RISKY + unit)
    net, plan = plan_for(path)
    assert (plan.status, plan.ok) == ("optimal", True)
    island = plan.islands.squeeze()
    assert (island["max_p_mw"], island["p_mw"]) == pytest.approx((1.5, 1.2), abs=1e-3)
    assert island["stored_mwh"] == pytest.approx(8.1 if unit == BATTERY else float("inf"))
    plan.to_dss(tmp_path / "switching.dss")
    after = solved(path, f'redirect "{tmp_path / "switching.dss"}"')
    assert harm(solved(path), after) == ["a1.1", "a1.2", "a1.3"]

    back = ppw.optimize_switching(net, grid_forming=["diesel"], **OPTIONS)
    assert back.ok
    assert back.steps.empty


@pytest.mark.parametrize(
    "more",
    [
        "edit generator.diesel kva=1220",  # the island draws 1,237 kVA
        "new load.one phases=1 bus1=a3.1 kv=7.2 kw=250 kvar=0",  # 658 kVA on one phase
    ],
)
def test_a_unit_that_is_too_small_on_any_phase_forms_no_island(more, tmp_path):
    _, plan = plan_for(master(tmp_path, f"{RISKY}{DIESEL}generator.diesel.kw=0\n{more}"))
    assert plan.ok
    assert plan.islands.empty


def test_a_plan_that_is_built_up_stepwise_leaves_out_the_island_that_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(stepwise, "_FEW_NODES", 0)
    one_phase = "new load.one phases=1 bus1=a3.1 kv=7.2 kw=250 kvar=0\n"
    _, plan = plan_for(
        master(tmp_path, f"{RISKY}{DIESEL}generator.diesel.kw=0\n{one_phase}{OPEN_TIE}")
    )
    assert (plan.status, plan.ok) == ("optimal", True)
    assert plan.islands.empty
    assert plan.actions.query("action == 'close'")["name"].tolist() == ["tie"]
