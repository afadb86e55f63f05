"""The records, the weather and the shutoffs on one clock."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.risk.fit.alignment import best_shift_h
from pp_wildfire.risk.fit.curve import KNOTS_M_S, YEAR_H, Days, default_factors
from pp_wildfire.risk.fit.exposure import LineHours, Steps
from pp_wildfire.risk.fit.lines import FitLines
from pp_wildfire.risk.fit.lists import to_hours, to_time
from pp_wildfire.risk.fit.records import Records
from pp_wildfire.risk.wind.history import WindHistory
from pp_wildfire.risk.wind.times import span

MOST_YEARS = 100
_MOST_GUST_M_S = 60.0  # a higher reading on a distribution line is an error, or a tornado
_LONG_SILENCE_H, _MISSED_FAULTS = 90 * 24, 20  # from which a list has not begun, or has ended
_MISSING_YEAR_H = 300 * 24  # longer than any quiet season


@dataclass(frozen=True)
class Observed:
    lines: FitLines
    faults: Records  # whose rows have their `day`
    exposure: LineHours
    day: Ints  # by step
    by_step: Floats  # [step, knot]: the live km-years

    def days(self, weights: Floats | None = None) -> Days:
        """With other weights on the lines than their lengths, if they are given."""
        lines, rows = self.lines, self.faults.used
        by_step = self.by_step if weights is None else _km_years(self.exposure, weights)
        shares = self.exposure.of_faults(self.faults, lines.live_km if weights is None else weights)
        by_day = np.column_stack([np.bincount(self.day, own) for own in by_step.T])
        return Days(by_day, rows["day"].to_numpy(), rows["count"].to_numpy(), shares)


def _km_years(exposure: LineHours, km: Floats) -> Floats:
    return exposure.by_step(np.arange(len(exposure.steps.since)), np.arange(len(km)), km) / YEAR_H


def _weather_steps(weather: WindHistory, notes: list[str]) -> Steps:
    gusts = weather.gust_m_s
    if (absurd := gusts > _MOST_GUST_M_S).any():
        first = weather.since[absurd.any(axis=1).argmax()]
        notes.append(
            f"Gusts above {_MOST_GUST_M_S:g} m/s are taken for errors and left out:"
            f" {absurd.sum():,}, the first on {first:%Y-%m-%d}."
        )
        gusts[absurd] = np.nan
    since, until = (to_hours(times).to_numpy() for times in (weather.since, weather.until))
    return Steps(since, until, np.arange(len(since)), gusts, weather.column)


def _aligned(
    steps: Steps, lines: FitLines, faults: Records, shutoffs: Floats, notes: list[str]
) -> Steps:
    overhead = _km_years(LineHours(steps, KNOTS_M_S, lines.overhead, None), lines.live_km)[:, :-1]
    known = overhead.sum(axis=1)
    windiness = np.divide(
        overhead @ default_factors(KNOTS_M_S), known, out=np.ones(len(known)), where=known > 0
    )
    shift_h = best_shift_h(steps, windiness, faults.used, shutoffs, _day_origin(steps, faults.used))
    if abs(shift_h) > 1:
        size = {24: "a day", 48: "two days"}.get(int(abs(shift_h)), f"{abs(shift_h):g} hours")
        notes.append(
            f"The weather is {size} off: the faults follow it far better once it is shifted"
            f" {'later' if shift_h > 0 else 'earlier'} by that much, so the fit does that. Check"
            " the dates and the time zones of both files."
        )
    return steps.later_by(shift_h)


def _span_of_weather(steps: Steps, rows: pd.DataFrame, notes: list[str]) -> list[float]:
    """Years of weather beyond the list would pass for years with no fault."""
    ends = [steps.since[0], steps.until[-1]]
    listed = [rows["since"].min(), rows["until"].max() + 1]
    rate = rows["count"].sum() / max(listed[1] - listed[0], _LONG_SILENCE_H)
    for side, silent_h in enumerate((listed[0] - ends[0], ends[1] - listed[1])):
        if silent_h > _LONG_SILENCE_H and silent_h * rate > _MISSED_FAULTS:
            ends[side] = listed[side]
            notes.append(
                f"The weather reaches {silent_h / 24:,.0f} days {('before', 'past')[side]} the"
                f" list of faults. They are left out; give {('start', 'end')[side]} to count them."
            )
    return ends


def _span(
    steps: Steps | None, rows: pd.DataFrame, asked: list[float | None], notes: list[str]
) -> tuple[float, float]:
    if None not in asked:
        own = [np.nan, np.nan]
    elif steps:
        own = _span_of_weather(steps, rows, notes if asked == [None, None] else [])
    else:
        first, last = rows["since"].min(), rows["since"].max()
        own = [first, max(rows["until"].max(), first + 24 * ((last - first) // 24 + 1))]
        notes.append(
            "With no weather, start and end say how long records were kept. Without them, that is"
            " from the first row to the last, which overstates the rate of a short list."
        )
    start, end = (own[k] if asked[k] is None else asked[k] for k in (0, 1))
    assert start is not None and end is not None
    if not 24 <= end - start <= MOST_YEARS * YEAR_H:
        raise InputError(
            f"The records must span from a day to {MOST_YEARS} years. Give start and end, or check"
            " the dates."
        )
    return start, end


def _without_missing_years(steps: Steps, rows: pd.DataFrame, notes: list[str]) -> Steps:
    """A year that the list lacks, or the way to a mistyped date, is no time without faults."""
    days = 24 * np.unique(rows["since"] // 24)
    gaps = np.diff(days)
    is_long = gaps > _MISSING_YEAR_H
    rate = (~is_long).sum() / max(gaps[~is_long].sum(), YEAR_H)
    for k in np.flatnonzero(is_long & (gaps * rate > _MISSED_FAULTS)):
        kept = (steps.until <= days[k] + 48) | (steps.since >= days[k + 1] - 24)
        if kept.any() and not kept.all():
            steps = replace(
                steps, **{f: getattr(steps, f)[kept] for f in ("since", "until", "row")}
            )
            notes.append(
                f"The list has no row from {span(to_time(days[k : k + 2]))}, so that time is left"
                " out. Check for a missing year, or a mistyped date."
            )
    return steps


def _day_origin(steps: Steps, rows: pd.DataFrame) -> float:
    """Days begin as those of daily weather do, or else as those of the faults."""
    starts = steps.since[steps.hours > 23]
    starts = starts if len(starts) else rows["since"][rows["until"] > rows["since"]].to_numpy()
    midnight = starts[0] if len(starts) else steps.since[0]
    return float(midnight - 24 * np.ceil((midnight - steps.since[0]) / 24))


def _with_faulted_lines_live(lines: FitLines, faults: Records) -> FitLines:
    """A place that is dead today, and has faults on record, was live then."""
    places = faults.places.lines[faults.used.query("count > 0")["place"].unique()]
    revived = places[np.flatnonzero(places @ lines.live == 0)].sum(axis=0) > 0
    return replace(lines, live=lines.live | revived)


def observe(
    lines: FitLines,
    faults: Records,
    weather: WindHistory | None,
    shutoffs: Records | None,
    asked: list[float | None],
    notes: list[str],
) -> Observed:
    """`asked` is the start and the end. Faults in hours that do not count are left out too."""
    lines = _with_faulted_lines_live(lines, faults)
    cuts = shutoffs.used[["since", "until"]].to_numpy(float) if shutoffs else np.zeros((0, 2))
    steps = None
    if weather:
        steps = _aligned(_weather_steps(weather, notes), lines, faults, cuts, notes)
    start, end = _span(steps, faults.used, asked, notes)
    if steps is None:
        since, calm = np.arange(start, end, 24.0), np.zeros((1, 1))
        steps = Steps(since, since + 24, np.zeros(len(since), int), calm, 0 * lines.feeder)
    covers = span(to_time(np.array([steps.since[0], steps.until[-1]])))
    if not len((steps := steps.cut(start, end, cuts.ravel())).since):
        raise InputError(f"The weather holds {covers}, which lies outside start and end.")
    steps = _without_missing_years(steps, faults.used, notes)
    highest = np.nanmax(steps.gust_m_s)
    knots = KNOTS_M_S[: 7 + (KNOTS_M_S[6:-1] + 2 < highest).sum()]
    exposure = LineHours(steps, knots, lines.overhead, shutoffs)

    rows = faults.rows
    middle, origin = (rows["since"] + rows["until"]) / 2, _day_origin(steps, faults.used)
    day = ((steps.middle - origin) // 24).astype(int)
    own_day = ((middle - origin) // 24).fillna(0).clip(0, day[-1]).astype(int)
    faults = replace(faults, rows=rows.assign(day=own_day))
    faults = faults.without(~middle.between(start, end, "left"), "lies outside start and end")
    reasons = {"has no weather": LineHours(steps, knots, lines.overhead, None)} if weather else {}
    for reason, hours in (reasons | ({"falls in a shutoff": exposure} if shutoffs else {})).items():
        is_unseen = hours.of_faults(faults, lines.live_km).sum(axis=1) == 0
        faults = faults.without(pd.Series(is_unseen, faults.used.index), reason)
    if rows["count"].sum() and faults.used.empty:
        why = faults.rows["left_out"].mode()[0]
        raise InputError(
            f"No row of {faults.table.where} can be used: each, or nearly, {why}. The fit covers"
            f" {span(to_time(np.array([start, end])))}. Check the dates, start and end."
        )
    faults = replace(faults, rows=faults.rows[faults.rows["count"] != 0])
    by_step = _km_years(exposure, lines.live_km)
    if not by_step.any():
        raise InputError("No line is live in an hour that has weather. Check the net and shutoffs.")
    return Observed(lines, faults, exposure, day, by_step)
