"""A case whose problem has the limits that its AC check implies, in place of the linear ones."""

from dataclasses import replace

import numpy as np

from pp_wildfire.algorithm.evaluate.screen import OPEN_END_RISE, cannot_pass
from pp_wildfire.converter.opendss.equivalents import NEARLY_ALL
from pp_wildfire.converter.physics import Physics, read_physics
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.implied import ANY_VM_PU, BranchBounds, ImpliedLimits, NodeBounds
from pp_wildfire.model.radial import walk
from pp_wildfire.model.record import name_violations
from pp_wildfire.planning.case import Case, ac_decides
from pp_wildfire.powerflow.checker import Allowed

# For what the engine's models hold beyond ours, such as where a transformer's iron losses sit.
_VOLTAGE_MARGIN_PU, _RATING_MARGIN = 1e-4, 1.0002
# In an unbalanced model a load or a generator may be rated a tenth off its bus's voltage.
_OFF_RATING = 1.1**2
_ANY_MVAR = 1e3


def judged(
    case: Case, physics: Physics | None = None, *, solve: bool = True, is_clean: bool = False
) -> Case:
    """Without `solve`, the normal state's flow is not asked for, and no limit counts as implied.

    Nor is it needed if it `is_clean`: known to break no limit.
    """
    if not ac_decides(case.conversion, case.options) or case.problem.implied:
        return case
    physics, warnings, problem = physics or read_physics(case.conversion), [], case.unwidened
    implied = _nothing_implied(case, physics)
    if is_clean:
        implied = _implied(case, physics, case.checker.allowed(None))
    elif solve:
        flow = case.checker.flow(case.normal)
        earlier = flow if case.options.limits == "no_worse" else None
        if earlier and len(broken := case.checker.violations(earlier)):
            warnings.append(
                f"The net already breaks {len(broken)} of its limits in AC:"
                f" {name_violations(broken)}. The plan may not make them worse."
            )
        if physics.is_known:
            others = case.checker.flows(case.references[1:]) if earlier else []
            found = _implied(case, physics, case.checker.allowed(earlier, *others))
            normal = walk(problem, case.conversion.setting(case.normal))
            passes = flow and not case.checker.worsened(flow, earlier)
            # A net that holds something which we do not know of may show it here.
            if (
                not passes
                or isinstance(normal, int)
                or not cannot_pass(replace(problem, implied=found), normal)
            ):
                implied = found
    problem = replace(problem, implied=implied)
    return replace(
        case, problem=problem, warnings=[*case.warnings, *warnings], ac_warnings=warnings
    )


def without_limits(case: Case, physics: Physics | None = None) -> Case:
    """A judged case in which every radial setting is taken to pass."""
    implied = _nothing_implied(case, physics or read_physics(case.conversion))
    return replace(case, problem=replace(case.problem, implied=implied))


def _nothing_implied(case: Case, physics: Physics) -> ImpliedLimits:
    problem = case.problem
    nodes, branches = np.ones(len(problem.grid.nodes)), np.ones(len(problem.grid.branches))
    demand, regulated = (problem.net_mw, problem.net_mvar), (nodes > 0) & physics.is_regulated
    charging, none = problem.grid.branches.charging_mvar.clip(min=0), 0 * branches
    return ImpliedLimits(
        NodeBounds(*demand, 0 * nodes, ANY_VM_PU * nodes, np.inf * nodes, regulated),
        BranchBounds(none, none, branches > 0, np.inf * branches, charging, none),
    )


def _implied(case: Case, physics: Physics, allowed: Allowed) -> ImpliedLimits:
    nodes = _node_bounds(case, physics, allowed)
    branches = case.conversion.grid.branches
    known = physics.is_plain & ~physics.has_tap_control & physics.is_balanced
    lowest_pu = nodes.min_vm_pu[branches.to_node]
    iron_mw = known * physics.iron_mw * (lowest_pu * physics.current_factors.min(axis=1)) ** 2
    return ImpliedLimits(
        nodes,
        BranchBounds(
            r_pu=branches.r_pu * known,
            x_pu=branches.x_pu * known,
            any_ratio=~known,
            rating_mva=_ratings(case, physics, allowed, iron_mw / lowest_pu.clip(min=1e-3)),
            charging_mvar=branches.charging_mvar.clip(min=0),
            iron_mw=iron_mw,
        ),
        is_close=physics.is_balanced and not (physics.is_regulated or physics.holds_voltage.any()),
    )


def _ratings(case: Case, physics: Physics, allowed: Allowed, iron_current: Floats) -> Floats:
    """Each stated rating, widened as far as the check tolerates an overload of it.

    The screen adds the iron's current to that of both windings, but only the first carries it.
    """
    conversion, net = case.conversion, case.conversion.net
    widening = {
        table: dict(zip(net[table].index, allowed.widening(table), strict=True))
        for table in ("line", "trafo", "switch")
    }
    of_switches = {("switch", k): factor for k, factor in widening["switch"].items() if factor > 1}
    found = np.full(len(conversion.links), np.inf)
    for b, link in enumerate(conversion.links):
        if physics.is_plain[b] and link.edge.table in widening:
            own = [widening[link.edge.table][k] for k in link.edge.shares]
            found[b] = max(own + [of_switches.get(each.key, 1.0) for each in link.edge.devices])
    grid = conversion.grid  # a unit's rating is a power, at the voltage that it holds
    found[grid.islands.branch] = 1 / grid.sources.vm_pu[grid.islands.source].clip(max=1.0)
    if not physics.is_balanced:  # a winding's loading is a power there, at whatever voltage
        found[conversion.is_transformer] = np.inf
    high, low = physics.current_factors.T
    found *= grid.branches.rating_mva * _RATING_MARGIN
    return np.where(
        physics.has_tap_control,
        found * np.maximum(high / grid.branches.ratio, low),
        np.minimum(found * high, found * low + iron_current),
    )


def _is_firm(case: Case, physics: Physics, allowed: Allowed) -> Bools:
    """By load of an unbalanced model: whether it draws all its MW in every state that passes."""
    lowest_pu = allowed.values["bus", "vm_pu", -1][case.conversion.loads["bus"]]
    may_lack_a_phase = allowed.values["load", "lost_phase", 1].any()
    return (physics.full_power_from_pu < lowest_pu - _VOLTAGE_MARGIN_PU) & ~may_lack_a_phase


def _node_bounds(case: Case, physics: Physics, allowed: Allowed) -> NodeBounds:
    conversion, problem = case.conversion, case.problem
    grid, sources, count = conversion.grid, conversion.grid.sources, len(conversion.grid.nodes)
    node, inside = conversion.node_of_bus, conversion.node_of_bus >= 0
    low, high = np.zeros((2, count))
    np.maximum.at(low, node[inside], allowed.values["bus", "vm_pu", -1][inside])
    np.maximum.at(high, node[inside], allowed.values["bus", "vm_pu", 1][inside])
    low, high = (low - _VOLTAGE_MARGIN_PU).clip(min=0), high + _VOLTAGE_MARGIN_PU
    # A point within a line or a transformer has no limit, but is hardly above the buses around.
    high[~np.isin(np.arange(count), node)] = OPEN_END_RISE * high.max()
    off_rating = 1.0 if physics.is_balanced else _OFF_RATING
    least = np.where(physics.elastic, np.minimum(low, 1.0) ** 2 / off_rating, 1.0)
    most = np.where(physics.elastic, np.maximum(high, 1.0) ** 2 * off_rating, 1.0)
    share = np.where(_is_firm(case, physics, allowed), NEARLY_ALL, least[grid.loads.node])
    drawn_mvar = problem.by_node(grid.loads.q_mvar.clip(min=0))
    given_mvar = -problem.by_node(grid.loads.q_mvar.clip(max=0)) - grid.nodes.fixed_mvar.clip(max=0)
    least_mvar = least * (drawn_mvar + grid.nodes.fixed_mvar.clip(min=0)) - most * given_mvar
    mixed_mvar = (physics.shunt_mvar - np.abs(grid.nodes.fixed_mvar)).clip(min=0)
    least_mvar -= (most - least) * mixed_mvar
    least_mvar -= _ANY_MVAR * (physics.holds_voltage | (not physics.is_balanced))
    most_mw = np.full(count, np.inf)
    if physics.sources_are_stiff:
        high[sources.node] = sources.vm_pu
        widened = not np.array_equal(
            allowed.values["ext_grid", "p_mw", 1], allowed.stated["ext_grid", "p_mw", 1]
        )
        most_mw[sources.node] = np.inf if widened else sources.max_p_mw
    units = grid.islands.source
    most_mw[sources.node[units]] = sources.max_p_mw[units]
    low[sources.node] = 0.0
    return NodeBounds(
        least_mw=problem.by_node(share * grid.loads.p_mw) - most * grid.nodes.generation_mw,
        least_mvar=least_mvar,
        min_vm_pu=low,
        max_vm_pu=high,
        most_mw=most_mw,
        regulated=np.full(count, physics.is_regulated),
    )
