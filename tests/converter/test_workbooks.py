"""Workbooks as people edit them: each gives the same net, or a message that names the cause."""

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.converter.files import workbooks
from tests.nets import ring


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbooks")
    pp.to_excel(ring(), str(folder / "clean.xlsx"))

    def read(edit):
        book = openpyxl.load_workbook(folder / "clean.xlsx")
        edit(book)
        book.save(folder / "edited.xlsx")
        return ppw.read_net(folder / "edited.xlsx")

    return read


def put(sheet, column, row, value):
    """An edit of one cell. Row -1 is the header."""

    def edit(book):
        header = [cell.value for cell in book[sheet][1]]
        book[sheet].cell(row + 2, header.index(column) + 1).value = value

    return edit


def titled(book):
    for sheet in book:
        sheet.insert_rows(3)
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["B1"], sheet["C1"] = "Feeder 7", "as built"


def with_units(book):
    book["load"].insert_rows(2)
    put("load", "p_mw", 0, "MW")(book)
    book["load"].append(["measured in May"])


def renamed(title):
    return lambda book: setattr(book["switch"], "title", title)


SAME = {
    "title and blank rows": titled,
    "units and a remark": with_units,
    "header case": put("switch", "closed", -1, " Closed "),
    "optional header case": put("line", "beta_per_mw", -1, "Beta per MW"),
    "sheet case": renamed("Switch "),
    "flag as text": put("switch", "closed", 3, "FALSE"),
    "number as text": put("load", "p_mw", 1, " 2.0"),
    "index as text": put("load", None, 1, "1"),
    "notes": lambda book: book.create_sheet("Notes").append(["checked in May"]),
}
REFUSED = {
    "switch 3: closed is missing": put("switch", "closed", 3, None),
    "switch 3: closed must be True or False": put("switch", "closed", 3, "open"),
    "line 2: in_service is missing": put("line", "in_service", 2, " "),
    "load 1: p_mw must be a number, not '2,000'": put("load", "p_mw", 1, "2,000"),
    "line 0: gamma must be a number": put("line", "gamma", 0, "#REF!"),
    "line 0: geo was cut short": put("line", "geo", 0, "x" * 32_767),
    "table load has no whole number": put("load", None, 1, None),
    "table load has no index": lambda book: book["load"].delete_cols(1),
    "the column p_mw twice": put("load", "q_mvar", -1, "P_MW"),
    "Did you mean 'switch'": renamed("Switches"),
    "net.switch is missing, or lacks": put("switch", "closed", -1, "state"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_net(name, edited):
    net, clean = edited(SAME[name]), ring()
    for table in ("bus", "line", "switch", "load", "ext_grid"):
        columns = clean[table].select_dtypes(exclude=object).columns
        pd.testing.assert_frame_equal(net[table][columns], clean[table][columns])


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_cause(cause, edited):
    with pytest.raises(ppw.InputError, match=cause):
        edited(REFUSED[cause])


def test_a_fraction_is_not_cut_to_a_bus(edited):
    with pytest.raises(ppw.InputError, match=r"load 1: bus is not in net\.bus"):
        ppw.evaluate_switching(edited(put("load", "bus", 1, 1.5)))


def test_stray_cells_count_toward_the_limit(edited, monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_CELLS", 50_000)
    with pytest.raises(ppw.InputError, match="with table bus it has more than 50,000 cells"):
        edited(lambda book: book["bus"].cell(2, 16_384, "x"))


@settings(max_examples=4)
@given(name=st.from_regex(r"[0-9][0-9.,e/-]{0,6}", fullmatch=True))
def test_a_name_that_looks_like_a_number_stays_text(name, edited):
    assert edited(put("switch", "name", 0, name)).switch.at[0, "name"] == name
