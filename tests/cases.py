"""The reference cases: synthetic 8-bus nets whose optima were found by brute force."""

import json
import math
from pathlib import Path

import pandapower as pp
import pytest

FOLDER = Path(__file__).parent / "data" / "cases"
SHARED = Path(__file__).parents[2] / "shared"


def shared(*parts):
    """A path among the public data sets, which the repository does not hold."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the public data in ../shared/{'/'.join(parts)} is absent")
    return path


def case_names(*patterns):
    return sorted(path.stem for pattern in patterns for path in FOLDER.glob(f"{pattern}.json"))


def read_case(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def case_net(case):
    net = pp.create_empty_network()
    pp.create_buses(
        net, len(case["buses"]), case["vn_kv"], min_vm_pu=case["v_min"], max_vm_pu=case["v_max"]
    )
    for bus, vm_pu in case["sources"].items():
        pp.create_ext_grid(net, int(bus), vm_pu=vm_pu)
    for bus, row in enumerate(case["buses"]):
        if row["p"] or row["q"]:
            pp.create_load(net, bus, row["p"], row["q"])
        if row.get("g"):
            pp.create_sgen(net, bus, row["g"])
    for row in case["lines"]:
        max_i_ka = row["s"] / (math.sqrt(3) * case["vn_kv"])
        line = pp.create_line_from_parameters(
            net, row["a"], row["b"], 1.0, row["r"], row["x"], 0.0, max_i_ka
        )
        if row["switchable"]:
            pp.create_switch(net, row["a"], line, "l", closed=row["closed"])
    net.line["gamma"] = [row["gamma"] for row in case["lines"]]
    net.line["beta_per_mw"] = [row["beta"] for row in case["lines"]]
    if any("ignition" in row for row in case["lines"]):
        net.line["ignition_cost"] = [row.get("ignition", 0.0) for row in case["lines"]]
    return net


def case_options(case):
    return {
        "energy_cost_per_mwh": case["energy"],
        "shed_cost_per_mwh": case["shed"],
        "switching_cost": case["switch"],
        "max_outages": case["k"],
        "shedding": case["shedding"],
        "duration_h": 1,
        "limits": "strict",
        "ac": "off",
    }
