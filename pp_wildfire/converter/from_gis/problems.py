"""What is wrong with the drawing. Each check yields all that it finds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pp_wildfire.converter.from_gis.drawing import Drawing
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Ints

NEAR_MISS = 5.0  # times snap_m, and at least so many meters
HARMLESS = ("near miss", "duplicate")  # the net is whole and radial all the same
_SCATTERED_M = 100.0  # from the middle of the line ends that name one node
_KINDS = {"switches": "switch", "regulators": "regulator", "step_downs": "transformer"}


class LayerProblem(NamedTuple):
    problem: str
    name: str
    message: str
    point: Any
    pieces: Any = ()


def find_problems(drawing: Drawing) -> list[LayerProblem]:
    checks = (
        *(_islands, _loops, _strays, _incomplete, _scattered_nodes),
        *(_guesses, _duplicates, _near_misses, _unwired_ties),
    )
    return [each for check in checks for each in check(drawing)]


def _groups(labels: Ints, rows: Ints) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(rows) else []


def _islands(drawing: Drawing) -> Iterator[LayerProblem]:
    pieces, zone = drawing.pieces, drawing.zone
    live = drawing.conducts & drawing.supplied[pieces.ends[:, 0]]
    # A line with an open switch belongs to its other end.
    opened = drawing.devices.query("piece >= 0 and not closed")
    joined = np.tile((drawing.in_service & pieces.usable)[:, None], 2)
    piece = opened["piece"].to_numpy()
    joined[piece, (pieces.ends[piece, 0] != opened["node"].to_numpy()).astype(int)] = False
    node = pieces.ends[np.arange(len(joined)), joined.argmax(axis=1)]
    dead = np.flatnonzero(joined.any(axis=1) & ~drawing.supplied[node])
    loads = drawing.loads.query("node >= 0")
    loads = loads[~drawing.supplied[loads["node"]]]
    load_mw = np.bincount(zone[loads["node"]], loads["p_mw"].fillna(0), pieces.nodes)
    whole = drawing.parts(pieces.usable, drawing.links.index)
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
        yield LayerProblem(
            "island", drawing.names[at], f"{text} reaches no source. {why}", point, group
        )
    for load in loads[~np.isin(zone[loads["node"]], zone[node[dead]])].itertuples():
        text = f"Load {load.name} reaches no source: its line is open or out of service there."
        yield LayerProblem("island", load.name, text, load.shape)


def _loops(drawing: Drawing) -> Iterator[LayerProblem]:
    """Each edge that a tree from the sources leaves out closes a loop along that tree."""
    pieces, root, links = drawing.pieces, drawing.roots[0], drawing.links.query("closed")
    # Links between the same two nodes are one edge. They follow the pieces.
    pairs, first = np.unique(np.sort(links[["node", "far"]]), axis=0, return_index=True)
    ends = np.vstack([pieces.ends, pairs])
    names = np.append(drawing.names, links["name"].to_numpy()[first])
    conducts = np.append(drawing.conducts, pairs[:, 0] != pairs[:, 1])
    rows = np.flatnonzero(conducts & drawing.supplied[ends[:, 0]])
    tails, heads = np.where(np.isin(ends[rows], drawing.roots), root, ends[rows]).T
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
    found, closing = np.array(looped, dtype=int), np.zeros(len(ends), dtype=bool)
    closing[rows[closes]] = True
    mesh = components(pieces.nodes, *ends[found].T)
    heads_of = drawing.sources.query("node >= 0 and in_service").drop_duplicates("node")
    sources = heads_of["name"].groupby(mesh[heads_of["node"]]).agg(list).to_dict()
    for group in _groups(mesh[ends[found, 0]], found):
        count, fed = closing[group].sum(), sources.get(mesh[ends[group[0], 0]], [])
        what = "a closed loop" if count == 1 else f"{count} closed loops"
        what += f" between the sources {name_some(fed, 4)}" if len(fed) > 1 else ""
        lines = group[group < len(pieces.ends)]
        listed = f"Line {drawing.listed(lines)}" if len(lines) else name_some(names[group], 6)
        text = f"{listed} make {what}. Is an open switch missing or misplaced?"
        point = drawing.middle(lines[0]) if len(lines) else drawing.point(ends[group[0], 0])
        yield LayerProblem("closed loop", names[np.append(lines, group)[0]], text, point, lines)


def _strays(drawing: Drawing) -> Iterator[LayerProblem]:
    devices, left_out = drawing.devices, "It is not in the net."
    for kind, table, fate in (
        ("source", drawing.sources, "It supplies nothing."),
        *((kind, devices[devices["role"] == role], left_out) for role, kind in _KINDS.items()),
        ("capacitor", drawing.capacitors, left_out),
        ("load", drawing.loads, "It is in the net, but has no supply."),
    ):
        if len(strays := table[(table["node"] < 0) | (table["unknown_node"] != "")]):
            shapes, tree = strays["shape"].to_numpy(), shapely.STRtree(drawing.pieces.shapes)
            (own, other), meters = tree.query_nearest(shapes, None, True, all_matches=False)
            where = np.full(len(strays), "has no geometry", dtype=object)
            where[own] = [
                f"lies {m:,.1f} m from the nearest line, {name}"
                for m, name in zip(meters, drawing.names[other], strict=True)
            ]
            for each, text in zip(strays.itertuples(), where, strict=True):
                by_name = f"names the node {each.unknown_node!r}, which no line reaches"
                message = f"{kind.title()} {each.name} {by_name if each.unknown_node else text}."
                message += f" {fate}" if each.node < 0 else " It connects nothing."
                yield LayerProblem(f"{kind} on no line", each.name, message, each.shape)


def _incomplete(drawing: Drawing) -> Iterator[LayerProblem]:
    feature = drawing.pieces.feature  # in rising order
    for row in np.flatnonzero(drawing.lines["shape"].isna()).tolist():
        name, own = drawing.lines["name"].iat[row], range(*np.searchsorted(feature, [row, row + 1]))
        fate = "It is drawn straight, so its risk is rough." if own else "It is not in the net."
        point = drawing.middle(own[0]) if own else None
        yield LayerProblem("no geometry", name, f"Line {name} has no route. {fate}", point, own)
    for load in drawing.loads[drawing.loads["p_mw"].isna()].itertuples():
        yield LayerProblem(
            "no size", load.name, f"Load {load.name} has no size, so it is 0.", load.shape
        )


def _scattered_nodes(drawing: Drawing) -> Iterator[LayerProblem]:
    """As when each circuit numbers its nodes from 1, or 0 stands for no name."""
    pieces = drawing.pieces
    off_m = np.linalg.norm(pieces.tips - drawing.places[pieces.ends], axis=2)
    scattered = pieces.is_named & ~np.isin(np.arange(pieces.nodes), drawing.roots)
    scattered &= np.bincount(pieces.ends.ravel(), off_m.ravel() > _SCATTERED_M, pieces.nodes) > 0
    piece, side = np.nonzero(scattered[pieces.ends])
    for ends in _groups(pieces.ends[piece, side], np.arange(len(piece))):
        own, tips = piece[ends], pieces.tips[piece[ends], side[ends]]
        name = drawing.node_names[pieces.ends[own[0], side[ends[0]]]]
        text = (
            f"Line {drawing.listed(own)} are joined at the node {name!r}, though their ends lie"
            f" {np.hypot(*np.ptp(tips, axis=0)):,.0f} m apart. Give each place its own name."
        )
        yield LayerProblem("node in two places", name, text, shapely.Point(tips[0]), own)


def _guesses(drawing: Drawing) -> Iterator[LayerProblem]:
    for device in drawing.devices[drawing.devices["guess"]].itertuples():
        kind, verb = _KINDS[device.role], "open" if device.role == "switches" else "feed"
        text = (
            f"{kind.title()} {device.name} lies on a junction, and is taken to {verb} line"
            f" {drawing.names[device.mounted_on]}. Move it along its line, or name that in a column"
            " 'line'."
        )
        problem = f"{kind} on a junction"
        yield LayerProblem(problem, device.name, text, device.shape, [device.mounted_on])
    for switch in drawing.devices[drawing.devices["beside"]].itertuples():
        text = (
            f"Switch {switch.name} is open, yet its circuit goes on behind it with no other supply."
            " It is taken to lie beside the line, as a capacitor's does. If it does open a line,"
            " name that in a column 'line'."
        )
        yield LayerProblem("switch beside the line", switch.name, text, switch.shape)
    piece, side = np.nonzero(np.isin(drawing.pieces.ends, drawing.joints))
    node = drawing.pieces.ends[piece, side]
    for ends in _groups(node, np.arange(len(node))):
        own = piece[ends]
        text = (
            f"Line {drawing.listed(own)} name different circuits. They are joined, since some have"
            " no other supply. Check their circuits, and look for a gap or a missing source."
        )
        point = drawing.point(node[ends[0]])
        yield LayerProblem("circuits joined", drawing.names[own[0]], text, point, own)


def _duplicates(drawing: Drawing) -> Iterator[LayerProblem]:
    for piece in np.flatnonzero(drawing.pieces.copy_of >= 0).tolist():
        name, first = drawing.names[piece], drawing.lines["name"].iat[drawing.pieces.copy_of[piece]]
        text = f"Line {name} is drawn over line {first}, and is set out of service there."
        yield LayerProblem("duplicate", name, text, drawing.middle(piece), [piece])
    loads, sources = drawing.loads.query("node >= 0"), drawing.sources.query("node >= 0")
    for kind, table in (
        ("Switch", drawing.devices[drawing.devices["twin"]]),
        ("Load", loads[loads.duplicated(["node", "name", "bits"])]),
        ("Source", sources[sources.duplicated("node")]),
    ):
        for each in table.itertuples():
            text = f"{kind} {each.name} lies on another. Both are in the net."
            yield LayerProblem("duplicate", each.name, text, each.shape)


def _near_misses(drawing: Drawing) -> Iterator[LayerProblem]:
    """Loose ends near a line that they do not join. One with a supplied load is a true end."""
    pieces, loads = drawing.unsplit, drawing.loads["node"][drawing.loads["node"] >= 0].to_numpy()
    meant = np.isin(pieces.ends, np.append(drawing.roots, loads[drawing.supplied[loads]]))
    meant |= pieces.is_named[pieces.ends]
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
        yield LayerProblem("near miss", name, text, points[pair.end])


def _unwired_ties(drawing: Drawing) -> Iterator[LayerProblem]:
    """Switches that lead nowhere by their nodes' names, though a line ends where they are drawn."""
    pieces, links = drawing.pieces, drawing.links
    points = (drawing.loads, drawing.capacitors, drawing.sources)
    used = np.concatenate([pieces.ends.ravel(), links["node"], links["far"]])
    used = np.concatenate([used, *(each["node"][each["node"] >= 0] for each in points)])
    alone = (np.bincount(used, minlength=pieces.nodes) == 1) & pieces.is_named
    links = links[alone[links["node"]] | alone[links["far"]]]
    piece, side = np.nonzero((pieces.degree() == 1)[pieces.ends] & pieces.is_named[pieces.ends])
    tree = shapely.STRtree(shapely.points(pieces.tips[piece, side]))
    for link, end in tree.query(links["shape"].to_numpy(), "dwithin", pieces.snap_m).T:
        switch, node = links.iloc[link], pieces.ends[piece[end], side[end]]
        if node not in (switch["node"], switch["far"]):
            text = (
                f"Switch {switch['name']} leads nowhere by its nodes' names, though line"
                f" {drawing.names[piece[end]]} ends there. If it is a tie that a plan may close,"
                f" give it that line's node, {drawing.node_names[node]!r}."
            )
            yield LayerProblem("near miss", switch["name"], text, switch["shape"])
