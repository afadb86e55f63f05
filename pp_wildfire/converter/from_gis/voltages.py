"""Each node's rated voltage. The net has no transformers, so each of its parts has one."""

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.problems import Drawing
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.phases import ALL_PHASES

_SAME_LEVEL = 0.05  # as 12 and 12.47 kV are


def node_voltages(drawing: Drawing, vn_kv: float | None, notes: list[str]) -> Floats:
    """`vn_kv` overrides the layers."""
    pieces, columns = drawing.pieces, ["name", "vn_kv", "bits", "node"]
    lines = drawing.lines.iloc[pieces.feature].assign(node=pieces.ends[:, 0])[drawing.conducts]
    sources = drawing.sources.query("node >= 0")
    given = pd.concat([sources[columns], lines[columns]], ignore_index=True).query("vn_kv > 0")
    zone = drawing.zone[given["node"]]
    level = given["vn_kv"].groupby(zone).transform("max") if vn_kv is None else vn_kv
    ratio = given["vn_kv"] / level
    # A lateral is often labeled with its voltage to neutral.
    to_neutral = (given["bits"] != ALL_PHASES) & ((ratio * np.sqrt(3) - 1).abs() <= _SAME_LEVEL)
    odd = (((ratio - 1).abs() > _SAME_LEVEL) & ~to_neutral).to_numpy()
    if vn_kv is not None:
        if odd.any():
            notes.append(f"vn_kv={vn_kv:g} is used, though the layers give {_levels(given[odd])}.")
        return np.full(pieces.nodes, vn_kv)
    if odd.any():
        raise InputError(
            f"Different voltages are joined: {_levels(given[zone == zone[odd][0]])}. No"
            " transformers are built, so pass the lines of one level, or override them with vn_kv."
        )
    levels = given["vn_kv"].groupby(zone).max().reindex(drawing.zone)
    if (unknown := np.isnan(levels.to_numpy()[sources["node"]])).any():
        raise InputError(
            f"The voltage at source {name_some(sources['name'][unknown])} is not known. Pass vn_kv,"
            " in kV between phases, or give the sources or lines a column of that name."
        )
    return np.asarray(levels.fillna(given["vn_kv"].mode()[0]))  # the rest has no supply


def _levels(given: pd.DataFrame) -> str:
    groups = given.groupby("vn_kv")["name"]
    return name_some(f"{kv:g} kV ({name_some(names.unique(), 3)})" for kv, names in groups)
