"""What a schedule is charged for each return from a shutoff. It is fixed before the search."""

import heapq
from collections.abc import Sequence

import numpy as np

from pp_wildfire.converter.columns import Columns
from pp_wildfire.model.graph import spanning_forest
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.options import CREW_TERMS, Options
from pp_wildfire.model.radial import RadialTopology, walk
from pp_wildfire.operations.restoration.daylight import Daylight
from pp_wildfire.operations.restoration.patrol_order import by_ratio
from pp_wildfire.planning.stages import ScheduleStage


def _is_charged(options: Options) -> bool:
    """Whoever states the hours of a shutoff has counted the patrol, unless they name crews too."""
    stated = options.stated
    counted = stated & {"shutoff_h", "duration_h"} and stated.isdisjoint(CREW_TERMS)
    return options.shutoff != "none" and options.patrol_km_h is not None and not counted


def _wait_h(stages: Sequence[ScheduleStage], tree: RadialTopology) -> Floats:
    """By position: the wait from daybreak, had all been shut off that has any fire damage."""
    case = stages[0].case
    options, grid = case.options, case.problem.grid
    matrix, line_km = (
        grid.line_matrix,
        Columns(case.conversion.net, "line", []).numbers("length_km"),
    )
    known = matrix.branch >= 0
    km = tree.of_branches(np.bincount(matrix.branch[known], line_km[known], len(grid.branches)))
    burns = np.any([stage.case.problem.grid.branches.ignition_fixed > 0 for stage in stages], 0)
    burns |= np.any([stage.case.problem.grid.branches.ignition_per_mw > 0 for stage in stages], 0)
    is_head = (tree.parent < 0) | (tree.of_branches(grid.branches.switchable * 1.0) > 0)
    heads, section = np.flatnonzero(is_head), np.cumsum(is_head) - 1
    for k in np.flatnonzero(~is_head):
        section[k] = section[tree.parent[k]]
    can_be_off = tree.parent[heads] >= 0
    parent = np.where(can_be_off, section[tree.parent[heads]], -1)
    hours = np.bincount(section, km) * can_be_off / (options.patrol_km_h or np.inf)
    customers = np.bincount(section, tree.of_nodes(case.problem.by_node(grid.loads.customers)))
    at_risk = np.bincount(section, tree.of_branches(burns | grid.branches.must_be_dead)) > 0
    is_dead = tree.along(is_head * (at_risk & can_be_off)[section] * 1.0)[heads] > 0.5
    drive_h = (tree.along(km) - km)[heads] / (options.travel_km_h or np.inf)
    end_h, free_h = drive_h + hours, [0.0] * options.crews
    for k in np.concatenate(by_ratio(parent, hours * is_dead, customers * is_dead)):
        if is_dead[k]:
            end_h[k] = max(free_h[0], drive_h[k]) + hours[k]
            heapq.heapreplace(free_h, end_h[k])
            end_h[k] = max(end_h[k], end_h[parent[k]] * is_dead[parent[k]])
    return Daylight(options.daylight, None, end_h.max()).ends(end_h)[section]


def patrol_wait_h(stages: Sequence[ScheduleStage]) -> Floats:
    """By node: the hours that it waits for the patrols, at each return."""
    case = stages[0].case
    if not _is_charged(case.options):
        return np.zeros(len(case.problem.grid.nodes))
    grid, usual = case.problem.grid, case.conversion.setting(case.normal)
    branches = grid.branches
    # The normal state, less any loop that it has.
    order = np.flatnonzero(usual)[np.argsort(branches.switchable[usual], kind="stable")]
    ends = branches.from_node, branches.to_node
    tree = walk(case.problem, spanning_forest(len(grid.nodes), *ends, grid.sources.node, order))
    assert isinstance(tree, RadialTopology)
    wait_h, is_node = np.zeros(len(grid.nodes)), tree.node >= 0
    wait_h[tree.node[is_node]] = _wait_h(stages, tree)[is_node]
    return wait_h


def return_cost(stages: Sequence[ScheduleStage], wait_h: Floats) -> Floats:
    """By node: its mean load, for the hours that it waits."""
    values = [stage.case.problem.shutoff_value_per_h for stage in stages]
    return wait_h * np.average(values, 0, [stage.weight for stage in stages]).clip(min=0.0)
