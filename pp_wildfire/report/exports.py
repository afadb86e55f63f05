"""Spreadsheets and GIS layers. Users' text stays text in all of them."""

import os
import re
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter
from pyogrio.errors import DataLayerError, DataSourceError

from pp_wildfire.errors import InputError
from pp_wildfire.io.writing import whole
from pp_wildfire.model.record import MapData, Outcome, Sequence, is_setting
from pp_wildfire.quiet import silenced
from pp_wildfire.report.places import with_names
from pp_wildfire.report.qgis import GEOPACKAGE_OPTIONS, add_styles
from pp_wildfire.report.text import verdict

PathLike = str | os.PathLike[str]
GIS_SUFFIXES = (".gpkg", ".shp", ".geojson")
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_MOST_ROWS, _MOST_LETTERS = 1_048_576, 32_767  # of a sheet, and of a cell
_SHORT = {  # a shapefile's column names have ten letters
    **{
        "failure_probability": "fail",
        "loading_percent": "load",
        "p_from_mw": "mw",
        "energized": "live",
    },
    **{"_before": "_pre", "_after": "_pst", "beta_per_mw": "beta_mw", "fire_weight": "weight"},
    **{"load_behind_mw": "behind_mw", "uncovered_km": "uncov_km"},
}


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (
            cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
        )
        return f"'{cell}" if risky else cell

    text = table.select_dtypes(object).map(inert)
    with whole(path) as target:
        table.assign(**dict(text.items())).to_csv(
            target, index=False, encoding="utf-8", errors="replace"
        )


def write_lists(folder: Path, sheets: dict[str, pd.DataFrame], names: Iterable[str]) -> None:
    """NAME.csv for each of those sheets that has a row."""
    for name in names:
        if len(sheets[name]):
            write_csv(folder / f"{name}.csv", sheets[name])


def write_workbook(
    path: PathLike,
    outcome: Outcome,
    sequence: Sequence,
    sheets: dict[str, pd.DataFrame],
    map_data: MapData,
) -> None:
    said = [with_names(map_data, each) for each in (verdict(outcome), *outcome.warnings)]
    further = {
        "way back": sequence.way_back.reset_index(),
        "transfers": sequence.transfers.reset_index(),
        "loads": outcome.res_load,
        "verdict": pd.DataFrame({"verdict and warnings": said}),
    }
    if len(outcome.islands):  # a cell holds no infinity
        further["islands"] = outcome.islands.replace(float("inf"), float("nan"))
    if len(map_data.fast_trips):
        further["fast trip"] = map_data.fast_trips.reset_index()
    write_sheets(path, {name.replace("_", " "): rows for name, rows in sheets.items()} | further)


def write_sheets(path: PathLike, sheets: dict[str, pd.DataFrame]) -> None:
    book = Workbook(write_only=True)
    for title, table in sheets.items():
        if len(table) >= _MOST_ROWS:
            raise InputError(f"A sheet holds {_MOST_ROWS:,} rows, too few for the {title}.")
        sheet = book.create_sheet(title)
        rows = [
            list(map(str, table.columns)),
            *table.astype(object).where(table.notna(), None).to_numpy().tolist(),
        ]
        for c, column in enumerate(zip(*rows, strict=True), 1):
            widest = max(len(cell) for cell in column if isinstance(cell, str))
            sheet.column_dimensions[get_column_letter(c)].width = min(widest + 3, 100)
        sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    with whole(path) as target:
        book.save(target)


def _cell(sheet: Any, value: Any) -> Any:
    """Excel keeps 15 digits, so a longer id becomes text, as does all that is no number."""
    if value is None or isinstance(value, float | np.bool_):
        return value
    if isinstance(value, Real) and not (isinstance(value, Integral) and abs(int(value)) >= 1e15):
        return value
    words = re.sub("[\ud800-\udfff]", "?", ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
    if len(words) > _MOST_LETTERS:
        words = f"{words[: _MOST_LETTERS - 40]} [cut short: too long for a cell]"
    cell = WriteOnlyCell(sheet, words)
    cell.data_type = "s"
    return cell


def line_layer(map_data: MapData) -> gpd.GeoDataFrame:
    if map_data.crs is None:
        raise InputError(
            "The net is not on a map, so it has no GIS export. Give it geodata, or routes in"
            " assign_fire_risk."
        )
    lines = map_data.lines.rename_axis("line").reset_index()
    return gpd.GeoDataFrame(
        lines.drop(columns="wkt"), geometry=gpd.GeoSeries.from_wkt(lines["wkt"]), crs=map_data.crs
    )


def write_plan_layers(path: PathLike, map_data: MapData, sequence: Sequence, verdict: str) -> None:
    lines, switches = line_layer(map_data), map_data.switches.rename_axis("switch").reset_index()
    for table, frame in (("line", lines), ("switch", switches)):
        own = sequence.steps[sequence.steps["table"] == table].reset_index().set_index("element")
        steps, settings = own[~is_setting(own)], own[is_setting(own)]
        if len(map_data.fast_trips):
            frame["setting"] = frame[table].map(settings["action"]).astype(object)
        frame["step"], frame["action"] = (
            frame[table].map(steps["step"]).astype("Int64"),
            frame[table].map(steps["action"]).astype(object),
        )
        frame["verdict"] = verdict
    points = gpd.points_from_xy(switches.pop("x"), switches.pop("y"), crs=map_data.crs)
    write_layers(path, {"lines": lines, "switches": gpd.GeoDataFrame(switches, geometry=points)})


def check_gis_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in GIS_SUFFIXES:
        raise InputError(f"{path}: a GIS file must end in one of {', '.join(GIS_SUFFIXES)}.")
    return suffix


def write_layers(path: PathLike, layers: dict[str, gpd.GeoDataFrame]) -> None:
    """A GeoPackage holds them all. Otherwise further layers go beside the first, as NAME_LAYER."""
    suffix = check_gis_suffix(path)
    endings = {".shp": _SHAPEFILE, ".geojson": (Path(path).suffix,)}.get(suffix, ())
    beside = [f"{Path(path).stem}_{name}{end}" for name in list(layers)[1:] for end in endings]
    with whole(path, beside) as target, silenced():  # GDAL remarks on each name that it shortens
        for k, (name, frame) in enumerate(layers.items()):
            if suffix == ".shp":
                frame = frame.rename(columns=_short)
            if len(frame) or not k:
                file = (
                    target
                    if suffix == ".gpkg" or not k
                    else target.with_stem(f"{target.stem}_{name}")
                )
                _write_layer(frame, file, name)
        if suffix == ".gpkg":
            add_styles(target)


def _short(name: str) -> str:
    for long, short in _SHORT.items() if len(name) > 10 else ():
        name = name.replace(long, short)
    return name


def _write_layer(frame: gpd.GeoDataFrame, file: Path, name: str) -> None:
    options = {}
    if file.suffix.lower() == ".gpkg":  # it has two columns of its own, whose names may be taken
        taken = {str(each).lower() for each in frame}
        own = {"FID": "fid", "GEOMETRY_NAME": "geom"}
        options = {"layer": name} | {key: f"gpkg_{x}" for key, x in own.items() if x in taken}
        options |= GEOPACKAGE_OPTIONS
    try:
        frame.to_file(file, index=False, **options)
    except (DataSourceError, DataLayerError) as error:
        raise InputError(
            f"Cannot write {file.name} ({error}). Write a .gpkg, or drop what it cannot hold."
        ) from error


def join_layers(target: Path, files: Iterable[Path]) -> None:
    """One GeoPackage from those GeoParquet files that exist, holding one at a time."""
    for file in filter(Path.is_file, files):
        frame = gpd.read_parquet(file)
        options = {"append": True} if target.exists() else GEOPACKAGE_OPTIONS
        frame.to_file(target, layer="lines", promote_to_multi=True, **options)
    if target.exists():
        add_styles(target)
