import _thread
import copy
import signal
import threading

import pandapower.networks as pn
import pandapower.toolbox as toolbox
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from pp_wildfire.algorithm.bounds.intervals import IntervalBound
from tests import feeders
from tests.cases import case_net, case_options, meshed_case, read_case, shared


def burning_case33bw():
    net = pn.case33bw()
    net.line["beta_per_mw"] = 0.05 * (net.line.index % 3 == 0)
    return net


@pytest.mark.sampled(2)
@pytest.mark.parametrize("tree_work", [0, strategy.TREE_WORK])
def test_a_finished_call_repeats(tree_work, monkeypatch):
    monkeypatch.setattr(strategy, "TREE_WORK", tree_work)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    plans = [ppw.optimize_switching(burning_case33bw(), ac="off") for _ in range(3)]
    assert len(plans[0].actions)
    assert all(plan.actions.equals(plans[0].actions) for plan in plans)


def test_separate_nets_add_up():
    one = ppw.optimize_switching(burning_case33bw(), ac="off", max_gap=1e-6)
    both = toolbox.merge_nets(
        burning_case33bw(), burning_case33bw(), validate=False, net2_reindex_log_level=None
    )
    two = ppw.optimize_switching(both, ac="off", max_gap=1e-6)
    assert two.status == "optimal"
    assert two.objective == pytest.approx(2 * one.objective)


def test_with_no_time_the_present_state_is_returned_and_not_called_optimal():
    plan = ppw.optimize_switching(burning_case33bw(), time_limit_s=1e-6)
    assert plan.status == "feasible"
    assert plan.objective <= plan.baseline_objective
    assert plan.lower_bound <= ppw.optimize_switching(burning_case33bw()).objective
    assert any("Time ran out" in warning for warning in plan.warnings)


def test_running_out_of_time_is_not_called_infeasible():
    with pytest.raises(ppw.NoPlanError, match="one may still exist"):
        ppw.optimize_switching(
            burning_case33bw(), time_limit_s=1e-6, limits="strict", min_vm_pu=0.99
        )


def test_no_plan_names_the_limits_in_the_way():
    with pytest.raises(ppw.NoPlanError, match=r"No plan is admissible.*bus \d+.*min_vm_pu 0.99"):
        ppw.optimize_switching(burning_case33bw(), limits="strict", min_vm_pu=0.99)


@pytest.fixture
def ctrl_c():
    """A job in the background starts with this signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("stage", "tree_work"),
    [((IntervalBound, "run"), strategy.TREE_WORK), ((strategy, "bound_by_chains"), 0)],
)
def test_an_interrupt_leaves_the_net_alone(stage, tree_work, ctrl_c, monkeypatch):
    monkeypatch.setattr(strategy, "TREE_WORK", tree_work)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)
    net, run = burning_case33bw(), getattr(*stage)
    before = copy.deepcopy(net)

    def interrupted(*arguments, **named):
        threading.Timer(0.01, _thread.interrupt_main).start()
        run(*arguments, **named)
        threading.Event().wait(5)

    monkeypatch.setattr(*stage, interrupted)
    with pytest.raises(KeyboardInterrupt):
        ppw.optimize_switching(net, ac="check")
    assert toolbox.nets_equal(net, before)


def test_the_warm_up_changes_nothing_but_the_log():
    case = read_case("independent_k1_high_thermal")
    options = case_options(case) | {"shutoff": "partial"}
    warm, cold = (
        ppw.optimize_switching(case_net(case), method=ppw.Decomposition(warm_start=each), **options)
        for each in (True, False)
    )
    assert warm.objective == pytest.approx(cold.objective)
    assert set(warm.iterations["phase"]) == {"warm-up", "main"}
    assert set(cold.iterations["phase"]) == {"main"}


def test_the_decomposition_names_what_the_paper_lacks():
    with pytest.raises(ppw.InputError, match=r"generation \(bus"):
        ppw.optimize_switching(
            case_net(read_case("generation_kany_mild_slack")), method="decomposition"
        )


@pytest.mark.parametrize(("feeder", "factor"), [("case69", 5), ("tpc84", 1), ("case136ma", 5)])
def test_public_feeders_reach_their_best_known_objective(feeder, factor):
    known = pd.read_csv(shared("benchmark", "best_known.csv"), index_col=[0, 1]).loc[feeder, factor]
    net = feeders.benchmark_net(shared("feeders").parent, feeder, factor)
    plan = ppw.optimize_switching(net, **feeders.OPTIONS)
    assert plan.baseline_objective == pytest.approx(known["present_state"], abs=0.06)
    assert plan.lower_bound <= known["best_known"] + 0.06
    assert plan.objective == pytest.approx(known["best_known"], rel=5e-4)


@pytest.mark.parametrize("seed", [1, 3, 8])
def test_annealing_alone_finds_the_best_plan_for_one_outage(seed, monkeypatch):
    """On these nets the best plan for any number of outages is 2 to 13 % dearer."""
    net, options = meshed_case(seed)
    net.line[["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = 0.01, 0.01, 9.0
    net.line["beta_per_mw"] = (0.1 + 0.3 * (net.line.index % 3 == 0)) * (net.line.index > 0)
    options |= {"max_outages": 1, "apply": False}
    enumerated = ppw.optimize_switching(net, **options)
    monkeypatch.setattr(strategy, "FEW_SETTINGS_WEAK", 0)
    monkeypatch.setattr(strategy, "bound_by_chains", lambda *_, **__: True)
    assert ppw.optimize_switching(net, **options).objective == pytest.approx(enumerated.objective)
