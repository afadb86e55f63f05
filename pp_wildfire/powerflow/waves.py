"""Many switch states from few power flows.

Feeders that meet only at a bus of fixed voltage do not act on each other. So one flow can hold a
different state for each, and the flow of any combination is put together from those.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Ints
from pp_wildfire.model.wiring import SWITCHED_TABLE, UNIT_TABLES
from pp_wildfire.powerflow.copies import MOST_BUSES
from pp_wildfire.powerflow.engine import Engine, Flow

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_ENDS = {
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    **{"trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")},
    **{"switch": ("bus", "element")},
    **dict.fromkeys(UNIT_TABLES, ("bus",)),
}


def _feeders(net: "pandapowerNet", always_open: Opened) -> dict[str, Ints]:
    """By table and position: a number shared by all that can be connected, but through a source."""
    sizes = {table: len(net[table]) for table in ("bus", *_ENDS)}
    start = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    at, switch, links = net.bus.index.get_indexer, net.switch, []
    opened = switch.index.isin([element for table, element in always_open if table == "switch"])
    owner = start["switch"] + np.arange(len(switch))
    for code, table in SWITCHED_TABLE.items():
        own = (switch["et"] == code).to_numpy() & (table != "bus")
        owner[own] = start[table] + net[table].index.get_indexer(switch["element"][own])
    for table, ends in _ENDS.items():
        rows = np.ones(sizes[table], dtype=bool)
        if table == "switch":
            rows = (switch["et"] == "b").to_numpy() & ~opened
        elif table == "line":
            rows = ~net.line.index.isin([line for name, line in always_open if name == "line"])
        links += [(start[table] + np.flatnonzero(rows), at(net[table][e][rows])) for e in ends]
    elements, buses = map(np.concatenate, zip(*links, strict=True))
    count = sum(sizes.values())
    parted = np.isin(elements * count + buses, (owner * count + at(switch["bus"]))[opened])
    held = at(net.ext_grid["bus"][Columns(net, "ext_grid", []).in_service])
    kept = ~parted & ~np.isin(buses, held)
    part = components(count, elements[kept], buses[kept])
    return {table: part[start[table] :][:size] for table, size in sizes.items()} | {
        "switch": part[owner]
    }


def flows_in_waves(
    net: "pandapowerNet", engine: Engine, states: Sequence[Opened], deadline: Deadline
) -> Iterator[tuple[Opened, Flow]]:
    """Each state's readings, but for the sources'. Nothing, if solving one by one is as quick."""
    if not engine.feeders_are_independent:
        return
    feeder, first = _feeders(net, frozenset.intersection(*states)), states[0]
    of_key = {
        key: feeder[key[0]][net[key[0]].index.get_loc(key[1])]
        for key in frozenset().union(*(first ^ each for each in states))
    }
    waves: dict[int, dict[Opened, int]] = {own: {frozenset(): 0} for own in of_key.values()}
    chosen = []  # by state: the wave of each feeder that differs from the first state
    for state in states:
        moved: dict[int, set[tuple[str, int]]] = {}
        for key in first ^ state:
            moved.setdefault(of_key[key], set()).add(key)
        chosen.append(
            {
                own: waves[own].setdefault(frozenset(keys), len(waves[own]))
                for own, keys in moved.items()
            }
        )
    count = max(map(len, waves.values()), default=1)
    if 2 * count > len(states) or len(net.bus) * len(states) <= MOST_BUSES:
        return
    flows = []
    for k in range(count):
        keys = (keys for own in waves.values() for keys, wave in own.items() if wave == k)
        if deadline.passed or (flow := engine.solve(first ^ frozenset().union(*keys))) is None:
            return
        flows.append(flow)
    meters = [meter for meter in flows[0].readings if meter.table in feeder]
    stacks = {meter: np.array([flow.readings[meter] for flow in flows]) for meter in meters}
    for state, own in zip(states, chosen, strict=True):
        wave = np.zeros(max(each.max(initial=0) for each in feeder.values()) + 1, dtype=np.int64)
        wave[list(own)] = list(own.values())
        readings = {
            meter: np.take_along_axis(stack, wave[feeder[meter.table]][None], 0)[0]
            for meter, stack in stacks.items()
        }
        vm_pu = next(values for meter, values in readings.items() if meter.table == "bus")
        yield state, Flow(readings, {"res_bus": pd.DataFrame({"vm_pu": vm_pu}, net.bus.index)})
