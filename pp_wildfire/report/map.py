"""The report's map, as columns of numbers and names for the page's script to draw."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.geo.segments import turned_toward
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.record import MapData, Outcome
from pp_wildfire.report import style
from pp_wildfire.report.places import called, points_of

SIZE = 500_000  # units across the net, so that whole numbers are fine enough at any zoom
_MOST_ROUTE_POINTS, _MOST_AREA_POINTS = 250_000, 80_000
_M_PER_DEGREE = 111_200


class Moment(NamedTuple):
    """One position of a schedule's time control."""

    label: str
    columns: dict[str, Any]  # by line, switch, bus or load, as map.js names them
    steps: pd.DataFrame
    sections: tuple[int, ...]  # those that are dead


class _Frame:
    """From the net's coordinates to whole units, with y upward."""

    def __init__(self, map_data: MapData, routes: np.ndarray) -> None:
        self._lon = map_data.buses["x"].iloc[0] if map_data.crs else None
        points = self._turned(
            np.vstack([shapely.get_coordinates(routes), map_data.buses[["x", "y"]]])
        )
        stretch, self.origin = style.stretch(map_data), points.min(axis=0)
        self.unit = max((np.ptp(points, axis=0) * stretch).max(), 1e-3) / SIZE / stretch
        self.size = self.place(points).max(axis=0).tolist()

    def _turned(self, points: Floats) -> Floats:
        """A net across the 180th meridian stays in one piece."""
        return points if self._lon is None else turned_toward(points, self._lon)

    def place(self, points: Any) -> Ints:
        points = self._turned(np.array(points, float))
        return np.round((points - self.origin) / self.unit).astype(np.int64)

    def thinned(self, shapes: np.ndarray, most: int) -> np.ndarray:
        """Simplified until they have at most that many points, or would lose their form."""
        for tolerance in self.unit[1] * 4.0 ** np.arange(6):
            if shapely.get_num_coordinates(shapes).sum() <= most:
                break
            shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
        return shapes

    def strokes(self, parts: np.ndarray) -> list[list[int]]:
        """Each part's first point, and then its steps, which take fewer digits."""
        points, part = shapely.get_coordinates(parts, return_index=True)
        at = self.place(points)
        at[1:] -= at[:-1] * (part[1:] == part[:-1])[:, None]
        flat, starts = at.ravel().tolist(), 2 * np.searchsorted(part, np.arange(len(parts) + 1))
        return [flat[start:end] for start, end in pairwise(starts.tolist())]


def _short(values: Floats | pd.Series) -> list[float | None]:
    """To three digits."""
    cells = np.asarray(values, dtype=float).tolist()
    return [None if cell != cell else float(f"{cell:.3g}") or 0 for cell in cells]


def _flags(values: Any) -> list[int]:
    return np.asarray(values, dtype=int).tolist()


def in_island(lines: pd.DataFrame) -> list[int]:
    return _flags(lines["island"] != "") if "island" in lines else []


def _differences(values: Any) -> dict[str, list[int]]:
    """Whole numbers as the differences between them, which take fewer digits."""
    return {"differences": np.diff(np.asarray(values, dtype=np.int64), prepend=0).tolist()}


def _lines(lines: pd.DataFrame, bus_at: Any) -> dict[str, Any]:
    columns = {
        "id": _differences(lines.index),
        "name": lines["name"].tolist(),
        "from": _differences(bus_at(lines["from_bus"])),
        "to": _differences(bus_at(lines["to_bus"])),
        "km": _short(lines["length_km"]),
        "beta": _short(lines["beta_per_mw"]),
        "gust": _short(lines.get("gust_m_s", np.zeros(0))),
        "island": in_island(lines),
        "zone": _flags(lines.get("zone", [])),
    }
    for when in ("before", "after"):
        chance = lines[f"failure_probability_{when}"]
        level = style.line_level(lines[f"energized_{when}"], chance)
        columns[when] = {
            "level": level.tolist(),
            "closed": _flags(lines[f"closed_{when}"]),
            "mw": _short(lines[f"p_from_mw_{when}"].abs()),
            "percent": _short(100 * chance),
            "cover": _flags(lines.get(f"cover_{when}", [])),
        }
    return columns


def _areas(zones: pd.DataFrame, frame: _Frame) -> list[dict[str, Any]]:
    zones = zones.sort_values("weight", kind="stable")
    shapes = frame.thinned(shapely.from_wkt(zones["wkt"].to_numpy()), _MOST_AREA_POINTS)
    areas = []
    for zone, shape in zip(zones.itertuples(), shapes, strict=True):
        rings = frame.strokes(shapely.get_rings(shapely.get_parts(shape)))
        path = "".join(f"M{x} {y}l{' '.join(map(str, rest))}z" for x, y, *rest in rings)
        name = f"Fire class {zone.fire_class} (weight {zone.weight:.2g})"
        areas.append({"path": path, "opacity": style.zone_opacity(zone.weight), "name": name})
    return areas


def _marks(map_data: MapData, rows: pd.DataFrame, frame: _Frame, *columns: str) -> list[list[Any]]:
    """Each row's key, its point, and those of its columns."""
    keys = (rows["table"] + " " + rows["element"].astype(str)).tolist()
    points = frame.place(points_of(map_data, rows)).T.tolist()
    own = (rows[name].tolist() for name in columns)
    return list(map(list, zip(keys, *points, *own, strict=True)))


def waiting(loads: pd.DataFrame, customers: pd.DataFrame) -> list[int]:
    """By load: whether a step interrupts it."""
    key = ["table", "element"]
    brief = customers.loc[customers["supply"] == "interrupted", key]
    return _flags(pd.MultiIndex.from_frame(loads[key]).isin(list(brief.itertuples(False, None))))


def _times(
    map_data: MapData, frame: _Frame, moments: Iterable[Moment], sheets: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    """Each time has only what differs from the one before it."""
    times, last, listed = [], dict[str, Any](), dict[tuple[int, ...], int]()
    for moment in moments:
        changes = {}
        for name, column in moment.columns.items():
            values = np.asarray(column) * 1
            if len(at := np.flatnonzero(values != last.get(name, 0))):
                changes[name], last[name] = [at.tolist(), values[at].tolist()], values
        own: dict[str, Any] = {"label": moment.label, "changes": changes}
        own["steps"] = _marks(map_data, moment.steps, frame, "action", "step")
        times.append(own | {"listed": listed.setdefault(moment.sections, len(listed))})
    points, lines = sheets["isolation_points"], sheets["dead_lines"]
    at = map_data.lines.index.get_indexer
    lists = [
        {
            "isolation": _marks(map_data, points[points["section"].isin(sections)], frame),
            "dead": at(lines["line"][lines["section"].isin(sections)]).tolist(),
        }
        for sections in listed
    ]
    return {"times": times, "listed": lists, "levels": style.RISK_LABELS}


def draw(
    outcome: Outcome,
    map_data: MapData,
    sheets: dict[str, pd.DataFrame],
    moments: Iterable[Moment] = (),
    event_sheets: dict[str, pd.DataFrame] | None = None,
) -> dict[str, Any]:
    """Buses and lines are referred to by position."""
    lines, buses, switches = map_data.lines, map_data.buses, map_data.switches
    routes, loads = shapely.from_wkt(lines["wkt"].to_numpy()), outcome.res_load
    frame, bus_at = _Frame(map_data, routes), buses.index.get_indexer
    parts, owner = shapely.get_parts(frame.thinned(routes, _MOST_ROUTE_POINTS), return_index=True)
    x, y = map(_differences, frame.place(buses[["x", "y"]]).T)
    on_line = np.where(switches["on"] == "l", lines.index.get_indexer(switches["element"]), -1)
    others = pd.concat([map_data.links.rename(columns={"to_bus": "bus"}), map_data.generators])
    net = {
        "size": frame.size,
        "times": None,
        "lonLat": map_data.crs and [*frame.origin, *frame.unit],
        "meters": frame.unit[1] * _M_PER_DEGREE if map_data.crs else 0.05,  # in a unit
        "byPhase": outcome.ac.engine == "opendss",
        "routes": {"line": _differences(owner), "steps": frame.strokes(parts)},
        "links": [bus_at(map_data.links[end]).tolist() for end in ("from_bus", "to_bus")],
        "line": _lines(lines, bus_at),
        "bus": {
            "id": _differences(buses.index),
            "name": buses["name"].tolist(),
            "x": x,
            "y": y,
            "source": _flags(buses["is_source"]),
            "supplied": _flags(outcome.res_bus["supplied"]),
            "permille": _flags(1000 * buses["vm_pu_after"].round(3).fillna(0) + 0.5),
        },
        "switch": {
            "id": _differences(switches.index),
            "name": switches["name"].tolist(),
            "bus": _differences(bus_at(switches["bus"])),
            "line": _differences(on_line),
            "before": _flags(switches["closed_before"]),
            "after": _flags(switches["closed_after"]),
        },
        "load": {
            "table": loads["table"].tolist(),
            "id": _differences(loads["element"]),
            "name": loads["name"].tolist(),
            "bus": _differences(bus_at(loads["bus"])),
            "mw": _short(loads["p_mw"]),
            "shed": _short(loads["shed_mw"]),
            "off": _flags(~loads["supplied"]),
            "waits": waiting(loads, sheets["customers"]),
            "percent": _short(100 * loads["loss_probability"]),
        },
        "others": others[["table", "element", "name"]]
        .assign(bus=bus_at(others["bus"]))
        .to_numpy()
        .tolist(),
        "fastTrips": [f"{row.table} {row.element}" for row in map_data.fast_trips.itertuples()],
        "fastTripNames": [called(*row[1:4]) for row in map_data.fast_trips.itertuples()],
        "steps": _marks(map_data, sheets["steps"], frame, "action", "step"),
        "isolation": _marks(map_data, sheets["isolation_points"], frame),
        "dead": _differences(lines.index.get_indexer(sheets["dead_lines"]["line"])),
    }
    if event_sheets:
        net |= _times(map_data, frame, moments, event_sheets)
    return {"net": net, "areas": _areas(map_data.zones, frame)}
