"""Whether a route can carry its own load. It errs toward yes.

All that anything exports is taken to flow back along every route.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes.sections import Ways
from pp_wildfire.algorithm.evaluate.screen import ANY_GAIN, Needs, span_limits
from pp_wildfire.model.equations import LOOSE_TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem


class _Stretch(NamedTuple):
    """From the near end of a way to one of its spans, with the load in between."""

    gain: float = 1.0  # of the squared voltage, which then changes by `rise`
    rise: float = 0.0
    per_mw: float = 0.0  # its fall with what is drawn further on
    per_mvar: float = 0.0
    felt_mw: float = 0.0  # the load, times the gain
    felt_mvar: float = 0.0
    load_mw: float = 0.0
    room_mw: float = math.inf  # that the ratings leave

    def longer(self, step: list[float]) -> "_Stretch":
        gain, lift, r, x, p_mw, q_mvar, most_mw = step
        whole, per_mw, per_mvar = gain * self.gain, gain * self.per_mw + r, gain * self.per_mvar + x
        return _Stretch(
            *(whole, gain * self.rise + lift - per_mw * p_mw - per_mvar * q_mvar, per_mw, per_mvar),
            *(gain * self.felt_mw + whole * p_mw, gain * self.felt_mvar + whole * q_mvar),
            *(self.load_mw + p_mw, min(self.room_mw, most_mw) - p_mw),
        )


def _steps(problem: Problem, ways: Ways, needs: Needs) -> tuple[Floats, Floats]:
    """By span: what `longer` takes, and the lowest squared voltage."""
    implied, (node, branch, _) = problem.limits_for_bounds, ways.span.T
    own = span_limits(problem, node, branch, needs)
    top_w = own.charged_w.max()
    node_mvar = needs.least_mvar - needs.charging_mvar * top_w
    back_mw = -needs.least_mw.clip(max=0).sum()
    back_mvar = top_w * implied.branches.charging_mvar.sum() - node_mvar.clip(max=0).sum()
    follows = (own.gain < ANY_GAIN) & (branch >= 0) & np.isfinite(back_mw + back_mvar)
    r, x = 2 * own.r_pu * follows, 2 * own.x_pu * follows
    lift = np.where(follows, r * np.nan_to_num(back_mw) + x * np.nan_to_num(back_mvar), own.max_w)
    drawn = (np.where(node >= 0, each[node], 0).clip(min=0) for each in (needs.least_mw, node_mvar))
    most_mw = own.rating_mva * np.sqrt(own.charged_w) + back_mw + LOOSE_TOLERANCE
    steps = np.column_stack([own.gain * follows, lift, r, x, *drawn, most_mw])
    return steps, np.where(own.min_w > 0, own.min_w - LOOSE_TOLERANCE, -np.inf)


class Sagging:
    """A route's sag is a row: its squared voltage, the falls per MW and Mvar, and its room."""

    AT_SOURCE = (1.0, 0.0, 0.0, math.inf)

    def __init__(self, problem: Problem, ways: Ways, needs: Needs) -> None:
        steps, self._min_w = _steps(problem, ways, needs)
        rows, within = steps.tolist(), ways.span[:, 2].tolist()
        stretches: list[_Stretch] = []
        for first, end in pairwise(ways.span_start.tolist()):
            for span in range(first, end):
                before = stretches[first + within[span]] if span > first else _Stretch()
                stretches.append(before.longer(rows[span]))
        self._stretches = np.array(stretches)
        lack = self._min_w - self._stretches[:, :2].sum(axis=1)
        spans = pairwise(ways.span_start)
        self._weakest = np.array([a + lack[a:b].argmax() if a < b else 0 for a, b in spans])

    def at(self, spans: Ints, sags: Floats) -> Floats:
        """From the sags at the near ends of their ways."""
        gain, rise, r, x, felt_mw, felt_mvar, load_mw, own_room_mw = self._stretches[spans].T
        w, per_mw, per_mvar, room_mw = sags.T
        w = gain * w + rise - per_mw * felt_mw - per_mvar * felt_mvar
        room_mw = np.minimum(room_mw - load_mw, own_room_mw)
        return np.column_stack([w, gain * per_mw + r, gain * per_mvar + x, room_mw])

    def carries(self, ways: Ints, sags: Floats) -> Bools:
        """Whether each of these ways may feed its section."""
        there = self.at(self._weakest[ways], sags)
        return (there[:, 0] >= self._min_w[self._weakest[ways]]) & (there[:, 3] >= 0)
