"""The judge of a schedule: each stage has that of its own power, for its state and its steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice, pairwise

import numpy as np

from pp_wildfire.algorithm.schedule.horizon import Change, Mender
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.converter.physics import read_physics
from pp_wildfire.converter.state import Opened
from pp_wildfire.judge import stepwise
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.judge import JudgeUntilNextLoad, SettingJudge, foresee, verdict_on
from pp_wildfire.judge.mending import mend
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.record import AcCheck
from pp_wildfire.operations.states import StateCheck
from pp_wildfire.operations.steps import likely_order, sheet_to
from pp_wildfire.operations.way_back import reachable
from pp_wildfire.planning.case import Case, ac_decides
from pp_wildfire.planning.stages import ScheduleStage
from pp_wildfire.powerflow.checker import flows_of

_PATIENCE = 20  # steps of mending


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
        self._of_kinds = self._judges_by_kind()

    def _judges_by_kind(self) -> dict[int, SettingJudge]:
        """Stages of one kind share their verdicts, so the next load counts only if it is one."""
        pairs: dict[int, set[tuple[int, int]]] = {}
        for stage, following in pairwise([*self.stages, self.stages[-1]]):
            pairs.setdefault(stage.kind, set()).add((stage.load, following.load))

        @cache
        def judge(load: int, following: int) -> SettingJudge:
            own = self._judges[load]
            return (
                own if following == load else JudgeUntilNextLoad(own, self._judges[following].case)
            )

        return {
            kind: judge(load, load if others else following)
            for kind, ((load, following), *others) in pairs.items()
        }

    def _add_judges(self, cases: dict[int, Case], deadline: Deadline, *, is_clean: bool) -> None:
        """Each needs the normal state's flow under its load, unless that is known to be clean."""
        while cases:
            first, solve = next(iter(cases.values())), not deadline.passed
            some = {load: cases.pop(load) for load in list(cases)[: first.checker.at_once]}
            if solve and not is_clean and ac_decides(first.conversion, first.options):
                flows_of([(case.checker, case.normal) for case in some.values()])
            for load, case in some.items():
                own = judged(case, self._physics, is_clean=is_clean, solve=solve)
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

    def _is_clean(self, state: Opened) -> bool:
        checkers = [self._judges[load].case.checker for load in self._ends]
        flows = ((each, each.flow(state)) for each in checkers)
        return bool(checkers) and all(flow and not each.worsened(flow) for each, flow in flows)

    @property
    def flow_s(self) -> float:
        measured = (each.case.checker.flow_s for each in self._judges.values())
        least_s = min(filter(None, measured), default=0.0)  # a first flow also copies its net
        return least_s / self.of_stage(0).speed_up

    def of_stage(self, stage: int) -> SettingJudge:
        return self._of_kinds[self.stages[stage].kind]

    def mender(self, stage: int) -> Mender | None:
        judge = self.of_stage(stage)
        return partial(mend, judge, patience=_PATIENCE) if stepwise.pays(judge) else None

    def _is_clean_between_ends(self, closed: Bools) -> bool:
        ends = (self._judges[load].ac(closed) for load in self._ends)
        return bool(self._ends) and all(each.ok and each.violations.empty for each in ends)

    def foresee(self, states: list[tuple[int, Bools]]) -> None:
        foresee([(self._judges[load], closed) for _, closed in states for load in self._ends])
        foresee([(self.of_stage(t), c) for t, c in states if not self._is_clean_between_ends(c)])

    def ac(self, stage: int, closed: Bools) -> AcCheck:
        own = self._judges[self.stages[stage].load]
        if not own.has_checked(closed) and self._is_clean_between_ends(closed):
            return self._judges[self._ends[0]].ac(closed)
        return own.ac(closed)

    def state(self, stage: int, closed: Bools) -> Verdict:
        is_clean = self._is_clean_between_ends(closed)
        return Verdict.PASSES if is_clean else self.of_stage(stage)(closed)

    def _way(self, change: Change) -> tuple[Case, Opened]:
        case = self.of_stage(change.stage).case
        goal = case.normal if change.after is None else case.conversion.state(change.after)
        case = case.switched_to(case.conversion.state(change.before))
        return case, reachable(case, goal)

    def foresee_changes(self, changes: list[Change], deadline: Deadline) -> None:
        """Solve the first states of their likely orders together."""
        if (judge := self.of_stage(0)).gains_by_foresight and not deadline.passed:
            likely = (
                (case.checker, state)
                for case, goal in map(self._way, changes)
                for state in likely_order(case, goal, StateCheck(case, deadline))[1]
                if not (case.checker.has_solved(state) or state == case.normal)
            )
            flows_of(list(islice(likely, judge.case.checker.at_once)))

    def change(self, change: Change, deadline: Deadline) -> Verdict:
        case, goal = self._way(change)
        if goal == case.conversion.present:
            return Verdict.PASSES
        return verdict_on(sheet_to(case, goal, deadline), False)
