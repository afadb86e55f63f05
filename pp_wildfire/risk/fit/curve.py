"""When faults come: the rate at each knot of the wind curve.

Within a day, faults come at random, at the rate of each line's gust. Each day has a factor of its
own, since one storm does far more harm than another of the same gust, so a day's count is negative
binomial. The parameters are the log of the calm rate, the rise of the log rate to each further
knot, the log of the cables' share of that rate, and the log dispersions of calm and stormy days.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.stats.sandwich_covariance import S_crosssection
from statsmodels.tools.numdiff import approx_fprime

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.options import Options
from pp_wildfire.quiet import silenced

KNOTS_M_S = np.array([11.0, 13.0, 15.0, 18.0, 21.0, 25.0, 30.0, 35.0, 40.0])
YEAR_H = 8760.0
# How far we expect a utility to lie from the defaults, as standard deviations of the parameters.
_RATE_SD, _RISE_SD, _CABLE_SD, _DISPERSION_SD = 3.0, 0.5, 1.5, 2.5
_DISPERSION = 0.5  # Seattle's is 1.3
_STORMY = 3.0  # a day's mean multiple of the calm rate, by the default curve
_SPELL_DAYS = 14  # errors within a spell may go together


def default_factors(gust_m_s: Any) -> Floats:
    return np.asarray(np.interp(gust_m_s, *np.transpose(Options.wind_curve)))


@dataclass(frozen=True)
class Days:
    """The last axis is that of `LineHours`."""

    km_years: Floats  # by day
    day: Ints  # by row of faults
    count: Floats
    shares: Floats  # by row: its exposure, in any unit

    @property
    def faults(self) -> Floats:
        return np.bincount(self.day, self.count, len(self.km_years))

    def before(self, day: int) -> "Days":
        own = self.day < day
        return Days(self.km_years[:day], self.day[own], self.count[own], self.shares[own])

    def storminess(self, knots: Floats) -> Floats:
        """By day, from 0 to 1."""
        overhead = self.km_years[:, :-1]
        mean = overhead @ default_factors(knots) / np.maximum(overhead.sum(axis=1), 1e-300)
        return np.log(mean.clip(1, _STORMY)) / np.log(_STORMY)


def _to_log_rates(knots: int) -> Floats:
    """From the parameters, less the dispersions."""
    matrix = np.tri(knots + 1)
    matrix[-1, 1:-1] = 0
    return matrix


class _DailyFaults(GenericLikelihoodModel):
    def __init__(self, days: Days, knots: Floats, prior: Floats, prior_sd: Floats) -> None:
        super().__init__(days.faults)
        self._days, self._prior, self._precision = days, prior, prior_sd**-2
        self._matrix, stormy = _to_log_rates(len(knots)), days.storminess(knots)
        self._kind = np.column_stack([1 - stormy, stormy])

    def _terms(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        rates = np.exp(self._matrix @ params[:-2])
        return rates, self._days.km_years @ rates, np.exp(-self._kind @ params[-2:])

    def loglike(self, params: Floats) -> float:
        (rates, mean, shape), faults = self._terms(params), self.endog
        by_day = special.gammaln(faults + shape) - special.gammaln(shape)
        by_day -= faults * np.log(shape + mean) + shape * np.log1p(mean / shape)
        within_days = self._days.count @ np.log(self._days.shares @ rates)
        return float(by_day.sum() + within_days - self._precision @ (params - self._prior) ** 2 / 2)

    def score_obs(self, params: Floats) -> Floats:
        """By day, without the prior."""
        (rates, mean, shape), faults, days = self._terms(params), self.endog, self._days
        day_factor, own = (faults + shape) / (mean + shape), days.count / (days.shares @ rates)
        seen = [np.bincount(days.day, own * share, len(mean)) for share in days.shares.T]
        by_rate = (np.transpose(seen) - day_factor[:, None] * days.km_years) * rates
        by_shape = special.digamma(faults + shape) - special.digamma(shape)
        by_shape += 1 - day_factor - np.log1p(mean / shape)
        return np.hstack([by_rate @ self._matrix, -(by_shape * shape)[:, None] * self._kind])

    def score(self, params: Floats) -> Floats:
        return self.score_obs(params).sum(axis=0) - self._precision * (params - self._prior)


@dataclass(frozen=True)
class CurveFit:
    rates: Floats  # faults per km-year at each knot, and on cables
    draws: Floats  # [draw, knot]: rates that the records leave as likely
    dispersions: Floats  # of calm and of stormy days

    def dispersion(self, storminess: Floats) -> Floats:
        """A day's variance is its mean, plus this times the mean's square."""
        return np.asarray(
            self.dispersions[0] ** (1 - storminess) * self.dispersions[1] ** storminess
        )


def _covariance(model: _DailyFaults, params: Floats, precision: Floats) -> Floats:
    """The model's own, widened wherever the spells of days scatter more than it allows."""
    information = -approx_fprime(params, model.score, centered=True)[:-2, :-2]
    # At a bound, the curvature may be less than that of the prior alone.
    values, vectors = linalg.eigh((information + information.T) / 2, np.diag(precision))
    root = vectors / np.sqrt(np.maximum(values, 1))
    scores = model.score_obs(params)[:, :-2] @ root
    scatter = S_crosssection(scores - scores.mean(axis=0), np.arange(len(scores)) // _SPELL_DAYS)
    values, vectors = linalg.eigh(scatter)
    return np.asarray(root @ (vectors * np.maximum(values, 1)) @ vectors.T @ root.T)


def fit_curve(days: Days, knots: Floats, tells_cables: bool, normals: Floats) -> CurveFit:
    """`normals` are standard normal draws, with a column for each rate."""
    rises = np.diff(np.log(default_factors(knots)))
    rate = np.log(Options.failure_rate_per_km_year)
    prior = np.r_[rate, rises, 0, [np.log(_DISPERSION)] * 2]
    cable_sd = _CABLE_SD if tells_cables else 1e-2
    prior_sd = np.r_[_RATE_SD, [_RISE_SD] * len(rises), cable_sd, [_DISPERSION_SD] * 2]
    model, matrix = _DailyFaults(days, knots, prior, prior_sd), _to_log_rates(len(knots))
    start = prior.copy()
    start[0] += np.log(
        (days.count.sum() + 0.5) / (days.km_years @ np.exp(matrix @ prior[:-2])).sum()
    )
    bounds = [(-30, 20), *[(0, 5)] * len(rises), (-10, 10), (-12, 5), (-12, 5)]
    with silenced():  # its line search may stop at the limit of precision
        params = model.fit(
            start,
            "lbfgs",
            1000,
            disp=False,
            skip_hessian=True,
            bounds=bounds,
            pgtol=1e-9,
            factr=1e2,
        ).params
    covariance = _covariance(model, params, prior_sd[:-2] ** -2)
    draws = (params[:-2] + normals @ linalg.cholesky(covariance)) @ matrix.T
    draws[:, :-1] = np.maximum.accumulate(draws[:, :-1], axis=1)
    return CurveFit(np.exp(matrix @ params[:-2]), np.exp(draws), np.exp(params[-2:]))
