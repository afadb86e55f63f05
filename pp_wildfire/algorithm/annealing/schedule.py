"""How long and how hot to anneal. Methods that take a deadline are stages of a search."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np

from pp_wildfire.algorithm.annealing import kernel
from pp_wildfire.algorithm.annealing.annealer import (
    Annealer,
    Found,
    annealers_for,
    outage_level,
    radial_start,
)
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools

_HOT, _COLD = 0.5, 0.005  # temperatures, as shares of the cost that one loop can influence
_LEVEL_SHARES = (1.0, 0.8, 1.0, 0.6, 0.9, 1.0, 0.95, 1.0)
_WITH_ROOM = 0.997  # of a rating; the annealer knows no iron losses
_MOVES = 150  # in a run, for each pair of choices
# Nodes priced in a run, in one for a first plan, and in one that a proof should not wait for.
_MOST_WORK, _SKETCH_WORK, _GLANCE_WORK = 1e8, 3e6, 4.3e5


class Annealing:
    """The runs of one search. `glance`, `sketch` or `first` comes first, and `close` last."""

    def __init__(self, state: SearchState) -> None:
        self.best: Found | None = None
        self._state, self._pool, self._stop = state, ThreadPoolExecutor(1), threading.Event()
        self._first: list[Future[Found]] = []  # the two long runs
        self._levels: Future[list[Found]] | None = None
        self._aside: Future[Found | None] | None = None
        self._finished_first = False

    @cached_property
    def _new(self) -> Callable[..., Annealer]:
        return annealers_for(self._state.exact, self._state.reduced)

    @cached_property
    def _annealer(self) -> Annealer:
        return self._new()

    def _calibrate(self, start: Bools) -> None:
        problem, reduced = self._state.problem, self._state.reduced
        branches, priced = reduced.branches, describe(problem, start)
        self._loops = loops = max(len(branches) - int((reduced.source < 0).sum()), 1)
        money = (priced.objective - problem.least_cost if priced else 0.0) / loops
        money += float(branches.toggle_cost.mean()) if len(branches) else 0.0
        self._hot, self._cold = _HOT * money + 1e-6, _COLD * money + 1e-8
        at_source = np.maximum(reduced.source[branches.from_node], reduced.source[branches.to_node])
        work = len(reduced.source) / max(int((at_source >= 0).sum()), 1) + 10
        choices = loops if reduced.must_supply.all() else loops + len(branches) // 4
        self._moves = int(min(_MOVES * choices * (choices + 10), _MOST_WORK / work))
        self._sketch_moves, self._glance_moves = int(_SKETCH_WORK / work), int(_GLANCE_WORK / work)

    def glance(self, state: SearchState, deadline: Deadline) -> bool:
        """Offer a very short run's plan, with room in its ratings. It waits for no compiler."""
        if state.best and kernel.run.is_ready:
            self._calibrate(state.best.closed)
            annealer = annealers_for(state.exact, state.reduced, _WITH_ROOM)()
            moves, heat = min(self._moves, self._glance_moves), (self._hot / 4, self._cold)
            state.offer(annealer.run(state.best.closed, moves, heat, 3, deadline).closed)
        return False

    def _begin(self, state: SearchState, deadline: Deadline) -> None:
        self._start = state.best.closed if state.best else radial_start(state.problem)
        self._calibrate(self._start)
        self._long = partial(self._annealer.run, self._start, self._moves, (self._hot, self._cold))
        self._first = [self._pool.submit(self._long, k, deadline, self._stop) for k in (1, 0)]

    def sketch(self, state: SearchState, deadline: Deadline) -> bool:
        """Offer a short run's plan, and leave the long runs to the other core meanwhile."""
        few_outages, whole = bool(state.problem.options.max_outages), state.deadline
        self._begin(state, whole)
        if self._moves <= self._sketch_moves:
            self.first(state, deadline)
            return few_outages and self.at_levels(state, deadline)
        if few_outages:
            admissible = [self._start] if state.best else []
            self._levels = self._pool.submit(
                lambda: self._runs_at_levels([*admissible, self._better_first().closed], whole)
            )
        heat = self._hot / 4, self._cold
        self.best = self._annealer.run(self._start, self._sketch_moves, heat, 3, deadline)
        state.offer(self.best.closed)
        return False

    def _better_first(self, own: Found | None = None) -> Found:
        other = self._first[0].result()
        best = min(Found(np.inf, np.inf, self._start), own or self._first[1].result(), other)
        return min(best, self._polished(best.closed, self._annealer))

    def first(self, state: SearchState, deadline: Deadline) -> bool:
        """Offer the better of two long runs, one on each core."""
        if not self._first:
            self._begin(state, deadline)
        if not self._finished_first:
            here = not self._levels and self._first[1].cancel()
            found = self._better_first(self._long(0, deadline) if here else None)
            self.best, self._finished_first = min(found, self.best or found), True
            state.offer(found.closed)
        return False

    def _runs_at_levels(self, starts: list[Bools], deadline: Deadline) -> list[Found]:
        """At the best plan's level, and below, where a better one lies. The better ones in turn."""
        problem, heat = self._state.problem, (self._hot / 4, self._cold / 3)
        better: list[Found] = []
        described = filter(None, (describe(problem, start) for start in starts))
        best = min(described, key=lambda each: each.objective, default=None)
        for seed, share in enumerate(_LEVEL_SHARES):
            if not best or deadline.passed or self._stop.is_set():
                break
            if not (level := share * outage_level(problem, best.closed)):
                break
            run = self._new(level=level).run
            found = run(best.closed, self._moves // 4, heat, seed, deadline, self._stop)
            priced = describe(problem, found.closed)
            if priced and not found.violation and priced.objective < best.objective:
                best, better = priced, [*better, found]
        return better

    def at_levels(self, state: SearchState, deadline: Deadline) -> bool:
        """Anneal for few outages, unless the other core has done so."""
        if self._levels:
            better = self._levels.result()
        else:
            better = self._runs_at_levels([state.best.closed], deadline) if state.best else []
        for found in better[::-1]:
            state.offer(found.closed)
        return False

    def _polished(self, closed: Bools, annealer: Annealer) -> Found:
        moves = min(self._moves // 10, 500 * self._loops + 2000)
        heat = 5 * self._cold, self._cold / 20
        return annealer.run(closed, moves, heat, 2, self._state.deadline, self._stop)

    def polish(self, closed: Bools) -> Bools:
        return self._polished(closed, self._annealer).closed

    def touch_up(self, closed: Bools, level: float | None) -> Bools:
        """A brief, cold run, for a setting that is nearly right."""
        annealer = self._new(level=level) if level else self._annealer
        moves, heat = 60 * self._loops + 1000, (self._cold, self._cold / 100)
        return annealer.run(closed, moves, heat, 4, self._state.deadline).closed

    def without_limits(self) -> Bools:
        """Where the best plan would drift if there were no limits. It shows which ones bind."""
        assert self.best is not None
        return self._polished(self.best.closed, Annealer(self._state.reduced, limits=False)).closed

    def go_on_aside(self, state: SearchState, deadline: Deadline) -> bool:
        """Keep the other core annealing from the best plan, hot and mild in turn, until `close`."""

        def work(best: Found | None) -> Found | None:
            for seed in range(10, 200):
                if not best or self._stop.wait(1.0 if seed == 10 else 0.0) or deadline.passed:
                    break
                heat, run = (self._hot / (1, 4, 10)[seed % 3], self._cold / 3), self._annealer.run
                found = run(best.closed, 2 * self._moves, heat, seed, deadline, self._stop)
                best = min(best, found)
            return best

        self._aside = self._pool.submit(work, self.best)
        return False

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()
        # How far the other core came depends on timing, so it counts only once time has run out.
        if self._state.deadline.nearly_passed:
            runs = [self._aside, *(() if self._finished_first else self._first)]
            found = [run.result() for run in runs if run and not run.cancelled()]
            for each in found + (self._levels.result()[-1:] if self._levels else []):
                if each:
                    self._state.offer(each.closed)
