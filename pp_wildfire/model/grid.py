"""The net as the model sees it: plain arrays, indexed by position.

Powers are in MW and Mvar. Impedances are per unit on 1 MVA, that is ohm / vn_kv².
"""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pp_wildfire.model.levers import FastTrips, Islands
from pp_wildfire.model.line_risk import LineMatrix, LineRisk

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

# NumPy's annotations lose the element type in plain arithmetic, so only the names tell it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


@dataclass(frozen=True)
class Nodes:
    """Buses that are supplied now, fused where no plan can part them."""

    label: tuple[str, ...]  # for messages, as in "bus 17"
    generation_mw: Floats  # not negative; trips when it is cut off
    fixed_mvar: Floats  # drawn by all that is not load: shunts, generators (negative: injected)
    min_vm_pu: Floats  # finite; ignored at a source, which holds its set point
    max_vm_pu: Floats
    must_supply: Bools  # no plan may cut it off: all nodes under shutoff="none"

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Loads:
    """Demand that has a price when it is lost. Each has p_mw > 0, or p_mw = 0 and q_mvar ≥ 0.

    One that draws nothing is there because it does in another period.
    """

    label: tuple[str, ...]
    node: Ints
    p_mw: Floats
    q_mvar: Floats
    shed_cost_per_mwh: Floats  # above every source's energy price
    critical: Bools  # never shed by choice; its node is must_supply
    customers: Floats

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Sources:
    """Nodes that hold their voltage, at most one to a node. A missing limit is infinite."""

    label: tuple[str, ...]
    node: Ints
    vm_pu: Floats
    energy_cost_per_mwh: Floats  # not negative
    min_p_mw: Floats
    max_p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Branches:
    """Lines, transformers and switches between nodes.

    Across a closed branch, with w the squared voltage and (p, q) the flow toward `to_node`:

        w_to = w_from / ratio² - 2 (r p + x q)

    Half of the charging enters at each end. An open branch with a `stub_node` stays energized
    from that node, where all of its charging enters. A branch that can never close may have
    the same node at both ends. Branches that are closed and not switchable form no loop and
    join no two sources.
    """

    label: tuple[str, ...]
    lines: tuple[tuple[int, ...], ...]  # the rows of net.line whose closed state it holds
    from_node: Ints
    to_node: Ints
    r_pu: Floats
    x_pu: Floats
    ratio: Floats
    rating_mva: Floats  # above 0; infinite where there is none
    charging_mvar: Floats
    gamma: Floats  # 0 for all but lines
    beta_per_mw: Floats
    ignition_fixed: Floats  # expected fire damage while energized: D · gamma
    ignition_per_mw: Floats  # D · beta
    closed: Bools  # the present state
    switchable: Bools
    toggle_cost: Floats  # of leaving the present state
    toggle_actions: Ints  # how many switches that takes
    stub_node: Ints  # the end that stays connected when it is open, or -1
    must_be_dead: Bools  # no plan may leave it energized
    guard_from: Bools  # a protective device at from_node; every branch has one at a source
    guard_to: Bools

    @property
    def has_zones(self) -> bool:
        """Whether a failure can cut off more than what lies behind its own branch."""
        return not (self.guard_from & self.guard_to).all()

    def guard_at(self, branch: Any, node: Any) -> Bools:
        return np.where(
            self.from_node[branch] == node, self.guard_from[branch], self.guard_to[branch]
        )

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Grid:
    """All that the search needs to know of a net."""

    nodes: Nodes
    loads: Loads
    sources: Sources
    branches: Branches
    forbidden: tuple[tuple[int, ...], ...] = ()  # sets of branches that must not all be closed
    # What the branches' risk and the sources' limits are made from. A part of a grid has neither.
    line_risk: LineRisk = field(default_factory=LineRisk)
    line_matrix: LineMatrix = field(default_factory=LineMatrix)
    stated_sources: Sources | None = None
    fast_trips: FastTrips = field(default_factory=FastTrips)
    islands: Islands = field(default_factory=Islands)

    def with_branches(self, **columns: Any) -> "Grid":
        return replace(self, branches=replace(self.branches, **columns))

    def with_risk(self, risk: LineRisk) -> "Grid":
        columns = self.line_matrix.on_branches(risk, len(self.branches))
        return replace(self.with_branches(**columns), line_risk=risk)

    def with_power(
        self, load_mw: Floats, load_mvar: Floats, generation_mw: Floats, fixed_mvar: Floats
    ) -> "Grid":
        """The first two are by load, the others by node.

        A source's limit couples its feeders, so one that this power cannot reach is dropped.
        """
        stated, limits = self.stated_sources or self.sources, dict[str, Any]()
        for unit, parts in (
            ("p_mw", (load_mw, -generation_mw)),
            ("q_mvar", (load_mvar, fixed_mvar, -self.branches.charging_mvar)),
        ):
            drawn = np.concatenate(parts)
            least, most = getattr(stated, f"min_{unit}"), getattr(stated, f"max_{unit}")
            limits[f"min_{unit}"] = np.where(least <= drawn[drawn < 0].sum(), -np.inf, least)
            limits[f"max_{unit}"] = np.where(most >= np.abs(drawn).sum(), np.inf, most)
        return replace(
            self,
            nodes=replace(self.nodes, generation_mw=generation_mw, fixed_mvar=fixed_mvar),
            loads=replace(self.loads, p_mw=load_mw, q_mvar=load_mvar),
            sources=replace(stated, **limits),
            stated_sources=stated,
        )


@dataclass(frozen=True)
class LineView:
    """Where a row of net.line is in the grid."""

    branch: int  # that carries its flow, or -1 if it stays as it is, out of the model
    share: float  # of that branch's flow; negative if the line points the other way
    gates: tuple[int, ...]  # the branches that must conduct for it to be closed
    closed: bool  # now


Views = dict[str, dict[int, LineView]]  # for "line", and "switch" between buses, by index
Table = TypeVar("Table", bound="DataclassInstance")


def pick(values: Floats, rows: Ints, missing: float = 0.0) -> Floats:
    """The values in these rows, with `missing` for row -1."""
    return np.append(values, float(missing))[rows]


def take(table: Table, rows: Ints, **changes: Any) -> Table:
    """These rows of a table, with some columns replaced."""
    columns: dict[str, Any] = {}
    for name in (each.name for each in fields(table)):
        column = getattr(table, name)
        is_tuple = isinstance(column, tuple)
        columns[name] = tuple(column[i] for i in rows) if is_tuple else column[rows]
    return replace(table, **(columns | changes))
