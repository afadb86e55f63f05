"""The schedule file: JSON with a format version and a checksum. It holds each plan once."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.errors import InputError
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.results.storage import checksum, decode, encode, read_stored

FORMAT, FORMAT_VERSION = "pp_wildfire schedule", 1
_TIMES = {"periods": "start", "steps": "time", "way_back": "time"}


def dumps(parts: dict[str, Any]) -> str:
    number = {plan: k for k, plan in enumerate(dict.fromkeys(parts["plans"]))}
    plain = parts | {
        "plans": [plan._stored() for plan in number],
        "plan_of_period": [number[plan] for plan in parts["plans"]],
        "time_zone": str(parts["periods"]["start"].dt.tz),
    }
    for table, column in _TIMES.items():
        texts = [None if pd.isna(each) else each.isoformat() for each in parts[table][column]]
        plain[table] = parts[table].assign(**{column: pd.Series(texts, parts[table].index, object)})
    content = encode(plain)
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": checksum(content)}
    return json.dumps(head | {"schedule": content}, allow_nan=False)


def load(path: Path) -> dict[str, Any]:
    """The fields of a schedule. Real switches move on it, so a file that was altered is refused."""
    data = read_stored(path, "schedule", FORMAT_VERSION)
    damaged = InputError(f"{path} was damaged or edited after it was saved. Save it again.")
    if data.get("checksum") != checksum(data.get("schedule")):
        raise damaged
    try:
        parts = decode(data["schedule"])
        plans, zone = (
            [SwitchingPlan(**decode(each)) for each in parts["plans"]],
            parts.pop("time_zone"),
        )
        for table, column in _TIMES.items():
            times = pd.to_datetime(parts[table][column], utc=True, format="ISO8601")
            parts[table][column] = times.dt.tz_convert(zone)
        parts["plans"] = [plans[k] for k in parts.pop("plan_of_period")]
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged from error
    return dict(parts)
