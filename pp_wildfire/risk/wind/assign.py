"""`assign_wind`: from a forecast to `net.line["gust_m_s"]`."""

import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.model.wind_options import WindOptions
from pp_wildfire.risk.wind.read import read_gusts
from pp_wildfire.risk.wind.stored import store_wind

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def assign_wind(
    net: "pandapowerNet",
    forecast: Any,
    *,
    variable: str | tuple[str, str] | None = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    first_time: Any = None,
    gust_factor: float = WindOptions.gust_factor,
    net_crs: Any = None,
) -> pd.DataFrame:
    """Write `gust_m_s` into `net.line`: the highest gust along each line in a window of time.

    A line or a time that the forecast does not cover is an error.

    Args:
        net: The pandapower net. It is changed only if the call succeeds.
        forecast: GRIB, NetCDF, a GeoTIFF or a table, as a path, a list of paths or a DataFrame.
            A table has `time`, `gust_m_s`, and either `line` or a station's `lon` and `lat`.
        variable: A name, or the names of two components. By default gust is preferred, then
            speed, then the components at 10 m. An unnamed raster is sustained wind, unless this
            is "gust".
        start: The window's first time, in UTC unless it carries a zone.
        end: Its last time. Both ends count, and without them all times do.
        unit: "m/s", "km/h", "mph" or "kt", for a file that states none.
        first_time: The time of a raster's first band. The others follow hourly.
        gust_factor: It multiplies sustained wind only.
        net_crs: The net's system. The default is that given to `assign_fire_risk`, else
            longitude and latitude.

    Returns:
        One row for each line, with `gust_m_s` and the `time` of that gust.
    """
    gusts = read_gusts(
        net,
        forecast,
        variable=variable,
        start=start,
        end=end,
        unit=unit,
        first_time=first_time,
        gust_factor=gust_factor,
        net_crs=net_crs,
    )
    for note in gusts.attrs["warnings"]:
        warnings.warn(note, stacklevel=3)
    store_wind(net, gusts.max(), **gusts.attrs)
    times = gusts.index[gusts.to_numpy().argmax(axis=0)]
    return pd.DataFrame({"gust_m_s": net.line["gust_m_s"], "time": times})
