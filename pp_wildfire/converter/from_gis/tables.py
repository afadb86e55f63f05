"""From a utility's layers to the tables of a net."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pp_wildfire.converter.from_gis import elements, wiring
from pp_wildfire.converter.from_gis.attributes import Findings
from pp_wildfire.converter.from_gis.layers import (
    check_columns,
    local_system,
    open_layers,
    read_role,
)
from pp_wildfire.converter.from_gis.mounting import mount
from pp_wildfire.converter.from_gis.problems import Drawing, Problem, find_problems
from pp_wildfire.converter.from_gis.voltages import node_voltages
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import ground_m, project
from pp_wildfire.io.datasets import read_crs
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.net_tables import NetTables
from pp_wildfire.model.options import checked, number

_SHORTEST_KM = 0.001  # a power flow divides by a line's impedance
_OURS = ["shape", "bits", "node", "vn_kv", "line", "piece", "guess", "twin"]


@dataclass(frozen=True)
class Settings:
    """The arguments of `build_net`, but for the layers."""

    vn_kv: float | None
    snap_m: float
    columns: Any
    conductors: Any
    crs: Any
    utilization: float
    power_factor: float
    f_hz: float | None

    def checked(self) -> "Settings":
        errors: list[str] = []
        most = {"vn_kv": 800, "snap_m": 1000, "utilization": 2, "power_factor": 1, "f_hz": 400}
        numbers = {
            name: checked(name, value, number(above=name != "snap_m", most=top), errors)
            for name, top in most.items()
            if (value := getattr(self, name)) is not None or name not in ("vn_kv", "f_hz")
        }
        columns = check_columns(self.columns, errors)
        raise_problems(errors)
        crs = None if self.crs is None else read_crs(self.crs, "crs")
        return replace(self, columns=columns, crs=crs, **numbers)


def make_tables(layers: dict[str, Any], settings: Settings, standard: pd.DataFrame) -> NetTables:
    """`layers` has the user's lines, switches, loads and sources."""
    settings, found = settings.checked(), Findings()
    tables, others, local = _read(layers, settings, standard, found)
    drawing, unsplit = _wire(tables, max(settings.snap_m, 0.001))
    problems = find_problems(drawing, unsplit)
    vn_kv = node_voltages(drawing, settings.vn_kv, found.notes)
    line = _lines(drawing, problems, local, found.notes)
    loads, sources = drawing.loads.fillna({"p_mw": 0.0, "q_mvar": 0.0}), drawing.sources
    bus = _buses(drawing, line, loads, vn_kv, local)
    _check_loads(loads, line["max_i_ka"].max() * vn_kv.max(), found.notes)
    switches = drawing.switches.query("node >= 0").assign(et="l", element=lambda s: s["piece"])
    if not switches["protective"].any():  # the layer does not show the protection
        switches = switches.drop(columns="protective")
    if switches.empty and "switchable" not in line and not line["in_service"].all():
        line["switchable"] = drawing.pieces.copy_of < 0
        found.notes.append("No switch is given, so every line but a duplicate is switchable.")
    in_americas = -170 < _lon_lat(np.zeros((1, 2)), local)[0, 0] < -30
    f_hz = settings.f_hz or (60.0 if in_americas else 50.0)
    if settings.f_hz is None and line["c_nf_per_km"].any():
        found.notes.append(f"{f_hz:g} Hz is assumed, from where the lines are. Set f_hz if not.")

    def finished(table: pd.DataFrame, role: str, **defaults: float) -> pd.DataFrame:
        own = others[role].iloc[table.index].reset_index(drop=True)
        table = table.assign(bus=table["node"]) if "node" in table else table
        table = table.drop(columns=_OURS, errors="ignore").reset_index(drop=True)
        table = table.assign(**{k: v for k, v in defaults.items() if k not in table})
        return table.fillna(defaults).join(own, rsuffix="_gis")

    return NetTables(
        bus,
        finished(line, "lines", g_us_per_km=0.0, df=1.0, parallel=1),
        finished(switches, "switches"),
        finished(loads, "loads", scaling=1.0).assign(type="wye"),
        finished(sources.query("node >= 0"), "sources", slack_weight=1.0).assign(
            controllable=False
        ),
        f_hz,
        _problem_table(problems, local),
        found.notes + _summary(problems),
    )


def _read(
    layers: dict[str, Any], settings: Settings, standard: pd.DataFrame, found: Findings
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame], CRS]:
    opened = {role: open_layers(x, role, settings.crs, found.notes) for role, x in layers.items()}
    for role in ("lines", "sources"):
        if not any(len(each.frame) for each in opened[role]):
            raise InputError(f"A net needs {role}, and none is given.")
    local, own = local_system(opened["lines"][0]), settings.conductors
    conductors = elements.read_conductors(own, standard, settings.columns["conductors"], found)
    readers: dict[str, Any] = {
        "lines": partial(elements.read_lines, conductors=conductors, has_table=own is not None),
        "switches": elements.read_switches,
        "loads": partial(
            elements.read_loads,
            utilization=settings.utilization,
            power_factor=settings.power_factor,
        ),
        "sources": elements.read_sources,
    }
    tables, others = {}, {}
    for role, read in readers.items():
        mapping = settings.columns[role]
        tables[role], others[role] = read_role(opened[role], role, read, mapping, local, found)
    raise_problems(found.errors)
    return tables, others, local


def _wire(tables: dict[str, pd.DataFrame], snap_m: float) -> tuple[Drawing, wiring.Pieces]:
    lines, roles = tables["lines"], ("switches", "loads", "sources")
    bits = (lines["bits"] * lines["in_service"]).to_numpy()
    # Of duplicates an overhead line stays, so that no fire risk is lost.
    rank = 4 * (lines["type"] == "cs").to_numpy() - np.bitwise_count(bits).astype(int)
    pieces = wiring.mark_duplicates(wiring.join_ends(lines["shape"].to_numpy(), snap_m), rank, bits)
    hubs = np.concatenate([tables[role]["shape"].to_numpy() for role in ("switches", "sources")])
    unsplit = wiring.mark_duplicates(wiring.make_tees(wiring.bridge(pieces, hubs)), rank, bits)
    points = wiring.points_of(
        unsplit, np.concatenate([tables[role]["shape"].to_numpy() for role in roles])
    )
    wanted = np.full(len(points), "", dtype=object)
    wanted[: len(tables["switches"])] = tables["switches"]["line"]
    pieces, node = wiring.attach(unsplit, points, wanted, lines["name"].to_numpy())
    starts = np.cumsum([len(tables[role]) for role in roles])[:-1]
    switches, loads, sources = (
        tables[role].assign(node=nodes, shape=shapes)
        for role, nodes, shapes in zip(
            roles, np.split(node, starts), np.split(points, starts), strict=True
        )
    )
    if sources.query("node >= 0 and in_service").empty:
        meters = shapely.distance(sources["shape"].to_numpy()[:12, None], pieces.shapes).min(axis=1)
        far = (
            f"{name} is {m:,.1f} m away" for name, m in zip(sources["name"], meters, strict=False)
        )
        raise InputError(
            f"No source in service lies on a line: {name_some(far)}. Move each to the start of its"
            " feeders, or raise snap_m."
        )
    mounted = mount(pieces, lines, switches, sources, loads)
    for name, none in (("piece", -1), ("guess", False), ("twin", False)):
        switches[name] = mounted[name].reindex(switches.index, fill_value=none).astype(type(none))
    return Drawing(pieces, lines, switches, loads, sources), unsplit


def _lon_lat(points: Floats, local: CRS) -> Floats:
    return project(points, local, LON_LAT).round(9)


def _lines(drawing: Drawing, problems: list[Problem], local: CRS, notes: list[str]) -> pd.DataFrame:
    """One row for each piece, indexed by its feature. What adds up along a line is shared out."""
    pieces = drawing.pieces
    points, owner = shapely.get_coordinates(pieces.shapes, return_index=True)
    points, inner = _lon_lat(points, local), np.diff(owner) == 0
    steps = ground_m(np.stack([points[:-1], points[1:]], axis=1)[inner])
    km = np.maximum(np.bincount(owner[1:][inner], steps) / 1000, _SHORTEST_KM)
    share = km / np.bincount(pieces.feature, km)[pieces.feature]
    line = drawing.lines.iloc[pieces.feature].copy()
    for name in line.columns.intersection(["length_km", "beta_per_mw", "failure_rate_per_year"]):
        line[name] *= share
    if "gamma" in line:
        line["gamma"] = 1 - (1 - line["gamma"]) ** share
    stated = (line["length_km"] > 0).to_numpy()
    if not 0.5 * km[stated].sum() <= line["length_km"][stated].sum() <= 2 * km[stated].sum():
        notes.append(
            f"The lines' stated lengths add up to {line['length_km'][stated].sum():,.2f} km and are"
            f" used, but they are drawn {km[stated].sum():,.2f} km long. Check the unit."
        )
    problem = np.full(len(line), "", dtype=object)
    for each in reversed(problems):
        problem[list(each.pieces)] = each.problem
    return line.assign(
        length_km=np.where(stated, line["length_km"], km),
        from_bus=pieces.ends[:, 0],
        to_bus=pieces.ends[:, 1],
        in_service=drawing.in_service,
        geo=shapely.to_geojson(shapely.linestrings(points, indices=owner)),
        part=line.groupby(level=0).cumcount().to_numpy() + 1,
        problem=problem,
    )


def _buses(
    drawing: Drawing, line: pd.DataFrame, loads: pd.DataFrame, vn_kv: Floats, local: CRS
) -> pd.DataFrame:
    """The nodes, and a new bus for each stray load and each line that ends where it starts.

    `line` and `loads` are pointed to the new buses.
    """
    pieces, count = drawing.pieces, drawing.pieces.nodes
    rings, strays = pieces.ends[:, 0] == pieces.ends[:, 1], (loads["node"] < 0).to_numpy()
    tips = pd.DataFrame(pieces.tips.reshape(-1, 2)).groupby(pieces.ends.ravel()).mean()
    own = shapely.bounds(loads["shape"].to_numpy()[strays])[:, :2]
    points = np.vstack([tips, pieces.tips[rings, 1], own])
    line.loc[rings, "to_bus"] = count + np.arange(rings.sum())
    loads.loc[strays, "node"] = count + rings.sum() + np.arange(strays.sum())
    geo, placed = np.full(len(points), None), ~np.isnan(points[:, 0])
    geo[placed] = shapely.to_geojson(shapely.points(_lon_lat(points[placed], local)))
    names = np.full(len(points), None)
    for table in (loads, drawing.sources.query("node >= 0")):
        names[table["node"]] = table["name"]
    levels = [vn_kv, vn_kv[pieces.ends[rings, 0]], np.full(strays.sum(), vn_kv.max())]
    table = {"name": names, "vn_kv": np.concatenate(levels), "geo": geo}
    return pd.DataFrame(table).assign(type="b", in_service=True)


def _check_loads(loads: pd.DataFrame, most_ka_kv: float, notes: list[str]) -> None:
    if (huge := loads["p_mw"] > np.sqrt(3) * most_ka_kv).any():
        notes.append(
            f"Load {name_some(loads['name'][huge], 5)} draws more than any line can carry, up to"
            f" {loads['p_mw'].max():,.4g} MW. If its column is in kW, map it to kw."
        )


def _problem_table(problems: list[Problem], local: CRS) -> pd.DataFrame:
    table = pd.DataFrame(problems, columns=Problem._fields, dtype=object)
    points = shapely.bounds(table["point"].to_numpy())[:, :2]
    lon, lat = np.where(np.isnan(points), np.nan, _lon_lat(np.nan_to_num(points), local)).T
    return table[["problem", "name", "message"]].assign(lon=lon, lat=lat)


def _summary(problems: list[Problem]) -> list[str]:
    """One line for each kind, with the first in full."""
    lines = []
    for kind, count in Counter(each.problem for each in problems).items():
        first, *rest = (each for each in problems if each.problem == kind)
        more = f" Likewise {name_some(each.name for each in rest)}." if rest else ""
        lines.append(f"Problem in the layers, {kind} ({count:,}): {first.message}{more}")
    return lines
