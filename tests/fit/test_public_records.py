"""Seattle's and PG&E's files as they are, against figures counted from them by other means."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.risk.fit.records import read_faults
from tests.fit.draws import chains

RECORDS = Path(__file__).parents[3] / "shared" / "records"
pytestmark = pytest.mark.skipif(not RECORDS.exists(), reason="the public records are not here")


def test_seattle():
    file = RECORDS / "seattle_daily_outages.csv"
    found = ppw.calibrate(chains(1, 10, 200.0)[0], file, weather=file)
    assert any("a day off" in each for each in found.warnings)
    assert found.options["failure_rate_per_km_year"] * 2000 / 365 == pytest.approx(0.78, rel=0.05)
    factors = np.interp([13, 16.5, 19.5, 22.5], *np.transpose(found.wind_curve))
    assert factors == pytest.approx([1.39, 2.40, 5.59, 11.9], rel=0.15)
    assert found.backtest.holds


@pytest.mark.parametrize("first", [0, 1460, 2920])
def test_two_of_seattles_years_show_the_same_shift(first):
    days = pd.read_csv(RECORDS / "seattle_daily_outages.csv")[first : first + 730]
    found = ppw.calibrate(chains(1, 1, 2000.0)[0], days, weather=days)
    assert any("a day off" in each and "later" in each for each in found.warnings)


def test_pge_ignitions():
    circuits = pd.read_csv(RECORDS / "pge_circuits_2020.csv")
    net, km = pp.create_empty_network(), circuits["total.oh.miles"].fillna(0) * 1.609344
    buses = pp.create_buses(net, len(km) + 1, 12.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(
        net, 0 * buses[1:], buses[1:], km, 0.1, 0.1, 0, 1, name=circuits["circuit.name"]
    )
    fires = pd.read_csv(RECORDS / "pge_ignitions.csv")
    fires = fires[fires["Voltage"].between(750, 60_000, inclusive="neither")]
    fires = fires[~fires["Type"].isin(["Subsurface", "Padmounted"])]
    columns = {"circuit": "nearest_circuit", "ignited": True}
    found = ppw.calibrate(net, fires, start="2015-01-01", end="2020-12-31", columns=columns)
    rate, share = found.estimates["estimate"].iloc[[0, 2]]
    assert 1000 * rate * share == pytest.approx(2.96, rel=0.03)
    assert found.about["faults"] + len(found.left_out) == len(fires)
    unasked = read_faults(net, fires, {"circuit": "nearest_circuit"}, None, None, [])
    assert (unasked.rows["ignitions"] == 1).all()
