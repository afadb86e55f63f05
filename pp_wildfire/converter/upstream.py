"""A meshed upstream grid is taken as given, and stands in the model as sources at its border."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.edges import TRANSMISSION_KV, Edge
from pp_wildfire.converter.injections import (
    SOURCE_LIMITS,
)
from pp_wildfire.converter.topology import (
    ends_of,
    fixed_loop,
)
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import (
    Bools,
    Floats,
    Ints,
)


def meshed_upstream(edges: list[Edge], node: Ints, sources: Ints, vn_kv: Floats) -> Bools:
    """By bus: whether it is in an upstream grid that has a loop, and so is taken as given."""
    if not fixed_loop(edges, node, node[sources]):
        return np.zeros(len(node), dtype=bool)
    steps_down = [edge for edge in edges if edge.table.startswith("trafo") and edge.closed]
    level = components(
        len(node),
        *(
            node[end]
            for end in ends_of(e for e in edges if e.closed and not e.table.startswith("trafo"))
        ),
    )[node]
    high, low = ends_of(steps_down)
    supplies = (np.isin(level[high], level[sources]) | (vn_kv[high] >= TRANSMISSION_KV)) & (
        vn_kv[low] > 1
    )
    stars = [edge.ends[1] for edge in steps_down if edge.table == "trafo3w"]
    upstream = np.isin(level, level[high[supplies & ~np.isin(high, stars)]])
    below = [edge for edge in edges if not upstream[list(edge.ends)].all()]
    if loop := fixed_loop(below, node, np.append(node[sources], node[upstream])):
        raise InputError(
            f"{name_some(edge.label for edge in loop)} form a closed loop through two sources or "
            "supply transformers, and no switch can open it. Add a controllable switch to one of "
            "them, mark a line in net.line['switchable'], or take one out of service."
        )
    return upstream


def refuse_rules_upstream(edges: list[Edge], upstream: Bools, hops: Floats) -> None:
    stuck = [
        edge.label
        for edge in edges
        if edge.must_be_dead
        and (upstream | np.isinf(hops))[list(edge.ends)].all()
        and any(
            upstream[bus] and all(d.closed for d in edge.devices if d.bus in (bus, -1))
            for bus in edge.ends
        )
    ]
    if stuck:
        raise InputError(
            f"must_deenergize names {name_some(stuck)} of the meshed upstream grid, which no plan "
            "switches. Take it out of service, and plan the net without it."
        )


def sources_below(
    net: pandapowerNet,
    edges: list[Edge],
    upstream: Bools,
    sources: pd.DataFrame,
    results: Mapping[str, pd.DataFrame],
    warnings: list[str],
) -> pd.DataFrame:
    """Sources at the border of a meshed grid, at the voltages of the present power flow."""
    border = sorted(
        {bus for e in edges if upstream[list(e.ends)].sum() == 1 for bus in e.ends if upstream[bus]}
    )
    voltages = results["res_bus"].loc[net.bus.index[border]]
    given = upstream[sources["bus"]]
    unassessed = [e.label for e in edges if e.table == "line" and upstream[list(e.ends)].all()]
    warnings.append(
        f"The meshed upstream grid (bus {name_some(net.bus.index[upstream[: len(net.bus)]])}) is "
        "taken as given, at its present voltages. Its own load and risk are in no cost"
        + (f", so the fire risk of {name_some(unassessed)} is not assessed." if unassessed else ".")
    )
    stand_ins = pd.DataFrame(
        {
            "label": [f"the upstream grid at bus {bus}" for bus in voltages.index],
            "bus": border,
            "vm_pu": voltages["vm_pu"].to_numpy(),
            "va_degree": voltages["va_degree"].to_numpy(),
            "energy_cost_per_mwh": (
                sources["energy_cost_per_mwh"][given].mean()
                if given.any()
                else sources["energy_cost_per_mwh"].mean()
            ),
        }
        | SOURCE_LIMITS
    )
    return pd.concat([stand_ins, sources[~given]], ignore_index=True)
