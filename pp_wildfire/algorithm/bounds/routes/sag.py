"""How far a route can go before its own load breaks a limit. It errs toward going on."""

import math
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.evaluate.screen import Needs, span_limits
from pp_wildfire.model.equations import LOOSE_TOLERANCE
from pp_wildfire.model.problem import Problem


class Sag(NamedTuple):
    """At a node: the highest squared voltage, and its least fall with what is drawn further on."""

    w: float
    per_mw: float = 0.0
    per_mvar: float = 0.0
    room_mw: float = math.inf  # that the route's ratings leave


class Sagging:
    """All that anything exports is taken to flow back along every route."""

    def __init__(self, problem: Problem, needs: Needs) -> None:
        branches, implied = problem.grid.branches, problem.limits_for_bounds
        self._to_node, self._highest_pu = branches.to_node.tolist(), implied.nodes.max_vm_pu
        ends = np.column_stack([branches.from_node, branches.to_node]).ravel()
        own = span_limits(problem, ends, np.arange(len(ends)) // 2, needs)
        top_w = own.charged_w.max(initial=1.0)
        node_mvar = needs.least_mvar - needs.charging_mvar * top_w
        back_mw = -needs.least_mw.clip(max=0).sum()
        back_mvar = top_w * implied.branches.charging_mvar.sum() - node_mvar.clip(max=0).sum()
        columns = (
            *(own.gain, 2 * own.r_pu, 2 * own.x_pu),
            2 * (own.r_pu * back_mw + own.x_pu * back_mvar),
            *(needs.least_mw[ends].clip(min=0), node_mvar[ends].clip(min=0)),
            *(np.where(own.min_w > 0, own.min_w - LOOSE_TOLERANCE, -np.inf), own.max_w),
            own.rating_mva * np.sqrt(own.charged_w) + back_mw + LOOSE_TOLERANCE,
        )
        self._steps = np.column_stack(columns).tolist()

    def highest(self, node: int) -> Sag:
        return Sag(float(self._highest_pu[node]) ** 2)

    def step(self, before: Sag, branch: int, node: int) -> Sag | None:
        """Across a branch to this node. None if a limit must break."""
        row = self._steps[2 * branch + (self._to_node[branch] == node)]
        gain, r, x, lift, p_mw, q_mvar, min_w, max_w, most_mw = row
        per_mw, per_mvar = gain * before.per_mw + r, gain * before.per_mvar + x
        w = gain * max(before.w, 0.0) + lift - per_mw * p_mw - per_mvar * q_mvar
        room_mw = min(before.room_mw, most_mw) - p_mw
        if w < min_w or room_mw < 0:
            return None
        return Sag(w, per_mw, per_mvar, room_mw) if w <= max_w else Sag(max_w, room_mw=room_mw)
