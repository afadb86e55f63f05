"""From the wired layers to the tables of a pandapower net."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pp_wildfire.converter.from_gis import equipment
from pp_wildfire.converter.from_gis.connect import connect
from pp_wildfire.converter.from_gis.drawing import Drawing
from pp_wildfire.converter.from_gis.layers import read_layers
from pp_wildfire.converter.from_gis.problems import LayerProblem, find_problems
from pp_wildfire.converter.from_gis.regulator_start import with_started_regulators
from pp_wildfire.converter.from_gis.settings import BuildSettings
from pp_wildfire.converter.from_gis.vocabulary import DEVICES, WIRING
from pp_wildfire.converter.from_gis.voltages import node_voltages
from pp_wildfire.errors import name_some
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import ground_m, project
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.net_tables import NetTables

_SHORTEST_KM = 0.001  # a power flow divides by a line's impedance
_PLACEMENT = ["node", "far", "piece", "bypass", "hops"]
_OURS = [*WIRING, *_PLACEMENT, "shape", "bits", "has_phases", "vn_kv", "line", "unknown_node"]


def make_tables(
    layers: dict[str, Any], settings: BuildSettings, standard: pd.DataFrame
) -> NetTables:
    """`layers` has what the user gives for each role, and `standard` pandapower's conductors."""
    notes: list[str] = []
    tables, others, local = read_layers(layers, settings, standard, notes)
    drawing = connect(tables, max(settings.snap_m, 0.001), notes)
    problems = find_problems(drawing)
    switches, regulators, step_downs = (_placed(tables[role], role, drawing) for role in DEVICES)
    vn_kv, step_downs = node_voltages(drawing, step_downs, settings.vn_kv, notes)
    line = _lines(drawing, problems, local, notes)
    loads = drawing.loads.fillna({"p_mw": 0.0, "q_mvar": 0.0})
    bus = _buses(drawing, line, loads, vn_kv, local)
    _check_loads(loads, line["max_i_ka"].max() * vn_kv.max(), notes)
    if switches.empty and "switchable" not in line and not line["in_service"].all():
        line["switchable"] = drawing.pieces.copy_of < 0
        notes.append("No switch is given, so every line but a duplicate is switchable.")
    in_americas = -170 < _lon_lat(np.zeros((1, 2)), local)[0, 0] < -30
    f_hz = settings.f_hz or (60.0 if in_americas else 50.0)
    if settings.f_hz is None and line["c_nf_per_km"].any():
        notes.append(f"{f_hz:g} Hz is assumed, from where the lines are. Set f_hz if not.")

    def finished(table: pd.DataFrame, role: str, **defaults: Any) -> pd.DataFrame:
        own = others[role].iloc[table.index].reset_index(drop=True)
        table = table.assign(bus=table["node"]) if "node" in table else table
        table = table.drop(columns=_OURS, errors="ignore").reset_index(drop=True)
        table = table.assign(**{k: v for k, v in defaults.items() if k not in table})
        return table.fillna(defaults).join(own, rsuffix="_gis")

    sources, shunt = drawing.sources.query("node >= 0"), drawing.capacitors.query("node >= 0")
    shunt = finished(shunt, "capacitors", p_mw=0.0, step=1, max_step=1, step_dependency_table=False)
    regulators = equipment.regulator_rows(regulators, drawing, vn_kv, notes)
    step_downs = equipment.step_down_rows(step_downs, vn_kv)
    trafos = [finished(regulators, "regulators"), finished(step_downs, "step_downs")]
    net = NetTables(
        bus=bus,
        line=finished(line, "lines", g_us_per_km=0.0, df=1.0, parallel=1),
        switch=finished(_switches(switches, drawing, notes), "switches"),
        load=finished(loads, "loads", scaling=1.0).assign(type="wye"),
        ext_grid=finished(sources, "sources", slack_weight=1.0).assign(controllable=False),
        trafo=pd.concat([each for each in trafos if len(each)] or trafos[:1], ignore_index=True),
        shunt=shunt.assign(vn_kv=vn_kv[shunt["bus"].to_numpy(int)]),
        f_hz=f_hz,
        problems=_problem_table(problems, local),
        notes=[_with_quoted_numbers(note) for note in notes + _summary(problems)],
    )
    return with_started_regulators(net, drawing.conducts)


def _placed(table: pd.DataFrame, role: str, drawing: Drawing) -> pd.DataFrame:
    """A role's devices that are in the net, with their places in it."""
    devices = drawing.devices
    own = devices[(devices["role"] == role) & (devices["node"] >= 0)].set_index("row")
    return table.loc[own.index].assign(**own[_PLACEMENT])


def _switches(switches: pd.DataFrame, drawing: Drawing, notes: list[str]) -> pd.DataFrame:
    """One between two nodes is a bus-bus switch."""
    closed = drawing.parts(drawing.pieces.feature < 0, drawing.links["closed"])
    is_link = switches["far"] >= 0
    across = switches["bypass"] | (closed[switches["node"]] == closed[switches["far"]])
    bypass = is_link & across & ~switches["closed"]
    if bypass.any():
        notes.append(
            f"Switch {name_some(switches['name'][bypass])} is taken as a bypass, or as beside the"
            " line. No plan closes it."
        )
    switches = switches.assign(
        et=np.where(is_link, "b", "l"),
        element=switches["far"].where(is_link, switches["piece"]),
        controllable=switches["controllable"] & ~bypass,
    )
    # A layer with no protective device does not show the protection.
    return switches if switches["protective"].any() else switches.drop(columns="protective")


def _lon_lat(points: Floats, local: CRS) -> Floats:
    return project(points, local, LON_LAT).round(9)


def _lines(
    drawing: Drawing, problems: list[LayerProblem], local: CRS, notes: list[str]
) -> pd.DataFrame:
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
    own = shapely.bounds(loads["shape"].to_numpy()[strays])[:, :2]
    points = np.vstack([drawing.places, pieces.tips[rings, 1], own])
    line.loc[rings, "to_bus"] = count + np.arange(rings.sum())
    loads.loc[strays, "node"] = count + rings.sum() + np.arange(strays.sum())
    geo, placed = np.full(len(points), None), ~np.isnan(points[:, 0])
    geo[placed] = shapely.to_geojson(shapely.points(_lon_lat(points[placed], local)))
    names = np.full(len(points), None)
    for table in (loads, drawing.sources.query("node >= 0")):
        names[table["node"]] = table["name"]
    names[pieces.named] = drawing.node_names[pieces.named]
    levels = [vn_kv, vn_kv[pieces.ends[rings, 0]], np.full(strays.sum(), vn_kv.max())]
    table = {"name": names, "vn_kv": np.concatenate(levels), "geo": geo}
    return pd.DataFrame(table).assign(type="b", in_service=True)


def _check_loads(loads: pd.DataFrame, most_ka_kv: float, notes: list[str]) -> None:
    if (huge := loads["p_mw"] > np.sqrt(3) * most_ka_kv).any():
        notes.append(
            f"Load {name_some(loads['name'][huge], 5)} draws more than any line can carry, up to"
            f" {loads['p_mw'].max():,.4g} MW. If its column is in kW, map it to kw."
        )


def _problem_table(problems: list[LayerProblem], local: CRS) -> pd.DataFrame:
    table = pd.DataFrame(problems, columns=LayerProblem._fields, dtype=object)
    points = shapely.bounds(table["point"].to_numpy())[:, :2]
    lon, lat = np.where(np.isnan(points), np.nan, _lon_lat(np.nan_to_num(points), local)).T
    return table[["problem", "name", "message"]].assign(lon=lon, lat=lat)


def _with_quoted_numbers(note: str) -> str:
    """A plan's report takes "line 12" for an index, and would name another line than the user's."""
    numbered = r"(?i)\b(bus|line|switch|trafo) \d+(, \d+)*(?!\w|\.\d)"
    return re.sub(numbered, lambda found: re.sub(r"\d+", r"'\g<0>'", found[0]), note)


def _summary(problems: list[LayerProblem]) -> list[str]:
    """One line for each kind, with the first in full."""
    lines = []
    for kind, count in Counter(each.problem for each in problems).items():
        first, *rest = (each for each in problems if each.problem == kind)
        more = f" Likewise {name_some(each.name for each in rest)}." if rest else ""
        lines.append(f"Problem in the layers, {kind} ({count:,}): {first.message}{more}")
    return lines
