"""The command line. Nothing heavy is imported until the arguments are parsed."""

import contextlib
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence

from pp_wildfire.cli.arguments import build_parser
from pp_wildfire.errors import InputError, NoPlanError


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


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all is well, 1 for no plan or a failed AC check, 2 for bad input."""
    arguments = build_parser().parse_args(argv)
    try:
        with _progress(arguments.quiet):
            from pp_wildfire.cli import commands

            return int(getattr(commands, arguments.command.replace("-", "_"))(arguments))
    except (InputError, NoPlanError) as error:
        print(f"pp-wildfire: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("pp-wildfire: interrupted", file=sys.stderr, flush=True)
        if argv is None:
            os._exit(130)  # a solver thread may need a while to notice
        return 130
