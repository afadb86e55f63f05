"""What a study asks for one net."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_wildfire.planning.period import Period
from pp_wildfire.risk.wind.times import Window


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that is needed to plan one net. Files are named by `Path` values, and only those."""

    name: str
    net: Path
    risk: dict[str, Any]  # the arguments of assign_fire_risk,
    wind: dict[str, Any]  # of assign_wind,
    schedule: dict[str, Any]  # and of a joint study
    options: dict[str, Any]
    calibration: dict[str, Any] = field(default_factory=dict)  # a file, and its confidence
    periods: tuple[Period, ...]  # none if they are cut from the forecast
    maps: tuple[dict[str, Any], ...]  # by period: one that multiplies the fixed map; may be empty
    windows: tuple[Window, ...]  # by period: its part of the forecast
    joint: bool
    hold: bool
    reports: bool
