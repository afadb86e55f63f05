"""The least cost of what a family of settings is sure to supply, with the best upgrades for it.

That part has the same routes in all of them. What else hangs on it can only add to its cost.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.upgrades.offers import Offers
from pp_wildfire.model.compiled import helper, inner, kernel
from pp_wildfire.model.equations import LOOSE_TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints


class FeederGroup(NamedTuple):
    """Feeders that share nothing with others but sources. Numbers are those of the whole grid."""

    roots: Ints
    start: Ints  # its branches at node n are at[start[n]:start[n + 1]]
    at: Ints
    from_node: Ints
    to_node: Ints
    stub_node: Ints
    closed: Bools  # with every switch closed
    opening: Floats  # what opening a switch adds to the cost of that
    rating_mw: Floats
    p_mw: Floats
    value: Floats  # of losing a node
    drawn_mw: float  # by all its nodes
    fed_mw: float


@inner
def _supplied(group: FeederGroup, closed: Bools) -> tuple[Ints, Ints, Ints]:
    """The node, branch and parent of each position, parents first. An open end has no node."""
    most = len(group.roots) + len(group.at)
    node, branch, parent = np.full(most, -1), np.full(most, -1), np.full(most, -1)
    size, i = len(group.roots), 0
    for k in range(size):
        node[k] = group.roots[k]
    while i < size:
        here = node[i]
        for k in range(group.start[here], group.start[here + 1] if here >= 0 else 0):
            b = group.at[k]
            # A branch from a node to itself is listed there twice.
            again = size > 0 and branch[size - 1] == b
            if b != branch[i] and not again and (closed[b] or group.stub_node[b] == here):
                node[size] = group.from_node[b] + group.to_node[b] - here if closed[b] else -1
                branch[size], parent[size] = b, i
                size += 1
        i += 1
    return node[:size], branch[:size], parent[:size]


@inner
def _least_flows(group: FeederGroup, node: Ints, parent: Ints) -> Floats:
    """By position, whichever of the nodes that are left out come to hang behind it."""
    flow_mw, drawn_mw, fed_mw = np.zeros(len(node)), group.drawn_mw, group.fed_mw
    for i in range(len(node) - 1, len(group.roots) - 1, -1):
        p_mw = group.p_mw[node[i]] if node[i] >= 0 else 0.0
        drawn_mw, fed_mw = drawn_mw - max(p_mw, 0.0), fed_mw - max(-p_mw, 0.0)
        flow_mw[i] += p_mw
        flow_mw[parent[i]] += flow_mw[i]
    for i in range(len(node)):
        flow_mw[i] = max(flow_mw[i] - fed_mw, -flow_mw[i] - drawn_mw, 0.0)
    return flow_mw


@inner
def _at_risk(
    group: FeederGroup, node: Ints, parent: Ints, mu: Floats, near: Floats, far: Floats
) -> Floats:
    """By position: the cost of losing all behind it. Where chances saturate, along the chord."""
    path, zone = np.zeros(len(node)), np.arange(len(node))
    for i in range(len(group.roots), len(node)):
        path[i if near[i] == 0 else zone[parent[i]]] += mu[i]
        zone[i] = i if min(near[i], far[i]) == 0 else zone[parent[i]]
    at_risk = np.zeros(len(node))
    for i in range(len(group.roots), len(node)):
        path[i] += path[parent[i]]
        at_risk[i] = group.value[node[i]] / max(path[i], 1.0) if node[i] >= 0 else 0.0
    for i in range(len(node) - 1, len(group.roots) - 1, -1):
        at_risk[parent[i]] += at_risk[i]
    return at_risk


@helper
def _gain(offers: Offers, b: int, flow_mw: float, at_risk: float, rate: float) -> float:
    """Of the best work on the lines of a branch, less its price."""
    total = 0.0
    for k in range(offers.first_row[b], offers.first_row[b + 1]):
        row, most = offers.rows[k], 0.0
        mu = offers.gamma[row] + offers.beta_per_mw[row] * flow_mw
        for choice in range(offers.first_choice[row] + 1, offers.first_choice[row + 1]):
            saved = (1 - offers.remains[choice]) * mu * (offers.damage[row] + at_risk)
            most = max(most, saved - rate * offers.work_price[choice])
        total += most
    return total


@inner
def _least_cost(group: FeederGroup, offers: Offers, closed: Bools, rates: Floats) -> Floats:
    """By rate. The state of a position is the device that a failure just below it would trip."""
    node, branch, parent = _supplied(group, closed)
    size, roots, total = len(node), len(group.roots), np.zeros(len(rates))
    flow_mw = _least_flows(group, node, parent)
    mu, near, far = np.zeros(size), np.zeros(size), np.zeros(size)
    fire, has_work = 0.0, np.zeros(size, np.bool_)
    for i in range(roots, size):
        b = branch[i]
        if flow_mw[i] > group.rating_mw[b] + LOOSE_TOLERANCE:
            return total + np.inf
        near[i], far[i] = offers.guard_from_price[b], offers.guard_to_price[b]
        if group.from_node[b] != node[parent[i]]:
            near[i], far[i] = far[i], near[i]
        for k in range(offers.first_row[b], offers.first_row[b + 1]):
            row = offers.rows[k]
            own = offers.gamma[row] + offers.beta_per_mw[row] * flow_mw[i]
            mu[i], fire = mu[i] + own, fire + own * offers.damage[row]
            has_work[i] |= offers.first_choice[row + 1] > offers.first_choice[row] + 1
    at_risk = _at_risk(group, node, parent, mu, near, far)
    # A position inherits its parent's states, unless it has a device. Its own comes last.
    first, inherited = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
    for i in range(size):
        price = min(near[i], far[i])
        inherited[i] = first[parent[i] + 1] - first[parent[i]] if price > 0 else 0
        first[i + 1] = first[i] + inherited[i] + (price < np.inf)
    lost = np.empty(first[size])
    for i in range(size):
        for s in range(first[i + 1] - first[i]):
            lost[first[i] + s] = lost[first[parent[i]] + s] if s < inherited[i] else at_risk[i]
    for r in range(len(rates)):
        behind, rate = np.zeros(first[size]), rates[r]
        for i in range(size - 1, roots - 1, -1):
            above, guarded = first[parent[i]], behind[first[i + 1] - 1]
            by_near = by_far = np.inf
            if near[i] < np.inf:
                by_near = mu[i] * at_risk[i] + rate * near[i] + guarded
                if has_work[i]:
                    by_near -= _gain(offers, branch[i], flow_mw[i], at_risk[i], rate)
            if far[i] < np.inf:
                by_far = rate * far[i] + guarded
            pays = has_work[i]  # once it does not, it will not under a nearer device either
            for s in range(first[parent[i] + 1] - above):
                rest = min(by_far, behind[first[i] + s]) if s < inherited[i] else by_far
                if pays and near[i] > 0:
                    gain = _gain(offers, branch[i], flow_mw[i], lost[above + s], rate)
                    rest, pays = rest - gain, gain > 0
                behind[above + s] += min(by_near, rest + mu[i] * lost[above + s])
        total[r] = fire + behind[:roots].sum()
    return total


@kernel(
    seconds=lambda group, _, __, spans, rates: 5e-6 * len(group.at) * len(spans) * len(rates),
    budget_s=3.0,
)
def bound_open_spans(
    group: FeederGroup, offers: Offers, ways: Ints, spans: Ints, rates: Floats
) -> Floats:
    """By family and rate. A family takes one of ways[low:high] for each of its spans."""
    found, closed = np.zeros((len(spans), len(rates))), np.empty(len(group.closed), np.bool_)
    for f in range(len(spans)):
        for b in range(len(closed)):
            closed[b] = group.closed[b]
        for span in range(spans.shape[1]):
            for r in range(len(rates)):
                least = np.inf
                for k in range(spans[f, span, 0], spans[f, span, 1]):
                    a, b = ways[k, 0], ways[k, 1]
                    closed[a] = closed[b] = False
                    cost = group.opening[a] + rates[r] * offers.switch_price[a]
                    least = min(least, cost + (group.opening[b] if b != a else 0.0))
                found[f, r] += least
        costs = _least_cost(group, offers, closed, rates)
        for r in range(len(rates)):
            found[f, r] += costs[r]
    return found
