"""Which switches trip, and which model of protection a call uses."""

import numpy as np
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.options import Decomposition, Options

_BREAKER = r"V?CB|(CIRCUIT[ _-]?)?BREAKER|(AUTO[ _-]?)?RECLOSER"
FUSE = r"(.*[ _-])?FUSE([ _-]?(CUTOUT|LINK))?"


def protection_of(net: pandapowerNet, options: Options) -> str:
    if options.protection != "auto":
        return options.protection
    # The decomposition is the paper's, and has no devices. It refuses those that are marked.
    declared = not isinstance(options.method, Decomposition) and _declared(net).any()
    has_devices = declared or "protective" in net.switch or asks_for_fast_trip(net, options, [])
    return "devices" if has_devices else "ideal"


def asks_for_fast_trip(net: pandapowerNet, options: Options, problems: list[str]) -> bool:
    marks = [
        Columns(net, table, problems).flags(column, False).any()
        for table in ("switch", "line")
        for column in ("can_fast_trip", "fast_trip")
        if column in net[table]
    ]
    return bool(options.can_fast_trip) or any(marks)


def reclosers(net: pandapowerNet, switch: Columns) -> Bools:
    """With breakers. A device of no known type that cannot be switched may be a fuse."""
    known = _declared(net) | switch.flags("controllable", True)
    return protective_switches(net, switch) & known & ~np.isin(switch.index, fuse_switches(net))


def protective_switches(net: pandapowerNet, switch: Columns) -> Bools:
    """The column `protective`. Where it says nothing, the devices that the net declares."""
    return switch.flags("protective", _declared(net))


def of_type(net: pandapowerNet, pattern: str) -> Bools:
    """By switch: whether its type, in capitals, is this."""
    types = net.switch.reindex(columns=["type"])["type"].astype(str).str.strip().str.upper()
    return types.str.fullmatch(pattern).to_numpy(bool)


def _declared(net: pandapowerNet) -> Bools:
    """Breakers, reclosers and fuses by their type, and the switches of net.protection."""
    devices = net.get("protection")
    active = [] if devices is None else devices["object"][Columns(net, "protection", []).in_service]
    relayed = np.isin(net.switch.index, [getattr(each, "switch_index", -1) for each in active])
    return of_type(net, f"{_BREAKER}|{FUSE}") | relayed


def fuse_switches(net: pandapowerNet) -> list[int]:
    """Those whose type says so, or which are a fuse in net.protection."""
    devices = [] if net.get("protection") is None else net["protection"]["object"]
    modeled = [each.switch_index for each in devices if type(each).__name__ == "Fuse"]
    return [*net.switch.index[of_type(net, FUSE)], *modeled]
