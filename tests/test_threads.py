"""Calls from threads leave the process's warning filters alone."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

import pp_wildfire as ppw
from pp_wildfire.quiet import keeping_filters, silenced
from tests.wind.forecasts import CELLS, net_along, netcdf


def test_only_the_silenced_thread_is_silent():
    with warnings.catch_warnings(record=True, action="always") as seen, silenced():
        warnings.warn("ours", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["theirs"])
        other.start()
        other.join()
    assert [str(each.message) for each in seen] == ["theirs"]


def test_filters_that_libraries_mix_up_are_put_back():
    before, steps = list(warnings.filters), [warnings.catch_warnings(action="error") for _ in "ab"]
    calls = [keeping_filters() for _ in "ab"]
    with ThreadPoolExecutor(1) as other:
        calls[0].__enter__(), steps[0].__enter__()
        other.submit(lambda: (calls[1].__enter__(), steps[1].__enter__())).result()
        steps[0].__exit__(), calls[0].__exit__(None, None, None)
        other.submit(lambda: (steps[1].__exit__(), calls[1].__exit__(None, None, None))).result()
    assert warnings.filters == before


def test_a_filter_that_the_user_adds_meanwhile_stays():
    with silenced():
        warnings.filterwarnings("error", "mine")
    assert warnings.filters[0][1].pattern == "mine"


def test_forecasts_in_threads(tmp_path):
    table = pd.DataFrame({"time": pd.date_range("2026-10-25", periods=50, freq="h").astype(str)})
    grid = netcdf(tmp_path / "wind.nc", gust=("time lat lon", [CELLS] * 2, {"units": "m/s"}))
    forecasts = [table.assign(lon=11, lat=51, gust_m_s=6), grid] * 6

    def gust(forecast):
        return ppw.assign_wind(net_along((11, 51)), forecast).at[0, "gust_m_s"]

    gust(grid)  # libraries add filters as they are imported
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(gust, forecasts)) == [6] * 12
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_a_public_call_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(ppw.optimize_switching)) is ppw.optimize_switching
