"""Reading a study file. Every problem in it is reported at once, before any work starts."""

import glob
import os
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BeforeValidator, Field, StrictBool, StringConstraints

from pp_wildfire.batch.job import Job
from pp_wildfire.batch.periods import in_a_row
from pp_wildfire.errors import InputError, gathering, name_some, raise_problems, suggest
from pp_wildfire.io.datasets import read_crs
from pp_wildfire.io.sources import opened
from pp_wildfire.io.tables import TABLE_SUFFIXES
from pp_wildfire.io.text import read_text
from pp_wildfire.model.fire_danger import class_or_index
from pp_wildfire.model.fit_options import APPLY_ARGUMENTS, ApplyOptions
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, RISK_ARGUMENTS, Layer, read_arguments
from pp_wildfire.model.options import read_options
from pp_wildfire.model.validation import Must, checked, list_of
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, ScheduleOptions, WindOptions
from pp_wildfire.planning.forecast import read_zone
from pp_wildfire.planning.period import MOST_PERIODS, Period, clock_time
from pp_wildfire.results.calibration import read_calibration
from pp_wildfire.risk.maps.weights import ClassWeights
from pp_wildfire.risk.wind.times import Window, parse_times, read_time, read_window

FORMAT_VERSION = 1
MOST_STUDY_BYTES = 16 * 1024**2
_FLAGS = {"hold": False, "joint": False, "reports": True}
_TABLES = ("risk", "options", "wind", "calibration")  # of the study, and of an override
_KEYS = ("format_version", "nets", "periods", "overrides", "schedule", *_FLAGS, *_TABLES)
_MAP_KEYS = ("layer", *LAYER_ARGUMENTS)
_WIND_KEYS = ("forecast", "net_crs", *WIND_ARGUMENTS)
_PERIOD_KEYS = tuple(each.name for each in fields(Period))
_SCHEDULE_KEYS = tuple(each.name for each in fields(ScheduleOptions))

_TABLE = Must("a table of keys and values", dict)
_TEXT = Must("text in quotes", str)
_FLAG = Must("true or false", StrictBool)
_PATHS = list_of(
    Must("", str, StringConstraints(pattern=r"^[^\x00]+$")),
    "a path in quotes, or a list of them",
    Field(min_length=1),
    BeforeValidator(lambda paths: [paths] if isinstance(paths, str) else paths),
)
_FOLDER_NAME = Must(
    "text in quotes, of letters, digits, spaces and . + -, since it names a folder",
    str,
    StringConstraints(pattern=r"^\w([\w .+-]{0,60}\w)?$"),
    BeforeValidator(
        lambda x: unicodedata.normalize("NFC", x).replace("\xa0", " ") if isinstance(x, str) else x
    ),
)


class _StudyReader:
    """Checks the tables of a study, and finds their files. It goes on after a problem."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.problems: list[str] = []

    def need(self, holds: object, problem: str) -> bool:
        if not holds:
            self.problems.append(problem)
        return bool(holds)

    def table(self, value: Any, where: str, known: Collection[str] | None) -> dict[str, Any]:
        table = checked(where, value, _TABLE, self.problems) or {}
        keys = table if known is None else known
        for key in (key for key in table if key not in keys):
            self.problems.append(f"{where} has an unknown key {key!r}.{suggest(key, keys)}")
        return {key: each for key, each in table.items() if key in keys}

    def tables(self, study: dict[str, Any], name: str, *known: str) -> Iterator[tuple[str, Any]]:
        value, cure = study.get(name, []), f"Write each of the {name} under its own [[{name}]]"
        if self.need(isinstance(value, list), f"{cure} heading."):
            for k, each in enumerate(value, 1):
                yield f"{name}[{k}]", self.table(each, f"{name}[{k}]", known)

    def files(self, value: Any, where: str) -> list[Path]:
        found: list[Path] = []
        for pattern in checked(where, value, _PATHS, self.problems) or ():
            matches = glob.glob(pattern, root_dir=self.folder, recursive=True)  # noqa: PTH207
            paths = [self.folder / name for name in (pattern, *sorted(matches))]
            files = [path.resolve() for path in filter(os.path.isfile, paths)]
            cure = "Paths are relative to the study file."
            self.need(files, f"{where}: no file matches {pattern!r}. {cure}")
            found += files
        return list(dict.fromkeys(found))

    def attempt(self, where: str, action: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Its result, or None after a problem."""
        try:
            with gathering(self.problems, f"{where}: "):
                return action(*arguments, **keywords)
        except OSError as error:
            self.problems.append(f"{where}: {error}")
        return None

    def risk(self, given: dict[str, Any], where: str) -> dict[str, Any]:
        """The keys of a map, with its files as paths."""
        risk = dict(given)
        for key, value in given.items():
            name = f"{where}.{key}"
            if key in ("layer", "routes"):
                paths = [self.folder / x for x in checked(name, value, _PATHS, self.problems) or ()]
                for path in paths:
                    self.attempt(name, _open_layer, path)
                risk[key] = paths[0] if len(paths) == 1 else paths
            elif key == "weights":
                is_path = isinstance(value, str) and "\0" not in value
                if is_path and value.lower().endswith((".toml", *TABLE_SUFFIXES)):
                    risk[key] = self.folder / value
                self.attempt(name, ClassWeights, risk[key])
            elif key.endswith("_crs"):
                self.attempt(where, read_crs, str(value), key)
            elif RISK_ARGUMENTS[key].kind is str:
                checked(name, value, _TEXT, self.problems)
        with gathering(self.problems, f"{where}."):
            read_arguments(None, (), {key: given[key] for key in given if key != "layer"})
        return risk

    def wind(self, value: Any, where: str) -> dict[str, Any]:
        wind = self.table(value, where, _WIND_KEYS)
        self.attempt(where, WindOptions, **{key: wind[key] for key in wind.keys() & WIND_ARGUMENTS})
        self.attempt(where, read_window, wind.get("start"), wind.get("end"))
        self.attempt(where, read_time, wind.get("first_time"), "first_time")
        self.attempt(where, read_crs, str(wind.get("net_crs", "EPSG:4326")), "net_crs")
        if "forecast" in wind:
            wind["forecast"] = self.files(wind["forecast"], f"{where}.forecast")
        return wind

    def settings(self, given: dict[str, Any], where: str) -> dict[str, dict[str, Any]]:
        """Each of `_TABLES`."""
        risk = self.table(given.get("risk", {}), f"{where}risk", ("layer", *RISK_ARGUMENTS))
        options = self.table(given.get("options", {}), f"{where}options", None)
        return {
            "risk": self.risk(risk, f"{where}risk"),
            "options": self.with_danger_map(options, f"{where}options"),
            "wind": self.wind(given.get("wind", {}), f"{where}wind"),
            "calibration": self.calibration(given.get("calibration", {}), f"{where}calibration"),
        }

    def calibration(self, value: Any, where: str) -> dict[str, Any]:
        """A path, or a table with it as `file`."""
        value = {"file": value} if isinstance(value, str) else value
        own = self.table(value, where, ("file", *APPLY_ARGUMENTS))
        self.attempt(where, ApplyOptions, **{key: own[key] for key in own if key != "file"})
        if "file" in own:
            files = self.files(own["file"], f"{where}.file")
            self.need(len(files) < 2, f"{where}.file must name one file.")
            own = own | {"file": files[0]} if files else {}
        return own

    def with_danger_map(self, given: dict[str, Any], where: str) -> dict[str, Any]:
        """`fire_danger` may name a file, or be a table with the keys of a map."""
        danger, name = given.get("fire_danger"), f"{where}.fire_danger"
        with suppress(ValueError):
            class_or_index(danger)
            return given
        if isinstance(danger, str) and not danger.strip().isalpha():
            danger = {"layer": danger}
        if not isinstance(danger, dict):
            return given
        known = len(self.problems)
        own = self.map_of({"layer": ""} | self.table(danger, name, _MAP_KEYS), name)
        return given | {"fire_danger": Layer(**own) if len(self.problems) == known else None}

    def period(self, given: dict[str, Any], where: str) -> Period:
        """With no start as yet."""
        name = checked(f"{where}.name", given.get("name"), _FOLDER_NAME, self.problems) or where
        own = {key: given[key] for key in (given.keys() & _PERIOD_KEYS) - {"name", "start"}}
        self.attempt(where, read_window, given.get("start"), given.get("end"))
        own = self.with_danger_map(own, where)
        return self.attempt(where, Period, name, **own) or Period(name)

    def map_of(self, given: dict[str, Any], where: str) -> dict[str, Any]:
        own = self.risk({key: given[key] for key in _MAP_KEYS if key in given}, where)
        self.need("layer" in own or not own, f"{where} describes a map but names no layer.")
        return own

    def schedule(self, study: dict[str, Any], entries: Collection[Any]) -> dict[str, Any]:
        own = self.table(study.get("schedule", {}), "schedule", _SCHEDULE_KEYS)
        self.attempt("schedule", ScheduleOptions, **own)
        if "time_zone" in own:
            self.attempt("schedule", read_zone, own["time_zone"])
        if own.get("time_zone", "UTC") != "UTC":
            self.need_offsets([study.get("wind"), *entries])
        if not study.get("joint"):
            timed = own or any("hours" in each for each in entries)
            self.need(not timed, "hours and [schedule] are for a joint study. Add joint = true.")
        self.need(
            not (study.get("joint") and study.get("hold")),
            "A study cannot be both joint and hold. Drop one.",
        )
        cut = "block_h" in own
        self.need(not (cut and entries), "schedule.block_h cuts the periods. Drop it, or them.")
        return own

    def need_offsets(self, tables: list[Any]) -> None:
        """Beside a time_zone, a time without an offset looks local, and would be read as UTC."""
        times = [x[k] for x in tables if isinstance(x, dict) for k in ("start", "end") if k in x]
        with suppress(InputError):  # it is reported with its table
            bare = [str(time) for time in times if not parse_times([str(time)], "")[1][0]]
            self.need(
                not bare,
                f"schedule.time_zone does not apply to {name_some(bare, 3)}. Add the offset, as in"
                " 2026-10-25T08:00:00-07:00, or Z for UTC.",
            )

    def check_wind(self, wind: dict[str, Any], entries: dict[str, Any], joint: bool) -> None:
        """In a joint study, start and end also say when a period is."""
        timed = [where for where, each in entries.items() if each.keys() & {"start", "end"}]
        windy = [where for where, each in entries.items() if "gust_m_s" not in each]
        for where in (where for where in timed if where not in windy and not joint):
            self.problems.append(f"{where} has both gust_m_s and a window. Drop one.")
        if "forecast" not in wind:
            given = wind or not entries or (timed and not joint)
            self.need(not given, "start, end and [wind] need a forecast. Name it in wind.forecast.")
        elif entries:
            self.need(windy, "wind.forecast is not used: every period has its gust_m_s. Drop one.")
            self.need(
                not joint or timed or len(entries) == 1 or wind.keys() & {"start", "end"},
                "Each period takes the gusts of its own hours, and none says when it is. Give the"
                " first a start.",
            )


def _window(given: dict[str, Any]) -> Window:
    return clock_time(given.get("start"), "start"), clock_time(given.get("end"), "end")


def _open_layer(path: Path) -> None:
    if path.suffix.lower() in TABLE_SUFFIXES:
        read_text(path)
    else:
        with opened(path):
            pass


def _names(nets: list[Path]) -> list[str]:
    """Each file's stem, with as many of its folders as tell it from the others."""
    names = [path.stem for path in nets]
    for depth in range(1, 40):
        seen = Counter(name.casefold() for name in names)
        longer = (
            "-".join(path.parts[1:][-depth:]) if depth > 2 else f"{path.parent.name}-{path.stem}"
            for path in nets
        )
        names = [
            other if seen[name.casefold()] > 1 else name
            for name, other in zip(names, longer, strict=True)
        ]
    return names


def read_study(path: Path) -> list[Job]:
    text = read_text(path, MOST_STUDY_BYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    read = _StudyReader(path.resolve().parent)
    study = read.table(data, path.name, _KEYS)
    if isinstance(study.get("periods"), list) and len(study["periods"]) > MOST_PERIODS:
        raise InputError(f"A study has at most {MOST_PERIODS:,} periods. Make them longer.")
    version = study.get("format_version")
    newer = isinstance(version, int) and version > FORMAT_VERSION
    cure = "Upgrade pp_wildfire." if newer else f"Begin with format_version = {FORMAT_VERSION}."
    known = version == FORMAT_VERSION and not isinstance(version, bool)
    read.need(known, f"format_version must be {FORMAT_VERSION}, not {version!r}. {cure}")
    flags = {
        key: checked(key, study.get(key, x), _FLAG, read.problems) for key, x in _FLAGS.items()
    }
    entries = dict(read.tables(study, "periods", *_PERIOD_KEYS, "end", *_MAP_KEYS))
    periods = [read.period(each, where) for where, each in entries.items()]
    maps = tuple(read.map_of(each, where) for where, each in entries.items())
    schedule = read.schedule(study, entries.values())
    read.need(
        len(periods) == len({period.name.casefold() for period in periods})
        and (periods or (flags["joint"] and "wind" in study)),
        "The study needs at least one [[periods]] entry, and each needs a name of its own.",
    )
    settings = _settings(read, study)
    for own in settings.values():
        read.check_wind(own["wind"], entries, flags["joint"])
        for_periods = maps and all(maps) and not own["risk"].keys() & _MAP_KEYS
        used = "layer" in own["risk"] or for_periods
        read.need(used or not own["risk"], "risk has settings but names no layer. Add one.")
    raise_problems(dict.fromkeys(read.problems))

    @cache
    def timing(whole: Window) -> dict[str, Any]:
        timed, windows = periods, [_window(each) for each in entries.values()]
        if flags["joint"] and periods:
            hours = [each.get("hours") for each in entries.values()]
            timed, windows = in_a_row(periods, hours, windows, whole, schedule.get("time_zone"))
        else:
            windows = [read_window(start or whole[0], end or whole[1]) for start, end in windows]
        return {"periods": tuple(timed), "windows": tuple(windows), "maps": maps}

    jobs = []
    for name, (net, own) in zip(_names(list(settings)), settings.items(), strict=True):
        times = timing(_window(own["wind"]))
        jobs.append(Job(name=name, net=net, schedule=schedule, **flags, **own, **times))
    return jobs


def _settings(read: _StudyReader, study: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """By net: each of `_TABLES`, with its overrides."""
    common = read.settings(study, "")
    settings = dict.fromkeys(read.files(study.get("nets"), "nets"), common)
    for where, override in read.tables(study, "overrides", "nets", *_TABLES):
        named = read.files(override.get("nets"), f"{where}.nets")
        chosen, own = settings.keys() & named, read.settings(override, f"{where}.")
        read.need(chosen or not named, f"{where}.nets names no net of the study.")
        for net in chosen:
            settings[net] = {table: settings[net][table] | own[table] for table in _TABLES}
    for each in (common, *settings.values()):
        read.attempt("options", read_options, each["options"], "run_study")
    opened_once = cache(lambda file: read.attempt("calibration", read_calibration, file))
    for net, own in settings.items():
        file = own["calibration"].get("file")
        read.need(file or not own["calibration"], "calibration names no file. Add one.")
        if file and (found := opened_once(file)):
            read.attempt("calibration", found.refuse_rivals, [*own["options"], *own["risk"]])
            settings[net] = own | {"options": own["options"] | found.options}
    return settings
