"""The report in a real browser."""

import io
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader
from reference import reference

import otolith
from otolith.examples import copy_example

NAMES = ["<script>window.hacked = 1</script>", "$x^$ \\frac{", "_=1+1 漁"]


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("OTOLITH_BROWSER") or shutil.which("chromium")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH; set OTOLITH_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


def opened(browser, folder):
    page, requests = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("img").count() == page.locator("figure").count() == len(list((folder / "figures").iterdir()))
    assert not re.search("unexpected|could not be drawn", page.text_content("body"))
    for image in page.locator("figure").all():
        title, alt = image.locator("h4").text_content(), image.locator("img").get_attribute("alt")
        assert alt.startswith(title) and len(alt) > len(title) + 10
    assert page.evaluate("[...document.querySelectorAll('a')].every(a => document.getElementById(a.hash.slice(1)))")
    for media, width in (("screen", 1280), ("screen", 400), ("print", 700)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (media, width)
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1280, "height": 900})
    return page


def test_cod_opens_on_an_advice_sheet_and_prints_on_twenty_pages(browser, tmp_path):
    cod = reference("stocks", "nscod")
    agreed = {"fmsy": 0.31, "blim": 107_000, "btrigger": 150_000, "previous_tac": 40_000, "previous_advice": 38_000}
    settings = {"advice": agreed, "data": {"units": {"biomass": "t"}}}  # the widest table of options
    done = otolith.assess(cod, config=cod / "model.cfg", settings=settings, out=tmp_path, jobs=1)
    page = opened(browser, tmp_path)
    tables = page.locator("#status .scroll").all()
    assert [table.evaluate("box => box.scrollWidth <= box.clientWidth") for table in tables] == [True, True]
    assert "Wider 95% interval" in tables[0].inner_text()
    assert page.locator("#status img").nth(1).get_attribute("alt").startswith("What moves the advice most")
    order = ("#status .headline", "#status img", "#status table", "table.checks", "#comparison", "#state-space")
    boxes = [page.locator(selector).first.bounding_box() for selector in order]
    assert [box["y"] for box in boxes] == sorted(box["y"] for box in boxes)
    assert boxes[2]["y"] < 900 < boxes[3]["y"]
    assert page.locator(".checks tbody tr").count() == len(done.fits) == 6
    crosses = page.locator(".checks tbody tr").first.locator(".is-no, .is-note").count()
    assert crosses == sum(not check.passed for check in done.outcomes["state-space"].checks) == 2

    assert all(image.is_visible() for image in page.locator("#state-space img").all())
    assert not any(image.is_visible() for image in page.locator("#others img").all())
    page.click("nav >> text=Other models")
    assert page.locator("nav").bounding_box()["y"] == 0
    page.click("#adapt summary")
    assert all(image.is_visible() for image in page.locator("#adapt img").all())

    page.emulate_media(media="print")
    for paper in ("A4", "Letter"):
        sheets = PdfReader(io.BytesIO(page.pdf(format=paper))).pages
        assert len(sheets) <= 20, paper
    printed = " ".join(" ".join(sheet.extract_text() for sheet in sheets).split())
    assert all(f"{advice.options.catch[0]:,.0f}" in printed for advice in done.advice.values())
    earlier = (Path(__file__).parent / "cod_figures.txt").read_text().split()
    assert set(earlier) <= {path.stem for path in (tmp_path / "figures").iterdir()}


def test_variants_and_comparisons_keep_users_text_as_text(browser, whiting, tmp_path):
    stock = replace(whiting, name=NAMES[0], surveys=(replace(whiting.surveys[0], name=NAMES[0]), *whiting.surveys[1:]))
    settings = {
        "data": {"units": {"biomass": "<i>$t^$"}},
        "diagnostics": {"peels": 0, "leave_out": False},
        "advice": {"draws": 50, "msy_replicates": 100},
        "variants": {"M = 0.3": {"data": {"natural_mortality": 0.3, "drop_surveys": NAMES[0]}}},
    }
    done = otolith.assess(stock, "adapt", out=tmp_path / "out", settings=settings, jobs=1)
    otolith.compare({NAMES[0]: done, NAMES[1]: done.variants["M = 0.3"]}, out=tmp_path / "compared")
    for folder in ("out", "compared"):
        page = opened(browser, tmp_path / folder)
        assert page.evaluate("window.hacked") is None and page.locator("i").count() == 0
        assert f"survey '{NAMES[0]}'" in page.inner_text("main")
        assert "Catch (<i>$t^$)" in page.inner_text("main")


def test_all_six_models_in_one_page_with_awkward_names(browser, whiting_folder, tmp_path):
    stock = otolith.read(whiting_folder, first_year=2000, plus_group=7)
    surveys = tuple(replace(survey, name=name) for survey, name in zip(stock.surveys, NAMES, strict=True))
    settings = {
        "diagnostics": {"peels": 1, "leave_out": False},
        "advice": {"draws": 100, "scenarios": {NAMES[0]: {"f": 0.1}}},
    }
    done = otolith.assess(
        replace(stock, name=NAMES[0], surveys=surveys), out=tmp_path / "out", settings=settings, jobs=1
    )
    page = opened(browser, tmp_path / "out")
    assert page.evaluate("window.hacked") is None
    assert page.inner_text("h1") == NAMES[0]
    assert all(f"Fit to {name}" in page.inner_text("#state-space") for name in NAMES)
    assert page.locator("h2").first.inner_text().startswith("Stock status")
    assert page.locator(".verdict").count() == len(done.fits) == 6
    assert done.advice["state-space"].headline in page.inner_text("#status")


@pytest.mark.parametrize("example", ["yellowfin", "salmon"])
def test_the_other_examples_with_every_diagnostic(browser, example, tmp_path):
    parameter = {"yellowfin": "recruitment", "salmon": "loading[upper_fishway]"}[example]
    diagnostics = {"hindcast": 3, "jitter": 2, "bootstrap": 5, "self_test": 5, "profile": parameter}
    otolith.assess(
        copy_example(example, tmp_path / "data"), out=tmp_path / "out", settings={"diagnostics": diagnostics}, jobs=1
    )
    text = opened(browser, tmp_path / "out").text_content("body")
    assert all(title in text for title in ("Hindcast skill", "Likelihood profiles", "Bootstrap", "Self-test"))


def test_an_implausible_fit_says_why_it_gives_no_advice(browser, whiting_folder, tmp_path):
    stock = otolith.read(whiting_folder, first_year=2010, last_year=2024, surveys=["Autumn trawl"])
    index = stock.surveys[0].index
    collapsed = index.with_values(np.vstack([index.values[:-1], index.values[-1] / 1000]))
    settings = {"diagnostics": {"peels": 0}}
    otolith.assess(stock.with_series({"Autumn trawl": collapsed}), "adapt", out=tmp_path / "out", settings=settings)
    page = opened(browser, tmp_path / "out")
    assert "No catch advice from adapt. The fit is implausible: F runs away in 2024" in page.inner_text(
        ".headline.failed"
    )
    assert "Catch options" not in page.inner_text("body")
