"""The result of `calibrate`, and its file."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.converter.checks import check_net
from pp_wildfire.errors import raise_problems
from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.model.fit_options import ApplyOptions
from pp_wildfire.report import calibration as page
from pp_wildfire.report.exports import write_csv
from pp_wildfire.results import storage
from pp_wildfire.risk.fit.rates import Backtest, FittedRates, write_rates

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """Rates fitted to a utility's records.

    Attributes:
        estimates: `estimate`, `low` and `high` (95 %) of `failure_rate_per_km_year`, in a calm and
            at no flow; of `beta_per_mw_km`, a day at 25 m/s; and of `ignition_probability`. Where
            `fitted` is False, the records cannot tell, and the row is the default with its range.
        curve: The same for the `factor` at each `gust_m_s` of the wind curve.
        by_gust: The faults `recorded` and `expected`, by band of gusts.
        by_year: The same by year.
        backtest: The last year as the years before foresaw it: `recorded`, `expected`, `low`,
            `high` and `holds`. None if the records span less than a year and a half.
        sections: The sections between switches, from the riskiest down.
        left_out: The rows of the faults that the fit does not use, and why.
        warnings: What to know before the rates are used.
    """

    estimates: pd.DataFrame
    curve: pd.DataFrame
    by_gust: pd.DataFrame
    by_year: pd.DataFrame
    backtest: Backtest | None
    sections: pd.DataFrame
    left_out: pd.DataFrame
    warnings: list[str]
    about: dict[str, Any] = field(kw_only=True)
    rates: FittedRates = field(kw_only=True)

    @property
    def wind_curve(self) -> list[tuple[float, float]]:
        """As the option takes it."""
        return [(gust, factor) for gust, factor in self.rates.wind_curve]

    @property
    def options(self) -> dict[str, Any]:
        """For the planning calls, beside `apply`: the fitted betas hold only on this wind curve."""
        found: dict[str, Any] = {
            "failure_rate_per_km_year": self.rates.failure_rate_per_km_year,
            "wind_curve": self.wind_curve,
        }
        if self.rates.ignition_probability is not None:
            found["ignition_probability"] = self.rates.ignition_probability
        return found

    def refuse_rivals(self, names: Iterable[str]) -> None:
        """Raise an error for each of these options that the calibration would overrule."""
        own = {*self.options, "reference_gust_m_s"}
        own |= set() if self.rates.beta_per_mw_km is None else {"beta_per_mw_km"}
        raise_problems(f"The calibration sets {name}. Drop one." for name in names if name in own)

    def apply(self, net: "pandapowerNet", confidence: float | None = None) -> None:
        """Write `failure_rate_per_year`, `beta_per_mw` and `ignition_probability` into `net.line`.

        A column that was not fitted stays, and `gamma` is removed. Assign the map first, and plan
        with `options`. A line that the fit has not seen takes the rates of the whole net. The
        share that ignites is that of a normal day, and rises with any `fire_danger` that is given.

        Args:
            net: The net that was fitted, or another.
            confidence: From 0.5 to 0.999: write each line's upper limits at this level.
        """
        confidence = ApplyOptions(confidence=confidence).confidence
        check_net(net)
        if unseen := write_rates(net, self.rates, confidence):
            warnings.warn(
                f"{unseen:,} of {len(net.line):,} lines are not those that were calibrated, and"
                " take the rates of the whole net.",
                stacklevel=2,
            )

    def __repr__(self) -> str:
        return page.summary(self)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """The file for `read_calibration` and `--calibration`."""
        parts = vars(self) | {
            "estimates": self.estimates.reset_index(names="name"),
            "backtest": self.backtest and vars(self.backtest),
            "rates": vars(self.rates),
        }
        write_text(path, storage.dumps("calibration", parts))

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write all that `pp-wildfire calibrate` does, in place of an earlier run's files."""
        with results_in(folder) as scratch:
            self.to_json(scratch / "calibration.json")
            write_csv(scratch / "estimates.csv", self.estimates.reset_index(names="name"))
            write_csv(scratch / "wind_curve.csv", self.curve)
            write_csv(scratch / "sections.csv", self.sections.reset_index())
            write_csv(scratch / "left_out.csv", self.left_out.reset_index(allow_duplicates=True))
            write_text(scratch / "report.html", page.render(self))


def read_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read calibration.json, or the folder that holds it."""
    path = Path(path) / "calibration.json" if Path(path).is_dir() else Path(path)
    with storage.opened(path, "calibration") as data:
        parts = storage.decode(data["calibration"])
        parts["estimates"] = parts["estimates"].set_index("name").rename_axis(None)
        parts["backtest"] = parts["backtest"] and Backtest(**parts["backtest"])
        return Calibration(**parts | {"rates": FittedRates(**parts["rates"])})
