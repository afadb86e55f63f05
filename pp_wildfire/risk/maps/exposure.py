"""`measure_exposure`: the kilometers of a line layer in each class of a map."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pp_wildfire.errors import name_some
from pp_wildfire.geo.segments import RouteSegments
from pp_wildfire.io.datasets import find_column
from pp_wildfire.io.features import read_features
from pp_wildfire.io.names import plain_name
from pp_wildfire.model.map_options import Layer, RiskOptions, read_arguments
from pp_wildfire.risk.maps.overlay import Overlay, overlay

MOST_CLASSES = 256  # more are a continuous field, and would each take a column


@dataclass(frozen=True)
class Exposure:
    lines: gpd.GeoDataFrame
    added: list[str]  # the columns that were measured
    found: Overlay
    notes: list[str]

    def totals(self, by: Sequence[str]) -> pd.DataFrame:
        """The sums for each value of these columns, if any, and last those of all lines."""
        lines = pd.DataFrame(self.lines).reset_index(drop=True)
        sums = lines[self.added].assign(fire_weight=lines["fire_weight"] * lines["drawn_km"])
        sums.insert(0, "line_count", 1)
        if sums["drawn_km"].isna().any():
            sums["unmeasured_lines"] = sums["drawn_km"].isna()
        table = sums.groupby(np.zeros(len(sums))).sum()
        if names := list(dict.fromkeys(find_column(self.lines, n, "The line layer") for n in by)):
            groups = sums.groupby([lines[name].map(plain_name) for name in names]).sum()
            total = table.assign(**dict.fromkeys(map(str, names), "(all)"))
            groups = groups.drop(columns=names, errors="ignore").reset_index()
            table = pd.concat([groups, total])
        mean = table["fire_weight"] / table["drawn_km"] if "fire_weight" not in names else None
        return (table if mean is None else table.assign(fire_weight=mean)).reset_index(drop=True)


def measure_exposure(
    lines: Any,
    layer: Any,
    *,
    column: str | None = Layer.column,
    weights: Any = Layer.weights,
    outside: float | None = Layer.outside,
    buffer_m: float = RiskOptions.buffer_m,
    net_crs: Any = RiskOptions.net_crs,
    layer_crs: Any = Layer.layer_crs,
    layer_name: str | None = Layer.layer_name,
    times: Layer | Sequence[Layer] = (),
    band: int | None = Layer.band,
) -> gpd.GeoDataFrame:
    """Measure a line layer under a fire-risk map. No net is needed.

    Args:
        lines: A path or a GeoDataFrame. `net_crs` gives its system, if it has none.
        layer: The map. It and the other arguments are those of `assign_fire_risk`.

    Returns:
        The lines with their own attributes, and with `fire_weight`, `drawn_km`, `exposed_km`,
        `uncovered_km` and a column `km_<class>` for each class that a line lies in. A feature
        with no line geometry has NaN in all of them.
    """
    exposure = measure(**locals())
    for note in exposure.notes:
        warnings.warn(note, stacklevel=3)
    return exposure.lines


def measure(lines: Any, layer: Any, times: Any = (), **arguments: Any) -> Exposure:
    maps, options = read_arguments(layer, times, arguments)
    notes: list[str] = []
    features = read_features(lines, "lines", options.net_crs, "net_crs", notes)
    frame, drawn = features.frame, ~shapely.is_missing(features.shapes)
    rows = frame.index if frame.index.is_unique and frame.index.nlevels == 1 else None
    rows = pd.RangeIndex(len(frame)) if rows is None else rows
    if not drawn.all():
        notes.append(
            f"{features.where}: feature {name_some(rows[~drawn])} has no line geometry. Its"
            " exposure is unknown, and is in no total."
        )
    routes = gpd.GeoSeries(features.shapes[drawn], rows[drawn], frame.crs)
    found = overlay(RouteSegments(routes), maps, options.buffer_m, drawn[drawn], notes)
    table = found.lines
    if (classes := found.classes["fire_class"].nunique()) > MOST_CLASSES:
        notes.append(
            f"The lines lie in {classes:,} classes, so those get no km_ columns. Group the map's"
            f" values into at most {MOST_CLASSES}."
        )
    elif classes:
        by_class = found.classes.pivot_table("km", "line", "fire_class", "sum")
        by_class = (
            by_class.T.groupby(by_class.columns.str.casefold())
            .sum()
            .T.set_axis(
                by_class.columns.to_series().groupby(by_class.columns.str.casefold()).first(),
                axis=1,
            )
        )  # "High" and "HIGH" are one class, and a GeoPackage could not hold both
        table = table.join(by_class.reindex(table.index).fillna(0.0).add_prefix("km_"))
    if stale := _stale(frame, table):
        notes.append(f"{features.where}: column {name_some(stale)} is replaced by the new result.")
    result = frame.drop(columns=stale)
    for name, values in table.reindex(rows).items():
        result[name] = values.to_numpy()
    return Exposure(result, list(table), found, notes)


def _stale(frame: pd.DataFrame, table: pd.DataFrame) -> list[Any]:
    """The columns of the new names, and the classes that an earlier run put after its own."""
    names, new = [str(name).casefold() for name in frame], {name.casefold() for name in table}
    ours = names.index("uncovered_km") if "uncovered_km" in names else len(names)
    return [
        frame.columns[k]
        for k, name in enumerate(names)
        if name in new or (k > ours and name.startswith("km_"))
    ]
