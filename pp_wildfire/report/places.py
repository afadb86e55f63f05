"""Where an element is: as a point, and in words that a crew can use."""

import re

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.model.grid import Floats
from pp_wildfire.model.record import GENERATING, MapData
from pp_wildfire.model.wiring import SWITCHED_TABLE

_BY_INDEX = re.compile(
    r"(^Bus|^Line|\b(?:bus|line|switch|trafo3w|trafo)) (\d+(?:, \d+)*)(?![\w+]|\.\d)"
)


def called(table: str, element: int, name: str) -> str:
    return name or f"{table} {element}"


def name_of(map_data: MapData, table: str, element: int) -> str:
    """Empty if it has none, or if there is no such element."""
    frames = {"bus": map_data.buses, "line": map_data.lines, "switch": map_data.switches}
    if table in frames:
        return frames[table]["name"].get(element, "")
    others = map_data.generators if table in GENERATING else map_data.links
    return next(iter(_rows_of(others, table, element)["name"]), "")


def _rows_of(rows: pd.DataFrame, table: str, element: int) -> pd.DataFrame:
    return rows[(rows["table"].to_numpy() == table) & (rows["element"].to_numpy() == element)]


def with_names(map_data: MapData, sentence: str) -> str:
    """Our sentences refer to assets by index. Crews know them by name, so that goes first."""

    def named(found: re.Match[str]) -> str:
        table, indices = found[1].lower(), found[2].split(", ")
        names = [name_of(map_data, table, int(k)) for k in indices]
        if not any(names) or sentence.startswith(f" ({names[-1]})", found.end()):
            return found[0]
        return ", ".join(
            f"{name} ({table} {k})" if name else f"{table} {k}"
            for name, k in zip(names, indices, strict=True)
        )

    return _BY_INDEX.sub(named, re.sub(r"(?<=way back, step )(?=\d)", "R", sentence))


def named_in(map_data: MapData, sentence: str) -> list[tuple[str, int, str]]:
    """The elements that a sentence of ours refers to by index. It may hold no text of a user's."""
    found = dict.fromkeys(re.findall(r"\b(bus|line|switch|trafo|trafo3w) (-?\d+)", sentence))
    return [(table, int(k), name_of(map_data, table, int(k))) for table, k in found]


def _link_ends(map_data: MapData, table: str, element: int) -> list[int]:
    """A generator has one bus."""
    if table in GENERATING:
        return _rows_of(map_data.generators, table, element)["bus"].tolist()
    row = _rows_of(map_data.links, table, element).iloc[0]
    return [row["from_bus"], row["to_bus"]]


def points_of(map_data: MapData, rows: pd.DataFrame) -> Floats:
    """For each `table` and `element`. A line's point is halfway along it."""
    points = np.zeros((len(rows), 2))
    for table, at in rows.groupby("table").indices.items():
        elements = rows["element"].to_numpy()[at]
        if table == "line":
            routes = shapely.from_wkt(map_data.lines["wkt"][elements].to_numpy())
            middle = shapely.line_interpolate_point(routes, 0.5, normalized=True)
            points[at] = shapely.get_coordinates(middle)
        elif table == "switch":
            points[at] = map_data.switches.loc[elements, ["x", "y"]]
        else:
            buses = [k if table == "bus" else _link_ends(map_data, table, k)[0] for k in elements]
            points[at] = map_data.buses.loc[buses, ["x", "y"]]
    return points


def locate(map_data: MapData, rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's `name` and `location` and, for a net on a map, `latitude` and `longitude`."""
    lines, switches = map_data.lines, map_data.switches

    def say(table: str, element: int) -> str:
        return called(table, element, name_of(map_data, table, element))

    def ends(table: str, element: int) -> list[int]:
        if table == "line":
            return [lines.at[element, "from_bus"], lines.at[element, "to_bus"]]
        return _link_ends(map_data, table, element)

    def location(table: str, element: int) -> str:
        if table == "bus":
            return f"at {say(table, element)}"
        if table in GENERATING:
            return f"at {say('bus', ends(table, element)[0])}"
        if table != "switch":
            return "between {} and {}".format(*(say("bus", bus) for bus in ends(table, element)))
        bus, on, other = (switches.at[element, each] for each in ("bus", "on", "element"))
        if on == "l":
            far = say("bus", sum(ends("line", other)) - bus)
            return f"at {say('bus', bus)}, on {say('line', other)} toward {far}"
        way = "to" if on == "b" else "on"
        return f"at {say('bus', bus)}, {way} {say(SWITCHED_TABLE[on], other)}"

    keys = list(zip(rows["table"], rows["element"], strict=True))
    words = [(name_of(map_data, table, k), location(table, k)) for table, k in keys]
    found = pd.DataFrame(words, rows.index, ["name", "location"], dtype=object)
    if map_data.crs:
        longitude, latitude = points_of(map_data, rows).round(6).T
        found["latitude"], found["longitude"] = latitude, (longitude + 180) % 360 - 180
    return found.round(6)
