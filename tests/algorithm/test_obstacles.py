"""A refusal is true: it does not call a line overloaded that is within its rating."""

import math

import pytest

import pp_wildfire as ppw
from tests.cases import case_net, random_case


def one_line(mva, degrees, rating=2.0):
    angle = math.radians(degrees)
    buses = [{"p": 0, "q": 0}, {"p": mva * math.cos(angle), "q": mva * math.sin(angle)}]
    line = {"a": 0, "b": 1, "r": 0.1, "x": 0.1, "s": rating, "gamma": 0, "beta": 0.01}
    case = {"buses": buses, "lines": [line | {"switchable": False}], "sources": {"0": 1.0}}
    return case_net(random_case(0, plain=True) | case)


@pytest.mark.parametrize("call", [ppw.optimize_switching, ppw.evaluate_switching])
@pytest.mark.parametrize("degrees", [22.5, -22.5, 67.5])
def test_a_flow_between_the_octagon_and_the_circle_is_named_so_with_a_cure(call, degrees):
    net = one_line(1.99, degrees)
    with pytest.raises(ppw.NoPlanError, match=r"1\.99 MVA is within its rating of 2,.*by 1\.083"):
        call(net, limits="strict", ac="check")
    assert call(net, limits="strict").ac.ok
    net.line["max_loading_percent"] = 108.3
    assert call(net, limits="strict", ac="check").ac.ok


def test_a_true_overload_is_given_in_mva():
    with pytest.raises(ppw.NoPlanError, match=r"line 0 \(2\.1 against rating in MVA 2\)"):
        ppw.optimize_switching(one_line(2.1, 22.5), limits="strict")
