"""Times as people write them."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.model.grid import Bools

Window = tuple[pd.Timestamp | None, pd.Timestamp | None]
HOUR = pd.Timedelta(hours=1)
INSTANT = pd.Timedelta(0)
MOST_TIMES = 1_000_000
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
_YEAR = re.compile(r"(?<![\d:+])(19|20)\d\d|\d[ -][A-Za-z]{3}[ -]\d\d")
_RANGE = re.compile(r" (\d\d?):\d\d-(\d\d?):\d\d$")
# pandas would drop any other word, such as the zone PST.
_WORDS = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|[ap]\.?m\.?|utc|gmt|(?<=\d) ?(st|nd|rd|th|[thz])(?![a-z])"
)
_CURE = "Write it as in 2026-10-25 14:00, which is UTC, or as in 2026-10-25 07:00-07:00."


def show(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def span(times: pd.DatetimeIndex) -> str:
    if times.hasnans:
        return "not stated"
    first, last = show(times.min()), show(times.max())
    return f"{first} UTC" if first == last else f"{first} to {last} UTC"


def _year_first(texts: list[str], where: str) -> list[str]:
    """Dates such as 25/10/2026 in ISO order. All of them together must settle which is the day."""
    dates = [found for text in texts if (found := _YEAR_LAST.search(text))]
    day_first = any(int(each[1]) > 12 or each[2] == "." for each in dates)
    unsure = [each[0] for each in dates if int(each[1]) != int(each[3])]
    if unsure and day_first == any(int(each[3]) > 12 for each in dates):
        raise InputError(f"{where}: in {unsure[0]!r}, day and month can be confused. {_CURE}")

    def iso(date: re.Match[str]) -> str:
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        return f"{'20' + date[4] if len(date[4]) == 2 else date[4]}-{month:0>2}-{day:0>2}"

    return [_YEAR_LAST.sub(iso, text) for text in texts]


def _parse(given: str, text: str, where: str) -> pd.Timestamp:
    # pandas would fill in today's date, and flip UTC+2.
    is_whole = _YEAR.search(text) and not re.fullmatch(r"\d{1,7}(\.\d*)?", text)
    text = re.sub(r"\s*(UTC|GMT)(?=[+-])", "", text)
    text, is_next_day = re.subn(r"(?<=[ T])24(?=:00)", "00", text)
    try:
        if not is_whole or re.search("[A-Za-z]", _WORDS.sub("", text)):
            raise ValueError
        time = pd.Timestamp(text).as_unit("ns")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{where}: {given[:60]!r} is no date and time. {_CURE}") from error
    return time + 24 * HOUR if is_next_day else time


def _refuse_ranges(texts: list[str], where: str) -> None:
    """07:00-08:00 is a time with its offset, unless the offsets move with the clock."""
    found = [each for text in texts if (each := _RANGE.search(text))]
    ends, lengths = {int(x[2]) for x in found}, {(int(x[2]) - int(x[1])) % 24 for x in found}
    if max(ends, default=0) > 12 or len(ends) > 1 == len(lengths):
        raise InputError(
            f"{where}: {found[0].string[:60]!r} seems to be a range of hours. Give the columns"
            " start and end, each with its date."
        )


def parse_times(values: Iterable[Any], where: str) -> tuple[pd.DatetimeIndex, Bools]:
    """The times without a zone, and which of them stated one. Those are in UTC."""
    codes, distinct = pd.factorize(pd.Series(values), use_na_sentinel=False)
    if len(distinct) > MOST_TIMES:
        raise InputError(f"{where} has more than {MOST_TIMES:,} times. Keep those that you need.")
    texts = [
        each.isoformat() if isinstance(each, datetime.date) else str(each).strip()
        for each in distinct
    ]
    _refuse_ranges(texts, where)
    times = [_parse(*each, where) for each in zip(texts, _year_first(texts, where), strict=True)]
    has_zone = np.array([time.tz is not None for time in times])
    return pd.DatetimeIndex([time.value for time in times]).round("s")[codes], has_zone[codes]


def read_times(values: Iterable[Any], where: str) -> pd.DatetimeIndex:
    """In UTC, which is also what a time without a zone is taken for."""
    return parse_times(values, where)[0].tz_localize("UTC")


def read_time(value: Any, name: str) -> pd.Timestamp | None:
    return None if value is None else read_times([str(value)], name)[0]


def is_date(value: Any) -> bool:
    """With no time of day."""
    return not re.search(r"(?i):|\dT\d|\d ?[ap]\.?m|\d{10}|-\d\d \d", str(value))


def read_window(start: Any, end: Any) -> Window:
    first, last = read_time(start, "start"), read_time(end, "end")
    if first and last and first > last:
        raise InputError(f"start ({show(first)}) is after end ({show(last)} UTC). Swap them.")
    if first and first == last and is_date(end):
        raise InputError(
            f"start and end are both {first:%Y-%m-%d}, which is only its midnight. For the day,"
            f" give end as {first:%Y-%m-%d} 23:00."
        )
    return first, last
