"""The report in a real browser."""

import pandapower as pp
import pytest
from axe_playwright_python.sync_playwright import Axe

import pp_wildfire as ppw
from tests.nets import public_net, ring

POPUP = ".leaflet-popup-content"


def view(page):
    return page.evaluate("[map.getZoom(), map.getCenter().lng]")


def on_screen(page, key):
    """Where the map has a thing, in the window's pixels."""
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map").bounding_box()
    at = page.evaluate("key => map.latLngToContainerPoint(latLng(things.get(key).point))", key)
    return box["x"] + at["x"], box["y"] + at["y"]


def test_a_row_leads_to_its_place_and_back(show, shutoff_plan):
    page = show(shutoff_plan)
    whole = view(page)
    page.click("#restoring a:text-is('S0')")
    assert view(page) != whole
    assert "S0 (switch 0)\nclosed before, open after\n50.00000, 8.00000" in page.inner_text(POPUP)
    page.click(f"{POPUP} a:text-is('Isolation points')")
    assert page.inner_text("#shutoff .found").split()[:2] == ["1", "S0"]
    assert page.evaluate("document.activeElement.dataset.place") == "switch 0"
    page.click("#reset")
    assert view(page) == pytest.approx(whole)


def test_search_and_keyboard(show, demo_plan):
    page = show(demo_plan)
    page.fill("#search", "no such thing")
    assert page.inner_text("#hits") == "Nothing has that name."
    page.fill("#search", " VALLEY/mill")
    page.keyboard.press("Enter")
    assert "closed before, closed after" in page.inner_text(POPUP)
    page.keyboard.press("Escape")
    zoom, east = view(page)
    page.keyboard.press("ArrowRight")
    page.wait_for_function("east => map.getCenter().lng > east", arg=east)
    page.keyboard.press("Minus")
    page.wait_for_function("zoom => map.getZoom() < zoom", arg=zoom)
    page.keyboard.press("Enter")
    assert "Valley" in page.inner_text(POPUP)


def test_the_views(show, demo):
    demo_plan = ppw.optimize_switching(demo, failure_rate_per_km_year=0.1)  # only flow passes 2 %
    page = show(demo_plan)
    assert page.locator("#map .r3, #map .switch").count() == 0
    page.click("#before")
    assert page.locator("#map .r3").count() == 1
    page.check("#switches")
    switches = demo_plan.map_data.switches
    assert page.get_attribute("#map .switch:not(.gap)", "d").count("M") == len(switches)
    assert page.get_attribute("#map .gap", "d").count("M") == (~switches["closed_before"]).sum()


def test_the_page_scrolls_and_the_map_can_be_pinched_and_hit(show, shutoff_plan):
    page = show(shutoff_plan, 375)
    x, y = on_screen(page, "line 2")
    zoom, top = view(page)[0], page.evaluate("scrollY")
    page.mouse.move(x + 10, y)
    assert "0.5 MW" in page.inner_text(".leaflet-tooltip")
    page.mouse.wheel(0, 40)
    page.wait_for_function("top => scrollY >= top + 39", arg=top)
    assert view(page)[0] == zoom
    x, y = on_screen(page, "line 2")
    page.touchscreen.tap(x + 18, y)
    assert page.inner_text(POPUP).startswith("L2 (line 2)")
    page.click("#reset")
    x, y = on_screen(page, "line 0")
    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 30), ("touchMove", 45), ("touchMove", 60), ("touchEnd", 0)):
        fingers = [{"x": x + side * gap, "y": y} for side in (-1, 1) if gap]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    page.wait_for_function("zoom => Math.abs(map.getZoom() - zoom - 1) < 0.05", arg=zoom)


def test_steps_at_one_bus_stand_apart(show):
    net = ring()
    net.switch.loc[[1, 3], "bus"] = 2
    page = show(ppw.optimize_switching(net, locked=["S0"]))
    assert len(set(page.get_attribute("#map .dot", "d").split("M")[1:])) == 1
    one, other = (pin.bounding_box() for pin in page.locator("#map .pin").all())
    assert max(abs(one[axis] - other[axis]) for axis in "xy") > one["width"]


@pytest.mark.sampled(2)
@pytest.mark.parametrize("width", [1280, 375])
def test_a_shutoff_is_accessible_and_fits(show, shutoff_plan, width):
    page = show(shutoff_plan, width, period="monday", links={"Next": "next.html"})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "1 customer, 1.000 MW: mill. One customer is assumed" in page.inner_text(".verdict")
    assert page.inner_text(".figures div") == "Customers who lose supply\n1"
    assert page.locator("#map .cut, #map .isolation, #map .customer").count() == 3
    rows = page.locator("#restoring tbody tr:not(.note)").all_inner_texts()
    assert "PATROL" in rows[0] and "CLOSE" in rows[1] and rows[1].startswith("R1")
    assert page.inner_text("#restoring ul") == page.inner_text("#warnings ul")
    page.click("#steps a")
    found = Axe().run(page)
    assert not found.violations_count, found.generate_report()


def test_a_failed_plan_is_stamped_for_print(show):
    net = ring()
    net.name = "North"
    plan = ppw.optimize_switching(net, ac="check", check_cases=[(4, 0)])
    page = show(plan, period="monday")
    assert "On the map: L2 line" in page.inner_text(".verdict")
    assert not page.is_visible(".stamp")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    made = f"Made {plan.made_at:%Y-%m-%d %H:%M} UTC"
    assert page.inner_text(".stamp").split("\n") == [
        "North",
        "monday",
        made,
        "FAILS: DO NOT CARRY OUT",
    ]
    assert page.locator("#printed .pin:visible").count() == 2
    assert page.locator("h2").all_inner_texts()[:2] == ["Cautions", "Switching sheet"]


def test_names_stay_text(show):
    net, name = ring(), '"></script><!--<script>alert(1)</script><img src=x onerror=alert(2)>'
    net.name = net.switch["name"] = net.line["name"] = net.load["name"] = net.bus["name"] = name
    plan = ppw.optimize_switching(net, must_deenergize=[0], shutoff="sections")
    page = show(plan, period=name, links={name: "javascript:alert(3)"})
    assert page.eval_on_selector("header a", "link => link.protocol") == "file:"
    page.mouse.move(*on_screen(page, "line 2"))
    assert name in page.inner_text(".leaflet-tooltip")
    page.fill("#search", "<img")
    page.click("#hits a")
    for part in (POPUP, "h1", ".sheet", "#shutoff"):
        assert name in page.inner_text(part)
    assert page.locator("img").count() == 0


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("name", "ac"),
    [("example_simple", "repair"), ("case33bw", "off"), ("example_multivoltage", "check")],
)
def test_nets_with_no_map_and_no_risk(show, name, ac):
    page = show(ppw.optimize_switching(public_net(name), ac=ac, time_limit_s=5))
    assert "schematic" in page.inner_text("#scale")
    assert "says nothing about fire" in page.inner_text(".verdict")


def test_a_study_links_its_pages_and_counts_who_is_still_off(show, tmp_path):
    net = ring()
    net.load["customers"] = [7, 200, 3]
    pp.to_json(net, tmp_path / "north.json")
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnets = ["north.json"]\nperiods = [{name = "day 1"}, {name = "b"}]\n'
        'options = {shutoff = "sections", must_deenergize = [0]}'
    )
    ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=0)
    page = show(tmp_path / "out" / "index.html")
    assert "Still off in the last period, b: 7 customers" in page.inner_text(".verdict")
    page.click(".verdict a")
    assert page.inner_text("h1") == "Switching plan for north, b"
    assert "already open" in page.inner_text("#shutoff")
    page.click("text=Previous: day 1")
    assert page.inner_text("h1") == "Switching plan for north, day 1"
    page.click("text=All nets and periods")
    assert page.inner_text("h1") == "Fire weather study"
    assert (tmp_path / "out/plans/north/b/dead_lines.csv").exists()


def test_search_takes_names_as_people_type_them_and_back_returns(show):
    net = ring()
    net.bus["name"] = ["Bus 2", "Bus 3", "Canyon/Ridge", "Bus 1"]
    low = pp.create_bus(net, 0.4, geodata=(8.0141, 50.0))
    pp.create_transformer(net, 1, low, "0.4 MVA 20/0.4 kV", name="Kiosk")
    page = show(ppw.optimize_switching(net, ac="off"))
    typed = {"Bus 2": "bus 0", "canyon ridge": "bus 2", "switch1": "switch 1", "Line.l3": "line 3"}
    for words, key in (typed | {"kiosk": "trafo 0"}).items():
        assert page.evaluate("words => search(words)[0].key", words) == key
    page.click(".verdict a[data-place]")
    assert page.evaluate("scrollY") > 0
    page.go_back()
    page.wait_for_function("scrollY === 0 && !!document.querySelector('.verdict')")
