"""The live part of a radial setting, and its LinDistFlow power flow.

Positions are in depth-first order, so all that lies behind position i is `i:end[i]`. Each
position is a node together with the branch that feeds it. An open line that is still live from
one end is a position too, with no node, since it can fail and it carries charging.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_wildfire.model.compiled import kernel, per_row
from pp_wildfire.model.equations import drops_per_unit, failure_probability, octagon_mva
from pp_wildfire.model.grid import Bools, Branches, Floats, Ints, take
from pp_wildfire.model.levers import FastTrips
from pp_wildfire.model.problem import Problem


@kernel(seconds=per_row(4e-6), budget_s=0.4)
def _walk(
    start: Ints, at: Ints, from_node: Ints, to_node: Ints, stub: Ints, closed: Bools, roots: Ints
) -> tuple[Ints, int]:
    """Columns of (node, branch, parent, end, source), and a branch that closes a loop or -1."""
    count = len(start) - 1
    rows = np.empty((5, count + len(closed)), np.int64)
    seen = np.zeros(count, np.bool_)
    used = np.zeros(len(closed), np.bool_)
    stack = np.empty((count + len(closed), 3), np.int64)
    for root in roots:
        seen[root] = True
    size = live = 0
    for turn in range(len(roots) + count):
        fed = turn < len(roots)
        root = roots[turn] if fed else turn - len(roots)
        if not fed and seen[root]:
            continue  # dead parts are walked only to find their loops
        seen[root] = True
        stack[0, 0], stack[0, 1], stack[0, 2] = root, -1, -1
        top = 1
        while top:
            top -= 1
            node = stack[top, 0]
            rows[0, size], rows[1, size], rows[2, size] = node, stack[top, 1], stack[top, 2]
            rows[3, size], rows[4, size] = size + 1, turn
            if node >= 0:
                for branch in at[start[node] : start[node + 1]]:
                    if used[branch] or not (closed[branch] or stub[branch] == node):
                        continue
                    used[branch] = True
                    other = from_node[branch] + to_node[branch] - node if closed[branch] else -1
                    if other >= 0:
                        if seen[other]:
                            return rows[:, :0], branch
                        seen[other] = True
                    stack[top, 0], stack[top, 1], stack[top, 2] = other, branch, size
                    top += 1
            size += 1
        if fed:
            live = size
    for i in range(live - 1, -1, -1):
        if rows[2, i] >= 0:
            rows[3, rows[2, i]] = max(rows[3, rows[2, i]], rows[3, i])
    return rows[:, :live], -1


@dataclass(frozen=True)
class RadialTopology:
    """Who feeds whom."""

    node: Ints  # -1 at the open end of a line
    branch: Ints  # -1 at a source
    parent: Ints
    end: Ints
    source: Ints

    def __len__(self) -> int:
        return len(self.node)

    def behind(self, values: Floats) -> Floats:
        """At each position, the sum over it and all that it feeds."""
        total = np.concatenate([[0.0], np.cumsum(values)])
        return total[self.end] - total[:-1]

    def along(self, values: Floats) -> Floats:
        """At each position, the sum over the path from its source."""
        return np.cumsum(values - np.bincount(self.end, values, len(self) + 1)[:-1])

    def surviving(self, failed: Ints | tuple[int, ...]) -> Bools:
        """The positions that keep their supply when these fail."""
        alive = np.ones(len(self), dtype=bool)
        for position in failed:
            alive[position : self.end[position]] = False
        return alive

    def of_nodes(self, values: Floats, missing: float = 0.0) -> Floats:
        return np.append(values, missing)[self.node]

    def of_branches(self, values: Floats, missing: float = 0.0) -> Floats:
        return np.append(values, missing)[self.branch]


def walk(problem: Problem, closed: Bools) -> RadialTopology | int:
    """The topology of a setting or, if it is not radial, a branch that closes a loop."""
    return walk_from(problem, problem.grid.sources.node, closed, problem.grid.branches.stub_node)


def walk_from(problem: Problem, roots: Ints, closed: Bools, stubs: Ints) -> RadialTopology | int:
    """The same from other roots, and with other lines live while they are open."""
    branches = problem.grid.branches
    rows, loop = _walk(
        *problem.incidence, branches.from_node, branches.to_node, stubs, closed, roots
    )
    return int(loop) if loop >= 0 else RadialTopology(*(np.ascontiguousarray(row) for row in rows))


@dataclass(frozen=True)
class Tree(RadialTopology):
    """A topology with its electrical data.

    Squared voltages are divided by `scale`, the product of the transformer ratios on the path,
    so that a voltage is its source's less a plain sum of drops.
    """

    sign: Floats  # 1 where the branch points away from the source, else -1
    p_mw: Floats  # net demand
    q_mvar: Floats  # the same, less the charging of its branch at this end
    q_top_mvar: Floats  # the charging at the parent's end, as a demand
    drop_per_mw: Floats
    drop_per_mvar: Floats
    scale: Floats
    source_w: Floats
    min_w: Floats
    max_w: Floats
    rating_mva: Floats
    source_limits: Floats  # columns: most P, -least P, most Q, -least Q; infinite off sources
    gamma: Floats
    beta_per_mw: Floats
    price_per_mwh: Floats  # of its source
    value_per_h: Floats  # what losing this position costs
    trip: Ints  # the position that is cut off, with all behind it, when this one's branch fails
    cover: Ints  # the device in fast trip above its branch, or -1
    ignition_factor: Floats  # of that device; its outage factor is in gamma and beta

    @cached_property
    def flow_mw(self) -> Floats:
        return self.behind(self.p_mw)

    @cached_property
    def at_risk_per_h(self) -> Floats:
        """What losing each position and all behind it costs."""
        return self.behind(self.value_per_h)

    @cached_property
    def mu(self) -> Floats:
        """The chance of each position's device to trip, with nothing shed.

        A zone acts as one line whose mu is the sum of its lines': no more than that can trip it,
        and any share of it can be had with one failed line at a time.
        """
        return self.by_zone(self.failure_probability(self.flow_mw))

    def by_zone(self, of_lines: Floats) -> Floats:
        return np.bincount(self.trip, of_lines, len(self))

    def flow_mvar(self, added_mvar: Floats | float = 0.0) -> Floats:
        return self.behind(self.q_mvar + self.q_top_mvar + added_mvar) - self.q_top_mvar

    def vm_pu(self, flow_mw: Floats, flow_mvar: Floats) -> Floats:
        drop = self.along(self.drop_per_mw * flow_mw + self.drop_per_mvar * flow_mvar)
        return np.sqrt(np.maximum(self.source_w - drop, 0.0) * self.scale)

    def failure_probability(self, flow_mw: Floats) -> Floats:
        return failure_probability(self.gamma, self.beta_per_mw, np.abs(flow_mw))

    def take(self, positions: Ints) -> "Tree":
        """The tree of these positions, which are sorted and include their parents."""
        if len(positions) == len(self):
            return self
        part = take(self, positions)
        parent = np.where(part.parent < 0, -1, np.searchsorted(positions, part.parent))
        trip, end = np.searchsorted(positions, [part.trip, part.end])
        return replace(part, parent=parent, trip=trip, end=end)


def nearest_marked(parent: Ints, marked: Bools) -> Ints:
    """By position: the nearest marked one on its path, itself included, or else its root."""
    above = np.where((parent < 0) | marked, np.arange(len(parent)), parent)
    while not np.array_equal(higher := above[above], above):
        above = higher
    return above


def guarded_above(branches: Branches, topology: RadialTopology) -> Ints:
    """By position: the nearest one on its path whose branch has a device, or else its source."""
    guarded = topology.of_branches(branches.guard_from | branches.guard_to) > 0
    return nearest_marked(topology.parent, guarded)


def trips(branches: Branches, topology: RadialTopology) -> Ints:
    """A device at a branch's near end covers the branch. One at its far end, only what follows."""
    own, up = np.arange(len(topology)), topology.parent
    if not branches.has_zones:
        return own
    covered = (up < 0) | branches.guard_at(topology.branch, topology.node[up])
    return np.where(covered, own, guarded_above(branches, topology)[up])


def fast_cover(devices: FastTrips, topology: RadialTopology) -> tuple[Ints, Ints]:
    """By position: the device in fast trip that covers its branch or -1, and where that sits."""
    own, up = np.arange(len(topology)), topology.parent
    near, far = np.full(len(topology), -1), np.full(len(topology), -1)
    for k in np.flatnonzero(devices.on):
        here = topology.branch == devices.branch[k]
        near[here & (topology.node[up] == devices.node[k])] = k
        far[here & (topology.node == devices.node[k])] = k
    device = np.where(far >= 0, far, near)
    above = nearest_marked(up, device >= 0)[np.where(up < 0, own, up)]
    return np.where(near >= 0, near, device[above]), np.where(near >= 0, own, above)


def voltage_scale(branches: Branches, topology: RadialTopology) -> tuple[Floats, Floats]:
    """By position: what the ratios on its path multiply w by, at its node and at its impedance."""
    forward = topology.of_branches(branches.to_node, -1) == topology.node
    ratio_w = np.where(topology.node < 0, 1.0, topology.of_branches(branches.ratio, 1.0) ** 2)
    scale = np.exp(topology.along(np.where(forward, -1.0, 1.0) * np.log(ratio_w)))
    return scale, np.where(forward, scale, scale / ratio_w)


def _without_overruled_limits(tree: Tree, regulated: Bools) -> Tree:
    """Where the AC check has the say, a limit that the linear flow breaks is no limit.

    Neither is a voltage limit where controls would answer an outage.
    """
    flow_mw, flow_mvar = tree.flow_mw, tree.flow_mvar()
    w = tree.source_w - tree.along(tree.drop_per_mw * flow_mw + tree.drop_per_mvar * flow_mvar)
    drawn = np.transpose([flow_mw, -flow_mw, flow_mvar, -flow_mvar])
    overloaded = octagon_mva(flow_mw, flow_mvar) > tree.rating_mva
    return replace(
        tree,
        rating_mva=np.where(overloaded, np.inf, tree.rating_mva),
        min_w=np.where(regulated | (w < tree.min_w), -np.inf, tree.min_w),
        max_w=np.where(regulated | (w > tree.max_w), np.inf, tree.max_w),
        source_limits=np.where(drawn > tree.source_limits, np.inf, tree.source_limits),
    )


def build_tree(problem: Problem, topology: RadialTopology) -> Tree:
    """Put the grid's data on a topology."""
    nodes, sources, branches = problem.grid.nodes, problem.grid.sources, problem.grid.branches
    root, stub = topology.parent < 0, topology.node < 0
    forward = np.append(branches.to_node, -1)[topology.branch] == topology.node
    scale, at_impedance = voltage_scale(branches, topology)
    r_pu, x_pu = topology.of_branches(branches.r_pu), topology.of_branches(branches.x_pu)
    per_mw, per_mvar = drops_per_unit(r_pu, x_pu, at_impedance)
    devices = problem.grid.fast_trips
    cover, covered_at = fast_cover(devices, topology)
    outages = np.append(devices.outage_factor, 1.0)[cover]
    half = topology.of_branches(branches.charging_mvar) / 2
    price = sources.energy_cost_per_mwh[topology.source]
    p_mw = topology.of_nodes(problem.net_mw)
    limits = np.full((len(topology), 4), np.inf)
    most = [sources.max_p_mw, -sources.min_p_mw, sources.max_q_mvar, -sources.min_q_mvar]
    limits[root] = np.transpose(most)
    tree = Tree(
        **vars(topology),
        sign=np.where(forward, 1.0, -1.0),
        p_mw=p_mw,
        q_mvar=topology.of_nodes(problem.net_mvar) - np.where(stub, 0.0, half),
        q_top_mvar=-np.where(stub, 2 * half, half),
        drop_per_mw=per_mw,
        drop_per_mvar=per_mvar,
        scale=scale,
        source_w=sources.vm_pu[topology.source] ** 2,
        min_w=np.where(root | stub, -np.inf, topology.of_nodes(nodes.min_vm_pu) ** 2 / scale),
        max_w=np.where(root | stub, np.inf, topology.of_nodes(nodes.max_vm_pu) ** 2 / scale),
        rating_mva=np.where(stub, np.inf, topology.of_branches(branches.rating_mva, np.inf)),
        source_limits=limits,
        gamma=outages * topology.of_branches(branches.gamma),
        beta_per_mw=outages * topology.of_branches(branches.beta_per_mw),
        price_per_mwh=price,
        value_per_h=topology.of_nodes(problem.dead_cost_per_h) - price * p_mw,
        trip=np.where(cover >= 0, covered_at, trips(branches, topology)),
        cover=cover,
        ignition_factor=np.append(devices.ignition_factor, 1.0)[cover],
    )
    if problem.implied is None:
        return tree
    return _without_overruled_limits(tree, tree.of_nodes(problem.implied.nodes.regulated) > 0)


def tree_of(problem: Problem, closed: Bools) -> Tree:
    """For a setting that is known to be radial."""
    topology = walk(problem, closed)
    assert isinstance(topology, RadialTopology)
    return build_tree(problem, topology)


def toggled(closed: Bools, *branches: int) -> Bools:
    closed = closed.copy()
    closed[list(branches)] ^= True
    return closed


def without_dark_moves(problem: Problem, closed: Bools, live: Bools) -> Bools:
    """With the switches between nodes that are not `live` as they stand now."""
    branches = problem.grid.branches
    return np.where(live[branches.from_node] | live[branches.to_node], closed, branches.closed)


def loop_of(problem: Problem, topology: RadialTopology, tie: int) -> Ints:
    """The branches of the loop that the tie would close. A source on it counts as -1."""
    tail, head = problem.grid.branches.from_node[tie], problem.grid.branches.to_node[tie]
    return topology.branch[_path(topology, tail) ^ _path(topology, head)]


def _path(topology: RadialTopology, node: int) -> Bools:
    """The positions from a source to this node."""
    at = np.flatnonzero(topology.node == node)[0]
    return (np.arange(len(topology)) <= at) & (at < topology.end)
