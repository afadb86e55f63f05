"""What a fit leaves as plain data, and how its rates are written into a net."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from pp_wildfire.model.grid import Floats
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.options import Options
from pp_wildfire.risk.fit.lines import beta_weights, column_of, lengths_km
from pp_wildfire.risk.maps.stored import restate_beta

if TYPE_CHECKING:
    from pandapower import pandapowerNet

CONFIDENCES = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.999])


@dataclass(frozen=True)
class FittedRates:
    """None stands for what the records cannot tell."""

    failure_rate_per_km_year: float
    cable_rate_per_km_year: float
    beta_per_mw_km: float | None
    most_beta_per_mw_km: float | None  # set if an unfitted beta would explain most of the faults
    ignition_probability: float | None
    wind_curve: list[list[float]]
    upper: pd.DataFrame  # for each of `CONFIDENCES`: the limit of each, over its estimate
    lines: pd.DataFrame  # `identity`, then factor, variance, flow_mw and weight


@dataclass(frozen=True)
class Backtest:
    """The last year, as a fit of the years before it would have foreseen it from its weather."""

    start: str
    recorded: float
    expected: float
    low: float  # 95 %
    high: float
    days: pd.DataFrame  # recorded and expected
    caught: float | None  # the share of its faults on the km that were ranked the riskiest fifth

    @property
    def holds(self) -> bool:
        return self.low <= self.recorded <= self.high


def identity(net: "pandapowerNet") -> pd.DataFrame:
    """A line of another net is the same if it has the same index, and these."""
    return net.line[["from_bus", "to_bus"]].astype("int64").assign(km=lengths_km(net))


def _upper_factor(
    rates: FittedRates, name: str, variance: Floats, confidence: float | None
) -> Floats:
    """The doubt about the whole net and that about the line are independent."""
    if confidence is None:
        return np.ones(len(variance))
    normal = special.ndtri(confidence)
    of_net = np.interp(normal, special.ndtri(CONFIDENCES), np.log(rates.upper[name].clip(lower=1)))
    shape = 1 / np.maximum(variance, 1e-9)
    of_line = np.log(np.maximum(special.gammaincinv(shape, confidence) / shape, 1))
    return np.asarray(np.exp(np.hypot(of_net, of_line)))


def write_rates(net: "pandapowerNet", rates: FittedRates, confidence: float | None) -> int:
    """Returns how many lines the fit has not seen. They take the rates of the whole."""
    now, own = identity(net), rates.lines.reindex(net.line.index)
    own = own.where(pd.Series(np.isclose(own[now.columns], now).all(axis=1), own.index), axis=0)
    factor = own["factor"].fillna(1.0).to_numpy() * now["km"].to_numpy()
    variance = own["variance"].fillna(rates.lines["variance"].max()).to_numpy()
    overhead, weight = ~is_cable(net.line), beta_weights(net)
    weight = own["weight"].fillna(1.0).to_numpy() * overhead if weight is None else weight

    def limit(name: str) -> Floats:
        return _upper_factor(rates, name, variance, confidence)

    per_km = np.where(
        overhead,
        rates.failure_rate_per_km_year * limit("rate"),
        rates.cable_rate_per_km_year * limit("cable"),
    )
    if rates.beta_per_mw_km is not None:
        beta = rates.beta_per_mw_km * limit("beta")
        # Where a map has since lowered the weight, the faults that flow caused still happen.
        lost_mw = (own["flow_mw"] * (own["weight"] - weight).clip(lower=0)).fillna(0).to_numpy()
        reference = np.interp(Options.reference_gust_m_s, *np.transpose(rates.wind_curve))
        per_km += beta * lost_mw * 365 / reference
        betas = np.where(weight > 0, beta * factor * weight, column_of(net, "beta_per_mw"))
        restate_beta(net, betas, rates.beta_per_mw_km)
    elif (most := rates.most_beta_per_mw_km) is not None:
        betas = column_of(net, "beta_per_mw")
        if (present := betas @ overhead / max(now["km"] @ weight, 1e-12)) > most:
            restate_beta(net, betas * most / present, most)
    net.line["failure_rate_per_year"] = per_km * factor
    net.line.drop(columns="gamma", errors="ignore", inplace=True)  # it would come before the rate
    if rates.ignition_probability is not None:
        share = rates.ignition_probability * _upper_factor(
            rates, "ignition", 0 * variance, confidence
        )
        net.line["ignition_probability"] = np.where(overhead, np.minimum(share, 1), np.nan)
        net.line["ignition_follows_danger"] = overhead
    return int(own["factor"].isna().sum())
