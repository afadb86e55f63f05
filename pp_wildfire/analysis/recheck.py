"""Whether a plan still holds on a net that may have changed since it was made."""

from collections.abc import Iterator
from itertools import accumulate
from operator import xor

import pandas as pd

from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import name_some
from pp_wildfire.model.record import is_setting
from pp_wildfire.powerflow.checker import AcChecker


def doubts(
    checker: AcChecker, start: Opened, steps: pd.DataFrame, kept: pd.Series, judge_limits: bool
) -> Iterator[str]:
    """What goes wrong in taking the steps. `kept` says by bus whether it should stay supplied."""
    rows = zip(steps["table"], steps["element"], is_setting(steps), strict=True)
    moves = (frozenset(() if stays else [(table, k)]) for table, k, stays in rows)
    _, *states = accumulate(moves, xor, initial=start)
    before, after = checker.flow(start), checker.flow(states[-1])
    if before and after and (lost := kept.to_numpy() & before.supplied & ~after.supplied).any():
        yield f"bus {name_some(kept.index[lost])} loses its supply"
    for number, state in reversed(list(enumerate(states, 1))) if judge_limits else ():
        when = "in the end" if number == len(states) else f"after step {number}"
        if (flow := checker.flow(state)) is None:
            yield f"{when} the power flow does not converge"
            return
        if bad := checker.worsened(flow, before):
            yield f"{when} it breaks a limit: {bad}"
            return
