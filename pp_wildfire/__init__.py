"""Switching plans for fire weather, for pandapower nets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_wildfire.errors import suggest

# Importing pandapower takes seconds, so each name is loaded at its first use.
_HOMES = {
    "InputError": "errors",
    "NoPlanError": "errors",
    "Options": "model.options",
    "Decomposition": "model.options",
    "assign_fire_risk": "risk.assign",
    "Layer": "risk.layers",
    "read_net": "converter.files",
    "optimize_switching": "api",
    "evaluate_switching": "api",
    "build_model": "api",
    "simulate_outages": "api",
    "SwitchingPlan": "plan.switching_plan",
    "read_plan": "plan.switching_plan",
    "sweep": "studies.sweep",
    "trade_off": "studies.trade_off",
    "rank_upgrades": "studies.upgrades",
    "run_study": "batch.run",
}
_MODULES = {"networks": "networks", "plots": "report.plots"}

__all__ = [
    "Decomposition", "InputError", "Layer", "NoPlanError", "Options", "SwitchingPlan",
    "assign_fire_risk", "build_model", "evaluate_switching", "networks", "optimize_switching",
    "plots", "rank_upgrades", "read_net", "read_plan", "run_study", "simulate_outages", "sweep",
    "trade_off",
]  # fmt: skip

if TYPE_CHECKING:
    from pp_wildfire import networks
    from pp_wildfire.api import (
        build_model,
        evaluate_switching,
        optimize_switching,
        simulate_outages,
    )
    from pp_wildfire.batch.run import run_study
    from pp_wildfire.converter.files import read_net
    from pp_wildfire.errors import InputError, NoPlanError
    from pp_wildfire.model.options import Decomposition, Options
    from pp_wildfire.plan.switching_plan import SwitchingPlan, read_plan
    from pp_wildfire.report import plots
    from pp_wildfire.risk.assign import assign_fire_risk
    from pp_wildfire.risk.layers import Layer
    from pp_wildfire.studies.sweep import sweep
    from pp_wildfire.studies.trade_off import trade_off
    from pp_wildfire.studies.upgrades import rank_upgrades


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}.{suggest(name, __all__)}")


def __dir__() -> list[str]:
    return sorted(__all__)
