"""What the fit needs to know of a net's lines: their sizes, flows and groups."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.io.names import EMPTY, loose_key, plain_name
from pp_wildfire.io.tables import header_name
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.lines import is_cable

if TYPE_CHECKING:
    from pandapower import pandapowerNet

CIRCUIT = r"(circuits?|feeders?|ckt)(_?(name|id|no|number|affected))?"
_SHORTEST_KM = 1e-3  # so that a fault on a line of no length still counts
_LEAST_PRIMARY_KV = 1.0


@dataclass(frozen=True)
class FitLines:
    """By row of net.line."""

    km: Floats
    overhead: Bools
    live: Bools  # in the present state
    flow_mw: Floats  # in the present state; 0 where it is not known
    weight: Floats  # what `beta_per_mw_km` is multiplied by, besides the length
    beta_per_mw: Floats  # as the net has it
    feeder: Ints

    @property
    def live_km(self) -> Floats:
        return self.km * self.live


def column_of(net: "pandapowerNet", name: str) -> Floats:
    """Of net.line, with 0 in its gaps."""
    cells = net.line.get(name, pd.Series(0.0, net.line.index))
    return np.nan_to_num(pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan))


def lengths_km(net: "pandapowerNet") -> Floats:
    return np.maximum(column_of(net, "length_km"), _SHORTEST_KM)


def beta_weights(net: "pandapowerNet") -> Floats | None:
    """The map's weights, else 1 on the lines that have a beta. None if the net has neither."""
    if "fire_weight" in net.line:
        return column_of(net, "fire_weight") * ~is_cable(net.line)
    has_beta = (column_of(net, "beta_per_mw") > 0) & ~is_cable(net.line)
    return has_beta * 1.0 if has_beta.any() else None


def name_key(name: object) -> str:
    """The same for "Mormon-1102" and "MORMON 1102". Empty for an empty cell."""
    text = plain_name(name)
    return "" if text == EMPTY else header_name(loose_key(text))


def _parts(net: "pandapowerNet", cutting: Bools, cut_buses: Bools) -> Ints:
    """A number for each line and then each bus: its part, if these switches and buses join none."""
    lines, switch = len(net.line), net.switch
    at = net.bus.index.get_indexer

    def joined(table: pd.DataFrame, one: str, other: str) -> Ints:
        return np.array([at(table[one]), at(table[other])]) + lines

    ends = pd.MultiIndex.from_arrays(
        [np.tile(net.line.index, 2), np.r_[net.line["from_bus"], net.line["to_bus"]]]
    )
    on_lines = switch[cutting & (switch["et"] == "l")]
    held = ~ends.isin(list(zip(on_lines["element"], on_lines["bus"], strict=True)))
    held &= np.tile(net.line["in_service"].to_numpy(bool), 2)
    tails, heads = np.hstack(
        [
            np.array([np.tile(np.arange(lines), 2), lines + at(ends.get_level_values(1))])[:, held],
            joined(switch[~cutting & (switch["et"] == "b")], "bus", "element"),
            joined(net.trafo, "hv_bus", "lv_bus"),
            joined(net.trafo3w, "hv_bus", "mv_bus"),
            joined(net.trafo3w, "hv_bus", "lv_bus"),
            joined(net.impedance, "from_bus", "to_bus"),
        ]
    )
    is_cut = np.r_[np.zeros(lines, bool), cut_buses]
    kept = ~is_cut[tails] & ~is_cut[heads]
    return components(len(is_cut), tails[kept], heads[kept])


def _open(net: "pandapowerNet") -> Bools:
    return ~net.switch["closed"].to_numpy(bool)


def _own_circuits(net: "pandapowerNet") -> pd.Series | None:
    titles = net.line.columns[net.line.columns.map(header_name).str.fullmatch(CIRCUIT)]
    return net.line[titles[0]] if len(titles) else None


def feeders(net: "pandapowerNet") -> Ints:
    """By the net's own column of circuits, else all that hangs on one exit of a substation."""
    if (own := _own_circuits(net)) is not None:
        return pd.factorize(own.map(name_key))[0]
    trafo = net.trafo
    steps_down = (trafo["vn_hv_kv"] > 1.5 * trafo["vn_lv_kv"]) & (
        trafo["vn_lv_kv"] > _LEAST_PRIMARY_KV
    )
    heads = net.bus.index.isin([*net.ext_grid["bus"], *trafo["lv_bus"][steps_down]])
    return pd.factorize(_parts(net, _open(net), heads)[: len(net.line)])[0]


def sections(net: "pandapowerNet") -> Ints:
    """The lines that no switch parts. In a net without switches, each line is one."""
    if not len(net.switch):
        return np.arange(len(net.line))
    parts = _parts(net, np.ones(len(net.switch), bool), net.bus.index.isin(net.ext_grid["bus"]))
    return pd.factorize(parts[: len(net.line)])[0]


def circuit_names(net: "pandapowerNet") -> list[pd.Series]:
    """Ways to name each line's circuit, best first: a column, its source, or its own name."""
    part, lines = _parts(net, _open(net), np.zeros(len(net.bus), bool)), len(net.line)
    fed = part[lines + net.bus.index.get_indexer(net.ext_grid["bus"])]
    source = net.ext_grid["name"].groupby(fed).first().reindex(part[:lines])
    return [each for each in (_own_circuits(net), source, net.line["name"]) if each is not None]
