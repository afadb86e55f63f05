"""The setting in a model that the user has solved, priced as any plan is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_wildfire.algorithm.obstacles import obstacles
from pp_wildfire.algorithm.search import price_setting
from pp_wildfire.errors import InputError, NoPlanError
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.result import SearchResult
from pp_wildfire.planning.case import Case

_WHOLE = 1e-3  # a binary may be this far from 0 or 1


@dataclass(frozen=True)
class Origin:
    """What `build_model` notes on its model: the options, and what the branches stand for."""

    options: dict[str, Any]
    branches: tuple[Any, ...]


def origin_of(case: Case, options: dict[str, Any]) -> Origin:
    links = case.conversion.links
    moves = [(link.edge.label, link.closed, [each.key for each in link.actions]) for link in links]
    return Origin(options, (case.conversion.fingerprint(), *moves))


def read_origin(model: Any) -> Origin:
    if not isinstance(origin := getattr(model, "origin", None), Origin):
        raise InputError(f"model must come from build_model, and not be a {type(model).__name__}.")
    return origin


def price_model(case: Case, model: Any, deadline: Deadline) -> SearchResult:
    """Only the switch states are taken. The user's objective may be another, and proves nothing."""
    if origin_of(case, {}).branches != read_origin(model).branches:
        raise InputError(
            "The model was built for another net or switch state, or with options that change"
            " which switches move. Build it again, or revert the plan that was applied since."
        )
    values = np.array([each.value for each in model.conducts.values()], dtype=float)
    if not (np.abs(values - values.round()) <= _WHOLE).all():
        raise InputError(
            "The model holds no solution in whole numbers. Solve it, with its binaries kept, and"
            " load the solution."
        )
    closed, branches = values > 0.5, case.problem.grid.branches
    if ((closed != branches.closed) & ~branches.switchable).any():
        raise InputError("The model's solution moves what no switch can. Keep its bounds.")
    if (result := price_setting(case.problem, closed, deadline, case.conversion.views)) is None:
        why = "; ".join(obstacles(case.problem, closed)) or "it breaks extra_constraints"
        raise NoPlanError(f"The model's setting is not admissible, since {why}.")
    return result
