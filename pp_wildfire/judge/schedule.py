"""The judge of a schedule: each stage has that of its own power, for its state and its steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.converter.physics import read_physics
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import SettingJudge, foresee, verdict_on
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.record import AcCheck
from pp_wildfire.operations.steps import sheet_to
from pp_wildfire.planning.case import Case, ac_decides
from pp_wildfire.planning.stages import ScheduleStage
from pp_wildfire.powerflow.checker import flows_of

_AT_ONCE = 12  # flows, between looks at the clock


def _power(case: Case) -> Floats:
    grid = case.problem.grid
    return np.concatenate([grid.loads.p_mw, grid.loads.q_mvar])


class StageJudges:
    """`stages` are the given ones, with the limits that AC implies.

    Where a balanced net with loads alone and no controls has its load scaled as a whole, voltages
    fall and currents rise with the scale. So a state that breaks no limit under the lowest and the
    highest load breaks none between them, and is not solved there.
    """

    def __init__(self, stages: Sequence[ScheduleStage], deadline: Deadline) -> None:
        self._physics = read_physics(stages[0].case.conversion)
        cases = {stage.load: stage.case for stage in stages}
        self._ends = [] if stages[0].has_profiles else self._enclosing_loads(cases)
        self._judges: dict[int, SettingJudge] = {}
        self._add_judges({load: cases.pop(load) for load in self._ends}, deadline, is_clean=False)
        self._add_judges(cases, deadline, is_clean=self._is_clean(stages[0].case.normal))
        self.stages = [
            replace(each, cases=[self._like(each, c) for c in each.cases]) for each in stages
        ]

    def _add_judges(self, cases: dict[int, Case], deadline: Deadline, *, is_clean: bool) -> None:
        """Each needs the normal state's flow under its load, unless that is known to be clean."""
        loads = list(cases)
        for some in (loads[k : k + _AT_ONCE] for k in range(0, len(loads), _AT_ONCE)):
            first, solve = cases[some[0]], not deadline.passed
            if solve and not is_clean and ac_decides(first.conversion, first.options):
                flows_of([(cases[load].checker, first.normal) for load in some])
            for load in some:
                own = judged(cases[load], self._physics, is_clean=is_clean, solve=solve)
                self._judges[load] = SettingJudge(own, self._physics)

    def _like(self, stage: ScheduleStage, case: Case) -> Case:
        own = self._judges[stage.load].case
        if own.problem.implied is None:
            return case
        problem = replace(case.unwidened, implied=own.problem.implied)
        return replace(
            case, problem=problem, warnings=list(dict.fromkeys(case.warnings + own.ac_warnings))
        )

    def _enclosing_loads(self, cases: dict[int, Case]) -> list[int]:
        physics, options = self._physics, next(iter(cases.values())).options
        if len(cases) < 3 or options.ac == "off" or physics.is_regulated:
            return []
        totals = {load: case.problem.demand_mw.sum() for load, case in cases.items()}
        low, high = min(totals, key=totals.__getitem__), max(totals, key=totals.__getitem__)
        fixed_mvar = cases[high].problem.grid.nodes.fixed_mvar
        is_scaled = totals[high] > 0 and all(
            np.allclose(_power(case) * totals[high], _power(cases[high]) * totals[load])
            and np.array_equal(case.problem.grid.nodes.fixed_mvar, fixed_mvar)
            and not case.problem.grid.nodes.generation_mw.any()
            for load, case in cases.items()
        )
        plain = physics.is_known and physics.sources_are_stiff and not physics.holds_voltage.any()
        return [high, low] if is_scaled and plain and (_power(cases[high]) >= 0).all() else []

    def _is_clean(self, state: frozenset[tuple[str, int]]) -> bool:
        checkers = [self._judges[load].case.checker for load in self._ends]
        flows = ((each, each.flow(state)) for each in checkers)
        return bool(checkers) and all(flow and not each.worsened(flow) for each, flow in flows)

    @property
    def flow_s(self) -> float:
        measured = (each.case.checker.flow_s for each in self._judges.values())
        return min(filter(None, measured), default=0.0)  # a first flow also copies its net

    def of_stage(self, stage: int) -> SettingJudge:
        return self._judges[self.stages[stage].load]

    def _speaking_for(self, stage: int, closed: Bools) -> SettingJudge:
        own = self.of_stage(stage)
        ends = (self._judges[load].ac(closed) for load in self._ends)
        if (
            self._ends
            and not own.has_checked(closed)
            and all(e.ok and e.violations.empty for e in ends)
        ):
            return self._judges[self._ends[0]]
        return own

    def foresee(self, states: list[tuple[int, Bools]]) -> None:
        foresee([(self._judges[load], closed) for _, closed in states for load in self._ends])
        foresee([(self._speaking_for(stage, closed), closed) for stage, closed in states])

    def ac(self, stage: int, closed: Bools) -> AcCheck:
        return self._speaking_for(stage, closed).ac(closed)

    def state(self, stage: int, closed: Bools) -> Verdict:
        return Verdict.FAILS if self.ac(stage, closed).ok is False else Verdict.PASSES

    def change(self, stage: int, before: Bools, after: Bools | None, deadline: Deadline) -> Verdict:
        judge = self.of_stage(stage)
        case, state = judge.case, judge.case.conversion.state
        goal = case.normal if after is None else state(after)
        if goal == state(before):
            return Verdict.PASSES
        return verdict_on(sheet_to(case.switched_to(state(before)), goal, deadline), False)
