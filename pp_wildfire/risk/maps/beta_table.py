"""Beta from a table, for utilities that have their own risk model."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.geo.routes import check_names, line_positions
from pp_wildfire.io.names import plain_name
from pp_wildfire.io.tables import NO_SEPARATOR, read_table, to_numbers, without_unit
from pp_wildfire.model.options import MOST_GUST_M_S

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_KEYS = ("line", "index", "name")
# The columns of net.line that a table may fill, each with its highest value.
_RISK = {"beta_per_mw": 1e6, "fire_weight": 1.0}
_OPTIONAL = {
    "failure_rate_per_year": 1e6,
    "gamma": 1.0,
    "ignition_cost": 1e15,
    "gust_m_s": MOST_GUST_M_S,
}
_RESEMBLES = re.compile(r"(fail|fault|outage).*(rate|year|yr|prob)|ignition.*cost|gamma|gust")


def _check_columns(head: list[str], where: str) -> str:
    """The column that names the lines."""
    key = next((name for name in _KEYS if name in head), None)
    if key is None or "beta_per_mw" not in head:
        raise InputError(
            f"{where} needs one column beta_per_mw, and a column line (the index) or name. It"
            f" has {name_some(head) or 'none'}."
        )
    if twice := [name for name in (*_KEYS, *_RISK, *_OPTIONAL) if head.count(name) > 1]:
        raise InputError(f"{where} has the column {name_some(twice)} twice. Keep one.")
    if unread := [name for name in head if _RESEMBLES.search(name) and name not in _OPTIONAL]:
        raise InputError(
            f"{where}: the column {name_some(unread)} would not be read. Drop it, or give it the"
            f" name and the unit of one of {name_some(_OPTIONAL)}."
        )
    return key


def read_betas(net: "pandapowerNet", path: Path, others_are_safe: bool) -> pd.DataFrame:
    """For every line: `listed`, and the table's columns. Only the optional ones can be NaN."""
    table = read_table(path, {*_KEYS, *_RISK, *_OPTIONAL}.__contains__).cells
    key = _check_columns(list(table), path.name)
    has_number = np.isfinite(to_numbers(table["beta_per_mw"], table))
    table = table[has_number | ~(table[key].isna() | (table[key] == "-"))]  # not a row of units
    if key == "name":
        merged = str(net.get("merged_lines", "")).splitlines()
        table = table[~table[key].map(lambda name: plain_name(name).lower()).isin(merged)]
    keys = table[key].map(plain_name).to_numpy()
    position = line_positions(net, keys, key == "name", path.name)
    if key == "line" and (position < 0).all():
        position = line_positions(net, keys, True, path.name)
    elif key != "name" and "name" in table:
        check_names(net, position, table["name"], path.name)
    found = position >= 0
    wrong = {
        "is not a line of the net. Correct or drop it.": keys[~found],
        "is listed twice. Keep one row.": keys[pd.Index(position).duplicated() & found],
        "is not listed, so its risk is unknown. Add it, or pass outside=0.": (
            [] if others_are_safe else np.delete(net.line.index, position[found])
        ),
    }
    columns: dict[str, np.ndarray] = {"listed": np.isin(np.arange(len(net.line)), position)}
    for name, most in (_RISK | _OPTIONAL).items():
        if name in table:
            values = to_numbers(without_unit(table[name], {"$", "€", "£"}.__contains__), table)
            bad = (values < 0) | (values > most) | (np.isnan(values) & (name in _RISK))
            cells = name_some((repr(plain_name(cell)) for cell in table[name][bad].unique()), 3)
            cure = f" {NO_SEPARATOR}" if re.search(r"\d[.,]\d{3}'", cells) else ""
            wrong[f"needs a {name} from 0 to {most:g}, not {cells}.{cure}"] = keys[bad]
            columns[name] = np.full(len(net.line), 0.0 if name in _RISK else np.nan)
            columns[name][position[found]] = values[found]
    raise_problems(
        f"{path.name}: line {name_some(which)} {what}"
        for what, which in wrong.items()
        if len(which)
    )
    return pd.DataFrame(columns, index=net.line.index)


def store_optional(net: "pandapowerNet", table: pd.DataFrame) -> None:
    """A line whose cell is empty keeps what the net has."""
    if "failure_rate_per_year" in table and "gamma" in net.line:  # gamma would outrank the rate
        net.line["gamma"] = net.line["gamma"].where(table["failure_rate_per_year"].isna())
    for name in table.columns.intersection(list(_OPTIONAL)):
        net.line[name] = table[name].where(table[name].notna(), net.line.get(name, np.nan))
