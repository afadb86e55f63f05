"""The switching sheet, there and back, with an AC power flow after each step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain
from operator import xor
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.screen import cannot_pass
from pp_wildfire.converter.fast_trip import device_names
from pp_wildfire.converter.read_back import action_table
from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.model.radial import toggled, walk
from pp_wildfire.model.record import FAST_TRIP_OFF, FAST_TRIP_ON, Sequence, typed_table
from pp_wildfire.model.wiring import UNIT_TABLES, Key, action_on, is_open
from pp_wildfire.operations.islands import STARTS, STOPS, island_of
from pp_wildfire.operations.outages import interruption_warnings
from pp_wildfire.operations.patrols import wiring_of, with_patrols
from pp_wildfire.operations.settings import NO_CHANGES, NOTES, SettingChanges, changes_between
from pp_wildfire.operations.states import StateCheck
from pp_wildfire.operations.step_order import Move, Objection, Order, find_order, supplied
from pp_wildfire.operations.transfers import Effect, effect_of, notes_on, transfer_table
from pp_wildfire.operations.way_back import reachable, shortfall_warnings
from pp_wildfire.planning.case import Case

_COLUMNS = {
    **{"min_vm_pu": float, "max_loading_percent": float, "unsupplied_mw": float},
    **{"within_limits": object, "transfer": int, "note": object},
}
_TABLES_S = 1e-5  # for each bus and each branch to switch
_LEAST_S = 10.0  # for steps that are worked out after the call


def _islanded(case: Case, *states: Opened) -> Bools:
    """By node: whether an island feeds it in any of these states."""
    settings = map(case.conversion.setting, states)
    return np.any([island_of(case.problem.grid, closed) >= 0 for closed in settings], axis=0)


def _harm(case: Case, closed: Bools, branch: int, excused: Bools) -> str:
    """Whom switching this branch would cut off against the rules. It needs no power flow.

    The critical loads at `excused` nodes may wait for the next step.
    """
    problem, phases, loads = case.problem, case.conversion.phases, case.problem.grid.loads
    by_phase, after = (phases.carried != ALL_PHASES).any(), toggled(closed, branch)
    if not by_phase and not (closed[branch] and loads.critical.any()):
        return ""
    live = supplied(problem, after)
    if (dark := loads.critical & ~(live | excused)[loads.node]).any():
        names = case.conversion.load_names[dark & supplied(problem, closed)[loads.node]]
        if len(names):
            return f"interrupt the critical load {name_some(names, 3)}"
    if by_phase and (missing := phases.missing(after, live)).any():
        return f"take a phase from {problem.grid.nodes.label[missing.argmax()]}"
    return ""


def _states_in(case: Case, closed: Bools, branch: int) -> list[Opened]:
    """The state after each of the switches that move a branch."""
    keys = (frozenset([each.key]) for each in case.conversion.links[branch].actions)
    return list(accumulate(keys, xor, initial=case.conversion.state(closed)))[1:]


def _foreseen(case: Case, goal: Opened, check: StateCheck) -> Objection:
    """The objections that need no power flow of the step's own."""
    ends = [case.conversion.present, goal]
    islanded, problem = _islanded(case, *ends), case.problem
    # A state on the way lasts a moment, and may still have a line live that must end up dead.
    problem = problem.with_stores(np.full(len(problem.grid.islands), np.inf))
    problem = problem.with_branches(must_be_dead=np.zeros(len(problem.grid.branches), dtype=bool))

    def objection(closed: Bools, branch: int, is_islanding: bool) -> str:
        harm = _harm(case, closed, branch, islanded & is_islanding)
        if harm or not (check.is_on and problem.implied):
            return harm
        topology = walk(problem, toggled(closed, branch))
        fails = not isinstance(topology, int) and cannot_pass(problem, topology)
        return "break the limits" if fails and not any(check[end].fails for end in ends) else ""

    return objection


def _switchings(case: Case, order: Order) -> Iterator[tuple[Bools, int, bool]]:
    """What an `Objection` is asked at each branch that moves."""
    closed = case.problem.grid.branches.closed
    for move in order.moves:
        for branch in move.branches:
            yield closed, branch, move.is_islanding
            closed = toggled(closed, branch)


def likely_order(case: Case, goal: Opened, check: StateCheck) -> tuple[Order, list[Opened]]:
    """The order to take unless a power flow objects to it, and its states."""
    setting = case.conversion.setting(goal)
    order = find_order(case, setting, _foreseen(case, goal, check), check.deadline)
    states = (_states_in(case, closed, branch) for closed, branch, _ in _switchings(case, order))
    return order, list(chain([case.conversion.present], *states))


def _order(case: Case, goal: Opened, check: StateCheck) -> Order:
    ends, foreseen = [case.conversion.present, goal], _foreseen(case, goal, check)

    def objection(closed: Bools, branch: int, is_islanding: bool) -> str:
        found = (check.objection(state, ends) for state in _states_in(case, closed, branch))
        return foreseen(closed, branch, is_islanding) or next(filter(None, found), "")

    order, states = likely_order(case, goal, check)
    if not check.is_on:
        return order
    check.solve_together(states[1:])
    if not any(objection(*each) for each in _switchings(case, order)):
        return order
    return find_order(case, case.conversion.setting(goal), objection, check.deadline)


@dataclass(frozen=True)
class _Step:
    key: Key
    after: Opened
    move: int  # its position in the order; one past the last for a step that is in no move
    decides: int | None = None  # the branch of the move whose state it changes, by position
    harm: str = ""
    setting: str = ""  # the action of a step that moves no switch. Its move is -1.


class Sheet:
    """The steps from one state to another. Only its table takes time to make.

    Attributes:
        unsafe: What fails, first to last. Empty if the start and every step pass.
        no_order_passes: It is shown that no order of these actions passes.
    """

    def __init__(
        self,
        case: Case,
        check: StateCheck,
        start: Opened,
        goal: Opened,
        order: Order,
        settings: SettingChanges = NO_CHANGES,
    ) -> None:
        self.case, self.check, self.start, self.goal, self.order = case, check, start, goal, order
        self.settings = settings
        self._steps = [
            *(_Step(key, start, -1, setting=FAST_TRIP_ON) for key in settings.on),
            *self._lay_out(),
            *(_Step(key, goal, -1, setting=FAST_TRIP_OFF) for key in settings.off),
        ]
        self._findings = [check[step.after] for step in self._steps]
        self._at_start = check[start].problem if start != case.normal else ""
        self.unsafe = self.failures()
        self.no_order_passes = bool(self.unsafe) and (
            order.none_passes or check[goal].fails or (start != case.normal and check[start].fails)
        )

    def failures(self, steps_before: int = 0) -> list[str]:
        """`unsafe`, for a sheet whose numbers follow on from others."""
        found = [f"the state before the steps {self._at_start}"] if self._at_start else []
        numbered = enumerate(zip(self._steps, self._problems, strict=True), steps_before + 1)
        for number, (step, problem) in numbered:
            if problem and not step.setting:  # its state has been named already
                action = action_on(step.key, is_open(step.key, step.after))
                found.append(f"step {number} ({action} {step.key[0]} {step.key[1]}) {problem}")
        return found

    def _lay_out(self) -> list[_Step]:
        conversion, state, steps = self.case.conversion, self.start, []
        closed, islanded = conversion.setting(state), _islanded(self.case, state, self.goal)
        for position, move in enumerate(self.order.moves):
            for k, branch in enumerate(move.branches):
                undoes = closed[branch] != conversion.grid.branches.closed[branch]
                devices = conversion.links[branch].actions[:: -1 if undoes else 1]
                decisive = devices[0 if closed[branch] else -1]
                for device in devices:
                    state ^= {device.key}
                    step = _Step(device.key, state, position)
                    if device is decisive:
                        harm = _harm(self.case, closed, branch, islanded & move.is_islanding)
                        step = replace(step, decides=k, harm=harm)
                    steps.append(step)
                closed = toggled(closed, branch)
        for key in sorted(state ^ self.goal, key=lambda key: (key not in self.goal, key)):
            state ^= {key}  # those that open come first
            steps.append(_Step(key, state, len(self.order.moves)))
        return steps

    @property
    def _problems(self) -> list[str]:
        """By step: what follows its name."""
        return [
            f"would {step.harm}" if step.harm else found.problem
            for step, found in zip(self._steps, self._findings, strict=True)
        ]

    def undone(self) -> "Sheet":
        """The same steps from last to first. They pass through the same states."""
        moves = [replace(move, branches=move.branches[::-1]) for move in self.order.moves[::-1]]
        order = replace(self.order, moves=moves)
        return Sheet(self.case, self.check, self.goal, self.start, order, self.settings.undone())

    def with_fast_trip(self, before: Bools, after: Bools) -> "Sheet":
        """With a step for each device that changes. Both are by device of the grid."""
        settings = changes_between(self.case.conversion, before, after)
        if settings == self.settings and not (before | after).any():
            return self
        case = replace(self.case, problem=self.case.problem.with_fast_trip(before | after))
        return Sheet(case, self.check, self.start, self.goal, self.order, settings)

    @cached_property
    def effects(self) -> list[Effect]:
        """By move."""
        closed, goal = map(self.case.conversion.setting, (self.start, self.goal))
        effects = []
        for move in self.order.moves:
            effects.append(effect_of(self.case, closed, move, goal))
            closed = move.after(closed)
        return effects

    @property
    def interrupting(self) -> list[int]:
        """The steps that cut off load until a later one restores it."""
        return [
            number
            for number, step in enumerate(self._steps, 1)
            if step.decides == 0
            and self.effects[step.move].moved_mw
            and (self._move(step).why_open_first or self.effects[step.move].kind == "interrupt")
        ]

    def _move(self, step: _Step) -> Move:
        return self.order.moves[step.move]

    def _note(self, step: _Step) -> str:
        if step.setting:
            return NOTES[step.setting]
        if step.move == len(self.order.moves):
            return "Restores where this open line is open."
        if step.decides is None:
            return "Goes with the other switches of this line."
        notes = notes_on(self.effects[step.move], self._move(step), self.check.is_on)
        if step.key[0] in UNIT_TABLES:
            return f"{STARTS if step.key in step.after else STOPS} {notes[step.decides]}"
        return notes[step.decides]

    def table(self) -> pd.DataFrame:
        conversion, rows = self.case.conversion, []
        for step, found, problem in zip(self._steps, self._findings, self._problems, strict=True):
            row: dict[str, Any] = found.figures | {
                "transfer": step.move + 1,
                "note": self._note(step),
            }
            if problem:
                row["note"] += f" This {'step' if step.harm else 'state'} {problem}."
                row["within_limits"] = False
            rows.append(row)
        before = [
            replace(conversion.device(s.key), closed=is_open(s.key, s.after)) for s in self._steps
        ]
        frame = action_table(conversion, before)
        if own := {k: step for k, step in enumerate(self._steps) if step.setting}:
            frame.loc[list(own), "action"] = [step.setting for step in own.values()]
            frame.loc[list(own), "name"] = device_names(
                conversion.net, (step.key for step in own.values())
            )
        frame = frame.join(typed_table(rows, _COLUMNS))
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="step"))


def own_deadline(case: Case) -> Deadline:
    limit_s = case.options.time_limit_s
    return Deadline(limit_s and max(limit_s, _LEAST_S))


def _sheet(case: Case, goal: Opened, check: StateCheck) -> Sheet:
    goal = reachable(case, goal)
    return Sheet(case, check, case.conversion.present, goal, _order(case, goal, check))


def sheet_to(case: Case, goal: Opened, deadline: Deadline | None = None) -> Sheet:
    """The steps from the present state. With `case.normal` as the goal, they are the way back.

    No locked switch moves and no faulted line comes back, so `Sheet.goal` may fall short of `goal`.
    Findings are kept with the case's checker: no state is solved twice, even by a later call.
    """
    return _sheet(case, goal, StateCheck(case, deadline or own_deadline(case)))


def order_steps(
    case: Case, closed: Bools, deadline: Deadline | None = None, *, fast_trip: Bools | None = None
) -> Sequence:
    """The steps to a setting, and from there to the normal state."""
    conversion, deadline = case.conversion, deadline or own_deadline(case)
    now, usual = case.problem.grid.fast_trips.present, case.usual_fast_trip
    fast_trip = now if fast_trip is None else fast_trip
    tables_s = (
        _TABLES_S * len(conversion.net.bus) * np.sum(closed != conversion.grid.branches.closed)
    )
    there = sheet_to(case, conversion.state(closed), deadline.sparing(tables_s, 0.2))
    there = there.with_fast_trip(now, fast_trip)
    if case.normal == conversion.present and (usual == now).all():
        back = there.undone()
        way_back = back.table()
        undoes = [f"Undoes step {number}. " for number in way_back.index[::-1]]
        way_back["note"] = undoes + way_back["note"]
    else:
        back = _sheet(case.switched_to(there.goal), case.normal, there.check)
        back = back.with_fast_trip(fast_trip, usual)
        way_back = back.table()
    unsafe = [*there.unsafe, *(f"on the way back, {each}" for each in back.unsafe)]
    interrupting = [*map(str, there.interrupting), *(f"R{step}" for step in back.interrupting)]
    warnings = interruption_warnings(interrupting) + shortfall_warnings(case.normal, back.goal)
    if unsafe:
        warnings.insert(0, f"No order of the steps was found that passes: {unsafe[0]}.")
    sequence = Sequence(
        there.table(),
        way_back,
        pd.DataFrame(),
        next(iter(unsafe), ""),
        warnings,
        no_order_passes=there.no_order_passes or back.no_order_passes,
    )
    sequence = with_patrols(sequence, *wiring_of(conversion.net))
    transfers = transfer_table(there.case, there.order.moves, there.effects, deadline)
    return replace(sequence, transfers=transfers)
