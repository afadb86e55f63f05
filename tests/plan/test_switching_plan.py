import json

import pandas as pd
import pytest

import pp_wildfire as ppw
from tests.damage import damaged
from tests.nets import opened, ring


def test_apply_and_revert_are_safe_to_repeat():
    net = ring()
    plan = ppw.optimize_switching(net, apply=False)
    for move, expected in (
        (plan.revert, [3]),
        (plan.apply, [0]),
        (plan.apply, [0]),
        (plan.revert, [3]),
    ):
        move(net)
        assert opened(net) == expected
    assert net.res_line.at[0, "p_from_mw"] == pytest.approx(3, abs=0.03)


def test_another_net_or_a_third_state_is_refused(demo):
    net = ring()
    plan = ppw.optimize_switching(net, apply=False)
    with pytest.raises(ppw.InputError, match="another net"):
        plan.apply(demo)
    net.switch.at[2, "closed"] = False
    with pytest.raises(ppw.InputError, match="switch 2 has moved"):
        plan.apply(net)
    assert opened(net) == [2, 3]


def test_later_changes_to_the_net_do_not_reach_the_plan():
    net = ring()
    plan = ppw.optimize_switching(net)
    net.load["p_mw"] *= 50
    assert plan.steps["min_vm_pu"].min() > 0.99


def test_a_saved_plan_comes_back_whole(demo_plan, tmp_path):
    demo_plan.to_json(tmp_path / "plan.json")
    plan = ppw.read_plan(tmp_path / "plan.json")
    for name in ("actions", "steps", "way_back", "transfers", "res_line", "res_bus", "res_load"):
        pd.testing.assert_frame_equal(getattr(plan, name), getattr(demo_plan, name))
    assert plan.costs == demo_plan.costs
    assert plan._repr_html_() == demo_plan._repr_html_()


def test_any_damage_is_an_input_error(tmp_path):
    path = tmp_path / "plan.json"
    ppw.optimize_switching(ring()).to_json(path)
    whole = path.read_bytes()
    for data in [*damaged(whole, 150), whole.replace(b'"open"', b'"close"'), b"[]"]:
        path.write_bytes(data)
        try:
            ppw.read_plan(path)
        except ppw.InputError:
            continue
        assert json.loads(data) == json.loads(whole)
    path.write_bytes(whole.replace(b'"format_version": 3', b'"format_version": 9', 1))
    with pytest.raises(ppw.InputError, match="Upgrade"):
        ppw.read_plan(path)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "words"),
    [
        ("bus", 3, "in_service", False, "bus 1, 2 loses its supply"),
        ("load", 2, "p_mw", 8.0, "in the end it breaks a limit: line 2 loading_percent"),
        ("load", 2, "p_mw", 900.0, "does not converge"),
    ],
)
def test_apply_says_what_fails_on_a_net_that_has_changed(table, row, column, value, words):
    net = ring()
    plan = ppw.optimize_switching(net, apply=False)
    net[table].at[row, column] = value
    with pytest.warns(UserWarning, match=words):
        plan.apply(net)
    assert opened(net) == [0]


@pytest.mark.filterwarnings("error::UserWarning")
def test_revert_is_checked_too_and_a_harmless_change_is_silent():
    net = ring()
    plan = ppw.optimize_switching(net, apply=False, max_loading_percent=50)
    net.load["p_mw"] *= 1.2
    plan.apply(net)
    net.line.at[0, "max_i_ka"] = 0.15
    with pytest.raises(UserWarning, match=r"line 0 loading_percent 69.* against 50"):
        plan.revert(net)
    assert opened(net) == [0]
