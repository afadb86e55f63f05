"""Draws the picture of the demo that the README shows."""

from pathlib import Path

from matplotlib.figure import Figure

import pp_wildfire as ppw

plan = ppw.optimize_switching(ppw.networks.demo())
figure = Figure(figsize=(12, 4.6), layout="constrained")
for before, ax in zip((True, False), figure.subplots(1, 2), strict=True):
    ppw.plots.network(plan, before=before, ax=ax)
figure.savefig(Path(__file__).with_name("demo.png"), dpi=90, bbox_inches="tight")
