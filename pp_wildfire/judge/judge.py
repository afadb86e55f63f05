"""Whether a setting is admissible in AC. Every search that needs to know asks here."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.pricing import describe, feeders
from pp_wildfire.algorithm.evaluate.screen import cannot_pass
from pp_wildfire.algorithm.split import Part
from pp_wildfire.algorithm.state import Judge, Verdict
from pp_wildfire.converter.physics import Physics, read_physics
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.radial import tree_of, walk
from pp_wildfire.model.record import AcCheck
from pp_wildfire.operations.steps import Sheet, sheet_to
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.verdict import check
from pp_wildfire.powerflow.checker import flows_of
from pp_wildfire.powerflow.copies import MOST_BUSES

_SIDE_BY_SIDE = 3
_NEAR_PU, _NEAR_RATING = 0.001, 0.99  # about as far as the screen is off


class SettingJudge:
    """The verdicts on one case's settings. No state is solved twice."""

    def __init__(self, case: Case, physics: Physics | None = None) -> None:
        self.case, self._physics = case, physics
        self._checks: dict[bytes, AcCheck] = {}
        self._failing_feeders: list[tuple[Ints, Bools]] = []  # their branches, and the states
        self._by_steps: dict[bytes, Verdict] = {}
        self._of_parts: dict[tuple[bytes, bytes], Verdict] = {}

    @cached_property
    def physics(self) -> Physics:
        return self._physics or read_physics(self.case.conversion)

    @property
    def solves_steps_together(self) -> bool:
        conversion = self.case.conversion
        return (
            conversion.engine.feeders_are_independent and 10 * len(conversion.net.bus) < MOST_BUSES
        )

    @property
    def speed_up(self) -> int:
        """Of a flow among many, over one alone."""
        return _SIDE_BY_SIDE if self.solves_steps_together else 1

    def __call__(self, closed: Bools) -> Verdict:
        """On the state that it ends in and, once `steps_pass` has looked, on the way there."""
        if (known := self._by_steps.get(closed.tobytes())) is not None:
            return known
        if not self.has_checked(closed) and self._holds_failing_feeder(closed):
            return Verdict.FAILS
        return Verdict.FAILS if self.ac(closed).ok is False else Verdict.PASSES

    def _holds_failing_feeder(self, closed: Bools) -> bool:
        return any(np.array_equal(closed[rows], own) for rows, own in self._failing_feeders)

    def _note_failing_feeders(self, closed: Bools, ac: AcCheck) -> None:
        """Behind a stiff source, a feeder fails whatever the others do."""
        problem = self.case.problem
        if not (ac.converged and self.physics.sources_are_stiff):
            return
        tree, branches, (nodes, rows) = (
            tree_of(problem, closed),
            problem.grid.branches,
            self.places(ac),
        )
        failing = np.isin(tree.node, nodes[nodes >= 0]) | np.isin(tree.branch, rows)
        for at in feeders(problem, tree, failing)[:-1]:
            own = tree.node[at[1:]]
            touching = np.isin([branches.from_node, branches.to_node], own).any(axis=0)
            if touching.any():
                self._failing_feeders.append((np.flatnonzero(touching), closed[touching]))

    def foresee(self, settings: list[Bools]) -> None:
        foresee([(self, each) for each in settings])

    @property
    def gains_by_foresight(self) -> bool:
        """OpenDSS has both cores, and pandapower solves copies of a small net in one call."""
        is_quicker = self.solves_steps_together or not self.physics.is_balanced
        return is_quicker and self.case.options.ac != "off"

    def needs_flow(self, closed: Bools) -> bool:
        return not (self.has_checked(closed) or self._holds_failing_feeder(closed))

    @property
    def checked(self) -> list[Bools]:
        return [np.frombuffer(each, dtype=bool) for each in self._checks]

    def has_checked(self, closed: Bools) -> bool:
        return closed.tobytes() in self._checks

    def ac(self, closed: Bools) -> AcCheck:
        if (key := closed.tobytes()) not in self._checks:
            self._checks[key] = ac = self._check(closed)
            if ac.ok is False:
                self._note_failing_feeders(closed, ac)
        return self._checks[key]

    def _check(self, closed: Bools) -> AcCheck:
        flows = describe(self.case.problem, closed)
        assert flows is not None
        return check(self.case, flows).ac

    def steps_pass(self, closed: Bools, deadline: Deadline) -> bool:
        """There and back. They take many power flows, so only a search's last word is asked."""
        case = self.case
        there = sheet_to(case, case.conversion.state(closed), deadline)
        verdict = verdict_on(there, self.leaves_dead(closed))
        goes_back = case.after_fault is None and case.normal != case.conversion.present
        if verdict is Verdict.PASSES and goes_back:
            back = sheet_to(case.switched_to(there.goal), case.normal, deadline)
            verdict = verdict_on(back, self.leaves_dead(closed))
        if verdict is not Verdict.PASSES:
            self._by_steps[closed.tobytes()] = verdict
        return verdict is Verdict.PASSES

    @property
    def has_passed_over(self) -> bool:
        """Whether it gave up on the steps of a setting, which then stays in the bound."""
        return Verdict.UNDECIDED in self._by_steps.values()

    def leaves_dead(self, closed: Bools) -> bool:
        flows = describe(self.case.problem, closed)
        return flows is None or not flows.supplied.all()

    def of_part(self, part: Part) -> Judge | None:
        # Steps that fail are held against the whole setting, which a part does not see.
        apart = self.physics.sources_are_stiff and bool(self._checks) and not self._by_steps
        return partial(self._judge_part, part) if apart else None

    def _judge_part(self, part: Part, own: Bools) -> Verdict:
        """The other parts stand as in a setting that was checked before."""
        key = part.rows.tobytes(), own.tobytes()
        if key not in self._of_parts:
            settings = self.checked
            same = (each for each in settings if np.array_equal(each[part.rows], own))
            converged = [each for each in settings if self.ac(each).converged]
            closed = next((each for each in same if self.ac(each).converged), None)
            if closed is None:
                closed = (converged or settings)[0].copy()
                closed[part.rows] = own
            self._of_parts[key] = self._verdict_within(part, closed, bool(converged))
        return self._of_parts[key]

    def _verdict_within(self, part: Part, closed: Bools, others_converge: bool) -> Verdict:
        ac = self.ac(closed)
        if not ac.converged:
            return Verdict.FAILS if others_converge else Verdict.UNDECIDED
        nodes, rows = self.places(ac)
        fails = np.isin(nodes, part.nodes).any() or np.isin(rows, part.rows).any()
        return Verdict.FAILS if fails else Verdict.PASSES

    def breaches(self, ac: AcCheck) -> pd.DataFrame:
        """The violations that are not tolerated, with the value that is `allowed`."""
        bad = ac.violations[~ac.violations["tolerated"]]
        no_worse = bad["existed_before"] & (self.case.options.limits == "no_worse")
        return bad.assign(allowed=bad["before"].where(no_worse, bad["limit"]))

    def places(self, ac: AcCheck) -> tuple[Ints, Ints]:
        """The nodes and branches whose limits a check found broken."""
        conversion, bad = self.case.conversion, ac.violations[~ac.violations["tolerated"]]
        buses = conversion.net.bus.index.get_indexer(bad.loc[bad["table"] == "bus", "element"])
        keys = zip(bad["table"], bad["element"], strict=True)
        rows = [b for key in keys for b in self.branches_of.get(key, ())]
        return conversion.node_of_bus[buses], np.array(rows, dtype=int)

    @cached_property
    def branches_of(self) -> dict[tuple[str, int], list[int]]:
        """By table and element of the net."""
        found: dict[tuple[str, int], list[int]] = {}
        for b, link in enumerate(self.case.conversion.links):
            own = [(link.edge.table, element) for element in link.edge.shares]
            for key in dict.fromkeys([*own, *(device.key for device in link.edge.devices)]):
                found.setdefault(key, []).append(b)
        return found


class JudgeUntilNextLoad(SettingJudge):
    """A period's setting must bear the next one's load too: it stays, or steps start from it."""

    def __init__(self, own: SettingJudge, following: Case) -> None:
        super().__init__(own.case, own.physics)
        as_for_steps = replace(following.options, check_cases=(), limits="no_worse")
        following = replace(following, problem=replace(following.problem, options=as_for_steps))
        self._own, self._following = own, SettingJudge(following, own.physics)

    def _check(self, closed: Bools) -> AcCheck:
        now, case = self._own.ac(closed), self._following.case
        if not now.ok or (later := self._following.ac(closed)).ok:
            return now
        return later if later.converged or case.checker.flow(case.normal) else now


def foresee(asked: list[tuple[SettingJudge, Bools]]) -> None:
    """Solve these settings' flows together. The judges' cases differ in power at most."""
    flows_of(
        [
            (judge.case.checker, judge.case.conversion.state(closed))
            for judge, closed in asked
            if judge.gains_by_foresight and judge.needs_flow(closed)
        ]
    )


class JudgeNearLimits:
    """It takes a setting to pass if the screen finds room to spare. So a last word must follow."""

    def __init__(self, judge: SettingJudge) -> None:
        self._judge, problem = judge, judge.case.problem
        own = problem.limits_for_bounds
        nodes = replace(own.nodes, min_vm_pu=own.nodes.min_vm_pu + _NEAR_PU)
        branches = replace(own.branches, rating_mva=_NEAR_RATING * own.branches.rating_mva)
        self._tight = replace(problem, implied=replace(own, nodes=nodes, branches=branches))

    def _is_near(self, closed: Bools) -> bool:
        topology = walk(self._tight, closed)
        return isinstance(topology, int) or cannot_pass(self._tight, topology)

    def __call__(self, closed: Bools) -> Verdict:
        return self._judge(closed) if self._is_near(closed) else Verdict.PASSES

    def foresee(self, settings: list[Bools]) -> None:
        self._judge.foresee([each for each in settings if self._is_near(each)])

    def of_part(self, part: Part) -> Judge | None:
        return None


def verdict_on(sheet: Sheet, leaves_dead: bool) -> Verdict:
    """Further switches could move where it is dead, and might then allow another order."""
    if not sheet.unsafe:
        return Verdict.PASSES
    return Verdict.FAILS if sheet.no_order_passes and not leaves_dead else Verdict.UNDECIDED
