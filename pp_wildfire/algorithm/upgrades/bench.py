"""The net with any upgrades, as changes to the arrays of its grid."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import few_settings
from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, price, quick_floor
from pp_wildfire.algorithm.evaluate.worst_case import limit_free_risk
from pp_wildfire.analysis.repair import solve_and_check
from pp_wildfire.converter.convert import convert
from pp_wildfire.converter.state import add_line_switches, copy_net
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import build_tree
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.stakes import Package, Packages, Stakes
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import engine_for

FEW_SETTINGS = 3000  # on up to 500 nodes, and fewer on more


def solve(
    case: Case, deadline: Deadline, starts: Sequence[Bools] = ()
) -> tuple[PricedSetting, float]:
    """The plan, and a bound on all plans."""
    if case.options.ac == "repair":
        result, chosen = solve_and_check(case, deadline)
        return chosen.setting, result.lower_bound
    result = case.search(deadline, starts=starts)
    return result.best, result.lower_bound


def _with_switches(case: Case, packages: Packages) -> Case:
    """The same branches, with every switch on offer in place."""
    sites = {each.opens: each.node for each in packages if each.opens >= 0}
    if not sites:
        return case
    old, net = case.problem.grid.branches, copy_net(case.conversion.net)
    ends = {old.lines[b][0]: node == old.from_node[b] for b, node in sites.items()}
    add_line_switches(net, list(ends), list(ends.values()))
    conversion = convert(net, engine_for(net), case.options)
    # The limits stay as "no_worse" has widened them.
    branches = replace(conversion.grid.branches, rating_mva=old.rating_mva)
    grid = replace(case.problem.grid, branches=branches, forbidden=conversion.grid.forbidden)
    problem, checker = (
        replace(case.problem, grid=grid),
        AcChecker(net, conversion.engine, case.options),
    )
    return replace(case, conversion=conversion, problem=problem, checker=checker)


class Bench:
    """Prices and plans the net under any upgrades, and keeps the settings that it has found.

    `wide` has all new switches. A setting that opens one counts only where that is bought.
    """

    def __init__(
        self, case: Case, packages: Packages, plan: PricedSetting, lower: float, search_s: float
    ) -> None:
        self.case, self.wide, self.options = case, _with_switches(case, packages), case.options
        self.plan, self.lower = plan, lower  # with no upgrade
        self._search_s = search_s  # what that took
        self.pool = {plan.closed.tobytes(): plan.closed}
        self._new = np.isin(np.arange(len(plan.closed)), packages.opens)
        risk, matrix = case.problem.line_risk, case.problem.grid.line_matrix
        self.branch, inside = matrix.branch, matrix.branch >= 0
        self.gamma, self.damage = risk.gamma * inside, risk.damage * inside
        self.beta_per_mw = risk.beta_per_mw * np.abs(matrix.share)

    def problem(self, packages: Iterable[Package], remains: Floats | float = 1.0) -> Problem:
        """With these upgrades, and with each line's failures scaled by `remains` besides."""
        whole, left = self.wide.problem, remains * np.ones(len(self.branch))
        old, locked = whole.grid.branches, self._new.copy()
        guard_from, guard_to = old.guard_from.copy(), old.guard_to.copy()
        for each in packages:
            left[list(each.rows)] *= each.remains
            if (b := each.guards) >= 0:
                (guard_from if old.from_node[b] == each.node else guard_to)[b] = True
            if each.opens >= 0:
                locked[each.opens] = False

        if (locked == self._new).all():
            whole = self.case.problem
            old = whole.grid.branches
        branches = replace(
            old,
            switchable=old.switchable & ~locked,
            stub_node=np.where(locked, -1, old.stub_node),
            guard_from=guard_from,
            guard_to=guard_to,
        )
        forbidden = (tuple(b for b in group if not locked[b]) for group in whole.grid.forbidden)
        grid = replace(whole.grid, branches=branches, forbidden=tuple(dict.fromkeys(forbidden)))
        return replace(whole, grid=grid).with_risk(self.case.problem.line_risk.scaled(left))

    def time_to_search(self, deadline: Deadline, share: float) -> Deadline:
        """At least this share of what is left. A search that is cut short may prove nothing."""
        left_s = deadline.remaining_s
        return Deadline(min(max(share * left_s, 3 * self._search_s), left_s))

    def trusts(self, closed: Bools) -> bool:
        """Whether the setting is known to pass the demands that pricing does not see."""
        demands = self.options.ac == "repair" or self.options.extra_constraints is not None
        return not demands or closed.tobytes() in self.pool

    def price(
        self, packages: Sequence[Package], closed: Bools, deadline: Deadline
    ) -> PricedSetting | None:
        """None if the setting is not admissible with these upgrades, or not known to be."""
        bought = np.isin(np.flatnonzero(self._new & ~closed), [each.opens for each in packages])
        if not (bought.all() and self.trusts(closed)):
            return None
        return price(self.problem(packages), closed, deadline)

    def solve(
        self, packages: Sequence[Package], deadline: Deadline, remains: Floats | float = 1.0
    ) -> tuple[PricedSetting | None, float]:
        """The best plan with these upgrades, and a bound. Time may run out before a plan."""
        case = self.wide if any(each.opens >= 0 for each in packages) else self.case
        upgraded = replace(case, problem=self.problem(packages, remains))
        try:
            plan, lower = solve(upgraded, deadline, [self.plan.closed])
        except NoPlanError:
            return None, case.problem.least_cost
        self.pool.setdefault(plan.closed.tobytes(), plan.closed)
        return plan, lower

    @cached_property
    def listed(self) -> tuple[list[Bools], bool] | None:
        """All settings, if they are few, and whether those with new switches are among them."""
        if self.options.shutoff != "partial":  # there, the setting does not fix the flows
            most = int(FEW_SETTINGS / max(len(self.case.problem.grid.nodes) / 500, 1))
            for case in (self.wide, self.case):
                if (settings := few_settings(case.problem, most)) is not None:
                    return settings, case is self.wide
        return None

    def stakes(self, closed: Bools, bought: Sequence[Package] = ()) -> Stakes | None:
        """With these upgrades in place. None if the setting is not admissible."""
        problem, opened = self.wide.problem, np.flatnonzero(self._new & ~closed).tolist()
        if bought:
            problem = self.problem([*bought, *(Package((), 0.0, opens=b) for b in opened)])
        if (shape := admissible_topology(problem, closed)) is None:
            return None
        if (floor := quick_floor(problem, closed, shape)[0]) == np.inf:
            return None
        tree, hours, most = (
            build_tree(problem, shape),
            self.options.duration_h,
            self.options.max_outages,
        )
        position = np.full(len(closed) + 1, -1)
        position[tree.branch] = np.arange(len(tree))
        position[-1] = -1
        at = position[self.branch]
        mu = (self.gamma + self.beta_per_mw * np.abs(tree.flow_mw[at])) * (at >= 0)
        for each in bought:
            mu[list(each.rows)] *= each.remains
        fire, risk = self.damage * mu, hours * limit_free_risk(tree, tree.mu, most).lower
        return Stakes(
            tree,
            at_risk=hours * np.maximum(tree.at_risk_per_h, 0.0) * (most != 0),
            guarded_far=problem.grid.branches.guard_at(tree.branch, tree.node),
            position_of_branch=position[:-1],
            position=at,
            mu=mu,
            fire=fire,
            fixed=floor - risk - float(fire.sum()),
            floor=floor,
            max_outages=most,
            new_switches=tuple(b for b in opened if all(each.opens != b for each in bought)),
        )
