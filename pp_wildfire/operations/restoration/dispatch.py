"""Who drives to each manual switch, and when the step is then taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_wildfire.model.grid import Floats, Ints


@dataclass
class Visit:
    """One step. The rest of its fields are filled in by `dispatch`."""

    bus: int | None  # None for a remote switch
    taken_h: float  # at first, the earliest that it may be
    crew: int = 0  # from 1; 0 is the control room
    drive_h: float = 0.0


def dispatch(
    transfers: Sequence[Sequence[Visit]],
    crews: Sequence[tuple[float, int | None]],
    drive_h: Callable[[int | None, Ints], Floats],
) -> None:
    """Give each step, in order, to the crew that can take it soonest.

    `crews` has when each is free and at which bus, or None for the nearest substation. The steps
    of a transfer go to different crews where there are enough, and wait until all are in place,
    so that its parallel or its interruption is brief.
    """
    free_h, now_h = np.array([hours for hours, _ in crews], dtype=float), 0.0
    buses = np.unique([v.bus for each in transfers for v in each if v.bus is not None]).astype(int)
    away_h = np.array([drive_h(bus, buses) for _, bus in crews])
    for transfer in transfers:
        in_place, is_brief = np.zeros(len(crews), dtype=bool), True
        for visit in transfer:
            now_h = max(now_h, visit.taken_h)
            if visit.bus is not None:
                own_h = away_h[:, np.searchsorted(buses, visit.bus)]
                taken_h, moves_on = np.maximum(free_h + own_h, now_h), in_place & (own_h > 0)
                crew = int(np.lexsort((free_h, own_h, taken_h, moves_on))[0])
                visit.crew, visit.drive_h = crew + 1, own_h[crew]
                free_h[crew] = now_h = taken_h[crew]
                away_h[crew], in_place[crew] = drive_h(visit.bus, buses), True
                is_brief &= not moves_on[crew]
            visit.taken_h = now_h
        if is_brief:
            free_h[in_place] = now_h
            for visit in transfer:
                visit.taken_h = now_h


def put_remote_steps_off(transfers: Sequence[Sequence[Visit]]) -> None:
    """What needs no crew is done as late as the order allows."""
    for transfer, following in zip(transfers[-2::-1], transfers[:0:-1], strict=True):
        if not any(visit.crew for visit in transfer):
            for visit in transfer:
                visit.taken_h = following[0].taken_h
