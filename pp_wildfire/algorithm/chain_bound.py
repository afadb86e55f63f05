"""Lower bounds from the chain relaxation, which is refined wherever it proved too low."""

import numpy as np

from pp_wildfire.algorithm.chain_cuts import SideCuts
from pp_wildfire.algorithm.ledger import Ledger
from pp_wildfire.formulation.chain_limits import ChainLimits
from pp_wildfire.formulation.chain_risk import ChainRisk
from pp_wildfire.formulation.chain_switching import ChainSwitching
from pp_wildfire.model.chains import Side, sides_of
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.core import Core
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.limits import OVERVOLTAGE, TOLERANCE, UNDERVOLTAGE, Limits
from pp_wildfire.model.problem import Rule, exclusion
from pp_wildfire.model.reach import outflows, voltage_ceiling
from pp_wildfire.model.tree import grow, walk
from pp_wildfire.solver.matrix import Matrix

_WORTH_A_CELL = 0.02  # of the open gap: a smaller error is left alone
_ROUND_GAP = 0.15  # of the open gap: a round ends early, since the next one is tighter


class ChainBound:
    """The relaxation, and all that has been learned about where it must be tight."""

    def __init__(self, core: Core, ledger: Ledger, *, limits: bool) -> None:
        self._core, self._ledger, self._limits = core, ledger, limits
        self._sides = sides = sides_of(core)
        self._ceiling = voltage_ceiling(core, sides)
        self._outflows = outflows(core, sides, self._ceiling if limits else None)
        self._allowed = [self._modes(side) for side in sides]
        self._cuts = [
            SideCuts(s, side, self._outflows[s], bool(self._allowed[s][-1]))
            for s, side in enumerate(sides)
        ]
        self._families: set[str] = set()
        self._excluded: list[Rule] = []
        self._unit = max(core.stake_value.sum() / max(np.abs(core.p_mw).sum(), 1e-3) / 10, 1e-3)

    def _modes(self, side: Side) -> Bools:
        if not self._limits:
            return side.possible
        ceiling, tail = self._ceiling, side.tail
        top_w = (
            ceiling.top_w[tail]
            - ceiling.per_mw[tail] * side.tail_mw
            - ceiling.per_mvar[tail] * side.tail_mvar
        )
        high_enough = side.needed_w(1).max(axis=1) <= top_w + TOLERANCE
        high_enough[-1] |= not ceiling.per_mw.any()  # an inflow at the head may lift the voltage
        return side.possible & side.within_ratings & high_enough

    def learn(self, closed: Bools, *, exclude: bool = True) -> None:
        """Tighten the relaxation at this setting of the grid, and add the limits it breaks."""
        problem = self._core.problem
        if exclude:
            self._excluded.append(exclusion(problem.grid, closed))
        if isinstance(shape := walk(problem, closed), int):
            return
        tree = grow(problem, shape)
        if self._limits:
            broken = Limits(tree).excess.max(axis=0) > TOLERANCE
            kinds = {
                "rating": broken[:UNDERVOLTAGE].any(),
                "under": broken[UNDERVOLTAGE],
                "over": broken[OVERVOLTAGE],
            }
            self._families |= {name for name, found in kinds.items() if found}
        position = np.full(len(problem.grid.branches) + 1, -1)
        position[tree.branch[tree.node >= 0]] = np.flatnonzero(tree.node >= 0)
        lost = tree.along(tree.failure_probability(tree.flow_mw))
        ledger, values = self._ledger, self._core.value
        open_gap = ledger.upper - ledger.unseen_bound if ledger.best else 0.0
        for s, side in enumerate(self._sides):
            at = position[self._core.branch_of_grid[side.branch]]
            points_ahead = self._core.branches.to_node[side.branch[0]] == side.node[0]
            if at[0] < 0 or (tree.sign[at[0]] > 0) != points_ahead:
                continue
            t = min(float(lost[tree.parent[at[0]]]), 1.0)
            if (at < 0).any():
                self._cuts[s].open_ts.add(t)
                continue
            flow = float(tree.flow_mw[at[0]] - side.tail_mw[-1])
            value = tree.stake_per_h[at[-1]] * problem.options.duration_h - values[side.head]
            worst = float(lost[at[0] : tree.end[at[0]]].max())
            self._cuts[s].learn(flow, value, t, worst, _WORTH_A_CELL * open_gap)

    def _build(self) -> None:
        self._switching = switching = ChainSwitching(self._core, self._sides, self._allowed)
        boxes, mixed = [cuts.boxes for cuts in self._cuts], any(cuts.mixed for cuts in self._cuts)
        self._risk = risk = ChainRisk(switching, self._outflows, boxes, self._unit, mixed)
        if self._families:
            limits = ChainLimits(risk, self._outflows)
            limits.add_ratings()
            for name, sign in (("under", 1), ("over", -1)):
                if name in self._families:
                    limits.add_voltages(sign, self._ceiling)
        for rule in self._excluded:
            switching.add_rule(rule)
        for cuts in self._cuts:
            cuts.add_known(risk)
        most_risk = self._ledger.upper - self._core.problem.least_cost
        risk.set_objective(min(most_risk, self._core.stake_value.sum()))
        self._matrix = matrix = Matrix(switching.model)
        self._program = matrix.program()
        self._closed = matrix.linear(switching.closed.values())[0]

    def _tighten_root(self, deadline: Deadline) -> None:
        ledger, before = self._ledger, -np.inf
        while not deadline.passed:
            solution = self._program.solve_linear(deadline)
            ledger.prove(solution.bound)
            left = min(ledger.upper - solution.bound, ledger.base, 1e12)
            if solution.values is None or ledger.exhausted or solution.bound - before < 0.01 * left:
                return
            before = solution.bound
            least = 0.02 * left / len(self._sides)
            cuts = [
                cut
                for each in self._cuts
                for cut in each.add_broken(self._risk, self._matrix, solution.values, least)
            ]
            if not cuts:
                return
            self._program.add_rows(*self._matrix.compile(cuts))

    def solve(self, deadline: Deadline) -> list[Bools]:
        """Raise the ledger's bound, and return the settings that keep it from rising further."""
        ledger = self._ledger
        self._build()
        self._tighten_root(deadline)
        if ledger.exhausted or deadline.passed:
            return []
        gap = _ROUND_GAP * (ledger.cutoff - ledger.unseen_bound) if ledger.best else 1e15
        solution = self._program.solve(
            deadline, cutoff=ledger.cutoff, gap=gap, lean=bool(ledger.best)
        )
        ledger.prove(solution.bound)
        if solution.values is None:
            return []
        settings = []
        for values in (*solution.others[-8:], solution.values):
            closed = self._core.branches.closed.copy()
            closed[list(self._switching.closed)] = self._closed @ values > 0.5
            settings.append(self._core.expand(closed))
        return list({closed.tobytes(): closed for closed in settings}.values())
