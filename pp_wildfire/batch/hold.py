"""One setting that is held through all periods, and is best for their sum.

Each period pays an equal share of the switching, so the sum is the periods' costs added up.
Solving each period without the settings seen so far bounds every setting not yet seen. That
bound rises round by round until it meets the best sum.
"""

import math
from dataclasses import replace

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.problem import Problem, exclusion
from pp_wildfire.model.result import relative_gap
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import check


def _share(case: Case, periods: int) -> Problem:
    grid = case.problem.grid
    branches = replace(grid.branches, toggle_cost=grid.branches.toggle_cost / periods)
    # Half the gap is left for the periods' disagreement.
    return Problem(
        replace(grid, branches=branches), replace(case.options, max_gap=case.options.max_gap / 2)
    )


def best_held(cases: list[Case], deadline: Deadline) -> tuple[Opened, float]:
    """The state to hold, and the proven gap of the sum. All cases start from the normal state."""
    problems, options = [_share(case, len(cases)) for case in cases], cases[0].options
    bill = sum(problem.bill for problem in problems)
    totals: dict[Opened, tuple[bool, float]] = {}  # whether it fails AC, and its cost
    fresh, floor, unseen = (
        [cases[0].conversion.present],
        math.inf,
        sum(p.least_cost for p in problems),
    )
    while True:
        for state in dict.fromkeys(fresh):
            settings = [case.conversion.setting(state) for case in cases]
            found = (
                price(problem, closed, deadline.share(0.2))
                for problem, closed in zip(problems, settings, strict=True)
            )
            priced = [each for each in found if each]
            if len(priced) == len(cases):
                floor, total = (
                    min(floor, sum(each.floor for each in priced)),
                    sum(each.objective for each in priced),
                )
                if (False, total) < min(totals.values(), default=(True, math.inf)):
                    fails = options.ac == "repair" and not all(
                        check(*pair).ac.ok for pair in zip(cases, priced, strict=True)
                    )
                    totals[state] = fails, total
            problems = [
                replace(p, extra_rules=(*p.extra_rules, exclusion(p.grid, closed)))
                for p, closed in zip(problems, settings, strict=True)
            ]
        fails, best = min(totals.values(), default=(True, math.inf))
        if (
            unseen == math.inf
            or deadline.passed
            or (not fails and relative_gap(best, unseen, bill) <= options.max_gap)
        ):
            break
        try:
            results = [
                case.search(deadline.share(1 / (len(cases) + 1)), problem)
                for case, problem in zip(cases, problems, strict=True)
            ]
        except NoPlanError as error:
            if error.timed_out:
                break
            fresh, unseen = [], math.inf
        else:
            fresh = [
                case.conversion.state(result.best.closed)
                for case, result in zip(cases, results, strict=True)
            ]
            unseen = max(unseen, sum(result.lower_bound for result in results))
    if not totals:
        found_none = (
            "No one setting is"
            if unseen == math.inf
            else "Time ran out before a setting was found that is"
        )
        raise NoPlanError(
            f"{found_none} admissible in every period. Drop hold, or relax the limits."
        )
    return min(totals, key=totals.__getitem__), relative_gap(best, min(unseen, floor), bill)
