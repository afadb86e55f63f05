"""The limits that a family's open choices compete for, as linear rows called gates. Compiled.

The screen must allow for the charging of every line that might be live, so its room is far too
large while much is open. In a gate at a source, and in one for a voltage, each choice brings its
own Mvar, and the losses that it adds to those of its route.
"""

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import Whole
from pp_wildfire.algorithm.bounds.routes.relax import Gates
from pp_wildfire.algorithm.evaluate.screen import (
    ANY_GAIN,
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
from pp_wildfire.model.equations import LOOSE_TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints

_NARROWEST, _AT_SOURCE, _VOLTAGE = range(3)  # a choice loads at most one gate of each kind
# By span: what it draws, the MW and Mvar that flow through it if it is live, and the weights in
# its gate of a MW, a Mvar and its squared current. One more p MW there adds 2 · SLOPE · p +
# CURVE · p² for the losses on its route.
_OWN_MW, _OWN_MVAR, _SURE_MW, _SURE_MVAR, _PER_MW, _PER_MVAR, _PER_CURRENT, _SLOPE, _CURVE = range(
    9
)
_SPARE_MW = 1e-5
_SLACK = 1.3  # times all the load: more room than that is not worth a gate


@inner
def gates_of(rows: Ints, taken: Bools, limits: SpanLimits, flows: Floats, whole: Whole) -> Gates:
    """`flows` are the screen's."""
    most, kinds = 3 * len(rows), (3, len(taken))
    names, parents, room_mw = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    gates = Gates(names, parents, room_mw, np.empty(kinds, np.int64), np.zeros(kinds))
    for kind in range(3):
        for k in range(len(taken)):
            gates.of_choice[kind, k] = -1
    gate, work = np.empty(len(rows), np.int64), np.zeros((len(rows), 9))
    used = _narrowest(rows, taken, flows, whole.most_mw, gates, gate)
    _sure_flows(rows, taken, limits, flows, whole.in_ac, work)
    for kind in range(_AT_SOURCE if whole.in_ac else _VOLTAGE, 3):
        before = used
        if kind == _AT_SOURCE:
            used = _at_sources(rows, taken, limits, flows, whole, gates, used, gate, work)
        else:
            used = _at_lowest_voltages(rows, taken, limits, flows, whole, gates, used, gate, work)
        if used > before:
            _load(rows, taken, limits, flows, whole, gates, kind, gate, work)
    return Gates(names[:used], parents[:used], room_mw[:used], gates.of_choice, gates.load_mw)


@inner
def _narrowest(
    rows: Ints, taken: Bools, flows: Floats, most_mw: float, gates: Gates, gate: Ints
) -> int:
    """A taken span is a gate if it has less room than all before it. Returns their number.

    The screen counts on every export that might be live. Here each comes only with its choice.
    """
    used, hoped_mw = 0, np.zeros(len(rows))
    for j in range(len(rows) - 1, -1, -1):
        if rows[j, PARENT] >= 0:
            is_open = is_open_head(rows, taken, j)
            hoped_mw[rows[j, PARENT]] += max(-flows[j, MW], 0.0) if is_open else hoped_mw[j]
    for j in range(len(rows)):
        above = gate[rows[j, PARENT]] if rows[j, PARENT] >= 0 else -1
        gate[j], k, room_mw = above, rows[j, CHOICE], flows[j, ROOM] - hoped_mw[j]
        if taken[k] and room_mw < (gates.room_mw[above] if above >= 0 else most_mw):
            gates.name[used], gates.parent[used] = 3 * rows[j, SPAN] + _NARROWEST, above
            gates.room_mw[used] = max(room_mw, -hoped_mw[j]) + _SPARE_MW
            gate[j], used = used, used + 1
        elif is_open_head(rows, taken, j):
            gates.of_choice[_NARROWEST, k] = above
            gates.load_mw[_NARROWEST, k] = flows[j, MW] + hoped_mw[j]
    return used


@helper
def _sure_flows(
    rows: Ints, taken: Bools, limits: SpanLimits, flows: Floats, in_ac: bool, work: Floats
) -> None:
    for j in range(len(rows) - 1, -1, -1):
        span, up, w = rows[j, SPAN], rows[j, PARENT], flows[j, W] if in_ac else 1.0
        work[j, _OWN_MW] = least_mw_at(limits, span, w)
        work[j, _OWN_MVAR] = least_mvar_at(limits, span, w) - limits.charging_mvar[span] / 2 * w
        work[j, _SURE_MW] += work[j, _OWN_MW]
        work[j, _SURE_MVAR] += work[j, _OWN_MVAR]
        if up >= 0 and not is_open_head(rows, taken, j):
            work[up, _SURE_MW] += work[j, _SURE_MW]
            work[up, _SURE_MVAR] += work[j, _SURE_MVAR] - limits.charging_mvar[span] / 2


@helper
def _weigh_like(work: Floats, j: int, up: int, limits: SpanLimits, span: int) -> None:
    """A span's power and losses weigh as they do at its parent."""
    work[j, _PER_MW], work[j, _PER_MVAR] = work[up, _PER_MW], work[up, _PER_MVAR]
    work[j, _PER_CURRENT] = limits.r_pu[span] * work[j, _PER_MW]
    work[j, _PER_CURRENT] += limits.x_pu[span] * work[j, _PER_MVAR]


@helper
def _at_sources(
    rows: Ints,
    taken: Bools,
    limits: SpanLimits,
    flows: Floats,
    whole: Whole,
    gates: Gates,
    used: int,
    gate: Ints,
    work: Floats,
) -> int:
    """What a span from a source can deliver lies in a disc about -z · rating².

    Any tangent of that will do. This one touches where load of the usual kind would fill it.
    """
    for j in range(len(rows)):
        span, up = rows[j, SPAN], rows[j, PARENT]
        gate[j] = gate[up] if up >= 0 else -1
        if gate[j] >= 0:
            _weigh_like(work, j, up, limits, span)
        elif up >= 0 and rows[up, PARENT] < 0 and taken[rows[j, CHOICE]]:
            r, x, rating = limits.r_pu[span], limits.x_pu[span], limits.rating_mva[span]
            z, voltage = np.sqrt(r * r + x * x), np.sqrt(limits.gain[span] * flows[up, W])
            # A cable may carry a little more at its middle than at its ends.
            radius = rating * voltage * (1 + limits.charging_mvar[span] * z)
            if radius < _SLACK * whole.most_mw and 0 < 2 * z * rating <= voltage:
                mvar = work[j, _SURE_MVAR] + whole.mvar_per_mw * (radius - work[j, _SURE_MW])
                tangent = min(max((mvar + x * rating * rating) / radius, 0.0), 1.0)
                room = radius * np.sqrt(1 + tangent * tangent) - (r + tangent * x) * rating * rating
                gates.name[used], gates.parent[used] = 3 * span + _AT_SOURCE, -1
                gates.room_mw[used], gate[j], used = room + _SPARE_MW, used, used + 1
                work[j, _PER_MW], work[j, _PER_MVAR], work[j, _PER_CURRENT] = 1.0, tangent, 0.0
    return used


@inner
def _at_lowest_voltages(
    rows: Ints,
    taken: Bools,
    limits: SpanLimits,
    flows: Floats,
    whole: Whole,
    gates: Gates,
    used: int,
    gate: Ints,
    work: Floats,
) -> int:
    """One for each span that leaves a source or a regulator: DistFlow's drop to the taken span
    behind it that is closest to its limit. It counts in MW drawn there."""
    size = len(rows)
    head, lowest = np.empty(size, np.int64), np.empty(size, np.int64)
    for j in range(size):
        span, up = rows[j, SPAN], rows[j, PARENT]
        head[j] = lowest[j] = gate[j] = -1
        if up >= 0 and limits.gain[span] < ANY_GAIN:
            first = head[j] = j if head[up] < 0 else head[up]
            if taken[rows[j, CHOICE]] and 0 < limits.min_w[span] < np.inf:
                other = lowest[first] if lowest[first] >= 0 else j
                slack = flows[other, W] - limits.min_w[rows[other, SPAN]]
                if flows[j, W] - limits.min_w[span] <= slack:
                    lowest[first] = j
    share = np.zeros(size)  # of a span's drop, what arrives at the lowest
    for first in range(size):
        if lowest[first] < 0:
            continue
        j, gain, per_mw = lowest[first], 1.0, 0.0
        while head[j] >= 0:
            share[j], per_mw = gain, per_mw + 2 * gain * limits.r_pu[rows[j, SPAN]]
            j, gain = rows[j, PARENT], gain * limits.gain[rows[j, SPAN]]
        least_w = limits.min_w[rows[lowest[first], SPAN]] - LOOSE_TOLERANCE
        if flows[lowest[first], W] - least_w < _SLACK * whole.most_mw * per_mw and per_mw > 0:
            gates.name[used], gates.parent[used] = 3 * rows[first, SPAN] + _VOLTAGE, -1
            gates.room_mw[used] = (gain * flows[j, W] - least_w) / per_mw + _SPARE_MW
            gate[first], used, j = used, used + 1, lowest[first]
            while head[j] >= 0:
                share[j], j = share[j] / per_mw, rows[j, PARENT]
    for j in range(size):
        span, up = rows[j, SPAN], rows[j, PARENT]
        if head[j] >= 0 and gate[head[j]] >= 0:
            r, x, gate[j] = limits.r_pu[span], limits.x_pu[span], gate[head[j]]
            work[j, _PER_MW] = work[j, _PER_MVAR] = work[j, _PER_CURRENT] = 0.0
            if head[j] != j:
                _weigh_like(work, j, up, limits, span)
            work[j, _PER_MW] += 2 * share[j] * r
            work[j, _PER_MVAR] += 2 * share[j] * x
            work[j, _PER_CURRENT] += share[j] * (r * r + x * x)
    return used


@helper
def _load(
    rows: Ints,
    taken: Bools,
    limits: SpanLimits,
    flows: Floats,
    whole: Whole,
    gates: Gates,
    kind: int,
    gate: Ints,
    work: Floats,
) -> None:
    """Add up each span's weighted power: off its gate's room, or else as its choice's load."""
    has_losses = whole.in_ac and whole.has_loads_alone
    for j in range(len(rows)):
        if gate[j] < 0:
            continue
        span, up, k, p = rows[j, SPAN], rows[j, PARENT], rows[j, CHOICE], work[j, _SURE_MW]
        own = work[j, _PER_MW] * work[j, _OWN_MW] + work[j, _PER_MVAR] * work[j, _OWN_MVAR]
        slope = curve = 0.0
        if gate[up] == gate[j]:
            w = flows[up, W] if whole.in_ac else 1.0
            own -= work[up, _PER_MVAR] * limits.charging_mvar[span] / 2 * w
            slope, curve = work[up, _SLOPE], work[up, _CURVE]
        if is_open_head(rows, taken, j):
            own, slope = own + p * (2 * slope + curve * p), slope + curve * p
        loss = work[j, _PER_CURRENT] / flows[j, W] if has_losses and flows[j, W] > 0 else 0.0
        work[j, _SLOPE], work[j, _CURVE] = slope + loss * p, curve + loss
        if taken[k]:
            gates.room_mw[gate[j]] -= own + loss * p * p
        else:
            gates.of_choice[kind, k] = gate[j]
            gates.load_mw[kind, k] += own + loss * p * p
