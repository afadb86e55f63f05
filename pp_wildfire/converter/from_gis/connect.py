"""The steps from the layers' tables to a wired drawing. Node names come before places."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.converter.from_gis import bypasses, circuits, mounting, nodes, wiring
from pp_wildfire.converter.from_gis.drawing import Drawing
from pp_wildfire.converter.from_gis.nodes import ENDS
from pp_wildfire.converter.from_gis.vocabulary import DEVICES
from pp_wildfire.converter.from_gis.wiring import Pieces
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Ints

_AT_ONE_NODE = ("loads", "capacitors", "sources")


def connect(tables: dict[str, pd.DataFrame], snap_m: float, notes: list[str]) -> Drawing:
    lines, points = tables["lines"].copy(), _points(tables)
    lines[["circuit"]], points[["circuit"]], _ = nodes.number_names(lines, points, ["circuit"])
    ends, names = _number_nodes(lines, points, notes)
    routes = nodes.named_routes(lines["shape"].to_numpy(), ends, points, len(names))
    unsplit = _join_lines(wiring.join_ends(routes, snap_m, ends, len(names)), lines, points)
    unsplit, pole = circuits.part_circuits(unsplit, lines["circuit"].to_numpy())
    pieces = _attach(unsplit, lines, points)
    label, joints = _feed(pieces, pole, lines, points)
    pieces, unsplit = pieces.renumbered(label), unsplit.renumbered(label)
    for column in ("node", "far"):
        points[column] = np.append(label, -1)[points[column]]

    def placed(role: str) -> pd.DataFrame:
        own = points[points["role"] == role].set_index("row")
        return tables[role].assign(**{key: own[key] for key in ("node", "shape", "unknown_node")})

    loads, capacitors, sources = map(placed, _AT_ONE_NODE)
    _check_sources(sources, pieces)
    devices = points[points["role"].isin(DEVICES)]
    pieces, devices = _mount(pieces, lines, devices, sources, loads)
    node_names = np.full(pieces.nodes, None)
    node_names[pieces.named] = names
    return Drawing(
        pieces, unsplit, lines, devices, loads, capacitors, sources, node_names, label[joints]
    )


def _points(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """All but the lines as one table, with what the wiring depends on."""
    usual = {"closed": True, "in_service": True, "bypass": False, "has_phases": False}
    usual_texts = dict.fromkeys(("type", "line", *ENDS), "")
    parts = []
    for role in (*DEVICES, *_AT_ONE_NODE):
        table = tables[role].rename(columns={"node": "from_node"})
        own = {key: table.get(key, default) for key, default in (usual | usual_texts).items()}
        parts.append(table[["name", "shape", "bits", "circuit"]].assign(role=role, **own))
    points = pd.concat([each for each in parts if len(each)]).reset_index(names="row")
    return points.assign(closed=points["closed"] & points["in_service"])


def _number_nodes(
    lines: pd.DataFrame, points: pd.DataFrame, notes: list[str]
) -> tuple[Ints, np.ndarray]:
    """The lines' nodes, and the names. `points` gets `node`, `far` and `unknown_node`."""
    if (lines[ENDS] == "").all(axis=None) and (points[ENDS] != "").any(axis=None):
        roles = points["role"][(points[ENDS] != "").any(axis=1)].unique()
        notes.append(
            f"The {name_some(roles)} name their nodes, but the lines do not, so the drawing decides"
            " the wiring. Map the lines' from_node and to_node."
        )
        points[ENDS] = ""
    named = points[ENDS] != ""
    differ = named.all(axis=1) & (points["from_node"] != points["to_node"])
    half = points["role"].isin(DEVICES) & named.any(axis=1) & ~differ
    if half.any():
        notes.append(
            f"Only one node is named for {name_some(points['name'][half], 5)}, so the drawing"
            " decides which line each is on."
        )
        points.loc[half, ENDS] = ""
    ends, numbers, names = nodes.number_names(lines, points, ENDS)
    node, far = numbers.T
    wired = components(len(names), node[far >= 0], far[far >= 0])
    reached = np.append(np.isin(wired, wired[ends[ends >= 0]]), False)  # the last is for -1
    points["unknown_node"] = points["from_node"].where(~reached[node], "")
    kept = reached.copy()
    kept[node[far >= 0]] = kept[far[far >= 0]] = True
    number = np.where(kept, np.cumsum(kept) - 1, -1)
    points["node"] = np.where(reached[node] | (far >= 0), number[node], -1)
    points["far"] = number[far]
    return number[ends], names[kept[:-1]]


def _join_lines(pieces: Pieces, lines: pd.DataFrame, points: pd.DataFrame) -> Pieces:
    bits, circuit = (lines["bits"] * lines["in_service"]).to_numpy(), lines["circuit"].to_numpy()
    # Of duplicates an overhead line stays, so that no fire risk is lost.
    rank = 4 * (lines["type"] == "cs").to_numpy() - np.bitwise_count(bits).astype(int)
    hubs = points["shape"][points["role"].isin([*DEVICES, "sources"]) & (points["from_node"] == "")]
    linked = pieces.named[points.loc[points["far"] >= 0, ["node", "far"]].to_numpy()]
    pieces = wiring.mark_duplicates(pieces, rank, bits, circuit)
    pieces = wiring.make_tees(wiring.bridge(pieces, hubs.to_numpy(), linked), circuit)
    return wiring.mark_duplicates(pieces, rank, bits, circuit)


def _attach(pieces: Pieces, lines: pd.DataFrame, points: pd.DataFrame) -> Pieces:
    """Cut the lines at the points. Their `node` and `far` are then those of the pieces."""
    drawn = points["from_node"] == ""
    points["footprint"] = points["shape"].where(drawn, None)
    points["shape"] = wiring.points_of(pieces, points["shape"].to_numpy())
    for column in ("node", "far"):
        points[column] = np.append(pieces.named, -1)[points[column]]
    pieces, points.loc[drawn, "node"] = wiring.attach(pieces, points[drawn], lines)
    return pieces


def _feed(
    pieces: Pieces, pole: Ints, lines: pd.DataFrame, points: pd.DataFrame
) -> tuple[Ints, Ints]:
    """Each node's number once busbars and circuits are joined, and the joints that are guesses."""
    devices, is_source = points[points["role"].isin(DEVICES)], points["role"] == "sources"
    bars = nodes.busbars(pieces, devices, points[is_source])
    first = bars.groupby("source")["node"].first()
    points.loc[first.index, "node"] = first
    in_service = lines["in_service"].to_numpy()
    joints = circuits.circuit_joints(pieces, pole, in_service, devices, points[is_source])
    one = np.concatenate([bars["node"], joints["one"]]).astype(int)
    other = np.concatenate([first.loc[bars["source"]], joints["other"]]).astype(int)
    label = components(pieces.nodes, one, other).astype(np.int64)
    return label, joints["one"][joints["guess"]].to_numpy(int)


def _check_sources(sources: pd.DataFrame, pieces: Pieces) -> None:
    if sources.query("node >= 0 and in_service").empty:
        meters = shapely.distance(sources["shape"].to_numpy()[:12, None], pieces.shapes).min(axis=1)
        far = [
            f"{source.name} names the node {source.unknown_node!r}, which no line reaches"
            if source.unknown_node
            else f"{source.name} " + (f"is {m:,.1f} m away" if m >= 0 else "has no geometry")
            for source, m in zip(sources.itertuples(), meters, strict=False)
        ]
        raise InputError(
            f"No source in service lies on a line: {name_some(far)}. Move each to the start of its"
            " feeders, name its node, or raise snap_m."
        )


def _mount(
    pieces: Pieces,
    lines: pd.DataFrame,
    devices: pd.DataFrame,
    sources: pd.DataFrame,
    loads: pd.DataFrame,
) -> tuple[Pieces, pd.DataFrame]:
    """Put each drawn device on its line, across another device, or `beside` the line."""
    host = bypasses.hosts_of(devices)
    aside = devices["bypass"] & (host >= 0)
    # The units of a bank, and whatever bypasses a device, go where that goes.
    units = devices[(devices["role"] != "switches") & (devices["node"] >= 0) & (devices["far"] < 0)]
    bank = units.reset_index().groupby(["role", "node"])["index"].transform("first")
    leader = pd.Series(bank.to_numpy(), units.index).reindex(devices.index, fill_value=-1)
    follows = (leader >= 0) & (leader != leader.index)

    mounted = mounting.mount(pieces, lines, devices[~aside & ~follows], sources, loads)
    passed = pd.DataFrame({"guess": []}, dtype=bool)
    if not mounted["closed"].all():
        hops = mounting.count_hops(pieces, mounted, sources)
        passed = bypasses.not_in_series(pieces, lines, mounted, sources, loads, hops)
    if len(passed):
        aside[passed.index] = True
        mounted = mounting.mount(pieces, lines, devices[~aside & ~follows], sources, loads)
    beside = devices.index.isin(passed.index[passed["guess"]])
    leader = leader.mask(aside, host).mask(beside | (aside & host.isin(passed.index)), -1)
    devices = devices.assign(beside=beside, bypass=devices["bypass"] | aside)
    for name, none in (("piece", -1), ("guess", False), ("twin", False)):
        devices[name] = mounted[name].reindex(devices.index, fill_value=none)
    devices["mounted_on"] = devices["piece"]

    pieces, devices = mounting.insert(pieces, devices, leader[leader >= 0])
    dead_ends = devices.index[aside & (leader < 0)]
    devices.loc[dead_ends, "far"] = pieces.nodes + np.arange(len(dead_ends))
    pieces = replace(pieces, nodes=pieces.nodes + len(dead_ends))
    return pieces, mounting.face_sources(pieces, devices, sources)
