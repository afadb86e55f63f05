"""Reading a layer's attributes, with every problem noted and every assumption stated."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.vocabulary import (
    EMPTY_WORDS,
    SPELLINGS,
    WIRING,
    YES_NO,
    squeeze,
)
from pp_wildfire.errors import name_some
from pp_wildfire.io.datasets import match_column
from pp_wildfire.io.names import EMPTY, plain_name
from pp_wildfire.io.tables import to_numbers, without_unit
from pp_wildfire.model.grid import Bools, Floats

# Columns that mean something in the net, though no attribute fills them.
_RESERVED = re.compile(
    r"(from_|to_)?bus|et|element|geo|index|type|part|problem|z_ohm|va_degree|slack_weight|const_.*"
    r"|in_service|controllable|sn_mva|phases|[hl]v_bus|tap_.*|(max_)?step"
)
_MOST_WORDS = 30  # of a column of codes


@dataclass
class Findings:
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def key_of(role: str, spelling: object) -> tuple[str, str] | None:
    """The pandapower name that a spelling stands for, and the spelling as we write it."""
    for cut in (None, 10):
        for key, names in SPELLINGS[role].items():
            for name in names:
                if squeeze(spelling) in (squeeze(name[:cut]), squeeze(name)[:cut]):
                    return key, name
    return None


def _word(text: str) -> str:
    word = "1" if text == "-1" else squeeze(text)
    return "" if word in EMPTY_WORDS else word


class Attributes:
    """One layer's table. `mapping` is the user's, from our names to theirs."""

    def __init__(
        self,
        table: pd.DataFrame,
        role: str,
        where: str,
        mapping: Mapping[str, Any],
        found: Findings,
    ) -> None:
        self.table, self.role, self.where, self.found = table, role, where, found
        self.columns: dict[str, tuple[Any, str]] = {}  # by key: the user's column, and its spelling
        known = [(own, hit) for own in table if (hit := key_of(role, own))]
        ranked = sorted(known, key=lambda each: -[*SPELLINGS[role][each[1][0]]].index(each[1][1]))
        taken = {match_column(table, own) for own in mapping.values() if own is not None}
        for own, (key, spelling) in ranked:
            filled = key not in self.columns or table[own].notna().any()
            if filled and (own not in taken or key == "name"):
                self.columns[key] = own, spelling
        self._chosen = {(key_of(role, name) or (name,))[0] for name in mapping}
        for name, own in mapping.items():
            self._map(name, own)

    def _map(self, name: str, wanted: Any) -> None:
        key, spelling = key_of(self.role, name) or (name, name)
        if wanted is None:
            self.columns.pop(key, None)
        elif (own := match_column(self.table, wanted)) is not None:
            factors, (meant, unit) = SPELLINGS[self.role][key], key_of(self.role, own) or ("", "")
            if {key, meant} == {"p_mw", "sn_mva"}:
                self.found.errors.append(
                    f"{self.where}: column {own!r} is mapped to {name}, but its name says {unit}."
                    " A transformer's size is no load: map it to kva."
                )
            elif meant == key and factors[unit] != factors[spelling] and len(str(own)) != 10:
                self.found.notes.append(
                    f"{self.where}: column {own!r} is read as {unit}, as its name says."
                )
                spelling = unit
            self.columns[key] = own, spelling

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def title(self, key: str) -> str:
        return str(self.columns[key][0]) if key in self else key

    def texts(self, key: str) -> pd.Series:
        """Empty where there is none. An id keeps its leading zeros."""
        if key not in self:
            return pd.Series("", range(len(self)), dtype=object)
        cells = self.table[self.columns[key][0]].tolist()
        return pd.Series([plain_name(cell) for cell in cells], dtype=object).replace(EMPTY, "")

    @cached_property
    def names(self) -> pd.Series:
        """A feature with no id is named by its layer and row."""
        names, stem = self.texts("name"), PurePath(self.where).stem
        rows = [f"{stem} {row}" for row in self.table.index[names == ""]]
        names[names == ""] = rows
        return names

    def which(self, rows: Bools) -> str:
        if rows.all() and len(rows) > 1:
            return f"all {len(rows):,} features"
        return name_some(self.names[rows], 5)

    def assume(self, rows: Bools, text: str) -> None:
        """`text` has a {} for the features."""
        if rows.any():
            self.found.notes.append(f"{self.where}: {text.replace('{}', self.which(rows), 1)}")

    def refuse(self, rows: Bools, text: str) -> None:
        if rows.any():
            self.found.errors.append(f"{self.where}, {self.which(rows)}: {text}")

    def numbers(self, key: str, least: float = 0.0, most: float = 1e12) -> Floats:
        """In pandapower's unit, with NaN where there is none."""
        if key not in self:
            return np.full(len(self), np.nan)
        own, spelling = self.columns[key]
        unit = re.sub("_?per", "", spelling).split("_")
        units = (unit[-1], "".join(unit[-2:]))
        cells = without_unit(self.table[own], lambda text: squeeze(text) in units)
        values = to_numbers(cells, self.table)
        values = values * (factor := SPELLINGS[self.role][key][spelling])
        if (bad := (values < least) | (values > most)).any():
            self.refuse(
                bad,
                f"{own} is read as {spelling}, and must be a number from {least / factor:g} to"
                f" {most / factor:g}, not {name_some(map(repr, self.texts(key)[bad].unique()), 5)}."
                " Check its unit, and write no thousands separator.",
            )
        return np.where(bad, np.nan, values)

    def words(self, key: str) -> pd.Series:
        """In lower case, with no punctuation. "Unknown" and "<Null>" are empty."""
        texts = self.texts(key)
        return texts.map({text: _word(text) for text in texts.unique()})

    def refuse_unread(self, key: str, holds_it: Callable[[str, set[str]], object]) -> None:
        """`holds_it` judges a column by its title and its words. The user's choice stands."""
        read = [own for own, _ in self.columns.values()]
        for own, cells in self.table.items() if key not in self._chosen else ():
            values = [] if own in read else cells.astype(str).mask(cells.isna(), "").unique()
            words = {_word(x.removesuffix(".0")) for x in values[: _MOST_WORDS + 1]} - {""}
            if words and len(values) <= _MOST_WORDS and holds_it(squeeze(own), words):
                self.found.errors.append(
                    f"{self.where}: column {own!r} seems to give {key}, and would be passed over."
                    f" Name the right one in columns, as in {self.role}.{key}={own}, or none with"
                    f" {self.role}.{key}=."
                )

    def choices(self, key: str, read: Callable[[str], Any], examples: str) -> pd.Series:
        """What each word means, or None if it is empty. An unknown word is an error."""
        words = self.words(key).astype(object)
        known = {word: read(word) if word else None for word in words.unique()}
        meant = pd.Series([known[word] for word in words], dtype=object)
        if (bad := (meant.isna() & (words != "")).to_numpy()).any():
            texts = self.texts(key)
            self.refuse(
                bad,
                f"{self.title(key)} has the unknown value"
                f" {name_some(map(repr, texts[bad].unique()))}. The values found are"
                f" {name_some(map(repr, sorted(texts.unique())), 30)}. Write {examples}, or map"
                f" {key} to another column.",
            )
        return meant

    def flags(self, key: str, default: Any) -> Bools:
        given = self.choices(key, YES_NO.get, "yes or no")
        return np.where(given.isna(), default, given).astype(bool)

    def optional(self, keys: str, least: float = 0.0) -> dict[str, Floats]:
        return {key: self.numbers(key, least) for key in keys.split() if key in self}

    def others(self) -> pd.DataFrame:
        """The user's further attributes, under names that mean nothing to pandapower or to us."""
        copied = ("name", "type", *WIRING)
        used = [own for key, (own, _) in self.columns.items() if key not in copied]
        kept = {}
        for own, cells in self.table.reset_index(drop=True).items():
            if (own not in used and own != "name") or ("name" not in self and own == "name"):
                if cells.dtype not in (bool, float, np.int64):
                    cells = cells.map(plain_name).astype(object).where(cells.notna(), None)
                ours = own in SPELLINGS[self.role] and own not in WIRING
                taken = ours or _RESERVED.fullmatch(str(own))
                kept[f"gis_{own}" if taken else str(own)] = cells
        return pd.DataFrame(kept, range(len(self)))
