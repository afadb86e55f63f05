"""The verdict, the results and switching.dss, against OpenDSS by itself."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.batch.parcel import pack
from pp_wildfire.cli import main
from pp_wildfire.converter.opendss import circuit
from pp_wildfire.converter.opendss.process import engine_process
from pp_wildfire.converter.opendss.worker import Worker
from pp_wildfire.converter.state import read_state
from pp_wildfire.model.options import Options
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import engine_for, solve_all
from tests import plain_opendss as plain

EXAMPLE = ppw.networks.example_file("unbalanced.dss")
TRANSFER = {("tie", "close"), ("section", "open")}
UNBALANCED = """
edit line.safe normamps=120
edit load.far phases=1 bus1=a3.2 kv=7.2 kw=600 kvar=0
edit load.other phases=1 bus1=b1.2 kv=7.2 kw=600 kvar=0
"""


def at(table, name):
    return table.index[table["name"] == name][0]


def risky(path, line="risky"):
    net = ppw.read_net(path)
    net.line["beta_per_mw"] = 0.2 * (net.line["name"] == line)
    return net


def actions(plan):
    return set(zip(plan.actions["name"], plan.actions["action"], strict=True))


def source_mva(results):
    return complex(*results["res_ext_grid"][["p_mw", "q_mvar"]].sum())


def replayed(plan, path, folder):
    plan.to_dss(folder / "switching.dss")
    return plain.solved(path, f'redirect "{folder / "switching.dss"}"')


def violations_of_the_transfer(net):
    checker = AcChecker(net, engine_for(net), Options())
    states = (frozenset({("switch", at(net.switch, name))}) for name in ("section", "tie"))
    return checker.violations(*map(checker.flow, states))


@pytest.fixture(scope="module")
def _example():
    return risky(EXAMPLE, "ridge_1")


@pytest.fixture
def example(_example):
    return copy.deepcopy(_example)


def test_the_results_and_the_replay_agree_with_opendss(example, tmp_path):
    plan = ppw.optimize_switching(example)
    assert actions(plan) == {("town_tie", "close"), ("ridge_switch", "open")}
    assert (plan.ac.engine, plan.ac.ok, plan.ac.steps_ok) == ("opendss", True, True)
    after = plain.solved(EXAMPLE, "close line.town_tie 2", "open line.ridge_switch 1")
    assert source_mva(example) == pytest.approx(after.source_mva, rel=1e-6)
    assert plan.steps["min_vm_pu"].iloc[-1] == pytest.approx(min(after.vm_pu.values()))
    for table, kind in (("line", "line"), ("trafo", "transformer")):
        found = example[f"res_{table}"]["loading_percent"].set_axis(example[table]["name"])
        for name in {"valley_2", "dairy", "substation"} & set(found.index):
            assert found[name] == pytest.approx(after.loading[f"{kind}.{name}"], rel=0.01)
    losses = example.res_line["pl_mw"].sum() + example.res_trafo["pl_mw"].sum()
    assert example.res_bus["p_mw"].sum() + losses == pytest.approx(0, abs=1e-4)
    assert replayed(plan, EXAMPLE, tmp_path).vm_pu == pytest.approx(after.vm_pu, abs=1e-4)


@pytest.mark.parametrize(
    "tie",
    [
        plain.TIE + "disable line.tie",
        plain.TIE + "open line.tie 1\nopen line.tie 2",
        plain.TIE + "new swtcontrol.s switchedobj=line.tie switchedterm=2 state=open",
        "".join(
            f"new line.tie{k or ''} phases=1 bus1=b1.{k + 1} bus2=a3.{k + 1} switch=y enabled=n\n"
            for k in range(3)
        ),
    ],
)
def test_any_kind_of_tie_closes_in_the_replay(tmp_path, tie):
    plan = ppw.optimize_switching(risky(path := plain.master(tmp_path, tie)))
    assert actions(plan) == TRANSFER
    after = replayed(plan, path, tmp_path)
    assert after.open_lines == {"section"} and not plain.harm(plain.solved(path), after)


def test_an_overload_on_one_phase_is_named_and_repaired(tmp_path):
    net = risky(plain.master(tmp_path, plain.OPEN_TIE + UNBALANCED))
    plan = ppw.optimize_switching(net, ac="check", apply=False)
    (found,) = plan.ac.violations.itertuples()
    after = replayed(plan, tmp_path / "master.dss", tmp_path)
    assert (plan.ac.ok, found.name, found.phase) == (False, "safe", "B")
    assert found.value == pytest.approx(after.loading["line.safe"], rel=1e-4)
    assert "FAILS" in (tmp_path / "switching.dss").read_text()
    plan = ppw.optimize_switching(net)
    assert plan.ac.ok and not actions(plan)


def test_a_load_that_loses_a_phase_fails_the_check(tmp_path):
    tie = "new line.tie phases=2 bus1=b1.1.2 bus2=a3.1.2 switch=y enabled=n\nload.far.conn=delta"
    net = risky(plain.master(tmp_path, tie))
    lost = violations_of_the_transfer(net).query("not tolerated")
    assert lost[["name", "quantity", "phase"]].to_numpy().tolist()[-1] == ["far", "lost_phase", "C"]
    assert not actions(ppw.optimize_switching(net, ac="off"))


@pytest.mark.parametrize(("kw", "tolerated"), [(0.1, True), (9, False)])
def test_a_broken_limit_may_not_get_worse(tmp_path, kw, tolerated):
    more = f"edit line.safe normamps=20\nedit load.far kw={kw} kvar=0\n{plain.OPEN_TIE}"
    found = violations_of_the_transfer(ppw.read_net(plain.master(tmp_path, more)))
    assert found["tolerated"].tolist() == [tolerated] * 3


def test_no_solve_depends_on_an_earlier_one(example):
    engine, state = engine_for(example), read_state(example)
    first = engine.solve(state).all("vm_pu", "bus")
    heavy = engine.solve(frozenset({("switch", at(example.switch, "ridge_breaker"))}), (1.3, 0))
    assert heavy.results["res_shunt"]["q_mvar"].sum() < -0.5  # the capacitor came on
    np.testing.assert_array_equal(engine.solve(state).all("vm_pu", "bus"), first)


def test_solves_are_independent_without_fork_too(monkeypatch):
    monkeypatch.delattr("os.fork", raising=False)
    worker = Worker()
    worker.load(EXAMPLE)
    first, heavy, last = worker.solve([[], ["set loadmult=1.5"], []])
    assert heavy.volts() != first.volts() == last.volts()


def test_loads_solved_together_are_those_of_opendss(example):
    engine, factors, asked = engine_for(example), (0.5, 1.3, 0.8), []
    for factor in factors:
        net = copy.deepcopy(example)
        net.load["scaling"] *= factor
        asked.append((engine.with_power(net), read_state(net)))
    for flow, factor in zip(solve_all(asked), factors, strict=True):
        expected = plain.solved(EXAMPLE, f"set loadmult={factor}")
        assert source_mva(flow.results) == pytest.approx(expected.source_mva, rel=1e-4)


def test_states_solved_together_are_those_of_opendss(example):
    normal, names = read_state(example), ("ridge_switch", "farms", "ridge_breaker", "farms")
    states = [normal | {("switch", at(example.switch, name))} for name in names]
    flows = AcChecker(example, engine_for(example), Options()).flows([*states, normal])
    commands = [f"open line.{name} 1" for name in names]
    for flow, command in zip(flows, [*commands, "solve"], strict=True):
        trips = example.sgen["name"][~flow.supplied[example.sgen["bus"]]]
        expected = plain.solved(EXAMPLE, command, *(f"disable pvsystem.{name}" for name in trips))
        assert source_mva(flow.results) == pytest.approx(expected.source_mva, rel=1e-6)


@pytest.mark.parametrize(
    ("table", "name", "column", "value", "command"),
    [
        ("load", "mill", "scaling", 1.5, "edit load.mill kw=1050 pf=0.9"),
        ("load", "town_a", "in_service", False, "disable load.town_a"),
        (
            "sgen",
            "school",
            "scaling",
            0.1,
            "edit pvsystem.school irradiance=0.07 %cutin=0 %cutout=0",
        ),
        ("line", "cabins", "in_service", False, "disable line.cabins"),
        ("switch", "farms", "closed", False, "open line.farms 1"),
        ("trafo", "dairy", "in_service", False, "disable transformer.dairy"),
    ],
)
def test_edits_reach_the_check(example, table, name, column, value, command):
    example[table].loc[at(example[table], name), column] = value
    example[table] = example[table][::-1]
    flow = engine_for(example).solve(read_state(example))
    expected = plain.solved(EXAMPLE, command).source_mva
    assert source_mva(flow.results) == pytest.approx(expected, rel=2e-4)


def test_other_edits_are_refused_by_name(example):
    example.line.loc[at(example.line, "ridge_2"), "r_ohm_per_km"] *= 2
    pp.create_load(example, 3, 0.1, name="barn")
    example.shunt = example.shunt[:0]
    with pytest.raises(ppw.InputError) as error:
        ppw.optimize_switching(example)
    for words in ("r_ohm_per_km of line 2 (ridge_2)", "(barn) was added", "(mill) was dropped"):
        assert words in str(error.value)
    del example["opendss_circuit"]
    assert ppw.evaluate_switching(example).ac.engine == "pandapower"


def test_check_cases_scale_the_circuit(tmp_path):
    more = "edit line.safe normamps=100\nnew generator.g bus1=b1 kv=12.47 kw=200 pf=1\n"
    path = plain.master(tmp_path, more + plain.OPEN_TIE, "set loadmult=0.9")
    plan = ppw.optimize_switching(risky(path), ac="check", check_cases=[(1.4, 0.5)])
    moves = ("close line.tie 2", "open line.section 1", "set loadmult=1.26 genmult=0.5")
    expected = plain.solved(path, *moves).loading["line.safe"]
    assert plan.ac.violations["value"].tolist() == pytest.approx([expected] * 3, rel=1e-3)


def test_a_shutoff_trips_the_generation_behind_it(tmp_path):
    path = plain.master(tmp_path, "new generator.g bus1=a3 kv=12.47 kw=1200 kvar=300")
    net = risky(path)
    plan = ppw.optimize_switching(net, shutoff="sections", must_deenergize=["a_end"])
    assert plan.ac.ok and actions(plan) == {("section", "open")}
    assert net.res_sgen["p_mw"].sum() == 0 and np.isnan(net.res_bus.at[at(net.bus, "a3"), "vm_pu"])
    assert not [node for node in replayed(plan, path, tmp_path).vm_pu if node.startswith("a3")]


def test_relief_comes_off_the_demand(tmp_path):
    net = ppw.read_net(path := plain.master(tmp_path))
    far, b1 = at(net.load, "far"), at(net.bus, "b1")
    relief = pd.DataFrame(
        [("load", far, net.load.at[far, "bus"], 0.2, 0.1), ("", -1, b1, -0.05, 0.0)],
        columns=["table", "element", "bus", "p_mw", "q_mvar"],
    )
    expected = plain.solved(
        path, "edit load.far kw=1000 kvar=200", "edit load.other kw=650 kvar=150"
    )
    flow = engine_for(net).solve(frozenset(), relief=relief)
    assert source_mva(flow.results) == pytest.approx(expected.source_mva, rel=1e-4)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx", "pickle"])
def test_the_net_carries_its_circuit(example, tmp_path, name):
    if name == "pickle":
        net = pickle.loads(pickle.dumps(example))
    else:
        (pp.to_json if name == "net.json" else pp.to_excel)(example, str(tmp_path / name))
        net = ppw.read_net(tmp_path / name)
    circuit._recent.clear()  # as in another process
    engine_process().loaded = None
    flow = engine_for(net).solve(read_state(net))
    assert source_mva(flow.results) == pytest.approx(plain.solved(EXAMPLE).source_mva, rel=1e-4)


def test_the_command_writes_a_script_in_which_names_stay_text(tmp_path):
    odd = 'a b"=!x'
    path = plain.master(tmp_path, f"new 'line.{odd}' bus1=b1 bus2=a3 switch=y enabled=n")
    (tmp_path / "b.csv").write_text("name,beta_per_mw\nrisky,0.2\n")
    flags = ["--risk", str(tmp_path / "b.csv"), "--outside", "0", "--out", str(tmp_path)]
    assert main(["run", str(path), *flags]) == 0
    written = (tmp_path / "switching.dss").read_text()
    after = replayed(ppw.read_plan(tmp_path / "plan.json"), path, tmp_path)
    assert after.open_lines == {"section"} and (tmp_path / "switching.dss").read_text() == written
    path.write_text(path.read_text() + "redirect switching.dss")
    assert main(["run", str(path), *flags]) == 2  # it is an input now


def test_the_script_starts_from_the_masters_state(tmp_path):
    net = risky(path := plain.master(tmp_path, plain.OPEN_TIE), "safe")
    net.switch["closed"] = net.switch["name"] == "tie"
    assert replayed(ppw.evaluate_switching(net), path, tmp_path).open_lines == {"section"}


def test_only_a_plan_from_opendss_has_a_script(demo_plan, tmp_path):
    with pytest.raises(ppw.InputError, match="not for a net from OpenDSS"):
        demo_plan.to_dss(tmp_path / "switching.dss")


def test_a_batch_follows_all_that_the_master_reaches(tmp_path):
    (tmp_path / "north").mkdir()
    path = plain.master(tmp_path / "north", "redirect ../more.dss")
    study = 'format_version = 1\nnets = ["north/master.dss"]\n[[periods]]\nname = "monday"\n'
    (tmp_path / "study.toml").write_text(study + "[options]\nfailure_rate_per_km_year = 0.1\n")
    objectives = []
    for kw in (1200, 3090):  # twice the load
        (tmp_path / "more.dss").write_text(f"load.far.kw={kw}")
        summary = ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=0)
        objectives.append(summary["objective"].item())
    assert objectives[1] == pytest.approx(2 * objectives[0], rel=1e-3)
    assert len(list((tmp_path / "out").rglob("switching.dss"))) == 1
    (far := tmp_path / "far" / "away").mkdir(parents=True)
    for name, content in pack(path).items():
        (far / name).write_bytes(content)
    assert ppw.read_net(far / "master.dss").load["p_mw"].sum() == pytest.approx(3.78)
