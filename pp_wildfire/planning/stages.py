"""The periods as cases on one set of branches. Each load is converted, and solved in AC, once."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.convert import Conversion, convert
from pp_wildfire.converter.edges import Device
from pp_wildfire.converter.line_risk import read_line_risk
from pp_wildfire.converter.repower import with_power
from pp_wildfire.converter.state import Opened, read_state, write_state
from pp_wildfire.errors import InputError, raise_problems
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.options import Decomposition, Options
from pp_wildfire.model.problem import Problem
from pp_wildfire.planning.case import Case, case_of
from pp_wildfire.planning.period import POWER_TABLES, Period, own_tables
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.risk.maps.stored import map_warnings
from pp_wildfire.risk.wind.stored import read_wind


@dataclass(frozen=True)
class PeriodCase(Case):
    """A case that keeps its branches and its power flows when it starts from another state."""

    shared_checker: AcChecker

    @property
    def checker(self) -> AcChecker:
        return self.shared_checker

    def switched_to(self, state: Opened) -> "PeriodCase":
        old = self.conversion
        if state == old.present:
            return self
        closed, links = old.setting(state), list(old.links)
        for b in np.flatnonzero(closed != old.grid.branches.closed):
            moves = tuple(map(_moved, links[b].moves))
            links[b] = replace(links[b], closed=bool(closed[b]), moves=moves)
        write_state(net := own_tables(old.net, "switch", "line"), state)
        problem = starting_at(self.problem, closed)
        conversion = replace(old, grid=problem.grid, net=net, present=state, links=links)
        return replace(self, conversion=conversion, problem=problem)


def _moved(device: Device) -> Device:
    return replace(device, closed=not device.closed, gang=tuple(map(_moved, device.gang)))


def with_branches(problem: Problem, **columns: Any) -> Problem:
    grid = problem.grid
    return replace(problem, grid=replace(grid, branches=replace(grid.branches, **columns)))


def starting_at(problem: Problem, closed: Bools) -> Problem:
    return with_branches(problem, closed=closed)


@dataclass
class Stage:
    """Periods that get one setting: a period, or equal ones in a row."""

    periods: list[Period]
    case: PeriodCase  # from the present state
    weight: float  # of the case's cost in the schedule's
    kind: int  # the same for stages of the same case
    load: int  # the same for stages of the same power


class _Risk(NamedTuple):
    gamma: Floats
    beta: Floats
    damage: Floats
    warnings: list[str]


@contextmanager
def naming(period: Period) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In period {period.name!r}: {error}") from error


def _risk_of(net: Any, options: Options) -> _Risk:
    line, warnings = Columns(net, "line", []), list[str]()
    if "switchable" in net.line or not len(net.switch):
        line.checked = line.in_service | line.flags("switchable", not len(net.switch))
    found = read_line_risk(line, line.numbers("length_km", least=0), options, warnings)
    raise_problems(dict.fromkeys(line.problems))
    gamma, beta, damage = np.nan_to_num(found)
    return _Risk(gamma, beta, damage, [*warnings, *map_warnings(net), *read_wind(net)[1]])


def _lines_apart(net: Any, options: Options, normal: Opened, ignition: Floats) -> frozenset[int]:
    """The lines where it matters which end is open."""
    on_lines = (net.switch["et"] == "l").to_numpy()
    lines, ever_open = net.switch["element"][on_lines], read_state(net) | normal
    opens = pd.Series([("switch", k) in ever_open for k in lines.index], lines.index, bool)
    twice = opens.groupby(lines).sum() > 1
    cost = Columns(net, "switch", []).numbers("switching_cost", options.switching_cost)[on_lines]
    cheapest = pd.Series(cost, lines.index).groupby(lines).min().reindex(net.line.index)
    burns = ignition > (cheapest.to_numpy() if options.shutoff == "none" else 0.0)
    return frozenset([*twice.index[twice], *net.line.index[burns]])


def _digest(net: Any, tables: Sequence[str], columns: str) -> bytes:
    frames = (
        net[table].filter(regex=columns).apply(pd.to_numeric, errors="coerce")
        for table in tables
        if len(net[table])
    )
    return hashlib.sha256(b"".join(each.to_numpy(float).tobytes() for each in frames)).digest()


def _at_risk(base: Case, checker: AcChecker, net: Any, risk: _Risk, stale: list[str]) -> PeriodCase:
    """The case with another net's risk. Lines in parallel add up as they do in the converter."""
    old, at = base.conversion, {line: k for k, line in enumerate(net.line.index)}
    cells = [
        (b, at[line], abs(share))
        for b, link in enumerate(old.links)
        for line, share in link.edge.shares.items()
        if link.edge.table == "line"
    ]
    rows, columns, shares = np.reshape(cells, (-1, 3)).T
    where, shape = (rows.astype(int), columns.astype(int)), (len(old.links), len(at))
    whole, part = (csr_array((each, where), shape) for each in (np.ones(len(cells)), shares))
    problem = with_branches(
        base.problem,
        gamma=whole @ risk.gamma,
        beta_per_mw=part @ risk.beta,
        ignition_fixed=whole @ (risk.damage * risk.gamma),
        ignition_per_mw=part @ (risk.damage * risk.beta),
    )
    if isinstance(method := base.options.method, Decomposition) and not method.decision_dependent:
        problem = problem.with_beta(0.0)
    warnings = [*(each for each in base.warnings if each not in stale), *risk.warnings]
    conversion = replace(old, grid=problem.grid, net=net)
    return PeriodCase(conversion, problem, base.normal, warnings, checker)


def make_stages(
    periods: list[Period], nets: list[Any], options: Options, normal: Opened, deadline: Deadline
) -> list[Stage]:
    """The nets differ in power and risk only, and are private."""
    risks, weights = [], np.array([period.hours for period in periods]) / options.horizon_h
    for period, net in zip(periods, nets, strict=True):
        with naming(period):
            risks.append(_risk_of(net, options))
    ignition = np.array([risk.gamma * risk.damage for risk in risks])
    apart = _lines_apart(nets[0], options, normal, np.maximum(ignition.max(0), weights @ ignition))
    loads: dict[bytes, tuple[int, Case, list[str]]] = {}
    kinds: dict[tuple[bytes, bytes], tuple[int, PeriodCase]] = {}
    stages: list[Stage] = []
    first: tuple[Conversion, list[str]] | None = None  # with the warnings on its risk
    for period, net, risk, weight in zip(periods, nets, risks, weights, strict=True):
        power = _digest(net, POWER_TABLES, "^(p_mw|q_mvar|scaling)$")
        if power not in loads:
            with naming(period):
                conversion = with_power(first[0], net, options) if first else None
                stale = [*first[1], *risk.warnings] if first and conversion else risk.warnings
                conversion = conversion or convert(net, options, normal, apart)
            first = first or (conversion, risk.warnings)
            as_normal = starting_at(Problem(conversion.grid, options), conversion.setting(normal))
            base = case_of(conversion, options, deadline.share(0.2), normal, as_normal.grid)
            loads[power] = len(loads), base, stale
        load, base, stale = loads[power]
        key = power, hashlib.sha256(np.array(risk[:3]).tobytes()).digest()
        if key not in kinds:
            kinds[key] = len(kinds), _at_risk(base, base.checker, net, risk, stale)
        kind, case = kinds[key]
        # Between equal periods no switching pays, unless it is more than crews can do at once.
        if stages and stages[-1].kind == kind and options.max_actions is None:
            stages[-1].periods.append(period)
            stages[-1].weight += weight
        else:
            stages.append(Stage([period], case, weight, kind, load))
    return stages
