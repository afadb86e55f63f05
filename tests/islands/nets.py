"""Synthetic nets with grid-forming units."""

import json

import pandapower as pp

from tests.cases import FOLDER, case_net, case_options

CASES = FOLDER.parent / "island_cases"
TOWN = {"shutoff": "sections", "must_deenergize": ["canyon"], "duration_h": 4}


def reference(name):
    """A reference case, its net and its options."""
    case = json.loads((CASES / f"{name}.json").read_text())
    net = case_net(case)
    for bus, row in enumerate(case["buses"]):
        if "island_mw" in row:
            pp.create_sgen(net, bus, 0.0, max_p_mw=row["island_mw"], grid_forming=True)
    net.switch["can_fast_trip"] = [case["lines"][k]["can_fast_trip"] for k in net.switch["element"]]
    options = case_options(case) | {"ac": "repair", "limits": "no_worse"}
    if net.switch["can_fast_trip"].any():
        options |= {
            "fast_trip_ignition_factor": case["ignition_factor"],
            "fast_trip_outage_factor": case["outage_factor"],
            "setting_cost": case["setting"],
        }
    return case, net, options


def town(table="storage", p_mw=0.0, **columns):
    """A town of 0.5 MW and a farm of 0.2 MW, behind a canyon line. The unit stands in the town."""
    net = pp.create_empty_network(name="town")
    pp.create_buses(net, 4, 12.47, name=["substation", "junction", "town", "farm"])
    pp.create_ext_grid(net, 0)
    names = ["valley", "canyon", "lane"]
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 2.0, 0.3, 0.3, 0.0, 0.3, name=names)
    net.line["beta_per_mw"] = [0.0, 0.1, 0.0]
    pp.create_switches(net, [1, 2, 2], [1, 1, 2], "l", name=["foot", "head", "farm"])
    pp.create_loads(net, [2, 3], [0.5, 0.2], [0.1, 0.05], name=["clinic", "farm"])
    net.load["customers"], net.load["critical"] = [300, 4], [True, False]
    store = {"max_e_mwh": 8.0, "soc_percent": 50.0} if table == "storage" else {}
    columns = {"name": "unit", "sn_mva": 1.0, "grid_forming": True} | store | columns
    getattr(pp, f"create_{table}")(net, 2, p_mw=p_mw, **columns)
    return net
