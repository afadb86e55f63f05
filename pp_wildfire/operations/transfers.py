"""What one move does: the load that it touches, and what it saves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.loss import LOSS_SHARE, worst_loss_mwh
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.radial import toggled
from pp_wildfire.operations.step_order import Move, supplied
from pp_wildfire.operations.zones import protection_change
from pp_wildfire.planning.case import Case

_COLUMNS = {
    **{"kind": object, "moved_mw": float, "loads": object, "relieved_lines": object},
    **{"loss_saved_mwh": float, "risk_saved": float, "switching_cost": float},
    **{"changes_source": bool, "protection_change": object},
}
_REVIEW = " The load changes its source: review the protection."


@dataclass(frozen=True)
class Effect:
    kind: str  # transfer, parallel, pick up, open, shut off or interrupt
    moved_mw: float
    left_off_mw: float  # of that, at the goal
    loads: str
    changes_source: bool
    protection_change: str


def effect_of(case: Case, closed: Bools, move: Move, goal: Bools) -> Effect:
    problem, loads, after = case.problem, case.problem.grid.loads, move.after(closed)
    live, at_goal = supplied(problem, closed), supplied(problem, goal)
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
    elif (moved & at_goal).any():
        kind = "interrupt"
    else:
        kind = "shut off" if moved.any() else "open"
    return Effect(
        kind,
        loads.p_mw[moved[loads.node]].sum(),
        loads.p_mw[(moved & ~at_goal)[loads.node]].sum(),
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


def notes_on(effect: Effect, move: Move, checked: bool) -> list[str]:
    """One for each branch of the move."""
    power = f"{effect.moved_mw:.3g} MW"
    load = f"{power} ({effect.loads})" if effect.loads else power
    review = f"{_REVIEW if effect.changes_source else ''} {effect.protection_change}".rstrip()
    harmless = "" if effect.moved_mw or effect.loads else "No load loses supply."
    if move.why_open_first:
        why = f"Open first, since {move.why_open_first}."
        return [f"{why} {harmless or f'Interrupts {load}.'}", f"Restores {power}.{review}"]
    later = ", until a later step picks it up."
    if effect.left_off_mw:
        later = f". A later step picks up {effect.moved_mw - effect.left_off_mw:.3g} MW of it."
    unchecked = "" if checked else " It is not checked in AC."
    return {
        "transfer": [
            f"Brief parallel.{unchecked}",
            f"Ends the parallel and moves {power}.{review}",
        ],
        "parallel": [f"Closes a parallel that is held for more than one step.{unchecked}{review}"],
        "interrupt": [harmless or f"Interrupts {load}{later}"],
        "shut off": [harmless or f"Shuts off {load}."],
        "pick up": ["Picks up no load." if harmless else f"Picks up {load}."],
        "open": ["No load loses supply."],
    }[effect.kind]


def transfer_table(
    case: Case, moves: list[Move], effects: list[Effect], deadline: Deadline
) -> pd.DataFrame:
    """One row for each move. Savings are left out for a meshed state, and if time is up."""
    problem, branches, rows = case.problem, case.problem.grid.branches, []
    closed, old = branches.closed, case.before if moves else None
    budget = deadline.share(0.9)
    each_s = LOSS_SHARE * budget.remaining_s / (len(moves) + 1)
    old_mwh = worst_loss_mwh(problem, old, each_s) if old else np.nan
    for move, effect in zip(moves, effects, strict=True):
        after = move.after(closed)
        row, new = vars(effect), None if budget.passed else describe(problem, after)
        cost = problem.switching_cost(after) - problem.switching_cost(closed)
        row = row | {"switching_cost": cost, "relieved_lines": ""}
        new_mwh = worst_loss_mwh(problem, new, each_s) if new else np.nan
        if old and new:
            relief = (old.failure_probability - new.failure_probability) * (
                branches.beta_per_mw > 0
            )
            order = np.argsort(-relief, kind="stable")[: (relief > 1e-9).sum()]
            row["relieved_lines"] = name_some((branches.label[b] for b in order), 5)
            row["loss_saved_mwh"] = old_mwh - new_mwh
            row["risk_saved"] = old.objective - new.objective + cost
        rows.append(row)
        closed, old, old_mwh = after, new, new_mwh
    index = pd.RangeIndex(1, len(rows) + 1, name="transfer")
    return pd.DataFrame(rows, index, columns=list(_COLUMNS)).astype(_COLUMNS)
