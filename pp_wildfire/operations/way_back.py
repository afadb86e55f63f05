"""Where the way back ends: the normal state, as far as switches may be moved."""

import numpy as np

from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import spanning_forest
from pp_wildfire.planning.case import Case


def _free_to_move(case: Case) -> Opened:
    """The devices of the model that are not locked, and not on a line that must stay open."""
    return frozenset(
        pole.key
        for link in case.conversion.links
        if link.moves
        for device in link.edge.devices
        if device.movable
        for pole in (device, *device.gang)
    )


def shortfall_warnings(normal: Opened, end: Opened) -> list[str]:
    if normal == end:
        return []
    left = name_some(f"{table} {element}" for table, element in sorted(normal ^ end))
    return [
        f"The way back stops short of the normal state at {left}. It moves no switch that is locked"
        " or not controllable, puts no faulted line back, and keeps the ties that make up for them."
    ]


def reachable(case: Case, goal: Opened) -> Opened:
    """The goal or, if that needs a locked switch or a faulted line, the closest radial state.

    A tie then stays closed where the load would have no other supply.
    """
    conversion, grid = case.conversion, case.problem.grid
    to_move, free = conversion.present ^ goal, _free_to_move(case)
    if to_move <= free:
        return goal
    branches, wanted = grid.branches, conversion.setting(goal)
    now, fixed = branches.closed, ~branches.switchable
    first_to_last = (now & fixed, now & wanted & ~fixed, ~now & wanted, now & ~wanted)
    order = np.concatenate([np.flatnonzero(each) for each in first_to_last])
    ends = branches.from_node, branches.to_node
    closed = spanning_forest(len(grid.nodes), *ends, grid.sources.node, order) | (now & fixed)
    state = conversion.state(closed)
    for branch in np.flatnonzero(~closed & ~wanted):  # open it at the end where the goal does
        own = {pole.key for d in conversion.links[branch].edge.devices for pole in (d, *d.gang)}
        if (state ^ goal) & own <= free:
            state ^= (state ^ goal) & own
    return state
