"""The plan and its bound against every radial setting, each solved by pandapower or OpenDSS."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.evaluate.screen import cannot_pass
from pp_wildfire.judge.implied import judged
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.radial import walk
from pp_wildfire.planning.case import prepare
from tests import brute_force, plain_opendss
from tests.cases import case_net, random_case, with_taps_and_charging


def strained(seed):
    """With generation, a capacitor or loads that follow the voltage, and limits that bind."""
    random, case = np.random.default_rng([seed, 7]), random_case(seed, plain=True)
    for line in case["lines"]:
        line["r"], line["x"], line["gamma"] = 6 * line["r"], 3 * line["x"], 0.0
        line["beta"] = 0.02 * random.random()
    for bus in case["buses"][2:] if seed % 4 == 1 else ():
        bus["g"] = random.uniform(0.3, 1.6) * (random.random() < 0.5)
    case = with_taps_and_charging(case, seed) if seed % 3 == 0 else case
    net = case_net(case | {"v_min": 0.5, "v_max": 1.5})
    if seed % 4 == 2:
        pp.create_shunt(net, int(random.integers(2, 6)), -random.uniform(0.3, 1.2))
    if seed % 2 == 0:
        net.load[["const_z_p_percent", "const_z_q_percent"]] = random.choice([40.0, 100.0])
    return case, net, random


def extremes(net, closed):
    """The lowest and highest voltage, and each line's current. None if it does not converge."""
    net.switch["closed"] = net.switch["element"].isin(closed)
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        return None
    vm_pu = net.res_bus["vm_pu"]
    return (
        vm_pu.min(),
        vm_pu.max(),
        net.res_line["i_ka"].to_numpy(),
        net.res_trafo["loading_percent"].max(),
    )


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sampled(8)
def test_no_setting_that_passes_runpp_is_refused_or_cheaper_than_the_bound(seed):
    case, net, random = strained(seed)
    loose = case | {"v_min": 0.0, "v_max": 9.0}
    costs = brute_force.all_costs(loose, "none", limit_free=True)
    cheapest = sorted(costs, key=costs.get)[:14]
    flows = {closed: extremes(copy.deepcopy(net), closed) for closed in cheapest}
    flows = {closed: flow for closed, flow in flows.items() if flow and not flow[3] > 100}
    # One setting passes by a hair, on every limit at once.
    low, high, i_ka, _ = flows[list(flows)[int(random.integers(len(flows)))]]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = low, high = low - 1e-6, high + 1e-6
    net.line["max_i_ka"] = np.where(i_ka > i_ka.mean(), i_ka * (1 + 1e-6), 9.0)
    passing = [
        closed
        for closed, (least, most, own_ka, _) in flows.items()
        if least >= low and most <= high and (own_ka <= net.line["max_i_ka"]).all()
    ]
    options = {"energy_cost_per_mwh": 100.0, "duration_h": 1, "limits": "strict"}
    problem = judged(prepare(net, ppw.Options(**options), Deadline())).problem
    for closed in passing:
        setting = np.array([set(own) <= set(closed) for own in problem.grid.branches.lines])
        assert not cannot_pass(problem, walk(problem, setting))
    plan = ppw.optimize_switching(net, apply=False, **options)
    chosen = tuple(plan.res_line.index[plan.res_line["closed"]])
    assert plan.ac.ok
    if seed % 4 != 1 and seed % 3 and seed % 4 != 2:  # with loads alone, no outage breaks a limit
        assert plan.objective == pytest.approx(costs[chosen])
    assert chosen in passing or chosen not in flows
    # A cheaper setting that passes may be passed over only for its steps, or what outages shed.
    for closed in (each for each in passing if costs[each] < plan.lower_bound - 1e-6):
        model = ppw.optimize_switching(
            net, apply=False, forbidden=[{k} for k in net.line.index if k not in closed], **options
        )
        assert not model.ok or model.objective >= plan.lower_bound - 1e-6


REGULATED = """
new circuit.two bus1=src basekv=12.47 pu=1 r1=0 x1=0.3 r0=0 x0=0.3
new linecode.wire nphases=3 units=km r1=0.4 x1=0.4 r0=0.9 x0=1.3 c1=0 c0=0 normamps={amps}
new line.a0 bus1=src bus2=a0 linecode=wire length=3 units=km
new line.b0 bus1=src bus2=m linecode=wire length=7 units=km
"""


def unbalanced(folder, seed):
    """A ring with three switches and a tie. One side has single-phase regulators."""
    random = np.random.default_rng(seed)
    text = REGULATED.format(amps=int(random.uniform(90, 170)))
    for phase in (1, 2, 3):
        text += (
            f"new transformer.r{phase} phases=1 buses=[m.{phase} a4.{phase}] kvs=[7.2 7.2]"
            f" kvas=[3000 3000] xhl=0.1\nnew regcontrol.r{phase} transformer=r{phase} winding=2"
            " vreg=123 band=2 ptratio=60\n"
        )
    for k in range(4):
        text += f"new line.s{k} bus1=a{k} bus2=x{k} switch=yes\n"
        text += f"new line.l{k} bus1=x{k} bus2=a{k + 1} linecode=wire length=2 units=km\n"
        for phase in (1, 2, 3):
            kw, model = random.uniform(30, 260), random.choice([1, 2, 5])
            text += (
                f"new load.p{k}{phase} bus1=a{k}.{phase} phases=1 kv=7.2 kw={kw} model={model}\n"
            )
    return plain_opendss.master(folder, "open line.s3 1", model=text)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sampled(8)
def test_the_plan_is_the_cheapest_that_opendss_passes(seed, tmp_path):
    path = unbalanced(tmp_path, seed)
    net, now = ppw.read_net(path), plain_opendss.solved(path)
    net.line["gamma"], net.line["beta_per_mw"] = 0.0, 0.05 * (net.line["name"] == "a0")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    assert max(now.loading.values()) < 100
    # Opening further up moves more load off the risky line, so the first that passes is best.
    moves = ([f"open line.s{k} 1", "close line.s3 1"] for k in range(3))
    fits = [max(plain_opendss.solved(path, *each).loading.values()) <= 100 for each in moves]
    plan = ppw.optimize_switching(net, switching_cost=1)
    opened = plan.actions.query("action == 'open'")["name"].tolist()
    assert opened == [f"s{k}" for k in itertools.compress(range(3), fits)][:1]
    assert (plan.status, plan.ok) == ("optimal", True)
