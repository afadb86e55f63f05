"""How the kernels run. Compiling takes seconds, so small jobs are interpreted instead."""

import atexit
import math
import os
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from filelock import FileLock
from numba import njit, typeof
from numba.core.errors import termcolor
from numba.extending import overload, register_jitable

from pp_wildfire.model import equations
from pp_wildfire.model.clock import Deadline

Records = Any  # an array whose rows have named fields, or one such row
Seconds = Callable[..., float]  # roughly how long the interpreter needs for these arguments
_NO_WAIT_S = 0.5  # a call this short is interpreted while the compiler is still at work
_LARGE_S = 3.0  # to compile
_LOOK_S = 0.5  # between looks for what another process has compiled

# To color a message, Numba has colorama swap sys.stdout and put it back. From the compiler's
# thread, that can undo a redirection which the caller has made meanwhile, and lose its output.
termcolor()._markup = lambda message, *_: message


def records(**columns: Any) -> Records:
    """A table for a kernel, from the arrays among these columns."""
    arrays = {name: each for name, each in columns.items() if isinstance(each, np.ndarray)}
    kind = np.dtype([(name, each.dtype) for name, each in arrays.items()], align=True)
    return np.asarray(np.rec.fromarrays(list(arrays.values()), dtype=kind)).view(kind)


def record_type(floats: str, ints: str = "") -> Any:
    """The type of a row with these fields, whose names are parted by spaces."""
    fields = [(name, float) for name in floats.split()] + [(name, int) for name in ints.split()]
    return np.dtype(fields, align=True)


def zero_records(count: int, kind: Any) -> Records:
    """How a kernel that may be interpreted makes a table."""
    return _Rows(np.zeros(count, kind))


@overload(zero_records)
def _compiled_zero_records(count, kind):  # type: ignore[no-untyped-def]  # Numba compares these
    return lambda count, kind: np.zeros(count, kind)


class _Rows(list[SimpleNamespace]):
    """A table for the interpreter, which reads plain objects fifty times as fast as records."""

    def __init__(self, table: Records) -> None:
        names = table.dtype.names
        super().__init__(
            SimpleNamespace(**dict(zip(names, r, strict=True))) for r in table.tolist()
        )

    def __getattr__(self, name: str) -> "_Column":
        return _Column(self, name)

    def __setitem__(self, index: Any, row: Any) -> None:
        vars(self[index]).update(vars(row))


class _Column:
    def __init__(self, rows: _Rows, name: str) -> None:
        self._rows, self._name = rows, name

    def __getitem__(self, index: int) -> Any:
        return getattr(self._rows[index], self._name)

    def __setitem__(self, index: int, value: Any) -> None:
        setattr(self._rows[index], self._name, value)


def _interpretable(argument: Any) -> Any:
    """A named tuple of tables is copied, so an interpreted kernel can only read it."""
    if not isinstance(argument, tuple):
        return argument
    return type(argument)(*map(_plain, argument))


def _plain(part: Any) -> Any:
    if not isinstance(part, np.ndarray) or part.ndim > 1:
        return part
    return _Rows(part) if part.dtype.names else part.tolist()


def _source_digest(function: Callable[..., Any]) -> str:
    """Of its file, the equations, and the package's files from which its own imports names."""
    package = __name__.partition(".")[0]
    homes = {getattr(each, "__module__", None) for each in function.__globals__.values()}
    names = {name for name in homes if isinstance(name, str) and name.startswith(f"{package}.")}
    files = {
        sys.modules[name].__file__ for name in {*names, function.__module__, equations.__name__}
    }
    sources = b"".join(Path(each).read_bytes() for each in sorted(filter(None, files)))
    return f"{zlib.crc32(sources):08x}"


_compiles: list[Future[Any]] = []
_held: list[FileLock] = []


def _compile_the_others(own: str) -> None:
    """On another core, while this process lives. One process does so for an installation."""
    is_python = Path(sys.executable).name.lower().startswith("python")  # in QGIS it is not
    if _held or not is_python or (os.cpu_count() or 1) < 2:
        return
    with suppress(OSError):  # another process has the lock, or none can be started
        folder = njit(cache=True)(_compile_the_others).stats.cache_path
        _held.append(lock := FileLock(Path(folder, "precompile.lock"), 0, thread_local=False))
        lock.acquire()
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "pp_wildfire.precompile", own],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        atexit.register(child.wait)
        atexit.register(child.kill)


@contextmanager
def compiling_at_once(left_out: tuple[str, ...]) -> Iterator[None]:
    """Meanwhile no kernel is interpreted, and those that are named raise TimeoutError."""
    Kernel.left_out = left_out
    try:
        yield
    finally:
        Kernel.left_out = None


class Kernel:
    """Compiled, it frees the interpreter, so that two cores can run it."""

    left_out: tuple[str, ...] | None = None

    def __init__(
        self, function: Callable[..., Any], seconds: Seconds | None, budget_s: float
    ) -> None:
        self._function, self._seconds, self._left_s = function, seconds, budget_s
        self._is_large, self._next_look = seconds is None or budget_s >= _LARGE_S, Deadline(0)
        # Numba's cache misses a change to what a kernel calls, and fails on a type that is gone.
        function.__qualname__ += f"_{_source_digest(function)}"
        self._compiling: Future[Any] | None = None
        try:
            self.compiled = njit(cache=True, nogil=True)(function)
        except RuntimeError:  # Numba found no folder to write in: each process compiles for itself
            self.compiled = njit(nogil=True)(function)

    def _is_cached(self) -> bool:
        """And can be loaded now, which it cannot while Numba compiles another."""
        if not all(each.done() for each in _compiles):
            return False
        if self._next_look.passed and (folder := self.compiled.stats.cache_path):
            if any(Path(folder).glob(f"*.{self._function.__qualname__}-*.nbc")):
                return True
            self._next_look = Deadline(_LOOK_S)
        return False

    @property
    def is_ready(self) -> bool:
        return bool(self.compiled.overloads) or self._is_cached()

    def __call__(self, *arguments: Any) -> Any:
        return self.within(Deadline(), *arguments)

    def within(self, deadline: Deadline, *arguments: Any) -> Any:
        """Raises TimeoutError if it is not compiled by then. That goes on, for the next call."""
        if self._function.__qualname__ in (self.left_out or ()):
            raise TimeoutError
        if self.left_out is not None or self.is_ready:
            return self.compiled(*arguments)
        seconds = self._seconds(*arguments) if self._seconds else math.inf
        if self._compiling is None:
            if seconds < self._left_s:
                return self._interpret(arguments)
            pool = ThreadPoolExecutor(1)
            self._compiling = pool.submit(self.compiled.compile, tuple(map(typeof, arguments)))
            pool.shutdown(wait=False)
            _compiles.append(self._compiling)
            if self._is_large and self.compiled.stats.cache_path:
                _compile_the_others(self._function.__qualname__)
        if math.isinf(deadline.remaining_s):
            if seconds < _NO_WAIT_S and not self._compiling.done():
                return self._interpret(arguments)
            self._compiling.result()
        else:
            self._compiling.result(deadline.remaining_s)
        return self.compiled(*arguments)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        start_s = time.thread_time()
        result = self._function(*map(_interpretable, arguments))
        self._left_s -= time.thread_time() - start_s
        return result


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    seconds: Seconds | None = None,
    budget_s: float = 1.0,
) -> Any:
    """Called from Python. Given `seconds`, it is interpreted until that has taken `budget_s`.

    The budget should be about the time to compile it. Both ways give the same numbers.
    """
    make = partial(Kernel, seconds=seconds, budget_s=budget_s)
    return make if function is None else make(function)


def per_row(seconds: float, power: int = 1) -> Seconds:
    """For a kernel whose work goes by the length of its first argument."""
    return lambda first, *_: seconds * len(first) ** power


# Called from a kernel, and free to make arrays.
inner = register_jitable(error_model="numpy")
# Called from a kernel. It may make no array, which saves counting references: half of the time.
helper = register_jitable(_nrt=False, error_model="numpy")
