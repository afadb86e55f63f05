"""A plan as plain tables, in the net's own indices: what reports show and plan files hold."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import pandas as pd

from pp_wildfire.errors import name_some
from pp_wildfire.model.headline import Headline
from pp_wildfire.model.result import Costs
from pp_wildfire.model.wiring import UNIT_TABLES

VIOLATION_COLUMNS = {
    **{"case": object, "table": object, "element": int, "name": object, "quantity": object},
    **{"value": float, "limit": float, "before": float, "existed_before": bool, "tolerated": bool},
    "phase": object,
}
ACTION_COLUMNS = {"table": object, "element": int, "name": object, "action": object}
KEY_COLUMNS = {"table": object, "element": int}
FAST_TRIP_ON, FAST_TRIP_OFF = "fast trip on", "fast trip off"  # actions that move no switch
PATROL_COLUMNS = {"way_back": bool, "step": int, "line": int}
SUPPLY_COLUMNS = {"way_back": bool, "step": int, "bus": int, "supplied": bool}
IF_LIVE_COLUMNS = {
    **{"period": int, "line": int, "gust_m_s": float, "expected_ignitions": float},
    **{"wfpi": float, "can_fast_trip": bool, "has_unit": bool},
}
ISLAND_COLUMNS = {
    **{"table": object, "element": int, "name": object, "bus": int, "load_mw": float},
    **{"customers": float, "critical_loads": int, "p_mw": float, "max_p_mw": float},
    **{"stored_mwh": float, "lasts_h": float},
}
GENERATING = ("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage")
WAY_BACK = "way back"  # in place of a period's name
PATROL_FIRST = "Patrol first: this step energizes lines that are dead. "


@cache  # a copy takes a twentieth of the time, and each period of a schedule has several
def _no_rows(*columns: tuple[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns})


def empty_table(columns: dict[str, Any]) -> pd.DataFrame:
    table = _no_rows(*columns.items()).copy()
    table.index, table.columns = table.index.copy(), table.columns.copy()
    return table


def typed_table(rows: list[Any], columns: dict[str, Any]) -> pd.DataFrame:
    if not len(rows):
        return empty_table(columns)
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def step_labels(rows: pd.DataFrame) -> pd.Series:
    """From `way_back` and `step`: "1" and so on, "R1" on the way back, and "" for step 0."""
    numbers = rows["step"].astype(str).mask(rows["step"] == 0, "")
    return numbers.mask(rows["way_back"], "R" + numbers)


def is_setting(steps: pd.DataFrame) -> pd.Series:
    """By step: whether it changes a device's setting, and leaves the switches as they are."""
    return steps["action"].isin([FAST_TRIP_ON, FAST_TRIP_OFF])


def key_table(keys: frozenset[tuple[str, int]]) -> pd.DataFrame:
    return typed_table(sorted(keys), KEY_COLUMNS)


def keys_of(rows: pd.DataFrame) -> frozenset[tuple[str, int]]:
    return frozenset(rows[list(KEY_COLUMNS)].itertuples(False, None))


def no_violations() -> pd.DataFrame:
    return empty_table(VIOLATION_COLUMNS)


def name_violations(violations: pd.DataFrame) -> str:
    """The first few, for a message."""
    return name_some(
        (
            f"{row.table} {row.element}{f' phase {row.phase}' if row.phase else ''} {row.quantity}"
            f" {row.value:.4g} against {row.limit:.4g}"
            for row in violations.itertuples()
        ),
        3,
    )


@dataclass(frozen=True)
class AcCheck:
    """The verdict of the AC power flow. With `ac="off"`, `ok` and `converged` are None.

    Attributes:
        ok: The final state converges, all load that the plan keeps is supplied, and no violation
            is new or worse than before. With `limits="strict"`, there is none at all.
        converged: Whether the flow converged, in every check case too.
        violations: One row for each broken limit: `case`, `table`, `element`, `name`,
            `quantity`, `value`, `limit`, `before`, `existed_before`, `tolerated` and `phase`.
        max_vm_error_pu: The largest difference between a linear and an AC voltage.
        unsupplied_mw: Load that the plan should supply and the AC flow does not.
        steps_ok: No step, there or back, interrupts a critical load, or shows a violation that is
            new or worse than in the normal state. A step that was not checked in time fails.
        unsafe_step: The first step that does, with the element. Empty if there is none.
        engine: The program that solved the flows.
    """

    ok: bool | None
    converged: bool | None
    violations: pd.DataFrame
    max_vm_error_pu: float | None = None
    unsupplied_mw: float | None = None
    steps_ok: bool | None = None
    unsafe_step: str = ""
    engine: str = "pandapower"

    @property
    def failure(self) -> str:
        """What the final state does wrong, and in which check case. Empty if nothing."""
        if self.ok is not False:
            return ""
        if len(bad := self.violations[~self.violations["tolerated"]]):
            case = bad["case"].iloc[0]
            where = "" if case == "as given" else f" in the case {case}"
            return f"breaks a limit{where}: {name_violations(bad[bad['case'] == case])}"
        if self.unsupplied_mw:
            return f"leaves {self.unsupplied_mw:.3g} MW unsupplied"
        return f"does not converge{'' if self.unsupplied_mw is None else ' in a check case'}"

    @property
    def fails(self) -> bool:
        """Whether the final state or a step fails."""
        return self.ok is False or self.steps_ok is False


@dataclass(frozen=True)
class Outcome:
    """What the call itself found."""

    net_name: str
    fingerprint: str
    opened_before: pd.DataFrame  # table and element of the open switches and lines
    options: dict[str, Any]
    status: str
    lower_bound: float
    gap: float
    baseline_objective: float | None
    costs: Costs
    expected_loss_mwh: float
    baseline_loss_mwh: float | None
    expected_ignitions: float
    shut_off_mw: float
    customers_shut_off: float
    repair_cost: float
    actions: pd.DataFrame
    res_line: pd.DataFrame
    res_bus: pd.DataFrame
    res_load: pd.DataFrame
    ac: AcCheck
    ac_with_shedding: AcCheck | None
    iterations: pd.DataFrame
    warnings: list[str]
    time_s: float = 0.0
    # For a net from OpenDSS: table, element and command. The tables "before" and "after", with
    # element -1, hold the commands that belong to no action.
    dss_commands: pd.DataFrame | None = None
    made_at: str = ""  # in ISO 8601, UTC. Format 1 did not store it.
    headline: Headline | None = None  # formats 1 and 2 did not store it
    settings: pd.DataFrame = field(default_factory=lambda: empty_table(ACTION_COLUMNS))
    fast_trip_before: pd.DataFrame = field(default_factory=lambda: empty_table(KEY_COLUMNS))
    islands: pd.DataFrame = field(default_factory=lambda: empty_table(ISLAND_COLUMNS))  # after it
    # Of `restore_supply`: the lines that it marks as faulted, and those that were marked before.
    faulted: list[int] = field(default_factory=list)
    faulted_before: list[int] = field(default_factory=list)

    @property
    def opened(self) -> frozenset[tuple[str, int]]:
        """Before the plan."""
        return keys_of(self.opened_before)

    @property
    def moved(self) -> frozenset[tuple[str, int]]:
        """With the units that start or stop an island."""
        ran = {key for key in self.opened if key[0] in UNIT_TABLES}
        return keys_of(self.actions) | (keys_of(self.islands) ^ ran)


@dataclass(frozen=True)
class Sequence:
    """The actions in order, there and back, and what each transfer is for."""

    steps: pd.DataFrame
    way_back: pd.DataFrame
    transfers: pd.DataFrame
    unsafe_step: str = ""
    warnings: list[str] = field(default_factory=list)
    # Each dead line that a step makes live.
    patrols: pd.DataFrame = field(default_factory=lambda: empty_table(PATROL_COLUMNS))
    no_order_passes: bool = False  # it is shown that no order of these actions passes
    # Each bus that a step cuts off or picks up, in order. Step 0 has those that are off before.
    supply: pd.DataFrame = field(default_factory=lambda: empty_table(SUPPLY_COLUMNS))
    # A period of a schedule has only its own steps, but the patrols and supply of them all.
    steps_before: int = 0

    def ending_in(self, failure: str) -> "Sequence":
        """A final state that fails only in a check case fails in the last step's row too."""
        if not failure or not self.steps["within_limits"].iloc[-1:].eq(True).any():
            return self
        steps, last = self.steps.copy(), self.steps.index[-1]
        steps.at[last, "within_limits"] = False
        steps.at[last, "note"] += f" This state {failure}."
        return replace(self, steps=steps)


@dataclass(frozen=True)
class Simulation:
    """Outcomes of independent line failures, drawn at the model's probabilities.

    Attributes:
        samples: One row for each draw: `failed_lines`, `loss_percent` of demand, and `cost`
            of operation after the failures, over `duration_h`.
    """

    samples: pd.DataFrame

    def _cvar95(self, column: str) -> float:
        worst = self.samples[column].sort_values(ascending=False).to_numpy()
        tail = len(worst) / 20
        return float((worst[: int(tail)].sum() + worst[int(tail)] * (tail % 1)) / tail)

    @property
    def mean_loss_percent(self) -> float:
        return float(self.samples["loss_percent"].mean())

    @property
    def sem_loss_percent(self) -> float:
        """The standard error of the mean."""
        return float(self.samples["loss_percent"].sem())

    @property
    def cvar95_loss_percent(self) -> float:
        """The mean of the worst 5 % of the draws."""
        return self._cvar95("loss_percent")

    @property
    def mean_cost(self) -> float:
        return float(self.samples["cost"].mean())

    @property
    def sem_cost(self) -> float:
        return float(self.samples["cost"].sem())

    @property
    def cvar95_cost(self) -> float:
        return self._cvar95("cost")

    def __repr__(self) -> str:
        return (
            f"{len(self.samples):,} draws: {self.mean_loss_percent:.2f} % of demand lost on average"
            f" (standard error {self.sem_loss_percent:.2f}), {self.cvar95_loss_percent:.2f} % in"
            " the worst 5 % of them"
        )


@dataclass(frozen=True)
class MapData:
    """The net before and after, for maps, profiles and exports."""

    crs: str | None  # of the coordinates; None if they are schematic
    buses: pd.DataFrame
    lines: pd.DataFrame
    links: pd.DataFrame  # transformers, impedances and bus-bus switches
    switches: pd.DataFrame
    zones: pd.DataFrame
    exposure: pd.DataFrame  # km of each line in each risk class
    risk_settings: dict[str, Any]
    protection_zones: pd.DataFrame = field(default_factory=pd.DataFrame)
    generators: pd.DataFrame = field(default_factory=pd.DataFrame)  # table, element, bus and name
    fast_trips: pd.DataFrame = field(default_factory=pd.DataFrame)  # the devices with the setting


@dataclass(frozen=True)
class Reasons:
    """Why this plan, and how firm it is. Finding out takes further solves."""

    beta_range: pd.DataFrame
    by_actions: pd.DataFrame
    simulation: Simulation | None
    baseline_simulation: Simulation | None
    cut_short: list[str] = field(default_factory=list)  # of "by_actions" and "beta_range"
