"""The calls that plan, price or simulate one setting."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from pp_wildfire.algorithm.evaluate.loss import LOSS_SHARE
from pp_wildfire.algorithm.extra_constraints import extender
from pp_wildfire.algorithm.obstacles import obstacles
from pp_wildfire.algorithm.search import price_present
from pp_wildfire.analysis.map_data import draw_plan
from pp_wildfire.analysis.outcome import make_outcome
from pp_wildfire.analysis.own_model import origin_of, price_model, read_origin
from pp_wildfire.analysis.reasons import find_reasons, in_full, remark_on
from pp_wildfire.analysis.simulate import simulate
from pp_wildfire.converter.fast_trip import refuse_fast_trip, write_fast_trip
from pp_wildfire.converter.faults import read_faulted, write_faulted
from pp_wildfire.converter.islands import refuse_islands
from pp_wildfire.converter.state import copy_net, write_back
from pp_wildfire.errors import InputError, NoPlanError, raise_problems
from pp_wildfire.formulation.compact import build_compact
from pp_wildfire.judge.implied import judged
from pp_wildfire.judge.plan import solve_and_check
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import MOST_SCENARIOS, checked, read_options, whole_number
from pp_wildfire.model.record import Sequence, Simulation
from pp_wildfire.model.result import SearchResult
from pp_wildfire.operations.restoration.plan import restoration_of_plan
from pp_wildfire.operations.steps import order_steps
from pp_wildfire.planning.case import Case, prepare
from pp_wildfire.planning.verdict import Checked, check
from pp_wildfire.results.plan import SwitchingPlan

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TABLES_SHARE = 0.3  # of the time that reading the net took


def optimize_switching(net: "pandapowerNet", **options: Any) -> SwitchingPlan:
    """Find the switching plan of least worst-case cost, check it in AC, and write it into the net.

    Args:
        net: A pandapower net, with `net.line["beta_per_mw"]` from `assign_fire_risk`. A call
            that fails or is interrupted leaves it as it was.
        **options: Any of `Options`.

    Raises:
        InputError: The net or an option cannot be used.
        NoPlanError: No plan is admissible, or time ran out before the first.
    """
    settings = read_options(options)
    deadline = Deadline(settings.time_limit_s)
    case = judged(prepare(net, settings, deadline))
    result, chosen = solve_and_check(case, before_the_rest(case, deadline))
    plan = wrap(case, result, chosen, deadline)
    apply_to(net, case, chosen)
    return plan


def before_the_rest(case: Case, deadline: Deadline) -> Deadline:
    """When the search and its steps must end, for the tables and the write-back to fit."""
    limit_s, tables_s = case.options.time_limit_s or 0.0, _TABLES_SHARE * deadline.elapsed_s
    return deadline.sparing(tables_s + LOSS_SHARE * limit_s, 0.5)


def apply_to(net: "pandapowerNet", case: Case, chosen: Checked) -> None:
    if case.options.apply:
        _switch(net, case, chosen)


def _switch(net: "pandapowerNet", case: Case, chosen: Checked) -> Any:
    state = case.conversion.state(chosen.setting.closed)
    flow = case.checker.flow(state)
    write_back(net, state, flow.results if flow else {})
    write_fast_trip(net, case.conversion.in_fast_trip(chosen.setting.fast_trip))
    write_faulted(net, read_faulted(net) | case.faulted)
    return net


def evaluate_switching(net: "pandapowerNet", **options: Any) -> SwitchingPlan:
    """The same result for the present state. Nothing is searched and nothing is changed.

    Raises:
        NoPlanError: The present state is not admissible.
    """
    settings = read_options(options, "evaluate_switching")
    deadline = Deadline(settings.time_limit_s)
    case = judged(prepare(net, settings, deadline))
    result = price_present(case.problem, deadline, case.conversion.views)
    if result is None:
        why = "; ".join(obstacles(case.problem, case.problem.grid.branches.closed))
        raise NoPlanError(
            f"The present state is not admissible, since {why or 'it breaks extra_constraints'}. "
            "optimize_switching looks for one that is."
        )
    return wrap(case, result, check(case, result.best), deadline, searched=False)


def build_model(net: "pandapowerNet", **options: Any) -> Any:
    """The problem as one Pyomo MILP, to read, extend and solve.

    Public in it are `closed`, `p_from_mw` and `q_from_mvar`, by line index, the same with
    `switch_` before them, by the index of a bus-bus switch, and `objective`.
    Its optimum is a lower bound. It is exact with one energy price and `max_outages=None`, if
    no outage can make a limit bind.
    """
    settings = read_options(options)
    case = prepare(net, settings, Deadline(settings.time_limit_s))
    refuse_fast_trip(case.problem.grid.fast_trips, "build_model")
    refuse_islands(case.problem.grid.islands.label, "build_model")
    model = build_compact(case.problem)
    extender(case.problem, case.conversion.views)(model)
    model.origin = origin_of(case, options)
    return model


def plan_from_model(net: "pandapowerNet", model: Any, **options: Any) -> SwitchingPlan:
    """Price the setting in a solved `build_model`, check it in AC, and write it into the net.

    The options are those that the model was built with, unless given here. The setting is never
    repaired, and the model's objective is not taken as a bound.

    Raises:
        InputError: The model is not solved, or is that of another net or switch state.
        NoPlanError: Its setting is not admissible.
    """
    settings = read_options(read_origin(model).options | options)
    deadline = Deadline(settings.time_limit_s)
    case = judged(prepare(net, settings, deadline))
    refuse_fast_trip(case.problem.grid.fast_trips, "plan_from_model")
    refuse_islands(case.problem.grid.islands.label, "plan_from_model")
    result = price_model(case, model, deadline)
    chosen = check(case, result.best)
    plan = wrap(case, result, chosen, deadline, searched=False)
    apply_to(net, case, chosen)
    return plan


def simulate_outages(
    net: "pandapowerNet", scenarios: int = 2000, seed: int = 0, **options: Any
) -> Simulation:
    """Draw independent line failures in the net's present state, and cost each draw.

    The result has `mean_loss_percent`, `cvar95_loss_percent`, `mean_cost`, `cvar95_cost`, the
    standard errors `sem_loss_percent` and `sem_cost`, and `samples`.
    """
    problems: list[str] = []
    checked("scenarios", scenarios, whole_number(1, most=MOST_SCENARIOS), problems)
    checked("seed", seed, whole_number(), problems)
    raise_problems(problems)
    settings = read_options(options, "simulate_outages")
    deadline = Deadline(settings.time_limit_s)
    case = judged(prepare(net, settings, deadline), solve=False)
    closed = case.problem.grid.branches.closed
    if case.before is None:
        raise InputError(
            f"The net must be radial, but {obstacles(case.problem, closed)[0]}. Open a switch."
        )
    if (found := simulate(case.problem, closed, scenarios, seed, deadline)) is None:
        raise InputError("The draws did not fit in time_limit_s. Raise it, or lower scenarios.")
    return found


def wrap(
    case: Case,
    result: SearchResult,
    chosen: Checked,
    deadline: Deadline,
    *,
    searched: bool = True,
    sequence: Callable[[], Sequence] | None = None,
) -> SwitchingPlan:
    """A plan whose steps, picture and reasons are worked out when they are first asked for."""
    setting = chosen.setting
    outcome = make_outcome(case, result, chosen, deadline)
    idle = searched and outcome.actions.empty and outcome.settings.empty
    steps = cache(
        sequence or partial(order_steps, case, setting.closed, fast_trip=setting.fast_trip)
    )
    return SwitchingPlan(
        replace(outcome, time_s=deadline.elapsed_s),
        partial(in_full, case, setting, result) if searched else None,
        lambda: _switch(copy_net(case.conversion.net), case, chosen),
        sequence=steps,
        restoration=lambda: restoration_of_plan(case, steps(), chosen.ac.failure),
        remark=partial(remark_on, case, setting, result, idle) if searched else "",
        picture=partial(draw_plan, case, setting, outcome),
        reasons=partial(find_reasons, case, setting, result, searched),
    )
