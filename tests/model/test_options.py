import pickle
from dataclasses import fields, replace

import numpy as np
import pytest

import pp_wildfire as ppw
from tests.nets import ring


def test_options_know_what_was_stated_through_replace_and_pickle():
    options = replace(ppw.Options(shutoff="none", max_gap=0.1), max_actions=3)
    assert pickle.loads(pickle.dumps(options)).stated == {"shutoff", "max_gap"}
    assert options == ppw.Options(max_gap=0.1, max_actions=3)
    assert not ppw.Options().stated
    assert "given" not in [each.name for each in fields(options)]


def test_values_are_tidied():
    options = ppw.Options(
        switching_cost=np.float32(3),
        max_actions=np.int64(2),
        shutoff=" Sections",
        forbidden=[{27, 3}],
        locked=np.array([4, 5]),
        must_deenergize=(name for name in ["a", 7]),
        check_cases=[{"load": 1.2}, (1, 0)],
        wind_curve=np.array([[25, 6], [10, 1]]),
        method="Decomposition",
        apply=np.False_,
    )
    assert (options.switching_cost, options.max_actions, options.shutoff) == (3.0, 2, "sections")
    assert (options.forbidden, options.locked) == (((3, 27),), (4, 5))
    assert options.must_deenergize == ("a", 7)
    assert options.check_cases == ((1.2, 1.0), (1.0, 0.0))
    assert options.wind_curve == ((10, 1), (25, 6))
    assert options.method == ppw.Decomposition()
    assert options.apply is False


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("switching_cost", each) for each in (True, "3", np.nan, np.inf, -1, None, 10**400)],
        *[("max_actions", each) for each in (1.5, True, -1)],
        *[("locked", each) for each in ("a", {"a": 1}, [1.5], 3)],
        *[("wind_curve", each) for each in ([], [(1, 1), (1, 2)], [(1, 0)], [(1, 2, 3)])],
        ("check_cases", [{"lod": 1}]),
        ("forbidden", [[]]),
        ("apply", "no"),
        ("method", 3),
        ("extra_constraints", 3),
    ],
)
def test_a_bad_value_is_named(name, value):
    with pytest.raises(ppw.InputError, match=f"^{name} must be .*, not "):
        ppw.Options(**{name: value})


def test_all_faults_come_in_one_error():
    with pytest.raises(ppw.InputError) as error:
        ppw.Options(max_gap=2, shutof="none")
    assert "max_gap must be a number of at least 0 and at most 1, not 2." in str(error.value)
    assert "There is no option 'shutof'. Did you mean 'shutoff'?" in str(error.value)


@pytest.mark.parametrize(
    ("call", "option", "value"),
    [
        *[(call, "apply", True) for call in ("evaluate_switching", "sweep", "trade_off")],
        ("trade_off", "ignition_cost", 1e6),
        ("simulate_outages", "ac", "repair"),
        ("simulate_outages", "max_actions", 2),
    ],
)
def test_a_call_refuses_what_it_never_does(call, option, value):
    with pytest.raises(ppw.InputError, match=f"{call} cannot use {option}"):
        getattr(ppw, call)(ring(), **{option: value})


def test_what_a_call_does_anyway_or_this_net_gives_no_use_is_accepted():
    plan = ppw.evaluate_switching(ring(), apply=False, ac="off", wind_curve=[(0, 1), (9, 5)])
    assert plan.expected_loss_mwh == pytest.approx(24 * 3 * 0.03)
