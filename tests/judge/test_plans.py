import copy
from functools import partial

import pandapower.toolbox as toolbox
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy
from pp_wildfire.algorithm.annealing.annealer import Annealer, annealers_for
from pp_wildfire.algorithm.state import SearchState, Verdict
from pp_wildfire.judge import proposals
from pp_wildfire.judge.implied import judged, without_limits
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests.nets import add_fire_area, is_no_worse, opened, public_net, ring


def lossy_ring():
    """All 3.5 MW fit through line 2 in the linear model, but not with their losses."""
    net = ring()
    net.line.at[2, "max_i_ka"] = 3.51 / 20 / 3**0.5
    return net


def test_check_reports_what_the_linear_model_misses():
    plan = ppw.optimize_switching(lossy_ring(), ac="check")
    (row,) = plan.ac.violations.itertuples()
    assert plan.ac.ok is False
    assert (row.table, row.element, row.existed_before) == ("line", 2, False)
    assert "FAILS" in str(plan)


def test_the_next_best_is_proven_where_the_best_fails():
    net = lossy_ring()
    plan = ppw.optimize_switching(net)
    assert (opened(net), plan.ok, plan.status) == ([1], True, "optimal")


def test_the_report_names_the_transfer_that_fails_what_stops_it_and_its_worth(tmp_path):
    net = ring()
    net.line.at[2, "max_i_ka"] = 3.2 / 20 / 3**0.5  # so far over that no power flow is needed
    plan = ppw.optimize_switching(net)
    plan.to_html(tmp_path / "report.html")
    # The last MW would leave a line whose beta is 0.01.
    for text in (" ".join(str(plan).split()), (tmp_path / "report.html").read_text()):
        assert "to close S3 and open S0, fails the AC check: it would break" in text
        assert "loading_percent 1" in text and f"be worth {24 * 1800 * 0.01:.0f} in each" in text


def test_tighter_limits_propose_the_next_best():
    judge = SettingJudge(judged(prepare(lossy_ring(), ppw.Options(), Deadline())))
    failed = judge.case.search(Deadline(), without_limits(judge.case).problem).best
    found = proposals.propose(judge, failed, judge.case.before, Deadline())
    assert judge.case.conversion.state(found.closed) == {("switch", 1)}
    assert not len(ppw.optimize_switching(lossy_ring(), locked=[1, 2]).actions)


@pytest.mark.parametrize("limit", ["rating", "voltage"])
def test_the_annealer_counts_losses(limit):
    net = lossy_ring()
    if limit == "voltage":  # between the linear figure of the best transfer and its AC one
        net = ring()
        net.line["length_km"] = 10.0
        free = ppw.optimize_switching(switched := copy.deepcopy(net), ac="check")
        net.bus["min_vm_pu"] = switched.res_bus["vm_pu"].min() + free.ac.max_vm_error_pu / 2
    case = judged(prepare(net, ppw.Options(), Deadline()))
    state = SearchState(case.problem, Deadline())
    found = [
        make().run(case.problem.grid.branches.closed, 500, (100.0, 1.0), 0, Deadline()).closed
        for make in (partial(Annealer, state.reduced), annealers_for(case.problem, state.reduced))
    ]
    assert [case.conversion.state(each) for each in found] == [{("switch", 0)}, {("switch", 1)}]


def test_a_feeder_that_failed_is_not_solved_again_beside_another():
    net = toolbox.merge_nets(lossy_ring(), ring(), validate=False, net2_reindex_log_level=None)
    judge = SettingJudge(judged(prepare(net, ppw.Options(), Deadline())))

    def setting(*switches):
        return judge.case.conversion.setting(frozenset(("switch", k) for k in switches))

    verdicts = [judge(setting(*each)).name for each in ((0, 7), (0, 4), (1, 4))]
    assert (verdicts, len(judge.checked)) == (["FAILS", "FAILS", "PASSES"], 2)


@pytest.mark.parametrize(("scale", "expected"), [(2.5, [0]), (3.2, [1]), (4.4, [3])])
def test_the_plan_passes_at_peak_load_too(scale, expected):
    net = ring()
    assert ppw.optimize_switching(net, check_cases=[(scale, 0)]).ac.ok
    assert opened(net) == expected


def test_if_nothing_passes_the_least_bad_is_marked():
    net = ring()
    net.line["max_i_ka"] = [3.001 / 20 / 3**0.5, 0.3, 0.02, 0.3]
    assert ppw.optimize_switching(net, limits="strict").ac.ok is False
    tolerated = ppw.optimize_switching(net).ac
    assert tolerated.ok
    assert tolerated.violations["existed_before"].tolist() == [True]


@pytest.mark.parametrize("seed", range(5))
def test_a_pass_is_a_pass_for_a_plain_power_flow_too(seed):
    net = add_fire_area(public_net("case33bw"), seed, worst_path=1.0)
    before, limit = copy.deepcopy(net), 0.905 + 0.003 * seed
    assert ppw.optimize_switching(net, min_vm_pu=limit).ac.ok
    assert is_no_worse(before, net, min_vm_pu=limit)


def side_by_side(*nets):
    """Ring k has the switches 4k to 4k + 3."""
    whole = nets[0]
    for net in nets[1:]:
        whole = toolbox.merge_nets(whole, net, validate=False, net2_reindex_log_level=None)
    return whole


def test_feeders_that_share_only_a_source_are_judged_apart():
    net = side_by_side(lossy_ring(), ring(), lossy_ring())
    plan = ppw.optimize_switching(net)
    assert (opened(net), plan.ok, plan.status) == ([1, 4, 9], True, "optimal")


def test_repair_keeps_to_max_actions_over_all_feeders():
    net = side_by_side(lossy_ring(), ring())
    net.line.at[0, "beta_per_mw"] *= 1.01  # the model prefers the transfer that fails
    assert ppw.optimize_switching(net, max_actions=2).ac.ok
    assert opened(net) == [3, 4]


def test_a_plan_says_that_a_cheaper_one_was_passed_over_for_its_steps(monkeypatch):
    best = ppw.optimize_switching(ring())
    monkeypatch.setattr(
        "pp_wildfire.judge.judge.verdict_on",
        lambda sheet, _: Verdict.UNDECIDED if sheet.order.moves else Verdict.PASSES,
    )
    plan = ppw.optimize_switching(ring())
    assert plan.actions.empty and plan.status == "feasible"
    assert plan.lower_bound == pytest.approx(best.objective)
    assert any("no safe order of their steps" in each for each in plan.warnings)


def test_lines_with_two_switches_are_not_taken_for_a_shutoff(monkeypatch):
    """With generation the routes are weak, and would use up the time."""
    net = add_fire_area(public_net("1-MV-semiurb--0-sw"), seed=2)
    monkeypatch.setattr(strategy.RouteSearch, "run", lambda *_, **__: pytest.fail("by routes"))
    assert (
        ppw.optimize_switching(net, ac="off", max_gap=0.01, time_limit_s=None).status == "optimal"
    )
