"""A net's own time series: SimBench's `net.profiles`, or the load shapes of its OpenDSS circuit."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.opendss.circuit import TABLE, circuit_of
from pp_wildfire.converter.opendss.equivalents import holds_voltage
from pp_wildfire.converter.opendss.notes import SNAPSHOT_ONLY
from pp_wildfire.converter.state import GENERATOR_TABLES
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import Floats, Ints

# The columns that hold a period's extremes begin so. The AC check solves each under its name.
EXTREMES = {"at peak load": "wildfire_peak_", "at peak generation": "wildfire_trough_"}
_CURE = "Mend net.profiles, or plan without it: profiles=False, or --no-profiles."
_MINUTE, _HOUR, _DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_MOST_STEPS = 1_000_000
_NEXT_TO_NOTHING = 1e-9  # MW or Mvar, in place of a 0 that no factor could raise
# By table and column: the profiles' tables, and the suffix of their names.
_SIMBENCH = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("renewables", "powerplants"), ""),
    ("gen", "p_mw"): (("renewables", "powerplants"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}
Factors = tuple[str, str, Floats]  # table, column, and a factor by period and row


class _Series(NamedTuple):
    table: str
    column: str
    values: Floats  # the mean, the most and the least; then by period and row


class _Steps(NamedTuple):
    middle: pd.DatetimeIndex
    lasts_h: Floats
    first: Ints  # by period


def may_have_series(net: pandapowerNet) -> bool:
    return TABLE in net or "profiles" in net


def follow_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> list[Factors]:
    """Each period's mean power and its extremes, on the clock of the times' zone.

    `times` holds each period's start, and the last one's end. The net is private: it loses the
    series that are now used, and gains a note and the columns of `EXTREMES`.
    """
    source = "the circuit's load shapes" if TABLE in net else "net.profiles"
    if not (series := list((_of_shapes if TABLE in net else _of_profiles)(net, times))):
        return []
    for unused in ("profiles", "loadcases"):
        net.pop(unused, None)
    note = net.get("wildfire_note")
    notes = note.splitlines() if isinstance(note, str) else []
    notes = [each for each in notes if SNAPSHOT_ONLY not in each]
    notes.append(
        f"Load and generation follow {source}, on the clock of {times.tz}. Costs are those of each "
        "period's mean. The AC check also holds each load at its own peak in the period."
    )
    net["wildfire_note"] = "\n".join(notes)
    generates = any(len(net[table]) for table in (*GENERATOR_TABLES, "storage"))
    return [factors for each in series for factors in _factors(net, each, generates)]


def _factors(net: pandapowerNet, series: _Series, generates: bool) -> Iterator[Factors]:
    table, column, values = series
    base = Columns(net, table, []).numbers(column, np.nan)
    base = np.where((base == 0) & values.any(axis=(0, 1)), _NEXT_TO_NOTHING, base)
    factors = np.divide(values, base, out=np.ones_like(values), where=np.abs(base) > 0)
    mean, most, least = factors.round(9)
    net[table][column] = base
    yield table, column, mean
    peak, trough = (least, most) if table in GENERATOR_TABLES else (most, least)
    for prefix, extreme in zip(EXTREMES.values(), (peak, trough)[: 1 + generates], strict=False):
        if (extreme != mean).any():
            net[table][prefix + column] = base
            yield table, prefix + column, extreme


def _steps(times: pd.DatetimeIndex, step: pd.Timedelta) -> _Steps:
    """The periods, cut wherever the clock passes a multiple of the step."""
    step = max(step.round("s"), _MINUTE)
    if (times[-1] - times[0]) / step > _MOST_STEPS:
        raise InputError(
            f"The periods span over {_MOST_STEPS:,} steps of the net's time series. Shorten them, "
            "or plan without it: profiles=False, or --no-profiles."
        )
    wall = times[0].tz_localize(None)
    cuts = pd.date_range(times[0] - (wall - wall.normalize()) % step, times[-1], freq=step)
    edges = times.union(cuts[cuts > times[0]])
    lasts = edges[1:] - edges[:-1]
    return _Steps(edges[:-1] + lasts / 2, (lasts / _HOUR).to_numpy(), edges.get_indexer(times[:-1]))


def _times(frame: pd.DataFrame, name: str) -> pd.DatetimeIndex:
    given = frame.get("time", frame.index)
    if not pd.api.types.is_numeric_dtype(given):
        zoned = pd.Index(given[:1]).astype(str).str.contains(r":\d\d ?(?:Z|[+-]\d\d:?\d\d)$").any()
        for form in ("%d.%m.%Y %H:%M", "ISO8601"):
            times = pd.DatetimeIndex(pd.to_datetime(given, format=form, errors="coerce", utc=zoned))
            if len(times) > 1 and not times.hasnans:
                return times
    raise InputError(f"net.profiles[{name!r}] needs a column time, with dates and times. {_CURE}")


def _rows_at(frame: pd.DataFrame, name: str, times: pd.DatetimeIndex) -> tuple[_Steps, Ints]:
    """The periods' steps, and the row that holds in each."""
    begins = _times(frame, name)
    begins = begins.tz_convert(times.tz).tz_localize(None) if begins.tz else begins
    # The hour that comes twice in autumn counts once.
    begins = pd.DatetimeIndex(np.maximum.accumulate(begins.to_numpy()))
    gaps, end = begins[1:] - begins[:-1], begins[-1] + (begins[-1] - begins[-2])
    steps = _steps(times, min([15 * _MINUTE, *gaps[gaps > pd.Timedelta(0)].unique()]))
    clock, rows = steps.middle.tz_localize(None), np.zeros(len(steps.middle), dtype=int)
    for day, own in pd.Series(rows).groupby(clock.normalize()).indices.items():
        tried = (clock[own] + (like - day) for like in _days_like(day, begins[0].year, end.year))
        found = next((each for each in tried if begins[0] <= each.min() <= each.max() < end), None)
        if found is None:
            raise InputError(
                f"net.profiles[{name!r}] runs from {begins[0]} to {begins[-1]}, which does not "
                f"cover {clock[own][0]:%A, %B %d} from {clock[own][0].floor('h'):%H:%M} "
                f"({times.tz}), or a day like it in that week. {_CURE}"
            )
        rows[own] = begins.searchsorted(found, "right") - 1
    return steps, rows


def _days_like(day: pd.Timestamp, first_year: int, last_year: int) -> Iterator[pd.Timestamp]:
    """The day itself, the same weekday near its date, and then working days for a working day."""
    yield day
    dates = [day + pd.DateOffset(year=year) for year in range(last_year, first_year - 1, -1)]
    near = [date + away * _DAY for away in sorted(range(-7, 8), key=abs) for date in dates]
    yield from (each for each in near if each.dayofweek == day.dayofweek)
    yield from (each for each in near if max(each.dayofweek, day.dayofweek) < 5)


def _of_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> Iterator[_Series]:
    profiles, read = net.get("profiles", {}), {}
    if not isinstance(profiles, dict) or not profiles:
        return
    for (table, column), (kinds, suffix) in _SIMBENCH.items():
        names = net[table].get("profile", pd.Series())
        if names.isna().all():
            continue  # if all are, the plans say that the profiles are not used
        factors = np.ones((3, len(times) - 1, len(names)))
        for name in names.dropna().unique():
            key = f"{name}{suffix}"
            kind = next((each for each in kinds if key in profiles.get(each, ())), None)
            values = pd.to_numeric(profiles[kind][key], errors="coerce") if kind else None
            if kind is None or values is None or not np.isfinite(values).all():
                some = name_some(names.index[names == name])
                raise InputError(f"{table} {some}: profile {key!r} is missing or has gaps. {_CURE}")
            if kind not in read:
                read[kind] = _rows_at(profiles[kind], kind, times)
            (_, lasts_h, first), rows = read[kind]
            own = values.to_numpy(float)[rows]
            mean = np.add.reduceat(own * lasts_h, first) / np.add.reduceat(lasts_h, first)
            span = mean, np.maximum.reduceat(own, first), np.minimum.reduceat(own, first)
            factors[:, :, names == name] = np.array(span)[:, :, None]
        power = factors * Columns(net, table, []).numbers(column, np.nan)
        power[1:] = np.sort(power[1:], axis=0)[::-1]  # a negative power turns them around
        yield _Series(table, column, power)


def _of_shapes(net: pandapowerNet, times: pd.DatetimeIndex) -> Iterator[_Series]:
    """Hour 0 is the midnight that begins the year."""
    circuit = circuit_of(net)
    if (use := circuit.shape_use()) is None:
        return
    steps = _steps(times, (use.step_h or 0.25) * _HOUR)
    clock = steps.middle.tz_localize(None)
    hours = ((clock - clock.to_period("Y").start_time) / _HOUR).to_numpy()
    if use.step_h:  # OpenDSS solves each step at its end
        hours = np.ceil(hours / use.step_h) * use.step_h
    cuts = pairwise([*steps.first, len(hours)])
    spans = circuit.power(use, [(hours[a:b], steps.lasts_h[a:b]) for a, b in cuts])
    labels = pd.Index([label for span in spans for label in span.labels])
    mva = np.concatenate([np.array(span[1:]) for span in spans], axis=2) / 1e3
    for table in ("load", "sgen", "storage"):
        known = net[table].index.isin(circuit.net[table].index)  # the check refuses the others
        elements = [circuit.layout.at_buses[table][index] for index in net[table].index[known]]
        at = np.full(len(known), -1)
        at[known] = labels.get_indexer([each.label for each in elements])
        if (at < 0).all():
            continue
        solved = -mva[[0, 2, 1]][:, :, at] if table == "storage" else mva[:, :, at]
        finds_q = np.zeros(len(known), dtype=bool)
        finds_q[known] = [holds_voltage(each) for each in elements]
        parts = {"p_mw": (solved.real, at < 0), "q_mvar": (solved.imag, (at < 0) | finds_q)}
        for column, (values, stays) in parts.items():
            now = Columns(net, table, []).numbers(column, np.nan)
            was = circuit.net[table][column].reindex(net[table].index).to_numpy(float)
            # An edit of the net's power carries over to every hour.
            scale = np.divide(now, was, out=np.ones(len(now)), where=was != 0)
            edited = scale * values.round(12) + np.where(was == 0, now, 0.0)
            yield _Series(table, column, np.where(stays, now, edited))
