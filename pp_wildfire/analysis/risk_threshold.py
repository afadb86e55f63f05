"""The usual practice: shut off every line above a risk threshold, and reroute nothing."""

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.radial import RadialTopology, walk
from pp_wildfire.planning.case import Case

COLUMNS = ["shut_off_mw", "customers_shut_off", "expected_ignitions"]
_MOST_THRESHOLDS = 300


def threshold_rule(case: Case) -> pd.DataFrame:
    """What the rule reaches, on a case whose ignition cost is the lines' fire exposure.

    Utilities rank lines in different ways. To be fair to the rule it is tried with two, beta
    and present expected ignitions, and only its best points are kept.
    """
    problem, branches, loads = case.problem, case.problem.grid.branches, case.problem.grid.loads
    topology, before = walk(problem, branches.closed), case.before
    if not isinstance(topology, RadialTopology) or before is None:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    # For each position, the nearest branch upstream whose opening leaves it dead.
    opener = np.full(len(topology), -1)
    for i in np.flatnonzero(topology.parent >= 0):
        b, up = topology.branch[i], topology.parent[i]
        if topology.node[i] < 0:
            opener[i] = _feeding_switch(case, topology, up)
        else:
            stays_live = branches.stub_node[b] == topology.node[up]
            opener[i] = (
                b
                if branches.switchable[b] and not stays_live
                else _feeding_switch(case, topology, up)
            )
    rows = []
    ignitions = branches.ignition_fixed + branches.ignition_per_mw * np.abs(before.p_mw)
    for ranking in (branches.beta_per_mw * (ignitions > 0), ignitions):
        risk: Floats = topology.of_branches(ranking) * (opener >= 0)
        levels = np.unique(risk[risk > 0])
        for threshold in (np.inf, *levels[:: len(levels) // _MOST_THRESHOLDS + 1]):
            closed = branches.closed.copy()
            closed[opener[risk >= threshold]] = False
            if found := describe(problem, closed):
                cut = ~found.supplied[loads.node]
                rows.append(
                    (loads.p_mw[cut].sum(), loads.customers[cut].sum(), found.costs.ignition)
                )
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values(["shut_off_mw", "expected_ignitions"])
    return table[
        table["expected_ignitions"] < table["expected_ignitions"].cummin().shift(fill_value=np.inf)
    ].reset_index(drop=True)


def _feeding_switch(case: Case, topology: RadialTopology, position: int) -> int:
    """The nearest switchable branch on the path to this position, or -1."""
    switchable = case.problem.grid.branches.switchable
    while topology.parent[position] >= 0 and not switchable[topology.branch[position]]:
        position = topology.parent[position]
    return int(topology.branch[position])
