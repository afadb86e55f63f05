"""What `assign_fire_risk` keeps on the net, in plain tables that survive pandapower's files."""

import json
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError

FORMAT_VERSION = 1
EXPOSURE = {"line": int, "fire_class": str, "weight": float, "km": float}
ZONES = {"fire_class": str, "weight": float, "wkt": str}
ROUTES = {"line": int, "wkt": str}
_MOST_CHARACTERS = 30_000  # Excel cuts a cell at 32,767


def _in_pieces(table: pd.DataFrame) -> pd.DataFrame:
    """A long shape goes on in further rows, which begin with a comma."""
    if "wkt" not in table or not (table["wkt"].str.len() > _MOST_CHARACTERS).any():
        return table
    pieces = table["wkt"].str.findall(f".{{1,{_MOST_CHARACTERS}}}(?=,|$)")
    return table.assign(wkt=pieces).explode("wkt", ignore_index=True)


def read_shapes(net: Any, name: str, columns: dict[str, type]) -> pd.DataFrame:
    """A stored table of shapes, each whole again. One that a file has cut off is left out."""
    table = table_of(net, name, columns)
    first = ~table["wkt"].str.startswith(",").astype(bool)
    whole = table["wkt"].groupby(first.cumsum()).transform("".join)
    return table.assign(wkt=whole)[
        first & whole.map(lambda wkt: wkt.count("(") == wkt.count(")")).astype(bool)
    ]


def table_of(net: Any, name: str, columns: dict[str, type]) -> pd.DataFrame:
    """A stored table, or an empty one."""
    frame = net.get(name)
    usable = isinstance(frame, pd.DataFrame) and set(columns) <= set(frame.columns)
    return (frame[list(columns)] if usable else pd.DataFrame(columns=list(columns))).astype(columns)


def store(
    net: Any, per_line: pd.DataFrame, settings: dict[str, Any], **tables: pd.DataFrame
) -> None:
    """Replace all that an earlier call stored."""
    net.line.drop(columns="fire_weight", errors="ignore", inplace=True)
    for column in per_line.columns.intersection(["beta_per_mw", "fire_weight"]):
        net.line[column] = per_line[column]
    _store_settings(net, settings)
    for name, columns in (("exposure", EXPOSURE), ("zones", ZONES), ("routes", ROUTES)):
        net[f"fire_{name}"] = _in_pieces(table_of(tables, name, columns))


def _store_settings(net: Any, settings: dict[str, Any]) -> None:
    beta_sum = float(net.line["beta_per_mw"].sum())
    settings = {"format_version": FORMAT_VERSION, "beta_sum": beta_sum, **settings}
    # One cell of JSON for each, since a file would mix up the types of a column.
    net["fire_settings"] = pd.DataFrame(
        {"setting": list(settings), "json": [json.dumps([value]) for value in settings.values()]}
    )


def read_settings(net: Any) -> dict[str, Any]:
    """The stored settings. `edited` says that beta has been changed since."""
    table = table_of(net, "fire_settings", {"setting": str, "json": str})
    try:
        settings = {
            name: json.loads(text)[0]
            for name, text in zip(table["setting"], table["json"], strict=True)
        }
    except (ValueError, LookupError, TypeError) as error:
        raise InputError("net.fire_settings is damaged. Run assign_fire_risk again.") from error
    if settings.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            "The net's fire risk was stored by a newer pp_wildfire. Upgrade, or run"
            " assign_fire_risk again."
        )
    if settings:
        now = pd.to_numeric(net.line.get("beta_per_mw", pd.Series()), errors="coerce").sum()
        settings["edited"] = not np.isclose(now, settings.pop("beta_sum", np.nan), rtol=1e-6)
    return settings


def map_warnings(net: Any) -> list[str]:
    """What every plan must say of its map. A beta changed since then still rests on it."""
    settings = read_settings(net)
    lead = "Before beta was changed by hand: " if settings.get("edited") else ""
    return [lead + each for each in settings.get("warnings", [])]


def scale_beta(net: Any, factor: float) -> None:
    """Multiply every beta, and keep the stored settings true."""
    if factor == 1 or "beta_per_mw" not in net.line:
        return
    settings = read_settings(net)
    net.line["beta_per_mw"] *= factor
    if settings and not settings.pop("edited"):
        if "beta_per_mw_km" in settings:
            settings["beta_per_mw_km"] = float(f"{settings['beta_per_mw_km'] * factor:.12g}")
        _store_settings(net, settings)
