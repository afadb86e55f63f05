"""method="auto" on one group of feeders, as a list of stages."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

from pp_wildfire.algorithm.annealing.schedule import Annealing
from pp_wildfire.algorithm.bounds.chains import bound_by_chains
from pp_wildfire.algorithm.bounds.compact import bound_by_compact
from pp_wildfire.algorithm.bounds.enumeration import bound_by_enumeration
from pp_wildfire.algorithm.bounds.interval_tables import opens_once
from pp_wildfire.algorithm.bounds.intervals import IntervalBound
from pp_wildfire.algorithm.bounds.paths.bound import PathBound, is_worthwhile
from pp_wildfire.algorithm.bounds.protocol import Bound
from pp_wildfire.algorithm.bounds.routes.costs import suits_levels
from pp_wildfire.algorithm.bounds.routes.search import RouteSearch, choose_fast_trip
from pp_wildfire.algorithm.evaluate.screen import cannot_pass
from pp_wildfire.algorithm.neighbors import improve_by_neighbors
from pp_wildfire.algorithm.state import SearchState
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.radial import walk

# The most settings that are tried one by one, where the chain relaxation is strong or weak.
FEW_SETTINGS, FEW_SETTINGS_WEAK, _VERY_FEW = 1_000, 20_000, 30
# Lines priced by intervals: for all trees once, before annealing, and before the MILP takes over.
TREE_WORK, _SHORT_SEARCH, _LONG_SEARCH = 1e8, 1e7, 1e9
FEW_CHOICES = 20_000  # with no more, the routes come before the paths and the MILP
_FEW_NODES = 150  # the compact MILP is exact for protection zones, but slow on more
# The time budget: a stage may take its share of what is left, and passes on what it does not use.
_ANNEALING, _ANNEALING_BEFORE_LEVELS, _LEVELS, _CHAINS_BEFORE_COMPACT = 0.6, 0.25, 0.7, 0.3
_PATHS, _ROUTES, _WITHOUT_LEVERS = 0.9, 0.8, 0.7
_NEIGHBORS, _FEW_STRUCK = 0.6, 24  # after so many failures in AC, a plan that passes comes first
_BEFORE_ROUTES = 0.3  # for a short annealing, and for the intervals
_FIRST_ROUNDS = 5  # of the paths; they show whether those will close the gap
_TINY = 20  # nodes; trying every shutoff then takes less than compiling the routes' kernels


class Stage(NamedTuple):
    run: Bound
    when: bool = True
    share: float = 1.0


def stages(state: SearchState, annealing: Annealing) -> Iterator[Stage]:
    """In order. The first that returns True ends the search."""
    options, grid, intervals = state.problem.options, state.problem.grid, IntervalBound()
    sheds, few_outages = options.shutoff == "partial", bool(options.max_outages)
    closed_form = not sheds and options.max_outages is None
    plain = closed_form and state.user_model is None
    routes, cuts = RouteSearch(state), _may_cut(state)
    one_outage = options.max_outages == 1 and not sheds and suits_levels(state.exact)
    routable = (closed_form or one_outage) and state.user_model is None
    by_routes = routable and (cuts or state.exact.implied is not None) and _has_choice(state)
    hopeful = partial(routes.run, struck=_FEW_STRUCK)
    # With generation, the intervals are the stronger of the two.
    has_loads_alone = not grid.nodes.generation_mw.any()
    size = len(grid.nodes)
    is_large = size > _TINY if cuts else size > _FEW_NODES and has_loads_alone
    routes_first = by_routes and is_large and routes.applies
    is_close = state.exact.implied is not None and state.exact.implied.is_close
    yield Stage(annealing.glance, when=routes_first and is_close and not cuts)
    yield Stage(hopeful, when=routes_first, share=_ROUTES)

    # What follows needs the reduced grid, which takes longer to make than the routes often do.
    small_zones = grid.branches.has_zones and size <= _FEW_NODES
    needs_compact = sheds or small_zones or state.user_model is not None
    few = FEW_SETTINGS if closed_form else FEW_SETTINGS_WEAK
    chains = partial(bound_by_chains, annealing=annealing)
    paths, by_paths = PathBound(annealing), is_worthwhile(state)
    annealing_share = _ANNEALING_BEFORE_LEVELS if few_outages else _ANNEALING
    gives_up = partial(_is_in_vain, annealing=annealing)
    briefly = partial(intervals.run, tree_work=TREE_WORK / 10, work=_SHORT_SEARCH)
    at_length = partial(intervals.run, tree_work=TREE_WORK, work=_LONG_SEARCH)
    routes_later = routable and has_loads_alone and not by_routes
    intervals_first = plain and not cuts and not has_loads_alone
    yield from [
        Stage(partial(bound_by_enumeration, few=few)),
        Stage(annealing.glance, when=intervals_first and is_close),
        Stage(briefly, when=plain and not routes_first),
        Stage(annealing.sketch, when=intervals_first, share=_BEFORE_ROUTES),
        Stage(at_length, when=intervals_first, share=_BEFORE_ROUTES),
        Stage(hopeful, when=by_routes, share=_ROUTES),
        Stage(improve_by_neighbors, when=by_routes, share=_NEIGHBORS),
        Stage(routes.run, when=by_routes),
        Stage(annealing.sketch, when=by_paths and not intervals_first, share=annealing_share),
        Stage(annealing.first, when=not by_paths, share=annealing_share),
        Stage(gives_up),
        Stage(at_length, when=plain),
        Stage(partial(routes.run_if_few, most=FEW_CHOICES), when=routes_later, share=_ROUTES),
        Stage(partial(paths.run, rounds=_FIRST_ROUNDS), when=by_paths, share=_PATHS),
        Stage(routes.run_if_ahead, when=by_paths and routes_later, share=_PATHS),
        Stage(paths.run, when=by_paths, share=_PATHS),
        Stage(
            lambda *both: not _cannot_pass(state, annealing) and annealing.first(*both),
            share=annealing_share,
        ),
        Stage(gives_up),
        Stage(improve_by_neighbors, when=not by_routes, share=_NEIGHBORS),
        Stage(annealing.at_levels, when=few_outages, share=_LEVELS),
        Stage(annealing.go_on_aside),
        Stage(paths.run, when=by_paths),
        Stage(lambda state, _: state.exhausted),
        Stage(chains, when=not needs_compact),
        Stage(partial(chains, rounds=6), when=needs_compact, share=_CHAINS_BEFORE_COMPACT),
        Stage(partial(bound_by_compact, annealing=annealing), when=needs_compact),
    ]


def _has_choice(state: SearchState) -> bool:
    grid = state.problem.grid
    if state.problem.options.shutoff == "sections" and not grid.nodes.must_supply.all():
        return bool(grid.branches.switchable.any())
    return len(state.reduced.branches) > 0


def _may_cut(state: SearchState) -> bool:
    """The middle of a line with two switches may always be dead, but that cuts nobody off."""
    if state.problem.grid.nodes.must_supply.all():
        return False
    return state.problem.options.shutoff != "none" or not opens_once(state.reduced, state.chains)


def _cannot_pass(state: SearchState, annealing: Annealing) -> bool:
    """Whether the annealer's limits are so loose that its plan is sure to fail in AC."""
    if not (state.exact.implied and annealing.best) or state.exact.implied.is_close:
        return False
    topology = walk(state.exact, annealing.best.closed)
    return not isinstance(topology, int) and cannot_pass(state.exact, topology)


def _is_in_vain(state: SearchState, deadline: Deadline, annealing: Annealing) -> bool:
    state.timed_out = state.is_hopeful and _cannot_pass(state, annealing)
    return state.timed_out


def proposing_stages(state: SearchState, annealing: Annealing) -> list[Stage]:
    """A good plan soon, with no proof."""
    routes = RouteSearch(state)
    return [
        Stage(partial(bound_by_enumeration, few=min(FEW_SETTINGS, _VERY_FEW))),
        Stage(routes.run, when=state.problem.options.shutoff != "partial", share=_NEIGHBORS),
        Stage(annealing.sketch),
        Stage(lambda *both: not state.best and annealing.first(*both)),
    ]


def cheap_stages(state: SearchState, annealing: Annealing) -> list[Stage]:
    """What each part of a grid gets before any part gets the rest."""
    options, stage = state.problem.options, partial(IntervalBound().run, tree_work=TREE_WORK / 10)
    plain = options.shutoff != "partial" and options.max_outages is None
    return [
        Stage(partial(bound_by_enumeration, few=min(FEW_SETTINGS, _VERY_FEW))),
        Stage(partial(stage, work=_SHORT_SEARCH), when=plain),
    ]


def lever_stages(state: SearchState, annealing: Annealing) -> list[Stage]:
    """Only the routes know fast trip. Where there are too many, the other bounds do without it."""
    routes = RouteSearch(state)
    if not routes.applies:
        return [Stage(_bound_without_levers)]
    return [
        Stage(_devices_of_best, when=bool(state.judges)),  # the next may take all the time
        Stage(partial(routes.run, struck=_FEW_STRUCK)),
        Stage(_devices_of_best),
        Stage(improve_by_neighbors, share=_NEIGHBORS),
        Stage(_devices_of_best),
        Stage(routes.run),
    ]


def _devices_of_best(state: SearchState, deadline: Deadline) -> bool:
    """Where switching fails in AC, fast trip still does not."""
    if state.best:
        choose_fast_trip(state, deadline, state.best.closed)
    return False


def _bound_without_levers(state: SearchState, deadline: Deadline) -> bool:
    whole = state.exact
    plain = SearchState(whole.without_levers(), deadline.share(_WITHOUT_LEVERS))
    plain.judges, plain.user_model = state.judges, state.user_model
    plain.start_with(state.best.closed if state.best else whole.grid.branches.closed)
    solve_auto(plain)
    state.prove_all(plain.lower + whole.least_cost - plain.problem.least_cost)
    state.timed_out = plain.deadline.nearly_passed
    for best in filter(None, (plain.best, state.best)):
        state.offer(best.closed)
        choose_fast_trip(state, deadline, best.closed)
    return True


Stages = Callable[[SearchState, Annealing], Iterable[Stage]]


def solve_auto(state: SearchState, listed: Stages = stages) -> Bools:
    """Search until the gap closes. Returns the best plan, or else the setting closest to one."""
    listed = lever_stages if state.exact.has_levers else listed
    with closing(Annealing(state)) as annealing:
        for stage in () if state.exhausted else listed(state, annealing):
            if state.deadline.passed:
                break
            try:
                if stage.when and stage.run(state, state.deadline.share(stage.share)):
                    break
            except TimeoutError:  # time ran out while its kernel was being compiled
                break
        if not (state.best or annealing.best):
            annealing.first(state, state.deadline.share(_ANNEALING))
    best = state.best or annealing.best
    assert best is not None
    return best.closed
