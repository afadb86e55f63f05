"""The bound by paths as a stage of the search: when it applies, and when it gives way."""

import math

from pp_wildfire.algorithm.annealing.schedule import Annealing
from pp_wildfire.algorithm.bounds.paths.relaxation import Relaxation
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline

_FEW_CHAINS = 60  # directed ones: about ten loops
_WORTH_A_PLAN = 0.2  # at a wider gap, the settings that it favors are poor
# It gives way once so many rounds close less than this share of the gap. At a wide gap, something
# binds that it does not know, and the MILP may. Levels take more rounds.
_WIDE, _ROUNDS_IF_WIDE, _ROUNDS_AT_LEVELS, _ROUNDS, _STALLED = 0.05, 4, 12, 25, 0.15
# No MILP helps on many chains, or with few outages whose probabilities add up to well over 1.
_MANY_CHAINS, _CROWDED, _ROUNDS_IF_ALONE, _STALLED_IF_ALONE = 500, 1.2, 40, 0.05


def suits(state: SearchState) -> bool:
    """All load stays supplied, and no node exports once its laterals are folded."""
    reduced = state.reduced
    fed = reduced.source < 0
    plain = reduced.must_supply[fed].all() and (reduced.p_mw[fed] >= 0).all()
    return bool(plain and len(reduced.branches) and state.problem.options.shutoff != "partial")


def is_worthwhile(state: SearchState) -> bool:
    """On few chains the MILP is done before this kernel is compiled, unless outages are few."""
    few_outages = state.problem.options.max_outages
    return suits(state) and bool(few_outages or len(state.chains) > _FEW_CHAINS)


class PathBound:
    """A later run goes on from the last."""

    def __init__(self, annealing: Annealing) -> None:
        self._annealing = annealing
        self._relaxation: Relaxation | None = None
        self._bounds: list[float] = []  # by round
        self._tried: set[bytes] = set()

    def _stalled(self, state: SearchState) -> bool:
        assert state.best is not None
        gap, few_outages = state.upper - self._bounds[-1], state.problem.options.max_outages
        crowded = few_outages and state.best.failure_probability.sum() > _CROWDED
        rounds, share = _ROUNDS, _STALLED
        if crowded or len(state.chains) > _MANY_CHAINS:
            rounds, share = _ROUNDS_IF_ALONE, _STALLED_IF_ALONE
        elif gap > _WIDE * state.base:
            rounds = _ROUNDS_AT_LEVELS if few_outages else _ROUNDS_IF_WIDE
        recent = self._bounds[-rounds - 1 :]
        return gap <= 0 or (len(recent) > rounds and recent[-1] - recent[0] < share * gap)

    def run(self, state: SearchState, deadline: Deadline, rounds: float = math.inf) -> bool:
        """It never ends the search: the long annealing runs may still find a better plan."""
        if state.best is None or state.exhausted or deadline.passed or not suits(state):
            return False
        relaxation = self._relaxation = self._relaxation or Relaxation(state)
        while not (state.exhausted or deadline.passed or (self._bounds and self._stalled(state))):
            if len(self._bounds) >= rounds:
                return False
            try:
                favored, level = relaxation.tighten(deadline)
            except TimeoutError:  # the kernel is still being compiled
                return False
            self._bounds.append(relaxation.bound)
            state.prove(relaxation.bound)
            near = level or state.upper - state.lower < _WORTH_A_PLAN * state.base
            if near and favored.tobytes() not in self._tried:
                self._tried.add(favored.tobytes())
                state.offer(self._annealing.touch_up(favored, level))
        if not (state.exhausted or deadline.passed):
            state.shortlist = relaxation.shortlist(state.cutoff)
        return False
