"""Each junction's best choice at given prices, compiled. The sum of their costs is a bound.

A junction chooses a state, which says how it is fed. In that state each of its other chains
chooses a segment, and a point on it. Every minimum is smoothed, which only lowers it.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_wildfire.model.compiled import kernel
from pp_wildfire.model.grid import Floats, Ints

# A segment's columns: its start, and then the step to its end. MW and value enter at the chain's
# tail, and the OUT ones leave its head. At the share s of the step, the cost is less by
# SAG · s · (1 - s). An open chain is one point, and SIDE tells its place and its end.
COST, MW, VALUE, OUT_MW, OUT_VALUE, STEP, SAG, SIDE = 0, 1, 2, 3, 4, 5, 10, 11
_NEGLIGIBLE = 12.0  # times the smoothing: a dearer choice gets no weight


class Choices(NamedTuple):
    """Junctions hold states, states hold outlets, outlets hold links, and links hold segments."""

    state_start: Ints  # by junction
    outlet_start: Ints  # by state
    link_start: Ints  # by outlet
    link: Ints  # its first segment, its end, and the state that it leads to or -1
    most_mw: Floats  # by state
    segment: Floats


class PathChoice(NamedTuple):
    """What `choose` fills in. The first five are sums over the weighted choices."""

    drawn: Floats  # [state, weight or MW or value], by its junction
    arrives: Floats  # the same, by the chains that lead to it
    squares: Floats  # [state, MW or value], of both
    opened: Floats  # by side
    link_weight: Floats
    link_cost: Floats
    state_cost: Floats
    point: Floats  # room for the near choices of one junction: cost, share and weight
    point_at: Ints  # and their state, link and segment


@kernel
def choose(
    choices: Choices, price: Floats, side_price: Floats, soft: float, out: PathChoice
) -> float:
    """`price` is [state, being in it or a MW or a unit of value]."""
    state_start, outlet_start, link_start, link, most_mw, segment = choices
    drawn, arrives, squares, opened, link_weight, link_cost, state_cost, point, point_at = out
    total, margin = 0.0, _NEGLIGIBLE * soft
    for junction in range(len(state_start) - 1):
        best, count = np.inf, 0
        for state in range(state_start[junction], state_start[junction + 1]):
            cost, per_mw, per_value = -price[state, 0], price[state, 1], price[state, 2]
            most, before = most_mw[state], count
            for outlet in range(outlet_start[state], outlet_start[state + 1]):
                least, first = 1e300, count
                for k in range(link_start[outlet], link_start[outlet + 1]):
                    to, cheapest = link[k, 2], np.inf
                    entry, out_mw, out_value = price[to, 0], price[to, 1], price[to, 2]
                    for i in range(link[k, 0], link[k, 1]):
                        room = most - segment[i, MW]
                        if room < 0:
                            continue
                        own = segment[i, COST] + per_mw * segment[i, MW]
                        own += per_value * segment[i, VALUE]
                        other, share = np.inf, 0.0  # the best point but for the start
                        if to < 0:
                            own += side_price[int(segment[i, SIDE])]
                        else:
                            own += entry - out_mw * segment[i, OUT_MW]
                            own -= out_value * segment[i, OUT_VALUE]
                            width, sag = segment[i, STEP + MW], segment[i, SAG]
                            slope = segment[i, STEP + COST] + (per_mw - out_mw) * width
                            slope += per_value * segment[i, STEP + VALUE]
                            slope -= out_value * segment[i, STEP + OUT_VALUE]
                            share = room / width if room < width else 1.0
                            if sag > soft:
                                share = max(min((sag - slope) / (2 * sag), share), 0.0)
                                other, own = own + share * (slope - sag * (1 - share)), np.inf
                            else:
                                own -= sag / 4
                                other = own + share * slope
                        cheapest = min(cheapest, own, other)
                        least = min(least, cheapest)
                        for each, at in ((own, 0.0), (other, share)):
                            if each <= least + margin:
                                point[count, 0], point[count, 1] = each, at
                                point_at[count, 0], point_at[count, 1] = state, k
                                point_at[count, 2], count = i, count + 1
                    link_cost[k] = cheapest
                weights = 0.0
                for n in range(first, count):
                    near = point[n, 0] <= least + margin
                    point[n, 2] = math.exp((least - point[n, 0]) / soft) if near else 0.0
                    weights += point[n, 2]
                for n in range(first, count):
                    point[n, 2] /= weights
                cost += least - soft * math.log(weights) if count > first else np.inf
            state_cost[state], best = cost, min(best, cost)
            count = count if cost <= best + margin else before
        if best == np.inf:
            return best
        weights = 0.0
        for state in range(state_start[junction], state_start[junction + 1]):
            if state_cost[state] <= best + margin:
                drawn[state, 0] = math.exp((best - state_cost[state]) / soft)
                weights += drawn[state, 0]
        for state in range(state_start[junction], state_start[junction + 1]):
            drawn[state, 0] /= weights
        total += best - soft * math.log(weights)
        for n in range(count):
            state, k, i, share = point_at[n, 0], point_at[n, 1], point_at[n, 2], point[n, 1]
            x, to = drawn[state, 0] * point[n, 2], link[k, 2]
            if x == 0:
                continue
            link_weight[k] += x
            for column in range(2):
                start, step = segment[i, MW + column], segment[i, STEP + MW + column]
                drawn[state, 1 + column] += x * (start + share * step)
                squares[state, column] += x * (start + share * step) ** 2
                if to >= 0:
                    start, step = segment[i, OUT_MW + column], segment[i, STEP + OUT_MW + column]
                    arrives[to, 1 + column] += x * (start + share * step)
                    squares[to, column] += x * (start + share * step) ** 2
            if to >= 0:
                arrives[to, 0] += x
            else:
                opened[int(segment[i, SIDE])] += x
    return total
