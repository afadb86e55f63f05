"""The most that can flow through each span of a family. Compiled.

The less that is, the less of the outage cost a family's bound must give up to saturation.
"""

import numpy as np

from pp_wildfire.algorithm.bounds.routes import relax as relaxed
from pp_wildfire.algorithm.bounds.routes.costs import SpanCosts, Whole
from pp_wildfire.algorithm.bounds.routes.needed import last_shared
from pp_wildfire.algorithm.evaluate.screen import (
    CHOICE,
    PARENT,
    ROOM,
    ROUTE_R,
    ROUTE_X,
    SPAN,
    SpanLimits,
    W,
    is_open_head,
)
from pp_wildfire.model.compiled import inner
from pp_wildfire.model.equations import LOOSE_TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints


@inner
def _within_reach(rows: Ints, links: Ints, spans: SpanCosts, sections: int) -> Floats:
    """By span: all load behind it, with each section counted once."""
    most_mw, head = np.zeros(len(rows)), np.zeros(len(links), np.int64)
    own_mw, last = np.zeros(len(links)), np.zeros(sections + 1, np.int64)
    for j in range(len(rows) - 1, -1, -1):
        head[rows[j, CHOICE]], most_mw[j] = j, spans.p_mw[rows[j, SPAN]]
        own_mw[rows[j, CHOICE]] += most_mw[j]
    for k in range(len(links)):
        section = links[k, relaxed.SECTION]
        both = last_shared(links, last[section] - 1, k) if section >= 0 and last[section] else -1
        if both >= 0:
            most_mw[head[both]] -= own_mw[k]
        last[section] = k + 1
    for j in range(len(rows) - 1, -1, -1):
        if rows[j, PARENT] >= 0:
            most_mw[rows[j, PARENT]] += most_mw[j]
    return most_mw


@inner
def most_flows(
    rows: Ints,
    links: Ints,
    taken: Bools,
    spans: SpanCosts,
    limits: SpanLimits,
    flows: Floats,
    whole: Whole,
) -> Floats:
    """By span, if it is live. `flows` are the screen's."""
    size = len(rows)
    if whole.mw_per_least_mw == np.inf:
        most_mw = np.empty(size)
        for j in range(size):
            most_mw[j] = whole.most_mw
        return most_mw
    most_mw, work = _within_reach(rows, links, spans, len(whole.dead_cost)), np.zeros((4, size))
    sure_mw, slack_w, room_mw, more_mw = work[0], work[1], work[2], work[3]
    for j in range(size):
        least_w = limits.min_w[rows[j, SPAN]]
        slack_w[j] = flows[j, W] - least_w + LOOSE_TOLERANCE if least_w > 0 else np.inf
    for j in range(size - 1, -1, -1):
        span, up = rows[j, SPAN], rows[j, PARENT]
        sure_mw[j] += spans.p_mw[span]
        if up >= 0 and not is_open_head(rows, taken, j):
            sure_mw[up] += sure_mw[j]
            if flows[j, W] < limits.max_w[span]:  # else its own limit sets it, and no load
                slack_w[up] = min(slack_w[up], slack_w[j] / limits.gain[span])
    for j in range(size):
        up = rows[j, PARENT]
        per_mw = 2 * (flows[j, ROUTE_R] + whole.least_mvar_per_mw * flows[j, ROUTE_X])
        room = min(
            flows[j, ROOM] + 3 * LOOSE_TOLERANCE, slack_w[j] / per_mw if per_mw > 0 else np.inf
        )
        room_mw[j] = max(room, 0.0) * whole.mw_per_least_mw
        if up >= 0:
            room_mw[j] = min(room_mw[j], room_mw[up] - is_open_head(rows, taken, j) * sure_mw[j])
    for j in range(size - 1, -1, -1):
        more_mw[j] = max(min(more_mw[j], room_mw[j], most_mw[j] - sure_mw[j]), 0.0)
        most_mw[j] = sure_mw[j] + more_mw[j]
        if rows[j, PARENT] >= 0:
            more_mw[rows[j, PARENT]] += most_mw[j] if is_open_head(rows, taken, j) else more_mw[j]
    return most_mw
