"""Forecasts as tables of lines or of stations."""

import numpy as np
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.risk.wind.read import read_gusts
from pp_wildfire.risk.wind.times import read_times
from tests.wind.forecasts import net_along

ROUTES = [(10.0, 50.0), [(10.02, 50.0), (10.19, 50.0)]]  # the second ends by the station at 10.2
LINES = "time,line,gust_m_s\n2026-10-25 00:00,0,5\n2026-10-25 00:00,1,7.5\n"
LINES += "2026-10-25 01:00,0,9\n2026-10-25 01:00,1,6\n"
STATIONS = LINES.replace("line", "lon,lat").replace(",0,", ",10,50,").replace(",1,", ",10.2,50,")


def gusts(tmp_path, text, **arguments):
    (tmp_path / "wind.csv").write_text(text)
    return read_gusts(net_along(*ROUTES), tmp_path / "wind.csv", **arguments)


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        STATIONS,
        STATIONS + "2026-10-25 00:30,11,50,\n",  # a station that no line takes
        LINES.replace(",0,", ",L0,").replace(",1,", ",L1,"),
        "Gusts\n\n" + STATIONS.replace(",", ";").replace(".", ",").replace("lon", "Longitude"),
        LINES.replace("time,line,gust_m_s", "Time (UTC),Line,Gust [m/s]"),
        LINES.replace("gust_m_s", "gust\nUTC,-,m/s"),
        STATIONS.replace(",10,", ",−350,"),
        STATIONS.replace("lon,lat", "Longitude (x),Latitude (y)").replace(",10,", ",(350),"),
        LINES.replace("line", "Line ID"),
        LINES.replace("2026-10-25", "25.10.2026"),
        LINES.replace("2026-10-25 00:00", "10/24/26 5:00 PM -07:00"),
        LINES.replace("time", "date,time").replace("25 ", "25,"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    found = gusts(tmp_path, text)
    assert found.to_numpy().tolist() == [[5, 7.5], [9, 6]]
    assert found.index.strftime("%F %R").tolist() == ["2026-10-25 00:00", "2026-10-25 01:00"]
    assert found.attrs["warnings"] == []


def test_a_frame_of_sustained_wind_in_local_time():
    times = pd.date_range("2026-10-25 00:00", periods=3, freq="h", tz="America/Los_Angeles")
    frame = pd.DataFrame({"lon": 10, "lat": 50, "speed_mph": [90, 10, 20]}, times.rename("time"))
    found = ppw.assign_wind(net_along(*ROUTES), frame, start="2026-10-25 08:00", gust_factor=2)
    assert found["gust_m_s"].tolist() == pytest.approx([40 * 0.44704] * 2)
    assert (found["time"] == times[2]).all()


def test_stations_may_report_at_different_minutes(tmp_path):
    found = gusts(tmp_path, STATIONS.replace(":00,10.2", ":10,10.2"))
    assert found.to_numpy().tolist() == [[5, 7.5], [5, 7.5], [9, 6], [9, 6]]
    assert "nearest reading" in found.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES.replace(",1,6", ",1,"), "line 1: .* at 2026-10-25 01:00"),
        (LINES + "2026-10-25 01:00,1,n/a\n", "line 1: .* at 2026-10-25 01:00"),
        (STATIONS.removesuffix("2026-10-25 01:00,10.2,50,6\n"), "line 1: .* at 2026-10-25 01:00"),
        (LINES.replace(",1,", ",0,"), "line 1: .* no wind there"),
        (LINES.replace(",1,", ",7,"), "line 7 is not a line of the net"),
        (STATIONS.replace("lon,lat", "lat,lon"), "no station .* within 50 km"),
        (LINES.replace("gust_m_s", "gust"), "does not state its unit"),
        (LINES.replace("gust_m_s", "gust_m_s\nUTC,-,mph"), "has the unit mph below it"),
        (LINES.replace("gust_m_s", "rain"), "no column gust_m_s"),
        (LINES.replace("2026-10-25", "01/02/2026"), "day and month can be confused"),
        ("time,line,gust_m_s\n", "needs rows"),
    ],
)
def test_a_gap_in_a_table_is_an_error(tmp_path, text, message):
    with pytest.raises(ppw.InputError, match=message):
        gusts(tmp_path, text)


@pytest.mark.parametrize("text", ["14:00", "now", "", 46320.5, 2026, "2026-10-25 14:00 PST", None])
def test_a_time_is_never_guessed(text):
    with pytest.raises(ppw.InputError, match="is no date and time"):
        read_times([text], "start")


def test_a_zone_east_of_greenwich_is_ahead():
    assert read_times(["2026-10-25 14:00 UTC+02:00"], "start")[0].hour == 12


def day(header, row, hours=range(24)):
    return "\n".join([header, *map(row, hours)]) + "\n"


def gale(hour, calm=5, storm=30):
    return storm if hour == 15 else calm


def at(hour):
    return f"2026-10-21 {hour:02}:00"


def peak(tmp_path, text, **arguments):
    found = gusts(tmp_path, text, **arguments)[0]
    return round(found.max(), 1), f"{found.idxmax():%d %H:%M}"


@pytest.mark.parametrize(
    ("names", "calm", "storm"),
    [
        ("Wind Speed (km/h),Gust Speed (km/h)", "20,36", "20,108"),
        ("speed_m_s,Peak Wind (m/s)", "2,5", "2,30"),
        ("speed_m_s,max_gust_kph", "2,18", "2,108"),
        ("wspd [m/s],GST [m/s],wdir", "2,MM,270", "2,30,270"),
        ("HourlyWindSpeed (m/s),HourlyWindGustSpeed (m/s)", "2,", "2,30"),
        ("Windgeschwindigkeit,Böen (km/h)", "2,18", "2,108"),
        ("gust_m_s,peak_wind_gust_m_s,peak_wind_time", "5,,", "12,30,14:41"),
        ("speed_m_s,gust_m_s", "2,5", "20,0"),  # no gust is reported in a steady gale
        ("speed_m_s,gust_m_s", "2,5", "20,"),
        ("speed_m_s,gust_m_s", "-999,5", "calm,30"),
        ("speed_m_s,gust_m_s", "2,5", "30,1"),
        ("gust_m_s,gusty,gust_spread_m_s,country", "5,no,1,PT", "30,yes,1,PT"),
        ("wind_speed,gust_m_s", "2,5", "2,30"),
        ("wind_speed_10m (m/s),wind_speed_80m (m/s)", "2,50", "20,50"),
        ("u10 (m/s),v10 (m/s)", "1,-1", "-12,16"),
        ("gust_km_h", "18 km/h", "108 kph"),
        ("Wind Speed,Wind Gust", "9 km/h,18 km/h", "9 km/h,108 km/h"),
        ("speed_m_s,Peak Speed (m/s)", "2,5", "2,30"),
        ("speed_m_s,temperature,wind_run", "2,5,7", "20,35,72"),
        ("gust,units", "18,km/h", "108,km/h"),
        ("gust_m_s,gust_direction,gust_factor", "5,90,40", "30,90,40"),
    ],
)
def test_the_wind_under_any_name(tmp_path, names, calm, storm):
    text = day(f"time,lon,lat,{names}", lambda h: f"{at(h)},10,50,{gale(h, calm, storm)}")
    assert peak(tmp_path, text) == (30, "21 15:00")


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("time,time_zone", lambda h: f"{at(h)},PDT", "21 22:00"),
        ("time,tz", lambda h: f"{at(h)},{'' if h else 'America/Los_Angeles'}", "21 22:00"),
        ("Local time,UTC offset", lambda h: f"{at(h)},-7", "21 22:00"),
        ("time,utc_offset", lambda h: f"{at(h)},+05:30", "21 09:30"),
        ("time,zone", lambda h: f"{at(h)},CEST", "21 13:00"),
        ("time,zone", lambda h: f"{at(h)},3", "21 15:00"),  # of fire risk
        ("Time (PDT)", at, "21 22:00"),
        ("TimePDT", at, "21 22:00"),
        ("Time (-0700)", at, "21 22:00"),
        ("Time (yyyy-mm-dd hh:mm)", at, "21 15:00"),
        ("Time (Pacific),tz", lambda h: f"{at(h)},PDT", "21 22:00"),
        ("Date_Time", lambda h: f"10/21/2026 {h:02}:00 PDT", "21 22:00"),
        ("time,zone", lambda h: f"{at(h)},-7", "21 22:00"),
        ("time_pdt", at, "21 22:00"),
        ("Time (UTC-7)", at, "21 22:00"),
        ("Time [Europe/Berlin]", at, "21 13:00"),
        ("All times are PDT\ntime", at, "21 22:00"),
        ("time,timezone", lambda h: f"{at(h)}Z,PDT", "21 15:00"),
        ("time_local,time_utc", lambda h: f"2026-10-20 {h:02}:00,{at(h)}", "21 15:00"),
        ("date,hour", lambda h: f"2026-10-21,{h}", "21 15:00"),
        ("date,Hour (PDT)", lambda h: f"10/21/2026,{h:02}:00", "21 22:00"),
        ("date,time", lambda h: f"2026-10-21,{100 * h + 30}", "21 15:30"),
        ("date,time", lambda h: f"2026-10-21,{(h - 1) % 12 + 1} {'AP'[h > 11]}M", "21 15:00"),
        ("time,hour", lambda h: f"2026-10-21,{h}.0", "21 15:00"),
        ("time,hour", lambda h: f"{at(h)},{h}", "21 15:00"),
        ("Year,Month,Day,Hour,Minute", lambda h: f"2026,10,21,{h},30", "21 15:30"),
        ("run_time,lead_h", lambda h: f"2026-10-20 12:00,{h + 12}", "21 15:00"),
        ("time,step,valid_time", lambda h: f"{at(0)},{h},{at(h)}", "21 15:00"),
        ("time,forecast_hour", lambda h: f"{at(h)},{h}", "21 15:00"),
        ("unix_time", lambda h: pd.Timestamp(at(h)).value // 10**9, "21 15:00"),
    ],
)
def test_the_time_in_any_columns(tmp_path, names, cells, expected):
    text = day(f"{names},lon,lat,gust_m_s", lambda h: f"{cells(h)},10,50,{gale(h)}")
    assert peak(tmp_path, text) == (30, expected)


@pytest.mark.parametrize(
    ("names", "cells", "message"),
    [
        ("time,Vmax (km/h)", lambda h: f"{at(h)},108", r"Vmax \(km/h\) may hold the gusts"),
        ("time,gust", lambda h: f"{at(h)},30", "gust does not state its unit"),
        ("time,gust_min_m_s", lambda h: f"{at(h)},1", "gust_min_m_s may hold"),
        ("time,gust_80m_m_s", lambda h: f"{at(h)},30", "gust_80m_m_s may hold"),
        ("time,time_zone", lambda h: f"{at(h)},CST", "'CST', which is unknown or ambiguous"),
        ("time,MaxWS", lambda h: f"{at(h)},30", "MaxWS may hold"),
        ("time,gust (0.1 m/s)", lambda h: f"{at(h)},30", "unit that cannot be read"),
        ("Time (JST)", at, "'JST', which is unknown"),
        ("Time (Pacific)", at, "'Pacific', which is unknown"),
        ("time,zone", lambda h: f"{at(h)},Pacific", "'Pacific', which is unknown"),
        ("Time zone: JST\ntime", at, "names a time zone"),
        ("time", lambda h: f"{at(h % 6)}-{h % 6 + 1:02}:00", "range of hours"),
        ("LocalTime", at, "time_zone"),
        ("Local time", at, "time_zone"),
        ("Made at 08:00 PDT\ntime", at, "names a time zone"),
        ("date,Stunde", lambda h: f"2026-10-21,{h}", "no column hour among date, Stunde"),
        ("date,hour", lambda h: f"2026-10-21,{h + 10}", "'25' in hour"),
        ("time,lead_h", lambda h: f"{at(0)},{h}", "the model's run"),
        ("time,duration_h", lambda h: f"{at(h)},6", "duration_h may change"),
    ],
)
def test_no_column_is_passed_over(tmp_path, names, cells, message):
    with pytest.raises(ppw.InputError, match=message):
        gusts(tmp_path, day(f"{names},lon,lat,speed_m_s", lambda h: f"{cells(h)},10,50,3"))


def test_a_column_of_any_name_that_behaves_like_the_gust_is_not_passed_over(tmp_path):
    text = day("time,lon,lat,speed_m_s,poryw", lambda h: f"{at(h)},10,50,{h},{2 * h + h % 3}")
    with pytest.raises(ppw.InputError, match="poryw may hold the gusts"):
        gusts(tmp_path, text)
    assert peak(tmp_path, text, variable="speed_m_s")[0] == 34.5


def test_the_hour_that_comes_twice(tmp_path):
    rows = [f"2026-11-01 0{h}:00,America/Los_Angeles,10,50,{k}" for k, h in enumerate("0112", 1)]
    found = gusts(tmp_path, "\n".join(["time,tz,lon,lat,gust_m_s", *rows]))[0]
    assert dict(zip(found.index.hour, found, strict=True)) == {7: 1, 8: 2, 9: 3, 10: 4}


def test_open_meteo_with_two_places(tmp_path):
    text = day(
        "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation"
        "\n0,50.0,10.0,30.0,7200,Europe/Berlin,GMT+2\n1,50.0,10.2,NaN,0,GMT,GMT\n\n"
        "location_id,time,temperature_2m (°C),wind_speed_10m (km/h),wind_gusts_10m (km/h)",
        lambda k: f"{k // 24},2026-10-21T{k % 24:02}:00,9.5,10.0,{gale(k % 24, 18.0, 108.0)}",
        range(48),
    )
    found = gusts(tmp_path, text, start=at(3), end=at(20))
    assert found.max().tolist() == pytest.approx([30, 30])
    assert found.idxmax().dt.hour.tolist() == [13, 15]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start,end,gust_m_s", lambda h: f"{at(h - 6)},{at(h)}"),
        ("time,valid_to,gust_m_s", lambda h: f"{at(h - 6)},{at(h)}"),
        ("date,from,to,gust_m_s", lambda h: f"2026-10-21,{h - 6}:00,{h}:00"),
        ("time,max_gust_6h_m_s", at),
        ("period_end,gust_m_s", at),
    ],
)
def test_a_row_holds_for_its_whole_interval(tmp_path, header, cells):
    text = day(f"lon,lat,{header}", lambda h: f"10,50,{cells(h)},{h}", (6, 12, 18, 24))
    assert peak(tmp_path, text, start=at(13), end=at(14))[0] == 18


def test_a_day_without_an_hour_holds_all_day():
    days = pd.DataFrame({"date": ["2026-10-21", "2026-10-22"], "gust_m_s": [5, 30]})
    periods = ppw.forecast_periods(net_along(*ROUTES), days.assign(lon=10, lat=50), block_h=12)
    assert [each.gust_m_s.max() for each in periods] == [5, 5, 30, 30]


@pytest.mark.parametrize(
    ("hours", "is_hole"),
    [
        ([0, 1, 2, 14, 26, 27, 28], True),
        ([0, 1, 2, 14, 26, 38], True),
        ([0, 12, 24, 25, 26], True),
        ([0, 1, 2, 5, 8, 14, 20], False),
    ],
)
def test_holes_in_a_row(hours, is_hole):
    times = pd.Timestamp(at(0)) + pd.to_timedelta(hours, "h")
    frame = pd.DataFrame({"time": times, "lon": 10, "lat": 50, "gust_m_s": 5})
    assert bool(read_gusts(net_along(*ROUTES), frame).attrs["warnings"]) == is_hole
    if is_hole:
        with pytest.raises(ppw.InputError, match="no valid time between"):
            ppw.forecast_periods(net_along(*ROUTES), frame, block_h=3)


def test_tables_that_are_too_large_together_are_refused_unread():
    rubbish = pd.DataFrame({"x": np.zeros(3_000_000, dtype=bool)})
    with pytest.raises(ppw.InputError, match="20,000,000 cells"):
        read_gusts(net_along(*ROUTES), [rubbish] * 7)
