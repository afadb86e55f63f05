"""The net's lines, transformers and switches as edges between buses, by position."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT, TAP

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.protection import FUSE, of_type, protection_of, protective_switches
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.options import Options
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.model.wiring import SWITCHED_TABLE

TRANSMISSION_KV = 50.0
_REMOTE_SHARE = 0.01  # of the option switching_cost


@dataclass(frozen=True)
class Device:
    """A switch, or a line's `in_service` used as one."""

    table: str
    element: int
    bus: int  # the end that it parts from the edge; -1 if it parts both
    closed: bool
    movable: bool
    cost: float
    rating_ka: float = np.inf
    locked: bool = False
    phases: int = ALL_PHASES
    protective: bool = False
    gang: tuple["Device", ...] = ()  # those on the other phases, which move with it

    @property
    def key(self) -> tuple[str, int]:
        return self.table, self.element


@dataclass
class Edge:
    """Impedances are per unit on 1 MVA. `shares` holds each element's part of the flow."""

    table: str
    shares: dict[int, float]
    ends: tuple[int, int]
    r_pu: float = 0.0
    x_pu: float = 0.0
    rating_mva: float = np.inf
    ratio: float = 1.0
    shift_degree: float = 0.0
    charging_mvar: float = 0.0
    must_be_dead: bool = False
    devices: list[Device] = field(default_factory=list)
    winding: str = ""
    guards: tuple[bool, bool] = (True, True)  # whether a protective device is at each end
    phases: int = ALL_PHASES
    is_loop: bool = False  # it stands in for one that no switch can open

    @property
    def label(self) -> str:
        winding = f" ({self.winding} winding)" if self.winding else ""
        return f"{self.table} {'+'.join(map(str, self.shares))}{winding}"

    @property
    def closed(self) -> bool:
        return all(device.closed for device in self.devices)

    @property
    def fixed(self) -> bool:
        """Closed in every plan."""
        return all(device.closed and not device.movable for device in self.devices)


def on_other_phases(group: Sequence[Device | Edge]) -> bool:
    """Whether these are the poles of one thing: in the same state, and with no phase twice."""
    phases = [each.phases for each in group]
    return len({each.closed for each in group}) == 1 and sum(phases) == np.bitwise_or.reduce(phases)


def ganged(poles: Sequence[Device]) -> Device:
    """One device that stands for switches on different phases."""
    return replace(
        poles[0],
        movable=all(pole.movable for pole in poles),
        protective=all(pole.protective for pole in poles),
        rating_ka=min(pole.rating_ka for pole in poles),
        phases=sum(pole.phases for pole in poles) & ALL_PHASES,
        gang=tuple(each for pole in poles for each in (pole, *pole.gang))[1:],
    )


def loading_limit(columns: Columns, options: Options) -> Floats:
    """In percent."""
    own = columns.numbers("max_loading_percent", 100.0, above=0, infinite=True)
    return np.minimum(own, options.max_loading_percent or np.inf)


def switch_rating_ka(switch: Columns) -> Floats:
    """Infinite where there is none, which many files write as 0."""
    in_ka = switch.numbers("in_ka", np.inf, least=0, infinite=True)
    return np.where(in_ka > 0, in_ka, np.inf)


def switching_costs(switch: Columns, options: Options) -> Floats:
    """A remote switch sends no crew out. It is not free, so that no plan moves one for nothing."""
    share = np.where(switch.flags("remote", False), _REMOTE_SHARE, 1.0)
    return switch.numbers("switching_cost", share * options.switching_cost, least=0)


def read_edges(
    net: pandapowerNet, options: Options, problems: list[str], warnings: list[str]
) -> list[Edge]:
    """Every edge that conducts or could. Star points of trafo3w are numbered after the buses."""
    vn_kv = Columns(net, "bus", problems).numbers("vn_kv", above=0)
    devices = _read_switches(net, options, vn_kv, problems)
    edges = _lines(net, options, vn_kv, problems, warnings) + _impedances(
        net, options, vn_kv, problems
    )
    edges += _couplers(net, vn_kv, problems) + _transformers(net, options, vn_kv, problems)
    phases = {
        table: dict(
            zip(net[table].index, Columns(net, table, problems).phases().tolist(), strict=True)
        )
        for table in {edge.table for edge in edges}
    }
    busbars = None
    if protection_of(net, options) == "devices":
        switch = Columns(net, "switch", [])
        busbars = _supply_busbars(net, vn_kv, ~protective_switches(net, switch))
    for edge in edges:
        element = next(iter(edge.shares))
        edge.phases = phases[edge.table][element]
        _mount(edge, devices.get((edge.table, element), []), vn_kv)
        if busbars is not None:
            guarded = {device.bus for device in edge.devices if device.protective}
            near, far = (
                bool({bus, -1} & guarded or (edge.table == "line" and busbars[bus]))
                for bus in edge.ends
            )
            edge.guards = near, far
        if edge.table in ("line", "switch") and edge.phases != ALL_PHASES:
            # A lateral's power flows in fewer wires, each of which has the line's ohms and amperes.
            share = max(edge.phases.bit_count(), 1) / 3
            edge.r_pu, edge.x_pu = edge.r_pu / share, edge.x_pu / share
            edge.rating_mva, edge.charging_mvar = (
                edge.rating_mva * share,
                edge.charging_mvar * share,
            )
    return edges


def _mount(edge: Edge, switches: list[Device], vn_kv: Floats) -> None:
    """Put the switches on their edge, which gets their rating and phases where those are less."""
    if any(device.locked for device in switches):  # in_service would get around the lock
        edge.devices = [replace(device, movable=False) for device in edge.devices]
    for bus in dict.fromkeys(d.bus for d in switches if d.bus in (-1, *edge.ends)):
        here = [device for device in switches if device.bus == bus]
        for device in [ganged(here)] if len(here) > 1 and on_other_phases(here) else here:
            edge.devices.append(device)
            edge.phases &= device.phases
            kv = vn_kv[edge.ends[0] if bus < 0 else bus]
            edge.rating_mva = min(edge.rating_mva, np.sqrt(3) * kv * device.rating_ka)


def _supply_busbars(net: pandapowerNet, vn_kv: Floats, among: Bools | bool = True) -> Bools:
    """By bus: whether it is joined to a supply transformer by these bus-bus switches alone."""
    at = net.bus.index.get_indexer
    couplers = net.switch[(net.switch["et"] == "b") & among]
    group = components(len(net.bus), at(couplers["bus"]), at(couplers["element"]))
    sources = group[at(pd.concat([net.ext_grid["bus"], net.gen["bus"][net.gen["slack"].eq(True)]]))]
    bars = [np.array([], dtype=int)]
    for table, sides in (("trafo", ("hv", "lv")), ("trafo3w", ("hv", "mv", "lv"))):
        high = at(net[table]["hv_bus"])
        supplies = np.isin(group[high], sources) | (vn_kv[high] >= TRANSMISSION_KV)
        bars += [group[at(net[table][f"{side}_bus"])][supplies] for side in sides]
    return np.isin(group, np.concatenate(bars))


def _read_switches(
    net: pandapowerNet, options: Options, vn_kv: Floats, problems: list[str]
) -> dict[tuple[str, int], list[Device]]:
    """The switches on each element."""
    switch = net.switch
    own: list[str] = []
    columns = Columns(net, "switch", own)
    bus, kind = np.array(columns.buses("bus", net.bus.index), dtype=int), switch["et"].to_numpy()
    columns.refuse(~np.isin(kind, list(SWITCHED_TABLE)), "et must be b, l, t or t3.")
    for code, table in SWITCHED_TABLE.items():
        rows = net[table].reindex(switch["element"])
        fits = switch["element"].isin(net[table].index).to_numpy()
        if code != "b":
            ends = rows[
                [
                    name
                    for name in rows
                    if name in ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
                ]
            ]
            fits = fits & (ends.to_numpy() == switch["bus"].to_numpy()[:, None]).any(axis=1)
        columns.refuse((kind == code) & ~fits, f"element must be a {table} at its bus. Correct it.")
    if own:
        raise_problems(problems + own)
    columns.problems = problems
    usual = (kind == "l") | ((kind == "b") & ~_supply_busbars(net, vn_kv)[bus])
    usual &= ~of_type(net, f"DS|{FUSE}")
    locked = columns.matching(options.locked if len(switch) else (), "locked")
    movable = columns.flags("controllable", usual) & ~locked
    protective = protective_switches(net, columns)
    rating_ka = switch_rating_ka(columns) * loading_limit(columns, options) / 100
    cost = switching_costs(columns, options)
    columns.refuse(
        switch["closed"].isna().to_numpy(), "closed is missing. Set it to True or False."
    )
    devices: dict[tuple[str, int], list[Device]] = {}
    rows = zip(
        switch.index,
        kind,
        switch["element"],
        bus.tolist(),
        columns.flags("closed", True).tolist(),
        *(
            column.tolist()
            for column in (movable, cost, rating_ka, locked, columns.phases(), protective)
        ),
        strict=True,
    )
    for index, code, element, at, *rest in rows:
        key = ("switch", index) if code == "b" else (SWITCHED_TABLE[code], element)
        device = Device("switch", index, -1 if code == "b" else at, *rest)
        devices.setdefault(key, []).append(device)
    return devices


def _lines(
    net: pandapowerNet, options: Options, vn_kv: Floats, problems: list[str], warnings: list[str]
) -> list[Edge]:
    line = Columns(net, "line", problems)
    no_switches = not len(net.switch) and "switchable" not in net.line
    if no_switches and len(net.line):
        warnings.append(
            "The net has no switches, so every line is taken as switchable through in_service. "
            "Set net.line['switchable'] to say which really are."
        )
    switchable = line.flags("switchable", no_switches)
    if not len(net.switch):
        switchable &= ~line.matching(options.locked, "locked")
    line.checked = line.in_service | switchable
    tails, heads = line.buses("from_bus", net.bus.index), line.buses("to_bus", net.bus.index)
    kv, length, parallel = (
        vn_kv[tails],
        line.numbers("length_km", least=0),
        line.numbers("parallel", 1.0, least=1),
    )
    r, x = (
        line.numbers(f"{name}_ohm_per_km", least=least) * length / parallel / kv**2
        for name, least in (("r", 0), ("x", -np.inf))
    )
    charging = (
        2e-9 * np.pi * net.f_hz * line.numbers("c_nf_per_km", 0.0) * length * parallel * kv**2
    )
    current_ka = line.numbers("max_i_ka", np.inf, above=0, infinite=True) * line.numbers(
        "df", 1.0, above=0
    )
    if (unrated := line.checked & np.isnan(line.numbers("max_i_ka", np.nan, infinite=True))).any():
        warnings.append(
            f"Line {name_some(line.index[unrated])} has no rating (max_i_ka), so no overload of it "
            "can be seen, in the model or in AC."
        )
    rating = np.sqrt(3) * kv * current_ka * parallel * loading_limit(line, options) / 100
    must_be_dead = line.matching(options.must_deenergize, "must_deenergize")
    edges = []
    for k in np.flatnonzero(line.checked).tolist():
        index = int(line.index[k])
        edge = Edge("line", {index: 1.0}, (tails[k], heads[k]), r[k], x[k], rating[k])
        edge.charging_mvar = charging[k]
        edge.must_be_dead = bool(must_be_dead[k])
        if switchable[k]:
            edge.devices.append(
                Device("line", index, -1, bool(line.in_service[k]), True, options.switching_cost)
            )
        edges.append(edge)
    return edges


def _couplers(net: pandapowerNet, vn_kv: Floats, problems: list[str]) -> list[Edge]:
    """Bus-bus switches. runpp gives one with an impedance an R/X of 2."""
    switch = Columns(net, "switch", problems)
    z_ohm = switch.numbers("z_ohm", 0.0, least=0)
    at, edges = net.bus.index.get_loc, []
    for k in np.flatnonzero(net.switch["et"] == "b"):
        ends = at(net.switch["bus"].iat[k]), at(net.switch["element"].iat[k])
        x_pu = z_ohm[k] / vn_kv[ends[0]] ** 2 / np.sqrt(5)
        edges.append(Edge("switch", {int(switch.index[k]): 1.0}, ends, 2 * x_pu, x_pu))
    return edges


def _impedances(
    net: pandapowerNet, options: Options, vn_kv: Floats, problems: list[str]
) -> list[Edge]:
    """One that differs by direction gets its larger values. Shunt terms count as charging."""
    table = Columns(net, "impedance", problems)
    if not table.in_service.any():
        return []
    base = table.numbers("sn_mva", above=0)
    r, x = (
        np.maximum(table.numbers(f"{part}ft_pu"), table.numbers(f"{part}tf_pu")) / base
        for part in "rx"
    )
    charging = (table.numbers("bf_pu", 0.0) + table.numbers("bt_pu", 0.0)) * base
    tails, heads = table.buses("from_bus", net.bus.index), table.buses("to_bus", net.bus.index)
    max_i_ka = table.numbers("max_i_ka", np.inf, above=0, infinite=True)
    rating = np.sqrt(3) * vn_kv[tails] * max_i_ka * loading_limit(table, options) / 100
    return [
        Edge(
            "impedance",
            {int(table.index[k]): 1.0},
            (tails[k], heads[k]),
            r[k],
            x[k],
            rating[k],
            charging_mvar=charging[k],
        )
        for k in np.flatnonzero(table.in_service)
    ]


def _transformers(
    net: pandapowerNet, options: Options, vn_kv: Floats, problems: list[str]
) -> list[Edge]:
    """A trafo3w becomes three edges around its star point. Iron losses are left out."""
    if not len(net.trafo) + len(net.trafo3w):
        return []
    two, three, known = (
        Columns(net, "trafo", problems),
        Columns(net, "trafo3w", problems),
        len(problems),
    )
    for table in (two, three):
        for name in table.frame.filter(regex=r"^(vk(_.v)?_percent|vn_.v_kv)$"):
            table.numbers(name, above=0)
    size = (
        two.numbers("sn_mva", above=0)
        * two.numbers("parallel", 1.0, least=1)
        * two.numbers("df", 1.0, above=0)
    )
    stars = (len(net.bus) + np.arange(len(net.trafo3w))).tolist()
    windings = [
        (two, two.buses("hv_bus", net.bus.index), two.buses("lv_bus", net.bus.index), size, "")
    ]
    for side in ("hv", "mv", "lv"):
        bus = three.buses(f"{side}_bus", net.bus.index)
        ends = (bus, stars) if side == "hv" else (stars, bus)
        windings.append((three, *ends, three.numbers(f"sn_{side}_mva", above=0), side))
    if len(problems) > known:
        return []
    rows, edges = iter(_as_pandapower_sees_them(net, two.in_service, three.in_service)), []
    for table, tails, heads, size, side in windings:
        rating = size * loading_limit(table, options) / 100
        for k in np.flatnonzero(table.in_service):
            r, x, ratio, shift = next(rows)
            if not np.isfinite([r, x, ratio, shift]).all():
                problems.append(
                    f"{table.table} {table.index[k]}: its impedance or tap is not a number. Check"
                    " vk_percent, vkr_percent and the tap columns."
                )
            edges.append(
                Edge(
                    table.table,
                    {int(table.index[k]): 1.0},
                    (tails[k], heads[k]),
                    r,
                    x,
                    rating[k],
                    ratio,
                    shift,
                    winding=side,
                )
            )
    return edges


def _as_pandapower_sees_them(net: pandapowerNet, two: Bools, three: Bools) -> Floats:
    """Rows of (r, x, ratio, shift). pandapower's rules for taps are many, so it applies them."""
    bare = copy.copy(net)
    for table, frame in net.items():
        if isinstance(frame, pd.DataFrame) and "characteristic" not in table:
            odd = (c for c in ("in_service", "closed") if c in frame and frame[c].dtype != bool)
            bare[table] = frame.iloc[:0].assign(**dict.fromkeys(odd, np.zeros(0, dtype=bool)))
    bare.sn_mva, bare.user_pf_options = 1.0, {}
    bare._pd2ppc_lookups = dict.fromkeys(net.get("_pd2ppc_lookups", ()))
    bare.trafo, bare.trafo3w = (
        net.trafo[two].assign(in_service=True),
        net.trafo3w[three].assign(in_service=True),
    )
    used = np.unique(
        np.concatenate(
            [t.filter(regex="^.v_bus$").to_numpy().ravel() for t in (bare.trafo, bare.trafo3w)]
        )
    )
    if not len(used):
        return np.empty((0, 4))
    bare.bus = net.bus.loc[used].assign(in_service=True)
    bare.ext_grid = pd.DataFrame(
        {"bus": used[:1], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    )
    try:
        with np.errstate(invalid="ignore"):
            case = to_ppc(bare, trafo_model="pi", check_connectivity=False, init="flat", mode="pf")
    except (
        UserWarning,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        FloatingPointError,
    ) as error:
        raise InputError(
            f"pandapower cannot model the transformers: {error}. Mend net.trafo and net.trafo3w."
        ) from error
    return case["branch"][:, [BR_R, BR_X, TAP, SHIFT]].real
