"""The least linear cost of a family, and which of its choices can be settled. Compiled.

That no section is fed twice is relaxed with a Lagrange multiplier for each, and so is the room that
is left on the branches that limit the flow most. What remains is one pass up the tree.
Any multipliers give a true bound, and subgradient steps raise it.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes.costs import ChoiceCosts
from pp_wildfire.model.compiled import helper, inner
from pp_wildfire.model.grid import Bools, Floats, Ints

# The columns of a family's choices: its parent here, the first choice at its fork, its section.
PARENT, FORK, SECTION = range(3)
_MOMENTUM, _MEMORY, _PATIENCE = 0.7, 0.85, 3
_GATE_WEIGHT = 0.5
_OFTEN = 0.3  # of the turns: a choice that was picked less often is not branched on
_DOUBT = 3.0  # the closer to 1, the less a choice that is always picked is branched on


@inner
def links_of(family: Ints, choices: ChoiceCosts) -> Ints:
    place = np.empty(len(choices.parent), np.int64)
    links = np.empty((len(family), 3), np.int64)
    last = np.zeros(len(family), np.int64)  # by choice: its latest child, or 0
    for k in range(len(family)):
        each = family[k]
        place[each] = k
        up = place[choices.parent[each]] if choices.parent[each] >= 0 else -1
        links[k, PARENT], links[k, FORK], links[k, SECTION] = up, k, choices.section[each]
        if up >= 0:
            if last[up] and choices.fork[family[last[up]]] == choices.fork[each]:
                links[k, FORK] = links[last[up], FORK]
            last[up] = k
    return links


@inner
def settle(
    links: Ints, family: Ints, choices: ChoiceCosts, sections: int, taken: Bools, out: Bools
) -> bool:
    """Draw all that follows from what is taken and out, in place. False if nothing is left."""
    count, changed = len(links), True
    fed, decided = np.zeros(sections + 1, np.bool_), np.zeros(count, np.bool_)
    options, served = np.zeros(count, np.int64), np.zeros(count, np.int64)
    while changed:
        changed = False
        for section in range(sections):
            fed[section] = False
        for k in range(count - 1, -1, -1):
            options[k] = served[k] = 0
            if taken[k]:
                if links[k, SECTION] >= 0 and fed[links[k, SECTION]]:
                    return False
                fed[links[k, SECTION]] = decided[links[k, FORK]] = True
                if links[k, PARENT] >= 0:
                    taken[links[k, PARENT]] = True
        for k in range(count - 1, -1, -1):
            rival = decided[links[k, FORK]] or (links[k, SECTION] >= 0 and fed[links[k, SECTION]])
            if served[k] < choices.forks[family[k]] or (rival and not taken[k]):
                out[k] = True
            if not out[k]:
                options[links[k, FORK]] += 1
                if options[links[k, FORK]] == 1 and links[k, PARENT] >= 0:
                    served[links[k, PARENT]] += 1
        for k in range(count):
            up = links[k, PARENT]
            if up >= 0 and out[up]:
                out[k] = True
            if taken[k]:
                if out[k] or options[links[k, FORK]] > 1:
                    return False
            elif not out[k] and taken[up] and options[links[k, FORK]] == 1:
                taken[k] = changed = True
    return True


class Gates(NamedTuple):
    """Bottlenecks. What loads one loads its parent too."""

    name: Ints  # the same in every family
    parent: Ints  # or -1
    room_mw: Floats
    of_choice: Ints  # by kind and choice: a gate that it loads or -1, and by how much
    load_mw: Floats


class OpenChoices(NamedTuple):
    """The open choices of a family, with their costs and the bottlenecks that they would load."""

    links: Ints
    taken: Bools
    cost: Floats
    gates: Gates


class Relaxed(NamedTuple):
    """By choice, but for the bound, which is on all that is not taken."""

    bound: float
    picked: Bools
    often: Floats  # how often it was picked lately
    taking: Floats  # what taking it would add to the bound
    leaving: Floats


@helper
def _cheapest(
    problem: OpenChoices, prize: Floats, route_price: Floats, total: Floats, best: Ints
) -> float:
    """Fills `total`, each choice's cost with its best subtree, and `best`, by fork."""
    links, taken = problem.links, problem.taken
    gate, load_mw = problem.gates.of_choice, problem.gates.load_mw
    for k in range(len(links)):
        total[k] = problem.cost[k] - prize[links[k, SECTION]]
        best[k] = -1
    is_priced = False
    for price in route_price:
        is_priced = is_priced or price > 0
    for kind in range(len(gate) if is_priced else 0):
        for k in range(len(links)):
            total[k] += load_mw[kind, k] * route_price[gate[kind, k]]
    least = 0.0
    for k in range(len(links) - 1, -1, -1):
        if not taken[k]:
            fork, up = links[k, FORK], links[k, PARENT]
            if best[fork] < 0 or total[k] < total[best[fork]]:
                best[fork] = k
            if k == fork and taken[up]:
                least += total[best[fork]]
            elif k == fork:
                total[up] += total[best[fork]]
    return least


@inner
def relax(
    problem: OpenChoices,
    route: Ints,
    dead_cost: Floats,
    offset: Floats,
    price_per_mw: Floats,
    target: float,
    unit: float,
    rounds: int,
) -> Relaxed:
    """`offset` by section and `price_per_mw` by bottleneck carry the multipliers in and out.

    The steps aim at `target`, but no further above the first bound than its distance from `unit`.
    """
    links, taken = problem.links, problem.taken
    _, gate_parent, room_mw, gate_of, load_mw = problem.gates
    count, sections, gates = len(links), len(dead_cost), len(room_mw)
    cheapest, seen = np.zeros(sections + 1), np.zeros(sections + 1, np.int64)
    contested, fed = np.zeros(sections + 1, np.bool_), np.zeros(sections + 1, np.bool_)
    picked, typical_mw, loaded = np.zeros(count, np.bool_), 0.0, 0
    for k in range(count):
        section, picked[k] = links[k, SECTION], taken[k]
        fed[section] = fed[section] or taken[k]
        if not seen[section] or problem.cost[k] < cheapest[section]:
            cheapest[section] = problem.cost[k]
        contested[section] = contested[section] or 0 < seen[section] != route[k] + 1
        seen[section] = route[k] + 1
        if not taken[k] and load_mw[0, k] > 0:
            typical_mw, loaded = typical_mw + load_mw[0, k], loaded + 1
    # A bottleneck's excess counts as so many sections that are fed twice.
    per_mw = _GATE_WEIGHT * loaded / typical_mw if loaded else 0.0
    for gate in range(0 if loaded else gates):  # no step could lower its price, and none is due
        price_per_mw[gate] = 0.0
    prize, base = np.zeros(sections + 1), 0.0
    for section in range(sections):
        if contested[section]:
            prize[section] = min(cheapest[section] + offset[section], dead_cost[section])
        elif not fed[section]:
            prize[section] = dead_cost[section]
            base += dead_cost[section]
    total, best, often = np.zeros(count), np.zeros(count, np.int64), np.zeros(count)
    lack, heading, kept = np.zeros(sections + 1), np.zeros(sections + 1), prize.copy()
    route_price, excess, turning = np.zeros(gates + 1), np.zeros(gates + 1), np.zeros(gates + 1)
    kept_prices, bound, value, step, stalled, aim = (
        price_per_mw.copy(),
        -np.inf,
        0.0,
        1.0,
        0,
        target,
    )
    for turn in range(rounds + 1):
        value = base
        for section in range(sections):
            if contested[section]:
                prize[section] = kept[section] if turn == rounds else prize[section]
                value += prize[section]
                lack[section] = 1.0
        for gate in range(gates):
            price_per_mw[gate] = kept_prices[gate] if turn == rounds else price_per_mw[gate]
            route_price[gate] = route_price[gate_parent[gate]] + price_per_mw[gate]
            value -= price_per_mw[gate] * room_mw[gate]
            excess[gate] = 0.0
        value += _cheapest(problem, prize, route_price, total, best)
        memory = max(1 - _MEMORY, 1 / (turn + 1))
        for k in range(count):
            if not taken[k]:
                picked[k] = picked[links[k, PARENT]] and best[links[k, FORK]] == k
                often[k] += (picked[k] - often[k]) * memory
                if picked[k]:
                    lack[links[k, SECTION]] -= 1
                    for kind in range(len(gate_of)):
                        excess[gate_of[kind, k]] += load_mw[kind, k]
        size, settled = 0.0, True
        for section in range(sections):
            if contested[section]:
                at_cap = prize[section] >= dead_cost[section]
                settled = settled and (lack[section] == 0 or (lack[section] > 0 and at_cap))
                heading[section] += (1 - _MOMENTUM) * (lack[section] - heading[section])
                if at_cap and heading[section] > 0:
                    heading[section] = 0.0
                size += heading[section] ** 2
        for gate in range(gates - 1, -1, -1):
            excess[gate_parent[gate]] += excess[gate]
            over = (excess[gate] - room_mw[gate]) * per_mw
            settled = settled and over <= 0 and price_per_mw[gate] == 0
            turning[gate] += (1 - _MOMENTUM) * (over - turning[gate])
            if price_per_mw[gate] == 0 and turning[gate] < 0:
                turning[gate] = 0.0
            size += turning[gate] ** 2
        if not turn:
            aim = min(target, value + abs(value - unit) + 1.0)
        if value > bound or settled:
            bound, stalled, kept, kept_prices = value, 0, prize.copy(), price_per_mw.copy()
        elif stalled < _PATIENCE:
            stalled += 1
        else:
            step, stalled = 0.6 * step, 0
        if settled or value >= target or turn == rounds:
            break
        length = (1 - _MOMENTUM) * step * max(aim - value, 0.1 * abs(value - unit) * (aim < target))
        length /= max(size, 1e-3)
        for section in range(sections):
            if contested[section]:
                prize[section] = min(prize[section] + length * heading[section], dead_cost[section])
        for gate in range(gates):
            price_per_mw[gate] = max(price_per_mw[gate] + length * turning[gate] * per_mw, 0.0)
    for section in range(sections):
        if contested[section]:
            offset[section] = prize[section] - cheapest[section]
    taking, leaving = np.zeros(count), np.zeros(count)
    for k in range(count):
        leaving[k] = np.inf
    for k in range(count):
        if not taken[k]:
            first = best[links[k, FORK]]
            taking[k] = taking[links[k, PARENT]] + total[k] - total[first]
            if k != first:
                leaving[k], leaving[first] = 0.0, min(leaving[first], total[k] - total[first])
    for k in range(count):
        if not taken[k]:
            leaving[k] = min(leaving[k], leaving[links[k, PARENT]])
    return Relaxed(value, picked, often, taking, leaving)


@inner
def questions_of(
    family: Ints, links: Ints, taken: Bools, often: Floats, weight: Floats
) -> tuple[Ints, Floats]:
    """The open choices that were often picked, and their ranks.

    The highest settles most either way: its route if it is taken, and all behind it if not.
    """
    count, found, most_often = len(links), 0, 0.0
    behind, above = np.zeros(count), np.zeros(count)
    for k in range(count - 1, -1, -1):
        if not taken[k]:
            behind[k] += often[k] * (weight[k] + 1.0)
            behind[links[k, PARENT]] += behind[k]
            most_often = max(most_often, often[k])
    questions, rank = np.empty(count, np.int64), np.empty(count)
    for k in range(count):
        if not taken[k]:
            above[k] = above[links[k, PARENT]] + weight[k] + 1.0
            if often[k] >= _OFTEN * most_often:
                rank[found] = above[k] * behind[k] * (_DOUBT - often[k])
                questions[found], found = family[k], found + 1
    return questions[:found].copy(), rank[:found].copy()
