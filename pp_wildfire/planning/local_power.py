"""The periods' power from the net's own time series, on the net's own clock."""

from typing import TYPE_CHECKING

import pandas as pd

from pp_wildfire.converter.profiles import Factors, follow_profiles, may_have_series
from pp_wildfire.errors import InputError
from pp_wildfire.geo.time_zone import time_zone_of
from pp_wildfire.planning.period import Period, clock
from pp_wildfire.risk.maps.stored import read_settings

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def local_power(net: "pandapowerNet", periods: list[Period]) -> list[Factors]:
    """Nothing if the periods have no start, or the net has no series."""
    times = clock(periods)
    if times.hasnans or not may_have_series(net):
        return []
    zone, unstated = time_zone_of(net, read_settings(net).get("net_crs")), str(times.tz) == "UTC"
    if zone is not None:
        local = times.tz_convert(zone)
        # An hour's difference is a choice, as for shapes that know no summer time.
        if unstated or abs(local[0].utcoffset() - times[0].utcoffset()) > pd.Timedelta("1h"):
            times = local
    found = follow_profiles(net, times)
    forecast = any(getattr(period.gust_m_s, "attrs", None) for period in periods)
    if found and forecast and unstated and zone is None:
        raise InputError(
            "The net's time series run on its own clock, and its coordinates do not tell its time "
            "zone. Give time_zone, as in 'America/Los_Angeles' or 'Etc/UTC'."
        )
    return found
