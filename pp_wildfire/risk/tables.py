"""Reading small tables as spreadsheets save them."""

import io
from pathlib import Path

import pandas as pd

from pp_wildfire.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        return data.decode("cp1252", errors="replace")


def read_rows(path: Path) -> list[list[str]]:
    """The rows that are not empty, as trimmed text. Commas, semicolons and tabs all part cells."""
    try:
        if path.suffix.lower() == ".xlsx":
            frame = pd.read_excel(path, header=None, dtype=str, keep_default_na=False)
        else:
            lines = [
                line
                for line in read_text(path).splitlines()
                if line.strip() and not line.startswith("sep=")
            ]
            mark = max(";\t,", key=lines[0].count)
            frame = pd.read_csv(
                io.StringIO("\n".join(lines)),
                sep=mark,
                header=None,
                dtype=str,
                keep_default_na=False,
            )
    except InputError:
        raise
    except Exception as error:  # pandas, zipfile and openpyxl each raise their own
        raise InputError(
            f"{path} is not a readable table ({error}). Save it again as CSV."
        ) from error
    rows = [[str(cell).strip() for cell in row] for row in frame.fillna("").to_numpy()]
    return [row for row in rows if any(row)]


def to_number(cell: object) -> float:
    """NaN if the cell holds no number. A decimal comma is understood."""
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return float("nan")
