"""Risk by line, as plain data, and how it adds up on the branches."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_wildfire.model.options import Options

Array = NDArray[Any]


def _no_lines() -> Array:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class LineRisk:
    """By row of net.line."""

    gamma: Array = field(default_factory=_no_lines)
    beta_per_mw: Array = field(default_factory=_no_lines)
    damage: Array = field(default_factory=_no_lines)  # of one failure while the line is live
    exposure: Array = field(default_factory=_no_lines)  # how far a failure counts as an ignition
    overhead: Array = field(default_factory=_no_lines)
    gust_m_s: Array | None = None  # the wind that the figures hold, if any

    def in_wind(self, gust_m_s: Array | None, options: Options) -> "LineRisk":
        """From gamma in a calm, and beta at the reference gust. Cables do not feel the wind."""
        if gust_m_s is None:
            return self
        gusts, factors = np.transpose(options.wind_curve)
        felt = self.overhead & ~np.isnan(gust_m_s)
        factor = np.interp(gust_m_s, gusts, factors)
        reference = np.interp(options.reference_gust_m_s, gusts, factors)
        return replace(
            self,
            gamma=np.where(felt & (factor != 1), 1 - (1 - self.gamma) ** factor, self.gamma),
            beta_per_mw=self.beta_per_mw * np.where(felt, factor / reference, 1.0),
            gust_m_s=gust_m_s,
        )

    def scaled(self, remains: Array | float) -> "LineRisk":
        """With this share of each line's failures."""
        return replace(self, gamma=remains * self.gamma, beta_per_mw=remains * self.beta_per_mw)

    def with_beta(self, scale: Array | float) -> "LineRisk":
        return replace(self, beta_per_mw=scale * self.beta_per_mw)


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
