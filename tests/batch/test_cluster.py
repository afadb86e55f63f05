"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import subprocess
import sys
import time

import pandapower as pp
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pp_wildfire as ppw
from pp_wildfire.batch import engine
from tests.nets import ring

STUDY = 'format_version = 1\nnets = ["*.json"]\nreports = false\n[[periods]]\nname = "monday"\n'


def serial_study(folder, count):
    folder.mkdir()
    net = ring()
    for k in range(count):
        net.line.at[0, "beta_per_mw"] = 0.004 * k / (count - 1)
        pp.to_json(net, str(folder / f"net{k:02}.json"))
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml", ppw.run_study(folder / "study.toml", folder / "serial", workers=0)


def finished(out, count):
    """The nets' receipts, once there are this many."""
    for _ in range(6000):
        if len(found := list(out.glob("plans/*/receipt.json"))) >= count:
            return found
        time.sleep(0.02)
    raise TimeoutError


def test_killing_a_worker_and_then_the_client_loses_nothing(tmp_path):
    path, serial = serial_study(tmp_path / "study", 8)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        command = ["batch", path, "--out", tmp_path, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "pp_wildfire", *command]) as process:
            finished(tmp_path, 1)
            os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
            finished(tmp_path, 3)
            process.kill()
        kept = {file: file.stat().st_mtime_ns for file in finished(tmp_path, 3)}
        assert len(kept) < len(serial)
        summary = ppw.run_study(path, tmp_path, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(summary, serial)
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


def test_local_workers_give_the_same_even_from_a_bare_script(tmp_path):
    path, serial = serial_study(tmp_path / "study", 2)
    (tmp_path / "script.py").write_text(
        f"import pp_wildfire as ppw\nppw.run_study({str(path)!r}, 'out', workers=2)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, timeout=200
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out" / "summary.parquet"), serial)


def test_without_dask_it_runs_in_one_process(tmp_path, monkeypatch):
    path, serial = serial_study(tmp_path / "study", 2)
    monkeypatch.setitem(sys.modules, "distributed", None)
    pd.testing.assert_frame_equal(ppw.run_study(path, tmp_path), serial)


def test_a_cluster_without_workers_is_given_up_and_costs_no_result(tmp_path, monkeypatch):
    path, _ = serial_study(tmp_path / "study", 2)
    path.write_text(STUDY + "beta_scale = 2\n")
    out = path.parent / "serial"
    before = set(out.rglob("*"))
    monkeypatch.setattr(engine, "WAIT_FOR_WORKER_S", 0.2)
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    with cluster, pytest.raises(ppw.InputError, match="no worker"):
        ppw.run_study(path, out, scheduler=cluster.scheduler_address)
    assert set(out.rglob("*")) == before
