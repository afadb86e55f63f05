"""Nets with limits near their cheapest plans. The optima come from `runpp` on every setting."""

import json

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pp_wildfire as ppw
from tests.cases import FOLDER, case_net

CASES = sorted((FOLDER.parent / "ac_cases").glob("*.json"))


def behind_tap_changers(net):
    for k, bus in net.ext_grid["bus"].items():
        net.ext_grid.loc[k, ["bus", "vm_pu"]] = high = pp.create_bus(net, 110.0), 1.0
        taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0}
        taps |= {"tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
        trafo = pp.create_transformer_from_parameters(
            net, high[0], bus, 12, 110, net.bus.at[bus, "vn_kv"], 0.6, 14, 0, 0, **taps
        )
        DiscreteTapControl(net, trafo, 1.005, 1.02)
    pp.runpp(net, run_control=True, numba=False)
    return net


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
@pytest.mark.sampled(3)
def test_the_cheapest_setting_that_passes_is_proven(path):
    case = json.loads(path.read_text())
    net = behind_tap_changers(case_net(case)) if case.get("regulated") else case_net(case)
    prices = {"energy_cost_per_mwh": case["energy"], "shed_cost_per_mwh": case["shed"]}
    plan = ppw.optimize_switching(net, **prices, switching_cost=case["switch"], duration_h=1)
    assert (plan.status, plan.ok) == ("optimal", True)
    assert plan.objective == pytest.approx(case["expected"]["objective"], abs=2e-3)
