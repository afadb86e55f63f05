"""Plans that are likely to pass, for where the cheapest ones fail. They prove nothing."""

from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.algorithm.strategy import proposing_stages
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import APOTHEM, octagon_mva
from pp_wildfire.model.grid import Floats, Grid
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import PricedSetting

_MOST_ROUNDS = 12
_ROUND = 0.2  # of the time left
_ROUGH_GAP = 0.02


def propose(
    judge: SettingJudge,
    failed: PricedSetting | None,
    known: PricedSetting | None,
    deadline: Deadline,
) -> PricedSetting | None:
    """Tighten the linear limits by the errors that each failure shows, and search within them."""
    problem, views = judge.case.problem, judge.case.conversion.views
    options = replace(
        problem.options, max_gap=max(problem.options.max_gap, _ROUGH_GAP), method="auto"
    )
    grid = loose = _as_allowed(problem, known)
    if failed and judge.ac(failed.closed).converged:
        grid = _tightened(judge, grid, failed, known, 0)
    for turn in range(_MOST_ROUNDS):
        if deadline.passed:
            break
        try:
            tight, starts = Problem(grid, options, problem.extra_rules), [known] if known else []
            found = search(
                tight, deadline.share(_ROUND), views, starts, listed=proposing_stages
            ).best
        except NoPlanError:
            if grid is loose:
                break
            grid = _halfway(loose, grid)  # the errors of one setting need not hold for the others
            continue
        if known and found.objective >= known.objective:
            break
        if judge(found.closed) is Verdict.PASSES:
            return price(problem.with_fast_trip(found.fast_trip), found.closed, deadline)
        if not judge.ac(found.closed).converged:
            break  # it shows nothing to tighten
        loose, grid = grid, _tightened(judge, grid, found, known, turn)
    return None


def _halfway(loose: Grid, tight: Grid) -> Grid:
    low, high = (
        (getattr(loose.nodes, n) + getattr(tight.nodes, n)) / 2 for n in ("min_vm_pu", "max_vm_pu")
    )
    return _sparing(
        tight, low, high, (loose.branches.rating_mva + tight.branches.rating_mva) / 2, None
    )


def _as_allowed(problem: Problem, known: PricedSetting | None) -> Grid:
    """The limits that the check allows, taken as linear ones. They spare the known setting."""
    grid, implied = problem.with_linear_limits.grid, problem.limits_for_bounds
    low = np.where(implied.nodes.regulated, 0.0, implied.nodes.min_vm_pu)
    return _sparing(grid, low, grid.nodes.max_vm_pu, implied.branches.rating_mva / APOTHEM, known)


def _sparing(
    grid: Grid, low: Floats, high: Floats, rating_mva: Floats, known: PricedSetting | None
) -> Grid:
    if known:
        low, high = np.fmin(low, known.vm_pu), np.fmax(high, known.vm_pu)
        rating_mva = np.maximum(rating_mva, octagon_mva(known.p_mw, known.q_mvar))
    nodes = replace(grid.nodes, min_vm_pu=low, max_vm_pu=high)
    return replace(grid, nodes=nodes).with_branches(rating_mva=rating_mva)


def _tightened(
    judge: SettingJudge, grid: Grid, failed: PricedSetting, known: PricedSetting | None, turn: int
) -> Grid:
    """Limits that would have cut this setting off by its AC excess, but spare the known one."""
    conversion, bad = judge.case.conversion, judge.breaches(judge.ac(failed.closed))
    low, high = grid.nodes.min_vm_pu.copy(), grid.nodes.max_vm_pu.copy()
    rating, margin = grid.branches.rating_mva.copy(), 1e-5 * 2.0 ** min(turn, 8)
    flow_mva = octagon_mva(failed.p_mw, failed.q_mvar)
    for row in bad.itertuples():
        if row.table == "bus":
            if (node := conversion.node_of_bus[conversion.net.bus.index.get_loc(row.element)]) < 0:
                continue
            moved = failed.vm_pu[node] + row.allowed - row.value
            if row.value < row.allowed:
                low[node] = np.fmax(low[node], moved + margin)
            else:
                high[node] = np.fmin(high[node], moved - margin)
        elif row.quantity == "loading_percent":
            for b in judge.branches_of.get((row.table, row.element), ()):
                fitting_mva = flow_mva[b] * row.allowed / row.value * (1 - margin)
                rating[b] = min(rating[b], max(fitting_mva, 1e-6))
    return _sparing(grid, low, high, rating, known)
