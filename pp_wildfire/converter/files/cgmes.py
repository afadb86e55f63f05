"""CGMES models, through pandapower's converter."""

import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.text import MOST_BYTES, check_file, decode

_PROFILE = re.compile(r"(?i)(?<![a-z])(EQ|SSH|TP|SV|GL|DL)(?![a-z])")
_NEEDED = {"EQ": "EquipmentCore|CoreEquipment", "SSH": "SteadyStateHypothesis"}
# pandapower drops these classes of switch. Each is read as its parent class, and gets this type.
_SWITCHES = {
    "Fuse": ("Switch", "fuse"),
    "Recloser": ("Breaker", "CB"),
    "DisconnectingCircuitBreaker": ("Breaker", "CB"),
    "ProtectedSwitch": ("Switch", "CB"),
    "Sectionaliser": ("Switch", "DS"),  # it opens only a dead line
    "Jumper": ("Disconnector", "DS"),
    "Cut": ("Disconnector", "DS"),
}
_SWITCH_TAG = re.compile(rf"(</?[\w.-]+:)({'|'.join(_SWITCHES)})(?=[\s/>])([^>]*)")
_ID = re.compile(r""":(?:ID|about)\s*=\s*["']#?([^"']+)""")


def _as_known_switches(text: str, types: dict[str, str]) -> str:
    """`types` gains the type of each switch that is renamed, by its ID."""

    def renamed(tag: re.Match[str]) -> str:
        parent, kind = _SWITCHES[tag[2]]
        types.update(dict.fromkeys(_ID.findall(tag[3]), kind))
        return tag[1] + parent + tag[3]

    return _SWITCH_TAG.sub(renamed, text)


def _refuse_dropped(net: pandapowerNet, terminals: pd.DataFrame) -> None:
    """Equipment between two nodes that the net lacks would leave all behind it without supply."""
    counts = terminals["ConductingEquipment"].value_counts()
    read = (net[t]["origin_id"] for t in net if "origin_id" in getattr(net[t], "columns", ()))
    if len(lost := counts.index[counts > 1].difference(pd.concat(read).dropna())):
        raise InputError(
            f"pandapower's converter cannot read the equipment {name_some(lost)}, which joins two "
            "nodes. Export it as a switch, a line or a transformer, with all its terminals"
        )


def _unzipped(file: Any, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """Each profile is often zipped again on its own."""
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name = member.filename.lower()
            if member.file_size > MOST_BYTES:
                raise InputError(f"it unpacks to more than {MOST_BYTES >> 30} GiB. Split the model")
            if name.endswith(".zip") and not depth:
                yield from _unzipped(io.BytesIO(archive.read(member)), 1)
            elif name.endswith((".xml", ".rdf")) and "__macosx" not in name:
                yield member.filename, archive.read(member)


def _documents(path: Path) -> Iterator[tuple[str, bytes]]:
    """A zip's, or those of one file and of the others that differ by their profile."""
    if path.suffix.lower() == ".zip":
        files = [path]
    else:
        model = _PROFILE.sub("", path.name)
        files = [each for each in path.parent.iterdir() if _PROFILE.sub("", each.name) == model]
    for file in sorted(files):
        check_file(file)
        is_zip = file.suffix.lower() == ".zip"
        yield from _unzipped(file) if is_zip else [(file.name, file.read_bytes())]


def from_cgmes(path: Path) -> pandapowerNet:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict  # slow to import
    from pandapower.converter.cim.cim_classes import CimParser

    with tempfile.TemporaryDirectory() as scratch:
        files: list[Path] = []
        heads, size, types = "", 0, dict[str, str]()
        for name, data in _documents(path):
            if (size := size + len(data)) > MOST_BYTES:
                raise InputError(f"it is larger than {MOST_BYTES >> 30} GiB. Split the model")
            text = re.sub(r"\A\s*<\?xml[^>]*>", "", decode(data, name))
            heads += text[:20_000]
            files.append(Path(scratch, f"{len(files)}.xml"))
            files[-1].write_text(_as_known_switches(text, types), encoding="utf-8")
        if lacking := [name for name, mark in _NEEDED.items() if not re.search(mark, heads)]:
            raise InputError(
                f"a CGMES model needs its {' and '.join(lacking)} profile. Put all its files into"
                " one zip, and pass that"
            )
        version = "3.0" if "/CIM100" in heads else "2.4.15"
        parser = CimParser(cgmes_version=version, ignore_errors=False)
        parser.parse_files(list(map(str, files)), prepare_cim_net=True, set_data_types=True)
    if version == "3.0":  # the converter seeks this on the lines, but SSH has it under Equipment
        lines, states = parser.cim["eq"]["ACLineSegment"], parser.cim["ssh"]["Equipment"]
        off = states["rdfId"][states["inService"].astype(str).str.lower() == "false"]
        lines["inService"] = ~lines["rdfId"].isin(off)
    net = from_cim_dict(
        parser, cim_version=version, create_tap_controller=False, ignore_errors=False
    )
    _refuse_dropped(net, parser.cim["eq"]["Terminal"])
    if types:
        net.switch["type"] = net.switch["origin_id"].map(types).fillna(net.switch["type"])
    net.pop("CGMES", None)  # the parsed files, which pandapower cannot save and read back
    net.pop("report_container", None)
    net.name = path.stem
    net["wildfire_note"] = (
        "The net comes from CGMES. Its taps stay where they are, and all its lines count as"
        " overhead unless net.line['type'] is set to 'cs'."
    )
    return net
