"""What each bus draws or injects, and the sources, as runpp counts them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.state import LOAD_TABLES
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.options import Options

SOURCE_LIMITS = {
    "min_p_mw": -np.inf,
    "max_p_mw": np.inf,
    "min_q_mvar": -np.inf,
    "max_q_mvar": np.inf,
}
_TABLES = (
    *("load", "sgen", "storage", "gen", "motor", "shunt", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen"),
)


def _tables(net: pandapowerNet, names: tuple[str, ...], problems: list[str]) -> Iterator[Columns]:
    return (Columns(net, name, problems) for name in names if len(net[name]))


def _power(net: pandapowerNet, table: Columns, solved: Callable[[], Any]) -> tuple[Floats, Floats]:
    """The P and Q that each row draws at nominal voltage."""
    name, column = table.table, table.numbers
    scaling = column("scaling", 1.0) * (-1 if name.endswith("gen") else 1)
    if name == "sgen":
        ends = (column(f"{end}_q_mvar", np.nan, infinite=True) for end in ("min", "max"))
        held = np.fmin(np.fmax(column("q_mvar"), next(ends)), next(ends))  # as enforce_q_lims does
        return column("p_mw") * scaling, held * scaling
    if name in ("load", "storage"):
        return column("p_mw") * scaling, column("q_mvar") * scaling
    if name.startswith("asymmetric"):
        p, q = (
            np.sum([column(f"{part}_{phase}_{unit}") for phase in "abc"], axis=0)
            for part, unit in (("p", "mw"), ("q", "mvar"))
        )
        return p * scaling, q * scaling
    if name == "motor":
        p = (
            column("pn_mech_mw")
            / column("efficiency_percent", above=0)
            * column("loading_percent")
            * scaling
        )
        return p, p * np.tan(np.arccos(column("cos_phi", above=0, most=1)))
    if name == "ward":
        return column("ps_mw") + column("pz_mw"), column("qs_mvar") + column("qz_mvar")
    if name == "shunt":
        return _shunt_power(net, table)
    # A gen and an xward hold a voltage, so their Q is taken from the present power flow.
    table.in_service &= ~table.flags("slack", False)
    if not table.in_service.any() or table.problems:
        return 0 * scaling, 0 * scaling
    result = solved()[f"res_{name}"].reindex(table.index).fillna(0.0)
    if name == "gen":
        return column("p_mw") * scaling, -result["q_mvar"].to_numpy()
    return result["p_mw"].to_numpy(), result["q_mvar"].to_numpy()


def _shunt_power(net: pandapowerNet, table: Columns) -> tuple[Floats, Floats]:
    bus_kv = net.bus["vn_kv"].reindex(table.frame["bus"]).to_numpy()
    step = table.numbers("step", 1.0)
    power = np.array([table.numbers("p_mw") * step, table.numbers("q_mvar") * step])
    tabled = table.flags("step_dependency_table", False)
    if tabled.any():
        keys = list(zip(table.frame["id_characteristic_table"], step, strict=True))
        steps = net.get(
            "shunt_characteristic_table",
            pd.DataFrame(columns=["id_characteristic", "step", "p_mw", "q_mvar"]),
        )
        found = (
            steps.set_index(["id_characteristic", "step"])[["p_mw", "q_mvar"]]
            .reindex(keys)
            .to_numpy(float)
            .T
        )
        table.refuse(
            tabled & np.isnan(found).any(axis=0),
            "its step is not in shunt_characteristic_table. Add it.",
        )
        power = np.where(tabled, found, power)
    p, q = power * (bus_kv / table.numbers("vn_kv", bus_kv, above=0)) ** 2
    return p, q


def is_priced(table: str | pd.Series, p_mw: Floats, q_mvar: Floats) -> Bools:
    """Whether losing this power has a price."""
    is_load = pd.Series(table, dtype=object).isin(LOAD_TABLES).to_numpy()
    return (p_mw > 0) | (is_load & (p_mw == 0) & (q_mvar > 0))


def read_injections(
    net: pandapowerNet,
    options: Options,
    dearest_energy: float,
    solved: Callable[[], Any],
    problems: list[str],
) -> pd.DataFrame:
    """One row for each element in service, with consumption positive."""
    frames = []
    for table in _tables(net, _TABLES, problems):
        p_mw, q_mvar = _power(net, table, solved)
        price = table.numbers("shed_cost_per_mwh", options.shed_cost_per_mwh)
        table.refuse(
            (price <= dearest_energy) & ((p_mw > 0) | (table.table == "load")),
            f"the shed price must be above the highest energy price ({dearest_energy:g}), or "
            "losing load would pay. Raise shed_cost_per_mwh.",
        )
        is_load = table.table in LOAD_TABLES
        columns = {
            "table": table.table,
            "element": table.index,
            "bus": table.buses("bus", net.bus.index),
            "p_mw": p_mw,
            "q_mvar": q_mvar,
            "priced": is_priced(table.table, p_mw, q_mvar),
            "shed_cost_per_mwh": price,
            "critical": table.flags("critical", False),
            "phases": table.phases(),
            "customers": table.numbers("customers", float(is_load), least=0),
        }
        frames.append(pd.DataFrame(columns)[table.in_service])
    return pd.concat(frames, ignore_index=True) if frames else _NO_INJECTIONS.copy()


_NO_INJECTIONS = pd.DataFrame(
    {"table": "", "element": 0, "bus": 0, "phases": 0, "priced": False, "critical": False}
    | dict.fromkeys(("p_mw", "q_mvar", "shed_cost_per_mwh", "customers"), 0.0),
    index=pd.RangeIndex(0),
)


def read_sources(net: pandapowerNet, options: Options, problems: list[str]) -> pd.DataFrame:
    """One row for each ext_grid and slack gen in service, on a bus in service."""
    frames, live = [], Columns(net, "bus", []).in_service
    for table in _tables(net, ("ext_grid", "gen"), problems):
        table.checked = table.in_service & (
            table.flags("slack", False) | (table.table == "ext_grid")
        )
        bus = table.buses("bus", net.bus.index)
        columns: dict[str, Any] = {
            "label": [f"{table.table} {index}" for index in table.index],
            "bus": bus,
            "vm_pu": table.numbers("vm_pu", above=0, most=2),
            "va_degree": table.numbers("va_degree", 0.0),
            "energy_cost_per_mwh": table.numbers(
                "energy_cost_per_mwh", options.energy_cost_per_mwh, least=0
            ),
        } | {name: table.numbers(name, none, infinite=True) for name, none in SOURCE_LIMITS.items()}
        for unit in ("p_mw", "q_mvar"):
            table.refuse(
                np.greater(columns[f"min_{unit}"], columns[f"max_{unit}"]),
                f"min_{unit} is above max_{unit}. Swap them.",
            )
        frames.append(pd.DataFrame(columns)[table.checked & np.append(live, False)[bus]])
    if not sum(map(len, frames)):
        problems.append(
            "The net has no source in service. Add an ext_grid, or a gen with slack=True."
        )
        return pd.DataFrame({"energy_cost_per_mwh": [options.energy_cost_per_mwh]})
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)


def voltage_limits(
    net: pandapowerNet, options: Options, problems: list[str]
) -> tuple[Floats, Floats]:
    """By bus. pandapower fills limits that were not given with 0 and 2."""
    bus = Columns(net, "bus", problems)
    low, high = bus.numbers("min_vm_pu", 0.9, least=0), bus.numbers("max_vm_pu", 1.1, above=0)
    low, high = np.where(low == 0, 0.9, low), np.where(high == 2, 1.1, high)
    bus.refuse(low > high, "min_vm_pu is above max_vm_pu. Swap them.")
    return np.maximum(low, options.min_vm_pu or 0.0), np.minimum(high, options.max_vm_pu or 3.0)
