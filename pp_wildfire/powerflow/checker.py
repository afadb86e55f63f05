"""Holding AC power flows to the net's limits, and to the state before."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.edges import loading_limit
from pp_wildfire.converter.injections import SOURCE_LIMITS, voltage_limits
from pp_wildfire.converter.islands import unit_ratings
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.options import Options
from pp_wildfire.model.record import VIOLATION_COLUMNS, name_violations, no_violations
from pp_wildfire.model.wiring import UNIT_TABLES
from pp_wildfire.powerflow.copies import MOST_BUSES
from pp_wildfire.powerflow.engine import AS_GIVEN, Engine, Flow, Meter, Scales
from pp_wildfire.powerflow.engines import solve_all

_MOST_FLOWS_KEPT, _FOR_THE_CORES = 40, 6


class Limit(NamedTuple):
    table: str
    quantity: str
    sign: int  # 1 for an upper limit, -1 for a lower one
    values: Floats  # by position in the table; infinite where there is none


def read_limits(net: pandapowerNet, options: Options) -> Iterator[Limit]:
    """Every limit that the AC check holds. An engine gives the readings of the same name."""
    for sign, values in zip((-1, 1), voltage_limits(net, options, []), strict=True):
        yield Limit("bus", "vm_pu", sign, values)
    for table in ("line", "trafo", "trafo3w", "impedance", "switch"):
        yield Limit(table, "loading_percent", 1, loading_limit(Columns(net, table, []), options))
    ext_grid, gen = Columns(net, "ext_grid", []), Columns(net, "gen", [])
    # A gen's P is given, unless it is a slack. A capability curve replaces its Q limits.
    held = {
        "p_mw": gen.flags("slack", False),
        "q_mvar": ~gen.flags("reactive_capability_curve", False),
    }
    for name, none in SOURCE_LIMITS.items():
        quantity, sign = name[4:], int(np.sign(none))
        for source, rows in ((ext_grid, ext_grid.in_service), (gen, held[quantity])):
            values = source.numbers(name, none, infinite=True)
            yield Limit(source.table, quantity, sign, np.where(rows, values, none))
    yield Limit("load", "lost_phase", 1, np.zeros(len(net.load)))
    yield Limit("gen", "s_mva", 1, gen.numbers("sn_mva", np.inf, above=0))
    for table in UNIT_TABLES:
        for name, values in unit_ratings(Columns(net, table, []), options.duration_h).items():
            if name.startswith(("min", "max")):
                yield Limit(table, f"island_{name[4:]}", -1 if name[:3] == "min" else 1, values)


class Allowed(NamedTuple):
    """The limits by table, quantity and sign: as stated, and as far as they are tolerated."""

    stated: dict[tuple[str, str, int], Floats]
    values: dict[tuple[str, str, int], Floats]

    def widening(self, table: str) -> Floats:
        """By element: the multiple of its rating that it may carry."""
        stated, values = (each[table, "loading_percent", 1] for each in self)
        return np.divide(values, stated, out=np.ones(len(stated)), where=values > stated)


class AcChecker:
    """Solves and judges switch states of one net. Recent flows are kept."""

    def __init__(self, net: pandapowerNet, engine: Engine, options: Options) -> None:
        self._net, self._engine, self._limits = net, engine, list(read_limits(net, options))
        self._flows: dict[tuple[Opened, Scales], Flow | None] = {}
        self._names: dict[str, Any] = {}  # by table
        self.flow_s = 0.0  # how long the last one took to converge

    @property
    def at_once(self) -> int:
        """How many flows to ask for between looks at the clock."""
        copies = MOST_BUSES // len(self._net.bus) * self._engine.feeders_are_independent
        return max(copies, _FOR_THE_CORES)

    def has_solved(self, state: Opened) -> bool:
        return (state, AS_GIVEN) in self._flows

    def asking(self, engine: Engine) -> "AcChecker":
        """A checker of the same limits, for the same net under other power."""
        other = copy.copy(self)
        other._engine, other._flows = engine, {}
        return other

    def flow(self, state: Opened, scales: Scales = AS_GIVEN) -> Flow | None:
        return self.flows([state], scales)[0]

    def flows(self, states: Sequence[Opened], scales: Scales = AS_GIVEN) -> list[Flow | None]:
        return flows_of([(self, each) for each in states], scales)

    def violations(self, flow: Flow, *earlier: Flow | None, case: str = "as given") -> pd.DataFrame:
        """The broken limits. One is tolerated if an earlier flow broke it as much."""
        parts = [self._columns(*found, case) for found in self._broken(flow, earlier)]
        if not parts:
            return no_violations()
        joined = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
        typed = {
            name: pd.Series(joined[name], dtype=kind) for name, kind in VIOLATION_COLUMNS.items()
        }
        return pd.DataFrame(typed)

    def breaks_any(self, flow: Flow) -> bool:
        return any(self._broken(flow, ()))

    def worsened(self, flow: Flow, *earlier: Flow | None) -> str:
        """The violations that are not tolerated, in words. Empty if there is none."""
        if all(columns["tolerated"].all() for *_, columns in self._broken(flow, earlier)):
            return ""
        return name_violations(self.violations(flow, *earlier).query("not tolerated"))

    def allowed(self, *earlier: Flow | None) -> Allowed:
        """No reading of a state that is no worse than the earlier flows lies beyond these."""
        stated = {limit[:3]: limit.values for limit in self._limits}
        values = dict(stated)
        readings = [(flow, *each) for flow in earlier if flow for each in flow.readings.items()]
        for flow, meter, reading in readings:
            for sign in (-1, 1):
                if (key := (meter.table, meter.quantity, sign)) in stated:
                    broken = sign * reading > sign * stated[key]
                    was = np.where(broken, sign * reading + flow.slack.get(meter, 0.0), -np.inf)
                    values[key] = sign * np.maximum(sign * values[key], was)
        return Allowed(stated, values)

    def _columns(
        self, meter: Meter, rows: Bools, columns: dict[str, Any], case: str
    ) -> dict[str, Any]:
        if meter.table not in self._names:
            self._names[meter.table] = names_of(self._net, meter.table).to_numpy(object)
        same = {
            "case": f"{case}, {meter.variant}" if meter.variant else case,
            **{"table": meter.table, "quantity": meter.quantity, "phase": meter.phase},
        }
        return columns | {
            "element": self._net[meter.table].index[rows],
            "name": self._names[meter.table][rows],
            **{name: np.full(rows.sum(), text, dtype=object) for name, text in same.items()},
        }

    def _broken(
        self, flow: Flow, earlier: tuple[Flow | None, ...]
    ) -> Iterator[tuple[Meter, Bools, dict[str, Any]]]:
        for table, quantity, sign, limit in self._limits:
            for meter, value in flow.readings.items():
                if meter[:2] != (table, quantity):
                    continue
                noise = self._engine.noise * np.clip(np.abs(value), 1.0, 1e6)
                if not (broken := sign * (value - limit) > noise).any():
                    continue
                before = allowed = np.full(len(value), np.nan)
                for each in filter(None, earlier):
                    was = sign * each.readings.get(meter, np.nan)
                    before = sign * np.fmax(sign * before, was)
                    slack = np.where(was > sign * limit, each.slack.get(meter, 0.0), 0.0)
                    allowed = np.fmax(allowed, was + slack)
                columns = {
                    "value": value,
                    "limit": limit,
                    "before": before,
                    "existed_before": sign * (before - limit) > noise,
                    "tolerated": sign * value - allowed <= noise,
                }
                yield meter, broken, {name: each[broken] for name, each in columns.items()}


def flows_of(
    asked: Sequence[tuple[AcChecker, Opened]], scales: Scales = AS_GIVEN
) -> list[Flow | None]:
    """The checkers differ in power at most. Flows that they have not kept are solved together."""
    known = {(c, s): c._flows[s, scales] for c, s in asked if (s, scales) in c._flows}
    if new := [each for each in dict.fromkeys(asked) if each not in known]:
        clock = Deadline()
        flows = solve_all([(checker._engine, state) for checker, state in new], scales)
        for checker in {checker for checker, _ in new}:
            if all(flows) or not checker.flow_s:  # a hunt takes far longer
                checker.flow_s = clock.elapsed_s / len(new)
            if len(checker._flows) > _MOST_FLOWS_KEPT:
                checker._flows.clear()
        for (checker, state), flow in zip(new, flows, strict=True):
            known[checker, state] = checker._flows[state, scales] = flow
    return [known[each] for each in asked]
