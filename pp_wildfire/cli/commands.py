"""What each command does: read the files, make one call, write the results."""

import logging
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pp_wildfire as ppw
from pp_wildfire.analysis.map_data import draw_net
from pp_wildfire.cli import calibration
from pp_wildfire.cli.gis_commands import build_net as build_net
from pp_wildfire.cli.gis_commands import exposure as exposure
from pp_wildfire.cli.gis_commands import inspect as inspect
from pp_wildfire.cli.output import say
from pp_wildfire.converter.opendss.circuit import gathered
from pp_wildfire.errors import InputError
from pp_wildfire.io.writing import earlier_files, refuse_overwriting, staged
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, RISK_ARGUMENTS
from pp_wildfire.model.options import OPTIONS, read_options
from pp_wildfire.model.upgrade_options import UPGRADE_ARGUMENTS, UpgradeOptions
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.report import drawing, exports
from pp_wildfire.results.storage import kind_of

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_log = logging.getLogger(__name__)
_OUTPUTS = ("report.html", "net.json", "lines.gpkg", "switching.dss")  # that an input may be named


def _options(arguments: Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    read_options(options)  # a typo should not wait for a large map to load
    return calibration.calibrated_options(arguments, options)


def _wind(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `assign_wind`."""
    given = {name: v for name, v in vars(arguments).items() if name in WIND_ARGUMENTS}
    if (wind := {name: v for name, v in given.items() if v is not None}) and not arguments.wind:
        raise InputError("Flags for a forecast were given without one. Add --wind FILE.")
    WindOptions(**wind)
    return wind | {"net_crs": arguments.net_crs}


def _read(arguments: Namespace, outputs: list[Path]) -> tuple[Any, Any]:
    """The net with its risk and wind assigned, and the table of `assign_fire_risk`."""
    wind = _wind(arguments)
    net, table = _read_with_risk(arguments, outputs)
    if arguments.wind:
        ppw.assign_wind(net, arguments.wind, **wind)
    return net, table


def _read_with_risk(arguments: Namespace, outputs: list[Path]) -> tuple[Any, Any]:
    given = vars(arguments)
    risk = {name: given[name] for name in RISK_ARGUMENTS if given[name] is not None}
    second = {
        name: given[f"times_{name}"]
        for name in LAYER_ARGUMENTS
        if given[f"times_{name}"] is not None
    }
    for_map = risk.keys() - {"net_crs"} if arguments.wind or "faults" in given else risk
    if ((for_map or arguments.times) and not arguments.risk) or (second and not arguments.times):
        raise InputError(
            "Flags for a map were given without the map. Add --risk LAYER, or --times LAYER."
        )
    named = [arguments.net, arguments.routes, arguments.weights, arguments.times_weights]
    named += [*(arguments.risk or ()), *(arguments.times or ()), *(arguments.wind or ())]
    named += calibration.inputs_of(arguments)
    refuse_overwriting(outputs, [Path(each) for each in named if each])
    net = ppw.read_net(arguments.net, allow_pickle=arguments.allow_pickle)
    if Path(arguments.net).suffix.lower() == ".dss" and any(map(Path.exists, outputs)):
        refuse_overwriting(outputs, gathered(Path(arguments.net)).reached)
    net.name = net.name or Path(arguments.net).name  # it heads the report
    table = None
    if arguments.risk:
        layers = arguments.risk[0] if len(arguments.risk) == 1 else arguments.risk
        times = [ppw.Layer(arguments.times, **second)] if arguments.times else []
        table = ppw.assign_fire_risk(net, layers, **risk, times=times)
    calibration.apply_calibration(net, arguments)
    return net, table


def _outputs(arguments: Namespace) -> list[Path]:
    """The files that a run would replace or remove in its folder."""
    return [*earlier_files(arguments.out), *(arguments.out / name for name in _OUTPUTS)]


def _ready(out: Path) -> None:
    """A folder that cannot be written should not be found out after the search."""
    with staged(out):
        pass


def _finish(result: Any, out: Path) -> int:
    say(result)
    _log.info("writing the report")
    result.write(out)
    say(f"The report is {out / 'report.html'}")
    return int(result.ok is False)


def _plan(net: "pandapowerNet", options: dict[str, Any], out: Path) -> int:
    _ready(out)
    _log.info("planning %d buses and %d lines", len(net.bus), len(net.line))
    return _finish(ppw.optimize_switching(net, **options), out)


def demo(arguments: Namespace) -> int:
    options = _options(arguments)
    return _plan(ppw.networks.demo(), options, arguments.out)


def run(arguments: Namespace) -> int:
    options = _options(arguments)
    return _plan(_read(arguments, _outputs(arguments))[0], options, arguments.out)


def _normal(arguments: Namespace) -> Any:
    path = arguments.normal
    if path is None:
        return None
    if path.suffix.lower() == ".json" and kind_of(path) == "schedule":
        return ppw.read_schedule(path)
    return ppw.read_net(path, allow_pickle=arguments.allow_pickle)


def schedule(arguments: Namespace) -> int:
    options, wind, outputs = _options(arguments), _wind(arguments), _outputs(arguments)
    if not arguments.wind:
        raise InputError("A schedule needs a forecast. Add --wind FILE.")
    refuse_overwriting(outputs, [arguments.normal] if arguments.normal else [])
    net, _ = _read_with_risk(arguments, outputs)
    cutting = {"block_h": arguments.block_h, "time_zone": arguments.time_zone}
    periods = ppw.forecast_periods(net, arguments.wind, **cutting, **wind)
    own = {"threshold_m_s": arguments.threshold_m_s, "profiles": not arguments.no_profiles}
    _ready(arguments.out)
    _log.info("planning %d buses through %d periods", len(net.bus), len(periods))
    result = ppw.optimize_schedule(net, periods, normal=_normal(arguments), **own, **options)
    return _finish(result, arguments.out)


def restore(arguments: Namespace) -> int:
    options, outputs = _options(arguments), _outputs(arguments)
    refuse_overwriting(outputs, [arguments.normal] if arguments.normal else [])
    net, _ = _read(arguments, outputs)
    _ready(arguments.out)
    plan = ppw.restore_supply(net, arguments.faulted, normal=_normal(arguments), **options)
    return _finish(plan, arguments.out)


def compare(arguments: Namespace) -> int:
    files, out = [arguments.a, arguments.b], arguments.out
    if out:
        refuse_overwriting(earlier_files(out), files)
    read = {"schedule": ppw.read_schedule}
    result = ppw.compare(*(read.get(kind_of(file) or "", ppw.read_plan)(file) for file in files))
    if out:
        return _finish(result, out)
    say(result)
    return int(result.ok is False)


def risk(arguments: Namespace) -> int:
    out = arguments.out.with_suffix(exports.check_gis_suffix(arguments.out))
    picture_file = out.with_suffix(".png")
    net, table = _read(arguments, [out, picture_file])
    picture = draw_net(net)
    by_class = picture.exposure.pivot_table("km", "line", "fire_class", "sum")
    by_class = by_class.reindex(net.line.index).fillna(0.0)
    lengths = table.filter(like="_km").join(by_class.add_prefix("km_"))
    lines = exports.line_layer(picture).join(lengths, on="line")
    with staged(out.parent) as scratch:
        exports.write_layers(scratch / out.name, {"lines": lines})
        drawing.save(drawing.risk_map(picture), scratch / picture_file.name)
    say(f"{(table['beta_per_mw'] > 0).sum():,} of {len(table):,} lines have a beta above 0.")
    for name, km in by_class.sum().items():
        say(f"  class {name}: {km:,.3f} km")
    if table["uncovered_km"].sum() > 0:
        say(f"  not covered: {table['uncovered_km'].sum():,.3f} km")
    say(f"Wrote {out}. Check {picture_file} by eye.")
    return 0


def calibrate(arguments: Namespace) -> int:
    given = {name: vars(arguments)[name] for name in (*WIND_ARGUMENTS, "net_crs")}
    net, _ = _read_with_risk(arguments, _outputs(arguments))
    _ready(arguments.out)
    wind = {name: value for name, value in given.items() if value is not None}
    return calibration.fit_and_write(net, arguments, wind)


def trade_off(arguments: Namespace) -> int:
    options = _options(arguments)
    net, _ = _read(arguments, _outputs(arguments))
    _ready(arguments.out)
    return _finish(ppw.trade_off(net, arguments.points, **options), arguments.out)


def rank_upgrades(arguments: Namespace) -> int:
    options, given = _options(arguments), vars(arguments)
    own = {name: given[name] for name in UPGRADE_ARGUMENTS if given[name] is not None}
    UpgradeOptions(**own)
    net, _ = _read(arguments, _outputs(arguments))
    _ready(arguments.out)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the result has them
        result = ppw.rank_upgrades(net, lines=arguments.lines, **own, **options)
    for warning in result.warnings:
        _log.warning("warning: %s", warning)
    return _finish(result, arguments.out)


def batch(arguments: Namespace) -> int:
    summary = ppw.run_study(
        arguments.study, arguments.out, scheduler=arguments.scheduler, workers=arguments.workers
    )
    failed = summary[summary["status"] == "failed"].drop_duplicates("net")
    unsafe = summary[~summary[["ac_ok", "steps_ok"]].fillna(True).all(axis=1)]
    for row in failed.itertuples():
        say(f"{row.net} failed: {row.message}")
    for row in unsafe.itertuples():
        say(f"{row.net} fails the AC check in period {row.period}")
    nets, page = summary["net"].nunique(), arguments.out / "index.html"
    overview = f" The overview is {page}" if len(failed) < nets else ""
    say(f"{nets - len(failed)} of {nets} nets planned.{overview}")
    return int(len(failed) + len(unsafe) > 0)
