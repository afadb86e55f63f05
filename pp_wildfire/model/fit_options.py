"""The arguments of a calibration, for Python, the flags and study files. Nothing here is heavy."""

from dataclasses import KW_ONLY
from typing import Annotated

from pp_wildfire.model.validation import arguments_of, number, validated


@validated
class ApplyOptions:
    """The arguments of `Calibration.apply`."""

    _: KW_ONLY
    confidence: Annotated[
        float | None,
        number(0.5, most=0.999),
        "plan on the calibration's upper limits at this level, as in 0.9",
    ] = None


APPLY_ARGUMENTS = arguments_of(ApplyOptions)
