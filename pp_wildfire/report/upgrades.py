"""Upgrades as a page, as GIS layers, and in a few lines."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from pp_wildfire.model.record import MapData
from pp_wildfire.report import drawing, style
from pp_wildfire.report.page import templates
from pp_wildfire.report.text import count

_BEST, _MOST_NUMBERS, _MOST_ROWS = 15, 30, 500
_WORK = {"clear": style.GREEN, "cover": style.BLUE, "bury": "#54278f"}  # the last is drawn on top
_DEVICES = {"switch": "D", "fuse": "o", "recloser": "^", "fast_trip": "s"}


def _listed(result: Any) -> pd.DataFrame:
    """The chosen set or, without a budget, the best of the ranking."""
    ranking = result.ranking
    return ranking[ranking["saving"] > 0].head(_BEST) if result.budget is None else result.chosen


def _lines_of(rows: pd.DataFrame) -> pd.Series:
    """By row: the lines that are worked on."""
    return rows["lines"] if "lines" in rows else rows["line"].map(lambda line: (line,))


def _geometry(rows: pd.DataFrame, map_data: MapData) -> gpd.GeoSeries:
    """Work lies on its lines, and a device on its line's end."""
    routes = gpd.GeoSeries.from_wkt(map_data.lines["wkt"]).to_dict()
    buses = gpd.GeoSeries.from_xy(map_data.buses["x"], map_data.buses["y"]).to_dict()
    shapes = [
        shapely.multilinestrings(shapely.get_parts([routes[line] for line in lines]))
        if pd.isna(bus)
        else buses[bus]
        for lines, bus in zip(_lines_of(rows), rows["bus"], strict=True)
    ]
    return gpd.GeoSeries(shapes, index=rows.index, crs=map_data.crs)


def layers(ranking: pd.DataFrame, map_data: MapData) -> dict[str, gpd.GeoDataFrame]:
    table = gpd.GeoDataFrame(ranking, geometry=_geometry(ranking, map_data), copy=True)
    table.insert(0, "rank", table.index + 1)
    if "lines" in table:
        table["lines"] = [" ".join(map(str, lines)) for lines in table["lines"]]
    work, devices = table[table["bus"].isna()], table[table["bus"].notna()]
    found = {"lines": work.drop(columns="bus"), "devices": devices.drop(columns="length_km")}
    # The best come last, and so are drawn on top.
    return {name: rows[::-1] for name, rows in found.items() if len(rows)}


def _map(rows: pd.DataFrame, map_data: MapData) -> Axes:
    ax, lines, shapes = drawing.new_axes(9, 6.5), map_data.lines.index, _geometry(rows, map_data)
    colors, widths = np.full(len(lines), style.DEAD), np.full(len(lines), 0.8)
    keys: list[Any] = []
    for kind, color in _WORK.items():
        worked = lines.isin(_lines_of(rows[rows["upgrade"] == kind]).explode())
        colors[worked], widths[worked] = color, 4.0
        keys += [Line2D([], [], color=color, lw=4, label=kind)] if worked.any() else []
    keys += drawing.draw_map(ax, map_data, colors, widths, np.zeros(len(lines), dtype=bool))
    look: dict[str, Any] = {"s": 45, "c": style.VERMILION, "edgecolors": "white", "zorder": 5}
    for kind, marker in _DEVICES.items():
        if len(points := shapes[rows["upgrade"] == kind]):
            keys.append(ax.scatter(points.x, points.y, marker=marker, label=kind, **look))
    _number(ax, shapes.head(_MOST_NUMBERS))
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=8, frameon=False)
    return ax


def _number(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """Each rank beside its place, unless an earlier one stands there."""
    size = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": style.DEAD, "lw": 0.5}
    look: dict[str, Any] = {"textcoords": "offset points", "size": 8, "bbox": box, "zorder": 6}
    taken: list[Any] = []
    for row, shape in shapes.items():
        if shape.geom_type != "Point":
            shape = shapely.line_interpolate_point(shape, 0.5, normalized=True)
        place = shapely.get_coordinates(shape)[0]
        if all((np.abs(place - other) > 0.03 * size).any() for other in taken):
            taken.append(place)
            ax.annotate(str(row + 1), tuple(place), (5, 5), **look)


def _saving_by_budget(result: Any) -> Axes:
    ax, table = drawing.new_axes(7, 3.4), result.by_budget
    ax.step(table["cost"], table["saving"], "o-", where="post", color=style.BLUE, ms=4)
    if result.budget is None:
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)
    ax.set(xlabel="money spent", ylabel="saving in one event", ylim=(0, None))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(EngFormatter())
    ax.grid(alpha=0.25)
    return ax


def headline(result: Any) -> str:
    if result.budget is None:
        return f"{count(len(result.ranking), 'upgrade')} ranked, each on its own"
    return (
        f"The chosen set of {count(len(result.chosen), 'upgrade')} costs {result.cost:,.0f} and"
        f" saves {result.saving:,.0f} in each such event"
    )


def proof(result: Any) -> str:
    proven, gap = "proven" if result.status == "optimal" else "not proven", 100 * result.gap
    if result.budget is None:
        return f"The savings are {proven} (gap up to {gap:.2f} %). They do not add up."
    value = result.net_present_value
    return (
        f"It is {proven} the best for a budget of {result.budget:,.0f}: the gap is {gap:.2f} %, or"
        f" {result.uncertainty:,.0f} in one event."
        + ("" if value is None else f" Its net present value is {value:,.0f}.")
    )


def as_text(result: Any) -> str:
    rows = _listed(result).drop(columns=["lines", "chosen", "bus"], errors="ignore")
    rows = rows.dropna(axis=1, how="all").rename(lambda row: row + 1).rename_axis(columns="rank")
    shown = {"saving_per_cost": "{:.3g}".format, "length_km": "{:.2f}".format}
    table = rows.to_string(formatters=shown, float_format="{:,.0f}".format, na_rep="", max_rows=60)
    switching = [
        f"In the event, {row.action} {row.table} {row.element} {row.name}".rstrip()
        for row in result.actions.itertuples()
        if result.budget is not None
    ]
    switching += [
        f"A mobile generator at bus {row.bus}{f' ({row.name})' if row.name else ''} saves"
        f" {row.saving:,.0f}, give or take {row.uncertainty:,.0f}"
        for row in result.generator_sites.dropna().head(3).itertuples()
    ]
    summary = f"{headline(result)}. {proof(result)}"
    return "\n".join([*([table] if len(rows) else []), summary, *switching])


def render(result: Any, net_name: str, map_data: MapData) -> str:
    listed = _listed(result)
    if result.budget is None:  # of the choices for one place, the best
        drawn = listed.drop_duplicates(["line", "bus"])
    else:
        drawn = listed.sort_values("saving", ascending=False)
    pictures = {"map": _map(drawn, map_data)} if len(listed) else {}
    if len(result.by_budget):
        pictures["budget"] = _saving_by_budget(result)
    return (
        templates()
        .get_template("upgrades.html")
        .render(
            result=result,
            name=net_name,
            summary=headline(result),
            proof=proof(result),
            listed=listed,
            most_rows=_MOST_ROWS,
            on_map=map_data.crs is not None,
            pictures={name: drawing.data_url(drawing.png(ax)) for name, ax in pictures.items()},
        )
    )
