"""Where one mobile generator would save most. Each site gets the best switching for it."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.analysis.islands import island_table
from pp_wildfire.converter.columns import names_of
from pp_wildfire.converter.state import with_island_unit
from pp_wildfire.errors import NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components
from pp_wildfire.model.options import Options
from pp_wildfire.model.phases import ALL_PHASES, phases_reaching
from pp_wildfire.model.radial import tree_of
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.planning.case import Case, prepare

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_POWER_FACTOR = 0.8  # at which generator sets are rated
_LEAST_SHARE = 0.2  # of the time that is left, for one site
_FIGURES = ("saving", "uncertainty", "load_mw", "customers")


def _sites(case: Case, plan: PricedSetting) -> pd.Index:
    """In each section between switches that has load, its first bus with three phases.

    Those come first whose load the plan is likeliest to lose.
    """
    problem, conversion, grid = case.problem, case.conversion, case.problem.grid
    branches, count, buses = grid.branches, len(grid.nodes), conversion.net.bus.index
    ends, fixed = (branches.from_node, branches.to_node), branches.closed & ~branches.switchable
    section = components(count, *(end[fixed] for end in ends))
    carried = conversion.phases.carried * branches.closed
    phases = phases_reaching(count, *ends, carried, grid.sources.node)
    lost = np.where(plan.supplied, plan.path_probability.clip(max=1), 1.0)
    tree, behind_mw = tree_of(problem, (case.before or plan).closed), np.zeros(count + 1)
    behind_mw[tree.node] = tree.behind(tree.of_nodes(problem.demand_mw))
    node = conversion.node_of_bus
    rows = pd.DataFrame({"section": section[node], "behind_mw": behind_mw[node]}, buses)
    rows["at_stake"] = np.bincount(section, lost * problem.dead_cost_per_h)[section[node]]
    has_load = np.bincount(section, problem.demand_mw)[section] > 0
    grid_nodes = np.delete(grid.sources.node, grid.islands.source)
    fits = (phases == ALL_PHASES) & has_load & ~np.isin(section, section[grid_nodes])
    rows = rows[np.append(fits, False)[node]]
    rows = rows.sort_values(["at_stake", "behind_mw"], ascending=False, kind="stable")
    return rows.drop_duplicates("section").index


def _figures(case: Case, unit: int, without: SearchResult, deadline: Deadline) -> list[float]:
    branch = case.problem.grid.islands.branch[case.problem.grid.islands.label.index(f"sgen {unit}")]
    found = case.search(deadline, starts=[np.insert(without.best.closed, branch, False)])
    before, after = without.best.objective, min(found.best.objective, without.best.objective)
    doubt = max(before - without.lower_bound, after - found.lower_bound, 0.0)
    own = island_table(case, found.best.closed).query("table == 'sgen' and element == @unit")
    return [before - after, doubt, own["load_mw"].sum(), own["customers"].sum()]


def generator_sites(
    net: "pandapowerNet", p_mw: float, options: Options, deadline: Deadline
) -> pd.DataFrame:
    """By falling saving, in the linear model. A site that was not priced in time has none."""
    options = replace(options, ac="off", check_cases=())
    case = prepare(net, options, deadline)
    without, net = case.search(deadline.share(0.25)), case.conversion.net
    buses = _sites(case, without.best)
    table = pd.DataFrame({"bus": buses, "name": names_of(net, "bus")[buses].to_numpy()})
    table[list(_FIGURES)] = np.nan
    for k, bus in enumerate(buses):
        if deadline.passed:
            break
        own = deadline.share(max(1 / (len(buses) - k), _LEAST_SHARE))
        with_it, unit = with_island_unit(net, bus, p_mw, p_mw / _POWER_FACTOR)
        with suppress(NoPlanError):
            case = prepare(with_it, options, own)
            table.loc[k, list(_FIGURES)] = _figures(case, unit, without, own)
    return table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
