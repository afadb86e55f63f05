"""The day's fire danger along each line, from a map."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pp_wildfire.model.fire_danger import DANGER
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.map_options import Layer
from pp_wildfire.risk.maps.overlay import overlay
from pp_wildfire.risk.wind.read import line_segments

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def wfpi_along_lines(net: "pandapowerNet", layer: Layer, warnings: list[str]) -> Floats:
    """The mean along each line. A map with weights of its own reaches extreme danger at 1."""
    layer = replace(layer, weights="wfpi") if layer.weights is None else layer
    segments = line_segments(net, None, warnings)
    found = overlay(segments, [layer], 0.0, ~is_cable(net.line), warnings)
    if (km := found.lines["uncovered_km"][~is_cable(net.line)].sum()) >= 5e-4:
        taken = "the weight given as outside" if layer.outside else "normal danger"
        warnings.append(
            f"{km:.3f} km of overhead line lie off the map of fire danger, and take {taken}."
        )
    return DANGER["extreme"].wfpi * found.lines["fire_weight"].to_numpy()
