"""Which units run an island, and the sources that stand in for them in a power flow.

The column `runs_island` is the state. pandapower cannot make a slack of an sgen or a battery, so a
net that is to be solved also gets an ext_grid at each such unit. It gives what the island draws
beyond the unit's own set point. Private nets hold the column only.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.wiring import UNIT_TABLES, Key

if TYPE_CHECKING:
    from pandapower import pandapowerNet

RUNS, STANDS_FOR = "runs_island", "island_of"


def units_in(state: Iterable[Key]) -> list[Key]:
    """In the order of their stand-ins."""
    return sorted(key for key in state if key[0] in UNIT_TABLES)


def read_islands(net: "pandapowerNet") -> frozenset[Key]:
    return frozenset(
        (table, int(index))
        for table in UNIT_TABLES
        if RUNS in net[table]
        for index in net[table].index[Columns(net, table, []).flags(RUNS, False)]
    )


def write_islands(net: "pandapowerNet", state: Iterable[Key]) -> None:
    """A table has the column only while it needs it."""
    running = units_in(state)
    for table in UNIT_TABLES:
        if own := [index for name, index in running if name == table]:
            net[table] = net[table].assign(**{RUNS: net[table].index.isin(own)})
        elif RUNS in net[table]:
            net[table] = net[table].drop(columns=RUNS)


def island_vm_pu(net: "pandapowerNet", table: str) -> Floats:
    """By row: the set point of a gen at its bus, or else its own, or else 1."""
    gen = Columns(net, "gen", [])
    set_points = gen.numbers("vm_pu", 1.0, above=0)
    at_bus = dict(zip(net.gen["bus"][gen.in_service], set_points[gen.in_service], strict=True))
    own = Columns(net, table, []).numbers("vm_pu", 1.0, above=0, most=2)
    return np.array([at_bus.get(bus, vm) for bus, vm in zip(net[table]["bus"], own, strict=True)])


def grid_sources(net: "pandapowerNet") -> pd.DataFrame:
    """net.ext_grid without the stand-ins."""
    sources = net.ext_grid
    if STANDS_FOR not in sources:
        return sources
    return sources[sources[STANDS_FOR].fillna("") == ""].drop(columns=STANDS_FOR)


def place_stand_ins(net: "pandapowerNet") -> None:
    """One for each running unit, after the net's own rows, and no other."""
    net.ext_grid = sources = grid_sources(net)
    if not (running := units_in(read_islands(net))):
        return
    first = max(sources.index, default=-1) + 1
    rows = pd.DataFrame(
        [
            {
                "name": f"island of {names_of(net, table)[k] or f'{table} {k}'}",
                "bus": net[table].at[k, "bus"],
                "vm_pu": island_vm_pu(net, table)[net[table].index.get_loc(k)],
                STANDS_FOR: f"{table} {k}",
            }
            for table, k in running
        ],
        index=range(first, first + len(running)),
    ).assign(va_degree=0.0, slack_weight=1.0, in_service=True)
    kinds = sources.dtypes.to_dict()
    # Columns that can hold no gap keep their type.
    zeros = {name: 0 for name, kind in kinds.items() if kind.kind in "biu" and name not in rows}
    rows = rows.assign(**zeros).reindex(columns=[*kinds, STANDS_FOR]).astype(kinds)
    net.ext_grid = pd.concat([sources.assign(**{STANDS_FOR: ""}), rows])
