"""How much further a broken limit may be broken in OpenDSS, and still count as no worse."""

import numpy as np

from pp_wildfire.converter.opendss.survey import Survey
from pp_wildfire.model.grid import Floats
from pp_wildfire.powerflow.engine import Meter

# Per unit, and points of loading. OpenDSS stops iterating at 1e-4 pu. Regulators and switched
# capacitors rest anywhere in a band, so with them any transfer shifts the whole net a little.
_PLAIN, _STEPPING = (5e-4, 0.05), (2e-3, 1.0)


def has_steps(survey: Survey) -> bool:
    stepping = (each for each in survey.elements if each.kind in ("regcontrol", "capcontrol"))
    return survey.controls_act and any(each.enabled for each in stepping)


def slack_of(readings: dict[Meter, Floats], steps: bool) -> dict[Meter, Floats]:
    """A phase may gain that share of its own loading, but not pass the worst phase by more."""
    pu, points = _STEPPING if steps else _PLAIN
    slack = {}
    for meter, own in readings.items():
        if meter.quantity == "vm_pu":
            slack[meter] = np.full(len(own), pu)
        elif meter.quantity == "loading_percent":
            worst = np.fmax.reduce([each for m, each in readings.items() if m[:2] == meter[:2]])
            slack[meter] = np.minimum(points * np.maximum(own / 100, 1.0), worst - own + points)
    return slack
