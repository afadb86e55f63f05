"""The devices that can be set to fast trip, and which of them are now.

A device is one switch, or the poles of one. A feeder breaker that the net does not model has no
row in net.switch, so the line that it feeds holds its two columns.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.edges import TRANSMISSION_KV
from pp_wildfire.converter.protection import (
    asks_for_fast_trip,
    fuse_switches,
    protective_switches,
    reclosers,
)
from pp_wildfire.converter.switching import Link
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.grid import Branches, Ints
from pp_wildfire.model.levers import FastTrips
from pp_wildfire.model.options import ALL_RECLOSERS, FAST_TRIP_TERMS, Decomposition, Options
from pp_wildfire.model.wiring import SWITCHED_TABLE, Key

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TABLES = ("switch", "line")


def _marked(net: "pandapowerNet", column: str, problems: list[str]) -> frozenset[Key]:
    return frozenset(
        (table, int(index))
        for table in _TABLES
        for index in net[table].index[Columns(net, table, problems).flags(column, False)]
    )


def read_fast_trip(net: "pandapowerNet") -> frozenset[Key]:
    """The devices that are in fast trip."""
    return _marked(net, "fast_trip", [])


def _mark(net: "pandapowerNet", column: str, rows: frozenset[Key]) -> None:
    """A table gets the column only once it needs it."""
    for table in {table for table, _ in rows ^ _marked(net, column, [])}:
        net[table][column] = net[table].index.isin([k for name, k in rows if name == table])


def write_fast_trip(net: "pandapowerNet", on: frozenset[Key]) -> None:
    _mark(net, "fast_trip", on)


def allow_fast_trip(net: "pandapowerNet", rows: frozenset[Key]) -> None:
    """These have the setting, besides those that the net says so of."""
    _mark(net, "can_fast_trip", rows | _marked(net, "can_fast_trip", []))


def device_names(net: "pandapowerNet", keys: Iterable[Key]) -> list[str]:
    """A switch's own name, which may be empty. An assumed breaker goes by its feeder."""
    switches, lines = names_of(net, "switch"), names_of(net, "line")
    feeders = net.line.reindex(columns=["feeder"])["feeder"].dropna()
    return [
        switches[k]
        if table == "switch"
        else f"breaker of feeder {feeders.get(k) or lines[k] or f'line {k}'}"
        for table, k in keys
    ]


def refuse_fast_trip(devices: FastTrips, other: str) -> None:
    if len(devices):
        raise InputError(
            f"{other} knows no fast trip, which {name_some(devices.label)} can be set to. Do"
            " without it, or drop the option can_fast_trip and the columns can_fast_trip and"
            " fast_trip."
        )


class _Site(NamedTuple):
    """A guarded end of a branch. Each of its parallel elements has its own switches there."""

    branch: int
    node: int
    bus: int  # by position
    switches: dict[Key, list[int]]


def _sites(
    net: "pandapowerNet", links: list[Link], branches: Branches, node: Ints
) -> Iterator[_Site]:
    node_of = dict(zip(net.bus.index.tolist(), node.tolist(), strict=False))
    mounted: dict[tuple[Key, int], list[int]] = {}
    for k, bus, kind, element in net.switch[["bus", "et", "element"]].itertuples():
        if kind != "b":
            mounted.setdefault(((SWITCHED_TABLE[kind], element), node_of[bus]), []).append(k)
    line_ends = {
        k: (node_of.get(tail), node_of.get(head))
        for k, tail, head in net.line[["from_bus", "to_bus"]].itertuples()
    }
    for b in np.flatnonzero(branches.guard_from | branches.guard_to).tolist():
        edge = links[b].edge
        table = edge.table.removesuffix(" end")
        guards = zip(edge.ends, (branches.guard_from[b], branches.guard_to[b]), strict=True)
        buses = list(dict.fromkeys(bus for bus, guard in guards if guard and bus < len(net.bus)))
        # A bus-bus switch cannot fail, so its two ends are as one.
        for bus in buses[:1] if table == "switch" else buses:
            at = int(node[bus])
            own = [k for k in edge.shares if table != "line" or at in line_ends[k]]
            switches = {
                (table, k): [k] if table == "switch" else mounted.get(((table, k), at), [])
                for k in own
            }
            yield _Site(b, at, bus, switches)


class _Finder:
    """What has the setting at each site."""

    def __init__(self, net: "pandapowerNet", options: Options, problems: list[str]) -> None:
        switch = Columns(net, "switch", problems)
        named = tuple(each for each in options.can_fast_trip if each != ALL_RECLOSERS)
        self.on = _marked(net, "fast_trip", problems)
        self.marked = set(self.on | _marked(net, "can_fast_trip", problems))
        self.marked |= {
            ("switch", k) for k in switch.index[switch.matching(named, "can_fast_trip")].tolist()
        }
        self.protective = set(switch.index[protective_switches(net, switch)].tolist())
        self._reclosers = set(switch.index[reclosers(net, switch)].tolist())
        self._phases = dict(zip(switch.index.tolist(), switch.phases().tolist(), strict=True))
        # A relay on the transmission side does not see a feeder's faults in time.
        is_feeder = net.bus["vn_kv"].to_numpy(float) < TRANSMISSION_KV
        self._takes_all = (is_feeder | ~is_feeder.any()) & (ALL_RECLOSERS in options.can_fast_trip)

    def poles(self, site: _Site) -> tuple[Key, ...]:
        """Empty unless every element there has the setting, on all phases that are protected."""
        found = [self._of(*each, self._takes_all[site.bus]) for each in site.switches.items()]
        return tuple(key for keys in found for key in keys) if all(found) else ()

    def _of(self, element: Key, switches: list[int], takes_all: bool) -> list[Key]:
        guards = [k for k in switches if k in self.protective]
        able = [k for k in guards or switches if ("switch", k) in self.marked]
        if takes_all:
            able = [k for k in switches if k in able or k in self._reclosers]
        if guards or able:
            covers = self._on_phases(able) | self._on_phases(guards) == self._on_phases(able)
            return [("switch", k) for k in able] if covers else []
        is_breaker = element[0] in _TABLES and (takes_all or element in self.marked)
        return [element] if is_breaker else []

    def _on_phases(self, switches: list[int]) -> int:
        return reduce(or_, (self._phases[k] for k in switches), 0)


def _label(keys: Iterable[Key]) -> str:
    return "+".join(
        f"switch {k}" if table == "switch" else f"the breaker at the head of line {k}"
        for table, k in keys
    )


def fast_trip_devices(
    net: "pandapowerNet",
    options: Options,
    links: list[Link],
    branches: Branches,
    node: Ints,
    warnings: list[str],
) -> tuple[FastTrips, list[tuple[Key, ...]]]:
    """With the rows of the net that hold each one's setting. `node` is by position in net.bus."""
    problems: list[str] = []
    if not asks_for_fast_trip(net, options, problems):
        raise_problems(problems)
        if stated := sorted(options.stated.intersection(FAST_TRIP_TERMS)):
            warnings.append(
                f"No device can be set to fast trip, so {' and '.join(stated)} had no effect. Name"
                " the devices in can_fast_trip."
            )
        return FastTrips(), []
    if options.protection == "ideal":
        raise InputError(
            "Fast trip needs protection='devices': under 'ideal' no device protects more than its"
            " own line. Drop that option, or can_fast_trip and the columns of fast trip."
        )
    finder, found, taken = _Finder(net, options, problems), [], set[Key]()
    for site in _sites(net, links, branches, node):
        # One column cannot hold the breakers at both ends of a line between two substations.
        if (poles := finder.poles(site)) and taken.isdisjoint(poles):
            found.append((site, poles))
            taken.update(poles)
            if 0 < len(finder.on.intersection(poles)) < len(poles):
                problems.append(f"{_label(poles)} act as one device. Give them one fast_trip.")
    unused = sorted(finder.marked - taken)
    problems += _without_setting(net, finder, unused)
    raise_problems(dict.fromkeys(problems))
    warnings += _left_out(unused, bool(found))
    present = np.array([poles[0] in finder.on for _, poles in found], dtype=bool)
    devices = FastTrips(
        label=tuple(_label(poles) for _, poles in found),
        branch=np.array([site.branch for site, _ in found], dtype=np.int64),
        node=np.array([site.node for site, _ in found], dtype=np.int64),
        present=present,
        on=present,
        change_cost=np.full(len(found), options.setting_cost),
        ignition_factor=np.full(len(found), options.fast_trip_ignition_factor),
        outage_factor=np.full(len(found), options.fast_trip_outage_factor),
    )
    if isinstance(options.method, Decomposition):
        refuse_fast_trip(devices, "method='decomposition'")
    if options.shutoff == "partial":
        refuse_fast_trip(devices, "shutoff='partial'")
    return devices, [poles for _, poles in found]


def _without_setting(net: "pandapowerNet", finder: _Finder, unused: list[Key]) -> Iterator[str]:
    """Marks on what cannot have the setting."""
    if fuses := [k for k in fuse_switches(net) if ("switch", k) in finder.marked]:
        yield f"switch {name_some(fuses)}: a fuse has no fast trip. Take its mark off."
    plain = [k for table, k in unused if table == "switch" and k not in finder.protective]
    if plain:
        yield (
            f"switch {name_some(plain)}: only a protective device has fast trip. Set"
            " net.switch['protective'], or take it out of can_fast_trip and fast_trip."
        )


def _left_out(unused: list[Key], has_others: bool) -> Iterator[str]:
    if unused:
        yield (
            f"Fast trip is not counted at {name_some(f'{table} {k}' for table, k in unused)}, and"
            " stays as it is. No device with that mark guards a whole branch of the planned net:"
            " it is dead, upstream or in a loop, a pole or a parallel line lacks the mark, or the"
            " line has no assumed breaker."
        )
    elif not has_others:
        yield "can_fast_trip found no recloser or breaker. Name the switches that have the setting."
