"""Beta from a table, for utilities that have their own risk model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.geo.routes import check_names, line_positions
from pp_wildfire.io.names import EMPTY
from pp_wildfire.io.tables import read_rows, to_number


def read_betas(net: Any, path: Path, others_are_safe: bool) -> pd.DataFrame:
    """For every line: `beta_per_mw`, `fire_weight` if the table has it, and `listed`."""
    head, *rows = read_rows(path, "beta_per_mw") or [[]]
    key = next((name for name in ("line", "index", "name") if name in head), None)
    if key is None or head.count("beta_per_mw") != 1:
        raise InputError(
            f"{path.name} needs one column beta_per_mw, and a column line (the index) or name. It"
            f" has {name_some(head) or 'none'}."
        )
    merged = set(str(net.get("merged_lines", "")).splitlines()) if key == "name" else ()
    rows = [row for row in rows if str(row[head.index(key)]).lower() not in merged]
    keys = np.array([row[head.index(key)] or EMPTY for row in rows], dtype=object)
    position = line_positions(net, keys, key == "name", path.name)
    if key == "line" and (position < 0).all():
        position = line_positions(net, keys, True, path.name)
    elif key != "name" and "name" in head:
        check_names(net, position, [row[head.index("name")] for row in rows], path.name)
    wrong = {
        "is not a line of the net. Correct or drop it": keys[position < 0],
        "is listed twice. Keep one row": keys[pd.Index(position).duplicated() & (position >= 0)],
        "is not listed, so its risk is unknown. Add it, or pass outside=0": (
            [] if others_are_safe else np.delete(net.line.index, position[position >= 0])
        ),
    }
    columns: dict[str, np.ndarray] = {"listed": np.isin(np.arange(len(net.line)), position)}
    for name, most in (("beta_per_mw", 1e6), ("fire_weight", 1.0)):
        if name in head:
            values = np.array([to_number(row[head.index(name)]) for row in rows])
            wrong[f"needs a {name} from 0 to {most:g}"] = keys[~((values >= 0) & (values <= most))]
            columns[name] = np.zeros(len(net.line))
            columns[name][position[position >= 0]] = values[position >= 0]
    raise_problems(
        f"{path.name}: line {name_some(which)} {what}."
        for what, which in wrong.items()
        if len(which)
    )
    return pd.DataFrame(columns, index=net.line.index)
