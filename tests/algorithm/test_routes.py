"""The search over routes on its own, against the cost of every setting."""

import math

import numpy as np
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.bounds.routes.families import Families
from pp_wildfire.algorithm.bounds.routes.search import RouteSearch
from pp_wildfire.algorithm.bounds.routes.unfold import unfold
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests import brute_force
from tests.cases import case_net, case_options, random_case, with_devices, with_taps_and_charging
from tests.oracle import priced, protected, varied


def with_shutoff(seed):
    case = random_case(seed, shutoff=True) | {"k": None}
    if seed % 3 == 1:
        case = with_taps_and_charging(case, seed)
    case = with_devices(case, seed) if seed % 2 else case
    options = ppw.Options(**case_options(case), shutoff="sections")
    problem = prepare(case_net(case), options, Deadline()).problem
    lines = problem.grid.branches.lines
    return problem, {
        np.array([set(own) <= set(closed) for own in lines]).tobytes(): cost
        for closed, cost in brute_force.all_costs(case, "sections", limit_free=True).items()
    }


def cheapest_in(families, found, costs, cutoff):
    """Split down to single settings. No bound on the way may be above one of them."""
    if found.bound == math.inf:
        return {}
    if found.branch_on < 0:
        key = families.setting(found.family.choices)[0].tobytes()
        inside = {key: costs[key]} if key in costs else {}
    else:
        inside = {}
        for half in families.halves(found, cutoff):
            inside |= cheapest_in(families, half, costs, cutoff)
    assert found.bound <= min(inside.values(), default=math.inf) + 1e-4 or found.bound >= cutoff
    return inside


@pytest.mark.parametrize("make", [varied, protected, with_shutoff])
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(4)
def test_no_setting_below_the_cutoff_is_lost_or_bounded_too_high(make, seed):
    problem, costs = with_shutoff(seed) if make is with_shutoff else priced(make, seed)
    ranked = sorted(costs.values())
    cutoff = ranked[min(len(ranked) - 1, 12)] + 1e-3 if ranked else math.inf
    families = Families(problem, unfold(problem, 10**6, 10**6), Deadline())
    found = cheapest_in(families, families.whole(cutoff), costs, cutoff)
    if make is with_shutoff:  # switches that move where it is dead change only the cost
        assert min(found.values(), default=None) == (pytest.approx(ranked[0]) if ranked else None)
    else:
        assert {key for key, cost in costs.items() if cost < cutoff} <= set(found)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sampled(5)
def test_it_proves_the_optimum_with_few_outages_and_limits_after_them(seed):
    case = random_case(seed, shutoff=True)
    case = with_devices(case, seed) if seed % 2 else case
    options = ppw.Options(**case_options(case), shutoff="sections", max_gap=1e-7)
    state = SearchState(prepare(case_net(case), options, Deadline()).problem, Deadline())
    RouteSearch(state).run(state, Deadline())
    best = min(brute_force.all_costs(case, "sections").values(), default=math.inf)
    assert (state.lower, state.upper) == pytest.approx((best, best), rel=1e-5)
