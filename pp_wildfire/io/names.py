"""Classes and names as text, and when two spellings mean the same."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

EMPTY = "(empty)"


def plain_name(value: Any) -> str:
    """Text keeps its zeros, as in "0101". The numbers 3 and 3.0 are both written 3."""
    if not pd.api.types.is_scalar(value):
        return str(value)
    if pd.isna(value):
        return EMPTY
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e18 else f"{number:.12g}"
    return unicodedata.normalize("NFC", " ".join(str(value).split())) or EMPTY


def as_written(values: np.ndarray) -> np.ndarray:
    """float32 keeps 1.1 as 1.10000002. This is the float64 of the number that was meant."""
    if values.dtype != np.float32:
        return values
    with np.errstate(all="ignore"):
        scale = 10.0 ** (5 - np.floor(np.log10(np.abs(values, dtype=float))))
        short = np.round(values * scale) / scale  # to the six digits that it always keeps
        return np.where((short.astype(np.float32) == values) & (values % 1 != 0), short, values)


def loose_key(name: str) -> str:
    """The same for "High" and "HIGH", and for "007", "7" and "7.0"."""
    if re.fullmatch(r"[+-]?(\d{1,25}\.?\d{0,25}|\.\d{1,25})([eE][+-]\d\d?)?", name):
        return str(Decimal(name).normalize() + 0)
    return name.casefold()
