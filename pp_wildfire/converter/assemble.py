"""The tables of the grid, from the links and injections that the model holds."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.injections import SOURCE_LIMITS
from pp_wildfire.converter.switching import Link
from pp_wildfire.converter.topology import (
    ends_of,
)
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import (
    Branches,
    Floats,
    Ints,
    LineView,
    Loads,
    Nodes,
    Sources,
)
from pp_wildfire.model.line_risk import LineMatrix
from pp_wildfire.model.options import Options


def number_nodes(group: Ints, hops: Floats, links: list[Link]) -> Ints:
    """By bus, star point and spare bus: its node, or -1."""
    spare = sorted({bus for link in links for bus in link.edge.ends if bus >= len(hops)})
    node = np.full(max([len(hops) - 1, *spare]) + 2, -1)
    held = np.flatnonzero(np.isfinite(hops))
    node[held] = np.unique(group[held], return_inverse=True)[1]
    node[spare] = node.max() + 1 + np.arange(len(spare))
    return node


def nodes(
    net: pandapowerNet,
    node: Ints,
    injections: pd.DataFrame,
    limits: tuple[Floats, Floats],
    real: int,
    keep_all: bool,
) -> Nodes:
    count, held = node.max() + 1, np.flatnonzero(node[: len(net.bus)] >= 0)
    label = ["an inner point of a transformer or line"] * count
    for bus, at in zip(net.bus.index[held][::-1], node[held][::-1].tolist(), strict=True):
        label[at] = f"bus {bus}"
    low, high = np.zeros(count), np.full(count, 3.0)
    np.maximum.at(low, node[held], limits[0][held])
    np.minimum.at(high, node[held], limits[1][held])
    critical = injections["node"][injections["critical"]]
    return Nodes(
        tuple(label),
        generation_mw=np.zeros(count),  # `Conversion.with_power` sets both
        fixed_mvar=np.zeros(count),
        min_vm_pu=low,
        max_vm_pu=high,
        must_supply=np.isin(np.arange(count), node[:real] if keep_all else critical),
    )


def loads(rows: pd.DataFrame) -> Loads:
    labels = (f"{row.table} {row.element}" for row in rows.itertuples())
    columns = ("node", "p_mw", "q_mvar", "shed_cost_per_mwh", "critical", "customers")
    return Loads(tuple(labels), *(rows[name].to_numpy() for name in columns))


def sources(heads: Any) -> Sources:
    """Sources on one node act as one."""
    first = heads.first()
    limits = {
        name: heads[name].agg(lambda cells: cells.to_numpy().sum()).to_numpy()
        for name in SOURCE_LIMITS
    }
    price = heads["energy_cost_per_mwh"].min().to_numpy()
    return Sources(
        tuple(first["label"]), first.index.to_numpy(), first["vm_pu"].to_numpy(), price, **limits
    )


def branches(links: list[Link], node: Ints, sources: Ints) -> Branches:
    edges = [link.edge for link in links]
    copied = ("r_pu", "x_pu", "ratio", "rating_mva", "charging_mvar")
    no_risk = np.zeros(len(edges))  # `Grid.with_risk` adds up that of the lines
    tails, heads = ends_of(edges)
    guards = np.array([edge.guards for edge in edges], dtype=bool).reshape(-1, 2)
    return Branches(
        label=tuple(edge.label for edge in edges),
        lines=tuple(tuple(edge.shares) if edge.table == "line" else () for edge in edges),
        from_node=node[tails],
        to_node=node[heads],
        closed=np.array([link.closed for link in links], dtype=bool),
        switchable=np.array([bool(link.moves) for link in links], dtype=bool),
        toggle_cost=np.array([sum(d.cost for d in link.actions) for link in links], dtype=float),
        toggle_actions=np.array([len(link.actions) for link in links], dtype=np.int64),
        stub_node=node[np.array([link.stub for link in links], dtype=np.int64)],
        must_be_dead=np.array([edge.must_be_dead for edge in edges], dtype=bool),
        guard_from=guards[:, 0] | np.isin(node[tails], sources),
        guard_to=guards[:, 1] | np.isin(node[heads], sources),
        **dict.fromkeys(("gamma", "beta_per_mw"), no_risk),
        **dict.fromkeys(("ignition_fixed", "ignition_per_mw"), no_risk),
        **{name: np.array([getattr(edge, name) for edge in edges], dtype=float) for name in copied},
    )


def line_views(net: pandapowerNet, links: list[Link], was_closed: set[int]) -> dict[int, LineView]:
    views = {int(line): LineView(-1, 0.0, (), line in was_closed) for line in net.line.index}
    for b, link in enumerate(links):
        for line, share in link.edge.shares.items() if link.edge.table.startswith("line") else ():
            view = views[line]
            gated = link.moves and not link.dangles
            views[line] = LineView(b, share, view.gates + ((b,) if gated else ()), view.closed)
    return views


def line_matrix(views: dict[int, LineView]) -> LineMatrix:
    return LineMatrix(
        np.array([view.branch for view in views.values()], dtype=int),
        np.array([view.share for view in views.values()], dtype=float),
    )


def coupler_views(net: pandapowerNet, links: list[Link]) -> dict[int, LineView]:
    """The same for bus-bus switches, whose flow runs from `bus` to `element`."""
    closed = Columns(net, "switch", []).flags("closed", True).tolist()
    rows = zip(net.switch.index.tolist(), net.switch["et"], closed, strict=True)
    views = {index: LineView(-1, 0.0, (), now) for index, kind, now in rows if kind == "b"}
    for b, link in enumerate(links):
        for index, share in link.edge.shares.items() if link.edge.table == "switch" else ():
            views[index] = LineView(b, share, (b,) if link.moves else (), views[index].closed)
    return views


def forbidden(options: Options, lines: dict[int, LineView]) -> tuple[tuple[int, ...], ...]:
    groups = []
    for group in options.forbidden:
        views = [lines[line] for line in group]
        if all(view.gates or view.closed for view in views):
            if not any(view.gates for view in views):
                raise InputError(
                    f"forbidden: line {name_some(group)} are all closed and no controllable switch "
                    "can open one. Drop that set, or add a switch."
                )
            groups.append(tuple(gate for view in views for gate in view.gates))
    return tuple(groups)
