"""The one reader of tables."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_wildfire import InputError
from pp_wildfire.io import tables
from pp_wildfire.io.tables import read_table, to_lon_lat, to_numbers

NO = math.inf
KNOWN = {"line", "amps"}.__contains__


@pytest.mark.parametrize(
    ("cells", "beside", "expected"),
    [
        (["1,500"], "7", [NO]),
        (["1,500"], "0,05", [1.5]),
        (["1,500"], "0.05", [NO]),
        (["1.200"], "7", [1.2]),
        (["1.200", "230"], "0,05", [NO, 230]),
        (["1.200", "1.200.000"], "7", [NO, 1.2e6]),
        (["1.200", "2.5"], "0,05", [1.2, 2.5]),
        (["1.200", "2.5", "2,5"], "7", [NO, 2.5, 2.5]),
        ([1.125, "2,5"], "0,05", [1.125, 2.5]),
        (
            ["1,500.5", "1.500,5", "1 500", "1'500", "1,500,000"],
            "",
            [1500.5] * 2 + [1500] * 2 + [1.5e6],
        ),
        (["0,125", "−3", "2e-3", "1,5,0", "high"], "", [0.125, -3, 0.002, NO, NO]),
        ([None, "", "n/a", "<Null>", "-"], "", [math.nan] * 5),
    ],
)
def test_a_number_is_read_one_way_or_not_at_all(cells, beside, expected):
    table = pd.DataFrame({"own": cells, "other": beside})
    assert to_numbers(table["own"], table).tolist() == pytest.approx(expected, nan_ok=True)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 10**7), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    st.sampled_from(["", "Ratings, by line; 2026\n\n", "sep=;\n"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_way_of_saving_gives_the_same(tmp_path_factory, hundredths, marks, title, end):
    rows = [
        f"L{k}{marks[0]} " + f"{x / 100:.2f}".replace(".", marks[1])
        for k, x in enumerate(hundredths)
    ]
    path = tmp_path_factory.mktemp("table") / "ratings.csv"
    path.write_bytes((title + end.join([f"Line{marks[0]} AMPS ", *rows])).encode())
    cells = read_table(path, KNOWN).cells
    assert to_numbers(cells["amps"], cells).tolist() == [x / 100 for x in hundredths]


def test_a_second_table_is_not_passed_over(tmp_path):
    (tmp_path / "two.csv").write_text("line,amps\n1,2\n\namps,line\n3,4\n")
    with pytest.raises(InputError, match="second table"):
        read_table(tmp_path / "two.csv", KNOWN)


def test_too_many_cells_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MOST_CELLS", 100_000)
    unparsable = "x" * 200_000  # longer than the csv module takes
    (tmp_path / "long.csv").write_text("line,amps\n" + "1,2\n" * 50_001 + unparsable)
    with pytest.raises(InputError, match="100,000 cells"):
        read_table(tmp_path / "long.csv", KNOWN)


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("(122.505)", "38.25"),
        ("122.505-", "38.25"),
        ("(122,505)", "38,25"),
        ("122.505 W", "38.25N"),
        ("W 122.505°", "N 38.25°"),
        ("−122.505°", 38.25),
        ("122°30'18\"W", "38° 15′ N"),
        ("-122 30.3", "38:15:00"),
    ],
)
def test_degrees_as_people_write_them(lon, lat):
    table = pd.DataFrame({"lon": [lon, "38 N", "-122 W", None], "lat": [lat, "38 75", "3 E", None]})
    first, *odd, empty = to_lon_lat(table)
    assert first == pytest.approx([-122.505, 38.25])
    assert np.isinf(odd).all() and np.isnan(empty).all()
