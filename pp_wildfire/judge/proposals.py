"""Plans that are likely to pass, for where the cheapest ones fail. They prove nothing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, price, quick_floor
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge.judge import SettingJudge
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import octagon_mva
from pp_wildfire.model.grid import Bools, Grid
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.operations.step_order import loop_of, toggled

_MOST_ROUNDS = 8
_ROUGH_GAP = 0.02


def propose(
    judge: SettingJudge, failed: PricedSetting, known: PricedSetting | None, deadline: Deadline
) -> list[PricedSetting]:
    """Settings that pass, and are cheaper than the `known` one."""
    tightened = _by_tighter_limits(judge, failed, known, deadline.share(0.5))
    best = tightened or known
    found = _by_transfers(judge, best, deadline) if best else None
    return [each for each in (found, tightened) if each]


def _by_tighter_limits(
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


def _neighbors(problem: Problem, start: PricedSetting) -> Iterator[Bools]:
    """Each single switch moved, and each tie closed in exchange for a switch on its loop."""
    branches, topology = problem.grid.branches, admissible_topology(problem, start.closed)
    live = start.supplied[branches.from_node] & start.supplied[branches.to_node]
    for branch in np.flatnonzero(branches.switchable).tolist() if topology else ():
        assert topology is not None
        if live[branch] and not start.closed[branch]:
            loop = loop_of(problem, topology, branch)
            for other in loop[(loop >= 0) & branches.switchable[loop]]:
                yield toggled(start.closed, branch, other)
        elif not problem.grid.nodes.must_supply.all():
            yield toggled(start.closed, branch)


def _by_transfers(
    judge: SettingJudge, start: PricedSetting, deadline: Deadline
) -> PricedSetting | None:
    """Take the cheapest neighbor that passes, for as long as there is one."""
    problem, best = judge.case.problem.with_fast_trip(start.fast_trip), start
    improved = not problem.options.extra_constraints
    while improved and not deadline.passed:
        floors, listing, improved = [], deadline.share(0.3), False
        for closed in _neighbors(problem, best):
            if not listing.passed and (topology := admissible_topology(problem, closed)):
                floors.append((quick_floor(problem, closed, topology)[0], closed))
        for floor, closed in sorted(floors, key=lambda each: each[0]):
            if deadline.passed or floor >= best.objective:
                break
            if judge(closed) is Verdict.PASSES:
                priced = price(problem, closed, deadline.share(0.5))
                if improved := bool(priced and priced.objective < best.objective):
                    best = priced or best
                    break
    return None if best is start else best
