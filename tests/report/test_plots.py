import pytest
from matplotlib.figure import Figure

import pp_wildfire as ppw
from tests.nets import ring


@pytest.fixture
def ax():
    return Figure().subplots()


def test_flows(ax):
    plans = {"before": ppw.evaluate_switching(ring()), "after": ppw.optimize_switching(ring())}
    assert ppw.plots.flows(plans, ax=ax) is ax
    assert [bar.get_height() for bar in ax.patches[:8]] == pytest.approx(
        [3, 2, 0.5, 0, 0, 1, 3.5, 3]
    )


def test_the_network_marks_each_action(ax, demo_plan):
    marks = {
        each.get_label(): len(each.get_offsets())
        for each in ppw.plots.network(demo_plan, ax=ax).collections
    }
    assert marks["the plan opens"] + marks["the plan closes"] == len(demo_plan.actions)


def test_the_loss_distribution(ax):
    share, loss = (
        ppw.plots.loss_distribution({"a": ppw.simulate_outages(ring())}, ax=ax).lines[0].get_data()
    )
    assert loss == pytest.approx([0, 0, 300 / 3.5])
    assert share == pytest.approx([0, 97, 100], abs=1.2)


def test_convergence(ax):
    plan = ppw.optimize_switching(ring(), method="decomposition")
    upper, lower = (line.get_ydata() for line in ppw.plots.convergence(plan, ax=ax).lines)
    assert (lower <= upper).all()
    assert upper[-1] == pytest.approx(plan.objective)
