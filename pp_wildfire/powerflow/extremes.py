"""A period's state must hold at its extremes of load and generation, as well as at its mean."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.profiles import EXTREMES
from pp_wildfire.converter.state import Opened, own_tables
from pp_wildfire.powerflow.engine import AS_GIVEN, Engine, Flow, Meter, Scales


def with_extremes(net: pandapowerNet, make: Callable[[pandapowerNet], Engine]) -> Engine:
    """The net's engine. Where the net has extremes, each is a variant of every flow."""
    others = {}
    for name, prefix in EXTREMES.items():
        differing = [
            (table, column)
            for table in ("load", "sgen", "gen", "storage")
            for column in ("p_mw", "q_mvar")
            if prefix + column in net[table]
            and not net[table][prefix + column].equals(net[table][column])
        ]
        if differing:
            extreme = own_tables(net, *{table for table, _ in differing})
            for table, column in differing:
                extreme[table][column] = net[table][prefix + column]
            others[name] = make(extreme)
    return EngineWithExtremes(make(net), others) if others else make(net)


class EngineWithExtremes:
    """Its result tables are those of the mean. A state converges only if it does in all."""

    def __init__(self, mean: Engine, others: dict[str, Engine]) -> None:
        self._mean, self._others = mean, others

    def __getattr__(self, name: str) -> Any:
        """In all but solving, it is the engine of the mean."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._mean, name)

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        engines = self._mean, *self._others.values()
        return self._joined(*(each.solve(state, scales, relief) for each in engines))

    def solve_all(self, states: Sequence[Opened], scales: Scales = AS_GIVEN) -> list[Flow | None]:
        engines = self._mean, *self._others.values()
        return list(map(self._joined, *(each.solve_all(states, scales) for each in engines)))

    def _joined(self, mean: Flow | None, *others: Flow | None) -> Flow | None:
        if mean is None:
            return None
        readings, slack = dict(mean.readings), dict(mean.slack)
        for name, flow in zip(self._others, others, strict=True):
            if flow is None:
                return None
            readings |= {_named(meter, name): each for meter, each in flow.readings.items()}
            slack |= {_named(meter, name): each for meter, each in flow.slack.items()}
        return Flow(readings, mean.results, slack)


def _named(meter: Meter, name: str) -> Meter:
    return meter._replace(variant=f"{name}, {meter.variant}" if meter.variant else name)
