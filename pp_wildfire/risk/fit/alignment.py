"""Whether the weather's clock agrees with that of the faults."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.risk.fit.exposure import Steps
from pp_wildfire.risk.fit.spread import log_pmf

MOST_SHIFT_H = 48
_SURE = 3.3  # in standard errors; about a hundred shifts are tried
_LIKELY = 2.0  # enough for a shift that only says which side of its time a reading covers
_SURE_LOG_RATIO = 4.5  # of two likelihoods; chance gives that for one record in 200
_LEAST_DAYS = 30

MeanWind = Callable[[Floats, Floats], Floats]


def _mean_wind(edges: Floats, excess: Floats, since: Floats, until: Floats) -> Floats:
    low, high = np.interp(since, edges, excess), np.interp(until, edges, excess)
    return np.maximum(1 + (high - low) / (until - since), 1)


def _far_from(shutoffs: Floats, since: Floats, until: Floats) -> Bools:
    """A shutoff takes the faults out of a storm's peak, so any shift would look better there."""
    begun = np.sort(shutoffs[:, 0]).searchsorted(until + MOST_SHIFT_H)
    return np.asarray(begun == np.sort(shutoffs[:, 1]).searchsorted(since - MOST_SHIFT_H))


def _by_hours(wind: MeanWind, faults: Floats, shifts_h: list[float]) -> float:
    """The shift that puts the faults in the most wind. It takes many storms to be sure of one."""
    since, until, counts = faults.T
    day = np.unique(since // 24, return_inverse=True)[1]
    damping = np.sqrt(np.bincount(day, counts))  # one storm is one piece of evidence

    def by_day(shift_h: float) -> Floats:
        return np.bincount(day, counts * np.log(wind(since - shift_h, until - shift_h))) / damping

    def beats(shift_h: float, other_h: float, by: float) -> bool:
        gain = by_day(shift_h) - by_day(other_h)
        return bool(gain.sum() > by * np.linalg.norm(gain) + 1e-6)

    best = max(sorted(shifts_h, key=abs), key=lambda shift: by_day(shift).sum().round(6))
    whole_days = 24.0 * round(best / 24)
    if whole_days and not beats(best, whole_days, _SURE):
        best = whole_days
    return best if beats(best, 0, _LIKELY if -1 <= best < 0 else _SURE) else 0.0


def _by_days(wind: MeanWind, starts: Floats, counts: Floats) -> float:
    """The whole days' shift under which the daily counts are likeliest. A few storms will do."""

    def likelihood(shift_h: float) -> float:
        rise = wind(starts - shift_h, starts + 24 - shift_h)
        return -optimize.minimize(
            lambda p: -log_pmf(counts, counts.mean() * np.exp(p[0]) * rise ** p[1], np.exp(p[2])),
            [0, 0.5, 0],
            bounds=[(-5, 5), (0, 2), (-5, 3)],
        ).fun

    found = {shift: likelihood(shift) for shift in range(-MOST_SHIFT_H, MOST_SHIFT_H + 1, 24)}
    best = max(found, key=found.__getitem__)
    return float(best) if found[best] > found[0] + _SURE_LOG_RATIO else 0.0


def best_shift_h(
    steps: Steps, windiness: Floats, rows: pd.DataFrame, shutoffs: Floats, midnight: float
) -> float:
    """The hours by which the weather must move to meet the faults. 0 unless that is clear.

    `windiness` is by step, as a multiple of the calm rate. `shutoffs` has rows of start and end.
    """
    faults = rows.sort_values("since")[["since", "until", "count"]].to_numpy(float)
    faults[:, 1] = np.maximum(faults[:, 1], faults[:, 0] + 1e-3)
    faults = faults[(faults[:, 2] > 0) & _far_from(shutoffs, faults[:, 0], faults[:, 1])]
    if not len(faults):
        return 0.0
    edges = np.column_stack([steps.since, steps.until]).ravel()
    excess = np.cumsum(np.column_stack([0 * windiness, (windiness - 1) * steps.hours]))
    wind, step_h = partial(_mean_wind, edges, excess), float(np.median(steps.hours))

    shift_h = 0.0
    if step_h < 23 or (faults[:, 1] - faults[:, 0] < 23).any():
        half_step = [-step_h / 2] if step_h < 23 else []
        shift_h = _by_hours(wind, faults, [*range(-MOST_SHIFT_H, MOST_SHIFT_H + 1), *half_step])
    day = ((faults[:, :2].mean(axis=1) - midnight) // 24).astype(int)
    counts = np.bincount(day - day.min(), faults[:, 2])
    starts = midnight + 24.0 * (day.min() + np.arange(len(counts)))
    kept = _far_from(shutoffs, starts, starts + 24) & (steps.at(starts + 12) >= 0)
    if abs(shift_h) > 1 or kept.sum() < _LEAST_DAYS or not counts[kept].any():
        return float(shift_h)
    return _by_days(wind, starts[kept], counts[kept]) or float(shift_h)
