"""Where each row of the net has its conductors in an OpenDSS solution, and their ratings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.edges import switch_rating_ka
from pp_wildfire.converter.opendss.branches import Branch, terminals_at
from pp_wildfire.converter.opendss.build import ENDS, SWITCH_KINDS
from pp_wildfire.converter.opendss.buses import winding_kv
from pp_wildfire.converter.opendss.circuit import Circuit
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.survey import TRANSFORMERS, Element
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.record import typed_table

_COLUMNS = {"element": int, "side": int, "at": int, "phase": object, "rated_a": float}


class Conductors:
    """Those of one table, at each end. `row` is the position in the table, `at` in a solution."""

    def __init__(self, frame: pd.DataFrame, count: int) -> None:
        self.row, self.side, self.at, self.rated_a = (
            frame[name].to_numpy() for name in ("row", "side", "at", "rated_a")
        )
        self.of_phase, self.count = frame.groupby("phase").indices, count

    def most(self, values: Floats, among: Any = slice(None)) -> Floats:
        """By row: the highest value of these conductors."""
        found = np.full(self.count, np.nan)
        np.fmax.at(found, self.row[among], values[among])
        return found


def find_conductors(circuit: Circuit, net: pandapowerNet) -> dict[str, Conductors]:
    """By table, with the ratings that the net has now."""
    layout, frames = circuit.layout, {}
    for table, branches in layout.branches.items():
        rows = [(k, *row) for k, each in enumerate(branches) for row in _of(layout, each)]
        frame = typed_table(rows, _COLUMNS)
        frame["row"] = net[table].index.get_indexer(frame["element"])
        frame["bus"] = net[table][list(ENDS[table])].to_numpy(int)[frame["row"], frame["side"]]
        frame["rated_a"] = _ratings_a(Columns(net, table, []), circuit.net[table], frame)
        frames[table] = frame
    rating_ka = switch_rating_ka(Columns(net, "switch", []))
    switch = net.switch[["element", "bus"]].astype(int).assign(row=np.arange(len(net.switch)))
    switch["rated_a"] = np.where(np.isfinite(rating_ka), 1e3 * rating_ka, np.nan)
    on_branches = (
        switch[(net.switch["et"] == kind).to_numpy()].merge(
            frames[table].drop(columns=["row", "rated_a"])
        )
        for table, kind in SWITCH_KINDS.items()
    )
    frames["switch"] = pd.concat(on_branches, ignore_index=True)
    return {table: Conductors(frame, len(net[table])) for table, frame in frames.items()}


def _of(layout: CircuitRows, branch: Branch) -> Iterator[tuple[int, int, str, float]]:
    for side, name in enumerate(branch.ends):
        bus = layout.buses[name]
        for member in branch.members:
            for terminal in terminals_at(member, name):
                for k, node in enumerate(nodes := member.nodes[terminal]):
                    at = member.offset + terminal * len(nodes) + k
                    yield side, at, bus.conductor(node), _rated_a(member, terminal, k)


def _ratings_a(now: Columns, as_read: pd.DataFrame, conductors: pd.DataFrame) -> Floats:
    row, own_a = conductors["row"].to_numpy(), conductors["rated_a"].to_numpy()
    df = now.numbers("df", 1.0, above=0)[row]
    if now.table == "trafo":
        return own_a * df / as_read["df"].to_numpy()[conductors["element"]]
    if "max_i_ka" not in now.frame:
        return own_a
    return 1e3 * df * now.numbers("max_i_ka", np.inf, above=0, infinite=True)[row]


def _rated_a(member: Element, terminal: int, conductor: int) -> float:
    """OpenDSS rates a transformer at its first winding. One with a third bus needs more."""
    if member.kind not in TRANSFORMERS:
        return member.amps or np.nan
    if conductor >= member.values["phases"] or (terminal and len(set(member.buses)) < 3):
        return np.nan
    if not terminal:
        return member.amps or np.nan
    kva = member.numbers("kvas")
    return (
        member.amps * kva[terminal] / kva[0] * winding_kv(member, 0) / winding_kv(member, terminal)
        or np.nan
    )
