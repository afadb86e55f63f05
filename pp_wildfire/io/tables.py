"""Reading small tables as spreadsheets save them."""

import contextlib
import csv
import io
import os
import re
import unicodedata
import warnings
import zipfile
from itertools import pairwise, zip_longest
from pathlib import Path

import openpyxl

from pp_wildfire.errors import InputError
from pp_wildfire.io.text import read_text

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
MOST_TABLE_BYTES = 256 * 1024**2
MOST_CELLS = 20_000_000

Rows = list[list[str]]


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path.name} is larger than {MOST_TABLE_BYTES >> 20} MiB or {MOST_CELLS:,} cells. Keep"
        " only the rows and columns that are needed."
    )


def _workbook(path: Path) -> list[Rows]:
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_TABLE_BYTES:
            raise _too_large(path)
    sheets: list[Rows] = []
    cells = 0
    with contextlib.closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # one formatted cell far out would pad every row
            sheets.append([])
            for row in sheet.values:
                if (cells := cells + max(len(row), 1)) > MOST_CELLS:
                    raise _too_large(path)
                sheets[-1].append(["" if cell is None else str(cell) for cell in row])
    return sheets


def _readings(path: Path) -> list[tuple[str, Rows]]:
    """A workbook's sheets or, for text, its reading with each of the usual separators."""
    if not os.path.isfile(path):  # noqa: PTH113  (Path's raises on a name too long)
        raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
    if path.stat().st_size > MOST_TABLE_BYTES:
        raise _too_large(path)
    try:
        if path.suffix.lower() == ".xlsx":
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions
                return [("", rows) for rows in _workbook(path)]
        lines = [line for line in read_text(path).splitlines() if not line.startswith("sep=")]
        marks = sorted(";\t,|", key=lambda mark: -sum(mark in line for line in lines))
        text = "\n".join(lines)
        return [
            (mark, list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)))
            for mark in marks
            if mark == marks[0] or mark in text
        ]
    except InputError:
        raise
    except Exception as error:  # csv, zipfile and openpyxl each raise their own
        raise InputError(
            f"{path} is not a readable table ({error}). Save it again as CSV."
        ) from error


def _refuse_split_numbers(rows: Rows, path: Path) -> None:
    """Between commas, 0,5 reads as 0 and pushes a cell past the end of the header."""
    head = rows[0]
    named = max((k + 1 for k, cell in enumerate(head) if cell and not cell.isdigit()), default=0)
    for row in rows:
        overflows = len(row) > len(head) or any(row[max(named, 2) :])
        if overflows and any(
            a.isdigit() and re.fullmatch(r"0*[1-9]\d*([eE]-\d+)?", b) for a, b in pairwise(row[1:])
        ):
            raise InputError(
                f"{path.name}: the row {','.join(row)[:80]!r} has more cells than the header, so"
                " it seems to hold a decimal comma. Write 0.5, or part the cells with semicolons."
            )


def read_rows(path: Path, column: str) -> Rows:
    """The table from the header that names this column on. With no such header, all of it.

    The text is trimmed, the rows are of equal length, and no row or column is empty.
    """
    found, whole = [], []
    for mark, raw in _readings(path):
        rows = [row for row in ([cell.strip() for cell in row] for row in raw) if any(row)]
        whole.append((mark, rows))
        for k, row in enumerate(rows[:50]):
            head = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in row]
            if column in head and sum(map(bool, head)) > 1:
                # A long table may repeat its header on each page.
                found.append((mark, [head, *(each for each in rows[k + 1 :] if each != row)]))
                break
    if len(found) > 1 and path.suffix.lower() == ".xlsx":
        raise InputError(f"{path.name} has {len(found)} sheets with a column {column}. Keep one.")
    mark, rows = (found or whole)[0]
    if len(rows) * max(map(len, rows), default=0) > MOST_CELLS:
        raise _too_large(path)
    if mark == "," and rows:
        _refuse_split_numbers(rows, path)
    return [list(row) for row in zip(*filter(any, zip_longest(*rows, fillvalue="")), strict=True)]


def to_number(cell: object) -> float:
    """NaN if the cell holds no number. A decimal comma is understood."""
    try:
        return float(unicodedata.normalize("NFKC", str(cell)).replace(",", ".").replace("−", "-"))
    except ValueError:
        return float("nan")
