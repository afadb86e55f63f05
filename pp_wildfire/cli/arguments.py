"""The commands' arguments. The planning flags are made from `Options`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pp_wildfire.io.release import release
from pp_wildfire.model.fit_options import APPLY_ARGUMENTS
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, RISK_ARGUMENTS
from pp_wildfire.model.options import OPTIONS
from pp_wildfire.model.upgrade_options import UPGRADE_ARGUMENTS
from pp_wildfire.model.validation import Argument
from pp_wildfire.model.wind_options import SCHEDULE_ARGUMENTS, WIND_ARGUMENTS

_PYTHON_ONLY = ("extra_constraints", "apply")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _value(text: str) -> Any:
    """A number, None or a word. `Options` then checks it, as it does in Python."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text.lower() == "none" else text


def _numbers(text: str) -> list[Any]:
    return [_value(part) for part in text.split(",")]


def _hours(text: str) -> list[Any] | None:
    return None if _value(text) is None else _numbers(text)


def _pairs(text: str) -> dict[str, Any]:
    parts = (part.partition("=") for part in text.split(","))
    return {kind.strip(): _value(value) for kind, _, value in parts}


_LISTS: dict[str, dict[str, Any]] = {
    "forbidden": {"type": _numbers, "metavar": "LINE,LINE"},
    "check_cases": {"type": _numbers, "metavar": "LOAD,GEN"},
    "wind_curve": {"type": _numbers, "metavar": "GUST,FACTOR"},
    "locked": {"metavar": "SWITCH"},
    "must_deenergize": {"metavar": "LINE"},
    "can_fast_trip": {"metavar": "SWITCH"},
    "grid_forming": {"metavar": "UNIT"},
}


def _add_flags(group: Any, arguments: dict[str, Argument]) -> None:
    for name, each in arguments.items():
        text = each.help + ("" if each.default is None else f" (default: {each.default})")
        kind = _pairs if name in ("prices", "effects") else each.kind
        group.add_argument(_flag(name), type=kind, metavar="X", help=text)


def _add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("planning")
    for name, option in OPTIONS.items():
        flags = ["--lock", "--locked"] if name == "locked" else [_flag(name)]
        common: dict[str, Any] = {"dest": name, "default": argparse.SUPPRESS}
        text, default = option.help, option.default
        if name in _LISTS:
            common |= _LISTS[name]
            group.add_argument(*flags, action="extend", nargs="+", help=text, **common)
        elif name == "daylight":
            text += " (default: {:g},{:g})".format(*default)
            group.add_argument(*flags, type=_hours, metavar="FROM,UNTIL", help=text, **common)
        elif name not in _PYTHON_ONLY:
            kind: Callable[[str], Any] = str if isinstance(default, str) else _value
            text += f" (default: {'none' if default is None else default})"
            group.add_argument(*flags, type=kind, metavar="X", help=text, **common)


def _add_net(parser: argparse.ArgumentParser, *, layer_first: bool = False) -> None:
    text = "a pandapower net as JSON, Excel or SQLite, or an OpenDSS, CGMES or MATPOWER model"
    parser.add_argument("net", type=Path, metavar="NET", help=text)
    parser.add_argument(
        "--allow-pickle", action="store_true", help="read a pickled net, which can run any code"
    )
    _add_map(parser, RISK_ARGUMENTS, layer_first=layer_first)
    group, text = parser.add_argument_group("wind"), "a forecast: GRIB, NetCDF, GeoTIFF or a table"
    flags = ["--wind", "--weather"] if "calibrate" in parser.prog else ["--wind"]
    group.add_argument(*flags, action="extend", nargs="+", metavar="FILE", help=text)
    _add_flags(group, WIND_ARGUMENTS)


def _add_map(parser: argparse.ArgumentParser, own: dict[str, Any], *, layer_first: bool) -> None:
    group, text = (
        parser.add_argument_group("fire risk"),
        "a risk map, or several files of one",
    )
    text += ", or a table of betas" if "beta_per_mw_km" in own else ""
    if layer_first:
        group.add_argument("risk", nargs="+", metavar="LAYER", help=text)
    else:
        group.add_argument("--risk", action="extend", nargs="+", metavar="LAYER", help=text)
    _add_flags(group, own)
    group.add_argument(
        "--times",
        action="extend",
        nargs="+",
        metavar="LAYER",
        help="a second map, whose weights multiply the first's",
    )
    for name, each in LAYER_ARGUMENTS.items():
        group.add_argument(
            _flag(f"times_{name}"),
            type=each.kind,
            metavar="X",
            help=f"as {_flag(name)}, for the second map",
        )


BUILD_FLAGS = {
    "vn_kv": (float, "the voltage between phases, if the layers do not give it"),
    "snap_m": (float, "ends and points join within this distance (default: 1)"),
    "mapping": (Path, "a TOML file of layers, columns and values, as inspect proposes one"),
    "conductors": (
        Path,
        "a table of impedances and ratings by conductor: CSV, Excel or FILE/LAYER",
    ),
    "crs": (str, "the system of layers that have none"),
    "utilization": (float, "the load as a share of a transformer's kVA (default: 0.5)"),
    "power_factor": (float, "for loads that give no reactive power (default: 0.95)"),
    "f_hz": (float, "the frequency (default: 60 in the Americas, else 50)"),
}
POINT_LAYERS = {
    "loads": "points with p_mw, kw or a transformer's kva",
    "switches": "points of switches, fuses, reclosers and breakers",
    "regulators": "points of voltage regulators",
    "step_downs": "points of transformers between two levels of the lines",
    "capacitors": "points with kvar",
}


def _add_layers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lines", metavar="LINES", help="a line layer, or FILE/LAYER")
    text = "the points or footprints where feeders start"
    parser.add_argument("source", nargs="?", metavar="SOURCES", help=text)
    for flag, metavar, text in (
        ("--more-lines", "LAYER", "further line layers"),
        ("--sources", "LAYER", "further layers of sources"),
        *((_flag(name), "LAYER", text) for name, text in POINT_LAYERS.items()),
        ("--columns", "X", "attributes that have other names, as in lines.name=FACILITYID"),
        ("--values", "X", "your own codes, as in switches.closed=F:closed,A:open"),
    ):
        parser.add_argument(flag, action="extend", nargs="+", metavar=metavar, help=text)
    for name, (kind, text) in BUILD_FLAGS.items():
        parser.add_argument(_flag(name), type=kind, metavar="X", help=text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(release())
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pp-wildfire", description="Switching plans for fire weather, for pandapower nets."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, usage: str, text: str) -> argparse.ArgumentParser:
        usage, about = f"pp-wildfire {name} {usage} [options]", f"{text[0].upper()}{text[1:]}."
        own = commands.add_parser(
            name, help=text, description=about, usage=usage, allow_abbrev=False
        )
        own.add_argument("--quiet", action="store_true", help="show no progress")
        if "--out" in usage:
            out, text = usage.split()[-2], "where the results go"
            own.add_argument("--out", type=Path, required=True, metavar=out, help=text)
        return own

    _add_options(command("demo", "--out DIR", "plan the synthetic example net"))
    with_net = "NET [--risk LAYER] --out DIR"
    run = command("run", with_net, "plan a net and write its report")

    text = "find each line's beta, as a .gpkg, .shp or .geojson file and a map"
    _add_net(command("risk", "NET LAYER --out FILE", text), layer_first=True)

    text = "measure a line layer's kilometers in each class of a map, with no net"
    exposure = command("exposure", "LINES LAYER --out FILE", text)
    exposure.add_argument("lines", metavar="LINES", help="a line layer, or FILE/LAYER")
    text = "total the lines by these columns"
    exposure.add_argument("--by", action="extend", nargs="+", metavar="COLUMN", help=text)
    own = {name: RISK_ARGUMENTS[name] for name in (*LAYER_ARGUMENTS, "buffer_m", "net_crs")}
    _add_map(exposure, own, layer_first=True)

    text = "build a net from a utility's layers, and list their problems"
    _add_layers(command("build-net", "LINES SOURCES --out DIR", text))

    text = "describe a map, a forecast or a utility's layers, and suggest a preset or a mapping"
    inspect = command("inspect", "LAYER", text)
    inspect.add_argument("layer", metavar="LAYER")
    text = "write the mapping that is proposed for build-net"
    inspect.add_argument("--save-mapping", type=Path, metavar="FILE", help=text)

    curve = command("trade-off", with_net, "weigh expected ignitions against the load shut off")
    text = "most plans on the curve (default: 10)"
    curve.add_argument("--points", type=int, default=10, metavar="N", help=text)

    rank = command("rank-upgrades", with_net, "rank burying, covering, clearing and new devices")
    _add_flags(rank, UPGRADE_ARGUMENTS)
    text = "the candidates (default: all in the fire area)"
    rank.add_argument("--lines", type=int, nargs="+", metavar="LINE", help=text)
    text = "plan a whole event from a wind forecast, and the way back"
    event = command("schedule", "NET [--risk LAYER] --wind FILE --out DIR", text)
    _add_flags(event, SCHEDULE_ARGUMENTS)
    text = "for a re-run: the normal net, or the earlier schedule.json"
    event.add_argument("--normal", type=Path, metavar="FILE", help=text)
    text = "leave out net.profiles and OpenDSS load shapes"
    event.add_argument("--no-profiles", action="store_true", help=text)
    text = "isolate faulted lines, and pick up what can be"
    restore = command("restore", "NET --faulted LINE --out DIR", text)
    text = "the lines, by name or index"
    restore.add_argument(
        "--faulted", action="extend", nargs="+", required=True, metavar="LINE", help=text
    )
    text = "the normal net or the schedule.json, if switches have moved since"
    restore.add_argument("--normal", type=Path, metavar="FILE", help=text)
    for each in (run, curve, rank, event, restore):
        _add_net(each)
        _add_options(each)
        text = "the calibration.json of calibrate, whose rates replace the net's"
        each.add_argument("--calibration", type=Path, metavar="FILE", help=text)
        _add_flags(each, APPLY_ARGUMENTS)

    text = "fit the rates of faults and ignitions to your own records"
    fit = command("calibrate", "NET FAULTS [--weather FILE] --out DIR", text)
    _add_net(fit)
    fit.add_argument("faults", type=Path, metavar="FAULTS", help="their list, as CSV or Excel")
    text = "columns that have other titles, as in time=FNL; ignited=all for a list of ignitions"
    fit.add_argument("--columns", action="extend", nargs="+", metavar="KEY=TITLE", help=text)
    text = "a list of the hours in which lines were dead: start, end, and line or circuit"
    fit.add_argument("--shutoffs", type=Path, metavar="FILE", help=text)
    text = "of the lists' times, and of --start and --end, which bound the records (default: UTC)"
    fit.add_argument("--time-zone", metavar="X", help=text)

    compare = command("compare", "A.json B.json", "say what differs in two plans or schedules")
    compare.add_argument("a", type=Path, metavar="A.json", help="the earlier result")
    compare.add_argument("b", type=Path, metavar="B.json", help="the newer one")
    compare.add_argument("--out", type=Path, metavar="DIR", help="also write a page and tables")

    batch = command("batch", "STUDY.toml --out DIR", "plan many nets through many periods")
    batch.add_argument("study", type=Path, metavar="STUDY.toml")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster")
    text = "local worker processes; 0 runs in this one (default: one for each core)"
    batch.add_argument("--workers", type=int, metavar="N", help=text)
    return parser
