"""The risk columns of net.line."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.model.fire_danger import CLASS_OR_INDEX, as_wfpi
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.line_risk import AssignedRisk, LineRisk
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.options import MOST_DAMAGE, MOST_GUST_M_S, Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SLIGHT_BETA = 0.05  # as a share of the median in the fire area
_MOST_OF_OTHER_SCALES = 17  # utilities' own fire potential indices end at 5 or at 17


def read_line_risk(
    net: "pandapowerNet", options: Options, problems: list[str], warnings: list[str]
) -> LineRisk:
    """In the net's own weather."""
    assigned = read_assigned_risk(net, options, problems, warnings)
    gusts = read_gusts(net, assigned, problems)
    warnings += weather_warnings(assigned, gusts, options)
    return assigned.in_weather(gusts, options)


def weather_warnings(risk: AssignedRisk, gusts: Floats | None, options: Options) -> list[str]:
    """What the user stated, and may not get as meant."""
    found = []
    if gusts is None and {"wind_curve", "reference_gust_m_s"} & options.stated:
        found.append(
            "net.line has no gust_m_s, so wind_curve and reference_gust_m_s have no effect on a "
            "stated rate or on beta. Call assign_wind first, or give --wind."
        )
    if (~np.isnan(risk.ignition_cost) & ~np.isnan(risk.damage_per_ignition)).any():
        found.append("damage_per_ignition is not used on the lines that have an ignition_cost.")
    if (risk.wfpi > 0).any() and np.nanmax(risk.wfpi) <= _MOST_OF_OTHER_SCALES:
        found.append(
            f"fire_danger is at most {np.nanmax(risk.wfpi):.3g}. As a WFPI, that is normal danger."
            " If it is on another scale, give its class, as in 'R5' or 'extreme'."
        )
    return found


def read_gusts(
    net: "pandapowerNet", risk: AssignedRisk, problems: list[str], given: pd.Series | None = None
) -> Floats | None:
    """By line: the given gusts, or else the net's. NaN where a line needs none and has none."""
    line = (
        _usable_lines(net, problems)
        if given is None
        else _as_column(net, "gust_m_s", given, problems)
    )
    if "gust_m_s" not in line.frame:
        return None
    line.refuse(
        risk.overhead & line.frame["gust_m_s"].isna().to_numpy(),
        "gust_m_s is NaN. Run assign_wind again, or enter the gust.",
    )
    return line.numbers("gust_m_s", np.nan, least=0, most=MOST_GUST_M_S)


def read_fire_series(
    net: "pandapowerNet", name: str, given: pd.Series, problems: list[str]
) -> Floats:
    """A Series by line, read as the column of this name is. NaN where it says nothing."""
    return _fire_column(_as_column(net, name, given, problems), name)


def _as_column(net: "pandapowerNet", name: str, given: pd.Series, problems: list[str]) -> Columns:
    line = _usable_lines(net, problems)
    odd = given.index[~given.index.isin(net.line.index) | given.index.duplicated()]
    if len(odd):
        raise InputError(
            f"{name} names line {name_some(odd)} twice, or net.line lacks it. Index it like"
            " net.line."
        )
    line.frame = pd.Series(given.to_numpy(), given.index).reindex(line.index).to_frame(name)
    return line


def _fire_column(line: Columns, name: str) -> Floats:
    if name != "fire_danger":
        most = 1.0 if name == "ignition_probability" else MOST_DAMAGE
        return line.numbers(name, np.nan, least=0, most=most)
    cells, wfpi = line.frame.get(name, pd.Series(np.nan, line.index)), {}
    for cell in cells.dropna().unique():
        with suppress(ValueError):
            wfpi[cell] = as_wfpi(cell)
    line.refuse((cells.notna() & ~cells.isin(wfpi)).to_numpy(), f"{name} must be {CLASS_OR_INDEX}.")
    return cells.map(wfpi).to_numpy(float, na_value=np.nan)


def _stated(line: Columns, name: str, option: float | None) -> Floats:
    """The column, with the option in its gaps."""
    column = _fire_column(line, name)
    return column if option is None else np.where(np.isnan(column), option, column)


def _usable_lines(net: "pandapowerNet", problems: list[str]) -> Columns:
    """Problems count for the lines that are in service, or that a plan may put in service."""
    line = Columns(net, "line", problems)
    line.checked = line.in_service | line.flags(
        "switchable", not len(net.switch) and "switchable" not in net.line
    )
    return line


def read_assigned_risk(
    net: "pandapowerNet", options: Options, problems: list[str], warnings: list[str]
) -> AssignedRisk:
    """A column comes before the option of its name. The caller reads a map of fire danger."""
    line = _usable_lines(net, problems)
    length_km = line.numbers("length_km", least=0)
    rate = line.numbers(
        "failure_rate_per_year", options.failure_rate_per_km_year * length_km, least=0
    )
    gamma = line.numbers("gamma", -np.expm1(-rate * options.horizon_h / 8760), least=0, most=1)
    beta = _complete(
        line, "beta_per_mw", "Run assign_fire_risk again, or enter 0 where it is safe."
    )
    is_priced = _fire_column(line, "ignition_cost") > 0
    has_risk = beta.any() or is_priced.any()
    if not has_risk and "beta_per_mw" not in line.frame:
        warnings.append(
            "No fire risk was given: net.line has no beta_per_mw, so every beta is 0. This plan "
            "says nothing about fire. Call assign_fire_risk first, or give --risk."
        )
    elif not has_risk:
        warnings.append(
            "No line has any fire risk: every beta_per_mw is 0. Check that this is meant."
        )
    exposure, unweighted = _exposure(line), (line.numbers("fire_weight", 1.0) == 0) & (beta > 0)
    if (by_hand := unweighted & (exposure > 0)).any():
        warnings.append(
            f"Line {name_some(line.index[by_hand])} has a beta but a fire_weight of 0. Its "
            "ignitions count at weight 1. Set fire_weight if that is too much."
        )
    is_mapped, overhead = "fire_weight" in line.frame, ~is_cable(net.line)
    if not is_mapped and options.damage_per_ignition is None:
        _complete(line, "damage_per_ignition", "Enter 0 where a fire does no damage.")
    own_rate = line.frame.reindex(columns=["gamma", "failure_rate_per_year"]).notna().any(axis=1)
    danger = options.fire_danger
    return AssignedRisk(
        gamma=gamma,
        gamma_is_assumed=~own_rate.to_numpy() & ("failure_rate_per_km_year" not in options.stated),
        beta_per_mw=beta,
        # A stated price puts an overhead line in the fire area, whatever its beta.
        exposure=np.where(is_priced & overhead & (exposure == 0), 1.0, exposure),
        overhead=overhead,
        can_ignite=overhead | (beta > 0) | (_fire_column(line, "ignition_probability") > 0),
        is_mapped=is_mapped,
        ignition_cost=_ignition_cost(line, options, exposure, unweighted & ~by_hand, warnings),
        ignition_probability=_stated(line, "ignition_probability", options.ignition_probability),
        ignition_follows_danger=line.flags("ignition_follows_danger", False),
        damage_per_ignition=_stated(line, "damage_per_ignition", options.damage_per_ignition),
        wfpi=_stated(
            line, "fire_danger", as_wfpi(danger) if isinstance(danger, str | float) else None
        ),
    )


def _ignition_cost(
    line: Columns, options: Options, exposure: Floats, slight: Bools, warnings: list[str]
) -> Floats:
    """NaN where the user has stated none."""
    if options.ignition_cost is None:
        if "fire_weight" not in line.frame:  # nothing else would price a gap
            _complete(line, "ignition_cost", "Enter 0 where a failure does no damage.")
        return _fire_column(line, "ignition_cost")
    if options.ignition_cost == 0:
        return _stated(line, "ignition_cost", 0.0)
    if "fire_weight" not in line.frame:
        line.problems.append(
            "The option ignition_cost scales net.line['fire_weight'], which is missing. Call "
            "assign_fire_risk first, give --risk, or set net.line['ignition_cost'] yourself."
        )
    _complete(line, "fire_weight", "Run assign_fire_risk again.")
    if slight.any():
        warnings.append(
            f"Line {name_some(line.index[slight])} has a slight beta and a fire_weight of 0, so "
            "ignition_cost puts no price on its failures."
        )
    return line.numbers("ignition_cost", options.ignition_cost * exposure, least=0)


def _exposure(line: Columns) -> Floats:
    """The fire weight, or 1 for a line whose beta did not come from one.

    A cable with no beta is safe, and so is a line of weight 0 whose beta is slight beside those in
    the fire area, as on the paper's nets.
    """
    beta = line.numbers("beta_per_mw", 0.0)
    weight = line.numbers("fire_weight", (beta > 0) * 1.0)
    mapped = beta[(weight > 0) & (beta > 0)]
    by_hand = (weight == 0) & (beta > (_SLIGHT_BETA * np.median(mapped) if len(mapped) else 0.0))
    return np.where(by_hand, 1.0, weight) * ~(is_cable(line.frame) & (beta == 0))


def _complete(line: Columns, name: str, cure: str) -> Floats:
    """A column that may be absent, but may have no gaps: a gap would look safe."""
    if name in line.frame:
        line.refuse(line.frame[name].isna().to_numpy(), f"{name} is NaN. {cure}")
    return line.numbers(name, 0.0, least=0, most=1e12)
