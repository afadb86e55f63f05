"""What must not change the objective, and what may change it one way only."""

import copy

import numpy as np
import pandapower.toolbox as toolbox
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_wildfire as ppw
from tests.cases import case_net, case_options, random_case

seeds = st.integers(0, 10_000)


def made(seed):
    case = random_case(seed) | {"forbidden": ()}
    return case_net(case), case_options(case) | {"limits": "no_worse", "max_gap": 1e-7}


def objective(net, options):
    return ppw.optimize_switching(net, apply=False, **options).objective


def reindex(net, random):
    toolbox.reindex_buses(
        net, dict(zip(net.bus.index, 100 + 3 * random.permutation(len(net.bus)), strict=True))
    )
    for table in ("line", "switch", "load"):
        toolbox.reindex_elements(net, table, 50 + 7 * random.permutation(len(net[table])))


def reorder(net, random):
    for table in ("bus", "line", "switch", "load", "ext_grid"):
        net[table] = net[table].iloc[random.permutation(len(net[table]))]


def reverse(net, random):
    some = net.line.index[random.random(len(net.line)) < 0.5]
    net.line.loc[some, ["from_bus", "to_bus"]] = net.line.loc[
        some, ["to_bus", "from_bus"]
    ].to_numpy()


def rebase(net, random):
    net.sn_mva = 10 ** random.uniform(-1, 3)


@given(seeds)
def test_the_form_of_the_tables_does_not_matter(seed):
    net, options = made(seed)
    expected = objective(net, options)
    for change in (reindex, reorder, reverse, rebase):
        change(net, np.random.default_rng(seed))
        assert objective(net, options) == pytest.approx(expected, rel=1e-6), change.__name__


@given(seeds, st.floats(0.001, 0.3))
def test_more_beta_never_lowers_the_objective(seed, more):
    net, options = made(seed)
    before = objective(net, options)
    net.line["beta_per_mw"] += more * (np.random.default_rng(seed).random(len(net.line)) < 0.5)
    assert objective(net, options) >= before - 1e-3


@given(seeds)
def test_more_controllable_switches_never_raise_it(seed):
    net, options = made(seed)
    free = objective(net, options)
    net.switch["controllable"] = np.random.default_rng(seed).random(len(net.switch)) < 0.6
    assert objective(net, options) >= free - 1e-3


@given(seeds)
def test_apply_then_revert_is_the_identity(seed):
    net, options = made(seed)
    before = copy.deepcopy(net)
    plan = ppw.optimize_switching(net, **options)
    assert (net.switch["closed"] != before.switch["closed"]).sum() == len(plan.actions)
    plan.revert(net)
    assert toolbox.nets_equal(net, before, check_without_results=True, exclude_elms=["converged"])
