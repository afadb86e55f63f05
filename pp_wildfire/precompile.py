"""`python -m pp_wildfire.precompile` compiles all kernels, so that no later call waits.

A process that has to compile a large kernel starts this, and names that kernel to be left out.
"""

import sys
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from pp_wildfire.algorithm.annealing.schedule import Annealing
from pp_wildfire.algorithm.bounds.intervals import IntervalBound
from pp_wildfire.algorithm.bounds.paths.relaxation import Relaxation
from pp_wildfire.algorithm.bounds.routes.search import RouteSearch
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.api.upgrades import rank_upgrades
from pp_wildfire.converter.files import read_net
from pp_wildfire.judge.implied import judged
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.compiled import compiling_at_once
from pp_wildfire.model.limits import Limits
from pp_wildfire.model.options import read_options
from pp_wildfire.model.radial import tree_of
from pp_wildfire.networks import case54, example_file
from pp_wildfire.planning.case import prepare


def _outages(state: SearchState) -> None:
    tree = tree_of(state.problem, state.problem.grid.branches.closed)
    limits = Limits(tree, can_fail=np.ones(len(tree), dtype=bool))
    limits.slopes(1, 0)
    limits.shares_of_room(np.isfinite(limits.excess))


def _annealing(state: SearchState) -> None:
    with closing(Annealing(state)) as annealing:
        annealing.sketch(state, state.deadline)


def _budget(_: SearchState) -> None:
    rank_upgrades(case54(), budget=1e6, ac="off", max_gap=0.01)


# Those that most calls need come first.
_USES: list[Callable[[SearchState], object]] = [
    lambda state: IntervalBound().run(state, state.deadline, tree_work=1e8, work=1),
    _outages,
    lambda state: RouteSearch(state).run(state, state.deadline, struck=0),
    _annealing,
    lambda state: Relaxation(state).tighten(state.deadline),
    _budget,
]


def precompile(*left_out: str) -> None:
    """Use each kernel once, on a small net."""
    net = read_net(example_file("case54.json"))
    net.line["beta_per_mw"] = 0.01
    problem = judged(prepare(net, read_options({}), Deadline())).problem
    with compiling_at_once(left_out):
        for use in _USES:
            with suppress(TimeoutError):
                state = SearchState(problem, Deadline())
                state.start_with(problem.grid.branches.closed)
                use(state)


if __name__ == "__main__":
    precompile(*sys.argv[1:])
