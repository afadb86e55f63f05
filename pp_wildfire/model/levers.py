"""What a plan can change beside its switches: devices' trip settings, and sources of islands."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NO_NUMBERS, _NO_ROWS, _NO_FLAGS = (partial(np.zeros, 0, kind) for kind in (float, int, bool))


@dataclass(frozen=True)
class FastTrips:
    """Protective devices that can be set to fast trip. Each is a guard of its branch.

    A live line is covered by the nearest device above it that is on. Its failure then trips that
    device, and counts with that device's factors.
    """

    label: tuple[str, ...] = ()
    branch: NDArray[Any] = field(default_factory=_NO_ROWS)
    node: NDArray[Any] = field(default_factory=_NO_ROWS)  # the end of the branch at which it sits
    present: NDArray[Any] = field(default_factory=_NO_FLAGS)  # whether it is on now
    on: NDArray[Any] = field(default_factory=_NO_FLAGS)  # in the setting that is being priced
    change_cost: NDArray[Any] = field(default_factory=_NO_NUMBERS)
    ignition_factor: NDArray[Any] = field(default_factory=_NO_NUMBERS)
    outage_factor: NDArray[Any] = field(default_factory=_NO_NUMBERS)

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Islands:
    """Grid-forming units. Each is a source behind a switchable branch that cannot fail.

    The source has the grid's lowest energy price. What the unit is scheduled to give stays in its
    bus's generation, so its output is that plus the flow on its branch.
    """

    label: tuple[str, ...] = ()
    source: NDArray[Any] = field(default_factory=_NO_ROWS)
    branch: NDArray[Any] = field(default_factory=_NO_ROWS)
    scheduled_mw: NDArray[Any] = field(default_factory=_NO_NUMBERS)
    extra_cost_per_mwh: NDArray[Any] = field(
        default_factory=_NO_NUMBERS
    )  # its price less the grid's, charged once
    stored_mwh: NDArray[Any] = field(default_factory=_NO_NUMBERS)  # infinite if it has fuel enough

    def __len__(self) -> int:
        return len(self.label)
