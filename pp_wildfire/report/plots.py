"""Figures. Each draws on `ax`, or on new axes, and returns them."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pp_wildfire.errors import InputError
from pp_wildfire.model.record import MapData, Simulation
from pp_wildfire.report import drawing, style
from pp_wildfire.report.places import points_of

__all__ = ["convergence", "flows", "loss_distribution", "network", "sweep", "trade_off"]


class Plan(Protocol):
    """What the figures read of a `SwitchingPlan`, which lies in a higher layer."""

    actions: pd.DataFrame
    res_line: pd.DataFrame
    iterations: pd.DataFrame

    @property
    def map_data(self) -> MapData: ...


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # picks a backend, so only on demand

        return pyplot.subplots(figsize=(8, 5), layout="constrained")[1]
    return ax


def _finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def network(plan: Plan, *, before: bool = False, ax: Axes | None = None) -> Axes:
    """The net in its fire area, with lines by failure probability and the switches that move."""
    ax, map_data, when = _axes(ax), plan.map_data, "before" if before else "after"
    lines = map_data.lines
    level = style.risk_level(lines[f"failure_probability_{when}"])
    live, closed = (
        lines[f"energized_{when}"].to_numpy() & (level >= 0),
        lines[f"closed_{when}"].to_numpy(),
    )
    colors = np.where(live, np.array(style.RISK_COLORS)[level], style.DEAD)
    keys = drawing.draw_map(
        ax, map_data, colors, np.where(live, np.array(style.RISK_WIDTHS)[level], 1.0) * 0.8, ~closed
    )
    keys += [
        Line2D(
            [],
            [],
            color=style.RISK_COLORS[k],
            lw=style.RISK_WIDTHS[k] * 0.8,
            label=f"fails with {style.RISK_LABELS[k]}",
        )
        for k in np.unique(level[live])
    ]
    keys += [Line2D([], [], color="black", ls=":", label="open")]
    if not live.all():
        keys.append(Line2D([], [], color=style.DEAD, label="dead"))
    points = points_of(map_data, plan.actions)
    # The sizes differ, so that both show where they are at one bus.
    for action, marker, face, size in (
        ("close", "o", style.GREEN, 110),
        ("open", "D", "white", 36),
    ):
        if (chosen := (plan.actions["action"] == action).to_numpy()).any():
            keys.append(
                ax.scatter(
                    points[chosen, 0],
                    points[chosen, 1],
                    s=size,
                    marker=marker,
                    c=face,
                    edgecolors="black",
                    zorder=5,
                    label=f"the plan {action}s",
                )
            )
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    ax.set_title(f"{when.capitalize()} the plan")
    return ax


def flows(plans: Mapping[str, Plan], *, ax: Axes | None = None) -> Axes:
    """The active flow on each line under several plans of one net, by label."""
    ax, width = _axes(ax), 0.8 / len(plans)
    for k, (label, plan) in enumerate(plans.items()):
        ax.bar(
            plan.res_line.index + width * (k + 0.5) - 0.4,
            plan.res_line["p_from_mw"].abs(),
            width,
            color=style.SERIES[k % 6],
            label=label,
        )
    lines = plan.map_data.lines
    exposed = lines.index[lines["fire_weight"].fillna(lines["beta_per_mw"]) > 0]
    ax.bar(
        exposed,
        1,
        1,
        color=style.ORANGE,
        alpha=0.2,
        transform=ax.get_xaxis_transform(),
        zorder=0,
        label="in the fire area",
    )
    return _finish(ax, "line", "active flow (MW)")


def loss_distribution(simulations: Mapping[str, Simulation], *, ax: Axes | None = None) -> Axes:
    """The inverse distribution of lost load, for several results of `simulate_outages`."""
    ax = _axes(ax)
    for k, (label, simulation) in enumerate(simulations.items()):
        losses, counts = np.unique(simulation.samples["loss_percent"].round(9), return_counts=True)
        share = np.append(0, 100 * np.cumsum(counts) / counts.sum())
        ax.step(
            share,
            np.append(losses[0], losses),
            color=style.SERIES[k % 6],
            ls=("--", "-")[k % 2],
            label=label,
        )
    return _finish(ax, "share of draws with at most this loss (%)", "lost load (% of demand)")


def sweep(table: pd.DataFrame, *, measure: str = "mean", ax: Axes | None = None) -> Axes:
    """Lost load against the maximum failure probability. `measure` is "mean" or "cvar95"."""
    if measure not in ("mean", "cvar95"):
        raise InputError(f"measure must be 'mean' or 'cvar95', not {measure!r}.")
    ax, x = _axes(ax), 100 * table["max_failure_probability"]
    ax.semilogx(
        x,
        table[f"baseline_{measure}_loss_percent"],
        "s--",
        ms=4,
        color=style.VERMILION,
        label="planned without decision dependence",
    )
    ax.semilogx(
        x, table[f"{measure}_loss_percent"], "o-", ms=4, color=style.BLUE, label="planned with it"
    )
    ax.xaxis.set_major_formatter("{x:g}")
    return _finish(
        ax,
        "maximum failure probability (%)",
        f"{'mean' if measure == 'mean' else 'CVaR 95 % of'} lost load (% of demand)",
    )


def convergence(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The bounds of the decomposition, round by round."""
    log = plan.iterations
    if log.empty:
        raise InputError("This plan has no iteration log. Make it with method='decomposition'.")
    ax, rounds = _axes(ax), np.arange(1, len(log) + 1)
    ax.plot(rounds, log["upper_bound"], "s--", color=style.VERMILION, label="upper bound")
    ax.plot(rounds, log["lower_bound"], "o-", color=style.BLUE, label="lower bound")
    if warm := int((log["phase"] == "warm-up").sum()):
        ax.axvspan(0.5, warm + 0.5, color=style.DEAD, alpha=0.15, label="warm-up, with beta = 0")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return _finish(ax, "round", "cost")


def trade_off(result: Any, *, by: str = "shut_off_mw", ax: Axes | None = None) -> Axes:
    """Weighted faults against `shut_off_mw` or `customers_shut_off`, beside the usual rule."""
    labels = {"shut_off_mw": "load shut off (MW)", "customers_shut_off": "customers shut off"}
    if by not in labels:
        raise InputError(f"by must be one of {', '.join(labels)}, not {by!r}.")
    ax, rule, curve = _axes(ax), result.threshold_rule, result.curve
    ax.step(
        rule[by],
        rule["weighted_faults"],
        "s--",
        where="post",
        ms=3,
        color=style.VERMILION,
        label="shut off lines above a risk threshold",
    )
    ax.plot(curve[by], curve["weighted_faults"], "o", color=style.BLUE, label="the plans")
    ax.plot(curve[by], curve["weighted_faults"], color=style.BLUE, alpha=0.3)
    for k, point in enumerate(curve[[by, "weighted_faults"]].to_numpy()):
        ax.annotate(str(k), point, (5, 5), textcoords="offset points", color=style.BLUE)
    highest = curve["weighted_faults"].max()
    if rule["weighted_faults"].max() > 3 * highest > 0:  # the plans would lie flat on the axis
        linear = 10 ** np.ceil(np.log10(highest / 3))
        ax.set_yscale("symlog", linthresh=linear, linscale=2)
        decades = 10 ** np.arange(np.log10(rule["weighted_faults"].max() / linear) + 1)
        ticks = linear * np.array([0, 0.25, 0.5, 0.75, *decades])
        ax.set_yticks(ticks, [f"{each:g}" for each in ticks])
    ax.margins(y=0.2)  # the rule's first step runs along the top, where the legend goes
    ax.set_ylim(bottom=-0.05 * (highest or ax.get_ylim()[1]))
    return _finish(ax, labels[by], "expected faults × fire weight")
