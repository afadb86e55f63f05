"""A calibration's summary and page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker

from pp_wildfire.model.options import Options
from pp_wildfire.report import drawing, style, text
from pp_wildfire.report.page import templates

_NAMES = {
    "failure_rate_per_km_year": ("Calm rate", "faults per km and year, at no flow", 1),
    "beta_per_mw_km": ("Beta", "faults a day per MW and km, at 25 m/s", 1),
    "ignition_probability": ("Share that ignites", "% of faults", 100),
}
_FEW_FAULTS = 10


def _figure(value: float) -> str:
    if pd.isna(value):
        return "–"
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


def _estimates(result: Any) -> list[dict[str, Any]]:
    rows = []
    for key, (name, unit, scale) in _NAMES.items():
        own = result.estimates.loc[key]
        basis = "fitted" if own["fitted"] else "default, not fitted"
        if key == "beta_per_mw_km" and result.rates.most_beta_per_mw_km == own["estimate"]:
            basis = "lowered, not fitted"
        elif key == "beta_per_mw_km" and own["fitted"] and own["low"] == 0:
            basis = "fitted; no effect shown"
        figures = {end: _figure(scale * own[end]) for end in ("estimate", "low", "high")}
        rows.append({"name": name, "unit": unit, "basis": basis} | figures)
    return rows


def _lead(result: Any) -> str:
    about = result.about
    faults = text.count(round(about["faults"]), "fault")
    if result.rates.ignition_probability is not None:
        faults += f" and {text.count(round(about['ignitions']), 'ignition')}"
    span = about["span"].replace(" 00:00", "")
    return f"Fitted to {faults} on {about['km']:,.1f} km, from {span}."


def _backtest(result: Any) -> str:
    if (test := result.backtest) is None:
        return "The records are too short for a back-test, which takes a year and a half."
    return (
        f"Back-test: from the years before, the fit expects {test.expected:,.0f} faults"
        f" ({test.low:,.0f} to {test.high:,.0f}) in the year from {test.start}. There were"
        f" {test.recorded:,.0f}."
    )


def summary(result: Any) -> str:
    points = ", ".join(f"{_figure(factor)} at {gust:g}" for gust, factor in result.wind_curve)
    form = "{name}: {estimate} ({low} to {high}) {unit}; {basis}."
    return text.wrapped(
        [
            _lead(result),
            *(form.format(**row) for row in _estimates(result)),
            f"Wind curve: {points} m/s; {'fitted' if result.curve['fitted'].any() else 'default'}.",
            _backtest(result),
            *(f"Warning: {each}" for each in result.warnings),
        ]
    )


def _curve_picture(result: Any) -> bytes:
    ax, curve, bands = drawing.new_axes(5.6, 3.8), result.curve, result.by_gust
    gusts = np.linspace(0, max(curve["gust_m_s"].max(), bands["gust_m_s"].max()) + 2, 400)
    factor, low, high = (
        np.interp(gusts, curve["gust_m_s"], curve[name]) for name in ("factor", "low", "high")
    )
    ax.fill_between(gusts, low, high, color=style.SKY, alpha=0.3, lw=0, label="95 % interval")
    ax.plot(gusts, factor, color=style.BLUE, label="fitted")
    default = np.interp(gusts, *np.transpose(Options.wind_curve))
    ax.plot(gusts, default, "--", color=style.DEAD, lw=1, label="default")
    bands = bands[bands["factor"] > 0]
    for own, face, label in (
        (bands[bands["recorded"] >= _FEW_FAULTS], style.VERMILION, "recorded"),
        (bands[bands["recorded"] < _FEW_FAULTS], "white", f"under {_FEW_FAULTS} faults"),
    ):
        if len(own):
            ax.plot(own["gust_m_s"], own["factor"], "o", mec=style.VERMILION, mfc=face, label=label)
    ax.set(xlabel="gust (m/s)", ylabel="faults, as a multiple of the calm rate", yscale="log")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.grid(color="0.92")
    ax.legend(frameon=False)
    return drawing.png(ax)


def _backtest_picture(test: Any) -> bytes:
    ax, sums = drawing.new_axes(5.6, 3.8), test.days.cumsum()
    days = pd.date_range(test.start, periods=len(sums))
    ax.plot(days, sums["expected"], color=style.BLUE, label="expected from the years before")
    ax.plot(days, sums["recorded"], color=style.VERMILION, label="recorded")
    ax.plot(
        days[[-1, -1]], [test.low, test.high], color=style.SKY, lw=4, zorder=1, label="95 % range"
    )
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(ylabel="faults so far")
    ax.grid(color="0.92")
    ax.legend(frameon=False)
    return drawing.png(ax)


def render(result: Any) -> str:
    has_curve, test = result.curve["fitted"].any(), result.backtest
    return (
        templates()
        .get_template("calibration.html")
        .render(
            result=result,
            about=result.about,
            lead=_lead(result),
            estimates=_estimates(result),
            backtest=_backtest(result),
            figure=_figure,
            curve_picture=drawing.data_url(_curve_picture(result)) if has_curve else None,
            backtest_picture=test and drawing.data_url(_backtest_picture(test)),
        )
    )
