"""Matplotlib drawings that the plots and the command line use."""

import base64
import io
from typing import Any, cast

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from shapely.plotting import patch_from_polygon

from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.record import MapData
from pp_wildfire.report import style


def new_axes(width: float = 5.2, height: float = 3.4) -> Axes:
    """Axes that pyplot does not know of."""
    return Figure(figsize=(width, height), layout="constrained").subplots()


def save(ax: Axes, target: Any) -> None:
    """As a PNG, to a path or a stream."""
    figure = cast(Figure, ax.figure)
    figure.savefig(target, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})


def png(ax: Axes) -> bytes:
    stream = io.BytesIO()
    save(ax, stream)
    return stream.getvalue()


def data_url(picture: bytes) -> str:
    """A PNG, to be held within a page."""
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def draw_map(ax: Axes, map_data: MapData, colors: Any, widths: Floats, dotted: Bools) -> list[Any]:
    """Zones, lines and sources. Returns their entries for a legend."""
    for zone in map_data.zones.itertuples():
        if not (shape := shapely.from_wkt(zone.wkt)).is_empty:
            ax.add_artist(
                patch_from_polygon(
                    shapely.orient_polygons(shape),
                    facecolor=style.ORANGE,
                    lw=0,
                    alpha=style.zone_opacity(zone.weight),
                )
            )
    parts, line = shapely.get_parts(
        shapely.from_wkt(map_data.lines["wkt"].to_numpy()), return_index=True
    )
    points = map_data.buses[["x", "y"]]
    links = np.stack(
        [points.loc[map_data.links[end]].to_numpy() for end in ("from_bus", "to_bus")], axis=1
    )
    ax.add_collection(LineCollection(list(links), colors=style.DEAD, linewidths=0.8))
    styles = np.where(dotted[line], ":", "-").tolist() or "-"
    ax.add_collection(
        LineCollection(
            [shapely.get_coordinates(part) for part in parts],
            colors=colors[line],
            linewidths=widths[line],
            linestyles=styles,
        )
    )
    x, y = points[map_data.buses["is_source"]].to_numpy().T
    sources = ax.scatter(x, y, marker="s", s=55, c="black", zorder=4, label="source")
    ax.set(aspect=1 / style.stretch(map_data)[0], xticks=[], yticks=[])
    ax.margins(0.06)
    ax.autoscale_view()
    area = Patch(color=style.ORANGE, alpha=0.4, lw=0, label="fire area")
    return [key for key, count in ((sources, len(x)), (area, len(map_data.zones))) if count]


def risk_map(map_data: MapData) -> Axes:
    """Lines by fire weight over the layer, to check by eye."""
    ax, ramp, weight = (
        new_axes(9, 7.5),
        colormaps["viridis_r"],
        map_data.lines["fire_weight"].fillna(0.0).to_numpy(),
    )
    colors = np.where(weight[:, None] > 0, ramp(0.25 + 0.75 * weight), (0.6, 0.6, 0.6, 1.0))
    keys = draw_map(
        ax, map_data, colors, np.where(weight > 0, 2.2, 0.9), np.zeros(len(weight), dtype=bool)
    )
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    bar = ax.figure.colorbar(
        ScalarMappable(Normalize(-1 / 3, 1), ramp),
        ax=ax,
        shrink=0.7,
        label="fire weight of the line (gray: 0)",
    )
    bar.ax.set_ylim(0, 1)
    return ax
