"""Reading and changing a net's state, and the fingerprint of its equipment."""

import copy
import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.island_state import (
    grid_sources,
    place_stand_ins,
    read_islands,
    write_islands,
)

# The open switches, the lines out of service, and the units that run an island.
Opened = frozenset[tuple[str, int]]
LOAD_TABLES = ("load", "asymmetric_load", "motor")
GENERATOR_TABLES = ("sgen", "asymmetric_sgen", "gen")
_STATE_COLUMN = {"switch": "closed", "line": "in_service"}
_EQUIPMENT = {
    "bus": ("vn_kv",),
    "line": ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km"),
    "switch": ("bus", "element", "et"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "ext_grid": ("bus",),
    "load": ("bus",),
}


def read_state(net: pandapowerNet) -> Opened:
    return read_islands(net) | frozenset(
        (table, int(index))
        for table, column in _STATE_COLUMN.items()
        for index in net[table].index[~Columns(net, table, []).flags(column, True)]
    )


def write_state(net: pandapowerNet, opened: Iterable[tuple[str, int]]) -> None:
    opened = list(opened)
    write_islands(net, opened)
    for table, column in _STATE_COLUMN.items():
        net[table][column] = ~net[table].index.isin(
            [index for name, index in opened if name == table]
        )


def copy_net(net: pandapowerNet) -> Any:
    """A private copy, without the sources that stand in for islands.

    It shares the time series, which can be large and which we never change.
    """
    net = copy.deepcopy(net, {id(net["profiles"]): net["profiles"]} if "profiles" in net else {})
    net.ext_grid = grid_sources(net)
    return net


def own_tables(net: pandapowerNet, *tables: str) -> Any:
    """A net that shares all but these tables with this one."""
    net = copy.copy(net)
    net.update({table: net[table].copy() for table in tables})
    return net


def scale_power(net: pandapowerNet, load: float, generation: float) -> None:
    """Scale the net's loads and generators in place. Storage keeps its schedule."""
    for factor, tables in ((load, LOAD_TABLES), (generation, GENERATOR_TABLES)):
        for table in tables if factor != 1 else ():
            net[table]["scaling"] = net[table]["scaling"] * factor


def write_back(net: pandapowerNet, state: Opened, results: Mapping[str, pd.DataFrame]) -> None:
    """Set the switches and the result tables together. Stale results are emptied."""
    stale = {
        name: net[name].iloc[:0]
        for name in net
        if name.startswith("res_") and name[4:] in net and isinstance(net[name], pd.DataFrame)
    }
    fresh = {name: frame.copy() for name, frame in results.items() if name[4:] in net}
    before = read_state(net)
    try:
        write_state(net, state)
        place_stand_ins(net)
        net.update(stale | fresh | {"converged": bool(results)})
    except BaseException:
        write_state(net, before)
        place_stand_ins(net)
        raise


def with_island_unit(
    net: pandapowerNet, bus: int, p_mw: float, sn_mva: float
) -> tuple[pandapowerNet, int]:
    """A net with one more idle grid-forming generator, and its index in net.sgen."""
    net = own_tables(net, "sgen")
    net.sgen = _with_open_flags(net.sgen, "in_service")
    return net, pp.create_sgen(net, bus, 0.0, max_p_mw=p_mw, sn_mva=sn_mva, grid_forming=True)


def _with_open_flags(table: pd.DataFrame, needed: str) -> pd.DataFrame:
    """pandapower refuses to leave cells of a boolean column empty. Empty ones have defaults."""
    flags = table.select_dtypes(bool).columns.drop(needed, errors="ignore")
    return table.astype(dict.fromkeys(flags, object))


def add_line_switches(net: pandapowerNet, lines: list[int], at_from_bus: list[bool]) -> None:
    """A closed, controllable switch at one end of each line."""
    rows = net.line.loc[lines]
    buses = rows["from_bus"].where(at_from_bus, rows["to_bus"]).to_numpy()
    net.switch = _with_open_flags(net.switch, "closed")
    pp.create_switches(net, buses, lines, "l")


def fingerprint(net: pandapowerNet) -> str:
    """Names the equipment and how it is wired. Demand and switch states may change under it."""
    digest = hashlib.sha256()
    for table, columns in _EQUIPMENT.items():
        frame = (grid_sources(net) if table == "ext_grid" else net[table]).sort_index()
        digest.update(f"{table}{[int(index) for index in frame.index]}".encode())
        for column in columns:
            cells = (
                frame[column] if column == "et" else pd.to_numeric(frame[column], errors="coerce")
            )
            # Files keep fewer digits than memory does.
            text = (
                map(str, cells)
                if column == "et"
                else (f"{cell:.9g}" for cell in cells.astype(float).round(7))
            )
            digest.update(",".join(text).encode())
    return digest.hexdigest()
