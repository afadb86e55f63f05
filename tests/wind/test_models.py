"""Maxima over an interval, and files as ECMWF, cfgrib and WRF lay them out. All are synthetic."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pp_wildfire as ppw
from pp_wildfire.risk.wind.read import read_gusts
from tests.wind.forecasts import CELLS, LAT, LON, grib, net_along, netcdf

DAY = pd.Timestamp("2026-10-25", tz="UTC")
ONES = np.ones_like(CELLS)
SINCE = {"units": "hours since 2026-10-25"}
GUST = {"standard_name": "wind_speed_of_gust", "units": "m s-1"}
SIX_HOURLY = {6: 7, 12: 30, 18: 8}  # by the interval's last hour


def by_hour(forecast, **arguments):
    found = read_gusts(net_along((11, 51)), forecast, **arguments)[0]
    return dict(zip((found.index - DAY) / pd.Timedelta(hours=1), found.round(3), strict=True))


def grib_1(path, *messages):
    """Each is (table, parameter, m/s, first hour, last hour), on 3 x 3 cells, from ECMWF."""

    def three(*numbers):
        return b"".join(each.to_bytes(3) for each in numbers)

    data = b""
    for table, parameter, m_s, first, last in messages:
        hours = (first, last, 2) if first < last else (first, 0, 0)
        product = [table, 98, 1, 255, 128, parameter, 1, 0, 0, 26, 10, 25, 0, 0, 1, *hours]
        grid = bytes([0, 255, 0, 0, 3, 0, 3]) + three(52_000, 10_000) + b"\x80"
        grid += three(50_000, 12_000) + (1000).to_bytes(2) * 2 + bytes(5)
        parts = bytes([*product, 0, 0, 0, 21, 0, 0, 0]), grid, bytes(7) + bytes([8, *[m_s] * 9])
        body = b"".join(three(3 + len(part)) + part for part in parts) + b"7777"
        data += b"GRIB" + three(8 + len(body)) + b"\1" + body
    path.write_bytes(data)
    return path


def six_hourly(path, form):
    values = [m_s * ONES for m_s in SIX_HOURLY.values()]
    if form == "GRIB1":
        return grib_1(path, *((128, 123, m_s, h - 6, h) for h, m_s in SIX_HOURLY.items()))
    if form == "GRIB2":
        interval = "2026 10 25 {} 0 0 1 0 2 2 1 6 255 0"
        messages = zip(values, SIX_HOURLY, strict=True)
        return grib(path, *((v, 22, h - 6, 103, 10, 8, interval.format(h)) for v, h in messages))
    if form == "name":
        about = {"long_name": "10 metre wind gust in the last 6 hours", "units": "m s**-1"}
        return netcdf(path, time=("time", [6, 12, 18], SINCE), g=("time lat lon", values, about))
    return netcdf(
        path,
        time=("time", np.add([0, 6, 12], form), SINCE | {"bounds": "ends"}),
        ends=("time two", [[0, 6], [6, 12], [12, 18]], {}),
        g=("time lat lon", values, GUST | {"cell_methods": "time: maximum"}),
    )


@pytest.mark.parametrize("form", ["GRIB1", "GRIB2", "name", 0, 3, 6])
def test_a_maximum_holds_for_its_whole_interval(tmp_path, form):
    path = six_hourly(tmp_path / "gusts", form)
    assert list(by_hour(path, start="2026-10-25 07:00", end="2026-10-25 08:00").values()) == [30]
    periods = ppw.forecast_periods(net_along((11, 51)), path, block_h=3)
    assert periods[0].start == DAY
    assert [each.gust_m_s[0] for each in periods] == [7, 7, 30, 30, 8, 8]
    assert not any(each.gust_m_s.attrs["warnings"] for each in periods)


def test_a_missing_interval_is_a_hole(tmp_path):
    path = grib_1(tmp_path / "ifs", *((228, 28, 9, h - 3, h) for h in (3, 6, 18, 21)))
    with pytest.raises(ppw.InputError, match="between 2026-10-25 06:00 and 2026-10-25 15:00"):
        by_hour(path, start=DAY)


def test_ecmwfs_gusts_go_together_and_its_first_step_takes_the_wind(tmp_path):
    winds = [(128, 165, 6, 0, 0), (128, 166, 8, 0, 0), (128, 49, 0, 0, 0)]
    gusts = [(228, 28, 20, 0, 3), (228, 29, 12, 3, 3), (128, 123, 25, 3, 9)]
    assert by_hour(grib_1(tmp_path / "ifs", *winds, *gusts)) == {0: 15, 3: 20, 9: 25}


def test_era5_in_two_versions(tmp_path):
    values = np.array([[8, np.nan], [9, np.nan], [np.nan, 30]])[..., None, None] * ONES
    layout = {"time": ("time", [0, 1, 2], SINCE), "expver": ("expver", [1, 5], {})}
    path = netcdf(tmp_path / "era5.nc", g=("time expver lat lon", values, GUST), **layout)
    assert by_hour(path) == {0: 8, 1: 9, 2: 30}
    values[1] = np.nan
    netcdf(path, g=("time expver lat lon", values, GUST), **layout)
    with pytest.raises(ppw.InputError, match="no wind there at 2026-10-25 01:00"):
        by_hour(path)


def test_era5_as_cfgrib_saves_it(tmp_path):
    runs, leads = (
        pd.to_datetime(["2026-10-24 22:00", "2026-10-25 01:00"]),
        pd.to_timedelta([1, 2, 3], "h"),
    )
    values = np.array([[np.nan, 8, 9], [30, np.nan, np.nan]])[..., None, None] * ONES
    dims, about = ("time", "step", "latitude", "longitude"), {"units": "m s**-1"}
    coordinates = {
        "time": ("time", runs, {"standard_name": "forecast_reference_time"}),
        "step": ("step", leads, {"standard_name": "forecast_period"}),
        "valid_time": (
            dims[:2],
            np.add.outer(runs.values, leads.values),
            {"standard_name": "time"},
        ),
    }
    coordinates |= {"number": 0, "surface": 0.0, "latitude": LAT, "longitude": LON}
    variables = {
        "fg10": (dims, values, about | {"GRIB_stepType": "max"}),
        "i10fg": (dims, values / 2, about | {"GRIB_stepType": "instant"}),
    }
    xr.Dataset(variables, coordinates).to_netcdf(tmp_path / "era5.nc")
    assert by_hour(tmp_path / "era5.nc") == {0: 8, 1: 9, 2: 30}
    assert by_hour(tmp_path / "era5.nc", start=DAY, end="2026-10-25 01:30")[2] == 30


def wrf(path, shift=0.0, **winds):
    plane = ("Time", "south_north", "west_east")
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in zip(
            (*plane, "DateStrLen", "bottom_top"), (None, 3, 4, 19, 2), strict=True
        ):
            file.createDimension(name, size)
        stamps = [list(f"2026-10-25_0{hour}:00:00") for hour in range(2)]
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = np.array(stamps, "S1")
        lon, lat = np.meshgrid(LON, LAT[::-1])
        fields = {
            "XTIME": (plane[:1], [0, 60], "minutes since simulation start", ""),
            "XLONG": (plane, [lon, lon + shift], "LONGITUDE, WEST IS NEGATIVE", "degree_east"),
            "XLAT": (plane, [lat, lat], "LATITUDE, SOUTH IS NEGATIVE", "degree_north"),
            "U": (
                ("Time", "bottom_top", *plane[1:]),
                [[50 * ONES] * 2] * 2,
                "x-wind component",
                "m s-1",
            ),
            "U10": (plane, [3 * ONES, 6 * ONES], "U at 10 M", "m s-1"),
            "V10": (plane, [4 * ONES, 8 * ONES], "V at 10 M", "m s-1"),
        }
        fields |= {k: (plane, v, "WIND SPD MAX 10 M", "m s-1") for k, v in winds.items()}
        for name, (dimensions, values, text, unit) in fields.items():
            variable = file.createVariable(name, "f4", dimensions)
            variable[:] = values
            variable.setncatts(
                {"description": text, "units": unit, "coordinates": "XLONG XLAT XTIME"}
            )
    return path


def test_wrf(tmp_path):
    path = tmp_path / "wrfout_d01"
    assert by_hour(wrf(path)) == {0: 7.5, 1: 15}
    assert by_hour(wrf(path, WSPD10MAX=[0 * ONES, 20 * ONES])) == {0: 7.5, 1: 30}
    with pytest.raises(ppw.InputError, match="moving nest"):
        by_hour(wrf(path, shift=0.1))


def sustained(path, more=None, **of_time):
    speeds = {"wind_speed": {}} | (more or {})
    grids = {k: (("time", "lat", "lon"), [ONES], {"units": "m/s"} | x) for k, x in speeds.items()}
    xr.Dataset(grids, {"time": ("time", [0], SINCE | of_time), "lat": LAT, "lon": LON}).to_netcdf(
        path
    )
    return path


@pytest.mark.parametrize(
    "more", [{"WGST": {}}, {"wmax": {}}, {"g": {"long_name": "storm gust"}}, {"gust_2m": {}}]
)
def test_a_grid_that_may_be_the_gust_is_not_passed_over(tmp_path, more):
    file = sustained(tmp_path / "wind.nc", more)
    with pytest.raises(ppw.InputError, match=f"{next(iter(more))} may hold the gusts"):
        by_hour(file)
    assert by_hour(file, variable="wind_speed") == {0: 1.5}


@pytest.mark.parametrize(
    "of_time",
    [
        {"units": "hours since 2026-10-25 00:00 PDT"},
        {"units": "hours since 2026-10-25 00:00 UTC-7"},
        {"time_zone": "America/Los_Angeles"},
        {"long_name": "Local time"},
    ],
)
def test_a_grids_local_time_is_not_taken_for_utc(tmp_path, of_time):
    with pytest.raises(ppw.InputError, match="its times are in"):
        by_hour(sustained(tmp_path / "wind.nc", **of_time))


@pytest.mark.parametrize(("zone", "hour"), [("-07:00", 7), ("UTC", 0), ("GMT+00:00", 0)])
def test_a_grids_offset_is_read(tmp_path, zone, hour):
    file = sustained(tmp_path / "wind.nc", units=f"hours since 2026-10-25 00:00 {zone}")
    assert by_hour(file) == {hour: 1.5}
