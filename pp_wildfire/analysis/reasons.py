"""Why a plan is what it is: what fewer actions would give, and how much beta matters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.loss import worst_loss_mwh
from pp_wildfire.analysis.beta_range import beta_range
from pp_wildfire.analysis.blocked import blocked_plan
from pp_wildfire.analysis.simulate import simulate
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.record import Reasons, typed_table
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case

# What the report spends unasked. A larger net has no further solves: one would take all the time.
_FEW_NODES, _SOLVES_S, _SIMULATIONS_S = 300, 1.5, 0.6
_NO_ACTION_S, _NO_ACTION_LARGE_S = 5.0, 1.0
_DRAWS, _FEWEST_DRAWS, _DRAWS_TIMES_NODES = 2000, 200, 4_000_000
NO_TIES = (
    "No transfer is possible: the net has no open tie that controllable switches can close. "
    "Only a shutoff or fast trip can lower its risk."
)
_BY_ACTIONS = {
    "max_actions": int,
    "actions": int,
    "objective": float,
    "expected_loss_mwh": float,
    "gap": float,
}


def _budget(case: Case, seconds: float) -> Deadline:
    return Deadline(min(seconds, case.options.time_limit_s or seconds))


def _by_actions(
    case: Case, plan: PricedSetting, result: SearchResult, deadline: Deadline
) -> tuple[pd.DataFrame, bool]:
    """The best plan before the AC check for each smaller number of actions, and if all ended."""
    problem, most = case.problem, case.problem.actions(plan.closed)
    paired = (
        problem.grid.nodes.must_supply.all()
        and case.before
        and problem.grid.branches.toggle_actions.max(initial=0) <= 1
    )
    counts, rows, start = range(0, most, 2 if paired else 1), [], plan
    finished = True
    for k, count in enumerate(counts):
        limited = replace(problem, options=replace(problem.options, max_actions=count))
        own = deadline.share(1.0 if case.cheap else max(1 / (len(counts) - k), 0.15))
        found = case.search_variant(limited, start, own)
        finished &= found.gap <= case.options.max_gap if found else not own.passed
        if found:
            start = found.best
            rows.append(
                (
                    count,
                    problem.actions(start.closed),
                    start.objective,
                    worst_loss_mwh(problem, start),
                    found.gap,
                )
            )
    return typed_table(rows, _BY_ACTIONS), finished


_SOLVES = {"by_actions": _by_actions, "beta_range": beta_range}


def has_choice(problem: Problem) -> bool:
    """Whether any switch could move and leave the net supplied."""
    grid = problem.grid
    if not grid.nodes.must_supply.all():
        return bool(grid.branches.switchable.any())
    usable = grid.branches.switchable | grid.branches.closed
    return bool(usable.sum() > len(grid.nodes) - len(grid.sources))


def remark_on(case: Case, plan: PricedSetting, result: SearchResult, is_idle: bool) -> str:
    """What keeps the plan from doing more."""
    blocked = blocked_plan(case, plan, result) if has_choice(case.problem) else ""
    return blocked or (why_no_action(case, plan, result) if is_idle else "")


def why_no_action(case: Case, plan: PricedSetting, result: SearchResult) -> str:
    """The best transfer, and the switching cost at which it would pay."""
    problem, options, branches = case.problem, case.options, case.problem.grid.branches
    if not has_choice(problem):
        return ""  # a warning has said it
    free = replace(branches, toggle_cost=1e-6 * branches.toggle_cost)
    one_transfer = replace(
        problem,
        grid=replace(problem.grid, branches=free),
        options=replace(options, max_actions=int(branches.toggle_actions.max()) + 1),
    )
    small = len(problem.grid.nodes) <= _FEW_NODES
    deadline = _budget(case, _NO_ACTION_S if small else _NO_ACTION_LARGE_S)
    found = case.search_variant(one_transfer, plan, deadline)
    proven = found is not None and found.gap <= options.max_gap
    if found is None or not problem.actions(found.best.closed):
        if proven:
            return "No action: no single transfer keeps the limits and lowers the risk."
        return "No action, but time ran out before all transfers were tried. One may well pay."
    other = found.best
    saved = plan.objective - other.objective + other.costs.switching
    cost = problem.with_fast_trip(other.fast_trip).switching_cost(other.closed)
    what = " and ".join(
        f"{verb} {name_some(branches.label[b] for b in np.flatnonzero(moved))}"
        for verb, moved in (
            ("close", other.closed > plan.closed),
            ("open", other.closed < plan.closed),
        )
        if moved.any()
    )
    repaired, unproven = result.refused is not None, result.gap > options.max_gap
    if saved > cost:
        why = (
            "the AC check or the order of its steps ruled it out"
            if repaired
            else "the search did not get to it in time"
            if unproven
            else "max_actions rules it out, or the gain is within max_gap"
        )
        return f"No action, though to {what} would save {saved:,.0f} and cost {cost:,.0f}: {why}."
    none_pays = not (repaired or unproven) and options.max_actions is None
    return (
        f"No action{' pays' if none_pays else ''}. The best transfer"
        f"{'' if proven else ' found in time'}, to {what}, saves {saved:,.1f} and costs"
        f" {cost:,.0f}. It would pay at a switching cost below"
        f" {saved / problem.actions(other.closed):,.1f} an action."
    )


def find_reasons(case: Case, plan: PricedSetting, result: SearchResult, optimized: bool) -> Reasons:
    """What fits in the report's short budget. `cut_short` names the tables that do not."""
    problem, nodes = case.problem, len(case.problem.grid.nodes)
    draws = int(np.clip(round(_DRAWS_TIMES_NODES / nodes, -2), _FEWEST_DRAWS, _DRAWS))
    simulations = [
        simulate(
            problem.with_fast_trip(each.fast_trip),
            each.closed,
            draws,
            0,
            _budget(case, _SIMULATIONS_S / 2),
        )
        if each
        else None
        for each in (plan, case.before)
    ]
    quick = optimized and nodes <= _FEW_NODES and result.gap <= case.options.max_gap
    deadline = _budget(case, _SOLVES_S if quick and has_choice(problem) else 0.0)
    case = replace(case, cheap=True)
    by_actions, counted = _by_actions(case, plan, result, deadline.share(0.4))
    holds, followed = beta_range(case, plan, result, deadline)
    # A search that had only a moment says nothing by finding no better plan.
    by_actions = by_actions[counted | (by_actions["gap"] <= case.options.max_gap)]
    holds = holds[followed | holds["proven"]]
    applies = has_choice(problem) and (optimized or problem.actions(plan.closed))
    cut = [name for name, done in zip(_SOLVES, (counted, followed), strict=True) if not done]
    return Reasons(holds, by_actions, simulations[0], simulations[1], cut if applies else [])


def in_full(
    case: Case, plan: PricedSetting, result: SearchResult, reasons: Reasons, name: str
) -> Reasons:
    """With one of the tables found again, in as much time as the plan itself had."""
    table, done = _SOLVES[name](case, plan, result, Deadline(case.options.time_limit_s))
    cut_short = [each for each in reasons.cut_short if each != name or not done]
    return replace(reasons, cut_short=cut_short, **{name: table})
