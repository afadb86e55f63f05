"""The best schedule that passes the AC check with all its steps, from a net's stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_wildfire.algorithm.schedule.horizon import Horizon
from pp_wildfire.algorithm.schedule.paths import Path
from pp_wildfire.algorithm.schedule.search import ScheduleSearch
from pp_wildfire.algorithm.schedule.single import with_stores_for
from pp_wildfire.errors import NoPlanError
from pp_wildfire.judge import stepwise
from pp_wildfire.judge.schedule import StageJudges
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.result import Setting
from pp_wildfire.operations.way_back import reachable
from pp_wildfire.planning.stages import ScheduleStage

_SET_UP = 0.3  # of the time: after that, no more limits are drawn from the normal state's flows
_STEPWISE = 0.6  # of the time that is left


@dataclass(frozen=True)
class FoundSchedule:
    search: ScheduleSearch
    judges: StageJudges
    path: Path  # if none passes, the cheapest that was found


def _horizon(stages: Sequence[ScheduleStage], return_cost: Floats | None, hold: bool) -> Horizon:
    case = stages[0].case
    conversion, grid, options = case.conversion, case.problem.grid, case.options
    by_kind = {stage.kind: stage.case.problem for stage in stages}
    unlimited = replace(options, max_actions=None)
    # The way back is counted switch by switch: a move adds to it, or has done part of it.
    away = conversion.present ^ reachable(case, case.normal)
    back = [
        sum(-d.cost if d.key in away else d.cost for d in link.actions) for link in conversion.links
    ]
    devices = grid.fast_trips
    is_away = devices.present != case.usual_fast_trip
    counts = 0.0 if hold else 1.0  # a held setting stays
    weights = np.array(
        [len(stage.periods) if hold else stage.weight for stage in stages], dtype=float
    )
    return Horizon(
        problems=[replace(by_kind[kind], options=unlimited) for kind in sorted(by_kind)],
        kinds=[stage.kind for stage in stages],
        weights=weights,
        hours=weights * (options.duration_h if hold else options.horizon_h),
        names=[stage.periods[0].name for stage in stages],
        max_actions=options.max_actions,
        back_fixed=counts
        * (sum(conversion.device(key).cost for key in away) + devices.change_cost @ is_away),
        back_by_branch=counts * np.array(back, dtype=float),
        back_by_device=counts * np.where(is_away, -1, 1) * devices.change_cost,
        return_cost=np.zeros(len(grid.nodes)) if return_cost is None else return_cost,
        hold=hold,
    )


def find_schedule(
    stages: Sequence[ScheduleStage],
    deadline: Deadline,
    *,
    return_cost: Floats | None = None,
    hold: bool = False,
) -> FoundSchedule:
    """`return_cost` is by node, for each return from a shutoff. With `hold`, one setting serves."""
    judges = StageJudges(stages, deadline.share(_SET_UP))
    try:
        return _searched(judges, judges.stages, return_cost, hold, deadline)
    except NoPlanError as error:
        if error.timed_out or judges.stages[0].case.problem.implied is None:
            raise
    # Nothing can pass. The linear limits may still admit a schedule, which then says how it fails.
    return _searched(judges, stages, return_cost, hold, deadline)


def _proposals(judges: StageJudges, horizon: Horizon, deadline: Deadline) -> Iterator[Setting]:
    """For one stage of each kind, as if it were alone. The most dangerous gets the most time."""
    if not stepwise.pays(judges.of_stage(0)):
        return
    stages = {kind: t for t, kind in enumerate(horizon.kinds)}
    danger = [each.grid.branches.ignition_fixed.sum() for each in horizon.problems]
    for kind in sorted(stages, key=danger.__getitem__, reverse=True):
        t, problem = stages[kind], horizon.problems[kind]
        there_and_back = 2 * problem.grid.branches.toggle_cost / horizon.weights[t]
        problem = with_stores_for(
            problem.with_branches(toggle_cost=there_and_back), horizon.hours[t]
        )
        for each in stepwise.propose_stepwise(judges.of_stage(t), problem, deadline.share(0.7)):
            yield Setting(each.closed, each.fast_trip)


def _searched(
    judges: StageJudges,
    stages: Sequence[ScheduleStage],
    return_cost: Floats | None,
    hold: bool,
    deadline: Deadline,
) -> FoundSchedule:
    case = stages[0].case
    search = ScheduleSearch(
        _horizon(stages, return_cost, hold), judges if case.is_judged else None, deadline
    )
    normal = Setting(case.conversion.setting(case.normal), case.usual_fast_trip)
    search.run(normal, list(_proposals(judges, search.pool.horizon, deadline.share(_STEPWISE))))
    path = search.path or search.first_hoped
    assert path is not None
    return FoundSchedule(search, judges, path)
