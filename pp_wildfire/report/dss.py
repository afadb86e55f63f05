"""A plan as OpenDSS commands."""

import pandas as pd

from pp_wildfire.model.record import Outcome

_HEAD = """\
! A switching plan from pp-wildfire. Redirect this file after the master that it was made from.
! It moves switches only: loads and generation stay as the master has them.
! {verdict}

! Solve the present state, so that regulators and capacitors start from there."""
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
        lines += ["", f"! Step {step.Index}", *of.pop((step.table, step.element), [])]
    return "\n".join([*lines, "", *of.pop(("after", -1)), ""])
