"""Lower bounds from the chain relaxation, which is refined wherever it proved too low."""

from bisect import bisect, insort
from typing import Any

import numpy as np

from pp_wildfire.algorithm.ledger import Ledger
from pp_wildfire.formulation.chain_limits import ChainLimits
from pp_wildfire.formulation.chain_risk import Cell, ChainRisk
from pp_wildfire.formulation.chain_switching import ChainSwitching
from pp_wildfire.model.chains import Side, sides_of
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.core import Core
from pp_wildfire.model.envelope import Outflow, best_t, plane
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.limits import OVERVOLTAGE, TOLERANCE, UNDERVOLTAGE, Limits
from pp_wildfire.model.problem import Rule, exclusion
from pp_wildfire.model.reach import outflows, voltage_ceiling
from pp_wildfire.model.tree import grow, walk
from pp_wildfire.solver.matrix import Matrix

_TANGENT_RATIO = 1.4  # between the flows at which the first planes touch
_FINEST_SHARE = 1 / 30  # of a cell's range, below which no first plane is placed
_ROUND_GAP = 0.15  # of the open gap: a round ends early, since the next one is tighter


def _first_edges(side: Side, reach: Outflow) -> list[float]:
    """With generation beyond the head the planes are weak, so the range starts out divided."""
    loose = (
        side.beta.any()
        and reach.spare_value > 0.05 * reach.most_value
        and reach.most_mw > reach.least_mw
    )
    return np.linspace(reach.least_mw, reach.most_mw, 9 if loose else 2).tolist()


class ChainBound:
    """The relaxation, and all that has been learned about where it must be tight."""

    def __init__(self, core: Core, ledger: Ledger, *, limits: bool) -> None:
        self._core, self._ledger, self._limits = core, ledger, limits
        self._sides = sides = sides_of(core)
        self._ceiling = voltage_ceiling(core, sides)
        self._outflows = outflows(core, sides, self._ceiling if limits else None)
        self._allowed = [self._modes(side) for side in sides]
        self._edges = [
            _first_edges(side, reach) if allowed[-1] else []
            for side, reach, allowed in zip(sides, self._outflows, self._allowed, strict=True)
        ]
        self._open_ts = [self._first_ts(side) for side in sides]
        self._probes: list[set[tuple[float, float]]] = [set() for _ in sides]  # (outflow, t)
        self._families: set[str] = set()
        self._excluded: list[Rule] = []
        self._unit = max(core.stake_value.sum() / max(np.abs(core.p_mw).sum(), 1e-3) / 10, 1e-3)
        self._rounds = 0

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

    def _first_ts(self, side: Side) -> set[float]:
        if self._core.source[side.tail] >= 0 or not len(side.stakes[2]):
            return {0.0}
        start = 1.0 - float(side.stake_offsets.max())  # nothing saturates below this
        return {0.0, 1.0, max(start, 0.0), *((0.25, 0.5, 0.75) if start < 0.5 else ())}

    def learn(self, closed: Bools, *, exclude: bool = True) -> None:
        """Make the relaxation exact at this setting of the grid, and add the limits it breaks."""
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
        for s, side in enumerate(self._sides):
            at = position[self._core.branch_of_grid[side.branch]]
            points_ahead = self._core.branches.to_node[side.branch[0]] == side.node[0]
            if at[0] < 0 or (tree.sign[at[0]] > 0) != points_ahead:
                continue
            t = min(float(lost[tree.parent[at[0]]]), 1.0)
            if (at < 0).any():
                self._open_ts[s].add(t)
            elif self._edges[s]:
                flow = float(tree.flow_mw[at[0]] - side.tail_mw[-1])
                self._learn_through(
                    s, flow, t, float(lost[at[0] : tree.end[at[0]]].max()), tree.stake_per_h[at[-1]]
                )

    def _learn_through(self, s: int, flow: float, t: float, worst: float, stake: float) -> None:
        side, edges, reach = self._sides[s], self._edges[s], self._outflows[s]
        if not edges[0] - 1e-9 <= flow <= edges[-1] + 1e-9:
            return
        self._probes[s] |= {(flow, 0.0), (flow, t)}
        if not side.beta.any():
            return
        for factor in (0.9, 1.1):
            self._probes[s].add((flow * factor, 0.0))
        # Tangents are exact only for one value per MW, and far from saturation.
        hours = self._core.problem.options.duration_h
        beyond = stake * hours - self._core.value[side.head]
        spare = reach.value_per_mw * flow + reach.spare_value - beyond
        if worst > 0.5 or spare > 1e-4 * beyond:
            k = min(bisect(edges, flow), len(edges) - 1)
            if min(flow - edges[k - 1], edges[k] - flow) > 1e-3 * (
                abs(flow) + 1e-3 * (edges[-1] - edges[0])
            ):
                insort(edges, flow)

    def _build(self) -> None:
        self._switching = switching = ChainSwitching(self._core, self._sides, self._allowed)
        self._risk = risk = ChainRisk(switching, self._outflows, self._edges, self._unit)
        if self._families:
            limits = ChainLimits(risk, self._outflows)
            limits.add_ratings()
            for name, sign in (("under", 1), ("over", -1)):
                if name in self._families:
                    limits.add_voltages(sign, self._ceiling)
        for rule in self._excluded:
            switching.add_rule(rule)
        for s, side in enumerate(self._sides):
            for t in sorted(self._open_ts[s]) if len(side.switches) else ():
                risk.add_open_cut(s, t)
            for cell in risk.cells[s]:
                self._add_planes(side, cell)
        most_risk = self._ledger.upper - self._core.problem.least_cost
        risk.set_objective(min(most_risk, self._core.stake_value.sum()))
        self._matrix = matrix = Matrix(switching.model)
        self._program = matrix.program()
        self._closed = matrix.linear(switching.closed.values())[0]

    def _add_planes(self, side: Side, cell: Cell) -> None:
        low, high, reach = cell.low, cell.high, self._outflows[cell.side]
        at_source = self._core.source[side.tail] >= 0
        probes: list[tuple[float | None, float | None]] = [(None, None)]
        if side.beta.any():
            shift = max(
                float(side.beta @ side.flow_mw[-1] / side.beta.sum()), (high - low) * _FINEST_SHARE
            ) - min(low, 0)
            count = (
                int(np.log((high + shift) / (low + shift)) / np.log(_TANGENT_RATIO)) + 2
                if high > low
                else 1
            )
            spread = (
                np.geomspace(low + shift, high + shift, count) - shift if high > low else [high]
            )
            probes += [(f, 0.0) for f in spread[:-1]] + [(high, None)]
        for flow, t in sorted(self._probes[cell.side]):
            if low - 1e-9 <= flow <= high + 1e-9:
                at_low = flow <= low + 1e-9 or not side.beta.any()
                probes.append((None if at_low else min(flow, high), t))
        for probe, chosen in dict.fromkeys(probes):
            found = plane(side, reach, low, high, probe)
            start = max(1.0 - float(found.offsets.max(initial=0.0)), 0.0)
            for t in {0.0} if at_source else {0.0, start, 1.0} if chosen is None else {chosen}:
                self._risk.add_plane(cell, found, t)

    def _broken_cuts(self, values: Floats, least: float) -> list[Any]:
        """Cuts that this point of the relaxation breaks by more than `least`, in money."""
        risk, cuts = self._risk, []
        for s, side in enumerate(self._sides):
            at_source = self._core.source[side.tail] >= 0
            if len(side.switches) and not at_source:
                shares = -np.diff(values[self._matrix.columns(self._switching.stages[s])])
                cost, kept = (
                    values[self._matrix.columns([risk.open_cost[s], risk.open_value[s]])]
                    * self._unit
                )
                stakes = (shares[:, None] * side.stake_values[:-1]).ravel()
                t = best_t(side.stake_offsets[:-1].ravel(), stakes, kept)
                if shares @ side.risk(t)[:-1] - t * kept - cost > least:
                    self._open_ts[s].add(t)
                    cuts.append(risk.add_open_cut(s, t))
            for cell in risk.cells[s]:
                used, *point = values[self._matrix.columns(cell.variables)]
                if used > 1e-6:
                    cuts += self._broken_plane(
                        cell, np.array(point) / used, least / used, at_source
                    )
        return cuts

    def _broken_plane(self, cell: Cell, point: Floats, least: float, at_source: bool) -> list[Any]:
        side, reach = self._sides[cell.side], self._outflows[cell.side]
        flow, (outer, inner, cost) = point[0], point[1:] * self._unit
        probes: list[float | None] = [None]
        if side.beta.any():
            # The envelope mixes the high end, with no value, and a point with all its value.
            rest, chain = cell.high - flow, side.stakes[2].sum()
            for value, spare in (
                (outer, reach.spare_value),
                (outer + inner, reach.spare_value + chain),
            ):
                touch = (value * cell.high - spare * rest) / max(
                    value + reach.value_per_mw * rest, 1e-12
                )
                probes.append(float(np.clip(touch, cell.low, cell.high)))
            probes.append(float(np.clip(flow, cell.low, cell.high)))
        best = None
        for probe in dict.fromkeys(probes):
            found = plane(side, reach, cell.low, cell.high, probe)
            t = 0.0 if at_source else best_t(found.offsets, found.values, inner)
            missing = (
                found.constant(t) + found.per_mw * flow + found.per_value * outer - t * inner - cost
            )
            if missing > least:
                least, best = missing, (found, probe, t)
        if best is None:
            return []
        self._probes[cell.side].add((cell.low if best[1] is None else best[1], best[2]))
        return [self._risk.add_plane(cell, best[0], best[2])]

    def _tighten_root(self, deadline: Deadline) -> None:
        ledger, before = self._ledger, -np.inf
        while not deadline.passed:
            solution = self._program.solve_linear(deadline)
            ledger.prove(solution.bound)
            left = min(ledger.upper - solution.bound, ledger.base, 1e12)
            if solution.values is None or ledger.exhausted or solution.bound - before < 0.01 * left:
                return
            before = solution.bound
            cuts = self._broken_cuts(solution.values, 0.02 * left / len(self._sides))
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
