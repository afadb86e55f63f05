"""From when and where faults came to the model's rates, with their intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.map_options import RiskOptions
from pp_wildfire.model.options import Options
from pp_wildfire.risk.fit.by_line import LineSpread
from pp_wildfire.risk.fit.curve import YEAR_H, CurveFit, Days, default_factors, fit_curve
from pp_wildfire.risk.fit.ignition import DEFAULT_SHARE, ignition_share
from pp_wildfire.risk.fit.observed import Observed
from pp_wildfire.risk.fit.rates import CONFIDENCES, FittedRates
from pp_wildfire.risk.fit.spread import Pooled, pooled_share, shares_at

_DRAWS = 20_000
_LEVELS = np.r_[0.025, 0.975, CONFIDENCES]
_LEAST_FAULTS = 3  # that must be expected in wind, for the records to say anything of the curve
_MOST_ASSUMED_FLOW_SHARE = 0.5
_UNTOLD_FLOW_SHARE = 0.8  # an interval from 0 to beyond this says nothing
# The defaults' ranges, from docs/guides/risk.md.
_BETA_RANGE, _IGNITION_RANGE = (0.0, 0.011), (0.009, 0.021)
_BETA_SD = 0.6  # over the default: that range, as a standard deviation


class FlowShare(NamedTuple):
    """The share of overhead faults that follows the flow."""

    share: float
    draws: Floats
    is_fitted: bool


@dataclass(frozen=True)
class Fit:
    """Of the days before `last_day`, or of all."""

    observed: Observed
    days: Days
    last_day: int | None = None

    @cached_property
    def _normals(self) -> Floats:
        """Seeded, so that the same records give the same intervals."""
        return np.random.default_rng(0).standard_normal((_DRAWS, len(self.knots) + 3))

    @property
    def knots(self) -> Floats:
        return self.observed.exposure.knots

    @cached_property
    def rows(self) -> pd.DataFrame:
        rows = self.observed.faults.used
        return rows if self.last_day is None else rows[rows["day"] < self.last_day]

    @cached_property
    def curve(self) -> CurveFit:
        has_places = (self.rows["place"] != self.observed.faults.places.whole_net).any()
        return fit_curve(self.days, self.knots, has_places, self._normals[:, 2:])

    @cached_property
    def seen_knots(self) -> Bools:
        """Those at which the records had enough hours to tell."""
        highest = np.maximum(
            self.curve.rates[:-1], self.curve.rates[0] * default_factors(self.knots)
        )
        return np.asarray(self.days.km_years.sum(axis=0)[:-1] * highest >= _LEAST_FAULTS)

    @property
    def has_curve(self) -> bool:
        return bool(self.seen_knots[1:].any())

    @cached_property
    def spread(self) -> LineSpread:
        observed = self.observed
        hours = observed.exposure.by_line(observed.day < (self.last_day or np.inf))
        expected = observed.lines.live_km * (hours @ self.curve.rates) / YEAR_H
        return LineSpread(observed.lines, observed.faults.places, self.rows, expected)

    def _at_reference(self, rates: Floats) -> Floats:
        """Faults per km and day. The last axis is that of the knots."""
        if not self.has_curve:
            return rates[..., 0] * default_factors(Options.reference_gust_m_s) / 365
        return rates[..., self.knots.searchsorted(Options.reference_gust_m_s)] / 365

    @cached_property
    def _own_flow_share(self) -> float:
        """What the net's own betas would explain."""
        lines = self.observed.lines
        per_km = self.spread.mean(lines.beta_per_mw * lines.flow_mw / lines.km)
        return float(per_km / self._at_reference(self.curve.rates))

    @cached_property
    def _default_flow_share(self) -> float:
        per_km = RiskOptions.beta_per_mw_km * self.spread.mean_flow_mw
        return float(per_km / self._at_reference(self.curve.rates))

    @cached_property
    def flow(self) -> FlowShare:
        units, normals = self.spread.units, self._normals[:, 0]
        share = min(self._own_flow_share, _MOST_ASSUMED_FLOW_SHARE)
        default = min(self._default_flow_share, _MOST_ASSUMED_FLOW_SHARE)
        # Flow may have its part even if the net has no betas, so the rate at no flow may be lower.
        doubt = _BETA_SD * (share or default)
        assumed = FlowShare(share, np.clip(share + doubt * normals, 0, 0.95), False)
        if units is None or not self.spread.mean_flow_mw:
            return assumed
        profile = units.profile()
        low, high = shares_at(profile, special.ndtri(_LEVELS[:2]))
        if low == 0 and high > _UNTOLD_FLOW_SHARE:
            return assumed
        return FlowShare(pooled_share(profile, default), shares_at(profile, normals), True)

    @cached_property
    def pooled(self) -> Pooled:
        return self.spread.pooled(self.flow.share)

    @property
    def relative(self) -> Floats:
        """By line: its faults per km, over the mean in the same wind."""
        return self.spread.with_flow(self.flow.share) * self.pooled.factor

    @cached_property
    def _rate_draws(self) -> Floats:
        units = self.spread.units
        excess = units.excess_variance(self.flow.share) if units else 0.0
        return self.curve.draws * np.exp(np.sqrt(excess) * self._normals[:, [1]])

    @cached_property
    def _ignition(self) -> tuple[float, Floats] | None:
        return ignition_share(self.rows, special.ndtri(_LEVELS))

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """A column for each quantity: its estimate, and then its value at each of `_LEVELS`."""

        def figures(rates: Floats, flow_share: Floats | float) -> dict[str, Floats]:
            at_reference = self._at_reference(rates)
            return {
                "rate": rates[..., 0] * (1 - flow_share),
                "at_reference": at_reference * (1 - flow_share),
                "cable": rates[..., -1],
                "beta": at_reference * flow_share / (self.spread.mean_flow_mw or np.inf),
            }

        draws = figures(self._rate_draws, self.flow.draws)
        columns = {
            name: np.r_[estimate, np.quantile(draws[name], _LEVELS)]
            for name, estimate in figures(self.curve.rates, self.flow.share).items()
        }
        return pd.DataFrame(columns).assign(
            ignition=np.hstack(self._ignition) if self._ignition else np.nan
        )

    @cached_property
    def _own_beta_per_mw_km(self) -> float:
        lines = self.observed.lines
        return float(lines.beta_per_mw @ lines.overhead / max(lines.km @ lines.weight, 1e-12))

    @property
    def most_beta_per_mw_km(self) -> float | None:
        if self.flow.is_fitted or self._own_flow_share <= self.flow.share:
            return None
        return self._own_beta_per_mw_km * self.flow.share / self._own_flow_share

    @property
    def _most_later_beta(self) -> float | None:
        """The same limit, for a net that gets its betas after the fit."""
        excess = self._default_flow_share / _MOST_ASSUMED_FLOW_SHARE
        if self.flow.is_fitted or self._own_beta_per_mw_km or excess <= 1:
            return None
        return RiskOptions.beta_per_mw_km / excess

    def estimates(self) -> pd.DataFrame:
        """A default has the range that other utilities' records give."""
        rate, beta, ignition = (self._figures[name][:3] for name in ("rate", "beta", "ignition"))
        kept = self.most_beta_per_mw_km or self._own_beta_per_mw_km or RiskOptions.beta_per_mw_km
        rows = {
            "failure_rate_per_km_year": (*rate, True),
            "beta_per_mw_km": (*beta, True) if self.flow.is_fitted else (kept, *_BETA_RANGE, False),
            "ignition_probability": (*ignition, True)
            if self._ignition
            else (DEFAULT_SHARE, *_IGNITION_RANGE, False),
        }
        table = pd.DataFrame(rows.values(), [*rows], ["estimate", "low", "high", "fitted"])
        return table.assign(
            low=table[["low", "estimate"]].min(axis=1), high=table[["high", "estimate"]].max(axis=1)
        )

    def curve_table(self) -> pd.DataFrame:
        if not self.has_curve:
            gusts, factors = np.transpose(Options.wind_curve)
            own = {"gust_m_s": gusts, "factor": factors, "low": np.nan, "high": np.nan}
            return pd.DataFrame(own).assign(fitted=False)
        factor = self.curve.rates[:-1] / self.curve.rates[0]
        low, high = np.quantile(self.curve.draws[:, :-1] / self.curve.draws[:, :1], _LEVELS[:2], 0)
        own = {"gust_m_s": self.knots, "factor": factor}
        limits = {"low": np.minimum(low, factor), "high": np.maximum(high, factor)}
        return pd.DataFrame(own | limits).assign(fitted=self.seen_knots)

    def rates(self, identity: pd.DataFrame) -> FittedRates:
        best, lines = self._figures.iloc[0], self.observed.lines
        upper = (self._figures.iloc[3:] / best).fillna(1.0).reset_index(drop=True)
        # The curve has no column, so the rate also bears the doubt about it.
        upper["rate"] = np.maximum(upper["rate"], upper.pop("at_reference"))
        return FittedRates(
            failure_rate_per_km_year=float(best["rate"]),
            cable_rate_per_km_year=float(best["cable"]),
            beta_per_mw_km=float(best["beta"]) if self.flow.is_fitted else None,
            most_beta_per_mw_km=self.most_beta_per_mw_km or self._most_later_beta,
            ignition_probability=float(best["ignition"]) if self._ignition else None,
            wind_curve=self.curve_table()[["gust_m_s", "factor"]].to_numpy().tolist(),
            upper=upper,
            lines=identity.assign(
                **self.pooled._asdict(), flow_mw=lines.flow_mw, weight=lines.weight
            ),
        )

    def refined(self) -> "Fit":
        """If the lines that fail most stand in the most wind, the first curve is too steep."""
        if self.spread.units is None or self.observed.exposure.steps.gust_m_s.shape[1] == 1:
            return self
        return replace(self, days=self.observed.days(self.observed.lines.live_km * self.relative))
