"""Lists of faults and of shutoffs, as people save them."""

from functools import cache

import pytest

import pp_wildfire as ppw
from pp_wildfire.risk.fit.lists import to_time
from pp_wildfire.risk.fit.records import read_faults, read_shutoffs
from tests.fit.draws import chains

small = cache(lambda: chains(2, 2)[0])


def saved(tmp_path, text):
    (tmp_path / "list.csv").write_text(text.replace("|", "\n"), "utf-8")
    return tmp_path / "list.csv"


def rows(tmp_path, text):
    return read_faults(small(), saved(tmp_path, text), None, None, None, []).rows


def shown(hours):
    return to_time(hours.to_numpy(float)).strftime("%F %R").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time|2019-03-13,1900-01-01 14:00:00|2019-04-02,09:00",
        "Date,Time|3/13/2019,12/30/1899 2:00 PM|4/2/2019,12/30/1899 9:00 AM",
        "Date,Time|2019-03-13,2024-01-05 14:00|2019-04-02,2024-01-05 09:00",
        "Date,Time|2019-03-13,2019-03-13 14:00|2019-04-02,2019-04-02 09:00",
        "Start Date,Start Time,End Date|2019-03-13,14:00,2019-05-01|2019-04-02,9:00,",
        "Date Off,Time Off,Time On|2019-03-13,14:00,15:00|2019-04-02,9:00,10:00",
        "Year,Month,Day,Hour|2019,3,13,14|2019,4,2,9",
        "Time,Cause|3/13/2019 06:00 PST,tree|4/2/2019 02:00 PDT,car",
    ],
)
def test_the_time_in_any_columns(tmp_path, text):
    assert shown(rows(tmp_path, text)["since"]) == ["2019-03-13 14:00", "2019-04-02 09:00"]


@pytest.mark.parametrize(
    ("title", "yes", "no"),
    [("Fire", "Yes", "-"), ("Fire started?", "✓", ""), ("Resulted in ignition", "Y", "N/A")],
)
def test_a_list_may_mark_only_its_fires(tmp_path, title, yes, no):
    found = rows(tmp_path, f"Date,{title}|2019-03-13,{yes}|2019-03-14,{no}")
    assert found["ignitions"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Cause" + "|2019-03,a|2019-04,b|2019-07,c" * 3, "by month"),
        ("Date,Time,AM/PM|2019-03-13,4:30,PM", "join AM/PM"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ppw.InputError, match=message):
        rows(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Start Date,Start Time,End Date,End Time,Circuits|2019-10-13,14:05,2019-10-14,16:00,",
        "De-energized,Re-energized,Feeder affected|2019-10-13 14:05,2019-10-14 16:00,",
    ],
)
def test_shutoffs_under_other_titles(tmp_path, text):
    found = read_shutoffs(small(), saved(tmp_path, text + "Hill 1102"), None, [])
    assert shown(found.rows.loc[0, ["since", "until"]]) == [
        "2019-10-13 14:05",
        "2019-10-14 16:00",
    ]
    assert found.places.lines_of(found.rows.at[0, "place"]).tolist() == [2, 3]
