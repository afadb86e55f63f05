"""The result of `rank_upgrades`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.model.headline import Headline
from pp_wildfire.model.record import MapData
from pp_wildfire.report import upgrades as page
from pp_wildfire.report.exports import write_csv, write_layers

_TOTALS = ("budget", "cost", "saving", "uncertainty", "net_present_value", "status", "gap", "ok")


@dataclass(frozen=True, kw_only=True)
class Upgrades:
    """Upgrades, ranked and chosen. A saving is the fall in the objective of one event.

    Attributes:
        ranking: Each upgrade on its own, by `saving_per_cost`. The true saving is within
            `uncertainty` of `saving`. `net_present_value` is NaN without `events_per_year`.
        budget: As given.
        saving: Of the chosen set as a whole, with its switching.
        headline: Faults, ignitions, customer-hours and money in one event, without and with the
            chosen set, each with its best switching. None if nothing is chosen.
        status: "optimal" if `gap` is within `max_gap`, else "feasible".
        gap: How far the choice may be from the best one, as a share of the cost that remains.
            Without a budget, the same for the least certain saving of the ranking.
        uncertainty: Money for one event. No affordable set beats the choice by more, and the true
            saving of the choice is this close to `saving`. None without a budget.
        net_present_value: Of the chosen set. None without `events_per_year`.
        by_budget: The `saving` that each `cost` is known to reach, when the chosen set, or else
            the ranking, is bought in its order. A budget of that size may reach more.
        actions: The switching that goes with the chosen set. For a "new switch" or recloser,
            `element` is its line.
        generator_sites: With `generator_mw`: each `bus`, the `saving` from a mobile generator
            there with no other upgrade, its `uncertainty`, and the island's `load_mw` and
            `customers`. They come from the linear model, and are not checked in AC.
        ok: Whether that switching is safe to carry out, steps and way back included. None unless
            the option `ac` asks for the check.
        warnings: What to know before relying on the figures.
    """

    ranking: pd.DataFrame
    budget: float | None
    saving: float
    headline: Headline | None
    status: str
    gap: float
    uncertainty: float | None
    net_present_value: float | None
    by_budget: pd.DataFrame
    actions: pd.DataFrame
    generator_sites: pd.DataFrame
    ok: bool | None
    warnings: list[str]
    _net_name: str = field(repr=False)
    _draw_net: Callable[[], MapData] = field(repr=False)

    @property
    def chosen(self) -> pd.DataFrame:
        """The rows of `ranking` that are picked for the budget; none without one."""
        return self.ranking[self.ranking["chosen"]]

    @property
    def cost(self) -> float:
        """Of the chosen set."""
        return float(self.chosen["cost"].sum())

    @property
    def selection(self) -> str | None:
        """Is "proven" if `status` is "optimal", else "unproven". None without a budget."""
        if self.budget is None:
            return None
        return "proven" if self.status == "optimal" else "unproven"

    def __str__(self) -> str:
        return page.as_text(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write all that `pp-wildfire rank-upgrades` does, in place of an earlier run's files."""
        map_data = self._draw_net()
        with results_in(folder) as scratch:
            write_csv(scratch / "upgrades.csv", self.ranking)
            write_csv(scratch / "by_budget.csv", self.by_budget)
            if len(self.generator_sites.columns):
                write_csv(scratch / "generator_sites.csv", self.generator_sites)
            if self.budget is not None:
                totals = {name: [getattr(self, name)] for name in _TOTALS}
                write_csv(scratch / "totals.csv", pd.DataFrame(totals))
                write_csv(scratch / "switching.csv", self.actions)
            if map_data.crs and len(self.ranking):
                write_layers(scratch / "upgrades.gpkg", page.layers(self.ranking, map_data))
            write_text(scratch / "report.html", page.render(self, self._net_name, map_data))
