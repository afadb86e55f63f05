"""The arguments of a forecast, for Python, the flags and study files. It imports nothing heavy."""

import re
from dataclasses import KW_ONLY
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StringConstraints

from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.validation import (
    FLAG,
    Must,
    arguments_of,
    list_of,
    number,
    one_of,
    validated,
)

M_S_PER_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kt": 1852 / 3600}
_SPELLINGS = {
    "m/s": r"(m|met(er|re)s?)(per|p)?(s|sec|seconds?)1?",
    "km/h": r"(km|kilomet(er|re)s?)(per|p)?(h|hr|hours?)1?|kph",
    "mph": r"(mi|miles?)(per)?(h|hr|hours?)1?|mph",
    "kt": r"kts?|kn|knots?",
}


def speed_unit(text: str) -> str | None:
    """Our name for a unit of speed, however a file spells it: "m s**-1" is "m/s"."""
    letters = re.sub(r"[\W_]", "", text.lower().replace("¹", "1"))
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, letters)), None)


_UNITS = one_of(*M_S_PER_UNIT)
_UNIT = Must(_UNITS.what, _UNITS.kind, BeforeValidator(lambda unit: speed_unit(str(unit))))
_NAMES = list_of(
    Must("", str, StringConstraints(strip_whitespace=True, min_length=1)),
    "a name, or the names of the two components",
    Field(min_length=1, max_length=2),
    BeforeValidator(lambda names: names.split(",") if isinstance(names, str) else names),
)


@validated
class WindOptions:
    """The arguments of `assign_wind`, but for `net_crs`, which it shares with a map."""

    _: KW_ONLY
    variable: Annotated[Any | None, _NAMES, "the wind's name, or two components as U,V"] = None
    start: Annotated[Any, "the window's first time, in UTC unless it has a zone"] = None
    end: Annotated[Any, "the window's last time"] = None
    unit: Annotated[str | None, _UNIT, "m/s, km/h, mph or kt, if the file has none"] = None
    first_time: Annotated[Any, "the time of the first of a raster's hourly bands"] = None
    gust_factor: Annotated[float, number(1, most=5), "the ratio of gust to sustained wind"] = 1.5


WIND_ARGUMENTS = arguments_of(WindOptions)


@validated
class ScheduleOptions:
    """What the command `schedule` and a joint study take besides."""

    _: KW_ONLY
    block_h: Annotated[
        float | None,
        number(0.25, most=8784),
        "the hours of a period (default: the forecast's own steps)",
    ] = None
    time_zone: Annotated[Any, "of the clock times shown, as in America/Los_Angeles"] = None
    threshold_m_s: Annotated[
        float | None,
        number(most=MOST_GUST_M_S),
        "the gust at which the rule for comparison shuts off",
    ] = None
    profiles: Annotated[bool, FLAG] = True


SCHEDULE_ARGUMENTS = arguments_of(ScheduleOptions)
