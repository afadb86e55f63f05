"""Every option, with its default, its check and its help text."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Decomposition:
    """The paper's algorithm, as a value for `method`."""

    step_mw: float | None = None  # None: derived from the net
    warm_start: bool = True
    decision_dependent: bool = True


@dataclass(frozen=True)
class Options:
    """The options of `optimize_switching` and its relatives."""

    energy_cost_per_mwh: float = 200.0
    shed_cost_per_mwh: float = 2000.0
    switching_cost: float = 200.0
    ignition_cost: float | None = None
    duration_h: float = 24.0
    horizon_h: float = 24.0
    failure_rate_per_km_year: float = 0.1
    max_outages: int | None = None
    shedding: str = "proportional"
    shutoff: str = "none"
    limits: str = "no_worse"
    max_loading_percent: float | None = None
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    forbidden: tuple[tuple[int, ...], ...] = ()
    locked: tuple[int | str, ...] = ()
    must_deenergize: tuple[int | str, ...] = ()
    max_actions: int | None = None
    extra_constraints: Callable[[Any], object] | None = None
    method: str | Decomposition = "auto"
    ac: str = "repair"
    check_cases: tuple[tuple[float, float], ...] = ()  # scales of (load, generation)
    apply: bool = True
    time_limit_s: float | None = 60.0
    max_gap: float = 0.001
