"""A circuit that a net carries with it, and that the engine can solve."""

import base64
import copy
import gc
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.converter.opendss import guards
from pp_wildfire.converter.opendss.build import build_net, empty_net
from pp_wildfire.converter.opendss.layout import CircuitRows
from pp_wildfire.converter.opendss.notes import find_notes
from pp_wildfire.converter.opendss.process import engine_process
from pp_wildfire.converter.opendss.script import MOST_BYTES, Script
from pp_wildfire.converter.opendss.shapes import PowerSpan, ShapeUse, Steps
from pp_wildfire.converter.opendss.survey import Phasors
from pp_wildfire.errors import InputError

TABLE = "opendss_circuit"  # a ZIP file in base 64
_MASTER = "master.dss"
_CELL = 30_000  # characters; a cell in Excel holds 32,767
_MOST_KEPT = 2
_recent: dict[str, "Circuit"] = {}


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Reading makes many objects and no garbage. Searching them for it would double its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Circuit:
    """The one that the engine holds at this moment."""

    def __init__(self, script: Script, packed: str) -> None:
        process = engine_process()
        self.packed = process.loaded = packed
        with _no_collecting():
            self.layout = CircuitRows(process.call("survey"))
            self.net = build_net(self.layout)  # as it was read
        self.notes = find_notes(self.layout, script)
        self.runs_a_study = any(
            c.skipped and c.text.startswith("set mode") for c in script.commands
        )
        _recent[packed] = self
        for old in list(_recent)[:-_MOST_KEPT]:
            del _recent[old]

    def solve(self, changes: list[list[str]]) -> list[Phasors | None]:
        return self._call("solve", changes)

    def shape_use(self) -> ShapeUse | None:
        return self._call("shape_use")

    def power(self, use: ShapeUse, periods: list[Steps]) -> list[PowerSpan]:
        return self._call("power", use, periods)

    def _call(self, name: str, *arguments: Any) -> Any:
        process = engine_process()
        with process.lock:
            if process.loaded != self.packed:
                _load("load_files", _unpack(self.packed))
                process.loaded = self.packed
            return process.call(name, *arguments)


def read_opendss(master: Path) -> pandapowerNet:
    with engine_process().lock:
        engine_process().start()
        empty_net()  # in the meantime
        script = _load("load", master.absolute())
        circuit = Circuit(script, _pack(script))
    net, packed = copy.deepcopy(circuit.net), circuit.packed
    cells = [packed[start : start + _CELL] for start in range(0, len(packed), _CELL)]
    net[TABLE] = pd.DataFrame({"text": [f"zip {cell}" for cell in cells]})
    if circuit.notes:
        net["wildfire_note"] = "\n".join(circuit.notes)
    return net


def gathered(master: Path) -> Script:
    """The master with all that it reaches. Nothing is compiled."""
    return engine_process().call("script", master.absolute())


def circuit_of(net: pandapowerNet) -> Circuit:
    """A stored circuit is trusted no more than a master, and passes the same guards."""
    try:
        packed = "".join(cell.removeprefix("zip ") for cell in net[TABLE]["text"].sort_index())
        with engine_process().lock:
            return _recent.get(packed) or Circuit(_load("load_files", _unpack(packed)), packed)
    except InputError as error:
        raise InputError(f"net.{TABLE}: {error}") from error
    except (
        LookupError,
        TypeError,
        AttributeError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"net.{TABLE} is damaged. Read the OpenDSS master again.") from error


def _load(call: str, source: object) -> Script:
    engine_process().loaded = None
    return engine_process().call(call, source)


def _pack(script: Script) -> str:
    """Coordinates are in the net already."""
    commands = [c for c in script.commands if not c.text.startswith(guards.COORDINATE_FILES)]
    data = {name: content for name, content in script.data.items() if not name.endswith(".xy")}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in Script(commands, data).files(_MASTER).items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 3)
    return base64.b64encode(buffer.getvalue()).decode()


def _unpack(packed: str) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(base64.b64decode(packed))) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
            raise ValueError("too large")
        data = [name for name in archive.namelist() if re.fullmatch(r"[0-9]{1,9}\.data", name)]
        return {name: archive.read(name) for name in (_MASTER, *data)}
