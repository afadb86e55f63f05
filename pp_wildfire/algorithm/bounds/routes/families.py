"""Families of settings on the unfolded tree: their bounds, their halves, and single settings."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import pack
from pp_wildfire.algorithm.bounds.routes.kernel import LEVEL, Bounded, Family, bound_family
from pp_wildfire.algorithm.bounds.routes.unfold import OPEN, Unfolded
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.graph import spanning_forest
from pp_wildfire.model.grid import Bools, Ints
from pp_wildfire.model.problem import Problem

_FIRST_STEPS, _STEPS = 150, 25  # of the multipliers, for the whole tree and for a part of it
_WORTH_A_THREAD, _WORTH_MORE_STEPS = 400, 15_000  # choices
_other_core = ThreadPoolExecutor(1)


class Families:
    """What has no setting below a cutoff comes back with an infinite bound."""

    def __init__(self, problem: Problem, unfolded: Unfolded, deadline: Deadline) -> None:
        self.problem, self.unfolded, self.deadline = problem, unfolded, deadline
        self.costs, self.work = pack(problem, unfolded), 0

    def _fresh(self, choices: Ints, taken: Bools) -> Family:
        offset, no_spans = np.zeros(len(self.costs.whole.dead_cost)), np.zeros((0, 2), np.int64)
        levels = np.array([0.0, self.costs.whole.ceiling])
        return Family(choices, taken, no_spans, levels, offset, np.zeros(0, np.int64), np.zeros(0))

    def whole(self, cutoff: float) -> Bounded:
        parent = self.unfolded.choices.parent
        family = self._fresh(np.arange(len(parent), dtype=np.int32), parent < 0)
        return self._counted(self._bounded(family, -1, cutoff, _FIRST_STEPS))

    def single(self, choices: Ints, cutoff: float) -> Bounded:
        return self._counted(self._bounded(self._fresh(choices, choices >= 0), -1, cutoff, 0))

    def _counted(self, found: Bounded) -> Bounded:
        self.work += found.work
        return found

    def by_doubt(self, whole: Bounded, cutoff: float) -> list[Bounded]:
        family = whole.family
        if whole.in_doubt == LEVEL:
            ranges = (np.sort([end, family.levels.mean()]) for end in family.levels)
            return self._halves(whole, [(family._replace(levels=r), -1) for r in ranges], cutoff)
        rows = (np.vstack([family.saturated, [whole.in_doubt, is_so]]) for is_so in (0, 1))
        return self._halves(whole, [(family._replace(saturated=each), -1) for each in rows], cutoff)

    def by_choice(self, whole: Bounded, choice: int, cutoff: float) -> list[Bounded]:
        family, at = whole.family, int(whole.family.choices.searchsorted(choice))
        taken = family.taken.copy()
        taken[at] = True
        return self._halves(whole, [(family._replace(taken=taken), -1), (family, at)], cutoff)

    def _halves(
        self, whole: Bounded, parts: list[tuple[Family, int]], cutoff: float
    ) -> list[Bounded]:
        steps = _STEPS * (2 if len(whole.family.choices) > _WORTH_MORE_STEPS else 1)
        first, second = (partial(self._bounded, *part, cutoff, steps) for part in parts)
        if len(whole.family.choices) < _WORTH_A_THREAD or not bound_family.compiled.overloads:
            found = [first(), second()]
        else:  # the other core takes one, unless it is busy until this one is done
            aside = _other_core.submit(second)
            found = [first(), second() if aside.cancel() else aside.result()]
        return [self._counted(each)._replace(bound=max(each.bound, whole.bound)) for each in found]

    def _bounded(self, family: Family, left_out: int, cutoff: float, steps: int) -> Bounded:
        out = np.zeros(len(family.choices), dtype=bool)
        out[left_out] = left_out >= 0
        found: Bounded = bound_family.within(
            self.deadline,
            *(family.choices, family.taken.copy(), out, family.saturated),
            *(
                family.levels.copy(),
                family.offset.copy(),
                family.gates,
                family.price_per_mw,
                *self.costs,
            ),
            min(cutoff, self.costs.whole.ceiling),
            steps,
        )
        return found

    def setting(self, choices: Ints) -> tuple[Bools, Bools, bool]:
        """The closed branches and the devices in fast trip. What is dead stays as it is.

        The last result is False if a rule may ask for other switches to move in the dead parts.
        """
        grid, every = self.problem.grid, self.unfolded.choices
        branches, devices = grid.branches, grid.fast_trips
        moving = choices[every.branch[choices] >= 0]
        is_lateral, (weights, most) = self.unfolded.is_lateral, self.problem.rule_table
        closed, dead = branches.closed | is_lateral, branches.switchable & ~is_lateral
        closed[every.branch[moving]] = every.section[moving] != OPEN
        dead[every.branch[moving]] = False
        if (dead & closed).any():  # a dead part may hold no loop either
            order = np.lexsort((-branches.toggle_cost, dead))
            ends = len(grid.nodes), branches.from_node, branches.to_node
            closed = spanning_forest(*ends, grid.sources.node, order[closed[order]])
        broken = weights[weights @ closed > most + 1e-9]
        if in_doubt := bool(broken[:, dead].any()):
            closed &= ~(dead & (broken > 0).any(axis=0))
        live = moving[every.size[moving] > 0]
        fed, hanging = (live[(every.section[live] != OPEN) == side] for side in (True, False))
        acts = np.isin(devices.branch, every.branch[fed])
        acts |= (
            (every.branch[hanging, None] == devices.branch)
            & (every.near[hanging, None] == devices.node)
        ).any(axis=0)
        on = np.isin(np.arange(len(devices)), [every.near_on[moving], every.far_on[moving]])
        return closed, np.where(acts, on, devices.present), not in_doubt
