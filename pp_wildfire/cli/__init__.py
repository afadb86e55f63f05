"""The command line. Nothing heavy is imported until the arguments are parsed."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

from pp_wildfire.cli.arguments import build_parser
from pp_wildfire.errors import InputError, NoPlanError

_MAIN_RESULTS = {"demo": "plan.json", "run": "plan.json", "batch": "summary.csv"}
_MAIN_RESULTS |= {"trade-off": "trade_off.csv", "rank-upgrades": "upgrades.csv"}
_MAIN_RESULTS |= {"schedule": "schedule.json", "calibrate": "calibration.json"}
_MAIN_RESULTS |= {"build-net": "net.json", "exposure": "exposure.gpkg", "restore": "plan.json"}


@contextlib.contextmanager
def _progress(quiet: bool) -> Iterator[None]:
    """Show the package's log and warnings, and a sign of life during long solves."""
    log, stop, start = logging.getLogger("pp_wildfire"), threading.Event(), time.monotonic()
    handler, level, propagate = logging.StreamHandler(), log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.propagate = False

    def tick() -> None:
        while not stop.wait(10):
            log.info("still working after %.0f s", time.monotonic() - start)

    threading.Thread(target=tick, daemon=True).start()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
            yield
    finally:
        stop.set()
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def _main_result(arguments: Namespace) -> tuple[Path, int] | None:
    """The command's main file and its time, if it is there."""
    with contextlib.suppress(AttributeError, TypeError, OSError):
        if (file := arguments.out / _MAIN_RESULTS.get(arguments.command, "")).is_file():
            return file, file.stat().st_mtime_ns
    return None


def _load_commands(own_process: bool) -> ModuleType:
    """Imports make no garbage, so looking for it among them would waste a tenth of the start."""
    if own_process:
        gc.disable()
    from pp_wildfire.cli import commands

    if own_process:
        gc.freeze()
        gc.enable()
    return commands


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all is well, 1 for no plan or a failed AC check, 2 for bad input."""
    arguments = build_parser().parse_args(argv)
    earlier = _main_result(arguments)
    if argv is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    try:
        with _progress(arguments.quiet):
            commands = _load_commands(own_process=argv is None)
            return int(getattr(commands, arguments.command.replace("-", "_"))(arguments))
    except (InputError, NoPlanError) as error:
        message, status = str(error), 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        message, status = "interrupted.", 130
    if earlier and earlier == _main_result(arguments):  # it stays: it may hold the way back
        message += f" Nothing was written: {earlier[0]} is from before this run."
    print(f"pp-wildfire: {message}", file=sys.stderr, flush=True)
    if status == 130 and argv is None:
        os._exit(130)  # a solver thread may need a while to notice
    return status
