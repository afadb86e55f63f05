"""Colors and projection, shared by the page and the plots.

The colors are Okabe and Ito's, and one dark ramp, which color-blind readers can tell apart.
"""

import numpy as np
import pandas as pd

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.record import MapData

BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
SERIES = (VERMILION, BLUE, GREEN, PINK, ORANGE, SKY)
DEAD = "#8a8a8a"
RISK_STEPS = (0.001, 0.005, 0.02, 0.1)
RISK_COLORS = ("#6baed6", "#3182bd", "#54278f", "#8b0a50", "#000000")
RISK_LABELS = ("below 0.1 %", "0.1 to 0.5 %", "0.5 to 2 %", "2 to 10 %", "above 10 %")
RISK_WIDTHS = (1.4, 2.2, 3.0, 4.2, 5.5)


def risk_level(failure_probability: pd.Series) -> Ints:
    """The index into RISK_COLORS, or -1 where the probability is not known."""
    return np.where(
        failure_probability.isna(), -1, np.searchsorted(RISK_STEPS, failure_probability)
    )


def line_level(energized: pd.Series, failure_probability: pd.Series) -> Ints:
    """The same, and -2 for a line that is dead."""
    return np.where(energized, risk_level(failure_probability), -2)


def stretch(map_data: MapData) -> Floats:
    """Factors for x and y that keep shapes true."""
    return np.array([np.cos(np.radians(map_data.buses["y"].mean())) if map_data.crs else 1.0, 1.0])


def zone_opacity(weight: float) -> float:
    return round(0.12 + 0.38 * weight, 2)
