"""group.html in Chromium."""

import io
import json
import re
from urllib.request import urlopen
from xml.etree import ElementTree

import numpy as np
import pytest
from browser import opened, saved
from made_up_results import WEAKENED, make_study
from PIL import Image
from playwright.sync_api import expect

MARKUP = '</script><img src=x onerror="alert(1)"> & é'
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    names = [MARKUP, *(f"region{number}" for number in range(1, 10))]
    study = make_study(tmp_path_factory.mktemp("study"), names=names, with_md=True)
    quality = study.out / "sub-09/dwi/sub-09_quality.json"
    quality.write_text(json.dumps({"MedianBaseline": 200}))
    (study.out / "sub-09.html").write_text("the scan's own page")
    study.run("--test", "site", "--no-report")
    study.run("--model", "group + age", "--test", "group")
    return study


@pytest.fixture(scope="module")
def page(study, require):
    with opened(study.out / "group.html", require("chromium")) as page:
        yield page


def test_each_test_shows_its_findings_and_methods(page):
    expect(page.locator("h3")).to_contain_text(["Test of group", "Test of site", "Quality"])
    expect(page.locator("#test-site .checks")).to_contain_text("Earlier run")
    test = page.locator("#test-group")
    chords = test.locator(".ring path").evaluate_all("all => all.map(path => path.dataset.ends)")
    assert sorted(chords) == [f"{a} {b}" for a, b in WEAKENED]
    # Both edges are on the left, so the view from the right has neither.
    views = test.locator(".brain > g").all()
    assert [view.locator("path").count() for view in views] == [2, 2, 0]
    expect(test.locator(".brain image")).to_have_count(3)
    expect(test.locator(".values").first.locator("circle")).to_have_count(16)
    expect(test.locator(".methods")).to_contain_text("16 scans (group: 8 control, 8 patient)")
    expect(test.locator(".methods")).to_contain_text("area at 44 edges of toy")
    expect(test.locator(".references li")).to_have_count(6)
    expect(test.locator("table").nth(1)).to_contain_text(MARKUP)
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_long_ticks_leave_room_for_the_unit(page):
    plot = page.locator("#test-group .values", has_text="mm²/s").first
    unit, tick = (plot.locator("text", has_text=text).first for text in ("mm²/s", "0.000"))
    box = unit.bounding_box()
    assert box["x"] + box["width"] <= tick.bounding_box()["x"]


def test_tables_sort_by_number(page):
    column = page.locator(".quality tbody td:nth-child(2)")
    for direction in (1, -1):
        page.get_by_role("button", name="Signal to noise").click()
        values = list(map(float, column.all_inner_texts()))
        assert values == sorted(values)[::direction] and min(values) < 10 < max(values)


def test_flags_and_dots_lead_to_the_scan(page):
    link = page.locator("main > .checks a")
    for each in (link, page.locator("a.badge"), page.locator(".strips a:has(.flagged)").first):
        expect(each).to_have_attribute("href", "sub-09.html#sub-09")
    expect(link).to_have_css("text-decoration-line", "underline")
    expect(link).not_to_have_css("color", page.evaluate("getComputedStyle(document.body).color"))
    page.locator(".values circle", has_text="sub-03").first.dispatch_event("click")
    expect(page.locator("tr:target td").first).to_have_text("sub-03")  # it has no page


def test_an_edge_is_found_by_its_regions_names_and_read_as_a_share(page, study):
    mean, shares = page.locator(".matrix").all()
    for matrix, first, second, reading in [
        (mean, "region7", "N2", f"{study.area[:, 7, 2].mean():.3g} mm²"),
        (shares, "region3", "region4", "75% of the scans"),
        (shares, MARKUP, "region4", "100% of the scans"),
    ]:
        matrix.get_by_label("First region").fill(first)
        matrix.get_by_label("Second region").fill(second)
        expect(matrix.locator(".picker span")).to_have_text(re.compile(f": {reading}$"))
    expect(shares.locator(".scale")).to_contain_text("100% of the scans")


def test_the_tooltip_stays_clear_of_the_top_bar(page):
    matrix = page.locator(".matrix").first
    matrix.locator("image").evaluate("image => scrollBy(0, image.getBoundingClientRect().top)")
    bar = page.locator("nav").bounding_box()
    page.mouse.move(500, bar["height"] + 5)
    expect(matrix.locator("output")).to_contain_text("mm²")
    assert matrix.locator("output").bounding_box()["y"] > bar["y"] + bar["height"]


def test_every_figure_can_be_saved_whole(page):
    figures = page.locator("figure")
    expect(page.locator("figure:has(.save)")).to_have_count(figures.count())
    ring = page.locator("#test-group figure:has(.ring)")
    drawing = ElementTree.fromstring(saved(page, ring, "SVG"))
    words = {"".join(text.itertext()) for text in drawing.iter(f"{SVG}text")}
    assert {"region9", "Left", "Vis", "patient - control < 0"} <= words
    assert not list(drawing.iter(f"{SVG}foreignObject"))

    figure = page.locator("figure:has(.matrix)").first
    picture = Image.open(io.BytesIO(saved(page, figure, "PNG"))).convert("RGB")
    shown, cells = figure.locator("svg").bounding_box(), figure.locator("image").bounding_box()
    assert picture.width == 3600
    scale = picture.width / (shown["width"] + 12)
    left, top = (scale * (cells[axis] - shown[axis] + 6) for axis in "xy")
    middles = scale * cells["width"] * (np.arange(10) + 0.5) / 10
    found = [[picture.getpixel((left + x, top + y)) for x in middles] for y in middles]
    source = page.evaluate("image => image.href.baseVal", figure.locator("image").element_handle())
    with urlopen(source) as stream:
        np.testing.assert_array_equal(found, Image.open(stream))
