"""The limits that every setting keeps if it passes the AC check. Bounds may use no others.

Each figure errs on the side of passing: the least that a node can draw, the least impedance, the
highest voltage. On a tree they give a power flow whose voltages are never below the true ones, and
whose currents away from the source are never above.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_wildfire.model.equations import APOTHEM, voltage_drop
from pp_wildfire.model.grid import Bools, Floats, Grid, Ints, take

ANY_VM_PU = 3.0  # in place of an upper limit


@dataclass(frozen=True)
class NodeBounds:
    least_mw: Floats  # net demand
    least_mvar: Floats
    min_vm_pu: Floats  # as the check allows, with what the normal state breaks
    max_vm_pu: Floats  # at a source, the most that it holds
    most_mw: Floats  # that a source may give; infinite elsewhere
    regulated: Bools  # controls move its voltage, so fixed taps say nothing of it after an outage


@dataclass(frozen=True)
class BranchBounds:
    r_pu: Floats
    x_pu: Floats
    any_ratio: Bools  # nothing is known of the voltage behind it
    rating_mva: Floats  # a current: the power that it may carry at 1 pu
    charging_mvar: Floats  # at 1 pu; not negative
    iron_mw: Floats  # what a transformer draws, as if at its to-node, while it feeds that


@dataclass(frozen=True)
class ImpliedLimits:
    nodes: NodeBounds
    branches: BranchBounds
    in_ac: bool = True  # else they restate the linear limits: no losses, and the octagon
    is_close: bool = False  # a flow on these figures comes within about 1 % of the AC flow

    def part(self, nodes: Ints, owned: Bools, branches: Ints) -> "ImpliedLimits":
        """Of some nodes and branches. Only the nodes that are `owned` keep their demand."""
        demand = {name: getattr(self.nodes, name)[nodes] * owned for name in _DEMAND}
        own = take(self.nodes, nodes, **demand)
        return replace(self, nodes=own, branches=take(self.branches, branches))


_DEMAND = ("least_mw", "least_mvar")


def linear_limits(grid: Grid, net_mw: Floats, net_mvar: Floats) -> ImpliedLimits:
    """The same form for the linear model's own lower voltage limits and ratings."""
    nodes, branches, sources = grid.nodes, grid.branches, grid.sources
    low, high = nodes.min_vm_pu.copy(), nodes.max_vm_pu.copy()
    low[sources.node], high[sources.node] = 0.0, sources.vm_pu
    most_mw = np.full(len(nodes), np.inf)
    most_mw[sources.node] = sources.max_p_mw
    # Demand lowers a voltage only across a positive reactance.
    odd = branches.x_pu < 0
    return ImpliedLimits(
        NodeBounds(net_mw, net_mvar, low, high, most_mw, np.zeros(len(nodes), dtype=bool)),
        BranchBounds(
            branches.r_pu * ~odd,
            branches.x_pu * ~odd,
            odd,
            branches.rating_mva,
            branches.charging_mvar.clip(min=0),
            np.zeros(len(branches)),
        ),
        in_ac=False,
    )


def loosened(grid: Grid, implied: ImpliedLimits, net_mw: Floats, net_mvar: Floats) -> Grid:
    """The grid with linear limits that admit all that the implied ones do.

    The linear limits hold both ways, so they must allow for all that can flow backward.
    """
    nodes, branches, own = implied.nodes, implied.branches, grid.branches
    spare_mw = (net_mw - nodes.least_mw).clip(min=0).sum()
    spare_mvar = (net_mvar - nodes.least_mvar).clip(min=0).sum()
    spare_mvar += (branches.charging_mvar * nodes.max_vm_pu.max() ** 2 - own.charging_mvar).sum()
    back_mw = -net_mw.clip(max=0).sum()
    back_mvar = -net_mvar.clip(max=0).sum() + own.charging_mvar.clip(min=0).sum()
    sources = grid.sources
    stiff = (nodes.max_vm_pu[sources.node] <= sources.vm_pu).all() and not branches.any_ratio.any()
    lifts = back_mw + back_mvar + spare_mw + spare_mvar > 0 or (own.ratio != 1).any() or not stiff
    highest = nodes.max_vm_pu.max() if lifts else sources.vm_pu.max()
    ahead_mva = branches.rating_mva * highest + np.hypot(spare_mw, spare_mvar)
    ahead_mw = np.maximum(branches.rating_mva * highest + spare_mw, back_mw)
    ahead_mvar = ahead_mva if back_mw else 0.0
    mixed_mva = np.hypot(ahead_mw, np.maximum(ahead_mvar, back_mvar))
    low = np.zeros(len(grid.nodes))
    if stiff:
        turns = np.prod(np.maximum(own.ratio, 1 / own.ratio)[own.ratio != 1] ** 2)
        sag = turns * voltage_drop(own.r_pu, own.x_pu, spare_mw, spare_mvar).sum()
        low = np.sqrt((nodes.min_vm_pu**2 - sag).clip(min=0))
    anything = np.full(len(sources), np.inf)
    return replace(
        grid,
        nodes=replace(grid.nodes, min_vm_pu=low, max_vm_pu=np.full(len(low), ANY_VM_PU)),
        branches=replace(own, rating_mva=np.maximum(ahead_mva, mixed_mva) / APOTHEM),
        sources=replace(
            sources,
            min_p_mw=-anything,
            max_p_mw=nodes.most_mw[sources.node] + spare_mw,
            min_q_mvar=-anything,
            max_q_mvar=anything,
        ),
        stated_sources=None,
    )
