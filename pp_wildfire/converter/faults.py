"""The lines that are marked as faulted, and the switches that must stay open around them."""

from collections.abc import Set
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.edges import Edge
from pp_wildfire.converter.topology import hops_from
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.grid import Bools, Ints

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def read_faulted(net: "pandapowerNet") -> frozenset[int]:
    problems: list[str] = []
    line = Columns(net, "line", problems)
    line.checked[:] = True  # a plan may put one back in service
    marked = line.flags("faulted", False)
    raise_problems(problems)
    return frozenset(line.index[marked].tolist())


def write_faulted(net: "pandapowerNet", lines: Set[int]) -> None:
    """The net gets the column only once it needs it."""
    if lines != read_faulted(net):
        net.line["faulted"] = net.line.index.isin(list(lines))


def how_to_clear(lines: Set[int]) -> str:
    return f"After the repair, clear the mark: net.line.loc[{sorted(lines)}, 'faulted'] = False."


def _joined_ends(edge: Edge) -> list[int]:
    """The buses from which no open switch parts it."""
    parted = {device.bus for device in edge.devices if not device.closed}
    return [bus for bus in edge.ends if not {bus, -1} & parted]


def lock_out_faults(
    net: "pandapowerNet", edges: list[Edge], feeding: Ints, in_service: Bools, warnings: list[str]
) -> Bools:
    """Lock every open switch around all that is joined to a faulted line, and give those buses.

    They are then no part of the model, so neither a plan nor a step on its way can feed them.
    """
    inside = np.zeros(len(in_service), dtype=bool)
    if not (marked := read_faulted(net)):
        return inside
    closed = [edge for edge in edges if edge.closed]
    hit = {k: edge for edge in edges if edge.table == "line" for k in marked & {*edge.shares}}
    is_live = np.isfinite(hops_from(feeding, closed, in_service)) & in_service
    if live := {k for k, edge in hit.items() if is_live[_joined_ends(edge)].any()}:
        raise InputError(
            f"Line {name_some(sorted(live))} is marked as faulted, but is live. Name it in"
            f" restore_supply to isolate it. {how_to_clear(live)}"
        )
    if ends := [bus for edge in hit.values() for bus in _joined_ends(edge) if in_service[bus]]:
        inside = np.isfinite(hops_from(np.array(ends), closed, in_service))
    others: set[int] = set()
    for edge in edges:
        is_line = edge.table == "line"
        if inside[list(edge.ends)].any() or (is_line and not marked.isdisjoint(edge.shares)):
            edge.devices = [replace(d, movable=d.movable and d.closed) for d in edge.devices]
            if is_line and inside[_joined_ends(edge)].any():
                others |= edge.shares.keys() - marked
    also = f", and so does line {name_some(sorted(others))}, which is joined to it" * bool(others)
    warnings.append(
        f"Line {name_some(sorted(marked))} is marked as faulted, so it stays dead{also}."
        f" {how_to_clear(marked)}"
    )
    return inside
