"""A period's power: OpenDSS's own at that hour, on the net's clock, and checked at its peak."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dss import DSS

import pp_wildfire as ppw
from pp_wildfire.planning.local_power import local_power
from tests import plain_opendss as plain
from tests.nets import ring

SUN = "new loadshape.sun npts=4 interval=1 mult=[0.1 1.3 0.6 0]\n"
MASTERS = {
    "hour array": "new loadshape.s npts=3 interval=0 hour=[0 2.5 24] mult=[0.2 1 0.2]\n"
    "load.far.daily=s\nload.near.daily=default",
    "actual": "new loadshape.s npts=3 interval=1 mult=[500 1500 700] useactual=yes\n"
    "edit load.far yearly=s kw=900\nedit load.near status=exempt\nset loadmult=0.5",
    "default": "batchedit load..* daily=default",
    "clipped": SUN + "new pvsystem.p bus1=a3 kv=12.47 pmpp=900 kva=700 kvar=-90 yearly=sun",
    "dispatched": SUN + "new generator.g bus1=a3 kv=12.47 kw=500 pf=0.9 dispmode=load "
    "dispvalue=0.62\nnew generator.d bus1=b1 kv=12.47 kw=300 pf=1 daily=sun\nset loadmult=0.97",
    "battery": "new loadshape.s npts=4 interval=1 mult=[0.5 -0.8 0 1]\n"
    "new storage.b bus1=a3 kv=12.47 kwrated=400 kva=400 kwhrated=4000 %stored=60 "
    "dispmode=follow daily=s",
}


@pytest.mark.parametrize("name", MASTERS)
def test_each_hour_has_the_power_that_opendss_solves(tmp_path, name):
    path = plain.master(tmp_path, MASTERS[name])
    periods = [ppw.Period(str(k), 1, start=f"2030-01-01 0{k}:00") for k in range(4)]
    schedule = ppw.optimize_schedule(ppw.read_net(path), periods)
    dss, mode = DSS.NewContext(), "yearly" if "yearly" in MASTERS[name] else "daily"
    dss.Text.Commands(f'redirect "{path}"\nsolve\nset mode={mode} number=1 stepsize=1h')
    for plan in schedule.plans:
        dss.ActiveCircuit.Solution.Solve()
        kw = -dss.ActiveCircuit.TotalPower[0]
        linear = 1e3 * plan.res_line.loc[[0, 3], "p_from_mw"].sum()
        assert linear == pytest.approx(kw - dss.ActiveCircuit.Losses[0] / 1e3, abs=1)
        in_ac = plan.map_data.lines["loading_percent_after"][0]
        dss.ActiveCircuit.SetActiveElement("line.risky")
        amps = dss.ActiveCircuit.ActiveCktElement.CurrentsMagAng[0]
        assert in_ac == pytest.approx(amps / 3, abs=0.02)
    assert schedule.ac_ok


def with_profiles(year, **factors):
    net, times = ring(), pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h")
    columns = {f"{name}_{k}load": of(times) for name, of in factors.items() for k in "pq"}
    net["profiles"] = {"load": pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), **columns})}
    net.load["profile"] = [*factors][-1]
    return net


def mean_factors(net, start, hours=1, count=1):
    periods = [ppw.Period(str(k), hours, start=None if k else start) for k in range(count)]
    found = {(table, column): values for table, column, values in local_power(net, periods)}
    return found["load", "p_mw"][:, 0].tolist()


@pytest.mark.parametrize("start", ["2030-10-21", "2030-12-28", "2032-02-26"])
def test_a_profile_of_another_year_is_read_on_the_same_weekday(start):
    net = with_profiles(2016, week=lambda times: 1.0 + times.dayofweek)
    expected = 1 + pd.date_range(start, periods=6).dayofweek
    assert mean_factors(net, pd.Timestamp(start, tz="Europe/Berlin"), 24, 6) == expected.tolist()


@pytest.mark.parametrize(
    ("start", "hour"),
    [
        ("2030-07-01 16:00", 18),
        ("2030-01-07 16:00", 17),
        ("2030-07-01 09:00-07:00", 18),
        ("2030-07-01 17:00+01:00", 17),
    ],
)
def test_profiles_run_on_the_nets_clock(start, hour):
    assert mean_factors(with_profiles(2030, day=lambda times: 1.0 * times.hour), start) == [hour]


def test_a_forecast_for_a_net_with_no_place_needs_a_zone():
    net = with_profiles(2030, day=lambda times: 1.0 * times.hour)
    net.bus["geo"], times = None, pd.date_range("2030-10-21", periods=2, freq="h")
    table = pd.DataFrame(
        [(t, k, 9) for t in times for k in range(4)], columns=["time", "line", "gust_m_s"]
    )
    with pytest.raises(ppw.InputError, match="Give time_zone"):
        ppw.optimize_schedule(net, ppw.forecast_periods(net, table))


@pytest.mark.parametrize("cause", ["load", "generation"])
def test_a_state_holds_in_every_hour_of_its_period(cause):
    net = with_profiles(2030, day=lambda times: np.where(times.hour == 18, 1.0, 0.3))
    net.line.loc[2, "max_i_ka"] = 0.06  # the detour carries 2 MVA
    net.line.loc[0, "beta_per_mw"] = 0.3
    period, worst = ppw.Period("storm", 12, start="2030-10-21 08:00+02:00"), ring()
    if cause == "generation":
        del net.load["profile"]
        net.load["scaling"] = worst.load["scaling"] = 0.3
        net["profiles"]["renewables"] = net["profiles"]["load"].assign(sun=lambda t: t["day_pload"])
        for each in (net, worst):
            pp.create_sgen(each, 2, 5.0, profile="sun")
    worst.line["max_i_ka"] = net.line["max_i_ka"]

    def loading(schedule):
        moved = schedule.plans[0].actions["element"]
        worst.switch["closed"] = net.switch["closed"] ^ net.switch.index.isin(moved)
        pp.runpp(worst, numba=False)
        return worst.res_line["loading_percent"].max()

    checked = ppw.optimize_schedule(net, [period], ac="check")
    assert loading(checked) > 100 and not checked.ac_ok
    assert f"at peak {cause}" in " ".join(checked.plans[0].ac.violations["case"])
    schedule = ppw.optimize_schedule(net, [period])
    assert schedule.ac_ok and loading(schedule) <= 100
