"""The report: one HTML page that needs no network."""

import re
from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pp_wildfire.errors import name_some
from pp_wildfire.model.record import PATROL_FIRST, MapData, Outcome, Reasons, Sequence
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.report import charts, crews, headline, style, text
from pp_wildfire.report import map as net_map
from pp_wildfire.report.places import called, named_in, with_names


def _number(value: Any, digits: int = 1) -> str:
    return "–" if value is None or pd.isna(value) else f"{round(value, digits) + 0.0:,.{digits}f}"


@cache
def _leaflet(name: str) -> str:
    """Less its references to other files: a source map, and icons that the page does not use."""
    source = (files("xstatic.pkg.leaflet") / "data" / name).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=.*|[\w-]+: url\(.*\);", "", source)


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("pp_wildfire.report"),
        autoescape=True,
        undefined=StrictUndefined,
        optimized=False,  # it costs more than it saves on one page
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    environment.filters["figure"] = headline.figure
    environment.filters["percent"] = lambda share, digits=1: _number(
        None if share is None else 100 * share, digits
    )
    environment.filters["utc"] = lambda iso: f"{iso[:16].replace('T', ' ')} UTC"
    environment.filters["rows"] = lambda frame: list(frame.itertuples())
    environment.policies["json.dumps_kwargs"] = {"separators": ",:", "ensure_ascii": False}
    environment.globals.update(
        style=style, text=text, leaflet=_leaflet, called=called, name_some=name_some
    )
    environment.globals.update(crews=crews, headline=headline)
    environment.globals.update(PATROL_FIRST=PATROL_FIRST, CHART=(charts.WIDTH, charts.HEIGHT))
    return environment


def _kilometers(map_data: MapData) -> pd.DataFrame:
    """Live and dead kilometers in each class that has any weight."""
    lines, rows = map_data.lines, map_data.exposure
    if rows.empty or map_data.risk_settings.get("edited"):
        rows = pd.DataFrame(
            {"line": lines.index, "fire_class": "beta above 0", "km": lines["length_km"]}
        )
        rows["weight"] = lines["fire_weight"].fillna((lines["beta_per_mw"] > 0).astype(float))
    rows = rows[rows["weight"] > 0]
    live = {
        when: rows["km"] * lines[f"energized_{when}"][rows["line"]].to_numpy()
        for when in ("before", "after")
    }
    return rows.assign(**live).groupby("fire_class")[["km", "before", "after"]].sum()


def render(
    outcome: Outcome,
    remark: str,
    sequence: Sequence,
    map_data: MapData,
    reasons: Reasons,
    restoration: Restoration | None,
    sheets: dict[str, pd.DataFrame],
    period: str,
    links: Mapping[str, str],
) -> str:
    lines, loads = map_data.lines, outcome.res_load
    at_risk = lines["failure_probability_after"] * lines["load_behind_mw"]
    riskiest = (
        lines.assign(share=at_risk / (at_risk.sum() or 1.0)).query("share > 0").nlargest(8, "share")
    )
    return (
        templates()
        .get_template("report.html")
        .render(
            plan=outcome,
            named_in=partial(named_in, map_data),
            named=partial(with_names, map_data),
            remark=remark,
            sequence=sequence,
            map_data=map_data,
            settings=map_data.risk_settings,
            reasons=reasons,
            restoration=restoration,
            sheets=sheets,
            period=period,
            links=links,
            map=net_map.draw(outcome, map_data, sheets),
            charts=charts.make_charts(outcome, map_data, reasons),
            kilometers=_kilometers(map_data),
            riskiest=riskiest,
            loads=loads[loads["supplied"]].sort_values(
                "loss_probability", ascending=False, kind="stable"
            ),
            has_risk=bool(
                lines["beta_per_mw"].any() or (outcome.headline and outcome.headline.fire_is_priced)
            ),
        )
    )
