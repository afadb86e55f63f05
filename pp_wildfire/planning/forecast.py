"""A forecast, cut into the periods of a schedule."""

from datetime import tzinfo
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.errors import InputError, raise_problems, suggest
from pp_wildfire.model.options import checked, number
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.planning.period import MOST_PERIODS, Period, clock_time
from pp_wildfire.risk.wind.read import open_forecast
from pp_wildfire.risk.wind.timeline import Timeline
from pp_wildfire.risk.wind.times import HOUR, Window, read_window, span

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def forecast_periods(
    net: "pandapowerNet",
    forecast: Any,
    *,
    block_h: float | None = None,
    time_zone: Any = None,
    net_crs: Any = None,
    **wind: Any,
) -> list[Period]:
    """Cut a forecast into periods, each with its start and each line's highest gust.

    A period takes the gusts of all valid times in it and at both its ends. Where an end lies
    between two valid times, both count. A maximum over an interval counts for the periods that
    it overlaps. The net is not changed.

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
    start = clock_time(options.start, "start")
    zone = read_zone(time_zone) if time_zone is not None else start.tz if start else "UTC"
    periods = []
    with open_forecast(net, forecast, options, net_crs) as opened:
        windows = list(pairwise(_edges(opened.timeline, window, block_h)))
        for (first, last), gusts in zip(windows, opened.gusts(windows, outward=True), strict=True):
            begins, hours, highest = first.tz_convert(zone), (last - first) / HOUR, gusts.max()
            highest.attrs = gusts.attrs
            name = f"{begins:%Y-%m-%d %H:%M %Z}"
            periods.append(Period(name, hours, gust_m_s=highest, start=begins))
    return periods


def _edges(timeline: Timeline, window: Window, block_h: float | None) -> pd.DatetimeIndex:
    """Where the periods begin and end."""
    ends = pd.DatetimeIndex([] if timeline.times.hasnans else timeline.covered(window))
    if ends.nunique() < 2:
        raise InputError(
            "A schedule needs a forecast over some time, and this one's is"
            f" {span(ends if len(ends) else timeline.times)}. Give more valid times, a raster's"
            " first_time or a table's column time."
        )
    inner = timeline.borders
    if block_h is not None:
        inner = pd.date_range(*ends, freq=(block_h * HOUR).round("s"))
    edges = ends.union(inner[(inner > ends[0]) & (inner < ends[1])])
    if len(edges) - 1 > MOST_PERIODS:
        raise InputError(
            f"That makes {len(edges) - 1:,} periods, and a schedule has at most {MOST_PERIODS:,}. "
            "Raise block_h, or narrow the window with start and end."
        )
    return edges


def read_zone(name: Any) -> Any:
    try:
        return pd.Timestamp(0, tz=name if name and isinstance(name, str | tzinfo) else "?").tz
    except (LookupError, ValueError, OSError) as error:
        raise InputError(
            f"time_zone {name!r} is not known. Write it as in 'America/Los_Angeles' or '-07:00'."
        ) from error
