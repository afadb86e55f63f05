"""A priced setting, as tables indexed like the net's."""

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.edges import Device
from pp_wildfire.model.equations import failure_probability
from pp_wildfire.model.grid import Bools, Floats, Ints, pick
from pp_wildfire.model.record import ACTION_COLUMNS, typed_table
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.model.wiring import action_on


def action_table(conversion: Conversion, devices: list[Device]) -> pd.DataFrame:
    names = {
        table: names_of(conversion.net, table) for table in {device.table for device in devices}
    }
    rows = [
        (d.table, d.element, names[d.table][d.element], action_on(d.key, d.closed)) for d in devices
    ]
    return typed_table(rows, ACTION_COLUMNS)


def actions_of(conversion: Conversion, closed: Bools) -> pd.DataFrame:
    moved = np.flatnonzero(closed != conversion.grid.branches.closed)
    moved = np.setdiff1d(moved, conversion.grid.islands.branch)
    devices = [device for b in moved for device in conversion.links[b].actions]
    return action_table(conversion, sorted(devices, key=lambda d: d.key))


def line_faults(conversion: Conversion, setting: PricedSetting) -> Floats:
    """By line: its failure probability before that is capped at 1, or its expected faults."""
    risk, matrix = conversion.grid.line_risk, conversion.grid.line_matrix
    p_mw = np.append(setting.p_mw, 0.0)[matrix.branch] * matrix.share
    live = np.append(setting.energized, False)[matrix.branch]
    return failure_probability(risk.gamma, risk.beta_per_mw, np.abs(p_mw)) * live


def line_cover(conversion: Conversion, setting: PricedSetting) -> Ints:
    """By line: the device in fast trip above it, or -1."""
    return np.append(setting.cover, -1)[conversion.grid.line_matrix.branch]


def igniting_faults(conversion: Conversion, setting: PricedSetting) -> Floats:
    """By line: its faults as they count for ignitions. Fast trip lowers that."""
    factor = pick(conversion.grid.fast_trips.ignition_factor, line_cover(conversion, setting), 1.0)
    return factor * line_faults(conversion, setting)


def expected_ignitions(conversion: Conversion, setting: PricedSetting) -> float:
    risk = conversion.grid.line_risk
    return float(risk.ignition_probability @ igniting_faults(conversion, setting))


def line_table(conversion: Conversion, setting: PricedSetting) -> pd.DataFrame:
    """Flows are linear. A live line of an upstream grid that is taken as given has NaN."""
    net, views = conversion.net, conversion.lines.values()
    branch, share = conversion.grid.line_matrix.branch, conversion.grid.line_matrix.share
    live = np.append(setting.energized, False)[branch]
    feeds = np.append(setting.energized & setting.closed, False)[branch]
    p_mw = np.append(setting.p_mw, 0.0)[branch] * share + 0.0
    charging = np.append(conversion.grid.branches.charging_mvar, 0.0)[branch] * np.abs(share)
    from_bus = net.bus.index.get_indexer(net.line["from_bus"])
    stub = np.array([*(link.stub for link in conversion.links), -1])[branch]
    at_from = np.where(feeds, 0.5, live & (stub == from_bus))
    closed = [
        all(setting.closed[list(view.gates)]) if view.gates else view.closed for view in views
    ]
    cover, devices = line_cover(conversion, setting), conversion.grid.fast_trips
    outages = pick(devices.outage_factor, cover, 1.0) * line_faults(conversion, setting)
    frame = pd.DataFrame(
        {
            "closed": np.array(closed, dtype=bool),
            "energized": live,
            "p_from_mw": p_mw,
            "q_from_mvar": np.append(setting.q_mvar, 0.0)[branch] * share - at_from * charging,
            "failure_probability": np.minimum(outages, 1.0),
        },
        index=net.line.index,
    )
    to_bus = net.bus.index.get_indexer(net.line["to_bus"])
    given = (
        (branch < 0)
        & Columns(net, "line", []).in_service
        & (conversion.upstream[from_bus] | conversion.upstream[to_bus])
    )
    if given.any():
        frame.loc[given, ["p_from_mw", "q_from_mvar", "failure_probability"]] = np.nan
        frame["energized"] |= given
    return frame.assign(cover=cover + 1) if len(devices) else frame


def unserved_share(conversion: Conversion, setting: PricedSetting) -> np.ndarray:
    loads = conversion.grid.loads
    shed = np.divide(
        setting.dispatch.shed_mw, loads.p_mw, out=np.zeros(len(loads)), where=loads.p_mw > 0
    )
    return np.where(setting.supplied[loads.node], shed, 1.0)


def bus_table(conversion: Conversion, setting: PricedSetting) -> pd.DataFrame:
    node, shed_mw = (
        conversion.node_of_bus,
        unserved_share(conversion, setting) * conversion.grid.loads.p_mw,
    )
    columns = {
        "supplied": np.append(setting.supplied, False)[node] | conversion.upstream,
        "vm_pu": np.append(setting.vm_pu, np.nan)[node],
        "shed_mw": np.bincount(conversion.loads["bus"], shed_mw, len(node)).astype(float),
    }
    return pd.DataFrame(columns, index=conversion.net.bus.index)


def load_table(
    conversion: Conversion, setting: PricedSetting, before: PricedSetting | None
) -> pd.DataFrame:
    """One row for each element that draws priced power."""
    loads, rows, net = conversion.grid.loads, conversion.loads, conversion.net

    def chance(of: PricedSetting | None) -> np.ndarray | float:
        return (
            np.nan
            if of is None
            else np.where(of.supplied, np.minimum(of.path_probability, 1.0), 1.0)[loads.node]
        )

    tables, elements = rows["table"].to_numpy(), rows["element"].to_numpy()
    names, uncounted = np.full(len(rows), "", dtype=object), np.ones(len(rows), dtype=bool)
    for table in set(tables):
        own = tables == table
        at = net[table].index.get_indexer(elements[own])
        names[own] = names_of(net, table).to_numpy()[at]
        if "customers" in net[table]:
            uncounted[own] = net[table]["customers"].isna().to_numpy()[at]
    columns = {
        **{"table": rows["table"], "element": elements, "name": names},
        "bus": net.bus.index.to_numpy()[rows["bus"]],
        **{"p_mw": loads.p_mw, "customers": loads.customers, "critical": loads.critical},
        "supplied": setting.supplied[loads.node],
        "shed_mw": unserved_share(conversion, setting) * loads.p_mw,
        "loss_probability_before": chance(before),
        "loss_probability": chance(setting),
        "customers_assumed": uncounted & (loads.customers > 0),
    }
    return pd.DataFrame(columns, rows.index)
