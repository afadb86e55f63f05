"""Each node's rated voltage, which changes only at a step-down transformer."""

from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.drawing import Drawing
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.grid import Floats, Ints
from pp_wildfire.model.phases import ALL_PHASES

_SAME_LEVEL = 0.05  # as 12 and 12.47 kV are


def _same(one: Any, other: Any) -> Any:
    return abs(one / other - 1) <= _SAME_LEVEL


def node_voltages(
    drawing: Drawing, step_downs: pd.DataFrame, vn_kv: float | None, notes: list[str]
) -> tuple[Floats, pd.DataFrame]:
    """By node. Also returns the transformers, with their rated `node_kv` and `far_kv`.

    `vn_kv` overrides the layers from the sources up to the transformers.
    """
    pieces, links, columns = drawing.pieces, drawing.links, ["name", "vn_kv", "bits", "node"]
    one_level = links["role"] != "step_downs"
    part = drawing.parts(drawing.conducts, one_level & links["closed"])
    lines = drawing.lines.iloc[pieces.feature].assign(node=pieces.ends[:, 0])[drawing.conducts]
    sources = drawing.sources.query("node >= 0")
    given = pd.concat([sources[columns], lines[columns]], ignore_index=True).query("vn_kv > 0")
    levels = given["vn_kv"].groupby(part[given["node"]]).max()
    levels = levels.reindex(range(part.max() + 1)).to_numpy(float, copy=True)
    overridden = np.zeros(len(levels), dtype=bool)
    if vn_kv is not None:
        overridden[part[sources["node"]] if len(step_downs) else part] = True
        levels[overridden] = vn_kv
    if (unknown := np.isnan(levels[part[sources["node"]]])).any():
        raise InputError(
            f"The voltage at source {name_some(sources['name'][unknown])} is not known. Pass vn_kv,"
            " in kV between phases, or give the sources or lines a column of that name."
        )
    usual = float(pd.Series(levels[part[sources["node"]]]).mode()[0])
    step_downs = _step_down(step_downs, part, levels, part[sources["node"]], usual)
    given = given.assign(part=part[given["node"]])
    _check(given, levels, overridden, notes)
    # What has no supply takes the voltage of the lines beyond its open switches.
    whole = drawing.parts(pieces.usable, one_level)
    by_node = pd.Series(levels[part])
    return by_node.fillna(by_node.groupby(whole).transform("max")).fillna(
        usual
    ).to_numpy(), step_downs


def _step_down(
    units: pd.DataFrame, part: Ints, levels: Floats, fed: Ints, usual_kv: float
) -> pd.DataFrame:
    """Set the `levels` behind the transformers, from the sources outward."""
    rated, errors, settled = {}, [], set(fed.tolist())
    for unit in units.sort_values("hops").itertuples():
        near, far = part[unit.node], part[unit.far]
        node_kv, far_kv = unit.vn_hv_kv, unit.vn_lv_kv
        if np.isnan(levels[near]):
            levels[near] = usual_kv if np.isnan(node_kv) else node_kv
        if _same(far_kv, levels[near]) and not _same(node_kv, levels[near]):  # it steps up
            node_kv, far_kv = far_kv, node_kv
        if _same(node_kv * np.sqrt(3), levels[near]):  # a unit's voltages to neutral
            node_kv, far_kv = node_kv * np.sqrt(3), far_kv * np.sqrt(3)
        node_kv = levels[near] if np.isnan(node_kv) else node_kv
        far_kv = levels[far] if np.isnan(far_kv) else far_kv
        if far not in settled:
            levels[far] = far_kv
        settled.add(far)
        rated[unit.Index] = node_kv, far_kv
        if np.isnan(far_kv):
            errors.append(
                f"The voltage behind step-down transformer {unit.name} is not known. Give it a"
                " column secondary_kv, or its lines a column vn_kv."
            )
        elif not (_same(node_kv, levels[near]) and _same(far_kv, levels[far])):
            errors.append(
                f"Step-down transformer {unit.name} is rated {node_kv:.4g} to {far_kv:.4g} kV, but"
                f" lies between {levels[near]:.4g} and {levels[far]:.4g} kV. Check its voltages,"
                " and that no line passes around it."
            )
    raise_problems(errors)
    return units.join(pd.DataFrame(rated.values(), list(rated), ["node_kv", "far_kv"]))


def _check(given: pd.DataFrame, levels: Floats, overridden: np.ndarray, notes: list[str]) -> None:
    level = levels[given["part"]]
    # A lateral is often labeled with its voltage to neutral.
    to_neutral = (given["bits"] != ALL_PHASES) & _same(given["vn_kv"] * np.sqrt(3), level)
    odd = given[~_same(given["vn_kv"], level) & ~to_neutral]
    if len(wrong := odd[~overridden[odd["part"]]]):
        part = wrong["part"].iat[0]
        raise InputError(
            f"Different voltages are joined: {_levels(given[given['part'] == part])}, where"
            f" {levels[part]:.4g} kV is expected. Pass the transformers between them as step_downs,"
            " or override the voltages with vn_kv."
        )
    if len(odd):
        used = levels[odd["part"].iat[0]]
        notes.append(f"vn_kv={used:g} is used, though the layers give {_levels(odd)}.")


def _levels(given: pd.DataFrame) -> str:
    groups = given.groupby("vn_kv")["name"]
    return name_some(f"{kv:g} kV ({name_some(names.unique(), 3)})" for kv, names in groups)
