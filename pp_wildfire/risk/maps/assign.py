"""`assign_fire_risk`: from maps to `net.line["beta_per_mw"]`."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.geo.routes import LON_LAT, read_routes
from pp_wildfire.geo.segments import RouteSegments, check_axes
from pp_wildfire.io.tables import TABLE_SUFFIXES
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.map_options import RISK_ARGUMENTS, Layer, RiskOptions, read_arguments
from pp_wildfire.risk.maps.beta_table import read_betas, store_optional
from pp_wildfire.risk.maps.overlay import overlay
from pp_wildfire.risk.maps.stored import store

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def assign_fire_risk(
    net: "pandapowerNet",
    layer: Any,
    *,
    column: str | None = Layer.column,
    weights: Any = Layer.weights,
    outside: float | None = Layer.outside,
    beta_per_mw_km: float = RiskOptions.beta_per_mw_km,
    cable_factor: float = RiskOptions.cable_factor,
    buffer_m: float = RiskOptions.buffer_m,
    net_crs: Any = RiskOptions.net_crs,
    layer_crs: Any = Layer.layer_crs,
    layer_name: str | None = Layer.layer_name,
    times: Layer | Sequence[Layer] = (),
    routes: Any = RiskOptions.routes,
    routes_key: str | None = RiskOptions.routes_key,
    band: int | None = Layer.band,
) -> pd.DataFrame:
    """Write `beta_per_mw` and `fire_weight` into `net.line`, from a fire-risk map.

    beta = beta_per_mw_km · length_km · fire_weight, times `cable_factor` for a cable.
    `fire_weight` is the mean class weight along the line, in true ground distance. The other
    arguments mean what their flags do in `pp-wildfire risk --help`. `weights` may also be a
    mapping or a function of the value, and `routes` a GeoDataFrame.

    Args:
        net: The pandapower net. It is changed only if the call succeeds.
        layer: A path or a GeoDataFrame. A list of them counts by its maximum. A CSV or Excel
            table with the columns `line` (or `name`) and `beta_per_mw` is taken as it is.
        times: Further maps whose weights multiply these, as weather does vegetation.

    Returns:
        One row for each line, with `beta_per_mw`, `fire_weight`, `drawn_km`, `exposed_km`
        (weight above 0) and `uncovered_km`.
    """
    arguments = {name: value for name, value in locals().items() if name in RISK_ARGUMENTS}
    length_km = _lengths_km(net)
    maps, options = read_arguments(layer, times, arguments)
    notes: list[str] = []
    if isinstance(layer, str | os.PathLike) and Path(layer).suffix.lower() in TABLE_SUFFIXES:
        table = _from_table(net, maps, options, length_km, notes)
    else:
        table = _from_maps(net, maps, options, length_km, notes)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return table


def _from_table(
    net: "pandapowerNet",
    maps: list[Layer],
    options: RiskOptions,
    length_km: Floats,
    notes: list[str],
) -> pd.DataFrame:
    path = Path(maps[0].layer)
    if len(maps) > 1 or maps[0].weights is not None or maps[0].outside:
        raise InputError(
            "A table of betas is taken as it is. Drop weights, times and any outside but 0."
        )
    table = read_betas(net, path, maps[0].outside == 0)
    given = vars(maps[0]) | vars(options)
    if unused := [
        name
        for name, each in RISK_ARGUMENTS.items()
        if name not in ("outside", "net_crs") and str(given[name]) != str(each.default)
    ]:
        notes.append(f"A table of betas is taken as it is, so {name_some(unused)} is not used.")
    settings = {
        "maps": [f"{path.name}, a table of betas"],
        "net_crs": options.net_crs and str(options.net_crs),
        "warnings": notes + _unmapped(net, length_km * ~table["listed"], length_km, [0.0]),
    }
    store(net, table, settings)
    store_optional(net, table)
    return table.reindex(
        columns=["beta_per_mw", "fire_weight", "drawn_km", "exposed_km", "uncovered_km"]
    )


def _from_maps(
    net: "pandapowerNet",
    maps: list[Layer],
    options: RiskOptions,
    length_km: Floats,
    notes: list[str],
) -> pd.DataFrame:
    own_routes = options.routes is not None
    drawn = read_routes(net, options.net_crs, options.routes, options.routes_key, notes)
    segments = RouteSegments(drawn)
    _check_lengths(net, segments, length_km, options.net_crs is None and not own_routes, notes)
    found = overlay(segments, maps, options.buffer_m, ~is_cable(net.line), notes)
    table, factor = found.lines, np.where(is_cable(net.line), options.cable_factor, 1.0)
    beta = options.beta_per_mw_km * length_km * table["fire_weight"] * factor
    table.insert(0, "beta_per_mw", beta)
    if table["fire_weight"].any() and not beta.any() and options.beta_per_mw_km:
        notes.append(
            "Every line in the fire area is a cable, and cable_factor is 0, so every beta is 0."
        )
    wkt = drawn.iloc[: None if own_routes else 0].to_crs(LON_LAT).to_wkt(rounding_precision=7)
    outside = [each.outside or 0.0 for each in maps]
    numbers = ("beta_per_mw_km", "cable_factor", "buffer_m")
    settings = {name: float(getattr(options, name)) for name in numbers} | {
        "maps": found.descriptions,
        "outside": maps[0].outside and float(maps[0].outside),
        "warnings": notes + _unmapped(net, table["uncovered_km"], table["drawn_km"], outside),
        "net_crs": LON_LAT if own_routes else drawn.crs.to_string(),
    }
    routes = pd.DataFrame({"line": wkt.index, "wkt": wkt.to_numpy()})
    store(net, table, settings, exposure=found.classes, zones=found.zones, routes=routes)
    return table


def _unmapped(
    net: "pandapowerNet", unmapped_km: Any, all_km: Any, outside: list[float]
) -> list[str]:
    """A warning for the plan only: the caller of `assign_fire_risk` gets it as a column."""
    overhead = ~is_cable(net.line)
    if (km := unmapped_km[overhead].sum()) < 5e-4:
        return []
    counted = "count as safe"
    if any(outside):
        counted = f"take the weight given as outside ({name_some(f'{w:g}' for w in outside)})"
    return [
        f"{km:.{2 if km >= 1 else 3}f} of {all_km[overhead].sum():.2f} km of overhead line are"
        f" unmapped, and {counted}."
    ]


def _lengths_km(net: "pandapowerNet") -> Floats:
    if not isinstance(getattr(net, "line", None), pd.DataFrame) or not len(net.line):
        raise InputError("The first argument must be a pandapower net that has lines.")
    length_km = pd.to_numeric(net.line["length_km"], errors="coerce").to_numpy(float)
    if (bad := ~((length_km >= 0) & np.isfinite(length_km))).any():
        raise InputError(
            f"line {name_some(net.line.index[bad])}: length_km must be a number of at least 0."
        )
    return length_km


def _check_lengths(
    net: "pandapowerNet",
    segments: RouteSegments,
    length_km: Floats,
    assumed: bool,
    notes: list[str],
) -> None:
    """Geometry far from the stated lengths shows a schematic, a wrong system, or rough routes."""
    check_axes(segments, length_km, assumed, notes)
    drawn_km = np.bincount(segments.line, segments.length_m, len(length_km)) / 1000
    sizes = (
        f"The lines are drawn {drawn_km.sum():,.1f} km long, but their length_km adds up to"
        f" {length_km.sum():,.1f}."
    )
    distribution = net.bus["vn_kv"].reindex(net.line["from_bus"]).median() < 50
    if (
        assumed
        and distribution
        and drawn_km.sum() > 10 * length_km.sum()
        and np.median(drawn_km) > 15
    ):
        raise InputError(
            f"{sizes} The coordinates look like a schematic drawing, not longitude and latitude."
            " Pass real routes as routes, or the true system as net_crs ('EPSG:4326' if they are"
            " degrees after all)."
        )
    off = (np.abs(drawn_km - length_km) > 0.2) & (
        (drawn_km > 2 * length_km) | (length_km > 2 * drawn_km)
    )
    if off.any():
        which = name_some(net.line.index[off], 6)
        sizes += f" For line {which} the two differ by more than a factor of 2."
    if off.any() or not length_km.sum() / 2 - 0.01 <= drawn_km.sum() <= 2 * length_km.sum() + 0.01:
        notes.append(
            f"{sizes} Beta uses length_km with the weights along the drawing, which may miss the"
            " real route."
        )
