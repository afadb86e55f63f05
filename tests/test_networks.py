"""The example nets hold the facts that the paper prints, and show its finding."""

import pytest

import pp_wildfire as ppw


def test_the_demo_moves_load_out_of_the_fire_area(demo, demo_plan):
    burning = demo.line["beta_per_mw"] > 0
    before = ppw.evaluate_switching(demo).res_line["p_from_mw"][burning].abs().sum()
    assert demo_plan.res_line["p_from_mw"][burning].abs().sum() < 0.7 * before
    assert (demo_plan.status, demo_plan.ac.ok) == ("optimal", True)


@pytest.mark.parametrize(
    ("name", "buses", "lines", "switches", "demand_mw"),
    [("case54", 54, 57, 11, 5.4), ("case138", 138, 142, 12, 56.9)],
)
@pytest.mark.sampled(2)
def test_the_papers_finding(name, buses, lines, switches, demand_mw):
    net, options = getattr(ppw.networks, name)(), ppw.networks.paper_options(name)
    assert (len(net.bus), len(net.line), len(net.switch), len(net.ext_grid)) == (
        buses,
        lines,
        switches,
        3,
    )
    assert net.load["p_mw"].sum() == pytest.approx(demand_mw)
    blind = ppw.Decomposition(decision_dependent=False)
    assert ppw.optimize_switching(net, **options, method=blind).actions.empty
    before = ppw.simulate_outages(net, **options)
    plan = ppw.optimize_switching(net, **options)
    assert (plan.status, plan.ac.ok) == ("optimal", True)
    assert ppw.simulate_outages(net, **options).mean_loss_percent < before.mean_loss_percent / 3
