"""Describing a layer to someone who is about to use it."""

import os

import numpy as np
import pandas as pd
from pyproj import CRS

from pp_wildfire.errors import name_some
from pp_wildfire.io.datasets import match_column, open_datasets
from pp_wildfire.io.names import EMPTY, plain_name
from pp_wildfire.io.raster import RasterFile, band_names, raster_crs
from pp_wildfire.io.vector import VectorFile
from pp_wildfire.risk.maps.polygons import class_columns
from pp_wildfire.risk.maps.presets import PRESETS
from pp_wildfire.risk.maps.weights import UNKNOWN, ClassWeights


def describe_layer(path: str | os.PathLike[str]) -> str:
    """Each layer's coordinate system, columns and classes, and the presets that fit."""
    with open_datasets(path) as found:
        parts = [_raster(each) if isinstance(each, RasterFile) else _vector(each) for each in found]
    hint = "\n\nChoose a layer with --layer-name." if len(found) > 1 else ""
    return "\n\n".join("\n  ".join(lines) for lines in parts) + hint


def _system(crs: object) -> str:
    if not crs:
        return "coordinate system: none; pass --layer-crs"
    system = CRS.from_user_input(crs)
    code = system.to_authority()
    return f"coordinate system: {system.name}" + (f" ({':'.join(code)})" if code else "")


def _fitting(values: list[object]) -> list[str]:
    """The presets that know every class, the closest fit first."""
    names = np.array([name for name in map(plain_name, values) if name != EMPTY], dtype=object)
    fits = [name for name in PRESETS if len(names) and UNKNOWN not in ClassWeights(name)(names)]
    return sorted(fits, key=lambda name: len(PRESETS[name].weights))


def _advice(name: str, column: str = "") -> str:
    flag = f"--column {column} " if column else ""
    return f"suggested: {flag}--weights {name} ({PRESETS[name].title})"


def _vector(dataset: VectorFile) -> list[str]:
    frame = dataset.read()
    kinds = name_some(frame.geom_type.dropna().unique())
    lines = [f"layer {dataset.name}: {len(frame):,} features ({kinds})", _system(frame.crs)]
    if dataset.contents.is_page:
        lines.append("this is only one page of a download that the server cut off")
    columns, advice = _columns(frame.drop(columns=frame.active_geometry_name), class_columns(frame))
    fallback = "no preset fits by name and classes; give --weights as in 1=0.2,2=0.5"
    return [*lines, *columns, advice or fallback]


def _columns(table: pd.DataFrame, likely: list[str]) -> tuple[list[str], str]:
    """A line for each column, and advice if a preset fits one."""
    lines, advice = [], []
    for column in table:
        values = sorted({plain_name(value) for value in table[column]})
        lines.append(f"column {column}: {name_some(values, 45 if column in likely else 3)}")
        advice += [
            _advice(name, column)
            for name in _fitting(list(values[:300]))
            if any(match_column(table, each) == column for each in PRESETS[name].columns)
        ]
    return lines, advice[0] if advice else ""


def _raster(dataset: RasterFile) -> list[str]:
    with dataset.open() as raster:
        bands = band_names(raster)
        band = min(bands, default=1)
        sample = raster.read(
            band, masked=True, out_shape=(min(raster.height, 2000), min(raster.width, 2000))
        )
        values = np.sort(pd.unique(sample.compressed())).astype(float)
        values = values * raster.scales[band - 1] + raster.offsets[band - 1]
        lines = [
            (
                f"raster {dataset.name}: {raster.width:,} × {raster.height:,} cells, {raster.count}"
                f" band(s), nodata {raster.nodata}"
            ),
            _system(raster_crs(raster)),
        ]
    if len(bands) > 1:
        lines.append(f"choose a --band: {name_some(bands.values(), 60)}; the first follows")
    values = values[np.isfinite(values)]
    shown = (
        name_some(map(plain_name, values), 60)
        if len(values) <= 60
        else f"{len(values):,} from {values[0]:g} to {values[-1]:g}"
    )
    whole = sample.size == raster.width * raster.height
    lines.append(f"values: {shown}" if whole else f"values in a sample: {shown}")
    table = dataset.attributes(band)
    columns, advice = _columns(table, list(table))
    lines += columns
    if advice:
        return [*lines, advice]
    if len(values) and values[0] >= 0 and values[-1] <= 1:
        return [*lines, "the values lie between 0 and 1, and can serve as weights"]
    # Small whole numbers fit the larger presets by chance, so those must be well filled.
    fits = [
        name
        for name in _fitting(list(values[:300]))
        if len(values) > len(PRESETS[name].weights) / 8
    ]
    if fits:
        return [*lines, f"{_advice(fits[0])}; check it against the legend"]
    return [*lines, "no preset fits; give --weights as in 1=0.2,2=0.5"]
