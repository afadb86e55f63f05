"""The report in a real browser."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

import pp_wildfire as ppw
from tests.nets import public_net, ring


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("no Chromium is on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a plan's report. Any error, dialog or request fails the test."""
    page, trouble, file = browser.new_page(), [], tmp_path / "report.html"
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("data:", file.as_uri())) or trouble.append(request.url)
        ),
    )

    def open_report(plan, width=1280):
        plan.to_html(file)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


@pytest.mark.parametrize("width", [1280, 375])
def test_the_controls_work(show, demo_plan, width):
    page = show(demo_plan, width)

    def view():
        return [float(each) for each in page.get_attribute("#map", "viewBox").split()]

    def strokes():
        return page.eval_on_selector_all(
            "#map .lines path", "all => all.map(each => getComputedStyle(each).stroke)"
        )

    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "passes the AC check" in page.inner_text(".verdict")
    whole, after = view(), strokes()
    page.click("#before")
    assert strokes() != after
    page.click("#after")
    assert strokes() == after
    page.hover("#map text")
    assert page.inner_text("#tip").startswith("Step 1: close")
    page.click("#zoom-in")
    zoomed, box = view(), page.locator("#map").bounding_box()
    assert zoomed[2] < whole[2]
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 150, box["y"] + 50)
    page.mouse.up()
    assert view()[0] < zoomed[0]
    page.click("#reset")
    assert view() == whole


def test_names_stay_text(show):
    net, name = ring(), '"><script>alert(1)</script><img src=x onerror=alert(2)>'
    net.name = net.switch["name"] = net.line["name"] = net.load["name"] = net.bus["name"] = name
    page = show(ppw.optimize_switching(net))
    page.hover("#map text")
    assert name in page.inner_text("#tip")
    assert name in page.inner_text("table")


@pytest.mark.parametrize(
    ("name", "ac"),
    [("example_simple", "repair"), ("case33bw", "off"), ("example_multivoltage", "check")],
)
def test_nets_with_no_map_and_no_risk(show, name, ac):
    page = show(ppw.optimize_switching(public_net(name), ac=ac, time_limit_s=5))
    assert "schematic" in page.inner_text("#scale")
    assert "says nothing about fire" in page.inner_text(".verdict")


def test_a_shutoff_lists_whom_to_notify(show):
    page = show(ppw.optimize_switching(ring(), must_deenergize=[0], shutoff="sections"))
    assert "mill" in page.inner_text("h3:has-text('Loads to notify') + div")
    assert page.locator("#map .cut").count() == 1
