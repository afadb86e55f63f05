"""Single plans with a price on each move, and what their bounds say at other prices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.schedule.pool import Pool
from pp_wildfire.algorithm.search import search
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import Problem, Rule
from pp_wildfire.model.result import Setting

_FAR = 24  # actions; a limit beyond this slows a search and is not worth it
_BEFORE_MENDING = 0.3  # of the time
GAP_SHARE = 0.4  # of max_gap; the rest is for the stages' disagreement


class _Proof(NamedTuple):
    prices: Floats
    price_per_mwh: Floats
    reach: float  # it holds within this many actions of the present state
    bound: float


class Answer(NamedTuple):
    found: Setting | NoPlanError
    bound: float


def within(problem: Problem, closed: Bools, actions: float | None) -> tuple[Rule, ...]:
    """The rule to stay within so many actions of a setting."""
    if actions is None or actions == math.inf:
        return ()
    options = replace(problem.options, max_actions=int(actions))
    return Problem(problem.starting_at(closed).grid, options).rules[-1:]


def for_run(
    pool: Pool, first: int, end: int, before: int, after: int | None
) -> tuple[Problem, Floats]:
    """One problem that stands for the stages from `first` to before `end`, and its prices.

    They pay for coming from a setting, and for going on to one or else back to normal. The
    problem only proposes settings: it has the highest load, and the mean risk in terms of that.
    """
    problems = [pool.horizon.problems[kind] for kind in pool.kinds[first:end]]
    demand = np.array([each.demand_mw.sum() for each in problems]) + 1e-9
    ratio, weights = demand / demand.max(), pool.weights[first:end]
    powers = {"gamma": 1, "beta_per_mw": 2, "ignition_fixed": 0, "ignition_per_mw": 1}
    risk = {
        name: np.array([getattr(each.grid.branches, name) for each in problems]).T
        @ (weights * ratio**power / (weights @ ratio))
        for name, power in powers.items()
    }
    onward = pool.levers.back_cost if after is None else leaving(pool, after)
    problem = problems[demand.argmax()].with_branches(**risk)
    problem = with_stores_for(problem, pool.horizon.hours[first:end] @ ratio)
    return problem, (leaving(pool, before) + onward) / (weights @ ratio)


def with_stores_for(problem: Problem, hours: float) -> Problem:
    """The problem whose islands must last so many hours."""
    return problem.with_stores(problem.grid.islands.stored_mwh * problem.options.duration_h / hours)


def leaving(pool: Pool, setting: int) -> Floats:
    """The cost of switching from a setting, as prices of moves from the present state."""
    return pool.levers.cost * (1 - 2 * pool.moves[setting])


def solve(
    pool: Pool,
    problem: Problem,
    prices: Floats,
    deadline: Deadline,
    *,
    rules: Sequence[Rule] = (),
    starts: Sequence[Setting] = (),
    judged_as: int | None = None,
    unseen: bool = False,
    max_gap: float | None = None,
) -> Answer:
    """The best setting at these prices, or why there is none. With `unseen`, outside the pool.

    It must pass in the stage that it is `judged_as`.
    """
    judge, mend = None, None
    if pool.judge and judged_as is not None:
        judge, mend = pool.judge.of_stage(judged_as), pool.judge.mender(judged_as)
    problem, constant = pool.levers.priced(problem, prices)
    islands, options = problem.grid.islands, problem.options
    extra = islands.extra_cost_per_mwh.copy()
    hours_by_weight = pool.horizon.hours[0] / pool.weights[0]
    extra[np.isfinite(islands.stored_mwh)] += (
        pool.price_per_mwh * hours_by_weight / options.duration_h
    )
    problem = replace(
        problem,
        grid=replace(problem.grid, islands=replace(islands, extra_cost_per_mwh=extra)),
        options=replace(options, max_gap=max_gap or GAP_SHARE * options.max_gap),
        extra_rules=tuple(rules),
    )
    try:
        result = search(
            problem,
            deadline.share(_BEFORE_MENDING) if mend else deadline,
            None,
            starts,
            judge=judge,
            leave_out=pool.has_like if unseen else None,
        )
    except NoPlanError as error:
        return Answer(error, problem.least_cost + constant if error.timed_out else math.inf)
    mended = mend(problem, result.best, deadline) if mend and result.timed_out else []
    return Answer([result.best, *mended][-1], result.lower_bound + constant)


class Proofs:
    """Bounds on cost + prices · moves, over all settings that a stage can reach. Not weighted."""

    def __init__(self, pool: Pool) -> None:
        self.pool, none = pool, (np.zeros(len(pool.levers)), 0 * pool.price_per_mwh)
        self._known = [[_Proof(*none, math.inf, each.least_cost)] for each in pool.horizon.problems]

    def reach(self, stage: int) -> float:
        most, changes = self.pool.horizon.max_actions, 1 if self.pool.horizon.hold else stage + 1
        return math.inf if most is None or most * changes > _FAR else most * changes

    def _for(self, stage: int) -> list[_Proof]:
        known, price_per_mwh = self._known[self.pool.kinds[stage]], self.pool.price_per_mwh
        return [
            each
            for each in known
            if each.reach >= self.reach(stage) and (each.price_per_mwh <= price_per_mwh).all()
        ]

    def add(self, stage: int, prices: Floats, bound: float) -> None:
        proof = _Proof(prices, self.pool.price_per_mwh.copy(), self.reach(stage), bound)
        self._known[self.pool.kinds[stage]].append(proof)

    def bound(self, stage: int, prices: Floats) -> float:
        return max(
            each.bound + (prices - each.prices).clip(max=0).sum() for each in self._for(stage)
        )
