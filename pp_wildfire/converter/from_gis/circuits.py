"""Circuits that share poles stay apart, but for their ties and their substation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.model.graph import components, spanning_forest
from pp_wildfire.model.grid import Bools, Ints


def part_circuits(pieces: Pieces, circuit: Ints) -> tuple[Pieces, Ints]:
    """Give each circuit at a node its own node. Also returns each node's pole: its old number.

    `circuit` is by feature, and -1 where none is named. A named node is never parted.
    """
    if circuit.max() < 1:
        return pieces, np.arange(pieces.nodes)
    ends = pd.DataFrame({"node": pieces.ends.ravel(), "circuit": circuit[pieces.feature].repeat(2)})
    ends.loc[pieces.is_named[ends["node"]], "circuit"] = -1
    # A line of no circuit continues the circuit that has the fewest lines there.
    counts = ends[ends["circuit"] >= 0].groupby(["node", "circuit"]).size()
    fewest = counts.sort_values(kind="stable").reset_index().drop_duplicates("node")
    first = fewest.set_index("node")["circuit"].reindex(ends["node"], fill_value=-1).to_numpy()
    moved = ends[(ends["circuit"] >= 0) & (ends["circuit"] != first)]
    further, number = np.unique(moved.to_numpy(), axis=0, return_inverse=True)
    ends.loc[moved.index, "node"] = pieces.nodes + number.ravel()
    pole = np.append(np.arange(pieces.nodes), further[:, 0])
    return replace(pieces, ends=ends["node"].to_numpy().reshape(-1, 2), nodes=len(pole)), pole


def circuit_joints(
    pieces: Pieces, pole: Ints, in_service: Bools, devices: pd.DataFrame, sources: pd.DataFrame
) -> pd.DataFrame:
    """The nodes of one pole that are joined after all: `one`, `other`, and if that is a `guess`.

    A switch joins the circuits that end at it. Lines that their own circuit does not supply join
    another circuit once: at a source, else at a switch, else where one of the two ends. That is no
    guess for the far end of a tie, which lies behind an open switch or is not `in_service`.
    """
    pole = np.append(pole, np.arange(len(pole), pieces.nodes))
    shared = np.flatnonzero(np.bincount(pole)[pole] > 1)
    sides = pd.DataFrame({"pole": pole[shared], "one": shared})
    pairs = sides.merge(sides.rename(columns={"one": "other"})).query("one < other")
    if pairs.empty:
        return pairs.assign(guess=False)
    drawn, links = devices.query("node >= 0 and far < 0"), devices.query("far >= 0 and closed")
    roots = sources["node"][(sources["node"] >= 0) & sources["in_service"]]
    pairs = pairs.assign(
        source=pairs["pole"].isin(pole[roots]),
        closed=pairs["pole"].isin(pole[drawn["node"][drawn["closed"]]]),
        open=pairs["pole"].isin(pole[drawn["node"][~drawn["closed"]]]),
        loose=(pieces.degree()[pairs[["one", "other"]].to_numpy()] == 1).sum(axis=1),
    )
    pairs = pairs[pairs["source"] | (pairs["loose"] > 0)]
    pairs = pairs.sort_values(["source", "closed", "open", "loose"], ascending=False)
    tie = pairs["open"] | (pairs["closed"] & ~pairs["source"] & (pairs["loose"] == 2))

    def zones(lines: Bools, *more: Ints) -> Ints:
        ends = [pieces.ends[pieces.usable & lines], links[["node", "far"]].to_numpy(), *more]
        return components(pieces.nodes, *np.vstack(ends).T)

    opened = np.setdiff1d(drawn["node"][~drawn["closed"]], drawn["node"][drawn["closed"]])
    zone = zones(in_service[pieces.feature] & ~np.isin(pieces.ends, opened).any(axis=1))
    one, other = zone[pairs["one"]], zone[pairs["other"]]
    feeds = spanning_forest(len(zone), one, other, zone[roots], np.arange(len(pairs)))
    pairs = pairs[feeds | (tie & ~pairs["pole"].duplicated())]
    joints, sure = (
        pairs[["one", "other"]].to_numpy(),
        pairs[["source", "closed", "open"]].any(axis=1),
    )
    whole = zones(pieces.usable, joints[sure])
    return pairs.assign(guess=~sure & ~np.isin(whole[joints], whole[roots]).all(axis=1))
