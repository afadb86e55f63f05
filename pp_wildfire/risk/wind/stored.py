"""What `assign_wind` keeps on the net, in a plain table that survives pandapower's files."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.geo.stored import table_of

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_COLUMNS: dict[str, type] = {"setting": str, "value": str}


def _digest(net: "pandapowerNet") -> float:
    """A sum that also changes when gusts change places."""
    gusts = pd.to_numeric(net.line["gust_m_s"], errors="coerce").sort_index()
    return float((gusts * np.sqrt(1 + np.arange(len(gusts)))).sum())


def store_wind(
    net: "pandapowerNet", gusts: pd.Series, used: Mapping[str, str], warnings: Iterable[str] = ()
) -> None:
    """Replace the gusts, and the record of where they came from."""
    net.line["gust_m_s"] = gusts
    rows = [*used.items(), *(("warning", text) for text in warnings)]
    rows.append(("digest", repr(_digest(net))))
    net["wind_settings"] = pd.DataFrame(rows, columns=list(_COLUMNS))


def read_wind(net: "pandapowerNet") -> tuple[dict[str, str], list[str]]:
    """What was used, unless the gusts have been changed since, and the warnings."""
    table = table_of(net, "wind_settings", _COLUMNS)
    used = dict(zip(table["setting"], table["value"], strict=True))
    digest = pd.to_numeric(used.pop("digest", "nan"), errors="coerce")
    if "gust_m_s" not in net.line:
        return {}, []
    used.pop("warning", None)
    warnings = table["value"][table["setting"] == "warning"].tolist()
    if np.isclose(digest, _digest(net), rtol=1e-8):
        return used, warnings
    return {}, [f"Before the gusts were changed by hand: {each}" for each in warnings]
