"""The search over families, lowest bound first."""

import heapq
import math
from dataclasses import replace
from itertools import count

from pp_wildfire.algorithm.bounds.routes.branching import Brancher
from pp_wildfire.algorithm.bounds.routes.families import Families
from pp_wildfire.algorithm.bounds.routes.kernel import Bounded
from pp_wildfire.algorithm.bounds.routes.unfold import Unfolded, unfolded_once
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem

_MOST_CHOICES, _MOST_SPANS = 250_000, 1_500_000
_MOST_KEPT = 60_000_000  # choices in all open families, for the sake of memory
_CHEAP_WORK = 2e5  # spans priced. Until then it goes on to the very best plan, within the gap too.
_FEW_DEARER = 3  # settings that may prove dearer than their bounds meanwhile
_DEAR = 150  # splits, in which an outage that breaks a limit could be priced
_AFTER_A_FAILURE = 25  # splits; the next favorites mostly differ little, and fail as well
_AT_ONCE = 6  # where many fail in AC, so many are solved together
_WIDE, _TRIAL = 0.04, 100  # a gap, and the splits in which it must pass another bound
_DIVE = 0.25  # of the open gap: it follows a half whose bound is no further above the lowest


class RouteSearch:
    """A later run goes on from the last."""

    def __init__(self, state: SearchState, problem: Problem | None = None) -> None:
        """Given a `problem` with fewer settings than the state's, it proves nothing."""
        self._state, self._problem, self._proves = state, problem or state.exact, problem is None
        self._unfolded: Unfolded | None = None
        self._families: Families | None = None
        self._open: list[tuple[float, int, Bounded]] = []
        self._numbers, self._kept, self._splits, self._dearer = count(), 0, 0, 0
        self._offered_at = 0  # the splits before the last favorite
        self._pruned = math.inf  # no setting that was dropped unpriced costs less
        self._favorite: Bounded | None = None  # the cheapest setting that is not yet priced
        self._due: list[Bounded] = []  # the cheapest single settings of all
        self._tried: set[bytes] = set()

    @property
    def applies(self) -> bool:
        return self._unfold(_MOST_CHOICES) is not None

    def _unfold(self, most: int) -> Unfolded | None:
        self._unfolded = self._unfolded or unfolded_once(self._problem, most, _MOST_SPANS)
        tree = self._unfolded
        return tree if tree and len(tree.choices.parent) <= most else None

    def run_if_few(self, state: SearchState, deadline: Deadline, most: int) -> bool:
        """Where limits leave few routes, this beats the bounds that know little of limits."""
        return not deadline.passed and bool(self._unfold(most)) and self.run(state, deadline)

    def run_if_ahead(self, state: SearchState, deadline: Deadline) -> bool:
        """Where another bound has left a wide gap. This one starts far lower, but may pass it."""
        if (known := state.lower) > state.upper - _WIDE * state.base:
            return False
        return self.run(state, deadline, splits=_TRIAL) or (
            self._lowest > known and self._splits > 0 and self.run(state, deadline)
        )

    def run(
        self,
        state: SearchState,
        deadline: Deadline,
        struck: float = math.inf,
        splits: float = math.inf,
    ) -> bool:
        """It gives way once the judges have struck out so many settings, or after these splits."""
        if self._families is None and (deadline.passed or not self._start()):
            return False
        assert self._families is not None
        self._families.deadline = state.deadline
        current = None
        while (current or self._open or self._due) and not deadline.passed:
            lowest = min(current.bound if current else math.inf, self._lowest)
            self._prove(lowest)
            if lowest >= self._cutoff or (state.exhausted and not self._is_cheap):
                break
            if state.struck >= struck or self._splits >= splits or self._kept > _MOST_KEPT:
                break
            if len(self._due) >= (_AT_ONCE if state.struck >= _AT_ONCE else 1) or not (
                current or self._open
            ):
                self._offer_due()
            elif self._is_time_to_offer(lowest):
                self._offer_favorite()
            else:
                family = current or self._pop()
                current = self._split(
                    family, min(family.bound, self._open[0][0] if self._open else math.inf)
                )
        if current:
            self._push(current)
        if not state.exhausted and state.struck < _AT_ONCE:
            self._offer_favorite()
        self._prove(self._lowest)
        return state.exhausted or self._lowest >= self._cutoff

    def _start(self) -> bool:
        if (unfolded := self._unfold(_MOST_CHOICES)) is None:
            return False
        families = Families(self._problem, unfolded, self._state.deadline)
        cutoff = self._state.upper - 1e-9 * self._state.base if self._state.best else math.inf
        whole = families.whole(cutoff)
        self._families, self._brancher, self._pruned = families, Brancher(families), cutoff
        if whole.bound < math.inf:
            self._consider(whole)
            self._push(whole)
        return True

    @property
    def _lowest(self) -> float:
        first = self._open[0][0] if self._open else math.inf
        return min(first, self._due[0].bound) if self._due else first

    @property
    def _is_cheap(self) -> bool:
        work = self._families.work if self._families else 0
        return work < _CHEAP_WORK and self._dearer < _FEW_DEARER

    @property
    def _cutoff(self) -> float:
        state = self._state
        return state.upper - 1e-9 * state.base if state.best and self._is_cheap else state.cutoff

    def _prove(self, lowest: float) -> None:
        if self._proves:
            self._state.prove(min(lowest, self._pruned))

    def _push(self, family: Bounded) -> None:
        self._kept += family.size
        heapq.heappush(self._open, (family.bound, next(self._numbers), family))

    def _pop(self) -> Bounded:
        family = heapq.heappop(self._open)[2]
        self._kept -= family.size
        return family

    def _split(self, family: Bounded, lowest: float) -> Bounded | None:
        """Returns the half to go on with, if one is promising."""
        cutoff = self._cutoff
        self._pruned = min(self._pruned, cutoff)
        if family.bound >= cutoff:
            self._offer_due()
            return None
        if family.is_single:
            if family.bound > lowest:  # pricing and the AC check are dear, so it waits its turn
                self._note(family)
                self._push(family)
            else:
                self._due.append(family)
            return None
        self._splits += 1
        try:
            halves = sorted(self._brancher.halves(family, cutoff), key=lambda each: each.bound)
        except TimeoutError:  # a kernel is still being compiled
            self._push(family)
            raise
        halves = [each for each in halves if each.bound < math.inf]
        for half in halves:
            self._consider(half)
        best = min(self._state.upper, self._favorite.bound if self._favorite else math.inf)
        dives = halves and (not self._tried or halves[0].bound - lowest <= _DIVE * (best - lowest))
        for half in halves[bool(dives) :]:
            self._push(half)
        return halves[0] if dives else None

    def _consider(self, found: Bounded) -> None:
        """Look at the relaxation's solution, if that is a setting."""
        assert self._families is not None
        if len(found.picked):
            choices = found.family.choices[found.picked]
            if choices.tobytes() not in self._tried:
                best = self._favorite.bound if self._favorite else self._state.upper
                self._note(self._families.single(choices, best))

    def _note(self, single: Bounded) -> None:
        best = self._favorite.bound if self._favorite else self._state.upper
        if single.bound < best and single.family.choices.tobytes() not in self._tried:
            self._favorite = single

    def _is_time_to_offer(self, lowest: float) -> bool:
        """Once it would end the search, and else at ever longer intervals."""
        if self._favorite is None:
            return False
        state, cost = self._state, self._favorite.bound
        ends = cost - lowest <= 0.98 * state.problem.options.max_gap * (cost - state.problem.bill)
        ends &= self._splits >= self._offered_at + _AFTER_A_FAILURE * min(state.struck, _AT_ONCE)
        is_dear = state.best is not None and state.best.outage_can_break_limit
        return ends or self._splits >= (
            _DEAR * (len(self._tried) + 1) if is_dear else 4 * len(self._tried) ** 2
        )

    def _offer_due(self) -> None:
        assert self._families is not None
        due, self._due = self._due, []
        if len(due) > 1:
            self._state.foresee([self._families.setting(each.family.choices)[0] for each in due])
        for each in due:
            self._offer(each)

    def _offer_favorite(self) -> None:
        if self._favorite and self._favorite.bound < self._state.upper:
            self._offer(self._favorite)
        self._favorite, self._offered_at = None, self._splits

    def _offer(self, single: Bounded) -> None:
        assert self._families is not None
        state = self._state
        self._tried.add(single.family.choices.tobytes())
        closed, fast_trip, is_only = self._families.setting(single.family.choices)
        state.offer(closed, fast_trip)
        self._dearer += state.upper > single.bound + 1e-6 * state.base
        if not is_only:
            self._pruned = min(self._pruned, single.bound)
        if self._favorite and self._favorite.bound >= state.upper:
            self._favorite = None


def choose_fast_trip(state: SearchState, deadline: Deadline, closed: Bools) -> None:
    """Offer a setting with the best states of its devices."""
    whole = state.exact
    grid = whole.grid.with_branches(closed=closed, switchable=closed & False)
    fixed = Problem(replace(grid, forbidden=()), replace(whole.options, max_actions=None))
    RouteSearch(state, replace(fixed, implied=whole.implied)).run(state, deadline)
