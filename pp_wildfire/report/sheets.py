"""The tables that crews work from. The page, the workbook and the CSV files all show these."""

import pandas as pd

from pp_wildfire.model.record import MapData, Outcome, Sequence
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.report import text
from pp_wildfire.report.crews import ALL_CLEAR, after, as_planned, crew_list, who_goes
from pp_wildfire.report.places import called, locate, with_names
from pp_wildfire.report.shutoff import Shutoff

SHUTOFF_LISTS = ("dead_lines", "isolation_points", "customers")
_OF_CREWS = ("patrol_by", "due", "by", "hours", "early_h", "crew", "leave_h", "leave")  # come last


def patrol_list(work: Restoration, map_data: MapData) -> pd.DataFrame:
    """Each line to patrol, with the step that energizes it, and its section and crew."""
    table = work.patrols.join(map_data.lines[["name", "length_km"]], on="line")
    sections = work.sections.reset_index().explode("lines").dropna(subset="lines")
    sections = sections.assign(line=sections["lines"].astype(int), patrol=sections["section"])
    sections = sections[["step", "line", "patrol", "crew"]].astype({"patrol": "Int64"})
    table = table.merge(sections, "left", on=["step", "line"])
    return table.assign(crew=table["crew"].astype("Int64").replace(0, pd.NA))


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


def _whose(lines: pd.DataFrame) -> str:
    jobs = lines.dropna(subset="crew").drop_duplicates("patrol").sort_values("patrol")
    return ", ".join(f"patrol {job.patrol} by crew {job.crew}" for job in jobs.itertuples())


def step_sheet(work: Restoration, map_data: MapData, steps: pd.DataFrame) -> pd.DataFrame:
    """Some of the work's steps with their places, and what to patrol first."""
    parts_of_name = map_data.lines["name"].value_counts()
    patrols = patrol_list(work, map_data)
    patrols = patrols[patrols["step"].isin(steps["step"])]
    patrol = {step: _to_patrol(lines, parts_of_name) for step, lines in patrols.groupby("step")}
    sheet = steps.join(locate(map_data, steps).drop(columns="name")).reset_index(drop=True)
    sheet["note"] = pd.Series([with_names(map_data, each) for each in sheet["note"]], dtype=object)
    sheet["patrol"] = pd.Series([patrol.get(each, "") for each in sheet["step"]], dtype=object)
    whose = {step: _whose(lines) for step, lines in patrols.groupby("step")}
    sheet["patrol_by"] = pd.Series([whose.get(each, "") for each in sheet["step"]], dtype=object)
    if all(map(str.isdecimal, sheet["step"])):
        sheet["step"] = sheet["step"].astype(int)
    of_crews = [name for name in _OF_CREWS if name in sheet]
    return sheet[[*sheet.columns.drop(of_crews), *of_crews]]


def _timed(steps: pd.DataFrame, since: str) -> pd.DataFrame:
    """With `due` and `by` in words. A plan has no clock, so its hours count from `since`."""
    due = [after(hours, since) if hours > 0 else "" for hours in steps["hours"]]
    leaves = [after(hours, since) for hours in steps["leave_h"].fillna(0.0)]
    return steps.drop(columns="period").assign(due=due, by=who_goes(steps, leaves))


def make_sheets(
    outcome: Outcome, sequence: Sequence, map_data: MapData, restoration: Restoration | None
) -> dict[str, pd.DataFrame]:
    """A file may be read with no page beside it, so each row carries the verdict."""
    work = restoration or as_planned(sequence, [0] * len(sequence.steps), 1)
    shutoff, blanks = (
        Shutoff(outcome, sequence, map_data, restoration),
        {"time": "", "operator": "", "check": ""},
    )
    there, back = (work.steps[work.steps["period"] == k] for k in (0, 1))
    since = ("work begins" if outcome.faulted else "the sheet is due", ALL_CLEAR)
    sheets = {
        "steps": step_sheet(work, map_data, _timed(there, since[0])).assign(**blanks),
        "restoring": step_sheet(work, map_data, _timed(back, since[1])).assign(**blanks),
        "dead_lines": shutoff.dead_lines(),
        "isolation_points": shutoff.isolation_points(),
        "customers": shutoff.customers(),
        "patrols": patrol_list(work, map_data),
        "crews": crew_list(work, map_data, lambda k, hours: after(hours, since[k])),
    }
    verdict = with_names(map_data, text.safety(outcome.ac))
    return {name: sheet.assign(verdict=verdict) for name, sheet in sheets.items()}
