"""A family of settings as a linear cost of its open choices, never above the true one. Compiled.

Some choices are taken in the whole family. The outage cost is a product of failure rates and of
the value that they cut off. Of the products of two open choices, those are kept in which one lies
on the other's route, since they are known once the later one is taken. The rest are dropped: they
are not negative. With every choice taken, the cost is exact.
"""

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import ChoiceCosts, SpanCosts
from pp_wildfire.algorithm.evaluate.screen import CHOICE, PARENT, SPAN, is_open_head
from pp_wildfire.model.compiled import helper, inner
from pp_wildfire.model.grid import Bools, Floats, Ints

NONE, IMPOSSIBLE = -1, -2
_OWN_RATE = 0.25  # a zone whose own lines cannot fail more often hardly decides on saturation
TRIP, ZONE = 3, 4  # two more columns of a family's spans


@inner
def spans_of(family: Ints, choices: ChoiceCosts, spans: SpanCosts) -> Ints:
    place = np.empty(len(choices.parent), np.int64)
    size = 0
    for each in family:
        place[each] = size - choices.first[each]
        size += choices.size[each]
    rows = np.empty((size, 5), np.int64)
    for k in range(len(family)):
        each = family[k]
        for span in range(choices.first[each], choices.first[each] + choices.size[each]):
            j, parent = span + place[each], spans.parent[span]
            trip, zone = spans.trip[span], spans.zone[span]
            rows[j, SPAN], rows[j, CHOICE] = span, k
            rows[j, PARENT] = parent + place[spans.choice[parent]] if parent >= 0 else -1
            rows[j, TRIP] = trip + place[spans.choice[trip]]
            rows[j, ZONE] = zone + place[spans.choice[zone]]
    return rows


@helper
def _loss(spans: SpanCosts, span: int, chance: float, scale: float) -> float:
    """The least that a node and its laterals lose if it is cut off with this chance."""
    if scale < 1:
        return scale * (spans.value[span] * chance + spans.lateral_risk[span])
    loss = spans.value[span] * min(chance, 1.0)
    if spans.lateral_risk[span] > 0 and chance < 1:
        loss += spans.lateral_risk[span] * min((1 - chance) / spans.lateral_worst[span], 1.0)
    return loss


@inner
def linear_costs(
    rows: Ints,
    taken: Bools,
    spans: SpanCosts,
    most_mw: Floats,
    anchor: Ints,
    is_first: Bools,
    few_outages: bool,
    saturated: Ints,
) -> tuple[Floats, Floats, int]:
    """By choice: its cost, and its weight in what was dropped. The taken ones' costs add up.

    `anchor` and `is_first` are those of `anchors_of`, and `most_mw` is by span.
    Each row of `saturated` is a taken span, and 1 if its chance to be cut off is at least 1, or 0
    if it is at most that. The last result is a span for which it would pay to know, NONE if
    there is none, or IMPOSSIBLE if what is said cannot be.
    """
    size, count = len(rows), len(taken)
    work = np.zeros((13, size))
    low, high = work[0], work[1]  # of the flow, if the span is live
    sure, worst = work[2], work[3]  # the chance that it is cut off, likewise
    ahead_beta, slope, at_stake = work[4], work[5], work[6]
    not_behind, spared, per_mw, own_mw = work[7], work[8], work[9], work[10]
    least_mu, own_stake = work[11], work[12]
    cost, weight = np.zeros(count), np.zeros(count)
    escaping, on_route = np.zeros(count), np.zeros(count)
    new_beta = np.zeros(count)  # of the lines on its route that do not carry its load for sure

    # Ranges of the flows, and of the rates at which each device trips.
    total_mu = 0.0
    for j in range(size):
        k = rows[j, CHOICE]
        if is_first[k] and anchor[k] >= 0:
            low[anchor[k]] += spans.p_mw[rows[j, SPAN]]
    for j in range(size - 1, -1, -1):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        low[j] += spans.p_mw[span]
        high[j] += spans.p_mw[span]
        gamma, beta = spans.gamma[span], spans.beta_per_mw[span]
        least_mu[j] = gamma + beta * max(low[j], -high[j], 0.0)
        most_mu = gamma + beta * min(max(high[j], -low[j]), most_mw[j])
        total_mu += most_mu + spans.lateral_mu[span]
        for column in (TRIP, ZONE):
            at = rows[j, column]
            mu = least_mu[j] if column == TRIP else spans.spur_mu[span]
            worst[at] += most_mu if column == TRIP else mu
            if taken[k] or rows[at, CHOICE] == k:
                sure[at] += mu
            else:
                escaping[k] += mu
        if up >= 0:
            optional = is_open_head(rows, taken, j)
            low[up] += min(low[j], 0.0) if optional else low[j]
            high[up] += max(high[j], 0.0) if optional else high[j]
    # With few outages, the rates are scaled down until they add up to 1. Any such failures can
    # happen one at a time.
    scale = 1 / total_mu if few_outages and total_mu > 1 else 1.0

    # What each node loses for sure, and the least slope of that loss up to the worst case.
    undecided, widest = NONE, _OWN_RATE
    for j in range(size):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        own_rate = worst[j] - sure[j]
        if up >= 0:
            sure[j] += sure[up]
            worst[j] += worst[up]
            ahead_beta[j] = ahead_beta[up] + (spans.beta_per_mw[span] if low[j] >= 0 else 0.0)
            if is_open_head(rows, taken, j):
                new_beta[k] = ahead_beta[up] - (ahead_beta[anchor[k]] if anchor[k] >= 0 else 0.0)
                sure[j] += escaping[k] + max(low[j], 0.0) * new_beta[k]
        for row in range(len(saturated) if taken[k] else 0):
            if saturated[row, 0] == span and saturated[row, 1]:
                sure[j] = max(sure[j], 1.0)
            elif saturated[row, 0] == span:
                worst[j] = min(worst[j], 1.0)
        if taken[k] and sure[j] > worst[j] + 1e-9:
            return cost, weight, IMPOSSIBLE
        if taken[k] and sure[j] < 1 < worst[j] and own_rate > widest and not few_outages:
            undecided, widest = span, own_rate
        loss = _loss(spans, span, sure[j], scale)
        cost[k] += loss + spans.fixed[span]
        weight[k] += spans.value[span] * (min(worst[j], 1.0) - min(sure[j], 1.0))
        if worst[j] > sure[j]:
            slope[j] = max(_loss(spans, span, worst[j], scale) - loss, 0.0) / (worst[j] - sure[j])
    for j in range(size - 1, -1, -1):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        own_mw[j] += spans.p_mw[span]
        if taken[k]:
            at_stake[j] += slope[j]
        else:
            own_stake[j] += slope[j]
        if up >= 0:
            at_stake[up] += at_stake[j]
            if rows[up, CHOICE] == k:
                own_stake[up] += own_stake[j]
                own_mw[up] += own_mw[j]

    # What each choice adds to the losses of what is taken, and of the open choices on its route.
    for j in range(size):
        span, up, k = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE]
        if up < 0:
            continue
        beta, trip = spans.beta_per_mw[span], rows[j, TRIP]
        if rows[up, CHOICE] != k:
            cost[k] += per_mw[up] * own_mw[j]
            if not taken[k]:
                before = on_route[rows[up, CHOICE]]
                on_route[k] = before + own_stake[j]
                cost[k] += escaping[k] * (before - not_behind[rows[up, ZONE]])
                cost[k] += max(low[j], 0.0) * (new_beta[k] * before - spared[up])
        not_behind[j] = on_route[k] - own_stake[j]
        spared[j] = spared[up] + (beta * not_behind[trip] if low[j] >= 0 else 0.0)
        # |flow| is at least this multiple of the flow, and equal to it if its sign is known.
        sign = 1.0 if low[j] >= 0 else -1.0
        if low[j] < 0 < high[j]:
            sign = (low[j] + high[j]) / (high[j] - low[j])
        own = sign * (beta * at_stake[trip] + spans.fire_per_mw[span])
        per_mw[j] = per_mw[up] + own
        cost[k] += own * own_mw[j] + spans.gamma[span] * at_stake[trip]
        if taken[k]:
            cost[k] -= least_mu[j] * at_stake[trip]  # its sure part is counted above
        else:
            cost[k] += spans.spur_mu[span] * at_stake[rows[j, ZONE]]
    return cost, weight, undecided
