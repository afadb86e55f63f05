"""A net's own time series: SimBench's `net.profiles`, or the load shapes of its OpenDSS circuit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.opendss.circuit import TABLE, circuit_of
from pp_wildfire.converter.opendss.notes import SNAPSHOT_ONLY
from pp_wildfire.converter.opendss.shapes import Shape
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import Floats

_CURE = "Mend net.profiles, or plan without it: profiles=False, or --no-profiles."
_HOUR = pd.Timedelta(hours=1)
# By table and column: the profiles' tables, and the suffix of their names.
_SIMBENCH = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("renewables", "powerplants"), ""),
    ("gen", "p_mw"): (("renewables", "powerplants"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}
Factors = tuple[str, str, Floats]  # table, column, and a factor by period and row


def follow_profiles(net: Any, times: pd.DatetimeIndex) -> list[Factors]:
    """The mean power of each period's hours, on the clock of the times' own zone.

    `times` holds each period's start, and the last one's end. The net is private: it loses the
    series that are now used, and gains a note.
    """
    starts, lengths = times[:-1].tz_localize(None), times[1:] - times[:-1]
    if TABLE in net:
        found, source = list(_of_shapes(net, starts, lengths)), "the circuit's load shapes"
    else:
        found, source = list(_of_profiles(net, starts, lengths)), "net.profiles"
    if found:
        for unused in ("profiles", "loadcases"):
            net.pop(unused, None)
        note = net.get("wildfire_note")
        notes = note.splitlines() if isinstance(note, str) else []
        notes = [each for each in notes if SNAPSHOT_ONLY not in each]
        notes.append(
            f"Load and generation are each period's mean in {source}, at the same date and clock "
            f"time ({times.tz}). A shorter peak is not checked; check_cases can stand for one."
        )
        net["wildfire_note"] = "\n".join(notes)
    return found


def _means(edges_h: Floats, values: Floats, from_h: Floats, to_h: Floats) -> Floats:
    """Of a step function that repeats. `values` has a row less than there are edges."""
    area = np.cumsum(np.diff(edges_h, prepend=edges_h[0]) * np.append(0.0, values))

    def until(hours: Floats) -> Floats:
        rounds, rest = np.divmod(hours - edges_h[0], edges_h[-1] - edges_h[0])
        return rounds * area[-1] + np.interp(edges_h[0] + rest, edges_h, area)

    return ((until(to_h) - until(from_h)) / (to_h - from_h)).round(9)


def _times(frame: pd.DataFrame, name: str) -> pd.DatetimeIndex:
    given = frame.get("time", frame.index)
    if not pd.api.types.is_numeric_dtype(given):
        for form in ("%d.%m.%Y %H:%M", "ISO8601"):
            times = pd.DatetimeIndex(pd.to_datetime(given, format=form, errors="coerce"))
            if len(times) > 1 and not times.hasnans:
                return times.tz_localize(None)
    raise InputError(f"net.profiles[{name!r}] needs a column time, with dates and times. {_CURE}")


def _hours_in(frame: pd.DataFrame, name: str, starts: pd.DatetimeIndex, lengths: Any) -> Any:
    """The hours at which its rows begin and the last ends, and those of the periods."""
    times = _times(frame, name)
    # The hour that comes twice in autumn counts once.
    edges = np.maximum.accumulate(((times - times[0]) / _HOUR).to_numpy())
    edges = np.append(edges, 2 * edges[-1] - edges[-2])
    whole_year, from_h = edges[-1] >= 8760, []
    for start, length in zip(starts, lengths, strict=True):
        years = (start.year, times[0].year, times[-1].year)
        tried = ((start + pd.DateOffset(year=year) - times[0]) / _HOUR for year in years)
        room = edges[-1] - (0 if whole_year else length / _HOUR)
        if (hour := next((each for each in tried if 0 <= each <= room), None)) is None:
            raise InputError(
                f"net.profiles[{name!r}] runs from {times[0]} to {times[-1]}, which does not cover"
                f" the date of {start}. {_CURE}"
            )
        from_h.append(hour)
    return edges, np.array(from_h), from_h + (lengths / _HOUR).to_numpy()


def _of_profiles(net: Any, starts: pd.DatetimeIndex, lengths: Any) -> Iterator[Factors]:
    profiles, hours = net.get("profiles", {}), {}
    named = [
        table for table, _ in _SIMBENCH if net[table].get("profile", pd.Series()).notna().any()
    ]
    if not isinstance(profiles, dict) or not profiles or not named:
        return  # the plans then say that the profiles are not used
    for (table, column), (kinds, suffix) in _SIMBENCH.items():
        if table not in named:
            continue
        names, factors = net[table]["profile"], np.ones((len(starts), len(net[table])))
        for name in names.dropna().unique():
            key = f"{name}{suffix}"
            kind = next((each for each in kinds if key in profiles.get(each, ())), None)
            values = pd.to_numeric(profiles[kind][key], errors="coerce") if kind else None
            if kind is None or values is None or not np.isfinite(values).all():
                rows = name_some(names.index[names == name])
                raise InputError(f"{table} {rows}: profile {key!r} is missing or has gaps. {_CURE}")
            if kind not in hours:
                hours[kind] = _hours_in(profiles[kind], kind, starts, lengths)
            edges, from_h, to_h = hours[kind]
            factors[:, names == name] = _means(edges, values.to_numpy(float), from_h, to_h)[:, None]
        yield table, column, factors


def _of_shapes(net: Any, starts: pd.DatetimeIndex, lengths: Any) -> Iterator[Factors]:
    """Hour 0 is the midnight that begins the year."""
    circuit = circuit_of(net)
    shapes, used = circuit.shapes()
    from_h = ((starts - starts.to_period("Y").start_time) / _HOUR).to_numpy()
    to_h = from_h + (lengths / _HOUR).to_numpy()

    def mean(shape: Shape, values: Floats | None) -> Any:
        return None if values is None else _means(np.append(0.0, shape.hours), values, from_h, to_h)

    means = {name: (mean(each, each.p), mean(each, each.q)) for name, each in shapes.items()}
    for table in ("load", "sgen") if used else ():
        factors, elements = (
            np.ones((2, len(starts), len(net[table]))),
            circuit.layout.at_buses[table],
        )
        for row, index in enumerate(net[table].index):
            if index >= len(elements) or (name := used.get(elements[index].label)) is None:
                continue
            (p, q), element = means[name], elements[index]
            if shapes[name].actual and element.kind != "pvsystem":
                kw, kvar = (float(element.values[key]) or 1.0 for key in ("kw", "kvar"))
                p, q = p / kw, None if q is None else q / kvar
            factors[:, :, row] = p, q if q is not None and table == "load" else p
        yield from ((table, "p_mw", factors[0]), (table, "q_mvar", factors[1]))
