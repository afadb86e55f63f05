"""The command `calibrate`, and `--calibration` on the others."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pp_wildfire as ppw
from pp_wildfire.cli.output import say
from pp_wildfire.errors import InputError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_log = logging.getLogger(__name__)
_WORDS = {"": None, "none": None, "all": True, "true": True}


def inputs_of(arguments: Namespace) -> list[Path]:
    """The files of a calibration that a command reads."""
    given = (getattr(arguments, name, None) for name in ("faults", "shutoffs", "calibration"))
    return [each / "calibration.json" if each.is_dir() else each for each in given if each]


def _columns(pairs: list[str]) -> dict[str, Any]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--columns takes KEY=TITLE, as in time=FNL, not {odd[0]!r}.")
    parts = (pair.partition("=") for pair in pairs)
    return {key.strip(): _WORDS.get(title.strip().lower(), title) for key, _, title in parts}


def fit_and_write(net: "pandapowerNet", arguments: Namespace, wind: dict[str, Any]) -> int:
    _log.info("fitting %d lines", len(net.line))
    result = ppw.calibrate(
        net,
        arguments.faults,
        weather=arguments.wind,
        columns=_columns(arguments.columns or []),
        shutoffs=arguments.shutoffs,
        time_zone=arguments.time_zone,
        **wind,
    )
    say(result)
    result.write(arguments.out)
    say(f"The report is {arguments.out / 'report.html'}")
    return 0


def calibrated_options(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    if getattr(arguments, "calibration", None) is None:
        if getattr(arguments, "confidence", None) is not None:
            raise InputError("--confidence is that of a calibration. Add --calibration FILE.")
        return options
    calibration = ppw.read_calibration(arguments.calibration)
    calibration.refuse_rivals(name for name, value in vars(arguments).items() if value is not None)
    return options | calibration.options


def apply_calibration(net: "pandapowerNet", arguments: Namespace) -> None:
    if getattr(arguments, "calibration", None) is not None:
        ppw.read_calibration(arguments.calibration).apply(net, arguments.confidence)
