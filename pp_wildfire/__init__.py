"""Switching plans for fire weather, for pandapower nets."""

from importlib import import_module
from typing import Any

# Importing pandapower takes seconds, so each name is loaded at its first use.
_HOMES = {
    "InputError": "errors",
    "NoPlanError": "errors",
    "Options": "model.options",
    "Decomposition": "model.options",
    "assign_fire_risk": "risk",
    "optimize_switching": "api",
    "evaluate_switching": "api",
    "build_model": "api",
    "simulate_outages": "api",
    "SwitchingPlan": "plan",
    "read_plan": "plan",
}
_MODULES = ("networks",)

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
