"""Which of the lines at its node a switch opens, or a regulator or transformer feeds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.model.grid import Floats

_ON_M, _OFF_M = 0.002, 0.05  # a switch is drawn on one line if it is this near, and off the others
_SIGHT_M = 10.0  # a line's bearing is taken over this length
_BEND_DEGREE = 30  # a smaller difference says less than the conductors do


def count_hops(pieces: Pieces, devices: pd.DataFrame, sources: pd.DataFrame) -> Floats:
    """By node: how far it is from a source, with a long way round at each open switch."""
    links = devices[devices["far"] >= 0].sort_values("closed", ascending=False)
    links = links.drop_duplicates(["node", "far"])
    lines = pieces.ends[pieces.usable]
    opened = devices["node"][~devices["closed"] & (devices["far"] < 0)]
    is_open = np.append(np.isin(lines, opened).any(axis=1), ~links["closed"])
    ends = np.vstack([lines, links[["node", "far"]].to_numpy()])
    graph = sparse.csr_matrix((1.0 + pieces.nodes * is_open, ends.T), shape=(pieces.nodes,) * 2)
    roots = sources["node"][(sources["node"] >= 0) & sources["in_service"]].unique()
    return np.asarray(dijkstra(graph, directed=False, indices=roots, min_only=True))


def mount(
    pieces: Pieces,
    lines: pd.DataFrame,
    devices: pd.DataFrame,
    sources: pd.DataFrame,
    loads: pd.DataFrame,
) -> pd.DataFrame:
    """The devices, each with its `piece` or -1, and whether that is a `guess` or it is a `twin`.

    It takes the line that it names, else the one that it is drawn on. Failing both it takes one
    of its own phases, then a lateral before a line that passes, then the side away from the source.
    """
    drawn = devices[(devices["node"] >= 0) & (devices["far"] < 0)]
    pairs = _candidates(pieces, lines, drawn, count_hops(pieces, devices, sources))
    best = pairs.drop_duplicates("device").set_index("device")
    drawn = drawn.loc[best.index]
    unsure, count = best["unnamed"] & best["off"], pairs.groupby("device").size()
    # Several devices of the same phases at one node take its lines in turn.
    turn = drawn[unsure].groupby(["node", "bits"]).cumcount().reindex(best.index, fill_value=0)
    wanted = (turn % count).reindex(pairs["device"]).to_numpy()
    piece = pairs[pairs.groupby("device").cumcount() == wanted].set_index("device")["piece"]
    matters = best["node"].isin(sources["node"])
    matters |= best["node"].isin(loads["node"]) & ~drawn["closed"]
    repeated = drawn.assign(piece=piece).duplicated(["role", "node", "bits", "piece"])
    repeated |= (turn > 0) & (count <= 2) & drawn.duplicated(["role", "node"])
    return devices.assign(
        piece=piece.reindex(devices.index, fill_value=-1),
        guess=(unsure & (count + matters > 2)).reindex(devices.index, fill_value=False),
        twin=repeated.reindex(devices.index, fill_value=False),
    )


def _candidates(
    pieces: Pieces, lines: pd.DataFrame, devices: pd.DataFrame, hops: Floats
) -> pd.DataFrame:
    """Each `device` with each `piece` at its node, the likeliest first."""
    usable = np.flatnonzero(pieces.usable)
    ends = pieces.ends[usable]
    sides = pd.DataFrame(
        {"piece": usable.repeat(2), "node": ends.ravel(), "far": ends[:, ::-1].ravel()}
    )
    pairs = devices[["node"]].reset_index(names="device").merge(sides, on="node")
    own = devices.loc[pairs["device"]].reset_index(drop=True)
    pairs["feature"] = pieces.feature[pairs["piece"]]
    line = lines.iloc[pairs["feature"]].reset_index(drop=True)

    def by_device(column: pd.Series, how: str) -> pd.Series:
        return column.groupby(pairs["device"]).transform(how)

    distance = pd.Series(shapely.distance(own["shape"].to_numpy(), pieces.shapes[pairs["piece"]]))
    upstream = pd.Series(hops[pairs["far"]] < hops[pairs["node"]])
    junction = by_device(upstream, "size") > 2
    is_tie = junction & ~own["closed"] & (by_device(upstream, "sum") > 1)
    incoming_ka = by_device(line["max_i_ka"].where(upstream, 0.0), "max")
    of_circuit = line.groupby([pairs["device"], "circuit"])["name"].transform("size")
    turn_degree = _turns(pieces, pairs[junction]).reindex(pairs.index, fill_value=0.0)
    ranks = {
        "unnamed": own["line"] != line["name"],
        "off": (by_device(distance < _OFF_M, "sum") != 1) | (distance > _ON_M),
        "unlike": own["has_phases"] & (own["bits"] != line["bits"]),
        "within_circuit": (of_circuit > 1) | (line["circuit"] < 0),
        "passes": pairs.duplicated(["device", "feature"], keep=False),
        "wrong_side": upstream != is_tie,  # a tie opens a line that is fed from its other end
        "phases": np.bitwise_count(line["bits"].to_numpy(int)) * junction,
        "straight": -(turn_degree // _BEND_DEGREE),
        "heavy": junction & (line["max_i_ka"] >= incoming_ka),
        "straighter": -turn_degree.round(),
        "m": distance.round(2),
        "name": line["name"],  # so that the order of the rows decides nothing
    }
    return pairs.assign(**ranks).sort_values(["device", *ranks])


def _turns(pieces: Pieces, pairs: pd.DataFrame) -> pd.Series:
    """For each line at a node: by how many degrees it misses continuing another line there."""
    piece = pairs["piece"].to_numpy()
    side = (pieces.ends[piece, 0] != pairs["node"].to_numpy()).astype(int)
    ahead = shapely.line_interpolate_point(pieces.shapes[piece], _SIGHT_M * (1 - 2 * side))
    way = (shapely.get_coordinates(ahead) - pieces.tips[piece, side]) @ [1, 1j]
    bearings = pairs[["device"]].assign(degree=np.angle(way, deg=True)).reset_index()
    both = bearings.merge(bearings, on="device").query("index_x != index_y")
    turn = ((both["degree_x"] - both["degree_y"]) % 360 - 180).abs()
    return turn.groupby(both["index_x"]).min()


def insert(pieces: Pieces, devices: pd.DataFrame, leader: pd.Series) -> tuple[Pieces, pd.DataFrame]:
    """Make links of the `leader`s, with a new node at the end of each one's piece.

    The devices that index `leader` go between the same two nodes.
    """
    devices, ends = devices.copy(), pieces.ends.copy()
    leader = leader[devices["piece"].loc[leader].to_numpy() >= 0]
    leaders, count = leader.unique(), pieces.nodes
    piece, node, far = (devices[key].to_numpy().copy() for key in ("piece", "node", "far"))
    for k in devices.index.get_indexer(leaders):
        ends[piece[k], int(ends[piece[k], 0] != node[k])] = count
        behind = (piece == piece[k]) & (node == node[k])
        behind[k] = False
        node[behind], far[k], piece[k] = count, count, -1
        count += 1
    devices = devices.assign(piece=piece, node=node, far=far)
    for column in ("node", "far"):
        devices.loc[leader.index, column] = devices[column].loc[leader].to_numpy()
    return replace(pieces, ends=ends, nodes=count), devices


def face_sources(pieces: Pieces, devices: pd.DataFrame, sources: pd.DataFrame) -> pd.DataFrame:
    """Each regulator and transformer with its `node` toward the source, and its `hops` from it."""
    turned = (devices["role"] != "switches") & (devices["far"] >= 0)
    if not turned.any():
        return devices.assign(hops=0.0)
    hops, devices = count_hops(pieces, devices, sources), devices.copy()
    turned &= hops[devices["far"]] < hops[devices["node"]]
    devices.loc[turned, ["node", "far"]] = devices.loc[turned, ["far", "node"]].to_numpy()
    return devices.assign(hops=hops[devices["node"]])
