"""`restore_supply`, as a recipe."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_wildfire.analysis.islands import store_warnings
from pp_wildfire.api.schedule import normal_state
from pp_wildfire.api.switching import apply_to, before_the_rest, wrap
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.faults import how_to_clear, read_faulted, write_faulted
from pp_wildfire.converter.state import own_tables
from pp_wildfire.errors import InputError, NoPlanError, name_some, raise_problems
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.options import NAMES, checked, read_options
from pp_wildfire.model.result import SearchResult
from pp_wildfire.operations.isolation import (
    Isolation,
    isolate,
    isolated,
    narrowed,
    sparing,
    steps_after_fault,
    with_settings_held,
)
from pp_wildfire.planning.case import Case, prepare
from pp_wildfire.planning.verdict import Checked
from pp_wildfire.results.plan import SwitchingPlan

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TIME_LIMIT_S = 10.0  # someone is waiting
_WITH_CRITICAL = 0.6  # of the time, for plans that pick up every critical load within reach
_LARGE = 1000  # buses
_NEAR = 0.6  # of the time, for the nearest switches
_NEAR_ONLY = "Time ran out before more than the nearest switches were searched."


def restore_supply(
    net: "pandapowerNet",
    faulted: Iterable[int | str] | int | str,
    *,
    normal: Any = None,
    **options: Any,
) -> SwitchingPlan:
    """Isolate faulted lines, and pick up what the limits allow and the fire risk repays.

    The plan has no way back, since that would close onto the fault. Applying it sets
    `net.line["faulted"]`, and later plans keep those lines dead until you set that to False.

    No fast-trip setting changes. Only switches at what has lost its supply move, and `status` is
    among such plans, unless others pick up more or `shutoff` or `must_deenergize` is given.

    Args:
        net: A pandapower net with its fire risk, as its switches stand now. The plan is written
            into it.
        faulted: Lines, by name or index. Each takes all that no switch can part from it.
        normal: The net in its normal state, or a `Schedule`, if protection or a plan has moved
            switches. By default the net is the state before the fault.
        **options: Any of `Options`. Name stuck switches in `locked`. Whoever still has supply
            keeps it, unless `shutoff` or `must_deenergize` is given. `max_actions` leaves out the
            steps that isolate. `time_limit_s` defaults to 10 on a net of over 1,000 buses.

    Raises:
        InputError: The net, a line or an option cannot be used.
        NoPlanError: A fault cannot be isolated, or no plan is admissible.
    """
    check_net(net)
    # A small net is done sooner in any case, unless the first call must compile.
    hurry = {"time_limit_s": _TIME_LIMIT_S} if len(net.bus) > _LARGE else {}
    settings = read_options(hurry | options, "restore_supply")
    deadline = Deadline(settings.time_limit_s)
    lines = _faulted_lines(net, faulted)
    may_shut_off = settings.shutoff != "none" or bool(settings.must_deenergize)
    settings = replace(
        settings,
        shutoff="partial" if settings.shutoff == "partial" else "sections",
        must_deenergize=(*settings.must_deenergize, *lines),
    )
    marked, unmarked = read_faulted(net), own_tables(net, "line")
    write_faulted(unmarked, marked - set(lines))  # a line that is named again is isolated afresh
    case = prepare(unmarked, settings, deadline, normal_state(net, normal))
    case = replace(with_settings_held(case), faulted=frozenset(lines), faulted_before=marked)
    isolation, grid = isolate(case, set(lines)), case.problem.grid
    has_load = np.isin(np.arange(len(grid.nodes)), grid.loads.node)
    kept = isolation.live & (grid.nodes.must_supply | (has_load & (not may_shut_off)))
    result, chosen = _pick_up(case, isolation, kept, before_the_rest(case, deadline), may_shut_off)
    case = sparing(case, isolation, kept)
    said = [*_who_stays_off(case, isolation, chosen, lines), *store_warnings(case)]
    case = replace(case, warnings=said + case.warnings)
    sequence = partial(steps_after_fault, case, isolation, chosen.setting)
    plan = wrap(case, result, chosen, deadline, searched=False, sequence=sequence)
    apply_to(net, case, chosen)
    return plan


def _faulted_lines(net: "pandapowerNet", faulted: Any) -> list[int]:
    problems: list[str] = []
    given = [faulted] if isinstance(faulted, str | Integral) else faulted
    names = checked("faulted", given, NAMES, problems)
    rows = Columns(net, "line", problems).matching(names or (), "faulted")
    raise_problems(problems)
    if not rows.any():
        raise InputError("faulted names no line. Give at least one, by name or index.")
    return net.line.index[rows].tolist()


def _solve(
    case: Case, isolation: Isolation, deadline: Deadline, may_shut_off: bool
) -> tuple[SearchResult, Checked]:
    """Switches away from what has lost its supply move only if that picks up more."""
    case, near = isolated(case, isolation), None
    if may_shut_off and len(case.problem.grid.nodes) <= _LARGE:  # it needs no head start
        return solve_and_check(case, deadline)
    with suppress(NoPlanError):
        near = solve_and_check(narrowed(case, isolation), deadline.share(_NEAR))
    if near is None or near[1].ac.ok is False:
        return solve_and_check(case, deadline)
    loads, nearby = case.problem.grid.loads, near[1].setting
    left_off = (isolation.within_reach & ~nearby.supplied)[loads.node]
    if not (left_off.any() or may_shut_off):
        return near
    try:
        result, chosen = solve_and_check(case, deadline)
    except NoPlanError:  # in the time that was left. The first bound holds for those switches only.
        return replace(near[0], lower_bound=near[0].bill, stop_reason=_NEAR_ONLY), near[1]
    if chosen.ac.ok is False or nearby.objective < chosen.setting.objective:
        return replace(result, best=near[0].best), near[1]
    if may_shut_off or chosen.setting.supplied[loads.node][left_off].any():
        return result, chosen
    # A search that was cut short has not shown that no more is worth picking up.
    return (replace(result, best=near[0].best) if result.stop_reason else near[0]), near[1]


def _pick_up(
    case: Case, isolation: Isolation, kept: Bools, deadline: Deadline, may_shut_off: bool
) -> tuple[SearchResult, Checked]:
    """Critical loads come first, but one that cannot be picked up does not stop the others."""
    wanted = kept | (case.problem.grid.nodes.must_supply & isolation.within_reach)
    found = None
    if (wanted != kept).any():
        with suppress(NoPlanError):
            own = sparing(case, isolation, wanted)
            found = _solve(own, isolation, deadline.share(_WITH_CRITICAL), may_shut_off)
    if found is None or found[1].ac.ok is False:
        found = _solve(sparing(case, isolation, kept), isolation, deadline, may_shut_off)
    result, chosen = found
    cost = float(case.problem.grid.branches.toggle_cost[isolation.opens].sum())
    costs = replace(chosen.setting.costs, switching=chosen.setting.costs.switching + cost)
    setting = replace(chosen.setting, costs=costs, floor=chosen.setting.floor + cost)
    result = replace(
        result,
        best=setting,
        present=None,
        lower_bound=result.lower_bound + cost,
        bill=result.bill + cost,
    )
    return result, replace(chosen, setting=setting)


def _who_stays_off(
    case: Case, isolation: Isolation, chosen: Checked, lines: list[int]
) -> list[str]:
    loads, names = case.conversion.grid.loads, case.conversion.load_names
    off, reached = ~chosen.setting.supplied[loads.node], isolation.within_reach[loads.node]
    found = [
        f"The fault is on line {name_some(lines)}. Its section stays isolated until it is repaired,"
        " so this plan has no way back. Applying it marks the fault in the net, for later plans."
        f" {how_to_clear(set(lines))}"
    ]
    if unused := sorted(case.options.stated & {"can_fast_trip", "setting_cost"}):
        found.append(f"No fast-trip setting changes here, so {' and '.join(unused)} had no effect.")
    if case.options.ac != "off":
        normal, after = case.checker.flows(case.references)
        if worse := after and case.checker.worsened(after, normal):
            found.append(f"Isolating the fault itself breaks a limit, or adds to that: {worse}.")
    for rows, why in (
        (off & ~reached, "in the faulted section, or with no other way to them"),
        (off & reached, "since the limits or the cost, fire risk included, speak against it"),
    ):
        if rows.any():
            order = np.flatnonzero(rows)[np.argsort(~loads.critical[rows], kind="stable")]
            who = name_some(f"{names[k]}{' (CRITICAL)' * int(loads.critical[k])}" for k in order)
            found.append(f"Customers who stay off {why}: {loads.customers @ rows:,.0f}, at {who}.")
    return found
