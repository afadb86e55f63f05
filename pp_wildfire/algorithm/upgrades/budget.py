"""The best upgrades and switching within a budget, and a bound on all others."""

import heapq
import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from pp_wildfire.algorithm.upgrades.branching import Branching
from pp_wildfire.algorithm.upgrades.catalog import combined
from pp_wildfire.algorithm.upgrades.knapsack import knapsack_bound
from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.algorithm.upgrades.rates import RatedSearch
from pp_wildfire.algorithm.upgrades.relaxation import free_bound, reach, remains_at
from pp_wildfire.formulation.hardening import build_hardening
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.upgrades import LineCosts, Package, Packages, can_be_graded
from pp_wildfire.solver.matrix import Matrix

MOST_TO_BRANCH = 400  # packages; a fifth of that where only limits keep the gap open
FEW_DEVICES = 60  # with more to place, the MILP's relaxation is too weak
_WIDE_GAP = 0.01  # beyond this it is tried all the same
FEW_PACKAGES = 300  # up to this many, the MILP is solved to the end
_TIE = 1e-9  # costs within this share are equal, and the cheaper set wins


def _spent(packages: Sequence[Package]) -> float:
    return math.fsum(each.cost for each in packages)


class Choice:
    """Minimizes the cost of one event plus `weight` times the money spent.

    `bought` and `plan` reach `value`, and no affordable set with any switching is below `bound`.
    """

    def __init__(
        self, model: UpgradeModel, singles: Sequence[Package], budget: float, weight: float
    ) -> None:
        self._model, self._weight, self._budget = model, weight, budget * (1 + 1e-12)
        self._singles = {each.members[0]: each for each in singles}
        self._packages = combined(singles, self._budget)
        self._scale = max(model.plan.objective - model.as_built.problem.bill, 1.0)
        self._settled: dict[bytes, float] = {}
        self.bought: list[Package] = []
        self.plan, self.value = model.plan, model.plan.objective
        self.bound = model.as_built.problem.least_cost if self._packages else model.lower

    def run(self, deadline: Deadline) -> None:
        model, packages = self._model, self._packages
        if not packages:
            return
        listed, whole = model.listed or ([], False)
        whole |= bool(listed) and not (packages.opens >= 0).any()
        share = 0.8 if whole else 0.2
        of_listed = self.settle([*model.pool.values(), *listed], deadline.share(share))
        if whole:
            self.bound = max(self.bound, of_listed)
        else:
            self._bound_by_rates(deadline.share(0.8))
        if not self._closed:
            self._alternate(deadline.share(0.4))
        if not (whole or self._closed):
            self._bound_all(of_listed if listed else None, deadline.share(0.75))
        if not self._closed and len(packages) <= MOST_TO_BRANCH / (5 if whole else 1):
            self._branch_over_settings(deadline.share(0.95))
        self._prune(deadline)

    @property
    def spent(self) -> float:
        return _spent(self.bought)

    @property
    def tolerance(self) -> float:
        """`max_gap` of the gain, where that is less than the cost, so that small gains count."""
        gain, cost = (
            self._model.plan.objective - self.value,
            self.value - self._model.as_built.problem.bill,
        )
        return max(self._model.options.max_gap * min(gain, cost), _TIE * self._scale)

    @property
    def _closed(self) -> bool:
        return self.value - self.bound <= self.tolerance

    def _offer(self, packages: Sequence[Package], plan: PricedSetting | None) -> bool:
        spent = _spent(packages)
        if plan is None or spent > self._budget or not can_be_graded(packages):
            return False
        value, tie = plan.objective + self._weight * spent, _TIE * self._scale
        if better := value < self.value + (tie if spent < _spent(self.bought) else -tie):
            self.bought = [self._singles[k] for each in packages for k in each.members]
            self.plan, self.value = plan, value
        return better

    def settle(self, settings: Sequence[Bools], deadline: Deadline) -> float:
        """Find the best upgrades for each setting that may win. Returns a bound for them all."""
        queue, lowest = [], math.inf
        for k, closed in enumerate(settings):
            if k and deadline.passed:
                return -math.inf
            if costs := self._model.line_costs(closed):
                floor = self._floor(costs)
                if k:
                    queue.append((floor, k))
                else:  # a good start, should time run out
                    lowest = max(floor, self._solve(closed, deadline.share(0.7)))
        for floor, k in sorted(queue):
            if floor < self.value + _TIE * self._scale and not deadline.passed:
                floor = max(floor, self._solve(settings[k], deadline.share(0.5)))
            lowest = min(lowest, floor)
        return lowest

    def _floor(self, costs: LineCosts) -> float:
        packages = self._packages
        switches = sum(
            packages.cost[packages.opens == b].min(initial=np.inf) for b in costs.new_switches
        )
        if switches > self._budget:
            return math.inf
        # A recloser may be that switch, so what it saves as a device is then paid for.
        savings, paid = costs.savings(packages), np.isin(packages.opens, costs.new_switches)
        most, _ = knapsack_bound(savings * ~paid, packages, self._budget - switches, self._weight)
        floor = max(costs.floor - most - savings[paid].sum(), costs.fixed)
        return float(floor + self._weight * switches)

    def _solve(self, closed: Bools, deadline: Deadline) -> float:
        if (key := closed.tobytes()) not in self._settled:
            costs, packages = self._model.line_costs(closed), self._packages
            assert costs is not None
            needed = np.isin(packages.opens, costs.new_switches)
            packages = packages.where(
                (costs.savings(packages) > self._weight * packages.cost) | needed
            )
            sites = len(np.unique(packages.guards[packages.guards >= 0]))
            bound = -math.inf
            # Its first step takes no solver, so a call that is short of time still gets a good set.
            large = sites > FEW_DEVICES / 3 or len(packages) > FEW_PACKAGES
            large |= deadline.nearly_passed
            if large:
                bound = self._branch(closed, packages, deadline.share(0.7))
            margin = _WIDE_GAP * self._scale if sites > FEW_DEVICES else self.tolerance
            if not large or (self.value - bound > margin and not deadline.passed):
                bound = max(bound, self._solve_milp(closed, costs, packages, deadline))
            self._settled[key] = bound
        return self._settled[key]

    def _buy(self, packages: Sequence[Package], closed: Bools, deadline: Deadline) -> None:
        self._offer(packages, self._model.price(packages, closed, deadline.share(0.5)))

    def _branch(self, closed: Bools, packages: Packages, deadline: Deadline) -> float:
        branching, best = Branching(self._model, closed, self._budget, self._weight), math.inf
        for bound, node in branching.search(packages, deadline):
            if node.estimate < min(best, self.value):
                self._buy(node.guess, closed, deadline)
                best = node.estimate
            if min(best, self.value) - bound <= self.tolerance:
                break
        return bound

    def _solve_milp(
        self, closed: Bools, costs: LineCosts, packages: Packages, deadline: Deadline
    ) -> float:
        if not np.isin(costs.new_switches, packages.opens).all():
            return math.inf
        if not packages:
            self._buy([], closed, deadline)
            return costs.floor
        most = min(self._budget, float(packages.cost.sum()))
        tie = 100 * _TIE * self._scale / most  # a slight price on money settles ties
        milp = build_hardening(costs, packages, self._budget, self._weight + tie)
        gap = self.tolerance / 2 if len(packages) > FEW_PACKAGES else 1e-2 * _TIE * self._scale
        solution = (matrix := Matrix(milp)).program().solve(deadline.share(0.8), gap=gap)
        for values in solution.incumbents[::-1]:
            picked = packages.where(matrix.values_of(values, milp.buy.values()) > 0.5)
            if _spent(picked) <= self._budget:  # the solver's tolerance may let it pass that
                self._buy(picked, closed, deadline)
                break
        return solution.bound - tie * most

    def _alternate(self, deadline: Deadline) -> None:
        """The best switching for the upgrades, the best upgrades for that, and so on."""
        while not deadline.passed:
            before, bought = self.value, self.bought
            self._offer(bought, plan := self._model.solve(bought, deadline.share(0.8))[0])
            if plan is not None:
                self.settle([plan.closed], deadline)
            if self.value >= before:
                return

    def _bound_by_rates(self, deadline: Deadline) -> None:
        rated = RatedSearch(self._model, self._packages, self._budget, self._weight, self)
        for lower in rated.bounds(deadline):
            self.bound = max(self.bound, lower)
            if self._closed:
                return

    def _bound_all(self, of_listed: float | None, deadline: Deadline) -> None:
        """Search all settings with every device in place, and with the lines hardened in part."""
        model, packages, budget, paid = self._model, self._packages, self._budget, 0.0
        devices = [each for each in packages if not each.rows]
        if of_listed is not None:  # only sets with a new switch are left
            paid = float(packages.cost[packages.opens >= 0].min())
        work = packages.where((packages.remains < 1) & (packages.cost <= budget - paid))
        most, rate = reach(model)[0], 0.0
        if work and (costs := model.line_costs(self.plan.closed)):
            rate = knapsack_bound(costs.savings(work), work, budget - paid, self._weight)[1][1]
        rates, best = list(dict.fromkeys((rate, rate / 3, 3 * rate, 0.0))), -math.inf
        for rate in rates:
            remains = remains_at(rate + self._weight, work, most)
            lower, closed = free_bound(model, devices, remains, deadline.share(0.7))
            best = max(best, lower + self._weight * paid - rate * (budget - paid))
            self.bound = max(self.bound, best if of_listed is None else min(best, of_listed))
            if closed is not None:
                self.settle([closed], deadline.share(0.3))
            if self._closed:
                return

    def _branch_over_settings(self, deadline: Deadline) -> None:
        """Decide on one line or device after another, with all that is undecided granted free."""
        model, order, most = self._model, count(), reach(self._model)[0]
        queue: list[tuple[float, int, list[Package], Bools]] = [
            (self.bound, 0, [], np.ones(len(self._packages), dtype=bool))
        ]
        leaves = math.inf
        while queue and self.value - queue[0][0] > self.tolerance and not deadline.passed:
            floor, _, placed, undecided = heapq.heappop(queue)
            undecided = undecided & (self._packages.cost <= self._budget - _spent(placed))
            undecided &= self._packages.fuse_room(placed) >= 1
            free, time = self._packages.where(undecided), model.time_to_search(deadline, 0.2)
            granted = [*placed, *(each for each in free if not each.rows)]
            if free and (self._weight or (free.guards >= 0).any()):
                remains = remains_at(self._weight, free, most)
                lower, closed = free_bound(model, granted, remains, time)
            else:
                plan, lower = model.solve(granted, time, remains_at(0.0, free, most))
                closed = plan.closed if plan else None
                if not free:
                    self._offer(placed, plan)
            floor = max(floor, lower + self._weight * _spent(placed))
            if not free or self.value - floor <= self.tolerance:
                leaves = min(leaves, floor)
                continue
            urgency = self._packages.cost
            if closed is not None and (costs := model.line_costs(closed, placed)):
                needed = np.isin(self._packages.opens, costs.new_switches)
                urgency = np.where(needed, np.inf, costs.savings(self._packages))
                if closed.tobytes() not in self._settled and self._floor(costs) < self.value:
                    self._solve(closed, deadline.share(0.1))
            unit = (
                self._packages.unit
                == self._packages.unit[np.where(undecided, urgency, -1).argmax()]
            )
            for more in ([], *([each] for each in self._packages.where(unit & undecided))):
                heapq.heappush(queue, (floor, -next(order), placed + more, undecided & ~unit))
        self.bound = max(self.bound, min([leaves, *(node[0] for node in queue[:1])]))

    def _prune(self, deadline: Deadline) -> None:
        """Drop what saves nothing."""
        tie = _TIE * self._scale
        for each in sorted(self.bought, key=lambda each: -each.cost):
            if deadline.passed:
                return
            rest = [other for other in self.bought if other is not each]
            costs = self._model.line_costs(self.plan.closed, rest)
            if costs and costs.floor + self._weight * _spent(rest) < self.value + tie:
                self._buy(rest, self.plan.closed, deadline)
