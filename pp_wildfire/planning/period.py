"""A stretch of time with its wind, load and generation."""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.fire_danger import FIRE_DANGER
from pp_wildfire.model.options import MOST_DAMAGE, MOST_GUST_M_S, checked, number
from pp_wildfire.model.record import WAY_BACK
from pp_wildfire.risk.wind.times import read_time

MOST_PERIODS = 2_000
_WEATHER = {
    "gust_m_s": number(most=MOST_GUST_M_S),
    "ignition_probability": number(most=1),
    "damage_per_ignition": number(most=MOST_DAMAGE),
    "fire_danger": FIRE_DANGER,
}


@dataclass(frozen=True, eq=False)
class Period:
    """One period of a schedule.

    Attributes:
        name: Its own, among the periods of a schedule.
        hours: How long it lasts.
        load_scale: Multiplies every load.
        generation_scale: Multiplies every generator. Storage keeps its power.
        beta_scale: Multiplies every beta.
        gust_m_s: The highest gust: a number, or a Series by line. None keeps the net's.
        start: When it begins, in UTC unless it carries a zone. Later periods follow on from it.
        ignition_probability: The share of faults that start a fire: a number, or a Series by line.
        damage_per_ignition: At fire weight 1: a number, or a Series by line.
        fire_danger: As the option, or a Series by line. The two above follow from it, unless they
            are stated. Each of the three comes before the net's column and the option.
    """

    name: str
    hours: float = 24
    _: KW_ONLY
    load_scale: float = 1
    generation_scale: float = 1
    beta_scale: float = 1
    gust_m_s: float | pd.Series | None = None
    start: Any = None
    ignition_probability: float | pd.Series | None = None
    damage_per_ignition: float | pd.Series | None = None
    fire_danger: Any = None

    def __post_init__(self) -> None:
        problems: list[str] = []
        if not isinstance(self.name, str) or not self.name.strip():
            problems.append(f"name must be text, not {self.name!r}.")
        checks = dict.fromkeys(("load_scale", "generation_scale", "beta_scale"), number(most=1e6))
        checks["hours"] = number(1e-3, most=8784)
        for name, check in _WEATHER.items():
            if isinstance(given := getattr(self, name), pd.Series):
                object.__setattr__(self, name, given.copy())
            elif given is not None:
                checks[name] = check
        for name, check in checks.items():
            object.__setattr__(self, name, checked(name, getattr(self, name), check, problems))
        raise_problems(f"Period {self.name!r}: {each}" for each in problems)
        object.__setattr__(self, "start", clock_time(self.start, f"Period {self.name!r}: start"))


def clock_time(value: Any, name: str) -> pd.Timestamp | None:
    """In the zone that it carries, since crews read their own clocks."""
    if (time := read_time(value, name)) is None:
        return None
    zone = getattr(value, "tzinfo", None)
    if isinstance(value, str) and (
        offset := re.search(r":\d\d\s*(?:UTC|GMT)?([+-]\d\d):?(\d\d)$", value.strip())
    ):
        zone = "{}:{}".format(*offset.groups())
    return time.tz_convert(zone or "UTC")


def clock(periods: list[Period]) -> pd.DatetimeIndex:
    """When each period starts, and the last ends. All NaT if none says."""
    after = pd.to_timedelta(np.cumsum([0, *(each.hours for each in periods)]), "h").round("s")
    known = [k for k, each in enumerate(periods) if each.start is not None]
    if not known:
        return pd.DatetimeIndex([pd.NaT] * len(after), tz="UTC")
    times = periods[known[0]].start + (after - after[known[0]])
    raise_problems(
        f"Period {periods[k].name!r} starts at {periods[k].start}, but the one before it ends at"
        f" {times[k]}. Periods follow one another with no gap: mend start or hours."
        for k in [k for k in known if abs(periods[k].start - times[k]) > pd.Timedelta("1min")][:1]
    )
    return times


def read_periods(periods: Any) -> list[Period]:
    found = list(periods) if isinstance(periods, Iterable) else []
    if not found or not all(isinstance(each, Period) for each in found):
        raise InputError("periods must be a list of ppw.Period, with at least one.")
    if len(found) > MOST_PERIODS:
        raise InputError(f"A schedule has at most {MOST_PERIODS:,} periods. Make them longer.")
    names = pd.Index([each.name for each in found])
    if WAY_BACK in names:
        raise InputError(f"The name {WAY_BACK!r} is that of the last steps. Rename that period.")
    if names.has_duplicates:
        twice = name_some(map(repr, names[names.duplicated()].unique()))
        raise InputError(f"Several periods are named {twice}. Give each a name of its own.")
    return found
