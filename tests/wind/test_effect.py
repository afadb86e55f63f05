"""What gusts do to a line's risk. In the ring, 3 MW cross line 0, whose beta is 0.01."""

import pandapower as pp
import pyomo.environ as pyo
import pytest

import pp_wildfire as ppw
from tests.nets import ring

BILL = 2 * 24 * 200 * 3.5
CURVE = {"wind_curve": [(0, 1), (11, 1), (18, 2), (25, 6), (30, 16)]}


def windy(gust_m_s, gamma=0.0):
    net = ring()
    net.line["type"], net.line["gust_m_s"] = "ol", gust_m_s
    net.line.loc[0, "gamma"] = gamma
    return net


@pytest.mark.parametrize(
    ("gust", "options", "expected"),
    [
        (25, CURVE, 1 - 0.99**6 + 0.03),
        (0, CURVE, 0.01 + 0.03 / 6),
        (21.5, CURVE, 1 - 0.99**4 + 0.03 * 4 / 6),
        (60, CURVE, 1 - 0.99**16 + 0.03 * 16 / 6),
        (15, {"wind_curve": [(20, 5), (10, 1)], "reference_gust_m_s": 5}, 1 - 0.99**3 + 0.09),
    ],
)
def test_the_curve_scales_failures_and_ignitions(gust, options, expected):
    net = windy(gust, gamma=0.01)
    net.line["ignition_cost"] = [1000.0, 0, 0, 0]
    plan = ppw.evaluate_switching(net, ac="off", **options)
    assert plan.res_line.at[0, "failure_probability"] == pytest.approx(expected)
    assert plan.costs.ignition == pytest.approx(1000 * expected)
    assert plan.objective == pytest.approx(BILL + (24 * 1800 * 3 + 1000) * expected)


def test_a_cable_needs_no_gust_and_an_overhead_line_does():
    net = windy([float("nan"), 30, 30, 30])
    with pytest.raises(ppw.InputError, match="line 0: gust_m_s is NaN"):
        ppw.evaluate_switching(net, ac="off")
    net.line.loc[0, "type"] = "cs"
    plan = ppw.evaluate_switching(net, ac="off")
    assert plan.res_line.at[0, "failure_probability"] == pytest.approx(0.03)


@pytest.mark.parametrize("curve", [[], [(5, 0)], [(5, 1), (5, 2)], [5, 1], [(5, 1, 2)], "steep"])
def test_a_bad_curve_is_refused(curve):
    with pytest.raises(ppw.InputError, match="wind_curve must be a list of"):
        ppw.evaluate_switching(ring(), wind_curve=curve)


def test_a_curve_without_gusts_is_not_ignored_in_silence():
    plan = ppw.evaluate_switching(ring(), ac="off", reference_gust_m_s=20)
    assert any("have no effect" in warning for warning in plan.warnings)


@pytest.mark.filterwarnings("ignore:Ignition has no price")
def test_studies_apply_the_wind_once():
    upgrades = ppw.rank_upgrades(windy(30), switching_cost=1e6, effects={"bury": 0.0}, **CURVE)
    saving = upgrades.ranking.set_index("upgrade").at["bury", "saving"]
    assert saving == pytest.approx(24 * 1800 * 3 * 0.03 * 16 / 6)


def test_a_stored_plan_states_its_curve(tmp_path):
    net = pp.from_json_string(pp.to_json(windy(20)))
    plan = ppw.evaluate_switching(net, ac="off", wind_curve=[(10, 1), (30, 9)])
    plan.to_json(tmp_path / "plan.json")
    plan = ppw.read_plan(tmp_path / "plan.json")
    assert plan.map_data.lines.at[0, "beta_per_mw"] == pytest.approx(0.01 * 5 / 7)
    plan.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "1 times its calm rate at 10 m/s, 9 at 30 m/s" in page


def test_the_simulation_and_the_model_feel_the_wind():
    net = windy(30, gamma=0.01)
    chance = 1 - 0.99**16 + 0.03 * 16 / 6
    draws = ppw.simulate_outages(net, 4000, **CURVE)
    expected = 100 * chance * 3 / 3.5
    assert draws.mean_loss_percent == pytest.approx(expected, abs=4 * draws.sem_loss_percent)
    model = ppw.build_model(net, switching_cost=1e6, **CURVE)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(BILL + 24 * 1800 * 3 * chance)
