"""A setting's islands in the net's terms: what each unit feeds, and for how long it can."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import names_of
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import ISLAND_COLUMNS, typed_table
from pp_wildfire.operations.islands import island_of
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.engine import Meter


def island_table(case: Case, closed: Bools) -> pd.DataFrame:
    """The output is that of the AC flow, with losses, where there is one."""
    conversion, problem, grid = case.conversion, case.problem, case.problem.grid
    net, island, rows = conversion.net, island_of(grid, closed), []
    running = np.flatnonzero(closed[grid.islands.branch])
    checked = len(running) and case.options.ac != "off"
    flow = case.checker.flow(conversion.state(closed)) if checked else None
    for k in running.tolist():
        unit, loads = conversion.units.iloc[k], island[grid.loads.node] == k
        table, element = unit["table"], unit["element"]
        p_mw = problem.net_mw[island == k].sum() + grid.islands.scheduled_mw[k]
        if flow:
            p_mw = flow.readings[Meter(table, "island_p_mw")][net[table].index.get_loc(element)]
        stored_mwh = unit["stored_mwh"]
        rows.append(
            {
                "table": table,
                "element": element,
                "name": names_of(net, table)[element],
                "bus": net.bus.index[unit["bus"]],
                "load_mw": grid.loads.p_mw[loads].sum(),
                "customers": grid.loads.customers[loads].sum(),
                "critical_loads": grid.loads.critical[loads].sum(),
                "p_mw": p_mw,
                "max_p_mw": unit["max_p_mw"],
                "stored_mwh": stored_mwh,
                "lasts_h": stored_mwh / p_mw if p_mw > 0 else np.inf,
            }
        )
    return typed_table(rows, ISLAND_COLUMNS)


def mark_islands(case: Case, closed: Bools, res_bus: pd.DataFrame, res_line: pd.DataFrame) -> None:
    """Where the net has units, add the column `island`: the one that feeds it, or nothing."""
    grid, branches = case.problem.grid, case.problem.grid.branches
    if len(grid.islands):
        labels = np.array([*grid.islands.label, ""], dtype=object)
        of_node = np.append(labels[island_of(grid, closed)], "")
        of_branch = np.append(of_node[np.where(closed, branches.from_node, branches.stub_node)], "")
        res_bus["island"] = of_node[case.conversion.node_of_bus]
        res_line["island"] = of_branch[grid.line_matrix.branch]


def island_warnings(case: Case, islands: pd.DataFrame) -> Iterator[str]:
    if islands.empty:
        return
    hours = case.options.duration_h
    # A period of a schedule may be far shorter than the hours that it is priced for.
    for row in islands[islands["lasts_h"].between(0.9 * hours, hours, "left")].itertuples():
        yield (
            f"With the island's losses, the store of {row.table} {row.element} lasts"
            f" {row.lasts_h:.3g} h, not {hours:g}. Keep a reserve in min_e_mwh."
        )
    yield (
        "An island's lines are live, though the grid is cut off from them. A unit gives far"
        " less fault current than the grid: check that the protection in it still trips."
    )


def store_warnings(case: Case) -> list[str]:
    """For a call in the middle of an event. The case starts from the net as it was given."""
    units = case.conversion.units.itertuples() if len(case.problem.grid.islands) else ()
    return [
        f"An island runs on {unit.table} {unit.element} now, and its store is taken to hold"
        f" {unit.stored_mwh:.3g} MWh still. Set soc_percent to the present reading, or the island"
        " may go dark early."
        for unit in units
        if (unit.table, unit.element) in case.conversion.present and np.isfinite(unit.stored_mwh)
    ]
