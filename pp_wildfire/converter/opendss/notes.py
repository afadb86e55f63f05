"""What the net leaves out of a circuit, or assumes about it."""

from collections.abc import Iterable

from pp_wildfire.converter.opendss.branches import is_switch
from pp_wildfire.converter.opendss.buses import NEARBY_KM, real_places
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.script import Script
from pp_wildfire.converter.opendss.survey import PROTECTIVE
from pp_wildfire.errors import name_some

SNAPSHOT_ONLY = "The plan is for a snapshot, with no load shape applied."


def _some(names: Iterable[str], remark: str) -> list[str]:
    found = list(dict.fromkeys(names))
    return [remark.format(name_some(found, 6))] if found else []


def find_notes(layout: CircuitRows, script: Script) -> list[str]:
    survey, lines = layout.survey, layout.branches["line"]
    branches = [branch for some in layout.branches.values() for branch in some]
    placed = {c.position for b in branches for s in b.switches.values() for c in s.controls}
    devices = [each for each in survey.elements if each.kind in PROTECTIVE]
    plain = [b for b in lines if not is_switch(b.members[0])]
    places = real_places(survey.places)
    live = {node.rpartition(".")[0] for node, each in layout.volts.items() if abs(each) > 1}
    skipped = [each.text for each in script.commands if each.skipped]
    notes = [
        *_some(
            (text for text in skipped if text.lower().startswith("set mode")),
            "The master's {} was skipped. " + SNAPSHOT_ONLY,
        ),
        *_some(
            (text for text in skipped if not text.lower().startswith("set mode")),
            "These commands of the master do not build the circuit, and were skipped: {}.",
        ),
        *_some(
            (each.label for each in layout.left_out if each.enabled),
            "The net leaves out {}. Only the check in OpenDSS has them.",
        ),
        *_some(
            (each.label for each in layout.at_buses["ward"]),
            "The net has {} as fixed power, in net.ward. No scaling acts on them.",
        ),
        *_some(
            (
                f"{each.label} (in {branch.members[0].name})"
                for branch in branches
                for each in branch.members[1:]
                if each.kind == "line"
            ),
            "Switches and jumpers of different phases between two buses are one device: {}.",
        ),
        *_some(
            (each.label for each in devices if each.position not in placed),
            "{} count as no protection, since they are on no line or transformer.",
        ),
        *_some(
            (each.label for each in devices if not each.enabled and each.position in placed),
            "{} are disabled, as masters do to keep them from tripping, and still count as "
            "protection. Set net.switch['protective'] to False for any that is really bypassed.",
        ),
        *_some(
            (
                branch.members[0].label
                for branch in plain
                if any(not s.closed and not s.controls for s in branch.switches.values())
            ),
            "{} are open or disabled, and taken as ties, though they are not marked as switches. "
            "Name any that cannot be closed in the option locked.",
        ),
        *_some(
            (b.members[0].label for b in plain if b.members[0].values["units"] == "none"),
            "The length of {} has no unit, and is read in units of 1,000 ft. Failure rates and "
            "fire risk grow with it, so give units= in the model.",
        ),
        *_some(
            (name for name, bus in layout.buses.items() if bus.guessed and name in live),
            "Bus {} has no voltage base that fits, and takes its nameplate voltage. Complete "
            "voltagebases in the master.",
        ),
        *_some(
            (name for name, bus in layout.buses.items() if bus.place and name not in places),
            f"Bus {{}} has no coordinates, and takes those of a bus within {1e3 * NEARBY_KM:g} m, "
            "or further away if it has no supply.",
        ),
        *_some(
            (name for name in survey.places if name not in places),
            "The coordinates of bus {} are a filler such as 0, 0, and count as missing.",
        ),
        *_some(
            (b.members[0].label for b in branches if any(s.locked for s in b.switches.values())),
            "A SwtControl has locked {}, so no plan moves it.",
        ),
        *_some(
            (m.label for b in layout.branches["impedance"] for m in b.members if not m.amps),
            "{} has no rating, so no overload of it can be seen. Give it normamps.",
        ),
    ]
    if survey.year:
        notes.append(f"The net's loads lack the growth to year {survey.year}. The check has it.")
    if survey.solution is None:
        notes.append("OpenDSS does not converge on the master as it is, or its controls hunt.")
    return notes
