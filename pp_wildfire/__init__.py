"""Switching plans for fire weather, for pandapower nets."""

from types import FunctionType

import lazy_loader

from pp_wildfire.quiet import keeping_filters

# Importing pandapower takes seconds, so each name in __init__.pyi is loaded at its first use.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    found = _load(name)
    if isinstance(found, FunctionType):  # users may call it from several threads
        found = keeping_filters()(found)
        found.__module__ = __name__  # where pickle looks for it
    globals()[name] = found
    return found
