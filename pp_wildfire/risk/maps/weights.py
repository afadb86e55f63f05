"""From a map's classes to weights between 0 and 1."""

import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, raise_problems, suggest
from pp_wildfire.io.datasets import match_column
from pp_wildfire.io.names import loose_key, plain_name
from pp_wildfire.io.tables import TABLE_SUFFIXES, read_table, to_number
from pp_wildfire.io.text import read_text
from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.maps.presets import GAP_CODES, NO_DATA, PRESETS

UNKNOWN = np.inf  # outranks every weight, so that a class with none is never hidden


def _squeezed(name: str) -> str:
    """The same for "Very High", "very_high" and "VeryHigh"."""
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", "", name) if re.search("[a-z]", name) else name


def _file_pairs(path: Path) -> list[tuple[Any, Any]]:
    if path.suffix.lower() == ".toml":
        try:
            data = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f'{path} is not valid TOML: {error}. Write lines like "High" = 0.6.'
            ) from error
        return list((data["weights"] if isinstance(data.get("weights"), dict) else data).items())
    table = read_table(path, {"class", "weight"}.__contains__)
    head, rows = list(table.cells), table.cells.to_numpy().tolist()
    if len(head) < 2:
        raise InputError(f"{path} needs two columns: the class, and its weight.")
    weight = head.index("weight") if "weight" in head else 1
    name = head.index("class") if "class" in head else int(weight == 0)
    if math.isfinite(to_number(table.titles[weight], ".,")):  # it has no header
        rows.insert(0, table.titles)
    return [(plain_name(row[name]), row[weight]) for row in rows]


def _pairs(weights: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(weights, Mapping | pd.Series):
        return weights.items()
    if not isinstance(weights, str | os.PathLike):
        raise InputError(
            "weights must be a mapping, a preset's name, a CSV or TOML file, or a function."
        )
    if Path(weights).suffix.lower() in (".toml", *TABLE_SUFFIXES):
        return _file_pairs(Path(weights))
    if "=" in str(weights):
        parts = [part for part in str(weights).split(",") if part.strip()]
        if loose := [part for part in parts if "=" not in part]:
            raise InputError(
                f"weights: {loose[0]!r} is not CLASS=WEIGHT. Write a list like 1=0.2,2=0.5, with"
                " decimal points."
            )
        return [part.rpartition("=")[::2] for part in parts]
    raise InputError(
        f"There is no preset {str(weights)!r}.{suggest(weights, PRESETS)} Use one of "
        f"{', '.join(PRESETS)}, a CSV or TOML file, or a list like 1=0.2,2=0.5."
    )


class ClassWeights:
    """Gives each value its weight: UNKNOWN if it has none, and below 0 for a no-data class."""

    def __init__(self, weights: Any) -> None:
        self.preset = PRESETS.get(weights.strip().lower()) if isinstance(weights, str) else None
        self.given = weights is not None
        self._function: Callable[[Any], Any] | None = weights if callable(weights) else None
        self._table: dict[str, float] = {}
        self._loose: dict[str, float] = {}
        self.description = "a function" if self._function else "the values themselves"
        if self.preset:
            known = [*((code, NO_DATA) for code in GAP_CODES), *self.preset.weights.items()]
            self._loose = {_squeezed(loose_key(str(code))): weight for code, weight in known}
            self.description = f"preset {weights}"
        elif self.given and not self._function:
            self._read(_pairs(weights))

    def _read(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        problems = []
        for value, given in pairs:
            weight = to_number(given, ".,")  # none is in the thousands
            if not 0 <= weight <= 1:
                problems.append(
                    f"The weight of class {value!r} must be a number from 0 to 1, not {given!r}."
                )
            elif self._table.setdefault(plain_name(value).casefold(), weight) != weight:
                problems.append(f"Class {value!r} has two different weights. Keep one.")
        raise_problems(dict.fromkeys(problems))
        if not self._table:
            raise InputError("weights names no class. Give each its weight.")
        for name, weight in self._table.items():  # "7" stands for "007", unless "07" differs
            if self._loose.setdefault(loose_key(name), weight) != weight:
                self._loose[loose_key(name)] = UNKNOWN
        self.description = name_some(
            (f"{name}={weight:g}" for name, weight in self._table.items()), 50
        )

    def _preset_keys(self, value: Any) -> set[str]:
        """The class, or else the known parts of a label such as "5: Very High"."""
        name = plain_name(value)
        for parts in ([name], re.split(r"[:()=–]| - |(?<=^\d)[. -](?=\D)", name)):
            keys = {_squeezed(loose_key(part.strip())) for part in parts} & self._loose.keys()
            if keys:
                break
        return keys

    def is_among(self, value: Any, classes: Iterable[float | str]) -> bool:
        return any(self._preset_keys(value) & self._preset_keys(each) for each in classes)

    def names(self, value: Any) -> bool:
        """Whether the user gave this class a weight."""
        return bool(self._table) and self._one(value) != UNKNOWN

    def _one(self, value: Any) -> float:
        if self.preset:
            found = {self._loose[key] for key in self._preset_keys(value)}
            return found.pop() if len(found) == 1 else UNKNOWN
        if self._table:
            name = plain_name(value)
            return self._table.get(name.casefold(), self._loose.get(loose_key(name), UNKNOWN))
        try:
            weight = to_number(self._function(value) * 1.0 if self._function else value)
        except (ArithmeticError, LookupError, TypeError, ValueError):  # an error only on a line
            return UNKNOWN
        return weight if 0 <= weight <= 1 else UNKNOWN

    def __call__(self, values: np.ndarray) -> Floats:
        if not self.given and values.dtype.kind in "fiu":
            return np.where((values >= 0) & (values <= 1), values, UNKNOWN)
        codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
        return np.array([self._one(value) for value in distinct.tolist()], dtype=float)[
            codes
        ].reshape(values.shape)

    def complaint(self, layer: str, unknown: list[str], found: list[str]) -> str:
        cure = (
            "Give it a weight from 0 to 1."
            if self.given
            else "Without weights the values must be numbers from 0 to 1. Pass weights."
        )
        return (
            f"{layer}: class {name_some(unknown, 20)} lies on a line and has no weight. {cure} The"
            f" classes found are {name_some(found, 45)}."
        )


def usual_column(table: Any, weights: ClassWeights) -> str | None:
    """The column in which the preset's publisher puts the class, if the table has it."""
    usual = weights.preset.columns if weights.preset else ()
    return next((each for each in usual if match_column(table, each)), None)
