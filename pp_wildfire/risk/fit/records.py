"""A utility's lists of faults and of shutoffs, with the lines and hours of each row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.io.names import plain_name
from pp_wildfire.io.tables import header_name, to_numbers
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.risk.fit.lists import (
    FAULT_COLUMNS,
    SHUTOFF_COLUMNS,
    RecordTable,
    read_records,
    read_times,
    to_time,
)
from pp_wildfire.risk.fit.places import (
    FARTHEST_M,
    NOWHERE,
    PLACE_COLUMNS,
    UNSTATED,
    Places,
    match_places,
)

if TYPE_CHECKING:
    from pandapower import pandapowerNet

NO_LINE = "matches no line"
_MOST_COUNT = 1e6
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "t", "x", "fire", "ignited", "ignition"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f"), 0.0),
}
# Only a fire has these. Some are from the form on which California's utilities report ignitions.
_OF_A_FIRE = re.compile(
    r"(ignition|fire)_(start|date|time|id|no|number|name|size|cause)(_\w+)?|\w+_of_(ignition|fire)"
    r"|\w+_with_ignition|\w+_at_origin|suspected_(initiating_event|ignition\w*)"
    r"|acreage|acres(_burned)?|burned_(area|acres|ha)"
)
_LIST_OF_FIRES = re.compile(r"(?!.*(fault|outage|\bnon? ))(.* )?(ignitions|fires|fire incident)")


@dataclass(frozen=True)
class Records:
    """`rows` has since and until in hours, a place, and why a row is `left_out`, if it is.

    Those of faults also have `count` and `ignitions`, which is NaN where it is not known.
    """

    rows: pd.DataFrame
    places: Places
    table: RecordTable

    @property
    def used(self) -> pd.DataFrame:
        return self.rows[self.rows["left_out"] == ""]

    def without(self, unwanted: Any, reason: str) -> "Records":
        """`unwanted` is by row, or a Series over some of them."""
        why = self.rows["left_out"]
        hit = pd.Series(unwanted, dtype=bool).reindex(why.index, fill_value=False) & (why == "")
        return replace(self, rows=self.rows.assign(left_out=why.mask(hit, reason)))


def _named_columns(columns: Any) -> dict[str, Any]:
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must be a dict, as in {'time': 'FNL', 'count': 'Outages'}.")
    named = {}
    for key, title in (columns or {}).items():
        if key not in FAULT_COLUMNS and title in FAULT_COLUMNS:  # as DataFrame.rename takes it
            key, title = title, key
        if key not in FAULT_COLUMNS:
            raise InputError(
                f"columns has an unknown key {key!r}.{suggest(key, FAULT_COLUMNS)} The keys are"
                f" {name_some(FAULT_COLUMNS)}."
            )
        named[key] = title
    return named


def _refuse(table: RecordTable, key: str, bad: Bools, must: str) -> None:
    if bad.any():
        raise InputError(
            f"{table.where}: {table.titles[key]} must hold {must}, not"
            f" {name_some(map(repr, table.cells[key][bad].map(plain_name).unique()), 4)}. Correct"
            f" that, or pass columns={{{key!r}: None}} if it means something else."
        )


def _counts(table: RecordTable, is_named: bool) -> Floats | None:
    """None if each row is one fault."""
    if "count" not in table.cells:
        return None
    counts = to_numbers(table.cells["count"], table.cells)
    bad = (counts < 0) | (counts > _MOST_COUNT) | (np.nan_to_num(counts, posinf=0) % 1 > 0)
    is_sure = is_named or header_name(table.titles["count"]) == "count"
    are_ids = len(counts) > 20 and table.cells["count"].is_unique
    if not is_sure and (are_ids or bad.all()):  # as under the title "Outages"
        return None
    _refuse(table, "count", bad, "whole numbers of faults")
    return counts


def _ignitions(table: RecordTable, counts: Floats) -> Floats:
    if "ignited" not in table.cells:
        return np.full(len(counts), np.nan)
    cells = table.cells["ignited"]
    cells = cells.mask(cells.isin([*"✓✔☑"]), "yes") if cells.dtype.kind == "O" else cells
    answer = cells.map(lambda cell: _ANSWERS.get(header_name(cell), np.nan)).to_numpy(float)
    number = to_numbers(cells.astype(str), table.cells)
    ignitions = np.where(np.isnan(answer), number, answer * counts)
    bad = (ignitions < 0) | (ignitions > counts) | np.isinf(ignitions)
    _refuse(table, "ignited", bad, "yes, no, or how many of the row's faults ignited")
    # A list may mark only its fires. Where it also says no, an empty cell says nothing.
    if (ignitions > 0).any() and not (ignitions == 0).any():
        return np.nan_to_num(ignitions)
    return ignitions


def _sign_of_fires(table: RecordTable) -> str | None:
    """What shows that every row is an ignition, if anything does."""
    for title in (each for each in table.given if _OF_A_FIRE.fullmatch(header_name(each))):
        cells = table.given[title].astype(str).where(table.given[title].notna())
        is_filled = np.nan_to_num(to_numbers(cells, table.given)) != 0
        if (is_filled & ~cells.str.match(r"(?i)(no?|not)\b", na=False)).mean() > 0.5:
            return f"column {title}"
    return "name" if _LIST_OF_FIRES.match(header_name(table.where).replace("_", " ")) else None


def _check_totals(rows: pd.DataFrame, has_counts: bool, table: RecordTable) -> None:
    """A list of daily totals would pass for one fault a day, and monthly ones for storms."""
    days = np.unique(rows["since"][rows["until"] > rows["since"]].dropna())
    if len(days) < 3 or len(days) < rows["since"].nunique():
        return
    gaps = np.diff(days) / 24
    are_firsts = (to_time(days + 14).day == 1).all()  # in any zone
    are_even = gaps.min() > 27 and (gaps.max() < 32 or gaps.min() > 364)
    if (has_counts and are_even) or (are_firsts and len(rows) > 2 * len(days)):
        raise InputError(f"{table.where} seems to hold totals by month or year. Give them by day.")
    is_calendar = len(days) == len(rows) > 60 and (gaps < 1.1).mean() > 0.9
    if is_calendar and not has_counts and not set(PLACE_COLUMNS) & set(table.cells):
        raise InputError(
            f"{table.where} has one row for each day, so it seems to hold totals. Name their"
            f" column, as in columns={{'count': ...}}. It has {name_some(table.given, 30)}."
        )


def _no_match(table: RecordTable) -> InputError:
    keys = [key for key in PLACE_COLUMNS if key in table.cells]
    examples = (f"{table.titles[k]} ({name_some(table.cells[k].dropna()[:2])})" for k in keys)
    return InputError(
        f"No row of {table.where} matches a line by {' or '.join(examples)}. A line is an index or"
        " a name of net.line; a circuit is in net.line['circuit'], or names a source; a point lies"
        f" within {FARTHEST_M:g} m. If the rows hold for the whole net, drop these columns."
    )


def read_faults(
    net: "pandapowerNet", source: Any, columns: Any, time_zone: Any, net_crs: Any, notes: list[str]
) -> Records:
    named = _named_columns(columns)
    all_ignited = named.get("ignited") is True
    table = read_records(
        source, FAULT_COLUMNS, named | ({"ignited": None} if all_ignited else {}), "faults"
    )
    if not (keys := [key for key in ("date", "time") if key in table.cells]):
        raise InputError(
            f"{table.where} needs a column time or date. It has {name_some(table.given, 30)}. Name"
            " it, as in columns={'time': 'FNL'}."
        )
    if ("lon" in table.cells) != ("lat" in table.cells):
        raise InputError(f"{table.where} has only one of lon and lat. Name the other in columns.")
    if "ignited" not in {*named, *table.cells} and (sign := _sign_of_fires(table)):
        all_ignited = True
        notes.append(
            f"By its {sign}, {table.where} lists only ignitions, and is read so. If its rows are"
            " faults, pass columns={'ignited': None}."
        )
    since, is_day = read_times(table, keys, time_zone)
    stated = _counts(table, "count" in named)
    counts = np.ones(len(since)) if stated is None else stated
    places = match_places(net, table.cells, net_crs, table.where, notes)
    matched, strays = (places.of_row >= 0).sum(), (places.of_row == NOWHERE).sum()
    if strays and not matched:
        raise _no_match(table)
    # A row with no place is the net's, unless the list is mostly of other nets.
    unstated = places.whole_net if matched >= strays else UNSTATED
    rows = pd.DataFrame(
        {
            "since": since,
            "until": since + 24 * is_day,
            "place": np.where(places.of_row == UNSTATED, unstated, places.of_row),
            "count": counts,
            "ignitions": counts if all_ignited else _ignitions(table, counts),
            "left_out": "",
        },
        table.cells.index,
    )
    _check_totals(rows, stated is not None, table)
    return (
        Records(rows, places, table)
        .without(rows["place"] == NOWHERE, NO_LINE)
        .without(rows["place"] == UNSTATED, "has no place")
        .without(rows["since"].isna(), "has no date")
        .without(rows["count"].isna(), "has no count")
    )


def read_shutoffs(net: "pandapowerNet", source: Any, time_zone: Any, notes: list[str]) -> Records:
    table = read_records(source, SHUTOFF_COLUMNS, {}, "shutoffs")
    starts, ends = ([k for k in (f"{s}_date", s) if k in table.cells] for s in ("start", "end"))
    if not (starts and ends):
        raise InputError(
            f"{table.where} needs the columns start and end. It has {name_some(table.given, 30)}."
        )
    since, starts_on_day = read_times(table, starts, time_zone)
    until, ends_on_day = read_times(table, ends, time_zone)
    until += 24 * (starts_on_day & ends_on_day)  # dates include the last day
    places = match_places(net, table.cells, None, table.where, notes)
    if (places.of_row == NOWHERE).any() and not (places.of_row >= 0).any():
        raise _no_match(table)
    place = np.where(places.of_row == UNSTATED, places.whole_net, places.of_row)
    rows = pd.DataFrame(
        {"since": since, "until": until, "place": place, "left_out": ""}, table.cells.index
    )
    return (
        Records(rows, places, table)
        .without(rows["place"] == NOWHERE, NO_LINE)
        .without(~(rows["until"] > rows["since"]), "has no start and end in order")
    )
