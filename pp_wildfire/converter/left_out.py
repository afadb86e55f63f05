"""Warnings of what a net holds and no plan takes into account."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.checks import ELEMENT_TABLES
from pp_wildfire.converter.columns import Columns
from pp_wildfire.errors import name_some

_UNUSED_TABLES = {
    "poly_cost": "Prices come from the options, and from net.ext_grid['energy_cost_per_mwh'].",
    "pwl_cost": "Prices come from the options, and from net.ext_grid['energy_cost_per_mwh'].",
}


def left_out(net: pandapowerNet) -> Iterator[str]:
    series = [f"net.{name}" for name in ("profiles", "loadcases") if len(net.get(name, ()))]
    controllers = net.get("controller", {}).get("object", ())
    if any(getattr(each, "data_source", None) is not None for each in controllers):
        series.append("the controllers' data sources")
    if series:
        yield (
            f"The time series and cases in {' and '.join(series)} are not used: the plan is for "
            "the power in the element tables. Check the peaks with check_cases, or plan a "
            "schedule whose periods have a start."
        )
    for name in ("asymmetric_load", "asymmetric_sgen"):
        table = Columns(net, name, [])
        power = [table.numbers(f"p_{k}_mw") + 1j * table.numbers(f"q_{k}_mvar") for k in "abc"]
        if (unequal := table.in_service & ~np.isclose(power, power[0]).all(axis=0)).any():
            yield (
                f"{name} {name_some(table.index[unequal])} is unbalanced. The model and the AC "
                "check spread it evenly over the three phases, so one phase may break a limit "
                "unseen. Check the switched net with pp.runpp_3ph."
            )
    if len(net.get("protection", ())):
        yield "The settings in net.protection are not checked. Review them for the switched net."
    for name, frame in net.items():
        if not isinstance(frame, pd.DataFrame) or frame.empty or name.startswith(("res_", "_")):
            continue
        if name in _UNUSED_TABLES:
            yield f"net.{name} is not used. {_UNUSED_TABLES[name]}"
        elif (
            name not in ELEMENT_TABLES and "in_service" in frame and {"bus", "from_bus"} & {*frame}
        ):
            yield f"net.{name} is not an element table that we know, so its elements are left out."
