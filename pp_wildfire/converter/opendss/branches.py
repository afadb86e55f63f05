"""Which of OpenDSS's elements make one branch of the net, and where its switches are."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pp_wildfire.converter.opendss.survey import CONTROLS, TRANSFORMERS, Element

SERIES_TABLES = {
    "line": "line",
    **dict.fromkeys(TRANSFORMERS, "trafo"),
    **dict.fromkeys(("reactor", "capacitor"), "impedance"),
}
Controls = dict[str, list[Element]]  # by the label of the element that they switch


class Switch(NamedTuple):
    closed: bool
    controls: list[Element]  # the fuses, reclosers, relays and SwtControls that work it

    @property
    def locked(self) -> bool:
        return any(each.values.get("lock") == "yes" for each in self.controls)


@dataclass
class Branch:
    """One element, or several on different phases between the same buses."""

    table: str
    ends: tuple[str, str]
    members: list[Element]
    switches: dict[str, Switch] = field(default_factory=dict)  # by bus
    in_service: bool = True

    @property
    def closed(self) -> bool:
        return self.in_service and all(switch.closed for switch in self.switches.values())

    def nodes(self, bus: str) -> set[int]:
        """The phases that it has at one of its ends."""
        found = set()
        for member in self.members:
            for terminal in terminals_at(member, bus):
                if member.kind in TRANSFORMERS:
                    found |= set(member.phase_nodes(terminal))
                else:
                    found |= {member.nodes[terminal][k] for k in member.carrying()}
        return found & {1, 2, 3}


def terminals_at(element: Element, bus: str) -> list[int]:
    return [terminal for terminal, at in enumerate(element.buses) if at == bus]


def is_switch(line: Element) -> bool:
    return line.values["switch"] == "yes" or line.values["linetype"].startswith("swt")


def switched_terminal(control: Element, element: Element) -> int:
    """From 0."""
    return min(max(int(control.values["switchedterm"]), 1), len(element.buses)) - 1


def find_branches(elements: list[Element]) -> list[Branch]:
    controls: Controls = {}
    for each in elements:
        if each.kind in CONTROLS:
            controls.setdefault(each.values["switchedobj"], []).append(each)
    between: dict[frozenset[str], list[Branch]] = {}
    # Transformers come first, so that a bank is whole when its jumpers look for it.
    for each in sorted(elements, key=lambda each: each.kind not in TRANSFORMERS):
        if each.kind not in SERIES_TABLES or not each.phase_nodes(0):
            continue
        for far in dict.fromkeys(bus for bus in each.buses if bus != each.buses[0]):
            new = _branch(each, far, controls.get(each.label, []))
            others = between.setdefault(frozenset(new.ends), [])
            if bank := next((old for old in others if _belongs(new, old)), None):
                bank.members.append(each)
                _add_controls(bank, new)
            else:
                others.append(new)
    branches = [branch for group in between.values() for branch in group]
    for branch in branches:
        marked = branch.table == "line" and any(map(is_switch, branch.members))
        if marked and not branch.switches:
            branch.switches = {branch.ends[0]: Switch(True, [])}
    return sorted(branches, key=lambda branch: branch.members[0].position)


def _branch(element: Element, far: str, controls: list[Element]) -> Branch:
    ends = (element.buses[0], far)
    branch = Branch(SERIES_TABLES[element.kind], ends, [element])
    opened = [bus for bus in ends if all(map(element.is_open, terminals_at(element, bus)))]
    if branch.table == "impedance":  # pandapower has no switch for it
        branch.in_service = element.enabled and not opened
        return branch
    if branch.table == "trafo":
        branch.in_service = element.enabled
    at: dict[str, list[Element]] = {}
    for control in controls:
        if (bus := element.buses[switched_terminal(control, element)]) in ends:
            at.setdefault(bus, []).append(control)
    if branch.table == "line" and not element.enabled and not opened:
        opened = [next(iter(at), far)]
    if element.values.get("switch") == "yes":  # one device, however many terminals are open
        bus = [*opened, *at, ends[0]][0]
        branch.switches = {bus: Switch(not opened, controls)}
    else:
        branch.switches = {
            bus: Switch(bus not in opened, at.get(bus, []))
            for bus in ends
            if bus in opened or bus in at
        }
    return branch


def _belongs(new: Branch, bank: Branch) -> bool:
    """Plain lines on different phases stay apart, since each has its own length and risk."""
    if new.closed != bank.closed:
        return False
    bus, first = bank.ends[0], bank.members[0]
    if bank.table == "trafo":
        units = [each for each in bank.members if each.kind in TRANSFORMERS]
        if first.values["phases"] > 1 or len(units) == 3:
            return False
        if new.table == "line":  # a jumper for the phase that has no regulator
            return new.closed and len(new.nodes(bus)) < 3
        taken = [set(each.phase_nodes(terminals_at(each, bus)[0])) for each in units]
        single = new.table == "trafo" and new.members[0].values["phases"] == 1
        return single and new.ends == bank.ends and new.nodes(bus) not in taken
    switched = bool(new.switches and bank.switches) and new.table == "line"
    return switched and not new.nodes(bus) & bank.nodes(bus)


def _add_controls(bank: Branch, new: Branch) -> None:
    if bank.switches:
        for bus, switch in new.switches.items():
            at = bus if bus in bank.switches else next(iter(bank.switches))
            old = bank.switches[at]
            bank.switches[at] = old._replace(controls=old.controls + switch.controls)
