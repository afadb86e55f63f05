"""Isolating faulted lines, and the sheet that does so before it picks anything up."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.bounds.routes.costs import cost_ceiling
from pp_wildfire.errors import NoPlanError, name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints, take
from pp_wildfire.model.record import Sequence
from pp_wildfire.model.result import Setting
from pp_wildfire.operations.outages import interruption_warnings
from pp_wildfire.operations.patrols import wiring_of, with_patrols
from pp_wildfire.operations.step_order import Move, supplied
from pp_wildfire.operations.steps import Sheet, own_deadline, sheet_to
from pp_wildfire.operations.transfers import transfer_table
from pp_wildfire.planning.case import Case

_ISOLATES = "Isolates the fault. "
_FIRST = "Take it only once protection has cleared the fault, and reclose nothing before it. "


@dataclass(frozen=True)
class Isolation:
    """The branches around the faulted sections, and what is left when they are open."""

    around: Bools  # by branch: each stays open
    opens: Ints  # those that are closed now, beginning with those that feed a fault
    closed: Bools  # by branch, afterward
    live: Bools  # by node, afterward
    within_reach: Bools  # by node: some setting supplies it


def isolate(case: Case, faulted: Set[int]) -> Isolation:
    """A fault takes all that no switch can part from it."""
    grid, links = case.problem.grid, case.conversion.links
    branches, sources = grid.branches, grid.sources.node
    tails, heads = branches.from_node, branches.to_node
    hit = [link.edge.table == "line" and not faulted.isdisjoint(link.edge.shares) for link in links]
    is_hit, fixed = np.array(hit, dtype=bool), branches.closed & ~branches.switchable
    section = components(len(grid.nodes), tails[fixed], heads[fixed])
    at = np.where(fixed, tails, branches.stub_node)  # where it stays connected, come what may
    is_tied = is_hit & (at >= 0)
    if len(fed := np.flatnonzero(is_tied & np.isin(section[at], section[sources]))):
        raise NoPlanError(
            f"No switch that may be moved lies between {name_some(branches.label[b] for b in fed)}"
            " and its source, so it cannot be isolated. Unlock its breaker, or make it"
            " controllable."
        )
    inside = np.isin(section, section[at[is_tied]])
    around = branches.switchable & (is_hit | inside[tails] | inside[heads])
    closed = branches.closed & ~around
    live, opens = supplied(case.problem, closed), np.flatnonzero(branches.closed & around)
    feeds = (live[tails] | live[heads])[opens]
    usable = closed | (branches.switchable & ~around)
    opens = opens[np.argsort(~feeds, kind="stable")]
    return Isolation(around, opens, closed, live, supplied(case.problem, usable))


def with_settings_held(case: Case) -> Case:
    """A device that is not in fast trip is an ordinary one, and nothing repays turning one off."""
    conversion, devices = case.conversion, case.problem.grid.fast_trips
    on = np.flatnonzero(devices.present)
    held = take(devices, on, change_cost=np.full(len(on), cost_ceiling(case.problem)))
    conversion = replace(
        conversion,
        grid=replace(conversion.grid, fast_trips=held),
        trip_poles=[conversion.trip_poles[k] for k in on],
    )
    problem = replace(case.problem, grid=replace(case.problem.grid, fast_trips=held))
    return replace(case, conversion=conversion, problem=problem)


def sparing(case: Case, isolation: Isolation, must_supply: Bools) -> Case:
    """With these nodes to supply. No step is blamed for a critical load that the fault cuts off."""
    grid = case.problem.grid
    loads = replace(grid.loads, critical=grid.loads.critical & isolation.live[grid.loads.node])
    grid = replace(grid, loads=loads, nodes=replace(grid.nodes, must_supply=must_supply))
    stated = case.conversion.grid
    stated = replace(stated, nodes=replace(stated.nodes, must_supply=must_supply))
    conversion = replace(case.conversion, grid=stated)
    problem, after_fault = replace(case.problem, grid=grid), conversion.state(isolation.closed)
    return replace(case, conversion=conversion, problem=problem, after_fault=after_fault)


def isolated(case: Case, isolation: Isolation) -> Case:
    """The case that starts once the faults are isolated, and never closes onto one."""
    case = case.switched_to(case.conversion.state(isolation.closed))
    grid, stay_open = case.problem.grid, np.flatnonzero(isolation.around).tolist()
    grid = replace(grid, forbidden=(*grid.forbidden, *((branch,) for branch in stay_open)))
    return replace(case, problem=replace(case.problem, grid=grid))


def narrowed(case: Case, isolation: Isolation) -> Case:
    """The same with only the switches at what has lost its supply."""
    branches, live = case.problem.grid.branches, isolation.live
    free = branches.switchable & ~(live[branches.from_node] & live[branches.to_node])
    grid = case.problem.grid.with_branches(switchable=free | isolation.around)
    return replace(case, problem=replace(case.problem, grid=grid))


def steps_after_fault(case: Case, isolation: Isolation, setting: Setting) -> Sequence:
    """There is no way back, since that would close onto the fault."""
    conversion, deadline = case.conversion, own_deadline(case)
    rest = sheet_to(isolated(case, isolation), conversion.state(setting.closed), deadline)
    moves = [*(Move((int(branch),)) for branch in isolation.opens), *rest.order.moves]
    sheet = Sheet(case, rest.check, conversion.present, rest.goal, replace(rest.order, moves=moves))
    sheet = sheet.with_fast_trip(case.problem.grid.fast_trips.present, setting.fast_trip)
    steps = sheet.table()
    isolates = steps.index[steps["transfer"].between(1, len(isolation.opens))]
    prefix = pd.Series(_ISOLATES, isolates, dtype=object)
    prefix.iloc[:1] += _FIRST
    steps.loc[isolates, "note"] = prefix + steps["note"][isolates]
    warnings = interruption_warnings([str(k) for k in sheet.interrupting if k not in isolates])
    if sheet.unsafe:
        warnings.insert(0, f"No order of the steps was found that passes: {sheet.unsafe[0]}.")
    sequence = Sequence(
        steps,
        steps.iloc[:0],
        transfer_table(sheet.case, moves, sheet.effects, deadline),
        next(iter(sheet.unsafe), ""),
        warnings,
        no_order_passes=sheet.no_order_passes,
    )
    return with_patrols(sequence, *wiring_of(conversion.net))
