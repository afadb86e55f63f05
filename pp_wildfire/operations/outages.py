"""Who is off from which step until which."""

import pandas as pd

from pp_wildfire.model.record import Sequence, step_labels


def labeled(rows: pd.DataFrame) -> pd.DataFrame:
    """A sequence's patrols or supply, with a label as each `step`."""
    return rows.assign(step=step_labels(rows)).drop(columns="way_back")


def outages(loads: pd.DataFrame, supply: pd.DataFrame) -> pd.DataFrame:
    """The rows of `res_load`, once for each outage, with its `off_step` and `on_step`.

    One is empty if the load is off before the first step, and the other if no step restores it.
    `supply` is that of a `Restoration`, whose steps are labels.
    """
    changes = supply[supply["bus"].isin(loads["bus"])]
    changes = changes.assign(off_step=changes["step"])
    changes["on_step"] = changes.groupby("bus")["off_step"].shift(-1, fill_value="")
    dark = changes.loc[~changes["supplied"], ["bus", "off_step", "on_step"]]
    return loads.join(dark.set_index("bus"), on="bus", how="inner")


def interrupted(loads: pd.DataFrame, sequence: Sequence) -> pd.DataFrame:
    """The loads that a step cuts off, there or back, though the plan supplies them in full."""
    own = [*map(str, sequence.steps.index), *(f"R{step}" for step in sequence.way_back.index)]
    cut = outages(loads, labeled(sequence.supply)).query(
        "off_step in @own", local_dict={"own": own}
    )
    return loads[loads.index.isin(cut.index) & loads["supplied"] & (loads["shed_mw"] <= 1e-9)]


def interruption_warnings(steps: list[str]) -> list[str]:
    """`steps` are the labels of those that interrupt load."""
    which = f"Step {steps[0]}" if len(steps) == 1 else f"Each of steps {', '.join(steps)}"
    return [f"{which} interrupts load until a later step restores it."] if steps else []
