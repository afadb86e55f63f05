"""The reduced grid as chains between junctions, each seen from both of its ends.

Seen from its tail, a chain is either fed up to an open switch, or fed through to its head. In
the first case all flows are known. In the second they depend only on what leaves the head.
"""

import numpy as np

from pp_wildfire.model import equations
from pp_wildfire.model.graph import ranges
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.reduction.laterals import ReducedGrid


def _behind(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class DirectedChain:
    """A chain from one end. Step i is a branch and the node that it leads to.

    Matrices have one row for each mode: open at each switch in turn, and last fed through with
    nothing leaving the head. The head's own demand and loads at risk count as the chain's.
    """

    def __init__(self, reduced: ReducedGrid, path: Ints, branch: Ints) -> None:
        branches, node, steps = reduced.branches, path[1:], np.arange(len(branch))
        self.reduced, self.branch, self.node = reduced, branch, node
        self.tail, self.head = int(path[0]), int(path[-1])
        self.forward = branches.to_node[branch] == node  # the branch points away from the tail
        self.switches = np.flatnonzero(branches.switchable[branch])
        open_at = np.append(self.switches, len(node))[:, None]
        self.fed = fed = steps < open_at  # [mode, step]
        live = fed | ((steps == open_at) & (branches.stub_node[branch] == path[:-1]))

        # Flows, by mode and step.
        charging = branches.charging_mvar[branch]
        drawn_mvar = _behind(fed * reduced.q_mvar[node] - live * charging)
        self.flow_mw = _behind(fed * reduced.p_mw[node])
        self.flow_mvar = fed * (drawn_mvar + charging / 2)
        self.tail_mw, self.tail_mvar = self.flow_mw[:, 0], drawn_mvar[:, 0]
        self.line_gamma, self.beta = branches.gamma[branch], branches.beta_per_mw[branch]
        mu = fed * equations.failure_probability(self.line_gamma, self.beta, np.abs(self.flow_mw))

        # Zones, by mode: what each step's device adds to t, and what no device parts from the tail.
        self.near = branches.guard_at(branch, path[:-1])
        self.guarded = (branches.guard_from | branches.guard_to)[branch]
        self.spur_mu, self.mu = reduced.spur_mu[node], mu
        rise, self.open_mu = mu, np.zeros(len(fed))
        if branches.has_zones:
            behind = np.maximum.accumulate(np.where(self.guarded, steps + 1, 0))
            own = np.where(self.near, steps + 1, np.append(0, behind[:-1]))
            zones = np.zeros((len(node) + 1, len(fed)))
            np.add.at(zones, own, (mu + (live & ~fed) * self.line_gamma * ~self.near).T)
            np.add.at(zones, behind, (fed * self.spur_mu).T)
            rise, self.open_mu = zones[1:].T, zones[0]
        # Fed through, the MILP lets each failure cut off only what lies behind it. That is less.
        self.gamma = self.line_gamma + self.spur_mu

        # Voltages: w = scale · (w_tail - drop). `drops` has the scale and each step's two slopes.
        turns = branches.ratio[branch] ** 2
        scale = np.cumprod(np.where(self.forward, 1 / turns, turns))
        at_to_end = np.where(self.forward, scale, scale / turns)
        slopes = equations.drops_per_unit(branches.r_pu[branch], branches.x_pu[branch], at_to_end)
        self.drops = scale, *slopes
        self.drop = np.cumsum(slopes[0] * self.flow_mw + slopes[1] * self.flow_mvar, axis=1)

        # The step, offset and value of each load at risk; by mode, its offset from the tail.
        step, rows = ranges(reduced.load_start[node], reduced.load_start[node + 1])
        self.loads = _, offset, value = step, reduced.load_offset[rows], reduced.load_value[rows]
        self.load_offsets = np.cumsum(rise, axis=1)[:, step] + offset + self.open_mu[:, None]
        self.load_values = fed[:, step] * value
        self.inner_value = _behind(np.bincount(step, value, len(node)))  # from each step on

        # By mode: supply and ignition, without the ignition that the head's outflow changes.
        self.fire_per_mw = branches.ignition_per_mw[branch]
        self.fixed_cost = fed @ reduced.supply_cost[node] + live @ branches.ignition_fixed[branch]
        self.fixed_cost[:-1] += np.abs(self.flow_mw[:-1]) @ self.fire_per_mw

        # By mode: whether it is possible, limits aside, and whether it keeps the ratings.
        self.possible = ~(live @ branches.must_be_dead[branch] | fed @ reduced.must_cut[node])
        self.possible[-1] &= self.head != self.tail and reduced.source[self.head] < 0
        self.rating_mva = branches.rating_mva[branch] + equations.LOOSE_TOLERANCE
        fits = (equations.octagon_mva(self.flow_mw, self.flow_mvar) - self.rating_mva).max(1) <= 0
        fits[-1] = True  # fed through, that depends on the outflow too
        self.within_ratings = fits & ~(fed @ reduced.overloaded[node])

    def risk(self, t: float) -> Floats:
        """By mode, if the tail is lost with probability t."""
        return (self.load_values * np.minimum(t + self.load_offsets, 1.0)).sum(axis=1)

    def needed_w(self, sign: int) -> Floats:
        """[mode, step]: the least sign · w at the tail that keeps the node within its limit."""
        limit = (self.reduced.min_w if sign > 0 else self.reduced.max_w)[self.node]
        needed = (limit - sign * equations.TOLERANCE) / self.drops[0] + self.drop
        return np.where(self.fed, sign * needed, -np.inf)


def directed_chains(reduced: ReducedGrid) -> list[DirectedChain]:
    """Every chain, both ways: s ^ 1 is the reverse of s."""
    start, at = reduced.incidence
    both_ends = (reduced.branches.from_node + reduced.branches.to_node).tolist()
    junction = (np.diff(start) != 2) | (reduced.source >= 0)
    used = np.zeros(len(reduced.branches), dtype=bool)
    chains = []
    for tail in np.flatnonzero(junction).tolist():
        for first in at[start[tail] : start[tail + 1]].tolist():
            if used[first]:
                continue
            branches, nodes = [first], [tail, both_ends[first] - tail]
            while not junction[nodes[-1]]:
                branches.append(int(at[start[nodes[-1]]] + at[start[nodes[-1]] + 1]) - branches[-1])
                nodes.append(both_ends[branches[-1]] - nodes[-1])
            used[branches] = True
            path, branch = np.array(nodes), np.array(branches)
            chains += [DirectedChain(reduced, path[::way], branch[::way]) for way in (1, -1)]
    return chains
