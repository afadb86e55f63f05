"""What it adds to the prices' bound, at least, to force a chain into a mode.

The bound is a sum over junctions. So each junction that is kept from its best choice adds its own
excess: the chain's two ends, and all on the path that feeds one of them.
"""

import numpy as np

from pp_wildfire.algorithm.bounds.paths.kernel import COST, MW, SIDE, VALUE
from pp_wildfire.algorithm.bounds.paths.prices import Market
from pp_wildfire.model.graph import ranges
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.reduction.chains import DirectedChain

_HUGE = 1e30  # for infinity, whose differences are no numbers


def _least_of_own_group(costs: Floats, start: Ints) -> Floats:
    group = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return _least(len(start) - 1, group, costs)[group]


def _least(count: int, groups: Ints, costs: Floats) -> Floats:
    least = np.full(count, _HUGE)
    np.minimum.at(least, groups, costs)
    return least


def added_costs(market: Market, chains: list[DirectedChain]) -> list[Floats]:
    """By directed chain and mode. The market's last pass must be one without smoothing."""
    layout, out = market.layout, market.outcome
    choices, at, to = layout.choices, layout.link_state, layout.choices.link[:, 2]
    of_state = out.state_cost - _least_of_own_group(out.state_cost, choices.state_start)
    best = _least_of_own_group(out.link_cost, choices.link_start)
    of_link, through = out.link_cost - best, to >= 0
    of_path = np.where(market.is_fed, _HUGE, 0.0)
    while True:
        arriving = (of_path[at] + of_link + of_state[to])[through]
        before, of_path = of_path, np.minimum(of_path, _least(len(of_path), to[through], arriving))
        if np.array_equal(before, of_path):
            break
    fed_through = _least(len(chains), layout.link_chain[through], arriving)

    which, segment = ranges(*choices.link[~through, :2].T)
    link, rows = np.flatnonzero(~through)[which], choices.segment[segment]
    side, price = rows[:, SIDE].astype(int), market.state[at[link]]
    cost = rows[:, COST] + price[:, 1] * rows[:, MW] + price[:, 2] * rows[:, VALUE]
    own = np.maximum(cost + market.side_prices[side] - best[link], 0.0)
    near, far = (
        _least(len(market.side_prices), side, own + each[at[link]]).reshape(-1, 2)
        for each in (of_state, of_path)
    )
    added = []
    for chain, last in zip(chains, fed_through, strict=True):
        place = chain.branch[chain.switches]
        both = near[place].sum(axis=1) * (chain.tail != chain.head)
        added.append(np.append(np.maximum(both, far[place].max(axis=1)), last))
    return added
