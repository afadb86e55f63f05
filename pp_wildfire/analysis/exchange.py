"""Improving a plan that passes the AC check by one transfer at a time.

This is for where the model's errors teach nothing, as when its best plans do not converge.
"""

from collections.abc import Iterator

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, describe, price
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import build_tree
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.operations.step_order import loop_of, toggled
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import Checked, check

_MOST_CHECKS = 40


def _transfers(problem: Problem, closed: Bools, deadline: Deadline) -> Iterator[PricedSetting]:
    """Those within the linear limits, at their cost if no outage makes a limit bind."""
    branches, topology = problem.grid.branches, admissible_topology(problem, closed)
    for tie in np.flatnonzero(branches.switchable & ~closed).tolist() if topology else ():
        assert topology is not None
        loop = loop_of(problem, topology, tie)
        for branch in loop[(loop >= 0) & branches.switchable[loop]]:
            if deadline.passed:
                return
            found = admissible_topology(problem, other := toggled(closed, tie, branch))
            fits = found and not Limits(build_tree(problem, found)).broken.any()
            if fits and (setting := describe(problem, other)):
                yield setting


def exchange(case: Case, best: Checked, tried: list[Checked], deadline: Deadline) -> Checked:
    """Take the cheapest transfer that passes, for as long as there is one."""
    problem, seen = case.problem, {each.setting.closed.tobytes() for each in tried}
    most, start = len(seen) + _MOST_CHECKS, None
    while best is not start and not case.options.extra_constraints:
        start = best
        found = _transfers(problem, best.setting.closed, deadline.share(0.5))
        for setting in sorted(found, key=lambda each: each.objective):
            if deadline.passed or len(seen) >= most or setting.objective >= best.setting.objective:
                break
            if (key := setting.closed.tobytes()) in seen:
                continue
            seen.add(key)
            if check(case, setting).ac.ok:
                priced = price(problem, setting.closed, deadline.share(0.5))
                if priced and priced.objective < best.setting.objective:
                    best = check(case, priced)
    return best
