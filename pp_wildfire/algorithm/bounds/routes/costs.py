"""The numbers of one problem on its unfolded tree, packed for the kernels.

Costs are money over the whole duration. A lateral is folded into the node that it hangs from.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.algorithm.bounds.routes.laterals import Laterals
from pp_wildfire.algorithm.bounds.routes.sections import rules_on_switches
from pp_wildfire.algorithm.bounds.routes.unfold import OPEN, Unfolded
from pp_wildfire.algorithm.evaluate.screen import SpanLimits, span_limits
from pp_wildfire.model.equations import failure_probability
from pp_wildfire.model.grid import Bools, Floats, Ints, pick
from pp_wildfire.model.implied import ImpliedLimits
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import trips


class SpanCosts(NamedTuple):
    parent: Ints
    trip: Ints
    zone: Ints
    choice: Ints
    gamma: Floats  # of an outage; these two have the factor of fast trip in them
    beta_per_mw: Floats
    fire_per_mw: Floats
    p_mw: Floats
    value: Floats  # of losing the node with its laterals
    spur_mu: Floats  # of the laterals' lines that trip the node's zone
    lateral_mu: Floats  # of all their lines
    lateral_risk: Floats  # from the failures that stay within them
    lateral_worst: Floats  # the highest chance that those cut off one load
    fixed: Floats


class ChoiceCosts(NamedTuple):
    parent: Ints
    fork: Ints
    forks: Ints
    section: Ints
    route: Ints
    first: Ints
    size: Ints
    branch: Ints
    switching: Floats  # of closing its branch, and of changing that branch's devices
    opening: Floats  # of opening it, which either end may have to pay
    near_section: Ints
    far_section: Ints
    is_upstream: Bools  # its end is the one nearer a source now


class Whole(NamedTuple):
    dead_cost: Floats  # by section; above the ceiling if it must be supplied
    must_supply: Bools
    anchored: Bools  # the same, but none if anything exports
    rule_weights: Floats  # by rule and branch
    rule_room: Floats  # with every switch as the rule likes it best
    constant: float
    least_cost: float
    ceiling: float  # no setting costs as much
    most_mw: float  # that can flow anywhere
    mvar_per_mw: float  # of all that is drawn
    least_mvar_per_mw: float  # of any node; 0 if some node or line gives Mvar
    mw_per_least_mw: float  # the most by which a node's demand exceeds its least; or infinite
    has_loads_alone: bool
    in_ac: bool
    few_outages: bool
    by_levels: bool  # for few outages, where that bound applies
    lateral_mu: Floats  # then, by line of the laterals that are always live
    lateral_value: Floats


class RouteCosts(NamedTuple):
    choices: ChoiceCosts
    spans: SpanCosts
    limits: SpanLimits
    whole: Whole


def _span_costs(problem: Problem, unfolded: Unfolded, laterals: Laterals) -> SpanCosts:
    grid, spans, tree = problem.grid, unfolded.spans, laterals.tree
    branches, devices, hours = grid.branches, grid.fast_trips, problem.options.duration_h
    node, branch, source = spans.node, spans.branch, unfolded.choices.source[spans.choice]
    mu = laterals.on_lines(branches.gamma, branches.beta_per_mw)
    trip = trips(branches, tree)
    escapes = tree.parent[trip] < 0
    within = tree.along(np.bincount(trip, mu * ~escapes, len(tree)))
    p_mw, dead = tree.of_nodes(problem.net_mw), tree.of_nodes(problem.dead_cost_per_h)
    price = grid.sources.energy_cost_per_mwh[source]

    def value(share: Floats | float) -> Floats:
        energy = price * laterals.total(share * p_mw)[node]
        return hours * np.maximum(laterals.total(share * dead)[node] - energy, 0.0)

    covered, drawn_mw = spans.node_cover >= 0, laterals.total(p_mw)[node]
    lateral_mu = laterals.total(mu)[node] * pick(devices.outage_factor, spans.node_cover, 1.0)
    fire = laterals.total(laterals.on_lines(branches.ignition_fixed, branches.ignition_per_mw))
    outages = pick(devices.outage_factor, spans.line_cover, 1.0)
    ignitions = pick(devices.ignition_factor, spans.line_cover, 1.0)
    extra, started = np.zeros(len(grid.sources)), np.zeros(len(branches))
    extra[grid.islands.source] = hours * grid.islands.extra_cost_per_mwh
    started[grid.islands.branch] = extra[grid.islands.source] * grid.islands.scheduled_mw
    fixed = (2 * hours * price + extra[source]) * drawn_mw + pick(started, branch) * (node >= 0)
    fixed += ignitions * pick(branches.ignition_fixed, branch)
    fixed += pick(devices.ignition_factor, spans.node_cover, 1.0) * fire[node]
    return SpanCosts(
        spans.parent,
        spans.trip,
        spans.zone,
        spans.choice,
        gamma=outages * pick(branches.gamma, branch),
        beta_per_mw=outages * pick(branches.beta_per_mw, branch),
        fire_per_mw=ignitions * pick(branches.ignition_per_mw, branch),
        p_mw=drawn_mw,
        value=value(1.0) * (problem.options.max_outages != 0),
        spur_mu=np.where(covered, lateral_mu, laterals.total(mu * escapes)[node]),
        lateral_mu=lateral_mu,
        lateral_risk=value(within) * ~covered * (problem.options.max_outages != 0),
        lateral_worst=laterals.highest(within)[node],
        fixed=fixed,
    )


def _setting_costs(problem: Problem, unfolded: Unfolded) -> Floats:
    """By choice: changing the devices of its branch. One with no live line stays as it is."""
    choices, devices = unfolded.choices, problem.grid.fast_trips
    found = np.zeros(len(choices.parent))
    for k in range(len(devices)):
        acts = (choices.branch == devices.branch[k]) & (choices.size > 0)
        acts &= (choices.section != OPEN) | (choices.near == devices.node[k])
        on: Bools = (choices.near_on == k) | (choices.far_on == k)
        found += devices.change_cost[k] * (acts & (on != devices.present[k]))
    return found


def _nearness(problem: Problem, closed: Bools) -> Ints:
    """By node: its rank by the number of closed branches between it and a source."""
    grid = problem.grid
    ends = grid.branches.from_node[closed], grid.branches.to_node[closed]
    graph = sparse.csr_array((np.ones(closed.sum()), ends), (len(grid.nodes),) * 2)
    hops = dijkstra(graph, False, grid.sources.node, unweighted=True, min_only=True)
    return hops.argsort(kind="stable").argsort()


def _choice_costs(problem: Problem, unfolded: Unfolded) -> ChoiceCosts:
    choices, branches, section = unfolded.choices, problem.grid.branches, unfolded.section_of_node
    opens, rank = choices.section == OPEN, _nearness(problem, branches.closed)
    far = np.append(branches.from_node + branches.to_node, -1)[choices.branch] - choices.near
    closing = pick(branches.toggle_cost * ~branches.closed, choices.branch) * ~opens
    return ChoiceCosts(
        **{name: getattr(choices, name) for name in ChoiceCosts._fields[:8]},
        switching=closing + _setting_costs(problem, unfolded),
        opening=pick(branches.toggle_cost * branches.closed, choices.branch) * opens,
        near_section=section[choices.near],
        far_section=section[far],
        is_upstream=rank[choices.near] <= rank[far],
    )


def cost_ceiling(problem: Problem) -> float:
    """More than any setting costs."""
    grid, hours, most_mw = problem.grid, problem.options.duration_h, np.abs(problem.net_mw).sum()
    price = 6 * grid.sources.energy_cost_per_mwh.max()
    price += 2 * np.abs(grid.islands.extra_cost_per_mwh).max(initial=0.0)
    fire = (grid.branches.ignition_fixed + most_mw * grid.branches.ignition_per_mw).sum()
    fire *= grid.fast_trips.ignition_factor.max(initial=1.0)
    switching = grid.branches.toggle_cost.sum() + grid.fast_trips.change_cost.sum()
    lost = np.abs(problem.cut_off_cost).sum() + hours * problem.dead_cost_per_h.sum()
    return float(lost + hours * price * most_mw + fire + switching + 1.0)


def _least_mvar_per_mw(implied: ImpliedLimits) -> float:
    p_mw, q_mvar = implied.nodes.least_mw, implied.nodes.least_mvar
    if (q_mvar < 0).any() or implied.branches.charging_mvar.any() or not (p_mw > 0).any():
        return 0.0
    return float((q_mvar[p_mw > 0] / p_mw[p_mw > 0]).min())


def _mw_per_least_mw(problem: Problem) -> float:
    """Infinite if anything may export or draw nothing, and with shutoff, where it does not pay."""
    p_mw, least_mw = problem.net_mw, problem.limits_for_bounds.nodes.least_mw
    is_unknown = (p_mw < 0).any() or (least_mw < 0).any() or not least_mw[p_mw > 0].all()
    if is_unknown or problem.options.shutoff == "sections":
        return np.inf
    return float((p_mw[p_mw > 0] / least_mw[p_mw > 0]).max(initial=1.0))


def suits_levels(problem: Problem) -> bool:
    """Outages are few, protection is ideal, and nothing exports."""
    is_ideal = not (problem.grid.branches.has_zones or len(problem.grid.fast_trips))
    return bool(problem.options.max_outages and is_ideal and (problem.net_mw >= 0).all())


def _lines_of(problem: Problem, laterals: Laterals, is_live: Bools) -> tuple[Floats, Floats]:
    """By line of the laterals at these nodes: its chance of failing, and the value behind it."""
    tree, branches = laterals.tree, problem.grid.branches
    counted = (tree.branch >= 0) & is_live[laterals.root]
    value = problem.options.duration_h * tree.behind(tree.of_nodes(problem.least_value_per_h))
    return laterals.on_lines(branches.gamma, branches.beta_per_mw)[counted], value[counted]


def pack(problem: Problem, unfolded: Unfolded) -> RouteCosts:
    grid, section, ceiling = problem.grid, unfolded.section_of_node, cost_ceiling(problem)
    branches, laterals = grid.branches, Laterals(problem, unfolded.laterals)
    must_supply = np.bincount(section, grid.nodes.must_supply) > 0
    rule_weights, rule_room = rules_on_switches(problem, unfolded.is_lateral)
    implied = problem.limits_for_bounds
    drawn_mvar = implied.nodes.least_mvar.sum() - implied.branches.charging_mvar.sum()
    most_mw = float(max(problem.net_mw.clip(min=0).sum(), -problem.net_mw.clip(max=0).sum()))
    most_mu = failure_probability(branches.gamma, branches.beta_per_mw, most_mw).sum()
    most_mu *= grid.fast_trips.outage_factor.max(initial=1.0)
    few_outages = problem.options.max_outages is not None and bool(most_mu > 1)
    by_levels, lateral_mu, lateral_value = few_outages and suits_levels(problem), *np.zeros((2, 0))
    if by_levels:
        lateral_mu, lateral_value = _lines_of(problem, laterals, must_supply[section])
    whole = Whole(
        dead_cost=np.bincount(section, problem.cut_off_cost) + 3 * ceiling * must_supply,
        must_supply=must_supply,
        rule_weights=rule_weights,
        rule_room=rule_room,
        constant=float(branches.toggle_cost @ (unfolded.is_lateral & ~branches.closed)),
        least_cost=problem.least_cost,
        ceiling=ceiling,
        most_mw=most_mw,
        mvar_per_mw=float(drawn_mvar / max(implied.nodes.least_mw.sum(), 1e-9)),
        least_mvar_per_mw=_least_mvar_per_mw(implied),
        mw_per_least_mw=_mw_per_least_mw(problem),
        anchored=must_supply & (problem.net_mw >= 0).all(),
        has_loads_alone=bool((implied.nodes.least_mw >= 0).all()),
        in_ac=implied.in_ac,
        few_outages=few_outages,
        by_levels=by_levels,
        lateral_mu=lateral_mu,
        lateral_value=lateral_value,
    )
    limits = span_limits(problem, unfolded.spans.node, unfolded.spans.branch, laterals.needs())
    spans = _span_costs(problem, unfolded, laterals)
    return RouteCosts(_choice_costs(problem, unfolded), spans, limits, whole)
