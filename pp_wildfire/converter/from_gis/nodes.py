"""Wiring by the nodes that the layers name. The drawing then gives only the routes."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.converter.from_gis.wiring import Pieces, tips_of
from pp_wildfire.io.names import loose_key
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Floats, Ints

ENDS = ["from_node", "to_node"]


def number_names(
    lines: pd.DataFrame, points: pd.DataFrame, columns: list[str]
) -> tuple[Ints, Ints, np.ndarray]:
    """These columns of both tables as numbers, with -1 for an empty cell. And each number's name.

    Letter case and leading zeros count only if some role's column tells two names apart by them.
    """
    cells = np.vstack([lines[columns], points[columns]])
    exact, names = pd.factorize(np.where(cells == "", None, cells).ravel())  # type: ignore[call-overload]
    loose = np.append(pd.factorize(np.array([*map(loose_key, names)], dtype=object))[0], -1)
    numbers = exact.reshape(cells.shape)
    role = np.append(np.full(len(lines), -1), pd.factorize(points["role"])[0])
    counts = [pd.DataFrame(each).groupby(role).nunique() for each in (numbers, loose[numbers])]
    if counts[0].equals(counts[1]):
        numbers, names = loose[numbers], names[np.unique(loose[:-1], return_index=True)[1]]
    return numbers[: len(lines)], numbers[len(lines) :], names


def named_routes(shapes: np.ndarray, ends: Ints, others: pd.DataFrame, count: int) -> np.ndarray:
    """Each line that names a node as one route, which runs from its from_node to its to_node.

    `others` has the `node`, `far` and `shape` of the other elements, and `count` counts the names.
    """
    shapes, named = shapes.copy(), (ends >= 0).any(axis=1)
    rows = np.flatnonzero(named & ~shapely.is_missing(shapes))
    if not len(rows):
        return shapes
    several = rows[shapely.get_num_geometries(shapes[rows]) > 1]
    shapes[several] = [_chained(each) for each in shapes[several]]
    tips, points = tips_of(shapes[rows]), _named_places(others)
    backward = _is_backward(tips, ends[rows], points)
    shapes[rows[backward]] = shapely.reverse(shapes[rows[backward]])
    tips[backward] = tips[backward, ::-1]
    undrawn = np.flatnonzero((ends >= 0).all(axis=1) & shapely.is_missing(shapes))
    if len(undrawn):
        places = np.full((count + 1, 2), np.nan)  # the last row takes the ends with no name
        places[points["node"]] = points[["x", "y"]]
        places[ends[rows].ravel()] = tips.reshape(-1, 2)
        links = others.loc[others["far"] >= 0, ["node", "far"]].to_numpy()
        straight = borrow_places(places, np.vstack([ends[undrawn], links]))[ends[undrawn]]
        known = np.isfinite(straight).all(axis=(1, 2))
        shapes[undrawn[known]] = shapely.linestrings(straight[known])
    return shapes


def _named_places(points: pd.DataFrame) -> pd.DataFrame:
    named = points[points["node"] >= 0]
    x, y = shapely.bounds(shapely.centroid(named["shape"].to_numpy()))[:, :2].T
    sides = [pd.DataFrame({"node": named[end], "x": x, "y": y}) for end in ("node", "far")]
    return pd.concat(sides).dropna().query("node >= 0")


def _chained(shape: shapely.MultiLineString) -> shapely.LineString:
    """The parts end to end, each time across the shortest gap."""
    merged = shapely.line_merge(shape)
    parts = shapely.get_parts(shape if merged.is_empty else merged)
    route, *rest = (shapely.get_coordinates(part) for part in parts)
    while rest:
        tips = np.array([part[[0, -1]] for part in rest])
        gaps = np.linalg.norm(route[[-1, 0], None, None] - tips, axis=3)
        at_start, nearest, at_end = np.unravel_index(gaps.argmin(), gaps.shape)
        part = rest.pop(nearest)
        route = np.vstack([route[::-1] if at_start else route, part[::-1] if at_end else part])
    return shapely.LineString(route)


def _is_backward(tips: Floats, ends: Ints, points: pd.DataFrame) -> np.ndarray:
    """Layers draw a line either way. Its tip at a node is the one nearer to what else is there."""
    node, line = ends.ravel(), np.arange(len(ends)).repeat(2)
    by_node = pd.Series(line).groupby(node)
    other = np.where(by_node.cumcount() == 0, by_node.transform("last"), by_node.transform("first"))
    to_line = np.linalg.norm(tips[line, :, None] - tips[other, None], axis=3).min(axis=2)
    point = points.drop_duplicates("node").set_index("node").reindex(node).to_numpy(float)
    to_point = np.nan_to_num(np.linalg.norm(tips[line] - point[:, None], axis=2))
    # A symbol may be drawn a span away from its node, so it counts for less than a line.
    gap = (to_line * (other != line)[:, None] + to_point / 4) * (node >= 0)[:, None]
    gap = gap.reshape(-1, 2, 2)  # by line, node and tip
    return np.asarray(gap[:, 0, 1] + gap[:, 1, 0] < gap[:, 0, 0] + gap[:, 1, 1])


def _graph(ends: Ints, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))


def borrow_places(places: Floats, ends: Ints) -> Floats:
    """A node that has no place gets that of the nearest node along these connections."""
    placed = ~np.isnan(places[:, 0])
    if placed.all():
        return places
    graph, known = _graph(ends, len(places)), np.flatnonzero(placed)
    nearest = dijkstra(graph, False, known, return_predecessors=True, min_only=True)[2]
    return np.where((nearest >= 0)[:, None], places[np.maximum(nearest, 0)], np.nan)


def busbars(pieces: Pieces, devices: pd.DataFrame, sources: pd.DataFrame) -> pd.DataFrame:
    """Where sources that name no node feed the named breakers drawn at them: `source`, `node`.

    For each part of the net, that is the node of those breakers that is farthest from any line.
    """
    closed = devices[(devices["far"] >= 0) & devices["closed"]]
    ends = closed[["node", "far"]].to_numpy()
    shapes = sources["footprint"].to_numpy()
    source, device = shapely.STRtree(closed["shape"].to_numpy()).query(
        shapes, "dwithin", pieces.snap_m
    )
    found = pd.DataFrame({"source": sources.index[source].repeat(2), "node": ends[device].ravel()})
    if found.empty:
        return found
    steps = dijkstra(_graph(ends, pieces.nodes), False, np.unique(pieces.ends), min_only=True)
    zone = components(pieces.nodes, *np.vstack([pieces.ends, ends]).T)
    found = found.assign(steps=steps[found["node"]], zone=zone[found["node"]])
    found = found[(found["steps"] > 0) & np.isfinite(found["steps"])]
    found = found.sort_values("steps", ascending=False).drop_duplicates(["source", "zone"])
    own = sources["node"][found["source"].unique()]  # further feeders may start with no breaker
    own = own[(own >= 0) & ~np.isin(zone[own], found["zone"])]
    return pd.concat([found, pd.DataFrame({"source": own.index, "node": own})])[["source", "node"]]
