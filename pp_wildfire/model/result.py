"""What the algorithms return: plain data, indexed like the grid."""

from dataclasses import dataclass

from pp_wildfire.model.grid import Bools, Floats, Ints


@dataclass(frozen=True)
class Costs:
    """The parts of the objective."""

    energy: float
    shedding: float
    switching: float
    worst_case: float
    ignition: float

    @property
    def total(self) -> float:
        return self.energy + self.shedding + self.switching + self.worst_case + self.ignition


@dataclass(frozen=True)
class Dispatch:
    """What is shed or absorbed at supplied nodes. Load that is cut off is not listed here."""

    shed_mw: Floats  # by load
    shed_mvar: Floats
    surplus_mw: Floats  # by node
    surplus_mvar: Floats


@dataclass(frozen=True)
class Setting:
    closed: Bools  # by branch
    fast_trip: Bools  # by device that has the setting

    @property
    def key(self) -> bytes:
        return self.closed.tobytes() + self.fast_trip.tobytes()


@dataclass(frozen=True)
class PricedSetting(Setting):
    """One radial setting, its linear power flow before any failure, and its cost.

    `costs.total` is never below the true worst-case cost of this setting and dispatch, and
    `floor` is never above the cost of this setting under any dispatch.
    """

    energized: Bools  # by branch
    p_mw: Floats  # through the series impedance, toward to_node
    q_mvar: Floats
    failure_probability: Floats  # mu, not capped at 1, times the outage factor of its cover
    cover: Ints  # the device in fast trip above it, or -1
    source: Ints  # by node: the source that feeds it, or -1
    vm_pu: Floats  # NaN where it is cut off
    path_probability: Floats  # sum of mu from the source; above 1 the path is saturated
    dispatch: Dispatch
    costs: Costs
    floor: float
    cut_off_mwh: float  # by failures, in the dearest distribution; `worst_loss_mwh` adds shedding
    outage_can_break_limit: bool

    @property
    def objective(self) -> float:
        return self.costs.total

    @property
    def supplied(self) -> Bools:
        return self.source >= 0


@dataclass(frozen=True)
class Iteration:
    """One round of the decomposition."""

    phase: str  # "warm-up" or "main"
    lower_bound: float
    upper_bound: float
    time_s: float
    worst_outage: tuple[int, ...]  # indices of net.line


@dataclass(frozen=True)
class SearchResult:
    """The best plan found, and what is proven about it."""

    best: PricedSetting
    present: PricedSetting | None  # if the present state is admissible
    lower_bound: float  # never above the cost of any admissible plan
    bill: float  # what no plan can avoid
    stop_reason: str = ""  # why the gap was left above max_gap, as a sentence for users
    iterations: tuple[Iteration, ...] = ()
    timed_out: bool = False
    refused: PricedSetting | None = None  # the cheapest that failed the AC check, if below the best
    earlier: tuple[PricedSetting, ...] = ()  # some that were the best on the way, the last first

    @property
    def repair_cost(self) -> float:
        return max(self.best.objective - self.refused.objective, 0.0) if self.refused else 0.0

    @property
    def gap(self) -> float:
        return relative_gap(self.best.objective, self.lower_bound, self.bill)


def relative_gap(objective: float, lower_bound: float, bill: float) -> float:
    """The gap as a share of the cost that a plan can influence."""
    above = objective - lower_bound
    return above / max(objective - bill, 1.0) if above > 1e-12 * abs(objective) else 0.0
