"""A plan as OpenDSS commands."""

import pandas as pd

from pp_wildfire.model.record import FAST_TRIP_OFF, FAST_TRIP_ON, Outcome

_HEAD = """\
! A switching plan from pp-wildfire. Redirect this file after the master that it was made from.
! Loads and generation stay as the master has them. Voltage sources stand in for an island's unit.
! {verdict}

! Solve the present state, so that regulators and capacitors start from there."""
_SETTINGS = {
    action: [f"! The sheet's step is {action}. It changes no power flow, so it has no command."]
    for action in (FAST_TRIP_ON, FAST_TRIP_OFF)
}
_VERDICTS = {
    None: "The plan was not checked.",
    True: "The plan passes the check in OpenDSS.",
    False: "The plan FAILS its check. Do not carry it out as it stands.",
}


def switching_script(outcome: Outcome, commands: pd.DataFrame, steps: pd.DataFrame) -> str:
    """No name goes into a comment, and the commands quote theirs."""
    of = commands.groupby(["table", "element"])["command"].agg(list).to_dict()
    lines = [_HEAD.format(verdict=_VERDICTS[False if outcome.ac.fails else outcome.ac.ok])]
    lines += of.pop(("before", -1))
    for step in steps.itertuples():
        own = _SETTINGS.get(step.action) or of.pop((step.table, step.element), [])
        lines += ["", f"! Step {step.Index}", *own]
    return "\n".join([*lines, "", *of.pop(("after", -1)), ""])
