"""Hiding other libraries' warnings in one thread, and leaving the process's filters as they were.

`warnings.catch_warnings` swaps the filters of the whole process. Two threads that use it restore
each other's, and one's "ignore" or "error" then stays for good. pandas uses it all the time.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_hidden: ContextVar[tuple[type[Warning], ...]] = ContextVar("hidden", default=())


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _hidden.get())


class _Hidden(Warning, metaclass=_ByThread):
    """As a filter's category, it matches what the thread that warns has silenced."""


class _FilterGuard:
    """One filter is in place from the start of the first call to the end of the last."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._threads: set[int] = set()
        self._filters: Any = []
        self._before: list[Any] = []

    def enter(self) -> None:
        with self._lock:
            if not self._calls:
                self._filters, self._before = warnings.filters, list(warnings.filters)
                self._threads.clear()
                warnings.simplefilter("ignore", _Hidden)
            self._calls += 1
            self._threads.add(threading.get_ident())

    def leave(self) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls:
                return
            if len(self._threads) > 1:  # libraries may have mixed the filters up
                self._filters[:] = self._before
                warnings.filters = self._filters
            self._filters[:] = [each for each in self._filters if each[2] is not _Hidden]


_guard = _FilterGuard()


@contextlib.contextmanager
def keeping_filters() -> Iterator[None]:
    """Around a public call, which users may make from several threads."""
    _guard.enter()
    try:
        yield
    finally:
        _guard.leave()


@contextlib.contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore this thread's warnings. Those of other threads still come through."""
    token = _hidden.set((*_hidden.get(), category))
    try:
        with keeping_filters():
            yield
    finally:
        _hidden.reset(token)
