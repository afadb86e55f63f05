"""The periods of a schedule as plain data, and the moves by which their settings differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from pp_wildfire.algorithm.bounds.enumeration import sections
from pp_wildfire.algorithm.evaluate.pricing import cut_off
from pp_wildfire.algorithm.search import AcJudge
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.radial import walk
from pp_wildfire.model.result import PricedSetting, Setting


@dataclass(frozen=True)
class Horizon:
    """A stage is a period, or equal ones in a row. Stages of one kind share their problem."""

    problems: list[Problem]  # by kind, each from the present state and with no max_actions
    kinds: list[int]  # by stage, like the next three
    weights: Floats  # of the problem's cost in the schedule's
    hours: Floats
    names: list[str]
    max_actions: int | None  # from one stage to the next
    # The way back costs this much, and more or less for each branch and device that has moved.
    back_fixed: float
    back_by_branch: Floats
    back_by_device: Floats
    return_cost: Floats  # by node: of each return from a shutoff, for the wait that it brings
    hold: bool = False  # all stages must have one setting

    def __len__(self) -> int:
        return len(self.kinds)


# From a setting that passes to ever cheaper ones that do. It proves nothing.
Mender = Callable[[Problem, PricedSetting, Deadline], list[PricedSetting]]


class Change(NamedTuple):
    """The steps at a stage's start or, with no `after`, the way back at its end."""

    stage: int
    before: Bools
    after: Bools | None


class ScheduleJudge(Protocol):
    """What the search for a schedule needs of the AC check. A stage is given by its number."""

    @property
    def flow_s(self) -> float:
        """How long a power flow takes."""

    def of_stage(self, stage: int) -> AcJudge: ...

    def mender(self, stage: int) -> Mender | None:
        """None where a search that asks the judge finds the best setting as soon."""

    def foresee(self, states: list[tuple[int, Bools]]) -> None:
        """These stages and settings are asked about next, so their flows may be solved together."""

    def state(self, stage: int, closed: Bools) -> Verdict: ...

    def foresee_changes(self, changes: list[Change], deadline: Deadline) -> None: ...

    def change(self, change: Change, deadline: Deadline) -> Verdict: ...


class Moves:
    """A setting as a row of 0 and 1: the switchable branches, the devices, and the sections whose
    return has a cost, each 1 where it differs from the present state.

    A section that starts and ends live goes dead as often as it returns. So half of the cost of a
    return, charged at each change, comes to the same, and is one more cost of switching.
    """

    def __init__(self, horizon: Horizon) -> None:
        problem = horizon.problems[0]
        branches, devices = problem.grid.branches, problem.grid.fast_trips
        self.present = Setting(branches.closed, devices.present)
        self.free = np.flatnonzero(branches.switchable)
        section = sections(problem)
        half = np.bincount(section, horizon.return_cost) / 2
        self._nodes = np.unique(section, return_index=True)[1][half > 0]  # one of each
        half, topology = half[half > 0], walk(problem, branches.closed)
        dead = (
            np.zeros(len(section), bool)
            if isinstance(topology, int)
            else cut_off(problem, topology)
        )
        self._now = np.concatenate([branches.closed[self.free], devices.present, dead[self._nodes]])
        self.cost = np.concatenate([branches.toggle_cost[self.free], devices.change_cost, half])
        self.actions = np.zeros(len(self.cost))
        self.actions[: len(self.free)] = branches.toggle_actions[self.free]
        back = horizon.back_by_branch[self.free], horizon.back_by_device
        self.back_cost = np.concatenate([*back, np.where(dead[self._nodes], -half, half)])
        self.back_fixed = horizon.back_fixed + 2 * float(half @ dead[self._nodes])
        self.is_return = np.arange(len(self.cost)) >= len(self.cost) - len(half)
        self._ends = branches.from_node[self.free], branches.to_node[self.free]
        self._device_nodes, self._device_branches = devices.node, devices.branch

    def __len__(self) -> int:
        return len(self.cost)

    def of(self, setting: Setting, dead: Bools) -> Floats:
        now = [setting.closed[self.free], setting.fast_trip, dead[self._nodes]]
        return 1.0 * (np.concatenate(now) != self._now)

    def that_matter(self, dead: Bools) -> Bools:
        """False for the switches and devices that have nothing live on either side."""
        tails, heads = self._ends
        return np.concatenate(
            [~(dead[tails] & dead[heads]), ~dead[self._device_nodes], self._nodes >= 0]
        )

    def setting(self, moves: Floats) -> Setting:
        switches, devices, _ = self._split(self._now ^ (moves > 0.5))
        closed = self.present.closed.copy()
        closed[self.free] = switches
        return Setting(closed, devices)

    def _split(self, row: Floats) -> list[Floats]:
        return np.split(row, np.cumsum([len(self.free), len(self.present.fast_trip)]))

    def priced(self, problem: Problem, prices: Floats) -> tuple[Problem, float]:
        """A problem whose objective, with the constant added, is the cost plus prices · moves."""
        start, (switches, devices, returns) = self.setting(prices < 0), self._split(prices)
        toggle_cost, extra = np.zeros(len(start.closed)), np.zeros(len(problem.grid.nodes))
        toggle_cost[self.free] = np.abs(switches)
        was_dead = self._split(self._now)[2]
        extra[self._nodes] = np.where(was_dead, -returns, returns)
        grid = problem.grid.with_branches(closed=start.closed, toggle_cost=toggle_cost)
        trips = replace(grid.fast_trips, present=start.fast_trip, on=start.fast_trip)
        grid = replace(grid, fast_trips=replace(trips, change_cost=np.abs(devices)))
        constant = prices[~self.is_return].clip(max=0).sum() + returns @ was_dead
        return replace(
            problem, grid=grid, extra_cut_off_cost=extra if len(returns) else None
        ), float(constant)
