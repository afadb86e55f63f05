"""The risk of a net's lines in each period, and what a reader must be told of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.line_risk import (
    read_assigned_risk,
    read_fire_series,
    read_gusts,
    weather_warnings,
)
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.fire_danger import as_wfpi
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.line_risk import AssignedRisk, LineRisk
from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.options import Options
from pp_wildfire.planning.period import Period
from pp_wildfire.risk.danger import wfpi_along_lines
from pp_wildfire.risk.maps.stored import map_warnings, read_settings
from pp_wildfire.risk.wind.stored import read_wind

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A period's arguments, and their fields in `AssignedRisk`.
_FIRE_FIELDS = {
    "ignition_probability": "ignition_probability",
    "damage_per_ignition": "damage_per_ignition",
    "fire_danger": "wfpi",
}


def map_fire_danger(net: "pandapowerNet", options: Options) -> list[str]:
    """If the option is a map, fill the private net's column from it. Returns warnings."""
    warnings: list[str] = []
    if isinstance(options.fire_danger, Layer):
        mapped = pd.Series(wfpi_along_lines(net, options.fire_danger, warnings), net.line.index)
        own = net.line.get("fire_danger", mapped).astype(object)
        net.line["fire_danger"] = own.where(own.notna(), mapped)
    return warnings


def _key(value: object) -> object:
    """Tables and maps in memory count as equal only to themselves."""
    try:
        hash(value)
    except TypeError:
        return "object", id(value)
    return value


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
        self._net, self._options, self._warnings = net, options, map_fire_danger(net, options)
        self._assigned = read_assigned_risk(net, options, problems, self._warnings)
        raise_problems(dict.fromkeys(problems))
        self._warnings += map_warnings(net)
        self._stored = read_settings(net)
        self._maps: dict[object, tuple[Floats, list[str]]] = {}  # of fire danger
        self._made: dict[object, PeriodRisk] = {}

    def during(self, period: Period) -> PeriodRisk:
        stated = (getattr(period, name) for name in ("beta_scale", "gust_m_s", *_FIRE_FIELDS))
        key = tuple(map(_key, stated))
        if key not in self._made:
            self._made[key] = self._make(period)
        return self._made[key]

    @cached_property
    def _own_wind(self) -> tuple[Any, dict[str, str], list[str]]:
        problems: list[str] = []
        gusts = read_gusts(self._net, self._assigned, problems)
        raise_problems(problems)
        if gusts is None:
            return None, {}, []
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

    def _with_fire_of(self, period: Period, warnings: list[str]) -> AssignedRisk:
        """What a period states comes before the net's columns and the options."""
        problems, changes = list[str](), {}
        for name, field in _FIRE_FIELDS.items():
            if (given := getattr(period, name)) is None:
                continue
            if isinstance(given, pd.Series):
                given = read_fire_series(self._net, name, given, problems)
            elif isinstance(given, Layer):
                given = self._read_map(given, warnings)
            elif isinstance(given, str):
                given = as_wfpi(given)
            changes[field] = np.where(np.isnan(given), getattr(self._assigned, field), given)
            if name == "ignition_probability":
                follows = self._assigned.ignition_follows_danger
                changes["ignition_follows_danger"] = follows & np.isnan(given)
        raise_problems(problems)
        return replace(self._assigned, **changes)

    def _read_map(self, layer: Layer, warnings: list[str]) -> Floats:
        if (key := _key(layer)) not in self._maps:
            notes: list[str] = []
            self._maps[key] = wfpi_along_lines(self._net, layer, notes), notes
        warnings += self._maps[key][1]
        return self._maps[key][0]

    def _make(self, period: Period) -> PeriodRisk:
        gusts, used, warnings = self._wind(period.gust_m_s)
        warnings = [*self._warnings, *warnings]
        assigned = self._with_fire_of(period, warnings)
        warnings += weather_warnings(assigned, gusts, self._options)
        lines = assigned.in_weather(gusts, self._options).with_beta(period.beta_scale)
        settings: dict[str, Any] = {} if gusts is None else {"wind": used}
        if "beta_per_mw_km" in self._stored and not self._stored["edited"]:
            scaled = self._stored["beta_per_mw_km"] * period.beta_scale
            settings["beta_per_mw_km"] = float(f"{scaled:.12g}")
        return PeriodRisk(lines, self._net, warnings, settings)
