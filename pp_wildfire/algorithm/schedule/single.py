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

_FAR = 24  # actions; a limit beyond this slows a search and is not worth it
_GAP_SHARE = 0.4  # of max_gap; the rest is for the stages' disagreement


class _Proof(NamedTuple):
    prices: Floats
    reach: float  # it holds within this many actions of the present state
    bound: float


def priced(pool: Pool, problem: Problem, prices: Floats) -> Problem:
    """Its objective is the cost plus prices · moves, less the sum of the negative prices."""
    closed, cost = pool.present.copy(), np.zeros(len(pool.present))
    closed[pool.free] ^= prices < 0
    cost[pool.free] = np.abs(prices)
    options = replace(problem.options, max_gap=_GAP_SHARE * problem.options.max_gap)
    return replace(problem.with_branches(closed=closed, toggle_cost=cost), options=options)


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
    problems = [pool.problems[kind] for kind in pool.kinds[first:end]]
    demand = np.array([each.demand_mw.sum() for each in problems]) + 1e-9
    ratio, weights = demand / demand.max(), pool.weights[first:end]
    powers = {"gamma": 1, "beta_per_mw": 2, "ignition_fixed": 0, "ignition_per_mw": 1}
    risk = {
        name: np.array([getattr(each.grid.branches, name) for each in problems]).T
        @ (weights * ratio**power / (weights @ ratio))
        for name, power in powers.items()
    }
    onward = pool.back_cost if after is None else leaving(pool, after)
    problem = problems[demand.argmax()].with_branches(**risk)
    return problem, (leaving(pool, before) + onward) / (weights @ ratio)


def leaving(pool: Pool, setting: int) -> Floats:
    """The cost of switching from a setting, as prices of moves from the present state."""
    return pool.toggle_cost * (1 - 2 * pool.moves[setting])


def solve(
    pool: Pool,
    problem: Problem,
    prices: Floats,
    deadline: Deadline,
    rules: Sequence[Rule] = (),
    starts: Sequence[Bools] = (),
) -> tuple[Bools | NoPlanError, float]:
    """The best setting at these prices, or why there is none, and a bound."""
    problem = replace(priced(pool, problem, prices), extra_rules=tuple(rules))
    try:
        result = search(problem, deadline, None, starts)
    except NoPlanError as error:
        return error, (
            problem.least_cost + prices.clip(max=0).sum() if error.timed_out else math.inf
        )
    return result.best.closed, result.lower_bound + prices.clip(max=0).sum()


class Proofs:
    """Bounds on cost + prices · moves, over all settings that a stage can reach. Not weighted."""

    def __init__(self, pool: Pool) -> None:
        self.pool, none = pool, np.zeros(len(pool.free))
        self._known = {
            kind: [_Proof(none, math.inf, problem.least_cost)]
            for kind, problem in pool.problems.items()
        }

    def reach(self, stage: int) -> float:
        most = self.pool.most_actions
        return math.inf if most is None or most * (stage + 1) > _FAR else most * (stage + 1)

    def _for(self, stage: int) -> list[_Proof]:
        known = self._known[self.pool.kinds[stage]]
        return [each for each in known if each.reach >= self.reach(stage)]

    def add(self, stage: int, prices: Floats, bound: float) -> None:
        self._known[self.pool.kinds[stage]].append(_Proof(prices, self.reach(stage), bound))

    def has(self, stage: int, prices: Floats) -> bool:
        same = (each for each in self._for(stage)[1:] if each.reach == self.reach(stage))
        return any(np.allclose(each.prices, prices, rtol=1e-9) for each in same)

    def bound(self, stage: int, prices: Floats) -> float:
        return max(
            each.bound + (prices - each.prices).clip(max=0).sum() for each in self._for(stage)
        )

    def bound_of_others(self, stage: int, prices: Floats, moves: Floats) -> float:
        """The bound for all settings but one."""
        found = []
        for each in self._for(stage):
            change = (prices - each.prices) * (1 - 2 * moves)
            least = change.clip(max=0).sum() or change.min(initial=math.inf)
            found.append(each.bound + (prices - each.prices) @ moves + least)
        return max(found)
