"""What each step makes live or dead. Someone must look at a dead line before it is energized."""

from collections.abc import Iterable, Set
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.state import read_state
from pp_wildfire.geo.layout import links_of, source_buses
from pp_wildfire.model.record import (
    PATROL_COLUMNS,
    PATROL_FIRST,
    SUPPLY_COLUMNS,
    Sequence,
    is_setting,
    typed_table,
)
from pp_wildfire.model.wiring import UNIT_TABLES, Key, Wiring
from pp_wildfire.operations.islands import within_islanding

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def wiring_of(net: "pandapowerNet") -> tuple[Wiring, list[int], Set[Key]]:
    """With its sources, and all that is open or out of service."""
    switches = net.switch.rename(columns={"et": "on"})
    units = {(table, k): bus for table in UNIT_TABLES for k, bus in net[table]["bus"].items()}
    wiring = Wiring(net.bus.index, net.line, links_of(net), switches, units)
    unused = {
        (table, index)
        for table in ("bus", "trafo", "trafo3w", "impedance")
        for index in net[table].index[~Columns(net, table, []).in_service]
    }
    return wiring, source_buses(net), read_state(net) | unused


def with_patrols(
    sequence: Sequence, wiring: Wiring, sources: Iterable[int], opened: Set[Key]
) -> Sequence:
    """The sequence with its `supply` and its `patrols`, and a note at each step that has one."""
    parts = ((False, sequence.steps), (True, sequence.way_back))
    moving = [(back, part[~is_setting(part)]) for back, part in parts]
    steps = [(back, step) for back, part in moving for step in part.index]
    moves = [key for _, part in moving for key in zip(part["table"], part["element"], strict=True)]
    buses, lines, states = (
        wiring.index["bus"],
        wiring.index["line"],
        wiring.live(sources, opened, moves),
    )
    before, energized = next(states), []
    changes = [(False, 0, bus, False) for bus in buses[~before[wiring.buses]]]
    waits, seen = [each for _, part in moving for each in within_islanding(part)], before
    for step, after, is_brief in zip(steps, states, waits, strict=True):
        seen = seen if is_brief else before
        energized += [(*step, line) for line in lines[(after & ~seen & ~before)[wiring.lines]]]
        changed = np.flatnonzero((after != before)[wiring.buses])
        changes += [(*step, *each) for each in zip(buses[changed], after[changed], strict=True)]
        before = after
    patrols = typed_table(energized, PATROL_COLUMNS)
    supply = typed_table(changes, SUPPLY_COLUMNS)

    def noted(steps: pd.DataFrame, back: bool) -> pd.DataFrame:
        due = steps.index.isin(patrols["step"][patrols["way_back"] == back])
        note = steps["note"].str.removeprefix(PATROL_FIRST)
        return steps.assign(note=note.mask(due, PATROL_FIRST + note))

    there, back = noted(sequence.steps, False), noted(sequence.way_back, True)
    return replace(sequence, steps=there, way_back=back, patrols=patrols, supply=supply)
