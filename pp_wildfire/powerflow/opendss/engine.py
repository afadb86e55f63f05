"""OpenDSS as the engine of the AC check. Each solve starts from the master's own solution."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from pp_wildfire.converter.opendss.circuit import Circuit, circuit_of
from pp_wildfire.converter.opendss.edits import refuse_edits
from pp_wildfire.converter.opendss.power import (
    in_service,
    power_commands,
    service_commands,
    trip_commands,
)
from pp_wildfire.converter.opendss.supply import Supply
from pp_wildfire.converter.opendss.switching import (
    Positions,
    branch_of,
    moves,
    positions,
    positions_as_read,
)
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.grid import Bools
from pp_wildfire.powerflow.engine import AS_GIVEN, Flow, Scales
from pp_wildfire.powerflow.opendss.meters import Meters
from pp_wildfire.powerflow.opendss.slack import slack_of


class OpenDssEngine:
    name, noise = "opendss", 1e-7
    feeders_are_independent = False  # a source has an impedance

    def __init__(self, net: Any) -> None:
        self._net = net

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

    @property
    def warnings(self) -> list[str]:
        stored = self._net.get("user_pf_options")
        return ["The check in OpenDSS does not follow net.user_pf_options."] if stored else []

    def settled(self, state: Opened) -> Any:
        return self._net  # it was read with the taps that OpenDSS reached

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        layout = self._circuit.layout
        goal = positions(layout, self._net, state)
        reached = self._reached(goal)
        solution = self._circuit.solve(
            [
                *service_commands(layout, self._net),
                *power_commands(self._circuit, self._net, scales, relief),
                *(each for some in moves(layout, self._as_read, goal).values() for each in some),
                *trip_commands(layout, ~reached[:, 0]),
            ]
        )
        if solution is None:
            return None
        flow = self._meters.read(solution, reached)
        return replace(flow, slack=slack_of(flow.readings, layout.survey))

    def _reached(self, goal: Positions) -> Bools:
        return self._supply.reached(goal, in_service(self._net, "ext_grid"))

    def dss_commands(self, present: Opened, goal: Opened) -> pd.DataFrame:
        """The commands from the master's state to the goal, as `Outcome.dss_commands` has them."""
        layout = self._circuit.layout
        start, end = (positions(layout, self._net, state) for state in (present, goal))
        solved = layout.survey
        before = [
            *(["set mode=snapshot"] if self._circuit.runs_a_study else []),
            f"set maxiterations={solved.most_iterations}",
            f"set maxcontroliter={solved.most_control_rounds}",
            "solve",
            *service_commands(layout, self._net),
            *(each for some in moves(layout, self._as_read, start).values() for each in some),
        ]
        planned = moves(layout, start, end)
        rows = [("before", -1, each) for each in before]
        for table, index in sorted(present ^ goal):
            own = planned.pop(branch_of(self._net, table, index), [])
            rows += [(table, index, each) for each in own]
        after = [*trip_commands(layout, ~self._reached(end)[:, 0]), "solve"]
        rows += [("after", -1, each) for each in after]
        return pd.DataFrame(rows, columns=["table", "element", "command"])
