"""The risk of a net's lines in each period, and what a reader must be told of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.line_risk import read_assigned_risk, read_gusts, unused_wind_options
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.options import Options
from pp_wildfire.planning.period import Period
from pp_wildfire.risk.maps.stored import map_warnings, read_settings
from pp_wildfire.risk.wind.stored import read_wind

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class PeriodRisk:
    lines: LineRisk
    net: "pandapowerNet"  # that holds the map
    warnings: list[str]
    settings: dict[str, Any]  # for the report, where they differ from those stored on the net

    @cached_property
    def key(self) -> bytes:
        """Equal where the problem is, though the gusts may differ."""
        return np.array([self.lines.gamma, self.lines.beta_per_mw, self.lines.damage]).tobytes()


class NetRisk:
    """Reads the net once. Periods that are alike in all that they state get one `PeriodRisk`."""

    def __init__(self, net: "pandapowerNet", options: Options) -> None:
        problems: list[str] = []
        self._net, self._options, self._warnings = net, options, list[str]()
        self._assigned = read_assigned_risk(net, options, problems, self._warnings)
        raise_problems(dict.fromkeys(problems))
        self._warnings += map_warnings(net)
        self._stored = read_settings(net)
        self._made: dict[object, PeriodRisk] = {}

    def during(self, period: Period) -> PeriodRisk:
        gust = period.gust_m_s
        key = period.beta_scale, id(gust) if isinstance(gust, pd.Series) else gust
        if key not in self._made:
            self._made[key] = self._make(period)
        return self._made[key]

    @cached_property
    def _own_wind(self) -> tuple[Any, dict[str, str], list[str]]:
        problems: list[str] = []
        gusts = read_gusts(self._net, self._assigned, problems)
        raise_problems(problems)
        if gusts is None:
            return None, {}, unused_wind_options(self._options)
        return gusts, *read_wind(self._net)

    def _wind(self, gust: float | pd.Series | None) -> tuple[Any, dict[str, str], list[str]]:
        """By line the gusts, then where they came from, and warnings."""
        if gust is None:
            return self._own_wind
        if not isinstance(gust, pd.Series):
            return np.full(len(self._assigned.gamma), gust), {}, []
        problems: list[str] = []
        gusts = read_gusts(self._net, self._assigned, problems, gust)
        raise_problems(problems)
        # A forecast's reader says in attrs what it read.
        return gusts, dict(gust.attrs.get("used", {})), list(gust.attrs.get("warnings", ()))

    def _make(self, period: Period) -> PeriodRisk:
        gusts, used, warnings = self._wind(period.gust_m_s)
        lines = self._assigned.with_beta(period.beta_scale).in_wind(gusts, self._options)
        settings: dict[str, Any] = {} if gusts is None else {"wind": used}
        if "beta_per_mw_km" in self._stored and not self._stored["edited"]:
            scaled = self._stored["beta_per_mw_km"] * period.beta_scale
            settings["beta_per_mw_km"] = float(f"{scaled:.12g}")
        return PeriodRisk(lines, self._net, [*self._warnings, *warnings], settings)
