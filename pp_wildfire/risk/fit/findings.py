"""What a reader must be told of a fit."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from pp_wildfire.errors import name_some
from pp_wildfire.io.tables import header_name
from pp_wildfire.model.options import Options
from pp_wildfire.risk.fit.estimate import Fit
from pp_wildfire.risk.fit.ignition import DEFAULT_SHARE
from pp_wildfire.risk.fit.rates import Backtest
from pp_wildfire.risk.fit.records import NO_LINE, Records

_FAR = 10  # times the default rate, or a tenth of it
_WINDY_M_S = 15.0
_FAULT_ID = r"(fault|outage|event|incident)_?(id|no|number)"


def left_out(records: Records) -> pd.DataFrame:
    """The rows as they were given, under their number from 1, and why."""
    why = records.rows["left_out"][records.rows["left_out"] != ""]
    rows = records.table.given.loc[why.index].astype(object)
    rows = rows.where(rows.notna(), "").astype(str).drop(columns="left_out", errors="ignore")
    rows.insert(0, "left_out", why)
    return rows.set_axis(pd.Index(why.index + 1, name="row"))


def about_rows(records: Records) -> Iterator[str]:
    rows, table = records.rows, records.table
    for why, own in rows[rows["left_out"] != ""].groupby("left_out"):
        text = f"{table.where}: {len(own):,} of {len(table.given):,} rows left out, as each {why}"
        keys = [key for key in ("line", "name", "circuit") if key in table.cells]
        if why == NO_LINE and keys:
            names = table.cells.loc[own.index, keys].stack().unique()
            text += f" ({name_some(names, 4)})" if len(names) else ""
        rate = ". If they are this net's, the rates are too low" if why == NO_LINE else ""
        yield f"{text}{rate}: row {name_some(own.index + 1, 4)}."


def about_repeats(faults: Records) -> Iterator[str]:
    """Outage systems export a row for each step of restoration."""
    given = faults.table.given.loc[faults.used.index]
    for title in (each for each in given if re.fullmatch(_FAULT_ID, header_name(each))):
        ids = given[title].dropna()
        if (
            again := pd.DataFrame({"id": ids, "day": faults.used["day"][ids.index]}).duplicated()
        ).any():
            yield (
                f"{faults.table.where}: {again.sum():,} rows repeat the {title} and the day of"
                f" another ({name_some(ids[again].unique(), 3)}). Each counts as a fault, so the"
                " rates may be too high. Keep one row for each."
            )


def _about_wind(fit: Fit, has_weather: bool) -> Iterator[str]:
    if not has_weather:
        yield (
            "No weather was given, so the wind curve keeps its default. The rate is the mean over"
            " all weather, which is somewhat above that of a calm."
        )
    elif not fit.has_curve:
        yield "The records hold too little wind, so the wind curve keeps its default."
    elif (last := fit.knots[fit.seen_knots][-1]) < 30:
        yield f"The records hold little wind above {last:g} m/s, so the default's rise goes on."
    if fit.has_curve and fit.curve_table()["low"].max() < 1.05:
        yield (
            "The records show no clear effect of wind, and plans on this curve will fear it less."
            " Check the weather's place, dates and unit."
        )


def _about_flow(fit: Fit, estimates: pd.DataFrame) -> Iterator[str]:
    beta = estimates.loc["beta_per_mw_km"]
    if not fit.flow.is_fitted:
        why = "the faults are too few, or the flows too even"
        if fit.spread.units is None:
            why = "they do not tell one line from another"
        elif not fit.spread.mean_flow_mw:
            why = "no line of the fire area has a known flow"
        does = "keeps its default"
        if fit.most_beta_per_mw_km:
            does = "is only lowered, since the net's would account for most of the faults or more"
        yield f"The records can show no effect of flow, since {why}. Beta {does}."
    elif beta["low"] == 0:
        yield (
            f"The records show no effect of flow: beta may be 0, and is at most {beta['high']:.2g}."
            " Do not count on what rerouting alone saves."
        )


def _about_ignitions(fit: Fit) -> Iterator[str]:
    rows, shares = fit.rows, fit.days.shares[:, :-1]
    known = rows["ignitions"].notna().to_numpy()
    if not known.any():
        yield "No row says whether it ignited, so the share that ignites keeps its default."
        return
    if rows["ignitions"].sum() == rows["count"].sum() > 3:
        yield (
            "Every row ignited, so the rates are those of ignitions. Plans will count a"
            " year's fires rightly, but far too few outages. fire_danger raises only the damage."
        )
    is_windy = shares @ fit.knots > _WINDY_M_S * shares.sum(axis=1)
    (fires, count), (calm_fires, calm) = (
        rows[known & own][["ignitions", "count"]].sum().astype(int) for own in (is_windy, ~is_windy)
    )
    table = [[fires, count - fires], [calm_fires, calm - calm_fires]]
    if stats.fisher_exact(table, "greater").pvalue < 0.01:
        yield (
            f"Above {_WINDY_M_S:g} m/s, {fires / count:.1%} of the faults ignited, against"
            f" {calm_fires / calm:.1%} below. The fitted share is their mean: for a windy day, give"
            " its fire_danger."
        )


def about_fit(
    fit: Fit, estimates: pd.DataFrame, test: Backtest | None, has_weather: bool
) -> Iterator[str]:
    mean_rate, rows = fit.curve.rates[0], fit.rows
    ratio = mean_rate / Options.failure_rate_per_km_year
    if len(rows) and np.array_equal(rows["ignitions"], rows["count"]):
        if ratio / DEFAULT_SHARE > _FAR:
            yield (
                f"The ignitions are {ratio / DEFAULT_SHARE:,.0f} times what utilities record. Check"
                " that every row is a fire, and is this net's."
            )
    elif ratio < 1 / _FAR:
        yield (
            f"The rate is {ratio:.2g} times what utilities record. Check that the list has all the"
            " faults of these lines and years. If it lists only ignitions, pass"
            " columns={'ignited': True}, or plans will count far too few fires."
        )
    elif ratio > _FAR:
        yield (
            f"The rate is {ratio:,.0f} times what utilities record. Check that the list holds only"
            f" this net's faults, on its {fit.observed.lines.live_km.sum():,.1f} km."
        )
    if test and not test.holds:
        yield (
            f"The back-test fails: the last year had {test.recorded:,.0f} faults, where the years"
            f" before gave {test.low:,.0f} to {test.high:,.0f}. If the net or its records have"
            " changed, fit only the later years, with start."
        )
    yield from _about_wind(fit, has_weather)
    yield from _about_flow(fit, estimates)
    yield from _about_ignitions(fit)
