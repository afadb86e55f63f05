"""When a joint study's periods are, and which gusts they take."""

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_wildfire as ppw
from pp_wildfire.batch.periods import in_a_row
from tests.nets import ring

HEAD = 'format_version = 1\nnets = ["net.json"]\njoint = true\n'
REST = '[options]\nac = "off"\nswitching_cost = 1e6\n[wind]\nforecast = "wind.csv"\n'
MIDNIGHT, HOUR = pd.Timestamp("2030-10-21", tz="UTC"), pd.Timedelta("1h")


def at(key, hour):
    return f"{key} = {(MIDNIGHT + hour * HOUR).isoformat()}\n"


@pytest.fixture
def study(tmp_path):
    """The forecast lasts a day. It has 5 m/s, but 25 at noon."""
    pp.to_json(ring(), str(tmp_path / "net.json"))
    hours = range(0, 25, 3)
    rows = [(MIDNIGHT + h * HOUR, k, 25 if h == 12 else 5) for h in hours for k in range(4)]
    pd.DataFrame(rows, columns=["time", "line", "gust_m_s"]).to_csv(
        tmp_path / "wind.csv", index=False
    )

    def run(*periods, wind="", top="reports = false\n"):
        listed = (f'[[periods]]\nname = "p{k}"\n{each}' for k, each in enumerate(periods))
        (tmp_path / "s.toml").write_text(HEAD + top + REST + wind + "".join(listed))
        ppw.run_study(tmp_path / "s.toml", tmp_path / "out", workers=0)
        return ppw.read_schedule(tmp_path / "out/plans/net/schedule.json")

    return run


SIX, TWELVE = "hours = 6\n", "hours = 12\n"


@pytest.mark.parametrize(
    ("periods", "wind", "hours", "gusts"),
    [
        ([at("start", 0) + at("end", 6), at("start", 18) + at("end", 21)], "", [18, 3], [25, 5]),
        ([at("start", 0) + SIX, TWELVE, SIX], "", [6, 12, 6], [5, 25, 5]),
        ([SIX, TWELVE, SIX], at("start", 0), [6, 12, 6], [5, 25, 5]),
        ([SIX, TWELVE, SIX + at("end", 24)], "", [6, 12, 6], [5, 25, 5]),
        ([at("end", 6), at("end", 18), ""], at("start", 0) + at("end", 24), [6, 12, 6], [5, 25, 5]),
        (
            [at("start", 0) + "gust_m_s = 9\n", at("start", 10) + "hours = 1\n"],
            "",
            [10, 1],
            [9, 25],
        ),
    ],
)
def test_each_period_takes_the_gusts_of_its_own_hours(study, periods, wind, hours, gusts):
    table = study(*periods, wind=wind).periods
    assert (table["hours"].tolist(), table["gust_m_s"].tolist()) == (hours, gusts)


@pytest.mark.parametrize(
    ("periods", "more", "message"),
    [
        ([SIX, SIX], "", "none says when it is"),
        ([at("start", 6), at("start", 0)], "", "List them in order"),
        ([at("start", 0) + SIX, at("start", 18)], "", "with no gap"),
        ([], '[schedule]\ntime_zone = "Pacific Time"\n', "time_zone 'Pacific Time' is not known"),
        (["start = 2026-10-25T08:00:00\n"], '[schedule]\ntime_zone = "CET"\n', "Add the offset"),
        (["start = 2026-10-25\nend = 2026-10-25\n"], "", "only its midnight"),
        ([], "[schedule]\nblock_h = 0\n", "block_h must be"),
    ],
)
def test_unclear_times_are_refused_before_any_work(study, tmp_path, periods, more, message):
    with pytest.raises(ppw.InputError, match=message):
        study(*periods, wind=more)
    assert not (tmp_path / "out").exists()


def test_a_last_period_that_outlasts_the_forecast_says_so(study):
    assert "its wind is known only for" in " ".join(study(at("start", 18)).warnings)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(1, 30), st.sampled_from(["hours", "end", "next"])), min_size=1)
)
def test_the_windows_leave_no_hour_out(spans):
    hours, windows, now, needs_start = [], [], MIDNIGHT, True
    for length, told_by in spans:
        hours.append(length if told_by == "hours" else None)
        windows.append(
            (now if needs_start else None, now + length * HOUR if told_by == "end" else None)
        )
        now, needs_start = now + length * HOUR, told_by == "next"
    periods = [ppw.Period(f"p{k}") for k in range(len(spans))]
    timed, taken = in_a_row(periods, hours, windows, (None, now), None)
    assert [each.hours for each in timed] == [length for length, _ in spans]
    assert [MIDNIGHT, *(end for _, end in taken)] == [*(start for start, _ in taken), now]


def test_the_index_gives_each_period_its_own_figures_and_leads_to_the_schedule(study, tmp_path):
    study(at("start", 9) + SIX, top="")
    index = (tmp_path / "out/index.html").read_text()
    assert "p0 (6 h)" in index and 'href="plans/net/schedule.html"' in index
    assert f">{6 * 3 * 0.03:.2f}<" in index and f">{24 * 3 * 0.03:.2f}<" not in index
    assert 'href="../../index.html"' in (tmp_path / "out/plans/net/schedule.html").read_text()
    assert 'href="../schedule.html"' in (tmp_path / "out/plans/net/p0/report.html").read_text()
