"""What the AC check needs of a power-flow program."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.state import Opened
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.wiring import UNIT_TABLES, Key

Scales = tuple[float, float]  # of load and of generation
AS_GIVEN: Scales = (1.0, 1.0)


class Meter(NamedTuple):
    """A quantity of a table's elements. `checker.read_limits` lists those that have a limit."""

    table: str
    quantity: str
    phase: str = ""  # empty in a balanced flow
    variant: str = ""  # names a second way of solving the same state


@dataclass(frozen=True)
class Flow:
    """One converged power flow."""

    readings: dict[Meter, Floats]  # by position in the table; NaN where dead or unrated
    results: Mapping[str, pd.DataFrame]  # for net.res_*; a table may be made as it is read
    # How much further a limit that is broken here may be broken, and still be "no worse".
    slack: dict[Meter, Floats] = field(default_factory=dict)

    @property
    def supplied(self) -> Bools:
        """By position in net.bus."""
        return self.results["res_bus"]["vm_pu"].notna().to_numpy()

    def all(self, quantity: str, *tables: str) -> Floats:
        """The readings of these tables on all phases, in one array."""
        found = (
            values
            for meter, values in self.readings.items()
            if meter.quantity == quantity and meter.table in tables and not meter.variant
        )
        return np.concatenate([[], *found])


def island_readings(net: pandapowerNet, given_mva: Mapping[Key, Floats]) -> dict[Meter, Floats]:
    """From what each running unit gives, by phase. Each phase has its share of the MVA.

    All states of a net have the same meters.
    """
    readings = {}
    for table in (table for table in UNIT_TABLES if len(net[table])):
        found = np.full((3, len(net[table])), np.nan)
        for element in (element for name, element in given_mva if name == table):
            mva, row = given_mva[table, element], net[table].index.get_loc(element)
            found[:, row] = mva.real.sum(), mva.imag.sum(), len(mva) * np.abs(mva).max()
        for name, values in zip(("p_mw", "q_mvar", "s_mva"), found, strict=True):
            readings[Meter(table, f"island_{name}")] = values
    return readings


class Engine(Protocol):
    """One net, to be solved in any switch state. No solve depends on an earlier one."""

    name: str
    noise: float  # relative: what two converged flows of one state can differ by
    feeders_are_independent: bool  # its sources hold their voltage, and nothing else is shared

    @property
    def is_regulated(self) -> bool:
        """Whether controls move its taps or capacitors."""

    @property
    def warnings(self) -> list[str]:
        """What a reader of its verdict should know."""

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        """The flow with all controls acting, or None if it does not converge.

        Each row of `relief` takes `p_mw` and `q_mvar` off the demand at `bus`. Its `table` and
        `element` name the load that is shed; `table` is empty where a surplus is absorbed.
        """

    def with_power(self, net: pandapowerNet) -> "Engine":
        """The engine of a net that differs from its own in power only."""

    def settled(self, state: Opened) -> Any:
        """The net with the taps and set points that its controls reach, for the linear model."""

    def dss_commands(self, present: Opened, goal: Opened) -> pd.DataFrame | None:
        """For `Outcome.dss_commands`."""
