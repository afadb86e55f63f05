"""Plans and schedules of earlier formats, brought up to this one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.geo.layout import at_their_buses
from pp_wildfire.model.record import IF_LIVE_COLUMNS, Sequence, empty_table
from pp_wildfire.model.wiring import Wiring
from pp_wildfire.operations.patrols import with_patrols


def _replayed(sequence: Sequence, plan: dict[str, Any]) -> Sequence:
    """With its patrols and supply, from the state before that plan."""
    picture = plan["picture"]
    wiring = Wiring(picture.buses.index, picture.lines, picture.links, picture.switches)
    sources = picture.buses.index[picture.buses["is_source"]]
    return with_patrols(sequence, wiring, sources, plan["outcome"].opened)


def plan_from_format_1(parts: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no phases or verdict on its steps, and drew switches along lines."""
    outcome, sequence, picture = parts["outcome"], parts["sequence"], parts["picture"]
    for ac in filter(None, (outcome.ac, outcome.ac_with_shedding)):
        ac.violations["phase"] = pd.Series("", ac.violations.index, object)
    unsafe = (
        f"{where}step {row.Index} ({row.action} {row.table} {row.element}) breaks a limit"
        for where, steps in (("", sequence.steps), ("on the way back, ", sequence.way_back))
        for row in steps[steps["within_limits"].eq(False)].itertuples()
    )
    outcome.res_load["customers_assumed"] = outcome.res_load["customers"].eq(1).all()
    return parts | {
        "sequence": replace(sequence, unsafe_step=next(unsafe, "")),
        "picture": replace(picture, switches=at_their_buses(picture.switches, picture.buses)),
    }


def plan_from_format_2(parts: dict[str, Any]) -> dict[str, Any]:
    """Format 2 did not say whom a step cuts off, and named no transformer or generator."""
    picture = parts["picture"]
    generators = picture.generators.reindex(columns=["table", "element", "bus"])
    named = {"links": picture.links.assign(name=""), "generators": generators.assign(name="")}
    sequence = _replayed(parts["sequence"], parts)
    return parts | {"sequence": sequence, "picture": replace(picture, **named)}


def schedule_from_format_1(parts: dict[str, Any], first_plan: dict[str, Any]) -> dict[str, Any]:
    """Format 1 did not say whom a step cuts off, nor what a dead line would have risked."""
    event = _replayed(Sequence(parts["steps"], parts["way_back"], pd.DataFrame()), first_plan)
    unknown = dict.fromkeys(("baseline_shut_off_mw", "baseline_customers_shut_off"), np.nan)
    return parts | {
        "periods": parts["periods"].assign(**unknown),
        "patrols": event.patrols,
        "supply": event.supply,
        "if_live": empty_table(IF_LIVE_COLUMNS),
    }


def with_early_steps(work: dict[str, Any]) -> dict[str, Any]:
    """The first files with crews did not say how far ahead of time a step is taken."""
    steps = work["steps"]
    return work if "early_h" in steps else work | {"steps": steps.assign(early_h=0.0)}
