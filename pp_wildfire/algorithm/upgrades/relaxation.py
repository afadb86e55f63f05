"""Bounds that hold for all settings, where those are too many to list.

Failures cost no less than they would with no limit after an outage. That cost falls by at most a
line's `reach` when the line no longer fails.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.upgrades.catalog import on_loops
from pp_wildfire.algorithm.upgrades.model import UpgradeModel
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, build_tree, walk
from pp_wildfire.model.upgrades import Package, Packages


def reach(model: UpgradeModel) -> tuple[Floats, Floats]:
    """The most that each line's failures cost in any setting, and that a device on a branch saves.

    A branch on no loop feeds at most the same nodes in all settings. Another may feed all that
    it can reach without passing a source.
    """
    problem, options = model.wide.problem, model.options
    branches, prices = problem.grid.branches, problem.grid.sources.energy_cost_per_mwh
    saved = np.where(problem.net_mw > 0, prices.min(), prices.max()) * problem.net_mw
    hours = options.duration_h * (options.max_outages != 0)
    by_node = (
        hours * (problem.dead_cost_per_h - saved),
        *np.maximum([problem.net_mw, -problem.net_mw], 0),
    )
    of_node, of_branch = feeder_groups(problem)
    at_risk, drawn, fed = (np.append(np.bincount(of_node, x)[of_branch], 0.0) for x in by_node)
    if model.fast_trip:  # a failure may trip any device above it, and counts for more
        at_risk *= options.fast_trip_outage_factor
    elif isinstance(shape := walk(problem, branches.closed), RadialTopology):
        tree = build_tree(problem, shape)
        alone = np.append(~on_loops(problem.grid), False)[tree.branch]
        for most, values, head in zip(
            (at_risk, drawn, fed), by_node, (tree.trip, *[np.arange(len(tree))] * 2), strict=True
        ):
            most[tree.branch[alone[head]]] = tree.behind(tree.of_nodes(values))[head][alone[head]]
    flow_mw = np.maximum(drawn, fed) if options.shutoff != "partial" else 1e9
    flow_mw = np.minimum(flow_mw, np.append(branches.rating_mva, 0.0))[model.branch]
    mu = model.gamma + model.beta_per_mw * flow_mw
    return mu * (model.damage + at_risk[model.branch]), mu.sum() * at_risk[:-1]


def feeder_groups(problem: Problem) -> tuple[Ints, Ints]:
    """By node and by branch: a number that is the same for all that ties can join."""
    grid = problem.grid
    tails, heads = grid.branches.from_node, grid.branches.to_node
    from_source, to_source = (np.isin(each, grid.sources.node) for each in (tails, heads))
    inner = ~from_source & ~to_source
    of_node = components(len(grid.nodes), tails[inner], heads[inner])
    return of_node, of_node[np.where(from_source, heads, tails)]


def _outages_only_relieve(problem: Problem) -> bool:
    """Whether no outage can break a limit in any admissible setting."""
    grid, branches, sources = problem.grid, problem.grid.branches, problem.grid.sources
    return bool(
        problem.options.shutoff != "partial"
        and problem.implied is None  # AC may admit a setting that breaks the linear limits
        and min(problem.net_mw.min(), problem.net_mvar.min()) >= 0
        and ((branches.charging_mvar == 0) & (branches.ratio == 1) & (branches.x_pu >= 0)).all()
        and sources.vm_pu.max() <= grid.nodes.max_vm_pu.min()
        and max(sources.min_p_mw.max(), sources.min_q_mvar.max()) <= 0
    )


def free_bound(
    model: UpgradeModel, devices: Sequence[Package], remains: Floats | float, deadline: Deadline
) -> tuple[float, Bools | None]:
    """A bound on the cost with no limit after an outage, in any setting. And the best setting."""
    problem = model.problem(devices, remains)
    grid, options = problem.grid, replace(problem.options, method="auto")
    if deadline.passed:
        return problem.least_cost, None
    if (relieve := _outages_only_relieve(problem)) and not devices and np.all(remains == 1):
        return model.lower, None
    if not relieve:
        nodes, ones = np.ones(len(grid.nodes)), np.full(len(grid.sources), np.inf)
        options = replace(options, extra_constraints=None)
        grid = replace(
            grid,
            nodes=replace(grid.nodes, min_vm_pu=0 * nodes, max_vm_pu=3 * nodes),
            branches=replace(grid.branches, rating_mva=np.full(len(grid.branches), np.inf)),
            sources=replace(
                grid.sources, min_p_mw=-ones, max_p_mw=ones, min_q_mvar=-ones, max_q_mvar=ones
            ),
        )
    views = model.planner(devices).views
    try:
        result = search(Problem(grid, options), deadline, views, [model.plan.closed])
    except NoPlanError:
        return problem.least_cost, None
    return result.lower_bound, result.best.closed


def remains_at(rate: float, packages: Packages, most: Floats) -> Floats:
    """By row: a share of failures that costs no more, in any setting, than any package with its
    price. `most` is the lines' reach."""
    share = packages.remains + rate * packages.cost / np.maximum(packages.total(most), 1e-100)
    remains = np.ones(len(most))
    np.minimum.at(remains, packages.rows, share[packages.owner])
    return remains
