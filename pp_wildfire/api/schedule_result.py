"""A path through the pool as a `Schedule`, with a plan for each period."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.algorithm.evaluate.loss import worst_loss_mwh
from pp_wildfire.algorithm.evaluate.pricing import describe, price
from pp_wildfire.algorithm.schedule.joint import JointSearch
from pp_wildfire.algorithm.schedule.pool import Path
from pp_wildfire.analysis.schedule_checks import NORMAL, Checks
from pp_wildfire.analysis.threshold import by_threshold
from pp_wildfire.api.switching import wrap
from pp_wildfire.converter.tables import expected_ignitions
from pp_wildfire.errors import name_some
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.record import Sequence, name_violations
from pp_wildfire.model.result import PricedSetting, SearchResult, relative_gap
from pp_wildfire.operations.patrols import wiring_of, with_patrols
from pp_wildfire.planning.case import Case
from pp_wildfire.planning.period import Period, clock
from pp_wildfire.planning.verdict import Checked, check
from pp_wildfire.report.text import count
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.schedule import Schedule

_PART = (
    "This plan is one period of a schedule. Its figures are for {:g} h under this period's"
    " conditions, and its gap is for this period alone, as if none came after it."
)


def _running(setting: PricedSetting) -> float:
    return setting.objective - setting.costs.switching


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
        like = f" The sheets of {count(more, 'more period')} say the like." if more else ""
        found.append(f"In period {name_some(map(repr, where[first]), 3)}: {first}{like}")
    return found


class Assembler:
    def __init__(self, search: JointSearch, checks: Checks, path: Path, deadline: Deadline) -> None:
        self.search, self.checks, self.pool, self.deadline = search, checks, search.pool, deadline
        self.path, stages = path, search.pool.stages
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

    def _hurried(self, case: Case) -> Case:
        """A plan's further solves get its share of the time limit."""
        limit = self.options.time_limit_s
        options = replace(case.options, time_limit_s=limit and limit / len(self.pool.problems))
        return replace(case, problem=replace(case.problem, options=options))

    def _priced(self, case: Case, t: int, setting: int) -> PricedSetting | None:
        """Priced again, since the pool keeps only the costs."""
        closed, deadline = self.pool.settings[setting], self.deadline.share(0.5 / len(self.path))
        cost = self.pool.costs[t, setting] / self.pool.weights[t]
        if cost == np.inf:
            return None
        problem = case.problem
        found = price(problem, closed, deadline)
        # With less time than the pool had, the estimate may be higher or, with shedding, missing.
        if found is None or _running(found) > cost + 1e-9 * abs(cost):
            found = price(problem, closed, Deadline(self.pool.longest_pricing_s))
        return found

    def _plan(self, own: Case, t: int, before: int, after: int) -> SwitchingPlan:
        """Periods of one kind share their pricing, but each reports its own weather."""
        if (key := (id(own), before, after)) in self._plans:
            return self._plans[key]
        case = self._hurried(own.switched_to(own.conversion.state(self.pool.settings[before])))
        case = replace(case, warnings=[*case.warnings, _PART.format(self.options.horizon_h)])
        if (alike := (self.pool.kinds[t], before, after)) not in self._results:
            plan = self._priced(case, t, after)
            present = plan if before == after else self._priced(case, t, before)
            assert plan is not None
            bound = max(self.search.bound_alone(t, before), case.problem.least_cost)
            result = SearchResult(plan, present, bound, case.problem.bill)
            self._results[alike] = result, check(case, plan)
        self._plans[key] = wrap(case, *self._results[alike], self.deadline, searched=False)
        return self._plans[key]

    def _table(self, plans: list[SwitchingPlan]) -> pd.DataFrame:
        without: dict[int, tuple[float, float]] = {}
        rows = []
        for period, own, weight, plan, (t, before, after) in zip(
            self.periods, self.cases, self.weights, plans, self.changes, strict=True
        ):
            case, kind = self._hurried(own), id(own)
            if kind not in without:
                as_is = describe(case.problem, self.pool.present)
                without[kind] = (
                    (
                        worst_loss_mwh(case.problem, as_is),
                        expected_ignitions(case.conversion, as_is),
                    )
                    if as_is
                    else (np.nan, np.nan)
                )
            unchecked = self.options.ac == "off"
            unsafe = before != after and self.checks.steps(t, before, after).unsafe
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
                    "baseline_loss_mwh": weight * without[kind][0],
                    "expected_ignitions": weight * plan.expected_ignitions,
                    "baseline_ignitions": weight * without[kind][1],
                    "shut_off_mw": plan.shut_off_mw,
                    "customers_shut_off": plan.customers_shut_off,
                    "ac_ok": None if unchecked else self.checks.passes(t, after),
                    "steps_ok": None if unchecked else not unsafe,
                }
            )
        table = pd.DataFrame(rows)
        table.insert(1, "start", self.times[:-1])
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
        last = pool.present
        for period, weight, case in zip(self.periods, self.weights, self.cases, strict=True):
            (setting, figures), loads = found[id(case)], case.problem.grid.loads
            moved, off = (setting.closed != last)[pool.free], ~setting.supplied[loads.node]
            names, last = ("cost", "expected_loss_mwh", "expected_ignitions"), setting.closed
            rows.append(
                {"period": period.name, "actions": moved @ pool.toggle_actions}
                | {"switching_cost": moved @ pool.toggle_cost}
                | dict(zip(names, weight * np.array(figures), strict=True))
                | {"shut_off_mw": off @ loads.p_mw, "customers_shut_off": off @ loads.customers}
            )
        table = pd.DataFrame(rows)
        back = pool.back_fixed + (last != pool.present)[pool.free] @ pool.back_cost
        table.loc[len(table) - 1, "switching_cost"] += back
        return table

    def _steps(self, k: int, t: int, before: int, after: int) -> pd.DataFrame:
        steps = self.checks.steps(t, before, after).table
        wiring = wiring_of(self.checks.case(t, before).conversion.net)
        table = with_patrols(Sequence(steps, steps.iloc[:0], pd.DataFrame()), *wiring).steps
        table.insert(0, "time", pd.Series(self.times[k], table.index, self.times.dtype))
        table.insert(0, "period", self.periods[k].name if k < len(self.periods) else "way back")
        return table

    def _failure(self, plans: list[SwitchingPlan]) -> str:
        for period, plan, (t, before, after) in zip(self.periods, plans, self.changes, strict=True):
            if not self.checks.passes(t, after):
                ac = plan.ac
                bad = ac.violations[~ac.violations["tolerated"]]
                why = "load is unsupplied" if ac.converged else "the power flow does not converge"
                why = f"it breaks a limit: {name_violations(bad)}" if len(bad) else why
                return f"in period {period.name!r} {why}"
            if before != after and (unsafe := self.checks.steps(t, before, after).unsafe):
                return f"in period {period.name!r} {unsafe}"
        unsafe = self.checks.steps(len(self.path) - 1, self.path[-1], NORMAL).unsafe
        return unsafe and f"on the way back, {unsafe}"

    def _warnings(self, plans: list[SwitchingPlan], gap: float, repair_cost: float) -> list[str]:
        found = []
        if repair_cost > 1e-6:
            found.append(
                "The model's best schedule failed the AC check. Repair chose this one, which costs"
                f" {repair_cost:,.1f} more. The bound and the gap refer to the linear model."
            )
        elif gap > self.options.max_gap:
            why = (
                "Time ran out. A longer time_limit_s may narrow the gap."
                if self.search.timed_out
                else "The bound had stopped rising."
            )
            found.append(f"The schedule is not proven optimal. {why}")
        changes = [*self.changes, (len(self.path) - 1, self.path[-1], NORMAL)]
        names = [*(repr(each.name) for each in self.periods), "the way back"]
        if some := [
            name
            for name, each in zip(names, changes, strict=True)
            if each[1] != each[2] and self.checks.steps(*each).interrupts
        ]:
            found.append(
                f"In {name_some(some)}, a step interrupts load until a later one restores it."
            )
        return found + _gathered(self.periods, plans)

    def schedule(self, threshold_m_s: float, best_cost: float) -> Schedule:
        pool, path = self.pool, self.path
        plans = [
            self._plan(case, *each) for case, each in zip(self.cases, self.changes, strict=True)
        ]
        table = self._table(plans)
        objective = float((table["cost"] + table["switching_cost"]).sum()) + pool.way_back(path[-1])
        lower = min(self.search.lower, objective)
        gap, failure = relative_gap(objective, lower, pool.bill), self._failure(plans)
        back = self._steps(len(self.periods), len(path) - 1, path[-1], NORMAL)
        parts = [self._steps(k, *each) for k, each in enumerate(self.changes) if each[1] != each[2]]
        steps = pd.concat(parts or [back.iloc[:0]])
        windy, baseline = table["gust_m_s"].notna().any(), pool.cost_of((0,) * len(path))
        rule = self._threshold_rule(threshold_m_s) if windy else pd.DataFrame()
        normal: Any = sorted(pool.stages[0].case.normal)
        return Schedule(
            objective=objective,
            lower_bound=lower,
            gap=gap,
            status="optimal" if gap <= self.options.max_gap else "feasible",
            baseline_objective=baseline if baseline < np.inf else None,
            repair_cost=(repair_cost := max(pool.cost_of(path) - best_cost, 0.0)),
            plans=plans,
            periods=table,
            steps=steps.set_axis(pd.RangeIndex(1, len(steps) + 1, name="step")),
            way_back=back,
            way_back_cost=pool.way_back(path[-1]),
            ac_ok=None if self.options.ac == "off" else not failure,
            ac_failure=failure,
            threshold_m_s=threshold_m_s if len(rule) else None,
            threshold_rule=rule,
            opened_normally=pd.DataFrame(normal, columns=["table", "element"]),
            warnings=self._warnings(plans, gap, repair_cost),
            time_s=self.deadline.elapsed_s,
        )
