"""Refusing the edits of a net that cannot reach its circuit."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.checks import ELEMENT_TABLES
from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.opendss.build import SWITCH_KINDS
from pp_wildfire.converter.opendss.circuit import TABLE
from pp_wildfire.errors import name_some, raise_problems

CURE = (
    "That cannot reach the check in OpenDSS. Make the change in the model and read it again, or "
    f"delete net['{TABLE}'] to check the net as balanced, with pandapower."
)
_NO_PHYSICS = ("name", "geo", "zone", "type", "std_type", "customers", "controllable")
_POWER = ("p_mw", "q_mvar", "scaling", "in_service")
_OF_ISLANDS = (  # they count only where the unit runs one
    *("sn_mva", "max_p_mw", "min_q_mvar", "max_q_mvar"),
    *("max_e_mwh", "min_e_mwh", "soc_percent", "vm_pu"),
)
_REACHING = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("in_service", "max_i_ka", "df", "length_km"),
    "impedance": ("in_service", "max_i_ka"),
    "trafo": ("in_service", "df"),
    "load": _POWER,
    **dict.fromkeys(("sgen", "storage"), (*_POWER, *_OF_ISLANDS)),
    **dict.fromkeys(("shunt", "ward", "ext_grid"), ("in_service",)),
}


def refuse_edits(net: pandapowerNet, as_read: pandapowerNet) -> None:
    """Switches may be moved, added and dropped. Columns that the reader did not write are free."""
    found = [] if net.f_hz == as_read.f_hz else ["net.f_hz was changed"]
    for table in (*ELEMENT_TABLES, "controller"):
        if table != "switch" and table in net and table in as_read:
            found += _edits(net, as_read, table)
    elsewhere = ~net.switch["et"].isin(SWITCH_KINDS.values())
    if elsewhere.any():
        found.append(f"{named(net, 'switch', elsewhere)} is on no line or transformer")
    if (resists := Columns(net, "switch", []).numbers("z_ohm", 0.0) != 0).any():
        found.append(f"z_ohm of {named(net, 'switch', resists)} was changed")
    raise_problems(f"{each}. {CURE}" for each in found)


def named(net: pandapowerNet, table: str, rows: Any) -> str:
    names = names_of(net, table)[rows].items()
    return f"{table} {name_some(f'{index} ({name})' if name else index for index, name in names)}"


def _edits(net: pandapowerNet, as_read: pandapowerNet, table: str) -> list[str]:
    now, then, found = net[table], as_read[table], []
    if (added := ~now.index.isin(then.index)).any():
        found.append(f"{named(net, table, added)} was added")
    if (dropped := ~then.index.isin(now.index)).any():
        found.append(f"{named(as_read, table, dropped)} was dropped")
    if found or now.empty:
        return found
    for column in then.columns.difference([*_NO_PHYSICS, *_REACHING.get(table, ())]):
        new = now.get(column, pd.Series(index=now.index, dtype=float))
        old, digit = then[column][now.index], 1e-9
        if column.endswith("_per_km"):  # a length may be mended, as long as the ohms stay
            km, old_km = (_numbers(each["length_km"][now.index]) for each in (now, then))
            new, old = _numbers(new) * km, old * old_km
            digit = 1e-3 * np.fmax(km, old_km) if column == "c_nf_per_km" else 1e-9 * old_km
        if (changed := ~_same(new, old, digit)).any():
            length = "length_km or " if column.endswith("_per_km") else ""
            found.append(f"{length}{column} of {named(net, table, changed)} was changed")
    return found


def _same(new: pd.Series, old: pd.Series, digit: Any) -> Any:
    """Files keep fewer digits than memory does, and may change a column's type."""
    if old.dtype == object:
        return (new.fillna("").astype(str) == old.fillna("").astype(str)).to_numpy()
    return np.isclose(_numbers(new), _numbers(old), 1e-6, np.asarray(digit), equal_nan=True)


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(float)
