"""What can pass through each chain, whatever the setting."""

from dataclasses import dataclass

import numpy as np

from pp_wildfire.model.chains import Side
from pp_wildfire.model.core import Core
from pp_wildfire.model.envelope import Outflow
from pp_wildfire.model.graph import components, sums_beyond
from pp_wildfire.model.grid import Floats


@dataclass(frozen=True)
class VoltageCeiling:
    """By core node: w ≤ top_w - per_mw · P - per_mvar · Q, for any P and Q drawn there."""

    top_w: Floats
    per_mw: Floats
    per_mvar: Floats


def voltage_ceiling(core: Core, sides: list[Side]) -> VoltageCeiling:
    """From the least impedance of any path, where all power flows outward. Else the limits."""
    branches, count = core.branches, len(core.source)
    is_source = core.source >= 0
    set_w = core.problem.grid.sources.vm_pu[core.source] ** 2
    outward = (
        min(each.min(initial=0) for each in (core.p_mw, core.q_mvar, branches.r_pu, branches.x_pu))
        >= 0
    )
    if not outward or branches.charging_mvar.any() or (branches.ratio != 1).any():
        return VoltageCeiling(
            np.where(is_source, set_w, core.max_w), np.zeros(count), np.zeros(count)
        )
    through = [side for side in sides if side.possible[-1]]
    tails = np.array([side.tail for side in through], dtype=np.int64)
    heads = np.array([side.head for side in through], dtype=np.int64)
    steps = np.array(
        [(s.drop[-1, -1], s.drops[1].sum(), s.drops[2].sum()) for s in through]
    ).reshape(-1, 3)
    drawn = np.array([(s.tail_mw[-1], s.tail_mvar[-1]) for s in through]).reshape(-1, 2)
    least = np.full((count, 3), 1e3)  # columns: -w, drop per MW, drop per Mvar
    least[is_source] = np.outer(-set_w[is_source], [1, 0, 0])
    while True:
        before, reached = least.copy(), least[tails] + steps
        reached[:, 0] += (least[tails, 1:] * drawn).sum(axis=1)
        np.minimum.at(least, heads, reached)
        if np.array_equal(before, least):
            return VoltageCeiling(np.minimum(-least[:, 0], core.max_w), least[:, 1], least[:, 2])


def outflows(core: Core, sides: list[Side], ceiling: VoltageCeiling | None) -> list[Outflow]:
    """By side. With a ceiling, ratings and voltage limits cap the flow too."""
    p, q, value = core.p_mw, core.q_mvar, core.value
    ratios = value[p > 0] / p[p > 0]
    slopes = np.array(
        [0.0, *np.quantile(ratios, [0.3, 0.5, 0.7, 0.9, 1.0])] if len(ratios) else [0.0]
    )
    surplus = value[:, None] - p[:, None] * slopes
    surplus = np.hstack([surplus, -surplus])
    signed = [np.minimum(p, 0), np.maximum(p, 0), np.minimum(q, 0), np.maximum(q, 0)]
    at_nodes = np.column_stack([*signed, value, np.maximum(surplus, 0.0)])
    on_chains = np.array([at_nodes[side.node[:-1]].sum(axis=0) for side in sides[::2]])
    for sums, side in zip(on_chains, sides[::2], strict=True):
        charging = core.branches.charging_mvar[side.branch]
        # A chain is fed from its ends, so its nodes' spare values partly cancel.
        excess = np.cumsum(np.vstack([0 * surplus[0], surplus[side.node[:-1]]]), axis=0)
        sums[5:] = (np.maximum.accumulate(excess, axis=0) + excess[-1] - excess).max(axis=0)
        sums[2:4] -= np.maximum(charging, 0).sum(), np.minimum(charging, 0).sum()
    junctions, ends = np.unique([side.tail for side in sides], return_inverse=True)
    # A busbar that is wired to its source is never fed through a chain that has a switch.
    wired = np.array([not len(side.switches) for side in sides[::2]])
    part = components(len(junctions), ends[::2][wired], ends[1::2][wired])
    is_source = core.source[junctions] >= 0
    beyond = [
        sums_beyond(ends[::2], ends[1::2], roots, at_nodes[junctions], on_chains)
        for roots in (np.isin(part, part[is_source]), is_source)[: 1 + wired.any()]
    ]
    found = []
    for k, side in enumerate(sides):
        sums = beyond[int(wired[k // 2])][k % 2, k // 2] - at_nodes[side.head]
        if not side.possible[-1] or (len(side.switches) and part[ends[k ^ 1]] in part[is_source]):
            sums = 0 * sums
        low, high, low_mvar, high_mvar, most_value = sums[:5].tolist()
        if ceiling is not None:
            low = max(low, float((-side.rating_mva - side.flow_mw[-1]).max()))
            high = min(high, float((side.rating_mva - side.flow_mw[-1]).min()))
            high = min(high, _voltage_cap(side, ceiling) if ceiling.per_mw.any() else np.inf)
        above, below = np.maximum(sums[5:], 0.0).reshape(2, -1)
        best, thinnest = (slopes * max(high, 0.0) / 4 + above).argmin(), (above + below).argmin()
        found.append(
            Outflow(
                *(low, max(high, low), low_mvar, high_mvar),
                *(float(slopes[best]), float(above[best]), most_value),
                *(float(slopes[thinnest]), -float(below[thinnest]), float(above[thinnest])),
            )
        )
    return found


def _voltage_cap(side: Side, ceiling: VoltageCeiling) -> float:
    tail = side.tail
    top_w = ceiling.top_w[tail] - ceiling.per_mw[tail] * side.tail_mw[-1]
    room = top_w - ceiling.per_mvar[tail] * side.tail_mvar[-1] - side.needed_w(1)[-1]
    return float((room / np.maximum(ceiling.per_mw[tail] + np.cumsum(side.drops[1]), 1e-12)).min())
