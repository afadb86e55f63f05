"""A conversion under other loads and generation, without reading the branches again."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_wildfire.converter import assemble
from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.injections import read_injections, read_sources
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.options import Options
from pp_wildfire.powerflow.engines import engine_for


def with_power(old: Conversion, net: Any, options: Options) -> Conversion | None:
    """`net` is private, and differs from the converted one in power and risk only.

    None where the grid rests on a power flow, so that the net must be converted afresh.
    """
    solved = (name for name in ("gen", "xward", "controller") if name in net)
    if old.upstream.any() or any(Columns(net, name, []).in_service.any() for name in solved):
        return None
    problems: list[str] = []
    sources = read_sources(net, options, problems)
    rows = read_injections(net, options, sources["energy_cost_per_mwh"].max(), dict, problems)
    raise_problems(dict.fromkeys(problems))
    node, count = old.node_of_bus, len(old.grid.nodes)
    rows = rows[node[rows["bus"]] >= 0].assign(node=lambda some: node[some["bus"]])
    loads, fixed = rows[rows["priced"]].reset_index(drop=True), rows[~rows["priced"]]
    nodes = replace(
        old.grid.nodes,
        generation_mw=np.bincount(fixed["node"], -fixed["p_mw"], count).astype(float),
        fixed_mvar=np.bincount(fixed["node"], fixed["q_mvar"], count).astype(float),
    )
    heads = sources.assign(node=node[sources["bus"]]).groupby("node", sort=False)
    grid = replace(
        old.grid,
        nodes=nodes,
        loads=assemble.loads(loads),
        sources=assemble.sources(heads, rows, old.links),
    )
    return replace(old, grid=grid, net=net, engine=engine_for(net), loads=loads)
