"""The paper's sweep over the maximum failure probability."""

import copy
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_wildfire.analysis.exposure import line_risk
from pp_wildfire.api.switching import optimize_switching, simulate_outages
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.options import MOST_SCENARIOS, options_for, read_options
from pp_wildfire.model.validation import checked, list_of, number, whole_number

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# 1 to 2 % by 0.1, to 10 % by 1, and to 90 % by 10.
PAPER_PROBABILITIES = tuple(
    k / 1000 for k in (*range(10, 20), *range(20, 100, 10), *range(100, 1000, 100))
)


def line_ratings_mva(net: "pandapowerNet") -> pd.Series:
    """A rating of 100 times the net's demand or more is a placeholder for that demand."""
    line, demand_mw = net.line, (net.load["p_mw"] * net.load["scaling"]).abs().sum() or 1.0
    current_ka = line["max_i_ka"] * line["df"] * line["parallel"]
    rating = np.sqrt(3) * line["from_bus"].map(net.bus["vn_kv"]) * current_ka
    return rating.where(rating < 100 * demand_mw, demand_mw)


def sweep(
    net: "pandapowerNet",
    probabilities: Iterable[float] = PAPER_PROBABILITIES,
    *,
    scenarios: int = 2000,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Plan and simulate for each maximum failure probability. The net stays as it is.

    In the fire area, beta · rating is set to that probability times the line's fire weight.
    Other lines keep their beta. The `baseline_` columns simulate the plan made with beta = 0.
    """
    problems: list[str] = []
    wanted = list_of(number(most=1), "a list, with each probability from 0 to 1")
    probabilities = checked("probabilities", probabilities, wanted, problems)
    checked("scenarios", scenarios, whole_number(1, most=MOST_SCENARIOS), problems)
    raise_problems(problems)
    risk = line_risk(net, read_options(options, "sweep"))
    for_draws, options = options_for("simulate_outages", options), options_for("sweep", options)
    blind = copy.deepcopy(net)
    blind.line["beta_per_mw"] = 0.0
    optimize_switching(blind, **options)
    rows = []
    for probability in probabilities:
        aware = copy.deepcopy(net)
        beta = (probability * risk["exposure"] / line_ratings_mva(net)).where(
            risk["exposure"] > 0, risk["beta_per_mw"]
        )
        aware.line["beta_per_mw"] = blind.line["beta_per_mw"] = beta
        plan = optimize_switching(aware, **options)
        row: dict[str, Any] = {"max_failure_probability": probability, "status": plan.status}
        row |= {"gap": plan.gap, "objective": plan.objective, **asdict(plan.costs)}
        row |= {"actions": len(plan.actions), "switched": plan.actions["element"].tolist()}
        for prefix, planned in (("", aware), ("baseline_", blind)):
            draws = simulate_outages(planned, scenarios, seed, **for_draws)
            row |= {
                prefix + name: getattr(draws, name)
                for name in ("mean_loss_percent", "cvar95_loss_percent", "mean_cost", "cvar95_cost")
            }
        rows.append(row)
    return pd.DataFrame(rows)
