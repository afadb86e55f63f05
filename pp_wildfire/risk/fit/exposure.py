"""How long each line was live at each gust.

The wind curve is straight between its knots, so an hour at a gust is split between the two knots
around it. The hours at the knots then give the expected faults under any curve. Cables, on which
the wind has no effect, have their hours in one more column.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from pp_wildfire.geo.segments import runs
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.risk.fit.records import Records

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Steps:
    """The weather, in hours since 1970."""

    since: Floats
    until: Floats
    row: Ints  # of `gust_m_s`
    gust_m_s: Floats  # [row, column]; NaN where there is no reading
    column: Ints  # by line

    @property
    def hours(self) -> Floats:
        return self.until - self.since

    @property
    def middle(self) -> Floats:
        return (self.since + self.until) / 2

    def later_by(self, hours: float) -> "Steps":
        return replace(self, since=self.since + hours, until=self.until + hours)

    def cut(self, start: float, end: float, borders: Floats) -> "Steps":
        """Those from start to end, split at the borders."""
        edges = np.unique(np.r_[self.since, self.until, borders].clip(start, end))
        own = self.at((edges[:-1] + edges[1:]) / 2)
        kept = own >= 0
        return replace(self, since=edges[:-1][kept], until=edges[1:][kept], row=self.row[own[kept]])

    def at(self, hours: Floats) -> Ints:
        """The step that holds each time, or -1."""
        step = self.since.searchsorted(hours, "right") - 1
        return np.where(hours < self.until[step], step, -1)

    def during(self, since: Floats, until: Floats) -> tuple[Ints, Ints]:
        """Pairs of an interval and a step: the steps centered in it, or else that at its middle."""
        first, last = self.middle.searchsorted(since), self.middle.searchsorted(until)
        around = self.at((since + until) / 2)
        owner, k = runs(np.where(last > first, last - first, around >= 0))
        return owner, np.where(last > first, first, around)[owner] + k


def _above(gust_m_s: Floats, knots: Floats) -> list[Floats]:
    """For each knot: how far each gust has come toward it from the knot before, from 0 to 1."""
    known = ~np.isnan(gust_m_s)
    gusts = np.where(known, gust_m_s, 0)
    ramps = [((gusts - low) / (high - low)).clip(0, 1) for low, high in pairwise(knots.tolist())]
    return [known.astype(gusts.dtype), *ramps]


def _at_knots(above: Floats, cable: Floats) -> Floats:
    return np.column_stack([np.maximum(-np.diff(above, append=0), 0), cable])


class LineHours:
    """Lines that share their gusts and their shutoffs form a group."""

    def __init__(
        self, steps: Steps, knots: Floats, overhead: Bools, shutoffs: Records | None
    ) -> None:
        self.steps, self.knots, self._overhead = steps, knots, overhead
        cuts = sparse.csr_array((len(steps.since), 1))  # [step, place]
        places = sparse.csc_array((1, len(overhead)))  # [place, line]
        if shutoffs is not None and len(rows := shutoffs.used):
            first, last = (steps.middle.searchsorted(rows[end]) for end in ("since", "until"))
            (owner, k), (place, listed) = runs(last - first), pd.factorize(rows["place"])
            pairs = first[owner] + k, place[owner]
            cuts = sparse.csr_array((np.ones(len(k)), pairs), (len(steps.since), len(listed)))
            places = sparse.csc_array(shutoffs.places.lines[listed.to_numpy()])
        listed_in = [own.tobytes() for own in np.split(places.indices, places.indptr[1:-1])]
        self._group = pd.MultiIndex.from_arrays([steps.column, listed_in]).factorize()[0]
        example = np.unique(self._group, return_index=True)[1]
        self._column = steps.column[example]
        self._dead = sparse.csc_array(cuts @ places[:, example])  # [step, group]

    def _gusts(self, steps: Ints, columns: Ints) -> Floats:
        return self.steps.gust_m_s[np.ix_(self.steps.row[steps], columns)]

    def _dead_steps(self, group: int) -> Ints:
        return self._dead.indices[self._dead.indptr[group] : self._dead.indptr[group + 1]]

    def by_step(self, steps: Ints, lines: Ints, weights: Floats) -> Floats:
        """[step, knot]: the hours of these lines, each times its weight. `steps` is sorted."""
        groups, of_line = np.unique(self._group[lines], return_inverse=True)
        columns, of_group = np.unique(self._column[groups], return_inverse=True)
        kinds = self._overhead[lines], ~self._overhead[lines]
        by_group = np.column_stack([np.bincount(of_line, weights * kind) for kind in kinds])
        by_column = np.column_stack([np.bincount(of_group, own) for own in by_group.T])
        sums = np.concatenate(  # [step, knot, overhead or cable]
            [
                np.stack([r @ by_column for r in _above(self._gusts(part, columns), self.knots)], 1)
                for part in np.array_split(steps, 1 + len(steps) * len(columns) // _VALUES_AT_ONCE)
            ]
        )
        for k in np.flatnonzero(np.diff(self._dead.indptr)[groups]):
            dead, at, _ = np.intersect1d(steps, self._dead_steps(groups[k]), True, True)
            ramps = np.hstack(_above(self._gusts(dead, columns[of_group[[k]]]), self.knots))
            sums[at] -= ramps[:, :, None] * by_group[k]
        sums[sums < 1e-9 * weights.sum()] = 0  # what is left of the subtraction
        return _at_knots(sums[:, :, 0], sums[:, 0, 1]) * self.steps.hours[steps, None]

    def by_line(self, counted: Bools) -> Floats:
        """[line, knot]: its hours, in the steps that are counted."""
        hours, columns = self.steps.hours * counted, np.arange(self.steps.gust_m_s.shape[1])
        steps, sums = np.flatnonzero(counted), np.zeros((len(columns), len(self.knots)))
        for part in np.array_split(steps, 1 + len(steps) * len(columns) // _VALUES_AT_ONCE):
            ramps = _above(self._gusts(part, columns), self.knots)
            sums += np.column_stack([hours[part] @ ramp for ramp in ramps])
        sums = sums[self._column]
        for group in np.flatnonzero(np.diff(self._dead.indptr)).tolist():
            dead = self._dead_steps(group)
            ramps = _above(self._gusts(dead, self._column[[group]]), self.knots)
            sums[group] -= hours[dead] @ np.hstack(ramps)
        sums = np.where(sums < 1e-6, 0, sums)[self._group]
        return _at_knots(sums * self._overhead[:, None], sums[:, 0] * ~self._overhead)

    def _of_pairs(self, steps: Ints, lines: Ints) -> Floats:
        """[pair, knot]: the hours of one line in one step."""
        gusts = self.steps.gust_m_s[self.steps.row[steps], self.steps.column[lines]]
        is_live = self._dead[steps, self._group[lines]] == 0 if len(steps) else True
        above = (
            np.column_stack(_above(gusts, self.knots))
            * (self.steps.hours[steps] * is_live)[:, None]
        )
        return _at_knots(above * self._overhead[lines, None], above[:, 0] * ~self._overhead[lines])

    def of_faults(self, faults: Records, weights: Floats) -> Floats:
        """[used row, knot]: the weighted hours of all the lines and steps that a row may mean."""
        rows = faults.used
        owner, step = self.steps.during(rows["since"].to_numpy(), rows["until"].to_numpy())
        found = np.zeros((len(rows), len(self.knots) + 1))
        place = rows["place"].to_numpy()[owner]
        is_line = place < len(weights)
        hours = self._of_pairs(step[is_line], place[is_line])
        np.add.at(found, owner[is_line], hours * weights[place[is_line], None])
        for own in np.unique(place[~is_line]):
            lines, pairs = faults.places.lines_of(own), np.flatnonzero(place == own)
            steps, of_pair = np.unique(step[pairs], return_inverse=True)
            np.add.at(found, owner[pairs], self.by_step(steps, lines, weights[lines])[of_pair])
        return found
