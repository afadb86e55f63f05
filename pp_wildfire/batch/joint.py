"""A study's periods as one schedule."""

from dataclasses import replace
from typing import Any

from pp_wildfire.api.schedule import optimize_schedule, plan_jointly, schedule_options
from pp_wildfire.batch.study import Job
from pp_wildfire.batch.wind import apply_wind
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.state import read_state
from pp_wildfire.errors import InputError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.planning.forecast import forecast_periods, read_zone
from pp_wildfire.planning.period import Period, clock_time
from pp_wildfire.results.schedule import Schedule
from pp_wildfire.risk.wind.times import HOUR


def _listed(job: Job, time_zone: Any) -> list[Period]:
    """A period lasts its hours, else until the next starts, else to its end, else a day."""
    starts, ends = (
        [clock_time(period.window.get(key), key) for period in job.periods]
        for key in ("start", "end")
    )
    periods = []
    for period, start, following, end in zip(
        job.periods, starts, [*starts[1:], None], ends, strict=True
    ):
        until = following or end
        hours = period.hours or ((until - start) / HOUR if start and until else 24)
        start = start.tz_convert(read_zone(time_zone)) if start and time_zone else start
        periods.append(Period(period.name, hours, load_scale=period.load_scale, start=start))
    if time_zone and not any(starts):
        raise InputError("schedule.time_zone needs a period with a start. Add one, or drop it.")
    return periods


def schedule_of(job: Job, nets: list[Any]) -> tuple[Job, Schedule]:
    """The job comes back with the periods that were cut from its forecast, if it listed none."""
    own = dict(job.schedule or {})
    cutting = {key: own.pop(key, None) for key in ("block_h", "time_zone")}
    if job.periods[0].name:
        apply_wind(job, nets)
        check_net(nets[0])
        options, periods = schedule_options(job.options), _listed(job, cutting["time_zone"])
        deadline = Deadline(options.time_limit_s)
        normal = read_state(nets[0])
        return job, plan_jointly(nets[0], periods, options, normal, deadline, mapped=nets, **own)
    wind = {"net_crs": job.risk.get("net_crs")} | job.wind
    periods = forecast_periods(nets[0], **wind, **cutting)
    named = (replace(job.periods[0], name=each.name.replace(":", ".")) for each in periods)
    schedule = optimize_schedule(nets[0], periods, **own, **job.options)
    return replace(job, periods=tuple(named)), schedule
