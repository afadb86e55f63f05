"""Every option, with its check, its help text and its default.

The command line reads this module before it parses, so it imports nothing heavy.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, InstanceOf

from pp_wildfire.errors import raise_problems
from pp_wildfire.model.fire_danger import FIRE_DANGER
from pp_wildfire.model.map_options import Layer
from pp_wildfire.model.validation import (
    FLAG,
    Must,
    arguments_of,
    list_of,
    number,
    one_of,
    validated,
    whole_number,
)
from pp_wildfire.model.validation import checked as checked

MOST_SCENARIOS = 10_000_000
MOST_GUST_M_S = 150.0  # well above any gust ever measured
# docs/guides/risk.md gives the source of this curve, and of each default rate and price.
WIND_CURVE = ((11.0, 1.0), (13.0, 1.4), (16.5, 2.4), (19.5, 5.6), (22.5, 12.0), (30.0, 29.0))
MOST_DAMAGE = 1e12


@validated
class Decomposition:
    """The paper's algorithm, as a value for `method`.

    Attributes:
        step_mw: The step of the binary expansion of the flows. None derives it from the net.
        warm_start: Begin with the cuts of the problem with beta = 0.
        decision_dependent: False plans and prices as if every beta were 0, and warns of it.
    """

    step_mw: Annotated[float | None, number(1e-6)] = None
    warm_start: Annotated[bool, FLAG] = True
    decision_dependent: Annotated[bool, FLAG] = True


def _as_pair(scales: Any) -> Any:
    if isinstance(scales, Mapping) and set(scales) <= {"load", "generation"}:
        return scales.get("load", 1.0), scales.get("generation", 1.0)
    return scales


def _as_curve(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    gusts, factors = zip(*points, strict=True)
    if len(set(gusts)) < len(gusts) or max(gusts) > MOST_GUST_M_S or min(factors) < 1e-6:
        raise ValueError
    return tuple(sorted(points))


def _as_daylight(hours: tuple[float, float]) -> tuple[float, float]:
    if hours[1] - hours[0] < 1:
        raise ValueError
    return hours


def _means_reclosers(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == ALL_RECLOSERS


_POSITIVE = number(above=True)
_TWO = Field(min_length=2, max_length=2)
NAMES = list_of(Must("", whole_number().kind | InstanceOf[str]), "a list of names or indices")
ALL_RECLOSERS = "reclosers"
FAST_TRIP_TERMS = ("fast_trip_ignition_factor", "fast_trip_outage_factor", "setting_cost")
_DEVICES = Must(
    f"{ALL_RECLOSERS!r}, or a list of names or indices",
    NAMES.kind,
    BeforeValidator(lambda x: (x.strip().lower(),) if _means_reclosers(x) else x),
)
_LINE_SETS = list_of(
    list_of(whole_number(), "", Field(min_length=1), AfterValidator(lambda x: (*sorted({*x}),))),
    "a list of sets of line indices, as in [{3, 27}]",
)
_SCALES = list_of(
    list_of(number(), "", _TWO, BeforeValidator(_as_pair)),
    "a list of (load scale, generation scale) pairs, as in [(1.2, 0)]",
)
_CURVE = list_of(
    list_of(number(most=1e6), "", _TWO),
    f"a list of (gust in m/s, factor above 0) pairs, one for each gust up to {MOST_GUST_M_S:g},"
    " as in [(10, 1), (25, 6)]",
    AfterValidator(_as_curve),
)
_DAYLIGHT = list_of(
    number(most=24),
    "two hours of the day that are at least 1 apart, as in (8, 20), or None",
    _TWO,
    AfterValidator(_as_daylight),
)
CREW_TERMS = ("crews", "patrol_km_h", "travel_km_h", "daylight")
_METHOD = Must(
    "'auto', 'decomposition' or a ppw.Decomposition",
    one_of("auto", "decomposition").kind | InstanceOf[Decomposition],
    AfterValidator(lambda method: Decomposition() if method == "decomposition" else method),
)
_TIGHTENS = "tightens the net's own limits"


@validated
class Options:
    """The options of `optimize_switching` and its relatives."""

    _: KW_ONLY
    energy_cost_per_mwh: Annotated[float, number(), "price of imported energy"] = 200.0
    shed_cost_per_mwh: Annotated[float, _POSITIVE, "price of lost load, and of surplus"] = 2000.0
    switching_cost: Annotated[float, number(), "cost of one action"] = 200.0
    ignition_cost: Annotated[
        float | None,
        number(most=MOST_DAMAGE),
        "expected damage from one fault at fire weight 1, in any weather; 0 leaves fire unpriced",
    ] = None
    duration_h: Annotated[float, number(above=True, most=8784), "hours priced"] = 24.0
    horizon_h: Annotated[float, number(most=8784), "hours in which lines may fail"] = 24.0
    failure_rate_per_km_year: Annotated[
        float, number(), "faults in a calm and at no flow, where the net gives no rate"
    ] = 0.2
    max_outages: Annotated[int | None, whole_number(), "most lines that fail together"] = None
    shedding: Annotated[
        str,
        one_of("proportional", "independent"),
        "shed P and Q together (proportional) or apart (independent)",
    ] = "proportional"
    shutoff: Annotated[
        str,
        one_of("none", "sections", "partial"),
        "what may be cut before any failure: none, whole sections, or partial loads too; a schedule"
        " takes sections where fire is priced",
    ] = "none"
    limits: Annotated[
        str,
        one_of("no_worse", "strict"),
        "no_worse tolerates what the present state breaks; strict does not",
    ] = "no_worse"
    max_loading_percent: Annotated[float | None, _POSITIVE, _TIGHTENS] = None
    min_vm_pu: Annotated[float | None, number(most=2), _TIGHTENS] = None
    max_vm_pu: Annotated[float | None, number(above=True, most=2), _TIGHTENS] = None
    forbidden: Annotated[
        tuple[tuple[int, ...], ...], _LINE_SETS, "sets of lines that must not all be closed"
    ] = ()
    locked: Annotated[tuple[int | str, ...], NAMES, "switches that stay, by name or index"] = ()
    must_deenergize: Annotated[
        tuple[int | str, ...], NAMES, "lines that must be dead, by name or index"
    ] = ()
    max_actions: Annotated[int | None, whole_number(), "most actions in the plan"] = None
    extra_constraints: Annotated[
        Callable[[Any], object] | None,
        Must("a function that takes the Pyomo model", Callable),
        "a function that adds constraints to the Pyomo model",
    ] = None
    method: Annotated[
        str | Decomposition, _METHOD, "auto, or decomposition for the paper's algorithm"
    ] = "auto"
    ac: Annotated[
        str,
        one_of("repair", "check", "off"),
        "repair takes the best plan that passes in AC; check only reports; off leaves it out",
    ] = "repair"
    check_cases: Annotated[
        tuple[tuple[float, float], ...],
        _SCALES,
        "scales of load and generation at which the plan must pass the AC check too",
    ] = ()
    apply: Annotated[bool, FLAG, "write the plan into the net"] = True
    time_limit_s: Annotated[float | None, _POSITIVE, "for the whole call"] = 60.0
    max_gap: Annotated[float, number(most=1), "the proven gap that counts as optimal"] = 0.001
    wind_curve: Annotated[
        tuple[tuple[float, float], ...],
        _CURVE,
        "an overhead line's failure rate at each gust in m/s, as a multiple of the calm rate",
    ] = WIND_CURVE
    reference_gust_m_s: Annotated[
        float, number(most=MOST_GUST_M_S), "the gust at which beta holds as assigned"
    ] = 25.0
    crews: Annotated[int, whole_number(1, most=1000), "crews that patrol and switch by hand"] = 2
    patrol_km_h: Annotated[
        float | None, number(0.5), "a crew's pace along a dead line; none counts no time for it"
    ] = 10.0
    travel_km_h: Annotated[
        float | None, number(0.5), "a crew's speed between jobs; none leaves travel out"
    ] = 40.0
    daylight: Annotated[
        tuple[float, float] | None,
        _DAYLIGHT,
        "the local hours from and until which crews patrol; none is around the clock",
    ] = (8.0, 20.0)
    shutoff_h: Annotated[
        float | None,
        number(most=17568),
        "hours for which a section is shut off; duration_h if unset",
    ] = None
    protection: Annotated[
        str,
        one_of("auto", "devices", "ideal"),
        "a failure trips the next protective switch (devices) or only its own line (ideal); auto"
        " takes devices if the net has any",
    ] = "auto"
    can_fast_trip: Annotated[
        tuple[int | str, ...],
        _DEVICES,
        "devices that can be set to fast trip, by name or index; reclosers takes all reclosers and"
        " feeder breakers",
    ] = ()
    fast_trip_ignition_factor: Annotated[
        float, number(most=1), "share of a line's ignitions that is left under fast trip"
    ] = 0.35
    fast_trip_outage_factor: Annotated[
        float, number(1, most=100), "a line's outages under fast trip, as a multiple"
    ] = 1.55
    setting_cost: Annotated[float, number(), "cost of one change to or from fast trip"] = 50.0
    ignition_probability: Annotated[
        float | None, number(most=1), "share of faults that start a fire; by fire danger if unset"
    ] = None
    damage_per_ignition: Annotated[
        float | None,
        number(most=MOST_DAMAGE),
        "expected damage from one fire at fire weight 1; by fire danger if unset",
    ] = None
    fire_danger: Annotated[
        str | float | Layer | None,
        FIRE_DANGER,
        "normal, elevated, critical, extreme, R1 to R5+, a WFPI, or a map of it; by gust if unset",
    ] = None
    grid_forming: Annotated[
        tuple[str, ...],
        list_of(Must("", InstanceOf[str]), "a list of names, as in ['Battery 1', 'gen 0']"),
        "generators and batteries that can feed an island, by name or as in 'storage 0'",
    ] = ()
    given: InitVar[frozenset[str]] = frozenset()

    @property
    def stated(self) -> frozenset[str]:
        """The options that the user named, even at their defaults. `replace` adds none."""
        return vars(self)["given"]

    def conflicts(self) -> list[str]:
        problems = []
        if self.shed_cost_per_mwh <= self.energy_cost_per_mwh:
            problems.append(
                f"shed_cost_per_mwh ({self.shed_cost_per_mwh:g}) must be above energy_cost_per_mwh "
                f"({self.energy_cost_per_mwh:g}), or losing load would pay. Raise it."
            )
        if (self.min_vm_pu or 0.0) >= (self.max_vm_pu or math.inf):
            problems.append("min_vm_pu must be below max_vm_pu.")
        if self.shutoff_h is not None and self.shutoff == "partial":
            problems.append("shutoff_h prices shutoff='sections', not 'partial'. Drop one.")
        if self.ignition_cost is not None and self.damage_per_ignition is not None:
            problems.append("ignition_cost and damage_per_ignition both price fire. Drop one.")
        if self.check_cases and self.ac == "off":
            problems.append("check_cases needs the AC check. Drop it, or drop ac='off'.")
        return problems


OPTIONS = arguments_of(Options)


class Unused(NamedTuple):
    """An option that a call can never use, and what the call does in any case."""

    option: str
    does: Any
    why: str


_NET_STAYS = Unused("apply", False, "it leaves the net as it is")
_NO_SEARCH = "it draws failures in the present state, and plans nothing"
UNUSED: dict[str, tuple[Unused, ...]] = {
    "evaluate_switching": (_NET_STAYS,),
    "simulate_outages": (
        _NET_STAYS,
        Unused("ac", "off", "it runs no AC check"),
        Unused("check_cases", (), "it runs no AC check"),
        Unused("max_actions", None, _NO_SEARCH),
        Unused("max_gap", Options.max_gap, _NO_SEARCH),
        Unused("extra_constraints", None, _NO_SEARCH),
    ),
    "optimize_schedule": (
        Unused("apply", False, "it leaves the net as it is; each of its plans has apply"),
        Unused("extra_constraints", None, "it takes only forbidden, locked and must_deenergize"),
    ),
    "run_study": (_NET_STAYS,),
    "sweep": (_NET_STAYS,),
    "rank_upgrades": (_NET_STAYS,),
    "trade_off": (
        _NET_STAYS,
        Unused("ignition_cost", None, "it varies ignition_cost itself"),
        Unused("damage_per_ignition", None, "it varies the price on fire itself"),
    ),
}


def read_options(given: Mapping[str, Any], call: str = "optimize_switching") -> Options:
    """Options from the keywords of a call. It refuses those that ask for what it never does."""
    options = Options(**given)
    raise_problems(
        f"{call} cannot use {each.option}: {each.why}. Drop that option."
        for each in UNUSED.get(call, ())
        if each.option in given and getattr(options, each.option) != each.does
    )
    return options


def options_for(call: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the keywords that this call can use."""
    unused = {each.option for each in UNUSED[call]}
    return {name: value for name, value in given.items() if name not in unused}
