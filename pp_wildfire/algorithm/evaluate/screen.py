"""A power flow that errs on the side of passing, for whole settings and for parts of one.

More load only makes it worse, so what it refuses in a part is refused in every setting that holds
that part. With the limits that AC implies it counts losses, and comes close to the AC flow itself.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.model.compiled import helper, inner, kernel, per_row
from pp_wildfire.model.equations import LOOSE_TOLERANCE, TAN
from pp_wildfire.model.grid import Bools, Floats, Ints, pick
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology

# The first columns of a table of spans: its row in the limits, its parent, and the choice that
# makes it live. A span is a node with the branch that feeds it, or an open line that is live.
SPAN, PARENT, CHOICE = range(3)
MW, ROOM, W, _MVAR, ROUTE_R, ROUTE_X, _ROUTE_ROOM = range(7)  # the columns of its flows
_LOSS_ROUNDS = 4
OPEN_END_RISE = 1.05  # of the voltage along an open line, far more than any cable's
ANY_GAIN = 1e3  # of the squared voltage across a regulator; its far end's limit then caps it


class Needs(NamedTuple):
    """By node, with any laterals that are folded into it."""

    least_mw: Floats
    least_mvar: Floats
    min_w: Floats
    lost_mw: Floats  # in the laterals, and their charging, both if the node is at 1 pu
    charging_mvar: Floats


class SpanLimits(NamedTuple):
    least_mw: Floats
    least_mvar: Floats
    lateral_lost_mw: Floats
    lateral_charging_mvar: Floats
    charging_mvar: Floats  # at 1 pu
    charged_w: Floats  # the most at which that acts
    r_pu: Floats
    x_pu: Floats
    gain: Floats  # of the squared voltage
    min_w: Floats  # infinite if it may never be live
    max_w: Floats
    rating_mva: Floats
    most_mw: Floats
    most_stored_mw: Floats


def span_limits(problem: Problem, node: Ints, branch: Ints, needs: Needs) -> SpanLimits:
    grid, implied = problem.grid, problem.limits_for_bounds
    own, feeds, turns = implied.branches, node >= 0, pick(grid.branches.ratio, branch, 1.0) ** 2
    forward = pick(grid.branches.to_node, branch, -1) == node
    seen_from_far = np.where(forward | ~feeds, 1.0, turns) * (feeds | implied.in_ac)
    # Fed from behind, a transformer's current at the far end differs by its ratio.
    backward = np.where(forward | (not implied.in_ac), 1.0, np.maximum(turns**-0.5, 1.0))
    highest_pu = implied.nodes.max_vm_pu
    max_w = pick(highest_pu, node, OPEN_END_RISE * highest_pu.max()) ** 2
    stored_mw = np.full(len(grid.nodes), np.inf)
    stored_mw[grid.sources.node[grid.islands.source]] = problem.most_island_mw.clip(min=0)
    return SpanLimits(
        least_mw=pick(needs.least_mw, node) + pick(own.iron_mw, branch) * (forward & feeds),
        least_mvar=pick(needs.least_mvar, node),
        lateral_lost_mw=pick(needs.lost_mw, node),
        lateral_charging_mvar=pick(needs.charging_mvar, node),
        charging_mvar=pick(own.charging_mvar, branch),
        charged_w=max_w if implied.in_ac else np.ones(len(node)),
        r_pu=pick(own.r_pu, branch) * seen_from_far,
        x_pu=pick(own.x_pu, branch) * seen_from_far,
        gain=np.where(pick(own.any_ratio, branch), ANY_GAIN, np.where(forward, 1 / turns, turns)),
        min_w=np.where(pick(grid.branches.must_be_dead, branch), np.inf, pick(needs.min_w, node)),
        max_w=max_w,
        rating_mva=np.where(feeds, pick(own.rating_mva, branch, np.inf) * backward, np.inf),
        most_mw=pick(implied.nodes.most_mw, node, np.inf),
        most_stored_mw=pick(stored_mw, node, np.inf),
    )


def cannot_pass(problem: Problem, tree: RadialTopology) -> bool:
    """Whether a whole setting is sure to fail the AC check."""
    implied = problem.limits_for_bounds
    nodes, rows = implied.nodes, np.zeros((len(tree), 5), np.int64)
    rows[:, SPAN], rows[:, PARENT] = np.arange(len(tree)), tree.parent
    needs = Needs(
        nodes.least_mw, nodes.least_mvar, nodes.min_vm_pu**2, *np.zeros((2, len(nodes.least_mw)))
    )
    limits = span_limits(problem, tree.node, tree.branch, needs)
    return bool(_breaks_limits(rows, limits, implied.in_ac))


@helper
def is_open_head(rows: Ints, taken: Bools, j: int) -> bool:
    """Whether the span is the first of a choice that may be left out."""
    k = rows[j, CHOICE]
    return not taken[k] and rows[rows[j, PARENT], CHOICE] != k


@helper
def least_mw_at(limits: SpanLimits, span: int, w: float) -> float:
    """What its node draws, if that has at most this squared voltage."""
    return limits.least_mw[span] + (limits.lateral_lost_mw[span] / w if w > 0 else 0.0)


@helper
def least_mvar_at(limits: SpanLimits, span: int, w: float) -> float:
    return limits.least_mvar[span] - limits.lateral_charging_mvar[span] * w


@helper
def _least_flows(rows: Ints, taken: Bools, limits: SpanLimits, work: Floats, losses: bool) -> None:
    """Into each span if it is live, given the highest voltages. They come from the last round."""
    for j in range(len(rows)):
        span, up = rows[j, SPAN], rows[j, PARENT]
        work[j, MW] = least_mw_at(limits, span, work[j, W]) if losses else limits.least_mw[span]
        work[j, _MVAR] = least_mvar_at(limits, span, work[j, W])
        if up >= 0:
            work[j, _MVAR] -= limits.charging_mvar[span] / 2 * work[j, W]
            if not is_open_head(rows, taken, j):
                work[up, _MVAR] -= limits.charging_mvar[span] / 2 * work[up, W]
    for j in range(len(rows) - 1, -1, -1):
        span, up = rows[j, SPAN], rows[j, PARENT]
        if up < 0:
            continue
        p, q = work[j, MW], work[j, _MVAR]
        if is_open_head(rows, taken, j):
            p, q = min(p, 0.0), min(q - limits.charging_mvar[span] / 2 * work[up, W], 0.0)
        elif losses and work[j, W] > 0:
            current = (max(p, 0.0) ** 2 + max(q, 0.0) ** 2) / work[j, W]  # squared
            p, q = p + limits.r_pu[span] * current, q + limits.x_pu[span] * current
        work[up, MW] += p
        work[up, _MVAR] += q


@helper
def _most_mw(rating_mva: float, mvar: float, w: float, in_ac: bool) -> float:
    if rating_mva == np.inf:
        return np.inf
    if in_ac:
        left = rating_mva * rating_mva * max(w, 0.0) - mvar * mvar
        return np.sqrt(left) if left >= 0 else -np.inf
    most = min(rating_mva - TAN * mvar, (rating_mva - mvar) / TAN)
    return most if most >= -LOOSE_TOLERANCE else -np.inf


@inner
def screen(rows: Ints, taken: Bools, limits: SpanLimits, in_ac: bool, broken: Bools) -> Floats:
    """Mark each choice that breaks a limit together with its route and all that is taken.

    The result has, by span, the least flow in column MW, in ROOM how much more it can take, and
    in W its highest squared voltage.
    """
    work = np.zeros((len(rows), 7))
    for j in range(len(rows)):
        work[j, W] = limits.charged_w[rows[j, SPAN]]
    for turn in range(_LOSS_ROUNDS if in_ac else 1):
        _least_flows(rows, taken, limits, work, turn > 0)
        for j in range(len(rows)):
            span, up = rows[j, SPAN], rows[j, PARENT]
            p, q, w = work[j, MW], work[j, _MVAR], limits.max_w[span]
            work[j, ROUTE_R] = work[j, ROUTE_X] = 0.0
            if up < 0:
                # A store is drawn down without losses.
                most = min(limits.most_mw[span], np.inf if turn else limits.most_stored_mw[span])
                work[j, ROOM] = work[j, _ROUTE_ROOM] = most - p
            else:
                above, room, gain = work[up, W], work[up, _ROUTE_ROOM], limits.gain[span]
                if is_open_head(rows, taken, j):
                    charging_mvar = limits.charging_mvar[span] * (above if in_ac else 1.0)
                    more_mvar = max(q - charging_mvar / 2, 0.0)
                    above -= 2 * (work[up, ROUTE_R] * max(p, 0.0) + work[up, ROUTE_X] * more_mvar)
                    room -= max(p, 0.0)
                r, x = limits.r_pu[span], limits.x_pu[span]
                lower = gain * max(above, 0.0) - 2 * (r * p + x * q)
                if in_ac and lower > 0:  # DistFlow's term in the squared current
                    lower -= (r * r + x * x) * (max(p, 0.0) ** 2 + max(q, 0.0) ** 2) / lower
                if lower < w:
                    w = lower
                    work[j, ROUTE_R] = gain * work[up, ROUTE_R] + r
                    work[j, ROUTE_X] = gain * work[up, ROUTE_X] + x
                work[j, ROOM] = _most_mw(limits.rating_mva[span], max(q, 0.0), w, in_ac) - p
                work[j, _ROUTE_ROOM] = min(room, work[j, ROOM])
            work[j, W] = w
            sags = limits.min_w[span] > 0 and w < limits.min_w[span] - LOOSE_TOLERANCE
            if sags or work[j, _ROUTE_ROOM] < -LOOSE_TOLERANCE / TAN:
                broken[rows[j, CHOICE]] = True
    return work


@kernel(seconds=per_row(6e-5), budget_s=1.0)
def _breaks_limits(rows: Ints, limits: SpanLimits, in_ac: bool) -> bool:
    broken = np.zeros(1, np.bool_)
    screen(rows, np.ones(1, np.bool_), limits, in_ac, broken)
    return broken[0]
