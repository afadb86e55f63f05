"""A schedule on one time axis: gusts, risk with and without it, and customers off."""

import base64
import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from pp_wildfire.report import style
from pp_wildfire.report.drawing import save

_TICK_STEPS_H = (1, 2, 3, 6, 12, 24, 48, 168, 720, 8760, 1e6)


def draw_timeline(
    periods: pd.DataFrame, rule: pd.DataFrame, threshold_m_s: float | None, figure: Figure | None
) -> Figure:
    """Risk is per hour, so that periods of unequal length can be compared."""
    figure = figure or Figure(figsize=(9, 7), layout="constrained")
    hours = periods["hours"].to_numpy()
    edges, windy = np.append(0.0, hours.cumsum()), periods["gust_m_s"].notna().any()
    wide = figure.get_figwidth() > 6
    panels = {
        "Expected MWh lost\nto failures, per hour": ("expected_loss_mwh", "baseline_loss_mwh"),
        "Expected ignitions\nper hour": ("expected_ignitions", "baseline_ignitions"),
    }
    axes = list(figure.subplots(3 + windy, sharex=True))
    if windy:
        axes[0].stairs(periods["gust_m_s"], edges, fill=True, color=style.SKY, alpha=0.6)
        axes[0].set_ylabel("Highest gust\n(m/s)")
        if threshold_m_s is not None:
            axes[0].axhline(threshold_m_s, color=style.GREEN, ls=":")
    ours = {"baseline": None, "color": style.BLUE, "lw": 2.2, "label": "with the schedule"}
    usual = {"baseline": None, "color": style.GREEN, "ls": ":", "lw": 1.8}
    usual["label"] = f"shutoff above {threshold_m_s or 0:g} m/s"
    for ax, (title, (own, without)) in zip(axes[-3:], panels.items(), strict=False):
        idle = {"baseline": None, "color": style.VERMILION, "ls": "--", "lw": 1.5}
        ax.stairs(periods[own] / hours, edges, **ours)
        ax.stairs(periods[without] / hours, edges, label="with no switching", **idle)
        if len(rule):
            ax.stairs(rule[own] / hours, edges, **usual)
        ax.set_ylabel(title)
    last = axes[-1]
    last.stairs(periods["customers_shut_off"], edges, **ours)
    if len(rule):
        last.stairs(rule["customers_shut_off"], edges, **usual)
    last.set_ylabel("Customers\nshut off")
    last.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    acting = edges[:-1][periods["actions"] + periods.get("settings", 0) > 0]
    for ax in axes:
        top = max(ax.get_ylim()[1], 1.0 if ax is last else 0.0)
        marks = ax.vlines(acting, 0, top, color=style.DEAD, lw=0.8, label="switching", zorder=0)
        ax.set(xlim=(-0.005 * edges[-1], edges[-1]), ylim=(-0.03 * top, top))
        ax.spines[["top", "right"]].set_visible(False)
        marks.set_visible(len(acting) > 0)
    _label_times(last, periods["start"].iloc[0], edges[-1], 9 if wide else 4)
    figure.legend(
        *axes[-2].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4 if wide else 2,
        frameon=False,
    )
    figure.align_ylabels()
    return figure


def as_data_url(figure: Figure) -> str:
    save(figure.axes[0], buffer := io.BytesIO())
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _label_times(ax: Axes, start: pd.Timestamp, length_h: float, most: int) -> None:
    step_h = next(each for each in _TICK_STEPS_H if length_h / each <= most)
    if pd.isna(start):
        ax.xaxis.set_major_locator(MultipleLocator(step_h))
        ax.set_xlabel("Hours from the start")
        return
    hour = pd.Timedelta(hours=1)
    ax.xaxis.set_major_locator(MultipleLocator(step_h, -(start.hour + start.minute / 60) % step_h))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda at, _: (start + (at * hour).round("min")).strftime("%H:%M\n%b %d"))
    )
    ax.set_xlabel(f"Time ({start.tz})")
