"""What each bus takes from the way to its source: its voltage level, its phases and its place."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pp_wildfire.converter.opendss.branches import Branch, terminals_at
from pp_wildfire.converter.opendss.survey import TRANSFORMERS, Element, Survey

_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1.0, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
_KM |= {"cm": 1e-5, "mm": 1e-6, "none": _KM["kft"]}  # OpenDSS's own defaults are per 1,000 ft
_SAME_LEVEL = 1.25  # a voltage base further than this from the nameplate is another level's
NEARBY_KM = 0.1


@dataclass
class Bus:
    vn_kv: float
    guessed: bool  # the master has no voltage base that fits
    fed_by: str = ""  # behind a single-phase transformer: the phases of its primary
    supplied: bool = False
    place: tuple[float, float] | None = None

    def phases(self, nodes: Iterable[int]) -> str:
        """The two legs of a service on phase C are nodes 1 and 2, and yet they need phase C."""
        return self.fed_by or "".join("ABC"[node - 1] for node in sorted(set(nodes))) or "ABC"

    def conductor(self, node: int) -> str:
        if not 1 <= node <= 3:
            return "N"
        return f"{self.fed_by}{node}" if self.fed_by else "ABC"[node - 1]


def length_km(branch: Branch) -> float:
    if branch.table != "line":
        return 0.0
    return max(float(each.values["length"]) * _KM[each.values["units"]] for each in branch.members)


def winding_kv(unit: Element, terminal: int) -> float:
    """Line to line. A single-phase winding is rated for the voltage across it."""
    to_neutral = unit.values["phases"] == 1 and len(unit.phase_nodes(terminal)) < 2
    return unit.numbers("kvs")[terminal] * (math.sqrt(3) if to_neutral else 1.0)


def find_buses(survey: Survey, branches: list[Branch]) -> dict[str, Bus]:
    """In OpenDSS's order."""
    at: dict[str, list[tuple[Branch, str]]] = {name: [] for name in survey.base_kv}
    for branch in branches:
        for near, far in (branch.ends, branch.ends[::-1]):
            at[near].append((branch, far))

    def rated(name: str, nominal_kv: float, fed_by: str = "") -> Bus:
        own_kv = survey.base_kv[name] * math.sqrt(3)
        fits = 1 / _SAME_LEVEL < own_kv / nominal_kv < _SAME_LEVEL
        return Bus(round(own_kv if fits else nominal_kv, 9), not fits, fed_by)

    sources = [each for each in survey.elements if each.kind == "vsource"]
    queue = deque((each.buses[0], rated(each.buses[0], source_kv(each))) for each in sources)
    for _, bus in queue:
        bus.supplied = True
    behind_open: deque[tuple[str, Bus]] = deque()
    buses: dict[str, Bus] = {}
    while queue or behind_open:
        name, bus = (queue or behind_open).popleft()
        if buses.setdefault(name, bus) is bus:
            for branch, far in at[name]:
                if far not in buses:
                    beyond = rated(far, *_beyond(branch, name, bus, far))
                    beyond.supplied = bus.supplied and branch.closed
                    (queue if branch.closed else behind_open).append((far, beyond))
    for name in at.keys() - buses.keys():  # joined to no source
        buses[name] = Bus(survey.base_kv[name] * math.sqrt(3) or source_kv(sources[0]), False)
    _place(buses, real_places(survey.places), at)
    return {name: buses[name] for name in at}


def source_kv(source: Element) -> float:
    return float(source.values["basekv"]) * (math.sqrt(3) if source.values["phases"] == 1 else 1.0)


def _beyond(branch: Branch, near: str, bus: Bus, far: str) -> tuple[float, str]:
    if branch.table != "trafo":
        return bus.vn_kv, bus.fed_by
    units = [each for each in branch.members if each.kind in TRANSFORMERS]
    nominal_kv = max(winding_kv(unit, terminals_at(unit, far)[0]) for unit in units)
    same = branch.nodes(near) == branch.nodes(far) or len(branch.nodes(near)) == 3
    split = any(len(terminals_at(unit, far)) > 1 for unit in units) and len(units) == 1
    return nominal_kv, bus.fed_by if same and not split else bus.phases(branch.nodes(near))


def real_places(places: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Without fillers such as 0, 0 or -999, -999. In a drawing those may be true places."""
    xy = np.array(list(places.values())).reshape(-1, 2)
    filler = (xy == 0).any(axis=1) | (xy[:, 0] == xy[:, 1])
    if filler.all():
        return places if len(set(places.values())) > 1 else {}
    low, high = xy[~filler].min(axis=0), xy[~filler].max(axis=0)
    away = np.hypot(*(xy - xy.clip(low, high)).T)
    filler &= away > max(3 * math.dist(low, high), 5.0)
    return {name: places[name] for name, unknown in zip(places, filler, strict=True) if not unknown}


def _place(
    buses: dict[str, Bus],
    places: dict[str, tuple[float, float]],
    at: dict[str, list[tuple[Branch, str]]],
) -> None:
    """A bus with no coordinates takes those of one nearby, as across a switch or transformer.

    One with no supply has no risk in any plan, so it may take them from further away.
    """
    away_km = dict.fromkeys(places, 0.0)
    for name, place in places.items():
        buses[name].place = place
    queue = deque(places)
    while queue:
        for branch, far in at[name := queue.popleft()]:
            km = away_km[name] + length_km(branch)
            if far not in away_km and (km <= NEARBY_KM or not buses[far].supplied):
                away_km[far], buses[far].place = km, buses[name].place
                queue.append(far)
