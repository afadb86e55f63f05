"""A net's switch state as OpenDSS commands."""

import re
from typing import NamedTuple

from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.opendss.branches import Branch, switched_terminal
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.survey import Element
from pp_wildfire.converter.opendss.syntax import quote
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.wiring import SWITCHED_TABLE, UNIT_TABLES, Key


class Position(NamedTuple):
    in_service: bool = True
    open_at: frozenset[str] = frozenset()  # buses


CLOSED = Position()
Positions = dict[Key, Position]  # of the branches that are not closed


def branch_of(net: pandapowerNet, table: str, index: int) -> Key:
    """The branch that an action moves."""
    if table != "switch":
        return table, index
    return SWITCHED_TABLE[net.switch.at[index, "et"]], int(net.switch.at[index, "element"])


def positions(layout: CircuitRows, net: pandapowerNet, state: Opened) -> Positions:
    names, found = list(layout.buses), Positions()
    for table in ("trafo", "impedance"):
        idle = net[table].index[~Columns(net, table, []).in_service]
        found |= {(table, index): Position(False) for index in idle}
    for table, index in (key for key in state if key[0] not in UNIT_TABLES):
        in_service, open_at = found.get(key := branch_of(net, table, index), CLOSED)
        if table == "switch":
            found[key] = Position(in_service, open_at | {names[int(net.switch.at[index, "bus"])]})
        else:
            found[key] = Position(False, open_at)
    return found


def _as_read(branch: Branch) -> Position:
    opened = (bus for bus, switch in branch.switches.items() if not switch.closed)
    return Position(branch.in_service, frozenset(opened))


def positions_as_read(layout: CircuitRows) -> Positions:
    return {
        (table, index): _as_read(branch)
        for table, branches in layout.branches.items()
        for index, branch in enumerate(branches)
        if not branch.closed
    }


def moves(layout: CircuitRows, before: Positions, after: Positions) -> dict[Key, list[str]]:
    """The commands for each branch that moves."""
    found = {}
    for key in sorted(before.keys() | after.keys()):
        if (start := before.get(key, CLOSED)) != (end := after.get(key, CLOSED)):
            branch = layout.branches[key[0]][key[1]]
            found[key] = _hold(branch, end, always=True)
            for member in branch.members:
                found[key] += _move(member, *(_held(member, branch, at) for at in (start, end)))
    return found


def hold_as_read(layout: CircuitRows) -> list[str]:
    """For the switches that the master left in another state than their controls' normal one."""
    branches = (branch for some in layout.branches.values() for branch in some)
    return [command for each in branches for command in _hold(each, _as_read(each), always=False)]


def _hold(branch: Branch, position: Position, *, always: bool) -> list[str]:
    """Each control puts its switch in its normal state at a reset, as at any change of mode."""
    commands, members = [], {each.label: each for each in branch.members}
    controls = (each for switch in branch.switches.values() for each in switch.controls)
    for control in (each for each in controls if each.enabled):
        member = members[control.values["switchedobj"]]
        terminal, poles = (
            switched_terminal(control, member),
            re.findall(r"\w+", control.values["normal"]),
        )
        states = ["open" if terminal in _held(member, branch, position)[1] else "closed"] * len(
            poles
        )
        in_part = member.opened[terminal] and not member.is_open(terminal)
        if not always and (states == poles or in_part or control.values.get("lock") == "yes"):
            continue
        if control.kind == "swtcontrol":
            commands.append(enable(control, False))
        elif not in_part or "open" in states:
            state = quote(" ".join(states))
            commands.append(f"edit {quote(control.label)} state={state} normal={state}")
    return commands


def enable(element: Element, on: bool) -> str:
    return f"edit {quote(element.label)} enabled={'yes' if on else 'no'}"


def _held(member: Element, branch: Branch, position: Position) -> tuple[bool, set[int]]:
    """Whether the element is enabled in that position, and its open terminals."""
    terminals = range(len(member.buses))
    if position == _as_read(branch) or not position.in_service:
        enabled = member.enabled and position == _as_read(branch)
        return enabled, set(filter(member.is_open, terminals))
    return True, {each for each in terminals if member.buses[each] in position.open_at}


def _move(member: Element, start: tuple[bool, set[int]], end: tuple[bool, set[int]]) -> list[str]:
    name = quote(member.label)
    commands = [f"open {name} {terminal + 1}" for terminal in sorted(end[1] - start[1])]
    for terminal in sorted(start[1] - end[1]):
        commands.append(f"close {name} {terminal + 1}")
        if not member.is_open(terminal):  # the master has single conductors open
            commands += [f"open {name} {terminal + 1} {k + 1}" for k in member.opened[terminal]]
    return commands + ([enable(member, end[0])] if start[0] != end[0] else [])
