"""Reading the map, the routes and the settings that `assign_fire_risk` left on a net."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

FORMAT_VERSION = 1
EXPOSURE = {"line": int, "fire_class": str, "weight": float, "km": float}
ZONES = {"fire_class": str, "weight": float, "wkt": str}
ROUTES = {"line": int, "wkt": str}


def read_shapes(net: "pandapowerNet", name: str, columns: dict[str, type]) -> pd.DataFrame:
    """A stored table of shapes, each whole again. One that a file has cut off is left out."""
    table = table_of(net, name, columns)
    first = ~table["wkt"].str.startswith(",").astype(bool)
    whole = table["wkt"].groupby(first.cumsum()).transform("".join)
    return table.assign(wkt=whole)[
        first & whole.map(lambda wkt: wkt.count("(") == wkt.count(")")).astype(bool)
    ]


def table_of(net: Mapping[str, Any], name: str, columns: dict[str, type]) -> pd.DataFrame:
    """A stored table, or an empty one."""
    frame = net.get(name)
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame.columns):
        frame = pd.DataFrame(columns=list(columns))
    return frame[list(columns)].astype(columns)


def read_settings(net: "pandapowerNet") -> dict[str, Any]:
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
