import os
import sys

import geopandas as gpd
import pandapower as pp
import pandas as pd
import pytest

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.nets import opened, ring

DEMO, ZONES = (
    str(ppw.networks.example_file(name)) for name in ("demo.json", "demo_fire_zones.shp")
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(ring(), "net.json")
    return tmp_path


def test_run_writes_the_plan(folder, capsys):
    assert main(["run", "net.json", "--lock", "S0", "--out", "out"]) == 0
    assert "2 actions, passes the AC check, proven optimal" in capsys.readouterr().out
    assert (opened(pp.from_json("out/net.json")), opened(pp.from_json("net.json"))) == ([1], [3])
    assert pd.read_csv("out/actions.csv")["name"].tolist() == ["S3", "S1"]
    assert {file.name for file in (folder / "out").iterdir()} == {
        "net.json",
        "plan.json",
        "actions.csv",
        "actions.xlsx",
        "restoring.csv",
        "report.html",
        "lines.gpkg",
    }


def test_a_reader_that_leaves_costs_no_file(folder, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["run", "net.json", "--out", "out"]) == 0
    assert (folder / "out/report.html").exists()


def test_the_demo_is_an_ordinary_run(demo_plan):
    assert main(["run", DEMO, "--risk", ZONES, "--weights", "fhsz", "--out", "out"]) == 0
    assert ppw.read_plan("out/plan.json").actions.equals(demo_plan.actions)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--out out --ac off", 0, ""),
        ("--out out --ac check --check-cases 4,0", 1, ""),
        ("--out out --limits strict --min-vm-pu 0.9999", 1, "No plan is admissible"),
        ("--out out --shutoff maybe", 2, "shutoff must be one of"),
        ("--out out --risk missing.shp", 2, "There is no layer"),
        ("--out out --weights fhsz", 2, "without the map"),
        ("--out .", 2, "would overwrite the input"),
        ("--out net.json/out", 2, "Cannot write"),
    ],
)
def test_exit_status(flags, status, message, capsys):
    assert main(["run", "net.json", *flags.split()]) == status
    assert message in capsys.readouterr().err
    assert opened(pp.from_json("net.json")) == [3]


@pytest.mark.parametrize("name", ["lines.gpkg", "lines.shp"])
def test_risk_alone(name, demo, folder):
    assert main(["risk", DEMO, ZONES, "--weights", "fhsz", "--out", name]) == 0
    lines = gpd.read_file(name)
    assert lines.filter(like="beta").squeeze().tolist() == pytest.approx(
        demo.line["beta_per_mw"].tolist()
    )
    assert lines.filter(like="km_").sum().sum() == pytest.approx(demo.fire_exposure["km"].sum())
    assert (folder / "lines.png").read_bytes().startswith(b"\x89PNG")


def test_inspect(capsys):
    assert main(["inspect", ZONES]) == 0
    assert "--column HAZ_CLASS --weights fhsz" in capsys.readouterr().out


def test_the_studies():
    assert main(["trade-off", "net.json", "--out", "out"]) == 0
    assert pd.read_csv("out/trade_off.csv")["weighted_faults"].iloc[-1] == 0
    assert (
        main(
            [
                "rank-upgrades",
                "net.json",
                "--prices",
                "bury=1000",
                "--budget",
                "1500",
                "--out",
                "out",
            ]
        )
        == 0
    )
    assert pd.read_csv("out/upgrades.csv").query("chosen")["upgrade"].tolist() == ["bury"]


def test_upgrades_by_section_with_their_present_value(capsys):
    flags = "--by section --events-per-year 4 --years 10 --discount-rate 0 --prices clear=none"
    assert main(f"rank-upgrades net.json {flags} --budget 1e6 --out out".split()) == 0
    table = pd.read_csv("out/upgrades.csv")
    assert sorted(table["upgrade"]) == ["bury", "cover"]
    assert table["lines"].eq("(0,)").all()
    value = 40 * table["saving"] - table["cost"]
    assert table["net_present_value"].tolist() == pytest.approx(value.tolist())
    assert capsys.readouterr().err.count("Ignition has no price") == 1


def test_no_file_of_an_earlier_command_is_left_and_the_users_stay(folder):
    net = ring()
    net.switch["controllable"] = [True, True, True, False]
    pp.to_json(net, "radial.json")
    assert main(["trade-off", "radial.json", "--ac", "off", "--out", "out"]) == 0
    assert (folder / "out/plan_2.html").exists()
    (folder / "out/plan_2024.json").touch()
    assert main(["trade-off", "net.json", "--ac", "off", "--out", "out"]) == 0
    left = sorted(file.name for file in folder.glob("out/plan_*"))
    assert len(pd.read_csv("out/trade_off.csv")) == 1
    assert left == ["plan_0.html", "plan_0.json", "plan_2024.json"]
    assert main(["rank-upgrades", "net.json", "--out", "out"]) == 0
    left = {file.name for file in folder.glob("out/*")} - {"plan_2024.json"}
    assert left == {"upgrades.csv", "upgrades.gpkg", "by_budget.csv", "report.html"}


@pytest.mark.parametrize(
    ("command", "file", "cause"),
    [
        ("run net.json --limits strict --min-vm-pu 0.9999", "plan.json", "No plan"),
        ("demo --shutoff maybe", "plan.json", "shutoff must"),
        ("trade-off net.json --points 1000000000000", "trade_off.csv", "at most 1,000"),
        ("rank-upgrades net.json --budget -1", "upgrades.csv", "budget must"),
        ("batch no.toml", "summary.csv", "Cannot read"),
    ],
)
def test_a_run_that_fails_names_the_earlier_result(command, file, cause, folder, capsys):
    (folder / "out").mkdir()
    (folder / "out" / file).write_text("old")
    assert main([*command.split(), "--out", "out"]) in (1, 2)
    message = capsys.readouterr().err
    assert cause in message and f"{file} is from before this run" in message
    assert [each.read_text() for each in (folder / "out").iterdir()] == ["old"]


def test_a_suffix_in_capitals_does_not_get_an_input_overwritten(capsys):
    assert main(["risk", "net.json", "zones.gpkg", "--out", "zones.GPKG"]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_clone_that_is_not_installed_has_a_version(monkeypatch, capsys):
    monkeypatch.setattr("importlib.metadata.Distribution.discover", lambda **_: iter(()))
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == "not installed\n"
