"""A forecast's valid times, and which of them count for a window."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.model.grid import Bools
from pp_wildfire.risk.wind.times import HOUR, INSTANT, Window, show, span

LONGEST_HOLE = 6 * HOUR


class Timeline:
    """A maximum over an interval holds from `before` its valid time to `after` it.

    NaT stands for an interval of unknown length. It may reach to the next valid time, but it
    fills no hole.
    """

    def __init__(self, times: Any, before: Any, after: Any) -> None:
        reach = pd.DataFrame(
            {"before": pd.TimedeltaIndex(before), "after": pd.TimedeltaIndex(after)}
        )
        keys = pd.DatetimeIndex(times, tz="UTC")
        stated = reach.fillna(INSTANT).groupby(keys, dropna=False).max()
        self._open_ended = reach.isna().groupby(keys, dropna=False).any()
        self.times = pd.DatetimeIndex(stated.index)
        self._since = self.times - pd.TimedeltaIndex(stated["before"])
        self._until = self.times + pd.TimedeltaIndex(stated["after"])
        self.start, self.end = self._since.min(), self._until.max()

    @property
    def borders(self) -> pd.DatetimeIndex:
        """The times at which the wind may change."""
        return self._since.unique().union(self._until.unique()).sort_values()

    def stretches(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """From when to when each value stands, if no hour is to count twice.

        An instant stands until the next one, unless a hole follows it.
        """
        to_next = pd.Series(self._since).diff().shift(-1)
        usual = to_next.median() if len(to_next) > 1 else HOUR
        own = to_next.where(to_next <= max(1.5 * usual, HOUR), usual)
        stated = pd.Series(self._until - self._since)
        length = stated.where(stated > INSTANT, own)
        return self._since, self._since + pd.TimedeltaIndex(length.mask(to_next < length, to_next))

    @cached_property
    def _widest(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        earlier = self.times[:-1].insert(0, self.times[0])
        later = self.times[1:].append(self.times[-1:])
        return (
            self._since.where(~self._open_ended["before"] | (self._since < earlier), earlier),
            self._until.where(~self._open_ended["after"] | (self._until > later), later),
        )

    @cached_property
    def _gaps(self) -> pd.DataFrame:
        """The stretches without a value: `start`, `end` and `is_hole`."""
        order = self._since.argsort()
        starts = pd.Series(self._until[order]).cummax()[:-1]
        gaps = pd.DataFrame({"start": starts, "end": self._since[order][1:]})
        length = gaps["end"] - gaps["start"]
        # As a forecast goes on, its steps may lengthen up to some hours, but they never shorten.
        shortest_later = length[::-1].cummin()[::-1]
        is_last = length.index == len(length) - 1
        gaps["is_hole"] = (
            (length > 1.5 * shortest_later)
            | ((length > 1.5 * length.min()) & (length > LONGEST_HOLE))
            | ((length > 1.5 * length.shift(1)) & is_last)
            | ((length > LONGEST_HOLE) & (self._since < self._until).all())
        )
        are_joined = length.min() <= INSTANT  # as maxima over intervals are
        return gaps[length > (INSTANT if are_joined else HOUR)]

    def covered(self, window: Window) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The window's ends. One that reaches past the forecast is an error."""
        start, end = window[0] or self.start, window[1] or self.end
        if not self.start <= start <= end <= self.end:
            raise InputError(
                f"The forecast holds {span(self.borders)}, which does not cover"
                f" {_asked(start, end)}. Change start and end, or add the missing times."
            )
        return start, end

    def counted(self, window: Window, notes: list[str], outward: bool = False) -> Bools:
        """With `outward`, an end that no value holds for takes the valid time beyond it too."""
        if self.times.hasnans:
            if any(window):
                raise InputError(
                    "The forecast does not state its times, so no window can be cut from it. Give"
                    " a raster's first_time or a table's column time, or drop start and end."
                )
            return np.ones(len(self.times), dtype=bool)
        start, end = self.covered(window)
        self._check_gaps(start, end, outward or any(window), notes)
        since, until = self._widest
        inside = np.asarray((since < end) & (until > start))
        if outward and start < end:
            if not (inside & (self._since <= start)).any():
                inside |= self._until == self._until[self._until <= start].max()
            if not (inside & (self._until >= end)).any():
                inside |= self._since == self._since[self._since >= end].min()
            return inside
        inside |= (self.times >= start) & (self.times <= end)
        if not inside.any():
            nearest = self.times[self.times.searchsorted(start) - 1 :][:2]
            raise InputError(
                f"No valid time lies in {_asked(start, end)}. Widen it to {span(nearest)}."
            )
        if max(since[inside].min() - start, end - until[inside].max()) >= HOUR:
            notes.append(
                f"Of {_asked(start, end)}, the valid times reach only over"
                f" {span(self.times[inside])}. Widen it to the next valid times to be safe."
            )
        return inside

    def _check_gaps(
        self, start: pd.Timestamp, end: pd.Timestamp, is_asked: bool, notes: list[str]
    ) -> None:
        if self._gaps.empty:
            return
        gaps = self._gaps[(self._gaps["end"] > start) & (self._gaps["start"] < end)]
        length = gaps["end"] - gaps["start"]
        if gaps["is_hole"].any():
            first, last, _ = gaps.loc[length[gaps["is_hole"]].idxmax()]
            hole = f"The forecast has no valid time between {show(first)} and {show(last)}"
            if is_asked and last - first > LONGEST_HOLE:
                raise InputError(
                    f"{hole}, so it does not cover {_asked(start, end)}. Add the missing times."
                )
            notes.append(f"{hole} UTC, so a gust there is missed.")
        elif (length > LONGEST_HOLE).any():
            notes.append(
                f"The valid times lie {length.max() / HOUR:g} hours apart, so a gust between them"
                " is missed."
            )


def _asked(start: pd.Timestamp, end: pd.Timestamp) -> str:
    return f"the window from {show(start)} to {show(end)} UTC"
