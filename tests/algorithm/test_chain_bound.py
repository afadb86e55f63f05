"""The relaxation alone. A full search would hide a false bound behind the annealer's good plan."""

from dataclasses import replace

import numpy as np
import pytest

import pp_wildfire as ppw
from pp_wildfire.algorithm.chain_bound import ChainBound
from pp_wildfire.algorithm.enumeration import few_settings
from pp_wildfire.algorithm.ledger import Ledger
from pp_wildfire.algorithm.pricing import admissible_shape, describe, quick_floor
from pp_wildfire.analysis.case import prepare
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.core import shrink
from pp_wildfire.model.result import Costs
from tests.cases import case_net, case_options, random_case


def meshed_case(seed):
    """14 buses and 4 ties behind a busbar, mostly with generation, charging or mixed values."""
    random, case = np.random.default_rng(seed), random_case(seed, plain=True)
    generation, prices = random.choice([0, 1, 3]), [2000.0, random.choice([2000.0, 6000.0])]
    case["buses"] = [
        {
            "p": random.uniform(0, 0.8),
            "q": 0.1,
            "shed": random.choice(prices),
            "g": generation * random.random() * (random.random() < 0.3),
        }
        for _ in range(14)
    ]
    pairs = [(0, 2), *((int(random.integers(max(bus - 4, 1), bus)), bus) for bus in range(3, 14))]
    pairs += [random.choice(np.arange(2, 14), 2, replace=False).tolist() for _ in range(4)]
    beta, rating = random.choice([0.01, 0.05, 0.4]), random.choice([4.0, 50.0])
    case["lines"] = [
        {
            "a": a,
            "b": b,
            "r": random.uniform(0.1, 0.8),
            "x": 0.3,
            "s": rating,
            "gamma": 0.002,
            "beta": beta * random.random() * (random.random() < 0.6),
            "closed": k < 12,
            "switchable": k > 0,
        }
        for k, (a, b) in enumerate(pairs)
    ]
    net = case_net(case)
    net.line["c_nf_per_km"] = random.choice([0.0, 900.0])
    return net, case_options(case) | {"limits": "no_worse"}


@pytest.mark.parametrize("seed", range(25))
def test_the_relaxation_is_never_above_the_optimum(seed):
    net, options = meshed_case(seed)
    problem = prepare(net, ppw.Options(**options), Deadline()).problem
    settings = few_settings(problem, 10_000)
    best = min(
        quick_floor(problem, closed, admissible_shape(problem, closed))[0] for closed in settings
    )
    ledger = Ledger(problem, Deadline())
    # A made-up incumbent, 10 % too dear, so that a false bound is not cut off at the optimum.
    ledger.best = replace(
        describe(problem, settings[0]), costs=Costs(best + 0.1 * (best - problem.bill), 0, 0, 0, 0)
    )
    relaxation, scale = ChainBound(shrink(problem), ledger, limits=True), best - problem.bill
    for _ in range(5):
        for closed in relaxation.solve(Deadline()):
            relaxation.learn(closed, exclude=False)
        assert ledger.unseen_bound <= best + 1e-5 * scale
        if ledger.unseen_bound >= best - 0.01 * scale:
            break
    if net.line["beta_per_mw"].max() <= 0.01:  # with saturation, the search excludes settings too
        assert ledger.unseen_bound >= best - 0.05 * scale
