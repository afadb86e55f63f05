"""Reading a study file. Every problem in it is reported at once, before any work starts."""

import glob
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_wildfire.errors import InputError, gathering, raise_problems, suggest
from pp_wildfire.io.datasets import read_crs
from pp_wildfire.io.sources import opened
from pp_wildfire.io.tables import TABLE_SUFFIXES
from pp_wildfire.io.text import read_text
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, RISK_ARGUMENTS, read_arguments
from pp_wildfire.model.options import MOST_GUST_M_S, checked, number, read_options
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.risk.maps.weights import ClassWeights
from pp_wildfire.risk.wind.times import read_time, read_window

FORMAT_VERSION = 1
MOST_STUDY_BYTES = 16 * 1024**2
MOST_PERIODS = 10_000
MAP_KEYS = ("layer", *LAYER_ARGUMENTS)
_RISK_KEYS = ("layer", *RISK_ARGUMENTS)
_KEYS = ("format_version", "nets", "hold", "reports", "risk", "options", "periods", "overrides")
_WIND_KEYS = ("forecast", "net_crs", *WIND_ARGUMENTS)
_SCHEDULE_KEYS = ("block_h", "time_zone", "threshold_m_s", "profiles")
_PERIOD_KEYS = ("name", "hours", "beta_scale", "load_scale", "start", "end", "gust_m_s", *MAP_KEYS)


@dataclass(frozen=True)
class Period:
    name: str
    beta_scale: float
    load_scale: float
    weather: dict[str, Any]  # a map that multiplies the fixed one; may be empty
    window: dict[str, Any] = field(default_factory=dict)  # start and end in the forecast
    gust_m_s: float | None = None  # on every line, in place of the forecast
    hours: float | None = None  # in a joint study


@dataclass(frozen=True)
class Job:
    """All that is needed to plan one net. Files are named by `Path` values, and only those."""

    name: str
    net: Path
    risk: dict[str, Any]
    options: dict[str, Any]
    periods: tuple[Period, ...]
    hold: bool
    reports: bool
    wind: dict[str, Any] = field(default_factory=dict)  # the arguments of assign_wind
    schedule: dict[str, Any] | None = None  # the arguments of a joint study


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.problems: list[str] = []

    def need(self, holds: object, problem: str) -> bool:
        if not holds:
            self.problems.append(problem)
        return bool(holds)

    def table(self, value: Any, where: str, known: Collection[str] | None) -> dict[str, Any]:
        if not self.need(isinstance(value, dict), f"{where} must be a table of keys and values."):
            return {}
        keys = value if known is None else known
        for key in value:
            self.need(key in keys, f"{where} has an unknown key {key!r}.{suggest(key, keys)}")
        return {key: each for key, each in value.items() if key in keys}

    def tables(self, study: dict[str, Any], name: str, *known: str) -> Iterator[tuple[str, Any]]:
        value, cure = study.get(name, []), f"Write each of the {name} under its own [[{name}]]"
        if self.need(isinstance(value, list), f"{cure} heading."):
            for k, each in enumerate(value, 1):
                yield f"{name}[{k}]", self.table(each, f"{name}[{k}]", known)

    def texts(self, value: Any, where: str) -> list[str]:
        items = value if isinstance(value, list) and value else [value]
        fit = all(isinstance(each, str) and each and "\0" not in each for each in items)
        self.need(fit, f"{where} must be a path in quotes, or a list of them.")
        return items if fit else []

    def nets(self, value: Any, where: str) -> list[Path]:
        found: list[Path] = []
        for pattern in self.texts(value, where):
            matches = glob.glob(pattern, root_dir=self.folder, recursive=True)  # noqa: PTH207
            paths = [self.folder / name for name in (pattern, *sorted(matches))]
            files = [path.resolve() for path in filter(os.path.isfile, paths)]
            cure = "Paths are relative to the study file."
            self.need(files, f"{where}: no file matches {pattern!r}. {cure}")
            found += files
        return list(dict.fromkeys(found))

    def attempt(self, where: str, action: Any, *arguments: Any) -> None:
        try:
            action(*arguments)
        except (InputError, OSError) as error:
            self.problems.append(f"{where}: {error}")

    def risk(self, given: dict[str, Any], where: str) -> dict[str, Any]:
        """The keys of a map, with its files as paths."""
        risk = dict(given)
        for key, value in given.items():
            name = f"{where}.{key}"
            if key in ("layer", "routes"):
                paths = [self.folder / each for each in self.texts(value, name)]
                for path in paths:
                    self.attempt(name, _open_layer, path)
                risk[key] = paths[0] if len(paths) == 1 else paths
            elif key == "weights":
                if (
                    isinstance(value, str)
                    and "\0" not in value
                    and value.lower().endswith((".toml", *TABLE_SUFFIXES))
                ):
                    risk[key] = self.folder / value
                self.attempt(name, ClassWeights, risk[key])
            elif key.endswith("_crs"):
                self.attempt(where, read_crs, str(value), key)
            elif RISK_ARGUMENTS[key].kind is str:
                self.need(isinstance(value, str), f"{name} must be text in quotes.")
        with gathering(self.problems, f"{where}."):
            read_arguments(None, (), {key: given[key] for key in given if key != "layer"})
        return risk

    def wind(self, given: dict[str, Any], where: str) -> dict[str, Any]:
        wind = self.table(given.get("wind", {}), where := f"{where}wind", _WIND_KEYS)
        own = {key: wind[key] for key in wind.keys() & WIND_ARGUMENTS}
        self.attempt(where, lambda: WindOptions(**own))
        self.attempt(where, read_window, wind.get("start"), wind.get("end"))
        self.attempt(where, read_time, wind.get("first_time"), "first_time")
        self.attempt(where, read_crs, str(wind.get("net_crs", "EPSG:4326")), "net_crs")
        if "forecast" in wind:
            wind["forecast"] = self.nets(wind["forecast"], f"{where}.forecast")
        return wind

    def check_wind(self, wind: dict[str, Any], periods: tuple[Period, ...]) -> None:
        if "forecast" in wind:
            used = any(period.gust_m_s is None for period in periods)
            self.need(used, "wind.forecast is not used: every period has its gust_m_s. Drop one.")
        else:
            given = wind or any(period.window for period in periods)
            given = given or not all(period.name for period in periods)
            self.need(not given, "start, end and [wind] need a forecast. Name it in wind.forecast.")

    def settings(self, given: dict[str, Any], where: str) -> tuple[dict[str, Any], dict[str, Any]]:
        risk = self.table(given.get("risk", {}), f"{where}risk", _RISK_KEYS)
        options = self.table(given.get("options", {}), f"{where}options", None)
        return self.risk(risk, f"{where}risk"), options

    def period(self, where: str, given: dict[str, Any]) -> Period:
        name = given.get("name")
        name = (
            unicodedata.normalize("NFC", name).replace("\xa0", " ")
            if isinstance(name, str)
            else name
        )
        if not isinstance(name, str) or not re.fullmatch(r"\w([\w .+-]{0,60}\w)?", name):
            self.problems.append(
                f"{where} needs a name in quotes, of letters, digits, spaces and . + -, since it"
                " names a folder."
            )
        weather = self.risk({key: given[key] for key in MAP_KEYS if key in given}, where)
        self.need("layer" in weather or not weather, f"{where} describes a map but names no layer.")
        scales = (
            checked(f"{where}.{key}", given.get(key, 1.0), number(most=1e6), self.problems)
            for key in ("beta_scale", "load_scale")
        )
        window: dict[str, Any] = {key: given[key] for key in ("start", "end") if key in given}
        self.attempt(where, read_window, window.get("start"), window.get("end"))
        if (gust := given.get("gust_m_s")) is not None:
            gust = checked(f"{where}.gust_m_s", gust, number(most=MOST_GUST_M_S), self.problems)
            self.need(not window, f"{where} has both gust_m_s and a window. Drop one.")
        if (hours := given.get("hours")) is not None:
            hours = checked(f"{where}.hours", hours, number(1e-3, most=8784), self.problems)
        return Period(str(name), next(scales), next(scales), weather, window, gust, hours)

    def schedule(self, study: dict[str, Any], periods: tuple[Period, ...]) -> dict[str, Any] | None:
        joint, own = study.get("joint", False), study.get("schedule", {})
        self.need(isinstance(joint, bool), "joint must be true or false.")
        if not joint:
            timed = own or any(period.hours for period in periods)
            self.need(not timed, "hours and [schedule] are for a joint study. Add joint = true.")
            return None
        own = self.table(own, "schedule", _SCHEDULE_KEYS)
        self.need(not study.get("hold"), "A study cannot be both joint and hold. Drop one.")
        cut = "block_h" in own
        self.need(not (cut and periods), "schedule.block_h cuts the periods. Drop it, or them.")
        return own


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
    read = _Reader(path.resolve().parent)
    study = read.table(data, path.name, (*_KEYS, "wind", "joint", "schedule"))
    version = study.get("format_version")
    newer = isinstance(version, int) and version > FORMAT_VERSION
    cure = "Upgrade pp_wildfire." if newer else f"Begin with format_version = {FORMAT_VERSION}."
    known = version == FORMAT_VERSION and not isinstance(version, bool)
    read.need(known, f"format_version must be {FORMAT_VERSION}, not {version!r}. {cure}")
    flags = {"hold": study.get("hold", False), "reports": study.get("reports", True)}
    for key, value in flags.items():
        read.need(isinstance(value, bool), f"{key} must be true or false.")
    nets = read.nets(study.get("nets"), "nets")
    entries = read.tables(study, "periods", *_PERIOD_KEYS)
    periods = tuple(read.period(*entry) for entry in entries)
    schedule = read.schedule(study, periods)
    if schedule is not None and not periods and "wind" in study:
        periods = (Period("", 1.0, 1.0, {}),)  # stands for those that the forecast will give
    read.need(
        0 < len(periods) == len({period.name.casefold() for period in periods}),
        "The study needs at least one [[periods]] entry, and each needs a name of its own.",
    )
    read.need(
        len(periods) <= MOST_PERIODS, f"A study has at most {MOST_PERIODS:,} periods. Split it."
    )
    common_risk, common_options = read.settings(study, "")
    read.attempt("options", read_options, common_options)
    risks, options = dict.fromkeys(nets, common_risk), dict.fromkeys(nets, common_options)
    winds = dict.fromkeys(nets, read.wind(study, ""))
    for where, override in read.tables(study, "overrides", "nets", "risk", "options", "wind"):
        named = read.nets(override.get("nets"), f"{where}.nets")
        chosen = risks.keys() & named
        read.need(chosen or not named, f"{where}.nets names no net of the study.")
        own_risk, own_options = read.settings(override, f"{where}.")
        own_wind = read.wind(override, f"{where}.")
        for net in chosen:
            winds[net] = winds[net] | own_wind
            risks[net], options[net] = risks[net] | own_risk, options[net] | own_options
    for net, risk in risks.items():
        read.attempt("options", read_options, options[net])
        read.check_wind(winds[net], periods)
        for_periods = not risk.keys() & MAP_KEYS and all(period.weather for period in periods)
        used = "layer" in risk or for_periods
        read.need(used or not risk, "risk has settings but names no layer. Add one.")
    raise_problems(dict.fromkeys(read.problems))
    return [
        Job(
            name,
            net,
            risks[net],
            options[net],
            periods,
            **flags,
            wind=winds[net],
            schedule=schedule,
        )
        for name, net in zip(_names(nets), nets, strict=True)
    ]
