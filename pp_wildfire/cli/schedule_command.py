"""`pp-wildfire schedule`: from a forecast to a schedule and its pages."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import pp_wildfire as ppw
from pp_wildfire.cli.output import say
from pp_wildfire.errors import InputError
from pp_wildfire.io.text import read_text
from pp_wildfire.io.writing import staged
from pp_wildfire.report.exports import write_csv
from pp_wildfire.results.schedule_file import FORMAT

_log = logging.getLogger(__name__)
_FILES = ("schedule.json", "report.html", "actions.csv", "periods.csv")
_OF_PERIODS = ("report-period-[0-9][0-9][0-9][0-9].html", "switching-[0-9][0-9][0-9][0-9].dss")


def files_in(out: Path) -> list[Path]:
    """Those that a run writes or removes."""
    return [*(out / name for name in _FILES), *(f for each in _OF_PERIODS for f in out.glob(each))]


def _normal(arguments: Namespace) -> Any:
    if (path := arguments.normal) is None:
        return None
    if path.suffix.lower() == ".json" and f'"{FORMAT}"' in read_text(path)[:200]:
        return ppw.read_schedule(path)
    return ppw.read_net(path, allow_pickle=arguments.allow_pickle)


def plan_event(
    net: Any, wind: dict[str, Any], options: dict[str, Any], arguments: Namespace
) -> int:
    out, cutting = arguments.out, {"block_h": arguments.block_h, "time_zone": arguments.time_zone}
    if not arguments.wind:
        raise InputError("A schedule needs a forecast. Add --wind FILE.")
    periods = ppw.forecast_periods(net, arguments.wind, **cutting, **wind)
    own = {"threshold_m_s": arguments.threshold_m_s, "profiles": not arguments.no_profiles}
    with staged(out, [file.name for file in files_in(out)]) as scratch:
        _log.info("planning %d buses through %d periods", len(net.bus), len(periods))
        schedule = ppw.optimize_schedule(net, periods, normal=_normal(arguments), **own, **options)
        say(schedule)
        _log.info("writing the sheets")
        schedule.to_json(scratch / "schedule.json")
        schedule.to_html(scratch / "report.html")
        schedule.to_csv(scratch / "actions.csv")
        rule = schedule.threshold_rule.drop(columns="period", errors="ignore").add_prefix("rule_")
        write_csv(scratch / "periods.csv", pd.concat([schedule.periods, rule], axis=1))
        for number, each in enumerate(schedule.plans, 1):
            if len(each.actions) and each.ac.engine == "opendss":
                each.to_dss(scratch / f"switching-{number:04}.dss")
    say(f"The schedule is {out / 'report.html'}")
    return int(schedule.ac_ok is False)
