"""Which steps make a dead line live. Someone must look at that line first."""

from collections.abc import Iterable, Set
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.state import read_state
from pp_wildfire.geo.layout import links_of, source_buses
from pp_wildfire.model.record import PATROL_COLUMNS, PATROL_FIRST, Sequence
from pp_wildfire.model.wiring import Key, Wiring


def wiring_of(net: Any) -> tuple[Wiring, list[int], Set[Key]]:
    """With its sources, and all that is open or out of service."""
    switches = net.switch.rename(columns={"et": "on"})
    wiring = Wiring(net.bus.index, net.line, links_of(net), switches)
    unused = {
        (table, index)
        for table in ("bus", "trafo", "trafo3w", "impedance")
        for index in net[table].index[~Columns(net, table, []).in_service]
    }
    return wiring, source_buses(net), read_state(net) | unused


def with_patrols(
    sequence: Sequence, wiring: Wiring, sources: Iterable[int], opened: Set[Key]
) -> Sequence:
    """The sequence with its `patrols`, and a note at each step that has one."""
    both = pd.concat({False: sequence.steps, True: sequence.way_back})
    moves = list(zip(both["table"], both["element"], strict=True))
    states = pairwise(wiring.live_lines(sources, opened, moves))
    rows = [
        (back, step, line)
        for (back, step), (before, after) in zip(both.index, states, strict=True)
        for line in wiring.index["line"][after & ~before]
    ]
    patrols = pd.DataFrame(rows, columns=list(PATROL_COLUMNS)).astype(PATROL_COLUMNS)

    def noted(steps: pd.DataFrame, back: bool) -> pd.DataFrame:
        due = steps.index.isin(patrols["step"][patrols["way_back"] == back])
        return steps.assign(note=steps["note"].mask(due, PATROL_FIRST + steps["note"]))

    steps, way_back = noted(sequence.steps, False), noted(sequence.way_back, True)
    return replace(sequence, steps=steps, way_back=way_back, patrols=patrols)
