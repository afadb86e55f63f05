"""The crews' work in words and lists, and a small map for each crew."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.geo.segments import turned_toward
from pp_wildfire.model.record import MapData, Sequence, empty_table
from pp_wildfire.model.restoration import SECTION_COLUMNS, WORK_COLUMNS, Restoration
from pp_wildfire.operations.outages import labeled
from pp_wildfire.report import style
from pp_wildfire.report.places import called, locate
from pp_wildfire.report.text import count

ALL_CLEAR = "the all-clear"
_NOT_KNOWN = -1  # in place of a crew
_MAP_SIZE = 1000


def minutes(hours: float) -> int:
    """Rounded outward, so that no step is shown before its patrol ends, and no crew leaves late."""
    return int(math.copysign(math.ceil(60 * abs(hours) - 1e-4), hours))


def sooner(early_h: float) -> str:
    whole, rest = divmod(minutes(early_h), 60)
    return f"{whole}:{rest:02} h ahead of time" if whole or rest else ""


def after(hours: float, moment: str) -> str:
    whole, rest = divmod(abs(minutes(hours)), 60)
    if not (whole or rest):
        return f"at {moment}" if moment == ALL_CLEAR else f"when {moment}"
    return f"{whole}:{rest:02} h {'after' if hours > 0 else 'before'} {moment}"


def as_planned(sequence: Sequence, periods: list[int], back: int) -> Restoration:
    """The plain steps with no crew and no time, for a result that has no restoration."""
    there = sequence.steps.assign(step=sequence.steps.index.astype(str), period=periods)
    way_back = sequence.way_back.assign(
        step=[f"R{k}" for k in sequence.way_back.index], period=back
    )
    steps = pd.concat([each for each in (there, way_back) if len(each)] or [there])
    steps = steps.assign(hours=0.0, early_h=0.0, crew=_NOT_KNOWN).reindex(
        columns=list(WORK_COLUMNS)
    )
    patrols = labeled(sequence.patrols)
    return Restoration(
        empty_table(SECTION_COLUMNS).rename_axis("section"),
        steps.astype(WORK_COLUMNS).reset_index(drop=True),
        patrols[patrols["step"].isin(steps["step"])],
        labeled(sequence.supply),
        "",
        [],
    )


def who_goes(steps: pd.DataFrame, leaves: list[str]) -> list[str]:
    """`leaves` has each step's `leave_h` in words."""
    words = []
    for step, leave in zip(steps.itertuples(), leaves, strict=True):
        ahead = f", to switch {early}" if (early := sooner(step.early_h)) else ""
        if step.crew == _NOT_KNOWN or pd.isna(step.hours):
            words.append("")
        elif not step.crew:
            words.append(f"Remote, from the control room{ahead}")
        else:
            goes = "on patrol" if pd.isna(step.leave_h) else f"which leaves {leave}"
            words.append(f"Crew {step.crew}, {goes}{ahead}")
    return words


def crew_list(
    work: Restoration, map_data: MapData, moment: Callable[[int, float], str]
) -> pd.DataFrame:
    """Each crew's patrols in their order. `moment` words so many hours after a period's start."""
    rows = work.sections[work.sections["crew"] > 0].sort_values("crew", kind="stable")
    rows = rows.rename_axis("patrol").reset_index()
    first = pd.DataFrame({"table": "bus", "element": rows["bus"]})
    for name in ("start", "end", "energized"):
        times = zip(rows["period"], rows[name], strict=True)
        rows[f"{name}_at"] = pd.Series(
            ["" if pd.isna(hours) else moment(k, hours) for k, hours in times], dtype=object
        )
    names = map_data.lines["name"]
    rows["lines"] = pd.Series(
        [
            ", ".join(dict.fromkeys(called("line", k, names[k]) for k in own))
            for own in rows["lines"]
        ],
        dtype=object,
    )
    return rows.join(locate(map_data, first))


def summary(work: Restoration | None, options: dict[str, Any]) -> str:
    if work is None or not (own := work.sections[work.sections["crew"] > 0]).size:
        return ""
    patrols = f"With {count(options['crews'], 'crew')}, patrols of {own['length_km'].sum():,.1f} km"
    if not work.customer_hours:
        return f"{patrols} keep no customer waiting."
    return (
        f"{patrols} keep customers off for {work.customer_hours:,.0f} customer-hours after the"
        f" all-clear. No order has fewer than {work.lower_bound:,.0f}. One more crew would save"
        f" {work.saved_by_one_more_crew:,.0f}."
    )


def crew_maps(work: Restoration | None, map_data: MapData) -> dict[str, Any] | None:
    """As paths for SVG: the lines around the patrols and, by crew, each patrol and its number."""
    if work is None or not (sections := work.sections[work.sections["crew"] > 0]).size:
        return None
    routes = shapely.from_wkt(map_data.lines["wkt"].to_numpy())
    if map_data.crs:
        routes = shapely.transform(
            routes, lambda xy: turned_toward(xy, map_data.buses["x"].iloc[0])
        )
    routes = shapely.transform(routes, lambda xy: xy * style.stretch(map_data) * [1, -1])
    own = [map_data.lines.index.get_indexer(lines) for lines in sections["lines"]]
    low, high = shapely.total_bounds(routes[np.concatenate(own)]).reshape(2, 2)
    scale = _MAP_SIZE / max((high - low).max(), 1e-9)
    routes = shapely.transform(routes, lambda xy: (xy - low) * scale)
    margin, (width, height) = _MAP_SIZE // 12, (high - low) * scale
    pad_x, pad_y = margin + (_MAP_SIZE - width) / 2, margin + max(_MAP_SIZE / 3 - height, 0) / 2
    box = shapely.box(-pad_x, -pad_y, width + pad_x, height + pad_y)
    crews: dict[int, list[tuple[int, str, float, float]]] = {}
    for patrol, crew, lines in zip(sections.index, sections["crew"], own, strict=True):
        longest = routes[lines][shapely.length(routes[lines]).argmax()]
        ((x, y),) = shapely.get_coordinates(longest.interpolate(0.5, normalized=True)).round()
        crews.setdefault(crew, []).append((patrol, _path(routes[lines]), x, y))
    return {
        "box": f"{-pad_x:.0f} {-pad_y:.0f} {width + 2 * pad_x:.0f} {height + 2 * pad_y:.0f}",
        "around": _path(routes[shapely.intersects(routes, box)]),
        "crews": dict(sorted(crews.items())),
    }


def _path(routes: np.ndarray) -> str:
    whole = shapely.line_merge(shapely.multilinestrings(shapely.get_parts(routes)))
    strokes = map(shapely.get_coordinates, shapely.get_parts(shapely.simplify(whole, 1.0)))
    return "".join("M" + " ".join(f"{x:.0f} {y:.0f}" for x, y in each) for each in strokes)
