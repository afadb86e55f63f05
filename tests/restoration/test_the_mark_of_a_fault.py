"""A net remembers its faults. Every later step is replayed in pandapower's own graph."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.restoration.test_after_a_fault import moves, two_feeders

CALM = [ppw.Period("calm", hours=12)]
CIRCUIT = """
new circuit.two basekv=20 bus1=b0
new linecode.wire nphases=3 r1=0.2 x1=0.3 r0=0.4 x0=0.9 c1=0 c0=0 units=km normamps=400
{}
open line.s5 1
set voltagebases=[20]
calcvoltagebases
"""


def marked(net):
    return net.line.index[net.line.get("faulted", [False] * len(net.line))].tolist()


def is_dead(net, line):
    own, dark = net.line.loc[line], unsupplied_buses(net)
    parted = net.switch.query("et == 'l' and element == @line and not closed")["bus"]
    return not own["in_service"] or {own["from_bus"], own["to_bus"]} <= {*dark, *parted}


def replayed(net, result, line):
    """The net after the way back. The line is dead after each step."""
    own = copy.deepcopy(net)
    for step in pd.concat([result.steps, result.way_back]).itertuples():
        column = "closed" if step.table == "switch" else "in_service"
        own[step.table].at[step.element, column] = step.action == "close"
        assert is_dead(own, line)
    return own


def of_kind(kind, folder):
    net = two_feeders()
    if kind == "opendss":
        rows = [
            f"new line.s{k} bus1=b{a} bus2=m{k} switch=yes\n"
            f"new line.l{k} bus1=m{k} bus2=b{b} linecode=wire length=2 units=km"
            for k, a, b in net.line[["from_bus", "to_bus"]].itertuples()
        ]
        rows += [f"new load.d{k} bus1=b{k} kv=20 kw=1000 pf=1" for k in range(1, 6)]
        (folder / "two.dss").write_text(CIRCUIT.format("\n".join(rows)))
        net = ppw.read_net(folder / "two.dss")
        net.line["beta_per_mw"] = 0.0
    elif kind == "both ends":
        pp.create_switches(net, net.line["to_bus"], net.line.index, "l")
    elif kind != "switches":
        net.switch = net.switch.iloc[:0]
        net.line.at[5, "in_service"] = False
        if kind == "switchable":
            net.line["switchable"] = [True, True, False, True, True, True]
    return net, *(net.line.index[net.line["name"].str.upper() == n][0] for n in ("L2", "L0"))


@pytest.mark.parametrize("kind", ["switches", "both ends", "none", "switchable", "opendss"])
def test_no_later_plan_closes_onto_the_fault_until_the_mark_is_cleared(kind, tmp_path):
    normal, line, other = of_kind(kind, tmp_path)
    ppw.restore_supply(net := copy.deepcopy(normal), [line])
    pp.to_json(net, str(tmp_path / "net.json"))
    net = ppw.read_net(tmp_path / "net.json")
    assert marked(net) == [line]
    for later in (
        ppw.optimize_switching(net, apply=False),
        ppw.optimize_schedule(net, CALM, normal=normal),
        ppw.restore_supply(net, [other], apply=False),
        ppw.restore_supply(net, [other], normal=normal, apply=False),
    ):
        assert later.ok
        replayed(net, later, line)
        assert f"net.line.loc[[{line}], 'faulted'] = False" in " ".join(later.warnings)
    net.line.loc[[line], "faulted"] = False
    back = ppw.optimize_schedule(net, CALM, normal=normal)
    with pytest.raises(AssertionError):
        replayed(net, back, line)


def test_a_second_fault_is_not_fed_around_through_the_first():
    normal, net = two_feeders(), two_feeders()
    ppw.restore_supply(net, [1])
    second = ppw.restore_supply(net, [4], normal=normal)
    assert marked(net) == [1, 4] and unsupplied_buses(net) == {2, 3, 4, 5}
    second.revert(net)
    assert marked(net) == [1] and unsupplied_buses(net) == {2}
    again = ppw.restore_supply(net, [1], normal=normal)
    again.revert(net)
    assert moves(again) == [] and marked(net) == [1]


def test_each_way_of_applying_marks_it_and_revert_undoes_that(tmp_path):
    plan = ppw.restore_supply(net := two_feeders(), ["L1"], apply=False)
    assert "faulted" not in net.line
    pp.to_json(net, str(file := tmp_path / "net.json"))
    assert main(["restore", str(file), "--faulted", "L1", "--out", str(tmp_path / "out")]) == 0
    assert marked(ppw.read_net(tmp_path / "out/net.json")) == [1]
    for each in (plan, ppw.read_plan(tmp_path / "out/plan.json")):
        each.apply(net)
        assert marked(net) == [1]
        each.revert(net)
        assert marked(net) == []
    plan.apply(net)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20.0), 1, 0.2, 0.3, 0, 0.4)
    net.line[["beta_per_mw", "gamma"]] = 0.0
    assert "Line 1 is marked as faulted" in " ".join(ppw.evaluate_switching(net).warnings)


def test_what_a_stuck_switch_joined_to_the_fault_stays_dead_and_is_named():
    ppw.restore_supply(net := two_feeders(), [1], locked=["S2"])
    later = ppw.optimize_schedule(net, CALM, normal=two_feeders())
    assert unsupplied_buses(replayed(net, later, 1)) == {2, 3}
    assert "so does line 2" in " ".join(later.warnings)


def test_no_island_is_started_in_the_faulted_section():
    normal = two_feeders()
    pp.create_sgen(normal, 2, 0.0, max_p_mw=3.0, sn_mva=3.0, grid_forming=True)
    ppw.restore_supply(net := copy.deepcopy(normal), [1])
    later = ppw.optimize_schedule(net, CALM, normal=normal, shutoff="sections")
    assert later.steps.empty and later.way_back.empty


def test_an_older_plan_may_not_close_onto_a_fault_found_during_its_shutoff():
    net = two_feeders()
    shutoff = ppw.optimize_switching(net, must_deenergize=[3], shutoff="sections", locked=["S5"])
    assert moves(ppw.restore_supply(net, [3])) == []
    with pytest.raises(ppw.InputError, match="would energize line 3, which is marked"):
        shutoff.revert(net)
    assert is_dead(net, 3)
    net.line["faulted"] = False
    shutoff.revert(net)
    assert not unsupplied_buses(net)


def test_a_mark_on_a_live_line_or_one_that_cannot_be_read_is_refused():
    net = two_feeders()
    net.line["faulted"] = net.line.index == 1
    with pytest.raises(ppw.InputError, match="Line 1 is marked as faulted, but is live"):
        ppw.optimize_switching(net)
    assert moves(ppw.restore_supply(net, [1])) == ["open S1", "open S2", "close S5"]
    net.line["faulted"] = "down"
    with pytest.raises(ppw.InputError, match="faulted must be True or False"):
        ppw.optimize_switching(net)
