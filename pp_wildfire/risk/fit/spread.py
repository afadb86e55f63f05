"""Where faults come: the share that follows the flow, and how feeders and lines differ.

A unit is as fine as the records' places: a line, or a circuit. Each feeder has a factor of its own,
and each unit another, both from gamma distributions of mean 1 whose variances are fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from pp_wildfire.model.grid import Floats, Ints

FLOW_SHARES = np.r_[0, 0.01, 0.04, np.linspace(0.1, 0.9, 9), 0.95, 0.98, 0.995]
_VARIANCE, _LOG_VARIANCE_SD = 0.15, 2.0  # of a factor, before the records are seen
_SHARE_SD = 0.3  # around the default's share
_LEAST_GROUPS = 5  # from which their scatter can be measured


class Pooled(NamedTuple):
    factor: Floats  # by unit
    variance: Floats  # of that factor, over its square


def log_pmf(count: Floats, mean: Floats, variance: Floats | float) -> float:
    """Negative binomial. Counts need not be whole."""
    shape = 1 / variance
    terms = special.gammaln(count + shape) - special.gammaln(shape) - shape * np.log1p(mean / shape)
    return float((terms + special.xlogy(count, mean / (mean + shape))).sum())


@dataclass(frozen=True)
class Units:
    """`by_length` and `by_flow` each add up to 1: where faults fall, if all are so caused."""

    faults: Floats
    by_length: Floats
    by_flow: Floats
    feeder: Ints

    def expected(self, flow_share: float) -> Floats:
        return self.faults.sum() * ((1 - flow_share) * self.by_length + flow_share * self.by_flow)

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.feeder, values)

    def fit(self, flow_share: float, start: Floats) -> tuple[float, Floats]:
        """The log likelihood, at the best logs of the two variances and of the feeders' scale."""
        mean, faults = self._sum(self.expected(flow_share)), self._sum(self.faults)
        share = self.expected(flow_share) / mean[self.feeder]
        lumpiness = self._sum(share**2)

        def cost(logs: Floats) -> float:
            of_unit, of_feeder, scale = np.exp(logs)
            # Given their feeder's total, the units tell nothing of its factor.
            within = log_pmf(self.faults, share * faults[self.feeder], of_unit)
            within -= log_pmf(faults, faults, of_unit * lumpiness)
            between = log_pmf(faults, scale * mean, of_feeder + of_unit * lumpiness)
            prior = ((logs[:2] - np.log(_VARIANCE)) ** 2).sum() / (2 * _LOG_VARIANCE_SD**2)
            return float(prior - within - between)

        found = optimize.minimize(
            cost, start, method="L-BFGS-B", jac="3-point", bounds=[(-8, 2), (-8, 2), (-3, 3)]
        )
        return -found.fun, found.x

    def profile(self) -> Floats:
        """The log likelihood at each of `FLOW_SHARES`, less the highest."""
        logs, found = np.log([_VARIANCE, _VARIANCE, 1]), []
        for share in FLOW_SHARES:
            likelihood, logs = self.fit(share, logs)
            found.append(likelihood)
        return np.array(found) - max(found)

    def pooled(self, flow_share: float) -> Pooled:
        """A unit leans on its feeder, and a feeder on the whole net, as far as faults are few."""
        of_unit, of_feeder, _ = np.exp(self.fit(flow_share, np.log([_VARIANCE, _VARIANCE, 1]))[1])
        expected = self.expected(flow_share)
        worth = 1 / (1 + of_unit * expected)  # many faults on one unit say little of the others
        feeder_shape = self._sum(worth * self.faults) + 1 / of_feeder
        feeder = (feeder_shape / (self._sum(worth * expected) + 1 / of_feeder))[self.feeder]
        shape = self.faults + 1 / of_unit
        factor = feeder * shape / (expected * feeder + 1 / of_unit)
        from_feeder = worth**2 / feeder_shape[self.feeder] * (len(feeder_shape) > 1)
        return Pooled(factor * expected.sum() / (factor @ expected), 1 / shape + from_feeder)

    def excess_variance(self, flow_share: float) -> float:
        """Of the log of the total: what the differences between places add to it."""
        errors, total = self.faults - self.expected(flow_share), self.faults.sum()
        groups = [own for own in (errors, self._sum(errors)) if len(own) >= _LEAST_GROUPS]
        scatter = max((own @ own * len(own) / (len(own) - 1) for own in groups), default=0.0)
        return float(max(scatter - total, 0) / total**2)


def shares_at(profile: Floats, normals: Floats) -> Floats:
    """The flow's share at these standard normal quantiles of its likelihood."""
    fine, likelihood = _finer(profile)
    best = likelihood.argmax()
    root = np.sign(np.arange(len(fine)) - best) * np.sqrt(2 * (likelihood[best] - likelihood))
    return np.interp(normals, np.maximum.accumulate(root), fine)


def pooled_share(profile: Floats, default: float) -> float:
    fine, likelihood = _finer(profile)
    weights = np.exp(likelihood - likelihood.max() - ((fine - default) / _SHARE_SD) ** 2 / 2)
    return float(np.average(fine, weights=weights))


def _finer(profile: Floats) -> tuple[Floats, Floats]:
    fine = np.linspace(0, FLOW_SHARES[-1], 4000)
    return fine, interpolate.CubicSpline(FLOW_SHARES, profile)(fine)
