"""MATPOWER and CGMES, each as a 20 kV source that feeds 2 MW and 1 Mvar through 3 + j4 ohms."""

import zipfile

import pandapower as pp
import pytest
from scipy.io import savemat

import pp_wildfire as ppw
from pp_wildfire.cli import main

# V⁴ + (2 (RP + XQ) - 20²) V² + |Z|² |S|² = 0
FAR_VM_PU = ((380 + (380**2 - 4 * 25 * 5) ** 0.5) / 2) ** 0.5 / 20
CASE = """function mpc = two  % synthetic
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and kvar
    1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
    7, 1, 2000, 1000, 0, 0, 1, 1, 0, ...
        20, 1, 1.1, 0.9
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0 0 0 0 0 0 0 0 0 0 0 0];
mpc.branch = [1 7 3 4 0 0 0 0 0 0 1 -360 360; 1 7 9 9 0 0 0 0 0 0 0 -360 360];
mpc.bus_name = {'a'; 'b'};
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def far_voltage(net):
    pp.runpp(net, numba=False)
    return net.res_bus["vm_pu"].min()


def test_matpower(tmp_path):
    (tmp_path / "two.m").write_text(CASE, encoding="utf-16", newline="\r")
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [7, 1, 2, 1, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    ]
    gen, branch = [1, 0, 0, 10, -10, 1, 100, 1, 10, 0], [1, 7, 0.075, 0.1, *[0] * 6, 1, -360, 360]
    savemat(
        tmp_path / "two.mat", {"mpc": {"baseMVA": 10, "bus": bus, "gen": gen, "branch": branch}}
    )
    for name in ("two.m", "two.mat"):
        net = ppw.read_net(tmp_path / name)
        assert far_voltage(net) == pytest.approx(FAR_VM_PU)
        assert net.bus["name"].tolist() == ["1", "7"]
    said = " ".join(ppw.evaluate_switching(net).warnings)
    assert "counts as 1 km" in said
    assert "has no rating" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.bus(:, PD) = 2 * mpc.bus(:, PD);", "code that changes the case"),
        (CASE.replace("* 1e6", "* 1e3"), "code that changes the case"),
        (CASE.replace("0 20 1", "0 0 1").partition("Vbase")[0], "bus 1 has no baseKV"),
        ("x = 1;", "lacks mpc.baseMVA"),
    ],
)
def test_matpower_refusals(text, message, tmp_path):
    (tmp_path / "two.m").write_text(text)
    with pytest.raises(ppw.InputError, match=message):
        ppw.read_net(tmp_path / "two.m")


def profile(kind, objects, version):
    """Each object is its class, its id, and its properties. One that begins with # is a link."""
    space = {2: "2013/CIM-schema-cim16", 3: "CIM100"}[version]
    body = ""
    for cim, key, properties in objects:
        own = {"IdentifiedObject.name": key} if kind == "EQ" else {}
        body += f'<cim:{cim} rdf:ID="{key}">' if own else f'<cim:{cim} rdf:about="#{key}">'
        for name, value in (own | properties).items():
            link = str(value).startswith("#")
            body += (
                f'<cim:{name} rdf:resource="{value}"/>'
                if link
                else f"<cim:{name}>{value}</cim:{name}>"
            )
        body += f"</cim:{cim}>\n"
    title = {
        ("EQ", 2): "http://entsoe.eu/CIM/EquipmentCore/3/1",
        ("SSH", 2): "http://entsoe.eu/CIM/SteadyStateHypothesis/1/1",
        ("EQ", 3): "http://iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0",
        ("SSH", 3): "http://iec.ch/TC57/ns/CIM/SteadyStateHypothesis-EU/3.0",
    }[kind, version]
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/{space}#"'
        ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
        ' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">\n'
        f'<md:FullModel rdf:about="urn:uuid:{kind}"><md:Model.profile>{title}</md:Model.profile>'
        f"</md:FullModel>\n{body}</rdf:RDF>"
    )


def cgmes(version):
    inside, grid = {"Equipment.EquipmentContainer": "#level"}, "ExternalNetworkInjection"
    level = {"VoltageLevel.BaseVoltage": "#kv", "VoltageLevel.Substation": "#yard"}
    line = {"Conductor.length": 2, "ConductingEquipment.BaseVoltage": "#kv"}
    line |= {f"ACLineSegment.{name}": x for name, x in {"r": 3, "x": 4, "bch": 0, "gch": 0}.items()}
    equipment = [
        ("BaseVoltage", "kv", {"BaseVoltage.nominalVoltage": 20}),
        ("Substation", "yard", {}),
        ("VoltageLevel", "level", level),
        *(
            ("ConnectivityNode", k, {"ConnectivityNode.ConnectivityNodeContainer": "#level"})
            for k in "abc"
        ),
        (
            "RegulatingControl",
            "held",
            {
                "RegulatingControl.Terminal": "#grid1",
                "RegulatingControl.mode": "#RegulatingControlModeKind.voltage",
            },
        ),
        (grid, "grid", inside | {"RegulatingCondEq.RegulatingControl": "#held"}),
        ("Breaker", "0101", inside | {"Switch.normalOpen": "false"}),
        ("ACLineSegment", "line", line),
        ("EnergyConsumer", "load", inside),
    ]
    injection = {f"{grid}.referencePriority": 1, f"{grid}.p": 0, f"{grid}.q": 0}
    state = [
        (grid, "grid", injection | {"RegulatingCondEq.controlEnabled": "true"}),
        (
            "RegulatingControl",
            "held",
            {"RegulatingControl.targetValue": 20, "RegulatingControl.enabled": "true"},
        ),
        ("Breaker", "0101", {"Switch.open": "false"}),
        ("EnergyConsumer", "load", {"EnergyConsumer.p": 2, "EnergyConsumer.q": 1}),
    ]
    for owner, nodes in {"grid": "a", "0101": "ab", "line": "bc", "load": "c"}.items():
        for k, node in enumerate(nodes, 1):
            ends = {
                "Terminal.ConductingEquipment": f"#{owner}",
                "Terminal.ConnectivityNode": f"#{node}",
            }
            equipment.append(("Terminal", f"{owner}{k}", ends | {"ACDCTerminal.sequenceNumber": k}))
            state.append(("Terminal", f"{owner}{k}", {"ACDCTerminal.connected": "true"}))
    if version == 3:
        for cim, _, properties in state:
            properties |= (
                {} if cim in ("Terminal", "RegulatingControl") else {"Equipment.inService": "true"}
            )
        state.append(("Equipment", "line", {"Equipment.inService": "true"}))
    return {"EQ": profile("EQ", equipment, version), "SSH": profile("SSH", state, version)}


def with_device(folder, version, cim):
    for kind, text in cgmes(version).items():
        (folder / f"feeder_{kind}.xml").write_text(text.replace("cim:Breaker", f"cim:{cim}"))
    return ppw.read_net(folder / "feeder_EQ.xml")


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("version", "cim", "kind"), [(2, "Fuse", "fuse"), (3, "Recloser", "CB"), (3, "Jumper", "DS")]
)
def test_cgmes_keeps_every_class_of_switch(version, cim, kind, tmp_path):
    net = with_device(tmp_path, version, cim)
    assert net.switch["type"].tolist() == [kind]
    assert far_voltage(net) == pytest.approx(FAR_VM_PU)


def test_cgmes_equipment_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(ppw.InputError, match="cannot read the equipment 0101"):
        with_device(tmp_path, 2, "FrequencyConverter")


@pytest.mark.sampled(2)
@pytest.mark.parametrize("version", [2, 3])
def test_cgmes(version, tmp_path):
    with zipfile.ZipFile(tmp_path / "feeder.zip", "w") as archive:
        for kind, text in cgmes(version).items():
            archive.writestr(f"model/feeder_{kind}.xml", text)
            (tmp_path / f"feeder_{kind}.xml").write_text(text)
    net = ppw.read_net(tmp_path / "feeder_EQ.xml")
    assert far_voltage(net) == pytest.approx(FAR_VM_PU)
    assert net.switch["name"].tolist() == ["0101"]
    assert main(["run", str(tmp_path / "feeder.zip"), "--out", str(tmp_path / "out")]) == 0
    assert ppw.read_net(tmp_path / "out/net.json").load["p_mw"].tolist() == [2]
    (tmp_path / "feeder_SSH.xml").unlink()
    with pytest.raises(ppw.InputError, match="needs its SSH profile"):
        ppw.read_net(tmp_path / "feeder_EQ.xml")
