"""Regulators, step-down transformers and capacitors."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from tests.gis.layers import build, dark_loads, found, lines, points, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RURAL = spans((0, 0), (20_000, 0), (40_000, 0), (41_000, 0))


def at_loads(net, **options):
    pp.runpp(net, numba=False, **options)
    return net.res_bus["vm_pu"][net.load["bus"]].to_numpy()


def test_regulators_hold_a_long_feeder_and_survive_a_file(tmp_path):
    routes = lines(*(span[::-1] for span in RURAL), amps=[600] * 3)
    loads = points((41_000, 0), kw=[900])
    assert at_loads(build(routes, loads=loads)) < 0.9
    bank = points(*[(20_000, 0)] * 3, (40_000, 0), set_v=[124] * 4, amps=[219] * 3 + [None])
    bypass = points((20_040, 0), state=["open"])
    net = build(routes, loads=loads, regulators=bank, switches=bypass)
    assert found(net) == []
    assert net.trafo["sn_mva"].tolist() == pytest.approx(
        np.sqrt(3) * 12.47 * np.array([0.219, 0.6])
    )
    pp.to_json(net, str(tmp_path / "net.json"))
    net = ppw.read_net(tmp_path / "net.json")
    at_loads(net, run_control=True)
    assert net.res_trafo["vm_lv_pu"].tolist() == pytest.approx([124 / 120] * 2, abs=1 / 120)
    assert ppw.evaluate_switching(net).ac.ok


def test_a_named_regulator_faces_its_source_and_rests_behind_a_closed_bypass():
    routes = lines(*RURAL[:2], from_node=["s", "out"], to_node=["in", "end"])
    across = pd.DataFrame({"from_node": ["out"], "to_node": ["in"]})
    loads = pd.DataFrame({"node": ["end"], "kw": [900]})
    net = build(routes, loads=loads, regulators=across, switches=across.assign(state="open"))
    assert net.bus["name"][net.trafo.loc[0, ["hv_bus", "lv_bus"]]].tolist() == ["in", "out"]
    assert net.switch["controllable"].tolist() == [False]
    net = build(routes, loads=loads, regulators=across, switches=across)
    assert (net.trafo["in_service"].tolist(), dark_loads(net), found(net)) == ([False], [], [])


@pytest.mark.parametrize(
    ("columns", "kv", "behind"),
    [
        ({"secondary_kv": 4.16}, None, 4.16),
        ({"primary_kv": 7.2, "secondary_kv": 2.4}, None, 2.4 * np.sqrt(3)),
        ({}, 4.16, 4.16),
        ({"high_kv": 24.9, "low_kv": 12.47}, None, 24.9),
    ],
)
@pytest.mark.sampled(2)
def test_a_bank_of_transformers_sets_the_voltage_behind_it(columns, kv, behind):
    routes = lines(*spans((0, 0), (10, 0), (20, 0)), kv=[None, kv])
    bank = points(*[(10, 0)] * 3, kva=[500] * 3, z_percent=6, **columns)
    net = build(routes, step_downs=bank, loads=points((20, 0), kw=[0], kvar=[300]))
    assert net.bus["vn_kv"][net.load["bus"]].tolist() == pytest.approx([behind])
    x_pu = 0.06 * np.sqrt(1 - 0.2**2) * 300 / 1500
    assert at_loads(net) == pytest.approx([1 - x_pu], abs=4e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"kva": [500]}, "voltage behind step-down transformer"),
        ({"secondary_kv": [4.16]}, "needs its size"),
        ({"kva": [500], "primary_kv": 34.5, "secondary_kv": 4.16}, "rated 34.5 to 4.16 kV"),
    ],
)
def test_a_transformer_that_does_not_fit_is_refused(columns, message):
    with pytest.raises(ppw.InputError, match=message):
        build(step_downs=points((400, 0), **columns))


def test_a_capacitor_supplies_reactive_power():
    banks = points(
        (900, 0), (400, 0), (400, 50), name=[*"abc"], kvar=600, state=["on", "off", "on"]
    )
    net = build(capacitors=banks)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.at[0, "q_mvar"] == pytest.approx(-0.6, rel=0.01)
    assert found(net) == [("capacitor on no line", "c")]
