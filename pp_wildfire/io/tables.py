"""The one reader of tables as people save them: their headers, rows and numbers."""

import contextlib
import csv
import functools
import io
import math
import os
import re
import sys
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.io.text import read_text
from pp_wildfire.model.grid import Floats
from pp_wildfire.quiet import silenced

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
MOST_TABLE_BYTES = 256 * 1024**2
MOST_CELLS = 20_000_000
NO_SEPARATOR = "Write no thousands separator."
_IN_DEGREES = r"(_(deg|degrees|dd|decimal|wgs_?84|nad_?83|[xyen]))*"
# The `header_name`s under which a table says where a row is.
PLACE_TITLES = {
    "line": r"line(_(id|index|no|number))?",
    "name": r"(line_)?name",
    "lon": rf"((station|gps)_)?(lon|long|lng|longitude){_IN_DEGREES}",
    "lat": rf"((station|gps)_)?(lat|latitude){_IN_DEGREES}",
}
_MOST_TITLE_ROWS = 200
_NO_VALUE = re.compile(r"(?i)\W*(empty|null|none|nan|n/?a|unk|unknown)?\W*")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,500 is 1.5 or 1500
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_NEGATIVE = re.compile(r"\( ?\d[\d.,' ’]*\)|\d[\d.,' ’]*-")
_WITH_UNIT = re.compile(r"\s*(?P<before>[$€£]?)(?P<number>.*[\d.])\s*(?P<after>[A-Za-z/$€£]*)\s*")
_DEGREES = re.compile(
    r"(?i)(?P<before>[-+NSEW]?) ?(?P<parts>\d[\d.,°º'’′\"”″: ]*?) ?(?P<after>[NSEW]?)"
)

Row = Sequence[Any]
IsKnown = Callable[[str], object]


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text or a workbook's own values, and None where they are empty."""

    cells: pd.DataFrame  # under `header_name`s, with no empty row or unused column
    titles: list[Any]  # the header as it is written
    above: list[Row]  # the rows before it


def header_name(cell: object) -> str:
    """In lower case and with no punctuation: "Gust (km/h)" is gust_km_h."""
    return re.sub(r"[\W_]+", "_", "" if cell is None else str(cell).lower()).strip("_")


def _fit(row: Row, is_known: IsKnown) -> tuple[int, int]:
    """How well a row would serve as the header: its known names, then all its names."""
    names = [name for name in map(header_name, row) if name]
    known = sum(bool(is_known(name)) for name in names)
    return (known, len(names)) if known and len(names) > 1 else (0, int(len(names) > 1))


def find_header(rows: Sequence[Row], is_known: IsKnown) -> int:
    """The first row that fits best. The rows above it are a title."""
    fits = [_fit(row, is_known) for row in rows[:_MOST_TITLE_ROWS]]
    return fits.index(max(fits))


def too_large(where: str) -> InputError:
    return InputError(
        f"{where} is larger than {MOST_TABLE_BYTES >> 20} MiB or {MOST_CELLS:,} cells. Keep only"
        " the rows and columns that are needed."
    )


def _trimmed(row: Iterable[Any]) -> Row:
    # Interned, since a long table repeats its times and places.
    return [(sys.intern(cell.strip()) or None) if isinstance(cell, str) else cell for cell in row]


def _is_blank(row: Row) -> bool:
    return row.count(None) == len(row)


@contextlib.contextmanager
def opened_sheets(path: Path, most_bytes: int) -> Iterator[list[tuple[str, Iterator[Row]]]]:
    """A workbook's sheets: the name and the rows of each."""
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > most_bytes:
            raise InputError(f"{path} unpacks to more than {most_bytes >> 20:,} MiB. Split it.")
    with (
        silenced(),  # remarks on styles and extensions
        contextlib.closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # one formatted cell far out would pad every row
        yield [(sheet.title, (_trimmed(row) for row in sheet.values)) for sheet in book.worksheets]


def _best_fit(rows: Iterable[Row], is_known: IsKnown) -> tuple[int, int]:
    filled = islice((row for row in rows if not _is_blank(row)), _MOST_TITLE_ROWS)
    return max((_fit(row, is_known) for row in filled), default=(0, 0))


def _sheet_rows(path: Path, is_known: IsKnown) -> list[Row]:
    sheets: list[list[Row]] = []
    cells = 0
    with opened_sheets(path, MOST_TABLE_BYTES) as found:
        for _, rows in found:
            sheets.append([])
            for row in rows:
                cells += max(len(row), 1)
                if cells > MOST_CELLS:
                    raise too_large(path.name)
                sheets[-1].append(row)
    fits = [_best_fit(rows, is_known) for rows in sheets]
    rivals = sum(known >= np.clip(max(fits)[0], 1, 2) for known, _ in fits)
    if rivals > 1:
        raise InputError(f"{path.name} has {rivals} sheets with such a table. Keep one.")
    return sheets[fits.index(max(fits))]


def _text_rows(path: Path, is_known: IsKnown) -> tuple[list[Row], str]:
    """The rows, and the separator that gives the best header."""
    text = re.sub(r"\Asep=.*", "", read_text(path))
    counts = {mark: text.count(mark) for mark in ";\t,|"}

    def rows(mark: str, end: int | None = None) -> Iterator[Row]:
        lines = io.StringIO(text[:end], newline=None)
        return map(_trimmed, csv.reader(lines, delimiter=mark, skipinitialspace=True))

    marks = [mark for mark, count in counts.items() if count] or [","]
    mark = max(marks, key=lambda each: _best_fit(rows(each, 1 << 16), is_known))
    if counts[mark] + max(map(text.count, "\r\n")) > MOST_CELLS:
        raise too_large(path.name)
    return list(rows(mark)), mark


def _refuse_split_numbers(head: Row, rows: list[Row], path: Path) -> None:
    """Between commas, 0,5 reads as 0 and pushes a cell past the end of the header."""
    named = max((k + 1 for k, cell in enumerate(head) if cell and not cell.isdigit()), default=0)
    for row in (head, *rows):
        if len(row) > len(head) or any(row[max(named, 2) :]):
            cells = [cell or "" for cell in row]
            if any(
                a.lstrip("-").isdigit() and re.fullmatch(r"0*[1-9]\d*([eE]-\d+)?|000", b)
                for a, b in pairwise(cells[1:])
            ):
                raise InputError(
                    f"{path.name}: the row {','.join(cells)[:80]!r} has more cells than the header,"
                    " so it seems to hold a decimal comma. Write 0.5, or part the cells with"
                    " semicolons."
                )


def read_table(path: Path, is_known: IsKnown) -> Table:
    """A CSV file or a workbook. `is_known` tells the `header_name`s that mark its header."""
    if not os.path.isfile(path):  # noqa: PTH113  (Path's raises on a name too long)
        raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
    if path.stat().st_size > MOST_TABLE_BYTES:
        raise too_large(path.name)
    try:
        is_workbook = path.suffix.lower() == ".xlsx"
        raw, mark = (_sheet_rows(path, is_known), "") if is_workbook else _text_rows(path, is_known)
    except InputError:
        raise
    except Exception as error:  # csv, zipfile and openpyxl each raise their own
        raise InputError(
            f"{path} is not a readable table ({error}). Save it again as CSV."
        ) from error
    rows = [row for row in raw if not _is_blank(row)]
    if not rows:
        return Table(pd.DataFrame(), [], [])
    start = find_header(rows, is_known)
    head = rows[start]
    body = [row for row in rows[start + 1 :] if row != head]  # each page may repeat the header
    if len(body) * max(map(len, rows)) > MOST_CELLS:
        raise too_large(path.name)
    for before, row in pairwise(raw[raw.index(head) :]):
        if _is_blank(before) and row != head and _fit(row, is_known)[0] > 1:
            raise InputError(f"{path.name} holds a second table, under {row[0]!r}. Keep one.")
    if mark == ",":
        _refuse_split_numbers(head, body, path)
    cells = pd.DataFrame([head, *body], dtype=object).dropna(how="all", axis=1)
    titles = cells.iloc[0].tolist()
    cells = cells.iloc[1:].set_axis([header_name(each) for each in titles], axis=1)
    return Table(cells.reset_index(drop=True), titles, rows[:start])


def _plain(text: str) -> str:
    """Spreadsheets and ledgers may show -5 as (5) or as 5-."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    return f"-{text.strip('()- ')}" if _NEGATIVE.fullmatch(text) else text


def to_number(cell: object, decimal_marks: str = ".") -> float:
    """NaN for an empty cell. Infinite for one that holds no number, or may hold either of two.

    A number such as 1,500 or 1.500 is read only if its mark is among `decimal_marks`.
    """
    text = _plain(str(cell))
    if _NO_VALUE.fullmatch(text):
        return math.nan
    if either := _EITHER.fullmatch(text):
        if isinstance(cell, str) and either[1] not in decimal_marks:
            return math.inf
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.inf


def _decimal_marks(cells: Iterable[Any]) -> str:
    """Those that are beyond doubt. Both 0,05 and 1.500.000 show a comma."""
    marks = set()
    for text in map(_plain, {cell for cell in cells if isinstance(cell, str)}):
        decimal, grouped = _DECIMAL.fullmatch(text), _GROUPED.fullmatch(text)
        if decimal and not grouped:
            marks.add(decimal[1])
        elif grouped and not decimal:
            marks.add({",": ".", ".": ","}.get(grouped[1], ""))
    return "".join(marks)


def without_unit(column: pd.Series, is_unit: Callable[[str], object]) -> pd.Series:
    """Of "25 kVA", the 25. A cell with another unit stays as it is, and is no number."""

    def bare(cell: Any) -> Any:
        found = isinstance(cell, str) and _WITH_UNIT.fullmatch(cell)
        if found and is_unit(found["before"] + found["after"]):
            return found["number"]
        return cell if pd.api.types.is_scalar(cell) else str(cell)

    if column.dtype.kind in "biuf":
        return column
    known = functools.cache(bare)
    return column.astype(object).map(
        lambda cell: known(cell) if isinstance(cell, str) else bare(cell)
    )


def to_numbers(column: pd.Series, table: pd.DataFrame, *, is_small: bool = False) -> Floats:
    """`to_number` of each cell. The column shows its decimal mark, or else its table does.

    A quantity that `is_small` is never in the thousands, so any mark is its decimal mark.
    """
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    marks = ".," if is_small else "."
    if not is_small and any(
        isinstance(cell, str) and _EITHER.fullmatch(_plain(cell)) for cell in distinct
    ):
        marks = _decimal_marks(distinct) or _decimal_marks(table.to_numpy().ravel()) or "."
        marks = marks if len(marks) == 1 else ""
    return np.array([to_number(cell, marks) for cell in distinct], dtype=float)[codes]


def _degrees(cell: Any, sides: str) -> Any:
    """`sides` has the letters of the positive side and of the negative."""
    found = isinstance(cell, str) and _DEGREES.fullmatch(cell.replace("−", "-").strip())
    if not found:
        return cell
    side = (found["before"] + found["after"]).upper()
    whole, *rest = (to_number(part, ".,") for part in re.findall(r"[\d.,]+", found["parts"]))
    if side not in ("", "+", "-", *sides) or len(rest) > 2 or max(rest, default=0) >= 60:
        return math.inf
    size = whole + sum(part / 60**k for k, part in enumerate(rest, 1))
    return -size if side in ("-", sides[1]) else size


def to_lon_lat(table: pd.DataFrame) -> Floats:
    """[row, 2] from the columns lon and lat, also if written as 122.5° W or 38°30'15"N."""
    columns = []
    for key, sides in (("lon", "EW"), ("lat", "NS")):
        codes, distinct = pd.factorize(table[key], use_na_sentinel=False)
        columns.append(np.array([to_number(_degrees(c, sides), ".,") for c in distinct])[codes])
    return np.column_stack(columns)
