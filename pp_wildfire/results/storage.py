"""The files of plans and schedules: JSON with a format version and a checksum."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.io.text import read_text
from pp_wildfire.model.headline import Figures, Headline
from pp_wildfire.model.record import AcCheck, MapData, Outcome, Reasons, Sequence, Simulation
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.model.result import Costs
from pp_wildfire.results import migrations

FORMAT_VERSIONS = {"plan": 3, "schedule": 2, "calibration": 1}
# Stored plans hold these tags. A class may be renamed; its tag may not.
_RECORDS = {
    "AcCheck": AcCheck,
    "Costs": Costs,
    "Figures": Figures,
    "Headline": Headline,
    "Outcome": Outcome,
    "Picture": MapData,
    "Reasons": Reasons,
    "Restoration": Restoration,
    "Sequence": Sequence,
    "Simulation": Simulation,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def _cells(column: pd.Series) -> Any:
    if column.dtype.kind not in "biuf":
        return encode(column.tolist())
    cells = column.to_numpy(object, copy=True)
    cells[~np.isfinite(column.to_numpy())] = None
    return cells.tolist()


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
    if value.get("type") == "Restoration":
        parts = migrations.with_early_steps(parts)
    return _RECORDS[value["type"]](**parts) if "type" in value else parts


def checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def dumps(kind: str, parts: dict[str, Any], **head: str) -> str:
    """`kind` is a key of `FORMAT_VERSIONS`."""
    content = encode(parts)
    about = {"format": f"pp_wildfire {kind}", "format_version": FORMAT_VERSIONS[kind]} | head
    return json.dumps(about | {"checksum": checksum(content), kind: content}, allow_nan=False)


def kind_of(path: Path) -> str | None:
    """Whether the file holds a "plan", a "schedule" or neither."""
    start = read_text(path)[:200]
    return next((kind for kind in FORMAT_VERSIONS if f'"pp_wildfire {kind}"' in start), None)


@contextmanager
def opened(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """The file's JSON, to decode. Real switches move on it, so one that was altered is refused."""
    text, newest = read_text(path), FORMAT_VERSIONS[kind]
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
    damaged = InputError(f"{path} was damaged or edited after it was saved. Save the {kind} again.")
    if data.get("checksum") != checksum(data.get(kind)):
        raise damaged
    try:
        yield data
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged from error


def plan_parts(content: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a `SwitchingPlan`. Its fields tell a plan's format, in a schedule too."""
    names = ("outcome", "remark", "sequence", "picture", "reasons")
    parts = {name: decode(content[name]) for name in names}
    parts["restoration"] = decode(content.get("restoration"))
    if "unsafe_step" not in content["sequence"]:
        parts = migrations.plan_from_format_1(parts)
    if "supply" not in content["sequence"]:
        parts = migrations.plan_from_format_2(parts)
    return parts
