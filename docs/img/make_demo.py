"""Takes the README's picture: the top of the demo's report, and beside it its map."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import pp_wildfire as ppw

WIDTH, HEIGHT = 1000, 900

with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
    ppw.optimize_switching(ppw.networks.demo()).to_html(file := Path(scratch) / "report.html")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
    page.goto(file.as_uri())
    top = page.screenshot()
    shots = top, page.locator("#where").screenshot()
picture = Image.new("RGB", (2 * WIDTH, HEIGHT), "white")
for shot, corner in zip(shots, ((0, 0), (WIDTH + 16, 16)), strict=True):
    picture.paste(Image.open(io.BytesIO(shot)), corner)
picture.save(Path(__file__).with_name("demo.png"), optimize=True)
