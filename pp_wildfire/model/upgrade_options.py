"""The arguments of `rank_upgrades`, for Python and the flags. It imports nothing heavy."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated

from pp_wildfire.errors import suggest
from pp_wildfire.model.validation import Must, arguments_of, checked, number, one_of, validated

# Per km, or per device. docs/guides/hardening.md gives the source of each figure.
PRICES = {"bury": 2_000_000.0, "cover": 600_000.0, "clear": 150_000.0}
PRICES |= {"switch": 30_000.0, "fuse": 5_000.0, "recloser": 80_000.0, "fast_trip": 20_000.0}
EFFECTS = {"bury": 0.02, "cover": 0.25, "clear": 0.87}  # the share of failures that remains
_YEARS, _DISCOUNT_RATE = 30, 0.05
_BY_KIND = Must("a mapping, as in {'bury': 0.5}", Mapping)
_RATE = Must("a share from 0 to 1 (0.05 for 5 %)", number(most=1).kind)


def _listed(defaults: Mapping[str, float]) -> str:
    return "(default: " + ",".join(f"{kind}={x:.10g}" for kind, x in defaults.items()) + ")"


_PRICES_HELP = f"per km, or per device; none drops a kind {_listed(PRICES)}"
_EFFECTS_HELP = f"the share of failures that remains {_listed(EFFECTS)}"
_YEARS_HELP = f"for which savings count (default: {_YEARS})"
_RATE_HELP = f"a year, as a share (default: {_DISCOUNT_RATE})"


@validated
class UpgradeOptions:
    _: KW_ONLY
    budget: Annotated[float | None, number(most=1e15), "pick a set of upgrades that fits"] = None
    prices: Annotated[Mapping[str, float | None] | None, _BY_KIND, _PRICES_HELP] = None
    effects: Annotated[Mapping[str, float] | None, _BY_KIND, _EFFECTS_HELP] = None
    by: Annotated[
        str, one_of("line", "section"), "line, or section for the lines between switches"
    ] = "line"
    events_per_year: Annotated[
        float | None,
        number(1e-6, most=8784),
        "gives net present values, which a budget then maximizes",
    ] = None
    years: Annotated[float | None, number(0.01, most=1000), _YEARS_HELP] = None
    discount_rate: Annotated[float | None, _RATE, _RATE_HELP] = None
    generator_mw: Annotated[
        float | None, number(1e-3, most=1000), "rank the sites for a mobile generator of this size"
    ] = None

    def conflicts(self) -> list[str]:
        problems: list[str] = []
        for name, given, known, must in (
            ("prices", self.prices, PRICES, number(above=True, most=1e12)),
            ("effects", self.effects, EFFECTS, number(most=1)),
        ):
            for kind, value in (given or {}).items():
                if kind not in known:
                    problems.append(f"{name} has no kind {kind!r}.{suggest(kind, known)}")
                elif value is not None or name == "effects":
                    checked(f"{name}[{kind!r}]", value, must, problems)
        if self.events_per_year is None and (self.years, self.discount_rate) != (None, None):
            problems.append("years and discount_rate need events_per_year. Give that too.")
        return problems

    @property
    def on_offer(self) -> dict[str, float]:
        """The price of each kind that has one."""
        prices = {**PRICES, **(self.prices or {})}
        return {kind: float(price) for kind, price in prices.items() if price is not None}

    @property
    def remains(self) -> dict[str, float]:
        """The effect of each kind of work on a line."""
        return {kind: float(share) for kind, share in {**EFFECTS, **(self.effects or {})}.items()}

    @property
    def events(self) -> float | None:
        """All that are to come, each discounted to today."""
        if self.events_per_year is None:
            return None
        years = _YEARS if self.years is None else self.years
        rate = _DISCOUNT_RATE if self.discount_rate is None else self.discount_rate
        annuity = -math.expm1(-years * math.log1p(rate)) / rate if rate else years
        return self.events_per_year * annuity

    @property
    def weight(self) -> float:
        """What money spent today counts for beside the cost of one event."""
        return 1 / self.events if self.events else 0.0


UPGRADE_ARGUMENTS = arguments_of(UpgradeOptions)
