"""The share of faults that ignite."""

import numpy as np
import pandas as pd
from scipy import special, stats

from pp_wildfire.model.fire_danger import DANGER
from pp_wildfire.model.grid import Floats

DEFAULT_SHARE = DANGER["normal"].ignition_probability
_MOST_BY_CHANCE = 3  # faults that all ignite
_LOG_ODDS_SD = 1.0  # around the default; the three utilities lie within 0.6


def ignition_share(faults: pd.DataFrame, normals: Floats) -> tuple[float, Floats] | None:
    """The estimate, and the share at these standard normal quantiles. None if no row says."""
    days = faults.dropna(subset="ignitions").groupby("day")[["count", "ignitions"]].sum()
    count, fires = days.sum()
    if not count:
        return None
    if fires == count > _MOST_BY_CHANCE:  # a list of ignitions
        return 1.0, np.ones(len(normals))
    if 0 < fires < count:  # a dry day starts several fires
        scatter = ((days["ignitions"] - fires / count * days["count"]) ** 2).sum()
        count, fires = np.array([count, fires]) / max(scatter / (fires * (1 - fires / count)), 1)
    odds = np.linspace(-14, 14, 14_001)
    log_weight = fires * special.log_expit(odds) + (count - fires) * special.log_expit(-odds)
    log_weight -= ((odds - special.logit(DEFAULT_SHARE)) / _LOG_ODDS_SD) ** 2 / 2
    estimate = float(special.expit(np.interp(0.5, special.softmax(log_weight).cumsum(), odds)))
    # Jeffreys' interval owes nothing to the default, so it holds for a utility that is far from it.
    shares = stats.beta.ppf(special.ndtr(normals), fires + 0.5, count - fires + 0.5)
    return estimate, np.where((normals < 0) & (fires == 0), 0.0, shares)
