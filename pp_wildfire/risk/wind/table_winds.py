"""Which columns of a table hold wind, and each row's gust from them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.tables import header_name, to_numbers, without_unit
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.options import MOST_GUST_M_S
from pp_wildfire.model.wind_options import M_S_PER_UNIT, WindOptions, speed_unit
from pp_wildfire.risk.wind.fields import GUST_NAME, WindUsed, classify, hours_in, unit_of
from pp_wildfire.risk.wind.table_times import time_role

_NOT_SPEED = re.compile(
    r"dir(ection)?\b|drct|bearing|deg|time|date|flag|\bqc|quality|factor|ratio|prob|\bstd|deviation"
    r"|spread|error|(?<!\d )\bmin(imum)?\b|chill|limit|threshold|rating|\bunits?\b|source|height"
)
# Beside a sustained wind and no gust, these may be the gust.
_MAY_BE_GUST = re.compile(r"^(max(imum)?|peak|high(est)?|[vw] ?max|wsf\d)$|wind|wnd|(\b|max)ws\b")
_NOT_WIND = re.compile(r"temp|humid|dew|index|\brun\b|window|\b(rh|f?fwi|line|lon|lat|id)\b")
_OTHER_UNIT = re.compile(
    r"(?i)(?<![a-z])(ft ?/ ?s|ft_s|fps|cm[/_]s|bft|beaufort|tenths?)(?![a-z])"
    r"|\b0[.,]1\b|1/10|[x×*] ?10\b"
)
_SPEED = re.compile(
    r"(wind ?)?(speed|spd)|sustained|\b(sknt|sped|ff)\b|^((max|mean|avg) )?wind( max)?$"
)


@dataclass(frozen=True)
class WindColumn:
    title: str
    kind: str | None  # "gust", "speed", "u" or "v"
    unit: str  # empty if it is not stated
    is_aside: bool  # aloft, or a statistic such as the spread: read only if it is named


def wind_column(title: str) -> WindColumn:
    words, unit = header_name(title).split("_"), ""
    spans = ((k, k + size) for size in (4, 3, 2, 1) for k in range(len(words) - size + 1))
    for first, last in spans:
        if unit := speed_unit("".join(words[first:last])) or "":
            del words[first:last]
            break
    text = " ".join(words)
    kind, height = classify(text, "")
    if _NOT_SPEED.search(text):
        is_gust = bool(unit and GUST_NAME.search(text))
        return WindColumn(title, "gust" if is_gust else None, unit if is_gust else "", True)
    if GUST_NAME.search(text):
        kind = "gust"
    elif kind is None and _SPEED.search(text):
        kind = "speed"
    return WindColumn(title, kind, unit, (height or 0) > 10.5)


def _may_hold_gusts(titles: list[str], where: str) -> InputError:
    return InputError(
        f"{where}: the column {name_some(titles)} may hold the gusts. Rename it as in gust_m_s,"
        " drop it, or name the wind as variable."
    )


def _chosen(columns: list[WindColumn], names: Any, where: str) -> list[WindColumn]:
    """All columns of wind near the ground, or those that the user names."""
    if names:
        keys = [header_name(name) for name in names]
        named = [each for each in columns if header_name(each.title) in keys]
        found = [replace(each, kind=each.kind or "speed") for each in named]
        if len(keys) == 2:
            found = [replace(c, kind=k) for c, k in zip(found, "uv", strict=False)]
        found = found or [each for each in columns if [each.kind] == keys and not each.is_aside]
    else:
        found = [each for each in columns if each.kind and not each.is_aside]
        has_gust = any(each.kind == "gust" for each in found)
        if doubtful := [
            each.title
            for each in columns
            if (each.unit and not each.kind) or (each.kind == "gust" and not has_gust)
        ]:
            raise _may_hold_gusts(doubtful, where)
    kinds = [each.kind for each in found]
    if not kinds.count("u") == kinds.count("v") == 1:
        found = [each for each in found if each.kind not in ("u", "v")]
    if not found:
        raise InputError(
            f"{where} has no column {' and '.join(names or ['gust_m_s'])}. It has"
            f" {name_some((each.title for each in columns), 30) or 'none'}. Rename one, or name it"
            " as variable."
        )
    return found


def _follows(values: Floats, sustained: Floats) -> bool:
    """As gusts do: above the sustained wind, within a few times of it, and rising with it."""
    both = np.isfinite(values) & np.isfinite(sustained) & (sustained > 0)
    values, sustained = values[both], sustained[both]
    if len(values) < 6 or not (np.ptp(values) and np.ptp(sustained)):
        return False
    low, usual = np.quantile(values / sustained, [0.05, 0.5])
    return bool(low >= 1 and 1.1 < usual < 4 and np.corrcoef(values, sustained)[0, 1] > 0.8)


class TableGusts:
    """The highest of a row's gusts. Where they are empty or 0, its sustained wind serves."""

    def __init__(self, frame: pd.DataFrame, options: WindOptions, where: str) -> None:
        self._frame, self._where = frame, where
        self._read: dict[str, Floats] = {}
        self.used: list[WindUsed] = []
        every = self._with_units()
        columns = _chosen(every, options.variable, where)
        # Words such as "gusty" are no wind.
        columns = [c for c in columns if c.unit or np.isfinite(self._numbers(c)).any()] or columns
        self._given_unit = options.unit
        self._some_lack_unit = not all(each.unit for each in columns)
        gusts = [each for each in columns if each.kind == "gust"]
        sustained = [each for each in columns if each.kind != "gust"]
        if not (gusts or options.variable):
            self._refuse_hidden_gusts(every, sustained[0])
        self.m_s = self._highest(gusts)
        steady = np.isnan(self.m_s) | (self.m_s == 0)
        for each in sustained:  # no gust is slower
            if each.unit:
                speed = self._numbers(each) * M_S_PER_UNIT[each.unit]
                self.m_s = np.fmax(self.m_s, np.where(speed <= MOST_GUST_M_S, speed, np.nan))
        if sustained and steady.any():
            self.m_s[steady] = self._highest(sustained)[steady] * options.gust_factor
        self.m_s[self.m_s > MOST_GUST_M_S] = np.nan
        # A title such as "max gust 6h" tells that the row holds for an interval.
        titles = " , ".join(header_name(each.name).replace("_", " ") for each in self.used)
        self.hours = hours_in(titles)
        self.is_maximum = "max" in titles

    def _refuse_hidden_gusts(self, every: list[WindColumn], sustained: WindColumn) -> None:
        hidden = []
        for each in (c for c in every if not (c.kind or c.is_aside)):
            words = header_name(each.title).replace("_", " ")
            if _NOT_WIND.search(words) or time_role(each.title):
                continue
            values, speeds = self._numbers(each), self._numbers(sustained)
            is_higher = (np.isfinite(values) & (values > speeds)).any()
            if (is_higher and _MAY_BE_GUST.search(words)) or _follows(values, speeds):
                hidden.append(each.title)
        if hidden:
            raise _may_hold_gusts(hidden, self._where)

    def _with_unit_of_cells(self, column: WindColumn) -> WindColumn:
        cells = self._frame[column.title]
        if cells.dtype.kind in "biuf":
            return column
        written = cells.drop_duplicates().astype(str).str.extract(r"\d\s*([A-Za-z/]+)$")[0]
        units = set(map(speed_unit, written.dropna())) - {None}
        return replace(column, unit=str(units.pop())) if len(units) == 1 else column

    def _with_units(self) -> list[WindColumn]:
        """A column of units speaks for each wind, and cells such as "45 mph" for their own."""
        columns = [wind_column(title) for title in self._frame]
        columns = [self._with_unit_of_cells(c) if c.kind and not c.unit else c for c in columns]
        for title in self._frame:
            if re.search(r"(^|_)units?$", header_name(title)):
                units = {speed_unit(str(cell)) for cell in self._frame[title].dropna().unique()}
                if any(units) and len(units | {c.unit for c in columns if c.kind and c.unit}) > 1:
                    raise InputError(f"{self._where}: {title} gives another unit. Convert to one.")
                if unit := next(iter(units), None):
                    columns = [replace(c, unit=unit) if c.kind else c for c in columns]
        return columns

    def _numbers(self, column: WindColumn) -> Floats:
        if column.title not in self._read:
            cells = self._frame[column.title]
            cells = cells.mask(cells.isin(["M", "MM"]))  # "missing" in airports' and buoys' records
            cells = without_unit(cells, lambda text: speed_unit(text) == column.unit)
            self._read[column.title] = to_numbers(cells, self._frame, is_small=True)
        return self._read[column.title]

    def _m_s(self, column: WindColumn) -> Floats:
        """NaN where a cell is empty, and infinite where it holds no speed."""
        if _OTHER_UNIT.search(column.title):
            raise InputError(
                f"{self._where}: {column.title} is in a unit that cannot be read. Convert it to"
                f" one of {', '.join(M_S_PER_UNIT)}."
            )
        given = None if column.unit and self._some_lack_unit else self._given_unit
        unit = unit_of(column.unit, given, f"{self._where}: {column.title}")
        self.used.append(WindUsed(column.title, unit, column.kind == "gust"))
        values = self._numbers(column)
        is_signed = column.kind in ("u", "v")
        return np.where((values < 0) & (not is_signed), np.inf, values) * M_S_PER_UNIT[unit]

    def _highest(self, columns: list[WindColumn]) -> Floats:
        speeds = [self._m_s(each) for each in columns if each.kind not in ("u", "v")]
        if components := [self._m_s(each) for each in columns if each.kind in ("u", "v")]:
            speeds.append(np.hypot(*components))
        return np.fmax.reduce([np.full(len(self._frame), np.nan), *speeds])
