"""Whether the weather's clock agrees with that of the faults."""

import numpy as np
import pandas as pd

from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.fit.exposure import Steps

MOST_SHIFT_H = 48
_SURE = 3.3  # in standard errors; about a hundred shifts are tried
_LIKELY = 2.0  # enough for a shift that only says which side of its time a reading covers


def best_shift_h(steps: Steps, windiness: Floats, faults: pd.DataFrame, shutoffs: Floats) -> float:
    """The hours by which the weather must move to meet the faults. 0 unless that is clear.

    `windiness` is by step, as a multiple of the calm rate. `shutoffs` has rows of start and end.
    """
    since, until, counts = faults.sort_values("since")[["since", "until", "count"]].to_numpy().T
    # A shutoff takes the faults out of a storm's peak, so any shift would look better there.
    begun = np.sort(shutoffs[:, 0]).searchsorted(until + MOST_SHIFT_H)
    kept = (counts > 0) & (begun == np.sort(shutoffs[:, 1]).searchsorted(since - MOST_SHIFT_H))
    if not kept.any():
        return 0.0
    since, until, counts = since[kept], np.maximum(until, since + 1e-3)[kept], counts[kept]
    edges = np.column_stack([steps.since, steps.until]).ravel()
    excess = np.cumsum(np.column_stack([0 * windiness, (windiness - 1) * steps.hours]))
    day = np.unique(since // 24, return_inverse=True)[1]
    damping = np.sqrt(np.bincount(day, counts))  # one storm is one piece of evidence

    def by_day(shift_h: float) -> Floats:
        low, high = (np.interp(end - shift_h, edges, excess) for end in (since, until))
        rate = np.maximum(1 + (high - low) / (until - since), 1)
        return np.bincount(day, counts * np.log(rate)) / damping

    def beats(shift_h: float, other_h: float, by: float) -> bool:
        gain = by_day(shift_h) - by_day(other_h)
        return bool(gain.sum() > by * np.linalg.norm(gain) + 1e-6)

    step_h = float(np.median(steps.hours))
    all_daily = step_h > 23 and (until - since > 23).all()
    shifts = [*range(-MOST_SHIFT_H, MOST_SHIFT_H + 1, 24 if all_daily else 1)]
    shifts += [-step_h / 2] if step_h < 23 else []  # type: ignore[list-item]
    best = float(max(sorted(shifts, key=abs), key=lambda shift: by_day(shift).sum().round(6)))
    whole_days = 24.0 * round(best / 24)
    if whole_days and not beats(best, whole_days, _SURE):
        best = whole_days
    return best if beats(best, 0, _LIKELY if -1 <= best < 0 else _SURE) else 0.0
