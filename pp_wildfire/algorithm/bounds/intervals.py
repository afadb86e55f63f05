"""Branch and bound over families of settings, where the junctions have few trees.

Unlike the MILP it loses nothing to generation or mixed values, but it tries every tree.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pp_wildfire.algorithm.bounds.interval_kernel import bound_families
from pp_wildfire.algorithm.bounds.interval_tables import junction_trees, opens_once, pack
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Floats, Ints, take

_FEW = 300  # the least number of families that one step halves
_STEP_WORK = 4e6  # lines priced between looks at the clock
_PRICING_WORK = 100_000  # lines that take as long as pricing one setting in full
_MOST_OPEN = 2_000_000  # families, for the sake of memory
# Within the gap, a search goes on to the very best plan while it has priced few lines, and
# few settings have proved dearer than their bounds.
_CHEAP_WORK, _FEW_DEARER = 1e7, 3


@dataclass(frozen=True)
class _Families:
    bound: Floats
    tree: Ints
    span: Ints  # [family, open chain, first or last place]
    choice: Ints  # which range to halve, or -1 for one setting


def _join(parts: list[_Families]) -> _Families:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return _Families(*map(np.concatenate, columns))


class IntervalBound:
    """The families that may still hold a better plan. A later run goes on from the last."""

    _started = _work = _dearer = 0

    def _start(self, state: SearchState, tree_work: float) -> bool:
        reduced = state.reduced
        if not opens_once(reduced, state.chains):
            return False
        chains = state.chains
        trees = junction_trees(reduced, chains, int(tree_work / (len(reduced.branches) + 200)))
        if trees is None:
            return False
        self._reduced, self._trees, self._state = reduced, trees, state
        self._tables, self._places = pack(reduced, chains)
        self._batch = max(int(_STEP_WORK / len(reduced.branches)), _FEW)
        self._open = self._whole_trees()
        return True

    def run(self, state: SearchState, deadline: Deadline, tree_work: float, work: float) -> bool:
        """If bounding all trees once prices at most `tree_work` lines, price `work` more."""
        if not self._started and (deadline.passed or not self._start(state, tree_work)):
            return False
        end = self._work + work
        while self._work < end and len(self._open.bound) < _MOST_OPEN:
            if deadline.passed:
                break
            if self._started < len(self._trees.fed):
                self._open = _join([self._open, self._whole_trees()])
                continue
            self._price_best_setting()
            state.prove(min(self._open.bound.min(initial=np.inf), self._cutoff))
            cheap = self._work < _CHEAP_WORK and self._dearer < _FEW_DEARER
            if not (self._open.bound < self._cutoff).any() or (state.exhausted and not cheap):
                return True
            self._halve_best_families()
        return state.exhausted

    @property
    def _cutoff(self) -> float:
        state = self._state
        return state.upper - 1e-9 * state.base if state.best else np.inf

    def _whole_trees(self) -> _Families:
        """The next batch of trees, each with all its places."""
        tree = np.arange(self._started, min(self._started + self._batch, len(self._trees.fed)))
        self._started += len(tree)
        start, opened = self._tables.place_start.astype(np.int32), self._trees.opened[tree]
        span = np.stack([start[opened], start[opened + 1] - 1], axis=2)
        return self._bound(np.full(len(tree), -np.inf), tree, span)

    def _bound(self, known: Floats, tree: Ints, span: Ints) -> _Families:
        fed, opened, cutoff = self._trees.fed[tree], self._trees.opened[tree], self._cutoff

        def of(rows: slice) -> tuple[Floats, Ints]:
            arguments = self._tables, fed[rows], opened[rows], span[rows], cutoff
            return bound_families.within(self._state.deadline, *arguments)

        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(of, slice(len(tree) // 2, None))
            parts = zip(of(slice(len(tree) // 2)), other.result(), strict=True)
        bound, choice = map(np.concatenate, parts)
        self._work += len(tree) * len(self._reduced.branches)
        families = _Families(np.maximum(bound, known), tree, span, choice)
        return take(families, np.flatnonzero(bound < cutoff))

    def _price_best_setting(self) -> None:
        families = self._open
        single = np.flatnonzero((families.choice < 0) & (families.bound < self._cutoff))
        if len(single):
            best = single[families.bound[single].argmin()]
            state, lowest = self._state, families.bound.min()
            slow = state.best and state.best.outage_can_break_limit
            if slow and families.bound[best] - lowest > 0.5 * (state.upper - lowest):
                return  # pricing an allowance is dear, and a much better setting may yet turn up
            closed = np.ones(len(self._reduced.branches), dtype=bool)
            closed[self._places[families.span[best, :, 0]]] = False
            state.offer(self._reduced.expand(closed))
            self._dearer += state.upper > families.bound[best] + 1e-6 * state.base
            self._work += _PRICING_WORK
            families.bound[best] = np.inf

    def _halve_best_families(self) -> None:
        families = self._open
        alive = families.bound < self._cutoff
        wide = np.flatnonzero(alive & (families.choice >= 0))
        if len(wide) > (count := min(max(len(wide) // 8, _FEW), self._batch)):
            wide = wide[np.argpartition(families.bound[wide], count)[:count]]
        alive[wide] = False
        rows, k = np.arange(len(wide)), families.choice[wide]
        left, right = families.span[wide], families.span[wide]
        first, last = left[rows, k].T
        left[rows, k, 1], right[rows, k, 0] = (first + last) // 2, (first + last) // 2 + 1
        both = np.append(wide, wide[first < last])
        span = np.concatenate([left, right[first < last]])
        halves = self._bound(families.bound[both], families.tree[both], span)
        self._open = _join([take(families, np.flatnonzero(alive)), halves])
