"""The arguments of a map, for Python, the flags and study files. It imports nothing heavy."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any

from pp_wildfire.errors import gathering, raise_problems
from pp_wildfire.model.validation import arguments_of, number, validated, whole_number

_FACTOR = number(most=1e5)


@validated
class Layer:
    """One map, as in `times`. Its fields are the arguments of `assign_fire_risk` of those names."""

    layer: Any
    column: Annotated[Any, "the class column; without one, polygons weigh 1"] = None
    weights: Annotated[
        Any, "a preset (hftd, fhsz, whp, fbfm40, corine, wfpi), a file, or 1=0.2,2=0.5"
    ] = None
    layer_name: Annotated[Any, "which layer or variable, of several in a file"] = None
    layer_crs: Annotated[Any, "the layer's system, if it has none or a wrong one"] = None
    outside: Annotated[
        float | None, number(most=1), "weight of length that the layer does not cover"
    ] = None
    band: Annotated[int | None, whole_number(1), "which band of a raster, from 1"] = None


@validated
class RiskOptions:
    """The arguments that hold for all the maps of a call."""

    _: KW_ONLY
    beta_per_mw_km: Annotated[
        float, _FACTOR, "faults a day per MW and km, at the reference gust"
    ] = 0.005
    cable_factor: Annotated[float, _FACTOR, "factor on beta for cables"] = 0.0
    buffer_m: Annotated[float, _FACTOR, "take the highest weight within this distance"] = 0.0
    net_crs: Annotated[Any, "the net's system, if not longitude and latitude"] = None
    routes: Annotated[Any, "a line layer with routes, used before the net's geodata"] = None
    routes_key: Annotated[Any, "its column of names or indices of lines"] = None


LAYER_ARGUMENTS = arguments_of(Layer)
RISK_ARGUMENTS = LAYER_ARGUMENTS | arguments_of(RiskOptions)


def read_arguments(
    layer: Any, times: Any, given: Mapping[str, Any]
) -> tuple[list[Layer], RiskOptions]:
    """The maps, whose weights multiply, and what they share."""
    more = list(times) if isinstance(times, list | tuple) else [times]
    own = {name: given[name] for name in given if name in LAYER_ARGUMENTS}
    problems: list[str] = []
    with gathering(problems):
        first = Layer(layer, **own)
    with gathering(problems):
        shared = RiskOptions(**{name: given[name] for name in given if name not in own})
    if not all(isinstance(each, Layer) for each in more):
        problems.append("times must be a ppw.Layer, or a list of them.")
    raise_problems(problems)
    return [first, *more], shared
