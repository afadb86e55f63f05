"""The engine's process. It holds one solved circuit, and answers pickled calls on its pipes."""

import contextlib
import faulthandler
import gc
import os
import pickle
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from dss import DSS, DSSException

from pp_wildfire.converter.opendss.script import Script, Vocabulary, read_script
from pp_wildfire.converter.opendss.shapes import (
    PowerSpan,
    ShapeUse,
    Steps,
    load_power,
    shape_use,
    unit_power,
)
from pp_wildfire.converter.opendss.survey import Phasors, Survey, read_solution, take_survey
from pp_wildfire.converter.opendss.syntax import quote
from pp_wildfire.errors import InputError

_MOST_SECONDS = 600
_LEAST_ITERATIONS = 100  # the defaults, 15 and 10, stop short on large feeders
_CONTROLS_HUNT = 485  # OpenDSS's number for "Max Control Iterations Exceeded"
_KEEP_SYMBOLIC_FACTORS = 2  # a solver option: a tap that moves changes values, not structure
_AT_ONCE = min((os.cpu_count() or 1) + 1, 8)  # one more, to fill the gaps


class Worker:
    """Its public methods are the calls."""

    def __init__(self) -> None:
        DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = DSS.AllowChangeDir = False
        self._dss, self._script, self._spoiled = DSS.NewContext(), Script(), False

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        dss, properties = DSS.NewContext(), {}
        dss.Text.Command = "new circuit.sample"
        for kind in dss.Classes:
            with contextlib.suppress(DSSException):  # some miss the element that they act on
                dss.Text.Command = f"new {kind}.sample"
            names = dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            properties[kind.lower()] = [name.lower() for name in names]
        words = dss.Executive

        def number(text: str) -> float:
            dss.Parser.CmdString = f"value={quote(text)}"
            return float(dss.Parser.DblValue) if dss.Parser.NextParam else 0.0

        return Vocabulary(
            [words.Command(k + 1).lower() for k in range(words.NumCommands)],
            [words.Option(k + 1).lower() for k in range(words.NumOptions)],
            properties,
            number,
        )

    def script(self, master: Path) -> Script:
        return read_script(master, self._vocabulary)

    def load(self, master: Path) -> Script:
        self._script = self.script(master)
        self._compile()
        return self._script

    def load_files(self, files: dict[str, bytes]) -> Script:
        """The first file is the master."""
        with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            master = Path(folder, next(iter(files)))
            self._script = read_script(master, self._vocabulary, confined=True)
        self._compile()
        return self._script

    def survey(self) -> Survey:
        return self._apart(lambda: take_survey(self._dss, self._script))[0]

    def shape_use(self) -> ShapeUse | None:
        return self._apart(lambda: shape_use(self._dss))[0]

    def power(self, use: ShapeUse, periods: list[Steps]) -> list[PowerSpan]:
        jobs = [lambda: load_power(self._dss, use.mode, periods)]
        if use.units_vary:
            jobs.append(lambda: unit_power(self._dss, use.mode, periods, self._settle))
        return self._apart(*jobs)

    def solve(self, changes: list[list[str]]) -> list[Phasors | None]:
        """A solution for each list of commands, each starting from the master's own."""

        def job(commands: list[str]) -> Phasors | None:
            self._dss.YMatrix.SolverOptions = _KEEP_SYMBOLIC_FACTORS
            for command in commands:
                self._dss.Text.Command = command
            return read_solution(self._dss) if self._settle() else None

        return self._apart(*(partial(job, commands) for commands in changes))

    def _compile(self) -> None:
        self._dss.ClearAll()
        self._dss, self._spoiled = DSS.NewContext(), False  # "clear" keeps some options
        for name, content in self._script.data.items():
            Path(name).write_bytes(content)
        faulthandler.dump_traceback_later(_MOST_SECONDS, exit=True)
        try:
            for text, place, skipped in self._script.commands:
                try:
                    if text == "solve" and self._dss.NumCircuits:
                        self._settle()
                    elif not skipped:
                        self._dss.Text.Command = text
                except DSSException as error:
                    raise InputError(f"{_message(error)} {place}") from None
            if not self._dss.NumCircuits:
                raise InputError("It defines no circuit. Give the master, which has 'new circuit'")
            self._settle()
        finally:
            faulthandler.cancel_dump_traceback_later()

    def _settle(self) -> bool:
        """Solve, and tell whether the regulators and capacitors came to rest."""
        solution = self._dss.ActiveCircuit.Solution
        solution.MaxIterations = max(solution.MaxIterations, _LEAST_ITERATIONS)
        solution.MaxControlIterations = max(solution.MaxControlIterations, _LEAST_ITERATIONS)
        try:
            self._dss.Text.Command = "solve"
        except DSSException as error:
            if error.args[0] != _CONTROLS_HUNT:
                raise
            solution.Converged = False
        return bool(solution.Converged)

    def _apart(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Run each job on its own copy of the solved circuit, several at once.

        Taps, capacitor states and the controls' memory carry over from one solve to the next,
        and not all can be set back. A forked process is an exact copy. Windows has to recompile.
        """
        answers, running = [], deque[tuple[int, int]]()
        for job in jobs:
            if hasattr(os, "fork"):
                running.append(_fork(job))
            else:
                if self._spoiled:
                    self._compile()
                self._spoiled = True
                answers.append(job())
            if len(running) == _AT_ONCE:
                answers.append(_collect(*running.popleft()))
        answers += [_collect(*each) for each in running]
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers


def _fork(job: Callable[[], Any]) -> tuple[int, int]:
    """The process that runs the job, and the pipe that will hold its answer."""
    source, sink = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(source)
            faulthandler.dump_traceback_later(_MOST_SECONDS, exit=True)
            with os.fdopen(sink, "wb") as stream:
                pickle.dump(_answer(job), stream)
        finally:
            os._exit(0)
    os.close(sink)
    return child, source


def _collect(child: int, source: int) -> Any:
    with os.fdopen(source, "rb") as stream:
        answer = stream.read()
    if os.waitpid(child, 0)[1]:
        os._exit(1)  # the caller reports a crash
    return pickle.loads(answer)


def _message(error: DSSException) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())[:600]


def _answer(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except DSSException as error:
        return InputError(_message(error))
    except Exception as error:  # raised again in the caller's process
        return error


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the engine prints
    gc.set_threshold(100_000)  # reading makes many small objects, and no garbage
    worker = Worker()
    with contextlib.suppress(EOFError):
        while True:
            name, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(_answer(getattr(worker, name), *arguments), answers)
            answers.flush()


if __name__ == "__main__":
    main()
