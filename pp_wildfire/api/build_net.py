"""`build_net`: from a utility's layers to a pandapower net."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pp_wildfire.converter.from_gis.pandapower_tables import make_tables
from pp_wildfire.converter.from_gis.settings import BuildSettings, read_mapping, with_kept_layers
from pp_wildfire.converter.from_gis.to_net import net_from, standard_conductors

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def build_net(
    lines: Any,
    sources: Any = None,
    *,
    loads: Any = None,
    switches: Any = None,
    regulators: Any = None,
    step_downs: Any = None,
    capacitors: Any = None,
    vn_kv: float | None = None,
    snap_m: float = 1.0,
    columns: Mapping[str, Mapping[str, str | None]] | None = None,
    values: Mapping[str, Mapping[str, Mapping[Any, Any]]] | None = None,
    mapping: str | os.PathLike[str] | None = None,
    conductors: Any = None,
    crs: Any = None,
    utilization: float = 0.5,
    power_factor: float = 0.95,
    f_hz: float | None = None,
    problems: str | os.PathLike[str] | None = None,
) -> "pandapowerNet":
    """Build a pandapower net from GIS layers, with their routes, ids and other attributes.

    Each layer is a path or a GeoDataFrame, or a list of them. Where the layers name their nodes,
    those decide the wiring, and any but the lines may be a plain table. What is assumed, and what
    is wrong with the drawing, comes as warnings, here and in every plan of the net.
    `net.gis_problems` lists each problem with its place.

    Args:
        lines: The conductors, or the file or folder that holds the layers which `mapping` names.
        sources: The points or footprints where feeders start.
        loads: Points with `p_mw`, `kw` or a transformer's `kva`.
        switches: Points of switches, fuses, reclosers and breakers.
        regulators: Points of voltage regulators, which get a tap control.
        step_downs: Points of transformers between two levels of the lines.
        capacitors: Points with `kvar`.
        vn_kv: The sources' voltage between phases. Without it, the sources or lines must give it.
        snap_m: Ends, and points and lines, join within this distance on the ground.
        columns: Attributes that have other names, as in `{"lines": {"name": "FACILITYID"}}`.
        values: A utility's own codes, as in `{"switches": {"closed": {"F": True, "A": False}}}`.
        mapping: A TOML file that keeps `layers`, `columns` and `values`. Arguments overrule it.
        conductors: A table of impedances and ratings by conductor, or its file.
        crs: The system of layers that have none.
        utilization: The load as a share of a transformer's kVA.
        power_factor: For loads that give no reactive power.
        f_hz: The frequency. Unset, it is 60 in the Americas and else 50.
        problems: A .gpkg, .shp or .geojson file, to which the problems are written as a layer.

    Raises:
        InputError: An attribute cannot be read, or no source lies on a line.
    """
    kept = read_mapping(mapping)
    layers = {"lines": lines, "sources": sources, "loads": loads, "switches": switches}
    layers |= {"regulators": regulators, "step_downs": step_downs, "capacitors": capacitors}
    layers = with_kept_layers(layers | {"conductors": conductors}, kept.get("layers", {}))
    settings = BuildSettings(vn_kv, snap_m, columns, values, crs, utilization, power_factor, f_hz)
    tables = make_tables(layers, settings.checked(kept), standard_conductors())
    net = net_from(tables)
    if problems is not None:
        _write_problems(Path(problems), net, [*layers.values(), mapping])
    for note in tables.notes:
        warnings.warn(note, stacklevel=3)
    return net


def _write_problems(path: Path, net: "pandapowerNet", layers: list[Any]) -> None:
    from pp_wildfire.io.writing import refuse_overwriting
    from pp_wildfire.report.assets import write_problems  # it loads matplotlib

    given = [x for each in layers for x in (each if isinstance(each, list | tuple) else [each])]
    inputs = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    refuse_overwriting([path, path.with_stem(f"{path.stem}_lines")], inputs)
    write_problems(path, net)
