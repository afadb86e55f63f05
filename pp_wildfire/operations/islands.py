"""What islands ask of the steps: no parallel with another source, and so a short interruption."""

import numpy as np
import pandas as pd

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Grid, Ints

NEVER_PARALLEL = "an island is never paralleled with the grid or another island"
STARTS = "Starts the island: from here on its lines are LIVE, fed by this unit."
STOPS = "Ends the island, and returns the unit to its usual mode."


def within_islanding(steps: pd.DataFrame) -> list[bool]:
    """By step: whether load waits for it on the way into or out of an island.

    Its lines were live a moment ago, so they need no patrol.
    """
    found, transfer = [], None
    for step in steps.itertuples():
        found.append(transfer is not None and step.transfer == transfer)
        if NEVER_PARALLEL in step.note:
            transfer = step.transfer
        elif not found[-1]:
            transfer = None
    return found


def _parts(grid: Grid, closed: Bools) -> Ints:
    branches = grid.branches
    return components(len(grid.nodes), branches.from_node[closed], branches.to_node[closed])


def island_of(grid: Grid, closed: Bools) -> Ints:
    """By node: the unit that feeds it, or -1."""
    found = np.full(len(grid.nodes), -1)
    if not len(running := np.flatnonzero(closed[grid.islands.branch])):
        return found
    part = _parts(grid, closed)
    found[part[grid.sources.node[grid.islands.source[running]]]] = running
    return found[part]


def parallels_an_island(grid: Grid, closed: Bools, tie: int) -> bool:
    """Whether closing this branch between two live ends would join a unit to another source."""
    if not len(grid.islands):
        return False
    island = island_of(grid, closed)
    near, far = island[grid.branches.from_node[tie]], island[grid.branches.to_node[tie]]
    return bool(tie in grid.islands.branch or near != far)
