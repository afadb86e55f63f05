"""What one move does: the load that it touches, and what it saves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools
from pp_wildfire.operations.step_order import Move, supplied, toggled
from pp_wildfire.operations.zones import protection_change
from pp_wildfire.planning.case import Case

_COLUMNS = {
    **{"kind": object, "moved_mw": float, "loads": object, "relieved_lines": object},
    **{"loss_saved_mwh": float, "risk_saved": float, "switching_cost": float},
    **{"changes_source": bool, "protection_change": object},
}


@dataclass(frozen=True)
class Effect:
    kind: str  # transfer, parallel, pick up, open, shut off or interrupt
    moved_mw: float
    loads: str
    changes_source: bool
    protection_change: str


def effect_of(case: Case, closed: Bools, move: Move, goal: Bools) -> Effect:
    problem, loads, after = case.problem, case.problem.grid.loads, move.after(closed)
    live = supplied(problem, closed)
    relit = live if len(move.branches) == 2 else supplied(problem, after)
    opened = [branch for branch in move.branches if closed[branch]]
    moved = (live | relit) & ~supplied(problem, toggled(closed, *opened))
    if len(move.branches) == 2:
        kind = "transfer"
    elif not opened:
        ends = [
            end[move.branches]
            for end in (problem.grid.branches.from_node, problem.grid.branches.to_node)
        ]
        kind = "parallel" if live[ends].all() else "pick up"
    elif (moved & supplied(problem, goal)).any():
        kind = "interrupt"
    else:
        kind = "shut off" if moved.any() else "open"
    return Effect(
        kind,
        loads.p_mw[moved[loads.node]].sum(),
        name_some(case.conversion.load_names[moved[loads.node]], 6),
        kind in ("transfer", "parallel") and _joins_two_supplies(case, closed, move),
        protection_change(case, closed, after),
    )


def _joins_two_supplies(case: Case, closed: Bools, move: Move) -> bool:
    """Whether the ends of the tie are fed from different sources or through other transformers."""
    branches = case.problem.grid.branches
    tie = next(branch for branch in move.branches if not closed[branch])
    is_transformer = case.conversion.is_transformer
    wired = closed & ~is_transformer
    part = components(
        len(case.problem.grid.nodes), branches.from_node[wired], branches.to_node[wired]
    )
    return bool(is_transformer[tie] or part[branches.from_node[tie]] != part[branches.to_node[tie]])


def transfer_table(case: Case, moves: list[Move], effects: list[Effect]) -> pd.DataFrame:
    """One row for each move. A meshed state has no linear flows, and so no savings."""
    problem, branches, rows = case.problem, case.problem.grid.branches, []
    closed, old = branches.closed, case.before
    for move, effect in zip(moves, effects, strict=True):
        after = move.after(closed)
        row, new = vars(effect), describe(problem, after)
        cost = problem.switching_cost(after) - problem.switching_cost(closed)
        row = row | {"switching_cost": cost, "relieved_lines": ""}
        if old and new:
            relief = (old.failure_probability - new.failure_probability) * (
                branches.beta_per_mw > 0
            )
            order = np.argsort(-relief, kind="stable")[: (relief > 1e-9).sum()]
            row["relieved_lines"] = name_some((branches.label[b] for b in order), 5)
            row["loss_saved_mwh"] = old.cut_off_mwh - new.cut_off_mwh
            row["risk_saved"] = old.objective - new.objective + cost
        rows.append(row)
        closed, old = after, new
    index = pd.RangeIndex(1, len(rows) + 1, name="transfer")
    return pd.DataFrame(rows, index, columns=list(_COLUMNS)).astype(_COLUMNS)
