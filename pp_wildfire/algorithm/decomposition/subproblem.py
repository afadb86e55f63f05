"""The decomposition's second stage: its value, its cuts, and its worst outage.

The dual is derived from the matrix of the operating model, not written by hand.
"""

import numpy as np
from scipy import sparse

from pp_wildfire.formulation.operation import build_second_stage
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import Problem
from pp_wildfire.solver.matrix import Matrix
from pp_wildfire.solver.program import Program


class Subproblem:
    """H(closed, working), as a linear program and through its dual."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        model = build_second_stage(problem)
        self._matrix = matrix = Matrix(model)
        self._closed = matrix.columns(model.closed.values())
        self._working = matrix.columns(model.working.values())
        self._program = matrix.program()
        self._by_closed = sparse.csr_array(matrix.rows[:, self._closed].T)
        branches = problem.grid.branches
        self.can_fail = (branches.gamma > 0) | (branches.beta_per_mw > 0)

    def value(self, closed: Bools, failed: tuple[int, ...]) -> tuple[float, Floats]:
        """H, and its slope in each branch's `closed`."""
        working = np.ones(len(closed))
        working[list(failed)] = 0.0
        self._program.set_bounds(self._closed, closed, closed)
        self._program.set_bounds(self._working, working, working)
        solution = self._program.solve_linear()
        if solution.duals is None:
            raise RuntimeError("HiGHS could not solve the second stage, though it is feasible.")
        return solution.objective, -(self._by_closed @ solution.duals)

    def worst_outage(self, closed: Bools, prices: Floats, deadline: Deadline) -> tuple[int, ...]:
        """The outage that maximizes H less the prices of its lines.

        With all rows as G x ≥ h - B·working, the dual is max y·(h - B·working) with Gᵀy = c and
        y ≥ 0. A row that holds a line's `working` binds at one of its two values and is slack
        at the other. So its dual is switched off there, and no product remains.
        """
        matrix, count = self._matrix, len(closed)
        free = np.setdiff1d(np.arange(len(matrix.cost)), np.append(self._closed, self._working))
        bounds = sparse.eye_array(len(matrix.cost), format="csr")[free]
        rows = sparse.vstack([matrix.rows, -matrix.rows, bounds, -bounds], format="csr")
        least = np.r_[matrix.row_lower, -matrix.row_upper, matrix.lower[free], -matrix.upper[free]]
        rows, least = rows[np.isfinite(least)], least[np.isfinite(least)]
        least = least - rows[:, self._closed] @ closed.astype(float)
        gated = sparse.coo_array(rows[:, self._working])
        binds_working = gated.data < 0
        least[gated.row] -= gated.data * binds_working
        duals = len(least)
        program = Program(  # the last columns say which lines fail
            np.concatenate([-least, prices]),
            0.0,
            np.append(np.full(duals, np.inf), self.can_fail & closed),
            np.arange(duals + count) >= duals,
        )
        stationary = sparse.hstack([rows[:, free].T, sparse.csr_array((len(free), count))])
        program.add_rows(stationary, matrix.cost[free], matrix.cost[free])
        cap = self._dual_caps(gated.col, binds_working)
        each = np.arange(len(cap))
        entries = np.append(np.ones(len(cap)), np.where(binds_working, cap, -cap))
        where = (np.append(each, each), np.append(gated.row, duals + gated.col))
        switch = sparse.coo_array((entries, where), shape=(len(cap), duals + count))
        program.add_rows(switch, -np.inf, cap * binds_working)
        if (most := self._problem.options.max_outages) is not None:
            program.add_rows([np.arange(duals + count) >= duals], 0, most)
        values = program.solve(deadline, gap=1e-4).values
        return () if values is None else tuple(np.flatnonzero(values[duals:] > 0.5).tolist())

    def _dual_caps(self, branch: np.ndarray, is_voltage: Bools) -> Floats:
        """Nodal prices differ by at most the dearest shed plus the price of surplus.

        A voltage row's dual shows in those prices times the line's drop per MW or Mvar.
        """
        problem, loads = self._problem, self._problem.grid.loads
        units = np.where(loads.p_mw > 0, loads.p_mw, loads.q_mvar)
        value = loads.shed_cost_per_mwh * (loads.p_mw + loads.q_mvar)
        dearest = (value[units > 0] / units[units > 0]).max(initial=0.0)
        spread = 2 * (dearest + problem.options.shed_cost_per_mwh)
        branches = problem.grid.branches
        drop = np.maximum(np.maximum(branches.r_pu, branches.x_pu), 1e-4)
        return np.where(is_voltage, spread / drop[branch], spread)
