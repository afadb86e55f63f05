"""The settings found so far, their cost in each stage, and the paths through them.

A setting enters with a floor for every stage. It is priced in full, and judged in AC, only where a
shortest path passes through it.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from pp_wildfire.algorithm.evaluate.periods import PeriodFloors
from pp_wildfire.algorithm.evaluate.pricing import price
from pp_wildfire.algorithm.schedule.horizon import Change, Horizon, Moves, ScheduleJudge
from pp_wildfire.algorithm.schedule.paths import Edges, Path, shortest, shortest_within
from pp_wildfire.algorithm.state import Verdict
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.result import PricedSetting, Setting

BACK = -1  # in place of a setting: where the way back ends
_TIE = 1e-7  # of equal paths, the one that switches least and is closest to normal wins
_PRICE_STEPS = 30
_MOST_AT_ONCE = 24  # states for the judge
_PRICING = 0.1  # of the time left, for one setting
_FLOWS_PER_STEP = 1.5  # an order is seldom found at the first try


class Pool:
    """Setting 0 is the present state. Costs leave out switching, and are infinite where a
    setting is not admissible."""

    def __init__(self, horizon: Horizon, judge: ScheduleJudge | None) -> None:
        self.horizon, self.judge, self.levers = horizon, judge, Moves(horizon)
        self.kinds, self.weights, problems = horizon.kinds, horizon.weights, horizon.problems
        self.bill = float(self.weights @ [problems[kind].bill for kind in self.kinds])
        stored_mwh = problems[0].grid.islands.stored_mwh
        self._limited, self._floors_of = np.isfinite(stored_mwh), PeriodFloors(problems)
        self.stored_mwh = stored_mwh[self._limited]
        self.price_per_mwh = np.zeros(len(self.stored_mwh))  # a multiplier for each store
        self.settings: list[Setting] = []
        self._moves: list[Floats] = []
        self._matter: list[Bools] = []
        self._bounds: list[Floats] = []  # each by kind: the cost as far as known, and the floor
        self._island_mw: list[Floats] = []
        self._numbers: dict[bytes, int] = {}
        self._live_parts: set[bytes] = set()
        self.priced: dict[tuple[int, int], PricedSetting | None] = {}  # by kind and setting
        self._passed: set[tuple[int, int]] = set()  # by stage and setting
        self._changes: dict[tuple[int, int, int], Verdict] = {}  # by stage, before and after
        self.failing_kinds: set[int] = set()
        self.add([self.levers.present])

    def number(self, setting: Setting) -> int | None:
        return self._numbers.get(setting.key)

    def _live_part(self, moves: Floats, matter: Bools) -> bytes:
        return np.where(matter, moves, -1.0).tobytes()

    def has_like(self, setting: PricedSetting) -> bool:
        """Whether it holds a setting that differs from this one only where all is dead."""
        dead = ~setting.supplied
        key = self._live_part(self.levers.of(setting, dead), self.levers.that_matter(dead))
        return key in self._live_parts

    def add(self, settings: Iterable[Setting]) -> None:
        count, stores = len(self.horizon.problems), len(self._limited)
        for setting in settings:
            if self.number(setting) is not None:
                continue
            if (found := self._floors_of.of(setting)) is None and self.settings:
                continue
            nothing = np.full(count, np.inf), np.zeros((count, stores)), None
            floors, island_mw, dead = found or nothing
            dead = np.zeros(len(self.horizon.return_cost), bool) if dead is None else dead
            self._numbers[setting.key] = len(self.settings)
            self.settings.append(Setting(setting.closed, setting.fast_trip))
            self._moves.append(self.levers.of(setting, dead))
            self._matter.append(self.levers.that_matter(dead))
            self._live_parts.add(self._live_part(self._moves[-1], self._matter[-1]))
            self._bounds.append(np.array([floors, floors]))
            self._island_mw.append(island_mw[:, self._limited].clip(min=0))

    def add_carried(self, path: Path) -> None:
        """Add the path's settings with their dead switches as in the stage before, or after."""
        for order in (path, path[::-1]):
            moves = np.zeros(len(self.levers))
            for k in order:
                moves = np.where(self._matter[k], self._moves[k], moves)
                self.add([self.levers.setting(moves)])

    @property
    def moves(self) -> Floats:
        return np.array(self._moves)

    @property
    def costs(self) -> Floats:
        """By stage and setting, weighted. Where it is priced, it is never below the true cost."""
        return np.array(self._bounds)[:, 0, self.kinds].T * self.weights[:, None]

    @property
    def floors(self) -> Floats:
        """The same, never above it."""
        return np.array(self._bounds)[:, 1, self.kinds].T * self.weights[:, None]

    @property
    def drawn_mwh(self) -> Floats:
        """By stage, setting and store."""
        island_mw = np.array(self._island_mw)[:, self.kinds].transpose(1, 0, 2)
        return island_mw * self.horizon.hours[:, None, None]

    def _between(self, of_moves: Floats, counted: Floats | float = 1.0) -> Floats:
        """By setting before and after. Only moves that are counted in both do count."""
        moves = self.moves
        one_way = (moves * counted * of_moves) @ ((1 - moves) * counted).T
        return one_way + one_way.T

    def _impossible(self, counted: Floats | float = 1.0) -> Floats:
        most = self.horizon.max_actions
        if most is None:
            return np.zeros((len(self.settings),) * 2)
        return np.where(self._between(self.levers.actions, counted) > most, np.inf, 0.0)

    def _held(self, stage: int, costs: Floats) -> Floats:
        if self.horizon.hold and stage:
            return np.where(np.eye(len(costs), dtype=bool), costs, np.inf)
        return costs

    def way_back(self, setting: int) -> float:
        return float(self.levers.back_fixed + self._moves[setting] @ self.levers.back_cost)

    def return_cost(self, path: Path) -> float:
        """The part of its cost that is for the waits after its shutoffs."""
        moved = sum(np.abs(self._moves[i] - self._moves[j]) for i, j in pairwise((0, *path)))
        levers, back = self.levers, self.way_back(path[-1]) - self.switching_back(path[-1])
        return float(moved @ (levers.cost * levers.is_return)) + back

    def switching_back(self, setting: int) -> float:
        back_cost = self.levers.back_cost * ~self.levers.is_return
        return float(self.horizon.back_fixed + self._moves[setting] @ back_cost)

    def cost_of(self, path: Path) -> float:
        moved = sum(np.abs(self._moves[i] - self._moves[j]) for i, j in pairwise((0, *path)))
        running = self.weights @ [
            self._bounds[k][0, kind] for k, kind in zip(path, self.kinds, strict=True)
        ]
        return float(running + moved @ self.levers.cost) + self.way_back(path[-1])

    def _without(self, edges: Edges, nodes: Floats, verdicts: tuple[Verdict, ...]) -> Edges:
        """With the changes that have one of these verdicts struck out, in `nodes` too."""
        struck: dict[int, list[tuple[int, int]]] = {}
        for (stage, before, after), verdict in self._changes.items():
            if verdict in verdicts and after == BACK:
                nodes[stage, before] = np.inf
            elif verdict in verdicts:
                struck.setdefault(stage, []).append((before, after))

        def remaining(stage: int) -> Floats:
            costs = edges(stage).copy() if stage in struck else edges(stage)
            for pair in struck.get(stage, ()):
                costs[pair] = np.inf
            return costs

        return remaining

    def _cheapest(self) -> Path | None:
        levers, moves = self.levers, self.moves
        switching = self._between(levers.cost + _TIE * levers.actions) + self._impossible()
        away = np.sign(levers.back_cost)
        nodes = self.costs + _TIE * self.weights[:, None] * (moves @ away)
        nodes[-1] += moves @ (levers.back_cost + _TIE * away * levers.actions)
        if not np.isfinite(least := nodes.min(axis=1, keepdims=True)).all():
            return None
        nodes -= least
        unsafe = (Verdict.FAILS, Verdict.UNDECIDED)
        edges = self._without(lambda stage: self._held(stage, switching), nodes, unsafe)
        total, path = shortest(nodes, edges)
        if total == math.inf or self._fits(path):
            return path if total < math.inf else None
        drawn_mwh, fitting = self.drawn_mwh, self._price_stores(nodes, edges)
        return (
            shortest_within(nodes, edges, drawn_mwh, self.stored_mwh, self.price_per_mwh)[1]
            or fitting
        )

    def _drawn_on(self, path: Path) -> Floats:
        mw = [self._island_mw[k][kind] for k, kind in zip(path, self.kinds, strict=True)]
        return self.horizon.hours @ np.array(mw)

    def _fits(self, path: Path) -> bool:
        return not len(self.stored_mwh) or bool(
            (self._drawn_on(path) <= self.stored_mwh + 1e-9).all()
        )

    def _price_stores(self, nodes: Floats, edges: Edges) -> Path | None:
        """Bisect each store's multiplier. Returns the cheapest path on the way that fits."""
        drawn_mwh, fitting = self.drawn_mwh, []
        highest = 2 * nodes[np.isfinite(nodes)].max() / drawn_mwh[drawn_mwh > 0].min() + 1.0
        for store in range(len(self.stored_mwh)):
            low, high = 0.0, highest
            for step in range(_PRICE_STEPS):
                self.price_per_mwh[store] = tried = (low + high) / 2 if step else 0.0
                path = shortest(nodes + drawn_mwh @ self.price_per_mwh, edges)[1]
                fitting += [path] if self._fits(path) else []
                enough = self._drawn_on(path)[store] <= self.stored_mwh[store] + 1e-9
                low, high = (low, tried) if enough else (tried, high)
                if not high:
                    break
            self.price_per_mwh[store] = high
        return min(fitting, key=self.cost_of, default=None)

    def price(self, kind: int, setting: int, deadline: Deadline) -> PricedSetting | None:
        if (kind, setting) not in self.priced:
            own = self.settings[setting]
            problem = self.horizon.problems[kind].with_fast_trip(own.fast_trip)
            problem = problem.with_stores(np.full(len(self._limited), np.inf))  # a path holds them
            self.priced[kind, setting] = found = price(problem, own.closed, deadline)
            switching = found.costs.switching if found else 0.0
            both = (found.objective, found.floor) if found else (np.inf, np.inf)
            self._bounds[setting][:, kind] = np.subtract(both, switching)
        return self.priced[kind, setting]

    def price_new(self, settings: Iterable[int], deadline: Deadline) -> bool:
        """Price each stage's setting while there is time. Returns whether any was new."""
        own = {
            each for each in zip(self.kinds, settings, strict=False) if each[1] < len(self.settings)
        }
        count = len(self.priced)
        for each in sorted(own.difference(self.priced)):
            if not deadline.passed:
                self.price(*each, deadline.share(_PRICING))
        return len(self.priced) > count

    def _is_priced(self, path: Path, deadline: Deadline) -> bool:
        """Price what is not. Returns whether the path costs no more than it seemed to."""
        before = self.cost_of(path)
        for kind, setting in zip(self.kinds, path, strict=True):
            self.price(kind, setting, deadline.share(0.3 / len(self.horizon.problems)))
        return self.cost_of(path) <= before + 1e-9 * abs(before)

    def passes(self, path: Path, deadline: Deadline, *, steps: bool = True) -> bool:
        """Ask the judge of its states, and then of its steps."""
        if self.judge is None:
            return True
        return self._states_pass(path, self.judge) and (
            not steps or self._steps_pass(path, self.judge, deadline)
        )

    def _states_pass(self, path: Path, judge: ScheduleJudge) -> bool:
        """A setting is likeliest to fail under its highest demand, so those stages come first."""
        demand_mw = [self.horizon.problems[kind].demand_mw.sum() for kind in self.kinds]
        order = np.argsort(demand_mw, kind="stable").tolist()
        waiting, failed = [t for t in order if (t, path[t]) not in self._passed], set[int]()
        due = list({path[t]: t for t in waiting}.values())
        while due:
            judge.foresee([(t, self.settings[path[t]].closed) for t in due])
            for t in due:
                if judge.state(t, self.settings[path[t]].closed) is Verdict.PASSES:
                    self._passed.add((t, path[t]))
                else:
                    self.strike(self.kinds[t], path[t])
                    failed.add(path[t])
            waiting = [t for t in waiting if t not in due and path[t] not in failed]
            due = waiting[-_MOST_AT_ONCE:]
        return not failed

    def _steps_pass(self, path: Path, judge: ScheduleJudge, deadline: Deadline) -> bool:
        keys = [(t, *pair) for t, pair in enumerate(pairwise((0, *path))) if pair[0] != pair[1]]
        keys += [] if self.horizon.hold else [(len(path) - 1, path[-1], BACK)]
        closed = {k: self.settings[k].closed for k in (0, *path)}
        new = {
            (t, before, after): Change(t, closed[before], closed.get(after))
            for t, before, after in keys
            if (t, before, after) not in self._changes
        }
        judge.foresee_changes(list(new.values()), deadline)
        for key in keys:
            if key in new:
                self._changes[key] = judge.change(new[key], deadline)
            if self._changes[key] is not Verdict.PASSES:
                return False
        return True

    def judging_s(self, path: Path) -> float:
        """About how long the judge will need for what it has not seen of the path."""
        if self.judge is None:
            return 0.0
        ends = (0, *path, 0)
        changes = (pair for t, pair in enumerate(pairwise(ends)) if (t, *pair) not in self._changes)
        steps = sum(
            np.abs(self._moves[i] - self._moves[j]) @ self.levers.actions for i, j in changes
        )
        states = sum(each not in self._passed for each in enumerate(path))
        return float(self.judge.flow_s * (_FLOWS_PER_STEP * steps + states))

    def strike(self, kind: int, setting: int) -> None:
        closed = self.settings[setting].closed
        for k, other in enumerate(self.settings):
            if np.array_equal(other.closed, closed):
                self._bounds[k][:, kind], self.priced[kind, k] = np.inf, None
        self.failing_kinds.add(kind)

    def is_usable(self, path: Path, deadline: Deadline) -> bool:
        self._is_priced(path, deadline)
        return self.cost_of(path) < math.inf and self._fits(path) and self.passes(path, deadline)

    def best(self, deadline: Deadline, *, states: bool = False, steps: bool = False) -> Path | None:
        """The cheapest path, priced in full, whose `states` and `steps` pass if that is asked.

        None if there is none, or time ran out first.
        """
        while (path := self._cheapest()) is not None:
            is_best = self._is_priced(path, deadline)
            usable = self.cost_of(path) < math.inf and (is_best or deadline.passed)
            if usable and (not states or self.passes(path, deadline, steps=steps)):
                return path
            if deadline.passed:
                break
        return None

    def bound(
        self, multipliers: Floats, unseen: Floats | None, deadline: Deadline
    ) -> tuple[float, Path | None]:
        """As `_bound_by_floors`, with what holds it down priced. A floor knows no limit."""
        while True:
            bound, path = self._bound_by_floors(multipliers, unseen)
            if bound == math.inf or not self.price_new(path or (), deadline):
                return bound, path

    def _bound_by_floors(
        self, multipliers: Floats, unseen: Floats | None
    ) -> tuple[float, Path | None]:
        """A bound on all schedules, and the path that sets it.

        Row t of `multipliers` is a price for each move at the start of stage t, within its real
        cost. What they take of the switching goes to the stages: each pays its own less the next.
        `unseen` bounds, by stage, that cost of the settings outside the pool, with the energy that
        they draw at the stores' prices. In the path they are one more setting, which is reached
        with no further switching, and each of the pool's stands for all that differ from it only
        where it is dead.
        """
        moves, prices = self.moves, -np.diff(multipliers, axis=0)
        counted = np.ones_like(moves) if unseen is None else np.array(self._matter, dtype=float)
        nodes = self.floors + prices @ (moves * counted).T + prices.clip(max=0) @ (1 - counted).T
        switching = self._between(self.levers.cost, counted) + self._impossible(counted)

        def edges(stage: int) -> Floats:
            paid = (moves * counted * multipliers[stage]) @ counted.T
            costs = self._held(stage, switching + paid - paid.T)
            if unseen is not None:
                costs = np.pad(
                    costs, (0, 1), constant_values=np.inf if self.horizon.hold and stage else 0.0
                )
                costs[-1, -1] = 0.0
            return costs

        if unseen is None:
            edges_left = self._without(edges, nodes, (Verdict.FAILS,))
            total, path = shortest(nodes, edges_left)
            if total < math.inf and not self._fits(path):
                stores = self.drawn_mwh, self.stored_mwh, self.price_per_mwh
                total, fitting = shortest_within(nodes, edges_left, *stores)
                return total + self.levers.back_fixed, fitting
        else:
            nodes = np.column_stack([nodes + self.drawn_mwh @ self.price_per_mwh, unseen])
            total, path = shortest(nodes, edges)
            total -= self.price_per_mwh @ self.stored_mwh
        return total + self.levers.back_fixed, path
