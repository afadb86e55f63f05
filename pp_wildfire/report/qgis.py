"""Default styles in a GeoPackage, which QGIS reads from the table `layer_styles`."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd
import pyogrio
from matplotlib.colors import to_rgb

from pp_wildfire.converter.from_gis.problems import HARMLESS
from pp_wildfire.report import style

# GDAL writes 1.4 by default, of which QGIS 3.22 warns each time that it reads.
GEOPACKAGE_OPTIONS = {"VERSION": "1.2"}
_WEIGHT_COLORS = ("#fdbe85", "#fd8d3c", "#d94701", "#7f0000")
_STEP_LABEL = """if("action" IS NULL, NULL, concat("step" || '. ', "action", ' ', "name"))"""


class StyleRule(NamedTuple):
    label: str
    test: str
    color: str
    size_mm: float  # a line's width, or a point's diameter
    dashed: bool = False


def _graded(column: str, steps: Iterable[float]) -> list[str]:
    return [f'"{column}" > {low:g} AND "{column}" <= {high:g}' for low, high in pairwise(steps)]


def _rules(columns: set[str], is_line: bool) -> list[StyleRule]:
    """What a layer shows follows from its columns. The last rule takes all that is left."""
    if {"upgrade", "chosen"} <= columns:
        chosen, other = (1.2, 0.3) if is_line else (3.5, 1.2)
        return [
            StyleRule("chosen", '"chosen"', style.VERMILION, chosen),
            StyleRule(
                "among the 15 best", 'NOT "chosen" AND "rank" <= 15', style.BLUE, 0.7 * chosen
            ),
            StyleRule("on offer", "ELSE", style.DEAD, other),
        ]
    if not is_line and "action" in columns:
        return [
            StyleRule("to open", "\"action\" = 'open'", style.VERMILION, 4.5),
            StyleRule("to close", "\"action\" = 'close'", style.GREEN, 4.5),
            StyleRule("stays open", '"action" IS NULL AND NOT "closed_after"', "#ffffff", 2.4),
            StyleRule("stays closed", "ELSE", style.DEAD, 1.4),
        ]
    if {"failure_probability_after", "energized_after"} <= columns:
        tests = _graded("failure_probability_after", (-1, *style.RISK_STEPS, 1e9))
        rows = zip(style.RISK_LABELS, tests, style.RISK_COLORS, style.RISK_WIDTHS, strict=True)
        live = [
            StyleRule(
                f"chance of failing {label}", f'"energized_after" AND {test}', color, width / 4
            )
            for label, test, color, width in rows
        ]
        dead = StyleRule("de-energized", 'NOT "energized_after"', style.DEAD, 0.6, dashed=True)
        return [*live, dead, StyleRule("not known", "ELSE", style.PINK, 0.8)]
    if is_line and "fire_weight" in columns:
        steps = (0, 0.25, 0.5, 0.75, 1)
        classes = zip(steps[1:], _graded("fire_weight", steps), _WEIGHT_COLORS, strict=True)
        return [
            StyleRule("fire weight 0", '"fire_weight" = 0', style.DEAD, 0.3),
            *(
                StyleRule(f"up to {top:g}", test, color, 0.5 + top / 2)
                for top, test, color in classes
            ),
            StyleRule("not known", "ELSE", style.PINK, 0.8),
        ]
    if "problem" in columns:
        size = 1.0 if is_line else 3.0
        return [
            StyleRule("island", "\"problem\" = 'island'", style.VERMILION, size),
            StyleRule("closed loop", "\"problem\" = 'closed loop'", style.PINK, size),
            StyleRule(" or ".join(HARMLESS), f'"problem" IN {HARMLESS}', style.SKY, 0.7 * size),
            StyleRule("other problem", "ELSE", style.ORANGE, 0.8 * size),
        ]
    return [StyleRule("all", "ELSE", style.BLUE, 0.4 if is_line else 2.0)]


def _qml(columns: set[str], is_line: bool) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling")
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", symbollevels="1")
    listed, symbols = SubElement(renderer, "rules", key="all"), SubElement(renderer, "symbols")
    for k, rule in enumerate(_rules(columns, is_line)):
        SubElement(
            listed, "rule", key=f"rule{k}", symbol=str(k), label=rule.label, filter=rule.test
        )
        kind = "line" if is_line else "marker"
        symbol = SubElement(symbols, "symbol", name=str(k), type=kind, alpha="1")
        level = str(round(100 * rule.size_mm))  # what matters more is larger, and lies on top
        own = {"class": f"Simple{kind.title()}", "enabled": "1", "pass": level}
        options = SubElement(SubElement(symbol, "layer", own), "Option", type="Map")
        rgba = ",".join(str(round(255 * part)) for part in (*to_rgb(rule.color), 1))
        size, dashes = f"{rule.size_mm:g}", "dash" if rule.dashed else "solid"
        line = {"line_color": rgba, "line_width": size, "line_style": dashes}
        for name, value in (line if is_line else {"color": rgba, "size": size}).items():
            SubElement(options, "Option", name=name, type="QString", value=value)
    if {"step", "action", "name"} <= columns:
        _label_steps(root, is_line)
    return tostring(root, encoding="unicode")


def _label_steps(root: Element, is_line: bool) -> None:
    root.set("labelsEnabled", "1")
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    text = SubElement(settings, "text-style", fieldName=_STEP_LABEL, isExpression="1", fontSize="9")
    text.set("fontWeight", "50")
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor="255,255,255,255")
    SubElement(settings, "placement", placement="4" if is_line else "0", dist="3", distUnits="MM")
    SubElement(settings, "rendering", drawLabels="1")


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
                "styleQML": _qml(set(info["fields"]), is_line),
                "styleSLD": "",
                "useAsDefault": True,
                "description": "pp_wildfire",
                "owner": "",
                "ui": "",
                "update_time": pd.Timestamp.now("UTC").floor("s"),
            }
        )
    pyogrio.write_dataframe(pd.DataFrame(rows), path, "layer_styles", layer_options={"FID": "id"})
