"""The fit beside the records: by gust, by year, by section, and on a year that it has not seen."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.fit.curve import YEAR_H, Days
from pp_wildfire.risk.fit.estimate import Fit
from pp_wildfire.risk.fit.lines import column_of, sections
from pp_wildfire.risk.fit.lists import to_time
from pp_wildfire.risk.fit.observed import Observed
from pp_wildfire.risk.fit.rates import Backtest

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_YEAR_DAYS, _LEAST_DAYS_BEFORE = 365, 180
_BANDS_M_S = np.array([0, 5, 8, 11, 13, 15, 18, 21, 25, 30, 35, np.inf])
_RISKIEST_SHARE = 0.2


def by_gust(fit: Fit) -> pd.DataFrame:
    """By band of the mean gust on the lines. A day's faults go to its hours as the fit expects."""
    observed, rows, rates = fit.observed, fit.rows, fit.curve.rates
    steps, expected = observed.exposure.steps, observed.by_step @ rates
    owner, step = steps.during(rows["since"].to_numpy(), rows["until"].to_numpy())
    counts = rows["count"].to_numpy() / np.bincount(owner, expected[step], len(rows))
    km = np.bincount(steps.column, observed.lines.live_km).astype(steps.gust_m_s.dtype)
    gusts = [
        np.ma.filled(np.ma.average(np.ma.masked_invalid(part), 1, km), np.nan)
        for part in np.array_split(steps.gust_m_s, 50)
    ]
    table = pd.DataFrame(
        {
            "gust_m_s": np.concatenate(gusts)[steps.row],
            "days": steps.hours / 24,
            "recorded": np.bincount(step, counts[owner] * expected[step], len(expected)),
            "expected": expected,
            "on_cables": observed.by_step[:, -1] * rates[-1],
            "if_calm": observed.by_step[:, :-1].sum(axis=1) * rates[0],
        }
    ).query("if_calm > 0")
    band = _BANDS_M_S[_BANDS_M_S.searchsorted(table["gust_m_s"].fillna(0), "right") - 1]
    sums = table.assign(gust_m_s=table["gust_m_s"] * table["days"]).groupby(band).sum()
    overhead = (sums["recorded"] - sums.pop("on_cables")).clip(lower=0)
    factor, gust = overhead / sums.pop("if_calm"), sums["gust_m_s"] / sums["days"]
    return sums.assign(gust_m_s=gust, factor=factor).reset_index(names="from_m_s")


def _day_starts(observed: Observed) -> Floats:
    return observed.exposure.steps.since[observed.day.searchsorted(np.arange(observed.day[-1] + 1))]


def by_year(fit: Fit) -> pd.DataFrame:
    days, year = fit.days, to_time(_day_starts(fit.observed) + 12).year
    ignitions = fit.rows.groupby("day")["ignitions"].sum(min_count=1)
    table = pd.DataFrame({"recorded": days.faults, "expected": days.km_years @ fit.curve.rates})
    table = table.assign(days=days.km_years.any(axis=1), ignitions=ignitions)
    return table.groupby(year).sum(min_count=1).query("days > 0").reset_index(names="year")


def _caught(earlier: Fit, whole: Fit) -> float | None:
    if earlier.spread.units is None:
        return None
    later, km = whole.spread.recorded - earlier.spread.recorded, whole.observed.lines.live_km
    per_km = earlier.spread.expected * earlier.relative / np.maximum(km, 1e-12)
    ranked = pd.DataFrame({"km": km, "later": later}).groupby(per_km).sum()[::-1].cumsum()
    if later.sum() < 10:
        return None
    shares = np.vstack([[0, 0], ranked / ranked.iloc[-1]])
    return float(np.interp(_RISKIEST_SHARE, *shares.T))


def backtest(whole: Fit, days: Days) -> Backtest | None:
    """None if the records are too short. `days` must owe nothing to the last year's faults."""
    first = len(days.km_years) - _YEAR_DAYS
    if first < _LEAST_DAYS_BEFORE or not days.km_years[:first].any():
        return None
    earlier = Fit(whole.observed, days.before(first), first)
    curve, recorded = earlier.curve, days.faults
    expected = days.km_years @ curve.rates
    variance = expected + curve.dispersion(days.storminess(earlier.knots)) * expected**2
    # Weeks and years may differ by more than their days explain.
    errors, wider = (recorded - expected)[:first][::-1], 1.0
    for length in (n for n in (14, _YEAR_DAYS) if first >= 3 * n):
        sums = np.bincount(np.arange(first) // length, errors)
        wider = max(wider, sums @ sums / variance[:first].sum() * len(sums) / (len(sums) - 1))
    mean, means = expected[first:].sum(), curve.draws @ days.km_years[first:].sum(axis=0)
    chance = mean / (wider * variance[first:].sum() + means.var())
    low, high = stats.nbinom.interval(0.95, mean * chance / (1 - chance), chance)
    return Backtest(
        start=f"{to_time(_day_starts(whole.observed)[first] + 12):%Y-%m-%d}",
        recorded=float(recorded[first:].sum()),
        expected=float(mean),
        low=float(low),
        high=float(high),
        days=pd.DataFrame({"recorded": recorded[first:], "expected": expected[first:]}),
        caught=_caught(earlier, whole),
    )


def _labels(table: pd.DataFrame, kind: str) -> pd.Series:
    names = table["name"].astype(object).where(table["name"].notna(), "").astype(str)
    return names.where(names != "", f"{kind} " + table.index.astype(str))


def _switches(net: "pandapowerNet", section: pd.Series) -> pd.Series:
    """By section: the switches on its lines, or at their buses."""
    at_bus = pd.concat([section.set_axis(net.line[end]) for end in ("from_bus", "to_bus")])
    switch = net.switch.assign(label=_labels(net.switch, "switch"))
    on_line, coupler = switch[switch["et"] == "l"], switch[switch["et"] == "b"]
    # A bus belongs to the lines that reach it with no switch between.
    ends = pd.MultiIndex.from_arrays([np.tile(net.line.index, 2), at_bus.index])
    at_bus = at_bus[~ends.isin(list(zip(on_line["element"], on_line["bus"], strict=True)))]
    at_bus = at_bus[~at_bus.index.duplicated()]
    sides = ((on_line, "element", section), (switch, "bus", at_bus), (coupler, "element", at_bus))
    pairs = pd.concat([rows.assign(section=rows[key].map(of)) for rows, key, of in sides])
    return pairs.groupby("section")["label"].agg(lambda names: name_some(names.unique(), 4))


def by_section(net: "pandapowerNet", fit: Fit, ignition_probability: float) -> pd.DataFrame:
    """From the riskiest down: by ignitions a year, times the fire weight if the net has a map."""
    lines, spread = fit.observed.lines, fit.spread
    years = fit.observed.exposure.steps.hours.sum() / YEAR_H
    faults = spread.expected * fit.relative / years
    ignitions = faults * ignition_probability * lines.overhead
    weight = column_of(net, "fire_weight") if "fire_weight" in net.line else 1.0
    columns = {
        "km": lines.km,
        "recorded": spread.recorded if spread.recorded.any() else np.nan,
        "faults_per_year": faults,
        "ignitions_per_year": ignitions,
        "risk": ignitions * weight,
    }
    section = pd.Series(sections(net), net.line.index)
    table = pd.DataFrame(columns, net.line.index).groupby(section).sum(min_count=1)
    table.insert(0, "lines", _labels(net.line, "line").groupby(section).agg(name_some, most=3))
    table.insert(1, "switches", _switches(net, section).reindex(table.index, fill_value=""))
    table.insert(2, "first_line", net.line.index.to_series().groupby(section).first())
    table = table.sort_values(["risk", "faults_per_year"], ascending=False, kind="stable")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))
