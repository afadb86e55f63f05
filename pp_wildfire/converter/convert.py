"""A net as a grid, with what it takes to read results back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.converter import assemble, islands
from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.edges import Device, Edge, read_edges
from pp_wildfire.converter.fast_trip import fast_trip_devices, read_fast_trip
from pp_wildfire.converter.faults import lock_out_faults
from pp_wildfire.converter.injections import (
    is_priced,
    read_injections,
    read_sources,
    voltage_limits,
)
from pp_wildfire.converter.left_out import left_out
from pp_wildfire.converter.line_risk import read_line_risk
from pp_wildfire.converter.loops import lock_phase_routes, without_fixed_loops
from pp_wildfire.converter.phases import needed_phases, phase_rules, phases_of
from pp_wildfire.converter.protection import protection_of
from pp_wildfire.converter.state import Opened, fingerprint, own_tables, read_state, write_state
from pp_wildfire.converter.switching import Link, links_of
from pp_wildfire.converter.topology import (
    ends_of,
    faulted_lines,
    fused_couplers,
    hops_from,
    keep_levels_apart,
    merge_parallel,
    within_reach,
)
from pp_wildfire.converter.upstream import meshed_upstream, refuse_rules_upstream, sources_below
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import (
    Bools,
    Floats,
    Grid,
    Ints,
    LineView,
    Views,
)
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.options import Options
from pp_wildfire.model.phases import Phases
from pp_wildfire.model.wiring import Key, is_open

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from pp_wildfire.powerflow.engine import Engine


@dataclass(frozen=True)
class Conversion:
    """The grid, and where the net's elements went."""

    grid: Grid  # with the limits as stated
    # Private. It is for names, geometry and wiring: a period's power and risk are in `grid` only.
    net: "pandapowerNet"
    fingerprint: Callable[[], str]  # of the net's equipment
    present: Opened
    engine: "Engine"
    links: list[Link]  # by branch
    lines: dict[int, LineView]
    node_of_bus: Ints  # by position in net.bus; -1 if it is not in the model
    upstream: Bools  # by position in net.bus: supplied, and taken as given
    injections: pd.DataFrame  # those in the model, as `read_injections` gave them
    loads: pd.DataFrame  # by load of the grid: table, element and bus position
    source_degree: Floats
    phases: Phases
    protection: str  # "devices" or "ideal"
    trip_poles: list[tuple[Key, ...]]  # by fast-trip device: the rows that hold its setting
    units: pd.DataFrame  # by island of the grid, as `read_units` gave them
    warnings: list[str]

    @cached_property
    def views(self) -> Views:
        return {"line": self.lines, "switch": assemble.coupler_views(self.net, self.links)}

    @cached_property
    def _devices(self) -> dict[tuple[str, int], Device]:
        return {
            pole.key: pole
            for link in self.links
            for d in link.edge.devices
            for pole in (d, *d.gang)
        }

    @cached_property
    def is_transformer(self) -> Bools:
        return np.array([link.edge.table.startswith("trafo") for link in self.links], dtype=bool)

    @cached_property
    def shift_degree(self) -> Floats:
        return np.array([link.edge.shift_degree for link in self.links], dtype=float)

    @cached_property
    def load_names(self) -> np.ndarray:
        """By load of the grid: its name, or else its table and index."""
        names = {table: names_of(self.net, table).to_dict() for table in set(self.loads["table"])}
        rows = zip(self.loads["table"], self.loads["element"], self.grid.loads.label, strict=True)
        return np.array([names[table][k] or label for table, k, label in rows], dtype=object)

    def device(self, key: tuple[str, int]) -> Device:
        """A switch or switchable line. One outside the model has no cost."""
        return self._devices.get(key) or Device(*key, -1, key not in self.present, True, 0.0)

    def demand_mw(self, buses: Bools) -> float:
        """The priced load at these positions of net.bus."""
        return float(self.grid.loads.p_mw[buses[self.loads["bus"]]].sum())

    def state(self, closed: Bools) -> Opened:
        """The net's switch state in a setting of the grid."""
        moved = np.flatnonzero(closed != self.grid.branches.closed)
        return self.present ^ {d.key for b in moved for d in self.links[b].actions}

    def in_fast_trip(self, on: Bools) -> frozenset[Key]:
        """The net's rows that are in fast trip when these devices of the grid are."""
        own = {key: now for poles, now in zip(self.trip_poles, on, strict=True) for key in poles}
        return frozenset(key for key in {*read_fast_trip(self.net), *own} if own.get(key, True))

    def setting(self, state: Opened) -> Bools:
        """The grid's setting that is closest to a switch state of the net."""
        closed = [
            not any(is_open(d.key, state) for d in link.edge.devices) if link.moves else link.closed
            for link in self.links
        ]
        return np.array(closed, dtype=bool)

    def switched_to(self, state: Opened) -> "Conversion":
        """The same branches, starting from a state that `state()` gave."""
        closed, links = self.setting(state), list(self.links)
        for b in np.flatnonzero(closed != self.grid.branches.closed):
            links[b] = links[b].moved()
        net = own_tables(self.net, "switch", "line")
        write_state(net, state)
        grid = self.grid.with_branches(closed=closed)
        return replace(self, grid=grid, net=net, present=state, links=links)

    def with_loads(self, priced: Bools) -> "Conversion":
        """With these injections as the grid's loads, whatever they draw now."""
        rows = self.injections.assign(priced=priced)
        loads = rows[priced].reset_index(drop=True)
        cheap = loads[loads["shed_cost_per_mwh"] <= self.grid.sources.energy_cost_per_mwh.max()]
        if len(cheap):
            names = name_some(f"{row.table} {row.element}" for row in cheap.itertuples())
            raise InputError(
                f"{names}: the shed price must be above the highest energy price, or losing load"
                " would pay. Raise shed_cost_per_mwh."
            )
        grid = replace(self.grid, loads=assemble.loads(loads))
        new = replace(self, grid=grid, injections=rows, loads=loads[["table", "element", "bus"]])
        return new.with_power(rows["p_mw"].to_numpy(), rows["q_mvar"].to_numpy(), self.engine)

    def with_power(self, p_mw: Floats, q_mvar: Floats, engine: "Engine") -> "Conversion":
        """By injection, with the engine for that power. A load that feeds in is generation."""
        node, is_load = (self.injections[name].to_numpy() for name in ("node", "priced"))
        priced, count = is_priced(self.injections["table"], p_mw, q_mvar), len(self.grid.nodes)
        grid = islands.with_schedules(self.grid, self.units, self.injections, p_mw, q_mvar)
        grid = grid.with_power(
            load_mw=(p_mw * priced)[is_load] + 0.0,
            load_mvar=(q_mvar * priced)[is_load] + 0.0,
            generation_mw=np.bincount(node[~priced], -p_mw[~priced], count).astype(float),
            fixed_mvar=np.bincount(node[~priced], q_mvar[~priced], count).astype(float),
        )
        return replace(self, grid=grid, engine=engine)


def convert(
    net: "pandapowerNet",
    engine: "Engine",
    options: Options,
    normal: Opened | None = None,
    *,
    risk: LineRisk | None = None,
    apart: frozenset[int] | None = None,
) -> Conversion:
    """Read a private net. The buses supplied in the `normal` state, or else now, are planned.

    `risk` stands in for the net's own. `links_of` explains `apart`.
    """
    present = read_state(net)
    protection = protection_of(net, options)
    usual = present if normal is None else normal

    @cache
    def solved() -> Mapping[str, pd.DataFrame]:
        if (flow := engine.solve(usual)) is None:
            raise InputError(
                "The net's generators, xwards or meshed upstream grid need a power flow of the "
                "present state, and it does not converge. Run pp.diagnostic(net) and mend the net."
            )
        return flow.results

    elements = _read_elements(net, options, solved, risk)
    if (settled := engine.settled(usual)) is not net:
        elements = _read_elements(settled, options, solved, risk)
    edges, risk, sources, limits, injections, warnings = elements

    in_service = np.append(
        Columns(net, "bus", []).in_service, np.ones(len(net.trafo3w), dtype=bool)
    )
    vn_kv = np.append(net.bus["vn_kv"], net.bus["vn_kv"].reindex(net.trafo3w["hv_bus"]))
    warnings += [*keep_levels_apart(edges, vn_kv.astype(float), usual), *left_out(net)]
    conducting = [e for e in edges if not any(d.key in usual for d in e.devices)]
    conducting += faulted_lines(net, present - usual, edges)
    units = islands.read_units(net, options)
    feeding = np.r_[sources["bus"], islands.buses_running(units, usual)]
    feeding_now = np.r_[sources["bus"], islands.buses_running(units, present)]
    at_fault = lock_out_faults(net, edges, feeding_now, in_service, warnings)
    hops = hops_from(feeding, conducting, in_service)
    hops[at_fault] = np.inf
    if usual != present:
        hops[~within_reach(np.r_[feeding, units["bus"]], edges, np.isfinite(hops))] = np.inf
    _warn_of_dead_parts(net, hops, in_service, injections, warnings)
    needed, unreached = needed_phases(conducting, feeding, hops, injections)
    warnings += unreached
    was_closed = {next(iter(e.shares)) for e in edges if e.table == "line" and e.closed}
    inside = [edge for edge in edges if np.isfinite(hops[list(edge.ends)]).all()]
    fused = fused_couplers(inside, sources["bus"].to_numpy(), len(hops), protection == "devices")
    group, gone = components(len(hops), *ends_of(fused)), set(map(id, fused))
    border = [edge for edge in edges if np.isfinite(hops[list(edge.ends)]).sum() == 1]
    inside = merge_parallel([edge for edge in inside if id(edge) not in gone], group)
    roots = sources["bus"].to_numpy()
    warnings += lock_phase_routes(inside, group, roots, needed)
    inside, group, bypassed = without_fixed_loops(
        inside, group, roots, hops, vn_kv.astype(float), injections, warnings
    )
    upstream = meshed_upstream(inside, group, sources["bus"].to_numpy(), vn_kv)
    if upstream.any():
        refuse_rules_upstream(inside + border, upstream, hops)
        sources = sources_below(net, inside, upstream, sources, solved(), warnings)
        inside, border = (
            [e for e in some if not (upstream | np.isinf(hops))[list(e.ends)].all()]
            for some in (inside, border)
        )
        hops[upstream & ~np.isin(group, group[sources["bus"]])] = np.inf
        injections = injections[~upstream[injections["bus"]]]

    links: list[Link] = []
    row_of = {line: row for row, line in enumerate(net.line.index.tolist())}
    gamma, fire_cost = risk.gamma.tolist(), (risk.gamma * risk.damage).tolist()
    for k, edge in enumerate(inside + border):
        rows = [row_of[line] for line in edge.shares] if edge.table == "line" else []
        links += links_of(
            edge,
            hops,
            len(hops) + k,
            options.shutoff != "none",
            usual,
            fails=any(gamma[row] > 0 for row in rows),
            fire_cost=sum(fire_cost[row] for row in rows),
            apart=apart,
        )
    for spare, edge in enumerate(bypassed, len(hops) + len(inside + border)):
        if not upstream[edge.ends[0]]:
            links.append(Link(replace(edge, ends=(edge.ends[0], spare)), True, (), -1))
    may_island = np.isfinite(hops) & ~upstream & ~np.isin(group, group[sources["bus"]])
    units = islands.planned_units(
        units, may_island, len(hops) + len(inside + border + bypassed), warnings
    )
    links += islands.unit_links(units)
    sources = islands.with_unit_sources(sources, units)
    node = assemble.number_nodes(group, hops, links)
    phases = phases_of(links, node, needed * ~upstream, sources["bus"].to_numpy())
    forbidden = phase_rules(links, phases, warnings)
    injections = injections[node[injections["bus"]] >= 0].assign(
        node=lambda rows: node[rows["bus"]]
    )
    no_loads = injections.iloc[:0]  # `with_loads` fills them in
    lines = assemble.line_views(net, links, was_closed)
    heads = sources.assign(node=node[sources["bus"]]).groupby("node", sort=False)
    grid = Grid(
        assemble.nodes(net, node, injections, limits, len(hops), options.shutoff == "none"),
        assemble.loads(no_loads),
        assemble.sources(heads),
        assemble.branches(links, node, phases.sources),
        (*assemble.forbidden(options, lines), *forbidden),
        line_matrix=assemble.line_matrix(lines),
    )
    fast_trips, trip_poles = fast_trip_devices(net, options, links, grid.branches, node, warnings)
    grid = islands.with_islands(replace(grid, fast_trips=fast_trips), units)
    buses = len(net.bus)
    degrees = heads["va_degree"].first().to_numpy()
    return Conversion(
        grid.with_risk(risk),
        net,
        cache(partial(fingerprint, net)),
        present,
        engine,
        links,
        lines,
        node[:buses],
        upstream[:buses],
        injections,
        no_loads,
        degrees,
        phases,
        protection,
        trip_poles,
        units,
        warnings,
    ).with_loads(injections["priced"].to_numpy())


def _read_elements(
    net: "pandapowerNet", options: Options, solved: Callable[[], Any], risk: LineRisk | None
) -> tuple[list[Edge], LineRisk, pd.DataFrame, tuple[Floats, Floats], pd.DataFrame, list[str]]:
    """Edges, risk, sources, voltage limits, injections and warnings, or one error for all."""
    problems: list[str] = []
    warnings: list[str] = []
    edges = read_edges(net, options, problems, warnings)
    risk = risk or read_line_risk(net, options, problems, warnings)
    sources = read_sources(net, options, problems)
    limits = voltage_limits(net, options, problems)
    dearest = sources["energy_cost_per_mwh"].max()
    injections = read_injections(net, options, dearest, solved, problems)
    if unknown := {line for lines in options.forbidden for line in lines} - set(net.line.index):
        problems.append(f"forbidden names line {name_some(sorted(unknown))}, which net.line lacks.")
    raise_problems(dict.fromkeys(problems))
    return edges, risk, sources, limits, injections, warnings


def _warn_of_dead_parts(
    net: "pandapowerNet",
    hops: Floats,
    in_service: Bools,
    injections: pd.DataFrame,
    warnings: list[str],
) -> None:
    dead = (np.isinf(hops) & in_service)[: len(net.bus)]
    if dead.any():
        lost_mw = injections["p_mw"][dead[injections["bus"]] & injections["priced"]].sum()
        warnings.append(
            f"Bus {name_some(net.bus.index[dead])} ({lost_mw:.3g} MW of load) has no supply now. "
            "It stays off, since crews may be working there, and its load is in no cost."
        )
