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


def loose_key(name: str) -> str:
    """The same for "High" and "HIGH", and for "007", "7" and "7.0"."""
    if re.fullmatch(r"[+-]?(\d{1,25}\.?\d{0,25}|\.\d{1,25})([eE][+-]\d\d?)?", name):
        return str(Decimal(name).normalize() + 0)
    return name.casefold()
