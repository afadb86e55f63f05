"""Simulated annealing over branch exchanges, compiled. A move prices only the feeders it touches.

Nothing here proves anything: every plan that it finds is priced again before it is used.
"""

from typing import NamedTuple

import numpy as np

from pp_wildfire.model.compiled import Records, helper, kernel, record_type
from pp_wildfire.model.equations import TAN, TIGHT_TOLERANCE
from pp_wildfire.model.grid import Bools, Floats, Ints

# A violation is a broken demand, in rough units of one demand. A feeder is known by its first
# branch, and a node is live while its stamp equals its feeder's. `up` is the branch that feeds it.
FEEDER = record_type("cost violation p q", "stamp")
MARK = record_type("", "up feeder stamp seen")
# `parent` is a visit. `lost_p` and `lost_q` are the losses behind its node.
VISIT = record_type("p q w t value mu lost_p lost_q", "node branch parent feeder")
SCORE = record_type("cost violation violation_price thaw")
# Losses add less than this share to a flow or a voltage drop. So many rounds find them.
_MOST_LOST, _LOSS_ROUNDS = 0.35, 3
_FROZEN, _THAWED = 3e3, 20.0  # prices of the least violation so far, in temperatures


class Net(NamedTuple):
    """The reduced grid, as `annealer._pack` lays it out."""

    node: Records
    branch: Records
    source: Records
    start: Ints  # the branches at node n are at[start[n]:start[n + 1]]
    at: Ints
    load: Records
    rule_weights: Floats  # [branch, rule]
    rule_most: Floats
    switchable: Ints
    may_cut: bool
    level: float  # if above 0, a line's risk is its mu times its value beyond this
    has_zones: bool
    with_losses: bool  # the limits are those of an AC flow, and ratings are currents


class State(NamedTuple):
    closed: Bools
    mark: Records  # by node
    feeder: Records  # by branch
    visit: Records


@helper
def _uniform(seed: np.ndarray) -> float:
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (seed[0] >> np.uint64(11)) / 2.0**53


@helper
def _across(branch: Records, n: int) -> int:
    return branch.from_node + branch.to_node - n


@helper
def _guard_at(branch: Records, n: int) -> bool:
    return branch.guard_from if branch.from_node == n else branch.guard_to


@helper
def _source_at(net: Net, b: int) -> int:
    return max(net.node[net.branch[b].from_node].source, net.node[net.branch[b].to_node].source)


@helper
def _violation(node: Records, branch: Records, w: float, mva: float) -> float:
    over, outside = mva - branch.rating_mva, max(node.min_w - w, w - node.max_w)
    found = 1e-3 + over / branch.rating_mva if over > TIGHT_TOLERANCE else 0.0
    return found + (1e-3 + outside if outside > TIGHT_TOLERANCE else 0.0)


@helper
def _violation_with_losses(net: Net, visit: Records, first: int, last: int, top_w: float) -> float:
    """By DistFlow, from the lossless flows and voltages of these visits."""
    violation = 0.0
    for _ in range(_LOSS_ROUNDS):
        violation = 0.0
        for row in range(first, last):
            visit[row].lost_p = visit[row].lost_q = 0.0
        for row in range(last - 1, first, -1):
            here, up, branch = visit[row], visit[visit[row].parent], net.branch[visit[row].branch]
            current = ((here.p + here.lost_p) ** 2 + (here.q + here.lost_q) ** 2) / max(here.w, 0.3)
            up.lost_p += here.lost_p + branch.r_pu * current
            up.lost_q += here.lost_q + branch.x_pu * current
        for row in range(first, last):
            here, branch = visit[row], net.branch[visit[row].branch]
            p, q, turns = here.p + here.lost_p, here.q + here.lost_q, branch.ratio**2
            current = (p * p + q * q) / max(here.w, 0.3)  # squared
            drop = 2 * (branch.r_pu * p + branch.x_pu * q)
            drop += (branch.r_pu**2 + branch.x_pu**2) * current
            w = top_w if row == first else visit[here.parent].w
            here.w = w / turns - drop if branch.to_node == here.node else (w - drop) * turns
            violation += _violation(net.node[here.node], branch, here.w, np.sqrt(current))
    return violation


@helper
def _price_feeder(net: Net, state: State, root: int, first: int, stamp: int, sums: Records) -> int:
    """Fill `sums` and the visits from `first` on. Returns the next visit, or -1 for a loop."""
    visit, start, top = state.visit, net.start, net.branch[root]
    cost = violation = sums.cost = sums.violation = sums.p = sums.q = 0.0
    if not state.closed[root]:
        if top.stub_node >= 0 and net.node[top.stub_node].source >= 0:
            sums.cost, sums.violation = top.ignition_fixed, top.must_be_dead
        return first
    head = top.from_node if net.node[top.from_node].source >= 0 else top.to_node
    source = net.source[net.node[head].source]
    visit[first].node, visit[first].branch = _across(top, head), root
    row, last = first, first + 1
    while row < last:
        here, n = visit[row], visit[row].node
        node, mark = net.node[n], state.mark[n]
        if node.source >= 0 or mark.seen == stamp or last + start[n + 1] - start[n] > len(visit):
            return -1
        mark.seen, here.feeder, here.p, here.q, here.value = stamp, root, node.p, node.q, node.value
        here.mu = node.spur_mu
        for k in range(start[n], start[n + 1]):
            b, branch = net.at[k], net.branch[net.at[k]]
            if state.closed[b]:
                here.q -= branch.charging_mvar / 2
                if b != here.branch:
                    new, last = visit[last], last + 1
                    new.node, new.branch, new.parent = _across(branch, n), b, row
            elif branch.stub_node == n:
                here.q -= branch.charging_mvar
                cost, violation = cost + branch.ignition_fixed, violation + branch.must_be_dead
                here.mu += 0.0 if _guard_at(branch, n) else branch.gamma
        row += 1
    for row in range(last - 1, first, -1):
        here, up = visit[row], visit[visit[row].parent]
        up.p, up.q, up.value = up.p + here.p, up.q + here.q, up.value + here.value
    for row in range(last - 1, first - 1 if net.has_zones else last, -1):
        # Each mu moves up to the device that it trips.
        here, branch = visit[row], net.branch[visit[row].branch]
        own = branch.gamma + branch.beta_per_mw * abs(here.p)
        if _guard_at(branch, _across(branch, here.node)):
            here.mu += own
        elif _guard_at(branch, here.node):
            visit[here.parent].mu += own
        else:
            visit[here.parent].mu += own + here.mu
            here.mu = 0.0
    broken = 0.0
    margin = _MOST_LOST if net.with_losses else 0.0
    for row in range(first, last):
        here = visit[row]
        node, branch, p, q = net.node[here.node], net.branch[here.branch], abs(here.p), abs(here.q)
        w, t = (source.w, 0.0) if row == first else (visit[here.parent].w, visit[here.parent].t)
        drop, turns = 2 * (branch.r_pu * here.p + branch.x_pu * here.q), branch.ratio**2
        w = w / turns - drop if branch.to_node == here.node else (w - drop) * turns
        mu = here.mu if net.has_zones else branch.gamma + branch.beta_per_mw * p
        t += mu
        here.w, here.t = w, t
        cost += node.supply_cost + branch.ignition_fixed + branch.ignition_per_mw * p
        if net.level > 0:
            cost += mu * max(here.value - net.level, 0.0)
        elif t + node.top_offset <= 1:
            cost += t * node.value + node.offset_loss
        elif t >= 1:
            cost += node.value
        else:
            for k in range(node.first_load, node.end_load):
                cost += net.load[k].value * min(t + net.load[k].offset, 1.0)
        violation += node.supply_violation + branch.must_be_dead
        mva = (1 + margin) * (max(p, q) + TAN * min(p, q))
        broken += _violation(node, branch, w + margin * (w - source.w), mva)
    if broken and net.with_losses:
        broken = _violation_with_losses(net, visit, first, last, source.w)
    violation += broken
    sums.cost, sums.violation = cost + source.price * visit[first].p, violation
    sums.p, sums.q = visit[first].p, visit[first].q - top.charging_mvar / 2
    return last


@helper
def _feeder_of(state: State, n: int) -> int:
    """-1 for a source, or a node that is cut off."""
    mark = state.mark[n]
    return mark.feeder if mark.feeder >= 0 and mark.stamp == state.feeder[mark.feeder].stamp else -1


@helper
def _partner(net: Net, state: State, tie: int, stamp: int, seed: np.ndarray) -> int:
    """A closed branch to open when `tie` closes, or -1."""
    node, branch, mark = net.node, net.branch, state.mark
    n = branch[tie].to_node if _uniform(seed) >= 0.5 else branch[tie].from_node
    other, count = _across(branch[tie], n), 0
    dead = node[n].source < 0 and _feeder_of(state, n) < 0
    if dead or (node[other].source < 0 and _feeder_of(state, other) < 0):
        for _ in range(1 + int(_uniform(seed) * 4)):  # no loop closes: take a branch nearby
            tie = net.at[net.start[n] + int(_uniform(seed) * (net.start[n + 1] - net.start[n]))]
            n = _across(branch[tie], n)
        return tie if state.closed[tie] and branch[tie].switchable else -1
    while node[other].source < 0:
        mark[other].seen, other = stamp, _across(branch[mark[other].up], other)
    while node[n].source < 0 and mark[n].seen != stamp:
        if branch[mark[n].up].switchable:
            state.visit[count].branch, count = mark[n].up, count + 1
        n = _across(branch[mark[n].up], n)
    return state.visit[int(_uniform(seed) ** 2 * count)].branch if count else -1  # mostly near


@helper
def _shared_violation(net: Net, used: Floats, imports: Records) -> float:
    """Of the rules and the sources' limits."""
    violation = 0.0
    for rule in range(len(used)):
        violation += 0.2 * max(used[rule] - net.rule_most[rule] - 1e-9, 0.0)
    for s in range(len(imports)):
        source, p, q = net.source[s], imports[s].p, imports[s].q
        for flow, least, most in ((p, source.min_p, source.max_p), (q, source.min_q, source.max_q)):
            over = max(flow - most, least - flow)
            if over > TIGHT_TOLERANCE:
                violation += 1e-3 + over / (1 + abs(flow))
    return violation


@helper
def _book_import(net: Net, imports: Records, root: int, sums: Records, sign: float) -> None:
    if len(imports):
        total = imports[_source_at(net, root)]
        total.p, total.q = total.p + sign * sums.p, total.q + sign * sums.q


@helper
def _toggle(net: Net, closed: Bools, used: Floats, moved: Ints, count: int) -> float:
    cost = 0.0
    for k in range(count):
        b, sign = moved[k], -1.0 if closed[moved[k]] else 1.0
        closed[b], cost = not closed[b], cost + sign * net.branch[b].close_cost
        for rule in range(len(used)):
            used[rule] += sign * net.rule_weights[b, rule]
    return cost


@helper
def _commit(state: State, last: int, stamp: int) -> None:
    for row in range(last):
        here, mark = state.visit[row], state.mark[state.visit[row].node]
        mark.up, mark.feeder, mark.stamp = here.branch, here.feeder, stamp


@kernel
def run(
    net: Net, state: State, best: Bools, scores: Records, seed: np.ndarray, moves: int, heat: Floats
) -> None:
    """Make moves while the temperature falls from heat[0] to heat[1]. The start must be radial.

    `best` and its one score carry over between calls.
    """
    closed, sums, score, limited = state.closed, state.feeder, scores[0], False
    for s in net.source:
        limited |= min(s.max_p, s.max_q, -s.min_p, -s.min_q) < np.inf
    imports, used = np.zeros(len(net.source) * limited, FEEDER), np.zeros(len(net.rule_most))
    cost, violation = 0.0, 0.0
    for n, node in enumerate(net.node):
        state.mark[n].seen, state.mark[n].feeder = 0, -1
        violation += node.source < 0 and node.supply_violation < 0
    for b in range(len(closed)):
        for rule in range(len(used)):
            used[rule] += closed[b] * net.rule_weights[b, rule]
        cost += closed[b] * net.branch[b].close_cost
        if _source_at(net, b) >= 0:
            last = _price_feeder(net, state, b, 0, 1, sums[b])
            if last < 0:
                return
            _commit(state, last, 1)
            cost, violation, sums[b].stamp = cost + sums[b].cost, violation + sums[b].violation, 1
            _book_import(net, imports, b, sums[b], 1.0)
    shared = _shared_violation(net, used, imports)
    roots, moved, new_sums = np.empty(4, np.int64), np.empty(2, np.int64), np.zeros(4, FEEDER)
    temperature, cooling = heat[0], (heat[1] / heat[0]) ** (1 / max(moves, 1))
    for move in range(moves + 1):
        broken = violation + shared if violation + shared > 1e-6 else 0.0
        cheaper = broken <= score.violation and cost < score.cost - 1e-7
        if cheaper or broken < score.violation - 1e-9:
            score.cost, score.violation = cost, broken
            for b in range(len(closed)):
                best[b] = closed[b]
        if move == moves:
            break
        temperature *= cooling
        if move % 64 == 0:  # violations grow dearer while there are any
            price = score.violation_price * (1.02 if broken else 0.98)
            score.thaw *= 0.98
            if score.violation and price * score.violation > _FROZEN * (temperature + score.thaw):
                # Stuck short of any plan. Warm up until violations count, and costs hardly do.
                price = _THAWED * temperature / score.violation
                score.thaw = _THAWED * temperature * _uniform(seed)
            score.violation_price = min(max(price, temperature), 1e13)
        stamp = 2 * move + 2
        moved[0], count = net.switchable[int(_uniform(seed) * len(net.switchable))], 1
        if not net.may_cut or _uniform(seed) > 0.3:
            for _ in range(1000):
                if not closed[moved[0]]:
                    break
                moved[0] = net.switchable[int(_uniform(seed) * len(net.switchable))]
            moved[1], count = _partner(net, state, moved[0], stamp, seed), 2
            if moved[1] < 0 or closed[moved[0]]:
                continue
        touched = last = 0
        for k in range(count):
            for n in (net.branch[moved[k]].from_node, net.branch[moved[k]].to_node):
                root = moved[k] if net.node[n].source >= 0 else _feeder_of(state, n)
                for earlier in range(touched):
                    root = -1 if roots[earlier] == root else root
                if root >= 0:
                    roots[touched], touched = root, touched + 1
        new_cost, new_violation = cost + _toggle(net, closed, used, moved, count), violation
        for k in range(touched):
            if last >= 0:
                last = _price_feeder(net, state, roots[k], last, stamp + 1, new_sums[k])
            new_cost += new_sums[k].cost - sums[roots[k]].cost
            new_violation += new_sums[k].violation - sums[roots[k]].violation
            _book_import(net, imports, roots[k], new_sums[k], 1.0)
            _book_import(net, imports, roots[k], sums[roots[k]], -1.0)
        new_shared = _shared_violation(net, used, imports)
        penalty = score.violation_price * (new_violation + new_shared - violation - shared)
        warmth = temperature + score.thaw
        if last >= 0 and new_cost - cost + penalty < -warmth * np.log(1.0 - _uniform(seed)):
            cost, violation, shared = new_cost, new_violation, new_shared
            _commit(state, last, stamp)
            for k in range(touched):
                new_sums[k].stamp = stamp
                sums[roots[k]] = new_sums[k]
        else:
            _toggle(net, closed, used, moved, count)
            for k in range(touched):
                _book_import(net, imports, roots[k], new_sums[k], -1.0)
                _book_import(net, imports, roots[k], sums[roots[k]], 1.0)
