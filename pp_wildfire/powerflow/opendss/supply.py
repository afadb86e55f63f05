"""Which buses and which of their phases are joined to a source.

Voltage does not tell: a phase that is cut off is fed back through loads and delta windings.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from pp_wildfire.converter.opendss.branches import Branch, terminals_at
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.survey import TRANSFORMERS, Element
from pp_wildfire.converter.opendss.switching import Positions
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.wiring import Key


class Supply:
    def __init__(self, layout: CircuitRows) -> None:
        self._layout = layout
        self._number: dict[Key, int] = {}
        self._branches: list[Branch] = []
        for table, branches in layout.branches.items():
            for index, branch in enumerate(branches):
                self._number[table, index] = len(self._branches)
                self._branches.append(branch)

    @cached_property
    def _edges(self) -> Ints:
        """Rows of branch, bus, node, other bus and other node. Node 0 stands for the whole bus."""
        rows = []
        for number, branch in enumerate(self._branches):
            near, far = (self._layout.bus_index[bus] for bus in branch.ends)
            rows += [(number, near, a, far, b) for a, b in ((0, 0), *_joined_nodes(branch))]
        return np.array(rows, dtype=int).reshape(-1, 5)

    def reached(self, positions: Positions, sources_on: Bools, units: list[Element]) -> Bools:
        """A row for each bus: whether the bus is reached, and then each of its nodes 1 to 3.

        `units` are those that run an island.
        """
        index = self._layout.bus_index
        edges = self._edges[~np.isin(self._edges[:, 0], [self._number[key] for key in positions])]
        part = components(4 * len(index), *(4 * edges[:, k] + edges[:, k + 1] for k in (1, 3)))
        roots = [
            4 * index[source.buses[0]] + node
            for source in (*compress(self._layout.at_buses["ext_grid"], sources_on), *units)
            for node in (0, *source.phase_nodes(0))
        ]
        return np.isin(part, part[roots]).reshape(-1, 4)


def _joined_nodes(branch: Branch) -> Iterator[tuple[int, int]]:
    for member in branch.members:
        near = terminals_at(member, branch.ends[0])[0]
        for far in terminals_at(member, branch.ends[1]):
            if member.kind in TRANSFORMERS:
                tails, heads = member.phase_nodes(near), member.phase_nodes(far)
                pairs = list(
                    zip(tails if len(tails) == len(heads) else tails[:1] * 3, heads, strict=False)
                )
            else:
                pairs = [(member.nodes[near][k], member.nodes[far][k]) for k in member.carrying()]
            yield from (pair for pair in pairs if {*pair} <= {1, 2, 3})
