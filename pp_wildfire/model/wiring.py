"""What touches what, in the net's own indices: where a line is cut off, and what makes it live."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints

Key = tuple[str, int]  # a table of the net, and a row's index
SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}
UNIT_TABLES = ("gen", "sgen", "storage")  # in a state, a key of these is a unit that runs an island


def is_open(key: Key, state: Set[Key]) -> bool:
    """A unit counts as open while it feeds no island."""
    return (key in state) != (key[0] in UNIT_TABLES)


def action_on(key: Key, opens: bool) -> str:
    if key[0] in UNIT_TABLES:
        return "stop" if opens else "start"
    return "open" if opens else "close"


class Wiring:
    """Its nodes are the buses, the lines, and then the switches and other links.

    A terminal joins a line or a link to a bus. Its gates are the nodes that cut it when they are
    open or out of service: those two, and any switch there. The tables are those of `MapData`.
    """

    def __init__(
        self,
        buses: pd.Index,
        lines: pd.DataFrame,
        links: pd.DataFrame,
        switches: pd.DataFrame,
        bus_of_unit: Mapping[Key, int] | None = None,
    ) -> None:
        self._bus_of_unit = bus_of_unit or {}
        self.index = {"bus": buses, "line": lines.index, "switch": switches.index}
        for table, rows in links[links["table"] != "switch"].groupby("table"):
            self.index[table] = pd.Index(rows["element"].unique())
        sizes = [len(index) for index in self.index.values()]
        self._start = dict(zip(self.index, np.cumsum(sizes) - sizes, strict=True))
        self.size, self.buses = sum(sizes), slice(len(buses))
        self.lines = slice(len(buses), len(buses) + len(lines))
        own = np.r_[self.lines, self._nodes(links["table"], links["element"])].astype(np.int64)
        ends = [buses.get_indexer(np.r_[lines[end], links[end]]) for end in ("from_bus", "to_bus")]
        terminals = pd.Index(np.unique(own * self.size + ends))
        self.element, self.bus = np.divmod(terminals.to_numpy(), self.size)
        switches = switches[switches["on"] != "b"]
        on = self._nodes(switches["on"].map(SWITCHED_TABLE), switches["element"])
        at = terminals.get_indexer(on * self.size + buses.get_indexer(switches["bus"]))
        devices = self._start["switch"] + self.index["switch"].get_indexer(switches.index)
        self.gate = np.r_[self.element, self.bus, devices[at >= 0]]
        self.gated = np.r_[np.tile(np.arange(len(terminals)), 2), at[at >= 0]]  # its terminal

    def _nodes(self, tables: ArrayLike, elements: ArrayLike) -> Ints:
        tables, elements = np.asarray(tables), np.asarray(elements)
        nodes = np.zeros(len(tables), dtype=np.int64)
        for table in set(tables.tolist()):
            rows = tables == table
            nodes[rows] = self._start[table] + self.index[table].get_indexer(elements[rows])
        return nodes

    def nodes(self, keys: Collection[Key]) -> Ints:
        return self._nodes([table for table, _ in keys], [element for _, element in keys])

    def key(self, node: int) -> Key:
        table = [table for table, start in self._start.items() if start <= node][-1]
        return table, int(self.index[table][node - self._start[table]])

    def open_gates(self, opened: Collection[Key]) -> Bools:
        gates = self.nodes([key for key in opened if key[0] not in UNIT_TABLES])
        return np.bincount(gates, minlength=self.size).astype(bool)[self.gate]

    def cut(self, opened: Collection[Key]) -> Bools:
        """By terminal."""
        return np.bincount(self.gated[self.open_gates(opened)], minlength=len(self.bus)) > 0

    def live_lines(
        self, sources: Iterable[int], opened: Set[Key], moves: Sequence[Key] = ()
    ) -> Iterator[Bools]:
        """By line: at the start, and after each move."""
        return (each[self.lines] for each in self.live(sources, opened, moves))

    def live(
        self, sources: Iterable[int], opened: Set[Key], moves: Sequence[Key] = ()
    ) -> Iterator[Bools]:
        """The same by node."""
        moving = set(moves)
        stays_cut, may_move = self.cut(opened - moving), self.cut(moving)
        # All that no move touches is joined once, so that a move costs little in a large net.
        fixed = ~stays_cut & ~may_move
        part = components(self.size, self.element[fixed], self.bus[fixed])
        sources, state = list(sources), moving & opened
        units = {key for key in opened - moving if key in self._bus_of_unit}
        for move in (set(), *({key} for key in moves)):
            state ^= move
            running = [self._bus_of_unit[key] for key in units | state if key in self._bus_of_unit]
            fed = part[self.nodes([("bus", bus) for bus in (*sources, *running)])]
            joins = may_move & ~stays_cut & ~self.cut(state)
            whole = components(part.max() + 1, part[self.element[joins]], part[self.bus[joins]])
            yield np.isin(whole, whole[fed])[part]
