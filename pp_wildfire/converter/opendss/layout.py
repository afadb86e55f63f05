"""A surveyed circuit, sorted into the rows of pandapower's tables."""

from collections import defaultdict

from pp_wildfire.converter.opendss.branches import Branch, find_branches
from pp_wildfire.converter.opendss.buses import find_buses
from pp_wildfire.converter.opendss.survey import Element, Survey

_TABLES = {
    "load": "load",
    **dict.fromkeys(("generator", "pvsystem"), "sgen"),
    "storage": "storage",
    "vsource": "ext_grid",
    **dict.fromkeys(("capacitor", "reactor", "fault"), "shunt"),
    **dict.fromkeys(("isource", "vccs", "indmach012"), "ward"),
}


class CircuitRows:
    """An element's index in the net is its position here."""

    def __init__(self, survey: Survey) -> None:
        self.survey, found = survey, find_branches(survey.elements)
        self.buses = find_buses(survey, found)
        self.volts = survey.solution.volts() if survey.solution else {}
        self.bus_index = {name: index for index, name in enumerate(self.buses)}
        self.branches: dict[str, list[Branch]] = {"line": [], "trafo": [], "impedance": []}
        for branch in found:
            self.branches[branch.table].append(branch)
        in_branches = {member.position for branch in found for member in branch.members}
        self.at_buses: dict[str, list[Element]] = defaultdict(list)
        self.left_out: list[Element] = []
        for each in survey.elements:
            if each.nodes and each.position not in in_branches:
                fits = each.kind in _TABLES and len(set(each.buses)) == 1
                (self.at_buses[_TABLES[each.kind]] if fits else self.left_out).append(each)


def is_on(element: Element) -> bool:
    return element.enabled and not element.is_open(0)
