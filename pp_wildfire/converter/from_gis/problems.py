"""What is wrong with the drawing. Each check yields all that it finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Ints

NEAR_MISS = 5.0  # times snap_m, and at least so many meters
HARMLESS = ("near miss", "duplicate")  # the net is whole and radial all the same


class Problem(NamedTuple):
    problem: str
    name: str
    message: str
    point: Any
    pieces: Any = ()


@dataclass(frozen=True)
class Drawing:
    """The layers, wired. The tables of points have `node` and `shape`."""

    pieces: Pieces
    lines: pd.DataFrame
    switches: pd.DataFrame  # with `piece`, `guess` and `twin`
    loads: pd.DataFrame
    sources: pd.DataFrame

    @cached_property
    def names(self) -> np.ndarray:
        return self.lines["name"].to_numpy()[self.pieces.feature]

    @cached_property
    def in_service(self) -> Bools:
        own = self.lines["in_service"].to_numpy()[self.pieces.feature]
        return np.asarray(own & (self.pieces.copy_of < 0))

    @cached_property
    def conducts(self) -> Bools:
        conducts = self.in_service & self.pieces.usable
        conducts[
            self.switches["piece"][~self.switches["closed"] & (self.switches["piece"] >= 0)]
        ] = 0
        return conducts

    @cached_property
    def zone(self) -> Ints:
        """By node: the part of the net that it is in, in the normal state."""
        return components(self.pieces.nodes, *self.pieces.ends[self.conducts].T)

    @cached_property
    def roots(self) -> Ints:
        return np.unique(self.sources.query("node >= 0 and in_service")["node"])

    @cached_property
    def supplied(self) -> Bools:
        return np.isin(self.zone, self.zone[self.roots])

    def middle(self, piece: int) -> Any:
        return shapely.line_interpolate_point(self.pieces.shapes[piece], 0.5, normalized=True)

    def listed(self, pieces: Ints) -> str:
        return name_some(dict.fromkeys(self.names[pieces]), 6)


def find_problems(drawing: Drawing, unsplit: Pieces) -> list[Problem]:
    """`unsplit` are the pieces before the points cut them."""
    checks = (_islands, _loops, _strays, _incomplete, _junctions, _duplicates)
    return [*(each for check in checks for each in check(drawing)), *_near_misses(drawing, unsplit)]


def _groups(labels: Ints, rows: Ints) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(rows) else []


def _islands(drawing: Drawing) -> Iterator[Problem]:
    pieces, zone = drawing.pieces, drawing.zone
    live = drawing.conducts & drawing.supplied[pieces.ends[:, 0]]
    # A line with an open switch belongs to its other end.
    opened = drawing.switches.query("piece >= 0 and not closed")
    joined = np.tile((drawing.in_service & pieces.usable)[:, None], 2)
    piece = opened["piece"].to_numpy()
    joined[piece, (pieces.ends[piece, 0] != opened["node"].to_numpy()).astype(int)] = False
    node = pieces.ends[np.arange(len(joined)), joined.argmax(axis=1)]
    dead = np.flatnonzero(joined.any(axis=1) & ~drawing.supplied[node])
    loads = drawing.loads.query("node >= 0")
    loads = loads[~drawing.supplied[loads["node"]]]
    load_mw = np.bincount(zone[loads["node"]], loads["p_mw"].fillna(0), pieces.nodes)
    whole = components(pieces.nodes, *pieces.ends[pieces.usable].T)
    wired = np.isin(whole, whole[drawing.roots])
    tree = shapely.STRtree(pieces.shapes[live])
    (own, other), meters = tree.query_nearest(pieces.shapes[dead], None, True, all_matches=False)
    gap, nearest = np.full(len(node), np.inf), np.zeros(len(node), dtype=int)
    gap[dead[own]], nearest[dead[own]] = meters, np.flatnonzero(live)[other]
    for group in _groups(zone[node[dead]], dead):
        at = group[gap[group].argmin()]
        point, why = drawing.middle(at), "It lies behind an open switch or a line out of service."
        if np.isfinite(gap[at]):
            point = shapely.get_point(shapely.shortest_line(*pieces.shapes[[at, nearest[at]]]), 0)
        if not wired[node[at]]:
            why = f"It comes within {gap[at]:,.1f} m of line {drawing.names[nearest[at]]}."
            why = why if np.isfinite(gap[at]) else "Check the sources."
        text = f"Line {drawing.listed(group)}, with {load_mw[zone[node[at]]]:.3g} MW of load,"
        yield Problem("island", drawing.names[at], f"{text} reaches no source. {why}", point, group)
    for load in loads[~np.isin(zone[loads["node"]], zone[node[dead]])].itertuples():
        text = f"Load {load.name} reaches no source: its line is open or out of service there."
        yield Problem("island", load.name, text, load.shape)


def _loops(drawing: Drawing) -> Iterator[Problem]:
    """Each piece that a tree from the sources leaves out closes a loop along that tree."""
    pieces, root = drawing.pieces, drawing.roots[0]
    rows = np.flatnonzero(drawing.conducts & drawing.supplied[pieces.ends[:, 0]])
    tails, heads = np.where(np.isin(pieces.ends[rows], drawing.roots), root, pieces.ends[rows]).T
    graph = sparse.csr_matrix((np.ones(len(rows)), (tails, heads)), shape=(pieces.nodes,) * 2)
    order, parent = breadth_first_order(graph, root, directed=False)
    rank, up = np.zeros(pieces.nodes, dtype=int), np.full(pieces.nodes, -1)
    rank[order] = np.arange(len(order))
    for child, above in ((tails, heads), (heads, tails)):
        up[child[parent[child] == above]] = rows[parent[child] == above]
    closes = ~np.isin(rows, up)
    top, looped = list(range(pieces.nodes)), rows[closes].tolist()

    def highest(node: int) -> int:
        while top[node] != node:  # skips what an earlier loop has walked
            top[node] = top[top[node]]
            node = top[node]
        return node

    for one, other in zip(tails[closes].tolist(), heads[closes].tolist(), strict=True):
        while (one := highest(one)) != (other := highest(other)):
            later = one if rank[one] > rank[other] else other
            looped.append(up[later])
            top[later] = int(parent[later])
    found, closing = np.array(looped, dtype=int), np.zeros(len(pieces.shapes), dtype=bool)
    closing[rows[closes]] = True
    mesh = components(pieces.nodes, *pieces.ends[found].T)
    heads_of = drawing.sources.query("node >= 0 and in_service").drop_duplicates("node")
    sources = heads_of["name"].groupby(mesh[heads_of["node"]]).agg(list).to_dict()
    for group in _groups(mesh[pieces.ends[found, 0]], found):
        count, fed = closing[group].sum(), sources.get(mesh[pieces.ends[group[0], 0]], [])
        what = "a closed loop" if count == 1 else f"{count} closed loops"
        what += f" between the sources {name_some(fed, 4)}" if len(fed) > 1 else ""
        text = f"Line {drawing.listed(group)} make {what}. Is an open switch missing or misplaced?"
        yield Problem("closed loop", drawing.names[group[0]], text, drawing.middle(group[0]), group)


def _strays(drawing: Drawing) -> Iterator[Problem]:
    for kind, table, fate in (
        ("source", drawing.sources, "It supplies nothing."),
        ("switch", drawing.switches, "It is not in the net."),
        ("load", drawing.loads, "It is in the net, but has no supply."),
    ):
        if len(strays := table[table["node"] < 0]):
            shapes, tree = strays["shape"].to_numpy(), shapely.STRtree(drawing.pieces.shapes)
            (own, other), meters = tree.query_nearest(shapes, None, True, all_matches=False)
            where = np.full(len(strays), "has no geometry", dtype=object)
            where[own] = [
                f"lies {m:,.1f} m from the nearest line, {name}"
                for m, name in zip(meters, drawing.names[other], strict=True)
            ]
            for name, text, point in zip(strays["name"], where, shapes, strict=True):
                message = f"{kind.title()} {name} {text}. {fate}"
                yield Problem(f"{kind} on no line", name, message, point)


def _incomplete(drawing: Drawing) -> Iterator[Problem]:
    for name in drawing.lines["name"][drawing.lines["shape"].isna()]:
        yield Problem("no geometry", name, f"Line {name} has no route. It is not in the net.", None)
    for load in drawing.loads[drawing.loads["p_mw"].isna()].itertuples():
        yield Problem(
            "no size", load.name, f"Load {load.name} has no size, so it is 0.", load.shape
        )


def _junctions(drawing: Drawing) -> Iterator[Problem]:
    for switch in drawing.switches[drawing.switches["guess"]].itertuples():
        text = (
            f"Switch {switch.name} lies on a junction, and is taken to open line"
            f" {drawing.names[switch.piece]}. Move it along its line, or name that in a column"
            " 'line'."
        )
        yield Problem("switch on a junction", switch.name, text, switch.shape, [switch.piece])


def _duplicates(drawing: Drawing) -> Iterator[Problem]:
    for piece in np.flatnonzero(drawing.pieces.copy_of >= 0).tolist():
        name, first = drawing.names[piece], drawing.lines["name"].iat[drawing.pieces.copy_of[piece]]
        text = f"Line {name} is drawn over line {first}, and is set out of service there."
        yield Problem("duplicate", name, text, drawing.middle(piece), [piece])
    loads, sources = drawing.loads.query("node >= 0"), drawing.sources.query("node >= 0")
    for kind, table in (
        ("Switch", drawing.switches[drawing.switches["twin"]]),
        ("Load", loads[loads.duplicated(["node", "name", "bits"])]),
        ("Source", sources[sources.duplicated("node")]),
    ):
        for each in table.itertuples():
            text = f"{kind} {each.name} lies on another. Both are in the net."
            yield Problem("duplicate", each.name, text, each.shape)


def _near_misses(drawing: Drawing, pieces: Pieces) -> Iterator[Problem]:
    """Loose ends near a line that they do not join. One with a supplied load is a true end."""
    loads = drawing.loads["node"][drawing.loads["node"] >= 0].to_numpy()
    meant = np.isin(pieces.ends, np.append(drawing.roots, loads[drawing.supplied[loads]]))
    own, side = np.nonzero((pieces.degree()[pieces.ends] == 1) & pieces.usable[:, None] & ~meant)
    points = shapely.points(pieces.tips[own, side])
    end, other = pieces.near(points, NEAR_MISS * max(pieces.snap_m, 1.0))
    touches = (pieces.ends[other, :, None] == pieces.ends[own[end], None, :]).any(axis=(1, 2))
    end, other = end[~touches], other[~touches]
    low, high = np.sort([own[end], other], axis=0)
    meters = shapely.distance(points[end], pieces.shapes[other])
    pairs = pd.DataFrame({"end": end, "other": other, "m": meters, "low": low, "high": high})
    names = drawing.lines["name"].to_numpy()[pieces.feature]
    nearest = pairs.sort_values("m").drop_duplicates("end").drop_duplicates(["low", "high"])
    for pair in nearest.itertuples():
        name = names[own[pair.end]]
        text = (
            f"Line {name} ends {pair.m:.1f} m from line {names[pair.other]}, and does not join it."
            " If it should, move its end or raise snap_m."
        )
        yield Problem("near miss", name, text, points[pair.end])
