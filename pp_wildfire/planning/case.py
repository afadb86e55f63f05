"""One net under one set of options, ready to be solved."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.obstacles import present_breaches, widen
from pp_wildfire.algorithm.search import search
from pp_wildfire.algorithm.strategy import cheap_stages, stages
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.convert import Conversion, convert
from pp_wildfire.converter.fast_trip import read_fast_trip
from pp_wildfire.converter.state import Opened, copy_net
from pp_wildfire.errors import NoPlanError, name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.options import Decomposition, Options
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import walk
from pp_wildfire.model.result import PricedSetting, SearchResult, Setting
from pp_wildfire.model.wiring import Key
from pp_wildfire.planning.period_risk import map_fire_danger
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import engine_for
from pp_wildfire.risk.maps.stored import map_warnings
from pp_wildfire.risk.wind.stored import read_wind

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class Case:
    conversion: Conversion
    problem: Problem  # under "no_worse", with the limits widened to what the net breaks already
    checker: AcChecker
    normal: Opened  # what "no worse" refers to, and where the way back ends
    warnings: list[str]
    # Its searches skip the stages that need the compiler or a solver.
    cheap: bool = field(default=False, kw_only=True)
    # The state once a fault is isolated. "No worse" refers to it too, and there is no way back.
    after_fault: Opened | None = field(default=None, kw_only=True)
    # The lines that applying its plan marks as faulted, and those that the net had marked.
    faulted: frozenset[int] = field(default=frozenset(), kw_only=True)
    faulted_before: frozenset[int] = field(default=frozenset(), kw_only=True)
    # For the report, where a period's differ from those stored on the net.
    risk_settings: dict[str, Any] = field(default_factory=dict, kw_only=True)
    # The rows in fast trip where the way back ends, if that is not as the net has them.
    normal_fast_trip: frozenset[Key] | None = field(default=None, kw_only=True)
    ac_warnings: list[str] = field(default_factory=list, kw_only=True)  # among the `warnings`

    @property
    def options(self) -> Options:
        return self.problem.options

    @property
    def usual_fast_trip(self) -> Bools:
        """By device: where the way back ends."""
        rows = self.normal_fast_trip
        rows = read_fast_trip(self.conversion.net) if rows is None else rows
        return np.array([poles[0] in rows for poles in self.conversion.trip_poles], dtype=bool)

    @property
    def is_judged(self) -> bool:
        """Whether the search asks the judge. Even with no AC, no step may cut a critical load."""
        ac = self.options.ac
        return ac == "repair" or (ac == "off" and bool(self.problem.grid.loads.critical.any()))

    @property
    def way_back_cost(self) -> float:
        """From the present state to the normal one."""
        conversion, devices = self.conversion, self.problem.grid.fast_trips
        switches = sum(conversion.device(key).cost for key in conversion.present ^ self.normal)
        return float(switches + devices.change_cost @ (devices.present != self.usual_fast_trip))

    @property
    def references(self) -> tuple[Opened, ...]:
        """A plan is not blamed for what these states break."""
        return (self.normal,) if self.after_fault is None else (self.normal, self.after_fault)

    @cached_property
    def unwidened(self) -> Problem:
        """The problem with the limits as they were stated."""
        stated = self.conversion.grid
        grid = self.problem.grid.with_branches(rating_mva=stated.branches.rating_mva)
        return replace(self.problem, grid=replace(grid, nodes=stated.nodes, sources=stated.sources))

    def switched_to(self, state: Opened) -> "Case":
        """The same branches, limits and power flows, starting from another switch state."""
        if state == self.conversion.present:
            return self
        conversion = self.conversion.switched_to(state)
        problem = self.problem.starting_at(conversion.grid.branches.closed)
        return replace(self, conversion=conversion, problem=problem)

    def with_fast_trip_now(self, on: Bools) -> "Case":
        """The same, starting with these devices in fast trip."""
        if np.array_equal(on, self.problem.grid.fast_trips.present):
            return self
        devices = replace(self.problem.grid.fast_trips, present=on, on=on)
        conversion = replace(
            self.conversion, grid=replace(self.conversion.grid, fast_trips=devices)
        )
        problem = replace(self.problem, grid=replace(self.problem.grid, fast_trips=devices))
        return replace(self, conversion=conversion, problem=problem)

    def with_risk(self, risk: LineRisk) -> "Case":
        conversion = replace(self.conversion, grid=self.conversion.grid.with_risk(risk))
        problem = self.problem.with_risk(
            risk.with_beta(0.0) if _ignores_beta(self.options) else risk
        )
        return replace(self, conversion=conversion, problem=problem)

    @cached_property
    def before(self) -> PricedSetting | None:
        """The present state's flows, admissible or not. None if it has a loop."""
        return describe(self.problem, self.problem.grid.branches.closed)

    def search(
        self,
        deadline: Deadline,
        problem: Problem | None = None,
        starts: Sequence[Setting | Bools] = (),
        *,
        reports: bool = False,
    ) -> SearchResult:
        return search(
            problem or self.problem,
            deadline,
            self.conversion.views,
            starts,
            listed=cheap_stages if self.cheap else stages,
            reports=reports,
        )

    def search_variant(
        self, problem: Problem, start: PricedSetting, deadline: Deadline
    ) -> SearchResult | None:
        """A side question for the report. None if it has no plan, or there is no time."""
        quick = replace(problem, options=replace(problem.options, method="auto"))
        with suppress(NoPlanError):
            return None if deadline.passed else self.search(deadline, quick, [start])
        return None


def ac_decides(conversion: Conversion, options: Options) -> bool:
    """Whether the AC check takes the place of the linear limits. The paper's model keeps them.

    So does a net with one- or two-phase lines, whose overloads a balanced flow cannot see.
    """
    is_blind = (
        conversion.engine.name == "pandapower" and (conversion.phases.carried != ALL_PHASES).any()
    )
    is_paper = options.shutoff == "partial" or options.method != "auto"
    return options.ac == "repair" and not is_paper and not is_blind


def _ignores_beta(options: Options) -> bool:
    return isinstance(options.method, Decomposition) and not options.method.decision_dependent


def prepare(
    net: "pandapowerNet", options: Options, deadline: Deadline, normal: Opened | None = None
) -> Case:
    """Check and convert the net. "no_worse" refers to `normal`, or else to the present."""
    check_net(net)
    net = copy_net(net)
    engine, warnings = engine_for(net), map_fire_danger(net, options)
    conversion = convert(net, engine, options, normal)
    normal = conversion.present if normal is None else normal
    warnings += [*net_warnings(conversion, options), *map_warnings(net), *read_wind(net)[1]]
    checker = AcChecker(net, engine, options)
    return cases_of([conversion], checker, options, normal, warnings, deadline)[0]


def net_warnings(conversion: Conversion, options: Options) -> list[str]:
    """Those that hold under any power and risk."""
    found = [] if options.ac == "off" else conversion.engine.warnings
    note = conversion.net.get("wildfire_note")
    return found + (note.splitlines() if isinstance(note, str) else [])


def cases_of(
    conversions: list[Conversion],
    checker: AcChecker,
    options: Options,
    normal: Opened,
    more_warnings: list[str],
    deadline: Deadline,
) -> list[Case]:
    """The conversions differ in power only."""
    first, cases = conversions[0], []
    usual = first.grid.branches.closed if normal == first.present else first.setting(normal)
    topology = walk(Problem(first.grid, options), usual)
    for conversion in conversions:
        problem = Problem(conversion.grid, options)
        warnings, broken = [*conversion.warnings, *more_warnings], []
        if options.limits == "no_worse":
            own = deadline.share(1 / len(conversions))
            broken = present_breaches(problem.starting_at(usual), topology, own)
        if broken:
            problem = Problem(widen(problem.grid, broken), options)
        if broken and not ac_decides(conversion, options):
            warnings.append(
                f"The net already breaks {len(broken)} of its limits in the linear"
                f" model: {name_some(broken, 3)}. Each is widened to that value, so the plan may"
                " not make it worse."
            )
        if _ignores_beta(options):
            problem = problem.with_beta(0.0)
            warnings.append(
                "decision_dependent=False: the plan and its costs ignore all fire risk."
            )
        cases.append(Case(conversion, problem, checker.asking(conversion.engine), normal, warnings))
    return cases
