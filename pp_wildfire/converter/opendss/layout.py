"""A surveyed circuit, sorted into the rows of pandapower's tables."""

from collections import defaultdict

from pp_wildfire.converter.opendss.branches import Branch, find_branches
from pp_wildfire.converter.opendss.buses import find_buses
from pp_wildfire.converter.opendss.survey import Element, Survey
from pp_wildfire.errors import InputError, name_some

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
        _refuse_second_circuits(survey.elements, self.volts)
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


def _refuse_second_circuits(elements: list[Element], volts: dict[str, complex]) -> None:
    """Nodes above 3 are taken as neutrals. A circuit on them would be one bus with the first."""
    found = []
    for each in elements:
        if not any(node > 3 for nodes in each.nodes for node in nodes):
            continue
        if each.kind in ("load", "generator", "pvsystem", "storage"):
            found += [] if each.phase_nodes(0) else [each.label]
        elif each.kind in ("line", "reactor") and len(set(each.buses)) == 2:
            wires = (nodes for nodes in zip(*each.nodes, strict=True) if max(nodes) > 3)
            ends = (end for nodes in wires for end in zip(each.buses, nodes, strict=True))
            found += [each.label] if any(_is_live(*end, volts) for end in ends) else []
    if found:
        raise InputError(
            f"{name_some(found)} carries or draws power on nodes above 3, as a second circuit on "
            "the same poles does. Give each circuit its own buses and lines, on nodes 1 to 3"
        )


def _is_live(bus: str, node: int, volts: dict[str, complex]) -> bool:
    """A neutral stays far below the phases of its bus."""
    phases = [abs(volts.get(f"{bus}.{phase}", 0)) for phase in (1, 2, 3)]
    return abs(volts.get(f"{bus}.{node}", 0)) > 0.5 * max(*phases, 200.0)


def is_on(element: Element) -> bool:
    return element.enabled and not element.is_open(0)
