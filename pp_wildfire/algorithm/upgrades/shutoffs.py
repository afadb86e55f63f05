"""What to shut off, to harden and to fit with a switch on one tree, at a rate on money.

Each MW that a position draws adds to the risk of the lines above it. Its least cost is concave in
that price per MW, so the chords between a few such prices lie below it. A failure is taken to cut
off only what its own line feeds. That cost grows with the square of the flow, so a tangent lies
below it.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.upgrades.offers import Offers
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import Tree, tree_of

_STEPS = np.linspace(0.0, 1.0, 33)  # of the highest price per MW that can reach a position


class OpenedSections(NamedTuple):
    """By position."""

    opened: Bools
    spent: Floats
    gain: Floats  # of being live


class ShutoffBound:
    """Over the settings that open any switches of the radial `closed`. Tightest for `near`."""

    def __init__(self, problem: Problem, offers: Offers, closed: Bools, near: Bools) -> None:
        tree = tree_of(problem, closed)
        self._offers, self._closed, self._tree = offers, closed, tree
        grid, branches = problem.grid, problem.grid.branches
        self._p_mw = tree.of_nodes(problem.net_mw)
        price = grid.sources.energy_cost_per_mwh[tree.source]
        self._energy = 2 * problem.options.duration_h * price * self._p_mw
        unreached = np.setdiff1d(np.arange(len(grid.nodes)), tree.node)
        toggle = tree.of_branches(branches.toggle_cost * np.where(branches.closed, 1, -1))
        toggle *= tree.of_branches(closed)
        self._fixed = problem.cut_off_cost[unreached].sum() + problem.switching_cost(closed)
        # A dead switch that is open now stays so.
        spared = tree.behind(toggle.clip(max=0)) - toggle.clip(max=0)
        self._cut_off = tree.of_nodes(problem.cut_off_cost)
        dead = tree.behind(self._cut_off) + toggle + spared
        self._switch_price = tree.of_branches(offers.switch_price, np.inf)
        opens = np.isfinite(self._switch_price) & (tree.node >= 0)
        opens &= tree.behind(tree.of_nodes(grid.nodes.must_supply)) == 0
        self._dead = np.where(opens, dead, np.inf)
        self._stays_live = tree.of_branches(branches.stub_node, -1) == tree.node[tree.parent]
        self._forbidden = np.where(tree.of_branches(branches.must_be_dead) > 0, np.inf, 0.0)
        self._rows: list[list[int]] = [
            offers.rows[offers.first_row[b] : offers.first_row[b + 1]].tolist() if b >= 0 else []
            for b in tree.branch
        ]
        known, flow_mw = tree_of(problem, near), np.zeros(len(branches) + 1)
        flow_mw[known.branch] = known.flow_mw.clip(min=0)
        touch_mw, value = np.zeros(len(offers.gamma)), _least_value_per_mw(problem, tree)
        touch_mw[offers.rows] = np.repeat(flow_mw[:-1], np.diff(offers.first_row))
        # By row: the cost of its failures with no flow, as an open line and on the tangent.
        self._idle = offers.damage * offers.gamma
        self._base = self._idle - value * offers.beta_per_mw * touch_mw**2
        self._per_mw = offers.beta_per_mw * (offers.damage + 2 * value * touch_mw)
        self._per_mw += value * offers.gamma
        self._top = tree.along(np.array([self._per_mw[rows].sum() for rows in self._rows]))

    def solve(self, rates: Floats) -> tuple[Floats, list[OpenedSections]]:
        """By rate: a bound on the cost of the event and of the money, and a shutoff near it."""
        tree, offers, total = self._tree, self._offers, np.full(len(rates), self._fixed)
        behind: dict[int, Floats] = {}  # by price per MW and rate
        work: dict[int, Ints] = {}  # by row: its choice, likewise
        cuts: dict[int, Bools] = {}
        for i in range(len(tree) - 1, -1, -1):
            top = self._top[i]
            cost = behind.pop(i, np.zeros(len(rates)))
            cost = cost + (self._energy[i] + top * _STEPS * self._p_mw[i])[:, None]
            stub = np.full(len(rates), self._forbidden[i])
            for row in self._rows[i][::-1]:
                choices = slice(*offers.first_choice[row : row + 2])
                remains, paid = offers.remains[choices], offers.work_price[choices, None] * rates
                stub += (self._idle[row] * remains[:, None] + paid).min(axis=0)
                own = self._base[row] * remains[:, None] + paid
                above = max(top - self._per_mw[row], 0.0)
                prices = above * _STEPS + remains[:, None] * self._per_mw[row]
                ways = own[:, None] + _between(cost, prices / (top or 1.0))
                cost, work[row], top = ways.min(axis=0), choices.start + ways.argmin(axis=0), above
            cost += self._forbidden[i]
            if self._dead[i] < np.inf:
                dead = self._dead[i] + rates * self._switch_price[i]
                dead += stub if self._stays_live[i] else 0.0
                cuts[i], cost = dead < cost, np.minimum(cost, dead)
            if (up := tree.parent[i]) < 0:
                total += cost[0]
            else:
                behind[up] = behind.get(up, 0.0) + cost
        return total, self._outcomes(len(rates), work, cuts)

    def _outcomes(
        self, count: int, work: dict[int, Ints], cuts: dict[int, Bools]
    ) -> list[OpenedSections]:
        tree, offers, each = self._tree, self._offers, np.arange(count)
        price, spent, gain = np.zeros((3, len(tree) + 1, count))
        live, opened = np.ones(price.shape, dtype=bool), np.zeros(price.shape, dtype=bool)
        for i, up in enumerate(tree.parent):
            price[i], live[i], top = price[up], live[up], self._top[up] * (up >= 0)
            if not live[i].any():
                continue
            if i in cuts:
                opened[i] = live[i] & cuts[i][_nearest(price[i], top), each]
                live[i] &= ~opened[i]
            for row in self._rows[i]:
                choice = work[row][_nearest(price[i], top), each]
                price[i] += self._per_mw[row] * offers.remains[choice]
                spent[i] += offers.work_price[choice]
                gain[i] -= self._base[row] * offers.remains[choice]
                top += self._per_mw[row]
            gain[i] += self._cut_off[i] - self._energy[i] - price[i] * self._p_mw[i]
        spent = np.where(opened[:-1], self._switch_price[:, None], (spent * live)[:-1])
        return [OpenedSections(opened[:-1, k], spent[:, k], (gain * live)[:-1, k]) for k in each]

    def setting(self, shutoff: OpenedSections, budget: float = np.inf) -> Bools:
        """To fit the budget, it shuts off more: first what gains least for its money."""
        tree, closed = self._tree, self._closed.copy()
        opened, spent, gain = (each.copy() for each in shutoff)
        while (excess := spent.sum() - budget) > 0:
            freed = np.minimum(tree.behind(spent) - self._switch_price, excess)
            helps = np.flatnonzero((freed > 1e-9 * budget) & (self._dead < np.inf) & ~opened)
            if not len(helps):
                break
            i = helps[(tree.behind(gain)[helps] / freed[helps]).argmin()]
            opened[i : tree.end[i]] = spent[i : tree.end[i]] = gain[i : tree.end[i]] = 0
            opened[i], spent[i] = True, self._switch_price[i]
        closed[tree.branch[opened]] = False
        return closed


def _least_value_per_mw(problem: Problem, tree: Tree) -> float:
    """Of losing load. Where chances may saturate, it is lowered to the chord."""
    options, drawing = problem.options, problem.net_mw > 0
    if options.max_outages == 0 or not drawing.any():
        return 0.0
    mu = tree.failure_probability(tree.behind(np.abs(tree.p_mw)))
    most = tree.along(mu).max() if options.max_outages is None else mu.sum()
    per_mwh = problem.least_value_per_h[drawing] / problem.net_mw[drawing]
    return float(options.duration_h * per_mwh.min() / max(most, 1.0))


def _between(cost: Floats, shares: Floats) -> Floats:
    """The rows of `cost` at these shares of its highest price, on the chords."""
    at = shares.clip(0.0, 1.0) * (len(_STEPS) - 1)
    below = np.minimum(at.astype(int), len(_STEPS) - 2)
    finite, share = np.minimum(cost, 1e200), (at - below)[..., None]
    return (1 - share) * finite[below] + share * finite[below + 1]


def _nearest(price: Floats, top: float) -> Ints:
    return np.rint((price / (top or 1.0)).clip(0.0, 1.0) * (len(_STEPS) - 1)).astype(int)
