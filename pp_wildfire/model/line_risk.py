"""Risk by line, as plain data, and how it adds up on the branches."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_wildfire.model.fire_danger import DANGER, DRY_GUSTS_M_S
from pp_wildfire.model.options import Options

Array = NDArray[Any]


def _no_lines() -> Array:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class LineRisk:
    """By row of net.line, in one weather and for `horizon_h`."""

    gamma: Array = field(default_factory=_no_lines)
    beta_per_mw: Array = field(default_factory=_no_lines)
    ignition_probability: Array = field(default_factory=_no_lines)  # of one fault
    damage: Array = field(default_factory=_no_lines)  # expected, of one fault
    exposure: Array = field(default_factory=_no_lines)  # how far it is in the fire area, 0 to 1
    overhead: Array = field(default_factory=_no_lines)
    gust_m_s: Array | None = None  # None where no wind was given
    wfpi: Array = field(default_factory=_no_lines)  # NaN where no fire danger was given

    def scaled(self, remains: Array | float) -> "LineRisk":
        """With this share of each line's failures."""
        return replace(self, gamma=remains * self.gamma, beta_per_mw=remains * self.beta_per_mw)

    def with_beta(self, scale: Array | float) -> "LineRisk":
        return replace(self, beta_per_mw=scale * self.beta_per_mw)


@dataclass(frozen=True)
class AssignedRisk:
    """By row of net.line, before the weather acts. Figures of fire are NaN if none was stated."""

    gamma: Array  # in a calm and at no flow, for `horizon_h`
    gamma_is_assumed: Array
    beta_per_mw: Array  # at the reference gust, for 24 hours
    exposure: Array
    overhead: Array
    can_ignite: Array
    is_mapped: bool  # whether fire is priced without being asked for
    ignition_cost: Array
    ignition_probability: Array
    damage_per_ignition: Array
    wfpi: Array
    # Where the stated `ignition_probability` is that of normal danger, as a fitted one is.
    ignition_follows_danger: Array | bool = False

    def in_weather(self, gust_m_s: Array | None, options: Options) -> LineRisk:
        """With no gusts, what the user stated stays, and what we assume is for the reference."""
        gusts, factors = np.transpose(options.wind_curve)
        gust = np.full(len(self.gamma), options.reference_gust_m_s)
        if gust_m_s is not None:
            gust = np.where(np.isnan(gust_m_s), gust, gust_m_s)
        factor = np.where(self.overhead, np.interp(gust, gusts, factors), 1.0)
        reference = np.interp(options.reference_gust_m_s, gusts, factors)
        rises = (factor != 1) & (self.gamma_is_assumed | (gust_m_s is not None))
        beta = self.beta_per_mw * np.where(self.overhead, factor / reference, 1.0)

        probability = self.can_ignite * self._of_the_day("ignition_probability", gust)
        per_ignition = self._of_the_day("damage_per_ignition", gust)
        weight = self.exposure if self.is_mapped else ~np.isnan(self.damage_per_ignition)
        damage = probability * per_ignition * weight
        return LineRisk(
            gamma=np.where(rises, 1 - (1 - self.gamma) ** factor, self.gamma),
            beta_per_mw=beta * (options.horizon_h / 24),
            ignition_probability=probability,
            damage=np.where(np.isnan(self.ignition_cost), damage, self.ignition_cost),
            exposure=self.exposure,
            overhead=self.overhead,
            gust_m_s=gust_m_s,
            wfpi=self.wfpi,
        )

    def _of_the_day(self, name: str, gust_m_s: Array) -> Array:
        """As stated, else by the fire danger, else by the gust. It grows geometrically."""
        logs = {kind: np.log(getattr(each, name)) for kind, each in DANGER.items()}
        by_danger = np.interp(self.wfpi, [each.wfpi for each in DANGER.values()], [*logs.values()])
        by_gust = np.interp(gust_m_s, DRY_GUSTS_M_S, [logs["normal"], logs["critical"]])
        stated = getattr(self, name)
        if name == "ignition_probability":
            rise = np.nan_to_num(by_danger - logs["normal"]) * self.ignition_follows_danger
            stated = np.minimum(stated * np.exp(rise), 1.0)
        assumed = np.exp(np.where(np.isnan(self.wfpi), by_gust, by_danger))
        return np.where(np.isnan(stated), assumed, stated)


@dataclass(frozen=True)
class LineMatrix:
    """From lines to branches. A line is on one branch at most, so two columns hold the matrix."""

    branch: Array = field(default_factory=_no_lines)  # that carries its flow, or -1
    share: Array = field(default_factory=_no_lines)  # of that flow; negative if it points back

    def on_branches(self, risk: LineRisk, branches: int) -> dict[str, Array]:
        """The risk columns of `Branches`. To be safe, parallel lines fail when any of them does."""
        beta = risk.beta_per_mw * np.abs(self.share)
        by_line = {
            "gamma": risk.gamma,
            "beta_per_mw": beta,
            "ignition_fixed": risk.damage * risk.gamma,
            "ignition_per_mw": risk.damage * beta,
        }
        return {
            name: np.bincount(self.branch + 1, values, branches + 1)[1:].astype(float)
            for name, values in by_line.items()
        }
