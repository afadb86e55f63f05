"""The result of `trade_off`."""

import os
from dataclasses import dataclass, field

import pandas as pd

from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.model.headline import Headline
from pp_wildfire.report import headline
from pp_wildfire.report import trade_off as page
from pp_wildfire.report.exports import write_csv
from pp_wildfire.report.text import wrapped
from pp_wildfire.results.plan import SwitchingPlan

_FIGURES = ["faults", "customer_hours", "fire_cost", "outage_cost", "switching_cost"]


@dataclass(frozen=True)
class TradeOff:
    """Plans for a range of prices on ignition, numbered from 0.

    Attributes:
        curve: One row for each plan, from the most `weighted_faults` to the fewest. `threshold_mw`
            is the least load that the threshold rule cuts for as few; NaN if it cannot.
        plans: The full plan of each row.
        threshold_rule: The points that shutting off lines above a risk threshold reaches.
    """

    curve: pd.DataFrame
    plans: list[SwitchingPlan]
    threshold_rule: pd.DataFrame
    # The gaps of unproven plans that added no point. Better ones might have.
    _other_gaps: list[float] = field(default_factory=list, repr=False)

    @property
    def status(self) -> str:
        """Is "optimal" if the plan at each price that was tried is proven so, else "feasible"."""
        proven = all(plan.status == "optimal" for plan in self.plans)
        return "optimal" if proven and not self._other_gaps else "feasible"

    @property
    def gap(self) -> float:
        """The widest gap at any price that was tried."""
        return max([*(plan.gap for plan in self.plans), *self._other_gaps])

    @property
    def ok(self) -> bool | None:
        """Whether each plan is safe to carry out. None if they were not checked."""
        verdicts = {plan.ok for plan in self.plans}
        return False if False in verdicts else None if None in verdicts else True

    @property
    def warnings(self) -> list[str]:
        """Those of the plans. One that only some plans have begins with their numbers."""
        numbers: dict[str, list[str]] = {}
        for k, plan in enumerate(self.plans):
            for warning in dict.fromkeys(plan.warnings):
                numbers.setdefault(warning, []).append(str(k))
        missing = "Some prices gave no proven plan, so points may be missing. Raise time_limit_s."
        return [missing] * bool(self._other_gaps) + [
            warning if len(own) == len(self.plans) else f"Plan {', '.join(own)}: {warning}"
            for warning, own in numbers.items()
        ]

    @property
    def _headlines(self) -> list[Headline]:
        return [plan.headline for plan in self.plans if plan.headline]

    @property
    def _cheapest(self) -> str:
        return headline.cheapest(self._headlines, [plan.ok is not False for plan in self.plans])

    def __str__(self) -> str:
        lines = (
            f"{headline.title(self._headlines[0])}:",
            pd.DataFrame(headline.of_many(self._headlines)).T.to_string(),
            wrapped([self._cheapest]),
            self.curve.rename_axis(columns="plan").to_string(float_format="{:.4g}".format),
        )
        return "\n".join(filter(None, lines))

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write all that `pp-wildfire trade-off` does, in place of an earlier run's files."""
        with results_in(folder) as scratch:
            figures = pd.DataFrame([each.after for each in self._headlines])
            curve = self.curve.join(figures[_FIGURES]).rename_axis("plan")
            write_csv(scratch / "trade_off.csv", curve.reset_index())
            write_csv(scratch / "threshold_rule.csv", self.threshold_rule)
            picture = page.draw(self)
            (scratch / "trade_off.png").write_bytes(picture.png)
            name = self.plans[0]._outcome.net_name
            write_text(scratch / "report.html", page.render(self, name, picture))
            for k, plan in enumerate(self.plans):
                plan.to_json(scratch / f"plan_{k}.json")
                plan.to_html(
                    scratch / f"plan_{k}.html",
                    period=f"trade-off, plan {k}",
                    links={"All plans of the trade-off": "report.html"},
                )
