"""One net under one set of options, ready to be solved."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.obstacles import present_breaches, widen
from pp_wildfire.algorithm.search import search
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.convert import Conversion, convert
from pp_wildfire.converter.state import Opened, copy_net, write_state
from pp_wildfire.errors import NoPlanError, name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Grid
from pp_wildfire.model.options import Decomposition, Options
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.result import PricedSetting, SearchResult
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.risk.maps.stored import map_warnings
from pp_wildfire.risk.wind.stored import read_wind


@dataclass(frozen=True)
class Case:
    conversion: Conversion
    problem: Problem
    normal: Opened  # what "no worse" refers to, and where the way back ends
    warnings: list[str]
    # Its searches skip the stages that need the compiler or a solver.
    cheap: bool = field(default=False, kw_only=True)

    @property
    def options(self) -> Options:
        return self.problem.options

    @cached_property
    def checker(self) -> AcChecker:
        return AcChecker(self.conversion.net, self.conversion.engine, self.options)

    def switched_to(self, state: Opened) -> "Case":
        """The same case, starting from another switch state."""
        if state == self.conversion.present:
            return self
        net = _switched(self.conversion.net, state)
        return prepare(net, self.options, Deadline(self.options.time_limit_s), self.normal)

    @cached_property
    def before(self) -> PricedSetting | None:
        """The present state's flows, admissible or not. None if it has a loop."""
        return describe(self.problem, self.problem.grid.branches.closed)

    def search(
        self, deadline: Deadline, problem: Problem | None = None, starts: Sequence[Bools] = ()
    ) -> SearchResult:
        return search(
            problem or self.problem, deadline, self.conversion.views, starts, cheap=self.cheap
        )

    def search_variant(
        self, problem: Problem, start: PricedSetting, deadline: Deadline
    ) -> SearchResult | None:
        """A side question for the report. None if it has no plan, or there is no time."""
        quick = replace(problem, options=replace(problem.options, method="auto"))
        with suppress(NoPlanError):
            return None if deadline.passed else self.search(deadline, quick, [start.closed])
        return None


def _switched(net: Any, state: Opened) -> Any:
    write_state(net := copy_net(net), state)
    return net


def prepare(net: Any, options: Options, deadline: Deadline, normal: Opened | None = None) -> Case:
    """Check and convert the net. "no_worse" refers to `normal`, or else to the present."""
    check_net(net)
    conversion = convert(net, options, normal)
    normal = conversion.present if normal is None else normal
    reference = conversion.grid
    if options.limits == "no_worse" and normal != conversion.present:
        reference = convert(_switched(net, normal), options).grid
    return case_of(conversion, options, deadline, normal, reference)


def case_of(
    conversion: Conversion, options: Options, deadline: Deadline, normal: Opened, reference: Grid
) -> Case:
    """`reference` is the grid in the normal state."""
    net = conversion.net
    problem, warnings = Problem(conversion.grid, options), list(conversion.warnings)
    warnings += [] if options.ac == "off" else conversion.engine.warnings
    if isinstance(note := net.get("wildfire_note"), str):
        warnings += note.splitlines()
    warnings += map_warnings(net)
    warnings += read_wind(net)[1]
    no_worse = options.limits == "no_worse"
    if broken := present_breaches(Problem(reference, options), deadline) if no_worse else []:
        problem = Problem(widen(problem.grid, broken), options)
        warnings.append(
            f"The net already breaks {len(broken)} of its limits in the linear"
            f" model: {name_some(broken, 3)}. Each is widened to that value, so the plan may"
            " not make it worse."
        )
    if isinstance(options.method, Decomposition) and not options.method.decision_dependent:
        problem = problem.with_beta(0.0)
        warnings.append("decision_dependent=False: the plan and its costs ignore all fire risk.")
    return Case(conversion, problem, normal, warnings)
