"""A schedule's sheets as one sequence: one numbering, and one way back."""

import pandas as pd

from pp_wildfire.model.record import WAY_BACK, Sequence
from pp_wildfire.operations.outages import interruption_warnings
from pp_wildfire.operations.patrols import wiring_of, with_patrols
from pp_wildfire.operations.steps import Sheet
from pp_wildfire.operations.way_back import shortfall_warnings
from pp_wildfire.planning.case import Case

_NO_TIME = (
    "The forecast ends while lines are still shut off, so the way back has no time. Wait for the"
    " all-clear, or plan again with a newer forecast."
)


def _timed(table: pd.DataFrame, period: str, times: pd.DatetimeIndex, k: int) -> pd.DataFrame:
    table.insert(0, "time", pd.Series(times[k], table.index, times.dtype))
    table.insert(0, "period", period)
    return table


def join_sheets(
    start: Case, sheets: dict[int, Sheet], back: Sheet, names: list[str], times: pd.DatetimeIndex
) -> tuple[Sequence, dict[int, str]]:
    """The sheets are by the position of their period, and so is what fails in each."""
    way_back = _timed(back.table(), WAY_BACK, times, -1)
    tables, unsafe, interrupting, before = [], {}, [], 0
    for k, sheet in sheets.items():
        tables.append(_timed(sheet.table(), names[k], times, k))
        interrupting += [str(before + step) for step in sheet.interrupting]
        if sheet.unsafe:
            unsafe[k] = sheet.failures(before)[0]
        before += len(tables[-1])
    steps = pd.concat(tables or [way_back.iloc[:0]])
    sequence = Sequence(
        steps.set_axis(pd.RangeIndex(1, before + 1, name="step")),
        way_back,
        pd.DataFrame(),
        next((f"on the way back, {each}" for each in back.unsafe), ""),
        interruption_warnings([*interrupting, *(f"R{step}" for step in back.interrupting)])
        + shortfall_warnings(start.normal, back.goal),
    )
    sequence = with_patrols(sequence, *wiring_of(start.conversion.net))
    if sequence.patrols["way_back"].any():  # no period has shown that the danger is over
        sequence.way_back["time"] = pd.Series(pd.NaT, way_back.index, times.dtype)
        sequence.warnings.append(_NO_TIME)
    return sequence, unsafe
