"""The tables that crews work from. The page, the workbook and the CSV files all show these."""

import pandas as pd

from pp_wildfire.model.record import MapData, Outcome, Sequence, step_labels
from pp_wildfire.report import text
from pp_wildfire.report.places import called, locate, with_names
from pp_wildfire.report.shutoff import Shutoff

SHUTOFF_LISTS = ("dead_lines", "isolation_points", "customers")


def patrol_list(sequence: Sequence, map_data: MapData) -> pd.DataFrame:
    """Each line to patrol, with the step that energizes it."""
    patrols = sequence.patrols
    own = (
        patrols["step"]
        .isin(sequence.steps.index)
        .mask(patrols["way_back"], patrols["step"].isin(sequence.way_back.index))
    )
    patrols = patrols[own.astype(bool)]
    table = pd.DataFrame({"step": step_labels(patrols), "line": patrols["line"]})
    return table.join(map_data.lines[["name", "length_km"]], on="line").reset_index(drop=True)


def _to_patrol(lines: pd.DataFrame, parts_of_name: pd.Series) -> str:
    """Where a name stands for further lines, the part is named by its index."""
    words = []
    for name, own in lines.groupby("name", sort=False)["line"].agg(list).items():
        if not name:
            words += [called("line", line, "") for line in own]
        elif len(own) == parts_of_name[name]:
            words.append(name)
        else:
            words.append(f"part of {name} (line {', '.join(map(str, own))})")
    return f"{', '.join(words)} ({lines['length_km'].sum():,.2f} km)"


def step_sheet(sequence: Sequence, map_data: MapData, *, back: bool = False) -> pd.DataFrame:
    """The steps with their places, and what to patrol first."""
    steps = sequence.way_back if back else sequence.steps
    parts_of_name = map_data.lines["name"].value_counts()
    patrol = {
        step: _to_patrol(lines, parts_of_name)
        for step, lines in patrol_list(sequence, map_data).groupby("step")
    }
    sheet = steps.join(locate(map_data, steps).drop(columns="name")).reset_index()
    if back:
        sheet["step"] = "R" + sheet["step"].astype(str)
    sheet["note"] = pd.Series([with_names(map_data, each) for each in sheet["note"]], dtype=object)
    sheet["patrol"] = pd.Series([patrol.get(str(each), "") for each in sheet["step"]], dtype=object)
    return sheet


def make_sheets(outcome: Outcome, sequence: Sequence, map_data: MapData) -> dict[str, pd.DataFrame]:
    """A file may be read with no page beside it, so each row carries the verdict."""
    shutoff, blanks = (
        Shutoff(outcome, sequence, map_data),
        {"time": "", "operator": "", "check": ""},
    )
    sheets = {
        "steps": step_sheet(sequence, map_data).assign(**blanks),
        "restoring": step_sheet(sequence, map_data, back=True).assign(**blanks),
        "dead_lines": shutoff.dead_lines(),
        "isolation_points": shutoff.isolation_points(),
        "customers": shutoff.customers(),
        "patrols": patrol_list(sequence, map_data),
    }
    verdict = with_names(map_data, text.safety(outcome.ac))
    return {name: sheet.assign(verdict=verdict) for name, sheet in sheets.items()}
