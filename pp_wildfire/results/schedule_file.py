"""A schedule's fields in its file, which holds each plan once."""

from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.results import migrations, storage
from pp_wildfire.results.plan import SwitchingPlan

_BARE = ("headline", "warnings")  # stored without what the crews add to them
_TIMES = {"periods": "start", "steps": "time", "way_back": "time"}


def dumps(parts: dict[str, Any]) -> str:
    plain = dict(parts)
    plans = plain.pop("bare_plans")
    plain |= {name: plain.pop(f"bare_{name}") for name in _BARE}
    number = {plan: k for k, plan in enumerate(dict.fromkeys(plans))}
    plain |= {
        "plans": [plan._stored() for plan in number],
        "plan_of_period": [number[plan] for plan in plans],
        "time_zone": str(parts["periods"]["start"].dt.tz),
    }
    for table, column in _TIMES.items():
        texts = [None if pd.isna(each) else each.isoformat() for each in parts[table][column]]
        plain[table] = parts[table].assign(**{column: pd.Series(texts, parts[table].index, object)})
    return storage.dumps("schedule", plain)


def load(path: Path) -> dict[str, Any]:
    with storage.opened(path, "schedule") as stored:
        parts = storage.decode(stored["schedule"])
        plans, zone = list(map(storage.plan_parts, parts.pop("plans"))), parts.pop("time_zone")
        for table, column in _TIMES.items():
            times = pd.to_datetime(parts[table][column], utc=True, format="ISO8601")
            parts[table][column] = times.dt.tz_convert(zone)
        if "supply" not in parts:
            parts = migrations.schedule_from_format_1(parts, plans[0])
        distinct = [SwitchingPlan(**each) for each in plans]
        parts |= {f"bare_{name}": parts.pop(name) for name in _BARE if name in parts}
        parts["bare_plans"] = [distinct[k] for k in parts.pop("plan_of_period")]
    return dict(parts)
