"""Default styles in a GeoPackage, which QGIS reads from the table `layer_styles`."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd
import pyogrio
from matplotlib.colors import to_rgb

from pp_wildfire.report import style

Rule = tuple[str, str, str, float]  # label, filter, color, and width or size in mm
_WEIGHT_COLORS = ("#fdbe85", "#fd8d3c", "#d94701", "#7f0000")


def _graded(column: str, steps: Iterable[float]) -> list[str]:
    return [f'"{column}" > {low:g} AND "{column}" <= {high:g}' for low, high in pairwise(steps)]


def _rules(columns: set[str], is_line: bool) -> list[Rule]:
    """What a layer shows follows from its columns. The last rule takes all that is left."""
    if {"upgrade", "chosen"} <= columns:
        chosen, other = (1.2, 0.3) if is_line else (3.5, 1.2)
        return [
            ("chosen", '"chosen"', style.VERMILION, chosen),
            ("among the 15 best", 'NOT "chosen" AND "rank" <= 15', style.BLUE, chosen),
            ("on offer", "ELSE", style.DEAD, other),
        ]
    if not is_line:
        if "action" not in columns:
            return [("problem", "ELSE", style.VERMILION, 4.0)]
        return [
            ("to open", "\"action\" = 'open'", style.VERMILION, 4.5),
            ("to close", "\"action\" = 'close'", style.GREEN, 4.5),
            ("stays open", '"action" IS NULL AND NOT "closed_after"', "#ffffff", 2.4),
            ("stays closed", "ELSE", style.DEAD, 1.4),
        ]
    if {"failure_probability_after", "energized_after"} <= columns:
        tests = _graded("failure_probability_after", (-1, *style.RISK_STEPS, 1e9))
        rows = zip(style.RISK_LABELS, tests, style.RISK_COLORS, style.RISK_WIDTHS, strict=True)
        live = [
            (f"fails with {label}", f'"energized_after" AND {test}', color, width / 4)
            for label, test, color, width in rows
        ]
        return [*live, ("de-energized", "ELSE", style.DEAD, 0.3)]
    if "fire_weight" in columns:
        steps = (0, 0.25, 0.5, 0.75, 1)
        rows_ = zip(steps[1:], _graded("fire_weight", steps), _WEIGHT_COLORS, strict=True)
        return [
            ("fire weight 0", '"fire_weight" = 0', style.DEAD, 0.3),
            *((f"up to {top:g}", test, color, 0.5 + top / 2) for top, test, color in rows_),
            ("not known", "ELSE", style.PINK, 0.8),
        ]
    if "problem" in columns:
        return [("has a problem", "ELSE", style.VERMILION, 1.0)]
    return [("line", "ELSE", style.BLUE, 0.4)]


def _qml(rules: list[Rule], is_line: bool) -> str:
    root = Element("qgis", version="3.28.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
    listed, symbols = SubElement(renderer, "rules", key="all"), SubElement(renderer, "symbols")
    for k, (label, test, color, size) in enumerate(rules):
        SubElement(listed, "rule", key=f"rule{k}", symbol=str(k), label=label, filter=test)
        kind = "line" if is_line else "marker"
        symbol = SubElement(symbols, "symbol", name=str(k), type=kind, alpha="1")
        layer = SubElement(symbol, "layer", {"class": f"Simple{kind.title()}", "enabled": "1"})
        options = SubElement(layer, "Option", type="Map")
        rgba = ",".join(str(round(255 * part)) for part in (*to_rgb(color), 1))
        names = ("line_color", "line_width") if is_line else ("color", "size")
        for name, value in zip(names, (rgba, f"{size:g}"), strict=True):
            SubElement(options, "Option", name=name, type="QString", value=value)
    return tostring(root, encoding="unicode")


def add_styles(path: Path) -> None:
    """Give each layer of a finished GeoPackage its default style."""
    rows = []
    for name, _ in pyogrio.list_layers(path):
        info = pyogrio.read_info(path, name)
        is_line = "Point" not in info["geometry_type"]
        rows.append(
            {
                "f_table_catalog": "",
                "f_table_schema": "",
                "f_table_name": name,
                "f_geometry_column": info["geometry_name"],
                "styleName": name,
                "styleQML": _qml(_rules(set(info["fields"]), is_line), is_line),
                "styleSLD": "",
                "useAsDefault": True,
                "description": "pp_wildfire",
                "owner": "",
                "ui": "",
                "update_time": pd.Timestamp.now().floor("s"),
            }
        )
    pyogrio.write_dataframe(pd.DataFrame(rows), path, "layer_styles", layer_options={"FID": "id"})
