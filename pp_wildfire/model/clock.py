"""The time that is left of a call."""

import math
import time

GRACE, LEAST_GRACE_S = 0.05, 0.5  # of a call's time limit
_LONG = 4  # graces; a longer limit holds its checks too


class Deadline:
    """A point in time, `seconds` from now. None is never."""

    def __init__(self, seconds: float | None = None) -> None:
        self._start = time.monotonic()
        self._end = self._start + (math.inf if seconds is None else seconds)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_s <= 0.0

    @property
    def nearly_passed(self) -> bool:
        return self.remaining_s < 0.5

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, for a step that may take this part of what is left."""
        return Deadline(self.remaining_s * fraction)

    def with_grace(self, limit_s: float | None) -> "Deadline":
        """A little later, so that a good plan is not given up for the last few of its checks."""
        return Deadline(self.remaining_s + max(GRACE * (limit_s or 0.0), LEAST_GRACE_S))

    @property
    def free_s(self) -> float:
        """What need not be kept back. A very short limit counts on its grace, or has no search."""
        return max(LEAST_GRACE_S - (self._end - self._start) / _LONG, 0.0)

    def sparing(self, seconds: float, most: float) -> "Deadline":
        """An earlier deadline that keeps this long back, but at most that part of what is left."""
        left_s = self.remaining_s
        return Deadline(max(left_s - seconds, (1 - most) * left_s))
