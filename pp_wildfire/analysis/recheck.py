"""Whether a plan still holds on a net that may have changed since it was made."""

from collections.abc import Iterator, Set
from itertools import accumulate, pairwise
from operator import xor
from typing import TYPE_CHECKING

import pandas as pd

from pp_wildfire.converter.faults import how_to_clear
from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.record import is_setting
from pp_wildfire.operations.patrols import wiring_of
from pp_wildfire.powerflow.checker import AcChecker

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def refuse_closing_onto(net: "pandapowerNet", faulted: Set[int], steps: pd.DataFrame) -> None:
    """A plan that is older than a fault knows nothing of it."""
    if not faulted:
        return
    wiring, sources, opened = wiring_of(net)
    switching = steps[~is_setting(steps)]
    moves = list(zip(switching["table"], switching["element"], strict=True))
    for before, after in pairwise(wiring.live_lines(sources, opened, moves)):
        if lines := faulted & set(wiring.index["line"][after & ~before].tolist()):
            raise InputError(
                f"This would energize line {name_some(sorted(lines))}, which is marked as faulted."
                f" Plan afresh. {how_to_clear(lines)}"
            )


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
