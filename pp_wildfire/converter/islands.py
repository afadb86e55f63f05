"""Grid-forming units: their ratings, and their place in the grid as sources of islands."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.edges import Device, Edge
from pp_wildfire.converter.injections import SOURCE_LIMITS
from pp_wildfire.converter.island_state import RUNS, island_vm_pu
from pp_wildfire.converter.switching import Link
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.grid import Bools, Floats, Grid, Ints
from pp_wildfire.model.levers import Islands
from pp_wildfire.model.options import Decomposition, Options
from pp_wildfire.model.wiring import UNIT_TABLES

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def unit_ratings(unit: Columns, hours: float) -> dict[str, Floats]:
    """By row: the limits of what it gives to an island over so many hours, and its store.

    Output is positive, though net.storage counts charging so. A missing limit is infinite.
    """
    size = unit.numbers("sn_mva", np.inf, above=0)
    limits = {name: unit.numbers(name, none, infinite=True) for name, none in SOURCE_LIMITS.items()}
    least, most, low, high = limits.values()
    full = unit.numbers("max_e_mwh", np.inf, least=0, infinite=True)
    limited, held = np.isfinite(full), unit.numbers("soc_percent", 0.0, least=0, most=100) / 100
    full = np.where(limited, full, 0.0)
    stored = (full * held - unit.numbers("min_e_mwh", 0.0, least=0)).clip(min=0)
    if unit.table == "storage":
        # max_p_mw rates the battery both ways. A negative min_p_mw is pandapower's for discharge.
        discharge = np.where(least < 0, -least, np.inf)
        discharge = np.minimum(discharge, np.where((most > 0) | (least >= 0), most, np.inf))
        room_mw = np.where(limited, full * (1 - held) / hours, np.inf)
        charge = np.minimum(np.where(np.isfinite(most), most, discharge), room_mw)
        least, most, low, high = -charge, discharge, -high, -low
    else:
        least = least.clip(min=0)  # a generator takes no power in
    return {
        "min_p_mw": np.maximum(least, -size),
        "max_p_mw": np.minimum(most, size),
        "min_q_mvar": np.maximum(low, -size),
        "max_q_mvar": np.minimum(high, size),
        "max_s_mva": size,
        "stored_mwh": np.where(limited, stored, np.inf),
    }


def _named(net: "pandapowerNet", options: Options, problems: list[str]) -> dict[str, Bools]:
    """By table: the rows that the option names, by name or as in "storage 0"."""
    found = {table: np.zeros(len(net[table]), dtype=bool) for table in UNIT_TABLES}
    for entry in (each.strip().lower() for each in options.grid_forming):
        matches = {
            table: (names_of(net, table).str.strip().str.lower() == entry).to_numpy(bool)
            | (f"{table} " + net[table].index.astype(str) == entry)
            for table in UNIT_TABLES
        }
        labels = [f"{t} {k}" for t, rows in matches.items() for k in net[t].index[rows]]
        if not labels:
            problems.append(
                f"grid_forming: no gen, sgen or storage has the name {entry!r}. Give a unit's name,"
                " or its table and index, as in 'storage 0'."
            )
        elif len(labels) > 1:
            problems.append(
                f"grid_forming: {entry!r} is the name of {name_some(labels)}. Name those that you"
                f" mean by table and index, as in {labels[0]!r}."
            )
        found = {table: rows | matches[table] for table, rows in found.items()}
    return found


def read_units(net: "pandapowerNet", options: Options) -> pd.DataFrame:
    """One row for each unit that is marked, is named, or runs an island now."""
    problems: list[str] = []
    frames = []
    for table, named in _named(net, options, problems).items():
        unit = Columns(net, table, problems)
        unit.checked = np.ones(len(named), dtype=bool)
        runs = unit.flags(RUNS, False)
        unit.checked = named | runs | unit.flags("grid_forming", False)
        # A slack is a source already.
        unit.checked &= ~(unit.flags("slack", False) & unit.in_service)
        if not unit.checked.any():
            continue
        ratings = unit_ratings(unit, options.duration_h)
        _refuse_gaps(unit, ratings)
        unit.numbers("vm_pu", 1.0, above=0, most=2)
        columns = {
            "table": table,
            "element": unit.index,
            "label": [f"{table} {index}" for index in unit.index],
            "bus": unit.buses("bus", net.bus.index),
            "phases": unit.phases(),
            "runs": runs,
            "in_service": unit.in_service,
            "vm_pu": island_vm_pu(net, table),
            "price": unit.numbers("energy_cost_per_mwh", np.nan, least=0),
            "switching_cost": unit.numbers("switching_cost", options.switching_cost, least=0),
        }
        frames.append(pd.DataFrame(columns | ratings)[unit.checked])
    raise_problems(dict.fromkeys(problems))
    if not frames:
        return _NO_UNITS
    units = pd.concat(frames, ignore_index=True)
    if isinstance(options.method, Decomposition):
        refuse_islands(tuple(units["label"]), "method='decomposition'")
    if options.shutoff == "partial":
        refuse_islands(tuple(units["label"]), "shutoff='partial'")
    return units


_NO_UNITS = pd.DataFrame({"table": "", "element": 0, "bus": 0}, index=pd.RangeIndex(0))


def _refuse_gaps(unit: Columns, ratings: dict[str, Floats]) -> None:
    cells = unit.frame.reindex(columns=["max_e_mwh", "soc_percent"]).isna()
    unit.refuse(
        ~np.isfinite(ratings["max_p_mw"]) | (ratings["max_p_mw"] <= 0),
        "a grid-forming unit needs a rating above 0. Set max_p_mw or sn_mva.",
    )
    unit.refuse(
        cells["max_e_mwh"].to_numpy() & (unit.table == "storage"),
        "a grid-forming battery needs its capacity. Set max_e_mwh.",
    )
    unit.refuse(
        cells["soc_percent"].to_numpy() & np.isfinite(ratings["stored_mwh"]),
        "how much of max_e_mwh is stored is not known. Set soc_percent.",
    )
    for name in ("p_mw", "q_mvar"):
        unit.refuse(
            ratings[f"min_{name}"] > ratings[f"max_{name}"],
            f"min_{name} is above max_{name} or sn_mva. Correct it.",
        )


def refuse_islands(labels: tuple[str, ...], other: str) -> None:
    if labels:
        raise InputError(
            f"{other} knows no islands, which {name_some(labels)} can form. Do without it, or"
            " drop the option and the column grid_forming, and revert any plan that runs one."
        )


def buses_running(units: pd.DataFrame, state: frozenset[tuple[str, int]]) -> Ints:
    """The positions of the buses that an island's unit feeds in this state."""
    keys = zip(units["table"], units["element"], strict=True)
    return units["bus"].to_numpy()[np.array([key in state for key in keys], dtype=bool)]


def planned_units(
    units: pd.DataFrame, usable: Bools, first_spare: int, warnings: list[str]
) -> pd.DataFrame:
    """Those on `usable` buses, each with a spare bus for its source."""
    if units.empty:
        return units.assign(source_bus=0)
    inside = usable[units["bus"]]
    warnings += _cautions(units[inside], units[~inside])
    return units[inside].assign(source_bus=first_spare + np.arange(inside.sum()))


def _cautions(units: pd.DataFrame, left_out: pd.DataFrame) -> Iterator[str]:
    if len(left_out):
        yield (
            f"No plan starts or stops an island from {name_some(left_out['label'])}: its bus has"
            " no supply now, is a source's own, or lies in a meshed upstream grid."
        )
    if len(standby := units["label"][~units["in_service"]]):
        yield (
            f"Out of service, and so taken as on standby for an island: {name_some(standby)}. If"
            " one cannot run, take it out of grid_forming."
        )
    open_ended = units["label"][np.isinf(units[["min_q_mvar", "max_q_mvar"]]).any(axis=1)]
    if len(open_ended):
        yield (
            f"Nothing limits the reactive power of {name_some(open_ended)} in an island, in the"
            " model or in AC. Set sn_mva, or min_q_mvar and max_q_mvar."
        )


def unit_links(units: pd.DataFrame) -> list[Link]:
    """A branch that cannot fail, and that one action closes."""
    links = []
    for unit in units.itertuples():
        device = Device(unit.table, unit.element, -1, unit.runs, True, unit.switching_cost)
        edge = Edge(unit.table, {unit.element: 1.0}, (unit.source_bus, unit.bus), devices=[device])
        links.append(Link(replace(edge, phases=unit.phases), unit.runs, (device,), -1))
    return links


def with_unit_sources(sources: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """The units come last. `with_schedules` gives them their limits."""
    if units.empty:
        return sources
    own = units[["label", "vm_pu"]].assign(
        bus=units["source_bus"],
        va_degree=sources["va_degree"].iloc[0],
        energy_cost_per_mwh=sources["energy_cost_per_mwh"].min(),
        **SOURCE_LIMITS,
    )
    return pd.concat([sources, own], ignore_index=True)


def with_islands(grid: Grid, units: pd.DataFrame) -> Grid:
    """Their sources and their branches are the grid's last."""
    if units.empty:
        return grid
    rows, price = np.arange(len(units)), grid.sources.energy_cost_per_mwh.min()
    islands = Islands(
        label=tuple(units["label"]),
        source=len(grid.sources) - len(units) + rows,
        branch=len(grid.branches) - len(units) + rows,
        scheduled_mw=np.zeros(len(units)),
        extra_cost_per_mwh=units["price"].fillna(price).to_numpy() - price,
        stored_mwh=units["stored_mwh"].to_numpy(),
    )
    must_supply = grid.nodes.must_supply.copy()
    must_supply[grid.sources.node[islands.source]] = True
    return replace(grid, islands=islands, nodes=replace(grid.nodes, must_supply=must_supply))


def with_schedules(
    grid: Grid, units: pd.DataFrame, injections: pd.DataFrame, p_mw: Floats, q_mvar: Floats
) -> Grid:
    """The units' limits, less what each gives under this power of the injections.

    A unit that forms no island has no flow, so every range holds 0. That, and a circle of MVA that
    is off center, can only widen a limit. The AC check holds the true ones.
    """
    if units.empty:
        return grid
    keys = (pd.MultiIndex.from_frame(each[["table", "element"]]) for each in (injections, units))
    rows = next(keys).get_indexer(next(keys))
    given = {"p_mw": -np.append(p_mw, 0.0)[rows], "q_mvar": -np.append(q_mvar, 0.0)[rows]}
    sources, islands, limits = grid.stated_sources or grid.sources, grid.islands, {}
    for name, none in SOURCE_LIMITS.items():
        limits[name] = getattr(sources, name).copy()
        left = units[name].to_numpy() - given[name[4:]]
        limits[name][islands.source] = left.clip(min=0) if none > 0 else left.clip(max=0)
    rating_mva = grid.branches.rating_mva.copy()
    rating_mva[islands.branch] = units["max_s_mva"] + np.hypot(*given.values())
    return replace(
        grid.with_branches(rating_mva=rating_mva),
        stated_sources=replace(sources, **limits),
        islands=replace(islands, scheduled_mw=given["p_mw"] + 0.0),
    )
