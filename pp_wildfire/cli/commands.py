"""What each command does: read the files, make one call, write the results."""

import logging
import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any

import pp_wildfire as ppw
from pp_wildfire.analysis.map_data import draw_net
from pp_wildfire.api.trade_off import MOST_POINTS
from pp_wildfire.cli.gis_commands import build_net as build_net
from pp_wildfire.cli.gis_commands import exposure as exposure
from pp_wildfire.cli.output import say
from pp_wildfire.cli.schedule_command import files_in, plan_event
from pp_wildfire.converter.files import write_net
from pp_wildfire.converter.opendss.circuit import gathered
from pp_wildfire.errors import InputError
from pp_wildfire.io.writing import refuse_overwriting, staged
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, RISK_ARGUMENTS
from pp_wildfire.model.options import Options, read_options
from pp_wildfire.model.wind_options import WIND_ARGUMENTS, WindOptions
from pp_wildfire.report import drawing, exports, plots
from pp_wildfire.report.sheets import SHUTOFF_LISTS
from pp_wildfire.risk.wind.inspect import describe_file

_log = logging.getLogger(__name__)
_LISTS = ("restoring", *SHUTOFF_LISTS)
_PLAN_FILES = (
    *(f"{name}.csv" for name in _LISTS),
    "net.json",
    "plan.json",
    "actions.csv",
    "actions.xlsx",
    "report.html",
    "lines.gpkg",
    "switching.dss",
)


def _options(arguments: Namespace) -> dict[str, Any]:
    names = [option.name for option in fields(Options)]
    options = {name: value for name, value in vars(arguments).items() if name in names}
    read_options(options)  # a typo should not wait for a large map to load
    return options


def _wind(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `assign_wind`."""
    given = {name: v for name, v in vars(arguments).items() if name in WIND_ARGUMENTS}
    if (wind := {name: v for name, v in given.items() if v is not None}) and not arguments.wind:
        raise InputError("Flags for a forecast were given without one. Add --wind FILE.")
    WindOptions(**wind)
    return wind | {"net_crs": arguments.net_crs}


def _read(arguments: Namespace, outputs: Iterable[Path]) -> tuple[Any, Any]:
    """The net with its risk and wind assigned, and the table of `assign_fire_risk`."""
    wind = _wind(arguments)
    net, table = _read_with_risk(arguments, outputs)
    if arguments.wind:
        ppw.assign_wind(net, arguments.wind, **wind)
    return net, table


def _read_with_risk(arguments: Namespace, outputs: Iterable[Path]) -> tuple[Any, Any]:
    given = vars(arguments)
    risk = {name: given[name] for name in RISK_ARGUMENTS if given[name] is not None}
    second = {
        name: given[f"times_{name}"]
        for name in LAYER_ARGUMENTS
        if given[f"times_{name}"] is not None
    }
    for_map = risk.keys() - {"net_crs"} if arguments.wind else risk
    if ((for_map or arguments.times) and not arguments.risk) or (second and not arguments.times):
        raise InputError(
            "Flags for a map were given without the map. Add --risk LAYER, or --times LAYER."
        )
    named = [arguments.net, arguments.routes, arguments.weights, arguments.times_weights]
    named += [*(arguments.risk or ()), *(arguments.times or ()), *(arguments.wind or ())]
    refuse_overwriting(outputs, [Path(each) for each in named if each])
    net = ppw.read_net(arguments.net, allow_pickle=arguments.allow_pickle)
    if not arguments.risk:
        return net, None
    layers = arguments.risk[0] if len(arguments.risk) == 1 else arguments.risk
    times = [ppw.Layer(arguments.times, **second)] if arguments.times else []
    return net, ppw.assign_fire_risk(net, layers, **risk, times=times)


def _plan(net: Any, options: dict[str, Any], out: Path, file: str = "") -> int:
    with staged(out, _PLAN_FILES) as scratch:
        _log.info("planning %d buses and %d lines", len(net.bus), len(net.line))
        name, net.name = net.name, net.name or file  # for the report alone
        plan = ppw.optimize_switching(net, **options)
        net.name = name
        say(plan)
        _log.info("writing the report")
        write_net(net, scratch / "net.json")
        plan.to_json(scratch / "plan.json")
        plan.to_csv(scratch / "actions.csv")
        exports.write_lists(scratch, plan.sheets, _LISTS)
        plan.to_excel(scratch / "actions.xlsx")
        plan.to_html(scratch / "report.html")
        if plan.map_data.crs:
            plan.to_gis(scratch / "lines.gpkg")
        if plan.ac.engine == "opendss":
            plan.to_dss(scratch / "switching.dss")
    say(f"The report is {out / 'report.html'}")
    return int(plan.ac.fails)


def demo(arguments: Namespace) -> int:
    options = _options(arguments)
    return _plan(ppw.networks.demo(), options, arguments.out)


def run(arguments: Namespace) -> int:
    options, script = _options(arguments), arguments.out / "switching.dss"
    net, _ = _read(arguments, [arguments.out / name for name in _PLAN_FILES])
    if script.exists() and Path(arguments.net).suffix.lower() == ".dss":
        refuse_overwriting([script], gathered(Path(arguments.net)).reached)
    return _plan(net, options, arguments.out, Path(arguments.net).name)


def schedule(arguments: Namespace) -> int:
    options, wind, files = _options(arguments), _wind(arguments), files_in(arguments.out)
    refuse_overwriting(files, [arguments.normal] if arguments.normal else [])
    return plan_event(_read_with_risk(arguments, files)[0], wind, options, arguments)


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


def inspect(arguments: Namespace) -> int:
    say(describe_file(arguments.layer))
    return 0


def trade_off(arguments: Namespace) -> int:
    options, out = _options(arguments), arguments.out
    names = ["trade_off.csv", "threshold_rule.csv", "trade_off.png"]
    earlier = next(k for k in count() if not any(out.glob(f"plan_{k}.*")))
    most = max(earlier, min(arguments.points, MOST_POINTS))
    plans = [f"plan_{k}.{kind}" for k in range(most) for kind in ("json", "html")]
    net, _ = _read(arguments, [out / name for name in names + plans])
    with staged(out, plans) as scratch:
        result = ppw.trade_off(net, arguments.points, **options)
        curve = result.curve.rename_axis(columns="plan")
        say(curve.to_string(float_format="{:.4g}".format))
        exports.write_csv(scratch / names[0], result.curve.rename_axis("plan").reset_index())
        exports.write_csv(scratch / names[1], result.threshold_rule)
        drawing.save(plots.trade_off(result, ax=drawing.new_axes(7, 4.5)), scratch / names[2])
        for k, plan in enumerate(result.plans):
            plan.to_json(scratch / f"plan_{k}.json")
            plan.to_html(scratch / f"plan_{k}.html")
    say(f"The curve and each plan's report are in {out}")
    return int(any(plan.ac.fails for plan in result.plans))


def rank_upgrades(arguments: Namespace) -> int:
    options, file = _options(arguments), arguments.out / "upgrades.csv"
    net, _ = _read(arguments, [file])
    own = (
        "budget",
        "prices",
        "effects",
        "lines",
        "by",
        "events_per_year",
        "years",
        "discount_rate",
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the result has them
        result = ppw.rank_upgrades(net, **{n: getattr(arguments, n) for n in own}, **options)
    for warning in result.warnings:
        _log.warning("warning: %s", warning)
    exports.write_csv(file, result.ranking)
    top = result.ranking.head(15).drop(columns="lines", errors="ignore")
    shown = {"saving_per_cost": "{:.3g}".format, "saving": "{:,.1f}".format}
    top = top.dropna(axis=1, how="all")
    say(top.to_string(index=False, formatters=shown, float_format="{:,.0f}".format))
    if result.selection:
        say(
            f"The chosen set ({result.selection}) costs {result.chosen['cost'].sum():,.0f} and"
            f" saves {result.saving:,.1f} in each such event, give or take"
            f" {result.uncertainty:,.1f}. The gap is {100 * (result.gap or 0):.2f} %."
        )
        if result.net_present_value is not None:
            say(f"Its net present value is {result.net_present_value:,.0f}.")
        for row in result.actions.itertuples():
            say(f"In the event, {row.action} {row.table} {row.element} {row.name}".rstrip())
    say(f"The whole ranking is {file}")
    return 0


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
    say(f"{nets - len(failed)} of {nets} nets planned. The overview is {page}")
    return int(len(failed) + len(unsafe) > 0)
