"""OpenDSS as the engine of the AC check. Each solve starts from the master's own solution."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.island_state import units_in
from pp_wildfire.converter.opendss.circuit import Circuit, circuit_of
from pp_wildfire.converter.opendss.edits import refuse_edits
from pp_wildfire.converter.opendss.switching import (
    Positions,
    branch_of,
    hold_as_read,
    moves,
    positions,
    positions_as_read,
)
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.grid import Bools
from pp_wildfire.powerflow.engine import AS_GIVEN, Flow, Scales
from pp_wildfire.powerflow.opendss.islands import start_commands, stop_commands, unit_of
from pp_wildfire.powerflow.opendss.meters import Meters
from pp_wildfire.powerflow.opendss.power import (
    in_service,
    power_commands,
    service_commands,
    trip_commands,
)
from pp_wildfire.powerflow.opendss.slack import has_steps
from pp_wildfire.powerflow.opendss.supply import Supply


class OpenDssEngine:
    name, noise = "opendss", 1e-7
    feeders_are_independent = False  # a source has an impedance

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._power: dict[Scales, list[str]] = {}
        self._last_commands: dict[tuple[Opened, Opened], pd.DataFrame] = {}

    @cached_property
    def _circuit(self) -> Circuit:
        circuit = circuit_of(self._net)
        refuse_edits(self._net, circuit.net)
        return circuit

    @cached_property
    def _meters(self) -> Meters:
        return Meters(self._circuit, self._net)

    @cached_property
    def _supply(self) -> Supply:
        return Supply(self._circuit.layout)

    @cached_property
    def _as_read(self) -> Positions:
        return positions_as_read(self._circuit.layout)

    @cached_property
    def _service(self) -> list[str]:
        return service_commands(self._circuit.layout, self._net)

    @cached_property
    def _holding(self) -> list[str]:
        return hold_as_read(self._circuit.layout)

    def with_power(self, net: pandapowerNet) -> "OpenDssEngine":
        other = OpenDssEngine(net)
        other._circuit, other._meters, other._supply = self._circuit, self._meters, self._supply
        other._as_read, other._service = self._as_read, self._service
        return other

    @property
    def is_regulated(self) -> bool:
        return has_steps(self._circuit.layout.survey)

    @property
    def warnings(self) -> list[str]:
        stored = self._net.get("user_pf_options")
        return ["The check in OpenDSS does not follow net.user_pf_options."] if stored else []

    def settled(self, state: Opened) -> pandapowerNet:
        return self._net  # it was read with the taps that OpenDSS reached

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        if relief is None:
            return self.solve_all([(self, state)], scales)[0]
        return self._flows([(state, power_commands(self._circuit, self._net, scales, relief))])[0]

    def solve_all(
        self, asked: Sequence[tuple["OpenDssEngine", Opened]], scales: Scales
    ) -> list[Flow | None]:
        """On several cores, each state with the power of its own engine."""
        return self._flows([(state, engine._power_at(scales)) for engine, state in asked])

    def _power_at(self, scales: Scales) -> list[str]:
        if scales not in self._power:
            self._power[scales] = power_commands(self._circuit, self._net, scales, None)
        return self._power[scales]

    def _flows(self, asked: Sequence[tuple[Opened, list[str]]]) -> list[Flow | None]:
        layout, changes, reached = self._circuit.layout, [], []
        for state, power in asked:
            goal = positions(layout, self._net, state)
            reached.append(self._reached(goal, state))
            moved = (each for some in moves(layout, self._as_read, goal).values() for each in some)
            trips = trip_commands(layout, ~reached[-1][:, 0])
            changes.append([*self._service, *power, *moved, *trips, *self._starts(state)])
        return [
            None if solution is None else self._meters.read(solution, supplied, units_in(state))
            for solution, supplied, (state, _) in zip(
                self._circuit.solve(changes), reached, asked, strict=True
            )
        ]

    def _reached(self, goal: Positions, state: Opened) -> Bools:
        units = [unit_of(self._circuit.layout, key) for key in units_in(state)]
        return self._supply.reached(goal, in_service(self._net, "ext_grid"), units)

    def _starts(self, state: Opened) -> list[str]:
        layout = self._circuit.layout
        return [each for key in units_in(state) for each in start_commands(layout, self._net, key)]

    def dss_commands(self, present: Opened, goal: Opened) -> pd.DataFrame:
        """The commands from the master's state to the goal, as `Outcome.dss_commands` has them."""
        if (present, goal) not in self._last_commands:  # most periods repeat the one before
            self._last_commands = {(present, goal): self._commands(present, goal)}
        return self._last_commands[present, goal]

    def _commands(self, present: Opened, goal: Opened) -> pd.DataFrame:
        layout = self._circuit.layout
        start, end = (positions(layout, self._net, state) for state in (present, goal))
        solved = layout.survey
        before = [
            *(["set mode=snapshot"] if self._circuit.runs_a_study else []),
            f"set maxiterations={solved.most_iterations}",
            f"set maxcontroliter={solved.most_control_rounds}",
            "solve",
            *self._holding,
            *self._service,
            *(each for some in moves(layout, self._as_read, start).values() for each in some),
            *self._starts(present),
        ]
        planned = moves(layout, start, end)
        for key in units_in(goal - present):
            planned[key] = start_commands(layout, self._net, key)
        for key in units_in(present - goal):
            planned[key] = stop_commands(layout, key, in_service(self._net, key[0])[key[1]])
        rows = [("before", -1, each) for each in before]
        for table, index in sorted(present ^ goal):
            own = planned.pop(branch_of(self._net, table, index), [])
            rows += [(table, index, each) for each in own]
        after = [*trip_commands(layout, ~self._reached(end, goal)[:, 0]), "solve"]
        rows += [("after", -1, each) for each in after]
        return pd.DataFrame(rows, columns=["table", "element", "command"])
