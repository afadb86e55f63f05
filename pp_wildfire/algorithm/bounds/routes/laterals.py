"""What the laterals of the unfolded tree draw, and the voltage that they need."""

import numpy as np

from pp_wildfire.algorithm.evaluate.screen import OPEN_END_RISE, Needs
from pp_wildfire.model.equations import (
    LOOSE_TOLERANCE,
    drops_per_unit,
    failure_probability,
    octagon_mva,
)
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, nearest_marked, voltage_scale


class Laterals:
    """Sums over each kept node and all that hangs from it."""

    def __init__(self, problem: Problem, tree: RadialTopology) -> None:
        self.problem, self.tree = problem, tree
        self.root = tree.node[tree.parent < 0][tree.source]
        self.flow_mw = tree.behind(tree.of_nodes(problem.net_mw))

    def total(self, by_position: Floats) -> Floats:
        """By node, with a last 0 for the open end of a line."""
        return np.bincount(self.root, by_position, len(self.problem.grid.nodes) + 1)

    def highest(self, by_position: Floats) -> Floats:
        found = np.zeros(len(self.problem.grid.nodes) + 1)
        np.maximum.at(found, self.root, by_position)
        return found

    def on_lines(self, fixed: Floats, per_mw: Floats) -> Floats:
        tree = self.tree
        own = tree.of_branches(fixed), tree.of_branches(per_mw)
        return failure_probability(*own, np.abs(self.flow_mw))

    def needs(self) -> Needs:
        tree, implied = self.tree, self.problem.limits_for_bounds
        nodes, own, branches = implied.nodes, implied.branches, self.problem.grid.branches
        p_mw = tree.of_nodes(nodes.least_mw)
        highest_w = (OPEN_END_RISE * nodes.max_vm_pu.max()) ** 2 if implied.in_ac else 1.0
        charging_mvar = tree.of_branches(own.charging_mvar)
        q_mvar = tree.of_nodes(nodes.least_mvar) - highest_w * charging_mvar
        flow_mw, flow_mvar = tree.behind(p_mw), tree.behind(q_mvar)
        scale, at_impedance = voltage_scale(branches, tree)
        impedance = tree.of_branches(own.r_pu), tree.of_branches(own.x_pu)
        per_mw, per_mvar = drops_per_unit(*impedance, at_impedance)
        drop = tree.along(per_mw * flow_mw + per_mvar * flow_mvar)
        needed = tree.of_nodes(nodes.min_vm_pu) ** 2 / scale + drop
        unknown = nearest_marked(tree.parent, tree.of_branches(own.any_ratio) > 0)
        is_known = tree.parent[unknown] < 0
        needed[~is_known | (tree.node < 0)] = 0.0
        ahead = flow_mw.clip(min=0), flow_mvar.clip(min=0)
        mva = octagon_mva(*ahead)
        if implied.in_ac:
            mva = np.hypot(*ahead) / tree.of_nodes(nodes.max_vm_pu, np.inf)
            mva *= np.minimum(tree.of_branches(branches.ratio, 1.0), 1.0)
        never = mva > tree.of_branches(own.rating_mva, np.inf) + LOOSE_TOLERANCE
        needed[never | (tree.of_branches(branches.must_be_dead) > 0)] = np.inf
        # Where the voltage follows its root's, so do charging and losses.
        follows = is_known & (scale == 1) & (scale[tree.parent] == 1) & implied.in_ac
        rise = np.maximum(-drop, -drop[tree.parent] * (tree.parent >= 0)).clip(min=0)
        q_mvar += follows * charging_mvar * (highest_w - rise)
        lost_mw = follows * (rise == 0) * impedance[0] * (ahead[0] ** 2 + ahead[1] ** 2)
        return Needs(
            *(self.total(p_mw), self.total(q_mvar), self.highest(needed)),
            *(self.total(lost_mw), self.total(follows * charging_mvar)),
        )
