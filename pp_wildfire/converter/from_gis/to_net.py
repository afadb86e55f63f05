"""Plain tables as a pandapower net."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DiscreteTapControl
from pandapower.std_types import basic_line_std_types

from pp_wildfire.model.net_tables import NetTables

_BAND = ["vm_lower_pu", "vm_upper_pu"]
_PLAIN_TRAFO = {"pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 0.0, "parallel": 1, "df": 1.0}
_PLAIN_TRAFO |= {"tap_dependency_table": False}


def standard_conductors() -> pd.DataFrame:
    """pandapower's line types, by name."""
    return pd.DataFrame.from_dict(basic_line_std_types(), orient="index")


@cache
def _empty_net() -> pandapowerNet:
    """Making one takes as long as wiring a feeder, and copying it a tenth of that."""
    return pp.create_empty_network(name="a net built from GIS layers")


def net_from(tables: NetTables) -> pandapowerNet:
    net = copy.deepcopy(_empty_net())
    net.f_hz = tables.f_hz
    for name in ("bus", "line", "switch", "load", "ext_grid", "trafo", "shunt"):
        given, empty = getattr(tables, name), net[name]
        if name == "trafo":
            given = given.drop(columns=_BAND, errors="ignore").assign(**_PLAIN_TRAFO)
        if given.empty and name in ("trafo", "shunt"):
            continue
        frame = given.reindex(columns=[*empty, *(each for each in given if each not in empty)])
        zeros = [each for each in empty if each.startswith(("const_", "z_ohm", "va_degree"))]
        frame = frame.fillna(dict.fromkeys(zeros, 0.0)).astype(empty.dtypes.to_dict())
        for column in frame.select_dtypes(object):
            frame[column] = frame[column].where(frame[column].notna(), None)
        net[name] = frame
    for index, lower, upper in tables.trafo.reindex(columns=_BAND).dropna().itertuples():
        DiscreteTapControl(net, index, lower, upper, in_service=net.trafo.at[index, "in_service"])
    net["gis_problems"], net["wildfire_note"] = tables.problems, "\n".join(tables.notes)
    return net
