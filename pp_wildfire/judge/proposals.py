"""Plans that are likely to pass, for where the cheapest ones fail. They prove nothing."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import octagon_mva
from pp_wildfire.model.grid import Grid
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import PricedSetting

_MOST_ROUNDS = 8
_ROUGH_GAP = 0.02


def propose(
    judge: SettingJudge, failed: PricedSetting, known: PricedSetting | None, deadline: Deadline
) -> PricedSetting | None:
    """Tighten the linear limits by the errors that each failure shows, and search within them."""
    problem, views = judge.case.problem, judge.case.conversion.views
    options = replace(
        problem.options, max_gap=max(problem.options.max_gap, _ROUGH_GAP), method="auto"
    )
    grid = problem.with_linear_limits.grid
    for turn in range(_MOST_ROUNDS):
        if deadline.passed or not judge.ac(failed.closed).converged:
            break  # a flow that does not converge shows nothing to tighten
        grid = _tightened(judge, grid, failed, known, turn)
        setting = None
        with suppress(NoPlanError):
            tight = Problem(grid, options, problem.extra_rules)
            found = search(tight, deadline.share(0.4), views, [known] if known else []).best
            setting = price(
                problem.with_fast_trip(found.fast_trip), found.closed, deadline.share(0.3)
            )
        if setting is None or (known and setting.objective >= known.objective):
            break
        if judge(setting.closed) is Verdict.PASSES:
            return setting
        failed = setting
    return None


def _tightened(
    judge: SettingJudge, grid: Grid, failed: PricedSetting, known: PricedSetting | None, turn: int
) -> Grid:
    """Limits that would have cut this setting off by its AC excess, but spare the known one."""
    conversion, ac = judge.case.conversion, judge.ac(failed.closed)
    bad = ac.violations[~ac.violations["tolerated"]]
    no_worse = bad["existed_before"] & (judge.case.options.limits == "no_worse")
    bad = bad.assign(allowed=bad["before"].where(no_worse, bad["limit"]))
    low, high = grid.nodes.min_vm_pu.copy(), grid.nodes.max_vm_pu.copy()
    rating, margin = grid.branches.rating_mva.copy(), 1e-4 * 2.0**turn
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
    if known:
        low, high = np.fmin(low, known.vm_pu), np.fmax(high, known.vm_pu)
        rating = np.maximum(rating, octagon_mva(known.p_mw, known.q_mvar))
    nodes = replace(grid.nodes, min_vm_pu=low, max_vm_pu=high)
    return replace(grid, nodes=nodes).with_branches(rating_mva=rating)
