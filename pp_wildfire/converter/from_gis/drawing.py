"""The layers once they are wired."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.converter.from_gis.nodes import borrow_places
from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.errors import name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints


@dataclass(frozen=True)
class Drawing:
    """The tables of points have `shape`, and `node`, which is -1 off the lines.

    `devices` are the switches, regulators and step-down transformers. Each has its `role`, and its
    `row` in that role's table. It opens a `piece`, or is a link from `node` to a `far` node.
    """

    pieces: Pieces
    unsplit: Pieces  # before the points cut them
    lines: pd.DataFrame
    devices: pd.DataFrame
    loads: pd.DataFrame
    capacitors: pd.DataFrame
    sources: pd.DataFrame
    node_names: np.ndarray  # by node; None where the layers give none
    joints: Ints  # the nodes at which two circuits are joined by a guess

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
        conducts[self.devices.query("piece >= 0 and not closed")["piece"]] = False
        return conducts

    @cached_property
    def links(self) -> pd.DataFrame:
        return self.devices[self.devices["far"] >= 0]

    def parts(self, pieces: Bools, links: Any) -> Ints:
        """By node: the part of the net that it is in, with only these pieces and links."""
        ends = [self.pieces.ends[pieces], self.links.loc[links, ["node", "far"]].to_numpy()]
        return components(self.pieces.nodes, *np.vstack(ends).T)

    @cached_property
    def zone(self) -> Ints:
        """The parts in the normal state."""
        return self.parts(self.conducts, self.links["closed"])

    @cached_property
    def roots(self) -> Ints:
        return np.unique(self.sources.query("node >= 0 and in_service")["node"])

    @cached_property
    def supplied(self) -> Bools:
        return np.isin(self.zone, self.zone[self.roots])

    @cached_property
    def places(self) -> Floats:
        """By node: x and y, or NaN."""
        pieces, ends = self.pieces, self.links[["node", "far"]].to_numpy()
        tips = pd.DataFrame(pieces.tips.reshape(-1, 2)).groupby(pieces.ends.ravel()).mean()
        symbols = pd.DataFrame(shapely.bounds(self.links["shape"].to_numpy())[:, :2].repeat(2, 0))
        nodes = range(pieces.nodes)
        places = tips.reindex(nodes).fillna(symbols.groupby(ends.ravel()).mean().reindex(nodes))
        return borrow_places(places.to_numpy(), ends)

    def middle(self, piece: int) -> Any:
        return shapely.line_interpolate_point(self.pieces.shapes[piece], 0.5, normalized=True)

    def point(self, node: int) -> Any:
        return None if np.isnan(self.places[node, 0]) else shapely.Point(self.places[node])

    def listed(self, pieces: Ints) -> str:
        return name_some(dict.fromkeys(self.names[pieces]), 6)
