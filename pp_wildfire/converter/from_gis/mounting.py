"""Which of the lines at its node a switch opens."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.model.grid import Floats

_ON_M, _OFF_M = 0.002, 0.05  # a switch is drawn on one line if it is this near, and off the others


def _hops(pieces: Pieces, switches: pd.DataFrame, sources: pd.DataFrame) -> Floats:
    """By node: how far it is from a source, with a long way round at each open switch."""
    tails, heads = pieces.ends[pieces.usable].T
    opened = switches["node"][~switches["closed"]]
    cost = 1.0 + pieces.nodes * (np.isin(tails, opened) | np.isin(heads, opened))
    graph = sparse.csr_matrix((cost, (tails, heads)), shape=(pieces.nodes,) * 2)
    roots = sources["node"][sources["node"] >= 0].unique()
    return np.asarray(dijkstra(graph, directed=False, indices=roots, min_only=True))


def mount(
    pieces: Pieces,
    lines: pd.DataFrame,
    switches: pd.DataFrame,
    sources: pd.DataFrame,
    loads: pd.DataFrame,
) -> pd.DataFrame:
    """For each switch on a line: its `piece`, and whether that is a `guess` or it is a `twin`.

    It takes the line that it names, else the one that it is drawn on. Failing both it takes one
    of its own phases, then a lateral before a line that passes, then the side away from the source.
    """
    switches, usable = switches[switches["node"] >= 0], np.flatnonzero(pieces.usable)
    ends = pieces.ends[usable]
    sides = pd.DataFrame(
        {"piece": usable.repeat(2), "node": ends.ravel(), "far": ends[:, ::-1].ravel()}
    )
    pairs = switches[["node"]].reset_index(names="switch").merge(sides, on="node")
    own, feature = switches.loc[pairs["switch"]], pieces.feature[pairs["piece"]]
    distance = shapely.distance(own["shape"].to_numpy(), pieces.shapes[pairs["piece"]])
    hops = _hops(pieces, switches, sources)
    pairs = pairs.assign(feature=feature, m=distance, close=distance < _OFF_M)
    alone = pairs.groupby("switch")["close"].transform("sum") == 1
    pairs = pairs.assign(
        unnamed=own["line"].to_numpy() != lines["name"].to_numpy()[feature],
        off=~(alone & (distance <= _ON_M)),
        unlike=own["bits"].to_numpy() != lines["bits"].to_numpy()[feature],
        passes=pairs.duplicated(["switch", "feature"], keep=False),
        upstream=hops[pairs["far"]] < hops[pairs["node"]],
        m=distance.round(2),
        name=lines["name"].to_numpy()[feature],  # so that the order of the rows decides nothing
    )
    ranks = ["switch", "unnamed", "off", "unlike", "passes", "upstream", "m", "name"]
    pairs = pairs.sort_values(ranks)
    best = pairs.drop_duplicates("switch").set_index("switch")
    unsure, count = best["unnamed"] & best["off"], pairs.groupby("switch").size()
    # Several switches of the same phases at one node take its lines in turn.
    turn = switches[unsure].groupby(["node", "bits"]).cumcount().reindex(best.index, fill_value=0)
    wanted = (turn % count).reindex(pairs["switch"]).to_numpy()
    piece = pairs[pairs.groupby("switch").cumcount() == wanted].set_index("switch")["piece"]
    matters = best["node"].isin(sources["node"])
    matters |= best["node"].isin(loads["node"]) & ~switches["closed"]
    repeated = switches.assign(piece=piece).duplicated(["node", "bits", "piece"])
    return pd.DataFrame(
        {
            "piece": piece,
            "guess": unsure & (count + matters > 2),
            "twin": repeated | ((turn > 0) & (count <= 2)),
        }
    )
