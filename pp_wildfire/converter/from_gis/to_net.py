"""Plain tables as a pandapower net."""

from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.std_types import basic_line_std_types

from pp_wildfire.model.net_tables import NetTables


def standard_conductors() -> pd.DataFrame:
    """pandapower's line types, by name."""
    return pd.DataFrame.from_dict(basic_line_std_types(), orient="index")


def net_from(tables: NetTables) -> Any:
    net = pp.create_empty_network(name="a net built from GIS layers", f_hz=tables.f_hz)
    for name in ("bus", "line", "switch", "load", "ext_grid"):
        given, empty = getattr(tables, name), net[name]
        frame = given.reindex(columns=[*empty, *(each for each in given if each not in empty)])
        zeros = [each for each in empty if each.startswith(("const_", "z_ohm", "va_degree"))]
        frame = frame.fillna(dict.fromkeys(zeros, 0.0)).astype(empty.dtypes.to_dict())
        for column in frame.select_dtypes(object):
            frame[column] = frame[column].where(frame[column].notna(), None)
        net[name] = frame
    net["gis_problems"], net["wildfire_note"] = tables.problems, "\n".join(tables.notes)
    return net
