"""The most energy that failures can be expected to take from a setting's loads."""

import math
from dataclasses import replace

from pp_wildfire.algorithm.evaluate.pricing import feeders
from pp_wildfire.algorithm.evaluate.redispatch import redispatch_of
from pp_wildfire.algorithm.evaluate.worst_case import Outages
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import tree_of
from pp_wildfire.model.result import PricedSetting

LOSS_SHARE = 0.05  # of the time limit


def worst_loss_mwh(problem: Problem, setting: PricedSetting, most_s: float = math.inf) -> float:
    """Load that is cut off, or shed at least cost to keep the limits, in the worst distribution.

    Every MW counts at the lowest price of shedding one. Where outages are too many to try, it
    counts what the allowance's dispatches shed, which is at least what has to be.
    """
    options, tree = (
        problem.options,
        tree_of(problem.with_fast_trip(setting.fast_trip), setting.closed),
    )
    deadline = Deadline(min(LOSS_SHARE * (options.time_limit_s or math.inf), most_s))
    mu = tree.by_zone(tree.of_branches(setting.failure_probability))
    demand_mw = tree.of_nodes(problem.demand_mw)
    most, lost_mw = options.max_outages, 0.0
    can_fail = (mu > 1e-12) & (most != 0)
    troubled = Limits(tree, can_fail=can_fail).broken
    for at in feeders(problem, tree, troubled):
        redispatch = redispatch_of(problem, part := tree.take(at))
        if (sheds := redispatch.mw < 0).any():
            price = redispatch.cost[sheds].min()
            redispatch = replace(redispatch, tree=replace(part, value_per_h=price * demand_mw[at]))
            is_calm = not troubled[at].any()
            outages = Outages(redispatch, can_fail[at], most, deadline, price * sheds, is_calm)
            lost_mw += min(outages.risk(mu[at]).upper / price, demand_mw[at].sum())
    return float(options.duration_h * lost_mw)
