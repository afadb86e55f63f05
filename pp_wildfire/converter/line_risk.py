"""The risk columns of net.line."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools, Floats
from pp_wildfire.model.line_risk import LineRisk
from pp_wildfire.model.lines import is_cable
from pp_wildfire.model.options import MOST_GUST_M_S, Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SLIGHT_BETA = 0.05  # as a share of the median in the fire area


def read_line_risk(
    net: "pandapowerNet", options: Options, problems: list[str], warnings: list[str]
) -> LineRisk:
    """In the net's own wind."""
    assigned = read_assigned_risk(net, options, problems, warnings)
    gusts = read_gusts(net, assigned, problems)
    if gusts is None:
        warnings += unused_wind_options(options)
    return assigned.in_wind(gusts, options)


def unused_wind_options(options: Options) -> list[str]:
    """The warning for a net with no gusts, if one is due."""
    usual = Options()
    wind = options.wind_curve, options.reference_gust_m_s
    if wind == (usual.wind_curve, usual.reference_gust_m_s):
        return []
    return [
        "wind_curve and reference_gust_m_s have no effect: net.line has no gust_m_s. Call "
        "assign_wind first, or give --wind."
    ]


def read_gusts(
    net: "pandapowerNet", risk: LineRisk, problems: list[str], given: pd.Series | None = None
) -> Floats | None:
    """By line: the given gusts, or else the net's. NaN where a line needs none and has none."""
    line = _usable_lines(net, problems)
    if given is not None:
        odd = given.index[~given.index.isin(net.line.index) | given.index.duplicated()]
        if len(odd):
            problems.append(
                f"gust_m_s names line {name_some(odd)} twice, or net.line lacks it. Index the"
                " gusts like net.line."
            )
            return None
        line.frame = (
            pd.Series(given.to_numpy(), given.index).reindex(line.index).to_frame("gust_m_s")
        )
    if "gust_m_s" not in line.frame:
        return None
    line.refuse(
        risk.overhead & line.frame["gust_m_s"].isna().to_numpy(),
        "gust_m_s is NaN. Run assign_wind again, or enter the gust.",
    )
    return line.numbers("gust_m_s", np.nan, least=0, most=MOST_GUST_M_S)


def _usable_lines(net: "pandapowerNet", problems: list[str]) -> Columns:
    """Problems count for the lines that are in service, or that a plan may put in service."""
    line = Columns(net, "line", problems)
    line.checked = line.in_service | line.flags(
        "switchable", not len(net.switch) and "switchable" not in net.line
    )
    return line


def read_assigned_risk(
    net: "pandapowerNet", options: Options, problems: list[str], warnings: list[str]
) -> LineRisk:
    """Before wind acts: gamma in a calm, and beta at the reference gust."""
    line = _usable_lines(net, problems)
    length_km = line.numbers("length_km", least=0)
    rate = line.numbers(
        "failure_rate_per_year", options.failure_rate_per_km_year * length_km, least=0
    )
    gamma = line.numbers("gamma", -np.expm1(-rate * options.horizon_h / 8760), least=0, most=1)
    beta = _complete(
        line, "beta_per_mw", "Run assign_fire_risk again, or enter 0 where it is safe."
    )
    if "beta_per_mw" not in line.frame:
        warnings.append(
            "No fire risk was given: net.line has no beta_per_mw, so every beta is 0. This plan "
            "says nothing about fire. Call assign_fire_risk first, or give --risk."
        )
    elif not beta.any():
        warnings.append(
            "No line has any fire risk: every beta_per_mw is 0. Check that this is meant."
        )
    exposure, unweighted = _exposure(line), (line.numbers("fire_weight", 1.0) == 0) & (beta > 0)
    if (by_hand := unweighted & (exposure > 0)).any():
        warnings.append(
            f"Line {name_some(line.index[by_hand])} has a beta but a fire_weight of 0. Its "
            "failures count as ignitions at weight 1. Set fire_weight if that is too much."
        )
    damage = _damage(line, options, exposure, unweighted & ~by_hand, warnings)
    return LineRisk(gamma, beta, damage, exposure, ~is_cable(net.line))


def _damage(
    line: Columns, options: Options, exposure: Floats, slight: Bools, warnings: list[str]
) -> Floats:
    if options.ignition_cost is None:
        return _complete(line, "ignition_cost", "Enter 0 where a failure does no damage.")
    if "fire_weight" not in line.frame:
        line.problems.append(
            "The option ignition_cost scales net.line['fire_weight'], which is missing. Call "
            "assign_fire_risk first, give --risk, or set net.line['ignition_cost'] yourself."
        )
    _complete(line, "fire_weight", "Run assign_fire_risk again.")
    if options.ignition_cost and slight.any():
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
