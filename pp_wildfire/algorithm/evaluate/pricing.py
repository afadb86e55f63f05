"""Whether one setting is admissible, and what it costs."""

import math
from collections.abc import Sized
from dataclasses import dataclass

import numpy as np

from pp_wildfire.algorithm.evaluate.preshed import Preshedding, relieved_costs
from pp_wildfire.algorithm.evaluate.redispatch import redispatch_of
from pp_wildfire.algorithm.evaluate.screen import cannot_pass
from pp_wildfire.algorithm.evaluate.witness import witnessed_risk
from pp_wildfire.algorithm.evaluate.worst_case import Outages, Risk, limit_free_risk
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.equations import TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import RadialTopology, Tree, build_tree, walk
from pp_wildfire.model.result import Costs, Dispatch, PricedSetting

_DESCRIBE_S = 1.0  # for the worst case of a few outages
_WIDE = 0.05  # an allowance of this share of the risk is worth a better lower bound


def _scatter(table: Sized, rows: Ints, values: Floats | bool, missing: float = 0.0) -> Floats:
    """From positions to the rows of a grid's table. Row -1 is dropped."""
    result = np.full(len(table) + 1, missing)
    result[rows] = values
    return result[:-1]


def cut_off(problem: Problem, topology: RadialTopology) -> Bools:
    """By node."""
    return _scatter(problem.grid.nodes, topology.node, False, True)


def admissible_topology(problem: Problem, closed: Bools) -> RadialTopology | None:
    """The setting's topology, if it passes every demand but the electrical limits."""
    if not all(rule.holds(closed) for rule in problem.rules):
        return None
    if isinstance(topology := walk(problem, closed), int):
        return None
    live = topology.branch[topology.branch >= 0]
    if problem.grid.branches.must_be_dead[live].any():
        return None
    return None if (cut_off(problem, topology) & problem.grid.nodes.must_supply).any() else topology


def island_mw(problem: Problem, tree: Tree) -> Floats:
    """By island: what its unit gives, or 0 where it forms none."""
    islands, flow_mw = problem.grid.islands, tree.flow_mw[tree.parent < 0]
    runs = np.isin(islands.branch, tree.branch[tree.node >= 0])
    return runs * (flow_mw[islands.source] + islands.scheduled_mw)


def _island_cost(problem: Problem, tree: Tree) -> float:
    if not len(islands := problem.grid.islands):
        return 0.0
    return float(problem.options.duration_h * islands.extra_cost_per_mwh @ island_mw(problem, tree))


def _fits(problem: Problem, tree: Tree) -> bool:
    """Whether it keeps the limits with nothing shed, as far as that is told without AC."""
    if len(islands := problem.grid.islands):
        drawn_mwh = problem.options.duration_h * island_mw(problem, tree)
        if (drawn_mwh > islands.stored_mwh + TOLERANCE).any():
            return False
    return not (cannot_pass(problem, tree) if problem.implied else Limits(tree).broken.any())


def _ignition(problem: Problem, tree: Tree) -> tuple[float, Floats]:
    """The fire cost of being live, and by position that of each MW."""
    branches, factor = problem.grid.branches, tree.ignition_factor
    fixed = float(factor @ tree.of_branches(branches.ignition_fixed))
    return fixed, factor * tree.of_branches(branches.ignition_per_mw)


def _base_cost(problem: Problem, closed: Bools, tree: Tree) -> float:
    """All that does not depend on the dispatch."""
    energy = 2 * problem.options.duration_h * tree.price_per_mwh @ tree.p_mw
    shutoff = problem.cut_off_cost[cut_off(problem, tree)].sum()
    energy += _island_cost(problem, tree)
    return float(energy + shutoff + _ignition(problem, tree)[0]) + problem.switching_cost(closed)


def _ignition_per_mw_h(problem: Problem, tree: Tree) -> Floats:
    return _ignition(problem, tree)[1] / problem.options.duration_h


def quick_floor(
    problem: Problem, closed: Bools, topology: RadialTopology, *, limits: bool = False
) -> tuple[float, bool]:
    """A lower bound on the setting's cost, and whether it keeps the limits.

    It needs no solver, unless `limits` asks it to count the shedding that they force.
    """
    options, tree = problem.options, build_tree(problem, topology)
    fits = _fits(problem, tree)
    if options.shutoff != "partial" and not fits:
        return math.inf, False
    free = limit_free_risk(tree, tree.mu, options.max_outages)
    ignition = _ignition_per_mw_h(problem, tree)
    per_h = free.lower + ignition @ np.abs(tree.flow_mw)
    if options.shutoff == "partial":
        redispatch = redispatch_of(problem, tree, by_choice=True)
        costs, saving = relieved_costs(redispatch, free, ignition)
        least = redispatch.floor(costs) if limits else costs[costs < 0] @ redispatch.most[costs < 0]
        per_h += least - saving
    return _base_cost(problem, closed, tree) + options.duration_h * float(per_h), fits


@dataclass
class _Outcome:
    """Per hour, summed over the feeders."""

    dispatch: Dispatch
    first_failure: Floats
    shedding: float = 0.0
    risk: float = 0.0
    floor: float = 0.0
    can_break_limit: bool = False


def feeders(problem: Problem, tree: Tree, troubled: Bools) -> list[Ints]:
    """The positions of each troubled feeder, with its source, and of all the others together."""
    if problem.couples_feeders or not troubled.any():
        return [np.arange(len(tree))]
    parts, calm = [], np.ones(len(tree), dtype=bool)
    for head in np.flatnonzero((tree.parent >= 0) & (tree.parent[tree.parent] < 0)):
        if troubled[head : tree.end[head]].any():
            parts.append(np.append(tree.parent[head], np.arange(head, tree.end[head])))
            calm[head : tree.end[head]] = False
    return [*parts, np.flatnonzero(calm)]


def price(
    problem: Problem, closed: Bools, deadline: Deadline, cutoff: float = math.inf
) -> PricedSetting | None:
    """Price a setting, or return None if it is not admissible.

    The bounds are narrowed only while the setting may cost less than the cutoff.
    """
    if (topology := admissible_topology(problem, closed)) is None:
        return None
    options, tree = problem.options, build_tree(problem, topology)
    partial = options.shutoff == "partial"
    if not partial and not _fits(problem, tree):
        return None
    burns = partial & (tree.by_zone(tree.beta_per_mw) > 0)
    can_fail = ((tree.mu > 1e-12) | burns) & (options.max_outages != 0)
    outcome = _empty_outcome(problem, tree)
    room = (cutoff - _base_cost(problem, closed, tree)) / options.duration_h
    troubled = Limits(tree, can_fail=can_fail).broken | partial
    for positions in feeders(problem, tree, troubled):
        part, is_calm = tree.take(positions), not troubled[positions].any()
        redispatch = redispatch_of(problem, part)
        outages = Outages(
            redispatch, can_fail[positions], options.max_outages, deadline, is_calm=is_calm
        )
        if partial:
            if (risk := _preshed(problem, outages, outcome, room - outcome.floor)) is None:
                return None
        else:
            risk = outages.risk(tree.mu[positions])
            fire = float(_ignition_per_mw_h(problem, part) @ np.abs(part.flow_mw))
            lower = risk.lower
            if options.max_outages is None and risk.upper - lower > _WIDE * abs(lower):
                lower = max(lower, witnessed_risk(redispatch, tree.mu[positions], deadline))
            outcome.floor += lower + fire
        outcome.risk += risk.upper
        outcome.first_failure[positions] += risk.first_failure
        outcome.can_break_limit |= outages.can_break_limit
    return _assemble(problem, closed, tree, outcome)


def describe(problem: Problem, closed: Bools) -> PricedSetting | None:
    """The flows and limit-free cost of any radial setting, admissible or not."""
    if isinstance(topology := walk(problem, closed), int):
        return None
    tree = build_tree(problem, topology)
    risk = limit_free_risk(tree, tree.mu, problem.options.max_outages, Deadline(_DESCRIBE_S))
    outcome = _empty_outcome(problem, tree)
    outcome.risk, outcome.first_failure = risk.upper, risk.first_failure
    return _assemble(problem, closed, tree, outcome)


def _empty_outcome(problem: Problem, tree: Tree) -> _Outcome:
    loads, nodes = len(problem.grid.loads), len(problem.grid.nodes)
    dispatch = Dispatch(np.zeros(loads), np.zeros(loads), np.zeros(nodes), np.zeros(nodes))
    return _Outcome(dispatch, np.zeros(len(tree)))


def _preshed(problem: Problem, outages: Outages, outcome: _Outcome, room: float) -> Risk | None:
    """Add one feeder's best dispatch to the outcome."""
    tree, deadline = outages.tree, outages.deadline
    redispatch = redispatch_of(problem, tree, by_choice=True)
    free = outages.limit_free(tree.mu)
    search = Preshedding(redispatch, outages, _ignition_per_mw_h(problem, tree))
    search.solve(free, room, max(0.5 * problem.options.max_gap, 1e-7) * free.lower + 1e-9, deadline)
    if search.dispatch is None:
        return None
    amount, shed, total = search.dispatch, redispatch.load >= 0, outcome.dispatch
    node = tree.node[redispatch.position]
    np.add.at(total.shed_mw, redispatch.load[shed], -(redispatch.mw * amount)[shed])
    np.add.at(total.shed_mvar, redispatch.load[shed], -(redispatch.mvar * amount)[shed])
    np.add.at(total.surplus_mw, node[~shed], (redispatch.mw * amount)[~shed])
    np.add.at(total.surplus_mvar, node[~shed], (redispatch.mvar * amount)[~shed])
    outcome.shedding += float(redispatch.price @ amount)
    outcome.floor += search.lower
    return search.risk


def _assemble(problem: Problem, closed: Bools, tree: Tree, outcome: _Outcome) -> PricedSetting:
    branches, hours, dispatch = problem.grid.branches, problem.options.duration_h, outcome.dispatch
    added_mw = tree.of_nodes(dispatch.surplus_mw - problem.by_node(dispatch.shed_mw))
    added_mvar = tree.of_nodes(dispatch.surplus_mvar - problem.by_node(dispatch.shed_mvar))
    flow_mw, flow_mvar = tree.flow_mw + tree.behind(added_mw), tree.flow_mvar(added_mvar)
    mu = tree.failure_probability(flow_mw)
    cut = cut_off(problem, tree)
    dead = first = problem.dead_cost_per_h[cut].sum()
    if problem.options.shutoff == "sections":  # the whole shutoff counts in the first stage
        dead -= problem.shutoff_value_per_h[cut].sum()
        first = problem.cut_off_cost[cut].sum() / hours - dead
    energy = tree.price_per_mwh @ tree.p_mw
    ignition, ignition_per_mw = _ignition(problem, tree)
    costs = Costs(
        energy=float(hours * (energy + tree.price_per_mwh @ added_mw))
        + _island_cost(problem, tree),
        shedding=float(hours * (first + outcome.shedding)),
        switching=problem.switching_cost(closed),
        worst_case=float(hours * (energy + dead + outcome.risk)),
        ignition=float(ignition + ignition_per_mw @ np.abs(flow_mw)),
    )
    lost, nodes = np.clip(tree.along(outcome.first_failure), 0.0, 1.0), problem.grid.nodes
    return PricedSetting(
        closed=closed.copy(),
        energized=_scatter(branches, tree.branch, True, False),
        p_mw=_scatter(branches, tree.branch, tree.sign * flow_mw),
        q_mvar=_scatter(branches, tree.branch, tree.sign * flow_mvar),
        failure_probability=_scatter(branches, tree.branch, mu),
        cover=_scatter(branches, tree.branch, tree.cover, -1),
        fast_trip=problem.grid.fast_trips.on,
        source=_scatter(nodes, tree.node, tree.source, -1),
        vm_pu=_scatter(nodes, tree.node, tree.vm_pu(flow_mw, flow_mvar), np.nan),
        path_probability=_scatter(nodes, tree.node, tree.along(tree.by_zone(mu))),
        dispatch=dispatch,
        costs=costs,
        floor=min(_base_cost(problem, closed, tree) + hours * float(outcome.floor), costs.total),
        cut_off_mwh=float(hours * lost @ tree.of_nodes(problem.demand_mw)),
        outage_can_break_limit=outcome.can_break_limit,
    )
