"""A family's linear cost where at most one line fails at a time, and nothing exports. Compiled.

That risk is the least, over all levels λ, of λ + Σ mu · (value behind - λ)⁺. At one level, a load
adds more to the sum the more there is already. So it adds at least what it does with only its own
route and what is sure. A family holds the settings whose best level lies in a range.
"""

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import SpanCosts, Whole
from pp_wildfire.algorithm.evaluate.screen import CHOICE, PARENT, SPAN, is_open_head
from pp_wildfire.model.compiled import helper, inner
from pp_wildfire.model.grid import Bools, Floats, Ints

# By span, its flow and the value behind it. Behind an open span, its own choice alone is counted.
_MW, _VALUE, _ANCHORED_MW, _ANCHORED_VALUE, _FIRE_PER_MW = range(5)
_ROUNDING = 1e-9


@helper
def _chance_above(level: float, lines: Floats, count: int, whole: Whole) -> float:
    """Of the failures that cut off more than this. `lines` has rows of mu and value."""
    chance = 0.0
    for j in range(count):
        chance += lines[j, 0] * (lines[j, 1] > level)
    for j in range(len(whole.lateral_mu)):
        chance += whole.lateral_mu[j] * (whole.lateral_value[j] > level)
    return chance


@helper
def _least_level(level: float, lines: Floats, count: int, whole: Whole) -> float:
    """The best level is the lowest at which that chance is at most 1. More load only raises it."""
    while _chance_above(level, lines, count, whole) > 1:
        above = np.inf
        for j in range(count):
            above = min(above, lines[j, 1]) if lines[j, 1] > level else above
        for value in whole.lateral_value:
            above = min(above, value) if value > level else above
        level = above
    return level


@helper
def _term(spans: SpanCosts, span: int, p_mw: float, value: float, level: float) -> float:
    return (spans.gamma[span] + spans.beta_per_mw[span] * p_mw) * max(value - level, 0.0)


@helper
def _added_above(
    rows: Ints, taken: Bools, spans: SpanCosts, anchor: Ints, work: Floats, head: int, level: float
) -> float:
    """What an open choice adds on its route, up to where its load is sure."""
    p_mw, value, end = work[head, _MW], work[head, _VALUE], anchor[rows[head, CHOICE]]
    j, added, route_mw, route_value = rows[head, PARENT], 0.0, 0.0, 0.0
    while j > end:
        route_mw, route_value = (
            route_mw - work[j, _ANCHORED_MW],
            route_value - work[j, _ANCHORED_VALUE],
        )
        work[j, _ANCHORED_MW] = work[j, _ANCHORED_VALUE] = 0.0
        span, mw, behind = rows[j, SPAN], work[j, _MW] + route_mw, work[j, _VALUE] + route_value
        added += _term(spans, span, mw + p_mw, behind + value, level)
        added -= _term(spans, span, mw, behind, level)
        if is_open_head(rows, taken, j):
            route_mw, route_value, sure_from = mw, behind, anchor[rows[j, CHOICE]]
            if sure_from > end:
                work[sure_from, _ANCHORED_MW] += work[j, _MW]
                work[sure_from, _ANCHORED_VALUE] += work[j, _VALUE]
        j = rows[j, PARENT]
    return added


@inner
def costs_at_levels(
    rows: Ints,
    taken: Bools,
    spans: SpanCosts,
    anchor: Ints,
    is_first: Bools,
    whole: Whole,
    levels: Floats,
) -> tuple[Floats, Floats, float]:
    """As `linear_costs`. It narrows the range of `levels`.

    The last result is what the bound gains by each unit that the lowest level rises. It is
    negative if no level is left.
    """
    size, cost, weight = len(rows), np.zeros(len(taken)), np.zeros(len(taken))
    work, lines, count = np.zeros((size, 5)), np.empty((size, 2)), 0
    for j in range(size - 1, -1, -1):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        work[j, _MW] += spans.p_mw[span]
        work[j, _VALUE] += spans.value[span]
        if is_open_head(rows, taken, j):
            up = anchor[k] if is_first[k] else -1
        if up >= 0:
            work[up, _MW] += work[j, _MW]
            work[up, _VALUE] += work[j, _VALUE]
        if taken[k]:
            lines[count, 0] = spans.gamma[span] + spans.beta_per_mw[span] * work[j, _MW]
            lines[count, 1], count = work[j, _VALUE], count + 1
    levels[0] = _least_level(levels[0], lines, count, whole)
    if levels[0] > levels[1] * (1 + _ROUNDING):
        return cost, weight, -1.0
    if count == size or levels[0] > levels[1]:
        levels[1] = levels[0]
    # Below the highest level, the sum grows at least as fast as the chance of what is sure.
    level = levels[1]
    slope = 1 - min(_chance_above(level, lines, count, whole), 1.0)
    cost[0] = level - slope * (level - levels[0])
    for j in range(len(whole.lateral_mu)):
        cost[0] += whole.lateral_mu[j] * max(whole.lateral_value[j] - level, 0.0)
    for j in range(size):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        work[j, _FIRE_PER_MW] = spans.fire_per_mw[span] + (work[up, _FIRE_PER_MW] if up >= 0 else 0)
        risk = _term(spans, span, work[j, _MW], work[j, _VALUE], level)
        if is_open_head(rows, taken, j):
            risk += _added_above(rows, taken, spans, anchor, work, j, level)
        weight[k] += risk
        cost[k] += risk + spans.fixed[span] + work[j, _FIRE_PER_MW] * spans.p_mw[span]
    return cost, weight, slope
