"""What the bounds take a load to draw, against OpenDSS at the lowest voltage that passes."""

import pytest

import pp_wildfire as ppw
from pp_wildfire.judge.implied import judged
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import Options
from pp_wildfire.planning.case import prepare
from tests import plain_opendss as plain

ONE_LOAD = """
new circuit.small bus1=src basekv=12.47 pu=1 r1=0 x1=0.001 r0=0 x0=0.001
new line.short bus1=src bus2=a r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0
new load.only bus1=a kv=12.47 kw=900 kvar=0
"""


@pytest.mark.parametrize(
    ("load", "is_firm"),
    [
        ("vminpu=0.85", True),
        ("vminpu=0.88 phases=1 bus1=a.2 kv=7.2", True),
        ("vminpu=0.88 phases=2 bus1=a.1.3", True),
        ("vminpu=0.85 status=fixed", True),
        ("vminpu=0.95", False),
        ("vminpu=0.88 kv=13.2", False),
        ("vminpu=0.88 phases=1 bus1=a.2 kv=7.62", False),
        ("vminpu=0.85 model=2", False),
        ("vminpu=0.85 model=5", False),
        ("vminpu=0.85 conn=delta", False),
        ("vminpu=0.85 phases=1 bus1=a.1.2", False),
    ],
)
def test_no_load_is_taken_to_draw_more_than_it_does(tmp_path, load, is_firm):
    path = plain.master(tmp_path, f"edit load.only {load}", "set loadmult=0.8", ONE_LOAD)
    problem = judged(prepare(ppw.read_net(path), Options(), Deadline())).problem
    least_mw = problem.implied.nodes.least_mw.sum()
    drawn_mw = plain.solved(path, "edit vsource.source pu=0.9001").source_mva.real
    assert least_mw <= drawn_mw
    assert (least_mw > 0.99 * drawn_mw) == is_firm
