"""A net as plain tables, on its way from a utility's layers to pandapower."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class NetTables:
    """The element tables have pandapower's columns, and are indexed from 0."""

    bus: pd.DataFrame
    line: pd.DataFrame
    switch: pd.DataFrame
    load: pd.DataFrame
    ext_grid: pd.DataFrame
    trafo: pd.DataFrame  # a regulator has the band of its control, vm_lower_pu to vm_upper_pu
    shunt: pd.DataFrame
    f_hz: float
    problems: pd.DataFrame  # problem, name, message, lon and lat
    notes: list[str]  # what was assumed, and a line for each kind of problem
