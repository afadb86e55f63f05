"""How far the AC flow can stray from the linear model's data, as far as the net itself tells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import TrafoController

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.opendss.circuit import circuit_of
from pp_wildfire.converter.opendss.equivalents import full_power_from_pu
from pp_wildfire.converter.switching import Link
from pp_wildfire.model.grid import Bools, Floats

_ELASTIC_TABLES = ("shunt", "ward", "xward")
_ELECTRICAL = (
    "^(sn_|vn_|vk|pfe_|i0_|shift_|tap|id_char|parallel|df|max_loading)"  # of a transformer
)


@dataclass(frozen=True)
class Physics:
    """It does not depend on the power that is drawn."""

    is_known: bool  # False where a user's controller or a series capacitor may do anything
    is_balanced: bool
    is_regulated: bool  # controls move taps or capacitors
    sources_are_stiff: bool  # feeders that meet only at a source do not act on each other
    elastic: Bools  # by node: some of its demand changes with the voltage
    # By load of an unbalanced model: the voltage from which it draws all its MW, or infinite.
    full_power_from_pu: Floats
    shunt_mvar: Floats  # by node: the size of all that acts as a reactance
    holds_voltage: Bools  # by node: it gives whatever reactive power that takes
    has_tap_control: Bools  # by branch
    is_plain: Bools  # by branch: one element or twins, whose impedance and ratio are those in AC
    # By branch and winding: the current at its far end that loads it fully, over its rating in pu.
    current_factors: Floats
    iron_mw: Floats  # by branch, at its rated voltage


def read_physics(conversion: Conversion) -> Physics:
    net, links, grid = conversion.net, conversion.links, conversion.grid
    balanced = conversion.engine.name == "pandapower"
    controllers = _controllers(net)
    taps = [each for each in controllers if isinstance(each, TrafoController)]
    stepped = {(each.element, int(k)) for each in taps for k in np.ravel(each.element_index)}
    rows, count = conversion.injections, len(grid.nodes)
    is_shunt = rows["table"].isin(_ELASTIC_TABLES).to_numpy()
    curved = net.load.filter(regex="^const_").fillna(0).astype(float).any(axis=1)
    is_curved = (rows["table"] == "load") & rows["element"].isin(curved.index[curved])

    def by_node(values: Any) -> Floats:
        return np.bincount(rows["node"], np.asarray(values, dtype=float), count)

    only_taps = len(taps) == len(controllers)
    return Physics(
        is_known=only_taps and not (balanced and (grid.branches.x_pu < 0).any()),
        is_balanced=balanced,
        is_regulated=conversion.engine.is_regulated,
        sources_are_stiff=balanced
        and only_taps
        and not conversion.upstream.any()
        and not net.gen["slack"].any(),
        elastic=(by_node(is_shunt | is_curved) > 0) | (not balanced),
        full_power_from_pu=_full_power_from_pu(conversion, balanced),
        shunt_mvar=by_node(is_shunt * rows["q_mvar"].abs()),
        holds_voltage=by_node(rows["table"].isin(("gen", "xward"))) > 0,
        has_tap_control=np.array([_is_stepped(link, stepped) for link in links], dtype=bool),
        is_plain=np.array([_is_plain(net, link) for link in links], dtype=bool),
        current_factors=_current_factors(net, links),
        iron_mw=_iron_mw(net, links),
    )


def _full_power_from_pu(conversion: Conversion, balanced: bool) -> Floats:
    found, rows = np.full(len(conversion.loads), np.inf), conversion.loads
    if not balanced:
        layout, is_load = circuit_of(conversion.net).layout, (rows["table"] == "load").to_numpy()
        loads = (layout.at_buses["load"][k] for k in rows["element"][is_load])
        found[is_load] = [
            full_power_from_pu(each, layout.buses[each.buses[0]], layout.survey) for each in loads
        ]
    return found


def _controllers(net: pandapowerNet) -> list[Any]:
    if "controller" not in net:
        return []
    return list(net.controller["object"][Columns(net, "controller", []).in_service])


def _is_stepped(link: Link, stepped: set[tuple[str, int]]) -> bool:
    return any((link.edge.table, element) in stepped for element in link.edge.shares)


def _is_plain(net: pandapowerNet, link: Link) -> bool:
    shares = link.edge.shares
    if link.edge.is_loop or link.edge.table in ("trafo3w", "impedance"):
        return False
    if len(shares) <= 1 or link.edge.table != "trafo":
        return len(shares) <= 1
    twins = net.trafo.loc[list(shares)].filter(regex=_ELECTRICAL).astype(str)
    return len(twins.drop_duplicates()) == 1 and np.allclose([*shares.values()], 1 / len(shares))


def _iron_mw(net: pandapowerNet, links: list[Link]) -> Floats:
    column = Columns(net, "trafo", []).numbers
    kw = dict(zip(net.trafo.index, column("pfe_kw", 0.0) * column("parallel", 1.0), strict=True))
    edges = (link.edge for link in links)
    found = [sum(kw[k] for k in each.shares) if each.table == "trafo" else 0.0 for each in edges]
    return np.clip(found, 0.0, None) / 1e3


def _current_factors(net: pandapowerNet, links: list[Link]) -> Floats:
    """A transformer's loading is the higher of its windings' currents over their rated ones.

    Those are at its own rated voltages.
    """
    bus_kv, trafo = net.bus["vn_kv"], net.trafo
    high, low = (trafo[f"{side}_bus"].map(bus_kv) / trafo[f"vn_{side}_kv"] for side in ("hv", "lv"))
    high, low = high.to_dict(), low.to_dict()
    found = np.ones((len(links), 2))
    for b, link in enumerate(links):
        if link.edge.table == "trafo":
            k = next(iter(link.edge.shares))
            found[b] = high[k] * link.edge.ratio, low[k]
    return found
