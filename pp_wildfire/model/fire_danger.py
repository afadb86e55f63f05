"""How likely a fault is to start a fire, and what that fire costs, by the day's fire danger.

docs/guides/risk.md gives the source of each figure. The options import this, so it stays light.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import PlainValidator

from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.validation import Must, number


class Danger(NamedTuple):
    wfpi: float  # the Wind-enhanced Fire Potential Index that we take for it
    ignition_probability: float  # of a fault
    damage_per_ignition: float  # at fire weight 1


DANGER = {
    "normal": Danger(50.0, 0.015, 5e6),
    "elevated": Danger(80.0, 0.036, 16e6),
    "critical": Danger(110.0, 0.036, 90e6),
    "extreme": Danger(150.0, 0.15, 90e6),
}
# With no danger given, wind is dry wind: normal up to the first gust, critical from the second.
DRY_GUSTS_M_S = (11.0, 30.0)
MOST_WFPI = 247  # higher values are masks
_ALSO_CALLED = {
    **dict.fromkeys(("low", "moderate", "r1", "r2", "r3"), "normal"),
    **dict.fromkeys(("high", "r4"), "elevated"),
    **dict.fromkeys(("very high", "red flag", "r5"), "critical"),
    **dict.fromkeys(("r5+", "r5 plus"), "extreme"),
}
CLASS_OR_INDEX = f"a class ({', '.join(DANGER)}, or R1 to R5+) or a WFPI from 0 to {MOST_WFPI}"


def class_or_index(value: Any) -> str | float:
    """A key of `DANGER`, or a WFPI. Raises ValueError for anything else."""
    if isinstance(value, str):
        word = " ".join(value.lower().replace("_", " ").replace("-", " ").split())
        if (name := _ALSO_CALLED.get(word, word)) in DANGER:
            return name
        value = float(value)
    return float(number(most=MOST_WFPI).adapter.validate_python(value))


def class_of(wfpi: float) -> str:
    return min(DANGER, key=lambda name: abs(DANGER[name].wfpi - wfpi))


def as_wfpi(value: Any) -> float:
    danger = class_or_index(value)
    return DANGER[danger].wfpi if isinstance(danger, str) else danger


def _danger(value: Any) -> str | float | Layer:
    if isinstance(value, Layer):
        return value
    with suppress(ValueError):
        return class_or_index(value)
    if isinstance(value, str | os.PathLike) and Path(value).exists():
        return Layer(value)
    raise ValueError


FIRE_DANGER = Must(
    f"{CLASS_OR_INDEX}, an existing file with a map of WFPI, or a ppw.Layer",
    Any,
    PlainValidator(_danger),
)
