"""The limits that a setting breaks: naming them, and widening them."""

from dataclasses import dataclass, replace

import numpy as np

from pp_wildfire.algorithm.annealing.annealer import Annealer, radial_start
from pp_wildfire.algorithm.bounds.enumeration import few_settings, sections
from pp_wildfire.algorithm.evaluate.pricing import cut_off
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import FACES, TOLERANCE, octagon_mva
from pp_wildfire.model.grid import Bools, Grid
from pp_wildfire.model.limits import OVERVOLTAGE, UNDERVOLTAGE, Limits
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, Tree, build_tree, tree_of, walk
from pp_wildfire.model.reduction.laterals import reduce_grid

_SOURCE_LIMITS = ("max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar")
_OCTAGON = (
    "the model takes a rating as the octagon inscribed in it, which refuses some flows from 92.4 %"
    " of it on (to admit those, multiply max_loading_percent by 1.083 and read the AC loadings)"
)
_OPENING_SHARE = 0.2  # of the time, to find the best way to open a loop


@dataclass(frozen=True)
class Breach:
    """A limit of the grid, and the linear value that passes it."""

    table: str
    column: str
    label: str
    limit: float
    value: float
    flow_mva: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit) / max(abs(self.limit), 1e-9)

    def __str__(self) -> str:
        if self.column != "rating_mva":
            return f"{self.label} ({self.value:.4g} against {self.column} {self.limit:.4g})"
        if self.flow_mva > self.limit:
            return f"{self.label} ({self.flow_mva:.4g} against rating in MVA {self.limit:.4g})"
        return (
            f"{self.label} ({self.flow_mva:.4g} MVA is within its rating of {self.limit:.4g}, but"
            f" counts as {self.value:.4g} in the octagon that approximates it)"
        )


def breaches(problem: Problem, closed: Bools) -> list[Breach]:
    """Of a radial setting. The worst come first."""
    return _breaches_of(problem, tree_of(problem, closed))


def _breaches_of(problem: Problem, tree: Tree) -> list[Breach]:
    broken = Limits(tree).excess > TOLERANCE
    p_mw, q_mvar = tree.flow_mw, tree.flow_mvar()
    vm_pu = tree.vm_pu(p_mw, q_mvar)
    overloaded, mva = broken[:, :FACES].any(axis=1), np.hypot(p_mw, q_mvar)
    kinds = [
        ("branches", "rating_mva", tree.branch, overloaded, octagon_mva(p_mw, q_mvar)),
        ("nodes", "min_vm_pu", tree.node, broken[:, UNDERVOLTAGE], vm_pu),
        ("nodes", "max_vm_pu", tree.node, broken[:, OVERVOLTAGE], vm_pu),
    ]
    for k, name in enumerate(_SOURCE_LIMITS):
        kinds.append(("sources", name, tree.source, broken[:, FACES + k], (p_mw, q_mvar)[k // 2]))
    found = []
    for name, column, rows, where, values in kinds:
        table = getattr(problem.grid, name)
        for i in np.flatnonzero(where):
            label, limit = table.label[rows[i]], getattr(table, column)[rows[i]]
            found.append(Breach(name, column, label, limit, float(values[i]), float(mva[i])))
    return sorted(found, key=lambda each: -each.excess)


def obstacles(problem: Problem, closed: Bools) -> list[str]:
    """Why a setting is not admissible, in users' words."""
    grid, topology = problem.grid, walk(problem, closed)
    if isinstance(topology, int):
        return [f"{grid.branches.label[topology]} closes a loop or joins two sources"]
    found = list(dict.fromkeys(f"it breaks {r.name}" for r in problem.rules if not r.holds(closed)))
    live = topology.branch[topology.branch >= 0]
    if len(alive := live[grid.branches.must_be_dead[live]]):
        lines = name_some(grid.branches.label[b] for b in alive)
        found.append(f"{lines} of must_deenergize stays live")
    if len(dead := np.flatnonzero(cut_off(problem, topology) & grid.nodes.must_supply)):
        critical = np.flatnonzero(grid.loads.critical & np.isin(grid.loads.node, dead))
        names = [f"the critical {grid.loads.label[k]}" for k in critical]
        names += [grid.nodes.label[n] for n in dead]
        found.append(f"{name_some(names)} must stay supplied but is cut off")
        if len(wanted := np.flatnonzero(grid.branches.must_be_dead)):
            lines = name_some(grid.branches.label[b] for b in wanted)
            found.append(f"must_deenergize asks for {lines}")
    elif len(alive) and len(critical := np.flatnonzero(grid.loads.critical)):
        # The loads in the way are those that a dead line would take with it.
        section = sections(problem)
        ends = np.append(grid.branches.from_node[alive], grid.branches.to_node[alive])
        behind = topology.node[topology.along(topology.of_branches(grid.branches.must_be_dead)) > 0]
        at = grid.loads.node[critical]
        near = critical[np.isin(section[at], section[ends]) | np.isin(at, behind)]
        names = [grid.loads.label[k] for k in (near if len(near) else critical)]
        found.append(f"the critical {name_some(names)} must stay supplied")
    if broken := breaches(problem, closed):
        found.append(f"it breaks the limits of {name_some(broken, 6)}")
    if any(each.column == "rating_mva" for each in broken):
        found.append(_OCTAGON)
    return found


def _least_broken_opening(problem: Problem, deadline: Deadline) -> Bools:
    """The radial setting, reached by opening switches only, that breaks the limits least."""
    branches = problem.grid.branches
    can_open, none = branches.switchable & branches.closed, np.zeros(len(branches), dtype=bool)
    only_open = replace(branches, switchable=can_open, must_be_dead=none)
    nodes = replace(problem.grid.nodes, must_supply=np.ones(len(problem.grid.nodes), dtype=bool))
    grid = replace(problem.grid, branches=only_open, nodes=nodes, forbidden=())
    plain = Problem(grid, replace(problem.options, max_actions=None))
    if settings := few_settings(plain, 300):
        return min(settings, key=lambda closed: sum(b.excess for b in breaches(plain, closed)))
    annealer = Annealer(reduce_grid(plain))
    heat = max(float(branches.toggle_cost.mean()), 1.0)
    return annealer.run(radial_start(plain), 40_000, (heat, heat / 100), 0, deadline).closed


def present_breaches(
    problem: Problem, topology: RadialTopology | int, deadline: Deadline
) -> list[Breach]:
    """The limits that the present state breaks, once its loops are opened. `walk` has traced it."""
    if isinstance(topology, int):
        return breaches(problem, _least_broken_opening(problem, deadline.share(_OPENING_SHARE)))
    return _breaches_of(problem, build_tree(problem, topology))


def widen(grid: Grid, broken: list[Breach]) -> Grid:
    """The grid with each of these limits moved to the value that broke it."""
    for name, column in {(each.table, each.column) for each in broken}:
        table = getattr(grid, name)
        values = getattr(table, column).copy()
        moved = {b.label: b.value for b in broken if (b.table, b.column) == (name, column)}
        for row, label in enumerate(table.label):
            values[row] = moved.get(label, values[row])
        grid = replace(grid, **{name: replace(table, **{column: values})})
    return grid
