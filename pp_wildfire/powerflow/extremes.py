"""A period's state must hold at its extremes of load and generation, as well as at its mean."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.profiles import EXTREMES
from pp_wildfire.converter.state import Opened, own_tables
from pp_wildfire.powerflow.engine import AS_GIVEN, Engine, Flow, Meter, Scales

MEAN = ""  # among the variants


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
    return EngineWithExtremes({MEAN: make(net), **others}) if others else make(net)


class EngineWithExtremes:
    def __init__(self, variants: dict[str, Engine]) -> None:
        self.variants = variants

    def __getattr__(self, name: str) -> Any:
        """In all but solving, it is the engine of the mean."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.variants[MEAN], name)

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        return joined({n: each.solve(state, scales, relief) for n, each in self.variants.items()})


def joined(flows: dict[str, Flow | None]) -> Flow | None:
    """The result tables are those of the mean. A state converges only if it does in all."""
    if (mean := flows[MEAN]) is None:
        return None
    whole = Flow({}, mean.results)
    for name, flow in flows.items():
        if flow is None:
            return None
        whole.readings.update({_named(meter, name): own for meter, own in flow.readings.items()})
        whole.slack.update({_named(meter, name): own for meter, own in flow.slack.items()})
    return whole


def _named(meter: Meter, name: str) -> Meter:
    return meter._replace(variant=", ".join(filter(None, (name, meter.variant))))
