"""What both the map and the converter need to know of a line."""

import pandas as pd

from pp_wildfire.model.grid import Bools


def is_cable(lines: pd.DataFrame) -> Bools:
    """A line of unknown type counts as overhead."""
    kind = lines.get("type", pd.Series("", lines.index, dtype=object))
    return kind.astype(str).str.strip().str.lower().eq("cs").to_numpy()
