"""The optima come from trying every setting of the switches and the devices."""

import json

import pytest

import pp_wildfire as ppw
from tests.cases import FOLDER
from tests.fast_trip.nets import trip_net, trip_options

CASES = sorted((FOLDER.parent / "fast_trip_cases").glob("*.json"))


@pytest.mark.parametrize("shutoff", ["none", "sections"])
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
@pytest.mark.sampled(2)
def test_the_known_optimum_is_proven_with_the_ac_check_on(path, shutoff):
    case = json.loads(path.read_text())
    net, expected = trip_net(case), case["expected"][shutoff]
    options = trip_options(case) | {"ac": "repair", "limits": "no_worse", "shutoff": shutoff}
    plan = ppw.optimize_switching(net, **options)
    assert (plan.status, plan.ok) == ("optimal", True)
    assert plan.objective == pytest.approx(expected["objective"], abs=2e-3)
    assert net.switch["element"][net.switch["fast_trip"].eq(True)].tolist() == expected["fast_trip"]
