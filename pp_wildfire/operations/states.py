"""Whether a switch state may be passed through. It is held to the normal state."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_wildfire.converter.state import Opened
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engine import Flow
from pp_wildfire.powerflow.waves import flows_in_waves


@dataclass(frozen=True)
class Finding:
    figures: dict[str, Any]  # for the step's row
    problem: str = ""  # follows "This state"

    @property
    def fails(self) -> bool:
        return self.figures["within_limits"] is False


_NOT_ASKED = Finding({"within_limits": None})
_TOO_LATE = Finding({"within_limits": None}, "was not checked in time (raise time_limit_s)")
# By normal state and state. A finding is far smaller than its flow, so all of them are kept.
_FOUND: WeakKeyDictionary[AcChecker, dict[object, dict[Opened, Finding]]] = WeakKeyDictionary()


class StateCheck:
    """The AC findings on a case's switch states. No flow starts after the deadline."""

    def __init__(self, case: Case, deadline: Deadline) -> None:
        self.case, self.deadline, self.is_on = case, deadline, case.options.ac != "off"
        self._found = _FOUND.setdefault(case.checker, {}).setdefault(case.references, {})

    def __getitem__(self, state: Opened) -> Finding:
        if not self.is_on:
            return _NOT_ASKED
        if state not in self._found:
            if self.deadline.passed and not self.case.checker.has_solved(state):
                return _TOO_LATE
            self._found[state] = self._judge(self.case.checker.flow(state))
        return self._found[state]

    def solve_together(self, states: list[Opened]) -> None:
        """Solve the states of a likely order at once, as far as that is quicker."""
        conversion = self.case.conversion
        if not (new := [state for state in states if state not in self._found]):
            return
        for state, flow in flows_in_waves(conversion.net, conversion.engine, new, self.deadline):
            self._found[state] = self._judge(flow)
        new = [state for state in new if state not in self._found]
        size = self.case.checker.at_once
        for start in range(0, len(new), size):
            if self.deadline.passed:
                return
            self.case.checker.flows(some := new[start : start + size])
            if any(self[state].fails for state in some):  # the order will be another
                return

    def objection(self, state: Opened, ends: list[Opened]) -> str:
        """What follows "would". What a failing end of the way breaks, no order can avoid."""
        if not self[state].fails:
            return ""
        if self[state].problem == "does not converge":
            return "not converge"
        checker, failing = self.case.checker, [end for end in ends if self[end].fails]
        if not failing or self.deadline.passed:
            return f"break the limits ({self[state].problem.partition(': ')[2]})"
        flow = checker.flow(state)
        new = flow and checker.worsened(flow, *map(checker.flow, [*self.case.references, *failing]))
        return f"break the limits ({new})" if new else ""

    def _judge(self, flow: Flow | None) -> Finding:
        if flow is None:
            return Finding({"within_limits": False}, "does not converge")
        checker = self.case.checker
        # Only a state that breaks a limit needs the normal state's flow.
        bad = checker.worsened(flow) and checker.worsened(
            flow, *checker.flows(self.case.references)
        )
        figures = {
            "min_vm_pu": np.nanmin(flow.all("vm_pu", "bus")),
            "max_loading_percent": np.nanmax(
                flow.all("loading_percent", "line", "trafo", "trafo3w"), initial=0.0
            ),
            "unsupplied_mw": self.case.conversion.demand_mw(~flow.supplied),
            "within_limits": not bad,
        }
        return Finding(figures, f"breaks a limit: {bad}" if bad else "")
