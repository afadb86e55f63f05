"""The switching sheet, there and back, with an AC power flow after each step."""

from dataclasses import dataclass, replace
from itertools import accumulate
from operator import xor
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.state import Opened
from pp_wildfire.converter.tables import action_table
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.model.record import Sequence
from pp_wildfire.operations.patrols import wiring_of, with_patrols
from pp_wildfire.operations.step_order import Move, find_order, supplied, toggled
from pp_wildfire.operations.transfers import Effect, effect_of, transfer_table
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.engine import Flow
from pp_wildfire.powerflow.waves import flows_in_waves

_COLUMNS = {
    **{"min_vm_pu": float, "max_loading_percent": float, "unsupplied_mw": float},
    **{"within_limits": object, "transfer": int, "note": object},
}
_FEW = 8  # branches to switch
_REVIEW = " The load changes its source: review the protection."


@dataclass(frozen=True)
class _Finding:
    figures: dict[str, Any]
    problem: str = ""  # follows "This state"
    avoidable: str = ""  # follows "would"; what the state at the goal does not break as well


class _States:
    """The AC findings on the states between the present one and a goal."""

    def __init__(self, case: Case, goal: Opened) -> None:
        self.case, self.goal, self._found = case, goal, dict[Opened, _Finding]()
        ends = [] if case.options.ac == "off" else [case.conversion.present, case.normal, goal]
        self._ends = [case.checker.flow(state) for state in ends]

    def __getitem__(self, state: Opened) -> _Finding:
        if not self._ends:
            return _Finding({"within_limits": None})
        if state not in self._found:
            self._found[state] = self._judge(self.case.checker.flow(state))
        return self._found[state]

    def _judge(self, flow: Flow | None) -> _Finding:
        if flow is None:
            return _Finding({"within_limits": False}, "does not converge", "not converge")
        checker = self.case.checker
        bad = checker.worsened(flow, *self._ends[:2])
        new = bad and checker.worsened(flow, *self._ends)
        figures = {
            "min_vm_pu": np.nanmin(flow.all("vm_pu", "bus")),
            "max_loading_percent": np.nanmax(
                flow.all("loading_percent", "line", "trafo", "trafo3w"), initial=0.0
            ),
            "unsupplied_mw": self.case.conversion.demand_mw(~flow.supplied),
            "within_limits": not bad,
        }
        return _Finding(
            figures,
            f"breaks a limit: {bad}" if bad else "",
            f"break the limits ({new})" if new else "",
        )

    def _between(self, closed: Bools, branch: int) -> list[Opened]:
        """The state after each of the switches that move a branch."""
        keys = (frozenset([each.key]) for each in self.case.conversion.links[branch].actions)
        return list(accumulate(keys, xor, initial=self.case.conversion.state(closed)))[1:]

    def lost_phase(self, closed: Bools, branch: int) -> str:
        conversion, after = self.case.conversion, toggled(closed, branch)
        if (conversion.phases.carried == ALL_PHASES).all():
            return ""
        missing = conversion.phases.missing(after, supplied(self.case.problem, after))
        return (
            f"take a phase from {conversion.grid.nodes.label[missing.argmax()]}"
            if missing.any()
            else ""
        )

    def objection(self, closed: Bools, branch: int) -> str:
        states = (state for state in self._between(closed, branch) if state != self.goal)
        found = (self[state].avoidable for state in states)
        return self.lost_phase(closed, branch) or next(filter(None, found), "")

    def order(self, goal: Bools) -> list[Move]:
        """With many moves, first try the order that the linear model suggests, all at once."""
        conversion, closed = self.case.conversion, self.case.problem.grid.branches.closed
        if (
            self._ends
            and conversion.engine.feeders_are_independent
            and (closed != goal).sum() > _FEW
        ):
            moves, states = find_order(self.case, goal, self.lost_phase), [conversion.present]
            for branch in (branch for move in moves for branch in move.branches):
                states += self._between(closed, branch)
                closed = toggled(closed, branch)
            for state, flow in flows_in_waves(conversion.net, conversion.engine, states):
                self._found[state] = self._judge(flow)
            if not any(self[state].avoidable for state in states[1:-1]):
                return moves
        return find_order(self.case, goal, self.objection)


class _Sheet:
    """The steps so far, and the state after them."""

    def __init__(self, states: _States, start: Opened) -> None:
        self.case, self.states, self.state = states.case, states, start
        self.steps: list[Any] = []  # each device as it stands before its step
        self.rows: list[dict[str, Any]] = []
        self.unsafe: list[str] = []
        self.effects: list[Effect] = []
        self.interrupting: list[int] = []

    def add(self, key: tuple[str, int], transfer: int, note: str) -> None:
        device = replace(self.case.conversion.device(key), closed=key not in self.state)
        self.state ^= {key}
        self.steps.append(device)
        if (found := self.states[self.state]).problem:
            note += f" This state {found.problem}."
            action = f"{'open' if device.closed else 'close'} {device.table} {device.element}"
            self.unsafe.append(f"step {len(self.steps)} ({action}) {found.problem}")
        self.rows.append(found.figures | {"transfer": transfer, "note": note})

    def add_moves(self, closed: Bools, moves: list[Move], goal: Bools, back: bool = False) -> None:
        """With `back`, undo the moves. That passes through the same states."""
        way, numbered = -1 if back else 1, list(enumerate(moves, 1))
        for number, forward in numbered[::way]:
            move = replace(forward, branches=forward.branches[::way])
            self.effects.append(effect := effect_of(self.case, closed, move, goal))
            if effect.moved_mw and (move.why_open_first or effect.kind == "interrupt"):
                self.interrupting.append(len(self.steps) + 1)
            notes = _notes(effect, move, self.case.options.ac != "off")
            for branch, note in zip(move.branches, notes, strict=True):
                devices = self.case.conversion.links[branch].actions[::way]
                decisive = devices[0 if closed[branch] else -1]
                for device in devices:
                    other = "Goes with the other switches of this line."
                    self.add(device.key, number, note if device is decisive else other)
                closed = toggled(closed, branch)

    def table(self) -> pd.DataFrame:
        frame = action_table(self.case.conversion, self.steps)
        frame = frame.join(pd.DataFrame(self.rows, columns=list(_COLUMNS)).astype(_COLUMNS))
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="step"))


def _notes(effect: Effect, move: Move, checked: bool) -> list[str]:
    power = f"{effect.moved_mw:.3g} MW"
    load = f"{power} ({effect.loads})" if effect.loads else power
    review = f"{_REVIEW if effect.changes_source else ''} {effect.protection_change}".rstrip()
    if move.why_open_first:
        why = f"Open first, since {move.why_open_first}."
        return [f"{why} Interrupts {load}.", f"Restores {power}.{review}"]
    unchecked = "" if checked else " It is not checked in AC."
    return {
        "transfer": [
            f"Brief parallel.{unchecked}",
            f"Ends the parallel and moves {power}.{review}",
        ],
        "parallel": [f"Closes a parallel that is held for more than one step.{unchecked}{review}"],
        "interrupt": [f"Interrupts {load}, until a later step picks it up."],
        "shut off": [f"Shuts off {load}."],
        "pick up": [f"Picks up {load}."],
        "open": ["No load loses supply."],
    }[effect.kind]


def sheet_to(case: Case, goal: Opened) -> tuple[_Sheet, list[Move]]:
    conversion, states = case.conversion, _States(case, goal)
    sheet, setting = _Sheet(states, conversion.present), conversion.setting(goal)
    moves = states.order(setting)
    sheet.add_moves(conversion.grid.branches.closed, moves, setting)
    for key in sorted(sheet.state ^ goal, key=lambda key: (key not in goal, key)):  # opens first
        sheet.add(key, len(moves) + 1, "Restores where this open line is open.")
    return sheet, moves


def order_steps(case: Case, goal: Bools) -> Sequence:
    """The steps to a setting, and from there to the normal state."""
    conversion, state = case.conversion, case.conversion.state(goal)
    there, moves = sheet_to(case, state)
    if case.normal == conversion.present:
        back = _Sheet(there.states, state)
        back.add_moves(goal, moves, conversion.grid.branches.closed, back=True)
        for undone, row in enumerate(back.rows[::-1], 1):
            row["note"] = f"Undoes step {undone}. {row['note']}"
    else:
        back = sheet_to(case.switched_to(state), case.normal)[0]
    unsafe = [*there.unsafe, *(f"on the way back, {each}" for each in back.unsafe)]
    warnings = [
        f"{where} {name_some(sheet.interrupting)} interrupts load until a later step restores it."
        for where, sheet in (("Step", there), ("On the way back, step", back))
        if sheet.interrupting
    ]
    if unsafe:
        warnings.insert(0, f"No order of the steps was found that keeps the limits: {unsafe[0]}.")
    transfers = transfer_table(case, moves, there.effects)
    sequence = Sequence(there.table(), back.table(), transfers, next(iter(unsafe), ""), warnings)
    return with_patrols(sequence, *wiring_of(conversion.net))
