"""Which engine checks a net, and how several flows are solved at once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.opendss.circuit import TABLE
from pp_wildfire.converter.state import Opened
from pp_wildfire.powerflow.engine import AS_GIVEN, Engine, Flow, Scales
from pp_wildfire.powerflow.extremes import MEAN, EngineWithExtremes, joined, with_extremes
from pp_wildfire.powerflow.opendss.engine import OpenDssEngine
from pp_wildfire.powerflow.runpp import PandapowerEngine


def engine_for(net: pandapowerNet) -> Engine:
    """The engine never changes the net, and nobody else may while it is in use."""
    return with_extremes(net, OpenDssEngine if TABLE in net else PandapowerEngine)


class EngineOnDemand:
    """The engine of a net that differs from another in power only, made for the first flow."""

    def __init__(self, like: Engine, make_net: Callable[[], Any]) -> None:
        self._like, self._make_net = like, make_net
        self.name, self.noise = like.name, like.noise
        self.feeders_are_independent = like.feeders_are_independent

    @cached_property
    def engine(self) -> Engine:
        return with_extremes(self._make_net(), self._like.with_power)

    @property
    def is_regulated(self) -> bool:
        return self._like.is_regulated

    @property
    def warnings(self) -> list[str]:
        return self._like.warnings

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        return self.engine.solve(state, scales, relief)

    def with_power(self, net: pandapowerNet) -> Engine:
        return self._like.with_power(net)

    def settled(self, state: Opened) -> Any:
        return self.engine.settled(state)

    def dss_commands(self, present: Opened, goal: Opened) -> pd.DataFrame | None:
        return self._like.dss_commands(present, goal)


def _variants(engine: Engine) -> dict[str, Any]:
    engine = engine.engine if isinstance(engine, EngineOnDemand) else engine
    return engine.variants if isinstance(engine, EngineWithExtremes) else {MEAN: engine}


def solve_all(
    asked: Sequence[tuple[Engine, Opened]], scales: Scales = AS_GIVEN
) -> list[Flow | None]:
    """What `solve` gives for each, but sooner. The engines differ in power at most."""
    variants = [_variants(engine) for engine, _ in asked]
    plain = [
        (each, state)
        for own, (_, state) in zip(variants, asked, strict=True)
        for each in own.values()
    ]
    flows = iter(plain[0][0].solve_all(plain, scales))
    return [joined({name: next(flows) for name in own}) for own in variants]
