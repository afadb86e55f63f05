"""The floor by which enumeration passes over a setting that must shed."""

import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.bounds.enumeration import few_settings
from pp_wildfire.algorithm.evaluate.pricing import admissible_topology, price, quick_floor
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.case import prepare
from tests.cases import case_net, case_options, random_case


def overloaded(seed):
    """The floors without and with limits, and the full price, of settings that break a limit."""
    case = random_case(seed, shutoff=True)
    for line in case["lines"]:
        line["s"], line["r"] = 1.4, 4 * line["r"]
    options = ppw.Options(**case_options(case) | {"shutoff": "partial"})
    problem = prepare(case_net(case), options, Deadline()).problem
    for closed in few_settings(problem, 1000)[::3]:
        if topology := admissible_topology(problem, closed):
            free, fits = quick_floor(problem, closed, topology)
            if not fits and (priced := price(problem, closed, Deadline(), free)):
                yield free, quick_floor(problem, closed, topology, limits=True)[0], priced.objective


@pytest.mark.sampled(4)
@pytest.mark.parametrize("first", range(0, 40, 5))
def test_forced_shedding_raises_it_but_never_above_the_cost(first):
    found = [each for seed in range(first, first + 5) for each in overloaded(seed)]
    assert all(free - 1e-6 <= floor <= cost + 1e-6 * abs(cost) for free, floor, cost in found)
    assert any(floor > free + 1 for free, floor, _ in found)
