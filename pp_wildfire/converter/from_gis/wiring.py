"""From drawn lines to a graph: ends that meet, tees, and points that split a line.

All shapes are in a local system in meters.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pp_wildfire.errors import InputError
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints

_SAME_M = 0.01  # distances that differ by less are equal
_MOST_NEIGHBORS = 200  # ends within snap_m of an end, on average


@dataclass(frozen=True)
class Pieces:
    """The lines, cut at the nodes. A node keeps its number through further cuts."""

    shapes: np.ndarray
    feature: Ints  # the row of the line layer
    ends: Ints  # [piece, start or end]: the node
    copy_of: Ints  # the feature that this piece duplicates, or -1
    nodes: int
    snap_m: float

    @cached_property
    def length_m(self) -> Floats:
        return np.asarray(shapely.length(self.shapes))

    @cached_property
    def tips(self) -> Floats:
        """[piece, start or end, x or y]"""
        points, counts = shapely.get_coordinates(self.shapes), shapely.get_num_points(self.shapes)
        last = np.cumsum(counts) - 1
        return np.stack([points[last - counts + 1], points[last]], axis=1)

    @cached_property
    def usable(self) -> Bools:
        """Nothing joins a duplicate, or a line so short that it lies within one node."""
        within = (self.ends[:, 0] == self.ends[:, 1]) & (self.length_m <= 4 * self.snap_m)
        return np.asarray((self.copy_of < 0) & ~within)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(np.where(self.usable, self.shapes, None))  # type: ignore[call-overload]

    def near(self, points: np.ndarray, reach_m: float) -> tuple[Ints, Ints]:
        """Each pair of a point and a usable piece within reach of it."""
        point, piece = self._tree.query(points, "dwithin", reach_m)
        return point, piece

    def cut(self, piece: Ints, points: np.ndarray) -> tuple["Pieces", Ints]:
        """Split the pieces where these points lie. Also returns each point's node."""
        along = shapely.line_locate_point(self.shapes[piece], points)
        left = self.length_m[piece] - along
        # A route that overshoots and turns back passes its own end.
        to_tips = np.linalg.norm(
            self.tips[piece] - shapely.get_coordinates(points)[:, None], axis=2
        )
        at_tip = to_tips.min(axis=1) <= self.snap_m
        node = self.ends[piece, np.where(at_tip, to_tips.argmin(axis=1), left < along)]
        inner = np.flatnonzero(~at_tip & (np.minimum(along, left) > self.snap_m))
        inner = inner[np.lexsort((along[inner], piece[inner]))]
        if not len(inner):
            return self, node
        apart = (np.diff(piece[inner]) != 0) | (np.diff(along[inner]) > self.snap_m)
        first = np.append(True, apart)
        node[inner] = self.nodes + np.cumsum(first) - 1
        return self._split(piece[inner[first]], along[inner[first]]), node

    def _split(self, piece: Ints, along: Floats) -> "Pieces":
        """The cuts are sorted. One measure runs along all pieces, so all are split at once."""
        points, owner = shapely.get_coordinates(self.shapes, return_index=True)
        steps = np.where(np.diff(owner) == 0, np.hypot(*np.diff(points, axis=0).T), 1.0)
        measure = np.append(0.0, np.cumsum(steps))
        cuts = measure[np.searchsorted(owner, piece)] + along
        new = np.column_stack([np.interp(cuts, measure, axis) for axis in points.T])
        counts = np.bincount(piece, minlength=len(self.shapes)) + 1
        parent = np.repeat(np.arange(len(counts)), counts)
        before = piece + np.arange(len(piece))  # the new piece that ends at each cut
        ends = self.ends[parent]
        ends[before, 1] = ends[before + 1, 0] = self.nodes + np.arange(len(piece))
        passed = np.searchsorted(cuts, measure)
        kept = np.abs(measure - np.append(cuts, np.inf)[passed]) > 1e-6  # no vertex twice
        index = np.concatenate([(owner + passed)[kept], before, before + 1])
        order = np.lexsort((np.concatenate([measure[kept], cuts, cuts]), index))
        shapes = shapely.linestrings(
            np.vstack([points[kept], new, new])[order], indices=index[order]
        )
        feature, copy_of = self.feature[parent], self.copy_of[parent]
        return Pieces(shapes, feature, ends, copy_of, self.nodes + len(piece), self.snap_m)

    def joined(self, one: Ints, other: Ints) -> "Pieces":
        """Each of these pairs of nodes becomes one node."""
        label = components(self.nodes, one, other).astype(np.int64)
        return replace(self, ends=label[self.ends], nodes=int(label.max()) + 1)

    def degree(self) -> Ints:
        return np.bincount(self.ends[self.usable].ravel(), minlength=self.nodes)


def join_ends(lines: np.ndarray, snap_m: float) -> Pieces:
    """One piece for each line, or for each of its parts that do not continue one another."""
    lines, multiple = lines.copy(), shapely.get_num_geometries(lines) > 1
    merged = shapely.line_merge(lines[multiple])
    lines[multiple] = np.where(shapely.is_empty(merged), lines[multiple], merged)
    parts, feature = shapely.get_parts(lines, return_index=True)
    parts, feature = (each[~shapely.is_empty(parts)] for each in (parts, feature))
    parts = np.where(shapely.get_type_id(parts) == 1, parts, _as_lines(parts))
    loose = Pieces(parts, feature, feature, np.full(len(parts), -1), 0, snap_m)
    places, node = np.unique(loose.tips.reshape(-1, 2) @ [1, 1j], return_inverse=True)
    tree = KDTree(np.column_stack([places.real, places.imag]))
    if tree.count_neighbors(tree, snap_m) > _MOST_NEIGHBORS * len(places) + 10**6:
        raise InputError(
            f"Hundreds of line ends lie within snap_m={snap_m:g} of each other. Lower it, and check"
            " the layer's coordinate system."
        )
    one, other = tree.query_pairs(snap_m, output_type="ndarray").T
    return replace(loose, ends=node.reshape(-1, 2), nodes=len(places)).joined(one, other)


def _as_lines(parts: np.ndarray) -> np.ndarray:
    lines, rings = parts.copy(), shapely.get_type_id(parts) != 1
    lines[rings] = [shapely.LineString(ring.coords) for ring in parts[rings]]
    return lines


def bridge(pieces: Pieces, shapes: np.ndarray) -> Pieces:
    """Join the loose ends that stop at one switch or substation, though not at each other."""
    loose = (pieces.degree()[pieces.ends] == 1) & pieces.usable[:, None]
    tree = shapely.STRtree(shapely.points(pieces.tips[loose]))
    shape, end = tree.query(shapes, "dwithin", pieces.snap_m)
    node, same = pieces.ends[loose][end], np.diff(shape) == 0
    return pieces.joined(node[:-1][same], node[1:][same])


def make_tees(pieces: Pieces) -> Pieces:
    """An end on the middle of other lines joins the nearest."""
    own = np.repeat(np.arange(len(pieces.shapes)), 2)
    points, node = shapely.points(pieces.tips.reshape(-1, 2)), pieces.ends.ravel()
    end, target = pieces.near(points, pieces.snap_m)
    foreign = (pieces.ends[target] != node[end, None]).all(axis=1)
    end, target = end[foreign], target[foreign]
    distance = shapely.distance(points[end], pieces.shapes[target])
    # A short line that leaves another at a narrow angle ends beside it, but not on it.
    beside = (pieces.ends[target] == node[end ^ 1, None]).any(axis=1) & (distance > _SAME_M)
    beside &= pieces.length_m[own[end]] < 10 * pieces.snap_m
    pairs = pd.DataFrame({"node": node[end], "target": target, "m": distance, "beside": beside})
    pairs = pairs[~pairs.groupby(["node", "target"])["beside"].transform("any").astype(bool)]
    pairs = pairs[pairs["m"] <= pairs.groupby("node")["m"].transform("min") + _SAME_M]
    rows = pairs.sort_values("m").drop_duplicates(["node", "target"]).index.to_numpy()
    pieces, met = pieces.cut(target[rows], points[end[rows]])
    return pieces.joined(node[end[rows]], met)


def mark_duplicates(pieces: Pieces, rank: Ints, phases: Ints) -> Pieces:
    """Of pieces on one route with a phase in common, that of the lowest rank stays.

    `rank` and `phases` are by feature. One that is out of service has no phases.
    """
    rows = np.flatnonzero(pieces.usable & (phases[pieces.feature] > 0))
    low, high = np.sort(pieces.ends[rows], axis=1).T
    order = np.lexsort((rank[pieces.feature[rows]], high, low))
    rows, pair = rows[order], (low * pieces.nodes + high)[order]
    first = rows[np.searchsorted(pair, pair)]
    rows, first = rows[rows != first], first[rows != first]
    same = (
        shapely.hausdorff_distance(pieces.shapes[rows], pieces.shapes[first]) <= 2 * pieces.snap_m
    )
    same &= phases[pieces.feature[rows]] & phases[pieces.feature[first]] > 0
    copy_of = pieces.copy_of.copy()
    copy_of[rows[same]] = pieces.feature[first[same]]
    return replace(pieces, copy_of=copy_of)


def points_of(pieces: Pieces, shapes: np.ndarray) -> np.ndarray:
    """A footprint, such as a substation's, stands for a line's end in it, or else its middle."""
    points, wide = shapely.point_on_surface(shapes), np.flatnonzero(shapely.get_type_id(shapes) > 2)
    if len(wide):
        tips = shapely.points(pieces.tips[pieces.usable].reshape(-1, 2))
        shape, end = shapely.STRtree(tips).query(shapes[wide], "dwithin", pieces.snap_m)
        order = np.argsort(-shapely.distance(tips[end], points[wide[shape]]))
        points[wide[shape[order]]] = tips[end[order]]
    return np.asarray(points)


def attach(
    pieces: Pieces, points: np.ndarray, wanted: np.ndarray, names: np.ndarray
) -> tuple[Pieces, Ints]:
    """Each point's node, or -1. It lies on the line that it names, or else on the nearest."""
    point, piece = pieces.near(points, pieces.snap_m)
    distance = shapely.distance(points[point], pieces.shapes[piece])
    order = np.lexsort((distance, wanted[point] != names[pieces.feature[piece]], point))
    best = order[np.unique(point[order], return_index=True)[1]]
    node = np.full(len(points), -1)
    pieces, node[point[best]] = pieces.cut(piece[best], points[point[best]])
    return pieces, node
