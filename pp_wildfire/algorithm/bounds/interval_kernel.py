"""A lower bound on the cost of a family of settings, compiled.

A family is one tree of junctions, and for each chain outside it a range of places to be open.
Every flow then lies in an interval. Each load is priced at the least flows. What a flow has
beyond its least is priced at the least value behind it. Both are sums over the open chains, so
each takes its cheapest place alone. The error is a product of two widths: none for one setting.

With protection zones, a line's mu raises t from its device on, and is priced at the least value
behind that device. So is the mu by which an open chain adds to the zone at each of its ends.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.model.compiled import Records, helper, kernel, record_type, zero_records
from pp_wildfire.model.equations import TAN
from pp_wildfire.model.grid import Floats, Ints

# The intervals of what leaves a junction, and of its w and t. `sure` is the least by which the
# risk behind it rises with t, `price` that of a further MW, and `doubt` how far off that may be.
# `mu` is what no device parts from it, and `zone_sure` the `sure` behind the device above it.
_JUNCTION = record_type(
    "p_low p_high q_low q_high w_low w_high t_low t_high sure price doubt most_value"
    " mu_low mu_high zone_sure zone_most",
    "parent depth",
)
_STEP = record_type("t_low t_high sure mu_low mu_high")  # mu is that of its device, if it has one
# An open chain: its end junctions, where their paths meet, and its range of places.
_OPEN = record_type(
    "cheapest left_mu right_mu left_spread right_spread", "left right meet first last"
)


class IntervalTables(NamedTuple):
    """Directed chains 2c and 2c + 1 are chain c. Halves 2p and 2p + 1 belong to place p."""

    tail: Ints  # by directed chain
    through: Records  # what it draws and costs when it is fed through
    step_start: Ints
    step: Records
    place_start: Ints  # by chain
    half: Records  # what one end feeds when its chain is open at a place
    load_start: Ints  # one list of loads at risk for each step, and then for each half
    load: Records  # by rising offset, with running sums of value and of value · offset
    source: Records  # by junction; the sources come first
    rule_use: Floats  # [rule, place]: what opening there uses of the rule's room
    rule_room: Floats
    constant: float
    has_zones: bool


@helper
def _risk(start: Ints, load: Records, k: int, t: float) -> float:
    """Σ value · min(1, t + offset) over list k."""
    first, last = start[k], start[k + 1] - 1
    row = last
    while row >= first and t + load[row].offset > 1:
        row -= 1
    if row < first:
        return load[last].value if last >= first else 0.0
    return t * load[row].value + load[row].loss + load[last].value - load[row].value


@helper
def _chord(start: Ints, load: Records, k: int, ts: Records) -> float:
    """The least that list k's risk rises for each unit of t, within an interval of t."""
    low, high = ts.t_low, max(ts.t_high, ts.t_low + 1e-6)
    return (_risk(start, load, k, high) - _risk(start, load, k, low)) / (high - low)


@helper
def _meeting(at: Records, a: int, b: int) -> int:
    """Where the paths from two junctions to their sources meet, or -1."""
    while a != b and (at[a].depth or at[b].depth):
        a, b = (at[a].parent, b) if at[a].depth >= at[b].depth else (a, at[b].parent)
    return a if a == b else -1


@helper
def _add_least(totals: Floats, by_half: Floats, sign: float, chain: Records) -> None:
    """Add the least, or with sign -1 the most, that an open chain's halves have, at its ends."""
    a = b = both = np.inf
    for p in range(chain.first, chain.last + 1):
        one, other = sign * by_half[2 * p], sign * by_half[2 * p + 1]
        a, b, both = min(a, one), min(b, other), min(both, one + other)
    totals[chain.left] += sign * a
    totals[chain.right] += sign * b
    if chain.meet >= 0:  # above here, what one end lacks the other has
        totals[chain.meet] += sign * (both - a - b)


@helper
def _flows(net: IntervalTables, fed: Ints, opened: Records, at: Records) -> None:
    """The intervals of what leaves each junction."""
    for chain in opened:
        _add_least(at.p_low, net.half.p, 1.0, chain)
        _add_least(at.p_high, net.half.p, -1.0, chain)
        _add_least(at.q_low, net.half.q, 1.0, chain)
        _add_least(at.q_high, net.half.q, -1.0, chain)
        at[chain.left].most_value += net.half[2 * chain.last].value
        at[chain.right].most_value += net.half[2 * chain.first + 1].value
    for s in fed[::-1]:
        tail, head, own = at[net.tail[s]], at[net.tail[s ^ 1]], net.through[s]
        tail.p_low += head.p_low + own.p
        tail.p_high += head.p_high + own.p
        tail.q_low += head.q_low + own.q
        tail.q_high += head.q_high + own.q
        tail.most_value += head.most_value + own.value


@helper
def _zones(net: IntervalTables, fed: Ints, opened: Records, at: Records, ts: Records) -> None:
    """The intervals of the chance that each device trips."""
    for chain in opened:
        left, right, most_left, most_right = np.inf, np.inf, 0.0, 0.0
        for p in range(chain.first, chain.last + 1):
            one, other = net.half[2 * p].mu, net.half[2 * p + 1].mu
            left, most_left = min(left, one), max(most_left, one)
            right, most_right = min(right, other), max(most_right, other)
        chain.left_mu, chain.left_spread = left, most_left - left
        chain.right_mu, chain.right_spread = right, most_right - right
        at[chain.left].mu_low += chain.left_mu
        at[chain.left].mu_high += most_left
        at[chain.right].mu_low += chain.right_mu
        at[chain.right].mu_high += most_right
    for s in fed[::-1]:
        tail, head = at[net.tail[s]], at[net.tail[s ^ 1]]
        low, high = head.mu_low, head.mu_high
        for i in range(net.step_start[s + 1] - 1, net.step_start[s] - 1, -1):
            step = net.step[i]
            own_low, own_high = _mu_between(step, head)
            low, high = low + step.spur_mu + own_low, high + step.spur_mu + own_high
            ts[i].mu_low = step.guarded * (low - (1 - step.near) * own_low)
            ts[i].mu_high = step.guarded * (high - (1 - step.near) * own_high)
            low, high = low - ts[i].mu_low, high - ts[i].mu_high
        tail.mu_low, tail.mu_high = tail.mu_low + low, tail.mu_high + high


@helper
def _mu_between(step: Records, head: Records) -> tuple[float, float]:
    low, high = step.p + head.p_low, step.p + head.p_high
    return step.gamma + step.beta * max(low, -high, 0.0), step.gamma + step.beta * max(high, -low)


@helper
def _may_keep_shared(net: IntervalTables, opened: Records, at: Records) -> bool:
    """False if a rule or a source's limit is sure to break."""
    for rule in range(len(net.rule_room)):
        used = 0.0
        for chain in opened:
            least = np.inf
            for p in range(chain.first, chain.last + 1):
                least = min(least, net.rule_use[rule, p])
            used += least
        if used > net.rule_room[rule] + 1e-6:
            return False
    for n, source in enumerate(net.source):
        too_little = at[n].p_high < source.min_p or at[n].q_high < source.min_q
        if too_little or at[n].p_low > source.max_p or at[n].q_low > source.max_q:
            return False
    return True


@helper
def _paths(net: IntervalTables, fed: Ints, at: Records, ts: Records) -> bool:
    """The intervals of t and w along the tree. False if some limit is sure to break."""
    for s in fed:
        tail, head = at[net.tail[s]], at[net.tail[s ^ 1]]
        p_low, q_low, p_high, q_high = head.p_low, head.q_low, head.p_high, head.q_high
        t_low, t_high, w_low, w_high = tail.t_low, tail.t_high, 0.0, 0.0
        for i in range(net.step_start[s], net.step_start[s + 1]):
            step = net.step[i]
            p = max(step.p + p_low, -step.p - p_high, 0.0)
            q = max(step.q + q_low, -step.q - q_high, 0.0)
            low, high = (ts[i].mu_low, ts[i].mu_high) if net.has_zones else _mu_between(step, head)
            t_low, t_high = t_low + low, t_high + high
            ts[i].t_low, ts[i].t_high = t_low, t_high
            by_p = step.per_mw * p_low, step.per_mw * p_high
            by_q = step.per_mvar * q_low, step.per_mvar * q_high
            w_low = step.scale * (tail.w_low - step.drop - max(by_p) - max(by_q))
            w_high = step.scale * (tail.w_high - step.drop - min(by_p) - min(by_q))
            too_much = max(p, q) + TAN * min(p, q) > step.rating
            if too_much or w_high < step.min_w or w_low > step.max_w:
                return False
        head.t_low, head.t_high, head.w_low, head.w_high = t_low, t_high, w_low, w_high
    return True


@helper
def _sure_values(
    net: IntervalTables, fed: Ints, opened: Records, at: Records, ts: Records, chords: Floats
) -> None:
    """The least by which the risk behind each junction, and each step, rises with its t."""
    start, load = net.load_start, net.load
    for chain in opened:
        for p in range(chain.first, chain.last + 1):
            chords[2 * p] = _chord(start, load, len(ts) + 2 * p, at[chain.left])
            chords[2 * p + 1] = _chord(start, load, len(ts) + 2 * p + 1, at[chain.right])
        _add_least(at.sure, chords, 1.0, chain)
    for s in fed[::-1]:
        sure = at[net.tail[s ^ 1]].sure
        for i in range(net.step_start[s + 1] - 1, net.step_start[s] - 1, -1):
            ts[i].sure = sure = sure + _chord(start, load, i, ts[i])
        at[net.tail[s]].sure += sure


@helper
def _tree_cost(net: IntervalTables, fed: Ints, at: Records, ts: Records) -> float:
    """The bound's part that no place changes. It sets each junction's price for a further MW."""
    cost = net.constant
    for s in fed:
        tail, head = at[net.tail[s]], at[net.tail[s ^ 1]]
        price, doubt, sure, most = tail.price, tail.doubt, tail.zone_sure, tail.zone_most
        cost += net.through[s].cost + price * net.through[s].p
        for i in range(net.step_start[s], net.step_start[s + 1]):
            step = net.step[i]
            cost += _risk(net.load_start, net.load, i, ts[i].t_low)
            if step.near:
                sure, most = ts[i].sure, head.most_value + step.value
            low, high, weight = step.p + head.p_low, step.p + head.p_high, step.beta * sure
            sign = 1.0 if low >= 0 else -1.0 if high <= 0 else 0.0  # if it may turn, |p| ≥ 0
            price += sign * (weight + step.fire)
            cost += sign * (weight + step.fire) * step.p - weight * max(low, -high, 0.0)
            if ts[i].t_low < 1:
                doubt += step.beta * most - abs(sign) * weight
            doubt += (1 - abs(sign)) * step.fire
            if step.guarded:
                sure, most = ts[i].sure, head.most_value + step.value
        head.price, head.doubt, head.zone_sure, head.zone_most = price, doubt, sure, most
    return cost


@helper
def _half_cost(net: IntervalTables, h: int, end: Records, least_mu: float) -> float:
    if end.w_high < net.half[h].least_w or end.w_low > net.half[h].most_w:
        return np.inf
    risk = _risk(net.load_start, net.load, len(net.step) + h, end.t_low)
    risk += end.zone_sure * (net.half[h].mu - least_mu)
    return net.half[h].cost + end.price * net.half[h].p + risk


@helper
def _blame(net: IntervalTables, chain: Records, at: Records) -> float:
    """Roughly the error that this chain's range causes."""
    low, high, blame = np.inf, -np.inf, 0.0
    for p in range(chain.first, chain.last + 1):
        low, high = min(low, net.half[2 * p].p), max(high, net.half[2 * p].p)
    value = net.half[2 * chain.last].value - net.half[2 * chain.first].value
    for n, sign in ((chain.left, 1.0), (chain.right, 1.0), (chain.meet, -2.0)):
        if n >= 0:
            blame += sign * (high - low) * at[n].doubt
            blame += sign * value * (min(at[n].t_high, 1.0) - min(at[n].t_low, 1.0))
    for n, spread in ((chain.left, chain.left_spread), (chain.right, chain.right_spread)):
        blame += spread * (at[n].zone_most - at[n].zone_sure)
    return max(blame, 0.0) + 1e-6 * (high - low) + 1e-12


@kernel(
    seconds=lambda net, feds, *_: len(feds) * (len(net.step) + len(net.half)) * 4e-6, budget_s=4
)
def bound_families(
    net: IntervalTables, feds: Ints, openeds: Ints, spans: Ints, cutoff: float
) -> tuple[Floats, Ints]:
    """By family: its bound, and which range to halve, or -1 if it is one setting, exactly priced.

    `feds` has the directed chains of its tree, from the sources outward. `spans` has the first and
    last place of each chain in `openeds`, and loses the places that cost `cutoff` or more.
    """
    bounds, choices = np.full(len(feds), np.inf), np.full(len(feds), -1)
    junctions = len(net.source) + feds.shape[1]
    blank, at = zero_records(junctions, _JUNCTION), zero_records(junctions, _JUNCTION)
    for n, source in enumerate(net.source):
        blank[n].w_low, blank[n].w_high, blank[n].price = source.w, source.w, source.price
    ts, opened = zero_records(len(net.step), _STEP), zero_records(spans.shape[1], _OPEN)
    costs, chords = np.zeros(len(net.half) // 2), np.zeros(len(net.half))
    for family in range(len(feds)):
        fed, span = feds[family], spans[family]
        for n in range(len(at)):
            at[n] = blank[n]
        for s in fed:
            head = at[net.tail[s ^ 1]]
            head.parent, head.depth = net.tail[s], at[net.tail[s]].depth + 1
        for k, c in enumerate(openeds[family]):
            chain = opened[k]
            chain.left, chain.right = net.tail[2 * c], net.tail[2 * c + 1]
            chain.meet = _meeting(at, chain.left, chain.right)
            chain.first, chain.last, chain.cheapest = span[k, 0], span[k, 1], np.inf
        _flows(net, fed, opened, at)
        if net.has_zones:
            _zones(net, fed, opened, at, ts)
        if not (_may_keep_shared(net, opened, at) and _paths(net, fed, at, ts)):
            continue
        _sure_values(net, fed, opened, at, ts, chords)
        bound = _tree_cost(net, fed, at, ts)
        for chain in opened:
            for p in range(chain.first, chain.last + 1):
                costs[p] = _half_cost(net, 2 * p, at[chain.left], chain.left_mu)
                costs[p] += _half_cost(net, 2 * p + 1, at[chain.right], chain.right_mu)
                chain.cheapest = min(chain.cheapest, costs[p])
            bound += chain.cheapest
        bounds[family], worst = bound, -1.0
        for k in range(len(opened) if bound < cutoff else 0):
            chain = opened[k]
            if chain.first == chain.last:
                continue
            while costs[chain.first] - chain.cheapest >= cutoff - bound:
                chain.first += 1
            while costs[chain.last] - chain.cheapest >= cutoff - bound:
                chain.last -= 1
            span[k, 0], span[k, 1] = chain.first, chain.last
            blame = _blame(net, chain, at) if chain.first < chain.last else 0.0
            if blame > worst:
                worst, choices[family] = blame, k
    return bounds, choices
