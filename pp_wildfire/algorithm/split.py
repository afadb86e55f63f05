"""Parting a grid into groups of feeders that share nothing but their sources."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Grid, Ints, take
from pp_wildfire.model.problem import Problem, Rule

_INJECTIONS = ("generation_mw", "fixed_mvar")  # at a source, they count in one part only
_REST = -1  # groups with no choice, and the sources' own demand, go together into one part


class Part(NamedTuple):
    problem: Problem
    rows: Ints  # its branches in the whole grid
    devices: Ints  # its fast-trip devices, likewise
    nodes: Ints  # its own, which leaves out the sources unless it is the part with no choice


def split(problem: Problem) -> list[Part]:
    """Problems whose costs add up to this one's, smallest first.

    Each has the whole of `max_actions`, which the caller must share out.
    """
    grid, branches = problem.grid, problem.grid.branches
    whole = [Part(problem, *(np.arange(len(t)) for t in (branches, grid.fast_trips, grid.nodes)))]
    if problem.couples_feeders:
        return whole
    is_source = np.isin(np.arange(len(grid.nodes)), grid.sources.node)
    usable = branches.switchable | branches.closed
    inner = usable & ~is_source[branches.from_node] & ~is_source[branches.to_node]
    group = components(len(grid.nodes), branches.from_node[inner], branches.to_node[inner])
    far = np.where(is_source[branches.from_node], branches.to_node, branches.from_node)
    far = np.where(usable | (branches.stub_node < 0), far, branches.stub_node)
    loops = np.bincount(group[far[usable]], minlength=group.max() + 1) - np.bincount(group)
    may_cut = np.bincount(group, ~grid.nodes.must_supply) > 0
    group = np.where(is_source | ~((loops > 0) | may_cut)[group], _REST, group)
    free = branches.switchable & (group[far] != _REST)
    settled = np.where(branches.switchable, ~is_source[far], branches.closed)
    unlimited = replace(problem, options=replace(problem.options, max_actions=None))
    rules = [_on_free_branches(rule, free, settled) for rule in unlimited.rules]
    group = _joined(group, [group[far[rule.branches]] for rule in rules if len(rule.branches)])
    if len(np.unique(group[~is_source])) < 2:
        return whole
    owner = np.array(
        [group[far[rule.branches[0]]] if len(rule.branches) else _REST for rule in rules]
    )
    parts = []
    for number in np.unique(group):
        own = np.flatnonzero(group[far] == number)
        its = (rules[k] for k in np.flatnonzero(owner == number))
        moved = tuple(replace(rule, branches=np.searchsorted(own, rule.branches)) for rule in its)
        part = replace(_subproblem(problem, group == number, own, far[own]), extra_rules=moved)
        devices = np.flatnonzero(np.isin(grid.fast_trips.branch, own))
        parts.append(Part(part, own, devices, np.flatnonzero(group == number)))
    return sorted(parts, key=lambda part: len(part.rows))


def _on_free_branches(rule: Rule, free: Bools, settled: Bools) -> Rule:
    """`settled` is the state of each other branch in every admissible setting."""
    kept = free[rule.branches]
    used = float(rule.weights[~kept] @ settled[rule.branches[~kept]])
    return Rule(rule.branches[kept], rule.weights[kept], rule.most - used, rule.name)


def _joined(group: Ints, together: list[Ints]) -> Ints:
    """The groups, with those in each list made one."""
    if not together:
        return group
    firsts = np.repeat([each[0] for each in together], [len(each) for each in together])
    joined = components(group.max() + 1, firsts, np.concatenate(together))
    return np.where(group == _REST, _REST, joined[group])


def _subproblem(problem: Problem, owned: Bools, own: Ints, far: Ints) -> Problem:
    grid, branches = problem.grid, problem.grid.branches
    usable = (branches.switchable | branches.closed)[own]
    ends = [np.where(usable, end[own], far) for end in (branches.from_node, branches.to_node)]
    nodes = np.unique(np.concatenate([np.flatnonzero(owned), *ends]))
    position = np.full(len(grid.nodes) + 1, -1)
    position[nodes] = np.arange(len(nodes))
    loads = np.flatnonzero(owned[grid.loads.node])
    sources = np.flatnonzero(position[grid.sources.node] >= 0)
    injected = {name: (getattr(grid.nodes, name) * owned)[nodes] for name in _INJECTIONS}
    tails, heads, stubs = position[np.array([*ends, branches.stub_node[own]])]
    devices = take(grid.fast_trips, np.flatnonzero(np.isin(grid.fast_trips.branch, own)))
    islands = take(grid.islands, np.flatnonzero(np.isin(grid.islands.branch, own)))
    subgrid = Grid(
        take(grid.nodes, nodes, **injected),
        take(grid.loads, loads, node=position[grid.loads.node[loads]]),
        take(grid.sources, sources, node=position[grid.sources.node[sources]]),
        take(branches, own, from_node=tails, to_node=heads, stub_node=stubs),
        fast_trips=replace(
            devices, branch=np.searchsorted(own, devices.branch), node=position[devices.node]
        ),
        islands=replace(
            islands,
            branch=np.searchsorted(own, islands.branch),
            source=np.searchsorted(sources, islands.source),
        ),
    )
    implied = problem.implied.part(nodes, owned[nodes], own) if problem.implied else None
    extra = (
        None if problem.extra_cut_off_cost is None else (problem.extra_cut_off_cost * owned)[nodes]
    )
    return Problem(subgrid, problem.options, implied=implied, extra_cut_off_cost=extra)
