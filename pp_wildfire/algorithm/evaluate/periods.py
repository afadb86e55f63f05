"""The least that one setting costs in each of many periods, as one array operation."""

import numpy as np
from scipy.sparse import csr_array

from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, cut_off, quick_floor
from pp_wildfire.model.equations import failure_probability
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import Tree, build_tree
from pp_wildfire.model.result import Setting

_RISK = ("gamma", "beta_per_mw", "ignition_fixed", "ignition_per_mw")


def _stacked(rows: list[Floats]) -> Floats:
    """By row of the grid and period, with a last row of zeros for what has none."""
    return np.pad(np.transpose(rows), ((0, 1), (0, 0)))


class PeriodFloors:
    """The problems differ in power and risk only. No limit counts, and no switching."""

    def __init__(self, problems: list[Problem]) -> None:
        self._problems, first = problems, problems[0]
        self._net_mw = _stacked([each.net_mw for each in problems])
        self._dead_cost = _stacked([each.dead_cost_per_h for each in problems])
        self._cut_off_cost = np.array([each.cut_off_cost for each in problems])
        self._risk = [
            _stacked([getattr(p.grid.branches, name) for p in problems]) for name in _RISK
        ]
        self._scheduled_mw = np.array([each.grid.islands.scheduled_mw for each in problems])
        self._options, self._islands = first.options, first.grid.islands

    def of(self, setting: Setting) -> tuple[Floats, Floats, Bools] | None:
        """By period, the floor and what each island's unit gives. By node, whether it is cut off.

        None if the setting is admissible in no period.
        """
        first = self._problems[0].with_fast_trip(setting.fast_trip)
        if (topology := admissible_topology(first, setting.closed)) is None:
            return None
        tree, dead = build_tree(first, topology), cut_off(first, topology)
        p_mw, hours = self._net_mw[tree.node], self._options.duration_h
        total = np.pad(p_mw.cumsum(axis=0), ((1, 0), (0, 0)))
        flow_mw = total[tree.end] - total[:-1]
        runs = np.isin(self._islands.branch, tree.branch[tree.node >= 0])
        island_mw = runs * (flow_mw[tree.parent < 0][self._islands.source].T + self._scheduled_mw)
        if self._options.shutoff == "partial":  # shedding can lower the risk below the closed form
            own = [quick_floor(each, setting.closed, topology)[0] for each in self._problems]
            return np.array(own) - first.switching_cost(setting.closed), island_mw, dead
        gamma, beta, fire, fire_per_mw = (each[tree.branch] for each in self._risk)
        outages = np.append(first.grid.fast_trips.outage_factor, 1.0)[tree.cover, None]
        mu = outages * failure_probability(gamma, beta, np.abs(flow_mw))
        value = self._dead_cost[tree.node] - tree.price_per_mwh[:, None] * p_mw
        floors = hours * (
            2 * tree.price_per_mwh @ p_mw + (value * self._lost(tree, mu)).sum(axis=0)
        )
        floors += tree.ignition_factor @ failure_probability(fire, fire_per_mw, np.abs(flow_mw))
        floors += self._cut_off_cost @ dead + hours * island_mw @ self._islands.extra_cost_per_mwh
        return floors, island_mw, dead

    def _lost(self, tree: Tree, mu: Floats) -> Floats:
        """By position and period: no worst case cuts it off less often."""
        size, own = len(tree), np.arange(len(tree))
        rows, signs = np.append(tree.trip, tree.end[tree.trip]), np.repeat([1.0, -1.0], size)
        chance = (csr_array((signs, (rows, np.tile(own, 2))), (size + 1, size)) @ mu).cumsum(axis=0)
        if self._options.max_outages is None:
            return chance[:-1].clip(0.0, 1.0)
        return chance[:-1] / np.maximum(mu.sum(axis=0), 1.0) * (self._options.max_outages > 0)
