"""The settings that a search has priced, the best of them, and what they prove."""

import logging
import math
from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.problem import Problem
from pp_wildfire.model.reduction.chains import DirectedChain, directed_chains
from pp_wildfire.model.reduction.laterals import ReducedGrid, reduce_grid
from pp_wildfire.model.result import PricedSetting, Setting, relative_gap

REPORT_EVERY_S = 2.0
_SMALL = 30  # nodes
_FEW_TRIES, _MOST_EARLIER = 6, 8
_PRICING_SHARE = 0.5  # of the time left, for one setting
_log = logging.getLogger(__name__)


class Verdict(Enum):
    PASSES = auto()
    FAILS = auto()  # it is not admissible, so no bound need hold for it
    UNDECIDED = auto()  # it cannot be handed out, yet is not shown to fail


Judge = Callable[[Bools], Verdict]  # of a setting's switches; asking may take a power flow


class Shortlist(NamedTuple):
    """Every setting that takes a mode that is not allowed here costs at least `others`."""

    allowed: list[Bools]  # by directed chain and mode
    others: float


class SearchState:
    """The state of a search.

    `unseen_bound` holds for every setting that is not priced here. Those that are have their
    own floors, so a relaxation may leave them out. Settings are priced in `exact`. The annealer
    and the bounds that know only linear limits work on `problem`, in which those admit as much.
    """

    def __init__(self, problem: Problem, deadline: Deadline, least_base: float = 1.0) -> None:
        self.exact, self.problem, self.deadline = problem, problem.with_linear_limits, deadline
        self.best: PricedSetting | None = None
        self.earlier: deque[PricedSetting] = deque(maxlen=_MOST_EARLIER)  # best, the last first
        self.refused: PricedSetting | None = None  # the cheapest that has failed a judge
        self.known: dict[bytes, PricedSetting] = {}  # by key; an earlier search has priced them
        self.unseen_bound = problem.least_cost
        self.user_model: Any = None  # the compact MILP, if a user's constraints need it
        self.judges: list[Judge] = []  # those constraints, and the AC check
        self.leaves_out: Callable[[PricedSetting], bool] | None = None  # the caller knows those
        self.foresee: Callable[[list[Bools]], None] = lambda _: None  # these will be judged next
        self.is_hopeful = False  # the caller has a better way if limits bind, so it may end early
        self.struck = 0  # settings that a judge has refused
        self.shortlist: Shortlist | None = None
        self.timed_out = False
        self.reports = False  # its figures are the user's, not those of a part or a proposal
        self._bound_of_all = problem.least_cost
        self._least_base = least_base
        self._seen: set[bytes] = set()
        self._floor = math.inf
        self._next_report_s = REPORT_EVERY_S

    @cached_property
    def reduced(self) -> ReducedGrid:
        return reduce_grid(self.problem)

    @cached_property
    def chains(self) -> list[DirectedChain]:
        return directed_chains(self.reduced)

    def offer(self, closed: Bools, fast_trip: Bools | None = None) -> None:
        """Price a setting, once. Unless they are given, its devices stay as in the best plan."""
        devices = self.exact.grid.fast_trips
        on = (self.best.fast_trip if self.best else devices.on) if fast_trip is None else fast_trip
        if (key := Setting(closed, on).key) not in self._seen:
            self._seen.add(key)
            self._floor = min(self._floor, self._price(closed, on, self.cutoff))

    def start_with(self, closed: Bools) -> None:
        """Price the present state. Proving its best shedding can wait until that matters."""
        if self.problem.options.shutoff == "partial" and len(self.problem.grid.nodes) > _SMALL:
            self._price(closed, self.exact.grid.fast_trips.on, -math.inf)
        else:
            self.offer(closed)

    def _price(self, closed: Bools, on: Bools, cutoff: float) -> float:
        """Keep it if it is the best so far. Returns its floor, infinite if it is not admissible."""
        problem = self.exact.with_fast_trip(on)
        priced = self.known.get(Setting(closed, on).key) or price(
            problem, closed, self.deadline.share(_PRICING_SHARE), cutoff
        )
        if priced is None or (self.leaves_out and self.leaves_out(priced)):
            return math.inf
        # A tie goes to the earlier setting, and the present state comes first.
        is_better = priced.objective < self.upper - 1e-10 * abs(priced.objective)
        for judge in self.judges if is_better or priced.floor < cutoff else ():
            if (verdict := judge(closed)) is not Verdict.PASSES:
                self.struck += 1
                if not self.refused or priced.objective < self.refused.objective:
                    self.refused = priced
                return math.inf if verdict is Verdict.FAILS else priced.floor
        if is_better:
            self.earlier.extendleft([self.best] if self.best else [])
            self.best = priced
        return priced.floor

    def prove(self, bound: float) -> None:
        self.unseen_bound = max(self.unseen_bound, bound)
        if self.reports and self.best and self.deadline.elapsed_s >= self._next_report_s:
            self._next_report_s = self.deadline.elapsed_s + REPORT_EVERY_S
            gap = relative_gap(self.upper, self.lower, self.problem.bill)
            _log.info("best plan %.1f, proven within %.2f %%", self.upper, 100 * gap)

    def prove_all(self, bound: float) -> None:
        """Note a bound that holds for the priced settings too."""
        self._bound_of_all = max(self._bound_of_all, bound)
        self.prove(bound)

    @property
    def upper(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def lower(self) -> float:
        return max(min(self.unseen_bound, self._floor), self._bound_of_all)

    @property
    def base(self) -> float:
        """The cost against which the gap is measured."""
        return max(self.upper - self.problem.bill, self._least_base)

    @property
    def cutoff(self) -> float:
        """Settings that cost this much cannot keep the gap open."""
        if self.best is None:
            return math.inf
        return self.upper - 0.98 * self.problem.options.max_gap * self.base

    @property
    def exhausted(self) -> bool:
        """Whether more search would not raise the lower bound enough to matter."""
        if self.best is None:
            return self.unseen_bound == math.inf
        # Where a setting's own bounds lie far apart, the last bit of the search is not worth it.
        margin = max(self.upper - self.cutoff, 0.1 * (self.upper - self._floor))
        # But if they lie very far apart, one of the next few settings may be a much better plan.
        hopeful = self.upper - self._floor > 0.05 * self.base and len(self._seen) < _FEW_TRIES
        target = self.cutoff if self._floor >= self.cutoff or hopeful else self._floor - margin
        return self.unseen_bound >= target - 1e-9 * self.base
