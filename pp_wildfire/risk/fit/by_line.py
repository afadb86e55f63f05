"""The fit of `spread`, in terms of the net's lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.risk.fit.lines import FitLines
from pp_wildfire.risk.fit.places import Places
from pp_wildfire.risk.fit.spread import Pooled, Units

_MOSTLY = 0.8


def _unit_of_line(places: Places, by_place: Floats) -> Ints:
    """The finest grouping in which most faults have their place."""
    singles = np.arange(places.lines.shape[1])
    for grouping in (singles, *places.groupings):
        if by_place[np.union1d(singles, grouping)].sum() >= _MOSTLY * by_place.sum():
            break
    return grouping


@dataclass(frozen=True)
class LineSpread:
    lines: FitLines
    places: Places
    rows: pd.DataFrame  # of faults
    expected: Floats  # by line, if every km were alike

    @cached_property
    def _by_place(self) -> Floats:
        own = self.rows[self.rows["place"] != self.places.whole_net]
        return np.bincount(own["place"], own["count"], self.places.whole_net + 1).astype(float)

    @cached_property
    def recorded(self) -> Floats:
        """By line. The faults of a circuit are shared out among its lines."""
        in_place = np.maximum(self.places.lines @ self.expected, 1e-300)
        return self.expected * (self.places.lines.T @ (self._by_place / in_place))

    def mean(self, values: Floats) -> float:
        """Over the overhead lines."""
        weights = self.expected * self.lines.overhead
        return float(weights @ values / weights.sum()) if weights.any() else 0.0

    @cached_property
    def mean_flow_mw(self) -> float:
        """Times the fire weight, as beta is."""
        return self.mean(self.lines.flow_mw * self.lines.weight)

    def with_flow(self, flow_share: float) -> Floats:
        """By line, its rate over the mean one, if flow causes this share of overhead faults."""
        if not self.mean_flow_mw:
            return np.ones(len(self.expected))
        relative = self.lines.flow_mw * self.lines.weight / self.mean_flow_mw
        return np.where(self.lines.overhead, 1 + flow_share * (relative - 1), 1.0)

    @cached_property
    def _unit(self) -> Ints:
        """By line; -1 for one that was never live."""
        grouping = pd.Series(_unit_of_line(self.places, self._by_place))
        return pd.factorize(grouping.where(self.expected > 0))[0]

    @cached_property
    def units(self) -> Units | None:
        """None if the records cannot tell one place from another."""
        if not self.recorded.any() or self._unit.max() < 1:
            return None
        own = self._unit >= 0
        faults, by_length, by_flow = (
            np.bincount(self._unit[own], values[own])
            for values in (self.recorded, self.expected, self.expected * self.with_flow(1))
        )
        feeder = pd.Series(self.lines.feeder[own]).groupby(self._unit[own]).first()
        total = by_length.sum()
        return Units(faults, by_length / total, by_flow / total, pd.factorize(feeder)[0])

    def pooled(self, flow_share: float) -> Pooled:
        """By line."""
        if self.units is None:
            return Pooled(np.ones(len(self.expected)), np.zeros(len(self.expected)))
        factor, variance = self.units.pooled(flow_share)
        return Pooled(np.r_[factor, 1][self._unit], np.r_[variance, variance.max()][self._unit])
