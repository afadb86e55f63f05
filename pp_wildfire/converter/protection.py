"""Which switches trip, and which model of protection a call uses."""

from typing import Any

import numpy as np

from pp_wildfire.converter.columns import Columns
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.options import Options


def protection_of(net: Any, options: Options) -> str:
    if options.protection != "auto":
        return options.protection
    return "devices" if "protective" in net.switch else "ideal"


def protective_switches(net: Any, switch: Columns) -> Bools:
    """The column `protective`, or else circuit breakers and the switches of net.protection."""
    if "protective" in net.switch:
        return switch.flags("protective", False)
    devices = net.get("protection")
    active = [] if devices is None else devices["object"][Columns(net, "protection", []).in_service]
    kinds = net.switch.reindex(columns=["type"])["type"].astype(str).str.strip().str.upper()
    relayed = np.isin(switch.index, [getattr(each, "switch_index", -1) for each in active])
    return (kinds == "CB").to_numpy() | relayed


def fuse_switches(net: Any) -> list[int]:
    """Those whose type says so, or which are a fuse in net.protection."""
    kinds = net.switch.reindex(columns=["type"])["type"].astype(str).str.lower()
    devices = [] if net.get("protection") is None else net["protection"]["object"]
    modeled = [each.switch_index for each in devices if type(each).__name__ == "Fuse"]
    return [*net.switch.index[kinds.str.contains(r"\bfuse")], *modeled]
