"""Switches that are drawn on a line, but are not in series with it."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.model.graph import components, spanning_forest
from pp_wildfire.model.grid import Bools, Floats, Ints

_BYPASS_M = 100.0  # a regulator's bypass may be drawn a span away from it
_FEWEST_LOADS = 5  # fewer may well be switched off in the normal state


def hosts_of(devices: pd.DataFrame) -> pd.Series:
    """For each switch, the device at its node that it could bypass, or -1."""
    drawn = devices[(devices["node"] >= 0) & (devices["far"] < 0)]
    hosts = drawn[(drawn["role"] != "step_downs") & ~drawn["bypass"]]
    hosts = hosts.assign(switch=hosts["role"] == "switches", plain=hosts["type"] != "CB")
    best = hosts.sort_values(["switch", "plain", "closed"], ascending=[True, True, False])
    best = best["node"].drop_duplicates()
    host = pd.Series(best.index, best).reindex(drawn["node"], fill_value=-1).set_axis(drawn.index)
    host = host[(host != host.index) & (drawn["role"] == "switches")]
    return host.reindex(devices.index, fill_value=-1)


def not_in_series(
    pieces: Pieces,
    lines: pd.DataFrame,
    devices: pd.DataFrame,
    sources: pd.DataFrame,
    loads: pd.DataFrame,
    hops: Floats,
) -> pd.DataFrame:
    """The open switches that the normal state's supply must pass by, and if that is a `guess`.

    One that would leave lines with no supply is a bypass if it is at a closed device or near a
    regulator. Failing that, it is beside the line if the circuit's name goes on behind it.
    """
    opened = devices[(devices["piece"] >= 0) & ~devices["closed"]]
    piece, node = opened["piece"].to_numpy(), opened["node"].to_numpy()
    side = (pieces.ends[piece, 0] != node).astype(int)
    ends, behind = pieces.ends.copy(), pieces.nodes + 2 * piece + side
    ends[piece, side] = behind
    live = pieces.usable & lines["in_service"].to_numpy()[pieces.feature]
    links = devices.query("far >= 0 and closed")[["node", "far"]].to_numpy()
    zone = components(pieces.nodes + ends.size, *np.vstack([ends[live], links]).T)
    roots = zone[sources["node"][(sources["node"] >= 0) & sources["in_service"]]]
    zone = np.where(np.isin(zone, roots), roots[0], zone)

    host = devices.reindex(hosts_of(devices)[opened.index]).set_axis(opened.index)
    regulators = devices["shape"][(devices["role"] == "regulators") & devices["closed"]]
    near = shapely.STRtree(regulators.to_numpy()).query(opened["shape"], "dwithin", _BYPASS_M)[0]
    at_closed = host["closed"].eq(True)
    bypass = np.isin(np.arange(len(opened)), near) | (at_closed & (host["type"] == "CB"))
    paired = at_closed & (pieces.degree()[node] <= 2)
    starts = np.bincount(pieces.ends[pieces.usable, 0], minlength=pieces.nodes)[node]
    found = pd.DataFrame(
        {
            "one": zone[node],
            "other": zone[behind],
            "loads": np.select([bypass, paired], [0, 1], _FEWEST_LOADS),
            # Lines are mostly drawn along the flow, so that those at a tie point at each other.
            "head_on": (starts == 0) | (starts == pieces.degree()[node]),
            "hops": hops[node],
            "guess": ~(bypass | paired),
        }
    )
    may = (opened["role"] == "switches") & (opened["line"] == "")
    found = found[may & (bypass | paired | _one_circuit(pieces, lines)[node])]
    found = found.sort_values(["loads", "head_on", "hops"])
    one, other = found["one"].to_numpy(), found["other"].to_numpy()
    found = found[spanning_forest(len(zone), one, other, roots[:1], np.arange(len(found)))]
    count = np.bincount(zone[loads["node"][loads["node"] >= 0]], minlength=zone.max() + 1)
    return found.loc[_needed(found, count, roots[0]), ["guess"]]


def _one_circuit(pieces: Pieces, lines: pd.DataFrame) -> Bools:
    """By node: whether its lines all name the same circuit."""
    circuit = lines["circuit"].to_numpy()[pieces.feature[pieces.usable]].repeat(2)
    by_node = pd.Series(circuit).groupby(pieces.ends[pieces.usable].ravel())
    same = (by_node.min() == by_node.max()) & (by_node.min() >= 0)
    return np.asarray(same.reindex(range(pieces.nodes), fill_value=False))


def _needed(tree: pd.DataFrame, loads: Ints, root: int) -> Bools:
    """The switches of a tree of zones that lead from the root to as many loads as each asks for."""
    one, other = tree["one"].to_numpy(), tree["other"].to_numpy()
    graph = sparse.csr_matrix((np.ones(len(tree)), (one, other)), shape=(len(loads),) * 2)
    order, parent = breadth_first_order(graph, root, directed=False)
    child = np.where(parent[one] == other, one, other)
    behind, asked, reached = loads.copy(), np.zeros_like(loads), np.zeros(len(loads), dtype=bool)
    asked[child], reached[root] = tree["loads"], True
    for zone in order[:0:-1]:
        behind[parent[zone]] += behind[zone]
    for zone in order[1:]:
        reached[zone] = reached[parent[zone]] and behind[zone] >= asked[zone]
    return reached[child]
