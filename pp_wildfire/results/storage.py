"""The plan file: JSON with a format version, a fingerprint of the net, and a checksum."""

import hashlib
import json
import math
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.geo.layout import at_their_buses
from pp_wildfire.io.text import read_text
from pp_wildfire.model.record import AcCheck, MapData, Outcome, Reasons, Sequence, Simulation
from pp_wildfire.model.result import Costs
from pp_wildfire.model.wiring import Wiring
from pp_wildfire.operations.patrols import with_patrols

FORMAT, FORMAT_VERSION = "pp_wildfire plan", 2
# Stored plans hold these tags. A class may be renamed; its tag may not.
_RECORDS = {
    "AcCheck": AcCheck,
    "Costs": Costs,
    "Outcome": Outcome,
    "Picture": MapData,
    "Reasons": Reasons,
    "Sequence": Sequence,
    "Simulation": Simulation,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def _cells(column: pd.Series) -> Any:
    plain = column.dtype.kind in "biuf" and np.isfinite(column).all()
    return column.tolist() if plain else encode(column.tolist())


def encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [[name, str(column.dtype), _cells(column)] for name, column in value.items()]
        return {
            "type": "table",
            "index": value.index.tolist(),
            "index_name": value.index.name,
            "columns": columns,
        }
    if is_dataclass(value):
        return {"type": _TAGS[type(value)]} | {
            each.name: encode(getattr(value, each.name)) for each in fields(value)
        }
    if isinstance(value, dict):
        return {name: encode(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("type") == "table":
        index = pd.Index(value["index"], dtype=int, name=value["index_name"])
        columns = {
            name: pd.Series(cells, index=index, dtype=dtype)
            for name, dtype, cells in value["columns"]
        }
        return pd.DataFrame(columns, index=index)
    parts = {name: decode(each) for name, each in value.items() if name != "type"}
    return _RECORDS[value["type"]](**parts) if "type" in value else parts


def checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def dumps(parts: dict[str, Any]) -> str:
    content = encode(parts)
    head = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "fingerprint": parts["outcome"].fingerprint,
    }
    return json.dumps(head | {"checksum": checksum(content), "plan": content}, allow_nan=False)


def read_stored(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The JSON of a "plan" or a "schedule", if this release knows its version."""
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not JSON. Save the {kind} again.") from error
    if not isinstance(data, dict) or data.get("format") != f"pp_wildfire {kind}":
        raise InputError(f"{path} is not a {kind}. Pass a file from to_json, such as {kind}.json.")
    if (version := data.get("format_version")) not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version!r}; this release reads up to {newest}."
            " Upgrade pp_wildfire."
        )
    return data


def load(path: Path) -> dict[str, Any]:
    """The parts of a plan. Real switches move on it, so a file that was altered is refused."""
    data = read_stored(path, "plan", FORMAT_VERSION)
    try:
        parts = decode(data["plan"])
        whole = (
            data["checksum"] == checksum(data["plan"])
            and data["fingerprint"] == parts["outcome"].fingerprint
        )
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, NotImplementedError):
        whole = False
    if not whole or set(parts) != {"outcome", "remark", "sequence", "picture", "reasons"}:
        raise InputError(f"{path} was damaged or edited after it was saved. Save the plan again.")
    return _from_format_1(parts) if "unsafe_step" not in data["plan"]["sequence"] else dict(parts)


def _from_format_1(parts: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no phases, patrols or verdict on its steps, and drew switches along lines."""
    outcome, sequence = parts["outcome"], parts["sequence"]
    for ac in filter(None, (outcome.ac, outcome.ac_with_shedding)):
        ac.violations["phase"] = pd.Series("", ac.violations.index, object)
    unsafe = (
        f"{where}step {row.Index} ({row.action} {row.table} {row.element}) breaks a limit"
        for where, steps in (("", sequence.steps), ("on the way back, ", sequence.way_back))
        for row in steps[steps["within_limits"].eq(False)].itertuples()
    )
    sequence, picture = replace(sequence, unsafe_step=next(unsafe, "")), parts["picture"]
    buses, loads = picture.buses, outcome.res_load
    loads["customers_assumed"] = loads["customers"].eq(1).all()
    wiring = Wiring(buses.index, picture.lines, picture.links, picture.switches)
    return parts | {
        "sequence": with_patrols(sequence, wiring, buses.index[buses["is_source"]], outcome.opened),
        "picture": replace(picture, switches=at_their_buses(picture.switches, buses)),
    }
