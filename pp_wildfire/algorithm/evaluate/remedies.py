"""The cheapest dispatch after each of many outages, from one linear program.

Its rows are the limits that some outage can break. An outage changes only their room, and which
variables are left, so each solve starts from the last one's basis.
"""

import numpy as np

from pp_wildfire.algorithm.evaluate.redispatch import Redispatch
from pp_wildfire.model.equations import TOLERANCE
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.limits import Limits
from pp_wildfire.solver.program import Program

_MOST_CELLS = 300_000  # rows times variables; with more, each outage finds its own few rows


class Remedies:
    def __init__(self, redispatch: Redispatch, can_fail: Bools) -> None:
        self._redispatch, tree, count = redispatch, redispatch.tree, len(redispatch.most)
        self._at, kinds = np.nonzero(Limits(tree, can_fail=can_fail).excess > TOLERANCE)
        self._program: Program | None = None
        if not 0 < len(kinds) * count <= _MOST_CELLS or (redispatch.cost < 0).any():
            return
        intact = Limits(tree)
        per_mw, per_mvar = np.stack(
            list(map(intact.slopes, self._at.tolist(), kinds.tolist())), axis=1
        )
        at_parent = np.where(tree.parent >= 0, per_mvar[:, tree.parent], 0.0)
        self._excess = intact.excess[self._at, kinds]
        self._push = per_mw * tree.p_mw + per_mvar * tree.q_mvar + at_parent * tree.q_top_mvar
        at = redispatch.position
        rows = per_mw[:, at] * redispatch.mw + per_mvar[:, at] * redispatch.mvar
        self._size = np.abs(rows).max(axis=1).clip(1e-9, 1.0)  # voltage slopes are tiny
        self._useful = np.flatnonzero((rows < 0).any(axis=0))
        # A last variable for each row holds its room.
        self._program = Program(np.append(redispatch.cost[self._useful], 0 * kinds), 0.0, 0.0)
        rows = rows[:, self._useful] / self._size[:, None]
        self._program.add_rows(np.hstack([rows, -np.eye(len(kinds))]), -np.inf, 0.0)

    def after(self, alive: Bools) -> Floats | None:
        """None if no dispatch keeps the limits."""
        redispatch, program = self._redispatch, self._program
        if program is None:
            return redispatch.cheapest(alive=alive)
        excess = np.where(alive[self._at], self._excess - self._push @ ~alive, -np.inf)
        dispatch, useful = np.zeros(len(redispatch.most)), self._useful
        if (excess <= TOLERANCE).all():
            return dispatch
        most = np.where(alive[redispatch.position], redispatch.most, 0.0)[useful]
        lower = np.append(np.zeros(len(useful)), np.full(len(excess), -np.inf))
        program.set_bounds(np.arange(len(lower)), lower, np.append(most, -excess / self._size))
        if (values := program.solve_linear().values) is not None:
            dispatch[useful] = values[: len(useful)].clip(0.0, most)
            if not redispatch.limits(dispatch, alive=alive).broken.any():
                return dispatch
        return redispatch.cheapest(alive=alive)  # the remedy breaks another limit
