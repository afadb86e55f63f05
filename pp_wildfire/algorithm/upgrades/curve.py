"""The saving against the money spent, when upgrades are bought in some order."""

import math

import numpy as np

from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.upgrades import Package, can_be_graded

_POINTS = 6  # evenly spaced, and as many again on a logarithmic scale


def costs_in_order(
    model: UpgradeModel, order: list[Package], closed: Bools, deadline: Deadline
) -> dict[float, float]:
    """By some sums of money: the cost of one event with the upgrades that come first.

    Each set gets the better of this setting and the plan without upgrades.
    """
    if not order:
        return {}
    spent, found = np.cumsum([each.cost for each in order]), {}
    sums = [space(spent[0], spent[-1], _POINTS) for space in (np.linspace, np.geomspace)]
    settings = {each.tobytes(): each for each in (closed, model.plan.closed)}.values()
    for size in np.unique(np.searchsorted(spent, (1 + 1e-9) * np.ravel(sums), "right")):
        bought = order[:size]
        if deadline.passed:
            break
        if not can_be_graded(bought):
            bought = [each for each in bought if not each.fuse.end]
        priced = [model.price(bought, each, deadline.share(0.2)) for each in settings]
        if any(priced):
            cost = math.fsum(each.cost for each in bought)
            found[cost] = min(each.objective for each in priced if each)
    return found
