import copy
import gc
from collections import Counter

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import pp_wildfire as ppw
from pp_wildfire.algorithm import auto

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="run every case of sampled tests")


def pytest_collection_modifyitems(config, items):
    """Of a test marked `sampled(n)`, keep the first case and every nth after it."""
    seen, kept, dropped = Counter(), [], []
    for item in items:
        mark = None if config.getoption("all_cases") else item.get_closest_marker("sampled")
        (dropped if mark and seen[item.function] % mark.args[0] else kept).append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_collection_finish():
    gc.freeze()  # spares each collection a walk through all the imported libraries


@pytest.fixture
def never_enumerate(monkeypatch):
    """Send even small nets down the path of large ones: annealing and the chain relaxation."""
    monkeypatch.setattr(auto, "FEW_SETTINGS", 0)
    monkeypatch.setattr(auto, "FEW_SETTINGS_WEAK", 0)
    monkeypatch.setattr(auto, "TREE_WORK", 0)


@pytest.fixture(scope="session")
def _demo():
    return ppw.networks.demo()


@pytest.fixture
def demo(_demo):
    return copy.deepcopy(_demo)


@pytest.fixture(scope="session")
def demo_plan(_demo):
    return ppw.optimize_switching(_demo, apply=False)
