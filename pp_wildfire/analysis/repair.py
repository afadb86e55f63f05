"""Finding a plan that passes the AC check too.

LinDistFlow has no losses, so its optimum can break a limit in AC. Each round excludes the
setting of each part that failed, tightens the linear limits by the error that it showed, and solves
those parts again.
"""

import logging
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.search import search_again
from pp_wildfire.algorithm.split import split
from pp_wildfire.analysis.exchange import exchange
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import octagon_mva
from pp_wildfire.model.grid import Grid, Ints
from pp_wildfire.model.problem import exclusion
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import Checked, check

_MOST_ROUNDS = 25
_QUICK_TO_SEARCH = 1000  # nodes
_log = logging.getLogger(__name__)


def solve_and_check(case: Case, deadline: Deadline) -> tuple[SearchResult, Checked]:
    """The model's result, and the plan to hand out, which repair may have moved."""
    if case.options.ac == "off":
        result = case.search(deadline)
        return result, check(case, result.best)
    case.checker.flow(case.conversion.present)
    deadline = deadline.sparing(2 * case.checker.flow_s * (1 + len(case.options.check_cases)), 0.5)
    # Of many parts, few will need repair.
    for_repair = max(0.3 / len(split(case.problem)) ** 0.5, 0.1) * (case.options.ac == "repair")
    result = case.search(deadline.share(1 - for_repair))
    first = check(case, result.best)
    if first.ac.ok or case.options.ac == "check":
        return result, first
    tried = [first, *([check(case, result.present)] if result.present else [])]
    fallback = result.present if tried[-1].ac.ok else None
    # A flow that does not converge shows nothing to tighten, and each round excludes one setting.
    small, timed_out = len(case.problem.grid.nodes) <= _QUICK_TO_SEARCH, False
    if first.ac.converged or small or not fallback:
        timed_out = _repair(case, tried, fallback, deadline.share(0.7))
    if fallback and not (case.options.extra_constraints or any(each.ac.ok for each in tried[2:])):
        _undo_what_failed(case, tried, deadline)
    best = min(tried, key=lambda each: (each.harm, each.setting.objective))
    if best.ac.ok and (timed_out or best.setting is fallback):
        best = exchange(case, best, tried, deadline)
    return result, best


def _repair(
    case: Case, tried: list[Checked], fallback: PricedSetting | None, deadline: Deadline
) -> bool:
    """Add to `tried` until a plan passes. Returns whether time cut the last search short."""
    last, grid, rules = tried[0], case.problem.grid, case.problem.extra_rules
    views, timed_out = case.conversion.views, False
    for turn in range(_MOST_ROUNDS):
        if deadline.passed:
            return True
        _log.info("the plan fails the AC check; repair round %d", turn + 1)
        failed, suspects = last.setting.closed, _suspects(case, last, fallback is not None)
        rules += tuple(exclusion(grid, failed, rows) for rows in suspects)
        grid, rows = _tightened(case, grid, last, fallback, turn), np.concatenate(suspects)
        problem = replace(case.problem, grid=grid, extra_rules=rules)
        closed, timed_out = search_again(problem, failed, rows, deadline.share(0.4), views)
        if closed is None and grid is not case.problem.grid and turn <= 8:
            # The errors of one setting need not hold for the others, so try those once more.
            problem = replace(problem, grid=(grid := case.problem.grid))
            closed, timed_out = search_again(problem, failed, rows, deadline.share(0.4), views)
        setting = None if closed is None else price(case.problem, closed, deadline.share(0.3))
        if setting is None or (fallback and setting.objective >= fallback.objective):
            break
        tried.append(last := check(case, setting))
        if last.ac.ok:
            break
    return timed_out


def _suspects(case: Case, failed: Checked, present_passes: bool) -> list[Ints]:
    """Sets of branches, in each of which a plan must differ from this one to pass.

    They are the parts with a violation or else, where those do not tell, all parts together.
    """
    conversion, branches, parts = case.conversion, case.problem.grid.branches, split(case.problem)
    bad = failed.ac.violations.query("not tolerated")
    buses = conversion.net.bus.index.get_indexer(bad.loc[bad["table"] == "bus", "element"])
    branches_of = _branches_of(case)
    keys = zip(bad["table"], bad["element"], strict=True)
    rows = [b for key in keys for b in branches_of.get(key, ())]
    may_matter = failed.setting.closed != branches.closed if present_passes else branches.switchable
    parts = [part for part in parts if may_matter[part.rows].any()] or parts
    located = [
        part.rows
        for part in parts
        if np.isin(conversion.node_of_bus[buses], part.nodes).any()
        or np.isin(rows, part.rows).any()
    ]
    return located or [np.concatenate([part.rows for part in parts])]


def _undo_what_failed(case: Case, tried: list[Checked], deadline: Deadline) -> None:
    """Add the last plan, with its failing parts as they are now. The present state passes."""
    last, present = tried[-1 if len(tried) > 2 else 0], case.problem.grid.branches.closed
    closed, rows = last.setting.closed.copy(), np.concatenate(_suspects(case, last, True))
    closed[rows] = present[rows]
    if (closed != present).any() and (setting := price(case.problem, closed, deadline.share(0.3))):
        tried.append(check(case, setting))


def _branches_of(case: Case) -> dict[tuple[str, int], list[int]]:
    """By table and element of the net."""
    found: dict[tuple[str, int], list[int]] = {}
    for b, link in enumerate(case.conversion.links):
        for element in link.edge.shares:
            found.setdefault((link.edge.table, element), []).append(b)
    return found


def _tightened(
    case: Case, grid: Grid, failed: Checked, fallback: PricedSetting | None, turn: int
) -> Grid:
    """Limits that would have cut this setting off by its AC excess, but that spare the fallback."""
    conversion, setting = case.conversion, failed.setting
    bad = failed.ac.violations[~failed.ac.violations["tolerated"]]
    if bad.empty:
        return grid
    no_worse = bad["existed_before"] & (case.options.limits == "no_worse")
    bad = bad.assign(allowed=bad["before"].where(no_worse, bad["limit"]))
    low, high, rating = (
        grid.nodes.min_vm_pu.copy(),
        grid.nodes.max_vm_pu.copy(),
        grid.branches.rating_mva.copy(),
    )
    limits = {name: getattr(grid.sources, name).copy() for name in ("max_p_mw", "max_q_mvar")}
    branches_of = _branches_of(case)
    flow_mva, margin = octagon_mva(setting.p_mw, setting.q_mvar), 1e-5 * 2.0 ** min(turn, 8)
    for row in bad.itertuples():
        if (
            row.table == "bus"
            and (node := conversion.node_of_bus[conversion.net.bus.index.get_loc(row.element)]) >= 0
        ):
            moved = setting.vm_pu[node] + row.allowed - row.value
            if row.value < row.allowed:
                low[node] = max(low[node], moved + margin)
            else:
                high[node] = min(high[node], moved - margin)
        elif row.quantity == "loading_percent" and (
            own := branches_of.get((row.table, row.element))
        ):
            b = max(own, key=lambda each: flow_mva[each] / rating[each])
            rating[b] = min(
                rating[b], max(flow_mva[b] * row.allowed / row.value * (1 - margin), 1e-6)
            )
        elif (
            row.table == "ext_grid"
            and row.value > row.allowed
            and f"ext_grid {row.element}" in grid.sources.label
        ):
            k = grid.sources.label.index(f"ext_grid {row.element}")
            drawn = case.problem.net_mw if row.quantity == "p_mw" else case.problem.net_mvar
            most = limits[f"max_{row.quantity}"]
            most[k] = min(
                most[k], drawn[setting.source == k].sum() + row.allowed - row.value - margin
            )
    if fallback:
        low, high = np.fmin(low, fallback.vm_pu), np.fmax(high, fallback.vm_pu)
        rating = np.maximum(rating, octagon_mva(fallback.p_mw, fallback.q_mvar))
    return replace(
        grid,
        nodes=replace(grid.nodes, min_vm_pu=low, max_vm_pu=high),
        branches=replace(grid.branches, rating_mva=rating),
        sources=replace(grid.sources, **limits),
    )
