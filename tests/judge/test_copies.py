"""States that are solved side by side give what each gives alone."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_wildfire.converter.state import read_state
from pp_wildfire.powerflow.engines import solve_all
from pp_wildfire.powerflow.runpp import PandapowerEngine
from tests import nets


def together(net, states):
    engine = PandapowerEngine(net)
    return solve_all([(engine, state) for state in states])


def states_of(net, count):
    random, keys = np.random.default_rng(0), [("switch", k) for k in net.switch.index]
    keys += [("line", k) for k in net.line.index[:3]]
    moved = ({keys[k] for k in random.choice(len(keys), 2)} for _ in range(count))
    return list(dict.fromkeys(read_state(net) ^ each for each in moved))


@pytest.mark.parametrize("name", ["mv_oberrhein generation", "open_ring", "1-MV-rural--0-sw"])
def test_together_is_the_same_as_apart(name, monkeypatch):
    net, calls, runpp = nets.public_net(name), [], pp.runpp
    states = states_of(net, 6)
    apart = [PandapowerEngine(net).solve(state) for state in states]
    monkeypatch.setattr(pp, "runpp", lambda *a, **k: calls.append(1) or runpp(*a, **k))
    for alone, flow in zip(apart, together(net, states), strict=True):
        assert flow.readings.keys() == alone.readings.keys()
        for meter, values in alone.readings.items():
            np.testing.assert_allclose(flow.readings[meter], values, rtol=1e-7, atol=1e-6)
        for table, frame in alone.results.items():
            pd.testing.assert_frame_equal(flow.results[table], frame, atol=1e-5)
    assert len(calls) == 1


def test_each_copy_has_the_power_of_its_own_net():
    net, scaled = nets.public_net("mv_oberrhein generation"), []
    for load, generation in ((0.2, 1.0), (3.0, 0.1), (1.0, 0.5)):
        scaled.append(own := copy.deepcopy(net))
        own.load["scaling"] *= load
        own.sgen["p_mw"] *= generation
    flows = solve_all([(PandapowerEngine(each), read_state(net)) for each in scaled])
    for own, flow in zip(scaled, flows, strict=True):
        pp.runpp(own)
        pd.testing.assert_frame_equal(flow.results["res_bus"], own.res_bus, atol=1e-5)


def test_a_state_that_diverges_leaves_the_others_their_flows():
    net = nets.ring()
    net.line.loc[3, "r_ohm_per_km"] = 500.0
    normal = read_state(net)
    through_the_tie = frozenset({("line", 0)})
    states = [normal, through_the_tie, normal | {("line", 2)}]
    converged = [flow is not None for flow in together(net, states)]
    assert converged == [True, False, True]
