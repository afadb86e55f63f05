"""One linear program for all outages gives what a program of its own gives for each."""

import numpy as np
import pytest

from pp_wildfire.algorithm.evaluate.redispatch import redispatch_of
from pp_wildfire.algorithm.evaluate.remedies import Remedies
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import read_options
from pp_wildfire.model.radial import tree_of
from pp_wildfire.planning.case import prepare
from tests import nets


@pytest.mark.parametrize("limits", [{"max_vm_pu": 1.04}, {"max_loading_percent": 25}])
def test_the_same_costs_after_random_outages(limits):
    net = nets.add_fire_area(nets.public_net("1-MV-rural--0-sw"), 1)
    options = read_options({"ac": "off", "limits": "strict"} | limits)
    for name, value in limits.items():
        net["bus" if name == "max_vm_pu" else "line"][name] = value
    problem = prepare(net, options, Deadline()).problem
    redispatch = redispatch_of(problem, tree := tree_of(problem, problem.grid.branches.closed))
    can_fail, random, costs = tree.mu > 0, np.random.default_rng(0), []
    remedies = Remedies(redispatch, can_fail)
    assert remedies._program is not None
    for _ in range(25):
        alive = tree.surviving(random.choice(np.flatnonzero(can_fail), 4))
        costs.append(redispatch.cost @ redispatch.cheapest(alive=alive))
        assert redispatch.cost @ remedies.after(alive) == pytest.approx(
            costs[-1], rel=1e-5, abs=1e-4
        )
    assert len(set(np.round(costs, 3))) > 3
