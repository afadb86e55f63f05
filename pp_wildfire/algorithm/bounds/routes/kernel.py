"""The bound of one family, with all that can be settled in it. Compiled."""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes import relax as relaxed
from pp_wildfire.algorithm.bounds.routes.bottlenecks import gates_of
from pp_wildfire.algorithm.bounds.routes.costs import ChoiceCosts, SpanCosts, Whole
from pp_wildfire.algorithm.bounds.routes.headroom import most_flows
from pp_wildfire.algorithm.bounds.routes.levels import costs_at_levels
from pp_wildfire.algorithm.bounds.routes.linearize import IMPOSSIBLE, NONE, linear_costs, spans_of
from pp_wildfire.algorithm.bounds.routes.needed import anchors_of, take_shared_routes
from pp_wildfire.algorithm.bounds.routes.relax import (
    OpenChoices,
    links_of,
    questions_of,
    relax,
    settle,
)
from pp_wildfire.algorithm.evaluate.screen import (
    SpanLimits,
    screen,
)
from pp_wildfire.model.compiled import helper, inner, kernel
from pp_wildfire.model.grid import Bools, Floats, Ints

LEVEL = -3
_WIDE = 0.5  # of the way to the cutoff: if the range of levels may hide more, it is in doubt
_STEPS = 8  # of the multipliers, in each round but the first
_WORTH_A_ROUND = 0.02  # the share of the open choices that a round must settle to be repeated


class Family(NamedTuple):
    """The settings that take all of `choices[taken]`, and nothing but `choices`."""

    choices: Ints
    taken: Bools
    saturated: Ints  # as `linear_costs` takes it
    levels: Floats  # the lowest and the highest, as `costs_at_levels` takes them
    offset: Floats  # by section: its multiplier, above the cost of its cheapest choice
    gates: Ints  # the bottlenecks' names, and their multipliers
    price_per_mw: Floats


class Bounded(NamedTuple):
    bound: float  # infinite if no setting is below the cutoff
    family: Family
    questions: Ints  # open choices by which it may be halved
    rank: Floats  # of each: how much it settles
    in_doubt: int  # a span that may be saturated, the LEVEL, or NONE if neither is worth asking
    picked: Bools  # the relaxation's solution if that is a setting, else empty
    work: int  # spans priced

    @property
    def size(self) -> int:
        """The memory that it takes, in choices."""
        return len(self.family.choices) + 2 * len(self.family.offset) + 3 * len(self.rank)

    @property
    def is_single(self) -> bool:
        return not len(self.questions)


@inner
def _without(choices: Ints, taken: Bools, out: Bools) -> tuple[Ints, Bools, int]:
    """What is not out, and how many of those are taken."""
    left = decided = 0
    for k in range(len(choices)):
        left += not out[k]
    kept, kept_taken, left = np.empty(left, np.int32), np.empty(left, np.bool_), 0
    for k in range(len(choices)):
        if not out[k]:
            kept[left], kept_taken[left] = choices[k], taken[k]
            left, decided = left + 1, decided + taken[k]
    return kept, kept_taken, decided


@inner
def _may_keep_rules(choices: Ints, taken: Bools, table: ChoiceCosts, whole: Whole) -> bool:
    for rule in range(len(whole.rule_room)):
        used, seen = 0.0, np.zeros(whole.rule_weights.shape[1], np.bool_)
        for k in range(len(choices)):
            branch = table.branch[choices[k]]
            if taken[k] and branch >= 0 and not seen[branch]:
                weight, seen[branch] = whole.rule_weights[rule, branch], True
                used += max(weight if table.section[choices[k]] >= 0 else -weight, 0.0)
        if used > whole.rule_room[rule]:
            return False
    return True


@inner
def _add_switching(
    choices: Ints, taken: Bools, table: ChoiceCosts, whole: Whole, cost: Floats
) -> None:
    """A switch between a live and a dead section must be opened by the live one.

    So of a branch's two ends, the one that is surer to be live pays for it.
    """
    life = np.zeros(len(whole.dead_cost) + 1, np.int64)
    for k in range(len(choices)):
        section = table.section[choices[k]]
        is_sure = taken[k] or (section >= 0 and whole.must_supply[section])
        life[section] = max(life[section], 2 if is_sure else 1)
    for k in range(len(choices)):
        each = choices[k]
        lead = life[table.near_section[each]] - life[table.far_section[each]]
        pays = lead > 0 or (lead == 0 and table.is_upstream[each])
        cost[k] += table.switching[each] + (table.opening[each] if pays else 0.0)


@inner
def _prices_of(gates: Ints, known: Ints, price_per_mw: Floats) -> Floats:
    found = np.zeros(len(gates))
    for old in range(len(known)):
        for new in range(len(gates) if price_per_mw[old] else 0):
            if gates[new] == known[old]:
                found[new] = price_per_mw[old]
    return found


@helper
def _is_setting(links: Ints, picked: Bools, fed: Bools) -> bool:
    for k in range(len(links)):
        section = links[k, relaxed.SECTION]
        if picked[k] and section >= 0:
            if fed[section]:
                return False
            fed[section] = True
    return True


@kernel(seconds=lambda choices, *rest: 2e-5 * len(choices) * (rest[-1] + 10), budget_s=3.0)
def bound_family(
    choices: Ints,
    taken: Bools,
    out: Bools,
    saturated: Ints,
    levels: Floats,
    offset: Floats,
    gates: Ints,
    price_per_mw: Floats,
    table: ChoiceCosts,
    spans: SpanCosts,
    limits: SpanLimits,
    whole: Whole,
    cutoff: float,
    steps: int,
) -> Bounded:
    """The family's fields come one by one, with what is `out`. It changes all that it can."""
    bound, work, sections, none = -np.inf, 0, len(whole.dead_cost), np.zeros(0, np.bool_)
    links, screened = links_of(choices, table), -1
    while True:
        if not settle(links, choices, table, sections, taken, out):
            break
        if take_shared_routes(links, whole.must_supply, taken, out):
            continue
        choices, taken, decided = _without(choices, taken, out)
        if not _may_keep_rules(choices, taken, table, whole):
            break
        links, rows = links_of(choices, table), spans_of(choices, table, spans)
        out, work, any_broken = np.zeros(len(choices), np.bool_), work + len(rows), False
        flows = screen(rows, taken, limits, whole.in_ac, out)
        for k in range(len(choices)):
            any_broken = any_broken or out[k]
        if any_broken and decided > screened:
            screened = decided
            continue
        anchor, is_first = anchors_of(rows, links, whole.anchored, taken)
        if whole.by_levels:
            cost, weight, slope = costs_at_levels(
                rows, taken, spans, anchor, is_first, whole, levels
            )
            in_doubt = NONE if slope >= 0 else IMPOSSIBLE
        else:
            most_mw, slope = most_flows(rows, links, taken, spans, limits, flows, whole), 0.0
            cost, weight, in_doubt = linear_costs(
                rows, taken, spans, most_mw, anchor, is_first, whole.few_outages, saturated
            )
        if in_doubt == IMPOSSIBLE:
            break
        _add_switching(choices, taken, table, whole, cost)
        fixed, route = whole.constant, np.empty(len(choices), np.int64)
        for k in range(len(choices)):
            fixed, route[k] = fixed + (cost[k] if taken[k] else 0.0), table.route[choices[k]]
        limited = gates_of(rows, taken, limits, flows, whole)
        problem = OpenChoices(links, taken, cost, limited)
        price_per_mw, gates = _prices_of(limited.name, gates, price_per_mw), limited.name
        aims = cutoff - fixed, whole.least_cost - fixed
        solved = relax(
            problem, route, whole.dead_cost, offset, price_per_mw, aims[0], aims[1], steps
        )
        here, settled = fixed + solved.bound, 0
        bound = max(bound, here)
        if bound >= cutoff:
            break
        if slope > 0:
            levels[1] = min(levels[1], levels[0] + (cutoff - here) / slope)
            in_doubt = LEVEL if slope * (levels[1] - levels[0]) > _WIDE * (cutoff - here) else NONE
        forced = taken.copy()
        for k in range(len(choices)):
            if not taken[k]:
                out[k] = out[k] or here + solved.taking[k] >= cutoff
                forced[k] = here + solved.leaving[k] >= cutoff
                settled += out[k] or forced[k]
        if settled > _WORTH_A_ROUND * (len(choices) - decided) or (
            any_broken and decided == len(choices)
        ):
            taken, steps = forced, _STEPS
            continue
        is_setting = _is_setting(links, solved.picked, np.zeros(sections, np.bool_))
        questions, rank = questions_of(choices, links, taken, solved.often, weight)
        return Bounded(
            bound,
            Family(choices, taken, saturated, levels, offset, gates, price_per_mw),
            questions,
            rank,
            in_doubt,
            solved.picked if is_setting else none,
            work,
        )
    family = Family(choices, taken, saturated, levels, offset, gates, price_per_mw)
    return Bounded(np.inf, family, np.zeros(0, np.int64), np.zeros(0), NONE, none, work)
