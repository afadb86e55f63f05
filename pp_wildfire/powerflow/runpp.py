"""pandapower as the engine. It works on a private copy, so that a failed run harms nothing."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import run_control

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.edges import switch_rating_ka
from pp_wildfire.converter.injections import SOURCE_LIMITS
from pp_wildfire.converter.island_state import (
    RUNS,
    grid_sources,
    place_stand_ins,
    read_islands,
    units_in,
)
from pp_wildfire.converter.state import Opened, copy_net, scale_power, write_state
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.phases import ALL_PHASES
from pp_wildfire.powerflow.copies import MOST_BUSES, apart, can_be_copied, side_by_side
from pp_wildfire.powerflow.engine import AS_GIVEN, Flow, Meter, Scales, island_readings
from pp_wildfire.powerflow.stored_options import read_stored_options
from pp_wildfire.quiet import silenced

_LEAST_PU = 1e-7  # on 1 MVA; Newton's method drowns in rounding below this
_DIVERGES = (pp.ppException, ArithmeticError, np.linalg.LinAlgError)
# The linear model does without these, but a gap in one makes runpp fail and not say why.
_NEEDED_IN_AC = {
    "line": ["c_nf_per_km", "g_us_per_km", "parallel"],
    "load": ["scaling", *(f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq")],
    **{table: ["scaling"] for table in ("sgen", "gen", "storage", "motor")},
    "shunt": ["step"],
    "trafo": ["pfe_kw", "i0_percent", "parallel"],
    "ext_grid": ["va_degree"],
}
_METERED = {
    "bus": ["vm_pu"],
    **{table: ["loading_percent"] for table in ("line", "trafo", "trafo3w", "switch")},
    **{table: ["p_mw", "q_mvar"] for table in ("ext_grid", "gen")},
}
_CONTROLLED = ("trafo", "trafo3w", "shunt", "sgen", "gen", "storage", "load", "ext_grid")


class PandapowerEngine:
    """`runpp` with the controllers running, and generators held to their reactive limits."""

    name, noise = "pandapower", 1e-7

    def __init__(self, net: pandapowerNet) -> None:
        self._net, self._stored = net, read_stored_options(net)
        self._controlled = "controller" in net and Columns(net, "controller", []).in_service.any()
        source, slack = Columns(net, "ext_grid", []), Columns(net, "gen", []).flags("slack", False)
        limited = np.isfinite([source.numbers(name, np.nan) for name in SOURCE_LIMITS]).any()
        shared = self._controlled or limited or slack.any() or self._stored.physics
        self.is_regulated, self.feeders_are_independent = bool(self._controlled), not shared

    def with_power(self, net: pandapowerNet) -> "PandapowerEngine":
        return PandapowerEngine(net)

    @cached_property
    def _work(self) -> Any:
        work = copy_net(self._net)
        work.user_pf_options = {}
        for table, frame in work.items():
            if isinstance(frame, pd.DataFrame) and "in_service" in frame and len(frame):
                frame["in_service"] = Columns(work, table, []).in_service
        for table in ("line", "trafo"):  # a gap would make the loading NaN, which breaks no limit
            work[table]["df"] = Columns(work, table, []).numbers("df", 1.0, above=0)
        line, switch = work.line, work.switch
        if (tiny := _tiny_reactance(work)).any():
            line.loc[line["length_km"] == 0, "length_km"] = 1e-9
            least = _least_ohm(work, line["from_bus"]) * line["parallel"] / line["length_km"]
            line["x_ohm_per_km"] = line["x_ohm_per_km"].mask(tiny, least)
        # runpp fuses the buses of a switch with no impedance, and then gives it no current.
        rating_ka = switch_rating_ka(Columns(work, "switch", []))
        rated, z_ohm = np.isfinite(rating_ka), Columns(work, "switch", []).numbers("z_ohm", 0.0)
        fused = rated & (switch["et"] == "b") & (z_ohm == 0)
        switch["in_ka"] = np.where(rated, rating_ka, np.nan)
        switch["z_ohm"] = np.where(fused, 3 * _least_ohm(work, switch["bus"]), z_ohm)
        return work

    @property
    def warnings(self) -> list[str]:
        found = []
        if len(tiny := self._net.line.index[_tiny_reactance(self._net)]):
            found.append(
                f"Line {name_some(tiny)} has next to no reactance, on which a default runpp can "
                "fail. The AC check gave it a tiny one. Replace it with a bus-bus switch."
            )
        if (Columns(self._net, "line", []).phases() != ALL_PHASES).any():
            found.append(
                "The plan respects net.line['phases'], but pandapower's AC check is balanced. It "
                "cannot see a limit that breaks on one phase. Read the net from OpenDSS for that."
            )
        if self._stored.overruled:
            found.append(
                f"The AC check does not follow {name_some(self._stored.overruled)} in "
                "net.user_pf_options. It is always a full, converged AC power flow."
            )
        if self._controlled:
            found.append(
                "The AC check runs the net's controllers, as runpp(net, run_control=True) does. "
                "The taps and set points that they reach are not written back."
            )
        return found

    def solve(
        self, state: Opened, scales: Scales = AS_GIVEN, relief: pd.DataFrame | None = None
    ) -> Flow | None:
        variants: dict[str, dict[str, Any]] = {"": self._stored.physics}
        if self._stored.physics:
            variants["without user_pf_options"] = {}
        flows = []
        for variant, physics in variants.items():
            if (work := self._solved(state, scales, relief, physics)) is None:
                return None
            flows.append(self._flow(work, variant))
        return Flow(flows[0].readings | flows[-1].readings, flows[0].results)

    def solve_all(
        self, asked: Sequence[tuple["PandapowerEngine", Opened]], scales: Scales
    ) -> list[Flow | None]:
        """Side by side where the net is small, each state with the power of its own engine."""
        size = MOST_BUSES // max(len(self._net.bus), 1)
        is_plain = scales == AS_GIVEN and not (self._stored.physics or self._stored.solver)
        if not is_plain or min(size, len(asked)) < 2 or not can_be_copied(self._work):
            return [engine.solve(state, scales) for engine, state in asked]
        found: dict[tuple[PandapowerEngine, Opened], Flow] = {}
        whole = [(engine, state) for engine, state in asked if not units_in(state)]
        for some in (whole[start : start + size] for start in range(0, len(whole), size)):
            write_state(self._work, some[0][1])
            place_stand_ins(self._work)
            wide = side_by_side(self._work, [(engine._net, state) for engine, state in some])
            if self._converges(wide, {}):
                found |= dict(zip(some, map(self._flow, apart(self._work, wide)), strict=True))
        return [found.get((engine, state)) or engine.solve(state) for engine, state in asked]

    def _flow(self, work: Any, variant: str = "") -> Flow:
        readings = _read(work, variant) | _read_islands(self._net, work, variant)
        tables = (name for name in work if name.startswith("res_") and len(work[name]))
        return Flow(readings, {name: work[name].copy() for name in tables})

    def settled(self, state: Opened) -> Any:
        work = self._controlled and self._solved(state, AS_GIVEN, None, self._stored.physics)
        if not work:
            return self._net
        net = copy.copy(self._net)
        net.update({table: work[table] for table in _CONTROLLED}, ext_grid=grid_sources(work))
        return net

    def dss_commands(self, present: Opened, goal: Opened) -> None:
        return None

    def _solved(
        self, state: Opened, scales: Scales, relief: pd.DataFrame | None, physics: dict[str, Any]
    ) -> Any:
        """A net that holds the results, or None."""
        changes = self._controlled or relief is not None or scales != AS_GIVEN
        for solver in [{}, self._stored.solver] if self._stored.solver else [{}]:
            # The stored solver may start from the user's results, which the copy must keep.
            work = copy_net(self._work) if changes or self._stored.solver else self._work
            write_state(work, state)
            place_stand_ins(work)
            scale_power(work, *scales)
            if relief is not None and len(relief):
                pp.create_sgens(work, *(relief[c].to_numpy() for c in ("bus", "p_mw", "q_mvar")))
            if self._converges(work, physics | solver):
                return work
        return None

    def _converges(self, work: Any, stored: dict[str, Any]) -> bool:
        options = stored | {"enforce_q_lims": True, "numba": False}  # compiling does not pay
        if not any(name.startswith("init") for name in stored):
            options["init_vm_pu"] = _mean_set_point(work)
        try:
            with silenced():
                pp.runpp(work, **options)
                if self._controlled:  # some controllers read results before they ask for a flow
                    run_control(work, **options)
        except Exception as error:  # a user's controller can raise anything
            raise_problems(_unusable_cells(self._net))
            unsolvable = isinstance(error, ValueError | UserWarning) and not stored
            if unsolvable or isinstance(error, _DIVERGES):
                return False
            cause = f" with {name_some(stored)} from net.user_pf_options" if stored else ""
            raise InputError(
                f"pandapower's power flow rejects the net{cause} ({error}). Mend it until"
                " pp.runpp(net, run_control=True) works."
            ) from error
        return True


def _mean_set_point(net: pandapowerNet) -> float:
    """Where runpp starts by default. Its own way to find that takes a quarter of its time."""
    held = (
        each["vm_pu"].to_numpy(float)[each["in_service"].to_numpy(bool)]
        for each in (net.ext_grid, net.gen)
    )
    return float(np.concatenate(list(held)).mean())


def _least_ohm(net: pandapowerNet, buses: pd.Series) -> Floats:
    return _LEAST_PU * net.bus["vn_kv"].reindex(buses).to_numpy(float) ** 2


def _tiny_reactance(net: pandapowerNet) -> Any:
    column = Columns(net, "line", []).numbers
    x_ohm = column("x_ohm_per_km") * column("length_km") / column("parallel", 1.0, least=1)
    return np.abs(x_ohm) < _least_ohm(net, net.line["from_bus"])


def _unusable_cells(net: pandapowerNet) -> list[str]:
    problems: list[str] = []
    for table, names in _NEEDED_IN_AC.items():
        for name in net[table].columns.intersection(names):
            Columns(net, table, problems).numbers(name)
    return problems


def _read_islands(net: pandapowerNet, work: Any, variant: str) -> dict[Meter, Floats]:
    """A unit gives its own set point, and what its stand-in does."""
    stand_ins = work.res_ext_grid[["p_mw", "q_mvar"]].to_numpy(float)[len(net.ext_grid) :]
    given_mva = {}
    for (table, k), more in zip(units_in(read_islands(work)), stand_ins, strict=True):
        own = work[f"res_{table}"].loc[k, ["p_mw", "q_mvar"]].fillna(0.0).to_numpy(float)
        given_mva[table, k] = (more - own if table == "storage" else more + own).view(complex)
    found = island_readings(net, given_mva)
    return {meter._replace(variant=variant): values for meter, values in found.items()}


def _meter_switches_at_trafo3w(work: Any) -> None:
    """runpp skips these."""
    for row in work.switch[(work.switch["et"] == "t3") & work.switch["closed"]].itertuples():
        at = work.trafo3w.loc[row.element]
        side = next(side for side in ("hv", "mv", "lv") if at[f"{side}_bus"] == row.bus)
        i_ka = work.res_trafo3w.at[row.element, f"i_{side}_ka"]
        work.res_switch.loc[row.Index, ["i_ka", "loading_percent"]] = i_ka, 100 * i_ka / row.in_ka


def _read(work: Any, variant: str) -> dict[Meter, Floats]:
    if len(work.trafo3w):
        _meter_switches_at_trafo3w(work)
    readings = {
        Meter(table, name, "", variant): work[f"res_{table}"][name].to_numpy(float, copy=True)
        for table, names in _METERED.items()
        for name in names
        if len(work[table])
    }
    if "max_i_ka" in work.impedance and len(work.impedance):
        rating_ka = Columns(work, "impedance", []).numbers("max_i_ka", np.inf, infinite=True)
        i_ka = work.res_impedance[["i_from_ka", "i_to_ka"]].max(axis=1).to_numpy(float)
        readings[Meter("impedance", "loading_percent", "", variant)] = 100 * i_ka / rating_ka
    own = len(grid_sources(work))
    readings |= {key: values[:own] for key, values in readings.items() if key.table == "ext_grid"}
    if len(work.gen):
        power = np.array([readings[Meter("gen", name, "", variant)] for name in _METERED["gen"]])
        power[:, ~(work.res_gen["vm_pu"] > 0)] = np.nan  # cut off, so below no minimum
        power[:, Columns(work, "gen", []).flags(RUNS, False)] = np.nan  # an island's meters read it
        for name, values in zip(
            ("p_mw", "q_mvar", "s_mva"), (*power, np.hypot(*power)), strict=True
        ):
            readings[Meter("gen", name, "", variant)] = values
    return readings
