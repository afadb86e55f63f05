"""What a step may never do, and who is told of it."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.topology import unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import read_options
from pp_wildfire.operations.outages import interrupted
from pp_wildfire.operations.steps import order_steps, sheet_to
from pp_wildfire.planning.case import prepare
from tests.analysis.test_step_order import empty, line, no_safe_order, swap
from tests.nets import opened, ring, switch


def case_of(net, normal=None, **options):
    return prepare(net, read_options(options), Deadline(), normal)


def state(*switches):
    return frozenset(("switch", k) for k in switches)


def shifted_ring():
    """The tie leads to a source that is 30° apart, so a transfer must open first."""
    net = ring()
    net.line.at[2, "from_bus"] = net.switch.at[2, "bus"] = pp.create_bus(net, 20.0, geodata=(8, 50))
    pp.create_ext_grid(net, 4, va_degree=30)
    net.load["customers"] = [7, 200, 3]
    return net


def test_all_whom_a_step_interrupts_are_counted_and_listed():
    plan = ppw.optimize_switching(shifted_ring())
    listed = plan.sheets["customers"][["name", "customers", "supply", "off_in_steps"]]
    assert listed.to_numpy().tolist() == [
        ["town", 200, "interrupted", "1 to 2; R1 to R2"],
        ["mill", 7, "interrupted", "1 to 2; R1 to R2"],
    ]
    assert (plan.customers_shut_off, plan.customers_interrupted) == (0, 207)
    assert "Interrupted by the steps: 3.000 MW, 207 customers" in str(plan)


@pytest.mark.parametrize("ac", ["off", "check"])
def test_a_sheet_that_must_interrupt_a_critical_load_is_unsafe(ac):
    net = shifted_ring()
    net.load["critical"] = [False, True, False]
    sheet = sheet_to(case_of(net, ac=ac), state(0))
    assert sheet.unsafe == ["step 1 (open switch 0) would interrupt the critical load town"]
    assert sheet.no_order_passes
    plan = ppw.optimize_switching(net, ac=ac)
    assert plan.ok is False or "town" not in plan.sheets["customers"]["name"].tolist()


def test_another_order_spares_a_critical_load():
    """Two towns swap feeders that each carry one. The smaller, which would wait, is critical."""
    net = swap()
    net.load["p_mw"], net.load["critical"] = [3.9, 4.0], [True, False]
    sheet = sheet_to(case_of(net), state(0, 2))
    assert not sheet.unsafe
    for step in sheet.table().itertuples():
        switch(net, [step])
        assert 3 not in unsupplied_buses(net)


@settings(max_examples=12)
@given(st.permutations(range(4)), st.lists(st.booleans(), min_size=3, max_size=3), st.booleans())
def test_against_all_orders_on_a_chain_between_two_sources(order, critical, shifted):
    """Three towns lie between the sources. The open point moves from one line to another."""
    start, goal = order[:2]
    net = empty(5)
    pp.create_ext_grid(net, 4, va_degree=30 * shifted)
    for k in range(4):
        line(net, k, k + 1, closed=k != start)
    pp.create_loads(net, [1, 2, 3], 1.0, critical=critical)
    case = case_of(net, ac="off")
    sequence = order_steps(case, case.conversion.setting(state(goal)))

    def dark_between(first):
        """None for a parallel of sources that are out of phase."""
        work = copy.deepcopy(net)
        work.switch.at[first, "closed"] ^= True
        return None if shifted and work.switch["closed"].all() else unsupplied_buses(work)

    spared = {bus for bus, is_critical in enumerate(critical, 1) if is_critical}
    possible = any(
        each is not None and not each & spared for each in map(dark_between, (start, goal))
    )
    assert (not sequence.unsafe_step, sequence.no_order_passes) == (possible, not possible)
    listed = interrupted(net.load.assign(supplied=True, shed_mw=0.0), sequence)
    assert set(listed["bus"]) == dark_between(sequence.steps.at[1, "element"])


def test_only_an_exhausted_search_says_that_no_order_passes():
    case = case_of(no_safe_order())
    assert sheet_to(case, state(0, 2)).no_order_passes
    case = case_of(no_safe_order())
    late = order_steps(case, case.conversion.setting(state(0, 2)), Deadline(0))
    assert "not checked in time" in late.unsafe_step
    assert not late.no_order_passes and not late.steps["within_limits"].any()
    assert late.transfers["risk_saved"].isna().all()  # the savings take no time that is not there


def test_the_state_that_is_carried_into_a_period_must_hold_there():
    net = ring()
    net.line.at[3, "max_i_ka"] = 0.05  # 1.7 MVA, and the tie carries 3 MW
    net.switch["closed"] = [False, True, True, True]
    sheet = sheet_to(case_of(net, state(3)), state(3))
    assert sheet.unsafe[0].startswith("the state before the steps breaks a limit: line 3")
    assert sheet.no_order_passes


def two_rings():
    """Towns at buses 1 and 2, each with a line (switches 0 and 2) and a tie (1 and 3)."""
    net = empty(3)
    for town in (1, 2):
        pp.create_load(net, town, 1.0)
        line(net, 0, town, closed=True)
        line(net, 0, town, closed=False)
    return net


@pytest.mark.parametrize(
    ("hindrance", "options"),
    [(None, {"locked": [0]}), (None, {"locked": [1]}), ("controllable", {}), ("fault", {})],
)
def test_the_way_back_goes_as_far_as_it_may_and_keeps_the_supply(hindrance, options):
    net = copy.deepcopy(normal := two_rings())
    net.switch["closed"] = [False, True, False, True]
    net.switch["controllable"] = [hindrance != "controllable", True, True, True]
    net.line.at[0, "in_service"] = hindrance != "fault"
    schedule = ppw.optimize_schedule(net, [ppw.Period("day")], normal=normal, **options)
    for step in pd.concat([schedule.steps, schedule.way_back]).itertuples():
        switch(net, [step])
        assert not unsupplied_buses(net)
    assert (opened(net), net.line.at[0, "in_service"]) == ([0, 3], hindrance != "fault")
    assert schedule.ok and any("stops short" in each for each in schedule.warnings)


def test_a_town_behind_a_fault_is_picked_up_if_a_tie_reaches_it():
    normal = two_rings()
    normal.switch.at[3, "controllable"] = False
    net = copy.deepcopy(normal)
    net.line.loc[[0, 2], "in_service"] = False
    schedule = ppw.optimize_schedule(net, [ppw.Period("repair")], normal=normal)
    switch(net, pd.concat([schedule.steps, schedule.way_back]).itertuples())
    assert unsupplied_buses(net) == {2}
    assert any("Bus 2 (1 MW of load) has no supply" in each for each in schedule.warnings)


def test_what_the_transfers_save_adds_up_with_shedding():
    """When the generator's line fails, its feeder must shed. The transfer ends that."""
    net = empty(4)
    line(net, 0, 1, max_i_ka=0.07)
    line(net, 1, 2, beta=0.05)
    line(net, 1, 3, closed=True)
    line(net, 0, 3, closed=False)
    pp.create_sgen(net, 2, 2.0)
    pp.create_load(net, 3, 4.0)
    plan = ppw.optimize_switching(net)
    saved = plan.baseline_loss_mwh - plan.expected_loss_mwh
    assert saved > 24 * 0.1 * 1.5  # the line carries at most 2.43 MW of the 4
    assert plan.transfers["loss_saved_mwh"].sum() == pytest.approx(saved)
