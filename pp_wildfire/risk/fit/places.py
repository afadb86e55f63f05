"""Which lines a row of the records speaks of."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from pp_wildfire.geo.routes import LON_LAT, check_names, line_positions
from pp_wildfire.geo.segments import project
from pp_wildfire.io.names import EMPTY, plain_name
from pp_wildfire.io.tables import to_lon_lat, to_numbers
from pp_wildfire.model.grid import Ints
from pp_wildfire.risk.fit.lines import circuit_names, name_key
from pp_wildfire.risk.wind.read import line_segments

if TYPE_CHECKING:
    from pandapower import pandapowerNet

FARTHEST_M = 200.0  # of a point from its line
PLACE_COLUMNS = ("line", "name", "circuit", "lon", "lat")
NOWHERE, UNSTATED = -1, -2


@dataclass(frozen=True)
class Places:
    """A place is a set of lines. The first are the single lines, and the last is the whole net."""

    lines: sparse.csr_array  # [place, line]
    of_row: Ints  # NOWHERE if it matches no line, UNSTATED if its cells are empty
    groupings: list[Ints]  # for names and for circuits: by line, the place that it is in

    @property
    def whole_net(self) -> int:
        return int(self.lines.shape[0]) - 1

    def lines_of(self, place: int) -> Ints:
        return self.lines.indices[self.lines.indptr[place] : self.lines.indptr[place + 1]]


def _nearest_lines(
    net: "pandapowerNet", cells: pd.DataFrame, net_crs: Any, notes: list[str]
) -> Ints:
    points = to_lon_lat(cells)
    on_earth = np.flatnonzero((np.abs(points) <= [360, 90]).all(axis=1))
    segments = line_segments(net, net_crs, notes)
    lon, lat = np.median(segments.lon_lat.reshape(-1, 2), axis=0)
    meters = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    tree = shapely.STRtree(shapely.linestrings(project(segments.lon_lat, LON_LAT, meters)))
    row, segment = tree.query_nearest(
        shapely.points(project(points[on_earth], LON_LAT, meters)), FARTHEST_M, all_matches=False
    )
    found = np.full(len(cells), NOWHERE)
    found[on_earth[row]] = segments.line[segment]
    return found


def _by_name(cells: pd.Series, names: pd.Series, first: int) -> tuple[Ints, Ints]:
    """The place of each row and of each line, numbered from `first`. A lone line is its own."""
    keys = pd.Series([name_key(name) for name in names])
    is_shared = keys.duplicated(keep=False) & (keys != "")
    of_line = np.where(is_shared, first + pd.factorize(keys.where(is_shared))[0], keys.index)
    known = dict(zip(keys, of_line, strict=True)) | {"": NOWHERE}
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.array([known.get(name_key(k), NOWHERE) for k in distinct], int)[codes], of_line


def _by_line(net: "pandapowerNet", cells: pd.DataFrame, key: str, where: str) -> Ints:
    """By index. A name that only one line has, exactly as it is written, serves too."""
    codes, distinct = pd.factorize(cells[key], use_na_sentinel=False)
    found = np.full(len(distinct), NOWHERE)
    if key == "line":
        # One by one, "7" and "7.0" would not both find their line.
        numbers = pd.Series(to_numbers(pd.Series(distinct), cells))
        inverse, whole = pd.factorize(numbers, use_na_sentinel=False)
        found = line_positions(net, whole, False, where)[inverse]
        if "name" in cells:
            pairs = pd.DataFrame({"at": found[codes], "name": cells["name"]}).drop_duplicates()
            check_names(net, pairs["at"].to_numpy(), pairs["name"], where)
    names = pd.Series(np.arange(len(net.line)), [plain_name(name) for name in net.line["name"]])
    lone = names[~names.index.duplicated(keep=False) & (names.index != EMPTY)]
    named = lone.reindex([plain_name(each) for each in distinct], fill_value=NOWHERE).to_numpy()
    # Names may be numbers too. The reading that explains more of the column comes first.
    first, second = (named, found) if (named >= 0).sum() > (found >= 0).sum() else (found, named)
    return np.where(first >= 0, first, second)[codes]


def match_places(
    net: "pandapowerNet", cells: pd.DataFrame, net_crs: Any, where: str, notes: list[str]
) -> Places:
    """A row takes the finest place that it matches: its line, its name, its point, its circuit."""
    count, found = len(net.line), np.full(len(cells), NOWHERE)
    groupings: list[Ints] = []

    def take(places: Ints) -> None:
        found[found < 0] = places[found < 0]

    def next_place() -> int:
        return int(np.max([np.arange(count), *groupings])) + 1

    def take_groups(key: str, namings: list[pd.Series]) -> None:
        tried = [_by_name(cells[key], names, next_place()) for names in namings]
        of_row, of_line = max(tried, key=lambda each: (each[0] >= 0).sum())
        take(of_row)
        groupings.append(of_line)

    for key in (key for key in ("line", "name") if key in cells):
        take(_by_line(net, cells, key, where))
        take_groups(key, [net.line["name"]])
    is_drawn = any(net[t].get("geo", pd.Series()).notna().any() for t in ("line", "bus"))
    if not is_drawn and {"line", "name", "circuit"} & set(cells):
        cells = cells.drop(columns=["lon", "lat"], errors="ignore")
    if "lon" in cells and (found < 0).any():
        take(_nearest_lines(net, cells, net_crs, notes))
    if "circuit" in cells:
        take_groups("circuit", circuit_names(net))
    found[cells.filter(PLACE_COLUMNS).isna().all(axis=1)] = UNSTATED
    place = np.concatenate([np.arange(count), *groupings, np.full(count, next_place())])
    member = sparse.csr_array((np.ones(len(place), bool), (place, np.arange(len(place)) % count)))
    return Places(member.astype(float), found, groupings)
