"""What a master says about its switches, limits, lengths and customers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.converter.opendss.buses import real_places
from tests import plain_opendss as plain
from tests.opendss.test_check import TRANSFER, actions, replayed, risky

TRIPS = "phasetrip=900 groundtrip=900"


def read(folder, more, then=""):
    return ppw.read_net(plain.master(folder, more, then))


@pytest.mark.parametrize(
    "lock",
    ["switchedobj=line.tie switchedterm=2 state=open lock=y", "switchedobj=line.section lock=true"],
)
def test_a_locked_switch_stays(tmp_path, lock):
    plan = ppw.optimize_switching(
        risky(plain.master(tmp_path, f"{plain.OPEN_TIE}new swtcontrol.s {lock}"))
    )
    assert not actions(plan) and "has locked" in " ".join(plan.warnings)


@pytest.mark.parametrize(
    "controls",
    [
        f"open line.tie 2\nnew recloser.r monitoredobj=line.section {TRIPS}",
        f"open line.tie 2\nnew relay.r monitoredobj=line.risky switchedobj=line.section {TRIPS}",
        f"new recloser.r monitoredobj=line.tie monitoredterm=2 state=open {TRIPS}",
        "new fuse.a monitoredobj=line.section ratedcurrent=900\n"
        "new fuse.b monitoredobj=line.tie ratedcurrent=900 state=[open open open]",
        "new swtcontrol.a switchedobj=line.section normal=close\n"
        "new swtcontrol.b switchedobj=line.tie normal=open state=open",
    ],
)
def test_the_script_outlasts_a_change_of_mode(tmp_path, controls):
    spare = f"""
        new line.spare bus1=src bus2=a3 phases=1 switch=y
        new recloser.spare monitoredobj=line.spare {TRIPS}
        open line.spare 1
    """
    net = risky(path := plain.master(tmp_path, plain.TIE + controls + spare))
    net.switch["controllable"] = net.switch["name"] != "spare"
    plan = ppw.optimize_switching(net)
    assert actions(plan) == TRANSFER
    plan.to_dss(script := tmp_path / "switching.dss")
    after = plain.solved(path, f'redirect "{script}"', "set mode=daily number=1")
    assert after.open_lines == {"section", "spare"}


@pytest.mark.parametrize(
    ("limit", "moves"),
    [
        ("", True),
        ("set normvminpu=0.95", False),
        ("set emergvmin=0.945", False),
        ("set emergvminpu=0.8", True),
        ("load.far.vminnorm=0.95", False),
    ],
)
def test_the_masters_voltage_limits_hold(tmp_path, limit, moves):
    path = plain.master(tmp_path, f"{plain.OPEN_TIE}edit line.safe length=16\n{limit}")
    plan = ppw.optimize_switching(risky(path))
    assert (min(replayed(plan, path, tmp_path).vm_pu.values()) < 0.95) == moves


def test_a_series_reactor_has_the_rating_that_it_is_given(tmp_path):
    more = """
        edit line.safe bus1=r2
        new reactor.rated bus1=src bus2=r1 r=0 x=0.5 normamps=60
        new reactor.unrated bus1=r1 bus2=r2 r=0 x=0.5
    """
    net = risky(path := plain.master(tmp_path, plain.OPEN_TIE + more))
    assert net.impedance["max_i_ka"].tolist() == [0.06, np.inf]
    assert not actions(ppw.optimize_switching(net, ac="off", apply=False))
    after = plain.solved(path, "close line.tie 2", "open line.section 1")
    net.switch["closed"] = net.switch["name"] == "tie"
    for _ in ("in OpenDSS", "in pandapower"):
        found = ppw.evaluate_switching(net, limits="no_worse").ac.violations
        assert set(found["name"]) == {"rated"}
        assert found["value"].max() == pytest.approx(after.loading["reactor.rated"], rel=0.01)
        net.pop("opendss_circuit", None)


def test_lengths_are_those_that_opendss_solves_with(tmp_path):
    more = """
        new wiredata.w rac=0.3 runits=km gmrac=5 gmrunits=mm diam=10 radunits=mm
        new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=30 units=ft
        new line.twin like=safe bus1=b1 bus2=c1
        new line.third like=twin bus1=b1 bus2=c2 length=3
        new line.tuned bus1=b1 bus2=c3 linecode=wire length=4 c1=0
        new line.short bus1=b1 bus2=c4 length=5 unit=kilometers r1=0.3 x1=0.3
        new line.bare bus1=b1.1 bus2=c5.1 geometry=g length=600
        new line.same bus1=b1.1 bus2=c6.1 geometry=g length=0.6 units=km
    """
    lines = read(tmp_path, more).line.set_index("name").loc["twin":]
    assert lines["length_km"].tolist() == pytest.approx([2, 3, 4, 5, 0.6, 0.6])
    per_km = lines["r_ohm_per_km"]
    assert per_km.tolist() == pytest.approx([0.3] * 4 + [per_km["same"]] * 2, rel=1e-4)


def test_a_length_may_be_mended_if_the_ohms_stay(tmp_path):
    net = read(tmp_path, "")
    net.line["length_km"] *= 2
    with pytest.raises(ppw.InputError, match="length_km or r_ohm_per_km of line"):
        ppw.evaluate_switching(net)
    net.line[net.line.filter(like="_per_km").columns] /= 2
    assert ppw.evaluate_switching(net).ac.ok


def test_linetype_marks_devices(tmp_path):
    kinds = ("fuse", "rec", "brk", "disc", "elbow", "sect", "ldbrk")
    more = "".join(
        f"new line.{kind} bus1=b1 bus2={kind} switch={'yn'[k % 2]} linetype=swt_{kind}\n"
        for k, kind in enumerate(kinds)
    )
    found = read(tmp_path, more).switch.set_index("name").loc[list(kinds)]
    assert found.index[found["protective"]].tolist() == ["fuse", "rec", "brk"]
    assert found.index[found["controllable"]].tolist() == ["rec", "brk", "sect", "ldbrk"]


def test_the_legs_of_a_service_are_one_customer(tmp_path):
    more = "new transformer.t phases=1 windings=3 buses=[b1.1 x.1.0 x.0.2] kvs=[7.2 .12 .12]\n"
    services = {"house": ("1", "2", "1.2"), "duplex": ("1", "2", "1", "2"), "shed": ("2",)}
    for bus, legs in services.items():
        more += f"new line.{bus} phases=2 bus1=x.1.2 bus2={bus}.1.2 length=0.01\n"
        for k, leg in enumerate(legs):
            more += f"new load.{bus}{k} phases=1 bus1={bus}.{leg} kv=0.12 kw=1\n"
    net = read(tmp_path, more)
    count = net.load.groupby(net.load["bus"].map(net.bus["name"]))["customers"].sum()
    assert count[list(services)].tolist() == [1, 2, 1]


@pytest.mark.parametrize("state", ["", "open line.second 1"])
def test_a_second_circuit_on_higher_nodes_is_refused(tmp_path, state):
    more = f"new line.second bus1=src.1.2.3 bus2=a1.4.5.6 switch=yes\n{state}"
    with pytest.raises(ppw.InputError, match=r"line\.second carries .* nodes above 3"):
        read(tmp_path, more)


def test_a_neutral_is_no_second_circuit(tmp_path):
    more = """
        new line.four phases=2 bus1=b1.1.0 bus2=c.1.4 length=1
        new load.c phases=1 bus1=c.1.4 kv=7.2 kw=200
    """
    assert read(tmp_path, more).line["phases"].iloc[-1] == "A"


@pytest.mark.parametrize("points", ["npts=100000000", "np=1e8", "npts=(1e4 1e4 *)", "100000000"])
def test_a_huge_load_shape_is_refused(tmp_path, points):
    with pytest.raises(ppw.InputError, match=r"loadshape\.big.* over 80,000,000 points"):
        read(tmp_path, f"new loadshape.big {points} interval=1 mult=[1 2]")


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.sampled_from([(-122.5, 38.4), (0.05, 51.4), (6e5, 4.2e6)]),
    st.sampled_from([(0.0, 0.0), (-999.0, -999.0), (1.0, 1.0)]),
    st.lists(st.tuples(st.floats(-0.1, 0.1), st.floats(-0.1, 0.1)), min_size=1, max_size=5),
)
def test_filler_coordinates_are_missing(center, filler, offsets):
    real = {str(k): (center[0] + x, center[1] + y) for k, (x, y) in enumerate(offsets)}
    assert real_places(real | {"unknown": filler}) == real


def test_a_drawing_keeps_its_origin():
    places = {"a": (0.0, 0.0), "b": (100.0, 250.0), "c": (400.0, 50.0)}
    assert real_places(places) == places
    assert not real_places(dict.fromkeys(places, (0.0, 0.0)))
