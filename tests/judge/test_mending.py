"""A cheap setting that fails is mended by the cheapest move that pandapower passes."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.judge.mending import mend
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests import nets

SPURS_MW = {4: 0.05, 5: 0.3, 6: 0.6}  # by line, all at bus 2


def with_spurs():
    net = nets.ring()
    for p_mw in SPURS_MW.values():
        end = pp.create_bus(net, 20.0)
        line = pp.create_line_from_parameters(net, 2, end, 0.1, 0.4, 0.3, 0.0, 0.3)
        pp.create_switch(net, 2, line, "l")
        pp.create_load(net, end, p_mw)
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.0
    net.line.loc[0, "beta_per_mw"] = 0.06
    return net


def flow_with(net, *opened):
    net = copy.deepcopy(net)
    net.switch["closed"] = ~net.switch["element"].isin(opened)
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("limit", ["rating", "voltage"])
@pytest.mark.parametrize("spur", SPURS_MW)
def test_the_least_spur_that_relieves_a_transfer_is_shut_off(spur, limit):
    net = with_spurs()
    net.line.loc[[2, 3], "length_km"] = 5.0
    fitting = flow_with(net, 1, spur)
    if limit == "rating":
        net.line.loc[3, "max_i_ka"] = 1.0001 * fitting.res_line.at[3, "i_ka"]
    else:
        net.bus["min_vm_pu"] = fitting.res_bus["vm_pu"].min() - 1e-6
    case = judged(prepare(net, ppw.Options(shutoff="sections", switching_cost=1), Deadline()))
    judge, problem = SettingJudge(case), case.problem

    def setting(*opened):
        return np.array([not set(own) & set(opened) for own in problem.grid.branches.lines])

    assert judge(setting(1)) is Verdict.FAILS
    found = mend(judge, problem, price(problem, setting(3), Deadline()), Deadline(), 20)
    assert found[-1].closed.tolist() == setting(1, spur).tolist()
