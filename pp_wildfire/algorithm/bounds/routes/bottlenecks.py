"""The ratings that a family's open choices compete for, as linear limits. Compiled."""

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import Whole
from pp_wildfire.algorithm.bounds.routes.relax import Gates
from pp_wildfire.algorithm.evaluate.screen import (
    CHOICE,
    MW,
    PARENT,
    ROOM,
    SPAN,
    SpanLimits,
    W,
    is_open_head,
    least_mvar_at,
    least_mw_at,
)
from pp_wildfire.model.compiled import helper, inner
from pp_wildfire.model.grid import Bools, Floats, Ints

_NEAREST, _AT_SOURCE = 0, 1  # the two gates that a choice loads
_SPARE_MW = 1e-5
_SLACK = 1.3  # times all the load: a wider rating is not worth a gate


@inner
def gates_of(rows: Ints, taken: Bools, limits: SpanLimits, flows: Floats, whole: Whole) -> Gates:
    """`flows` are the screen's."""
    size, count = len(rows), len(taken)
    gates = Gates(
        np.empty(2 * size, np.int64),
        np.empty(2 * size, np.int64),
        np.empty(2 * size),
        np.empty((2, count), np.int64),
        np.zeros((2, count)),
    )
    for k in range(count):
        gates.of_choice[_NEAREST, k] = gates.of_choice[_AT_SOURCE, k] = -1
    used = _narrowest(rows, taken, flows, whole.most_mw, gates)
    if whole.in_ac:
        used = _at_sources(rows, taken, limits, flows, whole, gates, used)
    return Gates(
        gates.name[:used], gates.parent[:used], gates.room_mw[:used], gates.of_choice, gates.load_mw
    )


@inner
def _narrowest(rows: Ints, taken: Bools, flows: Floats, most_mw: float, gates: Gates) -> int:
    """A taken span is a gate if it has less room than all before it. Returns their number."""
    gate_of_span, used = np.empty(len(rows), np.int64), 0
    for j in range(len(rows)):
        above = gate_of_span[rows[j, PARENT]] if rows[j, PARENT] >= 0 else -1
        gate_of_span[j], k = above, rows[j, CHOICE]
        if taken[k] and flows[j, ROOM] < (gates.room_mw[above] if above >= 0 else most_mw):
            gates.name[used], gates.parent[used] = rows[j, SPAN], above
            gates.room_mw[used] = max(flows[j, ROOM], 0.0) + _SPARE_MW
            gate_of_span[j], used = used, used + 1
        elif is_open_head(rows, taken, j):
            gates.of_choice[_NEAREST, k], gates.load_mw[_NEAREST, k] = above, max(flows[j, MW], 0.0)
    return used


@helper
def _radius_mva(limits: SpanLimits, span: int, source_w: float) -> float:
    """Of a disc about -z · rating², which holds all that the span can deliver. Or infinite."""
    rating, voltage = limits.rating_mva[span], np.sqrt(limits.gain[span] * source_w)
    z = np.hypot(limits.r_pu[span], limits.x_pu[span])
    midway = 1 + limits.charging_mvar[span] * z  # a cable may carry more there than at its ends
    return midway * rating * voltage if z > 0 and 2 * z * rating <= voltage else np.inf


@inner
def _at_sources(
    rows: Ints,
    taken: Bools,
    limits: SpanLimits,
    flows: Floats,
    whole: Whole,
    gates: Gates,
    used: int,
) -> int:
    """One more gate for each span that leaves a source. It counts Mvar and losses too.

    The screen must allow for the charging of every line that might be live, so its room is far too
    large while much is open. Here each choice brings its own Mvar, and the losses that it adds to
    those of its route.
    """
    size, first, found = len(rows), used, False
    gate = np.empty(size, np.int64)
    radius_mva, drawn = np.empty(size), np.zeros((size, 2))  # by gate; MW and Mvar of what is taken
    for j in range(size):
        span, up = rows[j, SPAN], rows[j, PARENT]
        gate[j] = gate[up] if up >= 0 else -1
        if up >= 0 and rows[up, PARENT] < 0 and taken[rows[j, CHOICE]]:
            radius = _radius_mva(limits, span, flows[up, W])
            if radius < _SLACK * whole.most_mw:
                gates.name[used], gates.parent[used], gate[j] = -1 - span, -1, used
                radius_mva[used - first], current = radius, limits.rating_mva[span] ** 2
                drawn[used - first, 0] = limits.r_pu[span] * current
                drawn[used - first, 1] = limits.x_pu[span] * current
                used, found = used + 1, True
    if not found:
        return used

    sure_mw = np.zeros(size)  # through each span, if it is live
    for j in range(size - 1, -1, -1):
        if whole.has_loads_alone and rows[j, PARENT] >= 0:
            sure_mw[j] += limits.least_mw[rows[j, SPAN]]
            if not is_open_head(rows, taken, j):
                sure_mw[rows[j, PARENT]] += sure_mw[j]
    # By span, for MW and for Mvar: one more p MW there loses 2 · slope · p + curve · p².
    slope, curve, added = np.zeros((size, 2)), np.zeros((size, 2)), np.zeros((len(taken), 2))
    for j in range(size):
        if gate[j] < 0:
            continue
        span, up, k, p = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE], sure_mw[j]
        is_first, more = gate[up] < 0, p if is_open_head(rows, taken, j) else 0.0
        w = flows[j, W] + (0.0 if is_first else flows[up, W])
        per_mw2 = 0.0 if is_first or flows[j, W] <= 0 else 1 / flows[j, W]
        for part in range(2):
            own = least_mw_at(limits, span, flows[j, W])
            if part:
                own = least_mvar_at(limits, span, flows[j, W]) - limits.charging_mvar[span] / 2 * w
            z = per_mw2 * (limits.x_pu[span] if part else limits.r_pu[span])
            own += z * p * p + more * (2 * slope[up, part] + curve[up, part] * more)
            slope[j, part] = slope[up, part] + curve[up, part] * more + z * p
            curve[j, part] = curve[up, part] + z
            if taken[k]:
                drawn[gate[j] - first, part] += own
            else:
                added[k, part] += own
                gates.of_choice[_AT_SOURCE, k] = gate[j]

    # Any tangent of the disc will do. This one touches where load of the usual kind would fill it.
    tangent = np.empty(used - first)
    for g in range(used - first):
        mw, mvar, radius = drawn[g, 0], drawn[g, 1], radius_mva[g]
        tangent[g] = min(max((mvar + whole.mvar_per_mw * (radius - mw)) / radius, 0.0), 1.0)
        room = radius * np.hypot(1.0, tangent[g]) - mw - tangent[g] * mvar
        gates.room_mw[first + g] = room + _SPARE_MW
    for k in range(len(taken)):
        if gates.of_choice[_AT_SOURCE, k] >= 0:
            weight = tangent[gates.of_choice[_AT_SOURCE, k] - first]
            gates.load_mw[_AT_SOURCE, k] = added[k, 0] + weight * added[k, 1]
    return used
