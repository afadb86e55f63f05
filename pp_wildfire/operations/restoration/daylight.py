"""Hours of work as hours on the clock, for crews that pause for the night."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_wildfire.model.grid import Floats

_ROUNDING_H = 1e-9


class Daylight:
    """Both count from an all-clear. One whose local time is unknown is taken to be at daybreak.

    Attributes:
        dusk_h: The hours of work that are done when each night begins.
        night_h: Its length.
    """

    def __init__(
        self, window: tuple[float, float] | None, all_clear: pd.Timestamp | None, most_h: float
    ) -> None:
        self.dusk_h, self.night_h = np.zeros(0), np.zeros(0)
        if window is not None:
            days = np.arange(math.ceil(most_h / (window[1] - window[0])) + 3)
            dawn, dusk = (_hours_until(24.0 * days + hour, window, all_clear) for hour in window)
            self.dusk_h = np.append(0.0, np.cumsum(dusk - dawn)[:-1])
            self.night_h = dawn - np.append(0.0, dusk[:-1])
        self._paused_h = np.append(0.0, np.cumsum(self.night_h))

    def ends(self, work_h: ArrayLike) -> Floats:
        """When that much work is done."""
        nights = np.searchsorted(self.dusk_h + _ROUNDING_H, work_h)
        return work_h + self._paused_h[nights]

    def starts(self, work_h: ArrayLike) -> Floats:
        """When work goes on after that much."""
        return work_h + self._paused_h[np.searchsorted(self.dusk_h - _ROUNDING_H, work_h)]

    def work_until(self, hours: Floats) -> Floats:
        nightfall = self.dusk_h + self._paused_h[:-1]
        return hours - np.clip(hours[:, None] - nightfall, 0.0, self.night_h).sum(axis=1)


def _hours_until(
    wall_h: Floats, window: tuple[float, float], all_clear: pd.Timestamp | None
) -> Floats:
    """To these readings of the wall clock, which count from the midnight before the all-clear."""
    if all_clear is None:
        return wall_h - window[0]
    wall = all_clear.tz_localize(None).normalize() + pd.to_timedelta(wall_h, "h")
    times = wall.tz_localize(all_clear.tz, np.zeros(len(wall), bool), "shift_forward")
    return ((times - all_clear) / pd.Timedelta("1h")).to_numpy().clip(min=0.0)
