"""A forecast, cut into the periods of a schedule."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, raise_problems, suggest
from pp_wildfire.model.options import checked, number
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.planning.period import MOST_PERIODS, Period, clock_time
from pp_wildfire.risk.wind.read import read_windows
from pp_wildfire.risk.wind.times import HOUR, read_window, span


def forecast_periods(
    net: Any,
    forecast: Any,
    *,
    block_h: float | None = None,
    time_zone: Any = None,
    net_crs: Any = None,
    **wind: Any,
) -> list[Period]:
    """Cut a forecast into periods, each with its start and each line's highest gust.

    A period takes the gusts of all valid times in it and at both its ends. Where an end lies
    between two valid times, both count. The net is not changed.

    Args:
        net: The pandapower net.
        forecast: As for `assign_wind`.
        block_h: The hours of a period; the last may be shorter. By default a period lasts from
            one valid time to the next.
        time_zone: Of the clock times, as in "America/Los_Angeles". The default is the offset that
            `start` carries, else UTC. It does not change how times are read.
        net_crs: As for `assign_wind`.
        **wind: The other arguments of `assign_wind`. `start` and `end` are those of the schedule.
    """
    problems: list[str] = []
    if block_h is not None:
        checked("block_h", block_h, number(0.25, most=8784), problems)
    unknown = (name for name in wind if name not in WIND_ARGUMENTS)
    problems += [f"There is no argument {n!r}.{suggest(n, WIND_ARGUMENTS)}" for n in unknown]
    raise_problems(problems)
    options = WindOptions(**wind)
    window = read_window(options.start, options.end)
    start, end = (clock_time(wind.get(name), name) for name in ("start", "end"))
    zone = read_zone(time_zone) if time_zone is not None else start.tz if start else "UTC"
    gusts = read_windows(net, forecast, [window], options, net_crs, outward=True)[0]
    times = gusts.index
    if times.hasnans or (start or times[0]) >= (end or times[-1]):
        raise InputError(
            f"A schedule needs a forecast over some time, and this one's is {span(times)}. Give "
            "more valid times, a raster's first_time or a table's column time."
        )
    ends = pd.DatetimeIndex(
        [each.tz_convert("UTC") for each in (start or times[0], end or times[-1])]
    )
    inner = times if block_h is None else pd.date_range(*ends, freq=(block_h * HOUR).round("s"))
    edges = ends.union(inner[(inner > ends[0]) & (inner < ends[1])])
    if len(edges) - 1 > MOST_PERIODS:
        raise InputError(
            f"That makes {len(edges) - 1:,} periods, and a schedule has at most {MOST_PERIODS:,}. "
            "Raise block_h, or narrow the window with start and end."
        )
    firsts = np.maximum(times.searchsorted(edges[:-1], "right") - 1, 0)
    lasts, periods = times.searchsorted(edges[1:]), []
    for k, begins in enumerate(edges[:-1].tz_convert(zone)):
        own = gusts.iloc[firsts[k] : lasts[k] + 1]
        highest = own.max()
        highest.attrs = gusts.attrs | {"used": gusts.attrs["used"] | {"window": span(own.index)}}
        hours = (edges[k + 1] - edges[k]) / HOUR
        periods.append(Period(f"{begins:%Y-%m-%d %H:%M %Z}", hours, gust_m_s=highest, start=begins))
    return periods


def read_zone(name: Any) -> Any:
    try:
        return pd.Timestamp(0, tz=name if name and isinstance(name, str | tzinfo) else "?").tz
    except (LookupError, ValueError, OSError) as error:
        raise InputError(
            f"time_zone {name!r} is not known. Write it as in 'America/Los_Angeles' or '-07:00'."
        ) from error
