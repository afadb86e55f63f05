"""Raising the prices' bound by L-BFGS. Any prices give a true bound, so it may stop at any time."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from threadpoolctl import ThreadpoolController

from pp_wildfire.algorithm.bounds.paths.kernel import PathChoice, choose
from pp_wildfire.algorithm.bounds.paths.routes import Routes
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Floats

# For the size of its steps, a state has at least this weight, and these shares of its mean flow
# and of its range as its spread.
_LIGHT, _OF_MEAN, _OF_RANGE = 0.01, 0.3, 0.7
_SHARP = 1e-9  # the smoothing at which a bound is read off
_SIDES = np.array([1.0, -1.0])
_libraries = cache(ThreadpoolController)


@dataclass(frozen=True)
class Prices:
    state: Floats  # [state, being in it or a MW or a unit of value]
    place: Floats  # by branch: one end of its chain pays this for opening it, the other earns it


@dataclass(frozen=True)
class Scope:
    """Which relaxation, and of which plans."""

    level: float | None  # None for any number of outages
    not_through: frozenset[int] = frozenset()  # directed chains
    not_open: frozenset[int] = frozenset()  # branches


class Market:
    """One layout of the states, and prices for it. A new state starts from those of its origin.

    Where value is passed on, flow is priced too only with `both`: at first it slows the ascent.
    """

    def __init__(self, routes: Routes, scope: Scope, prices: Prices | None, *, both: bool) -> None:
        level, self._not_open = scope.level, list(scope.not_open)
        self._routes, self.layout = routes, routes.lay_out(level, scope.not_through)
        self._all = np.zeros((len(routes.origin) + 1, 3))
        self.place = np.zeros(len(routes.segments.reach.reduced.branches))
        if prices:
            self._all[: len(prices.state)], self.place = prices.state, prices.place
            for state in range(len(prices.state), len(routes.origin)):
                self._all[state] = self._all[routes.origin[state]]
        self.state = self._all[self.layout.states]
        self.is_fed = fed = ~np.isin(self.layout.states, [each.states for each in routes.sources])
        self._free = np.outer(fed, [1, level is not None or both, level is None])
        choices, states = self.layout.choices, len(self.state)
        ends = np.append(0, np.cumsum(choices.link[:, 1] - choices.link[:, 0]))
        self.size = int(ends[-1])  # segments priced in one pass
        ends = ends[choices.link_start[choices.outlet_start[choices.state_start]]]
        self.outcome = PathChoice(
            drawn=np.zeros((states, 3)),
            arrives=np.zeros((states, 3)),
            squares=np.zeros((states, 2)),
            opened=np.zeros(2 * len(self.place)),
            link_weight=np.zeros(len(choices.link)),
            link_cost=np.zeros(len(choices.link)),
            state_cost=np.zeros(states),
            point=np.zeros((2 * np.diff(ends).max(), 3)),
            point_at=np.zeros((2 * np.diff(ends).max(), 3), dtype=np.int64),
        )

    @property
    def prices(self) -> Prices:
        self._all[self.layout.states] = self.state
        return Prices(self._all[:-1].copy(), self.place)

    @property
    def side_prices(self) -> Floats:
        prices = np.outer(self.place, _SIDES)
        prices[self._not_open] = np.inf
        return prices.ravel()

    def value(self, deadline: Deadline, soft: float = _SHARP) -> float:
        """The bound at these prices, without the constant costs. It fills `outcome`."""
        for sums in self.outcome[:5]:
            sums.fill(0.0)
        arguments = self.layout.choices, self.state, self.side_prices, soft
        return float(choose.within(deadline, *arguments, self.outcome))

    def _steps(self, soft: float) -> tuple[Floats, Floats, Floats]:
        """Each state's mean flow and value, and the steps of its prices and of the places'."""
        out, segments = self.outcome, self._routes.segments
        low, high = np.array(self._routes.range_mw)[self.layout.states].T
        high = high.clip(max=max(segments.most_mw))
        unit = np.mean([chain.tail_mw[-1] for chain in segments.chains]) + 1e-6
        both, scale = out.drawn + out.arrives, np.array([1.0, segments.value_per_mw + 1e-6])
        weight, usual = both[:, :1] + _LIGHT, np.outer(np.minimum(low + 3 * unit, high), scale)
        mean = (both[:, 1:] + _LIGHT * usual) / weight
        spread = np.maximum(out.squares - both[:, :1] * mean**2, 0.0)
        spread += weight * (_OF_MEAN * (mean + unit * scale)) ** 2
        spread += _LIGHT * (_OF_RANGE * np.outer(high - low, scale)) ** 2
        opened = out.opened.reshape(-1, 2).sum(axis=1) + _LIGHT
        step = np.sqrt(soft / np.hstack([weight, spread])) * self._free
        return mean, step, np.sqrt(soft / opened)

    def ascend(self, soft: float, steps: int, enough: float, deadline: Deadline) -> None:
        """Prices on flow and value turn about their means, so that the variables act apart."""
        if self.value(deadline, soft) == np.inf:
            return
        out, (mean, step, place_step) = self.outcome, self._steps(soft)
        start, place = self.state, self.place
        moving, change = np.flatnonzero(step), np.zeros(step.shape)

        def move(by: Floats) -> None:
            change.put(moving, by[: len(moving)])
            moved = change * step
            moved[:, 0] += moved[:, 1] * mean[:, 0] + moved[:, 2] * mean[:, 1]
            self.state, self.place = start + moved, place + place_step * by[len(moving) :]

        def loss(by: Floats) -> tuple[float, Floats]:
            move(by)
            total, slope = self.value(deadline, soft), (out.drawn - out.arrives) * [1, -1, -1]
            slope[:, 1:] += slope[:, :1] * mean
            unequal = out.opened[1::2] - out.opened[::2]
            return -total, np.append((slope * step).take(moving), unequal * place_step)

        def watch(intermediate_result: OptimizeResult) -> None:
            if deadline.passed or -intermediate_result.fun >= enough:
                raise StopIteration

        options = {"maxiter": steps, "ftol": 0.0, "gtol": 0.0, "maxcor": 5}
        zero = np.zeros(len(moving) + len(place))
        # BLAS's own threads would fight the annealer for its core, and change the sums' rounding.
        with _libraries().limit(limits=1, user_api="blas"):
            top = minimize(loss, zero, jac=True, method="L-BFGS-B", options=options, callback=watch)
        move(top.x)
