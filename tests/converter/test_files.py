import json
from pathlib import Path

import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.converter import checks
from tests.nets import ring

WRITERS = {
    "n.json": pp.to_json,
    "N.JSON": pp.to_json,
    "n.xlsx": pp.to_excel,
    "n.sqlite": pp.to_sqlite,
    "n.p": pp.to_pickle,
}
FEEDER = """clear
new circuit.feeder basekv=12.47 pu=1.0 phases=3 bus1=head
new linecode.wire nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km normamps=400
new line.one bus1=head bus2=middle linecode=wire length=2 units=km
new line.two bus1=middle bus2=tail linecode=wire length=1 units=km
new load.a bus1=middle kv=12.47 kw=500 kvar=100
new load.b bus1=tail kv=12.47 kw=250 kvar=50
set voltagebases=[12.47]
calcvoltagebases
solve
"""


@pytest.mark.parametrize("name", WRITERS)
def test_a_saved_net_keeps_its_risk_and_takes_the_plan(name, demo, demo_plan, tmp_path):
    WRITERS[name](demo, str(tmp_path / name))
    net = ppw.read_net(tmp_path / name, allow_pickle=True)
    assert ppw.optimize_switching(net, apply=False).objective == pytest.approx(demo_plan.objective)
    assert net.fire_exposure["km"].sum() == pytest.approx(demo.fire_exposure["km"].sum())
    demo_plan.apply(net)
    assert (net.switch["closed"] != demo.switch["closed"]).sum() == len(demo_plan.actions)


def test_opendss_comes_with_a_warning(tmp_path):
    (tmp_path / "Master.dss").write_text(FEEDER)
    plan = ppw.optimize_switching(ppw.read_net(tmp_path / "Master.dss"))
    assert plan.res_line["p_from_mw"].tolist() == pytest.approx([0.75, 0.25])
    assert any("balanced" in warning for warning in plan.warnings)


def test_a_pickle_needs_its_flag(tmp_path):
    pp.to_pickle(ring(), str(tmp_path / "n.p"))
    with pytest.raises(ppw.InputError, match="--allow-pickle"):
        ppw.read_net(tmp_path / "n.p")


def test_json_that_names_a_foreign_class_is_refused(tmp_path):
    data = json.loads(pp.to_json(ring()))
    data["_object"]["extra"] = {"_module": "fractions", "_class": "Fraction", "_object": "1/2"}
    (tmp_path / "n.json").write_text(json.dumps(data))
    with pytest.raises(ppw.InputError, match=r"fractions\.Fraction"):
        ppw.read_net(tmp_path / "n.json")


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("content", [b"", b"{}", b"[1, 2", b"\x00\xff" * 40])
def test_damage_is_an_input_error(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ppw.InputError, match=name):
        ppw.read_net(tmp_path / name, allow_pickle=True)


def test_a_net_above_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(checks, "MOST_BUSES", 3)
    with pytest.raises(ppw.InputError, match="the limit is 3"):
        ppw.optimize_switching(ring())


def test_a_file_from_pandapower_2_keeps_its_geodata():
    data = Path(__file__).parents[1] / "data"
    net = ppw.read_net(data / "pandapower_2.json")
    table = ppw.assign_fire_risk(net, data / "format_1" / "zones.geojson", weights="fhsz")
    assert table["fire_weight"].tolist() == pytest.approx([0.6 * 10 / 14, 0, 0, 0], abs=1e-4)
    assert ppw.optimize_switching(net).actions["element"].tolist() == [0, 3]
