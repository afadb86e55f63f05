"""The figures that every summary and page leads with."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Figures:
    """What to expect of one setting, or of a schedule. Money leaves out the unavoidable energy.

    Attributes:
        faults: On live lines.
        weighted_faults: The same, each times its line's fire weight, and less what fast trip
            takes of its ignitions.
        ignitions: The fires that the faults start.
        customer_hours: Shut off, or cut off by faults for `duration_h` each.
        outage_cost: Of the load lost to both, at worst.
        fire_cost: The expected damage. 0 where fire is not priced.
        switching_cost: Of the actions.
        cost_without_flow: What `cost` is if flow has no effect on faults.
    """

    faults: float
    weighted_faults: float
    ignitions: float
    customer_hours: float
    outage_cost: float
    fire_cost: float
    switching_cost: float
    cost_without_flow: float

    @property
    def cost(self) -> float:
        return self.outage_cost + self.fire_cost + self.switching_cost


class Waiting(NamedTuple):
    """For the patrols after shutoffs, as it is fixed before the search."""

    cost: float
    customer_hours: float


def over_periods(
    parts: Sequence[Figures], weights: Sequence[float], switching: float, waiting: Waiting
) -> Figures:
    """Each period counts by its weight, and the schedule's switching replaces the periods' own."""
    total = Figures(*(np.asarray(weights) @ [astuple(each) for each in parts]).tolist())
    without_flow = total.cost_without_flow - total.switching_cost + switching + waiting.cost
    total = replace(
        total,
        outage_cost=total.outage_cost + waiting.cost,
        customer_hours=total.customer_hours + waiting.customer_hours,
    )
    return replace(total, switching_cost=switching, cost_without_flow=without_flow)


@dataclass(frozen=True)
class Headline:
    """A result in the field's terms.

    Attributes:
        hours: That the figures are for.
        weather: In words.
        fire_is_priced: Whether any fault has a price for its fire.
        before: With no switching. None if the present state has a loop.
        after: With the plan or schedule.
        with_shutoff: With a shutoff besides that would pay, where a plan was not to weigh any.
            It is a quick proposal, and the best one may save more.
        shutoff_mw: The load of that shutoff.
        shutoff_customers: Its customers.
        critical: The critical loads that keep lines live which it would pay to shut off.
        usual: Where devices can be set to fast trip: with all of them so on each circuit that
            touches the fire area, and a shutoff of its lines above `usual_gust_m_s`.
        usual_gust_m_s: None where no gusts are given, so that nothing is shut off.
        has_fault: `before` is before a fault whose outage counts in `after`, so neither saves.
        waiting_customer_hours: The part of a schedule's that is spent waiting for patrols.
    """

    hours: float
    weather: str
    fire_is_priced: bool
    before: Figures | None
    after: Figures
    with_shutoff: Figures | None = None
    shutoff_mw: float = 0.0
    shutoff_customers: float = 0.0
    critical: list[str] = field(default_factory=list)
    usual: Figures | None = None
    usual_gust_m_s: float | None = None
    has_fault: bool = False
    waiting_customer_hours: float | None = None

    def with_waits(self, customer_hours: float) -> "Headline":
        """With these in place of the waits that were fixed before the search. Money stays."""
        if self.waiting_customer_hours is None:
            return self
        total = self.after.customer_hours - self.waiting_customer_hours + customer_hours
        after = replace(self.after, customer_hours=total)
        return replace(self, after=after, waiting_customer_hours=customer_hours)
