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


def table_of(net: Any, name: str, columns: dict[str, type]) -> pd.DataFrame:
    """A stored table, or an empty one."""
    frame = net.get(name)
    usable = isinstance(frame, pd.DataFrame) and set(columns) <= set(frame.columns)
    return (frame[list(columns)] if usable else pd.DataFrame(columns=list(columns))).astype(columns)


def store(
    net: Any, per_line: pd.DataFrame, settings: dict[str, Any], **tables: pd.DataFrame
) -> None:
    """Replace all that an earlier call stored."""
    settings = {
        "format_version": FORMAT_VERSION,
        "beta_sum": float(per_line["beta_per_mw"].sum()),
        **settings,
    }
    net.line.drop(columns="fire_weight", errors="ignore", inplace=True)
    for column in per_line.columns.intersection(["beta_per_mw", "fire_weight"]):
        net.line[column] = per_line[column]
    # One cell of JSON for each, since a file would mix up the types of a column.
    net["fire_settings"] = pd.DataFrame(
        {"setting": list(settings), "json": [json.dumps([value]) for value in settings.values()]}
    )
    for name, columns in (("exposure", EXPOSURE), ("zones", ZONES), ("routes", ROUTES)):
        net[f"fire_{name}"] = table_of(tables, name, columns)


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
