"""Regulators, step-down transformers and capacitors: their attributes, and pandapower's rows."""

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis.attributes import Attributes
from pp_wildfire.converter.from_gis.drawing import Drawing
from pp_wildfire.converter.from_gis.elements import read_closed
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Floats

# The usual step-voltage regulator: 10 % in 16 steps either way, set to 122 V on a base of 120 V,
# in a band of 2 V.
_REGULATOR = {"vm_pu": 122 / 120, "band_pu": 2 / 120, "range_percent": 10.0}
_STEPS = 16
_AUTOTRANSFORMER = {"vk_percent": 0.5, "vkr_percent": 0.1}  # on the power that passes through
_STEP_DOWN_VK_PERCENT, _R_OVER_Z = 5.0, 0.2


def read_regulators(layer: Attributes) -> pd.DataFrame:
    table = pd.DataFrame(
        {"in_service": layer.flags("in_service", True), "line": layer.texts("line")}
    )
    limits = {"vm_pu": (0.8, 1.2), "band_pu": (0.001, 0.2), "range_percent": (1, 32)}
    for key, usual in _REGULATOR.items():
        given = layer.numbers(key)
        low, high = limits[key]
        layer.refuse(
            (given > 0) & ((given < low) | (given > high)),
            f"{layer.title(key)} must come to a {key} of {low:g} to {high:g}. Check its unit.",
        )
        layer.assume(~(given > 0), f"{key} = {usual:.4g} is assumed for {{}}.")
        table[key] = np.where(given > 0, given, usual)
    table["max_i_ka"] = layer.numbers("max_i_ka", most=20)
    layer.assume(~(table["max_i_ka"] > 0).to_numpy(), "the line's rating is assumed for {}.")
    return table


def read_step_downs(layer: Attributes) -> pd.DataFrame:
    size, vk = layer.numbers("sn_mva", most=2000), layer.numbers("vk_percent", most=40)
    layer.refuse(~(size > 0), "a step-down transformer needs its size. Name or map a column kva.")
    layer.assume(~(vk > 0), f"vk_percent = {_STEP_DOWN_VK_PERCENT:g} is assumed for {{}}.")
    sides = {key: layer.numbers(key, most=800) for key in ("vn_hv_kv", "vn_lv_kv")}
    return pd.DataFrame(
        {
            "sn_mva": size,
            "vk_percent": np.where(vk > 0, vk, _STEP_DOWN_VK_PERCENT),
            "in_service": layer.flags("in_service", True),
            "line": layer.texts("line"),
            **{key: np.where(kv > 0, kv, np.nan) for key, kv in sides.items()},
        }
    )


def read_capacitors(layer: Attributes) -> pd.DataFrame:
    size = np.abs(layer.numbers("q_mvar", -200, 200))
    layer.refuse(np.isnan(size), "a capacitor needs its size. Name or map a column kvar.")
    layer.assume(size > 0, "no control is built for {}, so each stays in its normal state.")
    connected = layer.flags("in_service", True) & read_closed(layer)
    return pd.DataFrame({"q_mvar": -size, "in_service": connected})


def _banks(units: pd.DataFrame, **how: str) -> pd.DataFrame:
    """The units between the same two nodes as one, which keeps the first one's row."""
    groups = units.groupby(["node", "far", "in_service"])
    merged = {key: groups[key].transform(way) for key, way in how.items()}
    return units.assign(**merged).drop_duplicates(["node", "far", "in_service"])


def regulator_rows(
    units: pd.DataFrame, drawing: Drawing, vn_kv: Floats, notes: list[str]
) -> pd.DataFrame:
    """Rows of `net.trafo`, with the band that the taps hold on the side away from the source."""
    banks, pieces, links = _banks(units, max_i_ka="min"), drawing.pieces, drawing.links
    node, far = banks["node"].to_numpy(int), banks["far"].to_numpy(int)
    fused = drawing.parts(pieces.feature < 0, (links["role"] == "switches") & links["closed"])
    bypassed = banks["in_service"] & (fused[node] == fused[far])
    if bypassed.any():
        notes.append(
            f"Regulator {name_some(banks['name'][bypassed])} is out of service, since its bypass is"
            " closed."
        )
    lines = drawing.lines[["max_i_ka", "bits"]].iloc[pieces.feature.repeat(2)]
    lines = lines.groupby(fused[pieces.ends.ravel()]).max()
    sides = [lines.reindex(fused[side]).set_axis(banks.index) for side in (node, far)]
    line = pd.concat(sides).groupby(level=0).max().fillna(lines.max())
    current_ka = banks["max_i_ka"].where(banks["max_i_ka"] > 0, line["max_i_ka"])
    phases = np.bitwise_count(line["bits"].to_numpy(int))
    step_percent = banks["range_percent"] / _STEPS
    half_band = np.maximum(banks["band_pu"], 1.2 * step_percent / 100) / 2  # or the taps hunt
    return banks[["name"]].assign(
        hv_bus=node,
        lv_bus=far,
        sn_mva=vn_kv[node] / np.sqrt(3) * current_ka * phases,
        vn_hv_kv=vn_kv[node],
        vn_lv_kv=vn_kv[far],
        **_AUTOTRANSFORMER,
        in_service=banks["in_service"] & ~bypassed,
        tap_side="lv",
        tap_changer_type="Ratio",
        tap_min=-_STEPS,
        tap_max=_STEPS,
        tap_neutral=0,
        tap_pos=0,
        tap_step_percent=step_percent,
        vm_lower_pu=banks["vm_pu"] - half_band,
        vm_upper_pu=banks["vm_pu"] + half_band,
    )


def step_down_rows(units: pd.DataFrame, vn_kv: Floats) -> pd.DataFrame:
    """Rows of `net.trafo`. `units` has the rated `node_kv` and `far_kv` between phases."""
    banks = _banks(units, sn_mva="sum")
    node, far = banks["node"].to_numpy(int), banks["far"].to_numpy(int)
    down, rated = vn_kv[node] >= vn_kv[far], banks[["node_kv", "far_kv"]].to_numpy(float)
    return banks[["name", "sn_mva", "vk_percent", "in_service"]].assign(
        hv_bus=np.where(down, node, far),
        lv_bus=np.where(down, far, node),
        vn_hv_kv=np.where(down, *rated.T),
        vn_lv_kv=np.where(down, *rated.T[::-1]),
        vkr_percent=_R_OVER_Z * banks["vk_percent"],
    )
