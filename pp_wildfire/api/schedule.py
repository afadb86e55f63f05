"""`optimize_schedule`, as a recipe."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pp_wildfire.api.schedule_result import Assembler
from pp_wildfire.api.stores import draw_down
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.fast_trip import allow_fast_trip, read_fast_trip
from pp_wildfire.converter.state import Opened, copy_net, fingerprint, read_state
from pp_wildfire.errors import InputError, raise_problems
from pp_wildfire.judge.horizon import find_schedule
from pp_wildfire.model.clock import GRACE, Deadline
from pp_wildfire.model.options import MOST_GUST_M_S, Options, checked, number, read_options
from pp_wildfire.model.record import keys_of
from pp_wildfire.operations.restoration.waits import patrol_wait_h, return_cost
from pp_wildfire.planning.period import Period, read_periods
from pp_wildfire.planning.stages import make_stages
from pp_wildfire.results.comparison import compare
from pp_wildfire.results.schedule import Schedule

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TABLES_S = 0.012


def optimize_schedule(
    net: "pandapowerNet",
    periods: Iterable[Period],
    *,
    normal: Any = None,
    threshold_m_s: float | None = None,
    profiles: bool = True,
    **options: Any,
) -> Schedule:
    """Find the settings of least cost for all periods together, from the present state and back.

    Args:
        net: A pandapower net with its fire risk. It is left as it is.
        periods: The `Period`s, in order.
        normal: Where the way back ends, if the switches have moved already: the net in its normal
            state, or an earlier `Schedule`. By default it is the present state.
        threshold_m_s: The gust above which the rule for comparison shuts a section off. The
            default is `reference_gust_m_s`.
        profiles: Where the periods have a `start`, take load and generation from `net.profiles`,
            or from the load shapes of a net from OpenDSS. A period's scales act on top.
        **options: Any of `Options` but `extra_constraints`. `max_actions` holds for each period,
            and `time_limit_s` for the whole call.

    Raises:
        InputError: The net, a period or an option cannot be used.
        NoPlanError: No schedule is admissible, or time ran out before the first.
    """
    settings = schedule_options(options)
    deadline, own = Deadline(settings.time_limit_s), read_periods(periods)
    check_net(net)
    state = normal_state(net, normal)
    private, usual = copy_net(net), _normal_fast_trip(net if normal is None else normal)
    allow_fast_trip(private, usual - read_fast_trip(net))
    drawn = draw_down(private, normal, own) if isinstance(normal, Schedule) else []
    schedule = plan_jointly(
        private, own, settings, state, deadline, threshold_m_s, profiles, normal_fast_trip=usual
    )
    if isinstance(normal, Schedule):
        changes = compare(normal, schedule).summary
        return replace(schedule, changes=changes, bare_warnings=schedule.bare_warnings + drawn)
    return schedule


def schedule_options(given: dict[str, Any]) -> Options:
    options = read_options({"apply": False} | given, "optimize_schedule")
    if not options.horizon_h:
        raise InputError(
            "A schedule weights each period by hours / horizon_h. Give horizon_h above 0."
        )
    return options


def normal_state(net: "pandapowerNet", normal: Any) -> Opened:
    if normal is None:
        return read_state(net)
    if isinstance(normal, Schedule):
        rows, equipment = normal.opened_normally, normal.plans[0]._outcome.fingerprint
        state = frozenset(zip(rows["table"], rows["element"], strict=True))
    elif hasattr(normal, "switch"):
        check_net(normal)
        state, equipment = read_state(normal), fingerprint(normal)
    else:
        raise InputError("normal must be the net in its normal state, or an earlier Schedule.")
    if equipment != fingerprint(net):
        raise InputError("normal is of another net: the equipment differs. Give this net's.")
    return state


def _normal_fast_trip(normal: Any) -> Opened:
    is_schedule = isinstance(normal, Schedule)
    return keys_of(normal.fast_trip_normally) if is_schedule else read_fast_trip(normal)


def plan_jointly(
    net: "pandapowerNet",
    periods: list[Period],
    options: Options,
    normal: Opened,
    deadline: Deadline,
    threshold_m_s: float | None = None,
    profiles: bool = True,
    mapped: list[Any] | None = None,
    normal_fast_trip: Opened | None = None,
) -> Schedule:
    """The same for a private net. `mapped` has, by period, a copy with another map or wind."""
    problems = [] if profiles in (True, False) else ["profiles must be True or False."]
    if threshold_m_s is not None:
        checked("threshold_m_s", threshold_m_s, number(most=MOST_GUST_M_S), problems)
    raise_problems(problems)
    stages = make_stages(
        net,
        periods,
        options,
        normal,
        deadline,
        profiles=profiles,
        mapped=mapped,
        normal_fast_trip=normal_fast_trip,
    )
    gusts = (case.problem.line_risk.gust_m_s for stage in stages for case in stage.cases)
    if threshold_m_s is not None and all(each is None for each in gusts):
        raise InputError("threshold_m_s needs gusts. Give the periods a gust_m_s, or drop it.")
    # The plans' tables take about as long as the cases did, and a little for each period.
    tables_s = deadline.elapsed_s + _TABLES_S * len(periods)
    wait_h = patrol_wait_h(stages)
    kept_s = tables_s + GRACE * (options.time_limit_s or 0.0)
    searching = deadline.sparing(max(kept_s - deadline.free_s, 0.0), 0.5)
    found = find_schedule(stages, searching, return_cost=return_cost(stages, wait_h))
    threshold = options.reference_gust_m_s if threshold_m_s is None else float(threshold_m_s)
    return Assembler(found, wait_h, deadline).schedule(threshold)
