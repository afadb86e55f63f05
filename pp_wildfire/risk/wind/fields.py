"""What a gridded file holds, in the same terms for every format, and which of it is the wind."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.io.tables import header_name
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.wind_options import M_S_PER_UNIT, speed_unit
from pp_wildfire.risk.wind.cells import Cells, ForecastGrid
from pp_wildfire.risk.wind.times import INSTANT

ALOFT = math.inf  # as a height: a pressure level, or another that is not tied to the ground
UNNAMED = "unnamed"
_PREFERRED = (("gust",), ("gust u", "gust v"), ("speed",), ("u", "v"), (UNNAMED,))
_OTHER = re.compile(
    r"direction|\bw?dir\b|stress|shear|probab|error|spread|deviation|\bstd|uncertain|percentile"
    r"|upward|vertical|neutral|storm|chill|wave|current|flag|minimum|anomal|tendency|time of"
)
_HIGH = re.compile(r"isobaric|\d ?(hpa|mb)|pause|sigma|hybrid|boundary|vorticity|wind maximum wind")
_HEIGHT = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?) ?(m|meters?|metres?|ft|foot|feet)\b(?! ?s\b)")
# As weather services and their users call them.
GUST_NAME = re.compile(
    r"gust|\b(w?gst|wpgt|fxi?|wsf[5g])\b|\bp(ea)?k ?(wi?nd|ws\b|speed|spd)|wind ?peak|^hi speed$"
    r"|b(ö|oe)en?|\bb(ö|oe)\b|windspitze|rafale|racha|r[aá]faga|raffic|rajada|windsto+t|vindkast"
)
_NAMES = {  # for files that give no more than a name
    "gust": r"[ip]?10fg\d?|i?fg(3?10\d?)?|vmax10m|wg(ust)?",
    "speed": r"(10)?si(10)?|ws(pd)?(10m?)?(max)?|sfcwind(max)?|wind(spd|speed)?(10m?)?",
    "u": r"10u|u(10m?|as|wnd|grd)?",
    "v": r"10v|v(10m?|as|wnd|grd)?",
}


class Step(NamedTuple):
    time: Any  # valid, in UTC; NaT if the file does not say
    member: Any  # of an ensemble, or the run
    place: Any  # what the field's `read` needs to find it
    before: Any = INSTANT  # and `after`: how long the value holds, as a `Timeline` takes them
    after: Any = INSTANT


class WindUsed(NamedTuple):
    name: str
    unit: str
    is_gust: bool


@dataclass(frozen=True)
class Field:
    """One quantity at one level, in one file."""

    path: Path
    name: str
    aliases: tuple[str, ...]
    kind: str | None  # one in _PREFERRED; None is read only when asked for by name
    height_m: float | None  # None at the surface, or if the file does not say
    unit: str
    steps: list[Step]
    grid: Callable[[], ForecastGrid]
    read: Callable[[list[Any], Cells], Floats]  # from places to [step, cell], NaN if missing


Choice = tuple[list[Field], ...]  # one quantity or two components, each from one or more files


def classify(name: str, description: str) -> tuple[str | None, float | None]:
    """The kind and the height that a name, a standard name or a long name tell."""
    text = re.sub(r"[^a-z0-9.]+", " ", f"{name} , {description}".lower())
    short = re.sub(r"[^a-z0-9]", "", name.lower())
    height = None
    if _HIGH.search(text):
        height = ALOFT
    elif found := _HEIGHT.search(text):
        height = float(found[1]) * (0.3048 if found[2][0] == "f" else 1)
    elif found := re.fullmatch(r"(?:[uv]|ws|si)(\d+)|(\d+)(?:[uv]|si)", short):
        height = float(found[1] or found[2])
    if _OTHER.search(text):
        return None, height
    if "wind" not in text and "gust" not in text:
        named = (kind for kind, form in _NAMES.items() if re.fullmatch(form, short))
        return next(named, None), height
    axes = {"u": r"\b(u|x|eastward|zonal)\b", "v": r"\b(v|y|northward|meridional)\b"}
    axis = next((axis for axis, form in axes.items() if re.search(form, text)), "")
    if "gust" in text or re.fullmatch(_NAMES["gust"], short):
        return f"gust {axis}".strip(), height
    named = (kind for kind, form in _NAMES.items() if re.fullmatch(form, short))
    return axis or next(named, "speed" if re.search("speed|velocity", text) else None), height


def hours_in(text: str) -> int:
    """The length of the interval that a name in lower case tells, as "in the last 3 hours" does."""
    found = re.findall(
        r"(?<![\d.])(\d\d?)[ _-]?h(?:ours?|rs?)?\b|(?:10fg|fg10_?)(\d)\b|fg(3)10", text
    )
    return max((int("".join(each)) for each in found), default=0)


def near_ground(field: Field) -> bool:
    return field.height_m is None or 6 <= field.height_m <= 10.5  # from 20 ft to 10 m


def is_gust(field: Field) -> bool:
    return (field.kind or "").startswith("gust")


def _one(fields: list[Field], where: str) -> list[Field]:
    """An instant's wind and the maxima over intervals go together. Two of one sort do not."""
    names: dict[Any, dict[str, None]] = defaultdict(dict)
    for each in fields:
        for step in each.steps:
            is_component = str(each.kind).endswith(("u", "v"))
            names[is_component or (step.time, step.before, step.after)][each.name] = None
    if rivals := next((own for own in names.values() if len(own) > 1), None):
        raise InputError(
            f"{where} holds several winds that fit: {name_some(rivals, 30)}. Choose with variable."
        )
    return fields


def _named(fields: list[Field], name: str, where: str) -> list[Field]:
    key = name.casefold()
    if key in ("gust", "speed"):
        fields = [replace(f, kind=key) if f.kind == UNNAMED else f for f in fields]
    found = (
        [each for each in fields if each.name == name]
        or [each for each in fields if key in map(str.casefold, (each.name, *each.aliases))]
        or [each for each in fields if each.kind == key]
    )
    if not found:
        names = list(dict.fromkeys(f.name for f in sorted(fields, key=lambda f: not f.kind)))
        raise InputError(
            f"{where} has no variable {name!r}.{suggest(name, names)} It has"
            f" {name_some(names, 30)}."
        )
    return _one(list(filter(near_ground, found)) or found, where)


def _by_name(fields: list[Field], names: Sequence[str], where: str, notes: list[str]) -> Choice:
    choice = tuple(_named(fields, name, where) for name in names)
    first = [part[0] for part in choice]
    kinds = tuple(sorted(each.kind for each in first if each.kind))
    if len(first) == 1 and kinds and kinds[0].endswith(("u", "v")):
        raise InputError(f"{names[0]} is one component of the wind. Name both, as a pair.")
    if len(first) == 2 and (
        first[0].name == first[1].name
        or first[0].height_m != first[1].height_m
        or kinds not in ((), ("u", "v"), ("gust u", "gust v"))
    ):
        raise InputError(f"{' and '.join(names)} are not the two components of one wind.")
    if not kinds:
        notes.append(f"{where} does not say that {names[0]} is wind. It is taken as sustained.")
    if not near_ground(first[0]):
        notes.append(f"{first[0].name} is not the wind at 10 m. It is used as it is.")
    return choice


def times_of(fields: list[Field]) -> set[pd.Timestamp]:
    return {step.time for each in fields for step in each.steps}


def _may_be_gust(field: Field) -> bool:
    """A speed that is not placed, and is called a gust, or a peak near the ground."""
    text = " , ".join(map(header_name, (field.name, *field.aliases))).replace("_", " ")
    if not speed_unit(field.unit) or (field.kind and not is_gust(field)):
        return False
    is_peak = re.search("max|peak", text) and near_ground(field) and not _OTHER.search(text)
    return bool(is_peak or GUST_NAME.search(text))


def choose(
    fields: list[Field], names: Sequence[str] | None, where: str, notes: list[str]
) -> list[Choice]:
    """The winds to read, the best first. A lesser one serves where a better one has nothing."""
    if names:
        return [_by_name(fields, names, where, notes)]
    found: list[Choice] = []
    served: set[pd.Timestamp] = set()
    for kinds in _PREFERRED:
        parts = [[f for f in fields if f.kind == kind and near_ground(f)] for kind in kinds]
        times = set().union(*map(times_of, parts))
        if all(parts):
            try:
                found.append(tuple(_one(part, where) for part in parts))
            except InputError:
                if times - served:
                    raise
            served |= times
    lacks_gust = found and not is_gust(found[0][0][0])
    if lacks_gust and (doubtful := dict.fromkeys(f.name for f in fields if _may_be_gust(f))):
        raise InputError(
            f"{where}: {name_some(doubtful)} may hold the gusts. Name the wind as variable."
        )
    unknown = dict.fromkeys(each.name for each in fields if " of table " in each.name)
    if lacks_gust and unknown:
        notes.append(
            f"{where}: {name_some(unknown, 3)} is not known. If it is a gust, it is missed."
        )
    if not found:
        winds = name_some(dict.fromkeys(each.name for each in fields if each.kind), 30)
        others = name_some(dict.fromkeys(each.name for each in fields), 30)
        raise InputError(
            f"{where} holds no gust, no wind speed and no pair of components at 10 m. It has"
            f" {winds or others or 'no grid'}. Get a forecast of wind, or choose with variable."
        )
    return found


def unit_of(stated: str, given: str | None, what: str) -> str:
    own, units = speed_unit(stated), ", ".join(M_S_PER_UNIT)
    if own and given and own != given:
        raise InputError(f"{what} is in {own} by its own account, not in {given}. Drop unit.")
    if unit := own or given:
        return unit
    problem = f"is in {stated!r}, which is no known speed" if stated else "does not state its unit"
    raise InputError(f"{what} {problem}. Give unit as one of {units}.")
