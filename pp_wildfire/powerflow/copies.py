"""Several switch states of a small net in one call of runpp, as copies of it side by side.

On such a net nearly all of a call's time goes into its tables, however many rows they have.
"""

import copy
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.state import Opened
from pp_wildfire.model.wiring import SWITCHED_TABLE

MOST_BUSES = 4_000  # of all copies
_BUS_COLUMNS = {
    "bus": (),
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    **dict.fromkeys(("switch", "ext_grid", "load", "sgen", "storage", "shunt"), ("bus",)),
}


def can_be_copied(net: Any) -> bool:
    tables = (name for name, frame in net.items() if isinstance(frame, pd.DataFrame) and len(frame))
    return all(name in _BUS_COLUMNS or "in_service" not in net[name] for name in tables)


def side_by_side(net: Any, copies: Sequence[tuple[Any, Opened]]) -> Any:
    """Each has the power of another net, and a state. Rows count from 0, copy after copy."""
    (powers, states), wide, count = zip(*copies, strict=True), copy.copy(net), len(copies)

    def numbers(table: str, labels: pd.Series) -> Any:
        """By copy and label."""
        return net[table].index.get_indexer(labels) + len(net[table]) * np.arange(count)[:, None]

    for table, columns in _BUS_COLUMNS.items():
        rows = net[table].iloc[np.tile(np.arange(len(net[table])), count)].reset_index(drop=True)
        wide[table] = rows.assign(**{c: numbers("bus", net[table][c]).ravel() for c in columns})
    for table, column in product(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")):
        wide[table][column] = np.concatenate([each[table][column].to_numpy() for each in powers])
    element = np.zeros((count, len(net.switch)), dtype=np.int64)
    for code, table in SWITCHED_TABLE.items():
        own = (net.switch["et"] == code).to_numpy()
        element[:, own] = numbers(table, net.switch["element"][own])
    wide.switch["element"] = element.ravel()
    for table, column in (("switch", "closed"), ("line", "in_service")):
        opened = ([k for name, k in state if name == table] for state in states)
        wide[table][column] = ~np.concatenate([net[table].index.isin(each) for each in opened])
    for name in [name for name in net if name.startswith("res_")]:
        wide[name] = net[name].iloc[:0].copy()
    return wide


def apart(net: Any, wide: Any) -> Iterator[Any]:
    """The net with the results of each copy in turn."""
    for k in range(len(wide.bus) // len(net.bus)):
        own = copy.copy(net)
        for table in (table for table in _BUS_COLUMNS if len(net[table])):
            rows = wide[f"res_{table}"].iloc[k * len(net[table]) : (k + 1) * len(net[table])]
            own[f"res_{table}"] = rows.set_axis(net[table].index)
        yield own
