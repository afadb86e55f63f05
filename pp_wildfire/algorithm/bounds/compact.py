"""The compact MILP: the bound of last resort, and the home of users' own constraints."""

from typing import Any

import numpy as np

from pp_wildfire.algorithm.annealing.schedule import Annealing
from pp_wildfire.algorithm.bounds.protocol import refine
from pp_wildfire.algorithm.state import SearchState, Verdict
from pp_wildfire.formulation.compact import build_compact
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import exclusion
from pp_wildfire.solver.matrix import Matrix

_NODES_PER_S = 300  # how fast the model is built


def bound_by_compact(state: SearchState, deadline: Deadline, annealing: Annealing) -> bool:
    if state.exhausted or deadline.remaining_s <= len(state.problem.grid.nodes) / _NODES_PER_S:
        return False
    bound = CompactBound(state, state.user_model)
    return refine(state, deadline, bound.solve, bound.learn, annealing)


class CompactBound:
    """Solves the compact model, without the settings that it has already offered."""

    def __init__(self, state: SearchState, model: Any = None) -> None:
        self._state = state
        model = build_compact(state.problem) if model is None else model
        self._matrix = Matrix(model)
        self.program = self._matrix.program()
        self._closed = self._matrix.columns(model.conducts.values())

    def judge(self, closed: Bools) -> Verdict:
        """Whether the model, with a user's constraints, has a solution at this setting."""
        program = self._matrix.program()
        program.set_bounds(self._closed, closed, closed)
        program.set_costs(np.zeros(program.columns))
        fits = np.clip(closed, self._matrix.lower[self._closed], self._matrix.upper[self._closed])
        allowed = np.array_equal(fits, closed) and program.solve(Deadline()).values is not None
        return Verdict.PASSES if allowed else Verdict.FAILS

    def learn(self, closed: Bools) -> None:
        rule = exclusion(self._state.problem.grid, closed)
        row = np.zeros((1, self.program.columns))
        row[0, self._closed[rule.branches]] = rule.weights
        self.program.add_rows(row, -np.inf, rule.most)

    def solve(self, deadline: Deadline) -> list[Bools]:
        state = self._state
        gap = 0.5 * (state.upper - state.cutoff) if state.best else 1e-3
        solution = self.program.solve(deadline, cutoff=state.cutoff, gap=gap)
        state.prove(solution.bound)
        return [values[self._closed] > 0.5 for values in solution.incumbents[-4:]]
