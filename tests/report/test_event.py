"""One document for the event. Expected values are reckoned by hand, or replayed in pandapower."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from pandapower.topology import unsupplied_buses

import pp_wildfire as ppw
from pp_wildfire import Period
from pp_wildfire.cli import main
from tests.nets import ring, switch
from tests.restoration.nets import tree

START = pd.Timestamp("2030-10-21 06:00", tz="America/Los_Angeles")
SHUTOFF = {"shutoff": "sections", "switching_cost": 10}


def spurs():
    """A village (40 customers) and a farm (3), each on 2 km of its own in the fire area."""
    net = pp.create_empty_network(name="Hills")
    pp.create_ext_grid(net, pp.create_bus(net, 20.0, name="Station", geodata=(8.0, 50.0)))
    for k, (name, customers) in enumerate((("Village", 40), ("Farm", 3))):
        bus = pp.create_bus(net, 20.0, name=name, geodata=(8.02, 50.01 - 0.02 * k))
        pp.create_line_from_parameters(net, 0, bus, 2.0, 0.2, 0.3, 0, 0.4, name=f"L{k}", type="ol")
        pp.create_switch(net, 0, k, "l", name=f"S{k}")
        pp.create_load(net, bus, 1.0, name=name, customers=customers)
    net.line["beta_per_mw"], net.line["gamma"], net.line["ignition_cost"] = 0.05, 0.0, 1e6
    return net


def periods(*gusts):
    """Six hours each. Only a gust of 25 m/s, at which beta holds as given, pays for a shutoff."""
    return [
        Period(f"p{k}", 6, gust_m_s=pd.Series(pair, dtype=float), start=None if k else START)
        for k, pair in enumerate(gusts)
    ]


def hour(h):
    return START + pd.Timedelta(hours=h)


@pytest.fixture(scope="module")
def event():
    return ppw.optimize_schedule(spurs(), periods((5, 5), (25, 5), (25, 25), (5, 25)), **SHUTOFF)


def test_who_is_off_when_and_the_record_of_each_section(event):
    customers = event.customers
    assert customers[["load", "name", "customers", "critical", "off"]].to_numpy().tolist() == [
        [0, "Village", 40, False, hour(6)],
        [1, "Farm", 3, False, hour(12)],
    ]
    # The all-clear is at midnight. A patrol of 2 km takes 12 minutes, from 08:00.
    assert customers["on"][0] == hour(26.2).round("min")
    assert customers["wait_h"].tolist() == pytest.approx([8.2, 0.2])
    assert pd.isna(customers["on"][1]) and event.way_back["time"].isna().all()
    record = event.sheets["shutoffs"]
    assert record["customer_hours"].tolist() == pytest.approx([40 * 20.2, 3 * 12.2])
    assert record["gust_m_s"].tolist() == [25, 25]
    in_a_gale = event.periods["baseline_ignitions"][2] / 2  # of one of the two lines, in 6 hours
    assert record["ignitions_if_live"].tolist() == pytest.approx([2 * in_a_gale] * 2)
    assert record["why_not_rerouted"].str.startswith("Its own lines are in the fire area").all()


def test_a_period_is_a_part_of_the_schedule(event, tmp_path):
    event.to_json(tmp_path / "schedule.json")
    for each in (event, ppw.read_schedule(tmp_path / "schedule.json")):
        assert [plan.steps.index.tolist() for plan in each.plans] == [[], [1], [2], [3]]
        assert [len(plan.way_back) for plan in each.plans] == [0, 0, 0, 1]
        assert each.plans[2].sheets["dead_lines"]["restored_in"].tolist() == ["3", "R1"]
        assert {plan.status for plan in each.plans} == {"optimal"}
        pd.testing.assert_frame_equal(each.customers, event.customers)


def test_the_page_the_sheets_and_the_files_agree(show, event, tmp_path):
    event.write(tmp_path)
    page, net = show(tmp_path / "report.html", width=390), spurs()
    actions, customers = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("actions", "customers"))
    steps = pd.concat([event.steps, event.way_back])
    assert actions["step"].tolist() == ["1", "2", "3", "R1"]
    rows = page.locator("tr.action").all_inner_texts()
    times = [hour(6), hour(12), hour(26.2).round("min"), pd.NaT]
    for shown, row, step, time in zip(
        rows, actions.itertuples(), steps.itertuples(), times, strict=True
    ):
        assert (row.action, row.name) == (step.action, step.name)
        assert pd.Timestamp(row.time) is time or pd.Timestamp(row.time) == time
        due = "0:12 h after the all-clear" if pd.isna(time) else f"{time:%Y-%m-%d %H:%M} PDT"
        assert " ".join(shown.split()).startswith(
            f"{row.step} {due} {row.action.upper()} {row.name}"
        )
    listed = [
        row.locator("td").all_inner_texts() for row in page.locator("#customers tbody tr").all()
    ]
    assert [cells[1:5] for cells in listed] == [
        ["40", "off", "2030-10-21 12:00 PDT, step 1", "2030-10-22 08:12 PDT, step 3"],
        ["3", "off", "2030-10-21 18:00 PDT, step 2", "0:12 h after the all-clear, step R1"],
    ]
    assert list(map(pd.Timestamp, customers["off"])) == [hour(6), hour(12)]
    assert {*actions["verdict"], *customers["verdict"]} == {"passes the AC check"}
    assert "passes the AC check" in page.inner_text(".verdict strong")
    assert page.inner_text("#next").startswith("2030-10-21 12:00 PDT: 1 step, the first to open S0")
    assert page.inner_text("#who").startswith("43 customers. First off: 2030-10-21 12:00 PDT.")
    for k, plan in enumerate(event.plans, 1):
        switch(net, plan.steps.itertuples())
        page.locator("#clock").fill(str(k))
        assert page.inner_text("#moment").startswith(f"p{k - 1}: {hour(6 * k - 6):%Y-%m-%d %H:%M}")
        assert set(page.evaluate("customers().map(({ i }) => load.bus[i])")) == unsupplied_buses(
            net
        )
        assert page.locator("#map .number").all_text_contents() == list(map(str, plan.steps.index))
    widths = (
        "[...document.querySelectorAll('html, .scroll')].map(e => e.scrollWidth - e.clientWidth)"
    )
    assert not any(page.evaluate(widths))
    found = Axe().run(page)
    assert not found.violations_count, found.generate_report()
    page.emulate_media(media="print")
    head = page.inner_text("#period-2 .sheet thead .running")
    assert head == "p1: 2030-10-21 12:00 PDT to 2030-10-21 18:00 PDT"


def test_they_agree_on_the_crews_work_too(show, tmp_path):
    """Two crews see 10, 20 and 40 km in a row, from 12:00, and again after the forecast ends."""
    net = tree([0, 1, 2], [10, 20, 40], [100, 10, 1], p_mw=1.0)
    net.line["beta_per_mw"], net.line["ignition_cost"] = [0.05, 0, 0], [1e8, 0, 0]
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.02
    net.switch["remote"] = [True, False, False]
    storms = [Period("a", 6, gust_m_s=25, start=START), Period("b", 24, beta_scale=0)]
    storms.append(Period("c", 6, gust_m_s=25))
    schedule = ppw.optimize_schedule(net, storms, crews=2, travel_km_h=None, shutoff="sections")
    schedule.write(tmp_path)
    page = show(tmp_path / "report.html", width=390)
    actions, customers, jobs, patrols = (
        pd.read_csv(tmp_path / f"{name}.csv", dtype={"step": str})
        for name in ("actions", "customers", "crews", "patrols")
    )
    noon = [f"2030-10-21 {each}:00 PDT" for each in (13, 14, 17)]
    later = [f"{each}:00 h after the all-clear" for each in (1, 2, 5)]
    assert actions["step"].tolist() == schedule.restoration.steps["step"].tolist()
    assert actions.query("action == 'close'")["due"].tolist() == noon + later
    rows = page.locator("tr.action").all_inner_texts()
    for shown, row in zip(rows, actions.itertuples(), strict=True):
        words = (
            f"{row.step} {row.due} {row.action.upper()} {row.name} switch {row.element} {row.by}"
        )
        assert " ".join(shown.split()).startswith(words)
        assert row.by.startswith("Remote" if row.name == "S0" else "Crew")
    assert list(map(pd.Timestamp, customers["on"][:3])) == [hour(7), hour(8), hour(11)]
    assert customers["wait_h"].tolist() == pytest.approx([1, 2, 5] * 2)
    until = page.locator("#customers tbody td:nth-child(5)").all_inner_texts()
    assert until == [
        f"{a}, step {b}" for a, b in zip(noon + later, customers["on_step"], strict=True)
    ]
    assert "Last back: 5:00 h after the all-clear" in page.inner_text("#who")
    for crew, own in jobs.groupby("crew"):
        numbers = page.locator(f"#crew-{crew} svg text").all_text_contents()
        assert numbers == list(map(str, own["patrol"]))
        cells = page.locator(f"#crew-{crew} tbody td:nth-child(6)").all_inner_texts()
        assert cells == (own["energized_at"] + ", step " + own["step"]).tolist()
    assert len(jobs.merge(patrols, on=["patrol", "crew", "step"])) == len(patrols) == 6
    assert f"{2 * (100 + 20 + 5)} customer-hours" in page.inner_text("#crews p")
    files = (actions, customers, jobs, patrols)
    assert {verdict for each in files for verdict in each["verdict"]} == {"passes the AC check"}
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    found = Axe().run(page)
    assert not found.violations_count, found.generate_report()
    stored = ppw.read_schedule(tmp_path / "schedule.json")
    for name, sheet in schedule.sheets.items():
        pd.testing.assert_frame_equal(stored.sheets[name], sheet)


def test_every_part_of_a_failing_schedule_says_so(show, tmp_path):
    day = [Period("night", load_scale=0.5), Period("day")]
    schedule = ppw.optimize_schedule(ring(), day, ac="check", check_cases=[(4, 0)])
    assert schedule.periods["ac_ok"].tolist() == [True, False]
    assert [each.ok for each in (schedule, *schedule.plans)] == [False] * 3
    schedule.write(tmp_path)
    schedule.plans[0].to_csv(tmp_path / "night.csv")
    for file in tmp_path.glob("*.csv"):
        assert pd.read_csv(file)["verdict"].str.match("FAILS.*'day'.*load × 4").all(), file.name
    page = show(tmp_path / "report.html")
    assert page.inner_text(".verdict strong").startswith("Do not carry out")
    assert page.inner_text("#steps p").startswith("For review only")
    page.emulate_media(media="print")
    assert "FAILS: DO NOT CARRY OUT" in page.inner_text(".stamp")


def test_planning_again_says_what_changed(event, tmp_path, capsys):
    net = spurs()
    switch(net, event.plans[1].steps.itertuples())
    calmer = [Period("later", 12, gust_m_s=5, start=hour(12))]
    again = ppw.optimize_schedule(copy.deepcopy(net), calmer, normal=event, **SHUTOFF)
    assert again.periods["baseline_customers_shut_off"].tolist() == [40]
    changed = ppw.compare(event, again)
    assert changed.steps[["change", "action", "name"]].to_numpy().tolist() == [
        ["moved", "close", "S0"],
        ["dropped", "open", "S1"],
        ["dropped", "close", "S1"],
    ]
    assert changed.customers["change"].tolist() == ["other times", "spared"]  # after a patrol
    assert changed.figures.loc["expected_ignitions", ["a", "b"]].tolist() == pytest.approx(
        [event.periods["expected_ignitions"][2:].sum(), again.periods["expected_ignitions"][0]]
    )
    assert "3 customers spared: Farm." in again.changes
    event.to_json(tmp_path / "a.json")
    again.to_json(tmp_path / "b.json")
    again.plans[0].to_json(tmp_path / "plan.json")
    a, b, plan = (str(tmp_path / f"{name}.json") for name in ("a", "b", "plan"))
    assert main(["compare", b, a, "--out", str(tmp_path / "out")]) == 0
    assert "3 customers newly off" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "out" / "changed_steps.csv")) == 3
    assert main(["compare", a, plan]) == 2
    assert "two plans or two schedules" in capsys.readouterr().err


def test_two_plans_are_compared(event):
    changed = ppw.compare(event.plans[1], event.plans[2])
    assert changed.customers[["change", "name"]].to_numpy().tolist() == [["newly off", "Farm"]]
    assert changed.figures.at["customers_off", "change"] == 3
    with pytest.raises(ppw.InputError, match="two nets"):
        ppw.compare(event.plans[1], ppw.evaluate_switching(ring(), ac="off"))
