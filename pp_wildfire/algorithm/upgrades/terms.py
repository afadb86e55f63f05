"""The arguments of `rank_upgrades`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_wildfire.errors import raise_problems, suggest
from pp_wildfire.model.options import (
    UPGRADE_DISCOUNT_RATE,
    UPGRADE_EFFECTS,
    UPGRADE_PRICES,
    UPGRADE_YEARS,
)
from pp_wildfire.model.validation import Must, checked, number


@dataclass(frozen=True)
class Terms:
    prices: dict[str, float]  # of the kinds on offer
    effects: dict[str, float]
    by_section: bool
    events: float | None  # all that are to come, each discounted to today

    @property
    def weight(self) -> float:
        """What money spent today counts for beside the cost of one event."""
        return 1 / self.events if self.events else 0.0


def _merged(name: str, defaults: Any, given: Any, check: Must, problems: list[str]) -> Any:
    if not isinstance(given := {} if given is None else given, Mapping):
        problems.append(f"{name} must be a mapping, as in {{'bury': {defaults['bury']}}}.")
        return {}
    problems += [
        f"{name} has no kind {kind!r}.{suggest(kind, defaults)}"
        for kind in given
        if kind not in defaults
    ]
    return {
        kind: checked(f"{name}[{kind!r}]", value, check, problems)
        for kind, value in {**defaults, **given}.items()
        if value is not None or name != "prices"
    }


def read_terms(
    budget: Any, prices: Any, effects: Any, by: Any, events_per_year: Any, years: Any, rate: Any
) -> Terms:
    problems: list[str] = []
    prices = _merged("prices", UPGRADE_PRICES, prices, number(above=True, most=1e12), problems)
    effects = _merged("effects", UPGRADE_EFFECTS, effects, number(most=1), problems)
    if (unit := str(by).strip().lower()) not in ("line", "section"):
        problems.append(f"by must be 'line' or 'section', not {by!r}.")
    for name, value, check in (
        ("budget", budget, number(most=1e15)),
        ("events_per_year", events_per_year, number(1e-6, most=8784)),
        ("years", years, number(0.01, most=1000)),
        ("discount_rate (0.05 for 5 %)", rate, number(most=1)),
    ):
        if value is not None:
            checked(name, value, check, problems)
    if events_per_year is None and (years is not None or rate is not None):
        problems.append("years and discount_rate need events_per_year. Give that too.")
    raise_problems(problems)
    if events_per_year is None:
        return Terms(prices, effects, unit == "section", None)
    years = UPGRADE_YEARS if years is None else years
    rate = UPGRADE_DISCOUNT_RATE if rate is None else rate
    annuity = -np.expm1(-years * np.log1p(rate)) / rate if rate else years
    return Terms(prices, effects, unit == "section", float(events_per_year * annuity))
