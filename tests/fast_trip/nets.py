"""Synthetic nets with devices that can be set to fast trip."""

import pandapower as pp

from tests.cases import case_net, case_options, closed_lines
from tests.nets import ring

TERMS = {"fast_trip_ignition_factor": 0.25, "fast_trip_outage_factor": 2.0, "setting_cost": 10.0}


def trip_net(case):
    """A line's device is at its end a. `trip_at_b` adds one at b. `on` lists those that are on."""
    net = case_net(case)
    for k, line in enumerate(case["lines"]):
        for end, key in (("a", "can_fast_trip"), ("b", "trip_at_b")):
            if line.get(key):
                own = (net.switch["element"] == k) & (net.switch["bus"] == line[end])
                net.switch.loc[own, ["can_fast_trip", "fast_trip"]] = (
                    True,
                    end in line.get("on", ""),
                )
    return net


def setting_of(net, plan):
    """The closed lines, and the devices in fast trip as a line and its end."""
    on = net.switch[net.switch["fast_trip"].eq(True)]
    at_a = on["bus"].to_numpy() == net.line["from_bus"][on["element"]].to_numpy()
    ends = ("a" if each else "b" for each in at_a)
    return closed_lines(plan), frozenset(zip(on["element"], ends, strict=True))


def trip_options(case):
    return case_options(case) | {
        "fast_trip_ignition_factor": case["ignition_factor"],
        "fast_trip_outage_factor": case["outage_factor"],
        "setting_cost": case["setting"],
    }


def feeder():
    """The ring with its tie locked open. Recloser S1 feeds the town through the fire area.

    Line 1 fails with 0.01 and each failure does 100,000 of damage. Its fuse is at the far end.
    """
    net = ring()
    net.switch["type"] = ["LBS", "recloser", "LBS", "LBS"]
    net.switch["controllable"] = [True, True, True, False]
    pp.create_switch(net, 2, 1, "l", type="fuse", name="F1")
    net.line["beta_per_mw"], net.line["gamma"] = 0.0, [0.0, 0.01, 0.0, 0.0]
    net.line["fire_weight"], net.line["ignition_cost"] = [0, 1.0, 0, 0], [0, 1e5, 0, 0]
    net.load["customers"] = [10, 200, 5]
    return net
