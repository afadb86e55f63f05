"""Records are drawn with known rates, and the fit must find them."""

import copy
import json
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.fit.draws import START, Truth, chains, faults, gusts

RATE, BETA, SHARE = "failure_rate_per_km_year", "beta_per_mw_km", "ignition_probability"
TRUTH = Truth(rate=2.0, beta=0.04, storms=0.3)


@cache
def _drawn(step_h, years):
    rng, (net, flow_mw) = np.random.default_rng(step_h), chains(3, 10, 8.0)
    weather = gusts(rng, years, step_h)
    return net, flow_mw, weather, faults(rng, net, flow_mw, weather, TRUTH)


def drawn(step_h=24, years=4):
    return copy.deepcopy(_drawn(step_h, years))


@cache
def fitted():
    net, _, weather, records = drawn()
    return ppw.calibrate(net, records, weather=weather)


def covers(found, name, true):
    return found.estimates.at[name, "low"] <= true <= found.estimates.at[name, "high"]


def says(found, words):
    return any(words in each for each in found.warnings)


def expected(net, gust_m_s, **options):
    """The product's own faults and ignitions in an hour."""
    net.line["gust_m_s"] = gust_m_s
    plan = ppw.evaluate_switching(net, horizon_h=1, ac="off", time_limit_s=None, **options)
    return np.array([plan.res_line["failure_probability"].sum(), plan.expected_ignitions])


def over(weather, net, found):
    """Between its points the curve is straight, and so are the figures of an hour."""
    knots = [gust for gust, _ in found.wind_curve]
    hourly = np.transpose([expected(net, gust, **found.options) for gust in knots])
    return [24 * np.interp(weather["gust_m_s"], knots, own).sum() for own in hourly]


def test_the_intervals_cover_the_true_rates_and_are_narrow():
    found = fitted()
    for name, true in ((RATE, TRUTH.rate), (BETA, TRUTH.beta), (SHARE, TRUTH.ignition)):
        assert covers(found, name, true)
        assert found.estimates.at[name, "high"] < 2.5 * found.estimates.at[name, "low"]
    true = TRUTH.factor(found.curve["gust_m_s"])
    assert (found.curve["low"] <= true).all() and (true <= found.curve["high"]).all()
    assert found.curve["factor"].is_monotonic_increasing
    assert found.backtest.holds and not says(found, " off: ")


def test_plans_then_expect_what_the_records_hold():
    net, _, weather, records = drawn()
    net.line["gamma"] = 0.5  # it must not outlast the calibration
    fitted().apply(net)
    recorded = [len(records), records["ignited"].sum()]
    assert over(weather, net, fitted()) == pytest.approx(recorded, rel=0.04)


def test_a_map_that_comes_later_loses_no_faults():
    net, *_ = drawn()
    fitted().apply(net)
    everywhere = expected(net, 20.0, **fitted().options)
    net.line["fire_weight"], net.line["beta_per_mw"] = (net.line.index < 10) * 0.5, 0.0
    fitted().apply(net)
    assert not net.line["beta_per_mw"][10:].any()
    assert expected(net, 20.0, **fitted().options) == pytest.approx(everywhere, rel=0.01)


def test_fire_danger_still_raises_the_fitted_share():
    net, *_ = drawn()
    fitted().apply(net)
    usual, extreme = (expected(net, 20.0, fire_danger=d)[1] for d in (None, "extreme"))
    assert extreme / usual == pytest.approx(0.15 / 0.015)


def test_upper_limits_rise_with_the_confidence_and_cover_each_line():
    net, *_ = drawn()
    columns = []
    for confidence in (None, 0.7, 0.9):
        fitted().apply(net, confidence)
        columns.append(net.line[["failure_rate_per_year", "beta_per_mw", SHARE]].to_numpy())
    assert (np.diff(columns, axis=0) > 0).all()
    assert (columns[-1][:, 0] >= 8 * TRUTH.rate).mean() >= 0.9
    with pytest.raises(ppw.InputError, match="confidence must be"):
        fitted().apply(net, 90)


def test_the_rates_interval_allows_for_a_flow_that_cannot_be_told():
    net, _, weather, records = drawn()
    found = ppw.calibrate(net, records[["time"]][::8], weather=weather)
    assert found.options[RATE] > 1.3 * TRUTH.rate / 8 and covers(found, RATE, TRUTH.rate / 8)


def test_storms_widen_the_interval_beyond_poissons():
    net, flow_mw, weather, _ = drawn()
    truth = Truth(rate=2.0, beta=0, storms=1.5, calms=1.5)
    net.load["p_mw"] = 0.0  # so that no doubt about flow widens it
    records = faults(np.random.default_rng(0), net, flow_mw, weather, truth)
    low, high = ppw.calibrate(net, records[["time"]], weather=weather).estimates.iloc[0, 1:3]
    assert np.log(high / low) > 1.5 * 2 * 1.96 / np.sqrt(len(records))


def test_no_effect_of_flow_is_said_and_a_bad_section_ranks_first():
    net, flow_mw, weather, _ = drawn(24, 1)
    rng = np.random.default_rng(0)
    records = faults(rng, net, flow_mw, weather, Truth(rate=4.0, beta=0))
    more = records.sample(150, random_state=0).assign(line=rng.integers(15, 20, 150))
    found = ppw.calibrate(net, pd.concat([records, more]), weather=weather)
    assert found.estimates.at[BETA, "low"] == 0 and says(found, "no effect of flow")
    assert found.sections.loc[1, ["first_line", "switches", "km"]].tolist() == [15, "S15", 40]


def test_what_few_records_cannot_tell_keeps_its_default():
    net, *_ = drawn()
    net.line["beta_per_mw"] = 1e-4
    records = pd.DataFrame({"date": ["2019-03-04", "2019-08-01", "2020-02-02"], "line": [3, 3, 20]})
    found = ppw.calibrate(net, records, start="2019-01-01", end="2020-12-31")
    assert found.estimates["fitted"].tolist() == [True, False, False]
    assert found.wind_curve == list(ppw.Options().wind_curve) and SHARE not in found.options
    found.apply(net)
    assert (net.line["beta_per_mw"] == 1e-4).all() and SHARE not in net.line
    assert net.line["failure_rate_per_year"].min() > 0.2 * net.line["failure_rate_per_year"].mean()
    assert 2 * 8760 * expected(net, 0.0, **found.options)[0] == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize(("fires", "low", "high"), [(0, 0.002, 0.012), (3, 0.014, 0.03)])
def test_few_ignitions_lean_on_the_default(fires, low, high):
    net, _, _, records = drawn()
    records = records[["time"]][:100].assign(ignited=["yes"] * fires + ["No"] * (100 - fires))
    found = ppw.calibrate(net, records)
    assert low < found.estimates.at[SHARE, "estimate"] < high and covers(found, SHARE, 0.015)


@pytest.mark.parametrize("has_betas", [True, False])
def test_a_list_of_ignitions_is_not_swamped_by_the_default_beta(has_betas):
    net, *_ = drawn()
    net.line["beta_per_mw"] = 8 * 0.005 * has_betas
    fires = pd.DataFrame({"date": pd.date_range("2011", "2020", periods=12).date})
    found = ppw.calibrate(
        net, fires, start="2011-01-01", end="2020-12-31", columns={"ignited": True}
    )
    net.line["beta_per_mw"] = 8 * 0.005
    found.apply(net)
    assert 0.95 < 87_600 * expected(net, 0.0, **found.options)[1] / 12 < 1.6


def test_daily_totals_give_what_their_faults_give():
    net, _, weather, records = drawn()
    days = records.groupby(records["time"].dt.date).size()
    totals = pd.DataFrame({"Date": days.index, "Total outages": days.to_numpy()})
    tables = totals, records[["time"]]
    first, second = (ppw.calibrate(net, each, weather=weather) for each in tables)
    assert np.allclose(first.wind_curve, second.wind_curve, rtol=1e-4)
    assert first.rates.failure_rate_per_km_year == pytest.approx(second.options[RATE], rel=1e-4)
    with pytest.raises(ppw.InputError, match="seems to hold totals"):
        ppw.calibrate(net, weather.rename(columns={"time": "date"}).assign(events=1))


@pytest.mark.parametrize(
    ("step_h", "hours", "words"), [(24, -24, "a day"), (24, 24, "a day"), (1, 8, "8 hours")]
)
def test_weather_on_another_clock_is_noticed_and_shifted(step_h, hours, words):
    net, _, weather, records = drawn(step_h, 4 if step_h > 1 else 1)
    off = weather.assign(time=weather["time"] + pd.Timedelta(hours=hours))
    right, found = (ppw.calibrate(net, records[["time"]], weather=w) for w in (weather, off))
    assert says(found, f"is {words} off") and not says(right, " off: ")
    assert np.allclose(found.wind_curve, right.wind_curve)


def test_listed_shutoffs_are_no_hours_without_faults():
    net, _, weather, records = drawn()
    storms = weather["time"][weather["gust_m_s"] > 15][::2]
    ends = {"start": storms + pd.Timedelta("3h"), "end": storms + pd.Timedelta("24h")}
    shutoffs = pd.concat(
        pd.DataFrame(ends).assign(circuit=c) for c in ["HILL-1102", "hill 1103"] * 2
    )
    is_off = records["time"].dt.floor("D").isin(storms) & (records["time"].dt.hour >= 3)
    is_off &= records["line"] >= 10
    found = ppw.calibrate(net, records, weather=weather, shutoffs=shutoffs)
    assert found.left_out.index.tolist() == (records.index[is_off] + 1).tolist()
    unlisted = ppw.calibrate(net, records[~is_off], weather=weather)
    at_18 = [dict(each.wind_curve)[18] for each in (fitted(), found, unlisted)]
    assert at_18[1] == pytest.approx(at_18[0], rel=0.12) and at_18[2] < 0.8 * at_18[1]


def test_each_kind_of_place_finds_its_lines_and_strays_are_listed():
    net, _, _, records = drawn(24, 1)
    line = records.pop("line").clip(1).to_numpy()
    line = line + (line % 10 == 0)  # a feeder's first line runs beside the others'
    middles = {"lon": -122 + (line % 10 + 0.5) * 8 / 87.7, "lat": 38.0103 + line // 10 * 0.01}
    kinds = [
        ({"line": line}, {"line": 99}),
        ({"Name": [f"l{k}" for k in line]}, {"Name": "elsewhere"}),
        (middles, {"lon": -120, "lat": 38}),
        ({"Feeder": [f"HILL-{1101 + k // 10}" for k in line]}, {"Feeder": "Vale 1101"}),
    ]
    for places, stray in kinds:
        table = pd.concat([records[:1].assign(**stray), records.assign(**places)])
        found = ppw.calibrate(net, table)
        assert found.left_out["left_out"].to_dict() == {1: "matches no line"}
        size = 10 if "Feeder" in places else 5
        sums = found.sections.groupby(found.sections["first_line"] // size)["recorded"].sum()
        assert sums.tolist() == pytest.approx(np.bincount(line // size))
    with pytest.raises(ppw.InputError, match="No row of the table of faults matches a line"):
        ppw.calibrate(net, records.assign(line=99))


def test_cables_do_not_dilute_the_overhead_rate():
    net, _, weather, records = drawn(24, 1)
    net.line.loc[20:, "type"] = "cs"
    found = ppw.calibrate(net, records[records["line"] < 20], weather=weather)
    found.apply(net)
    assert covers(found, RATE, TRUTH.rate)
    assert net.line["failure_rate_per_year"][20:].max() < 0.1 * 8 * TRUTH.rate


def test_each_line_has_the_wind_of_its_own_station():
    net, flow_mw, weather, records = drawn()
    calm = weather.assign(gust_m_s=3.0)
    sheltered = faults(np.random.default_rng(0), net, flow_mw, calm, TRUTH).query("line >= 20")
    stations = pd.concat((calm if k >= 20 else weather).assign(line=k) for k in net.line.index)
    found = ppw.calibrate(net, pd.concat([records.query("line < 20"), sheltered]), weather=stations)
    assert dict(found.wind_curve)[18] == pytest.approx(TRUTH.factor(18), rel=0.2)


def test_a_spreadsheet_in_local_time_gives_the_same(tmp_path):
    net, _, weather, records = drawn(1, 1)
    local = records["time"].dt.tz_localize("UTC").dt.tz_convert("Etc/GMT+8")
    sheet = pd.DataFrame({"Date": local.dt.date, "Time": local.dt.time})
    sheet["Ignited (Y/N)"] = np.where(records["ignited"], "Y", "N")
    with pd.ExcelWriter(tmp_path / "faults.xlsx") as book:
        pd.DataFrame([["Faults of the hill feeders"]]).to_excel(book, header=False, index=False)
        sheet.to_excel(book, startrow=2, index=False)
    found = ppw.calibrate(net, tmp_path / "faults.xlsx", weather=weather, time_zone="-08:00")
    clean = ppw.calibrate(net, records.drop(columns="line"), weather=weather)
    pd.testing.assert_frame_equal(found.estimates, clean.estimates)
    assert found.warnings == clean.warnings


def test_years_of_weather_before_the_list_do_not_count_as_faultless():
    net, _, weather, records = drawn()
    late = records[records["time"] > START + pd.Timedelta(days=1095)][["time"]]
    found, asked = (ppw.calibrate(net, late, weather=weather, start=s) for s in (None, START))
    assert found.options[RATE] == pytest.approx(4 * asked.options[RATE], rel=0.15)


def test_the_backtest_has_not_seen_the_last_year():
    net, _, weather, records = drawn()
    last = records[records["time"] >= START + pd.Timedelta(days=1095)]
    found = ppw.calibrate(net, pd.concat([records, last]), weather=weather)
    assert found.backtest.expected == pytest.approx(fitted().backtest.expected)
    assert found.backtest.recorded == 2 * len(last) and says(found, "back-test fails")


def test_the_file_keeps_all_and_has_a_version(tmp_path):
    fitted().write(tmp_path)
    again, nets = ppw.read_calibration(tmp_path), (drawn()[0], drawn()[0])
    for found, net in zip((fitted(), again), nets, strict=True):
        found.apply(net, 0.9)
    pd.testing.assert_frame_equal(nets[0].line, nets[1].line)
    assert str(again) == str(fitted()) and again.options == fitted().options
    file = tmp_path / "calibration.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 2}))
    with pytest.raises(ppw.InputError, match="format version 2"):
        ppw.read_calibration(file)


def test_another_net_takes_the_rates_of_the_whole():
    net, _ = chains(1, 4, 3.0)
    with pytest.warns(UserWarning, match="4 of 4 lines"):
        fitted().apply(net)
    assert net.line["failure_rate_per_year"].tolist() == pytest.approx(
        [3 * fitted().options[RATE]] * 4
    )


def test_the_commands_and_a_study_plan_on_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net, _, weather, records = drawn(24, 1)
    net.line["gust_m_s"], net.line["name"] = 20.0, "<b>" + net.line["name"]
    pp.to_json(net, "net.json")
    records.rename(columns={"time": "FNL"}).to_csv("faults.csv", index=False)
    weather.to_csv("weather.csv", index=False)
    fit = "calibrate net.json faults.csv --weather weather.csv --columns time=FNL --out fit"
    assert main(fit.split()) == 0
    assert "&lt;b&gt;L" in (tmp_path / "fit/report.html").read_text()
    found = ppw.read_calibration("fit")
    found.apply(net, 0.9)
    fires = ppw.evaluate_switching(net, ac="off", **found.options).expected_ignitions

    run = "run net.json --calibration fit/calibration.json --confidence 0.9 --ac off --out plan"
    assert main(run.split()) == 0
    assert ppw.read_plan("plan/plan.json").expected_ignitions == pytest.approx(fires)
    assert main([*run.split(), "--wind-curve", "5,1"]) == 2
    assert "The calibration sets wind_curve" in capsys.readouterr().err
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnets = "net.json"\nreports = false\noptions = {ac = "off"}\n'
        'calibration = {file = "fit/calibration.json", confidence = 0.9}\nperiods = [{name = "a"}]'
    )
    summary = ppw.run_study("study.toml", "study", workers=0)
    assert summary["expected_ignitions"].tolist() == pytest.approx([fires])


@pytest.mark.parametrize(
    ("name", "more", "columns", "are_fires"),
    [
        ("list", {"Material at Origin": "Vegetation"}, None, True),
        ("list", {"Fire Size": "< 0.25 acres"}, None, True),
        ("2019 Ignitions", {}, None, True),
        ("2019 Ignitions", {}, {"ignited": None}, False),
        ("faults and ignitions", {"High Fire Threat District": "Tier 3"}, None, False),
        (
            "list",
            {"Fire Size": ["1 acre", *["No fire"] * 11], "Acres": [1, *[0] * 11]},
            None,
            False,
        ),
    ],
)
def test_a_list_of_ignitions_is_known_by_its_titles(name, more, columns, are_fires, tmp_path):
    dates = pd.date_range("2019-01-01", periods=12, freq="20D")
    pd.DataFrame({"Date": dates, "Cause": "Tree", **more}).to_csv(file := tmp_path / f"{name}.csv")
    found = ppw.calibrate(chains(1, 2, 1000.0)[0], file, columns=columns)
    assert (found.estimates.at[SHARE, "estimate"] == 1) == are_fires
    assert says(found, "and is read so") == are_fires
    assert says(found, "If it lists only ignitions") != are_fires


def test_faults_that_are_taken_for_ignitions_are_noticed():
    net, _, _, records = drawn(24, 1)
    found = ppw.calibrate(net, records[["time"]], columns={"ignited": True})
    assert says(found, "Check that every row is a fire")


@pytest.mark.parametrize("stray", [[], ["1970-01-01"]])
def test_a_year_that_the_list_lacks_is_no_year_without_faults(stray):
    days = pd.date_range("2016-01-01", "2018-12-31", freq="3D")
    dates = pd.DataFrame({"date": days[days.year != 2017].union(pd.DatetimeIndex(stray))})
    found = ppw.calibrate(chains(1, 1, 365.0)[0], dates)
    assert found.options[RATE] == pytest.approx(1 / 3, rel=0.05) and says(found, "missing year")


def test_rows_that_repeat_a_fault_are_named():
    net, _, _, records = drawn(24, 1)
    records["Outage ID"] = records.index
    assert says(ppw.calibrate(net, pd.concat([records, records[:5]])), "5 rows repeat the Outage")
