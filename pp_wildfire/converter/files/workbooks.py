"""A net from the tables of a workbook or a database, which people may have edited.

pandapower's own readers take the name "0101" for a number, and an empty cell or "no" for True.
"""

import contextlib
import sqlite3
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_wildfire.converter.checks import check_bus_count
from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.files.trust import refuse_foreign_code
from pp_wildfire.errors import InputError, name_some, raise_problems, suggest
from pp_wildfire.io.tables import Row, find_header, header_name, opened_sheets, to_numbers
from pp_wildfire.io.text import MOST_BYTES

MOST_CELLS = 50_000_000
_LONGEST_CELL = 32_767  # Excel cuts text there
_Rows = Iterable[Row]
_BOOKKEEPING = {
    "dtypes": dict.fromkeys(("element", "column", "dtype"), "object"),
    "parameters": {"f_hz": "float64", "sn_mva": "float64"}
    | dict.fromkeys(("name", "version", "format_version"), "object"),
    "bus_geodata": {"x": "float64", "y": "float64"},
    "line_geodata": {},
}
# pandapower's tables lack these until they are used.
_OPTIONAL = (
    *("beta_per_mw", "gamma", "failure_rate_per_year", "ignition_cost", "switchable", "phases"),
    "remote",
    *("controllable", "protective", "switching_cost", "shed_cost_per_mwh", "energy_cost_per_mwh"),
    *("fire_weight", "customers", "critical", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("can_fast_trip", "fast_trip", "grid_forming", "runs_island"),
    "gust_m_s",
)


def from_excel(path: Path) -> Any:
    with opened_sheets(path, MOST_BYTES) as sheets:
        return _net(sheets)


def from_sqlite(path: Path) -> Any:
    def rows(name: str) -> Iterator[tuple[Any, ...]]:
        cursor = database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))
        yield tuple(column[0] for column in cursor.description)
        yield from cursor

    address = f"{path.resolve().as_uri()}?mode=ro"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
        return _net((name, rows(name)) for (name,) in database.execute(query).fetchall())


def _spelled(name: Any, known: Container[Any]) -> Any:
    """A known name, whatever its letter case and spacing. Any other stays as it is."""
    return name if name in known or header_name(name) not in known else header_name(name)


def _cells(sheets: Iterable[tuple[str, _Rows]]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each sheet that is not blank, without its blank rows and columns."""
    room = MOST_CELLS
    for name, rows in sheets:
        kept, width = [], 0
        for row in rows:
            if row.count(None) < len(row):
                kept.append(list(row))
                if len(kept) * (width := max(width, len(row))) > room:
                    raise InputError(
                        f"with table {name} it has more than {MOST_CELLS:,} cells. Clear stray "
                        "cells, drop profiles and results, or split the net by substation"
                    )
        if name == "bus":  # usually the first table, so the rest is not read in vain
            check_bus_count(sum(isinstance(row[0], int) for row in kept))
        room -= len(kept) * width
        refuse_foreign_code(kept)
        if len(cells := pd.DataFrame(kept, dtype=object).dropna(how="all")):
            yield name, cells.dropna(how="all", axis=1)


def _table(name: str, cells: pd.DataFrame, known: set[Any]) -> pd.DataFrame:
    """The first column is the index. Rows above the header are a title."""
    start = find_header(cells.head(20).to_numpy().tolist(), known.__contains__)
    if not any(header_name(cell) in known for cell in cells.iloc[start]):
        start = 0  # as in a table of one column, whose header fills fewer cells than its rows do
    header = [_spelled(cell, known) for cell in cells.iloc[start]]
    table = cells.iloc[start + 1 :].set_axis(header, axis=1)
    if header[0] in known:
        raise InputError(f"table {name} has no index. Number its rows in a first column")
    label = None if header[0] == "index" else header[0]
    table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0].tolist(), name=label))
    table = table.loc[:, table.columns.notna()]
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(f"table {name} has the column {name_some(twice)} twice. Keep one")
    return table


def _numbered(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A row that holds no number at all gives the units, or is a remark."""
    table = table.set_axis(pd.to_numeric(table.index, errors="coerce"))
    loose = table.index % 1 != 0
    if pd.notna(pd.to_numeric(table[loose].to_numpy().ravel(), errors="coerce")).any():
        raise InputError(f"a row of table {name} has no whole number in the first column")
    return table[~loose]


def _typed(name: str, table: pd.DataFrame, dtypes: dict[Any, str], problems: list[str]) -> Any:
    """The table with the types that it was saved with. A cell that does not fit is a problem."""
    read, typed = Columns({name: table}, name, []), table.infer_objects()
    read.problems, read.checked = problems, np.ones(len(table), dtype=bool)
    for column, cells in table.items():
        dtype, empty = dtypes.get(column, ""), cells.isna().to_numpy()
        if column == "geo" and name in ("bus", "line"):
            cut = cells.astype(str).str.len().to_numpy() == _LONGEST_CELL
            read.refuse(cut, "geo was cut short by Excel. Save the net with pp.to_json.")
            typed[column] = cells.where(~empty & (cells != "NaN"), "null")
        elif column in ("closed", "in_service") or (dtype == "bool" and not empty.any()):
            read.refuse(empty, f"{column} is missing. Fill in True or False.")
            typed[column] = read.flags(str(column), True)
        elif dtype.lower().startswith(("float", "int", "uint")):
            values = pd.Series(to_numbers(typed[column], table), table.index)
            infinite = np.isinf(pd.to_numeric(cells, errors="coerce").astype(float))  # no limit
            wrong = (~np.isfinite(values) & ~infinite).to_numpy() & ~empty
            read.refuse(
                wrong, f"{column} must be a number, not {name_some(cells[wrong].map(repr), 1)}."
            )
            with contextlib.suppress(ValueError, TypeError):  # an empty cell or a fraction
                values = (
                    exact
                    if (exact := values.astype(dtype)).astype(float).equals(values)
                    else values
                )
            typed[column] = values
        elif dtype in ("object", "str", "string") or column == "name":
            typed[column] = cells
    return typed


def _routes(table: pd.DataFrame) -> pd.DataFrame:
    """pandapower 2.x spread each line's points over the columns x0, y0, x1, y1, ..."""
    points = table.filter(regex=r"^[xy]\d+$").to_numpy(dtype=float)
    routes = [[xy for xy in row.reshape(-1, 2).tolist() if pd.notna(xy).any()] for row in points]
    if broken := [k for k, xy in zip(table.index, routes, strict=True) if np.isnan(xy).any()]:
        raise InputError(f"line_geodata {name_some(broken)}: a point lacks x or y. Fill it in")
    return pd.DataFrame({"coords": [route or None for route in routes]}, index=table.index)


def _net(sheets: Iterable[tuple[str, _Rows]]) -> Any:
    net, problems = pp.create_empty_network(), list[str]()
    own = {name: each for name, each in net.items() if isinstance(each, pd.DataFrame)}
    dtypes = {name: each.dtypes.astype(str).to_dict() for name, each in own.items()} | _BOOKKEEPING
    cells: dict[str, pd.DataFrame] = {}
    for name, each in _cells(sheets):
        if cells.setdefault(_spelled(name, dtypes), each) is not each:
            raise InputError(f"it has the table {name} twice. Keep one")
    lost = set()
    if "dtypes" in cells:
        saved = _table("dtypes", cells.pop("dtypes"), set(dtypes["dtypes"]))
        for name, column, dtype in saved[list(dtypes["dtypes"])].dropna().to_numpy():
            dtypes[name] = dtypes.get(name, {}) | {column: dtype}
            if name in own and name not in cells:
                lost.add(name)
    tables = {}
    for name, each in cells.items():
        if name not in dtypes and not name.endswith(("_std_types", "_profiles", "_pf_options")):
            if hint := suggest(name.lower(), lost):
                problems.append(f"pandapower has no table {name!r}.{hint}")
            with contextlib.suppress(InputError):  # the user's own table, or notes
                net[name] = _table(name, each, set()).infer_objects()
            continue
        table = _table(name, each, {*dtypes.get(name, ()), *(_OPTIONAL if name in own else ())})
        if name == "parameters":  # early releases wrote one to a row
            table = (
                (table[["parameter"]].T if "parameter" in table else table).head(1).set_axis([0])
            )
        elif (name in own and not name.startswith("res_")) or name.endswith("_geodata"):
            table = _numbered(name, table)
        elif name.endswith("_std_types"):
            table = table.where(table.notna(), np.nan)  # pandapower drops NaN from a type, not None
        tables[name] = _typed(name, table, dtypes.get(name, {}), problems)
    raise_problems(problems)
    if "bus_geodata" in tables:
        net["bus_geodata"] = tables["bus_geodata"]
    if "line_geodata" in tables:
        net["line_geodata"] = _routes(tables["line_geodata"])
    return from_dict_of_dfs(tables, net)
