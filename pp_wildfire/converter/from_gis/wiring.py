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
    named: Ints  # the node of each name that the layers give

    @cached_property
    def length_m(self) -> Floats:
        return np.asarray(shapely.length(self.shapes))

    @cached_property
    def tips(self) -> Floats:
        """[piece, start or end, x or y]"""
        return tips_of(self.shapes)

    @cached_property
    def is_named(self) -> Bools:
        """By node."""
        return np.isin(np.arange(self.nodes), self.named)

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
        nodes = self.nodes + len(piece)
        return Pieces(shapes, feature, ends, copy_of, nodes, self.snap_m, self.named)

    def joined(self, one: Ints, other: Ints) -> "Pieces":
        """Each of these pairs of nodes becomes one node."""
        return self.renumbered(components(self.nodes, one, other).astype(np.int64))

    def renumbered(self, label: Ints) -> "Pieces":
        nodes = int(label.max()) + 1
        return replace(self, ends=label[self.ends], nodes=nodes, named=label[self.named])

    def degree(self) -> Ints:
        return np.bincount(self.ends[self.usable].ravel(), minlength=self.nodes)


def tips_of(shapes: np.ndarray) -> Floats:
    points, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    last = np.cumsum(counts) - 1
    return np.stack([points[last - counts + 1], points[last]], axis=1)


def join_ends(lines: np.ndarray, snap_m: float, named: Ints, names: int) -> Pieces:
    """One piece for each line, or for each of its parts that do not continue one another.

    `named` has each line's two nodes, as numbers below `names`. An end with -1 joins by its place.
    """
    lines, multiple = lines.copy(), shapely.get_num_geometries(lines) > 1
    merged = shapely.line_merge(lines[multiple])
    lines[multiple] = np.where(shapely.is_empty(merged), lines[multiple], merged)
    parts, feature = shapely.get_parts(lines, return_index=True)
    parts, feature = (each[~shapely.is_empty(parts)] for each in (parts, feature))
    parts = np.where(shapely.get_type_id(parts) == 1, parts, _as_lines(parts))
    ends = named[feature]
    places, place = np.unique(tips_of(parts)[ends < 0] @ [1, 1j], return_inverse=True)
    ends[ends < 0] = names + place
    tree = KDTree(np.column_stack([places.real, places.imag]))
    if tree.count_neighbors(tree, snap_m) > _MOST_NEIGHBORS * len(places) + 10**6:
        raise InputError(
            f"Hundreds of line ends lie within snap_m={snap_m:g} of each other. Lower it, and check"
            " the layer's coordinate system."
        )
    one, other = names + tree.query_pairs(snap_m, output_type="ndarray").T
    originals, nodes = np.full(len(parts), -1), names + len(places)
    return Pieces(parts, feature, ends, originals, nodes, snap_m, np.arange(names)).joined(
        one, other
    )


def _as_lines(parts: np.ndarray) -> np.ndarray:
    lines, rings = parts.copy(), shapely.get_type_id(parts) != 1
    lines[rings] = [shapely.LineString(ring.coords) for ring in parts[rings]]
    return lines


def bridge(pieces: Pieces, shapes: np.ndarray, linked: Ints) -> Pieces:
    """Join the loose ends that stop at one switch or substation, though not at each other.

    The `linked` nodes are no loose ends, since a device names them.
    """
    loose = (pieces.degree()[pieces.ends] == 1) & pieces.usable[:, None]
    loose &= ~np.isin(pieces.ends, linked)
    tree = shapely.STRtree(shapely.points(pieces.tips[loose]))
    shape, end = tree.query(shapes, "dwithin", pieces.snap_m)
    node, same = pieces.ends[loose][end], np.diff(shape) == 0
    return pieces.joined(node[:-1][same], node[1:][same])


def make_tees(pieces: Pieces, circuit: Ints) -> Pieces:
    """An end with no name on the middle of other lines joins the nearest, of its circuit first."""
    own = np.repeat(np.arange(len(pieces.shapes)), 2)
    points, node = shapely.points(pieces.tips.reshape(-1, 2)), pieces.ends.ravel()
    points[pieces.is_named[node]] = None
    end, target = pieces.near(points, pieces.snap_m)
    foreign = (pieces.ends[target] != node[end, None]).all(axis=1)
    end, target = end[foreign], target[foreign]
    distance = shapely.distance(points[end], pieces.shapes[target])
    # A short line that leaves another at a narrow angle ends beside it, but not on it.
    beside = (pieces.ends[target] == node[end ^ 1, None]).any(axis=1) & (distance > _SAME_M)
    beside &= pieces.length_m[own[end]] < 10 * pieces.snap_m
    pairs = pd.DataFrame({"node": node[end], "target": target, "m": distance, "beside": beside})
    circuits = circuit[pieces.feature[[own[end], target]]]
    pairs["apart"] = (circuits[0] != circuits[1]) & (circuits >= 0).all(axis=0)
    pairs["circuit"] = circuits[0]
    pairs = pairs[~pairs.groupby(["node", "target"])["beside"].transform("any").astype(bool)]
    has_own = ~pairs.groupby("node")["apart"].transform("all").astype(bool)
    pairs = pairs[~(pairs["apart"] & (has_own | (pieces.degree()[pairs["node"]] > 1)))]
    pairs = pairs[pairs["m"] <= pairs.groupby(["node", "circuit"])["m"].transform("min") + _SAME_M]
    rows = pairs.sort_values("m").drop_duplicates(["node", "target"]).index.to_numpy()
    pieces, met = pieces.cut(target[rows], points[end[rows]])
    tees = pd.DataFrame({"node": node[end[rows]], "met": met, "named": pieces.is_named[met]})
    tees = tees[~(tees["named"] & tees.duplicated(["node", "named"]))]  # named nodes stay apart
    return pieces.joined(tees["node"].to_numpy(), tees["met"].to_numpy())


def mark_duplicates(pieces: Pieces, rank: Ints, phases: Ints, circuit: Ints) -> Pieces:
    """Of one circuit's pieces on one route with a phase in common, that of the lowest rank stays.

    The arrays are by feature. One that is out of service has no phases.
    """
    rows = np.flatnonzero(pieces.usable & (phases[pieces.feature] > 0))
    low, high = np.sort(pieces.ends[rows], axis=1).T
    span = np.unique(low * pieces.nodes + high, return_inverse=True)[1]
    own = circuit[pieces.feature[rows]]
    own = np.where(own < 0, pd.Series(own).groupby(span).transform("max"), own)
    order = np.lexsort((rank[pieces.feature[rows]], own, span))
    rows, pair = rows[order], (span * (circuit.max() + 2) + own)[order]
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


def attach(pieces: Pieces, points: pd.DataFrame, lines: pd.DataFrame) -> tuple[Pieces, Ints]:
    """Each point's node, or -1.

    It lies on the line that it names, else on the nearest of its circuit, else on the nearest.
    """
    shapes = points["shape"].to_numpy()
    point, piece = pieces.near(shapes, pieces.snap_m)
    distance, feature = shapely.distance(shapes[point], pieces.shapes[piece]), pieces.feature[piece]
    unnamed = points["line"].to_numpy()[point] != lines["name"].to_numpy()[feature]
    circuit = points["circuit"].to_numpy()[point]
    foreign = (circuit >= 0) & (circuit != lines["circuit"].to_numpy()[feature])
    order = np.lexsort((distance, foreign, unnamed, point))
    best = order[np.unique(point[order], return_index=True)[1]]
    node = np.full(len(points), -1)
    pieces, node[point[best]] = pieces.cut(piece[best], shapes[point[best]])
    return pieces, node
