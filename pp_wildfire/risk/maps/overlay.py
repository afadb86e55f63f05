"""Weighing routes under maps. Nothing here knows of a net."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wildfire.geo.segments import RouteSegments
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.map_options import Layer
from pp_wildfire.risk.maps.layers import Reading, read_map
from pp_wildfire.risk.maps.zones import View


@dataclass(frozen=True)
class Overlay:
    lines: pd.DataFrame  # fire_weight, drawn_km, exposed_km and uncovered_km
    classes: pd.DataFrame  # line, fire_class, weight and km
    zones: pd.DataFrame  # a light copy of the first map
    descriptions: list[str]


def overlay(
    segments: RouteSegments, maps: list[Layer], buffer_m: float, overhead: Bools, notes: list[str]
) -> Overlay:
    """The maps' weights multiply, place by place. `overhead` is by line, for the notes."""
    view = View(segments)
    readings = [read_map(each, segments, view, buffer_m, notes) for each in maps]
    for each in readings:
        segment = each.profile.places[:-1].astype(np.int64)
        counted = each.doubtful & overhead[segments.line[segment]]
        if (
            km := np.diff(each.profile.places) * counted @ segments.length_m[segment] / 1000
        ) > 5e-4:
            notes.append(f"{km:,.3f} km of overhead line lie on {each.doubt}")
    descriptions = [each.description for each in readings]
    return Overlay(*_measure(segments, readings), readings[0].zones, descriptions)


def _measure(segments: RouteSegments, readings: list[Reading]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table by line, and the kilometers of each line in each class."""
    lines = segments.index
    places = segments.cut_at(*(each.profile.places for each in readings))
    segment = places[:-1].astype(np.int64)
    line, km = segments.line[segment], np.diff(places) * segments.length_m[segment] / 1000
    weight, uncovered, labels = np.ones(len(km)), np.zeros(len(km), dtype=bool), {}
    for k, each in enumerate(readings):
        factor, labels[k] = each.profile.on(places)
        weight *= factor
        uncovered |= each.uncovered[
            np.searchsorted(each.profile.places, places[:-1], side="right") - 1
        ]

    def by_line(values: Floats) -> Floats:
        return np.bincount(line, values, len(lines)).astype(float)

    # A line of no length takes the weight at its point.
    share = np.where(by_line(km)[line] > 0, km, 1.0)
    table = pd.DataFrame(
        {
            "fire_weight": np.minimum(by_line(share * weight) / by_line(share), 1.0),
            "drawn_km": by_line(km),
            "exposed_km": by_line(km * (weight > 0)),
            "uncovered_km": by_line(km * uncovered),
        },
        index=lines,
    )
    # Under several maps the classes are the first map's, and the weight is the mean product.
    names, codes = np.unique(readings[0].profile.labels, return_inverse=True)
    stretches = pd.DataFrame(
        {
            "line": lines[line],
            "code": codes[labels[0]],
            "km": km,
            "share": share,
            "weight": share * weight,
        }
    )
    exposure = stretches[labels[0] >= 0].groupby(["line", "code"], as_index=False).sum()
    return table, exposure.assign(
        fire_class=names[exposure["code"]],
        weight=(exposure["weight"] / exposure["share"]).round(12),
    )
