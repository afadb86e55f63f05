"""A utility's own codes, put into the words and numbers that the attributes take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.attributes import Attributes, key_of
from pp_wildfire.converter.from_gis.vocabulary import SPELLINGS, YES_NO, squeeze
from pp_wildfire.errors import name_some
from pp_wildfire.io.names import EMPTY, loose_key, plain_name
from pp_wildfire.io.tables import to_number


def translate(layer: Attributes, values: Mapping[str, Mapping[Any, Any]]) -> list[str]:
    """Have each attribute with codes read a new column of their meanings. Returns those columns."""
    added = []
    for name, codes in values.items():
        key, spelling = key_of(layer.role, name) or (name, name)
        if key not in layer:
            continue
        own, unit = layer.columns[key]
        scale = SPELLINGS[layer.role][key][spelling] / SPELLINGS[layer.role][key][unit]
        meanings = {
            _code(code): _in_words(meaning, spelling if key == "closed" else "", scale)
            for code, meaning in codes.items()
        }
        texts = layer.texts(key)
        found = texts.map({text: _code(text) for text in texts.unique()})
        listed = found.isin(meanings).to_numpy()
        unlisted = ~listed & (texts != "").to_numpy()
        if key == "closed":  # F may be "false" or "fechado"
            unlisted &= found.isin([*YES_NO, "c", "o"]).to_numpy()
            shown = name_some(map(repr, texts[unlisted].unique()))
            layer.refuse(unlisted, f"{own} has the code {shown}, which values lacks. Add it.")
        elif any(np.isfinite(to_number(each)) for each in meanings.values()):
            shown = name_some(map(repr, texts[unlisted].unique()))
            layer.assume(unlisted, f"{own} of {{}} is {shown}, which is in no code of values.")
        added.append(f"{own} (with its codes read)")
        cells = np.where(listed, found.map(meanings), layer.table[own].astype(object))
        layer.table = layer.table.assign(**{added[-1]: pd.Series(cells, layer.table.index)})
        layer.columns[key] = added[-1], unit
    return added


def _code(value: Any) -> str:
    """The same for 22, 22.0 and "022", and for "f" and "F"."""
    return loose_key(plain_name(value).replace(EMPTY, ""))


def _in_words(meaning: Any, state: str, scale: float) -> Any:
    """`state` is the attribute's spelling, if it is a switch's state."""
    if state and squeeze(plain_name(meaning)) in YES_NO and "." not in str(meaning):
        return "closed" if YES_NO[squeeze(meaning)] != ("open" in state) else "open"
    return meaning if scale == 1 else to_number(meaning) * scale
