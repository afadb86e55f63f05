"""When a table's rows hold: from its columns of dates, hours, intervals and time zones."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.names import plain_name
from pp_wildfire.io.tables import header_name, to_numbers
from pp_wildfire.risk.wind.times import HOUR, INSTANT, parse_times

_OFFSETS_H = {"UTC": 0, "GMT": 0, "Z": 0, "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7}
_OFFSETS_H |= {"MST": -7, "MDT": -6, "EST": -5, "EDT": -4, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_OFFSETS_H |= {"AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_UNCLEAR = "CST|CDT|BST|IST|AST|LST|LT|PT|MT|CT|ET|MEZ|MESZ|ACST|ACDT"  # each needs an offset
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
_ZONE = (
    rf"(?:UTC|GMT) ?[+−-] ?\d[\d:.]*|(?:{_AREAS})/[\w/+-]+|{'|'.join(_OFFSETS_H)}|{_UNCLEAR}"
    r"|(?i:local|(?:pacific|mountain|central|eastern)(?= (?:standard |daylight )?time))"
)
# Those that can hardly be anything else, such as a country.
_SURE_ZONE = rf"(?![A-Z]{{1,2}}\b|(?i:local))(?:{_ZONE})"
_OFFSET = r"[+−-]\d\d?(?::?\d\d)?"
_US_ZONE = "(?i:pacific|mountain|central|eastern)"
_WORD = r"(?<![A-Za-z0-9])({})(?![A-Za-z0-9])"
_STAMP = r"(date_?)?time(_?stamp)?|date"
# In the order of preference, where a table has several.
_ROLES = {
    "time": rf"valid(_at|_?({_STAMP}))?|((obs|observation|forecast|unix)_)?(date_?)?time(_?stamp)?",
    "date": r"((valid|obs|observation|forecast)_)?date",
    "start": rf"((valid|period|interval|{_STAMP})_?)?(start|from|begin)(_?({_STAMP}))?",
    "end": rf"((valid|period|interval|{_STAMP})_?)?(end|to|until)(_?({_STAMP}))?",
    "run": rf"(run|init|issued?|ref|reference|base)(_at|_?({_STAMP}))?",
    "lead": r"(lead(_?time)?|step)(_h|_hours?)?|forecast_hours?|fhr|fxx",
    "year": r"year|yr|yyyy",
    "month": r"month|mo",
    "day": r"day|dy",
    "hour": r"(hour|hr)(_of_day|_ending|_beginning)?|h|hh|he|hhmm|hh_mm|time_of_day",
    "minute": r"minutes?|min|mn",
    "zone": r"(utc|gmt|tz|(time_?)?zone)_?offset\w*|offset(_h|_hours)?|time_?zone\w*|tz(_?name)?",
}
_UNREAD = re.compile(
    r"(is_)?dst|am_?pm|(duration|interval)(_\w+)?|(period|window)_(h|hours|min|length)"
)
# What the brackets in a title may hold, besides a zone.
_NO_ZONE = re.compile(
    r"(?i)(?:iso|unix|time|date|stamp|hours?|hrs?|am|pm|end(?:ing)?|beginning|start|valid|format"
    r"|clock|of|day|period|interval|mon|t(?=h)|[ymdhs\W_\d])*+"
)
_CURE = (
    "Add a column time_zone, with a name such as America/Los_Angeles or an offset such as -07:00."
)


def _in_words(title: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)


def zone_in(title: str) -> str | None:
    """The zone that a column's title states, as "Time (PDT)" and time_utc do, known or not."""
    for text in (title, _in_words(title).upper()):
        if found := re.search(_WORD.format(_ZONE), text):
            return found[1]
    notes = map(str.strip, re.findall(r"[(\[]([^()\[\]]+)", title))
    return next((n for n in notes if re.fullmatch(_OFFSET, n) or not _NO_ZONE.fullmatch(n)), None)


def _is_unclear(zone: str) -> bool:
    try:
        _zone(zone, "", "")
    except InputError:
        return True
    return False


def time_role(title: str) -> str | None:
    name = header_name(
        re.sub(_WORD.format(f"(?i:{_ZONE}|iso ?8601|unixtime)"), "", _in_words(title))
    )
    names = (header_name(title), name, header_name(re.sub(r"[(\[].*", "", title)))
    roles = (role for each in names for role, form in _ROLES.items() if re.fullmatch(form, each))
    return next(roles, None)


def _columns(frame: pd.DataFrame, where: str) -> dict[str, str]:
    """The column of each role. A valid time, and one in UTC, come before others."""
    if unread := [title for title in frame if _UNREAD.fullmatch(header_name(title))]:
        raise InputError(
            f"{where}: the column {name_some(unread)} may change when a row holds, and cannot be"
            " read. Give whole times in a column time, or in the columns start and end."
        )
    by_role: dict[str, list[str]] = {}
    for title in frame:
        role, cells = time_role(title), frame[title].dropna()
        if role is None and len(cells) and re.fullmatch(_SURE_ZONE, str(cells.iloc[0])):
            role = (
                "zone" if cells.drop_duplicates().astype(str).str.fullmatch(_ZONE).all() else None
            )
        if header_name(title) == "zone" and (
            cells.drop_duplicates().astype(str).str.fullmatch(f"{_ZONE}|{_US_ZONE}|-\\d+").all()
        ):
            role = "zone"
        if role in ("start", "end") and not re.search(
            r"\d[-/.: ]\w+[-/.: ]\d|\d:\d", str(cells.values[:1])
        ):
            role = None  # a line's buses
        if role and len(cells):
            by_role.setdefault(role, []).append(title)

    def rank(title: str) -> tuple[bool, ...]:
        name = header_name(title)
        return "valid" in name, "offset" in name, zone_in(title) == "UTC", "abbr" not in name

    for role, titles in by_role.items():
        rivals = [title for title in titles if rank(title) == max(map(rank, titles))]
        if len(rivals) > 1 and role != "zone":
            raise InputError(f"{where} has several columns of time: {name_some(rivals)}. Keep one.")
    return {role: max(titles, key=rank) for role, titles in by_role.items()}


def _zone(cell: Any, title: str, where: str) -> datetime.tzinfo:
    text = plain_name(cell).replace("−", "-")
    offset = re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-]?) ?(\d\d?)(?::?(\d\d)|([.,]\d+))?", text)
    per_hour = 3600 if "sec" in title.lower() else 60 if "min" in title.lower() else None
    try:
        if text.upper() in _OFFSETS_H:
            hours = float(_OFFSETS_H[text.upper()])
        elif per_hour:
            hours = float(text) / per_hour
        elif offset:
            hours = (
                float(offset[2] + (offset[4] or "").replace(",", ".")) + int(offset[3] or 0) / 60
            )
            hours *= -1 if offset[1] == "-" else 1
        else:
            return zoneinfo.ZoneInfo(text)
        if abs(hours) > 14 or hours * 4 % 1:
            raise ValueError
        return datetime.timezone(datetime.timedelta(hours=hours))
    except (LookupError, ValueError, OSError) as error:
        raise InputError(
            f"{where}: {title} gives the time zone {text!r}, which is unknown or ambiguous. {_CURE}"
        ) from error


def _clock(cell: Any, title: str, where: str) -> pd.Timedelta:
    """A time of day, written as 15, 15:00, 1500 or 3 PM."""
    text = plain_name(cell)
    found = re.fullmatch(r"(?i)(\d\d??)(?::?([0-5]\d)(?::(\d\d))?)? ?(?:([ap])\.?m\.?|h)?", text)
    if not found or int(found[1]) > (12 if found[4] else 24):
        raise InputError(f"{where}: {text!r} in {title} is no hour of the day. Write it as 15:00.")
    hours = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
    return pd.Timedelta(hours=hours, minutes=int(found[2] or 0), seconds=int(found[3] or 0))


def _with_offsets(cells: pd.Series) -> pd.Series:
    """Of "07:00 PDT", "07:00 -07:00"."""
    form = re.compile(rf"(?<= )({'|'.join(_OFFSETS_H)})$")
    if not (isinstance(cells.iloc[0], str) and form.search(cells.iloc[0])):
        return cells
    return cells.astype(str).str.replace(form, lambda x: f"{_OFFSETS_H[x[1]]:+03}:00", regex=True)


class _Clock:
    """Reads a table's columns of time into UTC."""

    def __init__(self, frame: pd.DataFrame, place: Any, remarks: list[str], where: str) -> None:
        self._frame, self._place, self._remarks, self._where = frame, place, remarks, where
        self.columns = _columns(frame, where)
        self.is_daily = False

    def _cells(self, role: str) -> pd.Series:
        return self._frame[self.columns[role]]

    def _days(self) -> Any:
        if {"year", "month", "day"} <= self.columns.keys() and "date" not in self.columns:
            year, month, day = (self._cells(k).map(plain_name) for k in ("year", "month", "day"))
            return year + "-" + month + "-" + day
        return next((self._cells(k) for k in ("date", "day") if k in self.columns), None)

    def _time_of_day(self, role: str) -> pd.TimedeltaIndex:
        codes, distinct = pd.factorize(self._cells(role), use_na_sentinel=False)
        texts = [re.sub(r"[.,]0+$", "", plain_name(cell)) for cell in distinct]
        if all(map(str.isdigit, texts)) and max(map(len, texts)) > 2:  # 15 is then 00:15
            texts = [text.zfill(4) for text in texts]
        return pd.TimedeltaIndex([_clock(t, self.columns[role], self._where) for t in texts])[codes]

    def _is_unix(self, cells: pd.Series) -> bool:
        """Only where the table says so, or is Open-Meteo's: 2026102514 may also be an hour."""
        may_be = "unix" in str(cells.name).lower() or "utc_offset_seconds" in self._frame
        return may_be and bool(cells.map(plain_name).str.fullmatch(r"\d{10}").all())

    def read(self, role: str) -> pd.DatetimeIndex:
        """One column of times, with its date or its hour from the columns beside it."""
        cells, used = self._cells(role), [role]
        is_clock = re.fullmatch(
            r"(?i)\d{1,4}(:\d\d){0,2} ?([ap]\.?m\.?|h)?", plain_name(cells.iloc[0])
        )
        if role in ("date", "day") or (is_clock and self._days() is not None):
            cells = self._days()
        elif self._is_unix(cells):
            cells = pd.to_datetime(pd.to_numeric(cells, errors="coerce"), unit="s", utc=True)
        times, has_zone = parse_times(_with_offsets(cells), self._where)
        is_date = not has_zone.any() and (times == times.normalize()).all()
        if is_clock and role not in ("date", "day"):
            times += self._time_of_day(role)
        elif is_date and "hour" in self.columns:
            times += self._time_of_day("hour")
            used.append("hour")
        else:  # a midnight that is written out is an instant
            self.is_daily = is_date and (role in ("date", "day") or ":" not in str(cells.iloc[0]))
        if "hour" in used and "minute" in self.columns and not times.minute.to_numpy().any():
            times += self.lengths("minute", "min")
        titles = [self.columns[k] for k in (*used, "date") if k in self.columns]
        return times.tz_localize("UTC") if has_zone.all() else self._in_utc(times, has_zone, titles)

    def lengths(self, role: str, unit: Any) -> pd.TimedeltaIndex:
        cells = self._cells(role)
        if cells.dtype.kind == "m":
            return pd.TimedeltaIndex(cells)
        numbers = to_numbers(cells, self._frame)
        if not (np.abs(numbers) < 1e5).all():
            raise InputError(f"{self._where}: {cells.name} needs a number in every row.")
        return pd.to_timedelta(numbers, unit)

    def _zones(self, titles: list[str]) -> tuple[Any, str]:
        """Each row's zone or one for all, and where that is written."""
        stated = next(((zone, title) for title in titles if (zone := zone_in(title))), None)
        if "zone" in self.columns and (not stated or _is_unclear(stated[0])):
            cells = self._cells("zone")
            return cells.groupby(self._place).ffill(), str(cells.name)  # often given only once
        for remark in () if stated else self._remarks:
            found = set(re.findall(_WORD.format(_ZONE), remark))
            if len(found) == 1 and re.search(r"(?i)\btimes\b|zone|local time", remark):
                return found.pop(), "its title"
            if any(re.fullmatch(_SURE_ZONE, zone) for zone in found - {"UTC", "GMT"}) or (
                re.search(rf"(?i)time ?(zone|offset)|\btimes (are |in )*{_US_ZONE}", remark)
            ):
                raise InputError(
                    f"{self._where}: the title {remark[:80]!r} names a time zone, which may be"
                    f" that of the rows. {_CURE}"
                )
        return stated or ("UTC", "")

    def _in_utc(
        self, times: pd.DatetimeIndex, has_zone: Any, titles: list[str]
    ) -> pd.DatetimeIndex:
        zones, source = self._zones(titles)
        rows = pd.DataFrame({"time": times, "place": self._place, "zone": zones})
        utc = times.to_numpy().copy()
        for name, own in rows[~has_zone].groupby("zone", dropna=False, sort=False):
            # When the clocks go back, an hour comes twice: first in summer time.
            local = pd.DatetimeIndex(own["time"]).tz_localize(
                _zone(name, source, self._where), ~own.duplicated().to_numpy(), "shift_forward"
            )
            utc[own.index] = local.tz_convert(None)
        return pd.DatetimeIndex(utc, tz="UTC")


def row_times(frame: pd.DataFrame, place: Any, remarks: list[str], where: str) -> pd.DataFrame:
    """Each row's `time`, and how long `before` and `after` it the row holds.

    `place` numbers the rows' places, and `remarks` are the lines above the header.
    """
    clock = _Clock(frame, place, remarks, where)
    has = clock.columns.keys()
    rows = pd.DataFrame({"time": pd.NaT, "before": INSTANT, "after": INSTANT}, frame.index)
    main = next((role for role in ("time", "start", "end", "date", "day") if role in has), None)
    if main is None and {"run", "lead"} <= has:
        return rows.assign(time=clock.read("run") + clock.lengths("lead", "h"))
    if main is None:
        return rows.assign(time=pd.DatetimeIndex(rows["time"], tz="UTC"))
    rows["time"] = times = clock.read(main)
    if "lead" in has and "run" not in has and "valid" not in clock.columns[main].lower():
        lead = clock.lengths("lead", "h")
        if lead.to_numpy().any() and (times - lead).nunique() >= times.nunique():
            raise InputError(
                f"{where}: beside {clock.columns['lead']}, {clock.columns[main]} may be the time of"
                " the model's run. Rename it to run_time or to valid_time."
            )
    if clock.is_daily:
        rows["after"] = 24 * HOUR
        if pd.DataFrame({"time": times, "place": place}).duplicated().any():
            raise InputError(
                f"{where} has several rows for one place and day, and no column hour among"
                f" {name_some(frame, 30)}. Rename the one that holds the hour, or keep one row."
            )
    if re.search(r"ending|^he\b", clock.columns.get("hour", "").lower()):
        rows["before"] = HOUR
    if "start" in has:
        rows["before"] = times - clock.read("start")
    if "end" in has:
        rows["after"] = clock.read("end") - times + clock.is_daily * 24 * HOUR
    if (rows[["before", "after"]] < INSTANT).any(axis=None):
        raise InputError(f"{where}: a row ends before it starts. Give each end with its date.")
    if main in ("start", "end") and not {"start", "end"} <= has and not clock.is_daily:
        rows["after" if main == "start" else "before"] = pd.to_timedelta([pd.NaT] * len(rows))
    return rows
