import copy
import gc
import hashlib
import math
import subprocess
import zlib
from collections import defaultdict
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import pp_wildfire as ppw
from pp_wildfire.algorithm import strategy

ROOT = Path(__file__).parents[1]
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
    parser.addoption("--sample-seed", type=int, help="repeat the sample of an earlier run")


def _commit_seed():
    """From the commit or, outside a clone, from the package's source."""
    try:
        mark = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True).stdout
    except OSError:
        mark = b""
    sources = (file.read_bytes() for file in sorted((ROOT / "pp_wildfire").rglob("*.py")))
    return zlib.crc32(mark or b"".join(sources))


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.option.sample_seed = config.workerinput["sample_seed"]
    elif config.option.sample_seed is None:
        config.option.sample_seed = _commit_seed()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["sample_seed"] = node.config.option.sample_seed


def pytest_terminal_summary(terminalreporter, config):
    if not config.option.all_cases:
        terminalreporter.write_line(
            f"repeat this sample: --sample-seed {config.option.sample_seed}"
        )


def pytest_collection_modifyitems(config, items):
    """Of a test marked `sampled(n)`, keep one case in n: those that hash lowest with the seed.

    Every nth case would always see the same side of a two-valued parameter.
    """
    sampled, seed, left_out = defaultdict(list), config.option.sample_seed, set()
    for item in () if config.option.all_cases else items:
        if mark := item.get_closest_marker("sampled"):
            sampled[item.function, mark.args[0]].append(item.nodeid)
    for (_, step), cases in sampled.items():
        cases.sort(key=lambda case: hashlib.sha256(f"{seed} {case}".encode()).digest())
        left_out.update(cases[math.ceil(len(cases) / step) :])
    dropped = [item for item in items if item.nodeid in left_out]
    kept = [item for item in items if item.nodeid not in left_out]
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_collection_finish():
    gc.freeze()  # spares each collection a walk through all the imported libraries


@pytest.fixture
def never_enumerate(monkeypatch):
    """Send even small nets down the path of large ones: annealing and the chain relaxation."""
    monkeypatch.setattr(strategy, "FEW_SETTINGS", 0)
    monkeypatch.setattr(strategy, "FEW_SETTINGS_WEAK", 0)
    monkeypatch.setattr(strategy, "TREE_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_CHOICES", 0)


@pytest.fixture(scope="session")
def _demo():
    return ppw.networks.demo()


@pytest.fixture
def demo(_demo):
    return copy.deepcopy(_demo)


@pytest.fixture(scope="session")
def demo_plan(_demo):
    return ppw.optimize_switching(_demo, apply=False)
