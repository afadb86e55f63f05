"""What each device with fast trip does for a plan, and what it costs in outages."""

import numpy as np
import pandas as pd

from pp_wildfire.converter.fast_trip import device_names
from pp_wildfire.converter.read_back import line_cover, line_faults
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.radial import RadialTopology, build_tree, walk
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.planning.case import Case

FIRE_HAS_NO_PRICE = (
    "Fire has no price, so fast trip only costs, and no plan keeps it on for the sake of"
    " ignitions. Price the fire, as with ignition_cost."
)


def device_table(case: Case, plan: PricedSetting, exposed_km: pd.Series) -> pd.DataFrame:
    """A row for each device, numbered from 1. Empty if the net has none.

    Its figures compare it on with it off, while all else is as in the plan. So one below another
    avoids no further ignition, and may save customer-hours.
    """
    conversion, problem, devices = case.conversion, case.problem, case.problem.grid.fast_trips
    if not len(devices):
        return pd.DataFrame()
    topology, grid = walk(problem, plan.closed), conversion.grid
    assert isinstance(topology, RadialTopology)
    ignitions = grid.line_risk.ignition_probability * line_faults(conversion, plan)
    length_km = conversion.net.line["length_km"].to_numpy(float)
    held = grid.line_matrix.branch >= 0
    fires, km, fire_km = (
        topology.of_branches(
            np.bincount(grid.line_matrix.branch[held], of_lines[held], len(grid.branches))
        )
        for of_lines in (
            ignitions,
            length_km,
            exposed_km.reindex(conversion.net.line.index, fill_value=0.0).to_numpy(),
        )
    )
    customers = topology.of_nodes(problem.by_node(problem.grid.loads.customers))
    behind, rows = topology.behind(customers), []
    for k in range(len(devices)):
        is_it = np.arange(len(devices)) == k
        on, off = (
            build_tree(problem.with_fast_trip(each), topology)
            for each in (plan.fast_trip | is_it, plan.fast_trip & ~is_it)
        )
        lost_on, lost_off = (np.minimum(tree.along(tree.mu), 1.0) for tree in (on, off))
        covered = on.cover == k
        rows.append(
            {
                "covered_km": km @ covered,
                "exposed_km": fire_km @ covered,
                "customers_cut_off": behind[on.trip[covered]].max(initial=0.0),
                "ignitions_avoided": fires @ (off.ignition_factor - on.ignition_factor),
                "customer_hours_added": case.options.duration_h * customers @ (lost_on - lost_off),
            }
        )
    keys = [poles[0] for poles in conversion.trip_poles]
    table = pd.DataFrame(keys, columns=["table", "element"]).assign(
        name=device_names(conversion.net, keys), on_before=devices.present, on=plan.fast_trip
    )
    numbers = pd.RangeIndex(1, len(devices) + 1, name="device")
    return table.join(pd.DataFrame(rows)).set_axis(numbers)


def uncovered(case: Case, plan: PricedSetting) -> Bools:
    """By line: live in the fire area, with no device in fast trip above it."""
    grid = case.conversion.grid
    live = np.append(plan.energized, False)[grid.line_matrix.branch]
    risk = grid.line_risk
    return live & (risk.exposure > 0) & risk.overhead & (line_cover(case.conversion, plan) < 0)


def fast_trip_warnings(case: Case, plan: PricedSetting) -> list[str]:
    grid, found = case.problem.grid, list[str]()
    if not len(grid.fast_trips):
        return found
    if not grid.line_risk.damage.any() and not plan.fast_trip.all():
        found.append(FIRE_HAS_NO_PRICE)
    if (bare := uncovered(case, plan)).any():
        lines = case.conversion.net.line[bare]
        found.append(
            f"No fast trip covers {lines['length_km'].sum():,.2f} km of live line that reaches"
            f" into the fire area: line {name_some(lines.index, 6)}."
        )
    return found
