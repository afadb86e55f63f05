"""When kernels are interpreted, and when compiled."""

import sys
import threading
from concurrent.futures import Future

import numpy as np
import pytest
from numba.core.caching import CacheImpl

from pp_wildfire.algorithm.bounds.interval_kernel import bound_families
from pp_wildfire.algorithm.bounds.interval_tables import junction_trees, pack
from pp_wildfire.model import compiled
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.compiled import kernel, per_row
from pp_wildfire.model.reduction.chains import directed_chains
from pp_wildfire.model.reduction.laterals import reduce_grid
from pp_wildfire.precompile import precompile
from tests.oracle import priced, protected, varied


@pytest.fixture
def total(monkeypatch):
    """A kernel with no place for its cache, as on a read-only install."""
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    return kernel(seconds=per_row(0.1))(lambda values: values[0] + values[-1])


def test_a_small_job_is_interpreted_and_a_large_one_compiled(total):
    assert total(np.arange(3.0)) == 2
    assert not total.compiled.overloads
    assert total(np.arange(30.0)) == 29
    assert total.compiled.overloads and total.compiled.stats.cache_path is None


def test_nobody_waits_for_the_compiler_past_the_deadline(total, monkeypatch):
    go_on, compile_ = threading.Event(), total.compiled.compile
    monkeypatch.setattr(total.compiled, "compile", lambda types: go_on.wait() and compile_(types))
    with pytest.raises(TimeoutError):
        total.within(Deadline(0.01), np.arange(30.0))
    assert total(np.arange(3.0)) == 2
    go_on.set()
    assert total.within(Deadline(600), np.arange(30.0)) == 29


def test_the_compiler_never_replaces_what_the_caller_prints_to(total, monkeypatch):
    """It may outlast the call, and would then undo the caller's own redirection."""
    replaced = []

    class Watched(type(sys)):
        def __setattr__(self, name, value):
            replaced.append(name)
            super().__setattr__(name, value)

    monkeypatch.setattr(sys, "__class__", Watched)
    assert total(np.arange(30.0)) == 29
    assert total.compiled.overloads and not {"stdout", "stderr"} & set(replaced)


def test_a_cached_kernel_is_not_loaded_while_the_compiler_is_busy(tmp_path, monkeypatch):
    first = kernel(seconds=per_row(0.1))(lambda values: values[0])
    (tmp_path / f"any.{first._function.__qualname__}-1.nbc").touch()
    monkeypatch.setattr(first.compiled._cache, "_cache_path", str(tmp_path))
    monkeypatch.setattr(compiled, "_compiles", [Future()])
    assert first(np.ones(1)) == 1
    assert not first.compiled.overloads


def test_precompiling_reaches_every_kernel(monkeypatch):
    called, within = set(), compiled.Kernel.within
    monkeypatch.setattr(compiled.Kernel, "within", lambda *all: called.add(all[0]) or within(*all))
    precompile()
    modules = [each for name, each in sys.modules.items() if name.startswith("pp_wildfire.")]
    ours = (vars(each).values() for each in modules)
    kernels = {each for some in ours for each in some if isinstance(each, compiled.Kernel)}
    assert len(kernels) > 5 and kernels == called
    assert all(each.compiled.overloads for each in kernels)


@pytest.mark.parametrize("make", [varied, protected])
def test_both_ways_give_the_same_numbers(make):
    reduced = reduce_grid(priced(make, 1)[0])
    chains = directed_chains(reduced)
    trees, (tables, _) = junction_trees(reduced, chains, 50_000), pack(reduced, chains)
    start = tables.place_start.astype(np.int32)
    spans = np.stack([start[trees.opened], start[trees.opened + 1] - 1], axis=2)
    interpreted = bound_families._interpret((tables, trees.fed, trees.opened, spans.copy(), np.inf))
    found = bound_families.compiled(tables, trees.fed, trees.opened, spans, np.inf)
    assert np.isfinite(found[0]).any()
    assert [each.tolist() for each in interpreted] == [each.tolist() for each in found]
