"""When a study's periods begin and end, and what map and wind each has."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.batch.job import Job
from pp_wildfire.converter.files import read_net
from pp_wildfire.errors import InputError
from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.planning.forecast import forecast_periods, read_zone
from pp_wildfire.planning.period import Period, clock
from pp_wildfire.results.calibration import read_calibration
from pp_wildfire.risk.maps.assign import assign_fire_risk
from pp_wildfire.risk.wind.read import read_windows
from pp_wildfire.risk.wind.times import HOUR, Window, span

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def in_a_row(
    periods: list[Period],
    hours: list[float | None],
    windows: list[Window],
    whole: Window,
    zone: Any,
) -> tuple[list[Period], list[Window]]:
    """A joint study's periods with their times, and the window of the forecast that each takes.

    A period lasts its `hours`, else until the next starts, else to its end, else a day. `whole` is
    the study's own window. No hour between the first start and the last end is left out.
    """
    starts, ends = ([each[side] for each in windows] for side in (0, 1))
    starts[0], ends[-1] = starts[0] or whole[0], ends[-1] or whole[1]
    timed, begins = [], None
    for k, period in enumerate(periods):
        begins = starts[k] or begins
        until = (starts[k + 1] if k + 1 < len(periods) else None) or ends[k]
        length = hours[k] or ((until - begins) / HOUR if begins and until else period.hours)
        if length <= 0:
            raise InputError(f"Period {period.name!r} ends before it starts. List them in order.")
        begins = begins or (until and until - length * HOUR)
        start = begins.tz_convert(read_zone(zone)) if begins and zone else begins
        timed.append(replace(period, hours=length, start=start))
        begins = begins and (begins + length * HOUR).round("s")
    times = clock(timed)
    if times.hasnans:
        if zone:
            raise InputError("schedule.time_zone needs a period with a start. Add one, or drop it.")
        return timed, [(None, None)] * len(timed)
    times = times.tz_convert("UTC")
    taken: list[Window] = [
        (start, max(end, stated.tz_convert("UTC")) if stated else end)
        for start, end, stated in zip(times[:-1], times[1:], ends, strict=True)
    ]
    if not (hours[-1] or ends[-1]):  # nothing says where the event ends, so the forecast does
        taken[-1] = taken[-1][0], None
    return timed, taken


def read_nets(job: Job) -> list["pandapowerNet"]:
    """By period, or else once: the net with its map. Periods with no map of their own share it."""
    base = read_net(job.net)
    named = isinstance(base.name, str) and base.name not in ("", job.name)
    base.name = f"{job.name} ({base.name})" if named else job.name
    maps, nets = job.maps or ({},), []
    if "layer" in job.risk and not all(maps):
        assign_fire_risk(base, **job.risk)
    for own in maps:
        nets.append(copy.deepcopy(base) if own else base)
        if own and "layer" in job.risk:
            assign_fire_risk(nets[-1], **job.risk, times=Layer(**own))
        elif own:
            assign_fire_risk(nets[-1], **job.risk | own)
    if job.calibration:
        calibration = read_calibration(job.calibration["file"])
        for net in {id(net): net for net in nets}.values():
            calibration.apply(net, job.calibration.get("confidence"))
    return nets


def in_their_wind(job: Job, net: "pandapowerNet") -> list[Period]:
    """The listed periods with their gusts, or else those that are cut from the forecast."""
    wind: dict[str, Any] = {"net_crs": job.risk.get("net_crs")} | job.wind
    periods = list(job.periods)
    if not periods:
        cutting = {key: job.schedule.get(key) for key in ("block_h", "time_zone")}
        return forecast_periods(net, **wind, **cutting)
    if "forecast" not in wind:
        return periods
    waiting = [k for k, period in enumerate(periods) if period.gust_m_s is None]
    options = WindOptions(**{key: wind[key] for key in wind.keys() & WIND_ARGUMENTS})
    windows, crs = [job.windows[k] for k in waiting], wind["net_crs"]
    found = read_windows(net, wind["forecast"], windows, options, crs, outward=job.joint)
    for k, (start, end), gusts in zip(waiting, windows, found, strict=True):
        highest = gusts.max()
        highest.attrs = copy.deepcopy(gusts.attrs)
        if job.joint and start and not end:
            highest.attrs["warnings"] += _cut_short(periods[k], start, gusts.index)
        periods[k] = replace(periods[k], gust_m_s=highest)
    return periods


def _cut_short(period: Period, start: pd.Timestamp, times: pd.DatetimeIndex) -> list[str]:
    if times[-1] >= start + period.hours * HOUR:
        return []
    return [
        f"Period {period.name!r} has no hours or end, so it lasts {period.hours:g} h, but its wind"
        f" is known only for {span(times)}. Give it an end, or a longer forecast."
    ]
