"""The states in which a junction can be: by which route it is fed, and with how much flow.

A relaxation gains by mixing plans that arrive in one state. So states are divided where it does.
Every plan keeps exactly one state for each junction, and every division only raises the bound.
"""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from pp_wildfire.algorithm.bounds.paths.kernel import Choices, PathChoice
from pp_wildfire.algorithm.bounds.paths.segments import Segments
from pp_wildfire.model.grid import Floats, Ints

_MOST_ROUTES = 7  # for each chain, in the division by ties
_HEAVY = 0.03  # a state or route with less weight is not divided
_NARROW = 0.02  # of its flow: a state's range is not divided closer to its end
_SLACK_MW = 1e-7


@dataclass(eq=False)
class Route:
    """Paths from a source that end in one chain. If `junctions` is given, only one path."""

    chain: int  # -1 at a source
    head: int
    states: list[int]  # by rising flow
    junctions: frozenset[int] = frozenset()
    burns: bool = True
    onward: dict[int, "Route"] = field(default_factory=dict)  # by chain


@dataclass(frozen=True)
class Layout:
    """The states that a source can reach, in the kernel's order."""

    choices: Choices
    states: Ints
    link_state: Ints  # positions among these states
    link_chain: Ints


class Routes:
    """States are numbered as they are made. `origin` names the one that each was divided from."""

    def __init__(self, segments: Segments) -> None:
        self.segments, self.chains = segments, segments.chains
        self.range_mw: list[tuple[float, float]] = []
        self.origin: list[int] = []
        self._tables: dict[float | None, dict[tuple[float, ...], Floats]] = defaultdict(dict)
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for s, chain in enumerate(self.chains):
            self._leaving[chain.tail].append(s)
        self.sources = [
            Route(-1, n, [self._new_state(0.0, np.inf)], frozenset([n]), burns=False)
            for n in self._leaving
            if segments.reach.reduced.source[n] >= 0
        ]
        self._connect([True] * len(self.chains), {})

    def _new_state(self, low: float, high: float, origin: int = -1) -> int:
        self.range_mw.append((low, high))
        self.origin.append(origin)
        return len(self.origin) - 1

    def _connect(self, marked: list[bool], origin: dict[int, int]) -> None:
        """Paths share a route if they last crossed the same marked chain. `origin` is by chain."""
        reach, known = self.segments.reach, {}
        queue = [(source, -1) for source in self.sources]
        for route, mark in queue:
            for s in self._leaving[route.head]:
                if reach.allowed[s][-1] and s ^ 1 not in (route.chain, mark):
                    key = s, s if marked[s] or mark < 0 else mark
                    if key not in known:
                        state = self._new_state(0.0, self.segments.most_mw[s], origin.get(s, -1))
                        known[key] = Route(s, self.chains[s].head, [state])
                        queue.append((known[key], key[1]))
                    route.onward[s] = known[key]

    def part_by_ties(self) -> None:
        """The first division: by the last chain on the path that is open at present."""
        closed = self.segments.reach.reduced.branches.closed
        origin = {route.chain: route.states[0] for route in self._reached()}
        before, count = [dict(source.onward) for source in self.sources], len(self.origin)
        self._connect([not closed[chain.branch].all() for chain in self.chains], origin)
        if len(self.origin) - count > _MOST_ROUTES * len(self.chains):
            del self.origin[count:], self.range_mw[count:]
            for source, onward in zip(self.sources, before, strict=True):
                source.onward = onward

    def _reached(self, barred: Container[int] = ()) -> list[Route]:
        routes, seen = list(self.sources), set(self.sources)
        for route in routes:
            for onward in route.onward.values():
                if onward not in seen and onward.chain not in barred:
                    seen.add(onward)
                    routes.append(onward)
        return routes

    def lay_out(self, level: float | None, barred: Container[int]) -> Layout:
        """The kernel's tables. No chain that is `barred` is fed through."""
        by_junction: dict[int, list[tuple[Route, int]]] = {n: [] for n in self._leaving}
        for route in self._reached(barred):
            by_junction[route.head] += [(route, state) for state in route.states]
        order = [each for own in by_junction.values() for each in own]
        position = {state: k for k, (_, state) in enumerate(order)}
        used: dict[tuple[float, ...], int] = {}
        links, link_start, outlet_start = [], [0], [0]
        for k, (route, state) in enumerate(order):
            for s in self._leaving[route.head]:
                if s ^ 1 == route.chain:
                    continue
                links.append((used.setdefault((s,), len(used)), -1, k, s))
                room = self.range_mw[state][1] + _SLACK_MW - self.chains[s].tail_mw[-1]
                for to in route.onward[s].states if s in route.onward and s not in barred else ():
                    if self.range_mw[to][0] <= room:
                        table = used.setdefault((s, *self.range_mw[to]), len(used))
                        links.append((table, position[to], k, s))
                link_start.append(len(links))
            outlet_start.append(len(link_start) - 1)
        tables = [self._table(key, level) for key in used]
        start = np.cumsum([0, *map(len, tables)])
        table, to, link_state, link_chain = np.array(links).T
        states = np.array([state for _, state in order])
        choices = Choices(
            np.cumsum([0, *map(len, by_junction.values())]),
            np.array(outlet_start),
            np.array(link_start),
            np.column_stack([start[table], start[table + 1], to]),
            np.array(self.range_mw)[states, 1] + _SLACK_MW,
            np.concatenate(tables),
        )
        return Layout(choices, states, link_state, link_chain)

    def _table(self, key: tuple[float, ...], level: float | None) -> Floats:
        s, segments, known = int(key[0]), self.segments, self._tables[level]
        if key not in known:
            known[key] = (
                segments.through(s, key[1], key[2], level) if key[1:] else segments.open(s, level)
            )
        return known[key]

    def part_paths(self, layout: Layout, outcome: PathChoice) -> None:
        """Give a route of its own to each path that has weight."""
        carried: dict[tuple[int, int], float] = defaultdict(float)
        heavy = np.flatnonzero((layout.choices.link[:, 2] >= 0) & (outcome.link_weight > 1e-4))
        ends = layout.states[layout.link_state[heavy]].tolist(), layout.link_chain[heavy].tolist()
        for state, s, x in zip(*ends, outcome.link_weight[heavy].tolist(), strict=True):
            carried[state, s] += x
        weight = dict(zip(layout.states.tolist(), outcome.drawn[:, 0].tolist(), strict=True))
        queue = [(source, source, 1.0) for source in self.sources]
        for route, model, share in queue:  # `share` of the weight of `model` takes this route
            for s, onward in list(route.onward.items()):
                x = share * sum(carried[state, s] for state in model.states)
                if onward.junctions:
                    queue.append((onward, onward, 1.0))
                elif x > _HEAVY:
                    route.onward[s] = own = self._copy(onward, route)
                    whole = sum(weight.get(state, 0.0) for state in onward.states)
                    queue.append((own, onward, x / max(whole, x)))

    def _copy(self, shared: Route, before: Route) -> Route:
        junctions = before.junctions | {shared.head}
        return Route(
            shared.chain,
            shared.head,
            [self._new_state(*self.range_mw[state], state) for state in shared.states],
            junctions,
            before.burns or bool(self.chains[shared.chain].beta.any()),
            {s: each for s, each in shared.onward.items() if each.head not in junctions},
        )

    def part_flows(self, layout: Layout, outcome: PathChoice) -> None:
        """Divide the range of each heavy state that feeds saturated load, at its mean flow."""
        weight, flow, value = outcome.arrives.T
        heavy = (weight > _HEAVY) & (value < (1 - _NARROW) * self.segments.value_per_mw * flow)
        mean = dict(zip(layout.states[heavy].tolist(), flow[heavy] / weight[heavy], strict=True))
        for route in self._reached():
            for state in [each for each in route.states if each in mean and route.burns]:
                (low, high), at = self.range_mw[state], float(mean[state])
                if min(at - low, high - at) > _NARROW * (at + self.chains[route.chain].tail_mw[-1]):
                    self.range_mw[state] = low, at
                    route.states.append(self._new_state(at, high, state))
