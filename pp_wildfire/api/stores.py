"""What the islands of an earlier schedule have drawn by the time that a new one starts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.islands import unit_ratings
from pp_wildfire.model.grid import Floats
from pp_wildfire.planning.period import Period, clock
from pp_wildfire.results.schedule import Schedule

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def _hours_past(earlier: Schedule, periods: list[Period]) -> Floats:
    """Of each earlier period. With no times, the names tell; failing those, all has passed."""
    table, start = earlier.periods, clock(periods)[0]
    hours, names = table["hours"].to_numpy(float), table["period"].tolist()
    if pd.notna(start) and table["start"].notna().all():
        return ((start - table["start"]) / pd.Timedelta("1h")).to_numpy(float).clip(0, hours)
    first = names.index(periods[0].name) if periods[0].name in names else len(names)
    return hours * (np.arange(len(names)) < first)


def draw_down(net: "pandapowerNet", earlier: Schedule, periods: list[Period]) -> list[str]:
    """Lower the charge in a private net, unless it holds a later reading. Returns warnings."""
    stores: dict[tuple[str, int], tuple[float, float]] = {}  # what it held then, and what is left
    for plan, hours in zip(earlier.bare_plans, _hours_past(earlier, periods), strict=True):
        for unit in plan.islands.itertuples():
            then_mwh, left_mwh = stores.get(
                key := (unit.table, unit.element), [unit.stored_mwh] * 2
            )
            stores[key] = then_mwh, max(left_mwh - hours * max(unit.p_mw, 0.0), 0.0)
    warnings = []
    for (table, element), (then_mwh, left_mwh) in stores.items():
        ratings = unit_ratings(Columns(net, table, []), earlier.periods["hours"].sum())
        now_mwh = ratings["stored_mwh"][net[table].index.get_loc(element)]
        if left_mwh < then_mwh <= now_mwh + 1e-9 < np.inf:
            used = 100 * (now_mwh - left_mwh) / net[table].at[element, "max_e_mwh"]
            net[table]["soc_percent"] = net[table]["soc_percent"].astype(float)
            net[table].at[element, "soc_percent"] = max(
                net[table].at[element, "soc_percent"] - used, 0.0
            )
            warnings.append(
                f"The earlier schedule's island has left {left_mwh:.3g} of {now_mwh:.3g} MWh in"
                f" {table} {element}, and this one starts from that. If you have a reading, set"
                " soc_percent."
            )
    return warnings
