"""Which lines a study counts as lying in the fire area."""

from typing import TYPE_CHECKING

import pandas as pd

from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.line_risk import read_assigned_risk
from pp_wildfire.errors import InputError, raise_problems
from pp_wildfire.model.options import Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def line_risk(net: "pandapowerNet", options: Options) -> pd.DataFrame:
    """By line: `gamma`, `beta_per_mw`, and `exposure` from 0 to 1. The net must have fire risk.

    Studies write these into copies of the net, where the wind then acts. So they hold no wind.
    """
    check_net(net)
    problems: list[str] = []
    risk = read_assigned_risk(net, options, problems, [])
    raise_problems(problems)
    table = pd.DataFrame(
        {"gamma": risk.gamma, "beta_per_mw": risk.beta_per_mw, "exposure": risk.exposure},
        index=net.line.index,
    )
    if not table["exposure"].any():
        raise InputError(
            "No line has any fire risk, so there is nothing to study. Call assign_fire_risk "
            "first, or give --risk on the command line."
        )
    return table
