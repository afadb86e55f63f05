"""A path through the pool as a `Schedule`, with a plan for each period."""

import re
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.loss import worst_loss_mwh
from pp_wildfire.algorithm.evaluate.pricing import describe
from pp_wildfire.algorithm.schedule.paths import Path
from pp_wildfire.analysis.headline import schedule_headline
from pp_wildfire.analysis.islands import store_warnings
from pp_wildfire.analysis.threshold import by_threshold
from pp_wildfire.api.switching import wrap
from pp_wildfire.converter.read_back import expected_ignitions, igniting_faults
from pp_wildfire.converter.state import Opened
from pp_wildfire.errors import name_some
from pp_wildfire.judge.horizon import FoundSchedule
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.headline import Waiting
from pp_wildfire.model.record import IF_LIVE_COLUMNS, Sequence, empty_table, key_table
from pp_wildfire.model.result import PricedSetting, SearchResult, relative_gap
from pp_wildfire.operations.event import join_sheets
from pp_wildfire.operations.restoration.plan import restoration_of_schedule
from pp_wildfire.operations.step_order import supplied
from pp_wildfire.operations.steps import Sheet, sheet_to
from pp_wildfire.operations.transfers import transfer_table
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.period import Period, clock
from pp_wildfire.planning.verdict import Checked
from pp_wildfire.report.text import count
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.schedule import Schedule

_PART = (
    "This plan is one period of a schedule. Its figures are for {:g} h under this period's"
    " conditions. Its step numbers, verdict and gap are the schedule's, and so is the way back."
)
_STEPS_SHARE, _LEAST_STEPS_S = 0.1, 3.0  # of the time limit, for steps if the search used it up


def _running(setting: PricedSetting) -> float:
    return setting.objective - setting.costs.switching


def _own_steps(case: Case, sheet: Sheet | None) -> Sequence:
    """A period's transfers. The schedule holds its steps."""
    moves, effects = (sheet.order.moves, sheet.effects) if sheet else ([], [])
    if sheet:  # the switches move under the cover of both periods
        on = sheet.case.problem.grid.fast_trips.on
        case = replace(case, problem=case.problem.with_fast_trip(on))
    none = empty_table({"within_limits": object})
    return Sequence(none, none, transfer_table(case, moves, effects, Deadline()))


def _with_no_switching(case: Case) -> dict[str, float]:
    """NaN where the present state has a loop."""
    if (as_is := case.before) is None:
        return dict.fromkeys(("loss_mwh", "ignitions", "shut_off_mw", "customers"), np.nan)
    loads = case.problem.grid.loads
    off = ~as_is.supplied[loads.node]
    return {
        "loss_mwh": worst_loss_mwh(case.problem, as_is),
        "ignitions": expected_ignitions(case.conversion, as_is),
        "shut_off_mw": float(off @ loads.p_mw),
        "customers": float(off @ loads.customers),
    }


def _levers_at_lines(case: Case) -> dict[str, Any]:
    """By line: whether fast trip can cover it, and whether a grid-forming unit is at an end."""
    grid = case.problem.grid
    branch, tails, heads = grid.line_matrix.branch, grid.branches.from_node, grid.branches.to_node
    all_on = case.problem.with_fast_trip(np.ones(len(grid.fast_trips), dtype=bool))
    normal = describe(all_on, case.conversion.setting(case.normal))
    covered = normal.cover >= 0 if normal else np.full(len(tails), len(grid.fast_trips) > 0)
    units = np.r_[tails[grid.islands.branch], heads[grid.islands.branch]]
    by_branch = {"can_fast_trip": covered, "has_unit": np.isin([tails, heads], units).any(axis=0)}
    return {name: np.append(flags, False)[branch] for name, flags in by_branch.items()}


def _gathered(periods: list[Period], plans: list[SwitchingPlan]) -> list[str]:
    """The plans' warnings, but for those on their own steps. Of like ones, the first is shown."""
    where: dict[str, list[str]] = {}
    for period, plan in zip(periods, plans, strict=True):
        for text in dict.fromkeys(plan._outcome.warnings):
            if not text.startswith((_PART[:30], "This plan FAILS")):
                where.setdefault(text, []).append(period.name)
    found, partly = [], dict[str, list[str]]()
    for text, names in where.items():
        if len(names) == len(periods):
            found.append(text)
        else:
            partly.setdefault(re.sub(r"\d", "", text)[:30], []).append(text)
    for first, *others in partly.values():
        more = len({name for text in others for name in where[text]} - {*where[first]})
        like = f" The like holds in {count(more, 'more period')}." if more else ""
        found.append(f"In period {name_some(map(repr, where[first]), 3)}: {first}{like}")
    return found


class Assembler:
    def __init__(self, found: FoundSchedule, wait_h: Floats, deadline: Deadline) -> None:
        self.wait_h = wait_h
        self.search, self.pool, self.deadline = found.search, found.search.pool, deadline
        self.judges, self.path = found.judges, found.path
        path, stages = found.path, found.judges.stages
        self.options = stages[0].case.options
        # By period: its stage, and the settings before and in it.
        self.changes = [
            (t, path[t] if k else (0, *path)[t], path[t])
            for t, stage in enumerate(stages)
            for k in range(len(stage.periods))
        ]
        self.periods: list[Period] = [each for stage in stages for each in stage.periods]
        self.weights = np.array([each.hours for each in self.periods]) / self.options.horizon_h
        self.times = clock(self.periods)
        self.cases = [each for stage in stages for each in stage.cases]
        self._plans: dict[tuple[int, int, int], SwitchingPlan] = {}
        self._results: dict[tuple[int, int, int], tuple[SearchResult, Checked]] = {}

    def _sheets(self) -> tuple[dict[int, Sheet], Sheet]:
        """Those of the periods that switch, and the way back."""
        least_s = max(_STEPS_SHARE * (self.options.time_limit_s or 0.0), _LEAST_STEPS_S)
        deadline, last = Deadline(max(self.deadline.remaining_s, least_s)), self.cases[-1]
        settings = self.pool.settings
        states = {k: last.conversion.state(settings[k].closed) for k in {0, *self.path}}

        def sheet(case: Case, before: int, goal: Opened, fast_trip: Bools) -> Sheet:
            switching = sheet_to(self._starting_in(case, before), goal, deadline)
            return switching.with_fast_trip(settings[before].fast_trip, fast_trip)

        sheets = {
            k: sheet(self.cases[k], before, states[after], settings[after].fast_trip)
            for k, (_, before, after) in enumerate(self.changes)
            if before != after
        }
        return sheets, sheet(last, self.path[-1], last.normal, last.usual_fast_trip)

    def _hurried(self, case: Case) -> Case:
        """A plan's further solves get its share of the time limit."""
        limit = self.options.time_limit_s
        options = replace(
            case.options, time_limit_s=limit and limit / len(self.pool.horizon.problems)
        )
        return replace(case, problem=replace(case.problem, options=options))

    def _priced(self, case: Case, t: int, setting: int) -> PricedSetting | None:
        """With the switching from the state in which the case starts."""
        pool, deadline = self.pool, self.deadline.share(0.5 / len(self.path))
        if setting == self.path[t] and pool.price(pool.kinds[t], setting, deadline) is None:
            own = pool.settings[setting]  # it was struck out, but nothing passes
            found = describe(case.problem.with_fast_trip(own.fast_trip), own.closed)
        else:
            found = pool.price(pool.kinds[t], setting, deadline)
        if found is None:
            return None
        switching = case.problem.with_fast_trip(found.fast_trip).switching_cost(found.closed)
        return replace(found, costs=replace(found.costs, switching=switching))

    def _starting_in(self, case: Case, setting: int) -> Case:
        own = self.pool.settings[setting]
        return case.switched_to(case.conversion.state(own.closed)).with_fast_trip_now(own.fast_trip)

    def _plan(
        self, own: Case, sheet: Sheet | None, t: int, before: int, after: int
    ) -> SwitchingPlan:
        """Periods of one kind share their pricing, but each reports its own weather."""
        if (key := (id(own), before, after)) in self._plans:
            return self._plans[key]
        case = self._hurried(self._starting_in(own, before))
        case = replace(case, warnings=[*case.warnings, _PART.format(self.options.horizon_h)])
        if (alike := (self.pool.kinds[t], before, after)) not in self._results:
            plan = self._priced(case, t, after)
            present = plan if before == after else self._priced(case, t, before)
            assert plan is not None
            bound = max(self.search.bound_alone(t, before), case.problem.least_cost)
            result = SearchResult(plan, present, bound, case.problem.bill)
            self._results[alike] = result, Checked(plan, self.judges.ac(t, plan.closed))
        plan_alone = wrap(case, *self._results[alike], self.deadline, searched=False)
        options = plan_alone._outcome.options | {"time_limit_s": self.options.time_limit_s}
        self._plans[key] = plan_alone._with(partial(_own_steps, case, sheet), options=options)
        return self._plans[key]

    def _table(self, plans: list[SwitchingPlan], unsafe: dict[int, str]) -> pd.DataFrame:
        without: dict[int, dict[str, float]] = {}
        rows = []
        for k, (period, own, weight, plan) in enumerate(
            zip(self.periods, self.cases, self.weights, plans, strict=True)
        ):
            case, ac_ok = self._hurried(own), plan._outcome.ac.ok
            if id(own) not in without:
                without[id(own)] = _with_no_switching(case)
            baseline = without[id(own)]
            gusts = case.problem.line_risk.gust_m_s
            rows.append(
                {
                    "period": period.name,
                    "hours": period.hours,
                    "gust_m_s": pd.Series(gusts, dtype=float).max(),
                    "demand_mw": case.problem.demand_mw.sum(),
                    "actions": len(plan.actions),
                    "switching_cost": plan.costs.switching,
                    "cost": weight * (plan.objective - plan.costs.switching),
                    "expected_loss_mwh": weight * plan.expected_loss_mwh,
                    "baseline_loss_mwh": weight * baseline["loss_mwh"],
                    "expected_ignitions": weight * plan.expected_ignitions,
                    "baseline_ignitions": weight * baseline["ignitions"],
                    "shut_off_mw": plan.shut_off_mw,
                    "customers_shut_off": plan.customers_shut_off,
                    "baseline_shut_off_mw": baseline["shut_off_mw"],
                    "baseline_customers_shut_off": baseline["customers"],
                    "ac_ok": ac_ok,
                    "steps_ok": None if ac_ok is None and k not in unsafe else k not in unsafe,
                }
            )
        table = pd.DataFrame(rows)
        table.insert(1, "start", self.times[:-1])
        if self.cases[0].conversion.trip_poles:
            table["settings"] = [len(plan.settings) for plan in plans]
        return table

    def _threshold_rule(self, threshold_m_s: float) -> pd.DataFrame:
        pool, rows = self.pool, []
        cases = {id(case): self._hurried(case) for case in self.cases}
        found = {}
        for kind, case in cases.items():
            if (priced := by_threshold(case, threshold_m_s)) is None:
                return pd.DataFrame()
            case, setting = priced
            loss_mwh = worst_loss_mwh(case.problem, setting)
            found[kind] = (
                setting,
                (_running(setting), loss_mwh, expected_ignitions(case.conversion, setting)),
            )
        levers, branches = pool.levers, self.cases[0].problem.grid.branches
        last, devices = levers.present.closed, self.cases[0].problem.grid.fast_trips
        on = devices.present
        for period, weight, case in zip(self.periods, self.weights, self.cases, strict=True):
            (setting, figures), loads = found[id(case)], case.problem.grid.loads
            moved, off = setting.closed != last, ~setting.supplied[loads.node]
            names, last = ("cost", "expected_loss_mwh", "expected_ignitions"), setting.closed
            changed, on = setting.fast_trip != on, setting.fast_trip
            rows.append(
                {"period": period.name, "actions": moved @ branches.toggle_actions}
                | {"switching_cost": moved @ branches.toggle_cost + changed @ devices.change_cost}
                | dict(zip(names, weight * np.array(figures), strict=True))
                | {"shut_off_mw": off @ loads.p_mw, "customers_shut_off": off @ loads.customers}
            )
        table = pd.DataFrame(rows)
        back = (
            pool.horizon.back_fixed + (last != levers.present.closed) @ pool.horizon.back_by_branch
        )
        back += (on != devices.present) @ pool.horizon.back_by_device
        table.loc[len(table) - 1, "switching_cost"] += back
        # Its returns from a shutoff are charged as the schedule's are.
        now = self.cases[0].before
        fed = [found[id(case)][0].supplied for case in self.cases]
        fed = [now.supplied if now else fed[0], *fed, np.ones_like(fed[0])]
        returns = (np.diff(np.array(fed, dtype=int), axis=0) > 0) @ pool.horizon.return_cost
        table["cost"] += returns[:-1]
        table.loc[len(table) - 1, "cost"] += returns[-1]
        return table

    def _waiting(self, path: Path) -> Waiting:
        problem, settings = self.cases[0].problem, self.pool.settings
        live = {k: supplied(problem, settings[k].closed) for k in {0, *path}}
        fed = np.array([live[0], *(live[k] for k in path), live[0] | True], dtype=int)
        returns = (np.diff(fed, axis=0) > 0).sum(axis=0)
        customers = problem.by_node(problem.grid.loads.customers)
        return Waiting(self.pool.return_cost(path), float(returns @ (self.wait_h * customers)))

    def _if_live(self, plans: list[SwitchingPlan], energized_later: pd.Series) -> pd.DataFrame:
        """For the record of a shutoff: what its lines would have risked in the normal state."""
        tables, in_normal, levers = [], dict[int, Any](), _levers_at_lines(self.cases[0])
        for k, (case, plan) in enumerate(zip(self.cases, plans, strict=True)):
            lines, risk = plan.res_line, case.conversion.grid.line_risk
            if not (dead := ~lines["energized"] & lines.index.isin(energized_later)).any():
                continue
            if id(case) not in in_normal:
                usual = case.problem.with_fast_trip(case.usual_fast_trip)
                normal = describe(usual, case.conversion.setting(case.normal))
                in_normal[id(case)] = igniting_faults(case.conversion, normal) if normal else np.nan
            columns = {"period": k, "line": lines.index, "gust_m_s": risk.gust_m_s}
            columns |= {"wfpi": risk.wfpi, **levers}
            ignitions = risk.ignition_probability * in_normal[id(case)]
            columns["expected_ignitions"] = self.weights[k] * ignitions
            tables.append(pd.DataFrame(columns).astype(IF_LIVE_COLUMNS)[dead.to_numpy()])
        return pd.concat(tables or [empty_table(IF_LIVE_COLUMNS)], ignore_index=True)

    def _failure(self, plans: list[SwitchingPlan], unsafe: dict[int, str]) -> str:
        for k, (period, plan) in enumerate(zip(self.periods, plans, strict=True)):
            if failure := plan._outcome.ac.failure:
                return f"in period {period.name!r} it {failure}"
            if k in unsafe:
                return f"in period {period.name!r} {unsafe[k]}"
        return ""

    def _warnings(self, plans: list[SwitchingPlan], gap: float) -> list[str]:
        found = []
        if gap > self.options.max_gap:
            why = (
                "Time ran out. A longer time_limit_s may narrow the gap."
                if self.search.timed_out
                else "The bound had stopped rising in the time that each period's search had. A"
                " longer time_limit_s may narrow the gap."
            )
            found.append(f"The schedule is not proven optimal. {why}")
        return found + store_warnings(self.cases[0]) + _gathered(self.periods, plans)

    def schedule(self, threshold_m_s: float) -> Schedule:
        pool, path = self.pool, self.path
        sheets, back = self._sheets()
        names = [period.name for period in self.periods]
        event, unsafe = join_sheets(self.cases[0], sheets, back, names, self.times)
        plans = [
            self._plan(self.cases[k], sheets.get(k), *each) for k, each in enumerate(self.changes)
        ]
        table = self._table(plans, unsafe)
        objective = float((table["cost"] + table["switching_cost"]).sum())
        objective += pool.switching_back(path[-1]) + pool.return_cost(path)
        lower = min(self.search.lower, objective)
        if self.search.path is None:  # it fails, so what was proven of those that pass is void
            lower = min(lower, pool.bill)
        gap = relative_gap(objective, lower, pool.bill)
        failure = self._failure(plans, unsafe) or event.unsafe_step
        for kind in pool.kinds:
            pool.price(kind, 0, self.deadline.share(0.5 / len(path)))
        windy, baseline = table["gust_m_s"].notna().any(), pool.cost_of((0,) * len(path))
        rule = self._threshold_rule(threshold_m_s) if windy else pd.DataFrame()
        first = self.cases[0]
        return Schedule(
            objective=objective,
            lower_bound=lower,
            gap=gap,
            status="optimal" if gap <= self.options.max_gap else "feasible",
            baseline_objective=baseline if baseline < np.inf else None,
            repair_cost=max(objective - self.search.least_hoped, 0.0)
            if pool.failing_kinds
            else 0.0,
            bare_plans=plans,
            periods=table,
            steps=event.steps,
            way_back=event.way_back,
            patrols=event.patrols,
            supply=event.supply,
            if_live=self._if_live(plans, event.patrols["line"]),
            way_back_cost=pool.switching_back(path[-1]),
            ac_ok=None if self.options.ac == "off" else not failure,
            ac_failure=failure,
            threshold_m_s=threshold_m_s if len(rule) else None,
            threshold_rule=rule,
            opened_normally=key_table(first.normal),
            fast_trip_normally=key_table(first.conversion.in_fast_trip(first.usual_fast_trip)),
            bare_headline=schedule_headline(
                self.cases,
                [plan.headline for plan in plans if plan.headline],
                self.weights.tolist(),
                (
                    pool.switching_back(0),
                    float(table["switching_cost"].sum()) + pool.switching_back(path[-1]),
                ),
                (self._waiting((0,) * len(path)), self._waiting(path)),
            ),
            patrol_cost=pool.return_cost(path),
            crew_work=cache(
                partial(restoration_of_schedule, self.cases, event, table, not failure)
            ),
            bare_warnings=event.warnings + self._warnings(plans, gap),
            time_s=self.deadline.elapsed_s,
        )
