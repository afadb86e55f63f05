"""The paper's two studies on our synthetic reconstructions: its tables, and its figures as PNGs.

    python -m benchmarks.paper [DIR]

`benchmarks.speed paper` times the paper's algorithm on them.
"""

import copy
import sys
import time
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import pp_wildfire as ppw
from benchmarks.measure import head, row


def study(name: str, folder: Path) -> None:
    blind, options = getattr(ppw.networks, name)(), ppw.networks.paper_options(name)
    aware, beta = copy.deepcopy(blind), blind.line["beta_per_mw"].copy()
    blind.line["beta_per_mw"] = 0.0
    nets = {"without decision dependence": blind, "with it": aware}
    plans = {label: ppw.optimize_switching(net, **options) for label, net in nets.items()}
    blind.line["beta_per_mw"] = beta
    draws = {label: ppw.simulate_outages(net, **options) for label, net in nets.items()}
    for label, plan in plans.items():
        costs = (
            f"{each:,.0f}"
            for each in (
                plan.costs.energy,
                plan.costs.switching,
                plan.costs.worst_case,
                plan.objective,
            )
        )
        losses = (
            f"{each:.1f}"
            for each in (draws[label].mean_loss_percent, draws[label].cvar95_loss_percent)
        )
        row(name, label, plan.actions["element"].tolist(), *costs, *losses)
    figure = Figure(figsize=(12, 9), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    ppw.plots.network(plans["with it"], before=True, ax=axes[0])
    ppw.plots.network(plans["with it"], ax=axes[1])
    ppw.plots.flows(plans, ax=axes[2])
    ppw.plots.loss_distribution(draws, ax=axes[3])
    figure.savefig(folder / f"{name}.png", dpi=80, bbox_inches="tight")


def sweep(net: Any, options: dict[str, Any], folder: Path) -> None:
    table = ppw.sweep(net, **options)
    head(
        "maximum failure probability (%)",
        "switched",
        "objective",
        "mean loss without (%)",
        "with (%)",
        "CVaR without (%)",
        "with (%)",
    )
    for each in table.itertuples():
        losses = (
            each.baseline_mean_loss_percent,
            each.mean_loss_percent,
            each.baseline_cvar95_loss_percent,
            each.cvar95_loss_percent,
        )
        row(
            f"{100 * each.max_failure_probability:g}",
            each.switched,
            f"{each.objective:,.0f}",
            *(f"{loss:.2f}" for loss in losses),
        )
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for measure, ax in zip(("mean", "cvar95"), figure.subplots(1, 2), strict=True):
        ppw.plots.sweep(table, measure=measure, ax=ax)
    figure.savefig(folder / "sweep.png", dpi=80, bbox_inches="tight")


if __name__ == "__main__":
    out = Path(sys.argv[1] if sys.argv[1:] else "out")
    out.mkdir(exist_ok=True)
    head(
        "net",
        "planned",
        "switched",
        "energy",
        "switching",
        "worst case",
        "objective",
        "mean loss (%)",
        "CVaR (%)",
    )
    study("case54", out)
    study("case138", out)
    large, settings = ppw.networks.case138(), ppw.networks.paper_options("case138")
    sweep(large, settings, out)
    for count in (2000, 100_000):
        start = time.perf_counter()
        ppw.simulate_outages(large, count, **settings)
        print(f"\n{count:,} draws on case138 take {time.perf_counter() - start:.2f} s")
    rounds = ppw.optimize_switching(
        ppw.networks.case54(),
        **ppw.networks.paper_options("case54"),
        method="decomposition",
        time_limit_s=None,
    )
    ppw.plots.convergence(
        rounds, ax=(plot := Figure(figsize=(7, 4), layout="constrained")).subplots()
    )
    plot.savefig(out / "convergence.png", dpi=80, bbox_inches="tight")
