"""Periods from forecasts and profiles, the command, and joint studies."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dss import DSS

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.nets import ring, switch


def forecast(gusts=(5, 9, 30, 12, 7), step="3h"):
    times = pd.date_range("2030-10-21", periods=len(gusts), freq=step)
    rows = [(t, line, g + line) for t, g in zip(times, gusts, strict=True) for line in range(4)]
    return pd.DataFrame(rows, columns=["time", "line", "gust_m_s"])


@pytest.mark.parametrize(
    ("arguments", "hours", "gusts"),
    [
        ({}, [3, 3, 3, 3], [9, 30, 30, 12]),
        ({"block_h": 9}, [9, 3], [30, 12]),
        ({"block_h": 2, "end": "2030-10-21 04:00"}, [2, 2], [9, 30]),
        ({"start": "2030-10-21 01:20-07:00"}, [2 / 3, 3], [30, 12]),
    ],
)
def test_a_period_takes_the_gusts_in_and_around_it(arguments, hours, gusts):
    periods = ppw.forecast_periods(ring(), forecast(), **arguments)
    assert [each.hours for each in periods] == pytest.approx(hours)
    assert [each.gust_m_s.tolist() for each in periods] == [[*range(g, g + 4)] for g in gusts]
    assert periods[0].start.hour == ("start" in arguments)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (forecast([5]), {}, "over some time"),
        (forecast(), {"end": "2030-10-22"}, "does not cover"),
        (forecast([5] * 9).query("time.dt.hour not in (6, 9, 12)"), {}, "no valid time between"),
        (forecast(), {"time_zone": "Pacific Time"}, "time_zone"),
        (forecast(), {"block_h": 0}, "block_h"),
        (forecast(), {"strat": "2030-10-21"}, "Did you mean 'start'"),
        (forecast(step="200h"), {"block_h": 0.25}, "3,200 periods"),
    ],
)
def test_forecasts_that_give_no_periods(table, arguments, message):
    with pytest.raises(ppw.InputError, match=message):
        ppw.forecast_periods(ring(), table, **arguments)


def test_periods_follow_the_nets_profiles():
    net = ring()
    pp.create_sgen(net, 3, 2.0, profile="sun")
    net.load["profile"] = ["shop", "shop", None]
    times = pd.date_range("2016-10-21", periods=6, freq="30min").strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "shop_pload": np.arange(6) / 10, "shop_qload": 1.0}),
        "renewables": pd.DataFrame({"time": times, "sun": [0, 0, 0, 0, 0.5, 0.5]}),
    }
    periods = [ppw.Period("a", 1, start="2030-10-21 01:00+02:00"), ppw.Period("b", 1, load_scale=2)]
    schedule = ppw.optimize_schedule(net, periods, ac="off")
    assert schedule.periods["demand_mw"].tolist() == pytest.approx([1.25, 2 * 1.85])
    assert schedule.plans[1].costs.energy == pytest.approx(24 * 200 * (3.7 - 1))
    assert "not used" not in str(schedule)
    plain = ppw.optimize_schedule(net, periods, ac="off", profiles=False)
    assert plain.periods["demand_mw"].tolist() == [3.5, 7]
    assert "net.profiles are not used" in " ".join(plain.warnings)
    with pytest.raises(ppw.InputError, match="does not cover"):
        ppw.optimize_schedule(net, [ppw.Period("a", start="2030-10-21")])
    net.load["profile"] = "mill"
    with pytest.raises(ppw.InputError, match="load 0, 1, 2: profile 'mill_pload' is missing"):
        ppw.optimize_schedule(net, periods)


def test_load_shapes_give_what_opendss_gives_at_that_hour(tmp_path):
    (master := tmp_path / "m.dss").write_text("""
        new circuit.c basekv=12.47
        new loadshape.day npts=3 interval=1 mult=(0.2 0.9 0.5) qmult=(1 0.5 0.1)
        new loadshape.kw npts=2 interval=1 mult=(40 80) useactual=yes
        new line.a bus1=sourcebus bus2=b length=0.1 units=km
        new load.one bus1=b kv=12.47 kw=100 kvar=50 daily=day
        new load.two bus1=b kv=12.47 kw=100 pf=0.9 yearly=kw
        new load.fix bus1=b kv=12.47 kw=10 kvar=5 yearly=day status=fixed
        new generator.g bus1=b kv=12.47 kw=30 pf=1 yearly=day
        set voltagebases=[12.47]
        calcv
    """)
    periods = [ppw.Period(str(k), 1, start=f"2030-01-01 0{k}:00") for k in range(4)]
    schedule = ppw.optimize_schedule(ppw.read_net(master), periods)
    dss = DSS.NewContext()
    dss.Text.Commands(f'redirect "{master}"\nset mode=yearly number=1 stepsize=1h')
    for plan in schedule.plans:
        dss.ActiveCircuit.Solution.Solve()
        linear = 1e3 * plan.res_line.loc[0, ["p_from_mw", "q_from_mvar"]].to_numpy(float)
        assert linear == pytest.approx(-dss.ActiveCircuit.TotalPower, abs=0.2)
    assert (schedule.ac_ok, schedule.plans[0].ac.engine) == (True, "opendss")


def test_the_command_and_a_rerun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(net := ring(), "net.json")
    forecast().to_csv("wind.csv", index=False)
    common = ["schedule", "net.json", "--wind", "wind.csv", "--block-h", "12", "--ac", "off"]
    common += ["--travel-km-h", "none"]
    assert main([*common, "--time-zone", "America/Denver", "--out", "one"]) == 0
    actions = pd.read_csv("one/actions.csv")
    assert actions["time"].unique().tolist() == [
        f"2030-10-2{t}:00:00-06:00" for t in ("0 18", "1 06")
    ]
    switch(net, actions[:2].itertuples())
    pp.to_json(net, "net.json")
    again = [*common, "--start", "2030-10-21 05:00", "--normal", "one/schedule.json", "--out"]
    assert main([*again, "one"]) == 2  # it would overwrite its input
    assert main([*again, "two"]) == 0
    assert pd.read_csv("two/actions.csv")["period"].tolist() == ["way back"] * 2


STUDY = 'format_version = 1\nnets = ["net.json"]\nreports = false\n{}\n[options]\nac = "off"\n{}'
WIND = '[wind]\nforecast = "wind.csv"\n'
LISTED = '[[periods]]\nname = "a"\nhours = 3\nbeta_scale = 0\n[[periods]]\nname = "b"\nhours = 9\n'


@pytest.mark.parametrize(
    ("rest", "actions"),
    [(LISTED, {"a": 0, "b": 2}), (f"{WIND}[schedule]\nblock_h = 12", {"2030-10-21 00.00 UTC": 2})],
)
def test_a_joint_study(tmp_path, rest, actions):
    pp.to_json(ring(), str(tmp_path / "net.json"))
    forecast().to_csv(tmp_path / "wind.csv", index=False)
    (tmp_path / "s.toml").write_text(STUDY.format("joint = true", rest))
    summary = ppw.run_study(tmp_path / "s.toml", tmp_path / "out", workers=0)
    assert dict(summary.set_index("period")["actions"]) == actions
    schedule = ppw.read_schedule(tmp_path / "out/plans/net/schedule.json")
    assert schedule.objective == pytest.approx(24 * 200 * 3.5 + 800)
    assert "planned jointly" in (tmp_path / "out/index.html").read_text()


@pytest.mark.parametrize(
    ("top", "rest", "message"),
    [
        ("", LISTED, "Add joint = true"),
        ("joint = true\nhold = true", LISTED, "both joint and hold"),
        ("joint = true", f"[schedule]\nblock_h = 2\n{LISTED}", "block_h cuts"),
        ("joint = true", "", "at least one"),
    ],
)
def test_studies_that_cannot_be_joint(tmp_path, top, rest, message):
    (tmp_path / "net.json").touch()
    (tmp_path / "s.toml").write_text(STUDY.format(top, rest))
    with pytest.raises(ppw.InputError, match=message):
        ppw.run_study(tmp_path / "s.toml", tmp_path / "out", workers=0)
