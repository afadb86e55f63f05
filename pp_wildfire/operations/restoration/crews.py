"""The crews through an event: each sheet's patrols."""

from dataclasses import dataclass

import numpy as np

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.options import Options
from pp_wildfire.operations.restoration.daylight import Daylight
from pp_wildfire.operations.restoration.parts import Parts, Roads
from pp_wildfire.operations.restoration.patrol_order import Patrols, best_tour
from pp_wildfire.operations.restoration.sections import Replay


@dataclass(frozen=True)
class Roster:
    """By section of one sheet. Hours count from when the sheet is due."""

    lines: list[Ints]  # positions in net.line
    customers: Floats
    crew: Ints  # from 1; 0 where there is no line to patrol
    start_h: Floats
    end_h: Floats
    end_bus: Ints
    ready_h: Floats  # when to energize it
    customer_hours: float  # before any section is put off
    lower_bound: float


class Crews:
    """They keep their place and their work from one sheet to the next."""

    def __init__(self, parts: Parts, roads: Roads, options: Options, count: int) -> None:
        self._parts, self._roads, self._options = parts, roads, options
        self._free_h, self._at = np.full(count, -np.inf), np.zeros(count, dtype=int)

    def drive_h(self, start: int | None, buses: Ints) -> Floats:
        speed = self._options.travel_km_h
        return self._roads.km(start, buses) / speed if speed else np.zeros(len(buses))

    def patrol(self, replay: Replay, in_order: bool, share: float) -> Roster:
        """With `in_order`, the steps keep their order, and no further switch is opened."""
        sections, parts = replay.sections, self._parts
        # A tie that is dead in the normal state is seen ahead of time, so no shutoff waits for it.
        usual = parts.live(replay.leg.case.normal)[parts.of_line]
        lines = [np.flatnonzero(usual & np.isin(parts.of_line, each.parts)) for each in sections]
        customers = np.array([parts.customers[each.parts].sum() for each in sections])
        blocks, above = _blocks(replay, in_order)
        # A block's sections form a chain, and all its customers wait for the last.
        order, parent, waiting, last = list[int](), list[int](), list[float](), {-1: -1}
        for head, block in blocks.items():
            last[head] = last[above[head]]
            for k in (k for k in block if len(lines[k])):
                parent.append(last[head])
                last[head] = len(order)
                order.append(k)
                waiting.append(0.0)
            if last[head] >= 0:
                waiting[last[head]] += customers[block].sum()
        crew, (start_h, end_h) = np.zeros(len(sections), int), np.zeros((2, len(sections)))
        end_bus, cost, bound = np.zeros(len(sections), int), 0.0, 0.0
        if order and self._options.patrol_km_h:
            patrols, called, far = self._patrols(replay, lines, order, parent, waiting)
            tour, bound = best_tour(patrols, share)
            (work_h,), (own,) = patrols.ends(tour[None])
            crew[order], cost = called[own] + 1, float(patrols.cost(tour[None])[0])
            end_h[order], end_bus[order] = patrols.daylight.ends(work_h), far
            start_h[order] = patrols.daylight.starts(work_h - patrols.hours).clip(0, end_h[order])
            for k in np.argsort(work_h, kind="stable"):
                self._free_h[called[own[k]]] = replay.leg.due_h + end_h[order[k]]
                self._at[called[own[k]]] = far[k]
        ready_h = _ready(replay, blocks, above, end_h, customers)
        return Roster(
            lines, customers, crew, start_h, end_h, end_bus, ready_h, cost, min(bound, cost)
        )

    def _patrols(
        self,
        replay: Replay,
        lines: list[Ints],
        order: list[int],
        parent: list[int],
        waiting: list[float],
    ) -> tuple[Patrols, Ints, list[int]]:
        """With the crews that are called on, and the bus at which each patrol ends."""
        leg, options = replay.leg, self._options
        heads = np.array([replay.sections[k].head for k in order])
        hours = np.array([self._parts.line_km[lines[k]].sum() for k in order]) / options.patrol_km_h
        far = []
        for k, head in zip(order, heads, strict=True):
            buses = self._roads.line_ends[:, lines[k]].ravel()
            far.append(int(buses[self.drive_h(head, buses).argmax()]))
        left_h = (self._free_h - leg.due_h).clip(min=0.0)
        called = np.argsort(left_h, kind="stable")[: len(order) + np.count_nonzero(left_h)]
        starts = [int(self._at[crew]) if left_h[crew] else None for crew in called]
        travel_h = np.array([self.drive_h(start, heads) for start in (*far, *starts)])
        most_h = left_h.max() + hours.sum() + travel_h.max(axis=0).sum()
        daylight = Daylight(options.daylight, leg.all_clear, most_h)
        busy_h = daylight.work_until(left_h[called])
        patrols = Patrols(np.array(parent), hours, np.array(waiting), travel_h, busy_h, daylight)
        return patrols, called, far


def _blocks(replay: Replay, in_order: bool) -> tuple[dict[int, list[int]], dict[int, int]]:
    """By their first: the sections that are energized at once, and the block that they wait for."""
    blocks: dict[int, list[int]] = {}
    above, head_of = dict[int, int](), {-1: -1}
    for k, section in enumerate(replay.sections):
        if section.is_first or (section.switch and not in_order):
            above[k] = max(blocks, default=-1) if in_order else head_of[section.parent]
            head_of[k], blocks[k] = k, []
        else:
            head_of[k] = head_of[section.parent]
        blocks[head_of[k]].append(k)
    return blocks, above


def _ready(
    replay: Replay,
    blocks: dict[int, list[int]],
    above: dict[int, int],
    end_h: Floats,
    customers: Floats,
) -> Floats:
    ready_h = np.zeros(len(end_h) + 1)
    for head, block in blocks.items():
        ready_h[block] = max(end_h[block].max(), ready_h[above[head]])
    # A block with no customer waits for the first one behind it, which saves that one's switching.
    for head, block in reversed(blocks.items()):
        behind = [k for k in blocks if above[k] == head]
        if not customers[block].any() and not all(replay.sections[k].is_first for k in behind):
            ready_h[block] = ready_h[behind].min()
    return ready_h[:-1]
